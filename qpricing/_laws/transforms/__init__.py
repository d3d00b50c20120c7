"""Characteristic functions: of forwards, of bonds, and of returns that start later."""
