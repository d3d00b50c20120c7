"""Inversion of a characteristic function."""
