"""The keyword `inflation`, as a rate to estimate, a rate that is given, or a price index."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.records import YEAR, ClaimRecords, iso_date


def read_inflation(value: Any, records: ClaimRecords) -> Any:
    """The keyword in plain types: "auto", a rate, or the `days` and `logs` of an index."""
    if isinstance(value, str) and value == "auto":
        return value
    if records.claims.cost is None:
        raise DataError("inflation applies to costs. Give the model cost=.")
    if isinstance(value, Mapping) and value.keys() == {"days", "logs"}:
        return dict(value)
    if isinstance(value, pd.Series):
        return _read_index(value, int(records.claims.failed.min()))
    if isinstance(value, bool) or not isinstance(value, Real) or not -0.5 < float(value) < 1:
        raise DataError(
            'inflation is "auto", a yearly rate (0.05 is 5% a year), or a price index as a Series '
            f"by date; got {value!r:.60}."
        )
    return float(value)


def _read_index(index: pd.Series, first_claim: int) -> dict[str, Array]:
    dates = index.index
    if isinstance(dates, pd.PeriodIndex):
        dates = dates.start_time + (dates.end_time - dates.start_time) / 2
    if not isinstance(dates, pd.DatetimeIndex) or dates.hasnans or not dates.is_unique:
        raise DataError("Label the price index in inflation= by dates or Periods, each once.")
    values = pd.to_numeric(index, errors="coerce").to_numpy(float, na_value=np.nan)
    if len(values) < 2 or not (np.isfinite(values) & (values > 0)).all():
        raise DataError("A price index needs two or more levels, all above 0, such as 100 and 104.")
    days = dates.tz_localize(None).to_numpy("M8[D]").astype(np.int64)
    order = np.argsort(days)
    days, logs = days[order], np.log(values[order])
    if days[0] > first_claim + np.diff(days).max():
        begins, failed = iso_date(days[0]), iso_date(first_claim)
        raise DataError(
            f"The price index begins on {begins}, and the claims on {failed}. Give earlier levels."
        )
    return {"days": days, "logs": logs}


def index_logs(index: Mapping[str, Array], days: Any, trend_years: float) -> Array:
    """The log of an index on these days. Past its end it keeps the rate of its last years."""
    known, logs = index["days"], index["logs"]
    since = max(known[-1] - trend_years * YEAR, known[0])
    daily = (logs[-1] - np.interp(since, known, logs)) / (known[-1] - since)
    return np.interp(days, known, logs) + daily * np.maximum(days - known[-1], 0)
