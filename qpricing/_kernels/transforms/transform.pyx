"""What Fourier methods need of a model: the transform of x = log(underlying / forward).

One object holds every expiry of a job. It is evaluated on the line Re z = 1/2, where the
transform of any martingale exists.
"""

import numpy as np

from libc.math cimport INFINITY, fabs

from qpricing._kernels.maths.vmath cimport const_vec, vec


cdef class Transform:
    """Base class. A compiled model overrides ``batch`` and, if it can, ``log_moments``."""

    def __cinit__(self):
        self.stride = BATCH

    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(BATCH):
            re[i] = im[i] = 0.0

    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil:
        cdef Py_ssize_t i
        self.batch(e, u, re, im)
        for i in range(BATCH):
            rest_re[i] = rest_im[i] = 0.0

    cdef int log_values(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n
    ) except -1 nogil:
        cdef Py_ssize_t i
        for i in range(n // BATCH):
            self.batch(e, u + i * BATCH, re + i * BATCH, im + i * BATCH)
        return 0

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        cdef Py_ssize_t i
        for i in range(BATCH):
            out[i] = INFINITY

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        cdef double[BATCH] u, re, im
        cdef Py_ssize_t i
        for i in range(BATCH):
            u[i] = 0.0
        self.log_values(e, u, re, im, BATCH)
        return 8.0 * fabs(re[0])  # log E[exp(x / 2)] is -variance / 8 for a normal x

    def omit(self, cumulants):
        """Say that the logarithm lacks terms of a known size and of unknown sign.

        They are z (z - 1) / 2 times 1, z - 1/2 and z (z - 1) / 2, with the sizes ``cumulants[e]``.
        """
        self.omitted = cumulants
        self.omits = self.has_remainder = True

    def sample_until(self, reaches):
        """Say that the modulus may fall and rise again, up to u = ``reaches[e]``, as with jumps."""
        self.reaches = reaches
        self.has_reach = True

    def reach(self, Py_ssize_t expiry):
        """Return the u before which no inversion may take the transform to have decayed."""
        return self.reaches[expiry] if self.has_reach else 0.0

    def __call__(self, Py_ssize_t expiry, u):
        """Return log E[exp((1/2 + iu) x)] for the expiry of that index, in the shape of ``u``."""
        points = np.asarray(u, dtype=float)
        padded = np.zeros((3, (points.size // BATCH + 1) * BATCH))
        padded[0, :points.size] = points.ravel()
        cdef double[:, ::1] work = padded
        with nogil:
            self.log_values(expiry, &work[0, 0], &work[1, 0], &work[2, 0], work.shape[1])
        return padded[1:, :points.size].T.copy().view(complex).reshape(points.shape)


cdef class Composite(Transform):
    """A transform given by a NumPy function, on top of an optional compiled one.

    ``function(expiry index, u)`` returns complex logarithms for an array of ``stride`` or more
    values of u; they are added to those of ``base``. The tails are bounded by those of
    ``tails`` if it is given, which shortens the series.
    """

    cdef object function
    cdef Transform base, tails

    def __init__(self, function, Transform base=None, Transform tails=None, int stride=4 * BATCH):
        self.function = function
        self.base = Transform() if base is None else base
        self.tails = tails
        self.stride = max(stride // BATCH, 1) * BATCH

    cdef int log_values(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n
    ) except -1 nogil:
        self.base.log_values(e, u, re, im, n)
        with gil:
            self._add(e, u, re, im, n)
        return 0

    cdef int _add(self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n) except -1:
        cdef Py_ssize_t i
        points = np.empty(n)
        cdef double[::1] view = points
        for i in range(n):
            view[i] = u[i]
        values = np.ascontiguousarray(self.function(e, points), dtype=complex).reshape(n)
        cdef const double[::1] parts = values.view(float)
        for i in range(n):
            re[i] += parts[2 * i]
            im[i] += parts[2 * i + 1]
        return 0

    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil:
        if self.tails is None:
            Transform.log_moments(self, e, p, out)
        else:
            self.tails.log_moments(e, p, out)

    cdef double variance(self, Py_ssize_t e) except -1.0 nogil:
        if self.tails is None:
            return Transform.variance(self, e)
        return self.tails.variance(e)
