"""Shipments, and the convolutions that turn a distribution of life into returns by period.

Rows are periods, in order within each group. Each row's shipment is a cohort, and cohorts with
the same covariates are of one kind. A cell is a kind and a whole number of periods: since entering
service (an age) or since shipping (a delay). Arrays over cells have them on the last axis.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array

#: The most pairs of a covariate pattern and an age, and the most traced cells.
MAX_CELLS = 2_000_000


def correlate(fixed: Array, stack: Array, size: int, lead: int = 0) -> Array:
    """The sums over i of fixed[i] * stack[..., i + d - lead], for d below `size`.

    They are formed directly, since an FFT would lose the tiny probabilities of young units.
    """
    flat = stack.reshape(-1, stack.shape[-1])
    padded = np.zeros((len(flat), size + len(fixed) - 1))
    kept = flat[:, : padded.shape[1] - lead]
    padded[:, lead : lead + kept.shape[1]] = kept
    if len(fixed) <= len(flat) and len(fixed) * size < 4096:
        sums = sum(value * padded[:, i : i + size] for i, value in enumerate(fixed))
    else:
        sums = np.array([np.correlate(row, fixed) for row in padded])
    return np.reshape(sums, (*stack.shape[:-1], size))


def convolve(fixed: Array, stack: Array, size: int) -> Array:
    """The sums over i of fixed[i] * stack[..., j - i], for j below `size`."""
    return correlate(fixed[::-1], stack, size, len(fixed) - 1)


class Traced(NamedTuple):
    """The cells of a chart that could be traced: the rows of shipment and return, and the count."""

    cohort: Array
    period: Array
    counts: Array


class Stream(NamedTuple):
    """One group's shipments of one kind, from the first to the last.

    `rows` runs on to the group's end, and `cohorts` are the positions in it that ship.
    """

    kind: int
    rows: slice
    cells: slice
    units: Array
    cohorts: Array

    @property
    def periods(self) -> int:
        """How many periods the first shipment was watched."""
        return self.rows.stop - self.rows.start


@dataclass(frozen=True)
class Cohorts:
    """The data, row by row. `returns` is NaN where it was not recorded.

    `left` counts the periods from each row to its group's end, itself included. `kind` numbers
    the kinds from 0, and is -1 where nothing was shipped. `lag` holds the shares that enter service
    0, 1, 2... periods after shipping.
    """

    shipped: Array
    returns: Array
    group: Array
    left: Array
    kind: Array
    lag: Array
    warranty: float
    traced: Traced

    def __len__(self) -> int:
        return len(self.shipped)

    @cached_property
    def recorded(self) -> Array:
        """Whether each period's total is known."""
        return ~np.isnan(self.returns)

    @cached_property
    def shipments(self) -> Array:
        """The rows that ship anything."""
        return np.flatnonzero(self.kind >= 0)

    @cached_property
    def members(self) -> Array:
        """A row of each kind."""
        return self.shipments[np.unique(self.kind[self.shipments], return_index=True)[1]]

    @cached_property
    def edges(self) -> Array:
        """Where each kind's cells begin, and then their number."""
        spans = np.zeros(len(self.members), int)
        np.maximum.at(spans, self.kind[self.shipments], self.left[self.shipments])
        spans = np.minimum(spans, np.ceil(self.warranty) + len(self.lag) - 1)
        return np.r_[0, np.cumsum(spans)].astype(int)

    @cached_property
    def cell_kind(self) -> Array:
        """Each cell's kind."""
        return np.arange(len(self.members)).repeat(np.diff(self.edges))

    @cached_property
    def age(self) -> Array:
        """The age, or the delay, at which each cell begins."""
        return np.arange(self.edges[-1]) - self.edges[self.cell_kind]

    @cached_property
    def streams(self) -> list[Stream]:
        """The shipments, split by group and kind."""
        key = (self.group * len(self.members) + self.kind)[self.shipments]
        order = np.argsort(key, kind="stable")
        streams = []
        for rows in np.split(self.shipments[order], np.flatnonzero(np.diff(key[order])) + 1):
            first, kind = rows[0], self.kind[rows[0]]
            start, stop = self.edges[kind : kind + 2]
            cells = slice(start, min(stop, start + self.left[first]))
            units = np.bincount(rows - first, self.shipped[rows])
            streams.append(
                Stream(kind, slice(first, first + self.left[first]), cells, units, rows - first)
            )
        return streams

    def cell(self, cohort: Array, delay: Array) -> Array:
        """The cell of each cohort at this delay."""
        return self.edges[self.kind[cohort]] + delay

    def delayed(self, by_age: Array) -> Array:
        """Probabilities by time since shipping, from those by age."""
        by_delay = self.lag[0] * by_age
        for wait in np.flatnonzero(self.lag[1:]) + 1:
            by_delay[..., wait:] += self.lag[wait] * by_age[..., :-wait] * (self.age[wait:] >= wait)
        return by_delay

    def undelayed(self, by_delay: Array) -> Array:
        """The transpose of `delayed`."""
        by_age = self.lag[0] * by_delay
        for wait in np.flatnonzero(self.lag[1:]) + 1:
            by_age[..., :-wait] += self.lag[wait] * by_delay[..., wait:] * (self.age[wait:] >= wait)
        return by_age

    def totals(self, by_delay: Array) -> Array:
        """The returns in each period, from each cell's probability."""
        totals = np.zeros((*by_delay.shape[:-1], len(self)))
        for stream in self.streams:
            totals[..., stream.rows] += convolve(
                stream.units, by_delay[..., stream.cells], stream.periods
            )
        return totals

    def by_cell(self, by_period: Array) -> Array:
        """The transpose of `totals`: each cell's units, weighted by the period they reach it in."""
        sums = np.zeros((*by_period.shape[:-1], self.edges[-1]))
        for stream in self.streams:
            size = stream.cells.stop - stream.cells.start
            sums[..., stream.cells] += correlate(stream.units, by_period[..., stream.rows], size)
        return sums

    def by_cohort(self, by_delay: Array, by_period: Array) -> Array:
        """For one unit of each cohort, the mean of `by_period` at its return (0 if none)."""
        sums = np.zeros(by_period.shape)
        for stream in self.streams:
            every = correlate(
                by_delay[stream.cells], by_period[..., stream.rows], len(stream.units)
            )
            sums[..., stream.rows.start + stream.cohorts] = every[..., stream.cohorts]
        return sums

    @cached_property
    def possible(self) -> Array:
        """1 in the cells, by delay, in which a unit can come back, and 0 elsewhere."""
        return (self.delayed((self.age < self.warranty).astype(float)) > 0).astype(float)

    def reaches(self, periods: Array) -> Array:
        """Which cohorts can have a return in any of the periods in this mask."""
        return self.by_cohort(self.possible, periods.astype(float)) > 0
