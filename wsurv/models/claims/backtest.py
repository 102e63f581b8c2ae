"""Forecasts made from the records of earlier days, against what then happened."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.backtest import Backtest
from wsurv.errors import DataError, NoEstimateError, name_rows, warn
from wsurv.inference.progress import progress
from wsurv.journal import withheld
from wsurv.models.claims.reading.columns import read_day
from wsurv.models.claims.records import ClaimRecords, period_bounds, to_dates, to_day
from wsurv.records.formats.arrow import as_column

#: The default cut-offs are at most this many, and each has at least this many claims to fit.
_MOST, _FEWEST_CLAIMS = 8, 10
_LIMITS = ["expected", "lower", "upper"]


def backtest(
    records: ClaimRecords,
    refit: Callable[[ClaimRecords], Any],
    cutoffs: Any,
    months: int,
    alpha: float,
    rng: Any,
) -> Backtest:
    """Fit the records of each cut-off with `refit`, and forecast the months after it."""
    if not isinstance(months, Integral) or not 1 <= months <= 600:
        raise ValueError(f"months must be a whole number from 1 to 600, not {months!r}.")
    days = _usual(records, months) if cutoffs is None else _checked(records, cutoffs, months)
    rows, notes = [], {}
    with progress(len(days), "Back-test", " cut-offs") as advance:
        for day, date in zip(days, to_dates(days), strict=True):
            end = _shift(day, months)
            # The claims of a unit that came into the records later could not be checked.
            watched = records.of_groups(records.units.watched_from <= day + 1)
            claims = watched.claims
            shipped = watched.units.origin[claims.group]
            with withheld() as raised:
                try:
                    ahead = refit(watched.as_of(day)).forecast(
                        to_dates([end]), alpha=alpha, rng=rng
                    )
                    forecast, said = ahead[_LIMITS].iloc[0].tolist(), []
                except (NoEstimateError, DataError) as error:
                    forecast, said = [np.nan] * 3, [str(error)]
            if said := said + list(map(str, raised)):
                notes[date] = " ".join(dict.fromkeys(said))
            actual, naive = (
                claims.count[
                    (shipped <= day) & (claims.reported > a) & (claims.reported <= b)
                ].sum()
                for a, b in ((day, end), (_shift(day, -months), day))
            )
            rows.append([actual, *forecast, naive])
            advance(1)
    table = pd.DataFrame(rows, to_dates(days).rename("cutoff"), ["actual", *_LIMITS, "naive"])
    held = table["actual"].between(table["lower"], table["upper"])
    if (failed := table["expected"].isna()).any():
        dates = table.index[failed]
        warn(f"No forecast at {name_rows(dates.astype(str), 'cut-off')}: {notes[dates[0]]}")
        held = held.astype("boolean").mask(failed)
    table.insert(4, "held", held)
    return Backtest(table, pd.Series(notes, dtype=object), int(months), alpha)


def _shift(day: int, months: int) -> int:
    """The day some months away. The end of a month goes to the end of a month."""
    date = to_dates([day])[0]
    moved = date + pd.DateOffset(months=months)
    return to_day(moved + pd.offsets.MonthEnd(0) if date.is_month_end else moved)


def _usual(records: ClaimRecords, months: int) -> list[int]:
    """Ends of months, half a forecast apart, back from the last that can be checked."""
    last = to_day(pd.offsets.MonthEnd().rollback(to_dates([records.until])[0]))
    claims, first = records.claims, _first_watched(records)
    days = [_shift(last, -months - k * max(months // 2, 1)) for k in reversed(range(_MOST))]
    days = [
        day
        for day in dict.fromkeys(_end_of_period(records, day) for day in days)
        if _shift(day, 1 - months) >= first
        and claims.count[claims.reported <= day].sum() >= _FEWEST_CLAIMS
        and not _splits(records, day)
    ]
    if not days:
        raise DataError(
            f"The records are too short to test a forecast of {months} months: that needs as long "
            f"before the cut-off, and {_FEWEST_CLAIMS} claims. Pass fewer months=, or cutoffs."
        )
    return days


def _first_watched(records: ClaimRecords) -> int:
    """The first day on which the records could show a claim."""
    return int(np.maximum(records.units.origin, records.units.watched_from).min())


def _end_of_period(records: ClaimRecords, day: int) -> int:
    """The last day up to this one that ends a period of the sales and of the claims."""
    for frequency in (records.report_frequency, *map(records.frequency, ("shipped_at", "start"))):
        day = int(period_bounds(day + 1, frequency)[0]) - 1
    return day


def _splits(records: ClaimRecords, day: int) -> bool:
    """Whether it is unknown which units of a batch had been shipped, or started, by that day."""
    units = records.units
    within = (units.origin <= day) & (units.origin + units.span - 1 > day)
    return bool(within.any()) or records.splits(day)


def _checked(records: ClaimRecords, cutoffs: Any, months: int) -> list[int]:
    given = cutoffs if pd.api.types.is_list_like(cutoffs := as_column(cutoffs)) else [cutoffs]
    days = sorted({read_day(date, "cutoffs") for date in given})
    if not days:
        raise DataError("cutoffs is empty. Give dates, or leave it out.")
    faults = {
        "nothing had been shipped by then": [day < records.units.origin.min() for day in days],
        "the claims begin later": [day < records.units.watched_from.min() for day in days],
        f"the records end less than {months} months later": [
            _shift(day, months) > records.until for day in days
        ],
        "sales are known only by period, so give the last day of one": [
            _splits(records, day) for day in days
        ],
    }
    for reason, bad in faults.items():
        if any(bad):
            dates = to_dates(days)[bad].astype(str)
            raise DataError(f"Cannot test {name_rows(dates, 'cut-off')}: {reason}.")
    return days
