"""The path engine, each model's time step, and sums of payoffs."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
