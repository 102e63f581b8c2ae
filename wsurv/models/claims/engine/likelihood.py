"""One likelihood for life, usage, lag, delay, and the factors of calendar months and batches.

A claim contributes its density. A unit without one contributes the chance that none of its claims
is in the records by now, summed over its start where that is unknown. The score is exact. The
information is the expected one, given the units at risk, except for the lag's, which is observed.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from wsurv.core.numerics import Array, quietly
from wsurv.models.claims.engine.book import Book
from wsurv.models.claims.engine.grid import Scatter
from wsurv.models.claims.engine.lives import Lives, Tables

#: The prior standard deviation of the log odds that a sale is registered.
_REGISTERED = 5.0


class Layout(NamedTuple):
    """Where each kind of parameter lies. `registered` is the log odds that a sale has its date."""

    life: slice
    usage: slice
    lag: slice
    registered: slice
    delay: slice
    month: slice
    batch: slice


class Evaluation:
    """The log-likelihood at one point, with its `gradient`; `information()` costs as much again."""

    def __init__(self, likelihood: Likelihood, point: Array) -> None:
        book, at = likelihood.book, likelihood.layout
        self.likelihood, self.book, self.at, self.point = likelihood, book, at, point
        shares = book.usage.shares(point[at.usage], book.width - 1) if book.usage else None
        self.tables = Tables(likelihood.lives, point[at.life], book.width, shares)
        self.lag = book.lag.at(point[at.lag], book.lag_days) if book.lag else None
        self.delay = book.delay.at(point[at.delay], likelihood.delay_days) if book.delay else None
        self.registered = special.expit(point[at.registered]).sum()
        self.seen, self.seen_slopes = np.ones(len(book.month)), np.zeros((len(book.month), 0))
        if self.delay:
            late, slopes = self.delay.beyond(book.edges, book.until)
            self.seen, self.seen_slopes = np.maximum(1 - late, 1e-100), -slopes
        log_factor = point[at.month][book.month, None] + point[at.batch]
        #: The factor on the hazard in each stretch of calendar and batch.
        self.factor = np.exp(log_factor)
        # Where claims recur, a late one only thins them. Otherwise it hides that the life is over.
        self.thinned = self.factor * self.seen[:, None] if book.recurrent else self.factor
        miss = likelihood.prior_root @ point - likelihood.prior_target
        self.value = float((book.observed * log_factor).sum() - miss @ miss / 2)
        self.gradient = -miss @ likelihood.prior_root
        #: The derivatives in each entry of the flat tables, apart from those through exposure.
        self._by_unit, self._by_own = (
            np.zeros(self.tables.unit.size),
            np.zeros(self.tables.own.size),
        )
        self._add_claims()
        self._add_unclaimed()
        self._add_exposure()

    def _add_claims(self) -> None:
        book, at, tables = self.book, self.at, self.tables
        ways, counts, own = book.candidates, book.records.claims.count, tables.own.ravel()
        low, high = (ways.table * book.width + end for end in (ways.low, ways.high))
        hazard = np.maximum(own[high] - own[low], 0.0)
        terms = np.log(hazard / (ways.high - ways.low))
        if self.lag:
            log_mass, lag_scores = self.lag.log_mass(*self.likelihood.lag_ranges)
            terms += np.where(ways.lag >= 0, log_mass[ways.lag], 0.0)
        if tables.shares:
            marked, age = ways.usage >= 0, (ways.low + ways.high - 1) // 2
            total = ways.table % book.n_totals
            first = (book.first_tables + total // book.n_classes) * book.width + age
            total, place = total * book.width + age, ways.usage * (book.width - 1) + age
            share, unit = tables.shares[0].ravel()[place], tables.unit.ravel()
            terms += np.where(marked, np.log(share) + unit[first] - unit[total], 0.0)
        weight = counts[ways.claim].astype(float)
        if len(terms) > len(counts):
            starts = self.likelihood.claim_starts
            top = np.maximum.reduceat(terms, starts)
            chance = np.exp(terms - top[ways.claim])
            sums = np.add.reduceat(chance, starts)
            terms, weight = top + np.log(sums), weight * chance / sums[ways.claim]
        self.value += counts @ terms
        pull = weight / np.maximum(hazard, 1e-300)
        self._by_own += np.bincount(np.r_[high, low], np.r_[pull, -pull], len(own))
        if self.lag:
            # The ranges of lag are those of the candidates, and then the lags that are known.
            known = self.likelihood.lag_counts
            self._lag_counts = known + np.bincount(ways.lag + 1, weight, len(known) + 1)[1:]
            self.value += known @ log_mass
            self.gradient[at.lag] += self._lag_counts @ lag_scores
        if book.usage and tables.shares:
            weight = weight * marked
            self._by_unit += np.bincount(np.r_[first, total], np.r_[weight, -weight], len(unit))
            shares, slopes = tables.shares
            pull = np.bincount(
                place[marked], (weight / np.maximum(share, 1e-300))[marked], shares.size
            )
            surveyed, whole = book.usage.surveyed, np.maximum(shares[:, 0], 1e-300)
            self.value += surveyed @ np.log(whole)
            self.gradient[at.usage] += pull @ slopes.reshape(shares.size, -1)
            self.gradient[at.usage] += surveyed / whole @ slopes[:, 0]
        if self.delay:
            days = np.flatnonzero(book.delays)
            log_mass, scores = self.delay.log_mass(days, days + 1)
            self.value += book.delays[days] @ log_mass
            self.gradient[at.delay] += book.delays[days] @ scores

    def _add_unclaimed(self) -> None:
        """Find each row's chance `quiet` of no claim so far, and the `units` that it stands for."""
        book, at, seen = self.book, self.at, self.seen
        self._daily = np.diff(self.tables.unit.ravel()[book.row_entries], axis=0)
        factor = self.thinned[:, book.row_batch]
        spent = self._daily * factor
        if book.recurrent or not self.delay:
            log_quiet = -spent.sum(axis=0)
            self.quiet = np.exp(np.maximum(log_quiet, -600))
            self._at_risk, self._failing = factor, spent / seen[:, None]
        else:
            alive = np.exp(-np.cumsum(spent, axis=0))
            watched = np.cumsum((alive * -np.diff(seen, append=0.0)[:, None])[::-1], axis=0)[::-1]
            self.quiet = np.maximum(1 - seen[0] + watched[0], 1e-260)
            log_quiet = np.log(self.quiet)
            self._at_risk = factor * watched / self.quiet
            self._failing = -np.diff(alive, axis=0, prepend=1.0) / self.quiet
        self.value += book.dated @ log_quiet
        self.units = book.dated
        if self.lag:
            stock, lag, hidden = book.stock, self.lag, 1 - self.registered
            self._sold, self._unclaimed = self.likelihood.place_stock(self.point, self.quiet)
            ratio, groups = book.in_stock / self._unclaimed, stock.group
            self.units = self.units + np.bincount(
                book.stock_row, ratio[groups] * self._sold, len(self.quiet)
            )
            self.value += book.in_stock @ np.log(self._unclaimed)
            pull = np.bincount(
                stock.pair,
                hidden * ratio[groups] * self.quiet[book.stock_row],
                stock.operator.shape[0],
            )
            self._by_sale = np.diff(stock.operator.T @ pull, prepend=0.0, append=0.0)
            waited = np.bincount(book.until + 1 - book.shipped, ratio, len(self._by_sale))
            self._by_lag = self._by_sale + waited
            self.gradient[at.lag] += self._by_lag @ lag.survival_slopes
            if registered := self.likelihood.registered:
                self.value += registered * np.log(self.registered)
                sold = ratio[groups] @ self._sold
                self.gradient[at.registered] += registered * hidden - self.registered * sold
        self.gradient[at.delay] -= self._failing @ self.units @ self.seen_slopes

    def _add_exposure(self) -> None:
        book, at, tables = self.book, self.at, self.tables
        self._weights = self._at_risk * self.units
        thinned = self.thinned.ravel()
        steps = -np.diff(self._weights, axis=0, prepend=0.0, append=0.0)
        self._exposure = book.unit_spells.T @ thinned
        self._exposure += np.bincount(book.row_entries.ravel(), steps.ravel(), tables.unit.size)
        spells = thinned * (book.unit_spells @ tables.unit.ravel())
        cells = self.likelihood.cells.ravel()
        rows = np.bincount(cells, (self._weights * self._daily).ravel(), len(thinned))
        #: The claims that the units at risk should have made, by stretch of calendar and batch.
        self.expected = (rows + spells).reshape(self.factor.shape)
        if book.part_spells.nnz:
            spells = spells + thinned * (book.part_spells @ tables.own.ravel())
            self._by_own -= book.part_spells.T @ thinned
        self.value -= spells.sum()
        excess = book.observed - (rows + spells).reshape(self.factor.shape)
        self.gradient[at.month] += np.bincount(book.month, excess.sum(axis=1))
        self.gradient[at.batch] += excess.sum(axis=0)
        if book.recurrent:
            by_cell = spells.reshape(self.factor.shape).sum(axis=1)
            self.gradient[at.delay] -= by_cell / self.seen @ self.seen_slopes
        slopes = tables.slopes.reshape(tables.unit.size, -1)
        self.gradient[: at.usage.stop] += (self._by_unit - self._exposure) @ slopes
        self.gradient[at.life] += tables.to_params(self._by_own)
        if (phantom := self.likelihood.phantom) is not None:
            age, weights = book.width // 2, np.zeros(tables.own.shape)
            self.value += phantom @ np.log(tables.own[:, age], where=phantom > 0, out=0 * phantom)
            weights[:, age] = phantom / np.maximum(tables.own[:, age], 1e-300)
            self.gradient[at.life] += tables.to_params(weights)

    def by_age(self) -> tuple[Array, Array]:
        """By batch and day of age: the units at risk whose claims would be seen, and those claims.

        After a replacement, the age is that of the new unit.
        """
        book, unit = self.book, self.tables.unit
        weights = self._weights.ravel()
        met = self.likelihood.by_cell(np.r_[weights, -weights])
        met = met + book.unit_spells.multiply(self.thinned.reshape(-1, 1))
        batches = np.tile(np.eye(book.n_batches), len(book.month))
        at_risk, exposure = (
            np.maximum(-np.cumsum(np.reshape(ends, (-1, *unit.shape)), axis=2)[..., :-1], 0)
            for ends in (batches / self.factor.ravel() @ met, batches @ met)
        )
        if self.tables.shares:
            at_risk[:, book.first_tables :] *= self.tables.shares[0].sum(axis=0)
        return at_risk.sum(axis=1), (exposure * np.diff(unit, axis=1)).sum(axis=1)

    def information(self) -> Array:
        """Minus the Hessian, or nearly: its parts are those of the module's description."""
        book, at, tables, likelihood = self.book, self.at, self.tables, self.likelihood
        found = likelihood.prior_root.T @ likelihood.prior_root
        table, slopes = slice(at.usage.stop), tables.slopes.reshape(tables.unit.size, -1)
        exposure = -np.cumsum(self._exposure.reshape(tables.unit.shape), axis=1)[:, :-1]
        found[table, table] += tables.information(np.maximum(exposure, 0.0))
        if book.usage and tables.shares:
            shares, moves = (values[:, 0] for values in tables.shares)
            weight = book.usage.surveyed.sum() / np.maximum(shares, 1e-100)
            found[at.usage, at.usage] += moves.T * weight @ moves
        weights = self._weights.ravel()
        cross = likelihood.by_cell(np.r_[weights, -weights]) @ slopes
        cross += self.thinned.reshape(-1, 1) * (book.unit_spells @ slopes)
        cross = cross.reshape(*self.factor.shape, -1)
        # The scores of the delay and the months are functions of the stretch of calendar.
        calendar, by_cell = slice(at.delay.start, at.month.stop), self.expected.sum(axis=1)
        months = np.eye(book.n_months)[book.month]
        scores = np.hstack([self.seen_slopes / self.seen[:, None], months])
        upper = np.zeros_like(found)
        upper[table, calendar] = cross.sum(axis=1).T @ scores
        upper[table, at.batch] = cross.sum(axis=0).T
        upper[calendar, at.batch] = scores.T @ self.expected
        own = scores.T * by_cell @ scores
        if self.delay:
            days, widths = np.arange(likelihood.delay_days), np.diff(book.edges)
            daily = np.repeat(by_cell / self.seen / widths, widths)
            watched = np.cumsum(daily)[::-1][: len(days)]
            log_mass, moves = self.delay.log_mass(days, days + 1)
            size = moves.shape[1]
            own[:size, :size] = moves.T * (watched * np.exp(log_mass)) @ moves
        found[calendar, calendar] += own
        found[at.batch, at.batch] += np.diag(self.expected.sum(axis=0))
        if self.lag:
            self._add_lag_information(found, upper, slopes, months)
        return found + upper + upper.T

    def _add_lag_information(
        self, found: Array, upper: Array, slopes: Array, months: Array
    ) -> None:
        book, at, likelihood, lag = self.book, self.at, self.likelihood, self.lag
        assert lag is not None
        stock, share, rows = book.stock, self.registered, np.arange(len(self.quiet))
        spent = self._at_risk * self._daily
        steps = -np.diff(self._at_risk, axis=0, prepend=0.0, append=0.0)
        # How the log of each row's chance of no claim falls with each parameter.
        falls = np.zeros((len(rows), len(self.point)))
        falls[:, : at.usage.stop] = likelihood.by_row(steps.ravel()) @ slopes
        falls[:, at.delay] = self._failing.T @ self.seen_slopes
        falls[:, at.month] = spent.T @ months
        falls[rows, at.batch.start + book.row_batch] = spent.sum(axis=0)
        count, chance = book.in_stock, self._unclaimed
        posterior, quiet = self._sold / chance[stock.group], self.quiet[book.stock_row]
        mean = likelihood.group_by_row(posterior) @ falls
        hidden = self.units - book.dated
        found -= falls.T * hidden @ falls - mean.T * count @ mean
        moves = (1 - share) * (stock.operator @ -np.diff(lag.survival_slopes, axis=0))
        by_group = likelihood.group_by_pair(quiet) @ moves
        by_group += lag.survival_slopes[book.until + 1 - book.shipped]
        by_row = likelihood.row_by_pair((count / chance)[stock.group] * quiet) @ moves
        curvature = lag.survival_curvature(self._by_lag)
        curvature += lag.log_mass_curvature(*likelihood.lag_ranges, self._lag_counts)
        if likelihood.registered:
            sold = np.bincount(stock.group, self._sold, len(count))
            by_group = np.column_stack([by_group, -share * sold])
            by_row = np.column_stack([by_row, -share * hidden])
            edge = -share * self._by_sale @ lag.survival_slopes
            corner = (1 - 2 * share) * hidden.sum() + (1 - share) * likelihood.registered
            curvature = np.block([[curvature, edge[:, None]], [edge, -share * corner]])
        by_group /= chance[:, None]
        own = slice(at.lag.start, at.registered.stop)
        found[own, own] += by_group.T * count @ by_group - curvature
        upper[own] += by_row.T @ falls - by_group.T * count @ mean


