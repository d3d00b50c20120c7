"""Option pricing under stochastic interest rates.

A model, a product and a method go in; a price with an honest error comes out::

    import qpricing as qp

    model = qp.Equity(spot=100, vol=qp.BlackScholes(sigma=0.2), rates=0.02)
    qp.price(model, qp.European(strike=[90, 100, 110], expiry=1)).value

The public names are listed in ``__init__.pyi`` and are loaded on first use.
"""

from qpricing import _kernels  # noqa: F401  (fails early, and helpfully, if nothing is built)
from qpricing._core.lazy import attach as _attach

__version__ = "0.1.0"
__getattr__, __dir__, __all__ = _attach(globals())
