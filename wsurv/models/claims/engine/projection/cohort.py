"""The failures to come of the rows that share a profile and a batch."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge, term_band
from wsurv.models.claims.engine.hazard_tables import HazardTables
from wsurv.models.claims.engine.projection.at_risk import RiskRows
from wsurv.models.claims.engine.projection.renewals import Renewals

#: The `Renewals` that are kept for the next cohorts. Leap years give one cover several terms.
_KEPT = 4


@dataclass(frozen=True, eq=False)
class Conditions:
    """What all cohorts of a projection share."""

    exposure: Exposure
    tables: HazardTables
    #: The first day of each stretch, and the day after the last.
    edges: Array
    #: The share of each stretch's failures that the records would not hold by now.
    unreported: Array
    #: The factors on the hazard: by stretch, by batch, and (part, batch).
    stretch_factor: Array
    batch_factor: Array
    part_factor: Array
    #: Running sums over age of the share under cover and of its derivatives: (class, age, column).
    covered: Array
    leaving_rate: float
    #: Whether the factors spare the day of the start.
    dead_on_arrival: bool
    _renewals: dict[tuple[int, bool, int], Renewals] = field(default_factory=dict)

    def variants(self, table: int, stepped: bool) -> Array:
        """A part table, and if `stepped` that after a small step in each linear predictor."""
        cum_hazard, step = self.tables.part[table, None], self.exposure.settings.projection.step
        if not stepped:
            return cum_hazard
        return np.vstack([cum_hazard, cum_hazard + step * self.tables.part_slopes[table]])

    def renewals(self, table: int, stepped: bool, oldest: int) -> Renewals:
        """The replacements under those variants, up to this age."""
        key, kept = (table, stepped, oldest), self._renewals
        if (renewals := kept.get(key)) is None:
            covered = None
            if self.exposure.records.after_claim == "renewed":
                covered = self.covered[table % self.exposure.axes.n_classes, :, 0]
            factor = self.stretch_factor * self.unreported
            renewals = Renewals.of(
                self.variants(table, stepped), self.edges, factor, oldest, covered
            )
            if len(kept) >= _KEPT:
                kept.clear()
            kept[key] = renewals
        return renewals

    def forget(self) -> None:
        """Free the memory of the renewals."""
        self._renewals.clear()


class Cohort:
    """Rows of one profile and batch, over the `stretches` in which they are at risk.

    Arrays are (stretch, row). Where they have an axis before those, it holds the value and then
    that after a small step in each linear predictor.
    """

    def __init__(self, conditions: Conditions, rows: RiskRows) -> None:
        exposure, edges = conditions.exposure, conditions.edges
        self.conditions, self.rows, self.after = conditions, rows, exposure.records.after_claim
        first = max(np.searchsorted(edges, rows.born.min(), side="right") - 1, 0)
        last = len(edges) if self.after == "renewed" else np.searchsorted(edges, rows.stop.max())
        self.stretches, self.edges = slice(first, last), edges[first : last + 1]
        self.oldest = conditions.tables.axes.width - 1
        self.ages = np.clip(np.minimum(self.edges[:, None], rows.stop) - rows.born, 0, self.oldest)
        self.days = np.diff(self.ages, axis=0)
        self.unreported = conditions.unreported[self.stretches, None]
        self.factor = conditions.stretch_factor[self.stretches, None]
        #: The stretches in which a unit can fail for the first time.
        self.first_life = slice(np.searchsorted(self.edges, rows.stop.max()))
        middle = (self.edges[1:] + self.edges[:-1])[:, None] / 2
        within = (self.ages[1:] + self.ages[:-1]) / 2
        self.unit_ages = np.where(self.days > 0, within, middle - rows.born)
        served = np.maximum(middle - np.maximum(rows.born, exposure.calendar.until), 0)
        self.staying = np.exp(-conditions.leaving_rate * served)
        self.covered = conditions.covered[rows.profile[0] % exposure.axes.n_classes]
        share = np.diff(self.covered[self.ages, 0], axis=0) / np.maximum(self.days, 1)
        #: The share under cover, as far as usage goes.
        self.share = np.where(rows.unclassed, share, 1.0)

    def failures(self, table: int) -> tuple[Array, float, Array]:
        """A part table's failures and their derivatives (stretch, column); their squares and ages.

        The columns after the first are the linear predictors, the usage's block and the lag's. The
        squares are those of each unit's failures, summed. Last come, by stretch, the failures of
        the units that have not yet claimed, and the sum of their ages.
        """
        step, units = self.conditions.exposure.settings.projection.step, self.rows.units[:, 0]
        chance, any_usage = self.chances(table, stepped=True)
        by_usage = self._by_usage(any_usage * self.staying * (units * self.rows.unclassed))
        sums, by_lag = (chance @ units).T, chance[0] @ self.rows.units[:, 1:]
        sums[:, 1:] = (sums[:, 1:] - sums[:, :1]) / step
        ages = np.stack([chance[0], chance[0] * self.unit_ages]) @ (units * self.rows.unclassed)
        return np.hstack([sums, by_usage, by_lag]), units @ chance[0].sum(axis=0) ** 2, ages

    def chances(self, table: int, stepped: bool = False) -> tuple[Array, Array]:
        """One unit's failures, under each of the `Conditions.variants` of a part table.

        Second come those that the table would give without a limit on usage.
        """
        conditions, batch, life = self.conditions, self.rows.batch[0], self.first_life
        part, unreported = table // conditions.exposure.axes.n_profiles, self.unreported[life]
        factor = conditions.part_factor[part, batch] * conditions.batch_factor[batch]
        tables = conditions.variants(table, stepped)
        hazard = np.diff(tables.take(self.ages[: life.stop + 1], axis=1), axis=1)
        hazard *= factor * self.factor[life]
        if conditions.dead_on_arrival:
            first_day = np.diff(np.minimum(self.ages[: life.stop + 1], 1), axis=0)
            hazard += tables[:, 1, None, None] * first_day * (1 - factor * self.factor[life])
        if self.after == "repaired":
            chance = hazard * unreported
        elif conditions.exposure.recurrent:
            chance = _first_failures(hazard * unreported)
        else:
            chance = _first_failures(hazard)
            chance *= unreported / np.maximum(1 - (1 - unreported.T) @ chance, 1e-14)
        if self.after == "replaced":
            renewals = conditions.renewals(table, stepped, self.oldest)
            at_risk = self.days / np.diff(self.edges)[:, None]
            chance += renewals.after(chance, self.stretches, factor) * at_risk
        elif self.after == "renewed":
            chance = np.pad(chance, [(0, 0), (0, len(self.days) - chance.shape[1]), (0, 0)])
        any_usage = chance[0].copy()
        chance *= self.share
        if self.after == "renewed":
            renewals = conditions.renewals(table, stepped, min(self.rows.term[0] + 1, self.oldest))
            chance += renewals.after(chance, self.stretches, factor)
        chance *= self.staying
        return chance, any_usage

    def _by_usage(self, failures: Array) -> Array:
        """The derivatives in the usage's parameters of the share of these failures under cover."""
        if self.covered.shape[1] == 1:
            return failures[:, :0]
        daily = failures / np.maximum(self.days, 1)
        ends, starts = np.hstack([self.ages[1:], self.ages[:-1]]), np.arange(len(daily) + 1)
        layout = np.hstack([daily, -daily]).ravel(), ends.ravel(), starts * ends.shape[1]
        return (sparse.csr_matrix(layout, (len(daily), len(self.covered))) @ self.covered)[:, 1:]


