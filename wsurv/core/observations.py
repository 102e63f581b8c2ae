"""What is known of each unit's life."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Literal, NamedTuple

import numpy as np

from wsurv.core.numerics import Array

Kind = Literal["exact", "above", "below", "between"]


@lru_cache(maxsize=32)
def constant(value: float, size: int) -> Array:
    """A column of one value that takes no memory, and cannot be changed."""
    return np.ndarray(size, float, np.float64(value).tobytes(), strides=(0,))


def is_constant(column: Array) -> bool:
    """Whether this column was made by `constant`."""
    return column.strides == (0,) and len(column) > 0


def count(weight: Array) -> float:
    """The number of units that some rows stand for."""
    return float(weight.item(0) * len(weight) if is_constant(weight) else weight.sum())


def pick(column: Array, rows: Array) -> Array:
    """Take rows by position; a constant column stays free of memory."""
    return constant(column[0], len(rows)) if is_constant(column) else column[rows]


class Event(NamedTuple):
    """Rows whose likelihood has a factor of one kind: P(lower < T <= upper), to the power sign."""

    kind: Kind
    rows: Array
    lower: Array
    upper: Array
    sign: int


@dataclass(frozen=True)
class Observations:
    """Each row's life lies in (lower, upper], and was seen only as it lies in (entry, cutoff].

    Equal ends are an exact failure, and an infinite `upper` is a unit still running. An end that
    says nothing is infinite: `lower` and `entry` are then -inf, also for a life that is positive.
    Always entry <= lower <= upper <= cutoff. `weight` counts identical units.
    """

    lower: Array
    upper: Array
    entry: Array
    cutoff: Array
    weight: Array

    def __len__(self) -> int:
        return len(self.lower)

    @cached_property
    def failed(self) -> Array:
        """Whether each row's failure was seen, exactly or within an interval."""
        return self.upper < np.inf

    @cached_property
    def exact(self) -> Array:
        """Whether each row's age at failure is known."""
        return self.lower == self.upper

    @property
    def left_truncated(self) -> bool:
        """Whether any row has an `entry`."""
        return bool((self.entry.item(0) if is_constant(self.entry) else self.entry.max()) > -np.inf)

    @property
    def right_truncated(self) -> bool:
        """Whether any row has a `cutoff`."""
        return bool(
            (self.cutoff.item(0) if is_constant(self.cutoff) else self.cutoff.min()) < np.inf
        )

    @property
    def truncated(self) -> bool:
        """Whether any row has an `entry` or a `cutoff`."""
        return self.left_truncated or self.right_truncated

    @property
    def counts_exposure(self) -> bool:
        """Whether the data are just failures at known ages and the time for which units ran."""
        return not self.right_truncated and bool((self.exact == self.failed).all())

    @cached_property
    def informative(self) -> Array:
        """Rows whose likelihood is not simply 1, as it is for a survivor of age 0."""
        return (self.weight > 0) & (
            (self.lower > self.entry) | (self.upper < self.cutoff) | self.exact
        )

    @cached_property
    def oldest(self) -> float:
        """The greatest age at which any unit was seen."""
        ages: Array = np.where(self.failed, self.upper, self.lower)
        return float(ages.max(where=self.weight > 0, initial=-np.inf))

    def take(self, rows: Array, weight: Array | None = None) -> Observations:
        """These rows, by position, with other weights if given."""
        taken = Observations(
            *(pick(c, rows) for c in (self.lower, self.upper, self.entry, self.cutoff, self.weight))
        )
        return taken if weight is None else replace(taken, weight=weight)

    def events(self, among: Array | None = None) -> Iterator[Event]:
        """Split the likelihood of the rows in the mask `among` into the kinds that occur."""
        used = self.informative if among is None else self.informative & among
        if len(rows := (used & self.exact).nonzero()[0]):
            yield Event("exact", rows, self.lower, self.upper, 1)
        yield from _ranges(self.lower, self.upper, used & ~self.exact, 1)
        if self.truncated:
            yield from _ranges(self.entry, self.cutoff, used, -1)

    def counts(self) -> dict[str, float]:
        """The number of units of each kind."""
        left = self.failed & np.isneginf(self.lower)
        masks: dict[str, Array | bool] = {
            "units": True,
            "failures": self.failed,
            "exact": self.exact,
            "right-censored": ~self.failed,
            "left-censored": left,
            "interval-censored": self.failed & ~self.exact & ~left,
            "left-truncated": self.entry > -np.inf,
            "right-truncated": self.cutoff < np.inf,
        }
        return {name: float(self.weight.sum(where=mask)) for name, mask in masks.items()}


def _ranges(lower: Array, upper: Array, used: Array, sign: int) -> Iterator[Event]:
    floor, ceiling = used & (lower > -np.inf), used & (upper < np.inf)
    masks: dict[Kind, Array] = {
        "above": floor & ~ceiling,
        "below": ceiling & ~floor,
        "between": floor & ceiling,
    }
    for kind, mask in masks.items():
        if len(rows := mask.nonzero()[0]):
            yield Event(kind, rows, lower, upper, sign)
