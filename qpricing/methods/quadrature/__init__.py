"""Numerical integration along the exercise boundary of an option on cash flows."""
