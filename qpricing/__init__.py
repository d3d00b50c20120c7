"""Option pricing under stochastic interest rates.

A model, a product and a method go in; a price with an honest error comes out::

    import qpricing as qp

    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=0.02)
    qp.price(model, qp.European(strike=[90, 100, 110], expiry=1)).value

The public names are loaded on first use.
"""

from qpricing._core.lazy import attach as _attach
from qpricing._kernels import simd as _simd  # noqa: F401  (fails helpfully if nothing is built)

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _attach(
    __name__,
    {
        "bachelier": "",
        "black": "",
        "conventions": "",
        "edgeworth": "",
        "extend": "",
        "methods": "",
        "plot": "",
        "AccuracyWarning": "_core.errors",
        "ApproximationError": "_core.errors",
        "InputWarning": "_core.errors",
        "UnsupportedError": "_core.errors",
        "Result": "_core.result",
        "calibrate": "calibration.calibrate",
        "Fit": "calibration.fit",
        "show_config": "config",
        "HittingDistribution": "hitting",
        "first_passage": "hitting",
        "implied_vol": "implied",
        "price_from_vol": "implied",
        "Book": "market.book",
        "BootstrappedCurve": "market.bootstrap",
        "bootstrap": "market.bootstrap",
        "Calendar": "market.calendar",
        "Convention": "market.conventions",
        "year_fraction": "market.day_counts",
        "Market": "market.market",
        "schedule": "market.schedules",
        "Equity": "models.assets.equity",
        "ForeignEquity": "models.assets.foreign_equity",
        "FX": "models.assets.fx",
        "JDCEV": "models.assets.jdcev",
        "AssetPair": "models.assets.pair",
        "Piecewise": "models.piecewise",
        "AffineRates": "models.rates.affine",
        "CIR": "models.rates.cir",
        "Curve": "models.rates.curve",
        "GaussianHJM": "models.rates.hjm",
        "HullWhite": "models.rates.hull_white",
        "Vasicek": "models.rates.hull_white",
        "LiborMarket": "models.rates.libor",
        "CascadeRates": "models.rates.multifactor",
        "GaussianRates": "models.rates.multifactor",
        "RandomField": "models.rates.random_field",
        "UnspannedVol": "models.rates.unspanned",
        "BlackScholes": "models.vol.black_scholes",
        "Heston": "models.vol.heston",
        "CEV": "models.vol.local",
        "LocalVol": "models.vol.local",
        "SchobelZhu": "models.vol.schobel_zhu",
        "methods_for": "pricing",
        "price": "pricing",
        "Barrier": "products.barrier",
        "CouponBondOption": "products.bond_options",
        "ZeroBondOption": "products.bond_options",
        "Cap": "products.caps",
        "Floor": "products.caps",
        "CDS": "products.default_swaps",
        "EDS": "products.default_swaps",
        "ForwardStart": "products.forward_start",
        "MertonBond": "products.merton",
        "Paths": "products.paths",
        "BestOfStrategy": "products.structured",
        "Cliquet": "products.structured",
        "CmsEquityMinimum": "products.structured",
        "Diversification": "products.structured",
        "PathPayoff": "products.structured",
        "Swap": "products.swap",
        "Swaption": "products.swaption",
        "Digital": "products.vanilla",
        "European": "products.vanilla",
        "greeks": "risk.greeks",
        "Greeks": "risk.report",
        "simulate": "simulation",
        "dumps": "storage",
        "loads": "storage",
        "swap_rate": "swaps",
        "Validation": "validation",
        "validate": "validation",
    },
)
