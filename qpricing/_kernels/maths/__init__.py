"""Elementary and special functions, small linear systems, and the check for Ctrl-C."""

from qpricing._kernels.simd import compiled_folders

__path__.extend(compiled_folders(__name__))
