"""Curves and interest-rate models."""
