"""Foundations that every layer shares: validation, errors, results and small numerics."""
