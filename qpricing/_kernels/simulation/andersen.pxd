# The quadratic-exponential step of a square-root process, for a block of paths: Andersen,
# "Efficient simulation of the Heston stochastic volatility model".
#
# Roots and divisions set its pace. So each has a loop of its own, whose other work goes on
# meanwhile, and the dearer exponential branch is taken only in the lanes that need it.

from libc.math cimport M_2_SQRTPI, fabs, sqrt
from libc.stdint cimport uint8_t, uint64_t
from libc.string cimport memcpy

from qpricing._kernels.maths.floors cimport SMALL
from qpricing._kernels.maths.vmath cimport (
    CACHE_LINE, WIDE, const_vec, select, vec, vlog_positive, vmax, vroot,
)
from qpricing._kernels.simulation.paths cimport LANES

cdef extern from *:
    # for 1 - 2 A a and its like; at 0 the martingale correction is infinite
    const double LEAST_ROOM "0.01"
    # of tilt sigma dt, within which short series give the correction to 1e-9
    const double SERIES_REACH "0.035"
    const double LEAST_SHOCK "(-0.85)"  # below it, v' is 0 in the exponential branch
    const double LEAST_MEAN "1e-150"  # of v'; the square of its inverse is finite

cdef enum:
    WORD = 64  # lanes whose choice of branch is gathered in one integer
    WORDS = 4  # in a block
    BYTE = 8  # lanes that are listed at once
    PATTERNS = 256  # of a byte
    ROOT_TERMS = 7  # of Kummer's series, whose argument is below 4/3 in the exponential branch

cdef enum:  # the rows of a SquareRootStep, whose docstring describes them
    VALUE, INTEGRAL, MEAN_ROOT, MARTINGALE, UNEXPLAINED, STATE

cdef struct Line:
    # A function of the v at which a step starts.
    double base
    double slope

cdef struct Step:
    Line mean  # of the next value, v'
    Line spread  # its variance over sigma^2
    Line integral  # of v over the step, but for weight v'
    double weight
    double apart  # the share of that integral that is the asset's own noise
    Line missed  # where positive, the variance of its other noise that v' leaves unexplained
    double sigma
    double tilt  # the asset's log moves by tilt (v' - mean) / sigma
    double edge  # the v below which the variance of v' exceeds 1.5 times its squared mean
    double unit  # of v', which is this times a Poisson mixture of gamma variables
    bint slight  # whether the martingale correction is within SERIES_REACH
    bint usual  # whether it is, and sigma is large enough for ``_usual_quadratic``

cdef struct Tables:
    double roots[ROOT_TERMS]  # the series of E[sqrt(v' / unit)] in the decayed v / unit
    uint64_t bits[WORD]  # each alone
    uint8_t places[PATTERNS][BYTE]  # of the bits that are set in a byte
    uint8_t counts[PATTERNS]  # of those bits

cdef struct Exponential:
    # The lanes that take that branch, and their results in the same order.
    double value[LANES]
    double move[LANES]  # of the asset's log
    double root[LANES]  # stands for sqrt(v')
    Py_ssize_t count
    uint8_t lanes[LANES + BYTE]


cdef inline double _at(Line line, double v) noexcept nogil:
    return line.base + line.slope * v


cdef inline Line _loss(Step c) noexcept nogil:
    """Half the variance of v'."""
    cdef double half = 0.5 * c.sigma * c.sigma
    return Line(half * c.spread.base, half * c.spread.slope)


cdef inline double _tail_numerator(double x) noexcept nogil:
    """Over the denominator it is N(-x) exp(x^2 / 2): to 1e-13 up to 8, and 1e-6 beyond."""
    cdef double p = 0.39894177863299224
    p = p * x + 9.685208660351702
    p = p * x + 108.88862462701384
    p = p * x + 733.383182648612
    p = p * x + 3201.8319160560654
    p = p * x + 9136.50429725007
    p = p * x + 16033.158354838526
    p = p * x + 14145.591813427127
    return p


