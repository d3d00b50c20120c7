"""Dynamics: what each model knows about itself."""
