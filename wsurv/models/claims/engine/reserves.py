"""Prediction intervals for claims and their cost: chance, the fit's error, and effects to come.

The error of the parameters moves the log of each row's hazard linearly, and the effects to come
multiply each step's. Each draw gives the claims expected, about which a count is drawn, and about
that a cost. The rows are drawn apart, since each needs only its own limits.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.engine.book import Book
from wsurv.models.claims.engine.outlook import Outlook

#: The claims' worth of weight that the spread of all costs has in that of one part.
_POOLED = 5


class Costs(NamedTuple):
    """By part and pattern, the mean and the variance of a claim's cost.

    The mean's squared relative error has a term for the part and one for the pattern.
    """

    mean: Array
    variance: Array
    part_error: Array
    pattern_error: Array

    @classmethod
    def of(cls, book: Book) -> Costs | None:
        """Each part's mean cost, times a ratio for the pattern as far as the costs show one."""
        claims = book.records.claims
        if claims.cost is None:
            return None
        priced = np.isfinite(claims.cost)
        if not priced.any():
            raise DataError("No claim has a cost. Fill in the column, or give cost= as one number.")
        cost, count, part = claims.cost[priced], claims.count[priced], claims.part[priced]
        pattern, parts = book.patterns[claims.group[priced]], book.n_parts
        size = np.bincount(part, count, parts)
        mean = np.bincount(part, count * cost, parts) / np.maximum(size, 1)
        overall = np.average(cost, weights=count)
        ratio = np.divide(cost, mean[part], out=np.ones(len(cost)), where=mean[part] != 0)
        claimed = np.bincount(pattern, count, book.n_patterns)
        own = np.bincount(pattern, count * ratio, book.n_patterns) / np.maximum(claimed, 1)
        spare = max(count.sum() - (size > 0).sum() - (claimed > 0).sum() + 1, 1)
        pooled = count @ (ratio - own[pattern]) ** 2 / spare
        # Buhlmann's credibility: the variance between patterns, by the method of moments.
        between = claimed @ (own - 1) ** 2 - ((claimed > 0).sum() - 1) * pooled
        between = max(between, 0) / max(count.sum() - claimed @ claimed / count.sum(), 1)
        trust = claimed * between / np.maximum(claimed * between + pooled, 1e-300)
        factor = 1 + trust * (own - 1)
        squares = np.bincount(part, count * (ratio - factor[pattern]) ** 2, parts)
        spread = (squares + _POOLED * pooled) / (np.maximum(size - 1, 0) + _POOLED)
        # A part with no cost of its own is as uncertain as any one claim.
        unpriced = np.average((cost - overall) ** 2, weights=count) / max(overall**2, 1e-300)
        means = np.where(size > 0, mean, overall)[:, None] * factor
        error = np.where(size > 0, spread / np.maximum(size, 1), unpriced)
        own_error = between * (1 - trust)
        return cls(
            means, spread[:, None] * means**2, error, own_error / np.maximum(factor, 0.01) ** 2
        )


class Steps(NamedTuple):
    """How an outlook's stretches fall into steps, and the steps into the rows of a table.

    `shares` is by step and stretch, and `slopes` are its derivatives in the delay. `value` is the
    worth now of a payment in each step. `rows` says by row and step which steps a row counts.
    """

    shares: Array
    slopes: Array | None
    value: Array
    rows: Array


class Predicted(NamedTuple):
    """The claims expected in each row, and draws of them; and the same for their cost."""

    expected: Array
    counts: Array
    cost: Array | None = None
    costs: Array | None = None

    def beside(self, other: Predicted) -> Predicted:
        """The same expectations, with another fit's draws added."""
        costs = (
            None
            if self.costs is None or other.costs is None
            else np.hstack([self.costs, other.costs])
        )
        return self._replace(counts=np.hstack([self.counts, other.counts]), costs=costs)

    def columns(self, alpha: float) -> Array:
        """The expected value and the two limits of the count, and then of any cost."""
        found = []
        for mean, draws in ((self.expected, self.counts), (self.cost, self.costs)):
            if mean is not None and draws is not None:
                place = int(alpha / 2 * draws.shape[1])
                ends = np.partition(draws, [place, -1 - place], axis=1)[:, [place, -1 - place]]
                found += [mean, *ends.T]
        return np.column_stack(found)


