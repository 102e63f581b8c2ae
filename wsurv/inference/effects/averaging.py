"""The posterior of the effects' sizes, by Gibbs sampling on a normal likelihood of their values.

The values are integrated out, so each size is drawn given only the other sizes, and effects that
could stand in for each other are weighed fairly. The sizes are discrete and the seed is fixed, so
the same data give the same draws on every machine.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from wsurv.core.numerics import Array, FloatOrArray
from wsurv.inference.effects.bases import Effect, JumpPrior, SizePrior


class NormalLikelihood(NamedTuple):
    """A log-likelihood ``score @ x - x @ information @ x / 2`` of the effects' summed values x."""

    score: Array
    information: Array

    @classmethod
    def at(cls, values: Array, score: Array, information: Array, random: Array) -> NormalLikelihood:
        """From the derivatives in all parameters, where those that are `random` have `values`.

        The others are integrated out under flat priors.
        """
        fixed = ~random
        cross = information[np.ix_(random, fixed)]
        regression = cross @ positive_inverse(information[np.ix_(fixed, fixed)])
        left = information[np.ix_(random, random)] - regression @ cross.T
        roots, axes = np.linalg.eigh((left + left.T) / 2)
        left = axes * np.maximum(roots, 0) @ axes.T
        return cls(score[random] - regression @ score[fixed] + left @ values, left)


class Average(NamedTuple):
    """Draws of the sizes, and the one normal prior that gives the same posterior mean as they do.

    All are by effect. `draws` is (draw, coefficient), with one column if they share a size. `sizes`
    and `means` are by coefficient, and a mean is in units of its size. `evidence` is the log of the
    normal likelihood's integral over the values and their sizes.
    """

    draws: dict[str, Array]
    sizes: dict[str, Array]
    means: dict[str, Array]
    evidence: float


class _Grid(NamedTuple):
    """An effect's possible sizes, and its loading on the only `rows` that it moves."""

    sizes: Array
    log_chances: Array
    rows: slice
    loading: Array

    @classmethod
    def of(cls, prior: SizePrior, loading: Array) -> _Grid:
        rows, possible = _moved(loading), prior.chances > 0
        return cls(prior.sizes[possible], np.log(prior.chances[possible]), rows, loading[rows])


def _moved(loading: Array) -> slice:
    rows = np.flatnonzero(loading.any(axis=1))
    return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0)


