"""The units without a claim, merged into rows: a kind of unit on a node of start."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import (
    Calendar,
    TableAxes,
    between,
    merge,
    runs,
    spaced,
    term_band,
)
from wsurv.models.claims.engine.exposure.starts import SalesGroups
from wsurv.models.claims.engine.settings import GridSettings
from wsurv.models.claims.records import NEVER, ClaimRecords


class UnitKinds(NamedTuple):
    """Units alike but for their day of start: the pattern, batch, term and day of leaving.

    `since` is the first day whose failures are in the claims.
    """

    pattern: Array
    batch: Array
    term: Array
    leaves: Array
    since: Array

    def take(self, kinds: Array) -> UnitKinds:
        """Those at these positions."""
        return UnitKinds(*(column[kinds] for column in self))


class Stock:
    """Lots of `count` units of one `kind`, `shipped` on one day, whose starts the lag spreads.

    A *pair* is a day of shipment and a node of start, and `operator` takes the lag's chances to
    them: (pair, day of lag). An *entry* is a lot and a node, and `lot`, `pair` and `start` are by
    entry. Starts before the first node, or after `last`, are left out.
    """

    def __init__(
        self, kind: Array, shipped: Array, count: Array, nodes: Array, days: int, last: int
    ) -> None:
        self.kind, self.shipped, self.count, self.days = kind, shipped, count, days
        ships, ship = np.unique(shipped, return_inverse=True)
        shortest = np.maximum(nodes[0] - ships, 0)
        run, lag = runs(np.maximum(np.minimum(last - ships + 1, days) - shortest, 0))
        lag = lag + shortest[run]
        node, weight = between(nodes, ships[run] + lag)
        used = weight > 0
        (pair_ship, pair_node), pair = merge(np.tile(run, 2)[used], node[used])
        self.operator = sparse.csr_matrix(
            (weight[used], (pair, np.tile(lag, 2)[used])), (len(pair_ship), days)
        )
        lengths = np.bincount(pair_ship, minlength=len(ships))
        self.lot, place = runs(lengths[ship])
        self.pair = (np.cumsum(lengths) - lengths)[ship][self.lot] + place
        self.start = nodes[pair_node[self.pair]]


@dataclass(frozen=True, eq=False)
class Survivors:
    """The rows of units that have no claim, and are in service or may be."""

    kinds: UnitKinds
    #: The kind of each group of the sales.
    group_kind: Array
    #: The days that stand for all starts, and their widest spacing.
    nodes: Array
    step: int
    #: By row: the kind, its batch, the day of start, and the units whose start is known.
    kind: Array
    batch: Array
    start: Array
    dated: Array
    #: The entry in the flat unit tables: (edge of the calendar, row).
    entries: Array
    #: The share of the days at risk whose failures would be in the claims: (stretch, row).
    watched: Array | None
    #: With a lag, the units whose start is unknown, and the row of each of their entries.
    stock: Stock | None
    stock_row: Array


def place_survivors(
    records: ClaimRecords,
    groups: SalesGroups,
    calendar: Calendar,
    axes: TableAxes,
    has_lag: bool,
    settings: GridSettings,
) -> Survivors:
    """Put the units without a claim on rows. Those that have `left` are counted as spells."""
    units, until = records.units, records.until
    kinds, group_kind = _merge_kinds(records, groups, settings)
    dated = groups.start < NEVER
    live = dated & ~groups.left
    sold, span = (units.start, records.start_span) if has_lag else (units.origin, units.span)
    (kind, start, span), which = merge(group_kind[live], sold[live], span[live])
    run, day = runs(span)
    count = (np.bincount(which, groups.unclaimed[live], len(span)) / span)[run]
    step = 1
    if has_lag or len(run) > settings.exact_rows:
        thinning = min(axes.n_patterns**settings.thinning_power, settings.most_thinning)
        step = int(np.ceil(calendar.days / settings.nodes * thinning))
    nodes = until - spaced(calendar.days - 1, step, settings)[::-1]
    kind, start, count = _on_nodes(nodes, kind[run], start[run] + day, count)
    stock = None
    if has_lag:
        undated = group_kind[~dated], units.origin[~dated], groups.unclaimed[~dated]
        *keys, lot_count = _on_nodes(nodes, *undated)
        (lot_kind, shipped), lot = merge(*keys)
        days = until - int(nodes[0]) + 1
        stock = Stock(lot_kind, shipped, np.bincount(lot, lot_count), nodes, days, until)
        kind, start = np.r_[kind, stock.kind[stock.lot]], np.r_[start, stock.start]
    (kind, start), row = merge(kind, start)
    rows = kinds.take(kind)
    stop = np.minimum(start + rows.term + 1, rows.leaves)
    ages = np.clip(np.minimum(calendar.edges[:, None], stop) - start, 0, axes.width - 1)
    watched = None
    if units.observed_from is not None:
        unwatched = np.clip(rows.since - start, ages[:-1], ages[1:]) - ages[:-1]
        watched = 1 - unwatched / np.maximum(np.diff(ages, axis=0), 1)
    return Survivors(
        kinds=kinds,
        group_kind=group_kind,
        nodes=nodes,
        step=step,
        kind=kind,
        batch=rows.batch,
        start=start,
        dated=np.bincount(row[: len(count)], count, len(kind)),
        entries=ages + (axes.first_claims + rows.pattern) * axes.width,
        watched=watched,
        stock=stock,
        stock_row=row[len(count) :],
    )


def _merge_kinds(
    records: ClaimRecords, groups: SalesGroups, settings: GridSettings
) -> tuple[UnitKinds, Array]:
    """The kinds of unit, and that of each group."""
    units, until, step = records.units, records.until, settings.leaving_step
    rounded = np.minimum((units.ended - until + step // 2) // step * step + until, until)
    leaves = np.where(units.ended <= until, rounded + 1, NEVER)
    band = term_band(units.term, settings)
    (pattern, batch, _, leaves, _), kind = merge(
        groups.pattern, groups.batch, band, leaves, units.watched_from // step
    )
    weight = units.count + 1e-9
    term, since = (
        np.rint(np.bincount(kind, weight * days) / np.bincount(kind, weight)).astype(int)
        for days in (units.term, units.watched_from)
    )
    return UnitKinds(pattern, batch, term, leaves, since), kind


def _on_nodes(nodes: Array, kind: Array, day: Array, count: Array) -> tuple[Array, Array, Array]:
    """Share each count between the two nodes around its day."""
    node, weight = between(nodes, day)
    used = weight > 0
    return np.tile(kind, 2)[used], nodes[node[used]], (np.tile(count, 2) * weight)[used]
