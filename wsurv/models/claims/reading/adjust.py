"""What is done to valid rows, so that the likelihood can take them as they stand."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wsurv.errors import name_rows, warn
from wsurv.models.claims.engine.settings import GridSettings
from wsurv.models.claims.reading.resolution import Dated
from wsurv.models.claims.records import (
    CAMPAIGN,
    GOODWILL,
    MONTH,
    NEVER,
    ClaimRecords,
    Claims,
    Units,
    iso_date,
    period_bounds,
    period_days,
    place_in_range,
    take,
)
from wsurv.records.ledger import Ledger

#: Strays are at most one in this many units, and this many days or more before all the others.
_ONE_IN, _STRAY_GAP = 500, 5 * 365
#: The days of its period that are weighed for each failure.
_POINTS = 31
#: The most days over which one row of counted claims is spread.
_PIECES = 24


def move_strays(sold: Ledger, units: Units, claims: Claims, kept: np.ndarray) -> tuple[Units, int]:
    """The sales with a few far earlier than the rest put in the first batch; and their number.

    The fit's work follows the span of the calendar, which one mistyped year would multiply.
    """
    days, which = np.unique(units.origin[sold.valid], return_inverse=True)
    before = np.cumsum(np.bincount(which, units.count[sold.valid]))
    gaps = np.flatnonzero((np.diff(days) >= _STRAY_GAP) & (before[:-1] * _ONE_IN <= before[-1]))
    if not len(gaps) or (claims.failed[kept] < days[gaps[-1] + 1]).any():
        return units, 0
    first = days[gaps[-1] + 1]
    stray = sold.valid & (units.origin < first)
    span = units.span[sold.valid & (units.origin == first)].max()
    shipped, start, ended = (
        np.where(stray, np.maximum(dates, first), dates)
        for dates in (units.shipped, units.start, units.ended)
    )
    earliest, usual = iso_date(days[0]), iso_date(first)
    warn(
        f"In {sold.name}, {name_rows(sold.frame.index[stray])}: the date is as early as "
        f"{earliest}, though all the others are from {usual} on. It is taken to be a slip, and "
        f"counted as {usual}. Correct it, or leave the row out."
    )
    span = np.where(stray, span, units.span)
    moved = replace(units, shipped=shipped, start=start, ended=ended, span=span)
    return moved, int(units.count[stray].sum())


def within_periods(records: ClaimRecords) -> ClaimRecords:
    """The records with no start before its unit's `origin`, and each failure on a possible day."""
    units, claims, frequency = records.units, records.claims, records.frequency("failed_at")
    if period_days(frequency) > MONTH and (claims.count > 1).any():
        # Counted claims are cut up, so that those of a long period can be spread over its months.
        pieces = np.minimum(claims.count, _PIECES)
        row = np.repeat(np.arange(len(pieces)), pieces)
        place = np.arange(len(row)) - (np.cumsum(pieces) - pieces)[row]
        count = (claims.count[row] + place) // pieces[row]
        claims = replace(take(claims, row), count=count, unit=np.arange(len(row)))
    origin, told = units.origin[claims.group], claims.start < NEVER
    start = np.maximum(claims.start, origin)
    latest = np.maximum(claims.start_bounds[1], start)
    claims = replace(claims, start=start, latest_start=latest if (latest > start).any() else None)
    if frequency:
        first, last = period_bounds(claims.failed, frequency)
        last = np.minimum(np.minimum(last, claims.reported), units.ended[claims.group])
        begun = Dated(np.where(told, start, origin), np.where(told, latest, origin))
        covered = told & (records.after_claim != "renewed")
        if claims.kind is not None:
            covered &= ~np.isin(claims.kind, (GOODWILL, CAMPAIGN))
        term = np.where(covered, units.term[claims.group], NEVER)
        failed = _place_failures(Dated(first, last), begun, term)
        reported = claims.reported if records.has_delay else failed
        claims = replace(claims, failed=failed, reported=reported)
        # Of a unit's failures in one period, that with the lower reading came first.
        order = claims.reported if claims.usage is None else claims.usage
        claims = take(claims, np.lexsort((order, failed, claims.unit)))
    return replace(records, claims=claims)


def _place_failures(failed: Dated, begun: Dated, term: np.ndarray) -> np.ndarray:
    """A day for each failure, where a day counts as often as there are starts that allow it."""
    low = np.maximum(failed.first, begun.first)
    high = np.clip(begun.last + term, low, np.maximum(failed.last, low))
    span, keys = high - low + 1, (low, high, begun.first, begun.last)
    days = low + (span * (np.arange(_POINTS)[:, None] + 0.5) / _POINTS).astype(np.int64)
    starts = np.minimum(begun.last, days) - np.maximum(begun.first, days - term) + 1
    running = np.cumsum(starts.clip(0), axis=0)
    share = place_in_range(span, keys, GridSettings.centred_days, step=0.7548776662)
    return days[(running < share * running[-1]).sum(axis=0), np.arange(len(low))]


def without_hindsight(
    units: Units, claims: Claims, kept: np.ndarray, until: int, claim_ends_unit: bool
) -> Units:
    """The sales without the dates that were filled in because of a claim."""
    claimed = np.zeros(len(units.count), dtype=bool)
    claimed[claims.group[kept]] = True
    whole = claimed & (
        np.bincount(claims.group[kept], claims.count[kept], len(claimed)) >= units.count
    )
    if claim_ends_unit:
        units = replace(units, ended=np.where(whole, NEVER, units.ended))
    dated = np.flatnonzero(whole & (units.start < NEVER))
    unclaimed = ~whole & (units.shipped <= until)
    if not len(dated) or not unclaimed.any() or units.shipped[dated[0]] == NEVER:
        return units
    n_claimed, known = units.count[whole].sum(), units.count[dated].sum()
    share, n_oldest = _registered(units, unclaimed, until)
    variance = n_claimed * share * (1 - share) * (1 + n_claimed / n_oldest)
    if share > 0.95 or known - share * n_claimed < 3 * np.sqrt(variance):
        return units
    # Which of these starts would be known without the claim is lost, so an even sample stands in.
    dated = dated[np.argsort(units.shipped[dated], kind="stable")]
    steps = np.floor(np.arange(len(dated) + 1) * share * n_claimed / known + 0.5)
    begun = units.start.copy()
    begun[dated[np.diff(steps) == 0]] = NEVER
    return replace(units, start=begun)


def _registered(units: Units, unclaimed: np.ndarray, until: int) -> tuple[float, int]:
    """The share of the oldest units whose start the sales will hold in the end; their number."""
    edge = np.quantile(units.shipped[unclaimed], 0.25, method="higher")
    old = unclaimed & (units.shipped <= edge)
    window = np.linspace(0, until - edge + 1, 4)
    seen = np.histogram((units.start - units.shipped)[old], window, weights=units.count[old])[0]
    # Starts still to come are taken to dwindle as they did over the last third of the window.
    ratio = min(seen[2] / max(seen[1], 1), 0.9)
    in_the_end = max(
        seen.sum() + seen[2] * ratio / (1 - ratio), units.count[old & (units.start < NEVER)].sum()
    )
    n_oldest = max(units.count[old].sum(), 1)
    return min(in_the_end / n_oldest, 1.0), n_oldest
