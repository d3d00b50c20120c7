# When a Brownian motion with a drift first falls to a boundary, up to time 1.
#
# The chance of touching a step's last level by its end is the sum, over the steps so far, of that
# of meeting the boundary there first and touching that level afterwards. With a flat boundary this
# is exact for any drift. ``times`` and ``levels`` hold the middle and then the end of each step.

from libc.math cimport fabs, sqrt

from qpricing._kernels.maths.vmath cimport const_vec, select, vec, vexp, vmills, vncdf, vnpdf


cdef inline void _touching(
    const_vec heights, const_vec years, double drift, vec out, Py_ssize_t n
) noexcept nogil:
    """The chances of falling by each height; below 0 they still solve the backward equation."""
    cdef double root, direct, image, density, near, far
    cdef Py_ssize_t k
    for k in range(n):
        root = sqrt(years[k])
        direct = heights[k] / root + drift * root
        image = direct - 2.0 * drift * root
        density = vnpdf(direct)
        near, far = density * vmills(fabs(direct)), density * vmills(fabs(image))
        near = select(direct > 0.0, near, 1.0 - near)
        out[k] = near + select(image > 0.0, far, vexp(-2.0 * drift * heights[k]) - far)


cdef inline Py_ssize_t kernel_size(Py_ssize_t steps) noexcept nogil:
    """A column for each step: the steps from it on, and then the end below level 0."""
    return steps * (steps + 3) // 2


cdef inline void fill_kernel(
    const double* times, const double* levels, Py_ssize_t steps, double drift, double* kernel,
    double* room,
) noexcept nogil:
    """``room`` holds twice ``kernel_size`` numbers."""
    cdef Py_ssize_t i, k, size = kernel_size(steps), entry = 0
    cdef double root
    for k in range(steps):
        for i in range(k, steps + 1):
            room[entry] = levels[2 * k] - levels[2 * min(i, steps - 1) + 1]
            room[size + entry] = times[2 * min(i, steps - 1) + 1] - times[2 * k]
            entry += 1
    _touching(room, room + size, drift, kernel, size)

    for k in range(steps):
        root = sqrt(1.0 - times[2 * k])
        room[k] = vncdf(-levels[2 * k] / root - drift * root)
    entry = -1
    for k in range(steps):
        entry += steps + 1 - k
        kernel[entry] = room[k]


cdef inline void first_passages(
    const double* times, const double* levels, Py_ssize_t steps, double drift,
    const double* kernel, double start, double* chances, double* room,
) noexcept nogil:
    """The chances of a first passage in each step, and then of none but of ending below 0."""
    cdef Py_ssize_t i, k
    cdef double chance
    for i in range(steps):
        room[i], room[steps + i] = start - levels[2 * i + 1], times[2 * i + 1]
    _touching(room, room + steps, drift, chances, steps)
    chances[steps] = vncdf(-start - drift)
    for k in range(steps):
        chance = chances[k] = chances[k] / kernel[0]
        for i in range(1, steps + 1 - k):
            chances[k + i] -= chance * kernel[i]
        kernel += steps + 1 - k
