"""Quadratures from date to date, and the boundary of an American put."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
