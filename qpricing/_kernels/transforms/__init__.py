"""Models' characteristic functions, and the Riccati step that they share."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
