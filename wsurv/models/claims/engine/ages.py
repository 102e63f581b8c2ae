"""The hazard's departure from the life by age: a smooth curve, spikes, and the ages not seen."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.inference.effects.bases import smooth_curves
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.records import NEVER, YEAR


class AgeBasis:
    """A factor on the hazard that is constant within segments of age. The last has no end.

    Attributes
    ----------
    edges
        The age at which each segment begins. Those after the first lie at half days.
    smooth, wearout, spikes, beyond
        The bases of the factor's log: (segment, coefficient).
    floor
        For each segment past the ages seen, the least hazard, as a multiple of the last one seen.
    softness
        For each of those, the width of the bend where the floor takes over, in the log.
    """

    def __init__(self, arrays: Mapping[str, Array]) -> None:
        self.arrays = dict(arrays)
        self.edges, self.floor, self.softness = arrays["edges"], arrays["floor"], arrays["softness"]
        self.smooth, self.wearout = arrays["smooth"], arrays["wearout"]
        self.spikes, self.beyond = arrays["spikes"], arrays["beyond"]

    @property
    def sizes(self) -> dict[str, int]:
        """The number of coefficients of each kind, in their order."""
        return {
            name: getattr(self, name).shape[1] for name in ("smooth", "wearout", "spikes", "beyond")
        }

    def by_part(self, n_parts: int, major: Array) -> tuple[dict[str, int], Array]:
        """The sizes of the blocks, and their design: (part, coefficient, entry).

        Each of the `major` parts has a smooth departure and spikes of its own, beside the common.
        """
        kinds = Blocks.of(self.sizes)
        blocks = {f"age_{name}": size for name, size in kinds.sizes.items()}
        eye = np.eye(kinds.size)
        columns: list[Array] = [np.broadcast_to(eye, (n_parts, *eye.shape))]
        for name in ("smooth", "spikes"):
            blocks[f"part_{name}"] = len(major) * kinds.sizes[name]
            columns.append(np.kron(np.eye(n_parts)[:, None, major], eye[:, kinds[name]]))
        return blocks, np.concatenate(columns, axis=2)

    def factors(self, cum_hazard: Array, coefficients: Array) -> Array:
        """The factor in each segment, given a life's cumulative hazard at the `edges`.

        Both arguments, and the result, have their segments or coefficients on the last axis.
        """
        ends = np.cumsum([*self.sizes.values()])[:-1]
        smooth, wearout, spikes, beyond = np.split(coefficients, ends, -1)
        logs = smooth @ self.smooth.T + wearout @ self.wearout.T + 0 * cum_hazard
        if unseen := len(self.floor):
            rises = np.diff(cum_hazard[..., -unseen - 1 :], axis=-1)
            hazard = np.log(np.maximum(rises / np.diff(self.edges[-unseen - 1 :]), 1e-300))
            hazard = np.concatenate([hazard, hazard[..., -1:]], axis=-1)
            last_seen = hazard[..., :1] + logs[..., -unseen - 1, None]
            shortfall = last_seen + np.log(self.floor) - hazard[..., 1:] - logs[..., -unseen:]
            lift = self.softness * np.logaddexp(0, shortfall / self.softness)
            logs[..., -unseen:] += np.minimum(lift, 20)
        return np.exp(logs + spikes @ self.spikes.T + beyond @ self.beyond.T)


#: The arrays of a basis with one segment and no coefficient.
NO_DEPARTURE = {
    "edges": np.zeros(1),
    **dict.fromkeys(("smooth", "wearout", "spikes", "beyond"), np.zeros((1, 0))),
    **dict.fromkeys(("floor", "softness"), np.zeros(0)),
}


def choose_basis(exposure: Exposure) -> AgeBasis:
    """A basis that suits the ages in these records."""
    settings = exposure.settings.ages
    units, claims = exposure.records.units, exposure.records.claims
    ages = claims.failed - exposure.starts.born
    watched = np.minimum(
        np.minimum(units.ended, exposure.calendar.until) - units.origin, units.term
    )
    oldest = _quantile(watched, units.count, 1 - settings.oldest_share)
    oldest = max(oldest, _quantile(ages, claims.count, 1 - settings.oldest_share), 8) + 1
    windows = [
        (0, 0),
        *zip(np.add(settings.early_days[:-1], 1), settings.early_days[1:], strict=True),
    ]
    term = _quantile(units.term, units.count, 0.5)
    usual = (
        units.count[np.abs(units.term - term) <= 2].sum() >= settings.usual_term * units.count.sum()
    )
    if usual and term < min(oldest + settings.late_days[0], NEVER):
        ends = np.subtract(term + 2, (0, *settings.late_days))
        windows += zip(ends[1:] + 1, ends[:-1], strict=True)
    sizes = {
        (a, b): size
        for (a, b), size in zip(windows, settings.spike_sizes, strict=False)
        if 0 <= a < oldest and b - a < oldest / 4
    }
    windows = list(sizes)
    seen = oldest * np.linspace(0, 1, settings.segments + 1) ** 2
    unseen = oldest + YEAR * np.array(settings.unseen_years)
    days = np.r_[seen, unseen, [a for a, _ in windows], [b + 1 for _, b in windows]]
    days = np.unique(np.rint(days))
    edges = np.maximum(days - 0.5, 0)
    middle = np.r_[(edges[1:] + edges[:-1]) / 2, edges[-1]]
    past = np.maximum(middle - oldest, 0) / YEAR
    # Past the ages seen, a trend goes on for a few years and then levels off.
    trend = settings.trend_years * -np.expm1(-past / settings.trend_years)
    spikes = np.array(
        [((a <= days) & (days <= b)) * size for (a, b), size in sizes.items()], float
    ).T
    weights = np.bincount(np.searchsorted(days, ages, side="right") - 1, claims.count, len(days))
    weights = weights * (days > 0) + np.diff(np.minimum(days, oldest), append=oldest) / oldest
    share, reach = (np.minimum(middle, oldest) + YEAR * trend) / oldest, settings.curve_reach
    # A curve that was fitted over a short span of ages says little about ages far beyond it.
    curving = np.minimum(share, 1) - reach * np.expm1(-np.maximum(share - 1, 0) / reach)
    return AgeBasis(
        {
            "edges": edges,
            "smooth": smooth_curves(curving, weights / weights.sum(), settings.curves),
            "wearout": _beyond_weibull(share * oldest / YEAR, share, weights)[:, None],
            "spikes": spikes,
            "beyond": trend[:, None],
            "floor": 1 + settings.least_growth * trend[past > 0],
            "softness": settings.softness * trend[past > 0],
        }
    )


def _beyond_weibull(curve: Array, ages: Array, weights: Array) -> Array:
    """The part of a curve in the log hazard that a Weibull's scale and shape cannot follow."""
    return curve - np.polyval(np.polyfit(np.log(ages), curve, 1, w=np.sqrt(weights)), np.log(ages))


