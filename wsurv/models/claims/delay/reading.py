"""From a table of claims to the ticks of the calendar, and the choice of method."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_switch
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.models.claims.delay.drifting import DriftingDelay, first_state
from wsurv.models.claims.delay.ladder import warn_of_change
from wsurv.models.claims.delay.results import ReportingDelay
from wsurv.models.claims.reading.checks import CORRECT, late_reports
from wsurv.models.claims.reading.columns import LONGEST, check_span, read_day
from wsurv.models.claims.reading.resolution import DateReader, read_labels
from wsurv.models.claims.records import as_offset, period_bounds, period_days, to_dates
from wsurv.records.columns import read_counts
from wsurv.records.ledger import Ledger, ReadingKeywords, checked_options, settle_faults

_KEYWORDS = ("reported_at", "failed_at")
#: Fewer ticks than this cannot show a change of pace.
_FEWEST_TICKS = 6


def reporting_delay(
    claims: Any,
    *,
    failed_at: str,
    reported_at: str,
    observed_until: Any,
    count: str | None = None,
    delay_drift: bool | str = "auto",
    resolution: Any = None,
    on_invalid: str = "raise",
    **options: Unpack[ReadingKeywords],
) -> ReportingDelay:
    """Estimate how late claims are reported, and how many have yet to be, with no sales table.

    Long delays are too rare among the claims on file, since recent failures can show only short
    ones. The estimate allows for that, and for a pace of reporting that changes over time. A
    warning says when the records are too short to show the longest delays.

    Parameters
    ----------
    claims : DataFrame or path
        A row for each claim.
    failed_at, reported_at : str
        The columns of dates. Either may hold weeks, months, quarters or years instead.
    observed_until : date or str
        The last day that the records cover.
    count : str, optional
        The column with the number of claims in each row.
    delay_drift : "auto", True or False
        Whether the pace of reporting may change with the calendar. "auto" weighs a steady pace
        against that by the claims, and True rules it out. False is the chain ladder of actuaries,
        which "auto" also uses for fewer than six whole periods.
    resolution : str or dict, optional
        "day", "week", "month", "quarter" or "year", or a dict of those by ``"failed_at"`` and
        ``"reported_at"``. By default it is inferred from the dates, as in `WarrantyClaims`.
    on_invalid : {"raise", "drop"}
        What to do about a missing date, or a report before its failure.
    **options
        ``dayfirst``, ``sheet`` and the other file options of :func:`read_table`.

    Returns
    -------
    object
        ``table`` has a row for each delay, in the unit that names its index: the ``claims`` seen
        with it, and the share that is reported within it at today's pace, as ``estimate``, ``se``
        and the 95% limits ``lower`` and ``upper``.

        ``unreported(period=None, *, alpha=0.05, rng=None)`` gives the failures that are not yet
        in the records, by period of failure and in ``total``.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> claims = pd.DataFrame({
    ...     "failed": ["2024-01", "2024-01", "2024-02", "2024-02", "2024-03"],
    ...     "reported": ["2024-01", "2024-02", "2024-02", "2024-03", "2024-03"],
    ...     "claims": [60, 40, 90, 60, 120],
    ... })
    >>> delay = wsurv.reporting_delay(
    ...     claims, failed_at="failed", reported_at="reported", observed_until="2024-03-31",
    ...     count="claims",
    ... )
    >>> delay.table["estimate"].round(2).tolist()
    [0.6, 1.0]
    >>> delay.unreported()["expected"].round().tolist()
    [0.0, 0.0, 80.0, 80.0]
    """
    reading = checked_options("reporting_delay()", on_invalid, options)
    drift = read_switch("delay_drift", delay_drift)
    if isinstance(resolution, Mapping) and resolution.keys() - set(_KEYWORDS):
        raise DataError(f"The keys of resolution must be among {_KEYWORDS}.")
    ledger = Ledger("claims", claims, None, [failed_at, reported_at], reading)
    until = read_day(observed_until, "observed_until", ledger.dayfirst)
    number, reader = read_counts(ledger, count, "pass count={!r}"), DateReader(resolution, until)
    failed = reader.read(ledger, "failed_at", failed_at, True, number)
    reported = reader.read(ledger, "reported_at", reported_at, True, number, failed)
    check_span(failed.first, until, failed_at)
    ledger.reject(reported.last < failed.first, "it was reported before it failed", CORRECT)
    ledger.reject(failed.first < until - LONGEST, f"{failed_at!r} is over 50 years ago", CORRECT)
    settle_faults([ledger], on_invalid, "", where="")
    kept = ledger.valid & (number > 0)
    kept &= ~late_reports(ledger, kept, reported.first, until)
    if not kept.any():
        raise DataError("No claim was reported by observed_until.")

    frequencies = [reader.resolution.get(keyword) for keyword in _KEYWORDS]
    frequency = max(frequencies, key=period_days)
    begins, ends = (int(day) for day in period_bounds(until, frequency))
    if frequencies[0] and until < ends and _names_its_period(ledger, reported_at, kept, until):
        until = ends
    # A failure known by a shorter period that straddles two ticks goes with its first day.
    days = failed.first[kept], np.minimum(reported.last[kept], until)
    ticks = pd.period_range(*to_dates([days[0].min(), until]), freq=as_offset(frequency or "D"))
    first, last = (to_dates(day).to_period(ticks.freq).asi8 - ticks[0].ordinal for day in days)
    gradual = frequency != frequencies[0] or bool(until < ends and days[1].max() >= begins)
    rows, fitted = (first, last - first, number[kept]), None

    if drift and len(ticks) >= (2 if drift is True or until < ends else _FEWEST_TICKS):
        state = first_state(int(days[0].min()), until, frequency, gradual, drift is True)
        try:
            fitted = DriftingDelay(ticks, *rows, state).fit()
        except NoEstimateError:
            warn("No changing pace can be fitted to these claims, so this is the chain ladder.")
    if fitted is None:
        ticks = ticks if until == ends else _whole(ticks, last)
        warn_of_change(len(ticks), *rows)
    delay = ReportingDelay(ticks, *rows, fitted)
    if rows[1].max() >= 2 * len(ticks) // 3:
        _warn_if_short(len(ticks), delay.table)
    return delay


def _names_its_period(ledger: Ledger, name: str, kept: np.ndarray, until: int) -> bool:
    """Whether `until` is only the date that the last reports carry, such as a month's first."""
    days = np.unique(read_labels(ledger, ledger.column(name), True)[0][kept])
    same_day = to_dates(days).day.nunique() == 1 or not (np.diff(days) % 7).any()
    return bool(days[-1] == until and same_day)


def _whole(ticks: pd.PeriodIndex, reported: np.ndarray) -> pd.PeriodIndex:
    """The ticks without the last, which is unfinished."""
    fault = f"The claims are dated by period, and observed_until falls inside {ticks[-1]}"
    mend = "Give the last day of a whole period, or leave delay_drift at its default."
    if reported.max() == len(ticks) - 1:
        raise DataError(f"{fault}. {mend}")
    warn(f"{fault}, whose failures the chain ladder does not count. {mend}")
    return ticks[:-1]


def _warn_if_short(size: int, table: pd.DataFrame) -> None:
    """Warn of a delay that has not run out."""
    beyond = 1 - table["estimate"].iloc[2 * size // 3]
    if beyond > 0.02 or (size < 3 and len(table) == size):
        warn(
            f"The records span {size} {table.index.name}, and claims still arrive after nearly as "
            "long. Longer delays cannot be seen, so too few claims may be counted as unreported."
        )
