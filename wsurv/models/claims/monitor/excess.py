"""What a row in alarm will claim and cost beyond a sound one, if its ratio lasts."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.projection.costs import MeanCosts
from wsurv.models.claims.monitor.contrast import Contrast
from wsurv.models.claims.monitor.watch import RECENT, Watch

#: The claims that the peers are lent, at the ages that the fit gives them. Without them, a fault
#: that no peer has shown would be an infinite ratio to no claims at all.
_LENT = 5.0


def excess(watch: Watch, now: Contrast, row: int, costs: MeanCosts | None, alpha: float) -> Array:
    """The excess claims with their limits, and then any cost."""
    in_row, both = watch.masks(row)
    judged = in_row[..., None] & watch.judged(len(watch.months) - 1)
    peers = both[..., None] & ~judged
    fitted = (watch.fitted * peers).sum(axis=(0, 1, 2))
    # A bad row raises the fit, which is therefore brought back to the level of the peers.
    level, future = watch.seen[peers].sum() / fitted.sum(), watch.future[in_row].sum()
    lent = _LENT / fitted[now.share[row] > 0].sum()
    steadied = Contrast(now.claims[[row]], now.both[[row]] + lent * fitted, now.share[[row]])
    ratios, records = steadied.ratios(alpha)[:, 0], watch.projection.exposure.records
    claims = ratios * (level + lent) * future
    one_life = len(in_row) == 1 or watch.kept[0]
    if records.after_claim == "ends" and one_life and not watch.recent:
        # Each unit claims once, so a bad batch runs short of units to fail.
        units, expected = watch.rows(watch.units)[row], steadied.expected()[0]
        shares = np.r_[expected, expected + (level + lent) * future, ratios * expected] / units
        so_far, in_all, *bad = -np.log1p(-np.minimum(shares, 1 - 1e-12))
        left = max(units - now.claims[row].sum(), 0)
        claims = left * -np.expm1(np.array(bad) / so_far * (so_far - in_all))
    claims, error = claims - level * future, _error_of_growth(watch, in_row, both)
    limits = _widened(claims, error, alpha)
    if costs is None:
        return limits
    surplus = ((watch.seen - level * watch.fitted) * judged).sum(axis=(1, 2, 3))
    price, squared = _price(
        watch, in_row, np.maximum(surplus, 0) + 1e-9 * in_row.any(axis=(1, 2)), costs
    )
    return np.r_[limits, _widened(price * claims, np.sqrt(error**2 + squared), alpha)]


def _error_of_growth(watch: Watch, in_row: Array, both: Array) -> float:
    """The standard error of the log of a row's claims to come over its peers' so far."""
    past = watch.shares[: -1 - RECENT * watch.recent].sum(axis=0)
    slopes = []
    for mask, share in (
        (in_row, watch.shares[-1]),
        (both if watch.recent else both & ~in_row, past),
    ):
        expected, by_params, _ = watch.projection.slopes(1.0 * mask[:, watch.of_pattern])
        slopes.append(share @ by_params / max(share @ expected, 1e-300))
    return float(np.linalg.norm((slopes[0] - slopes[1]) @ watch.root[: len(slopes[0])]))


def _price(watch: Watch, in_row: Array, surplus: Array, costs: MeanCosts) -> tuple[float, float]:
    """The mean cost of the parts that make up the `surplus`, and its squared relative error."""
    claims = watch.projection.expected.sum(axis=3) * in_row[:, watch.of_pattern]
    weights = claims.sum(axis=2) + 1e-300
    paid = surplus / surplus.sum() * np.average(costs.mean, axis=1, weights=weights)
    return paid.sum(), (paid / max(paid.sum(), 1e-300)) ** 2 @ costs.part_error


def _widened(values: Array, error: float, alpha: float) -> Array:
    """An estimate and its limits, with an independent error of its log added to them."""
    estimate, sides = values[0], np.array([-1, 1])
    more = estimate * np.expm1(-special.ndtri(alpha / 2) * min(error, 10) * sides)
    return np.r_[estimate, estimate + sides * np.hypot(values[1:] - estimate, more)]
