"""Where the rates' drivers stand in a hybrid's ``driver_correlation``."""

from qpricing.models.vol.base import SPOT_DRIVER

FIRST_RATE_DRIVER = SPOT_DRIVER + 1
"""They follow the volatility's and the asset's; with a one-factor domestic rate, this is it."""

RATE_DRIVERS = slice(FIRST_RATE_DRIVER, None)
"""All of them: the domestic ones, then the foreign."""
