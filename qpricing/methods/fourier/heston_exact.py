"""Options under Heston's model with Gaussian rates, without approximation."""

from __future__ import annotations

from qpricing._laws.transforms.heston import is_coupled_heston
from qpricing._laws.transforms.heston_exact import heston_equation, heston_tails
from qpricing.methods.fourier.root_pde import root_engines

ENGINES = root_engines(is_coupled_heston, heston_equation, heston_tails)
