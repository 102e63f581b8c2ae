"""What an open claim will cost, given that dear claims may wait longer to be paid."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.settings import CostSettings
from wsurv.models.claims.records import NEVER, Claims


class OpenCosts(NamedTuple):
    """The `costs` that each unpriced open claim may have, and their `chances`: (claim, band)."""

    costs: Array
    chances: Array

    @property
    def mean(self) -> Array:
        """By claim."""
        return (self.chances * self.costs).sum(axis=1)

    @property
    def variance(self) -> Array:
        """By claim."""
        return (self.chances * (self.costs - self.mean[:, None]) ** 2).sum(axis=1)


def unpriced_open(claims: Claims) -> Array:
    """The mask of the claims that are open, and whose amount is not known."""
    assert claims.cost is not None
    return np.isnan(claims.cost) & (False if claims.settled is None else claims.settled == NEVER)


@dataclass(frozen=True, eq=False)
class Payments:
    """The law of a cost over its mean, in bands; and the daily rate of payment: (class, bin).

    `ratios` and `shares` are by band. `classes` are the costs at which one class gives way to the
    next, and `edges` the days of waiting at which each bin begins.
    """

    ratios: Array
    shares: Array
    classes: Array
    edges: Array
    hazard: Array

    @classmethod
    def start(cls, claims: Claims, settings: CostSettings) -> Payments:
        """The classes and bins, with all costs alike and paid alike."""
        assert claims.cost is not None and claims.settled is not None
        classes = np.unique(np.nanquantile(claims.cost.repeat(claims.count), settings.cost_classes))
        waits = (claims.settled - claims.reported).repeat(claims.count * (claims.settled < NEVER))
        waits = np.r_[waits, 0].clip(0)
        edges = np.unique(np.r_[0, np.quantile(waits, settings.wait_bins).round()])
        return cls(np.ones(1), np.ones(1), classes, edges, np.zeros((len(classes) + 1, len(edges))))

    def _days(self, waited: Array) -> Array:
        """The days of each wait that fall in each bin."""
        return np.clip(waited[:, None] - self.edges, 0, np.diff(self.edges, append=np.inf))

    def open_costs(self, claims: Claims, means: Array, until: int) -> OpenCosts:
        """Bayes' rule for the `unpriced_open` claims, given the `means` of all claims."""
        assert claims.paid is not None
        rows = unpriced_open(claims)
        costs, paid = means[rows, None] * self.ratios, claims.paid[rows, None]
        cum_hazard = self._days(until + 1 - claims.reported[rows]) @ self.hazard.T
        logs = -np.take_along_axis(cum_hazard, np.searchsorted(self.classes, costs), axis=1)
        chances = self.shares * np.exp(logs - logs.max(axis=1, keepdims=True))
        chances = chances * (costs >= paid) + 1e-300
        return OpenCosts(np.maximum(costs, paid), chances / chances.sum(axis=1, keepdims=True))

    def updated(self, claims: Claims, means: Array, until: int, settings: CostSettings) -> Payments:
        """One step of the EM algorithm."""
        assert claims.cost is not None and claims.settled is not None
        known, unknown = np.isfinite(claims.cost), unpriced_open(claims)
        guess, count = self.open_costs(claims, means, until), claims.count[known]
        guessed = guess.chances * claims.count[unknown, None]

        ratio, which = np.unique(
            claims.cost[known] / means[known].clip(1e-300), return_inverse=True
        )
        tally = np.bincount(which, count)
        rank = (np.cumsum(tally) - tally / 2) / tally.sum()
        band = np.unique(np.searchsorted(settings.ratio_bands, rank), return_inverse=True)[1]
        seen = np.bincount(band, tally)
        ratios = np.bincount(band, tally * ratio) / seen
        shares = seen + (guessed.sum(axis=0) if len(seen) == len(self.shares) else 0)

        paid = claims.settled < NEVER
        waited = np.where(paid, claims.settled + 0.5, until + 1) - claims.reported
        days = self._days(waited.clip(0.5))
        of_known = np.searchsorted(self.classes, claims.cost[known])
        by_class = np.zeros((len(known), len(self.hazard)))
        by_class[known, of_known] = count
        places = np.flatnonzero(unknown)[:, None], self.classes.searchsorted(guess.costs)
        np.add.at(by_class, places, guessed)
        exposed = by_class.T @ days
        events = np.zeros(exposed.shape)
        last_bin = np.searchsorted(self.edges, waited[known].clip(0.5)) - 1
        np.add.at(events, (of_known, last_bin), count * paid[known])
        hazard = _smoothed(events, exposed, settings.pooled_payments)
        return replace(self, ratios=ratios, shares=shares / shares.sum(), hazard=hazard)


def _smoothed(events: Array, exposed: Array, pooled: float) -> Array:
    """Rates that lean, by so many events, on a factor for the class times one for the bin."""
    by_class = np.ones(len(events))
    for _ in range(20):
        by_bin = (events.sum(axis=0) + 1e-9) / (by_class @ exposed + 1)
        by_class = (events.sum(axis=1) + pooled) / (exposed @ by_bin + pooled)
    return (events + pooled) / (exposed + pooled / np.outer(by_class, by_bin))
