"""Lives in days, from a list of sales and a list of repairs."""

from __future__ import annotations

from numbers import Real
from typing import Any, Unpack

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.journal import journalled, note_rows
from wsurv.records.columns import check_quantities, check_spelling
from wsurv.records.cover import note_term
from wsurv.records.flaws import check_lives
from wsurv.records.join import Join
from wsurv.records.ledger import (
    FileKeywords,
    Ledger,
    checked_options,
    pair,
    paired_options,
    settle_faults,
)

# A likelihood has no room for a life of 0.
_SAME_DAY = 0.5


@journalled
def life_data(
    sales: Any,
    repairs: Any = None,
    *,
    unit: str | tuple[str, str] | None = None,
    start: str,
    failed_at: str,
    observed_until: Any,
    mode: str | None = None,
    warranty: Any = None,
    recurrent: bool = False,
    count: str | None = None,
    max_lag: float | None = None,
    on_invalid: str = "raise",
    dayfirst: Any = None,
    decimal: Any = None,
    encoding: Any = None,
    **file_options: Unpack[FileKeywords],
) -> pd.DataFrame:
    """Join sales to repairs, and give each unit's life in days.

    A unit's first repair is its failure. A survivor is censored at `observed_until`, or at the
    end of its warranty if that is sooner. Lives are whole calendar days, and a life that ends on
    the day it starts is half a day. Names of columns match despite letter case, spaces and
    underscores; serial numbers despite letter case, spaces, and number against text.

    Parameters
    ----------
    sales : DataFrame or path
        A row for each unit sold, or with `count` a row for each batch. Either list may also be a
        table of polars, Arrow or DuckDB.
    repairs : DataFrame or path, optional
        A row for each repair. Leave it out if `sales` itself has the column `failed_at`.
    unit : str or pair of str
        The column of serial numbers, or its names in `sales` and in `repairs`. With `count`,
        the column that names the batch, such as the month of production.
    start : str
        The column of dates on which life starts. With `count`, `repairs` may have it too, or
        alone.
    failed_at : str
        The column of failure dates.
    observed_until : date or str
        The last day that the repair records cover, or a column of `sales` with each unit's.
    mode : str, optional
        The column of failure modes in `repairs`.
    warranty : number, Timedelta, DateOffset or str, optional
        The age up to which failures are reported: days, text such as ``"24 months"`` (or days,
        weeks or years), or a column of `sales` with each unit's. Months follow the calendar.
    recurrent : bool, default False
        Keep every repair, in the form that ``WeibullIntensity`` takes.
    count : str, optional
        The column of `sales` with the number of units in each batch. Each repair is then the
        first failure of another unit of its batch.
    max_lag : float, optional
        With `count`, when only `repairs` has start dates: the most days from the first day of a
        batch to a unit's start. A batch is valid once that lag and the warranty have passed.
        The default is the longest lag in `repairs`.
    on_invalid : {"raise", "drop"}
        What to do about a repair with no sale, a repair before its sale, a serial sold twice, a
        sale after `observed_until`, and a missing or unreadable date or serial.
    dayfirst, decimal, encoding : optional
        As in :func:`read_table`. A pair gives `sales` and `repairs` one each.
    **file_options
        Likewise ``sheet``, ``sep``, ``header``, ``max_size`` and ``max_unpacked``, as in
        ``sheet=("Sales", "Repairs")``.

    Returns
    -------
    DataFrame
        The columns of `sales`, then ``life``, ``failed`` (1 or 0) and the mode. With `count`
        there is a row for each failure and one for each batch's survivors, and ``count`` holds
        their numbers. With `recurrent` there is a row for each repair and one for each unit's
        end of observation, with ``age`` in place of ``life``.

        ``pd.DataFrame(result.attrs["dropped"])`` lists the rows left out: their ``table``,
        ``row``, ``unit`` and ``reason``. The result also carries the warranty and the calendar
        to the `forecast` of a model that is fitted to it.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> sales = pd.DataFrame({"serial": ["A1", "A2"], "sold": ["2024-01-01", "2024-03-01"]})
    >>> repairs = pd.DataFrame({"Serial": ["a1"], "Repaired": ["2024-02-10"]})
    >>> wsurv.life_data(
    ...     sales, repairs, unit="serial", start="sold", failed_at="repaired",
    ...     observed_until="2024-12-31",
    ... )
      serial       sold   life  failed
    0     A1 2024-01-01   40.0       1
    1     A2 2024-03-01  305.0       0
    """
    given = {"dayfirst": dayfirst, "decimal": decimal, "encoding": encoding, **file_options}
    options = paired_options(checked_options("life_data()", on_invalid, given))
    if unit is None and (repairs is not None or recurrent):
        raise DataError("Pass unit=, the column of serial numbers.")
    if count is not None and (recurrent or repairs is None):
        raise DataError("count= needs a list of repairs, and cannot follow units for recurrent=.")
    if max_lag is not None and (count is None or not isinstance(max_lag, Real) or not max_lag >= 0):
        raise DataError("max_lag is a number of days, 0 or more, and goes with count=.")
    units = pair("unit", unit)
    sale_dates = [start, failed_at if repairs is None else None, observed_until]
    sold = Ledger("sales", sales, units[0], sale_dates, options[0], warranty=warranty)
    repaired = sold
    if repairs is not None:
        claim_dates = [failed_at, start if count else None]
        repaired = Ledger("repairs", repairs, units[1], claim_dates, options[1], sold)
    if not len(sold.frame):
        raise DataError("sales has no rows.")
    added = ["age" if recurrent else "life", "failed"]
    _check_names(sold, added, count, mode if repairs is not None else None)
    if count is None:
        check_quantities(sold, "pass count={!r}", sale_dates)
    if repairs is not None:
        check_quantities(repaired, "repeat the row for each", claim_dates, parts=count is None)
    modes = None if mode is None else repaired.frame[repaired.column(mode)]
    if modes is not None:
        check_spelling(modes.dropna().unique(), modes.name, "modes")

    join = Join(sold, repaired, start, failed_at, observed_until, warranty, count, max_lag)
    ledgers = [sold] if repairs is None else [sold, repaired]
    account = settle_faults(ledgers, on_invalid, join.bias())
    if not sold.valid.any():
        raise DataError("No valid sale is left. Correct the rows that the warning lists.")

    events = join.events()
    if recurrent:
        _check_repeats(join, events, modes)
    elif count is None:
        events = _first_events(join, events, modes)
    frame = _assemble(join, events, added[0], separate=recurrent or count is not None)
    if modes is not None:
        codes = frame["failed"].to_numpy()
        frame[mode] = _take(modes, codes)
    frame["failed"] = (frame["failed"] >= 0).astype(np.int64)
    check_lives(join, frame, added[0], warranty is not None)
    frame = frame.copy(deep=False)  # pandas 2 would hand out the columns read above without attrs.
    frame.attrs = {"dropped": account, "service": _service(join, warranty, observed_until)}
    return frame


