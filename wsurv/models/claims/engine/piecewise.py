"""A wait in whole days of any shape: the lag to a sale, the delay to a report, a usage limit."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsurv.core.numerics import Array, log1mexp
from wsurv.models.claims.engine.blocks import Parameters
from wsurv.models.claims.engine.settings import WaitSettings


class PiecewiseExponential:
    """A wait whose hazard is constant within bins. Its parameters are the log hazards.

    `edges` has the first day of each bin. The last bin has no end, so past the longest wait seen
    the hazard stays as it was. A weak prior ties each bin to its neighbours, except across a jump
    that the sample itself shows. `waits` and `counts` are that sample, which may be truncated: it
    only gives the bins, a start and the prior.
    """

    def __init__(
        self,
        waits: Array,
        counts: Array,
        settings: WaitSettings,
        edges: Array | None = None,
        entry: Array | int = 0,
    ) -> None:
        self.edges = choose_edges(waits, counts, settings) if edges is None else edges
        self.size = len(self.edges)
        self.longest = int(waits.max())
        self._by_day: Array = np.zeros((0, self.size))
        events = np.bincount(self.bin(waits), counts, self.size)
        exposure = self._total_days(waits, counts) + events / 2
        exposure -= self._total_days(np.broadcast_to(entry, waits.shape), counts)
        half_mean = (np.average(waits, weights=counts) + 0.5) / 2
        start = np.log((events + 0.5) / (exposure + half_mean))
        steps = np.diff(np.eye(self.size), axis=0)
        contrasts = np.vstack([steps, np.eye(self.size)[-1]])
        sd = np.r_[np.hypot(settings.step_sd, steps @ start), settings.last_sd]
        mean = np.r_[np.zeros(self.size - 1), -np.log(2 * half_mean)]
        self.parameters = Parameters(start, contrasts / sd[:, None], mean / sd)

    def bin(self, days: Array) -> Array:
        """The bin of each day."""
        return np.searchsorted(self.edges, days, side="right") - 1

    def days_in_bins(self, days: Array) -> Array:
        """The days spent in each bin before each of `days`: (day, bin)."""
        widths = np.r_[np.diff(self.edges), np.inf]
        return np.clip(days[:, None] - self.edges, 0, widths)

    def _total_days(self, days: Array, counts: Array) -> Array:
        distinct, which = np.unique(days, return_inverse=True)
        return np.bincount(which, counts) @ self.days_in_bins(distinct)

    def at(self, params: Array, days: int) -> WaitDistribution:
        """The distribution at these parameters, on the days from 0 to `days`."""
        if len(self._by_day) <= days:
            self._by_day = self.days_in_bins(np.arange(days + 1))
        return WaitDistribution(self._by_day[: days + 1] * np.exp(params))

    def reach(self, params: Array, tail: float, most: int) -> int:
        """The days within which all but `tail` of the waits end, or `most` if that is fewer."""
        rates, last = np.exp(params), int(self.edges[-1])
        remaining = -np.log(tail) - rates[:-1] @ np.diff(self.edges)
        return int(min(last + max(remaining, 0) / rates[-1] + 1, most))


@dataclass(frozen=True)
class WaitDistribution:
    """A wait's distribution. `slopes` splits each day's cumulative hazard by bin: (day, bin)."""

    slopes: Array

    @cached_property
    def cum_hazard(self) -> Array:
        """The cumulative hazard before each day."""
        return self.slopes.sum(axis=1)

    @cached_property
    def survival(self) -> Array:
        """The chance of a wait of each length or more."""
        return np.exp(-self.cum_hazard)

    @cached_property
    def survival_slopes(self) -> Array:
        """The derivatives of `survival`: (day, bin)."""
        return -self.survival[:, None] * self.slopes

    @property
    def mass(self) -> Array:
        """The chance of a wait of each length."""
        return -np.diff(self.survival)

    def log_mass(self, low: Array, high: Array) -> tuple[Array, Array]:
        """The log chance of a wait from `low` up to before `high`, and its derivatives."""
        gap = np.maximum(self.cum_hazard[high] - self.cum_hazard[low], 1e-300)
        inside = (self.slopes[high] - self.slopes[low]) / np.expm1(np.minimum(gap, 700))[:, None]
        return log1mexp(-gap) - self.cum_hazard[low], inside - self.slopes[low]

    def log_mass_hessian(self, low: Array, high: Array, weights: Array) -> Array:
        """The Hessian of the weighted sum of `log_mass`."""
        gap = np.clip(self.cum_hazard[high] - self.cum_hazard[low], 1e-100, 700)
        inside = (self.slopes[high] - self.slopes[low]) / (2 * np.sinh(gap / 2))[:, None]
        return np.diag(weights @ self.log_mass(low, high)[1]) - inside.T * weights @ inside

    def survival_hessian(self, weights: Array) -> Array:
        """The Hessian of the weighted sum of `survival`."""
        square = self.slopes.T * (weights * self.survival) @ self.slopes
        return square + np.diag(weights @ self.survival_slopes)


def choose_edges(waits: Array, counts: Array, settings: WaitSettings) -> Array:
    """The first day of each bin: equal counts, a finer upper tail, and a bin for each spike."""
    tally = np.bincount(waits, counts)
    total, running = tally.sum(), np.cumsum(tally)
    bins = int(np.clip(total // settings.per_bin, 2, settings.bins))
    tails = np.array(settings.tail_cuts) ** -1 / bins
    tails = tails[tails * total >= settings.per_tail]
    levels = np.r_[tails[:1], np.arange(1, bins) / bins, 1 - tails]
    neighbours = np.convolve(tally, [1, 1, 1, 0, 1, 1, 1])[3:-3] / 6
    common = tally >= max(total / settings.spike_share, settings.spike_least)
    spikes = np.flatnonzero(common & (tally > settings.spike_ratio * (neighbours + 1)))
    edges = np.r_[0, waits.min(), np.searchsorted(running, levels * total), spikes, spikes + 1]
    return np.unique(edges[edges <= waits.max()]).astype(int)
