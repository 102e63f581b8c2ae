"""The records, collapsed to the counts and sparse sums that the likelihood reads.

A table of cumulative hazard has an entry for each whole day of age: entry i is at age i - 1/2, as
a unit starts at noon on average, so a failure on day a lies between entries a and a + 1.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.engine.grid import Spells, Stock, between, merge, runs, spaced
from wsurv.models.claims.engine.usage import Usage
from wsurv.models.claims.engine.waiting import Waiting
from wsurv.models.claims.records import NEVER, ClaimRecords, first_day, month_of

#: The nodes that stand for all days of start, and the most rows that are worth more nodes.
_NODES, _ROWS = 100, 3000
#: Days before the end at which the calendar is cut again, where the share reported falls fast.
_LAST_DAYS = np.array([3, 8, 16, 45])


class Kinds(NamedTuple):
    """Units alike but for their day of start: the pattern, batch, term and day of leaving."""

    pattern: Array
    batch: Array
    term: Array
    leaves: Array


class Candidates(NamedTuple):
    """The ways in which each claim can have come about: one, unless its start or class is unknown.

    The failure lies between entries `low` and `high` of the part's own table. `lag` is a position
    among `Book.lag_ranges`, or -1, and `usage` a class, or -1 where the claim says nothing new.
    """

    claim: Array
    table: Array
    low: Array
    high: Array
    lag: Array
    usage: Array


class Book:
    """All that the likelihood needs of the records, given each group's pattern of covariates.

    There are two sets of tables. The *own* tables are by part, pattern and class of usage. The
    *unit* tables sum over parts: one for each pattern and class, and then, with usage, one for each
    pattern that holds the hazard of a first claim from a unit whose class is not yet known.
    """

    def __init__(
        self, records: ClaimRecords, patterns: Array, survey: tuple[Array, Array] | None
    ) -> None:
        units, claims = records.units, records.claims
        self.records, self.patterns, self.until = records, patterns, records.until
        self.n_patterns, self.n_parts = int(patterns.max()) + 1, len(records.parts or [0])
        origin, batch = units.origin, units.batch
        self.first_day, self.first_month = int(origin.min()), int(batch.min())
        self.n_months = int(month_of(self.until)) - self.first_month + 1
        self.n_batches = int(batch.max()) - self.first_month + 1
        self.batch = batch - self.first_month
        self.days = self.until - self.first_day + 1
        self.width = int(min(self.days, units.term.max() + 1)) + 1
        #: Whether a unit can claim again, so that each claim is late on its own.
        self.recurrent = records.after_claim != "ends" or self.n_parts > 1
        self.first = np.r_[True, np.diff(claims.unit) != 0]
        self.unclaimed = units.count - np.bincount(
            claims.group[self.first], claims.count[self.first], len(origin)
        )
        edges = first_day(self.first_month + np.arange(self.n_months))
        extra = self.until + 1 - _LAST_DAYS if records.has_delay else []
        edges = np.unique(np.r_[edges, extra, self.until + 1]).astype(int)
        self.edges = edges[edges >= first_day(self.first_month)]
        self.month = month_of(self.edges[:-1]) - self.first_month
        self._read_waits()
        self._read_usage(survey)
        self._place_unclaimed()
        self._follow_claimed()
        self._list_candidates()

    def _read_waits(self) -> None:
        """The lag and the delay, and each claim's start: known, or a stand-in for its exposure."""
        records, first = self.records, self.first
        units, claims = records.units, records.claims
        self.delay = self.lag = None
        if records.has_delay:
            self.delays = np.bincount(claims.reported - claims.failed, claims.count)
            seen = np.flatnonzero(self.delays)
            self.delay = Waiting(seen, self.delays[seen])
        origin, span = units.origin[claims.group], units.span[claims.group]
        dated = (units.start < NEVER) & (records.has_shipped | (units.span == 1))
        self.known = (claims.start < NEVER) & (dated[claims.group] | (claims.start != origin))
        self.known |= (claims.start < NEVER) & records.has_shipped
        self.registered = dated & records.has_shipped
        room = claims.failed - origin
        guess = np.minimum(span - 1, room) // 2
        if records.has_shipped and (dated.any() or self.known.any()):
            lags = np.r_[(units.start - units.shipped)[dated], (claims.start - origin)[self.known]]
            counts = np.r_[self.unclaimed[dated].clip(0), (claims.count * first)[self.known]]
            self.lags = np.bincount(lags, counts, self.days)
            seen = np.flatnonzero(self.lags)
            self.lag = Waiting(seen, self.lags[seen])
            so_far = np.cumsum(self.lags)[room]
            mean = np.cumsum(self.lags * np.arange(self.days))[room] / np.maximum(so_far, 1e-9)
            guess = np.where(so_far > 0, np.rint(mean), room // 2).astype(int)
        #: The position of the first claim of each claim's unit.
        self.lead = np.flatnonzero(first)[np.cumsum(first) - 1]
        term = units.term[claims.group]
        if records.after_claim != "renewed":
            last = np.r_[np.flatnonzero(first)[1:], len(first)] - 1
            room_at_last = room[last][np.cumsum(first) - 1]
            guess = np.maximum(guess, np.minimum(room_at_last - term, room))
        self.start = np.where(self.known, claims.start, origin + np.maximum(guess, room - term))
        self.start = self.start[self.lead]

    def _read_usage(self, survey: tuple[Array, Array] | None) -> None:
        """The classes of usage, and the reach and class of each claim's unit."""
        records, claims = self.records, self.records.claims
        self.usage, self.n_classes = None, 1
        self.reach, self.wear = np.full(len(self.lead), NEVER), np.zeros(len(self.lead), int)
        self.read = np.zeros(len(self.lead), bool)
        if records.usage_limit is not None or (survey is not None and claims.usage is not None):
            ages = claims.failed - self.start
            readings = np.full(len(ages), np.nan) if claims.usage is None else claims.usage
            readings = np.where(self.known & self.first, readings, np.nan)
            term = int(records.units.term.max())
            term = term if term < NEVER else 2 * self.days
            usage = Usage(records.usage_limit, survey, ages, readings, claims.count, term)
            reach = usage.reach(ages, readings)
            self.usage, self.read = usage, reach < NEVER
            reach = np.where(self.read, reach, usage.typical_reach(ages))[self.lead]
            self.usage_class = usage.waiting.bin(reach)
            if usage.capped:
                self.reach = reach
            if usage.log_rates is not None:
                self.n_classes, self.wear = usage.classes, self.usage_class
        self.n_totals = self.n_patterns * self.n_classes
        #: Where the unit tables of first claims begin.
        self.first_tables = 0 if self.usage is None else self.n_totals
        self.n_tables = self.first_tables + self.n_patterns

    def _place_unclaimed(self) -> None:
        """Put the units without a claim on rows, each a kind of unit and a node of start."""
        units, until = self.records.units, self.until
        count, origin = self.unclaimed.astype(float), units.origin
        dated = self.registered if self.lag else np.ones(len(count), bool)
        # Units that have left are counted to the day. Without a start, to the nearest fortnight.
        self.left = dated & (units.ended <= until)
        rounded = np.minimum((units.ended - until + 7) // 14 * 14 + until, until)
        leaves = np.where(units.ended <= until, rounded + 1, NEVER)
        keys = self.patterns, self.batch, np.rint(20 * np.log(units.term + 1)).astype(int), leaves
        (pattern, batch, _, leaves), self.kind = merge(*keys)
        weight = units.count + 1e-9
        term = np.bincount(self.kind, weight * units.term) / np.bincount(self.kind, weight)
        self.kinds = Kinds(pattern, batch, np.rint(term).astype(int), leaves)
        sold = units.start if self.lag else origin
        span = np.ones_like(units.span) if self.lag else units.span
        live = dated & ~self.left
        (kind, sold_on, spans), which = merge(self.kind[live], sold[live], span[live])
        run, place = runs(spans)
        each = (np.bincount(which, count[live], len(spans)) / spans)[run]
        kind, sold_on = kind[run], sold_on[run] + place
        self.step = 1
        if self.lag or len(kind) > _ROWS:
            self.step = int(np.ceil(self.days / _NODES * min(self.n_patterns**0.3, 2.5)))
        self.nodes = until - spaced(self.days - 1, self.step)[::-1]
        node, weight = between(self.nodes, sold_on)
        used = weight > 0
        kind, start = np.tile(kind, 2)[used], self.nodes[node[used]]
        each = (np.tile(each, 2) * weight)[used]
        if self.lag:
            node, weight = between(self.nodes, origin[~dated])
            used = weight > 0
            (self.stock_kind, self.shipped), which = merge(
                np.tile(self.kind[~dated], 2)[used], self.nodes[node[used]]
            )
            self.in_stock = np.bincount(which, (np.tile(count[~dated], 2) * weight)[used])
            self.lag_days = until - int(self.nodes[0]) + 1
            self.stock = Stock(self.stock_kind, self.shipped, self.nodes, self.lag_days, until)
            kind, start = np.r_[kind, self.stock.kind], np.r_[start, self.stock.start]
        (self.row_kind, self.row_start), row = merge(kind, start)
        #: The units on each row whose start is known, and the row of each entry of the stock.
        self.dated = np.bincount(row[: len(each)], each, len(self.row_kind))
        self.stock_row = row[len(each) :]
        rows = Kinds(*(column[self.row_kind] for column in self.kinds))
        self.row_batch = rows.batch
        stop = np.minimum(self.row_start + rows.term + 1, rows.leaves)
        ages = np.clip(np.minimum(self.edges[:, None], stop) - self.row_start, 0, self.width - 1)
        #: Each row's entry in the flat unit tables at each edge of the calendar.
        self.row_entries = ages + (self.first_tables + rows.pattern) * self.width

    def _follow_claimed(self) -> None:
        """The spells of units that have claimed or left, and the ages of the claims."""
        records, first, until = self.records, self.first, self.until
        units, claims, after = records.units, records.claims, records.after_claim
        group, failed, start, count = claims.group, claims.failed, self.start, claims.count
        batch, several = self.batch[group], self.n_parts > 1
        total = self.patterns[group] * self.n_classes + self.wear
        self.total, self.table = total, claims.part * self.n_totals + total
        previous, anew = claims.previous, after in ("replaced", "renewed")
        self.born = np.where(anew & (previous < NEVER), previous, start)
        order = np.lexsort((failed, claims.part, claims.unit))
        following = np.full(len(failed), NEVER)
        again = previous[order[1:]] < NEVER
        following[order[:-1][again]] = failed[order[1:]][again]
        covered = np.minimum(units.term[group], self.reach) + 1
        gone = units.ended[group] + 1
        stop = np.minimum(start + covered, gone)
        unseen = self.first_tables + self.patterns
        whole = 1.0 if several or after == "repaired" else 0.5
        left = self.left
        sold = units.start if self.lag else units.origin + (units.span - 1) // 2
        ended = np.maximum(np.minimum(units.ended, sold + units.term), sold)
        spells = [
            Spells.of(first, unseen[group], batch, start, start, failed, count),
            Spells.of(first, unseen[group], batch, start, failed, failed + 1, whole * count),
            Spells.of(left, unseen, self.batch, sold, sold, ended + 1, self.unclaimed),
        ]
        own = [Spells.of(first & False, *[group] * 6)]
        #: The spells that go on after the last day: of all parts, and of one part.
        self.open_units, self.open_parts = own[:], own[:]
        if several or after == "repaired":
            spells.append(Spells.of(first, total, batch, start, failed + 1, stop, count))
            self.open_units.append(spells[-1])
        if several and after != "repaired":
            columns = self.table, batch, start, failed + 1, stop, -count
            own.append(Spells.of(previous == NEVER, *columns))
            self.open_parts.append(own[-1])
        if anew:
            end = np.minimum(failed + covered, gone) if after == "renewed" else stop
            closed, renewal = following < NEVER, (self.table, batch, failed)
            (own if several else spells).extend(
                [
                    Spells.of(closed, *renewal, failed, following, count),
                    Spells.of(closed, *renewal, following, following + 1, count / 2),
                    going := Spells.of(~closed, *renewal, failed, end, count),
                ]
            )
            self.open_parts.append(going)
        sizes = self.edges, self.n_batches
        self.unit_spells = Spells.join(spells).operator(*sizes, self.n_tables, self.width)
        self.part_spells = Spells.join(own).operator(
            *sizes, self.n_parts * self.n_totals, self.width
        )
        cell = np.searchsorted(self.edges, failed, side="right") - 1
        #: The claims in each stretch of calendar and batch.
        self.observed = np.bincount(
            cell * self.n_batches + batch, count, len(self.month) * self.n_batches
        ).reshape(-1, self.n_batches)
        beyond = self.lag is None and (start >= (units.origin + units.span)[group]).any()
        if beyond or (failed - self.born).max() > self.width - 2 or (failed > until).any():
            raise DataError("A claim lies outside its unit's cover, or after observed_until.")

    def _list_candidates(self) -> None:
        units, claims = self.records.units, self.records.claims
        age = claims.failed - self.born
        claim, low, high = np.arange(len(age)), age, age + 1
        lag, vague = np.full(len(age), -1), self.first & ~self.known
        room, term = claims.failed - units.origin[claims.group], units.term[claims.group]
        self.lag_ranges = np.zeros((2, 0), int)
        if self.lag is None:
            low = np.where(vague, np.maximum(room - units.span[claims.group] + 1, 0), low)
            high = np.where(vague, np.minimum(room, term) + 1, high)
        elif vague.any():
            far = self.lag.edges[-1] + spaced(self.days, self.days // 20 + 1)[::2]
            edges = np.r_[np.unique(np.r_[self.lag.edges, far]), NEVER]
            least = np.maximum(edges[:-1], (room - term)[vague, None])
            most = np.minimum(edges[1:], room[vague, None] + 1)
            some, _ = possible = np.nonzero(least < most)
            ranges, which = merge(least[possible], most[possible])
            self.lag_ranges, more = np.array(ranges), claim[vague][some]
            claim, lag = np.r_[claim[~vague], more], np.r_[lag[~vague], which]
            low = np.r_[low[~vague], room[more] - most[possible] + 1]
            high = np.r_[high[~vague], room[more] - least[possible] + 1]
        table, usage = self.table[claim], np.full(len(claim), -1)
        if self.usage is not None:
            unread = (self.first & ~self.read)[claim]
            run, place = runs(np.where(unread, self.usage.classes, 1))
            claim, low, high, lag, table = (a[run] for a in (claim, low, high, lag, table))
            usage = np.where(unread[run], place, self.usage_class[claim])
            table = table + (usage - self.wear[claim]) * (self.n_classes > 1)
            usage[~self.first[claim]] = -1
        order = np.argsort(claim, kind="stable")
        self.candidates = Candidates(*(a[order] for a in (claim, table, low, high, lag, usage)))