def _service(join: Join, warranty: Any, observed_until: Any) -> dict[str, Any]:
    """What a forecast needs to know, with columns by name so that it holds for any of the rows."""
    cover, until = (
        join.sold.column(given, required=False) if isinstance(given, str) else None
        for given in (warranty, observed_until)
    )
    notes = {
        "start": str(join.start_name),
        "today": str(join.until[join.sold.valid].max().astype("M8[D]")),
        "warranty": note_term(warranty) if cover is None else {"column": str(cover)},
    }
    return notes if until is None else notes | {"until": str(until)}


def _check_names(sold: Ledger, added: list[str], count: str | None, mode: str | None) -> None:
    names = sold.frame.columns
    if count is not None and sold.column(count) != "count":
        added = [*added, "count"]
    if taken := [name for name in [*added, mode] if name is not None and name in names]:
        raise DataError(
            f"sales already has {name_rows(taken, 'column')}, which the result needs. Rename it."
        )
    if mode in added:
        raise DataError(f"The result needs the name {mode!r}. Rename the column of modes.")


def _check_repeats(join: Join, events: np.ndarray, modes: pd.Series | None) -> None:
    entries = pd.DataFrame({"sale": join.sale[events], "time": join.failed[events]})
    if modes is not None:
        entries["mode"] = pd.factorize(modes)[0][events]
    if (twice := entries.duplicated().to_numpy()).any():
        warn(
            f"In repairs, {name_rows(join.repaired.frame.index[events[twice]])}: the unit already "
            "has a repair at that time. Each counts; delete any that was entered twice."
        )


def _first_events(join: Join, events: np.ndarray, modes: pd.Series | None) -> np.ndarray:
    sale, time = join.sale[events], join.failed[events]
    first = np.diff(sale, prepend=-1) != 0
    if modes is not None and len(events):
        leader = np.flatnonzero(first)[first.cumsum() - 1]
        codes = pd.factorize(modes)[0][events]
        if (tied := (time == time[leader]) & (codes != codes[leader])).any():
            warn(
                f"In repairs, {name_rows(modes.index[events[tied]])}: another {modes.name!r} has "
                "the date of the unit's first repair. The one listed first is taken as the failure."
            )
        if (later := time > time[leader]).any():
            note_rows("repairs", "the unit has an earlier repair", modes.index[events[later]])
            warn(
                f"In repairs, {name_rows(modes.index[events[later]])}: the unit has an earlier "
                f"repair, so {later.sum():,} of {len(events):,} repairs are left out, and a mode "
                "counts only when it strikes first. To keep them, pass recurrent=True."
            )
    return events[first]


def _assemble(join: Join, events: np.ndarray, life: str, separate: bool) -> pd.DataFrame:
    """The result, with each row's position in the repairs, or -1, in the column `failed`."""
    ends = np.flatnonzero(join.sold.valid)
    if separate:
        sale = np.concatenate([join.sale[events], ends])
        order = np.argsort(sale, kind="stable")
        sale, repair = sale[order], np.concatenate([events, np.full(len(ends), -1)])[order]
    else:
        first = np.full(len(join.limit), -1)
        first[join.sale[events]] = events
        sale, repair = ends, first[ends]
    failed = repair >= 0
    ages, starts = join.limit[sale], join.start[sale]
    ages[failed], starts[failed] = join.age[repair[failed]], join.repair_start[repair[failed]]
    frame = join.sold.output().take(sale)
    frame[join.start_name] = starts
    for name, times in join.other_dates.items():
        frame[name] = times[sale]
    frame[life] = np.maximum(ages, _SAME_DAY)
    frame["failed"] = repair
    if join.counts is not None:
        survivors = join.counts - np.bincount(join.sale[events], minlength=len(join.counts))
        frame = frame.drop(columns=join.count_name)
        frame["count"] = np.where(failed, 1, survivors[sale])
        frame = frame[frame["count"] > 0]
    return frame.reset_index(drop=True) if separate or join.sold.from_file else frame


def _take(modes: pd.Series, positions: np.ndarray) -> Any:
    """The modes at those positions, and nothing at -1. Whole-number codes stay whole."""
    values = modes.convert_dtypes().array if modes.dtype.kind in "iu" else modes.array
    return values.take(positions, allow_fill=True)
