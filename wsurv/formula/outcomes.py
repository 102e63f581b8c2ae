"""The life-data keywords, checked and turned into `Observations`."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, all_finite, lowest
from wsurv.core.observations import Observations, constant
from wsurv.errors import DataError, warn
from wsurv.formula import data_checks
from wsurv.formula.columns import Column, Plain, code, empty
from wsurv.formula.frame import RESPONSE, ModelFrame
from wsurv.formula.source import Source

_FAILED = {"1", "1.0", "true", "t", "f", "fail", "failed", "failure", "yes", "y", "event"}
_RUNNING = {"0", "0.0", "false", "s", "c", "no", "n", "running", "survived", "survivor"}
_RUNNING |= {"suspended", "suspension", "censored", "right censored", "rightcensored"}
_RUNNING |= {"not failed", "unfailed", "in service", "operating", "working"}


def optional_columns(keywords: Mapping[str, Any]) -> set[str]:
    """The life-data columns in which an empty cell has a meaning."""
    return {"cutoff"} if keywords.get("upper") is None else {"cutoff", "upper", RESPONSE}


def observations(
    time: Any,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    cutoff: Any = None,
    freq_weights: Any = None,
) -> Observations:
    """Check life data that come as arrays or Series, outside any model."""
    keywords = {
        "status": status,
        "upper": upper,
        "entry": entry,
        "cutoff": cutoff,
        "freq_weights": freq_weights,
    }
    source = Source.of_arrays(time, None, default_name="time")
    frame = ModelFrame(source, keywords, optional=optional_columns(keywords), missing=None)
    return read_observations(frame)


def _statuses(values: Plain) -> tuple[Array, Array]:
    """Which values say that a unit failed, and which are a status at all."""
    if isinstance(values, pd.Categorical):
        words = [
            re.sub(r"[\s_-]+(?=[a-z])", " ", str(level).lower()).strip()
            for level in values.categories
        ]
        used = {words[k] for k in np.flatnonzero(np.bincount(values.codes + 1)[1:])}
        # F is "failed" beside S, but would be "false" beside T.
        doubtful = {"t"} if "f" in used else set()
        failed = np.array([*(word in _FAILED - doubtful for word in words), False])[values.codes]
        known = failed | np.array([*(word in _RUNNING for word in words), False])[values.codes]
    else:
        failed = values == 1
        known = failed | (values == 0)
    return failed, known


def read_status(column: Column) -> Array:
    """Which rows failed."""
    values = column.values
    failed, known = _statuses(values)
    if not lowest(known):
        held = pd.Series(values).drop_duplicates()[:6].tolist()
        examples = ", ".join(map(repr, held))
        if isinstance(values, pd.Categorical) and failed.any():
            other = f"Or pass status=data[{column.name!r}] == {values[failed][0]!r}."
        else:
            other = f"For R's 1/2 coding, pass status=data[{column.name!r}] == 2."
        column.refuse(
            ~known,
            "is not a known status",
            f"It holds {examples}. Code a failure as 1 (or True, F, failed, yes) and a unit still "
            f"running as 0 (or False, S, suspended, censored, no). {other}",
        )
    return failed


def read_flags(column: Column, needed: Array) -> Array:
    """Which rows say yes. The rows that are `needed` must say yes or no."""
    codes, levels = code(column.values)
    words = [str(value).strip().lower() for value in levels]
    yes = np.array([*(word in ("1", "1.0", "true", "yes", "y") for word in words), False])[codes]
    no = np.array([*(word in ("0", "0.0", "false", "no", "n") for word in words), False])[codes]
    column.refuse(needed & ~yes & ~no, "is neither True nor False", "Write True or 1 for yes.")
    return yes


def read_counts(column: Column) -> Array:
    """Counts of units: finite and not negative."""
    counts = column.numbers()
    column.refuse(counts < 0, "is negative", "A count of units is 0 or more.")
    column.refuse(np.isinf(counts), "is infinite", "A count of units is a finite number.")
    return counts


def read_weights(frame: ModelFrame) -> Array:
    """The `freq_weights` of a frame, or ones."""
    if "freq_weights" not in frame.keywords:
        return constant(1.0, frame.size)
    weight = read_counts(frame.keywords["freq_weights"])
    if not weight.any():
        raise DataError(f"Every count in {frame.keywords['freq_weights'].name!r} is 0.")
    return weight


def _ages(column: Column, positive: bool) -> Array:
    ages = column.numbers()
    if positive and not lowest(ages) >= 0:
        column.refuse(ages < 0, "is negative", "An age is 0 or more; check the dates behind it.")
    return ages


def _floor(ages: Array, positive: bool) -> Array:
    """Write a lower end that says nothing as -inf."""
    floor = 0 if positive else -np.inf
    return ages if lowest(ages) > floor else np.where(ages > floor, ages, -np.inf)


def read_observations(
    frame: ModelFrame, positive: bool = True, failed: Array | None = None
) -> Observations:
    """The observations of a frame. `failed` stands in for a status that is given in another way."""
    given, time = frame.keywords, frame.response
    lower = _ages(time, positive)
    mend = "Give a unit that is still running its age when last seen"
    if "upper" in given:
        if "status" in given:
            raise DataError(
                "Give status= or upper=, not both. With upper=, a unit that is still running has "
                "an empty upper end and an exact failure has equal ends."
            )
        time.refuse(lower == np.inf, "is infinite", f"{mend}, and an empty upper end.")
        upper = _ages(given["upper"], positive)
        upper = np.where(np.isnan(upper), np.inf, upper)
        wrong = (upper < lower) | (upper == -np.inf)
        given["upper"].refuse(wrong, f"is below {time.name!r}", "Swap or correct the ends.")
    else:
        if not all_finite(lower):
            time.refuse(np.isinf(lower), "is infinite", f"{mend}, and status 0.")
        failed = read_status(given["status"]) if "status" in given else failed
        if failed is None and "cutoff" not in given:
            _warn_of_survivors(frame)
        upper = lower
        if failed is not None:
            np.putmask(upper := lower.copy(), ~failed, np.inf)
    weight = read_weights(frame)
    if "freq_weights" not in given:
        data_checks.check_counts(frame.unused(data_checks.COUNT), upper < np.inf)
    if positive and lowest(upper) == 0:
        given.get("upper", time).refuse(
            (upper == 0) & (weight > 0),
            "has a failure at age 0",
            "No life distribution allows that. Enter it as an interval that starts at 0, with "
            "upper= the first age at which it could be seen, or analyse dead-on-arrival "
            "units apart.",
        )
    entry, cutoff = constant(-np.inf, frame.size), constant(np.inf, frame.size)
    if "entry" in given:
        entry = _ages(given["entry"], positive)
        late = np.where(upper < np.inf, (entry >= upper) & (entry != lower), entry > lower)
        given["entry"].refuse(
            late, "is after the unit's exit", "Entry is the age from which a unit was watched."
        )
        entry = _floor(entry, positive)
    if "cutoff" in given:
        cutoff = _read_cutoff(given["cutoff"], lower, upper, entry, positive)
        upper = np.minimum(upper, cutoff)
    lower = _floor(lower, positive)
    # A unit seen alive at entry cannot have failed in the part of its interval before that.
    lower = np.maximum(lower, entry) if "entry" in given else lower
    return Observations(lower, upper, entry, cutoff, weight)


def _warn_of_survivors(frame: ModelFrame) -> None:
    """With no status every unit has failed, which a column that was left out may deny."""
    taken, mend = "Every unit is taken to have failed", "If all did fail, pass status=1."
    for column in frame.unused(data_checks.STATUS):
        if column.values.dtype.kind in "mM":
            continue
        failed, known = _statuses(column.values)
        mixed = failed.any() and (known & ~failed).any() and (known | empty(column.values)).all()
        if mixed and not _censors_another(frame, failed):
            warn(
                f"{taken}, though the data have a column {column.name!r}. If it tells failures "
                f"from units still running, pass it as status=, with 1 for a failure. {mend}"
            )
            return
    for column in frame.unused(data_checks.UPPER) if "lower" in frame.response.name.lower() else ():
        warn(
            f"{taken} exactly at {frame.response.name!r}. If {column.name!r} holds the upper ends "
            f"of intervals, pass upper={column.name!r}. {mend}"
        )


def _censors_another(frame: ModelFrame, failed: Array) -> bool:
    """Whether a status belongs to another column of ages, which cuts these lives short."""
    life = frame.response.numbers()
    ages = (c.values for c in frame.unused(re.compile(".*")) if c.values.dtype.kind in "iuf")
    return any(np.where(failed, age == life, age < life).all() for age in ages)


def _read_cutoff(column: Column, lower: Array, upper: Array, entry: Array, positive: bool) -> Array:
    cutoff = _ages(column, positive)
    cutoff = np.where(np.isnan(cutoff), np.inf, cutoff)
    meaning = "A cutoff says that a unit is in the data only because it failed by that age."
    column.refuse(
        (upper == np.inf) & (cutoff < np.inf),
        "is set for a unit that is still running",
        f"{meaning} Data that include their survivors need no cutoff=.",
    )
    floor = np.maximum(entry, 0) if positive else entry
    early = (cutoff < lower) | ((cutoff == lower) & (lower < upper)) | (cutoff <= floor)
    column.refuse(early, "is before the failure", meaning)
    return cutoff