class SizeSampler:
    """A chain that can go on under a new likelihood. `loadings` are (value, coefficient)."""

    def __init__(self, effects: Sequence[Effect], loadings: Mapping[str, Array]) -> None:
        self.rng = np.random.default_rng(0)
        self.names = [effect.name for effect in effects]
        self.shared = {e.name: e.prior for e in effects if isinstance(e.prior, SizePrior)}
        jumps = {e.name: e.prior for e in effects if isinstance(e.prior, JumpPrior)}
        self.loadings = {name: loadings[name] for name in self.names}
        self.grids = {name: _Grid.of(prior, loadings[name]) for name, prior in self.shared.items()}
        self.size = {name: prior.typical for name, prior in self.shared.items()}
        counts = [loadings[name].shape[1] for name in jumps]
        ends = np.cumsum([0, *counts])
        #: All jumps are one pool, so that one kind can take the place of another.
        self.places = dict(zip(jumps, map(slice, ends, ends[1:]), strict=True))
        self.jump_rows = [_moved(loadings[name]) for name in jumps]
        none = np.zeros((len(loadings[self.names[0]]), 0))
        self.pool = np.hstack([none, *(loadings[name] for name in jumps)])
        chance, size, lean = np.repeat(np.reshape(list(jumps.values()), (-1, 3)), counts, axis=0).T
        self.chance, self.variance, self.mean = chance, size**2, size * lean
        self.leans = {effect.name: effect.prior.lean for effect in effects}
        self.active = np.zeros(len(chance), bool)

    def run(self, likelihood: NormalLikelihood, sweeps: int) -> Average:
        """Draw every size so many times."""
        draws: dict[str, list[Array]] = {name: [] for name in self.names}
        scores, log_marginals = [], []
        for sweep in range(sweeps):
            if sweep % 16 == 0:
                self._refresh(likelihood)
            self._draw_jumps()
            for name, grid in self.grids.items():
                self._draw_size(name, grid)
                draws[name].append(np.array([self.size[name]]))
            for name, place in self.places.items():
                draws[name].append(np.sqrt(self.variance * self.active)[place])
            scores.append(self.score.copy())
            log_marginals.append(self.log_marginal)
        drawn = {name: np.array(sizes) for name, sizes in draws.items()}
        average = Average(drawn, {}, {}, np.mean(log_marginals) - self._divergence(drawn))
        for name, sizes in drawn.items():
            # Given the sizes, a coefficient lies its variance times its score from its prior mean.
            by_coefficient = np.array(scores) @ self.loadings[name]
            variance = (sizes**2).mean(axis=0) + np.full(by_coefficient.shape[1], 1e-10)
            mean = (self.leans[name] * sizes + (sizes**2 - variance) * by_coefficient).mean(axis=0)
            average.sizes[name], average.means[name] = np.sqrt(variance), mean / np.sqrt(variance)
        return average

    def _divergence(self, draws: Mapping[str, Array]) -> float:
        """Kullback and Leibler's, of the sizes drawn from their prior, taking each by itself."""
        total = 0.0
        for name, grid in self.grids.items():
            total += special.rel_entr(
                (draws[name] == grid.sizes).mean(axis=0), np.exp(grid.log_chances)
            ).sum()
        for name, place in self.places.items():
            on, chance = (draws[name] > 0).mean(axis=0), self.chance[place]
            total += (special.rel_entr(on, chance) + special.rel_entr(1 - on, 1 - chance)).sum()
        return float(total)

    def _refresh(self, likelihood: NormalLikelihood) -> None:
        """Set `log_marginal`, and its derivatives in the prior mean: `score` and -`precision`."""
        columns = [size * self.loadings[name] for name, size in self.size.items()]
        root = np.hstack([*columns, (self.pool * np.sqrt(self.variance))[:, self.active]])
        covariance, mean = root @ root.T, self.pool @ (self.mean * self.active)
        score, information = (
            likelihood.score - likelihood.information @ mean,
            likelihood.information,
        )
        factors = linalg.lu_factor(np.eye(len(root)) + information @ covariance, check_finite=False)
        solved = linalg.lu_solve(factors, np.column_stack([score, information]), check_finite=False)
        self.score, self.precision = solved[:, 0], (solved[:, 1:] + solved[:, 1:].T) / 2
        quadratic = (likelihood.score + score) @ mean + score @ covariance @ self.score
        self.log_marginal = (quadratic - np.log(np.abs(factors[0].diagonal())).sum()) / 2

    def _draw_size(self, name: str, grid: _Grid) -> None:
        sizes, log_chances, rows, loading = grid
        curvature, axes = np.linalg.eigh(loading.T @ self.precision[rows, rows] @ loading)
        turned = loading @ axes
        score, change = self.score[rows] @ turned, sizes[:, None] ** 2 - self.size[name] ** 2
        gains = _gain(change, curvature, score).sum(axis=1)
        drawn = self._choose(gains + log_chances)
        self.log_marginal += gains[drawn]
        if change[drawn, 0]:
            weighted = turned.T @ self.precision[rows]
            shrink = change[drawn] / _spread(change[drawn], curvature)
            self.score -= (shrink * score) @ weighted
            self.precision -= weighted.T * shrink @ weighted
            self.size[name] = float(sizes[drawn])

    def _draw_jumps(self) -> None:
        """Move each jump that is on to any place, and then turn each on or off in turn."""
        pool, active = self.pool, self.active
        score, curvature = self.score @ pool, np.zeros(len(active))
        for rows, place in zip(self.jump_rows, self.places.values(), strict=True):
            loading = pool[rows, place]
            curvature[place] = (loading * (self.precision[rows, rows] @ loading)).sum(axis=0)

        def gains() -> Array:
            """What each jump adds to `log_marginal` when it is on."""
            spread = _spread(-self.variance * active, curvature)
            # Its derivatives without it, at its prior mean.
            alone, slope = curvature / spread, score / spread - self.mean * curvature * ~active
            return self.mean * (slope + self.mean * alone / 2) + _gain(self.variance, alone, slope)

        def flip(j: int) -> None:
            sign = -1 if active[j] else 1
            self.log_marginal += sign * gains()[j]
            column, change = self.precision @ pool[:, j], sign * self.variance[j]
            across, shrink = column @ pool, change / _spread(change, curvature[j])
            move = sign * self.mean[j] + shrink * (score[j] - sign * self.mean[j] * curvature[j])
            self.score -= move * column
            self.precision -= np.outer(shrink * column, column)
            score[:] -= move * across
            curvature[:] -= shrink * across**2
            active[j] = not active[j]

        def log_odds() -> Array:
            return special.logit(self.chance) + gains()

        for j in self.rng.permutation(np.flatnonzero(active)):
            flip(j)
            flip(self._choose(np.where(active, -np.inf, log_odds())))
        thresholds, done = self.rng.logistic(size=len(active)), 0
        while len(due := np.flatnonzero(((log_odds() > thresholds) != active)[done:])):
            flip(done + due[0])
            done += due[0] + 1

    def _choose(self, log_weights: Array) -> int:
        weights = np.cumsum(np.exp(log_weights - log_weights.max()))
        return int(np.searchsorted(weights, self.rng.random() * weights[-1]))


