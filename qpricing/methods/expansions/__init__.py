"""Series, bounds and other closed approximations."""
