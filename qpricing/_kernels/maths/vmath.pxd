# Branch-free elementary functions that a C compiler can vectorise; a libm call would stop it.
# The coefficients come from tools/fit_polynomials.py.

from libc.math cimport INFINITY, M_2_PI, M_PI, M_PI_2, M_PI_4, NAN, copysign, fabs, sqrt
from libc.stdint cimport uint64_t

from qpricing._kernels.maths.floors cimport SMALL, TINY

cdef extern from *:
    # 1.5 * 2**52: adding it leaves the nearest integer in the bits
    const double ROUND "6755399441055744.0"
    const double ROOT_2PI "2.5066282746310007"  # sqrt(2 pi)
    const double INVERSE_ROOT_2PI "0.3989422804014327"  # the normal density at 0
    const double LOG2_E "1.4426950408889634"  # 1 / log(2)
    const double LN2 "0.6931471805599453"  # log(2)
    const double LN2_HIGH "0.6931471803691238"  # its leading bits, whose multiples are exact
    const double LN2_LOW "1.9082149292705877e-10"  # and the rest
    const double HALF_PI_HIGH "1.5707963267341256"  # the same split of pi / 2
    const double HALF_PI_LOW "6.077100506506192e-11"  # (Cody and Waite's reduction)
    const double TAN_EIGHTH_PI "0.41421356237309503"  # above it, an arctangent is taken from pi / 4
    const double EXP_UNDERFLOW "(-708.0)"  # below it, exp(x) soon leaves the normal floats
    const double EXP_OVERFLOW "709.0"  # above it, exp(x) soon overflows
    const double EXPM1_FLAT "(-40.0)"  # below it, exp(x) - 1 rounds to -1
    const double LEAST_NORMAL "2.3e-308"  # just above the subnormal floats
    const double SUBNORMAL_LIFT "18014398509481984.0"  # 2**54 makes any subnormal float normal
    const double LOG_SUBNORMAL_LIFT "37.42994775023705"  # 54 log(2)
    const double WIDEST_ANGLE "0.8"  # just above pi / 4, the most that a reduction leaves

cdef enum:
    CACHE_LINE = 8  # doubles; also the widest vector
    EXPONENT_BIAS = 1023  # of a double
    MANTISSA_BITS = 52  # of a double

cdef extern from *:
    """
    #include <stdint.h>
    #include <string.h>
    #undef CYTHON_INLINE
    #define CYTHON_INLINE inline __attribute__((always_inline))
    typedef double* __restrict__ qp_vec;
    typedef const double* __restrict__ qp_const_vec;
    static CYTHON_INLINE uint64_t qp_bits(double x) { uint64_t b; memcpy(&b, &x, 8); return b; }
    static CYTHON_INLINE double qp_real(uint64_t b) { double x; memcpy(&x, &b, 8); return x; }
    #ifdef __AVX512F__
    #define QP_WIDE 1
    #else
    #define QP_WIDE 0
    #endif
    """
    # Pointer arguments that promise not to overlap, as a loop needs in order to vectorise.
    ctypedef double* vec "qp_vec"
    ctypedef const double* const_vec "qp_const_vec"
    uint64_t to_bits "qp_bits" (double x) noexcept nogil
    double from_bits "qp_real" (uint64_t b) noexcept nogil
    const bint WIDE "QP_WIDE"


cdef inline double* aligned(double* memory) noexcept nogil:
    """The first start of a cache line in memory that has CACHE_LINE doubles to spare."""
    return memory + ((-(<size_t> memory) >> 3) & (CACHE_LINE - 1))


cdef inline double vmax(double a, double b) noexcept nogil:
    """The larger value; a NaN in ``a`` is kept."""
    return b if a < b else a


cdef inline double vmin(double a, double b) noexcept nogil:
    """The smaller value; a NaN in ``a`` is kept."""
    return b if a > b else a


cdef inline double select(bint condition, double a, double b) noexcept nogil:
    """Choose between two values that are both already computed."""
    return a if condition else b


cdef inline double vroot(double x) noexcept nogil:
    """sqrt(|x|) for a finite x, to a few roundings (Goldschmidt's iteration).

    With 512-bit vectors this is three times as fast as the instruction.
    """
    x = fabs(x)
    if not WIDE:
        return sqrt(x)
    # Halving and negating the exponent in the bits gives a first guess at 1 / (2 sqrt(x)).
    cdef double half = from_bits(0x5fd6eb50c7b537a9ULL - (to_bits(x) >> 1))
    cdef double root = (x + x) * half
    cdef double gap = 0.5 - root * half
    root = root + root * gap
    half = half + half * gap
    gap = 0.5 - root * half
    root = root + root * gap
    half = half + half * gap
    gap = 0.5 - root * half
    root = root + root * gap
    half = half + half * gap
    return root + (x - root * root) * half


