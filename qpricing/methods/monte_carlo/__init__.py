"""Simulation: the grid, the runner, and an estimator for each family of products."""
