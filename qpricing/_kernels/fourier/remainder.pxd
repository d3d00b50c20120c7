from qpricing._kernels.fourier.series cimport MAX_TERMS, Forward, Series, StrikeTable
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.transform cimport OMISSIONS, Transform

cdef enum:
    EFFECTS = 2 + OMISSIONS

cdef struct Remainder:
    # Row 0 first holds what an expansion leaves out of the logarithms. Then each row is the series
    # of an effect on prices: the remainder's own, half its change across the neighbourhood, and
    # that of each omitted cumulant.
    double re[EFFECTS][MAX_TERMS]
    double im[EFFECTS][MAX_TERMS]
    double stretch  # the share by which the omitted cumulants may widen the whole law
    Py_ssize_t effects
    Py_ssize_t terms


cdef void find_effects(
    Remainder* rest, const Series* s, Transform transform, StrikeTable table, Py_ssize_t e,
    Forward f, bint digital, double* effects,
) noexcept nogil

cdef void stretch_size(
    const Remainder* rest, const Series* s, const_vec value, bint digital, vec size
) noexcept nogil
