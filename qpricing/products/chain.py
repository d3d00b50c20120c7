"""Options grouped by expiry, so that each expiry is solved once."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qpricing._core.arrays import Array, Indices
from qpricing._kernels.fourier.series import StrikeTable


class OptionChain(NamedTuple):
    """Options grouped by a key, such as their expiry, so that each group is solved once.

    Attributes
    ----------
    keys
        The distinct keys, in increasing order.
    group, strikes, signs
        For each option, the index of its key, its strike, and 1 for a call or -1 for a put.
    table
        The same, arranged for the Fourier kernels.
    """

    keys: Array
    group: Indices
    strikes: Array
    signs: Array
    table: StrikeTable


def option_chain(keys: Array, strikes: Array, signs: Array, shape: tuple[int, ...]) -> OptionChain:
    """Group options by their keys, which are numbers or rows of numbers."""
    if keys.ndim == 1:
        order = keys.argsort(kind="stable")
        ordered = keys[order]
        changes = ordered[1:] != ordered[:-1]
    else:
        order = np.lexsort(keys.T[::-1])
        ordered = keys[order]
        changes = (ordered[1:] != ordered[:-1]).any(axis=1)
    edges = np.concatenate([[True], changes, [True]])
    starts = edges.nonzero()[0]
    group = np.empty_like(order)
    group[order] = edges[:-1].cumsum() - 1
    table = StrikeTable(strikes[order], signs[order], starts, order, shape)
    return OptionChain(ordered[starts[:-1]], group, strikes, signs, table)