def cohorts(conditions: Conditions, rows: RiskRows) -> list[tuple[Array, range]]:
    """The positions of each cohort's rows, and the parts for which they are at risk."""
    exposure, every = conditions.exposure, range(conditions.exposure.axes.n_parts)
    renewed = exposure.records.after_claim == "renewed"
    terms = term_band(rows.term, exposure.settings.grid) * renewed
    (parts, *_), which = merge(rows.part, rows.profile, rows.batch, terms)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [
        (some, every if part < 0 else range(part, part + 1))
        for part, some in zip(parts, members, strict=False)
    ]


def by_table(
    conditions: Conditions, rows: RiskRows, members: list[tuple[Array, range]]
) -> Iterator[tuple[int, Cohort]]:
    """Each part table with each of its `cohorts` in turn, so that those can share its renewals."""
    n_profiles, of_profile = conditions.exposure.axes.n_profiles, defaultdict(list)
    for some, parts in members:
        of_profile[int(rows.profile[some[0]])].append((some, parts))
    for profile, alike in of_profile.items():
        of_part = defaultdict(list)
        for some, parts in alike:
            cohort = Cohort(conditions, rows.take(some))
            for part in parts:
                of_part[part].append(cohort)
        for part, at_risk in of_part.items():
            yield from ((part * n_profiles + profile, cohort) for cohort in at_risk)


def _first_failures(hazard: Array) -> Array:
    """The chance of the first failure in each stretch, from the hazard met in each."""
    return np.exp(hazard - np.cumsum(hazard, axis=-2)) * -np.expm1(-hazard)
