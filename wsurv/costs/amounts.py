"""Checks of the amounts, periods and limits that define a warranty."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.errors import DataError
from wsurv.records.formats.arrow import as_column


def amounts(value: Any, name: str, *, infinite: bool = False) -> np.ndarray:
    """Return numbers that are zero or more, and finite unless `infinite` allows otherwise."""
    value = as_column(value)
    try:
        # NumPy would read a timedelta as a count of nanoseconds, and "15" as a number.
        numeric = value is not None and np.asarray(value).dtype.kind in "iufO"
        values = np.asarray(value, dtype=float) if numeric else None
    except (TypeError, ValueError):
        values = None
    if values is None:
        raise DataError(f"{name} must be given in plain numbers; got {value!r:.60}.")
    bad = ~(values >= 0) | (np.isinf(values) & (not infinite))
    if bad.any():
        first = values[bad].flat[0]
        fault = "negative" if first < 0 else "empty" if np.isnan(first) else "infinite"
        raise DataError(f"{name} cannot be {fault}; got {first:g}. Give a number of 0 or more.")
    return values


def amount(value: Any, name: str, *, infinite: bool = False, positive: bool = False) -> float:
    """Return one number that is zero or more, or above zero if `positive`."""
    values = amounts(value, name, infinite=infinite)
    if values.ndim:
        raise DataError(f"{name} must be one number; got {values.size} in a list or array.")
    if positive and values == 0:
        raise DataError(f"{name} must be above 0.")
    return float(values)
