# The first terms of a series from a few values of its transform.
#
# A transform is singular only at real z, so its logarithm is analytic in log(u) within a strip
# whose width no model changes. The first few terms, which weigh most, are knots themselves. The
# other knots are Chebyshev's points in the log of the term's number, and one fixed matrix takes
# their values to every term in between.

from libc.math cimport M_PI, cos, exp, log, sqrt
from libc.string cimport memcpy

from qpricing._kernels.maths.systems cimport W, lanes
from qpricing._kernels.maths.vmath cimport const_vec, vec
from qpricing._kernels.transforms.transform cimport BATCH

cdef extern from *:
    # added to a term's number under the logarithm: the singularities lie some terms off the line
    const double KNOT_OFFSET "2.0"
    # the weight of the second last coefficient, which is there in case the last is 0 by chance
    const double SECOND_LAST "0.5"

cdef enum:
    CHUNK = 16  # terms that are found at once
    MOST_CHUNKS = 8
    MOST_NODES = 20

cdef struct Knots:
    Py_ssize_t direct  # the terms that are knots
    Py_ssize_t nodes  # the further knots
    Py_ssize_t covered  # the terms that these give; a multiple of BATCH
    double places[BATCH]  # of the knots, in terms; the last is repeated to fill a batch
    double weights[MOST_CHUNKS][MOST_NODES][CHUNK]
    double highest[2][MOST_NODES]  # take the nodes' values to their last two Chebyshev coefficients


cdef inline void lay_knots(
    Knots* knots, Py_ssize_t direct, Py_ssize_t nodes, Py_ssize_t covered
) noexcept nogil:
    cdef double low = log(direct + KNOT_OFFSET), high = log(covered - 1 + KNOT_OFFSET)
    cdef double[MOST_NODES] logs, barycentric, shares
    cdef double angle, total, at
    cdef Py_ssize_t j, n
    knots.direct, knots.nodes, knots.covered = direct, nodes, covered
    for j in range(nodes):
        angle = M_PI * (j + 0.5) / nodes
        logs[j] = low + 0.5 * (high - low) * (1.0 - cos(angle))
        barycentric[j] = knots.highest[0][j] = 2.0 / nodes * cos((nodes - 1) * angle)
        knots.highest[1][j] = SECOND_LAST * 2.0 / nodes * cos((nodes - 2) * angle)
    for j in range(BATCH):
        knots.places[j] = j if j < direct else exp(logs[min(j - direct, nodes - 1)]) - KNOT_OFFSET
    for n in range(direct, covered):
        total, at = 0.0, log(n + KNOT_OFFSET)
        for j in range(nodes):
            shares[j] = barycentric[j] / (at - logs[j])
            total += shares[j]
        for j in range(nodes):
            knots.weights[n // CHUNK][j][n % CHUNK] = shares[j] / total


cdef inline void interpolate(
    const Knots* knots, const_vec known_re, const_vec known_im, Py_ssize_t first, vec re, vec im
) noexcept nogil:
    """Fill in CHUNK values from term ``first`` on, given those at the knots."""
    cdef lanes[CHUNK] sum_re, sum_im
    cdef const lanes* weights = <const lanes*> &knots.weights[first // CHUNK][0][0]
    cdef Py_ssize_t i, j, direct = knots.direct, vectors = CHUNK // W
    for i in range(vectors):
        sum_re[i], sum_im[i] = known_re[direct] * weights[i], known_im[direct] * weights[i]
    for j in range(1, knots.nodes):
        for i in range(vectors):
            sum_re[i] += known_re[direct + j] * weights[j * vectors + i]
            sum_im[i] += known_im[direct + j] * weights[j * vectors + i]
    memcpy(re, sum_re, CHUNK * sizeof(double))
    memcpy(im, sum_im, CHUNK * sizeof(double))
    for i in range(0 if first else direct):
        re[i], im[i] = known_re[i], known_im[i]


cdef inline double roughness(const Knots* knots, const_vec re, const_vec im) noexcept nogil:
    """A bound on the error of ``interpolate``, in practice about twice too large."""
    cdef double total = 0.0, sum_re, sum_im
    cdef Py_ssize_t j, k
    for k in range(2):
        sum_re = sum_im = 0.0
        for j in range(knots.nodes):
            sum_re += knots.highest[k][j] * re[knots.direct + j]
            sum_im += knots.highest[k][j] * im[knots.direct + j]
        total += sqrt(sum_re * sum_re + sum_im * sum_im)
    return total
