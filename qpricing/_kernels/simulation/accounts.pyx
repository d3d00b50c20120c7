"""What the paths of contracts that may end early have earned so far."""

import numpy as np

from qpricing._kernels.maths.vmath cimport const_vec, select, vec

ctypedef unsigned char Flag


cdef inline Py_ssize_t _settle(
    vec account, Flag* alive, const Flag* ends, Flag matures, const_vec redemption,
    const_vec hedges, const_vec discount, Py_ssize_t n,
) noexcept nogil:
    cdef Py_ssize_t i
    cdef int ended = 0
    cdef double paid
    for i in range(n):
        paid = select(ends[i] | matures, redemption[i], -hedges[i])
        account[i] += select(alive[i], paid * discount[i], 0.0)
    for i in range(n):
        ended += alive[i] & ends[i]
        alive[i] &= 1 ^ (ends[i] | matures)
    return ended


def settle(
    double[:, ::1] account, Flag[:, ::1] alive, const Flag[:, ::1] ends, bint matures,
    const double[:, ::1] redemption, const double[:, ::1] hedges, const double[::1] discount,
):
    """A living path that ends, or matures, gets its redemption; any other pays for its hedge.

    All but ``discount`` are (contract, path), and the first two are updated. Returns how many of
    each contract's paths end.
    """
    result = np.empty(account.shape[0], dtype=np.intp)
    cdef Py_ssize_t[::1] ended = result
    cdef Py_ssize_t c
    with nogil:
        for c in range(account.shape[0]):
            ended[c] = _settle(
                &account[c, 0], &alive[c, 0], &ends[c, 0], matures, &redemption[c, 0],
                &hedges[c, 0], &discount[0], account.shape[1])
    return result
