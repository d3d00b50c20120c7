from qpricing._kernels.maths.vmath cimport const_vec, vec

cdef enum:
    WIDTH = 8  # vectors of flows are padded with zeros to a multiple of this
    DEPTH = 50  # vectors of scratch space that ``spread`` needs

cdef struct Line:
    # F(z) = sum of w exp(a z - a^2 / 2), for a standard normal z
    Py_ssize_t m
    const double* a
    double* work
    double reach    # roots further out than this carry no probability
    double span     # bounds the slope of h = log(positive terms / negative terms)
    double curvature[2]  # bound -h'' and h''
    double nearest  # the root closest to 0, or infinity
    double second   # the distance of the next closest


cdef double dot(const_vec x, const_vec y, Py_ssize_t m) noexcept nogil
cdef void set_line(Line* line, const_vec w) noexcept nogil
cdef void exercise(Line* line, const_vec w, double start, double side, double* p) noexcept nogil
cdef double rotate(double* loads, Py_ssize_t m, Py_ssize_t r, vec axis, vec work) noexcept nogil
cdef void row_norms(const_vec loads, Py_ssize_t m, Py_ssize_t r, vec out) noexcept nogil
cdef double spread(
    const double* w, const double* loads, Py_ssize_t m, Py_ssize_t r, Py_ssize_t given,
    double floor, double* work) except -1.0 nogil
cdef double spread_of_rest(
    const double* w, const double* covariance, const double* first, Py_ssize_t m,
    double* work) noexcept nogil
