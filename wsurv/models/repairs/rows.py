"""Rows of repairs and ends of observation, checked and gathered into units."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.costs.usage import SampledUsage, Usage
from wsurv.errors import DataError, warn
from wsurv.formula.columns import Column, code
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_status, read_weights
from wsurv.models.repairs.histories import Histories
from wsurv.models.unit_rows import refuse_changing_covariates
from wsurv.records.cover import abrupt_end

#: Rates that agree this closely are equal, and a repair this close to a limit is within it.
_ROUNDING = 1e-6
_FEW_RATES = 30


class RepairRows(NamedTuple):
    """The histories, each row's unit, and each unit's row: that of its end of observation."""

    histories: Histories
    unit: Array
    last: Array


def read_rows(frame: ModelFrame, age_limit: float, usage_limit: float) -> RepairRows:
    """Check a frame of repair rows. No unit's age runs past `age_limit` in the histories."""
    time, given = frame.response, frame.keywords
    age, repair = time.numbers(), read_status(given["status"])
    time.refuse(age < 0, "is negative", "An age is 0 or more; check the dates behind it.")
    time.refuse(np.isinf(age), "is infinite", "End each unit at its age when last seen.")
    unit = code(given["unit"].values)[0].astype(np.intp) if "unit" in given else 0 * repair
    last = _end_rows(frame, unit, repair)
    copies, pooled, number = _counts(frame, unit, repair, last)
    repair = repair & (number > 0) & (copies[unit] > 0)
    time.refuse(
        repair & (age == 0),
        "has a repair at age 0",
        "The power law allows none. Give it a small age, such as half a day.",
    )
    time.refuse(
        repair & (age > age[last][unit]),
        "has a repair after the unit's end of observation",
        "The row with status 0 holds the age up to which the unit was watched.",
    )
    rate = _rates(given["rate"], unit) if "rate" in given else np.full(len(last), np.nan)
    for name, used, limit in (("age", age, age_limit), ("usage", age * rate[unit], usage_limit)):
        time.refuse(
            repair & (used > limit * (1 + _ROUNDING)),
            f"has a repair past the {name}_limit of {limit:g}",
            "The limits say where records stop. Check their units, or leave such repairs out.",
        )
    end = np.minimum(age[last], age_limit)
    entry = np.zeros(len(last))
    if "entry" in given:
        entry = np.minimum(_entries(given["entry"], unit, age, repair, last), end)
    if not (copies * (end - entry)).any():
        since = "no more than the entry" if "entry" in given else "0"
        raise DataError(f"No unit was watched for any time: {time.name!r} is {since} at every end.")
    cost = _costs(given["cost"], repair) if "cost" in given else None
    repairs = np.minimum(age, age_limit)[repair], unit[repair], number[repair]
    mend = "A unit keeps its covariates for life. Give all its rows the same value."
    refuse_changing_covariates(frame, last[unit], mend)
    return RepairRows(Histories(*repairs, end, rate, copies, pooled, entry, cost), unit, last)


def _end_rows(frame: ModelFrame, unit: Array, repair: Array) -> Array:
    ends = np.bincount(unit, ~repair)[unit]
    column = frame.keywords.get("unit", frame.keywords["status"])
    column.refuse(
        ends == 0,
        "has no end of observation",
        "Every unit needs one row with status 0, at the age up to which it was watched. If that "
        "is its last repair, repeat the age.",
    )
    column.refuse(
        (ends > 1) & ~repair,
        "has more than one end of observation for a unit",
        "Give each unit a label of its own in unit=, and one row with status 0.",
    )
    last = np.empty(unit.max() + 1, np.intp)
    last[unit[~repair]] = np.flatnonzero(~repair)
    return last


def _counts(frame: ModelFrame, unit: Array, repair: Array, last: Array) -> tuple[Array, ...]:
    """Each unit's copies and the size of its pool, and each row's repairs in one copy."""
    weight = read_weights(frame)
    size = weight[last]
    if not size.any():
        # A column that is 0 at every end of observation counts the repairs alone.
        return np.ones(len(last)), np.ones(len(last)), weight
    whole = np.bincount(unit, (weight != size[unit]) & (weight > 0)) == 0
    if "freq_weights" in frame.keywords:
        frame.keywords["freq_weights"].refuse(
            ~repair & (weight == 0) & ~whole[unit],
            "is 0 at the end of a unit that has repairs",
            "On that row it counts the units that were watched: give 1 for one unit.",
        )
    number = np.where(whole[unit], weight > 0, weight)
    return np.where(whole, size, 1.0), np.where(whole, 1.0, size), number


def _rates(column: Column, unit: Array) -> Array:
    """Each unit's rate, from any of its rows that gives one."""
    values = column.numbers()
    column.refuse(
        (values <= 0) | np.isinf(values),
        "is not a positive, finite rate",
        "A rate is usage over age. Leave it empty where it is not known.",
    )
    rate = np.full(unit.max() + 1, np.nan)
    np.fmax.at(rate, unit, values)
    column.refuse(
        values < rate[unit] * (1 - _ROUNDING),
        "changes within a unit",
        "A unit has one rate. Use its latest reading of usage, divided by its age then.",
    )
    return rate


