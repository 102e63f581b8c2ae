"""Simulated sales and warranty claims, drawn unit by unit, with the flaws of real records."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.errors import DataError
from wsurv.records.cover import warranty_days
from wsurv.records.formats.arrow import as_column

_MOST = 20_000_000
_AFTER_CLAIM = ("ends", "replaced", "repaired", "renewed")


def simulate_claims(
    shipments: Any = (3000,) * 24,
    *,
    observed_until: Any = "2024-12-31",
    warranty: Any = "24 months",
    life: Any = None,
    lag: Any = 0,
    registered: float = 1.0,
    delay: Any = 0,
    season: Any = 0.0,
    batches: Any = 0.0,
    drift: float = 0.0,
    usage_rates: Any = None,
    usage_limit: float | None = None,
    after_claim: str = "ends",
    cost: Any = None,
    rng: Any = None,
) -> tuple[pd.DataFrame, pd.DataFrame, pd.DataFrame]:
    """Simulate the records that `WarrantyClaims` takes, and the claims that are still to come.

    `lag`, `delay`, `usage_rates` and `cost` each take one number for all, a SciPy distribution,
    or a sample to draw from.

    Parameters
    ----------
    shipments : sequence of int
        The units shipped in each month, up to the month of `observed_until`.
    observed_until : date or str
        The last day that the records cover.
    warranty : number or str
        The cover from the day of sale, in days or as text.
    life : SciPy distribution, or a dict of them by part, optional
        The life in days. The default is a Weibull of shape 1.4 that fails 6% in two years.
    lag : optional
        The days from shipment to sale.
    registered : float, default 1
        The share of sales whose date reaches the sales table. A claim always gives the date.
    delay : optional
        The days from a failure to its report.
    season : float or sequence of 12 floats, default 0
        The height of a smooth wave in the log of the hazard, at its highest in mid-July; or a
        factor on the hazard for each month from January.
    batches : float or sequence of floats, default 0
        The standard deviation of the log of the hazard between months of shipment; or a factor
        on the hazard for each of them.
    drift : float, default 0
        The standard deviation of each calendar month's step in the log of the hazard.
    usage_rates, usage_limit : optional
        Each unit's usage a day, and the usage at which its cover ends.
    after_claim : {"ends", "replaced", "repaired", "renewed"}
        As in `WarrantyClaims`. It applies to each part by itself.
    cost : optional
        The cost of a claim, or a dict of them by part.
    rng : int or numpy.random.Generator, optional
        The seed.

    Returns
    -------
    sales : DataFrame
        `serial`, `shipped` and `sold`, which is empty until a sale is registered.
    claims : DataFrame
        `serial`, `sold`, `failed` and `reported`, and `part`, `usage` and `paid` if asked for.
    future : DataFrame
        In the same form, every claim that these units will report after `observed_until`.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.datasets import simulate_claims
    >>> sales, claims, future = simulate_claims([500] * 12, delay=stats.expon(scale=30), rng=0)
    >>> len(sales), list(claims.columns)
    (6000, ['serial', 'sold', 'failed', 'reported'])
    >>> bool(claims["reported"].max() < future["reported"].min())
    True
    """
    rng = np.random.default_rng(rng)
    sizes = _numbers(shipments, "shipments")
    if sizes.ndim != 1 or (sizes % 1).any() or not 0 < sizes.sum() <= _MOST:
        raise DataError(f"shipments must list whole numbers by month, {_MOST:,} in all at most.")
    if after_claim not in _AFTER_CLAIM:
        raise ValueError(f"after_claim must be one of {_AFTER_CLAIM}, not {after_claim!r}.")
    if not 0 <= registered <= 1:
        raise DataError(f"registered is a share from 0 to 1, not {registered!r}.")
    if usage_limit is not None and usage_rates is None:
        raise DataError("usage_limit needs usage_rates.")
    until = np.datetime64(pd.Timestamp(observed_until).date())
    months = until.astype("M8[M]") + np.arange(1 - len(sizes), 2).astype("m8[M]")
    edges = np.minimum(months.astype("M8[D]").astype(int), until.astype(int) + 1)
    month = np.repeat(np.arange(len(sizes)), sizes.astype(int))
    n = len(month)
    shipped = edges[month] + (rng.random(n) * np.diff(edges)[month]).astype(int)
    sold = shipped + np.rint(_draw(lag, "lag", n, rng)).astype(int)
    rate = None if usage_rates is None else _draw(usage_rates, "usage_rates", n, rng)

    def cover_end(since: np.ndarray, units: np.ndarray) -> np.ndarray:
        days = np.floor(since)
        end = days + _cover(warranty, days) + 1
        if rate is None or usage_limit is None:
            return end
        with np.errstate(divide="ignore"):
            return np.minimum(end, since + _numbers(usage_limit, "usage_limit") / rate[units])

    born = sold + rng.random(n)
    ends = cover_end(born, np.arange(n))
    quality = _quality(batches, len(sizes), rng)[month]
    calendar = _calendar(season, drift, edges[0], int(ends.max()), rng)
    if life is None:
        life = stats.weibull_min(1.4, scale=730.5 / (-np.log(0.94)) ** (1 / 1.4))
    tables = []
    for part, distribution in life.items() if isinstance(life, Mapping) else [(None, life)]:
        if not hasattr(distribution, "isf"):
            raise DataError("life must be a SciPy distribution of days, or a dict of them by part.")
        unit, time, used = _failures(
            distribution, born, ends, quality, calendar, after_claim, cover_end, rng
        )
        failed = np.floor(time).astype(int)
        late = np.rint(_draw(delay, "delay", len(unit), rng)).astype(int)
        table = {"serial": unit + 1, "sold": _dates(sold[unit]), "failed": _dates(failed)}
        table["reported"] = _dates(failed + late)
        if part is not None:
            table["part"] = np.full(len(unit), part)
        if rate is not None:
            table["usage"] = np.floor(10 * used * rate[unit]) / 10
        if cost is not None:
            part_cost = cost[part] if isinstance(cost, Mapping) else cost
            table["paid"] = _draw(part_cost, "cost", len(unit), rng).round(2)
        tables.append(pd.DataFrame(table))
    every = pd.concat(tables).sort_values(["reported", "serial", "failed"])
    known = (sold <= until.astype(int)) & (rng.random(n) < registered)
    sales = {"serial": np.arange(1, n + 1), "shipped": _dates(shipped)}
    sales["sold"] = np.where(known, _dates(sold), np.datetime64("NaT", "ns"))
    seen = every["reported"].to_numpy() <= until
    claims, future = (every[rows].reset_index(drop=True) for rows in (seen, ~seen))
    return pd.DataFrame(sales), claims, future


def _dates(days: np.ndarray) -> np.ndarray:
    return days.astype("M8[D]").astype("M8[ns]")


def _numbers(given: Any, name: str) -> np.ndarray:
    try:
        values = np.asarray(as_column(given), dtype=float)
    except (TypeError, ValueError):
        values = np.array(np.nan)
    if not (values.size and np.isfinite(values).all() and (values >= 0).all()):
        raise DataError(f"{name} must hold finite numbers of 0 or more.")
    return values


def _draw(given: Any, name: str, size: int, rng: np.random.Generator) -> np.ndarray:
    if hasattr(given, "rvs"):
        return _numbers(given.rvs(size=size + 1, random_state=rng), name)[1:]
    return rng.choice(_numbers(given, name).ravel(), size)


def _cover(warranty: Any, days: np.ndarray) -> np.ndarray:
    """The whole days of cover from each day."""
    codes, distinct = pd.factorize(days)
    terms = warranty_days(warranty, distinct.astype(int).astype("M8[D]"))
    if (terms > 50 * 366).any():
        raise DataError("warranty must be 50 years at most, for the claims to come to an end.")
    return np.floor(terms)[codes]


def _quality(batches: Any, months: int, rng: np.random.Generator) -> np.ndarray:
    given = _numbers(batches, "batches")
    if given.ndim == 0:
        return rng.lognormal(-(given**2) / 2, given, months)
    if given.shape != (months,):
        raise DataError(f"batches must be one number, or a factor for each of {months} months.")
    return given


def _calendar(
    season: Any, drift: float, first: int, last: int, rng: np.random.Generator
) -> tuple[Callable[[np.ndarray], np.ndarray], float]:
    """The factor on the hazard at any time, and its greatest value. Drift stops at `last`."""
    given = _numbers(season, "season")
    if given.shape not in ((), (12,)):
        raise DataError("season must be one number, or a factor for each of 12 months.")

    def month(times: Any) -> np.ndarray:
        return np.floor(times).astype(int).astype("M8[D]").astype("M8[M]").astype(int)

    start, stop = month(np.array([first, last]))
    level = np.exp(np.cumsum(np.r_[0, rng.normal(0, _numbers(drift, "drift"), stop - start)]))

    def factor(times: np.ndarray) -> np.ndarray:
        months = month(times)
        if given.ndim:
            wave = given[months % 12]
        else:
            wave = np.exp(given * np.cos(2 * np.pi * (times - 196) / 365.25)) / np.i0(given)
        return wave * level[np.minimum(months, stop) - start]

    highest = given.max() if given.ndim else np.exp(given) / np.i0(given)
    return factor, float(highest * level.max())


def _failures(
    distribution: Any,
    born: np.ndarray,
    ends: np.ndarray,
    quality: np.ndarray,
    calendar: tuple[Callable[[np.ndarray], np.ndarray], float],
    after_claim: str,
    cover_end: Callable[[np.ndarray, np.ndarray], np.ndarray],
    rng: np.random.Generator,
) -> tuple[np.ndarray, ...]:
    """Each covered failure's unit, its time, and the time since its cover began.

    Failures are proposed at the calendar's highest hazard, and kept in proportion to the day's.
    """
    factor, highest = calendar
    unit: np.ndarray = np.arange(len(born))
    hazard: np.ndarray = np.zeros(len(born))
    covered = born
    rounds, work = [], 0
    while len(unit):
        with np.errstate(divide="ignore"):
            hazard = hazard + rng.exponential(size=len(unit)) / (highest * quality[unit])
        time: np.ndarray = np.full(len(unit), np.inf)
        possible = hazard < -distribution.logsf((ends - born).max())
        time[possible] = born[possible] + np.maximum(distribution.isf(np.exp(-hazard[possible])), 0)
        live = time < ends
        unit, time, born, covered, ends, hazard = (
            values[live] for values in (unit, time, born, covered, ends, hazard)
        )
        real = rng.random(len(unit)) * highest < factor(time)
        rounds.append((unit[real], time[real], (time - covered)[real]))
        work += len(unit)
        if work > _MOST or len(rounds) > 2000 or (time > 80_000).any():
            raise DataError("That fleet would have too many claims to list. Give a longer life.")
        if after_claim == "ends":
            ends[real] = 0
        if after_claim in ("replaced", "renewed"):
            born[real], hazard[real] = time[real], 0
        if after_claim == "renewed":
            covered[real], ends[real] = time[real], cover_end(time[real], unit[real])
    return tuple(np.concatenate(column) for column in zip(*rounds, strict=True))
