"""From a characteristic function to prices and their derivatives."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
