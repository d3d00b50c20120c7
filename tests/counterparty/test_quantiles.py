"""The tail that is kept gives NumPy's quantile of all the samples."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from qpricing.counterparty.quantiles import Tail


@given(count=st.integers(4, 300), level=st.floats(0, 1), parts=st.integers(1, 9))
def test_it_is_exact(count, level, parts):
    samples = np.maximum(np.random.default_rng(count).normal(size=(3, count)), -0.5)
    tail = Tail(3, count, level)
    for part in np.array_split(samples, parts, axis=1):
        tail.add(part)
    found, error = tail.quantile()
    np.testing.assert_allclose(found, np.quantile(samples, level, axis=1), atol=1e-12)
    assert np.all(error >= 0)
