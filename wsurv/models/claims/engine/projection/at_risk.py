"""The units that can still bring a claim: in service, in stock, or yet to be shipped."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge, spaced, term_band
from wsurv.models.claims.engine.exposure.spells import RiskSpells
from wsurv.models.claims.engine.exposure.survivors import Stock, UnitKinds
from wsurv.models.claims.engine.projection.horizon import lag_reach
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import ALWAYS, NEVER, month_of


class Plan(NamedTuple):
    """Units still to be shipped: each lot's pattern, day, number, and columns of the sales.

    Without a `term`, a lot has the cover of its pattern's sales.
    """

    pattern: Array
    day: Array
    units: Array
    frame: pd.DataFrame
    term: Array | None = None

    def take(self, lots: Array) -> Plan:
        """The lots at these positions."""
        columns = self.pattern[lots], self.day[lots], self.units[lots], self.frame.iloc[lots]
        return Plan(*columns, None if self.term is None else self.term[lots])


class RiskRows(NamedTuple):
    """Units at risk from `born` to before `stop`, for one `part` or (-1) for all.

    `unclassed` says that the unit's reach is not known. `units` has their number in its first
    column, and then its derivatives in the lag's blocks.
    """

    part: Array
    profile: Array
    batch: Array
    born: Array
    stop: Array
    term: Array
    unclassed: Array
    units: Array

    def take(self, rows: Array) -> RiskRows:
        """Those rows."""
        return RiskRows(*(column[rows] for column in self))

    @classmethod
    def join(cls, several: list[RiskRows]) -> RiskRows:
        """Several in one. Only the first has derivatives."""
        width = several[0].units.shape[1]
        padded = [
            rows._replace(units=np.pad(rows.units, [(0, 0), (0, width - rows.units.shape[1])]))
            for rows in several
        ]
        return cls(*map(np.concatenate, zip(*padded, strict=True)))


def unclaimed_rows(solution: Solution, plan: Plan | None, average: bool) -> RiskRows:
    """The units with no claim, in service or still to be, once for each class of usage.

    If `average`, they are taken from their starts, less the failures that the claims would lack.
    """
    exposure, survivors = solution.exposure, solution.exposure.survivors
    kinds, (kind, day, count) = survivors.kinds, np.zeros((3, 0), int)
    if plan is not None:
        lot, count, term = with_terms(exposure, plan)
        (pattern, day, term), alike = merge(plan.pattern[lot], plan.day[lot], term)
        count = np.bincount(alike, count)
        planned, kind = merge(pattern, month_of(day) - exposure.calendar.first_month, term)
        planned += [np.full(len(planned[0]), day) for day in (NEVER, ALWAYS)]
        kind = kind + len(kinds.term)
        kinds = UnitKinds(*map(np.concatenate, zip(kinds, planned, strict=True)))
    if exposure.lag:
        day = np.maximum(
            day - exposure.records.lag_offset, np.minimum(day, exposure.calendar.until + 1)
        )
        kind, day, units = _sell_stock(solution, kind, day, count)
    else:
        units = np.r_[survivors.dated, count][:, None]
    rows, born = kinds.take(np.r_[survivors.kind, kind]), np.r_[survivors.start, day]
    stop = np.minimum(born + rows.term + 1, rows.leaves)
    if not average:
        units[: len(survivors.kind)] *= np.reshape(solution.evaluation.rows.unclaimed, (-1, 1))
    columns = rows.pattern, rows.batch, rows.term, born, stop, units
    return in_every_class(
        exposure, *(_less_unwatched(rows.since, *columns) if average else columns)
    )


def _less_unwatched(since: Array, *columns: Array) -> list[Array]:
    """The columns of `in_every_class`, with negative units for the days before `since`."""
    pattern, batch, term, born, stop, units = columns
    early = pattern, batch, term, born, np.minimum(stop, since), -units
    return [np.concatenate([a, b[since > born]]) for a, b in zip(columns, early, strict=True)]


def with_terms(exposure: Exposure, plan: Plan) -> tuple[Array, Array, Array]:
    """The plan divided among the terms of cover as each pattern's sales are: lot, units, term."""
    if plan.term is not None:
        return np.arange(len(plan.term)), plan.units, plan.term
    units = exposure.records.units
    cover = np.unique(term_band(units.term, exposure.settings.grid), return_inverse=True)[1]
    terms = np.bincount(cover, 1.0 * units.count * units.term) / np.bincount(cover, units.count)
    sold = np.zeros((exposure.axes.n_patterns, len(terms)))
    np.add.at(sold, (exposure.groups.pattern, cover), units.count)
    shares = (sold / sold.sum(axis=1, keepdims=True))[plan.pattern]
    lot, cover = np.nonzero(shares)
    return lot, plan.units[lot] * shares[lot, cover], np.rint(terms).astype(int)[cover]


