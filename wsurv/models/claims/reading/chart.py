"""A `NevadaChart` as records: batches by period, and untraced claims by period of return."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.reading.columns import read_day
from wsurv.models.claims.reading.join import read_records
from wsurv.models.claims.reading.resolution import frequency_of
from wsurv.models.claims.records import ClaimRecords, as_offset, to_dates
from wsurv.records.chart import NevadaChart, refuse_cells
from wsurv.records.cover import warranty_days
from wsurv.records.periods import place

_LETTERS = {"week": "W", "month": "M", "quarter": "Q", "year": "Y"}


def read_chart(
    chart: NevadaChart,
    *,
    warranty: Any = None,
    observed_until: Any = None,
    resolution: Any = None,
    cost: Any = None,
    after_claim: str = "ends",
    **others: Any,
) -> ClaimRecords:
    """Read a chart with the keywords of `WarrantyClaims.from_formula`."""
    for name in (name for name, value in others.items() if value is not None):
        raise DataError(f"A NevadaChart holds all its counts and dates, so it takes no {name}=.")
    if isinstance(warranty, Real) and np.isfinite(float(warranty)):
        raise DataError(
            f"With a NevadaChart, warranty={warranty!r} could be days or periods. Name the unit, "
            f"as in '{warranty} months'."
        )
    cells, units = chart.returns.to_numpy(float), chart.shipped.to_numpy()
    recorded = np.flatnonzero((~np.isnan(cells[units > 0])).any(axis=0))
    if not len(recorded):
        raise DataError("The chart has no recorded returns. Write 0 where nothing came back.")
    refuse_cells(chart.returns, cells % 1 > 0, "A count is not whole", "Round the chart.")
    until = None if observed_until is None else read_day(observed_until, "observed_until")
    batches, returns = _periods(chart, resolution, until, recorded[-1])
    first, last = (returns.asfreq("D", edge).asi8 for edge in ("start", "end"))
    if until is None:
        until = last[recorded[-1]]
    elif not first[recorded[-1]] <= until <= last[recorded[-1]]:
        raise DataError(
            f"The chart's last returns are those of {returns[recorded[-1]]}, and observed_until is "
            "not in that period. Correct it, or leave it out."
        )
    # If age 1 is the period after that of shipment, units leave at the end of theirs.
    shipped: Any = (
        batches if batches[0] == returns[0] else batches.asfreq("D", "end").to_timestamp()
    )
    row, column = np.indices(cells.shape)
    term = warranty_days(warranty, to_dates(first[:1]).to_numpy("M8[D]"))[0]
    covered = (column >= row) & (last[column - row] - first[0] < term + 3)
    refuse_cells(
        chart.returns,
        np.isnan(cells) & covered & (column >= recorded[0]) & (column <= recorded[-1]),
        "Returns were not recorded",
        "If blank means none, write 0 or use read_nevada(..., blank=0). If the cover had ended, "
        "give warranty=.",
    )
    sales = pd.DataFrame({"batch": np.arange(len(units)), "shipped": shipped, "units": units})
    row, column = np.nonzero(cells > 0)
    claims = pd.DataFrame({"batch": row, "returned": returns[column], "n": cells[row, column]})
    return read_records(
        sales.set_axis(chart.shipped.index.astype(str)),
        claims,
        unit="batch",
        shipped_at="shipped",
        failed_at="returned",
        count=("units", "n"),
        observed_from=to_dates([first[recorded[0]]])[0] if recorded[0] else None,
        observed_until=to_dates([until])[0],
        resolution=None if shipped is batches else {"shipped_at": "day"},
        warranty=warranty,
        cost=cost,
        after_claim=after_claim,
        charted=True,
    )


def _periods(
    chart: NevadaChart, resolution: Any, until: int | None, last: int
) -> tuple[pd.PeriodIndex, pd.PeriodIndex]:
    """The periods of the rows and of the columns. Without dates, column `last` holds `until`."""
    rows, columns = chart.returns.index, chart.returns.columns
    if resolution is not None and not (isinstance(resolution, str) and resolution in _LETTERS):
        raise DataError(f"With a NevadaChart, resolution must be one of {list(_LETTERS)}.")
    try:
        axis = place(rows, columns, None)
    except DataError:
        axis = place(np.arange(len(rows)), np.arange(len(columns)), None)
    begins, later = axis.label(0), int(axis.returns[0] == 1)
    if isinstance(rows[0], pd.Period):
        begins, later = rows[0], int(isinstance(columns[0], pd.Period) and columns[0] != rows[0])
    elif isinstance(begins, pd.Period):
        months = (axis.label(1) - begins).n
        if months > 1:
            ends = (begins + (months - 1)).strftime("%b").upper()
            begins = begins.asfreq(as_offset({3: f"Q-{ends}", 12: f"Y-{ends}"}.get(months, "D")))
    elif isinstance(begins, pd.Timestamp):
        week = f"W-{(begins - pd.Timedelta(days=1)).day_name()[:3].upper()}"
        begins = begins.to_period(week if (axis.label(1) - begins).days == 7 else "D")
    elif isinstance(begins, int) and begins >= 1900:
        begins = pd.Period(str(begins), "Y")
    elif until is None:
        raise DataError(
            "The chart's periods have no dates. Give observed_until=, the last day of its returns; "
            "and resolution=, unless the periods are months."
        )
    else:
        begins = to_dates([until])[0].to_period(_LETTERS[resolution or "month"]) - int(last + later)
    frequency = frequency_of(begins)
    if frequency is None or (resolution and _LETTERS[resolution] != frequency[0]):
        wanted = f"{resolution}s" if resolution else "weeks, months, quarters or years"
        raise DataError(f"The chart's periods are not {wanted}. Correct their labels.")
    return (
        pd.period_range(begins, periods=len(rows)),
        pd.period_range(begins + later, periods=len(columns)),
    )
