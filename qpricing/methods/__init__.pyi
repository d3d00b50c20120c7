# The public names, one a line; __init__.py loads the same ones on first use.

from qpricing.methods.closed_form.settings import ClosedForm as ClosedForm
from qpricing.methods.expansions.conditioning import Conditioning as Conditioning
from qpricing.methods.expansions.edgeworth import Edgeworth as Edgeworth
from qpricing.methods.expansions.hyperplane import Hyperplane as Hyperplane
from qpricing.methods.expansions.kim_kunimoto import KimKunimoto as KimKunimoto
from qpricing.methods.expansions.moment_matching import MomentMatching as MomentMatching
from qpricing.methods.expansions.proxy_expansion import ProxyExpansion as ProxyExpansion
from qpricing.methods.expansions.swaption_approximations import Lognormal as Lognormal
from qpricing.methods.expansions.swaption_approximations import LowVariance as LowVariance
from qpricing.methods.expansions.swaption_approximations import RankOne as RankOne
from qpricing.methods.expansions.swaption_approximations import (
    StochasticDuration as StochasticDuration,
)
from qpricing.methods.first_passage.fortet import Fortet as Fortet
from qpricing.methods.first_passage.spectral import Spectral as Spectral
from qpricing.methods.first_passage.stopping_time import StoppingTime as StoppingTime
from qpricing.methods.fourier.cos import COS as COS
from qpricing.methods.fourier.frft import FRFT as FRFT
from qpricing.methods.monte_carlo.controlled import ControlledMonteCarlo as ControlledMonteCarlo
from qpricing.methods.monte_carlo.settings import MonteCarlo as MonteCarlo
from qpricing.methods.pde.settings import PDE as PDE
from qpricing.methods.quadrature.settings import Quadrature as Quadrature
