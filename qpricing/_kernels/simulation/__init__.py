"""The path engine, each model's time step, and sums of payoffs."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
