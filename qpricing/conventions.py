"""The terms of the usual swap markets. For any other, build a ``Convention``."""

from qpricing.market.conventions import ESTR, EURIBOR6M, SOFR, SONIA, TONA

__all__ = ["ESTR", "EURIBOR6M", "SOFR", "SONIA", "TONA"]
