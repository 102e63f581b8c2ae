"""The posterior of the effects' sizes, by Gibbs sampling on a normal likelihood of their values.

The values are integrated out, so each size is drawn given only the other sizes, and effects that
could stand in for each other are weighed fairly. The sizes are discrete and the seed is fixed, so
the same data give the same draws on every machine.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse, special
from scipy.linalg import blas, lapack

from wsurv.core.numerics import Array, FloatOrArray, consecutive
from wsurv.inference.effects.bases import Effect, JumpPrior, SizePrior

#: A curvature under so many times the information's error cannot be told from 0.
_ERRORS = 10


class NormalLikelihood(NamedTuple):
    """A log-likelihood ``score @ x - x @ information @ x / 2`` of the effects' summed values x."""

    score: Array
    information: Array

    @classmethod
    def at(
        cls, values: Array, score: Array, information: Array, random: Array, wary: bool = False
    ) -> NormalLikelihood:
        """From the derivatives in all parameters, where those that are `random` have `values`.

        The others are integrated out under flat priors. A negative curvature shows how far off an
        approximate `information` is. If `wary`, each direction whose curvature is lost in that
        error is taken as level, for a slope along it would seem to rise without end.
        """
        fixed = ~random
        cross = information[np.ix_(random, fixed)]
        regression = cross @ positive_inverse(information[np.ix_(fixed, fixed)])
        left = information[np.ix_(random, random)] - regression @ cross.T
        roots, axes = np.linalg.eigh((left + left.T) / 2)
        slope = score[random] - regression @ score[fixed]
        if wary:
            level = roots < -_ERRORS * roots[0]
            slope, roots = slope - axes[:, level] @ (slope @ axes[:, level]), roots * ~level
        left = axes * np.maximum(roots, 0) @ axes.T
        return cls(slope + left @ values, left)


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
    """An effect's possible sizes, and its loading on the only `rows` that it moves.

    The loading is None where each of those rows has a coefficient to itself.
    """

    sizes: Array
    log_chances: Array
    rows: slice
    loading: Array | None

    @classmethod
    def of(cls, prior: SizePrior, loading: Array) -> _Grid:
        rows, possible = _moved(loading), prior.chances > 0
        plain = np.array_equal(loading[rows], np.eye(loading.shape[1]))
        sizes, log_chances = prior.sizes[possible], np.log(prior.chances[possible])
        return cls(sizes, log_chances, rows, None if plain else loading[rows])

    def of_coefficients(self, slopes: Array) -> Array:
        """From derivatives in its rows to those in its coefficients, on the first axis."""
        return slopes if self.loading is None else self.loading.T @ slopes

    @property
    def covariance(self) -> Array:
        """That of its rows, at a size of 1."""
        if self.loading is None:
            return np.eye(self.rows.stop - self.rows.start)
        return self.loading @ self.loading.T


