"""Fit a leverage: first a smooth local volatility, then what of it the leverage must give."""
