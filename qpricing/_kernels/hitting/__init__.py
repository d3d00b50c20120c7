"""The integral equations of first passage."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