def _spread(change: Array, curvature: Array) -> Array:
    return np.maximum(1 + change * curvature, 1e-12)


def _gain(change: Array, curvature: Array, score: Array) -> Array:
    """The rise in marginal log-likelihood when a coefficient's prior variance rises by `change`."""
    spread = _spread(change, curvature)
    return (change * score**2 / spread - np.log(spread)) / 2


def draw_errors(
    information: Array,
    free: Array,
    score: Array,
    ratios: Array,
    each: int,
    rng: np.random.Generator,
    leans: FloatOrArray = 0.0,
) -> Array:
    """Draws from the mixture over the sizes, about its mean: (coordinate, draw).

    `information` and `score` are the likelihood's alone, at the coordinates `free`. `ratios` has
    each coordinate's prior standard deviation in each draw of the sizes, or inf for a flat prior.
    Each of those gives `each` pairs of draws in a row. `leans` has the prior means, in units of
    the standard deviations.
    """
    linear, errors = score + information @ free, np.zeros((len(ratios), 2 * each, len(free)))
    for drawn, ratio in zip(errors, ratios, strict=True):
        on = np.flatnonzero(ratio)
        precision = information[np.ix_(on, on)] + np.diag(ratio[on] ** -2.0)
        try:
            root = linalg.cholesky(precision, check_finite=False)
        except np.linalg.LinAlgError:
            root = linalg.cholesky(np.linalg.inv(positive_inverse(precision)))
        prior = np.broadcast_to(leans, len(free))[on] / ratio[on]
        mean = linalg.cho_solve((root, False), linear[on] + prior, check_finite=False)
        half = linalg.solve_triangular(
            root, rng.standard_normal((len(on), each)), check_finite=False
        )
        drawn[:, on] = mean + np.vstack([half.T, -half.T])
    return (errors - errors.mean(axis=(0, 1))).reshape(-1, len(free)).T


def draw_to_come(effect: Effect, sizes: Array, count: int, rng: np.random.Generator) -> Array:
    """So many new coefficients of an effect, beside each of these `sizes`: (coefficient, draw)."""
    normals = rng.standard_normal((count, len(sizes)))
    if isinstance(effect.prior, JumpPrior):
        chance, size, lean = effect.prior
        return (normals + lean) * size * (rng.random(normals.shape) < chance)
    return normals * sizes[:, 0]


def positive_inverse(information: Array) -> Array:
    """The inverse, with any curvature of the wrong sign turned over."""
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-200))
    scaled = information / np.outer(scale, scale)
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(scaled), np.eye(len(scale)))
    except np.linalg.LinAlgError:
        roots, axes = np.linalg.eigh(scaled)
        inverse = axes / np.maximum(np.abs(roots), 1e-12) @ axes.T
    return inverse / np.outer(scale, scale)
