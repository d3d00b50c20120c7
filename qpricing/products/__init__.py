"""Contracts: schedules and payoffs, with no numerics."""
