"""Integral equations and series for the time at which a level is first reached."""