def _moved(loading: Array) -> slice:
    rows = np.flatnonzero(loading.any(axis=1))
    return slice(rows[0], rows[-1] + 1) if len(rows) else slice(0, 0)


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
        #: All jumps are one pool, so that one kind can take the place of another.
        self.places = dict(zip(jumps, consecutive(counts), strict=True))
        self.jump_rows = [_moved(loadings[name]) for name in jumps]
        none = np.zeros((len(loadings[self.names[0]]), 0))
        self.pool = np.hstack([none, *(loadings[name] for name in jumps)])
        self.jumps = sparse.csr_matrix(self.pool.T)
        chance, size, lean = np.repeat(np.reshape(list(jumps.values()), (-1, 3)), counts, axis=0).T
        self.chance, self.variance, self.mean = chance, size**2, size * lean
        self.prior_odds = special.logit(chance)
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
        root = self.pool[:, self.active] * np.sqrt(self.variance[self.active])
        covariance, mean = root @ root.T, self.pool @ (self.mean * self.active)
        for name, grid in self.grids.items():
            covariance[grid.rows, grid.rows] += self.size[name] ** 2 * grid.covariance
        information = likelihood.information
        score = likelihood.score - information @ mean
        factors = linalg.lu_factor(np.eye(len(root)) + information @ covariance, check_finite=False)
        solved = linalg.lu_solve(factors, np.column_stack([score, information]), check_finite=False)
        self.score, self.precision = solved[:, 0], (solved[:, 1:] + solved[:, 1:].T) / 2
        quadratic = (likelihood.score + score) @ mean + score @ covariance @ self.score
        self.log_marginal = (quadratic - np.log(np.abs(factors[0].diagonal())).sum()) / 2

    def _draw_size(self, name: str, grid: _Grid) -> None:
        sizes, log_chances, rows, _ = grid
        curvature = grid.of_coefficients(grid.of_coefficients(self.precision[rows, rows]).T)
        score, changes = grid.of_coefficients(self.score[rows]), sizes**2 - self.size[name] ** 2
        gains = _shared_gains(changes, curvature, score)
        drawn = self._choose(gains + log_chances)
        self.log_marginal += gains[drawn]
        if change := changes[drawn]:
            weighted = grid.of_coefficients(self.precision[rows])
            shrunk = change * np.linalg.inv(np.eye(len(score)) + change * curvature) @ weighted
            self.score -= score @ shrunk
            self._lower_precision(weighted, shrunk)
            self.size[name] = float(sizes[drawn])

    def _lower_precision(self, left: Array, right: Array) -> None:
        """Subtract ``left.T @ right``, which is symmetric, with no copy of the whole."""
        if np.shares_memory(left, self.precision):
            left = left.copy()
        self.precision = blas.dgemm(
            -1.0, left.T, right.T, 1.0, self.precision.T, trans_b=True, overwrite_c=True
        ).T

    def _draw_jumps(self) -> None:
        """Move each jump that is on to any place, and then turn each on or off in turn."""
        pool, active = self.pool, self.active
        score, curvature = self.jumps @ self.score, np.zeros(len(active))
        # What each flip takes from the precision is put off, and taken at once at the end.
        columns, shrunk = np.zeros((2, 0, len(pool)))
        for rows, place in zip(self.jump_rows, self.places.values(), strict=True):
            loading = pool[rows, place]
            curvature[place] = (loading * (self.precision[rows, rows] @ loading)).sum(axis=0)

        def gains(j: int | slice = slice(None)) -> Array:
            """What a jump, or each, adds to `log_marginal` when it is on."""
            mean, variance, on = self.mean[j], self.variance[j], active[j]
            spread = _spread(-variance * on, curvature[j])
            # Its derivatives without it, at its prior mean.
            alone, slope = curvature[j] / spread, score[j] / spread - mean * curvature[j] * ~on
            return mean * (slope + mean * alone / 2) + _gain(variance, alone, slope)

        def flip(j: int) -> None:
            nonlocal columns, shrunk
            sign, entries = -1 if active[j] else 1, slice(*self.jumps.indptr[j : j + 2])
            rows, loading = self.jumps.indices[entries], self.jumps.data[entries]
            self.log_marginal += sign * gains(j)
            column = loading @ self.precision[rows] - columns[:, rows] @ loading @ shrunk
            change = sign * self.variance[j]
            across, shrink = self.jumps @ column, change / _spread(change, curvature[j])
            move = sign * self.mean[j] + shrink * (score[j] - sign * self.mean[j] * curvature[j])
            self.score -= move * column
            columns, shrunk = np.vstack([columns, column]), np.vstack([shrunk, shrink * column])
            score[:] -= move * across
            curvature[:] -= shrink * across**2
            active[j] = not active[j]

        def log_odds() -> Array:
            return self.prior_odds + gains()

        for j in self.rng.permutation(np.flatnonzero(active)):
            flip(j)
            flip(self._choose(np.where(active, -np.inf, log_odds())))
        thresholds, done = self.rng.logistic(size=len(active)), 0
        while len(due := np.flatnonzero(((log_odds() > thresholds) != active)[done:])):
            flip(done + due[0])
            done += due[0] + 1
        if len(columns):
            self._lower_precision(columns, shrunk)

    def _choose(self, log_weights: Array) -> int:
        weights = np.cumsum(np.exp(log_weights - log_weights.max()))
        return int(np.searchsorted(weights, self.rng.random() * weights[-1]))


def _spread(change: Array, curvature: Array) -> Array:
    return np.maximum(1 + change * curvature, 1e-12)


def _gain(change: Array, curvature: Array, score: Array) -> Array:
    """The rise in marginal log-likelihood when a coefficient's prior variance rises by `change`."""
    spread = _spread(change, curvature)
    return (change * score**2 / spread - np.log(spread)) / 2


def _shared_gains(changes: Array, curvature: Array, score: Array) -> Array:
    """The same for each of some `changes` to a variance that many coefficients share.

    The axes are turned so that the curvature is tridiagonal and the score lies along the last.
    That costs a fraction of the eigenvectors, and leaves one short recursion for each change.
    """
    size = len(score) + 1
    bordered = np.zeros((size, size), order="F")
    bordered[:-1, :-1], bordered[:-1, -1] = curvature, score
    _, diagonal, beside, *_ = lapack.dsytrd(bordered, lwork=32 * size, overwrite_a=True)
    diagonal[-1] = beside[-1] = 0
    # All the changes are factored as one matrix, in which the border parts each from the next.
    diagonals = 1 + changes[:, None] * diagonal
    besides, possible = changes[:, None] * np.append(beside, 0), np.ones(len(changes), bool)
    while True:
        pivots, _, failed = lapack.dpttrf(diagonals.ravel(), besides.ravel()[:-1])
        if not failed:
            break
        # The data fix some coefficient so well that so small a variance is lost in rounding.
        lost = (failed - 1) // size
        diagonals[lost], besides[lost], possible[lost] = 1, 0, False
    pivots = pivots.reshape(-1, size)
    gains = (changes * (score @ score) / pivots[:, -2] - np.log(pivots).sum(axis=1)) / 2
    return np.where(possible, gains, -np.inf)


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
        if not (on := np.flatnonzero(ratio)).size:
            continue  # Older SciPy cannot solve an empty system.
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


def cholesky(matrix: Array) -> tuple[Array, bool]:
    """As `scipy.linalg.cho_factor`, without its copy into Fortran's order. It spoils `matrix`."""
    return linalg.cho_factor(matrix.T, lower=True, overwrite_a=True)


def positive_inverse(information: Array, columns: Array | slice = slice(None)) -> Array:
    """The inverse or some `columns` of it, with any curvature of the wrong sign turned over."""
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-200))
    scaled = information / np.outer(scale, scale)
    try:
        inverse = linalg.cho_solve(cholesky(scaled.copy()), np.eye(len(scale))[:, columns])
    except np.linalg.LinAlgError:
        roots, axes = np.linalg.eigh(scaled)
        inverse = axes / np.maximum(np.abs(roots), 1e-12) @ axes[columns].T
    return inverse / np.outer(scale, scale[columns])