cdef inline double _reduced_expm1(double x, double shifted) noexcept nogil:
    """exp(x - n log(2)) - 1, where ``shifted`` is the nearest such n plus ROUND."""
    cdef double n = shifted - ROUND
    cdef double r = (x - n * LN2_HIGH) - n * LN2_LOW
    cdef double w = r * r
    cdef double p = 2.0914679376583943e-09
    p = p * w + 2.7557273661348637e-07
    p = p * w + 2.4801587325533363e-05
    p = p * w + 0.0013888888888883752
    p = p * w + 0.04166666666666667
    p = p * w + 0.5
    cdef double q = 2.510520637395701e-08
    q = q * w + 2.7557255425746435e-06
    q = q * w + 0.00019841269874800493
    q = q * w + 0.008333333333326141
    q = q * w + 0.1666666666666667
    return r + w * (p + r * q)


cdef inline double vexp(double x) noexcept nogil:
    """exp(x); 0 below -708 and infinite above 709."""
    cdef double shifted = x * LOG2_E + ROUND
    cdef double power = from_bits((to_bits(shifted) + EXPONENT_BIAS) << MANTISSA_BITS)
    cdef double value = power * (1.0 + _reduced_expm1(x, shifted))
    return select(x < EXP_UNDERFLOW, 0.0, select(x > EXP_OVERFLOW, INFINITY, value))


cdef inline double vexpm1(double x) noexcept nogil:
    cdef double shifted = x * LOG2_E + ROUND
    cdef double power = from_bits((to_bits(shifted) + EXPONENT_BIAS) << MANTISSA_BITS)
    cdef double value = (power - 1.0) + power * _reduced_expm1(x, shifted)
    return select(x < EXPM1_FLAT, -1.0, select(x > EXP_OVERFLOW, INFINITY, value))


cdef inline double vdecay(double rate, double t) noexcept nogil:
    """(1 - exp(-rate t)) / rate, which is t at rate 0."""
    return select(fabs(rate * t) < SMALL, t, -vexpm1(-rate * t) / rate)


cdef inline double _log_near(double x, double exact_minus_one) noexcept nogil:
    """log(x), as n log(2) + 2 artanh(s); near 1 it takes x - 1 from the caller."""
    # The offset carries into the exponent from a mantissa of sqrt(2) on.
    cdef uint64_t exponent = (to_bits(x) + 0x00095f619980c433ULL) >> MANTISSA_BITS
    # As the low bits of 2**52 the exponent becomes a float; 2**52 and the bias are taken off.
    cdef double n = from_bits(exponent | 0x4330000000000000ULL) - 4503599627371519.0
    cdef double m = from_bits(to_bits(x) - ((exponent - EXPONENT_BIAS) << MANTISSA_BITS))
    cdef double f = select(n == 0.0, exact_minus_one, m - 1.0)  # m is in [0.707, 1.414]
    cdef double s = f / (2.0 + f)
    cdef double w = s * s
    cdef double p = 0.1461934345351266
    p = p * w + 0.1533148723586573
    p = p * w + 0.18182896183483085
    p = p * w + 0.2222221103781659
    p = p * w + 0.28571428626570206
    p = p * w + 0.3999999999989819
    p = p * w + 0.666666666666667
    return n * LN2 + (f - s * (f - w * p))


cdef inline double vlog_positive(double x) noexcept nogil:
    """log(x) for a finite x of at least 2.3e-308, with no test for other input."""
    return _log_near(x, x - 1.0)


cdef inline double vlog(double x) noexcept nogil:
    cdef double value = vlog_positive(x * select(x < TINY, SUBNORMAL_LIFT, 1.0))
    value -= select(x < TINY, LOG_SUBNORMAL_LIFT, 0.0)
    value = select(x < INFINITY, value, x)
    return select(x > 0.0, value, select(x == 0.0, -INFINITY, NAN))


cdef inline double vlog1p(double x) noexcept nogil:
    """log(1 + x) for a finite x above -1."""
    return _log_near(1.0 + x, x)


cdef inline double complex make_complex(double re, double im) noexcept nogil:
    cdef double complex z
    z.real = re
    z.imag = im
    return z


cdef inline double complex vcis(double x) noexcept nogil:
    """cos(x) + i sin(x); the error is about 2e-16 up to |x| = 1e6 and 1e-16 |x| beyond."""
    cdef double shifted = x * M_2_PI + ROUND
    cdef double n = shifted - ROUND
    cdef uint64_t quadrant = to_bits(shifted)
    cdef double r = (x - n * HALF_PI_HIGH) - n * HALF_PI_LOW
    # This changes only an x too large to reduce. Given a constant, gcc would fold it into all that
    # follows, and then blend seven results.
    cdef double widest = WIDEST_ANGLE + 0.0 * n
    r = vmax(vmin(r, widest), -widest)
    cdef double w = r * r
    cdef double p = 1.5918129294866608e-10
    p = p * w - 2.5051131845003624e-08
    p = p * w + 2.755731610255244e-06
    p = p * w - 0.00019841269836758574
    p = p * w + 0.008333333333330948
    p = p * w - 0.16666666666666666
    cdef double q = -1.1382632425521717e-11
    q = q * w + 2.08761462684032e-09
    q = q * w - 2.7557317271729793e-07
    q = q * w + 2.480158729876569e-05
    q = q * w - 0.0013888888888887398
    q = q * w + 0.041666666666666664
    cdef uint64_t s = to_bits(r + r * w * p)
    cdef uint64_t c = to_bits(1.0 + w * (w * q - 0.5))
    cdef uint64_t swap = (s ^ c) & (0 - (quadrant & 1))
    return make_complex(
        from_bits(c ^ swap ^ (((quadrant + 1) & 2) << 62)),
        from_bits(s ^ swap ^ ((quadrant & 2) << 62)),
    )


