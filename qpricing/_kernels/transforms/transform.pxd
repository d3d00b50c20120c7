from qpricing._kernels.maths.vmath cimport const_vec, vec

cdef extern from *:
    # Hoelder's exponent on the asset: near 1, since its moments may explode
    const double HOELDER_P "1.25"
    const double HOELDER_Q "5.0"  # its conjugate, on the rates, whose tails are thin
    const double BLOW_UP_MARGIN "1e-9"  # a moment this near to its explosion counts as infinite
    const double NO_VARIANCE "1e-32"  # below it, the deviation of x is less than a rounding of 1

cdef enum:
    BATCH = 32  # transforms are always asked for exactly this many points at once
    OMISSIONS = 3  # the cumulants of x, from the second on, that a transform may leave out


cdef class Transform:
    # How many points to ask for before looking at them; a multiple of BATCH.
    cdef Py_ssize_t stride
    # Whether this is an expansion that estimates what it leaves out; see ``with_remainder``.
    cdef readonly bint has_remainder
    # Whether a series may interpolate its logarithm in u, and whether half a batch is cheaper.
    cdef bint is_smooth, has_halves
    cdef bint omits, has_reach
    cdef const double[::1] reaches  # see ``sample_until``
    cdef const double[:, ::1] omitted  # see ``omit``
    # log E[exp(z x)] at z = 1/2 + iu for the expiry of index e, continuous in u.
    cdef int log_values(
        self, Py_ssize_t e, const_vec u, vec re, vec im, Py_ssize_t n) except -1 nogil
    # Fill BATCH values.
    cdef void batch(self, Py_ssize_t e, const_vec u, vec re, vec im) noexcept nogil
    # Fill BATCH values, and the leading term of what an expansion leaves out of each. With
    # ``half``, only the first half of them is needed.
    cdef void with_remainder(
        self, Py_ssize_t e, const_vec u, vec re, vec im, vec rest_re, vec rest_im, bint half
    ) noexcept nogil
    # Upper bounds on log E[exp(p x)] at BATCH real p outside [0, 1]; infinite where unknown.
    cdef void log_moments(self, Py_ssize_t e, const_vec p, vec out) noexcept nogil
    # Roughly the variance of x: it only sets the scale of the p that are tried.
    cdef double variance(self, Py_ssize_t e) except -1.0 nogil
