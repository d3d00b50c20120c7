from libc.stdint cimport uint64_t

cdef enum:
    LANES = 256  # paths that are stepped side by side


cdef class Update:
    # Prepare the block of that number, before its first step; ``key`` has four words.
    cdef void begin(self, double* rows, const uint64_t* key, Py_ssize_t block) noexcept nogil

    # Take the block over the step of that index. Row r is rows[r * LANES:(r + 1) * LANES].
    cdef void advance(self, double* rows, Py_ssize_t step) noexcept nogil


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """SplitMix64's bijection."""
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)
