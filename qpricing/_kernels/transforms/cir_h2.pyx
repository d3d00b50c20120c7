"""H2-CIR: the roots of the variance and of the rate as Gaussian processes (Grzelak, Lemma 2.A.3).

The equations are stiff at large u. So C and D are solved as their affine values, which are known,
plus a shift; each step is a symmetric splitting of implicit midpoint rules; and meshes of several
sizes are extrapolated. The lemma's letters are kept, and xi is the root of the variance.
"""

from libc.math cimport sqrt

from qpricing._kernels.maths.cmath cimport cinv, cscale, cshift
from qpricing._kernels.maths.vmath cimport const_vec, make_complex
from qpricing._kernels.transforms.cir cimport CirTransform
from qpricing._kernels.transforms.complexes cimport Complexes, get, put
from qpricing._kernels.transforms.tilted cimport Factor, at_once, coefficient
from qpricing._kernels.transforms.transform cimport BATCH

cdef struct State:
    Complexes a
    Complexes c  # the shift of C
    Complexes d  # the shift of D
    Complexes e
    Complexes f
    Complexes g
    Complexes affine_c
    Complexes affine_d
    double u[BATCH]

cdef struct Step:
    double h
    double rise_xi   # of the mean over the step
    double rise_root
    double psi_xi
    double psi_root
    double rho_spot
    double rho_vol


cdef inline double complex _midpoint(
    double complex y, double complex source, double complex rate, double square, double h
) noexcept nogil:
    """Kahan's symmetric step for y' = source + rate y + square y^2."""
    cdef double complex slope = rate + cscale(y, square)
    return y + cscale(source + slope * y, h) * cinv(
        cshift(cscale(slope + cscale(y, square), -0.5 * h), 1.0))


cdef void _shifts(State* y, Step s, const Factor* variance, const Factor* rate) noexcept nogil:
    """Take the shifts of C and D over half a step."""
    cdef Py_ssize_t i
    cdef double gamma = variance.p.sigma, eta = rate.p.sigma, rho = variance.p.rho
    cdef double kappa = variance.p.kappa, rate_kappa = rate.p.kappa
    cdef double complex z, load, affine
    for i in range(BATCH):
        z = make_complex(0.5, y.u[i])
        load = cscale(get(&y.g, i), s.psi_root)
        affine = cscale(get(&y.affine_d, i), gamma)
        put(&y.d, i, _midpoint(
            get(&y.d, i),
            load * (cscale(z, s.rho_spot) + cscale(affine, s.rho_vol) + cscale(load, 0.5)),
            cshift(cscale(affine + cscale(z, rho) + cscale(load, s.rho_vol), gamma), -kappa),
            0.5 * gamma * gamma, 0.5 * s.h))
        load = cscale(get(&y.g, i), s.psi_xi)
        affine = cscale(get(&y.affine_c, i), eta)
        put(&y.c, i, _midpoint(
            get(&y.c, i), load * (cscale(affine, s.rho_vol) + cscale(load, 0.5)),
            cshift(cscale(affine + cscale(load, s.rho_vol), eta), -rate_kappa),
            0.5 * eta * eta, 0.5 * s.h))


