"""Contracts that may end early, by a choice or by their terms."""
