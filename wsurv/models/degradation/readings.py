"""Readings of wear, checked and gathered into units."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import code
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_weights
from wsurv.models.unit_rows import refuse_changes, refuse_changing_covariates


class UnitLines(NamedTuple):
    """Each unit's own least-squares line of its values on the clock: all that the model needs."""

    count: Array  # type: ignore[assignment]
    mean_clock: Array
    mean_value: Array
    clock_squares: Array
    slope: Array
    residual_squares: Array


@dataclass(frozen=True)
class WearReadings:
    """The `time` and `value` of each reading of `size` units, sorted by `owner` and time.

    A path is straight against the clock ``reference * (time / reference) ** power``.
    """

    owner: Array
    time: Array
    value: Array
    size: int
    reference: float
    _lines: dict[float, UnitLines] = field(default_factory=dict, init=False, repr=False)

    def clock(self, time: Array, power: float) -> Array:
        """The clock at these times."""
        return time if power == 1 else self.reference * (time / self.reference) ** power

    def total(self, values: Array | None = None) -> Array:
        """The sum over each unit's readings."""
        return np.bincount(self.owner, values, self.size)

    def lines(self, power: float) -> UnitLines:
        """The lines on the clock of this power."""
        if power not in self._lines:
            if len(self._lines) > 8:
                self._lines.clear()
            clock, count = self.clock(self.time, power), self.total()
            means = [self.total(column) / np.maximum(count, 1) for column in (clock, self.value)]
            x, y = clock - means[0][self.owner], self.value - means[1][self.owner]
            squares = self.total(x * x)
            squares[squares < 1e-24 * means[0] ** 2] = 0.0  # readings at one time
            with quietly():
                slope = np.where(squares > 0, self.total(x * y) / squares, 0.0)
            rest = self.total((y - slope[self.owner] * x) ** 2)
            self._lines[power] = UnitLines(count, means[0], means[1], squares, slope, rest)
        return self._lines[power]

    def take(self, units: Array) -> WearReadings:
        """These units, numbered in this order. One may be taken several times."""
        count = self.total()
        starts, count = (np.cumsum(count) - count)[units], count[units]
        owner = np.repeat(np.arange(len(units)), count)
        rows = np.arange(len(owner)) + (starts - np.cumsum(count) + count)[owner]
        return WearReadings(owner, self.time[rows], self.value[rows], len(units), self.reference)


class UnitRows(NamedTuple):
    """The `readings`, and for each row its `unit` and `time`.

    For each unit there are its label, its `last` row and its number of `copies`.
    """

    readings: WearReadings
    unit: Array
    time: Array
    labels: list
    last: Array
    copies: Array

    def oriented(self, direction: int, measured: Array) -> UnitRows:
        """With values that rise, and with only the `measured` among the readings."""
        old = self.readings
        owner, time, value = old.owner[measured], old.time[measured], old.value[measured]
        return self._replace(readings=replace(old, owner=owner, time=time, value=direction * value))


def read_rows(frame: ModelFrame, logs: bool) -> UnitRows:
    """Check a frame of readings, and take their `logs` if asked."""
    response, clock = frame.response, frame.keywords["time"]
    value, time = response.numbers(), clock.numbers()
    response.refuse(np.isinf(value), "is infinite", "Correct those readings, or leave them out.")
    clock.refuse(
        (time < 0) | np.isinf(time), "is negative or infinite", "Give each reading the unit's age."
    )
    if logs:
        response.refuse(
            value <= 0,
            "is not above 0",
            "An exponential path never reaches 0. Give the level itself, not its change.",
        )
        value = np.log(value)
    unit, labels = code(frame.keywords["unit"].values)
    unit = unit.astype(np.intp)
    order = np.lexsort((time, unit))
    last, weight = order[np.cumsum(np.bincount(unit)) - 1], read_weights(frame)
    if not time[weight > 0].any():
        raise DataError(f"{clock.name!r} is 0 on every row, so the readings show no rate.")
    reference = float(time[weight > 0].max())
    readings = WearReadings(unit[order], time[order], value[order], len(labels), reference)
    mend = "A unit keeps its stress throughout. Give all its rows the same value."
    refuse_changing_covariates(frame, last[unit], mend)
    if "freq_weights" in frame.keywords:
        mend = "It counts units with the same readings."
        refuse_changes(frame.keywords["freq_weights"], last[unit], mend)
    return UnitRows(readings, unit, time, labels, last, np.array(weight[last]))


def fixed_start(rows: UnitRows, values: Array) -> float | None:
    """The rows' value at time 0, if two or more units were read then and all agree exactly."""
    new = (rows.time == 0) & (rows.copies > 0)[rows.unit]
    several = rows.copies[np.unique(rows.unit[new])].sum() >= 2
    return float(values[new][0]) if several and np.ptp(values[new]) == 0 else None


def trend(rows: UnitRows, start: float | None) -> int:
    """1 if the readings mostly rise, and -1 if they fall. They begin at `start`, if known."""
    lines, copies = rows.readings.lines(1.0), rows.copies
    if start is not None:
        change = lines.mean_value - start
    elif lines.clock_squares.any():
        change = lines.slope * np.sqrt(lines.clock_squares)
    else:
        centre = np.average(lines.mean_clock, weights=copies)
        change = (lines.mean_clock - centre) * lines.mean_value
    return 1 if copies @ change >= 0 else -1
