"""The figures behind the plots of a `WarrantyClaims` fit. `drawing` draws them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.errors import DataError
from wsurv.models.claims import drawing, tables
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.residuals import claims_by_age
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import Breakdown, label_index
from wsurv.models.claims.money.owed import Owed
from wsurv.models.claims.records import (
    MONTH,
    NEVER,
    ClaimRecords,
    month_of,
    period_bounds,
    period_days,
    to_dates,
    to_months,
)

_BARS = 30


def _within(chances: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The chance that a wait with those daily chances lasts no longer than `days`."""
    return np.r_[0, np.cumsum(chances)][np.clip(days + 1, 0, len(chances))]


def plot_forecast(
    ax: Any, fit: ClaimsFit, days: np.ndarray, basis: str, shipments: Any, alpha: float, rng: Any
) -> Any:
    """The claims by month so far, and the forecast of the months that end on `days`."""
    records, calendar = fit.spec.records, fit.solution.exposure.calendar
    fans = {}
    for level in [alpha, 0.5] if alpha < 0.5 else [alpha]:
        table = tables.forecast(fit, days, basis, shipments, None, level, rng)
        fans[level] = table[tables.COUNT].to_period("M")
    month = month_of(getattr(records.claims, basis)) - calendar.first_month
    history = pd.DataFrame(
        {
            "reported": np.bincount(month, records.claims.count, calendar.n_months),
            "unreported": 0.0,
        },
        to_months(calendar.first_month + np.arange(calendar.n_months)),
    )
    if basis == "failed" and records.has_delay:
        late = Projection(fit.solution, np.array([records.until]))
        history["unreported"] = np.bincount(
            late.month, late.expected.sum(axis=(0, 1, 2)), len(history)
        )
    for fan in fans.values():
        if fan.index[0] == history.index[-1]:  # the forecast completes a month that has begun
            fan.iloc[0] += history.iloc[-1].sum()
    event = "failure" if basis == "failed" else "report"
    return drawing.monthly_fan(ax, history, fans, to_dates([records.until + 1])[0], event)


def plot_batches(ax: Any, solution: Solution) -> Any:
    """Each month's claims over the units whose claims at that age could be in the records."""
    exposure = solution.exposure
    seen, (watched, expected) = claims_by_age(solution), solution.evaluation.by_age()
    days = watched.shape[1]
    edges = np.r_[np.round(np.arange(max(round(days / MONTH), 1)) * MONTH).astype(int), days]
    seen, watched, expected = (np.add.reduceat(v, edges[:-1], 1) for v in (seen, watched, expected))
    watched = watched / np.diff(edges)

    def running(claims: np.ndarray, units: np.ndarray, least: Any) -> np.ndarray:
        rates = 100 * claims / np.where(units > least, units, np.nan)
        return np.insert(np.cumsum(rates, axis=-1), 0, 0, axis=-1)

    # A line stops where too few of its units are left to give a steady rate.
    least = np.bincount(exposure.groups.batch, exposure.records.units.count) / 10
    used = np.unique(exposure.groups.batch)
    fitted = running(expected.sum(axis=0), watched.sum(axis=0), least[used].mean())
    # A batch that is older than the claims sets out from the fitted line, at the age first seen.
    unseen = np.cumsum(watched > least[:, None], axis=1) == 0
    unseen &= exposure.records.units.observed_from is not None
    seen = np.where(unseen, np.nan_to_num(np.diff(fitted)) / 100, seen)
    rates = running(seen, np.where(unseen, 1, watched), np.where(unseen, 0, least[:, None]))
    rates[:, :-1][unseen] = np.nan
    months = to_months(exposure.calendar.first_month + used)
    table = pd.DataFrame(rates[used].T, edges / MONTH, months)
    return drawing.batch_curves(ax, table, pd.Series(fitted, table.index))


def plot_delay(ax: Any, records: ClaimRecords, delay: np.ndarray | None) -> Any:
    """The delays in the records against the fit."""
    if delay is None:
        raise DataError("The model has no delay. Pass reported_at= to estimate one.")
    claims = records.claims
    days, most = claims.reported - claims.failed, records.until - claims.failed
    frequency = max(map(records.frequency, ("failed_at", "reported_at")), key=period_days)
    edges = None
    if frequency:
        # The fit counts whole periods, from that of the failure.
        period, failed = period_days(frequency), period_bounds(claims.failed, frequency)[0]
        steps = np.rint((period_bounds(claims.reported, frequency)[0] - failed) / period)
        days, most = ((steps + 0.5) * period).astype(int), records.until - failed
        edges = np.rint(np.arange(steps.max() + 2) * period).astype(int)
    return _plot_wait(ax, days, most, claims.count, delay, "failure to report", edges)


