"""Options under any volatility part that has a characteristic function, such as a user's."""

from qpricing._laws.transforms.characteristic import with_cir_rate, with_gaussian_rates
from qpricing.methods._shared.conditions import has_one_independent_rate, is_independent
from qpricing.methods.base import Rank
from qpricing.methods.fourier.engines import vanilla_engines, without_settings
from qpricing.models.protocols import CharacteristicCirHybrid, CharacteristicHybrid

_RANK = Rank.CONVERGED + 1  # after the compiled transforms of the parts that have one

ENGINES = [
    *vanilla_engines(
        CharacteristicHybrid,
        without_settings(with_gaussian_rates),
        serves=is_independent,
        rank=_RANK,
    ),
    *vanilla_engines(
        CharacteristicCirHybrid,
        without_settings(with_cir_rate),
        serves=has_one_independent_rate,
        rank=_RANK,
    ),
]
