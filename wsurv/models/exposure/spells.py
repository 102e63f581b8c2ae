"""Rows of constant stress, checked and gathered into each unit's history."""

from __future__ import annotations

import copy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations
from wsurv.errors import DataError, name_rows
from wsurv.formula import data_checks
from wsurv.formula.columns import Column
from wsurv.formula.design import offset_key
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_observations, read_status

#: Ages that agree this closely are the same age.
_ROUNDING = 1e-9


class Paths(NamedTuple):
    """Some units' spells up to an age each, unit after unit.

    `owner` gives each spell's unit, and `starts` each unit's first place among them.
    """

    rows: Array
    owner: Array
    starts: Array
    log_length: Array

    @property
    def ends(self) -> Array:
        """Each unit's last place among the spells."""
        return np.r_[self.starts[1:], len(self.rows)] - 1

    def exposure(self, location: Array) -> tuple[Array, Array]:
        """Each unit's log exposure, the sum of length over scale, and each spell's share in it."""
        logs = self.log_length - location
        largest = np.maximum.reduceat(logs, self.starts, axis=-1)
        scaled = np.exp(logs - largest.take(self.owner, axis=-1))
        total = np.add.reduceat(scaled, self.starts, axis=-1)
        return largest + np.log(total), scaled / total.take(self.owner, axis=-1)


@dataclass(frozen=True)
class StressHistories:
    """The rows in `order` of unit and age. A unit is known by the row of its last spell.

    For each row, `unit` is its unit's number. For each unit, `starts` is its first place in
    `order`, `sizes` its number of spells, and `last` its last row.
    """

    begin: Array
    stop: Array
    unit: Array
    order: Array
    starts: Array
    sizes: Array
    last: Array

    def paths(self, last: Array, ages: Array) -> Paths:
        """The spells of the units with these `last` rows, up to `ages`. A last spell runs on."""
        sizes = self.sizes[self.unit[last]]
        starts, owner = np.cumsum(sizes) - sizes, np.repeat(np.arange(len(last)), sizes)
        rows = self.order[np.arange(len(owner)) + (self.starts[self.unit[last]] - starts)[owner]]
        stop = self.stop[rows]
        stop[starts + sizes - 1] = np.inf
        length = np.maximum(np.minimum(stop, ages[owner]) - self.begin[rows], 0.0)
        with quietly():
            return Paths(rows, owner, starts, np.log(length))


def read_spells(frame: ModelFrame) -> tuple[StressHistories, Observations]:
    """The spells, and observations in which only a unit's last row has any weight."""
    given, time = frame.keywords, frame.response
    begin, stop = given["begin"].numbers(), time.numbers()
    unit, labels = pd.factorize(given["unit"].values)
    order = np.arange(frame.size)
    outcome = _failed(frame)
    steps = np.diff(unit)
    if not ((steps > 0) | ((steps == 0) & (np.diff(begin) > 0))).all():
        order = np.lexsort((outcome, stop, begin, unit))
    sizes = np.bincount(unit)
    starts = np.cumsum(sizes) - sizes
    spells = StressHistories(begin, stop, unit, order, starts, sizes, order[starts + sizes - 1])
    earlier = np.ones(frame.size, bool)
    earlier[spells.last] = False

    def refuse(wrong: Array, fault: str, mend: str) -> None:
        if wrong.any():
            units = name_rows(pd.Index(labels[pd.unique(unit[wrong])]), "unit")
            raise DataError(f"{fault} for {units}; see {name_rows(frame.index[wrong])}. {mend}")

    names = f"{given['begin'].name!r} and {time.name!r}"
    meaning = f"{names} are the unit's ages at the two ends of a spell."
    refuse(~np.isfinite(stop - begin) | (begin < 0), "A spell has an impossible age", meaning)
    refuse(stop < begin, "A spell stops before it begins", meaning)
    before = np.empty(frame.size)
    before[order] = np.roll(stop[order], 1)
    before[order[starts]] = 0.0
    chain = "Each spell must begin at the age at which the one before it stops, and the first at 0."
    refuse(begin < before * (1 - _ROUNDING), "Spells overlap", chain)
    refuse(
        begin > before * (1 + _ROUNDING),
        "The spells leave a gap",
        f"{chain} Add the missing spell. If the unit was at rest, leave that time out of its age.",
    )
    refuse(
        outcome & earlier,
        "There is a spell after a failure",
        "Only a unit's last spell can end in failure. Give a repaired unit a new label.",
    )
    fixed = {
        repr(given[k].name): given[k].numbers() for k in ("entry", "freq_weights") if k in given
    }
    if "log_sigma" in frame.matrices and not frame.designs["log_sigma"].uniform:
        keys = ("log_sigma", offset_key("log_sigma"))
        fixed["A term of sigma_formula"] = np.hstack(
            [frame.matrices[key] for key in keys if key in frame.matrices]
        )
    for name, values in fixed.items():
        changes = (values != values[spells.last][unit]).reshape(frame.size, -1).any(axis=1)
        refuse(changes, f"{name} changes between spells", "Give all of a unit's rows one value.")
    return spells, _observations(frame, earlier)


def _failed(frame: ModelFrame) -> Array:
    given = frame.keywords
    return given["upper"].numbers() < np.inf if "upper" in given else read_status(given["status"])


def _observations(frame: ModelFrame, earlier: Array) -> Observations:
    """Read the life-data keywords on the last rows, having emptied the `earlier` ones."""
    ends, given = copy.copy(frame), frame.keywords
    ends.keywords = {"freq_weights": Column(np.ones(frame.size), "", frame.index)} | given
    for key in ends.keywords.keys() & {"entry", "freq_weights"}:
        column = ends.keywords[key]
        ends.keywords[key] = Column(
            np.where(earlier, 0.0, column.numbers()), column.name, column.index
        )
    seen = read_observations(ends)
    if "freq_weights" not in given:
        last = (
            replace(column, values=column.values[~earlier])
            for column in frame.unused(data_checks.COUNT)
        )
        data_checks.check_counts(last, seen.failed[~earlier])
    return seen
