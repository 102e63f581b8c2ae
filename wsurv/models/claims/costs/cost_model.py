"""The fitted cost of a claim, in plain arrays, and the prices that it puts on a projection."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.costs.inflation import index_logs
from wsurv.models.claims.costs.kinds import KindMix, kind_mixes, kinds_of
from wsurv.models.claims.costs.payments import Payments, unpriced_open
from wsurv.models.claims.costs.terms import claim_ages
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.projection.costs import MeanCosts, Prices
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.records import YEAR


class CostErrors(NamedTuple):
    """Draws, on a last axis: factors by part, errors of the slopes, and of inflation to come."""

    parts: Array
    slopes: Array
    inflation: Array


@dataclass(frozen=True, eq=False)
class CostModel:
    """A claim's mean cost is its part's `level`, times `table`, times growth by age and by date.

    Attributes
    ----------
    names, slopes, root
        The terms, and last the yearly growth by age and by date; a root of their covariance.
    table, gradient
        The terms' factor, (part or 1, kind, age), at the evenly spaced `ages`; and the derivatives
        of its log. `columns` make the kinds, as in `CostTerms`.
    level, error, shared_error, skew, degrees
        By part: the level; the standard error of its log from its own claims and from the others';
        and the skewness and degrees of freedom of the first.
    centre
        The mean of the terms at which each part's level is known apart from the slopes.
    spread, priced
        By part, the squared relative spread of a cost, and the claims whose cost is known.
    oldest, until
        The age past which costs do not grow, and the day whose prices the levels have.
    index, sure_until
        Any price index, and the day after which the rate of inflation may change.
    """

    names: list[str]
    slopes: Array
    root: Array
    table: Array
    gradient: Array
    ages: Array
    columns: list[Any] | None
    level: Array
    error: Array
    shared_error: Array
    skew: Array
    degrees: Array
    centre: Array
    spread: Array
    priced: Array
    oldest: float
    until: int
    index: dict[str, Array] | None
    sure_until: int
    payments: Payments | None = None

    def to_plain(self) -> dict[str, Any]:
        """What is saved."""
        return asdict(self)

    @classmethod
    def restore(cls, plain: Mapping[str, Any]) -> CostModel:
        """The model that `to_plain` gave."""
        return cls(**{**plain, "payments": plain["payments"] and Payments(**plain["payments"])})

    def _years(self, ages: Array, days: Array) -> tuple[Array, Array]:
        return np.minimum(ages, self.oldest) / YEAR, (days - self.until) / YEAR

    def growth(self, exposure: Exposure, ages: Any, days: Any) -> Array:
        """The factor for these ages and dates, against a new unit's claim on the last day."""
        age, date = self._years(ages, days)
        logs = self.slopes[-2] * age + self.slopes[-1] * date
        if self.index is not None:
            years = exposure.settings.costs.index_years
            logs = logs + index_logs(self.index, days, years)
            logs = logs - index_logs(self.index, self.until, years)
        return np.exp(np.minimum(logs, 50))

    def _age_places(self, ages: Array) -> Array:
        return np.searchsorted((self.ages[1:] + self.ages[:-1]) / 2, ages)

    def _claim_places(self, exposure: Exposure) -> tuple[Array, Array, Array]:
        claims = exposure.records.claims
        kind = kinds_of(exposure, self.columns)[claims.group]
        return claims.part % len(self.table), kind, self._age_places(claim_ages(exposure))

    def claim_means(self, exposure: Exposure) -> Array:
        """The mean cost of a claim like each of those in the records."""
        claims = exposure.records.claims
        growth = self.growth(exposure, claim_ages(exposure), claims.failed)
        return self.level[claims.part] * self.table[self._claim_places(exposure)] * growth

    def claim_gradient(self, exposure: Exposure, weights: sparse.spmatrix) -> Array:
        """Sums, with `weights` (sum, claim), of the derivatives of those means' logs."""
        flat = np.ravel_multi_index(self._claim_places(exposure), self.table.shape)
        layout = np.ones(len(flat)), flat, np.arange(len(flat) + 1)
        cells = weights @ sparse.csr_matrix(layout, (len(flat), self.table.size))
        years = np.column_stack(self._years(claim_ages(exposure), exposure.records.claims.failed))
        terms = self.gradient.reshape(self.table.size, len(self.slopes) - 2)
        return np.hstack([cells @ terms, weights @ years])

    def final_costs(self, exposure: Exposure) -> tuple[Array, Array]:
        """The mean and the variance of what each claim in the records will have cost."""
        claims, means = exposure.records.claims, self.claim_means(exposure)
        assert claims.cost is not None
        known = np.isfinite(claims.cost)
        cost = np.where(known, claims.cost, means)
        variance = ~known * self.spread[claims.part] * means**2
        if self.payments is not None:
            guess, rows = self.payments.open_costs(claims, means, self.until), unpriced_open(claims)
            cost[rows], variance[rows] = guess.mean, guess.variance
        return cost, variance

    def draw_errors(self, exposure: Exposure, size: int, rng: np.random.Generator) -> CostErrors:
        """Draws of how far the truth is from this model."""
        slopes = self.root @ rng.standard_normal((len(self.root), size))
        t = rng.standard_t(self.degrees[:, None], (len(self.level), size)).clip(-6, 6)
        # Hall's correction: where dear claims are rare, a sample's mean is more often too low.
        t += self.skew[:, None] * (2 * np.minimum(t**2, 9) + 1) / 6
        logs = self.error[:, None] * t + self.shared_error[:, None] * rng.standard_normal(size)
        wander = exposure.settings.costs.inflation_wander * rng.standard_normal(size)
        return CostErrors(np.exp((logs - self.centre @ slopes).clip(-12, 12)), slopes, wander)

    def trend(self, errors: CostErrors, ages: Any, days: Array) -> Array:
        """Draws of the error in the log of `growth`: (entry, draw)."""
        years = np.column_stack(np.broadcast_arrays(*self._years(ages, days)))
        unsure = np.maximum(days - self.sure_until, 0) / YEAR
        return years @ errors.slopes[-2:] + unsure[:, None] * errors.inflation

    def prices(
        self, projection: Projection, errors: CostErrors | None = None, mix: KindMix | None = None
    ) -> Prices:
        """The prices of a projection's claims, or of those that have this `mix` of kinds."""
        cell, kind, share = mix or kind_mixes(projection, self.columns)(True)
        edges, shape = projection.edges, projection.expected.shape[1:]
        days = (edges[1:] + edges[:-1] - 1) / 2
        # Where each row of the mix lies in a part's table: (row, stretch).
        place = self._age_places(projection.age)[cell % projection.n_batches]
        place += len(self.ages) * kind[:, None]
        layout = np.ones(len(cell)), (cell, np.arange(len(cell)))
        to_cells = sparse.csr_matrix(layout, (shape[0] * shape[1], len(cell)))
        mixed = np.stack([to_cells @ (share * table.take(place)) for table in self.table])
        mean = mixed.reshape(-1, *shape)
        mean = mean * self.growth(projection.exposure, projection.age, days)
        mean = mean * self.level[:, None, None, None]
        if errors is None:
            return Prices(mean, self.spread)

        def by_stretch(paid: Array) -> Array:
            cells = paid.sum(axis=(0, 1)) + 1e-300
            ages = np.average(projection.age, axis=0, weights=cells)
            if len(self.table) == 1:
                paid = paid.sum(axis=0, keepdims=True)
            scales = paid.reshape(mixed.shape) / np.maximum(mixed, 1e-300)
            sums = [
                np.bincount(place.ravel(), (share * scale[cell]).ravel(), self.table[0].size)
                for scale in scales
            ]
            weights = np.reshape(sums, self.table.shape) * self.table / cells.sum()
            terms = np.tensordot(weights, self.gradient, 3) @ errors.slopes[:-2]
            return np.exp(np.clip(terms + self.trend(errors, ages, days), -12, 12))

        return Prices(mean, self.spread, errors.parts[:, None], by_stretch)

    def mean_costs(self, projection: Projection) -> MeanCosts:
        """The mean cost, by part and pattern, of a projection's failures after the last day."""
        weights = (projection.expected + 1e-300) * (projection.edges[1:] > self.until)
        mean = np.average(self.prices(projection).mean, axis=(2, 3), weights=weights)
        error = self.error**2 + self.shared_error**2
        return MeanCosts(mean, self.spread[:, None] * mean**2, error, np.zeros(mean.shape[1]))