cdef void _roots(State* y, Step s, const Factor* variance, const Factor* rate) noexcept nogil:
    """Take G, then E and F together, then A over a whole step."""
    cdef Py_ssize_t i
    cdef double gamma = variance.p.sigma, eta = rate.p.sigma, rho = variance.p.rho
    cdef double inflow_v = variance.p.kappa * variance.p.theta
    cdef double inflow_r = rate.p.kappa * rate.p.theta
    cdef double covariance = s.rho_vol * s.psi_xi * s.psi_root
    cdef double half = 0.5 * s.h
    cdef double complex z, c, d, on_vol, on_rate, g, e, f, ee, ef, fe, ff, inverse, total
    for i in range(BATCH):
        z = make_complex(0.5, y.u[i])
        c = cscale(get(&y.affine_c, i) + get(&y.c, i), eta)
        d = cscale(get(&y.affine_d, i) + get(&y.d, i), gamma)
        on_vol = cscale(cscale(z, rho) + d, s.psi_xi)
        on_rate = cscale(z, s.rho_spot) + cscale(d, s.rho_vol)
        total = _midpoint(
            get(&y.g, i), c * on_rate, on_vol + cscale(c, s.psi_root), covariance, s.h)
        g = cscale(total + get(&y.g, i), 0.5)
        put(&y.g, i, total)
        ee = cshift(cscale(on_vol + cscale(g, covariance), -half), 1.0)
        ff = cshift(cscale(cscale(c, s.psi_root) + cscale(g, covariance), -half), 1.0)
        ef = cscale(on_rate + cscale(g, s.psi_root), half * s.psi_root)
        fe = cscale(cscale(c, s.rho_vol) + cscale(g, s.psi_xi), half * s.psi_xi)
        inverse = cinv(ee * ff - ef * fe)
        c = get(&y.e, i) + cscale(g, 0.5 * s.rise_root)
        d = get(&y.f, i) + cscale(g, 0.5 * s.rise_xi)
        e = (ff * c + ef * d) * inverse
        f = (fe * c + ee * d) * inverse
        put(&y.e, i, cscale(e, 2.0) - get(&y.e, i))
        put(&y.f, i, cscale(f, 2.0) - get(&y.f, i))
        total = cscale(e * e, 0.5 * s.psi_xi * s.psi_xi)
        total += cscale(f * f, 0.5 * s.psi_root * s.psi_root)
        total += cscale(e * f + g, covariance) + cscale(get(&y.d, i), inflow_v)
        total = cscale(total + cscale(get(&y.c, i), inflow_r), s.h)
        put(&y.a, i, get(&y.a, i) + total + cscale(e, s.rise_xi) + cscale(f, s.rise_root))


cdef class H2Transform(CirTransform):
    """The sum over meshes of ``shares`` times their solutions; mesh m ends before ``ends[m]``.

    ``steps`` is (expiry, step, 6): the time to expiry at the step's middle, its length, the
    rises of E[sqrt v] and E[sqrt r] over it, and the volatilities psi of the two roots.
    """

    cdef const double[:, :, ::1] steps
    cdef const Py_ssize_t[::1] ends
    cdef const double[::1] shares

    def __init__(self, affine, steps, ends, shares):
        CirTransform.__init__(self, *affine)
        self.steps = steps
        self.ends = ends
        self.shares = shares

    cdef void _add_coupling(
        self, Py_ssize_t e, const_vec u, const Factor* variance, const Factor* rate, Complexes* out
    ) noexcept nogil:
        cdef State y
        cdef Step s
        cdef const Factor* now
        cdef Py_ssize_t i, mesh, j = 0
        cdef double v0 = variance.p.v0, r0 = rate.p.v0
        cdef double xi = sqrt(v0)
        cdef double root = sqrt(r0)
        cdef double share
        cdef double complex total
        s.rho_spot, s.rho_vol = self.rho_spot, self.rho_vol
        for mesh in range(self.ends.shape[0]):
            for i in range(BATCH):
                y.u[i] = u[i]
                y.a.re[i] = y.a.im[i] = 0.0
            y.c = y.d = y.e = y.f = y.g = y.a
            while j < self.ends[mesh]:
                coefficient(rate, at_once(self.steps[e, j, 0]), &y.affine_c)
                now = self.weight_at(
                    e, self.expiries[e] - self.steps[e, j, 0], variance, &y.affine_d)
                s.h = self.steps[e, j, 1]
                s.rise_xi, s.rise_root = self.steps[e, j, 2], self.steps[e, j, 3]
                s.psi_xi, s.psi_root = self.steps[e, j, 4], self.steps[e, j, 5]
                _shifts(&y, s, now, rate)
                _roots(&y, s, now, rate)
                _shifts(&y, s, now, rate)
                j += 1
            share = self.shares[mesh]
            for i in range(BATCH):
                total = get(&y.a, i) + cscale(get(&y.d, i), v0) + cscale(get(&y.c, i), r0)
                total += cscale(get(&y.e, i) + cscale(get(&y.g, i), root), xi)
                put(out, i, get(out, i) + cscale(total + cscale(get(&y.f, i), root), share))
