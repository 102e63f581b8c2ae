"""A wait in whole days of any shape: the lag to a sale, the delay to a report, a usage limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsurv.core.numerics import Array, log1mexp

#: The most bins of equal counts, and the fewest waits that make one.
_BINS, _IN_A_BIN = 14, 25
#: The standard deviations of the prior: of the log hazard's step from bin to bin where the data
#: show no jump, and of the last bin's log hazard about that of an exponential wait.
_STEP, _LAST = 0.5, 2.0


class Waiting:
    """A wait whose hazard is constant within bins. Its parameters are the log hazards.

    The last bin has no end, so past the longest wait seen the hazard stays as it was. A weak
    prior ties each bin to its neighbours, except across a jump that the sample itself shows.
    `waits` and `counts` are that sample, which may be truncated: it only gives bins and a start.
    """

    def __init__(
        self, waits: Array, counts: Array, edges: Array | None = None, entry: Array = 0
    ) -> None:
        self.edges = choose_edges(waits, counts) if edges is None else edges
        self.size = len(self.edges)
        self.longest = int(waits.max())
        self._by_day: Array = np.zeros((0, self.size))
        events = np.bincount(self.bin(waits), counts, self.size)
        exposure = self._total_days(waits, counts) + events / 2
        exposure -= self._total_days(np.broadcast_to(entry, waits.shape), counts)
        mean = (np.average(waits, weights=counts) + 0.5) / 2
        self.start = np.log((events + 0.5) / (exposure + mean))
        steps = np.diff(np.eye(self.size), axis=0)
        rows = np.vstack([steps, np.eye(self.size)[-1]])
        spread = np.r_[np.hypot(_STEP, steps @ self.start), _LAST]
        #: The log prior is minus half the square of ``prior_root @ parameters - prior_target``.
        self.prior_root = rows / spread[:, None]
        self.prior_target = np.r_[np.zeros(self.size - 1), -np.log(2 * mean) / _LAST]

    def bin(self, days: Array) -> Array:
        """The bin of each day."""
        return np.searchsorted(self.edges, days, side="right") - 1

    def days_in_bins(self, days: Array) -> Array:
        """The days spent in each bin before each of `days`."""
        widths = np.r_[np.diff(self.edges), np.inf]
        return np.clip(days[:, None] - self.edges, 0, widths)

    def _total_days(self, days: Array, counts: Array) -> Array:
        distinct, which = np.unique(days, return_inverse=True)
        return np.bincount(which, counts) @ self.days_in_bins(distinct)

    def at(self, params: Array, days: int) -> Wait:
        """The distribution at these parameters, on the days from 0 to `days`."""
        if len(self._by_day) <= days:
            self._by_day = self.days_in_bins(np.arange(days + 1))
        return Wait(self._by_day[: days + 1] * np.exp(params))

    def reach(self, params: Array, tail: float, most: int) -> int:
        """The days within which all but `tail` of the waits end, or `most` if that is fewer."""
        rates, last = np.exp(params), int(self.edges[-1])
        left = -np.log(tail) - rates[:-1] @ np.diff(self.edges)
        return int(min(last + max(left, 0) / rates[-1] + 1, most))


@dataclass(frozen=True)
class Wait:
    """A wait's distribution. `slopes` splits each day's cumulative hazard by parameter."""

    slopes: Array

    @cached_property
    def spent(self) -> Array:
        """The cumulative hazard before each day."""
        return self.slopes.sum(axis=1)

    @cached_property
    def survival(self) -> Array:
        """The chance of a wait of each length or more."""
        return np.exp(-self.spent)

    @cached_property
    def survival_slopes(self) -> Array:
        """The derivatives of `survival`, a parameter a column."""
        return -self.survival[:, None] * self.slopes

    @property
    def mass(self) -> Array:
        """The chance of a wait of each length."""
        return -np.diff(self.survival)

    def log_mass(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The log chance of a wait from `low` up to before `high`, and its derivatives."""
        gap = np.maximum(self.spent[high] - self.spent[low], 1e-300)
        inside = (self.slopes[high] - self.slopes[low]) / np.expm1(np.minimum(gap, 700))[:, None]
        return log1mexp(-gap) - self.spent[low], inside - self.slopes[low]

    def log_mass_curvature(self, low: Array, high: Array, weights: Array) -> Array:
        """The Hessian of the weighted sum of `log_mass`."""
        gap = np.clip(self.spent[high] - self.spent[low], 1e-100, 700)
        inside = (self.slopes[high] - self.slopes[low]) / (2 * np.sinh(gap / 2))[:, None]
        return np.diag(weights @ self.log_mass(low, high)[1]) - inside.T * weights @ inside

    def survival_curvature(self, weights: Array) -> Array:
        """The Hessian of the weighted sum of `survival`."""
        square = self.slopes.T * (weights * self.survival) @ self.slopes
        return square + np.diag(weights @ self.survival_slopes)

    def beyond(self, edges: Array, day: int) -> tuple[Array, Array]:
        """For each stretch between `edges`, the mean chance that a wait begun in it outlasts `day`.

        The derivatives come second.
        """
        table = np.column_stack([self.survival, self.survival_slopes])
        # Summed from the far end, which keeps the digits of a small chance.
        tail = np.vstack([np.cumsum(table[::-1], axis=0)[::-1], np.zeros(table.shape[1])])
        needed = day + 2 - edges
        sums = np.diff(tail[np.clip(needed, 0, len(table))], axis=0)
        sums[:, 0] -= np.diff(np.minimum(needed, 0))
        sums /= np.diff(edges)[:, None]
        return sums[:, 0], sums[:, 1:]


def choose_edges(waits: Array, counts: Array) -> Array:
    """The first day of each bin: equal counts, a finer upper tail, and a bin for each spike."""
    tally = np.bincount(waits, counts)
    total, running = tally.sum(), np.cumsum(tally)
    bins = int(np.clip(total // _IN_A_BIN, 2, _BINS))
    tails = np.array([3.0, 9, 27]) ** -1 / bins
    tails = tails[tails * total >= 8]
    levels = np.r_[tails[:1], np.arange(1, bins) / bins, 1 - tails]
    around = np.convolve(tally, [1, 1, 1, 0, 1, 1, 1])[3:-3] / 6
    spikes = np.flatnonzero((tally >= max(total / 40, 4)) & (tally > 3 * around + 3))
    edges = np.r_[0, waits.min(), np.searchsorted(running, levels * total), spikes, spikes + 1]
    return np.unique(edges[edges <= waits.max()]).astype(int)
