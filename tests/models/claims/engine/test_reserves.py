"""The draws behind a reserve's limits."""

import numpy as np
from numpy.testing import assert_allclose
from scipy import stats

from wsurv.models.claims.engine.reserves import _normal


def test_one_seed_gives_the_same_draws_from_every_root_of_a_covariance():
    root = np.random.default_rng(0).normal(size=(3, 8))
    first = _normal(root, 20, np.random.default_rng(1))
    for turn in stats.ortho_group.rvs(8, size=10, random_state=0):
        assert_allclose(_normal(root @ turn, 20, np.random.default_rng(1)), first, atol=1e-12)
