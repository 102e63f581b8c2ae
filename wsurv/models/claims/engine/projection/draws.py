"""Prediction intervals for claims and their cost: chance, the fit's error, and effects to come.

Each draw has its own sizes of the effects, its own parameters and its own future. Those give the
claims expected of every life, batch and stretch, and any total is the sum of these. A count is then
drawn about it, and about that a cost.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.inference.effects.averaging import draw_to_come
from wsurv.models.claims.engine.components.delay import DelayAt
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.projection.costs import Prices
from wsurv.models.claims.engine.projection.expected import Projection

#: The most that one source of error can move a log factor.
_FURTHEST = 12.0


class Steps(NamedTuple):
    """How a projection's stretches fall into steps, and the steps into the rows of a table.

    `shares` is by step and stretch, and `slopes` are its derivatives in the delay. `value` is the
    worth now of a payment in each step. `rows` says by row and step which steps a row counts.
    Without `chance`, the draws are of the mean count, and not of the count itself.
    """

    shares: Array
    slopes: Array | None
    value: Array
    rows: Array
    chance: bool = True


class Predicted(NamedTuple):
    """The claims expected in each row, and draws of them; and the same for their cost."""

    expected: Array
    counts: Array
    cost: Array | None = None
    costs: Array | None = None

    def plus(self, other: Any) -> Predicted:
        """The sum with four like values. Without costs of its own, it has none."""
        mine: Any = self[: 2 if self.cost is None else 4]
        return Predicted(*(a + b for a, b in zip(mine, other, strict=False)))

    def columns(self, alpha: float) -> Array:
        """The expected value and the two limits of the count, and then of any cost."""
        columns = []
        for mean, draws in ((self.expected, self.counts), (self.cost, self.costs)):
            if mean is not None and draws is not None:
                place = int(alpha / 2 * draws.shape[1])
                ends = np.partition(draws, [place, -1 - place], axis=1)[:, [place, -1 - place]]
                columns += [mean, *ends.T]
        return np.column_stack(columns)


class Futures:
    """Draws of the factors by which the truth may differ from a projection, on a last axis.

    Attributes
    ----------
    life
        From the parameters of the life, usage and lag: (band, part, pattern, draw). A *band* holds
        like times since shipment, and `band` gives that of each (batch, stretch).
    stretch, batch
        From the calendar, the delay and `member_factors`; and from the batches.
    part_batch
        For each part that has factors of its own, those by batch.
    delay
        The errors of the delay's parameters.
    """

    def __init__(self, projection: Projection, size: int, rng: np.random.Generator) -> None:
        self.projection, solution, factors = projection, projection.solution, projection.factors
        likelihood = solution.likelihood
        errors, sizes = solution.draw_errors(size, rng)
        self.size, params = errors.shape[1], solution.problem.matrix @ errors
        logs = factors.by_free @ errors + factors.median[:, None]
        for effect in solution.problem.effects:
            if (loading := factors.by_new.get(effect.name)) is not None and loading.size:
                logs += loading @ draw_to_come(effect, sizes[effect.name], loading.shape[1], rng)
        month, self.batch = np.split(_factors(logs), [len(factors.month)])
        self.stretch = month[projection.month]
        self.delay = params[likelihood.place(likelihood.delay)]
        if projection.delay:
            self.stretch *= self._delay_factors(projection.delay)
        self.part_batch = {}
        if by_part := likelihood.part_batches:
            logs = params[likelihood.place(by_part)].reshape(*by_part.observed.shape, -1)
            latest = np.minimum(np.arange(projection.n_batches), logs.shape[1] - 1)
            self.part_batch = dict(zip(by_part.parts, _factors(logs)[:, latest], strict=True))
        self.band = self._bands()
        self.life = self._life_factors(params)
        self._calendar = self.stretch
        self._levels = [
            (f.code, f.draw(params, sizes, rng) / f.factors[:, None])
            for f in projection.member_factors
        ]
        if self._levels:
            self.stretch = self.of_members(np.ones(len(self._levels[0][0]), bool)).stretch

    def of_members(self, chosen: Array) -> Futures:
        """These futures for a mask of the members of `Shares`, with their own levels' errors."""
        futures = copy.copy(self)
        futures.stretch = self._calendar
        for code, errors in self._levels:
            codes, shares = self.projection.shares.by_code(
                code, chosen, self.projection.expected.sum(axis=0)
            )
            futures.stretch = futures.stretch * (shares @ errors[codes])
        return futures

    def _delay_factors(self, delay: DelayAt) -> Array:
        """Draws of each stretch's unreported share, over the fitted one."""
        exposure = self.projection.exposure
        share, slopes = delay.unreported(self.projection.edges, exposure.calendar.until)
        share, held = np.maximum(share, 1e-300)[:, None], 0.0
        if exposure.settings.projection.linear_backlog:
            # A backlog adds to the share. As a factor on a small one, it would hold back all.
            held = slopes[:, delay.backlog] @ np.expm1(self.delay[delay.backlog]) / share
            slopes[:, delay.backlog] = 0
        return np.clip(_factors(slopes / share @ self.delay) + held, 0, 1 / share)

    def _bands(self) -> Array:
        """Bands of the months since shipment, with about equal shares of the claims."""
        projection, settings = self.projection, self.projection.exposure.settings.projection
        lives = projection.expected[..., 0, 0].size
        bands = int(np.clip(settings.banded_lives // lives, 1, settings.bands))
        months = np.maximum(projection.month - np.arange(projection.n_batches)[:, None], 0)
        claims = np.bincount(months.ravel(), projection.expected.sum(axis=(0, 1)).ravel()) + 1e-300
        band = ((np.cumsum(claims) - claims / 2) / claims.sum() * bands).astype(int)
        return np.unique(band.clip(max=bands - 1), return_inverse=True)[1][months]

    def _life_factors(self, params: Array) -> Array:
        projection = self.projection
        expected, slopes = projection.life_slopes(self.band)
        slopes /= np.where(expected > 1e-12 * expected.sum(), expected, np.inf)[..., None]
        most = np.full(expected.shape[1:], np.inf)
        if projection.exposure.records.after_claim == "ends":
            # A unit fails once, so the errors act on its hazard, and a life runs out of units.
            share = np.clip(
                projection.squares.sum(axis=2) / (expected.sum(axis=0) + 1e-300), 1e-9, 0.99
            )
            slopes *= (share / (1 - share) / -np.log1p(-share))[..., None]
            most = 3 / share
        return np.minimum(_factors(slopes @ params[: slopes.shape[-1]]), most[..., None])

    def by_stretch(self, claims: Array, scale: Array | None = None) -> Array:
        """Draws of the sum of these `claims` (part, pattern, batch, stretch): (stretch, draw).

        `scale` has further factors: (part, 1, draw).
        """
        sums, parts = np.zeros(self.stretch.shape), np.flatnonzero(claims.any(axis=(1, 2, 3)))
        alike: list[tuple[Any, Array]] = [(np.setdiff1d(parts, list(self.part_batch)), self.batch)]
        alike += [([p], self.batch * self.part_batch[p]) for p in parts if p in self.part_batch]
        for some, batch_factors in alike:
            part, pattern = np.nonzero(claims[some].any(axis=(2, 3)))
            part = np.take(some, part)
            of_lives = claims[part, pattern]
            if len(part) == 1:
                # One product over the pairs of a band and a batch is far quicker than a loop.
                batches, stretches = np.nonzero(of_lives[0])
                (pair_band, pair_batch), pair = merge(self.band[batches, stretches], batches)
                cells = np.zeros((len(sums), len(pair_band)))
                cells[stretches, pair] = of_lives[0, batches, stretches]
                life = self.life[:, part[0], pattern[0]] * (1 if scale is None else scale[part[0]])
                factors = life[pair_band]
                factors *= batch_factors[pair_batch]
                sums += cells @ factors
                continue
            for band, factors in enumerate(self.life):
                factors = factors[part, pattern] * (1 if scale is None else scale[part, 0])
                cells = of_lives * (self.band == band)
                for batch in np.flatnonzero(cells.any(axis=(0, 2))):
                    stretches = np.flatnonzero(cells[:, batch].any(axis=0))
                    sums[stretches] += cells[:, batch, stretches].T @ factors * batch_factors[batch]
        sums *= self.stretch
        return sums


def _factors(logs: Array) -> Array:
    return np.exp(np.clip(logs, -_FURTHEST, _FURTHEST))


def predict(
    futures: Futures,
    steps: Steps,
    chosen: Array,
    prices: Prices | None,
    rng: np.random.Generator,
) -> Predicted:
    """Draw the `chosen` share of each (part, pattern, batch, stretch)'s claims, and any costs."""
    projection, rows = futures.projection, steps.rows
    claims, after = projection.expected * chosen, projection.exposure.records.after_claim
    by_stretch = claims.sum(axis=(0, 1, 2))
    # A step that no claim can reach holds only rounding, of which the log's slopes would be wild.
    shares = steps.shares * (np.abs(steps.shares @ by_stretch) > 1e-12 * by_stretch.sum())[:, None]
    by_step, timing = shares @ by_stretch, np.ones((len(shares), 1))
    if steps.slopes is not None:
        slopes = by_stretch @ steps.slopes / np.where(by_step > 0, by_step, np.inf)[:, None]
        # Linear, so that what one step gains the others lose.
        timing = np.maximum(1 + slopes @ futures.delay, 0)
    expected = rows @ by_step
    means = np.maximum(rows @ (shares @ futures.by_stretch(claims) * timing), 0)
    # So many units alike would give the claims the variance of the units as they are.
    share = claims.sum(axis=3) / np.maximum(projection.expected.sum(axis=3), 1e-300)
    pool = by_stretch.sum() ** 2 / max(float((projection.squares * share).sum()), 1e-300)
    if after == "ends" and 0 < pool < 1e12:
        pool = np.ceil(max(pool - 1e-6, by_stretch.sum()))
        tiny = np.maximum(expected, 1e-300)[:, None]
        hazard = -np.log1p(-np.minimum(tiny / pool, 1 - 1e-12)) * means / tiny
        # The legacy sampler is frozen, so a new NumPy does not move the limits.
        frozen, failing = np.random.RandomState(rng.bit_generator), -np.expm1(-hazard)
        counts = frozen.binomial(int(pool), failing) if steps.chance else pool * failing
    else:
        clustered = after == "renewed" and 0 < pool < 1e12
        spread = rng.gamma(pool, 1 / pool, futures.size) if clustered else 1
        counts = rng.poisson(np.minimum(means * spread, 1e15)) if steps.chance else means * spread
    if prices is None or prices.by_stretch is None:
        return Predicted(expected, counts)
    paid, worth = claims * prices.mean, rows * steps.value
    draws = futures.by_stretch(paid, prices.by_part) * prices.by_stretch(paid)
    each = worth @ (shares @ draws * timing) / (means + 1e-300)
    squares = (1 + prices.spread) @ (paid * prices.mean).sum(axis=(1, 2, 3))
    spread = max(squares * claims.sum() / max(paid.sum() ** 2, 1e-300) - 1, 0)
    cost = worth @ shares @ paid.sum(axis=(0, 1, 2))
    return Predicted(expected, counts, cost, each * counts * chance_in_costs(spread, counts, rng))


def chance_in_costs(spread: float, counts: Array, rng: np.random.Generator) -> Array:
    """Draws of the mean of so many costs over its expected value, given one's squared spread."""
    variance = np.log1p(spread / np.maximum(counts, 1)) * (spread > 1e-12)
    return np.exp(np.sqrt(variance) * rng.standard_normal(counts.shape) - variance / 2)
