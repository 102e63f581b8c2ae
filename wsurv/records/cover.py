"""How long a warranty lasts, and the sign that returns were reported only while it did."""

from __future__ import annotations

import datetime
import re
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from wsurv.errors import DataError

_TERM = re.compile(r"(\d{1,5}(?:\.\d{1,9})?)[ -]*(d|w|mo|y)(?:ay|eek|k|nth|ear|r)?s?\.?")
_LONGEST = 1200  # months; an older pandas cannot count much further
_FORMS = (
    "Give a number of days, text such as '90 days' or '24 months' (whole months), a Timedelta, a "
    "DateOffset or a column's name."
)
#: The share of the oldest failure's age over which the last failure rate is measured.
_WINDOW = 0.15
#: A rate that dies away by itself, as once the weak units are gone, leaves fewer failures there
#: than this number, or than this share of what the mean rate would give.
_FEWEST, _FADED = 10, 0.25
_CHANCE = 1e-6
#: The log-likelihood by which a sudden end must beat the natural end of a bad batch.
_LOG_RATIO = 5.0


def warranty_days(warranty: Any, starts: np.ndarray) -> np.ndarray:
    """The days of cover from each date in `starts`. A failure at just that age is covered.

    `warranty` is None (no limit), days, a Timedelta, a DateOffset, or text such as "24 months".
    Months and years follow the calendar, so they give NaN where a start is NaT.
    """
    term = _from_text(warranty) if isinstance(warranty, str) else warranty
    if isinstance(term, pd.DateOffset):
        if term.n * (12 * term.kwds.get("years", 0) + term.kwds.get("months", 0)) > _LONGEST:
            raise DataError(
                f"warranty={warranty!r} is past the limit of {_LONGEST // 12} years. Give a term "
                "such as '24 months', or np.inf for a cover with no end."
            )
        codes, dates = pd.factorize(np.asarray(starts, "M8[D]").view(np.int64))
        dates = pd.DatetimeIndex(dates.view("M8[D]").astype("M8[s]"))
        # pandas adds whole months to all dates at once, and warns of doing so with other offsets.
        monthly = type(term) is pd.DateOffset and term.kwds.keys() == {"months"}
        ends = dates + term if monthly else pd.DatetimeIndex([day + term for day in dates])
        days = (ends.normalize() - dates).days.to_numpy(float)[codes]
    elif isinstance(term, datetime.timedelta | np.timedelta64):
        days = np.full(len(starts), pd.Timedelta(term) / pd.Timedelta(days=1))
    elif term is None or (isinstance(term, Real | Decimal) and term is not True and term == term):
        days = np.full(len(starts), np.inf if term is None else float(term))
    else:
        raise DataError(f"warranty={warranty!r} is not a term of cover. {_FORMS}")
    if (days < 1).any():
        raise DataError(f"warranty={warranty!r} is not a day or more. {_FORMS}")
    return days


def mean_days(warranty: Any) -> float:
    """The days of cover, on average over the days on which it might start."""
    return round(float(warranty_days(warranty, np.arange(1461).astype("M8[D]")).mean()), 2)


def note_term(warranty: Any) -> Any:
    """A warranty in the plain types that a table's `attrs` can carry into a file."""
    term = _from_text(warranty) if isinstance(warranty, str) else warranty
    if type(term) is pd.DateOffset:
        return {"n": term.n, **{k: int(v) for k, v in term.kwds.items() if hasattr(v, "real")}}
    if isinstance(term, pd.DateOffset):
        return {"frequency": term.freqstr}
    days = warranty_days(term, np.zeros(1, "M8[D]")).item()
    return days if days < np.inf else None


def noted_term(note: Any) -> Any:
    """The warranty that `note_term` was given."""
    if not isinstance(note, dict):
        return note
    return to_offset(note["frequency"]) if "frequency" in note else pd.DateOffset(**note)


def _from_text(text: str) -> Any:
    """Days or a DateOffset; the text itself if it is neither."""
    match = _TERM.fullmatch(text.strip().lower())
    if not match:
        return text
    size = round(float(match[1]) * {"d": 1, "w": 7, "mo": 1, "y": 12}[match[2]], 6)
    if match[2] in "dw":
        return size
    return pd.DateOffset(months=int(size)) if size.is_integer() else text


def abrupt_end(
    failures: np.ndarray, failed: np.ndarray, ends: np.ndarray, units: np.ndarray
) -> float | None:
    """The age at which failures stop dead although many units were watched for longer, if any.

    `failed` units fail at each age in `failures`, and `units` are at risk up to each of `ends`.
    """
    last = failures[failed > 0].max(initial=0.0)
    start = (1 - _WINDOW) * last
    if (ends % 1 == 0).all():
        start = np.floor(start)
    recent = failed[failures > start].sum()
    if recent < _FEWEST:
        return None
    before, after = units @ (np.clip(ends, start, last) - start), units @ np.maximum(ends - last, 0)
    if recent / before < _FADED * failed.sum() / (units @ np.minimum(ends, last)):
        return None
    # At a steady rate, each failure falls in either stretch in proportion to its time at risk.
    if (before / (before + after)) ** recent >= _CHANCE:
        return None
    # The counts of a few periods fit some bad batch whatever they are.
    coarse = last <= 4 and (ends % 1 == 0).all()
    sudden = coarse or _log_ratio_of_end(failures, failed, ends, units, last) > _LOG_RATIO
    return float(last) if sudden else None


def _log_ratio_of_end(
    failures: np.ndarray, failed: np.ndarray, ends: np.ndarray, units: np.ndarray, last: float
) -> float:
    """The log-likelihood ratio, for a bad batch with Weibull lives, that records stop at `last`."""
    edges = last * np.r_[np.linspace(0, 1, 41), np.geomspace(1.01, 4, 20)]
    if (ends % 1 == 0).all():
        edges = np.unique(np.ceil(edges - 1e-9))
    seen = np.bincount(np.searchsorted(edges[1:], failures), failed, len(edges))[: len(edges) - 1]
    at_risk = np.diff([units @ np.minimum(ends, edge) for edge in edges]) / np.diff(edges)
    # A grid of shapes, and of cumulative hazards at `last`. The batch's size cancels.
    shapes = np.geomspace(0.2, 40, 90)[:, None, None]
    cum_hazards = np.geomspace(0.01, 30, 60)[:, None]
    hazard = cum_hazards * (edges / last) ** shapes
    means = at_risk * np.exp(-hazard[..., :-1]) * -np.expm1(-np.diff(hazard))
    fit = np.log(means + 1e-300) @ seen
    cut, whole = (
        (fit - seen.sum() * np.log(observable.sum(axis=-1) + 1e-300)).max()
        for observable in (means[..., edges[1:] <= last], means)
    )
    return cut - whole
