"""Checks of the numbers that describe a plan."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import as_numbers
from wsurv.records.formats.arrow import as_column

_KINDS: dict[str, tuple[str, Callable[[Array], Array]]] = {
    "fraction": ("lie between 0 and 1, as 0.9 does for 90%", lambda x: (x > 0) & (x < 1)),
    "probability": ("lie from 0 to 1, as 0.9 does for 90%", lambda x: (x >= 0) & (x <= 1)),
    "positive": ("be finite and above 0", lambda x: (x > 0) & (x < np.inf)),
    "limit": ("be above 0", lambda x: x > 0),
    "finite": ("be a finite number", np.isfinite),
    "count": ("be a whole number, 0 or more", lambda x: (x >= 0) & (x < 2**53) & (x == x.round())),
    "size": ("be a whole number, 1 or more", lambda x: (x >= 1) & (x < 2**53) & (x == x.round())),
}


def numbers(values: Any, name: str, kind: str) -> Array:
    """One or more numbers of a kind, as a vector. Durations become days."""
    rule, holds = _KINDS[kind]
    vector = as_numbers(values := as_column(values), name)
    if np.ndim(values) > 1 or not len(vector):
        raise DataError(f"{name} must be a number or a flat list of numbers.")
    if not holds(vector).all():
        raise DataError(f"{name} must {rule}; got {vector[~holds(vector)][0]:g}.")
    return vector


def number(value: Any, name: str, kind: str) -> float:
    """One number of a kind."""
    if np.ndim(value):
        raise DataError(f"{name} must be one number, not a list.")
    return float(numbers(value, name, kind)[0])
