"""Days merged onto nodes and stretches, and the sparse matrices that sum over them."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct
from wsurv.models.claims.engine.settings import GridSettings
from wsurv.models.claims.records import ClaimRecords, first_day, month_of, period_bounds


@dataclass(frozen=True, eq=False)
class Calendar:
    """The days from `first_day` to `until`, in stretches. Months count from `first_month`.

    `edges` has the first day of each stretch and the day after the last, and `month` has each
    stretch's month. Failures by quarter or year cannot tell its months apart, so there the middle
    month stands for them all, or in the last period the last month.
    """

    first_day: int
    until: int
    first_month: int
    n_months: int
    n_batches: int
    edges: Array
    month: Array

    @classmethod
    def of(cls, records: ClaimRecords, settings: GridSettings) -> Calendar:
        """The calendar of these records."""
        until, batch = records.until, records.units.batch
        first_month = int(batch.min())
        months = np.arange(first_month, month_of(until) + 1)
        late = until + 1 - np.array(settings.last_days if records.has_delay else ())
        watched = np.unique(records.units.watched_from)
        watched = watched if len(watched) <= 2 else watched[:0]
        edges = np.unique(np.r_[first_day(months), late, watched, until + 1]).astype(int)
        edges = edges[(edges >= first_day(first_month)) & (edges <= until + 1)]
        days = edges[:-1]
        if (frequency := records.frequency("failed_at")) and frequency[0] in "QY":
            first, last = period_bounds(days, frequency)
            days = np.where(last < until, (np.maximum(first, edges[0]) + last) // 2, until)
        return cls(
            first_day=int(records.units.origin.min()),
            until=until,
            first_month=first_month,
            n_months=len(months),
            n_batches=int(batch.max()) - first_month + 1,
            edges=edges,
            month=month_of(days) - first_month,
        )

    @property
    def days(self) -> int:
        """The span of the records."""
        return self.until - self.first_day + 1

    @property
    def n_stretches(self) -> int:
        """The number of stretches."""
        return len(self.month)


class TableAxes(NamedTuple):
    """The sizes of the two sets of tables of cumulative hazard, each `width` ages long.

    The *part tables* run through parts, patterns and classes. The *unit tables* sum over parts:
    one for each profile, and then, with usage, one for each pattern that holds the hazard of a
    first claim from a unit whose class is not yet known.
    """

    n_parts: int
    n_patterns: int
    n_classes: int
    has_usage: bool
    width: int

    @property
    def n_profiles(self) -> int:
        """The number of pairs of a pattern and a class."""
        return self.n_patterns * self.n_classes

    @property
    def first_claims(self) -> int:
        """Where the unit tables of first claims begin."""
        return self.n_profiles if self.has_usage else 0

    @property
    def n_unit_tables(self) -> int:
        """The number of unit tables."""
        return self.first_claims + self.n_patterns


def merge(*keys: Array) -> tuple[list[Array], Array]:
    """The distinct rows of some integer columns, sorted, and each row's position among them."""
    member, which = distinct(keys, len(keys[0]))
    return [key[member] for key in keys], which


def between(nodes: Array, days: Array) -> tuple[Array, Array]:
    """The two nodes around each day and their weights: first all the earlier, then the later."""
    low = np.clip(np.searchsorted(nodes, days, side="right") - 1, 0, len(nodes) - 2)
    share = np.clip((days - nodes[low]) / (nodes[low + 1] - nodes[low]), 0, 1)
    return np.r_[low, low + 1], np.r_[1 - share, share]


def spaced(length: int, step: int, settings: GridSettings) -> Array:
    """Distances from 0 to `length` or beyond, which grow until they are `step` apart."""
    near = np.cumsum(np.minimum(settings.growth ** np.arange(12), step).astype(int))
    every = np.r_[0, near, near[-1] + step * np.arange(1, length // step + 2)]
    return every[: max(int(np.searchsorted(every, length)), 1) + 1]


def term_band(terms: Array, settings: GridSettings) -> Array:
    """A number that is shared by terms of cover that are nearly equal."""
    return np.rint(settings.term_bands * np.log(terms + 1)).astype(int)


def runs(lengths: Array) -> tuple[Array, Array]:
    """For runs of these lengths laid end to end, each entry's run and its place in it."""
    run = np.repeat(np.arange(len(lengths)), lengths)
    return run, np.arange(len(run)) - (np.cumsum(lengths) - lengths)[run]


def to_entries(by_stretch: Array) -> Array:
    """Weights on the rises of a table over each stretch, as weights on its values at the edges."""
    return -np.diff(by_stretch, axis=0, prepend=0.0, append=0.0)


class SparsePattern:
    """Sparse matrices of one fixed pattern, made quickly from their entries."""

    def __init__(self, rows: Array, columns: Array, shape: tuple[int, int]) -> None:
        self.order, self.shape = np.argsort(rows, kind="stable"), shape
        self.columns = columns[self.order].astype(np.int32)
        self.starts = np.r_[0, np.cumsum(np.bincount(rows, minlength=shape[0]))].astype(np.int32)

    def __call__(self, entries: Array) -> sparse.csr_matrix:
        return sparse.csr_matrix((entries[self.order], self.columns, self.starts), self.shape)
