# The least errors that floating point allows, and the stand-ins for 0 that keep it finite.
# ROUNDING, TINY and SMALL are those of _numerics/floors.py.
#
# Every kernel names its floats as here. The quoted C name is the number itself, so the compiler
# sees a literal, in the inline functions of a .pxd too. Write it with a point or an exponent, and
# put a negative number or an expression in brackets.

cdef extern from *:
    const double ROUNDING "1e-15"  # a few last digits, relative to the sum of the terms' sizes
    const double TINY "1e-300"  # for 0 under a logarithm or in a divisor; still a normal float
    const double SMALL "1e-100"  # the same where it is squared or cubed, or divides a large number
    const double SMALL_SQUARED "1e-200"  # for a variance of 0, whose root is then SMALL
    const double HUGE "1e300"  # for infinity: 1 / TINY
    const double BELOW_ONE "(1.0 - 1e-16)"  # the last float before 1: log(1 - x) is still finite
