"""Moments and cumulants of rates and of bonds."""
