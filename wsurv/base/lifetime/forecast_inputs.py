"""The arguments of a forecast, checked."""

from __future__ import annotations

import datetime
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_argument
from wsurv.base.contract import Spec
from wsurv.base.engine import UnitsAtRisk
from wsurv.core.numerics import Array, FloatOrArray
from wsurv.errors import DataError
from wsurv.formula.columns import Column, plain
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_counts
from wsurv.formula.service import cover_days
from wsurv.formula.source import as_frame
from wsurv.records.cover import noted_term
from wsurv.records.formats.arrow import as_column

MAX_STEPS = 1000


def read_times(spec: Spec, values: Any, name: str) -> tuple[Array, pd.Index]:
    """Times from now, given as such or as dates, and their labels."""
    listed = list(values) if np.ndim(values) == 1 else [values]
    if not (listed and all(map(_is_date, listed))):
        times = read_argument(values, name, False, spec.in_periods)
        return times, pd.Index(times, name="horizon")
    try:
        ends = [pd.Period(v) if isinstance(v, str) else v for v in listed]
        days = [v.end_time if isinstance(v, pd.Period) else pd.Timestamp(v) for v in ends]
        dates = pd.DatetimeIndex(
            [day.tz_localize(None) for day in days], name="horizon"
        ).normalize()
    except ValueError as error:
        raise DataError(f"{name} holds a date that cannot be read: {error}") from error
    if (from_now := spec.times_to(dates)) is None:
        raise DataError(
            f"{name} holds dates, but the data have no calendar. Give times from now, or fit the "
            "table that life_data returns, or totals with dates as period=."
        )
    return from_now, dates


def _is_date(value: Any) -> bool:
    if isinstance(value, str):
        return bool(re.fullmatch(r"\d{4}-\d\d(-\d\d)?", value))
    return isinstance(value, datetime.date | np.datetime64 | pd.Period)


def read_horizons(spec: Spec, horizons: Any) -> tuple[Array, pd.Index]:
    """Increasing times from now, and their labels."""
    horizons = as_column(horizons)
    steps = len(horizons) if isinstance(horizons, range) else np.size(horizons)
    if steps > MAX_STEPS:
        raise DataError(f"horizons has {steps:,} steps; the limit is {MAX_STEPS:,}.")
    times, labels = read_times(spec, horizons, "horizons")
    if not (times > np.r_[0.0, times[:-1]]).all():
        raise DataError(
            "horizons must be increasing times from now, above 0, such as [1, 2, 3] for the next "
            f"three periods, or dates after the data's last; got {times[:6].tolist()} from now."
        )
    return times, labels


def read_warranty(warranty: Any, periods: bool) -> float:
    """The age past which nothing is returned; inf for None."""
    if warranty is None:
        return np.inf
    if np.ndim(warranty) or isinstance(warranty, bool | str):
        raise DataError(f"warranty must be one age, above 0, not {warranty!r}.")
    limit = read_argument(warranty, "warranty", False, periods).item()
    if limit <= 0:
        raise DataError(f"warranty must be an age above 0, not {warranty!r}.")
    return limit


def read_cover(frame: ModelFrame, warranty: Any, needed: Array) -> FloatOrArray:
    """The age at which each row's cover ends. By default it is that which `life_data` was given."""
    service = frame.service
    if warranty is None:
        return np.inf if service.warranty is None else service.warranty
    if not _by_row(frame, warranty):
        return _term(warranty, service.start, needed)
    column = frame.find(warranty, "warranty")
    return _by_column(column, service.start, needed)


def planned_cover(frame: ModelFrame, warranty: Any, units: UnitsAtRisk) -> Array:
    """The age at which the cover of each planned shipment ends."""
    service, everyone = frame.service, np.ones(len(units.count), bool)
    start = np.datetime64(service.today) + units.delay.astype("m8[D]") if service.today else None
    noted = isinstance(service.term, dict) and "column" in service.term
    by_row = (noted or units.warranty is not None) if warranty is None else _by_row(frame, warranty)
    if not by_row:
        term = noted_term(service.term) if warranty is None else warranty
        return np.broadcast_to(_term(term, start, everyone), len(everyone))
    if units.warranty is None:
        raise DataError(
            "Each unit has a warranty of its own, so shipments needs a column 'warranty' too. "
            "Or pass one warranty= for all."
        )
    return _by_column(units.warranty, start, everyone)


