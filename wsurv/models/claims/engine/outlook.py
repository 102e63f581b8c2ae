"""The claims that are not yet in the records, by part, pattern, batch and stretch of calendar."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.book import Book, Kinds
from wsurv.models.claims.engine.effects import batch_loading, calendar_loadings, kind
from wsurv.models.claims.engine.fitting import Fit
from wsurv.models.claims.engine.grid import Spells, Stock, merge, spaced
from wsurv.models.claims.engine.lives import Tables
from wsurv.models.claims.records import NEVER, first_day, month_of

_STEP = 1e-5
#: The share of lags, delays or renewals that is too small to follow.
_TAIL = 1e-4
#: The furthest that an outlook reaches, and that a unit stays in stock, in days.
FURTHEST, _IN_STOCK = 100 * 366, 5 * 366
#: Units leave service in future at their rate over this many days before the end.
_RECENT = 365


class Plan(NamedTuple):
    """Units still to be shipped: each group's pattern, day and count."""

    pattern: Array
    day: Array
    count: Array


class Rows(NamedTuple):
    """Units at risk from `born` to before `stop`, for one `part` or (-1) for all.

    `total` is a position among the patterns and classes. `mixed` says that the unit's reach is not
    known. `count` has the units in its first column, and then their derivatives in the lag.
    """

    part: Array
    total: Array
    batch: Array
    born: Array
    stop: Array
    term: Array
    mixed: Array
    count: Array


def last_day(fit: Fit) -> int:
    """A day by which the cover of all but a trace of the units shipped has ended."""
    book = fit.likelihood.book
    term = int(book.records.units.term.max())
    days = term + _lag_reach(fit) + 2
    if book.records.after_claim == "renewed" and term < FURTHEST:
        own = fit.likelihood.lives.tables(fit.point[fit.likelihood.layout.life], term + 2)[0]
        failing = -np.diff(np.exp(-own * fit.batch_factors.max()), axis=1)
        chance = np.clip(failing.sum(axis=1), 1e-9, 1 - 1e-9)
        days += int(
            (np.log(_TAIL) / np.log(chance) * (failing @ np.arange(term + 1)) / chance).max()
        )
        mend = "By this fit, some fail so often that their cover is renewed again and again. Use"
    else:
        mend = "Give warranty=, or use"
    if days > FURTHEST:
        raise DataError(
            "The cover of these units has no end within 100 years, so there is no reserve to "
            f"count. {mend} forecast() for the claims up to a date."
        )
    return book.until + days


def _lag_reach(fit: Fit) -> int:
    lag = fit.likelihood.book.lag
    return lag.reach(fit.point[fit.likelihood.layout.lag], _TAIL, _IN_STOCK) if lag else 0


def _with_terms(book: Book, plan: Plan) -> tuple[Plan, Array]:
    """The plan divided among the terms of cover as each pattern's sales are, and those terms."""
    units = book.records.units
    cover = np.unique(np.rint(20 * np.log(units.term + 1)), return_inverse=True)[1]
    terms = np.bincount(cover, 1.0 * units.count * units.term) / np.bincount(cover, units.count)
    sold = np.zeros((book.n_patterns, len(terms)))
    np.add.at(sold, (book.patterns, cover), units.count)
    shares = (sold / sold.sum(axis=1, keepdims=True))[plan.pattern]
    group, cover = np.nonzero(shares)
    divided = Plan(plan.pattern[group], plan.day[group], plan.count[group] * shares[group, cover])
    return divided, np.rint(terms).astype(int)[cover]


