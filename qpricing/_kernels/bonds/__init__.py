"""Sums of lognormal bonds: their schedules, loads, moments and options."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
