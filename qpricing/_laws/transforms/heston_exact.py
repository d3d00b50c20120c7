"""The transform of Heston's model with Gaussian rates, without approximation."""

from __future__ import annotations

from collections.abc import Callable, Sequence

from qpricing._core.arrays import Array, ComplexArray
from qpricing._kernels.transforms.heston import HestonTransform
from qpricing._kernels.transforms.transform import Transform
from qpricing._laws.forward_vol import black_variance, forward_vol, panel_breaks
from qpricing._laws.transforms.root_pde import AffineTerms, RootEquation, RootTerms
from qpricing.models.protocols import HestonHybrid, variance_pieces
from qpricing.models.square_root import SquareRoot
from qpricing.models.square_root_pieces import SquareRootPieces


def root_equation(
    process: SquareRootPieces,
    expiry: float,
    variance: float,
    loads: Callable[[Array], Array],
    breaks: Sequence[float] = (),
) -> RootEquation:
    """Return the PDE, given the bonds' total variance and their ``ForwardVol.loads`` in time."""

    def affine(piece: SquareRoot, z: ComplexArray) -> AffineTerms:
        rate = 0.5 * z * (z - 1.0)
        return AffineTerms(constant=variance * rate, rate=rate, pull=piece.rho * piece.sigma * z)

    def rooted(piece: SquareRoot, t: Array, z: ComplexArray) -> RootTerms:
        spot, vol, numeraire = loads(t).T[..., None]
        return RootTerms(rate=spot * (z * (z - 1.0)), pull=piece.sigma * (vol * z - numeraire))

    return RootEquation(process, expiry, affine, rooted, breaks)


def heston_equations(
    model: HestonHybrid, expiries: Array, maturities: Array | None = None
) -> list[RootEquation]:
    """Return the PDE for the forward to each expiry, which is paid for at its maturity."""
    process, breaks = variance_pieces(model.vol), panel_breaks(model, expiries)

    def equation(expiry: float, maturity: float, variance: float) -> RootEquation:
        def loads(t: Array) -> Array:
            return forward_vol(model, t, expiry, maturity).loads

        return root_equation(process, expiry, variance, loads, breaks)

    variances = black_variance(model, 0.0, expiries, maturities)
    due = expiries if maturities is None else maturities
    return list(map(equation, expiries.tolist(), due.tolist(), variances.tolist()))


def heston_tails(
    model: HestonHybrid, expiries: Array, maturities: Array | None = None
) -> Transform:
    """Return a transform whose moments bound the model's."""
    variance = black_variance(model, 0.0, expiries, maturities)
    return HestonTransform(variance_pieces(model.vol), expiries, variance, correlated=True)
