"""One likelihood for life, usage, lag, delay, and the factors of calendar months and batches.

A claim contributes its density. A unit without one contributes the chance that none of its claims
is in the records by now, summed over its start where that is unknown. The score is exact. The
information is the expected one, given the units at risk, except for the lag's, which is observed.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.models.claims.engine.blocks import Blocks, Parameters
from wsurv.models.claims.engine.components.arrival import first_day_only, onto_first_day
from wsurv.models.claims.engine.components.delay import Delay, Reports
from wsurv.models.claims.engine.components.lag import Lag
from wsurv.models.claims.engine.components.part_batches import PartBatches
from wsurv.models.claims.engine.components.usage import Usage
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import SparsePattern, to_entries
from wsurv.models.claims.engine.hazard_tables import HazardTables
from wsurv.models.claims.engine.lives import LifeDesign
from wsurv.models.claims.records import period_bounds


class ClaimsLikelihood:
    """The likelihood of an `Exposure`, with the weak priors that smooth the waits.

    Its `blocks` are those of the life, then of the components, and last ``month`` and ``batch``,
    the logs of the factors on the hazard. `pseudo_counts` gives each part table a fraction of a
    claim, where a level would otherwise have none. `bins` has what `choose_bins` gave, or
    all those of a saved fit.
    """

    def __init__(
        self,
        exposure: Exposure,
        lives: LifeDesign,
        pseudo_counts: Array | None,
        bins: Mapping[str, Any],
    ) -> None:
        self.exposure, self.lives, self.pseudo_counts = exposure, lives, pseudo_counts
        calendar, rows = exposure.calendar, exposure.survivors
        self.dead_on_arrival = bins.get("dead_on_arrival", False)
        self.usage = Usage(exposure) if exposure.usage else None
        self.lag = Lag(exposure) if exposure.lag else None
        self.delay = None
        if exposure.records.has_delay:
            eras, waits = bins.get("delay_eras"), exposure.settings.waits
            self.delay = Delay(
                _reports(exposure), eras, waits, bins.get("delay"), exposure.settings.fit.backlogs
            )
        self.part_batches = (
            PartBatches(exposure, bins["batch_parts"]) if "batch_parts" in bins else None
        )
        parameters = {name: Parameters.flat(size) for name, size in lives.blocks.sizes.items()}
        parameters |= lives.priors
        self.bins = dict(bins)
        components: list[Usage | Lag | Delay | None] = [self.usage, self.lag, self.delay]
        for component in filter(None, components):
            parameters |= component.parameters
            self.bins |= component.bins
        parameters["month"] = Parameters.flat(calendar.n_months)
        parameters["batch"] = Parameters.flat(calendar.n_batches)
        parameters |= self.part_batches.parameters if self.part_batches else {}
        self.blocks = Blocks.of({name: len(block.start) for name, block in parameters.items()})
        starts, roots, targets = zip(*parameters.values(), strict=True)
        self.parameters = Parameters(
            np.concatenate(starts), linalg.block_diag(*roots), np.concatenate(targets)
        )
        #: The cell, a stretch and a batch, of each (stretch, row).
        self.cells = np.arange(calendar.n_stretches)[:, None] * calendar.n_batches + rows.batch
        flat, (edges, n_rows) = exposure.histories.of_units.shape[1], rows.entries.shape
        ends = np.r_[rows.entries[1:].ravel(), rows.entries[:-1].ravel()]
        #: From the flat unit tables to weighted sums of their rises, by cell and by row.
        self.by_cell = SparsePattern(
            np.tile(self.cells.ravel(), 2), ends, (exposure.observed.size, flat)
        )
        self.by_row = SparsePattern(
            np.tile(np.arange(n_rows), edges), rows.entries.ravel(), (n_rows, flat)
        )

    def place(self, component: Lag | Delay | Usage | PartBatches | None) -> slice:
        """Where a component's blocks lie."""
        return self.blocks.span(component.parameters) if component else slice(0, 0)

    def __call__(self, point: Array) -> Evaluation:
        with quietly():
            return Evaluation(self, point)


