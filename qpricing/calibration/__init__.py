"""``calibrate``: quotes, free parameters and the search."""
