"""Formulas for one option: Black's, Bachelier's, their inverses, and expansions around them."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
