"""Finite-difference solvers."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
