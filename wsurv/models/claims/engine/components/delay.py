"""The delay from failure to report."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.piecewise import PiecewiseExponential


class Delay:
    """The block ``delay``, of log hazards. `edges` are the bins of a saved fit."""

    def __init__(self, exposure: Exposure, edges: Array | None) -> None:
        claims, self.calendar = exposure.records.claims, exposure.calendar
        counts = np.bincount(claims.reported - claims.failed, claims.count)
        #: The delays seen, and the claims with each.
        self.days = np.flatnonzero(counts)
        self.counts = counts[self.days]
        self.wait = PiecewiseExponential(self.days, self.counts, exposure.settings.waits, edges)
        self.parameters, self.bins = {"delay": self.wait.parameters}, {"delay": self.wait.edges}

    def at(self, values: Mapping[str, Array], days: int | None = None) -> DelayAt:
        """The delay at these values of the blocks, up to so many days or the records' span."""
        return DelayAt(self, values["delay"], days or int(np.ptp(self.calendar.edges)))


class DelayAt:
    """The delay at one point."""

    def __init__(self, delay: Delay, log_hazards: Array, days: int) -> None:
        self.delay, self.distribution = delay, delay.wait.at(log_hazards, days)

    def terms(self) -> tuple[float, Array]:
        """The log-likelihood of the delays seen, and its derivatives."""
        days, counts = self.delay.days, self.delay.counts
        log_mass, scores = self.distribution.log_mass(days, days + 1)
        return float(counts @ log_mass), counts @ scores

    def unreported(self, edges: Array, day: int) -> tuple[Array, Array]:
        """The share of the failures between each two `edges` that is not reported by a `day`.

        The derivatives come second: (stretch, parameter).
        """
        table = np.column_stack([self.distribution.survival, self.distribution.survival_slopes])
        # Summed from the far end, which keeps the digits of a small chance.
        tail = np.vstack([np.cumsum(table[::-1], axis=0)[::-1], np.zeros(table.shape[1])])
        needed = day + 2 - edges
        sums = np.diff(tail[np.clip(needed, 0, len(table))], axis=0)
        sums[:, 0] -= np.diff(np.minimum(needed, 0))
        sums /= np.diff(edges)[:, None]
        return sums[:, 0], sums[:, 1:]

    def information(self, failures: Array) -> Array:
        """That of the reports expected from so many failures in each stretch of the records."""
        widths = np.diff(self.delay.calendar.edges)
        watched = np.cumsum(np.repeat(failures / widths, widths))[::-1]
        days = np.arange(len(watched))
        log_mass, scores = self.distribution.log_mass(days, days + 1)
        return scores.T * (watched * np.exp(log_mass)) @ scores

    def present_value(self, edges: Array, rate: float) -> Array:
        """What 1 paid at the report of an unreported failure between each two `edges` is worth.

        `rate` is the daily force of interest, from the last day of the records.
        """
        mass, until = self.distribution.mass, self.delay.calendar.until
        discounted = mass * np.exp(-rate * np.arange(len(mass)))
        worth, left = (np.cumsum(chances[::-1])[::-1] for chances in (discounted, mass))
        days = np.arange(edges[0], edges[-1])
        waited = np.maximum(until + 1 - days, 0)
        daily = np.exp(-rate * (days - until - 0.5)) * worth[waited], left[waited]
        paid, claims = (np.add.reduceat(values, edges[:-1] - days[0]) for values in daily)
        return paid / np.maximum(claims, 1e-300)
