"""Quadratures from date to date, and the boundary of an American put."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
