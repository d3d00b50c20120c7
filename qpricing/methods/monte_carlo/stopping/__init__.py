"""Simulation of contracts that may end early, by regression, with two bounds."""