cdef inline double _tail_denominator(double x) noexcept nogil:
    cdef double q = x + 24.27714093585824
    q = q * x + 273.9455402014276
    q = q * x + 1862.5549284896256
    q = q * x + 8297.292505659054
    q = q * x + 24686.05665019405
    q = q * x + 47723.36268606398
    q = q * x + 54639.415332389384
    q = q * x + 28291.183626854847
    return q


cdef inline Py_ssize_t _survey(
    Step c, const_vec v, vec levels, const Tables* tables, uint8_t* lanes
) noexcept nogil:
    """Find the w of ``_quadratic``. List the lanes below the edge, and return their number."""
    cdef Py_ssize_t word, i, count = 0
    cdef uint64_t low, places, offsets = 0
    cdef uint8_t pattern
    cdef Line loss = _loss(c)
    cdef double start, mean
    for word in range(WORDS):
        low = 0
        for i in range(WORD):
            start = v[WORD * word + i]
            mean = _at(c.mean, start)
            levels[WORD * word + i] = vroot(mean * mean - _at(loss, start))
            low |= tables.bits[i] & (0 - <uint64_t> (start < c.edge))
        for i in range(WORD // BYTE):  # a branch for each lane would often be mispredicted
            pattern = <uint8_t> (low >> (BYTE * i))
            memcpy(&places, tables.places[pattern], BYTE)
            places += offsets
            memcpy(lanes + count, &places, BYTE)
            count += tables.counts[pattern]
            offsets += 0x0808080808080808ULL
    return count


cdef inline void _exponential(
    Step c, const_vec starts, const_vec shocks, const Tables* tables, Exponential* out, bint rooted
) noexcept nogil:
    """v' is 0 or exponential. That law understates E[sqrt v'], so the root is scaled to fit."""
    cdef double[LANES] v, z, tail, below, scale
    cdef Py_ssize_t width = CACHE_LINE if WIDE else CACHE_LINE // 2  # of a vector
    cdef Py_ssize_t i, n = (out.count + width - 1) & ~(width - 1)
    cdef double tilt = c.tilt / c.sigma
    cdef double gain = c.mean.slope / c.unit
    cdef double size = M_2_SQRTPI * sqrt(c.unit)
    cdef Line loss = _loss(c)
    cdef const double* roots = &tables.roots[0]
    cdef double mean, inverse, x, room
    for i in range(out.count):
        v[i] = starts[out.lanes[i]]
        z[i] = shocks[out.lanes[i]]
    for i in range(out.count, n):
        v[i] = z[i] = 0.0
    for i in range(n):
        x = vmax(z[i], LEAST_SHOCK)
        tail[i] = _tail_numerator(x)
        below[i] = _tail_denominator(x)
        z[i] = 0.5 * x * x
    for i in range(n):
        # The tail is that of the normal over the chance of v' > 0, which is mean / scale.
        mean = vmax(_at(c.mean, v[i]), LEAST_MEAN)
        inverse = 1.0 / mean
        scale[i] = 0.5 * mean + _at(loss, v[i]) * inverse
        tail[i] = tail[i] / below[i] * (scale[i] * inverse)
    for i in range(n):
        tail[i] = vmax(z[i] - vlog_positive(tail[i]), 0.0)
    if c.slight:
        for i in range(n):
            out.value[i] = scale[i] * tail[i]
            mean = tilt * _at(c.mean, v[i])
            x = mean / (2.0 * (1.0 - tilt * scale[i]) + mean)  # the correction is 2 artanh(x)
            out.move[i] = tilt * out.value[i] - x * (2.0 + x * x * (2.0 / 3.0 + 0.4 * x * x))
    else:
        for i in range(n):
            out.value[i] = scale[i] * tail[i]
            room = vmax(1.0 - tilt * scale[i], LEAST_ROOM)
            x = room / (room + tilt * _at(c.mean, v[i]))
            out.move[i] = tilt * out.value[i] + vlog_positive(x)
    for i in range(n if rooted else 0):
        x = gain * v[i]
        mean = roots[0] + x * (roots[1] + x * (roots[2] + x * (roots[3] + x * (
            roots[4] + x * (roots[5] + x * roots[6])))))
        out.root[i] = size * mean * scale[i] / vmax(_at(c.mean, v[i]), LEAST_MEAN) * sqrt(tail[i])


cdef inline void _finish(Step c, vec own, Py_ssize_t i, double end, double move) noexcept nogil:
    cdef double v = own[VALUE * LANES + i]
    cdef double integral = _at(c.integral, v) + c.weight * end
    own[VALUE * LANES + i] = end
    own[INTEGRAL * LANES + i] = integral
    own[MARTINGALE * LANES + i] = move
    own[UNEXPLAINED * LANES + i] = c.apart * integral + vmax(_at(c.missed, v), 0.0)


cdef inline void _quadratic(Step c, const_vec z, const_vec levels, vec own) noexcept nogil:
    """v' = (sqrt(w) + sigma sqrt(a) z)^2, written so that nothing is divided by sigma.

    A lane below the edge has its v' in place of w, and its move in its row, which it keeps.
    """
    cdef double[LANES] shares, corrections
    cdef Py_ssize_t i
    cdef double v, room, x
    for i in range(LANES):
        v = own[VALUE * LANES + i]
        shares[i] = 0.5 * _at(c.spread, v) / (_at(c.mean, v) + levels[i] + SMALL)
    for i in range(LANES):
        room = vmax(1.0 - 2.0 * c.tilt * c.sigma * shares[i], LEAST_ROOM)
        x = 2.0 * c.tilt * c.tilt * shares[i] * levels[i]
        corrections[i] = x / room - 0.5 * vlog_positive(room)
    for i in range(LANES):
        v = own[VALUE * LANES + i]
        x = z[i] * (2.0 * vroot(shares[i] * levels[i]) + c.sigma * shares[i] * z[i])
        _finish(
            c, own, i, fabs(levels[i] + select(v < c.edge, 0.0, c.sigma * x)),
            select(v < c.edge, own[MARTINGALE * LANES + i], c.tilt * x - corrections[i]))


cdef inline void _usual_quadratic(Step c, const_vec z, const_vec levels, vec own) noexcept nogil:
    """The same, with sigma^2 a as mean - w, and the correction's log as a series in that."""
    cdef Py_ssize_t i
    cdef double tilt = c.tilt / c.sigma
    cdef double t2 = tilt * tilt, t3 = t2 * tilt, t4 = t2 * t2
    cdef double v, gap, product, root, x, correction
    for i in range(LANES):
        v = own[VALUE * LANES + i]
        gap = select(v < c.edge, 0.0, _at(c.mean, v) - levels[i])
        product = gap * levels[i]
        root = vroot(product)
        correction = select(v < c.edge, -own[MARTINGALE * LANES + i], (
            gap * (tilt + gap * (t2 + gap * (4.0 / 3.0 * t3 + gap * (2.0 * t4))))
            + 2.0 * t2 * product / (1.0 - 2.0 * tilt * gap)))
        x = z[i] * ((root + root) + gap * z[i])
        _finish(c, own, i, fabs(levels[i] + x), tilt * x - correction)


cdef inline void andersen_step(
    Step c, const Tables* tables, const_vec z, vec own, bint rooted
) noexcept nogil:
    """Take the rows of a SquareRootStep over one step, on the normals z."""
    cdef double[LANES] levels, ends
    cdef Exponential rare
    cdef Py_ssize_t i
    rare.count = _survey(c, own, levels, tables, rare.lanes)
    if rare.count:
        _exponential(c, own, z, tables, &rare, rooted)
    for i in range(rare.count):
        levels[rare.lanes[i]] = rare.value[i]
        own[MARTINGALE * LANES + rare.lanes[i]] = rare.move[i]
    if c.usual:
        _usual_quadratic(c, z, levels, own)
    else:
        _quadratic(c, z, levels, own)
    if not rooted:
        return
    for i in range(LANES):
        ends[i] = vroot(own[VALUE * LANES + i])
    for i in range(rare.count):
        ends[rare.lanes[i]] = rare.root[i]
    for i in range(LANES):
        own[MEAN_ROOT * LANES + i] = 0.5 * (own[STATE * LANES + i] + ends[i])
        own[STATE * LANES + i] = ends[i]