def predict(
    outlook: Outlook,
    steps: Steps,
    chosen: Array,
    costs: Costs | None,
    size: int,
    rng: np.random.Generator,
) -> Predicted:
    """Draw the claims of the parts, patterns and batches that are `chosen`, `size` times."""
    after, chosen, rows = outlook.book.records.after_claim, chosen.astype(float), steps.rows
    by_step, by_params, by_factors = _by_step(outlook, steps, chosen)
    whole = float((outlook.expected.sum(axis=3) * chosen).sum())
    # So many units alike would give the claims the variance of the units as they are.
    pool = whole**2 / max(float((outlook.squares * chosen).sum()), 1e-300)
    pooled = 0 < pool < 1e12
    expected = rows @ by_step
    tiny = np.maximum(expected, 1e-300)[:, None]
    moves = rows @ np.hstack([by_params, by_factors]) / tiny
    if costs is not None:
        cost, *slopes = _by_step(outlook, steps, chosen * costs.mean[..., None])
        cost, slopes = rows @ (cost * steps.value), rows * steps.value @ np.hstack(slopes)
        price = np.where(cost[:, None] > 0, slopes / np.maximum(cost, 1e-300)[:, None] - moves, 0.0)
    if once := pooled and after == "ends":
        pool = np.ceil(max(pool - 1e-6, whole))
        share = np.minimum(tiny / pool, 1 - 1e-12)
        hazard = -np.log1p(-share)
        moves[:, : by_params.shape[1]] *= share / (1 - share) / np.maximum(hazard, 1e-300)
    known = _draw_known(outlook, moves if costs is None else np.vstack([moves, price]), size, rng)
    factors = known[: len(rows)]
    if any(loading.size for loading in outlook.by_new.values()):
        new = _draw_new(outlook, by_factors / np.maximum(by_step, 1e-300)[:, None], size, rng)
        factors = factors * (rows * by_step / tiny @ new)
    if once:
        # The legacy sampler is frozen, so a new NumPy does not move the limits.
        frozen = np.random.RandomState(rng.bit_generator)
        counts = frozen.binomial(int(pool), -np.expm1(-hazard * factors))
    else:
        if pooled and after == "renewed":
            factors = factors * rng.gamma(pool, 1 / pool, size)
        counts = rng.poisson(np.minimum(tiny * factors, 1e15))
    if costs is None:
        return Predicted(expected, counts)
    each = cost[:, None] / tiny * known[len(rows) :]
    return Predicted(
        expected, counts, cost, each * _draw_costs(outlook, chosen, costs, counts, rng)
    )


def _by_step(outlook: Outlook, steps: Steps, weights: Array) -> tuple[Array, Array, Array]:
    expected, by_params, by_factors = outlook.slopes(weights)
    by_params = steps.shares @ by_params
    if steps.slopes is not None:
        by_params[:, outlook.fit.likelihood.layout.delay] += expected @ steps.slopes
    # A step that no claim can reach holds only rounding, of which the log's slopes would be wild.
    by_step = steps.shares @ expected
    real = np.abs(by_step) > 1e-12 * np.abs(expected).sum()
    by_params, by_factors = (own * real[:, None] for own in (by_params, steps.shares @ by_factors))
    return np.where(real, by_step, 0.0), by_params, by_factors


def _normal(root: Array, size: int, rng: np.random.Generator) -> Array:
    """Draws of `root` times standard normals, in pairs of opposite sign."""
    axes, lengths, _ = np.linalg.svd(root, full_matrices=False)
    kept = lengths > 1e-4 * min(lengths.max(initial=0.0), 1.0)
    # Rounding can flip an axis, and one seed would then give other limits on another machine.
    axes *= -np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=0)[None], axis=0))
    half = (axes * lengths)[:, kept] @ rng.standard_normal((kept.sum(), size // 2))
    return np.hstack([half, -half])


def _draw_known(outlook: Outlook, moves: Array, size: int, rng: np.random.Generator) -> Array:
    """Factors for the error of the fit, given their logs' slopes in its parameters and factors."""
    fit = outlook.fit
    by_params, by_factors = np.hsplit(moves, [fit.likelihood.layout.delay.stop])
    free = by_params @ fit.state.problem.matrix[: by_params.shape[1]] + by_factors @ outlook.by_free
    return np.exp(np.clip(_normal(free @ fit.free_root, size, rng), -30, 30))


def _draw_new(outlook: Outlook, moves: Array, size: int, rng: np.random.Generator) -> Array:
    """Factors for the drift and the batches still to come."""
    logs = (moves @ outlook.median)[:, None]
    for name, loading in outlook.by_new.items():
        if loading.size:
            # The size of an effect is itself an estimate.
            stretch = np.exp(outlook.fit.errors[name] * rng.standard_normal(size))
            logs = logs + _normal(moves @ loading, size, rng) * stretch
    return np.exp(np.clip(logs, -30, 30))


def _draw_costs(
    outlook: Outlook, chosen: Array, costs: Costs, counts: Array, rng: np.random.Generator
) -> Array:
    """The cost of each count of claims, in units of the mean cost that was estimated."""
    claims = (outlook.expected.sum(axis=3) * chosen).sum(axis=2)
    paid = claims * costs.mean
    if not paid.sum():
        return counts
    share, mean = paid / paid.sum(), paid.sum() / claims.sum()
    spread = np.average(costs.variance + (costs.mean - mean) ** 2, weights=claims) / mean**2
    error = share.sum(axis=1) ** 2 @ costs.part_error + share.sum(axis=0) ** 2 @ costs.pattern_error
    total = counts if spread < 1e-12 else rng.gamma(counts / spread, spread)
    return (
        total
        if error < 1e-12
        else total * np.exp(np.sqrt(np.log1p(error)) * rng.standard_normal(counts.shape[1]))
    )
