"""The arguments of a forecast, checked."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_argument
from wsurv.base.contract import Spec
from wsurv.base.engine import Units
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import Column, plain
from wsurv.formula.outcomes import read_counts
from wsurv.formula.source import as_frame

MAX_STEPS = 1000


def read_horizons(horizons: Any, periods: bool) -> Array:
    """Increasing times from now. With `periods`, a duration has no meaning."""
    times = read_argument(horizons, "horizons", False, periods)
    if len(times) > MAX_STEPS:
        raise DataError(f"horizons has {len(times):,} steps; the limit is {MAX_STEPS:,}.")
    if not (times > np.r_[0.0, times[:-1]]).all():
        raise DataError(
            "horizons must be increasing times from now, above 0, such as [1, 2, 3] for the next "
            f"three periods; got {times[:6].tolist()}."
        )
    return times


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


def read_cost(unit_cost: Any) -> float:
    """The cost of one return."""
    number = isinstance(unit_cost, int | float | np.number) and not isinstance(unit_cost, bool)
    if not (number and 0 <= unit_cost < np.inf):
        raise DataError(f"unit_cost must be one number, 0 or more, not {unit_cost!r}.")
    return float(unit_cost)


def read_shipments(spec: Spec, shipments: Any, horizons: Array) -> Units:
    """The planned shipments, each with the time from now at which it leaves."""
    steps, starts = len(horizons), np.r_[0.0, horizons[:-1]]
    needed = list(dict.fromkeys(c for design in spec.designs.values() for c in design.columns))
    needed += [spec.offset_name] if spec.offset_name else []
    if isinstance(shipments, pd.DataFrame | Mapping):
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
    own = [getattr(spec.keywords.get(key), "name", None) for key in ("shipped", "freq_weights")]
    name = next((n for n in ("shipped", *own, "shipments", "count", "units") if n in plan), None)
    if name is None or not len(plan):
        raise DataError("shipments needs rows, and a column 'shipped' with their numbers of units.")
    if absent := [column for column in needed if column not in plan]:
        raise DataError(f"shipments needs the columns {absent}, to describe its units.")
    if "horizon" in plan:
        column = Column(plain(plan["horizon"]), "horizon", plan.index)
        step = pd.Index(horizons).get_indexer(column.numbers())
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
    return Units(spec.cases(plan), read_counts(units), np.zeros(len(plan)), starts[step])