def _sell_stock(
    solution: Solution, kind: Array, day: Array, count: Array
) -> tuple[Array, Array, Array]:
    """The kinds and starts of new rows, for the stock and these lots to come.

    The units come third, for the survivors' rows and then the new ones, with their derivatives.
    """
    exposure, likelihood, lag = solution.exposure, solution.likelihood, solution.likelihood.lag
    assert lag is not None
    until, settings = exposure.calendar.until, exposure.settings.projection
    kind, day = np.r_[lag.stock.kind, kind], np.r_[lag.stock.shipped, day]
    last = int(day.max(initial=until)) + lag_reach(solution)
    step = max(exposure.survivors.step, settings.node_days, (last - until) // settings.nodes)
    nodes = until + 1 + spaced(last - until, step, exposure.settings.grid)
    days = last - int(day.min(initial=until)) + 1
    stock = Stock(kind, day, np.r_[lag.stock.count, count], nodes, days, last)
    (kind, start), row = merge(stock.kind[stock.lot], stock.start)

    def units(point: Array) -> Array:
        values = likelihood.blocks.split(point)
        chances = lag.at(values).place_stock(solution.evaluation.rows.p_no_claim)
        unsold = stock.count / np.r_[chances.no_news, np.ones(len(count))]
        sold = (stock.operator @ lag.wait.at(values["lag"], days).mass)[stock.pair]
        later = np.bincount(row, unsold[stock.lot] * sold, len(kind))
        return np.r_[exposure.survivors.dated + chances.units, later]

    centre, moves = units(solution.point), np.eye(len(solution.point))[likelihood.place(lag)]
    slopes = [(units(solution.point + settings.step * m) - centre) / settings.step for m in moves]
    return kind, start, np.column_stack([centre, *slopes])


def restarted_rows(exposure: Exposure) -> RiskRows:
    """The units that have claimed or left, from their starts, as if they had not claimed."""
    units, claims, groups = exposure.records.units, exposure.records.claims, exposure.groups
    first, left = exposure.starts.first, np.flatnonzero(groups.left)
    group = np.r_[claims.group[first], left]
    sold = groups.start if exposure.lag or exposure.records.resolution else units.origin
    start = np.r_[exposure.starts.start[first], sold[left]]
    stop = np.minimum(start + units.term[group], units.ended[group]) + 1
    keys = groups.pattern[group], groups.batch[group], units.term[group]
    (*columns, since), which = merge(
        *keys, snap(exposure, start), snap(exposure, stop), units.watched_from[group]
    )
    count = np.bincount(which, np.r_[claims.count[first], groups.unclaimed[left]])
    return in_every_class(exposure, *_less_unwatched(since, *columns, count[:, None]))


def in_every_class(exposure: Exposure, pattern: Array, *columns: Array) -> RiskRows:
    """Rows for all parts, from their batch, term, birth, stop and units."""
    classes = exposure.axes.n_classes
    profile = (pattern[:, None] * classes + np.arange(classes)).ravel()
    batch, term, born, stop, units = (column.repeat(classes, axis=0) for column in columns)
    every = np.ones(len(profile), int)
    return RiskRows(-every, profile, batch, born, stop, term, every > 0, units)


def open_rows(exposure: Exposure, spells: RiskSpells, of_parts: bool) -> RiskRows:
    """The spells that go on after a claim, of whole units or of single parts."""
    born = np.minimum(snap(exposure, spells.born), exposure.calendar.until)
    (table, batch, born, stop), which = merge(
        spells.table, spells.batch, born, snap(exposure, spells.end)
    )
    part, profile = np.divmod(table, exposure.axes.n_profiles)
    # Only a renewal uses the term, and there it is the length of the spell.
    term = np.full(len(part), round(np.average(exposure.records.units.term)))
    units = np.bincount(which, spells.units)[:, None]
    return RiskRows(part - (not of_parts), profile, batch, born, stop, term, part < 0, units)


def snap(exposure: Exposure, days: Array) -> Array:
    """Round days to the spacing of the nodes, if they are many."""
    settings, until = exposure.settings, exposure.calendar.until
    many = len(days) > settings.projection.exact_spells
    step = (exposure.calendar.days // settings.grid.nodes | 1) if many else 1
    return until + np.rint((days - until) / step).astype(int) * step


def leaving_rate(exposure: Exposure) -> float:
    """The daily rate at which units under cover have lately left service unfailed."""
    units, until = exposure.records.units, exposure.records.until
    unclaimed = exposure.groups.unclaimed
    since = np.maximum(until - exposure.settings.projection.leaving_window, units.watched_from - 1)
    start = np.where(units.start < NEVER, units.start, units.origin)
    end = np.minimum(np.minimum(start + units.term, units.ended), until)
    left = unclaimed[(units.ended > since) & (units.ended <= end)].sum()
    days = np.maximum(unclaimed, 0) @ np.maximum(end - np.maximum(start, since), 0)
    return float(left / max(days, 1))