def _entries(column: Column, unit: Array, age: Array, repair: Array, last: Array) -> Array:
    """The age from which each unit was watched, from any of its rows that gives one."""
    values, entry = column.numbers(), np.zeros(len(last))
    column.refuse(values < 0, "is negative", "It is an age; give 0 for a unit watched from new.")
    np.fmax.at(entry, unit, values)
    column.refuse(
        values < entry[unit],
        "changes within a unit",
        "It is the age from which the unit was watched. Give all its rows the same value.",
    )
    is_end = last[unit] == np.arange(len(age))
    column.refuse(
        np.where(repair, age <= entry[unit], (age < entry[unit]) & is_end),
        "is not before the row's age",
        "Leave out the repairs up to the entry, the one that brought the unit to notice included.",
    )
    return entry


def _costs(column: Column, repair: Array) -> Array:
    """The cost of each repair."""
    cost = column.numbers()
    column.refuse(
        repair & ~((cost >= 0) & (cost < np.inf)),
        "is empty, negative or infinite",
        "Give each repair its cost, net of any credit; 0 if it was free.",
    )
    column.refuse(~repair & (cost > 0), "is not 0 on an end row", "Only a repair has a cost.")
    return cost[repair]


def check_hidden(rows: RepairRows, column: Column, missing: list[str]) -> None:
    """Refuse the units without a rate, if keywords that are needed to average it are `missing`."""
    histories = rows.histories
    hidden = np.isnan(histories.rate) & (histories.copies > 0)
    column.refuse(
        hidden[rows.unit] & bool(missing),
        "is empty",
        "Those units cannot be left out: the ones with a known rate are those that claimed, which "
        f"are the heavy users. To average over their rates, give {' and '.join(missing)}. usage is "
        "the distribution of rates in the whole fleet; a limit that does not apply is np.inf.",
    )
    column.refuse(
        (hidden & (histories.entry > 0))[rows.unit],
        "is empty for units that entered late",
        "Give their rates, which say how much of their cover was left.",
    )
    column.refuse(
        (hidden & (histories.pooled != 1))[rows.unit],
        "is empty for units whose repairs are pooled",
        "Give each unit that claimed its own label and rows.",
    )


def check_subset(frame: ModelFrame, whole: ModelFrame) -> None:
    """Warn if a subset of the `whole` leaves out its units' early repairs, and only those."""
    kept = np.isin(whole.rows, frame.rows)
    unit = code(whole.keywords["unit"].values)[0] if "unit" in whole.keywords else 0 * kept
    age = whole.response.numbers()
    lost = age[~kept & np.isin(unit, unit[kept])]
    if len(lost) >= 3 and lost.max() <= age[kept].min():
        warn(
            f"subset leaves out {len(lost):,} repairs up to the age of {lost.max():g}, but their "
            "units still count as watched from new, so the shape will be too high. Keep each "
            "unit's whole history, or give that age as entry=."
        )


def check_usage_limit(histories: Histories, limit: float) -> None:
    """Warn if repairs stop at a usage well short of the limit, as with miles against km."""
    known, owner = ~np.isnan(histories.rate), histories.owner
    usage, seen = histories.age * histories.rate[owner], known[owner]
    ends = np.minimum(histories.end * histories.rate, limit)[known]
    repairs, units = histories.number * histories.copies[owner], histories.copies * histories.pooled
    last = abrupt_end(usage[seen], repairs[seen], ends, units[known])
    if last and last < 0.9 * limit:
        warn(
            f"Repairs stop dead at a usage of {last:.4g}, though units were watched well past it. "
            "If cover ends there, give that as usage_limit=, in the unit of the rates: a mile is "
            "1.609 km. If it does not end, pass usage_limit=np.inf."
        )


def check_usage(histories: Histories, usage: Usage, given: Any) -> None:
    """Warn of a usage distribution that cannot be that of the fleet behind these histories."""
    known = ~np.isnan(histories.rate)
    if not known.any():
        return
    middle, (low, high) = np.median(histories.rate[known]), usage.quantile([1e-6, 1 - 1e-6])
    if not low * (1 - _ROUNDING) <= middle <= high * (1 + _ROUNDING):
        warn(
            f"The median rate in the data, {middle:g}, lies outside the usage distribution "
            f"({low:.3g} to {high:.3g}). Check that both are in the same units."
        )
    elif known.all() and len(known) >= _FEW_RATES:
        # The units are a sample of the fleet, so half of them lie below its median.
        least, most = usage.quantile([0.25, 0.75])
        ratio = middle / max(usage.quantile(0.5), 1e-300)
        if not (least <= middle <= most or 1 / 1.4 < ratio < 1.4):
            warn(
                f"The median rate in the data is {ratio:.2g} times that of usage. Check that both "
                "are in the same units: a mile is 1.609 km."
            )
    if isinstance(usage, SampledUsage) and np.ndim(given) and not known.all():
        claimed = np.unique(histories.rate[known & (histories.repairs > 0)])
        # A few classes of rate could be the same by chance.
        if len(claimed) > _FEW_RATES and np.array_equal(claimed, usage.rates):
            warn(
                "usage holds just the rates of the units that claimed. Those are the heavy users, "
                "so the fit is biased. Give rates from the whole fleet, as from a survey."
            )
