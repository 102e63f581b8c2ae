"""Claims that are paid outside the cover, at a rate a unit by the days from the cover's end."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array
from wsurv.models.claims.costs.cost_model import CostModel
from wsurv.models.claims.costs.payments import unpriced_open
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.projection.draws import chance_in_costs
from wsurv.models.claims.records import GOODWILL, NEVER, YEAR, Units


def nominal_end(shipped: Array, term: Array) -> Array:
    """The day on which cover would end if it began at shipment. That is known for every unit."""
    return shipped + np.where(term < NEVER, term, 0)


def nominal_ends(units: Units) -> Array:
    """That of each group."""
    return nominal_end(units.mid_origin, units.term)


class Goodwill:
    """A rate in each bin of days from `nominal_end` to the report, and then one that fades.

    That follows one of several curves, which have `chances`. `price` is the mean cost at
    the last day's prices, and `unpaid` is what is owed on each of the `claims` so far.
    """

    def __init__(self, exposure: Exposure, costs: CostModel | None) -> None:
        records, settings = exposure.records, exposure.settings.costs
        self.exposure, self.costs, self.until = exposure, costs, records.until
        claims, units = records.entries_of(GOODWILL), records.units
        self.claims, ends = claims, nominal_ends(units)
        days, count = claims.reported - ends[claims.group], claims.count
        self.typical = np.average(days, weights=count) if len(days) else 0.0
        watched, width = records.until + 1 - ends, settings.goodwill_days
        last = int(np.quantile(days.repeat(count), settings.binned_goodwill)) if len(days) else 0
        bins = -((days.min(initial=last) - last) // width)
        self.edges = last - width * np.arange(bins, -1, -1)
        normal, shapes = (
            grid.ravel() for grid in np.meshgrid(np.linspace(-3.5, 3, 53), settings.fading_shapes)
        )
        scales = settings.fading_scale[0] * np.exp(settings.fading_scale[1] * normal)
        fading = -(((np.arange(settings.fading_days)[:, None] + 0.5) / scales) ** shapes)
        #: The days still to come at the tail's first rate: (day of the tail, curve).
        self.tails = np.vstack([np.exp(fading)[::-1].cumsum(axis=0)[::-1], 0 * scales])

        begun = np.maximum(units.watched_from, units.origin) - ends
        at_first, now = (self._days_left(day, units.count) for day in (begun, watched))
        self.in_bins, self.in_tail = (
            np.maximum(a - b, 1e-9) for a, b in zip(at_first, now, strict=True)
        )
        place = np.searchsorted(self.edges, days, side="right") - 1
        self.seen = np.bincount(place, count, len(self.edges))
        later = days >= last
        logs = count[later] @ fading[np.minimum(days[later] - last, len(fading) - 1)]
        logs -= self.seen[-1] * np.log(self.in_tail) + normal**2 / 2
        self.chances = special.softmax(logs)
        self._set_price()

    def _set_price(self) -> None:
        claims, settings = self.claims, self.exposure.settings.costs
        self.price, self.spread, self.priced = 0.0, settings.usual_spread, 1.0
        self.unpaid = np.zeros(len(claims.count))
        if self.costs is None or claims.cost is None:
            return
        growth, known = self.costs.growth(self.exposure, 0, claims.failed), np.isfinite(claims.cost)
        today, count = (claims.cost / growth)[known], claims.count[known]
        self.price = self.costs.claim_means(self.exposure).mean()
        if today.any():
            self.price, self.priced = np.average(today, weights=count), count.sum()
            lent = settings.spread_claims * self.costs.spread.any()
            squares = count @ (today / self.price - 1) ** 2 + lent * settings.usual_spread
            self.spread = squares / max(self.priced - 1 + lent, 1)
        if claims.paid is None:
            return
        final = np.where(known, claims.cost, np.maximum(self.price * growth, claims.paid))
        if self.costs.payments is not None and len(final):
            # Goodwill is taken to wait for payment as long as other claims of its cost.
            for _ in range(settings.rounds):
                guess = self.costs.payments.open_costs(claims, self.price * growth, self.until)
                final[unpriced_open(claims)] = guess.mean
                self.price = np.average(final / growth, weights=claims.count)
        self.unpaid = (claims.settled == NEVER) * claims.count * (final - claims.paid)

    def _days_left(self, days: Array, units: Array) -> tuple[Array, Array]:
        """The units' days from these on: by bin, and by curve at the tail's first rate."""
        days, which = np.unique(days, return_inverse=True)
        units = np.bincount(which, units, len(days))
        by_bin = np.diff(np.maximum(self.edges, days[:, None]), axis=1)
        in_tail = (days - self.edges[-1]).clip(0, len(self.tails) - 1)
        return units @ by_bin, units @ self.tails[in_tail]

    def _mean(self, by_bin: Array, tail: Array) -> float:
        in_tail = self.seen[-1] * self.chances @ (tail / self.in_tail)
        return float(self.seen[:-1] @ (by_bin / self.in_bins) + in_tail)

    def _worth(self, ends: Array, day: int, discount: float) -> Array:
        """What a claim after that day, from units with these ends of cover, is worth now."""
        dates = np.maximum(ends + self.typical, day + self.exposure.settings.costs.goodwill_days)
        growth = 1 if self.costs is None else self.costs.growth(self.exposure, 0, dates)
        return self.price * growth * (1 + discount) ** ((self.until - dates) / YEAR)

    def expected(self, ends: Array, units: Array, day: int, discount: float = 0) -> Array:
        """The claims that these units will report after a day, and their cost."""
        weights = units, units * self._worth(ends, day, discount)
        return np.array([self._mean(*self._days_left(day + 1 - ends, w)) for w in weights])

    def unseen_share(self) -> float:
        """The share of a new unit's goodwill that comes later than any unit has been watched."""
        oldest = self.until + 1 - nominal_ends(self.exposure.records.units).min()
        later, whole = (
            self._mean(*self._days_left(np.r_[d], np.ones(1))) for d in (oldest, -NEVER)
        )
        return later / max(whole, 1e-300)

    def draw(
        self, ends: Array, units: Array, size: int, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Draws of the claims to come, and of their mean cost over that which is expected."""
        by_bin, tail = self._days_left(self.until + 1 - ends, units)
        rates = rng.gamma(self.seen[:, None], size=(len(self.seen), size))
        in_tail = rng.choice(tail / self.in_tail, size, p=self.chances)
        counts = rng.poisson(by_bin / self.in_bins @ rates[:-1] + in_tail * rates[-1])
        error = chance_in_costs(self.spread, np.full(size, self.priced), rng)
        return counts, error * chance_in_costs(self.spread, counts, rng)
