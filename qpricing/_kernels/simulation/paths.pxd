cdef enum:
    LANES = 256  # paths that are stepped side by side


cdef class Update:
    # Take the block over the step of that index. Row r is rows[r * LANES:(r + 1) * LANES].
    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil
