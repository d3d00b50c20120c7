cdef struct Tails:
    double lower  # E[(X / scale)^power; X <= x]
    double upper  # E[(X / scale)^power; X > x]


# X is non-central chi-square. Unless power is 0, df and df / 2 + power must be positive.
cdef Tails split(double x, double df, double nc, double power, double scale) noexcept nogil
# The same, given gap = x - nc as well.
cdef Tails split_near(
    double x, double gap, double df, double nc, double power, double scale
) noexcept nogil
