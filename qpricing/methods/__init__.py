"""Pricing methods. Each is loaded on first use."""

from qpricing._core.lazy import attach as _attach

__getattr__, __dir__, __all__ = _attach(
    __name__,
    {
        "ClosedForm": "closed_form.settings",
        "Conditioning": "expansions.conditioning",
        "Edgeworth": "expansions.edgeworth",
        "KimKunimoto": "expansions.kim_kunimoto",
        "MomentMatching": "expansions.moment_matching",
        "ProxyExpansion": "expansions.proxy_expansion",
        "Hyperplane": "expansions.hyperplane",
        "Lognormal": "expansions.swaption_approximations",
        "LowVariance": "expansions.swaption_approximations",
        "RankOne": "expansions.swaption_approximations",
        "StochasticDuration": "expansions.swaption_approximations",
        "Fortet": "first_passage.fortet",
        "Spectral": "first_passage.spectral",
        "StoppingTime": "first_passage.stopping_time",
        "COS": "fourier.cos",
        "FRFT": "fourier.frft",
        "ControlledMonteCarlo": "monte_carlo.controlled",
        "MonteCarlo": "monte_carlo.settings",
        "PDE": "pde.settings",
        "Quadrature": "quadrature.settings",
    },
)
