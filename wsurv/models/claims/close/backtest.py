"""Forecasts made from the records of earlier days, against what then happened."""

from __future__ import annotations

from itertools import count
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.backtest import Backtest
from wsurv.errors import DataError, NoEstimateError, name_rows, warn
from wsurv.inference.progress import progress
from wsurv.journal import withheld
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.reading.columns import read_day
from wsurv.models.claims.records import (
    MONTH,
    ClaimRecords,
    iso_date,
    period_bounds,
    period_days,
    to_dates,
    to_day,
)
from wsurv.models.claims.tables import COST, COUNT
from wsurv.records.formats.arrow import as_column

#: The default cut-offs are at most this many, and each has at least this many claims to fit.
_MOST, _FEWEST_CLAIMS = 8, 10


def records_as_of(records: ClaimRecords, date: Any) -> ClaimRecords:
    """The records of an earlier day that a user has named."""
    day = read_day(date, "date")
    splits_reports = period_bounds(day, records.report_frequency)[1] > day
    inside = day < records.until and (splits_reports or _splits(records, day))
    faults = {
        "the records end before that": day > records.until,
        "nothing had been shipped by then": day < records.units.origin.min(),
        "the claims begin later": day < records.units.watched_from.min(),
        "the dates are known only by period, so give the last day of one": inside,
    }
    for reason in (reason for reason, bad in faults.items() if bad):
        raise DataError(f"There are no results as of {iso_date(day)}: {reason}.")
    return records.as_of(day)


def backtest(fit: ClaimsFit, cutoffs: Any, months: int, alpha: float, rng: Any) -> Backtest:
    """Fit the records of each cut-off, and forecast the months after it."""
    records, claims = fit.spec.records, fit.spec.records.claims
    if not isinstance(months, Integral) or not 1 <= months <= 600:
        raise ValueError(f"months must be a whole number from 1 to 600, not {months!r}.")
    if months < (least := fewest_months(records)):
        raise DataError(
            f"The claims are reported only every {least} months, so a shorter forecast cannot be "
            f"tested. Pass months={least}."
        )
    days = _usual(records, months) if cutoffs is None else _checked(records, cutoffs, months)
    rows, notes, columns = [], {}, COUNT + COST * (claims.cost is not None)
    costs = claims.count * (0 if claims.cost is None else fit.incurred())
    with progress(len(days), "Back-test", " cut-offs") as advance:
        for asked, date in zip(days, to_dates(days), strict=True):
            day = next(day for day in count(asked, -1) if not _splits(records, day))
            end = _shift(day, months)
            # The claims of a unit that came into the records later could not be checked.
            watched = records.units.watched_from <= day + 1
            with withheld() as raised:
                try:
                    earlier = fit.spec.on(records.of_groups(watched).as_of(day)).fit()
                    ahead = earlier.forecast(to_dates([end]), alpha=alpha, rng=rng)
                    forecast, said = ahead[columns].iloc[0].tolist(), []
                except (NoEstimateError, DataError) as error:
                    forecast, said = [np.nan] * len(columns), [str(error)]
            if day < asked:
                moved = f"{iso_date(asked)} is tested as {iso_date(day)}"
                warn(reason := f"The sales are known only by period, so the cut-off {moved}.")
                said.append(reason)
            if said := said + list(map(str, raised)):
                notes[date] = " ".join(dict.fromkeys(said))
            shipped = (watched & (records.units.origin <= day))[claims.group]
            after, before = (
                shipped & (claims.reported > a) & (claims.reported <= b)
                for a, b in ((day, end), (_shift(day, -months), day))
            )
            rows.append([claims.count @ after, claims.count @ before, costs @ after, *forecast])
            advance(1)
    index = to_dates(days).rename("cutoff")
    table = pd.DataFrame(rows, index, ["actual", "naive", "cost_actual", *columns])
    if (failed := table["expected"].isna()).any():
        dates = table.index[failed]
        warn(f"No forecast at {name_rows(dates.astype(str), 'cut-off')}: {notes[dates[0]]}")
    for name, forecast_name in (("score", "expected"), ("naive_score", "naive")):
        table[name] = np.abs(np.log1p(table[forecast_name]) - np.log1p(table["actual"]))
    shown = ["actual", *COUNT, "held", "naive", "score", "naive_score"]
    shown += ["cost_actual", *COST, "cost_held"] * ("cost" in table)
    for prefix in ("", "cost_")[: 1 + ("cost" in table)]:
        actual, lower, upper = (
            table[prefix + name].round(2) for name in ("actual", "lower", "upper")
        )
        held = actual.between(lower, upper)
        table[f"{prefix}held"] = held.astype("boolean").mask(failed) if failed.any() else held
    return Backtest(table[shown], pd.Series(notes, dtype=object), int(months), alpha)


def fewest_months(records: ClaimRecords) -> int:
    """The shortest forecast in which a report is sure to fall due."""
    return max(round(period_days(records.frequency("reported_at")) / MONTH), 1)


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
    }
    for reason, bad in faults.items():
        if any(bad):
            dates = to_dates(days)[bad].astype(str)
            raise DataError(f"Cannot test {name_rows(dates, 'cut-off')}: {reason}.")
    return days