def _quantile(values: Array, counts: Array, level: float) -> int:
    order = np.argsort(values)
    return int(values[order][np.searchsorted(np.cumsum(counts[order]), level * counts.sum())])


class AgeAdjustedLifetime(Lifetime):
    """The life until any part fails, where each part's hazard has the factors of an `AgeBasis`.

    `parts` has a last axis for the parts, of which there may be one. `coefficients` has that axis
    too, and then one for the coefficients of the basis with these `arrays`.
    """

    def __init__(self, parts: Lifetime, arrays: Mapping[str, Array], coefficients: Array) -> None:
        basis = AgeBasis(arrays)
        self.parts, self.edges = parts, basis.edges
        shape = np.broadcast_shapes(parts.shape, coefficients.shape[:-1])
        with quietly():
            plain = parts.cumulative_hazard(basis.edges.reshape(-1, *(1,) * len(shape)))
            #: The cumulative hazards without and with the factors, and those: (..., part, segment).
            self.plain = np.moveaxis(np.broadcast_to(plain, (len(plain), *shape)), 0, -1)
            self.factors = basis.factors(self.plain, coefficients)
            rises = np.diff(self.plain, axis=-1) * self.factors[..., :-1]
        self.adjusted = np.concatenate([self.plain[..., :1], np.cumsum(rises, axis=-1)], axis=-1)

    def _in_segment(self, table: Array, t: Array) -> Array:
        segment = np.maximum(np.searchsorted(self.edges, t, side="right") - 1, 0)
        shape = np.broadcast_shapes(table.shape[:-1], segment.shape)
        table = np.broadcast_to(table, (*shape, table.shape[-1]))
        return np.take_along_axis(table, np.broadcast_to(segment, shape)[..., None], -1)[..., 0]

    def cumulative_hazard(self, t: Array) -> Array:
        """Minus the log of the probability of outliving t."""
        t = np.asarray(t, float)[..., None]
        with quietly():
            rise = self.parts.cumulative_hazard(t) - self._in_segment(self.plain, t)
            by_part = self._in_segment(self.adjusted, t) + rise * self._in_segment(self.factors, t)
        return by_part.sum(axis=-1)

    def log_hazard(self, t: Array) -> Array:
        """The log of the failure rate at t."""
        t = np.asarray(t, float)[..., None]
        with quietly():
            by_part = self.parts.log_hazard(t) + np.log(self._in_segment(self.factors, t))
            return np.logaddexp.reduce(by_part, axis=-1)
