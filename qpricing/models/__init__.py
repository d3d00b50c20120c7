"""Observables: what each model knows about itself."""
