"""``greeks``: derivatives by formula, by differences and by simulation."""
