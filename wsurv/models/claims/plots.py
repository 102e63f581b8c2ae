"""The figures behind the plots of a `WarrantyClaims` fit. `wsurv.graphics.claims` draws them."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import signal, stats

from wsurv.errors import DataError
from wsurv.graphics import claims as draw
from wsurv.models.claims.records import NEVER, ClaimRecords, month_of, to_months

_MONTH = 365.25 / 12
_BARS = 30


def _within(chances: np.ndarray, days: np.ndarray) -> np.ndarray:
    """The chance that a wait with those daily chances lasts no longer than `days`."""
    return np.r_[0, np.cumsum(chances)][np.clip(days + 1, 0, len(chances))]


def batch_rates(
    records: ClaimRecords, lag: np.ndarray | None, delay: np.ndarray | None
) -> tuple[pd.DataFrame, pd.Series]:
    """Claims per 100 units by months in service, for each batch and for all together.

    A month's claims are divided by the units whose claims at that age could be in the records.
    """
    units, claims, at_once = records.units, records.claims, np.ones(1)
    lag, delay = (at_once if wait is None else wait for wait in (lag, delay))
    batch, labels = pd.factorize(units.batch, sort=True)
    origin = units.origin + units.span // 2
    ages = np.arange(min(records.until - units.origin.min(), units.term.max()) + 1)
    # Units count from their shipment, sold or not, so that all kinds of record are alike.
    watched = np.zeros((len(labels), len(ages)))
    both = np.maximum(signal.convolve(lag, delay), 0)
    frame = pd.DataFrame({"batch": batch, "origin": origin, "term": units.term})
    frame["gone"] = np.minimum(
        units.ended - np.where(units.start < NEVER, units.start, origin), units.term
    )
    frame["gone"] = frame["gone"].clip(upper=len(ages))
    for (k, day), rows in frame.assign(count=units.count).groupby(["batch", "origin"]):
        left = np.bincount(rows["gone"], rows["count"], len(ages) + 1)[::-1].cumsum()[::-1]
        watched[k] += left[:-1] * _within(both, records.until - day - ages)
    typical = origin[claims.group] + np.searchsorted(np.cumsum(lag), lag.sum() / 2)
    age = claims.failed - np.where(claims.start < NEVER, claims.start, typical)
    seen = np.zeros_like(watched)
    np.add.at(seen, (batch[claims.group], np.clip(age, 0, ages[-1])), claims.count)
    starts = np.round(np.arange(max(round(len(ages) / _MONTH), 1)) * _MONTH).astype(int)
    widths = np.diff(starts, append=len(ages))
    seen, watched = (np.add.reduceat(values, starts, axis=1) for values in (seen, watched))
    watched = watched / widths

    def running(seen: np.ndarray, watched: np.ndarray, least: Any) -> np.ndarray:
        rates = 100 * seen / np.where(watched > least, watched, np.nan)
        return np.insert(np.cumsum(rates, axis=-1), 0, 0, axis=-1)

    least = np.bincount(batch, units.count) / 5
    months = np.r_[starts, len(ages)] / _MONTH
    rates = pd.DataFrame(running(seen, watched, least[:, None]).T, months, to_months(labels))
    return rates, pd.Series(running(seen.sum(axis=0), watched.sum(axis=0), least.mean()), months)


def plot_batches(ax: Any, records: ClaimRecords, lag: Any, delay: Any) -> Any:
    """The claim rate by months in service, a line a batch."""
    return draw.batch_curves(ax, *batch_rates(records, lag, delay))


def plot_delay(ax: Any, records: ClaimRecords, delay: np.ndarray | None) -> Any:
    """The delays in the records against the fit."""
    if delay is None:
        raise DataError("The model has no delay. Pass reported_at= to estimate one.")
    claims = records.claims
    days, most = claims.reported - claims.failed, records.until - claims.failed
    return _plot_wait(ax, days, most, claims.count, delay, "failure to report")


def plot_lag(ax: Any, records: ClaimRecords, lag: np.ndarray | None) -> Any:
    """The lags in the records against the fit."""
    units, claims = records.units, records.claims
    sold = units.start < NEVER
    told = (claims.start < NEVER) & ~sold[claims.group] & (np.diff(claims.unit, prepend=-1) != 0)
    if lag is None or not (sold.any() or told.any()):
        raise DataError("The records show no lag. That needs both shipped_at= and start=.")
    shipped = units.shipped + units.span // 2
    days = np.r_[(units.start - shipped)[sold], (claims.start - shipped[claims.group])[told]]
    # A claim shows its lag only if there was time for the life and the delay as well.
    spare = np.r_[records.until - units.start[sold], records.until - claims.reported[told]]
    days, count = np.maximum(days, 0), np.r_[units.count[sold], claims.count[told]]
    return _plot_wait(ax, days, days + spare, count, lag, "shipment to start")


def _plot_wait(
    ax: Any, days: np.ndarray, most: np.ndarray, count: np.ndarray, chances: np.ndarray, name: str
) -> Any:
    """Each wait of `days` could have been `most` at the longest, and still be in the records."""
    top = np.searchsorted(np.cumsum(np.bincount(days, count)), 0.995 * count.sum()) + 1
    width = -(-top // _BARS)
    edges = np.arange(0, top + width, width)
    seen = np.bincount(days // width, count, len(edges))[: len(edges) - 1] / count.sum()
    room = np.bincount(most, count)
    limits = np.flatnonzero(room)
    below = _within(chances, np.minimum(edges - 1, limits[:, None]))
    fitted = room[limits] / np.maximum(_within(chances, limits), 1e-300) @ np.diff(below)
    whole = np.diff(_within(chances, edges - 1))
    return draw.waits(ax, edges, seen, fitted / count.sum(), whole, name)


def plot_season(ax: Any, records: ClaimRecords, factors: np.ndarray, fitted: np.ndarray) -> Any:
    """Each month of the year's failures against the fit.

    `factors` is the season by month from January, and `fitted` the failures that the model
    expects to be in the records, likewise.
    """
    seen = np.bincount(month_of(records.claims.failed) % 12, records.claims.count, 12)
    scale = factors / np.where(fitted > 0, fitted, np.nan)
    lower = np.where(seen > 0, stats.gamma.ppf(0.025, np.maximum(seen, 1)), 0)
    counts = {"observed": seen, "lower": lower, "upper": stats.gamma.ppf(0.975, seen + 1)}
    return draw.season(ax, pd.DataFrame(counts).mul(scale, axis=0).assign(fitted=factors))


def plot_monitor(ax: Any, table: pd.DataFrame, alpha: float, most: int = 30) -> Any:
    """The table of ``monitor``: every batch, or else the rows with the strongest evidence."""
    names = list(table.index.names)
    if names != ["batch"]:
        table = table.sort_values(["alarm", "lower"], ascending=False).head(most)
    peers = "its own earlier months" if names == ["part"] else "the others"
    name = " and ".join(map(str, names))
    return draw.alarms(ax, table, alpha, name[:1].upper() + name[1:], f"{peers} at equal ages")