def _reports(exposure: Exposure) -> Reports:
    """The claims' dates, in the coarser of the periods by which the two are known."""
    records, claims = exposure.records, exposure.records.claims
    frequencies = [records.frequency(keyword) for keyword in ("reported_at", "failed_at")]
    frequency = max(frequencies, key=lambda name: np.ptp(period_bounds([records.until], name)))
    first, last = period_bounds(records.until, frequency)
    gradual = frequency != frequencies[0] or bool(
        claims.reported.max() >= first and last > records.until
    )
    span = int(exposure.calendar.edges[0]), records.until
    return Reports(claims.failed, claims.reported, claims.count, *span, frequency, gradual)


class RowChances(NamedTuple):
    """What one unit of each row has been through. All but `p_no_claim` are (stretch, row).

    `hazard` is the rise of the unit table. `at_risk` is the derivative of minus the log of
    `p_no_claim` in that, and `failing` is its derivative in the share reported. `unclaimed` is, by
    row, the chance that a unit with no claim on file made none before the file began either.
    """

    p_no_claim: Array
    log_p_no_claim: Array
    hazard: Array
    at_risk: Array
    failing: Array
    unclaimed: Array | float = 1.0


class Evaluation:
    """The log-likelihood's `value` and `score` at one point; `information()` costs as much again.

    Attributes
    ----------
    reported, reported_slopes
        The share of each stretch's failures that is in the records, and its derivatives.
    factor, thinned
        (stretch, batch): the factor on the hazard, and that on the hazard of a reported claim.
    expected
        (stretch, batch): the claims that the units at risk should have made.
    on_arrival
        Those of them that the factors do not act on.
    """

    def __init__(self, likelihood: ClaimsLikelihood, point: Array) -> None:
        exposure, values = likelihood.exposure, likelihood.blocks.split(point)
        calendar, axes, lives = exposure.calendar, exposure.axes, likelihood.lives
        self.likelihood, self.exposure, self.point = likelihood, exposure, point
        self.usage = likelihood.usage.at(values, axes.width - 1) if likelihood.usage else None
        self.lag = likelihood.lag.at(values) if likelihood.lag else None
        self.delay = likelihood.delay.at(values) if likelihood.delay else None
        self.tables = HazardTables(lives, point[: lives.size], axes, self.usage)
        self.part_batches = None
        if likelihood.part_batches:
            self.part_batches = likelihood.part_batches.at(
                values, self.tables.part, likelihood.dead_on_arrival
            )
        self.reported = np.ones(calendar.n_stretches)
        self.reported_slopes = np.zeros((calendar.n_stretches, 0))
        if self.delay:
            unreported, slopes = self.delay.unreported(calendar.edges, calendar.until)
            self.reported, self.reported_slopes = np.maximum(1 - unreported, 1e-100), -slopes
        log_factor = values["month"][calendar.month, None] + values["batch"]
        self.factor = np.exp(log_factor)
        # Where claims recur, a late one only thins them. Otherwise it hides that the life is over.
        self.thinned = self.factor * self.reported[:, None] if exposure.recurrent else self.factor
        _, root, target = likelihood.parameters
        residual = root @ point - target
        self.value = float((exposure.observed * log_factor).sum() - residual @ residual / 2)
        self.score = -residual @ root
        #: The claims that fall to each candidate.
        self.weights = self._add_claims()
        self.rows = self._row_chances()
        self._add_exposure(self._add_survivors(self.weights))
        if likelihood.pseudo_counts is not None:
            self._add_pseudo_counts(likelihood.pseudo_counts)

    def _add_to_tables(self, by_unit_entry: Array) -> None:
        """Add the score that comes through the entries of the unit tables."""
        slopes = self.tables.unit_slopes.reshape(len(by_unit_entry), -1)
        self.score[: slopes.shape[1]] += by_unit_entry @ slopes

    def _add_to_parts(self, by_part_entry: Array) -> None:
        """Add the score that comes through the entries of the part tables."""
        self.score[: self.tables.lives.size] += self.tables.part_score(by_part_entry)

    def _add_claims(self) -> Array:
        """Add the claims' densities, and return the claims that fall to each candidate."""
        candidates, counts = self.exposure.candidates, self.exposure.records.claims.count
        part, unit = self.tables.part.ravel(), self.tables.unit.ravel()
        place = self.likelihood.place
        origin = candidates.table * self.exposure.axes.width
        low, high = origin + candidates.low, origin + candidates.high
        hazard = np.maximum(part[high] - part[low], 0.0)
        first_day = self._first_day_weights()
        dead = part[origin + 1] * first_day
        hazard += dead - part[origin + 1] * (first_day > 0)
        terms = np.log(hazard / (high - low) * candidates.days)
        if self.lag:
            terms += self.lag.candidate_terms()
        if self.usage:
            terms += self.usage.candidate_terms(unit)
        terms, shares = _log_sum_by_claim(terms, candidates.claim)
        weights = counts[candidates.claim] * shares
        self.value += counts @ terms
        by_hazard = weights / np.maximum(hazard, 1e-300)
        by_entry = np.r_[by_hazard, -by_hazard, by_hazard * (first_day - (first_day > 0))]
        self._add_to_parts(np.bincount(np.r_[high, low, origin + 1], by_entry, len(part)))
        if self.likelihood.dead_on_arrival:
            self._take_from_factors(np.bincount(candidates.claim, by_hazard * dead))
        if self.usage:
            self.value += self.usage.value
            self.score[place(self.usage.usage)] += self.usage.score(weights)
            self._add_to_tables(self.usage.by_entry(weights, len(unit)))
        if self.delay:
            value, score = self.delay.terms()
            self.value += value
            self.score[place(self.delay.delay)] += score
        return weights

    def _first_day_weights(self) -> Array:
        """For each candidate that may be dead on arrival, what undoes its factors; else 0."""
        exposure, candidates = self.exposure, self.exposure.candidates
        if not self.likelihood.dead_on_arrival:
            return np.zeros(len(candidates.claim))
        stretch, part, batch = exposure.claim_cells
        by_part = np.ones((exposure.axes.n_parts, exposure.calendar.n_batches))
        if self.part_batches:
            by_part[self.part_batches.component.parts] += self.part_batches.excess
        factors = self.factor[stretch, batch] * by_part[part, batch]
        return (candidates.low == 0) / factors[candidates.claim]

    def _take_from_factors(self, dead: Array) -> None:
        """Take so much of each claim out of the factors' scores."""
        exposure, blocks = self.exposure, self.likelihood.blocks
        stretch, part, batch = exposure.claim_cells
        by_part = np.zeros((exposure.axes.n_parts, exposure.calendar.n_batches))
        np.add.at(by_part, (part, batch), dead)
        month = exposure.calendar.month[stretch]
        self.score[blocks["month"]] -= np.bincount(month, dead, exposure.calendar.n_months)
        self.score[blocks["batch"]] -= by_part.sum(axis=0)
        if self.part_batches:
            self.score[blocks["part_batch"]] -= by_part[self.part_batches.component.parts].ravel()

    def _row_chances(self) -> RowChances:
        exposure, reported = self.exposure, self.reported
        hazard = np.diff(self.tables.unit.ravel()[exposure.survivors.entries], axis=0)
        if self.part_batches:
            hazard += self.part_batches.row_hazard()
        if self.likelihood.dead_on_arrival:
            first_day = first_day_only(self.tables.unit).ravel()[exposure.survivors.entries]
            hazard += (
                np.diff(first_day, axis=0) * (1 / self.factor - 1)[:, exposure.survivors.batch]
            )
        factor = self.thinned[:, exposure.survivors.batch]
        watched = exposure.survivors.watched
        if watched is not None and not exposure.records.may_have_ended:
            factor, watched = factor * watched, None
        met = hazard * factor
        if exposure.recurrent or (watched is None and not self.delay):
            log_chance = -met.sum(axis=0)
            chance = np.exp(np.maximum(log_chance, -600))
            return RowChances(chance, log_chance, hazard, factor, met / reported[:, None])
        survival = np.exp(-np.cumsum(met, axis=0))
        on_file = reported[:, None] if watched is None else reported[:, None] * watched
        later = np.cumsum((survival * -np.diff(on_file, axis=0, append=0.0))[::-1], axis=0)[::-1]
        chance = np.maximum(1 - on_file[0] + later[0], 1e-260)
        failing, unclaimed = -np.diff(survival, axis=0, prepend=1.0) / chance, 1.0
        if watched is not None:
            failing, unclaimed = failing * watched, 1 - reported @ (failing * (1 - watched))
        at_risk = factor * later / chance
        return RowChances(chance, np.log(chance), hazard, at_risk, failing, unclaimed)

    def _add_survivors(self, weights: Array) -> Array:
        """Add the terms of the rows and of the lag, and return the units on each row."""
        units, place = self.exposure.survivors.dated, self.likelihood.place
        self.value += units @ self.rows.log_p_no_claim
        self._lag_terms = self.lag.terms(weights, self.rows.p_no_claim) if self.lag else None
        if self._lag_terms:
            self.value += self._lag_terms.value
            self.score[place(self.likelihood.lag)] += self._lag_terms.score
            units = units + self._lag_terms.chances.units
        self.score[place(self.likelihood.delay)] -= self.rows.failing @ units @ self.reported_slopes
        return units

    def _add_exposure(self, units: Array) -> None:
        """Add the spells' terms, and the score that comes through the time at risk."""
        likelihood, exposure, tables = self.likelihood, self.exposure, self.tables
        histories, blocks, thinned = exposure.histories, likelihood.blocks, self.thinned.ravel()
        self._at_risk = self.rows.at_risk * units
        entries = exposure.survivors.entries.ravel()
        self._by_entry = histories.of_units.T @ thinned
        self._by_entry += np.bincount(entries, to_entries(self._at_risk).ravel(), tables.unit.size)
        spells = thinned * (histories.of_units @ tables.unit.ravel())
        self.on_arrival = np.zeros(self.factor.shape)
        if likelihood.dead_on_arrival:
            first_day, operator = first_day_only(tables.unit).ravel(), self._cell_operator()
            undone = 1 / self.factor.ravel() - 1
            spells += thinned * undone * (histories.of_units @ first_day)
            self._by_entry += onto_first_day((undone @ operator).reshape(tables.unit.shape)).ravel()
            self.on_arrival = (operator @ first_day).reshape(self.factor.shape) / self.factor
        self._add_to_tables(-self._by_entry)
        self._part_terms = None
        if self.part_batches:
            spells += thinned * self.part_batches.spell_hazard()
            self._part_terms = self.part_batches.terms(self._row_operator(), thinned)
            self.value += self.part_batches.value
            self.score[blocks["part_batch"]] += self._part_terms.score
            self._add_to_parts(-self._part_terms.by_entry)
        rows = (self._at_risk * self.rows.hazard).ravel()
        rows = np.bincount(likelihood.cells.ravel(), rows, len(thinned))
        self.expected = (rows + spells).reshape(self.factor.shape)
        if histories.of_parts.nnz:
            spells = spells + thinned * (histories.of_parts @ tables.part.ravel())
            self._add_to_parts(-(histories.of_parts.T @ thinned))
        self.value -= spells.sum()
        excess = exposure.observed + self.on_arrival - (rows + spells).reshape(self.factor.shape)
        self.score[blocks["month"]] += np.bincount(exposure.calendar.month, excess.sum(axis=1))
        self.score[blocks["batch"]] += excess.sum(axis=0)
        if exposure.recurrent:
            failures = spells.reshape(self.factor.shape).sum(axis=1) / self.reported
            self.score[likelihood.place(likelihood.delay)] -= failures @ self.reported_slopes

    def _add_pseudo_counts(self, counts: Array) -> None:
        age, by_entry = self.exposure.axes.width // 2, np.zeros(self.tables.part.shape)
        cum_hazard = self.tables.part[:, age]
        self.value += counts @ np.log(cum_hazard, where=counts > 0, out=0 * counts)
        by_entry[:, age] = counts / np.maximum(cum_hazard, 1e-300)
        self._add_to_parts(by_entry)

    def _row_operator(self) -> sparse.csr_matrix:
        """The matrix from the flat unit tables to the rows' expected claims: (cell, entry)."""
        at_risk = self._at_risk.ravel()
        return self.likelihood.by_cell(np.r_[at_risk, -at_risk])

    def _cell_operator(self) -> sparse.csr_matrix:
        """The same, with the spells' claims."""
        spells = sparse.diags(self.thinned.ravel()) @ self.exposure.histories.of_units
        return self._row_operator() + spells

    def by_age(self) -> tuple[Array, Array]:
        """The units at risk whose claims would be seen, and those claims: (batch, age).

        After a replacement, the age is that of the new unit.
        """
        calendar, unit, operator = self.exposure.calendar, self.tables.unit, self._cell_operator()
        batches = sparse.kron(
            np.ones((1, calendar.n_stretches)), sparse.eye(calendar.n_batches), "csr"
        )
        plain = batches @ sparse.diags(1 / self.factor.ravel())
        at_risk, weighted = (
            np.maximum(-np.cumsum(ends.toarray().reshape(-1, *unit.shape), axis=2)[..., :-1], 0)
            for ends in (plain @ operator, batches @ operator)
        )
        if self.likelihood.dead_on_arrival:
            weighted[..., 0] = at_risk[..., 0]
        if self.usage:
            at_risk[:, self.exposure.axes.first_claims :] *= self.usage.shares.sum(axis=0)
        return at_risk.sum(axis=1), (weighted * np.diff(unit, axis=1)).sum(axis=1)

    def information(self) -> Array:
        """Minus the Hessian, or nearly: its parts are those of the module's description."""
        likelihood, calendar, tables = self.likelihood, self.exposure.calendar, self.tables
        blocks, root = likelihood.blocks, likelihood.parameters.prior_root
        slopes = tables.unit_slopes.reshape(tables.unit.size, -1)
        table, batch, month = slice(slopes.shape[1]), blocks["batch"], blocks["month"]
        delay = likelihood.place(likelihood.delay)
        months = np.eye(calendar.n_months)[calendar.month]
        # The scores of the delay and of the months are functions of the stretch.
        scores = np.zeros((calendar.n_stretches, blocks.size))
        scores[:, delay], scores[:, month] = self.reported_slopes / self.reported[:, None], months
        scaled, operator = self.expected - self.on_arrival, self._cell_operator()
        by_cell, cross = operator @ slopes, np.zeros((blocks.size, blocks.size))
        if likelihood.dead_on_arrival:
            first_day = operator @ first_day_only(tables.unit_slopes).reshape(slopes.shape)
            by_cell -= first_day
            by_stretch = first_day.reshape(*self.factor.shape, -1) / self.factor[..., None]
            cross[table, delay] = by_stretch.sum(axis=1).T @ scores[:, delay]
        if self._part_terms:
            added, by_part_batch = self._part_terms.life_slopes(
                tables.part_slopes, tables.lives.design
            )
            by_cell += added
        by_cell = by_cell.reshape(*self.factor.shape, -1)
        cross[table] += by_cell.sum(axis=1).T @ scores
        cross[table, batch] = by_cell.sum(axis=0).T
        cross[:, batch] += scores.T @ scaled
        of_parts: FloatOrArray = 0.0
        if self._part_terms:
            place, expected = blocks["part_batch"], self._part_terms.expected
            cross[table, place] = by_part_batch.T
            cross[:, place] += scores.T @ np.hstack(list(expected))
            cross[batch, place] = np.hstack([np.diag(part) for part in expected.sum(axis=1)])
            cross[place, place] = np.diag(expected.sum(axis=1).ravel() / 2)
            of_parts = -np.cumsum(self._part_terms.by_entry, axis=1)[:, :-1]
        information = scores.T * scaled.sum(axis=1) @ scores + cross + cross.T
        at_risk = -np.cumsum(self._by_entry.reshape(tables.unit.shape), axis=1)[:, :-1]
        information[table, table] = tables.information(np.maximum(at_risk, 0.0), of_parts)
        information[batch, batch] = np.diag(scaled.sum(axis=0))
        if self.delay:
            information[delay, delay] = self.delay.information(
                calendar.edges, self.expected.sum(axis=1) / self.reported
            )
        if self.usage:
            usage = likelihood.place(likelihood.usage)
            information[usage, usage] += self.usage.information()
        if self._lag_terms:
            rows, met = np.arange(len(self.rows.p_no_claim)), self.rows.at_risk * self.rows.hazard
            by_row = np.zeros((len(rows), blocks.size))
            by_row[:, table] = likelihood.by_row(to_entries(self.rows.at_risk).ravel()) @ slopes
            by_row[:, delay] = self.rows.failing.T @ self.reported_slopes
            by_row[:, month] = met.T @ months
            by_row[rows, batch.start + self.exposure.survivors.batch] = met.sum(axis=0)
            information += self._lag_terms.information(by_row, likelihood.place(likelihood.lag))
        return information + root.T @ root


def _log_sum_by_claim(terms: Array, claim: Array) -> tuple[Array, Array]:
    """The log of the sum of each claim's candidates' chances, and each one's share of that."""
    if len(claim) == claim[-1] + 1:
        return terms, np.ones(len(terms))
    starts = np.flatnonzero(np.diff(claim, prepend=-1))
    largest = np.maximum.reduceat(terms, starts)
    chances = np.exp(terms - largest[claim])
    sums = np.add.reduceat(chances, starts)
    return largest + np.log(sums), chances / sums[claim]
