# Sums over a chunk's samples, which may be many thousands of nearly equal terms.

from qpricing._kernels.maths.sums cimport MOST_LANES, dot_in_lanes

cdef enum:
    RUN = 512  # terms that are added before their sum joins the total


cdef inline double long_dot(const double* a, const double* b, Py_ssize_t n) noexcept nogil:
    """The dot product by runs, so that no partial sum is long enough to lose digits."""
    cdef double total = 0.0
    cdef Py_ssize_t run, start
    for run in range((n + RUN - 1) // RUN):
        start = run * RUN
        total += dot_in_lanes(a + start, b + start, min(<Py_ssize_t> RUN, n - start), MOST_LANES)
    return total
