"""The whole exposure of the records, put together from its pieces."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.candidates import Candidates, list_candidates
from wsurv.models.claims.engine.exposure.chart_lag import chart_lags
from wsurv.models.claims.engine.exposure.grid import Calendar, TableAxes
from wsurv.models.claims.engine.exposure.spells import UnitHistories, follow_units
from wsurv.models.claims.engine.exposure.starts import (
    ClaimStarts,
    KnownLags,
    SalesGroups,
    find_starts,
)
from wsurv.models.claims.engine.exposure.survivors import Survivors, place_survivors
from wsurv.models.claims.engine.exposure.usage_classes import Survey, UsageClasses, classify_usage
from wsurv.models.claims.engine.piecewise import PiecewiseExponential, choose_edges
from wsurv.models.claims.engine.settings import Settings
from wsurv.models.claims.records import NEVER, ClaimRecords, period_days


@dataclass(frozen=True, eq=False)
class Exposure:
    """All that the likelihood needs of the records."""

    records: ClaimRecords
    settings: Settings
    calendar: Calendar
    axes: TableAxes
    groups: SalesGroups
    starts: ClaimStarts
    survivors: Survivors
    histories: UnitHistories
    candidates: Candidates
    #: The claims: (stretch, batch).
    observed: Array
    usage: UsageClasses | None
    #: The lag, if the records show one; those seen, as ranges and by day; and the candidates'.
    lag: PiecewiseExponential | None
    known_lags: KnownLags | None
    lag_counts: Array | None
    lag_ranges: Array

    @cached_property
    def claim_cells(self) -> tuple[Array, Array, Array]:
        """Each claim's stretch, part and batch."""
        claims = self.records.claims
        stretch = np.searchsorted(self.calendar.edges, claims.failed, side="right") - 1
        return stretch, claims.part, self.groups.batch[claims.group]

    @property
    def recurrent(self) -> bool:
        """Whether a unit can claim again, so that each claim is late on its own."""
        return self.records.after_claim != "ends" or self.axes.n_parts > 1


def collapse(
    records: ClaimRecords,
    patterns: Array,
    survey: Survey | None,
    settings: Settings,
    bins: Mapping[str, Array],
) -> Exposure:
    """The exposure, given each group's pattern. Waits that are not in `bins` choose their own."""
    units, claims = records.units, records.claims
    calendar = Calendar.of(records, settings.grid)
    assumed = chart_lags(records, settings.waits) if records.charted else None
    groups, starts, known_lags, lag_counts = find_starts(
        records, patterns, calendar, assumed, settings.grid
    )
    lag = None
    if lag_counts is not None:
        seen = np.flatnonzero(lag_counts)
        edges = bins.get("lag")
        if edges is None:
            # A bin cannot be told from its neighbours within one period of start.
            period = period_days(records.frequency("start"))
            periods = np.rint(choose_edges(seen, lag_counts[seen], settings.waits) / period)
            edges = np.unique(np.rint(periods * period).astype(int))
            edges = edges[edges <= seen[-1]]
        lag = PiecewiseExponential(seen, lag_counts[seen], settings.waits, edges)
    usage = classify_usage(records, starts, survey, calendar.days, settings, bins.get("usage"))
    profile, reach, n_classes = patterns[claims.group], np.full(len(claims.group), NEVER), 1
    if usage and usage.capped:
        reach = usage.reach
    if usage and usage.log_rates is not None:
        n_classes = usage.wait.size
        profile = profile * n_classes + usage.of_claim
    # A claim may be older than the mean of a term in months, or by the error of its stand-in days.
    oldest = max(units.term.max(), (claims.failed - starts.born).max())
    axes = TableAxes(
        n_parts=len(records.parts or [0]),
        n_patterns=int(patterns.max()) + 1,
        n_classes=n_classes,
        has_usage=usage is not None,
        width=int(min(calendar.days, oldest + 1)) + 1,
    )
    table = claims.part * axes.n_profiles + profile
    candidates, lag_ranges = list_candidates(
        records, starts, table, lag, usage, calendar, settings.grid
    )
    observed = np.zeros((calendar.n_stretches, calendar.n_batches))
    stretch = np.searchsorted(calendar.edges, claims.failed, side="right") - 1
    np.add.at(observed, (stretch, groups.batch[claims.group]), claims.count)
    return Exposure(
        records=records,
        settings=settings,
        calendar=calendar,
        axes=axes,
        groups=groups,
        starts=starts,
        survivors=place_survivors(records, groups, calendar, axes, lag is not None, settings.grid),
        histories=follow_units(records, groups, starts, profile, reach, calendar, axes),
        candidates=candidates,
        observed=observed,
        usage=usage,
        lag=lag,
        known_lags=known_lags,
        lag_counts=lag_counts,
        lag_ranges=lag_ranges,
    )
