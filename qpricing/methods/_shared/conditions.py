"""Conditions on a hybrid's values, which engines ask for beside a capability."""

from qpricing.models.protocols import (
    BondVolHybrid,
    CirHybrid,
    GaussianHybrid,
    HybridAsset,
)


def is_coupled(model: HybridAsset, product: object) -> bool:
    """Tell whether the asset or its volatility is correlated with a stochastic rate."""
    return model.is_coupled


def is_independent(model: HybridAsset, product: object) -> bool:
    """Tell whether rates are independent of the asset and of its volatility."""
    return not model.is_coupled


def has_one_rate(model: CirHybrid, product: object) -> bool:
    """Tell whether the domestic rate is the only stochastic one."""
    return model.foreign_rates.is_deterministic


def has_one_coupled_rate(model: CirHybrid, product: object) -> bool:
    """Tell whether that one rate is correlated with the asset or its volatility."""
    return has_one_rate(model, product) and model.is_coupled


def has_one_independent_rate(model: CirHybrid, product: object) -> bool:
    """Tell whether that one rate is independent of both, so that the model is affine."""
    return has_one_rate(model, product) and not model.is_coupled


def has_libors(model: BondVolHybrid, product: object) -> bool:
    """Tell whether either market is one of Libors."""
    return not isinstance(model, GaussianHybrid)
