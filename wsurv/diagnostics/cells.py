"""Turnbull's innermost intervals: the only places where an estimate can put probability."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wsurv.core.observations import Observations
from wsurv.diagnostics.ties import distinct_ages


def cover(first: np.ndarray, stop: np.ndarray, weight: np.ndarray | None, size: int) -> np.ndarray:
    """For each of ``size`` places, the total weight of the ranges ``first:stop`` that hold it."""
    change = np.bincount(first, weight, size + 1) - np.bincount(stop, weight, size + 1)
    # Summed from the end, where totals are small, so that they keep their digits.
    return -np.cumsum(change[:0:-1])[::-1]


@dataclass(frozen=True)
class Cells:
    """Ordered cells (start, end], or single ages, and each row's place among them.

    A row failed in the cells ``first:stop``, and could have been seen only in ``opened:closed``.
    """

    start: np.ndarray
    end: np.ndarray
    first: np.ndarray
    stop: np.ndarray
    opened: np.ndarray
    closed: np.ndarray
    weight: np.ndarray
    failed: np.ndarray

    @property
    def size(self) -> int:
        return len(self.end)

    def mirrored(self) -> Cells:
        """The same in reversed time, where right truncation is left truncation."""
        first, stop = self.size - self.stop, self.size - self.first
        places = (first, stop, self.size - self.closed, self.size - self.opened)
        return Cells(self.start[::-1], self.end[::-1], *places, self.weight, self.failed)

    def after(self, skip: int) -> Cells:
        """The same, given survival through the first ``skip`` cells."""
        keep = self.first >= skip
        places = (self.first, self.stop, self.opened, self.closed)
        first, stop, opened, closed = (np.maximum(x[keep] - skip, 0) for x in places)
        rows = (first, stop, opened, closed, self.weight[keep], self.failed[keep])
        return Cells(self.start[skip:], self.end[skip:], *rows)

    def survivors(self) -> np.ndarray:
        """The units under watch in each cell that are known to have outlived it."""
        some = cover(self.opened, self.first, None, self.size) > 0
        return np.where(some, cover(self.opened, self.first, self.weight, self.size), 0.0)

    def walls(self) -> np.ndarray:
        """The cells ("walls") of infinite hazard, as no unit is seen to outlive them."""
        cut = self.closed < self.size
        cut &= (self.first > self.opened) | (self.stop < self.closed)
        held = cover(self.opened[cut], self.closed[cut], None, self.size) > 0
        return (self.survivors() == 0) & ~held


def innermost(data: Observations) -> Cells:
    """The cells of some observations, all of positive weight."""
    columns = np.concatenate([data.lower, data.upper, data.entry, data.cutoff])
    finite = np.isfinite(columns)
    values, ranks = distinct_ages(columns[finite])
    values = np.concatenate([[-np.inf], values, [np.inf]])
    # The k-th age is site 2k, and the gap after it site 2k + 1: ties become integer comparisons.
    sites = np.where(columns > 0, 2 * len(values) - 2, 0)
    sites[finite] = 2 * ranks + 2
    lower, upper, entry, cutoff = sites.reshape(4, -1)
    exact = lower == upper
    low = np.where(exact, lower, np.maximum(lower, entry) + 1)
    high = np.minimum(upper, cutoff)
    opened = np.minimum(entry + 1, low)

    size = 2 * len(values)
    begins, ends = np.zeros((2, size), dtype=bool)
    # The ends of truncation windows divide cells too (Frydman's correction).
    begins[low] = begins[cutoff + 1] = True
    ends[high] = ends[opened - 1] = True
    right = np.flatnonzero(ends)
    left = np.maximum.accumulate(np.where(begins, np.arange(size), -1))[right]
    # Probability goes only where a failure may lie, or beyond all ages.
    wanted = cover(low[data.failed], high[data.failed] + 1, None, size)[right] > 0
    keep = (left > np.append(-1, right[:-1])) & (wanted | (right == size - 2))
    left, right = left[keep], right[keep]

    before = np.cumsum(np.bincount(right + 1, minlength=size))
    places = (before[x] for x in (low, high + 1, opened, cutoff + 1))
    first, stop, opened, closed = places
    start, end = values[left // 2], values[(right + 1) // 2]
    return Cells(start, end, first, stop, opened, closed, data.weight, data.failed)


def coarsened(data: Observations, points: int) -> Observations:
    """The observations with every end moved outwards to a grid that is finest in the tails."""
    ages = np.sort(data.upper[np.isfinite(data.upper)])
    grid = np.unique(np.concatenate([[-np.inf, np.inf], ages[spaced(len(ages), points)]]))
    exact = data.lower == data.upper
    lower = grid[np.searchsorted(grid, data.lower, side="right") - 1]
    upper = grid[np.searchsorted(grid, data.upper)]
    lower[exact] = grid[np.searchsorted(grid, data.upper[exact]) - 1]
    entry = np.minimum(grid[np.searchsorted(grid, data.entry, side="right") - 1], lower)
    cutoff = grid[np.searchsorted(grid, data.cutoff)]
    return replace(data, lower=lower, upper=upper, entry=entry, cutoff=cutoff)


def spaced(size: int, most: int) -> np.ndarray:
    """At most ``most`` positions out of ``size``, with both ends and closest together near them."""
    if size <= most:
        return np.arange(size)
    tail = np.geomspace(1, size / 2, most // 4) - 1
    places = np.concatenate([tail, size - 1 - tail, np.linspace(0, size - 1, most // 2)])
    return np.unique(np.rint(places).astype(int))