def _by_row(frame: ModelFrame, warranty: Any) -> bool:
    return np.ndim(as_column(warranty)) > 0 or frame.has(warranty)


def _by_column(column: Column, start: Array | None, needed: Array) -> Array:
    days = cover_days(column, np.full(len(needed), "NaT", "M8[D]") if start is None else start)
    mend = "Give an age, or np.inf. Months and years need the start dates that life_data keeps."
    column.refuse(needed & ~(days > 0), "is not a warranty above 0", mend)
    return days


def _term(warranty: Any, start: Array | None, needed: Array) -> FloatOrArray:
    """One warranty for all, which may follow the calendar."""
    if not isinstance(warranty, str | pd.DateOffset):
        return read_warranty(warranty, False)
    days = cover_days(warranty, np.full(len(needed), "NaT", "M8[D]") if start is None else start)
    if np.isnan(days[needed]).any():
        raise DataError(
            f"warranty={warranty!r} follows the calendar, but the units' start dates are not "
            "known. Give it as an age, or fit the table that life_data returns."
        )
    return days


def read_cost(unit_cost: Any) -> float:
    """The cost of one return."""
    number = isinstance(unit_cost, int | float | np.number) and not isinstance(unit_cost, bool)
    if not (number and 0 <= unit_cost < np.inf):
        raise DataError(f"unit_cost must be one number, 0 or more, not {unit_cost!r}.")
    return float(unit_cost)


def read_shipments(spec: Spec, shipments: Any, horizons: Array) -> UnitsAtRisk:
    """The planned shipments, each with the time from now at which it leaves."""
    steps, starts = len(horizons), np.r_[0.0, horizons[:-1]]
    needed = list(dict.fromkeys(c for design in spec.designs.values() for c in design.columns))
    needed += [spec.offset_name] if spec.offset_name else []
    if isinstance(shipments := as_column(shipments), pd.DataFrame | Mapping):
        plan = as_frame(shipments, "shipments")
    elif needed:
        raise DataError(
            f"The model has covariates, so shipments must be a DataFrame or a dict with the "
            f"columns {['shipped', *needed]}."
        )
    elif np.ndim(shipments) > 1:
        raise DataError("shipments must be one number, a number for each step, or a DataFrame.")
    else:
        plan = pd.DataFrame({"shipped": shipments if np.ndim(shipments) else [shipments] * steps})
    count_names = [
        getattr(spec.keywords.get(key), "name", None) for key in ("shipped", "freq_weights")
    ]
    name = next(
        (n for n in ("shipped", *count_names, "shipments", "count", "units") if n in plan), None
    )
    if name is None or not len(plan):
        raise DataError("shipments needs rows, and a column 'shipped' with their numbers of units.")
    if absent := [column for column in needed if column not in plan]:
        raise DataError(f"shipments needs the columns {absent}, to describe its units.")
    if "horizon" in plan:
        column = Column(plain(plan["horizon"]), "horizon", plan.index)
        step = pd.Index(horizons).get_indexer(read_times(spec, plan["horizon"], "horizon")[0])
        column.refuse(step < 0, "is not one of the horizons", "Name the step by its end.")
    elif len(plan) == steps:
        step = np.arange(steps)
    elif isinstance(shipments, Mapping) and not any(map(np.ndim, shipments.values())):
        plan, step = plan.iloc[[0] * steps], np.arange(steps)
    else:
        raise DataError(
            f"shipments has {len(plan)} rows for {steps} horizons. Give one for each step, or "
            "name each row's step in a column 'horizon'."
        )
    units = Column(plain(plan[name]), name, plan.index)
    units.refuse(np.isnan(units.numbers()), "is empty", "Write 0 for a step with no shipments.")
    cover = Column(plain(plan["warranty"]), "warranty", plan.index) if "warranty" in plan else None
    return UnitsAtRisk(
        spec.cases(plan), read_counts(units), np.zeros(len(plan)), starts[step], -1, cover
    )
