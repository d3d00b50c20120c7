"""From a characteristic function to prices and their derivatives."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
