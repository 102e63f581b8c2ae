"""The draws behind a reserve's limits."""

import numpy as np
from numpy.testing import assert_allclose

from wsurv.models.claims.engine.projection.first_draws import _normal


def test_rounding_does_not_flip_the_draws():
    # LAPACK turns an axis round when a row is exactly 0, and not just nearly so.
    row = np.random.default_rng(0).normal(size=14)
    exact, rounded = (
        _normal(np.array([row, tiny * row[::-1]]), 20, np.random.default_rng(1))
        for tiny in (0, 1e-16)
    )
    assert_allclose(rounded, exact, atol=1e-12)
