"""The average over the sizes of random effects, against a sum over every combination of them."""

from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

from wsurv.inference.effects import averaging
from wsurv.inference.effects.averaging import NormalLikelihood, SizeSampler, draw_errors
from wsurv.inference.effects.bases import Effect, JumpPrior, Season, SizePrior, Walk

SEEN, ERROR = np.array([0.1, -0.2, 0.9, 1.1]), 0.3
LEVEL = Walk("level", "", "x", "", SizePrior(0.4, 0.2, 0.7), np.zeros(0))
JUMPS = Effect("jumps", "", "x", "", JumpPrior(0.15, 0.6, 1.0))


@pytest.fixture(scope="module")
def exact():
    """The posterior chance, mean and covariance under each size and each set of jumps."""
    rows = []
    for (size, chance), on in product(
        zip(LEVEL.prior.sizes, LEVEL.prior.chances, strict=True), product([0, 1], repeat=4)
    ):
        on = np.array(on)
        prior = size**2 * np.tri(4) @ np.tri(4).T + np.diag(0.36 * on)
        total = prior + ERROR**2 * np.eye(4)
        weight = np.log(chance) + stats.bernoulli(0.15).logpmf(on).sum()
        weight += stats.multivariate_normal(0.6 * on, total).logpdf(SEEN)
        gain = prior @ np.linalg.inv(total)
        rows.append((weight, size, on, 0.6 * on + gain @ (SEEN - 0.6 * on), prior - gain @ prior))
    weights, *columns = map(np.array, zip(*rows, strict=True))
    return special.logsumexp(weights), special.softmax(weights), *columns


@pytest.fixture(scope="module")
def average():
    sampler = SizeSampler([LEVEL, JUMPS], {"level": LEVEL.basis(4), "jumps": JUMPS.basis(4)})
    return sampler.run(NormalLikelihood(SEEN / ERROR**2, np.eye(4) / ERROR**2), 3000)


def test_the_sizes_are_drawn_by_bayes_rule(exact, average):
    evidence, weights, sizes, on, _, _ = exact
    assert_allclose((average.draws["level"] == 0).mean(), weights @ (sizes == 0), atol=0.04)
    assert_allclose((average.draws["jumps"] > 0).mean(axis=0), weights @ on, atol=0.04)
    # Taking each size by itself overstates the entropy, by their mutual information.
    surplus = average.evidence + stats.norm(0, ERROR).logpdf(SEEN).sum() - evidence
    assert 0 < surplus < 0.5


def test_one_normal_prior_gives_the_mean_and_the_draws_give_the_spread(exact, average):
    _, weights, _, _, means, covariances = exact
    sizes, centres = (np.r_[part["level"], part["jumps"]] for part in average[1:3])
    design = np.hstack([np.tri(4), np.eye(4)]) * sizes
    information, score = design.T @ design / ERROR**2, design.T @ SEEN / ERROR**2
    free = np.linalg.solve(information + np.eye(8), score + centres)
    assert_allclose(design @ free, weights @ means, atol=0.02)
    ratios = np.hstack([average.draws["level"].repeat(4, axis=1), average.draws["jumps"]]) / sizes
    rng, leans = np.random.default_rng(0), np.repeat([0, 1], 4)
    errors = draw_errors(information, free, score - information @ free, ratios, 2, rng, leans)
    between = np.cov(means.T, aweights=weights, bias=True)
    assert_allclose(
        np.cov(design @ errors), np.tensordot(weights, covariances, 1) + between, atol=0.008
    )


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.integers(2, 30), st.integers(1, 20), st.sampled_from([0.9, 1.0]))
def test_a_basis_goes_on_without_changing_its_past(months, more, persistence):
    prior, weights = SizePrior(0, 1, 1), np.full(months, 1 / months)
    walk = Walk("", "", "", "", prior, weights, persistence)
    for effect in (walk, Season("", "", "", "", prior, 5, 1.5), JUMPS):
        past, longer = effect.basis(months), effect.basis(months + more)
        assert_allclose(longer[:months, : past.shape[1]], past, atol=1e-12)
        assert not longer[:months, past.shape[1] :].any()
    assert_allclose(weights @ walk.basis(months), 0, atol=1e-12)


def test_the_gain_of_a_shared_size_is_that_of_the_normal_integral():
    rng = np.random.default_rng(0)
    for size in (1, 2, 70):
        root, score = rng.normal(size=(size, size)), rng.normal(size=size)
        curvature = root @ root.T
        changes = np.r_[np.array([-2, -0.9]) / np.linalg.eigvalsh(curvature)[-1], 0, 0.1, 5]
        gains = averaging._shared_gains(changes, curvature, score)
        assert gains[0] == -np.inf
        for change, gain in zip(changes[1:], gains[1:], strict=True):
            spread = np.eye(size) + change * curvature
            twice = change * score @ np.linalg.solve(spread, score) - np.linalg.slogdet(spread)[1]
            assert abs(gain - twice / 2) < 1e-9


def test_a_wary_approximation_has_no_slope_where_its_curvature_is_lost_in_error():
    information, score = np.diag([5.0, -0.03, 0.07, 40.0]), np.array([0.0, 3.0, 3.0, 2.0])
    random, values = np.arange(4) > 0, np.zeros(3)
    plain, wary = (
        NormalLikelihood.at(values, score, information, random, w) for w in (False, True)
    )
    assert_allclose(plain.score, [3, 3, 2])
    assert_allclose(wary.score, [0, 0, 2], atol=1e-12)
    assert_allclose(wary.information, np.diag([0, 0, 40]), atol=1e-12)
