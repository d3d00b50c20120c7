# The public names, one a line; this list also drives their loading at run time.

from qpricing.methods.closed_form import ClosedForm as ClosedForm
from qpricing.methods.conditioning import Conditioning as Conditioning
from qpricing.methods.edgeworth import Edgeworth as Edgeworth
from qpricing.methods.fortet import Fortet as Fortet
from qpricing.methods.fourier.cos import COS as COS
from qpricing.methods.fourier.frft import FRFT as FRFT
from qpricing.methods.kim_kunimoto import KimKunimoto as KimKunimoto
from qpricing.methods.moment_matching import MomentMatching as MomentMatching
from qpricing.methods.monte_carlo import MonteCarlo as MonteCarlo
from qpricing.methods.monte_carlo.controlled import ControlledMonteCarlo as ControlledMonteCarlo
from qpricing.methods.pde import PDE as PDE
from qpricing.methods.proxy_expansion import ProxyExpansion as ProxyExpansion
from qpricing.methods.quadrature import Quadrature as Quadrature
from qpricing.methods.spectral import Spectral as Spectral
from qpricing.methods.stopping_time import StoppingTime as StoppingTime
from qpricing.methods.swaption_approximations import Hyperplane as Hyperplane
from qpricing.methods.swaption_approximations import Lognormal as Lognormal
from qpricing.methods.swaption_approximations import LowVariance as LowVariance
from qpricing.methods.swaption_approximations import RankOne as RankOne
from qpricing.methods.swaption_approximations import StochasticDuration as StochasticDuration