class Outlook:
    """Expected failures under cover that are not in the records, up to the last of some `days`.

    If `fresh`, they are all the failures, as if no claim had been seen. The effects named in
    `without` are left out of the factors.

    Attributes
    ----------
    edges
        The first day of each stretch of calendar, and the day after the last.
    expected
        The failures, by part, pattern, batch and stretch.
    squares
        By part, pattern and batch, the sum over units of the square of each one's failures.
    """

    def __init__(
        self,
        fit: Fit,
        days: Array,
        plan: Plan | None = None,
        fresh: bool = False,
        without: tuple[str, ...] = (),
    ) -> None:
        self.fit, self.fresh, self.plan = fit, fresh, plan
        self.book: Book = fit.likelihood.book
        book, at, now = self.book, fit.likelihood.layout, fit.state.evaluation
        last = int(np.max(days))
        months = first_day(np.arange(month_of(book.until), month_of(last)) + 1)
        edges = np.unique(np.r_[book.edges, months, np.asarray(days) + 1]).astype(int)
        self.delay = None
        late = np.r_[np.zeros(len(book.month)), np.ones(len(edges) - len(book.edges))]
        if book.delay:
            reach = book.delay.reach(fit.point[at.delay], _TAIL, _IN_STOCK)
            self.delay = book.delay.at(fit.point[at.delay], int(edges[-1] - edges[0]) + reach + 31)
            late = self.delay.beyond(edges, book.until)[0]
        skipped = 0 if fresh else int(np.argmax(late > _TAIL / 100))
        self.edges = edges[skipped:]
        #: The share of each stretch's failures that the records would not hold by now.
        self.late = np.ones(len(edges) - 1) if fresh else late[skipped:]
        self.month = month_of(self.edges[:-1]) - book.first_month
        planned = 0 if plan is None else int(month_of(plan.day.max())) - book.first_month + 1
        self.n_batches = max(book.n_batches, planned)
        self._set_factors(without)
        self.width = int(min(self.edges[-1] - book.nodes[0], book.records.units.term.max() + 1)) + 1
        self.width += book.days // 100 + 1
        shares = book.usage.shares(fit.point[at.usage], self.width - 1) if book.usage else None
        self.tables = Tables(now.tables.lives, fit.point[at.life], self.width, shares)
        with quietly():
            self._sum(self._list_rows())

    def _set_factors(self, without: tuple[str, ...]) -> None:
        """The factors of all months and batches, and how they depend on effects known and new."""
        fit, book, at = self.fit, self.book, self.fit.likelihood.layout
        problem, free, seen = fit.state.problem, fit.state.free, self.book.n_months
        months = max(int(self.month[-1]) + 1, seen)
        loadings = calendar_loadings(book.first_month, problem.month_weights, months)
        #: The log factors' derivatives in the fit's free coordinates, and in each new effect.
        self.by_free = np.zeros((months + self.n_batches, len(free)))
        self.by_new: dict[str, Array] = {}
        for name, scale in fit.scales.items():
            if kind(name) in without or name.startswith("part"):
                continue
            place, of_batches = problem.places[name], kind(name) == "batch"
            own = (
                batch_loading(name, book.first_month, self.n_batches)
                if of_batches
                else loadings[name]
            )
            whole = np.zeros((len(self.by_free), own.shape[1]))
            whole[slice(months, None) if of_batches else slice(months)] = scale * own
            known = place.stop - place.start
            self.by_free[:, place], self.by_new[name] = whole[:, :known], whole[:, known:]
        logs = self.by_free @ free
        if "batch" not in without:
            logs[months : months + book.n_batches] += problem.shift[at.batch]
        average_season = np.log(np.exp(problem.season(free)).mean())
        logs[:months] += -average_season if "walk" in without else problem.shift[at.month][0]
        # A month to come has the mean noise of the past, which lies above the median.
        claims = np.bincount(book.month, fit.state.evaluation.expected.sum(axis=1))
        noise = problem.effect(free, "noise")[at.month] * ("noise" not in without)
        #: The median of each log factor to come, less the log of the factor that is expected.
        self.median = np.zeros(len(logs))
        self.median[seen:months] = np.log(np.average(np.exp(-noise), weights=claims + 1e-100))
        self.month_factors, self.batch_factors = np.split(np.exp(logs - self.median), [months])

    def _unclaimed(self) -> tuple[Kinds, Array, Array]:
        """The kinds, starts and counts of the units with no claim, in service or still to be."""
        fit, book, plan = self.fit, self.book, self.plan
        at, quiet = fit.likelihood.layout, fit.state.evaluation.quiet
        kinds, until = book.kinds, book.until
        kind, day, count = np.zeros((3, 0), int)
        if plan is not None:
            (pattern, day, count), term = _with_terms(book, plan)
            more, kind = merge(pattern, month_of(day) - book.first_month, term)
            more, kind = [*more, np.full(len(more[0]), NEVER)], kind + len(kinds.term)
            kinds = Kinds(*map(np.concatenate, zip(kinds, more, strict=True)))
        if not book.lag:
            kind, start = np.r_[book.row_kind, kind], np.r_[book.row_start, day]
            return Kinds(*(own[kind] for own in kinds)), start, np.r_[book.dated, count][:, None]
        kind, day = np.r_[book.stock_kind, kind], np.r_[book.shipped, day]
        last = int(day.max(initial=until)) + _lag_reach(fit)
        nodes = until + 1 + spaced(last - until, max(book.step, 12, (last - until) // 60))
        days = last - int(day.min(initial=until)) + 1
        stock = Stock(kind, day, nodes, days, last)
        (kind, start), row = merge(stock.kind, stock.start)
        columns = []
        for moved in [-1, *range(at.lag.start, at.registered.stop)]:
            point = fit.point + _STEP * (np.arange(len(fit.point)) == moved)
            sold, chance = fit.likelihood.place_stock(point, quiet)
            ratio = np.r_[book.in_stock / chance, count]
            past = np.bincount(book.stock_row, ratio[book.stock.group] * sold, len(quiet))
            later = (stock.operator @ book.lag.at(point[at.lag], days).mass)[stock.pair]
            later = np.bincount(row, ratio[stock.group] * later, len(kind))
            columns.append(np.r_[book.dated + past, later])
        counts = np.column_stack([columns[0], *((c - columns[0]) / _STEP for c in columns[1:])])
        kind = np.r_[book.row_kind, kind]
        return Kinds(*(own[kind] for own in kinds)), np.r_[book.row_start, start], counts

    def _list_rows(self) -> Rows:
        book, classes = self.book, self.book.n_classes
        records, claims = book.records, book.records.claims
        kinds, born, count = self._unclaimed()
        extra = count.shape[1] - 1
        pattern, batch, term = kinds.pattern, kinds.batch, kinds.term
        stop = np.minimum(born + term + 1, kinds.leaves)
        if self.fresh:
            units, left = records.units, np.flatnonzero(book.left)
            group = np.r_[claims.group[book.first], left]
            sold = units.start if book.lag else units.origin
            start = np.r_[book.start[book.first], sold[left]]
            end = np.minimum(start + units.term[group], units.ended[group]) + 1
            keys = book.patterns[group], book.batch[group], units.term[group]
            more, which = merge(*keys, self._snap(start, len(start)), self._snap(end, len(start)))
            added = np.bincount(which, np.r_[claims.count[book.first], book.unclaimed[left]])
            old = pattern, batch, term, born, stop
            pattern, batch, term, born, stop = map(np.concatenate, zip(old, more, strict=True))
            count = np.vstack([count, np.pad(added[:, None], [(0, 0), (0, extra)])])
        total = (pattern[:, None] * classes + np.arange(classes)).ravel()
        batch, born, stop, term, count = (
            own.repeat(classes, axis=0) for own in (batch, born, stop, term, count)
        )
        if book.usage and not self.fresh:
            # That a unit has made no claim says a little about its class.
            age, unit = np.clip(book.until + 1 - born, 0, self.width - 1), self.tables.unit
            excess = unit[total, age] - unit[book.first_tables + total // classes, age]
            count = count * np.exp(-self.batch_factors[batch] * excess)[:, None]
        every = np.ones(len(total), int)
        found = [Rows(-every, total, batch, born, stop, term, every > 0, count)]
        for several, own in (
            () if self.fresh else ((book.open_units, False), (book.open_parts, True))
        ):
            spells = Spells.join(several)
            size = len(spells.born)
            born = np.minimum(self._snap(spells.born, size), book.until)
            (table, batch, born, stop), which = merge(
                spells.table, spells.batch, born, self._snap(spells.end, size)
            )
            count = np.pad(np.bincount(which, spells.count)[:, None], [(0, 0), (0, extra)])
            part, total = np.divmod(table, book.n_totals)
            # Only a renewal uses the term, and there it is the length of the spell.
            term = np.full(len(part), round(np.average(records.units.term)))
            found.append(Rows(part - (not own), total, batch, born, stop, term, part < 0, count))
        rows = Rows(*map(np.concatenate, zip(*found, strict=True)))
        live = (rows.stop > np.maximum(self.edges[0], rows.born)) & (rows.born < self.edges[-1])
        live &= np.abs(rows.count[:, 0]) > 1e-8 * min(records.units.count.sum(), 1e6)
        return Rows(*(own[live] for own in rows))

    def _snap(self, days: Array, count: int) -> Array:
        """Round days to a hundredth of the records' span, if they are many."""
        step, until = (self.book.days // 100 | 1) if count > 500 else 1, self.book.until
        return until + np.rint((days - until) / step).astype(int) * step

    def _sum(self, rows: Rows) -> None:
        book, tables = self.book, self.tables
        shape = book.n_parts, book.n_totals, self.n_batches
        self.covered, self.leaving_rate = self._covered(), self._leaving_rate()
        columns = tables.own_slopes.shape[1] + self.covered.shape[-1] + rows.count.shape[1] - 1
        found, squares = np.zeros((*shape, len(self.month), columns)), np.zeros(shape)
        terms = np.rint(20 * np.log(rows.term + 1)) * (book.records.after_claim == "renewed")
        keys, which = merge(rows.part, rows.total, rows.batch, terms.astype(int))
        blocks = np.split(np.argsort(which, kind="stable"), np.cumsum(np.bincount(which))[:-1])
        with progress(len(blocks), "Claims to come", "block") as advance:
            for part, total, batch, _, some in zip(*keys, blocks, strict=False):
                block = Block(self, Rows(*(own[some] for own in rows)))
                for own in range(book.n_parts) if part < 0 else [part]:
                    sums, square = block.failures(own * book.n_totals + total)
                    found[own, total, batch, block.cells] += sums
                    squares[own, total, batch] += square
                advance(1)
        by_class = book.n_parts, book.n_patterns, book.n_classes, self.n_batches
        self._columns = found.reshape(*by_class, -1, columns)
        self.expected = np.maximum(self._columns[..., 0].sum(axis=2), 0.0)
        self.squares = np.maximum(squares.reshape(by_class).sum(axis=2), 0.0)

    def _covered(self) -> Array:
        """Running sums over age of each class's share under cover, and then of its derivatives."""
        shares = self.tables.shares
        if shares is None:
            return np.arange(self.width, dtype=float)[None, :, None]
        table = np.concatenate([shares[0][..., None], shares[1]], axis=2)
        table = table if self.book.n_classes > 1 else table.sum(axis=0, keepdims=True)
        return np.pad(np.cumsum(table, axis=1), [(0, 0), (1, 0), (0, 0)])

    def _leaving_rate(self) -> float:
        """The daily rate at which units under cover have lately left service unfailed."""
        book, units = self.book, self.book.records.units
        since, start = (
            book.until - _RECENT,
            np.where(units.start < NEVER, units.start, units.origin),
        )
        end = np.minimum(np.minimum(start + units.term, units.ended), book.until)
        left = book.unclaimed[(units.ended > since) & (units.ended <= end)].sum()
        days = np.maximum(book.unclaimed, 0) @ np.maximum(end - np.maximum(start, since), 0)
        return float(left / max(days, 1))

    def slopes(self, weights: Array) -> tuple[Array, Array, Array]:
        """A weighted sum of `expected` by stretch, with two kinds of derivative.

        `weights` are by part, pattern and batch. The first derivatives are in the likelihood's
        parameters up to the delay's, and the second in the log factors of months and then batches.
        """
        lives, at = self.tables.lives, self.fit.likelihood.layout
        parts = np.flatnonzero(weights.any(axis=(1, 2)))
        weights, predictors = weights[parts], len(lives.names)
        local = np.einsum("pgb,pgcbkj->pgckj", weights, self._columns[parts])
        design = lives.design.reshape(*lives.shape, predictors, -1)[parts]
        life = np.tensordot(local[..., 1 : 1 + predictors], design, ([0, 1, 2, 4], [0, 1, 2, 3]))
        others = local[..., 1 + predictors :].sum(axis=(0, 1, 2))
        by_batch = np.einsum("pgb,pgbk->kb", weights, self.expected[parts])
        expected = by_batch.sum(axis=1)
        by_month = np.eye(len(self.month_factors))[self.month] * expected[:, None]
        delay = np.zeros((len(expected), at.delay.stop - at.delay.start))
        if self.delay and not self.fresh:
            late, moves = self.delay.beyond(self.edges, self.book.until)
            delay = moves * (expected / np.maximum(late, 1e-300))[:, None]
        return expected, np.hstack([life, others, delay]), np.hstack([by_month, by_batch])

    def reported(self, days: Array) -> tuple[Array, Array]:
        """The share of each stretch's `expected` reported in each step that ends on one of `days`.

        The derivatives in the delay's parameters come second.
        """
        if self.delay is None:
            step = np.searchsorted(days, self.edges[1:] - 1)
            return 1.0 * (np.arange(len(days))[:, None] == step), np.zeros(
                (len(days), len(step), 0)
            )
        since = self.edges[0] - 1 if self.fresh else self.book.until
        found = [self.delay.beyond(self.edges, int(day)) for day in (since, *days)]
        late, moves = (np.array(own) for own in zip(*found, strict=True))
        now = np.maximum(late[0], 1e-300)
        shares = -np.diff(late, axis=0) / now
        return shares, (-np.diff(moves, axis=0) - shares[..., None] * moves[0]) / now[:, None]

    def present_value(self, discount: float) -> Array:
        """For each stretch, what a payment on its claims' day of report is worth now."""
        until, rate = self.book.until, np.log1p(discount) / 365.25
        if self.delay is None or not discount:
            return np.exp(-rate * np.maximum((self.edges[1:] + self.edges[:-1]) / 2 - until - 1, 0))
        chances = self.delay.mass * np.exp(-rate * np.arange(len(self.delay.mass)))
        worth, left = (np.cumsum(own[::-1])[::-1] for own in (chances, self.delay.mass))
        days = np.arange(self.edges[0], self.edges[-1])
        waited = np.maximum(until + 1 - days, 0)
        daily = np.exp(-rate * (days - until - 0.5)) * worth[waited], left[waited]
        paid, claims = (np.add.reduceat(own, self.edges[:-1] - days[0]) for own in daily)
        return paid / np.maximum(claims, 1e-300)


class Block:
    """Rows of one pattern, class and batch. Arrays have an axis for `cells`, then for rows."""

    def __init__(self, outlook: Outlook, rows: Rows) -> None:
        book, edges = outlook.book, outlook.edges
        self.outlook, self.rows, self.after = outlook, rows, book.records.after_claim
        first = max(np.searchsorted(edges, rows.born.min(), side="right") - 1, 0)
        last = len(edges) if self.after == "renewed" else np.searchsorted(edges, rows.stop.max())
        self.cells, self.edges = slice(first, last), edges[first : last + 1]
        ends = np.minimum(self.edges[:, None], rows.stop)
        self.ages = np.clip(ends - rows.born, 0, outlook.width - 1)
        self.days, self.late = np.diff(self.ages, axis=0), outlook.late[self.cells, None]
        self.factor = outlook.month_factors[outlook.month[self.cells], None]
        self.factor = self.factor * outlook.batch_factors[rows.batch[0]]
        served = (self.edges[1:] + self.edges[:-1])[:, None] / 2 - np.maximum(rows.born, book.until)
        self.staying = np.exp(-outlook.leaving_rate * np.maximum(served, 0))
        self.covered = outlook.covered[rows.total[0] % book.n_classes]
        share = np.diff(self.covered[self.ages, 0], axis=0) / np.maximum(self.days, 1)
        #: The share under cover, as far as usage goes.
        self.share = np.where(rows.mixed, share, 1.0)

    def failures(self, table: int) -> tuple[Array, float]:
        """One part's failures in each cell with their derivatives, and the sum of their squares."""
        outlook, rows, late = self.outlook, self.rows, self.late
        own = outlook.tables.own[table]
        tables = np.vstack([own, own + _STEP * outlook.tables.own_slopes[table]])
        spent = np.diff(tables.take(self.ages, axis=1), axis=1) * self.factor
        if self.after == "repaired":
            chance = spent * late
        elif outlook.book.recurrent:
            chance = _first_failures(spent * late)
        else:
            chance = _first_failures(spent)
            chance *= late / np.maximum(1 - (1 - late.T) @ chance, 1e-14)
        if self.after == "replaced":
            chance += self._renewals(chance, tables) * (self.days / np.diff(self.edges)[:, None])
        count = rows.count[:, 0]
        by_usage = self._by_usage(chance[0] * self.staying * (count * rows.mixed))
        chance *= self.share
        if self.after == "renewed":
            chance += self._renewals(chance, tables)
        chance *= self.staying
        sums, by_lag = (chance @ count).T, chance[0] @ rows.count[:, 1:]
        sums[:, 1:] = (sums[:, 1:] - sums[:, :1]) / _STEP
        return np.hstack([sums, by_usage, by_lag]), count @ chance[0].sum(axis=0) ** 2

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
        # A replacement is put in at one of Gauss's two points of its cell.
        put = np.rint(edges[:-1] + np.diff(edges) * np.array([[0.2113], [0.7887]]) - 0.5)
        oldest = min(self.rows.term[0] + 1 if renewed else NEVER, self.outlook.width - 1)
        ages = np.clip(edges[:, None] - put[:, None], 0, oldest).astype(int)
        chance = _first_failures(
            np.diff(tables.take(ages, axis=1), axis=-2) * self.factor * self.late
        )
        if renewed:
            covered = np.diff(self.covered[ages, 0], axis=-2) / self.covered[1, 0]
            chance *= covered / np.maximum(np.diff(ages, axis=-2), 1)
        passed = chance.mean(axis=1)
        return np.linalg.solve(np.eye(len(edges) - 1) - passed, passed) @ first


def _first_failures(spent: Array) -> Array:
    """The chance of the first failure in each stretch, from the hazard met in each."""
    return np.exp(spent - np.cumsum(spent, axis=-2)) * -np.expm1(-spent)