def plot_lag(ax: Any, records: ClaimRecords, lag: np.ndarray | None) -> Any:
    """The lags in the records against the fit."""
    units, claims = records.units, records.claims
    sold = units.start < NEVER
    told = (claims.start < NEVER) & ~sold[claims.group] & claims.is_first
    if lag is None or not (sold.any() or told.any()):
        raise DataError("The records show no lag. That needs both shipped_at= and start=.")
    shipped, span = units.shipped + records.lag_offset, records.start_span
    start, of_claim = units.start + span // 2, np.add(*claims.start_bounds) // 2
    days = np.r_[(start - shipped)[sold], (of_claim - shipped[claims.group])[told]]
    # A claim shows its lag only if there was time for the life and the delay as well.
    spare = np.r_[records.until - start[sold], records.until - claims.reported[told]]
    days, count = np.maximum(days, 0), np.r_[units.count[sold], claims.count[told]]
    edges = None
    if frequency := records.frequency("start"):
        ends = np.arange(days.max() // period_days(frequency) + 3) * period_days(frequency)
        edges = np.unique(np.maximum(np.rint(ends).astype(int) - records.lag_offset, 0))
    return _plot_wait(ax, days, days + spare, count, lag, "shipment to start", edges)


def _plot_wait(
    ax: Any,
    days: np.ndarray,
    most: np.ndarray,
    count: np.ndarray,
    chances: np.ndarray,
    name: str,
    edges: np.ndarray | None = None,
) -> Any:
    """Each wait of `days` could have been `most` at the longest, and still be in the records."""
    longest = np.searchsorted(np.cumsum(np.bincount(days, count)), 0.995 * count.sum()) + 1
    width = -(-longest // _BARS)
    edges = np.arange(0, longest + width, width) if edges is None else edges
    seen = np.histogram(days, edges - 0.5, weights=count)[0] / count.sum()
    room = np.bincount(most, count)
    limits = np.flatnonzero(room)
    below = _within(chances, np.minimum(edges - 1, limits[:, None]))
    fitted = room[limits] / np.maximum(_within(chances, limits), 1e-300) @ np.diff(below)
    whole = np.diff(_within(chances, edges - 1))
    return drawing.waits(ax, edges, seen, fitted / count.sum(), whole, name)


def plot_season(ax: Any, solution: Solution) -> Any:
    """Each month of the year's failures, over those of an average month, against the fit."""
    exposure, calendar = solution.exposure, solution.exposure.calendar
    factors = np.roll(solution.factors.get("season", np.ones(12)), calendar.first_month)
    month = (calendar.first_month + calendar.month) % 12
    seen = np.bincount(month, exposure.observed.sum(axis=1), 12)
    fitted = np.bincount(month, solution.evaluation.expected.sum(axis=1), 12)
    scale = factors / np.where(fitted > 1, fitted, np.nan)
    lower = np.where(seen > 0, stats.gamma.ppf(0.025, np.maximum(seen, 1)), 0)
    counts = {"observed": seen, "lower": lower, "upper": stats.gamma.ppf(0.975, seen + 1)}
    return drawing.season(ax, pd.DataFrame(counts).mul(scale, axis=0).assign(fitted=factors))


def plot_monitor(ax: Any, table: pd.DataFrame, alpha: float, most: int = 20) -> Any:
    """The table of ``monitor``: every batch, or else all alarms and the rows nearest to one."""
    name = " and ".join(map(str, table.index.names))
    name = name[:1].upper() + name[1:]
    if not isinstance(table.index, pd.PeriodIndex):
        surplus = np.sqrt(table["actual"] + 1) - np.sqrt(table["expected"] + 1)
        order = np.lexsort((-surplus, ~table["alarm"]))[: max(most, table["alarm"].sum())]
        name += f" ({len(order):,} of {len(table):,})" * (len(order) < len(table))
        table = table.iloc[order]
    return drawing.alarms(ax, table, alpha, name)


def plot_pareto(ax: Any, fit: ClaimsFit, by: Any, most: int, alpha: float, rng: Any) -> Any:
    """What each part has cost and will cost, largest first; or its claims, if there is no cost."""
    if not isinstance(most, int | np.integer) or not 1 <= most <= 100:
        raise DataError(f"most must be a whole number from 1 to 100, not {most!r}.")
    if by is None:
        raise DataError('by must be "part", "batch" or a column of the sales.')
    claims, table = fit.spec.records.claims, tables.reserve(fit, by, 0, alpha, rng)
    breakdown, money = Breakdown(fit.to_come, by), "cost" in table
    past = np.bincount(breakdown.rows_of(claims), claims.count, len(breakdown.labels))
    past = Owed(fit, breakdown).paid() if money else past
    table = table.iloc[:, -3:].set_axis(tables.COUNT, axis=1)
    table["past"] = pd.Series(past, label_index(breakdown.labels, by))
    if isinstance(table.index, pd.MultiIndex):
        table.index = pd.Index([", ".join(map(str, label)) for label in table.index])
    table = table.iloc[np.argsort(-(table["past"] + table["expected"]).to_numpy(), kind="stable")]
    if len(rest := table.iloc[most:]) > 1:
        others = rest[["past", "expected"]].sum().to_frame(f"the other {len(rest):,}").T
        table = pd.concat([table.iloc[:most].rename(index=str), others])
    return drawing.pareto(ax, table, money, alpha, " and ".join(map(str, breakdown.names)))
