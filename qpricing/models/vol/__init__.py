"""The volatility parts of asset models."""
