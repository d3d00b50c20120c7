"""Elementary and special functions, small linear systems, and the check for Ctrl-C."""

from qpricing._kernels.simd import compiled_folder

__path__.append(compiled_folder(__name__))
