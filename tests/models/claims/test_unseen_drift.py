"""A drift that few claims can neither show nor rule out widens the intervals by its chance."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import fleet, model
from numpy.testing import assert_allclose
from scipy import stats

from wsurv.models.claims.engine.effects import Noise, Walk
from wsurv.models.claims.engine.selection import Evidence


def few(**keywords):
    sales, _, given = fleet([6] * 16, rng=1, cost=stats.expon(scale=90))
    return model(sales, given, **keywords).fit()


@pytest.mark.parametrize("claims", [0.01, 1, 4])
def test_the_chance_is_that_of_bayes_rule(claims):
    # A month's log rate is seen with a variance of one over its claims. The level is unknown.
    months, rng = 18, np.random.default_rng(0)
    seen, centring = rng.normal(size=months) / np.sqrt(claims), np.eye(months) - 1 / months
    evidence, weights = Evidence.__new__(Evidence), np.full(months, 1 / months)
    evidence.shared = [
        kind(name, name, "month", "drift", typical, weights)
        for kind, name, typical in ((Walk, "walk", 0.3), (Noise, "noise", 0.5))
    ]
    evidence.effects = {effect.name: effect for effect in evidence.shared}
    evidence.kernels = {e.name: e.basis(months) @ e.basis(months).T for e in evidence.shared}
    evidence.score, evidence.information = claims * centring @ seen, claims * centring
    chance, _ = evidence.unseen_drift({}, {})

    def likelihood(walk, noise):
        # The differences from month to month are free of the level.
        steps = np.diff(np.eye(months), axis=0)
        covariance = walk**2 * np.eye(months - 1) + (noise**2 + 1 / claims) * steps @ steps.T
        return stats.multivariate_normal(cov=covariance).pdf(steps @ seen)

    nodes, weights = np.polynomial.legendre.leggauss(20)
    sizes = stats.gamma(2).ppf((nodes + 1) / 2)
    table = np.array([[likelihood(0.3 * a, 0.5 * b) for a in sizes] for b in sizes])
    odds = np.exp(-1) * (weights / 2 @ table @ weights / 2) / likelihood(0, 0)
    # With no data at all, Laplace's method loses 8% of each of the two priors.
    assert_allclose(chance / (1 - chance), odds, rtol=0.25)


def test_the_limits_lie_between_those_without_and_with_a_drift():
    fits = [few(drift=drift) for drift in (False, "auto", True)]
    for none, auto, sure in (
        [res.reserve(alpha=0.01).loc["total"] for res in fits],
        [res.forecast(months=9, alpha=0.01).iloc[-1] for res in fits],
    ):
        assert_allclose(auto[["expected", "cost"]], none[["expected", "cost"]], rtol=1e-6)
        for limit in {"cumulative_upper", "reserve_upper"} & {*auto.index} or {
            "upper",
            "cost_upper",
        }:
            assert none[limit] < auto[limit] < sure[limit]
    said = ["too few to rule one out" in " ".join(str(res.summary()).split()) for res in fits]
    assert said == [False, True, False]


def test_many_claims_rule_it_out():
    sales, _, keywords = fleet([2000] * 24)
    auto, none = (model(sales, keywords, drift=drift).fit() for drift in ("auto", False))
    pd.testing.assert_frame_equal(auto.reserve(), none.reserve())


def test_it_is_saved_and_a_file_without_it_keeps_its_limits():
    res = few()
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(res)).reserve(), res.reserve())
    del res._fit.settings["top"]["alternative"]
    older = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(older.reserve(), few(drift=False).reserve(), rtol=1e-5)