class Likelihood:
    """The likelihood of a `Book`, with the weak priors that smooth the waits.

    `phantom` gives each own table a fraction of a claim, where a level would otherwise have none.
    """

    def __init__(self, book: Book, lives: Lives, phantom: Array | None = None) -> None:
        self.book, self.lives, self.phantom = book, lives, phantom
        #: The units without a claim whose start is in the sales table, beside a day of shipment.
        self.registered = float(book.unclaimed[book.registered].sum()) if book.lag else 0.0
        waits = [book.usage.waiting if book.usage else None, book.lag, book.delay]
        usage, lag, delay = (wait.size if wait else 0 for wait in waits)
        sizes = [lives.size, usage, lag, self.registered > 0, delay, book.n_months, book.n_batches]
        ends = np.cumsum([0, *sizes]).tolist()
        self.layout = at = Layout(*map(slice, ends, ends[1:]))
        self.size = ends[-1]
        #: A start for all but the life.
        self.start, eye = np.zeros(self.size), np.eye(self.size)
        roots, targets = [eye[at.registered] / _REGISTERED], [self.start[at.registered].copy()]
        for wait, place in zip(waits, (at.usage, at.lag, at.delay), strict=True):
            if wait:
                self.start[place] = wait.start
                roots.append(wait.prior_root @ eye[place])
                targets.append(wait.prior_target)
        self.prior_root, self.prior_target = np.vstack(roots), np.concatenate(targets)
        self.delay_days = int(book.edges[-1] - book.edges[0])
        self.claim_starts = np.flatnonzero(np.diff(book.candidates.claim, prepend=-1))
        entries, flat = book.row_entries, book.n_tables * book.width
        self.cells = np.arange(len(book.month))[:, None] * book.n_batches + book.row_batch
        ends_of_cells = np.r_[entries[1:].ravel(), entries[:-1].ravel()]
        shape = book.observed.size, flat
        self.by_cell = Scatter(np.tile(self.cells.ravel(), 2), ends_of_cells, shape)
        if book.lag:
            self._lay_out_stock(flat)

    def _lay_out_stock(self, flat: int) -> None:
        book, stock, entries = self.book, self.book.stock, self.book.row_entries
        groups, rows, pairs = len(book.shipped), entries.shape[1], stock.operator.shape[0]
        self.by_row = Scatter(np.tile(np.arange(rows), len(entries)), entries.ravel(), (rows, flat))
        self.group_by_row = Scatter(stock.group, book.stock_row, (groups, rows))
        self.group_by_pair = Scatter(stock.group, stock.pair, (groups, pairs))
        self.row_by_pair = Scatter(book.stock_row, stock.pair, (rows, pairs))
        known = np.flatnonzero(book.lags)
        low, high = np.hstack([book.lag_ranges, [known, known + 1]])
        self.lag_ranges = low, high
        self.lag_counts = np.r_[np.zeros(book.lag_ranges.shape[1]), book.lags[known]]
        sold = np.cumsum(book.lags)[np.minimum(book.until - book.shipped, book.days - 1)]
        # The older shipments are nearly all sold, so what lacks a date there is unregistered.
        older = sold >= np.quantile(sold, 0.5) if groups else sold > 0
        unregistered = book.in_stock[older].sum() / max(older.mean() if groups else 1, 0.1)
        self.start[self.layout.registered] = np.log((self.registered + 1) / (unregistered + 1))

    def place_stock(self, point: Array, quiet: Array) -> tuple[Array, Array]:
        """Each entry's chance of an unregistered sale and no claim, and each group's of no news."""
        book, at, stock = self.book, self.layout, self.book.stock
        assert book.lag is not None
        lag = book.lag.at(point[at.lag], book.lag_days)
        hidden = special.expit(-point[at.registered]).prod()
        sold = hidden * (stock.operator @ lag.mass)[stock.pair] * quiet[book.stock_row]
        waiting = lag.survival[book.until + 1 - book.shipped]
        return sold, np.maximum(waiting + np.bincount(stock.group, sold, len(waiting)), 1e-300)

    def __call__(self, point: Array) -> Evaluation:
        with quietly():
            return Evaluation(self, point)
