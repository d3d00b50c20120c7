"""Sums of lognormal bonds: their schedules, loads, moments and options."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
