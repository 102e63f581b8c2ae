"""The ways in which each claim can have come about, over which its likelihood is summed."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.grid import Calendar, merge, runs, spaced
from wsurv.models.claims.engine.exposure.starts import ClaimStarts
from wsurv.models.claims.engine.exposure.usage_classes import UsageClasses
from wsurv.models.claims.engine.piecewise import PiecewiseExponential
from wsurv.models.claims.engine.settings import GridSettings
from wsurv.models.claims.records import NEVER, ClaimRecords, period_bounds


class Candidates(NamedTuple):
    """One for each claim, or several if a date or its class is unsure, in order of `claim`.

    The failure lies between entries `low` and `high` of the part table `table`, and its chance is
    `days` times the mean hazard there. `lag` is a position among the ranges of lag, and `usage` a
    class; either is -1 where the claim says nothing new.
    """

    claim: Array
    table: Array
    low: Array
    high: Array
    days: Array
    lag: Array
    usage: Array

    def take(self, positions: Array) -> Candidates:
        """Those at these positions."""
        return Candidates(*(column[positions] for column in self))


def list_candidates(
    records: ClaimRecords,
    starts: ClaimStarts,
    table: Array,
    lag: PiecewiseExponential | None,
    usage: UsageClasses | None,
    calendar: Calendar,
    settings: GridSettings,
) -> tuple[Candidates, Array]:
    """The candidates, and the ranges of lag that they name: (first or past last day, range)."""
    units, claims = records.units, records.claims
    earliest, latest = starts.born_between
    by_lag = starts.first & ~starts.bounded
    # A term in months is a day or two longer from some starts than its mean.
    term = units.term[claims.group]
    term = np.where(by_lag, term, np.maximum(term, claims.failed - starts.born))
    first, last = period_bounds(claims.failed, records.frequency("failed_at"))
    last = np.minimum(last, claims.reported if records.has_delay else records.until)
    first = np.maximum(first, np.where(by_lag, units.origin[claims.group], earliest))
    last = np.where(by_lag, last, np.minimum(last, latest + term))
    # The days of failure are cut into pieces, unless one range of age can hold them all.
    exact, days = (earliest == latest) & ~by_lag, last - first + 1
    pieces = np.where(exact, 1, np.minimum(days, settings.period_points))
    claim, place = runs(pieces)
    weight = (days / pieces)[claim]
    failed, term = first[claim] + ((place + 0.5) * weight).astype(int), term[claim]
    low = np.where(exact[claim], (first - earliest)[claim], np.maximum(failed - latest[claim], 0))
    high = np.minimum(np.where(exact[claim], last[claim], failed) - earliest[claim], term) + 1
    if records.resolution:
        spread = (high - low) / (latest - earliest + 1)[claim]
        weight = weight * np.where((exact | by_lag)[claim], 1, spread)
    lag_range, ranges = np.full(len(claim), -1), np.zeros((2, 0), int)
    if lag is not None and by_lag.any():
        vague, room = by_lag[claim], failed - units.origin[claims.group][claim]
        far = spaced(calendar.days, calendar.days // settings.far_lags + 1, settings)[::2]
        edges = np.r_[np.unique(np.r_[lag.edges, lag.edges[-1] + far]), NEVER]
        least = np.maximum(edges[:-1], (room - term)[vague, None])
        most = np.minimum(edges[1:], room[vague, None] + 1)
        possible = np.nonzero(least < most)
        ends, which = merge(least[possible], most[possible])
        ranges, piece = np.array(ends), np.flatnonzero(vague)[possible[0]]
        claim, weight = (np.r_[column[~vague], column[piece]] for column in (claim, weight))
        lag_range = np.r_[lag_range[~vague], which]
        low = np.r_[low[~vague], room[piece] - most[possible] + 1]
        high = np.r_[high[~vague], room[piece] - least[possible] + 1]
    unclassed = np.full(len(claim), -1)
    candidates = Candidates(claim, table[claim], low, high, weight, lag_range, unclassed)
    if usage is not None:
        candidates = _over_classes(candidates, starts.first, usage)
    return candidates.take(np.argsort(candidates.claim, kind="stable")), ranges


def _over_classes(candidates: Candidates, first: Array, usage: UsageClasses) -> Candidates:
    """Give first claims their class of usage: each in turn, if there is no reading."""
    unread = (first & ~usage.read)[candidates.claim]
    run, place = runs(np.where(unread, usage.wait.size, 1))
    candidates = candidates.take(run)
    stand_in = usage.of_claim[candidates.claim]
    each = np.where(unread[run], place, stand_in)
    table = candidates.table + (each - stand_in) * (usage.log_rates is not None)
    return candidates._replace(table=table, usage=np.where(first[candidates.claim], each, -1))
