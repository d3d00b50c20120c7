"""Models' characteristic functions, and the Riccati step that they share."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
