# What the kernels share that look for a region along an axis.


cdef inline void longest_run(
    const double* margin, Py_ssize_t count, double least, Py_ssize_t* first, Py_ssize_t* last
) noexcept nogil:
    """Find the longest run of nodes whose margin is at least ``least``; if none, last < first."""
    cdef Py_ssize_t i, start = 0
    first[0], last[0] = 0, -1
    for i in range(count):
        if not margin[i] >= least:
            start = i + 1
        elif i - start > last[0] - first[0]:
            first[0], last[0] = start, i
