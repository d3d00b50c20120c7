# Small dense complex linear systems, as many side by side as a vector register holds. An entry
# is a cell: its W real parts, then its W imaginary parts.

cdef extern from *:
    """
    #if defined(__AVX512F__)
    #define QP_W 8
    #elif defined(__AVX__)
    #define QP_W 4
    #else
    #define QP_W 2
    #endif
    #define QP_CELL (2 * QP_W)
    typedef double qp_lanes __attribute__((vector_size(8 * QP_W), aligned(8), may_alias));
    """
    # W doubles with elementwise arithmetic. Loops this short defeat the vectoriser.
    ctypedef double lanes "qp_lanes"
    enum:
        W "QP_W"
        CELL "QP_CELL"


cdef inline void _reduce(
    lanes* out, const lanes* a, const lanes* b, Py_ssize_t stride, Py_ssize_t n
) noexcept nogil:
    """Subtract from a cell the products of n consecutive cells of a with strided cells of b."""
    cdef lanes re = out[0], im = out[1]
    cdef lanes re_other = re - re
    cdef lanes im_other = re - re
    cdef Py_ssize_t k
    for k in range(n):
        re -= a[2 * k] * b[k * stride]
        re_other += a[2 * k + 1] * b[k * stride + 1]
        im -= a[2 * k] * b[k * stride + 1]
        im_other -= a[2 * k + 1] * b[k * stride]
    out[0] = re + re_other
    out[1] = im + im_other


cdef inline void _reduce_pair(
    lanes* out, Py_ssize_t out_gap, const lanes* a, Py_ssize_t a_gap, const lanes* b,
    Py_ssize_t b_gap, Py_ssize_t stride, Py_ssize_t n,
) noexcept nogil:
    """Two of those at once, whose arguments lie these gaps apart. One is 0, and saves its loads."""
    cdef lanes[2] re, im, re_other, im_other
    cdef const lanes* x
    cdef const lanes* y
    cdef Py_ssize_t k, side
    for side in range(2):
        re[side], im[side] = out[side * out_gap], out[side * out_gap + 1]
        re_other[side] = im_other[side] = re[side] - re[side]
    for k in range(n):
        for side in range(2):
            x, y = a + side * a_gap + 2 * k, b + side * b_gap + k * stride
            re[side] -= x[0] * y[0]
            re_other[side] += x[1] * y[1]
            im[side] -= x[0] * y[1]
            im_other[side] -= x[1] * y[0]
    for side in range(2):
        out[side * out_gap] = re[side] + re_other[side]
        out[side * out_gap + 1] = im[side] + im_other[side]


cdef inline void eliminate(lanes* a, Py_ssize_t n) noexcept nogil:
    """Solve n rows of n + 1 cells in place (Crout, no pivoting); the last column is the result."""
    cdef Py_ssize_t row = 2 * (n + 1)
    cdef Py_ssize_t j, k
    cdef lanes re, im, scale
    cdef lanes* cell
    for k in range(n):
        for j in range(k, n - 1 if k else 0, 2):
            _reduce_pair(a + j * row + 2 * k, row, a + j * row, row, a + 2 * k, 0, row, k)
        if (n - k) & 1:
            _reduce(a + (n - 1) * row + 2 * k, a + (n - 1) * row, a + 2 * k, row, k)
        cell = a + k * row + 2 * k
        scale = cell[0] * cell[0] + cell[1] * cell[1]
        re = cell[0] / scale
        im = cell[1] / scale
        for j in range(k + 1, n if k else 0, 2):
            _reduce_pair(a + k * row + 2 * j, 2, a + k * row, 0, a + 2 * j, 2, row, k)
        if (n - k) & 1:
            _reduce(a + k * row + 2 * n, a + k * row, a + 2 * n, row, k)
        for j in range(k + 1, n + 1):
            cell = a + k * row + 2 * j
            scale = cell[0] * re + cell[1] * im
            cell[1] = cell[1] * re - cell[0] * im
            cell[0] = scale
    for k in range(n - 2, -1, -1):
        _reduce(a + k * row + 2 * n, a + k * row + 2 * (k + 1), a + (k + 1) * row + 2 * n, row,
                n - 1 - k)
