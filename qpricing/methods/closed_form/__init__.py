"""Exact formulas."""
