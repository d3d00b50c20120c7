# Weights on evenly spaced nodes: for the mean under a normal law, and for the step at a root.
#
# ``tables`` is that of _numerics/cardinal.py. Its variable is the distance from a cell's middle.

from libc.math cimport fabs, floor

from qpricing._kernels.maths.vmath cimport const_vec, vec, vexp, vmax, vmin, vnpdf

cdef enum:
    ORDER = 12  # the nodes around a cell through which a polynomial passes
    BEHIND = 5  # of them, those before the cell's own two
    TERMS = 13  # rows of each table: a polynomial of that order, once integrated
    LANES = 4  # weights that are found side by side
    MOST_NEWTON_STEPS = 40

cdef extern from *:
    # nodes in a deviation, from which the trapezoid rule's error, 2 exp(-2 pi^2 s^2), is rounding
    const double RESOLVED "1.25"
    const double ROOT_STEP "1e-9"  # of a cell; Newton's next step would be its square


cdef struct Bell:
    # A normal law whose deviation is measured in nodes.
    double deviation
    Py_ssize_t half  # nodes on either side of the centre
    Py_ssize_t taps
    const double* tables
    double* shape  # the density at each tap, for a centre on a node
    double* weights


cdef struct Window:
    # The weights of ``count`` nodes from ``first`` on.
    Py_ssize_t first
    Py_ssize_t count
    double* weights


cdef inline Py_ssize_t count_taps(double deviation, double reach) noexcept nogil:
    """The nodes that a normal law weighs, if it ends so many deviations from its centre."""
    if deviation < RESOLVED:
        return ORDER
    return LANES * (<Py_ssize_t> (2.0 * reach * deviation + 1.0) // LANES + 1)


cdef inline Bell make_bell(
    double deviation, double reach, const double* tables, double* room
) noexcept nogil:
    """``room`` holds twice ``count_taps`` numbers."""
    cdef Py_ssize_t taps = count_taps(deviation, reach)
    cdef Bell bell = Bell(deviation, taps // 2, taps, tables, room, room + taps)
    cdef int j
    if deviation >= RESOLVED:
        for j in range(taps):
            room[j] = vnpdf((j + 0.5 - bell.half) / deviation) / deviation
    return bell


cdef inline void _sample(Bell* bell, double offset) noexcept nogil:
    """The trapezoid rule. Moving a normal density multiplies it by a geometric sequence."""
    cdef double slope = offset / (bell.deviation * bell.deviation)
    cdef double ratio = vexp(slope)
    cdef double stride = (ratio * ratio) * (ratio * ratio)
    cdef const_vec shape = bell.shape
    cdef vec weights = bell.weights
    cdef double[LANES] powers
    cdef Py_ssize_t i, j
    powers[0] = vexp(slope * (0.5 - bell.half - 0.5 * offset))
    for j in range(1, LANES):
        powers[j] = powers[j - 1] * ratio
    for i in range(bell.taps // LANES):
        for j in range(LANES):
            weights[LANES * i + j] = shape[LANES * i + j] * powers[j]
            powers[j] *= stride


cdef inline void _match_moments(Bell* bell, double offset) noexcept nogil:
    """The mean of the interpolating polynomial, for a law too narrow to be sampled."""
    cdef double variance = bell.deviation * bell.deviation
    cdef double moment = 1.0, earlier = 0.0
    cdef double[ORDER] sums
    cdef Py_ssize_t j, power
    for j in range(ORDER):
        sums[j] = 0.0
    for power in range(ORDER):
        for j in range(ORDER):
            sums[j] += moment * bell.tables[power * ORDER + j]
        moment, earlier = offset * moment + power * variance * earlier, moment
    for j in range(ORDER):
        bell.weights[j] = sums[j]


cdef inline Window place(Bell* bell, double centre, Py_ssize_t nodes) noexcept nogil:
    """The weights of the law about a centre; what lies beyond an end node goes to that node."""
    cdef double* weights = bell.weights
    cdef Py_ssize_t j, first, start, stop
    centre = vmin(vmax(centre, 1.0 - bell.half), nodes + bell.half - 2.0)
    cdef double cell = floor(centre)
    if bell.deviation >= RESOLVED:
        _sample(bell, centre - cell - 0.5)
    else:
        _match_moments(bell, centre - cell - 0.5)

    first = <Py_ssize_t> cell + 1 - bell.half
    start = max(-first, 0)
    stop = min(nodes - first, bell.taps)
    for j in range(start):
        weights[start] += weights[j]
    for j in range(stop, bell.taps):
        weights[stop - 1] += weights[j]
    return Window(first + start, stop - start, weights + start)


cdef inline double find_root(const double* margins, const double* tables) noexcept nogil:
    """Where the polynomial through ORDER margins is 0, if their middle cell holds a root."""
    cdef double[ORDER] terms
    cdef double left = margins[BEHIND], low = -0.5, high = 0.5, value, slope, step
    cdef double root = left / (left - margins[BEHIND + 1]) - 0.5
    cdef Py_ssize_t j, power
    for power in range(ORDER):
        terms[power] = 0.0
        for j in range(ORDER):
            terms[power] += tables[power * ORDER + j] * margins[j]

    for _ in range(MOST_NEWTON_STEPS):
        value = slope = 0.0
        for power in range(ORDER - 1, -1, -1):
            slope = slope * root + value
            value = value * root + terms[power]
        if (value > 0.0) == (left > 0.0):
            low = root
        else:
            high = root
        step = value / slope
        if fabs(step) < ROOT_STEP:
            return root - step
        root = root - step if low < root - step < high else 0.5 * (low + high)
    return root


cdef inline void step_corrections(double root, const double* tables, vec out) noexcept nogil:
    """What the ORDER nodes about a root add to a step that rises there from 0 to 1."""
    cdef Py_ssize_t j, power
    for j in range(ORDER):
        out[j] = 0.0
    for power in range(TERMS - 1, -1, -1):
        for j in range(ORDER):
            out[j] = out[j] * root + tables[(TERMS + power) * ORDER + j]
