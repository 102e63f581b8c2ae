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
from wsurv.models.claims.records import NEVER, ClaimRecords


class Candidates(NamedTuple):
    """One for each claim, or several if its start or class is unknown, in order of `claim`.

    The failure lies between entries `low` and `high` of the part table `table`. `lag` is a position
    among the ranges of lag, and `usage` a class; either is -1 where the claim says nothing new.
    """

    claim: Array
    table: Array
    low: Array
    high: Array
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
    age, vague = claims.failed - starts.born, starts.first & ~starts.known
    room, term = claims.failed - units.origin[claims.group], units.term[claims.group]
    claim, low, high = np.arange(len(age)), age, age + 1
    lag_range, ranges = np.full(len(age), -1), np.zeros((2, 0), int)
    if lag is None:
        low = np.where(vague, np.maximum(room - units.span[claims.group] + 1, 0), low)
        high = np.where(vague, np.minimum(room, term) + 1, high)
    elif vague.any():
        far = spaced(calendar.days, calendar.days // settings.far_lags + 1, settings)[::2]
        edges = np.r_[np.unique(np.r_[lag.edges, lag.edges[-1] + far]), NEVER]
        least = np.maximum(edges[:-1], (room - term)[vague, None])
        most = np.minimum(edges[1:], room[vague, None] + 1)
        possible = np.nonzero(least < most)
        ends, which = merge(least[possible], most[possible])
        ranges, spread = np.array(ends), claim[vague][possible[0]]
        claim, lag_range = np.r_[claim[~vague], spread], np.r_[lag_range[~vague], which]
        low = np.r_[low[~vague], room[spread] - most[possible] + 1]
        high = np.r_[high[~vague], room[spread] - least[possible] + 1]
    candidates = Candidates(claim, table[claim], low, high, lag_range, np.full(len(claim), -1))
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