cdef inline double vatan2(double y, double x) noexcept nogil:
    cdef double big = vmax(fabs(x), fabs(y))
    cdef double small = vmin(fabs(y), fabs(x))
    cdef double fold = select(small > TAN_EIGHTH_PI * big, 1.0, 0.0)
    cdef double r = (small - fold * big) / vmax(big + fold * small, LEAST_NORMAL)
    cdef double w = r * r
    cdef double p = -0.019174543572021238
    p = p * w + 0.03922974453661215
    p = p * w - 0.05085383488842828
    p = p * w + 0.05858136251906146
    p = p * w - 0.06664509989818045
    p = p * w + 0.07692183087342026
    p = p * w - 0.0909090457366906
    p = p * w + 0.11111111015146714
    p = p * w - 0.1428571428466518
    p = p * w + 0.19999999999995513
    p = p * w - 0.3333333333333333
    cdef double angle = fold * M_PI_4 + (r + r * w * p)
    angle = select(fabs(y) > fabs(x), M_PI_2 - angle, angle)
    return copysign(select(x < 0.0, M_PI - angle, angle), y)


cdef inline double vmills(double x) noexcept nogil:
    """Mills's ratio N(-x) / n(x), for x of at least -1."""
    cdef double scale = 1.0 / (x + 5.0)
    cdef double u = 1.0 - 10.0 * scale
    cdef double w = u * u
    cdef double p = 2.3705298478222446e-11
    p = p * w + 1.9115599398508507e-10
    p = p * w - 3.591577687026782e-09
    p = p * w + 2.7911715893166518e-08
    p = p * w - 1.7630203345439816e-07
    p = p * w + 1.0936958281226884e-06
    p = p * w - 6.945093144236328e-06
    p = p * w + 4.181461291235928e-05
    p = p * w - 0.0001488330564627618
    p = p * w - 0.0019999619756019093
    p = p * w + 0.052125502412579405
    p = p * w + 0.4136447157326482
    p = p * w + 1.2415470615738677
    p = p * w + 1.9280810471531575
    cdef double q = 1.6728898789793313e-10
    q = q * w - 1.3789011092771987e-09
    q = q * w + 6.0659357262637336e-09
    q = q * w - 2.1998491834675842e-08
    q = q * w + 1.0140464326654351e-07
    q = q * w - 8.39319172257217e-07
    q = q * w + 9.976306451744539e-06
    q = q * w - 0.00012473614342845398
    q = q * w + 0.0013658592625915087
    q = q * w - 0.0075032828339574534
    q = q * w - 0.17325473408617234
    q = q * w - 0.7859110755465787
    q = q * w - 1.6678665951889597
    return (p + u * q) * scale


cdef inline double vnpdf(double x) noexcept nogil:
    return INVERSE_ROOT_2PI * vexp(-0.5 * x * x)


cdef inline double vncdf(double x) noexcept nogil:
    cdef double tail = vnpdf(x) * vmills(fabs(x))
    return select(x > 0.0, 1.0 - tail, tail)


cdef inline double rough_tail_quantile(double log_tail) noexcept nogil:
    """The x with log N(-x) = log_tail, to 5e-4 (Abramowitz and Stegun, 26.2.23)."""
    cdef double t = sqrt(-2.0 * log_tail)
    return t - (2.515517 + t * (0.802853 + t * 0.010328)) / (
        1.0 + t * (1.432788 + t * (0.189269 + t * 0.001308)))


cdef inline double _refine_quantile(double x, double log_tail) noexcept nogil:
    """One Halley step on log N(-x)."""
    cdef double mills = vmills(x)
    cdef double gap = vlog_positive(mills / ROOT_2PI) - 0.5 * x * x - log_tail
    return x + gap * mills / (1.0 + 0.5 * gap * (1.0 - x * mills))


cdef inline double vndtri(double p) noexcept nogil:
    """The inverse of the normal distribution function."""
    cdef double tail = vmin(p, 1.0 - p)
    cdef double log_tail = vlog(tail)
    cdef double x = _refine_quantile(rough_tail_quantile(log_tail), log_tail)
    return copysign(select(tail == 0.0, INFINITY, _refine_quantile(x, log_tail)), p - 0.5)
