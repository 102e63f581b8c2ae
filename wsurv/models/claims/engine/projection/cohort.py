"""The failures to come of the rows that share a profile and a batch."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge, term_band
from wsurv.models.claims.engine.hazard_tables import HazardTables
from wsurv.models.claims.engine.projection.at_risk import RiskRows
from wsurv.models.claims.records import NEVER

#: A replacement is put in at one of Gauss's two points of its stretch.
_GAUSS = np.array([[0.2113], [0.7887]])


@dataclass(frozen=True, eq=False)
class Conditions:
    """What all cohorts of a projection share."""

    exposure: Exposure
    tables: HazardTables
    #: The first day of each stretch, and the day after the last.
    edges: Array
    #: The share of each stretch's failures that the records would not hold by now.
    unreported: Array
    #: The factors on the hazard: (stretch, batch), and (part, batch).
    factor: Array
    part_factor: Array
    #: Running sums over age of the share under cover and of its derivatives: (class, age, column).
    covered: Array
    leaving_rate: float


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
        self.factor = conditions.factor[self.stretches, rows.batch[0], None]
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
        chance, any_usage = self.chances(table, step * self.conditions.tables.part_slopes[table])
        by_usage = self._by_usage(any_usage * self.staying * (units * self.rows.unclassed))
        sums, by_lag = (chance @ units).T, chance[0] @ self.rows.units[:, 1:]
        sums[:, 1:] = (sums[:, 1:] - sums[:, :1]) / step
        ages = np.stack([chance[0], chance[0] * self.unit_ages]) @ (units * self.rows.unclassed)
        return np.hstack([sums, by_usage, by_lag]), units @ chance[0].sum(axis=0) ** 2, ages

    def chances(self, table: int, moves: Array) -> tuple[Array, Array]:
        """One unit's failures, under a part table and then after each of the `moves` of that.

        Second come those that the table would give without a limit on usage.
        """
        exposure, rows, unreported = self.conditions.exposure, self.rows, self.unreported
        cum_hazard = self.conditions.tables.part[table]
        part_factor = self.conditions.part_factor[table // exposure.axes.n_profiles, rows.batch[0]]
        tables = np.vstack([cum_hazard, cum_hazard + moves]) * part_factor
        hazard = np.diff(tables.take(self.ages, axis=1), axis=1) * self.factor
        if self.after == "repaired":
            chance = hazard * unreported
        elif exposure.recurrent:
            chance = _first_failures(hazard * unreported)
        else:
            chance = _first_failures(hazard)
            chance *= unreported / np.maximum(1 - (1 - unreported.T) @ chance, 1e-14)
        if self.after == "replaced":
            chance += self._renewals(chance, tables) * (self.days / np.diff(self.edges)[:, None])
        any_usage = chance[0].copy()
        chance *= self.share
        if self.after == "renewed":
            chance += self._renewals(chance, tables)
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

    def _renewals(self, first: Array, tables: Array) -> Array:
        """The failures of all the replacements that follow from these first failures."""
        edges, renewed = self.edges, self.after == "renewed"
        installed = np.rint(edges[:-1] + np.diff(edges) * _GAUSS - 0.5)
        oldest = min(self.rows.term[0] + 1 if renewed else NEVER, self.oldest)
        ages = np.clip(edges[:, None] - installed[:, None], 0, oldest).astype(int)
        hazard = np.diff(tables.take(ages, axis=1), axis=-2) * self.factor * self.unreported
        chance = _first_failures(hazard)
        if renewed:
            covered = np.diff(self.covered[ages, 0], axis=-2) / self.covered[1, 0]
            chance *= covered / np.maximum(np.diff(ages, axis=-2), 1)
        transition = chance.mean(axis=1)
        return np.linalg.solve(np.eye(len(edges) - 1) - transition, transition) @ first


def cohorts(conditions: Conditions, rows: RiskRows) -> list[tuple[Array, range]]:
    """The positions of each cohort's rows, and the parts for which they are at risk."""
    exposure, every = conditions.exposure, range(conditions.exposure.axes.n_parts)
    terms = term_band(rows.term, exposure.settings.grid) * (
        exposure.records.after_claim == "renewed"
    )
    (parts, *_), which = merge(rows.part, rows.profile, rows.batch, terms)
    members = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
    return [
        (some, every if part < 0 else range(part, part + 1))
        for part, some in zip(parts, members, strict=False)
    ]


def _first_failures(hazard: Array) -> Array:
    """The chance of the first failure in each stretch, from the hazard met in each."""
    return np.exp(hazard - np.cumsum(hazard, axis=-2)) * -np.expm1(-hazard)
