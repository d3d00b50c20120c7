"""Formulas for one option: Black's, Bachelier's, their inverses, and expansions around them."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
