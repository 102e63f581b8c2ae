"""Tables of cumulative hazard by day of age, for every part, pattern and class of usage."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly

_STEP = 1e-4
#: A cumulative hazard that no unit survives.
_CERTAIN = 500.0


class PartsLifetime(Lifetime):
    """The life until any of some parts fails, each a variation on a life common to all parts.

    At the age `pivot` a part's cumulative hazard is exp(level) times the common one. On log scales
    it is exp(tilt) times as steep, so a Weibull stays a Weibull, with that multiple of the shape.
    `levels` and `tilts` have a last axis for the parts.
    """

    def __init__(self, common: Lifetime, levels: Array, tilts: Array, pivot: float) -> None:
        self.common, self.levels, self.powers = common, levels, np.exp(tilts)
        with quietly():
            self.anchor = np.log(common.cumulative_hazard(pivot))[..., None]

    def _by_part(self, common: Array) -> Array:
        return np.exp(self.levels + self.anchor + self.powers * (np.log(common) - self.anchor))

    def cumulative_hazard(self, t: Array) -> Array:
        """Minus the log of the probability of outliving t."""
        with quietly():
            return self._by_part(self.common.cumulative_hazard(t)[..., None]).sum(axis=-1)

    def log_hazard(self, t: Array) -> Array:
        """The log of the failure rate at t."""
        with quietly():
            t = np.maximum(t, 1e-30)
            common = self.common.cumulative_hazard(t)
            ratio = (self.powers * self._by_part(common[..., None])).sum(axis=-1) / common
            return self.common.log_hazard(t) + np.where(common > 0, np.log(ratio), 0.0)


@dataclass(frozen=True)
class Lives:
    """The lives of all own tables, as functions of the life's parameters.

    `design` has an axis for the tables, one for the predictors `names`, and one for the parameters.
    The tables run through `shape`: parts, patterns and classes of usage. `pair` gives the positions
    of the location's parameters and of a single log sigma, if there is one.
    """

    make: Callable[..., Lifetime]
    names: tuple[str, ...]
    design: Array
    offset: Array
    shape: tuple[int, int, int]
    pair: tuple[Array, int] | None = None
    pivot: float = 1.0

    @classmethod
    def of(
        cls,
        make: Callable[..., Lifetime],
        matrices: Mapping[str, Array],
        offsets: Mapping[str, Array],
        parts: int,
        log_rates: Array | None,
        pivot: float,
    ) -> Lives:
        """From each predictor's design on the patterns, of which the location's comes first.

        The parameters are theirs; then, with parts, a level for each and a tilt for each; and last,
        with `log_rates`, the power of the rate of usage by which life runs faster.
        """
        names, patterns = tuple(matrices), len(matrices["location"])
        ends = np.cumsum([0, *(matrix.shape[1] for matrix in matrices.values())])
        several, wears = parts > 1, log_rates is not None
        shape = parts, patterns, 1 if log_rates is None else len(log_rates)
        design = np.zeros(
            (*shape, len(names) + 2 * several, ends[-1] + 2 * parts * several + wears)
        )
        offset = np.zeros(design.shape[:-1])
        for k, name in enumerate(names):
            design[..., k, ends[k] : ends[k + 1]] = matrices[name][:, None]
            offset[..., k] = np.broadcast_to(offsets[name], patterns)[:, None]
        location = np.arange(ends[1])
        if several:
            names, part = (*names, "part_level", "part_tilt"), np.arange(parts)
            design[part, :, :, -2, ends[-1] + part] = 1
            design[part, :, :, -1, ends[-1] + parts + part] = 1
        if log_rates is not None:
            design[..., 0, -1], location = -log_rates, np.r_[location, design.shape[-1] - 1]
        sigma = matrices.get("log_sigma", np.zeros((1, 0)))
        single = sigma.shape[1] == 1 and (sigma == 1).all()
        pair = (location, int(ends[names.index("log_sigma")])) if single else None
        flat = design.reshape(-1, *design.shape[3:]), offset.reshape(-1, len(names))
        return cls(make, names, *flat, shape, pair, pivot)

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.design.shape[-1]

    def life(self, predictors: Mapping[str, Array]) -> Lifetime:
        """The life at these values of the predictors."""
        common = dict(predictors)
        if "part_level" not in common:
            return self.make(**common)
        levels, tilts = (common.pop(name)[..., None] for name in ("part_level", "part_tilt"))
        return PartsLifetime(self.make(**common), levels, tilts, self.pivot)

    def tables(self, params: Array, width: int) -> tuple[Array, Array]:
        """The own tables, and their derivatives in each predictor along a middle axis."""
        count = len(self.names)
        moves = _STEP * np.vstack([np.zeros(count), np.eye(count), -np.eye(count)])
        values = (self.design @ params + self.offset)[:, None, :] + moves
        life = self.life({name: values[..., k, None] for k, name in enumerate(self.names)})
        spent = np.zeros((*values.shape[:2], width))
        with quietly():
            spent[..., 1:] = np.minimum(life.cumulative_hazard(np.arange(1, width) - 0.5), _CERTAIN)
        return spent[:, 0], (spent[:, 1 : count + 1] - spent[:, count + 1 :]) / (2 * _STEP)


class Tables:
    """The own and the unit tables at one point, as `Book` lays them out.

    `shares` are those of `Usage.shares`, or None. The derivatives `slopes` of the unit tables are
    in the life's parameters and then in those of the usage.
    """

    def __init__(
        self, lives: Lives, params: Array, width: int, shares: tuple[Array, Array] | None
    ) -> None:
        self.lives, self.width, self.shares = lives, width, shares
        self.own, self.own_slopes = lives.tables(params, width)
        parts, patterns, classes = lives.shape
        self.unit = self.own.reshape(parts, -1, width).sum(axis=0)
        self.slopes = self._by_unit(self.own_slopes)
        if shares is not None:
            share, share_slopes = shares
            if classes == 1:
                share, share_slopes = share.sum(axis=0)[None], share_slopes.sum(axis=0)[None]
            alive = np.exp(-self.unit).reshape(patterns, classes, width)
            moved = -alive[..., None] * self.slopes.reshape(patterns, classes, width, -1)
            failing = -np.diff(alive, axis=2)
            by_life = -np.einsum("gcap,ca->gap", np.diff(moved, axis=2), share)
            by_usage = np.einsum("gca,cap->gap", failing, share_slopes)
            first = np.zeros((patterns, width, 1 + lives.size + share_slopes.shape[-1]))
            daily = [(failing * share).sum(axis=1)[..., None], by_life, by_usage]
            first[:, 1:] = np.cumsum(np.concatenate(daily, axis=2), axis=1)
            unclaimed = np.maximum(1 - first[..., 0], 1e-14)
            self.unit = np.vstack([self.unit, -np.log(unclaimed)])
            padded = np.pad(self.slopes, [(0, 0), (0, 0), (0, share_slopes.shape[-1])])
            self.slopes = np.vstack([padded, first[..., 1:] / unclaimed[..., None]])

    def _by_unit(self, local: Array) -> Array:
        """Values by own table, predictor and age, summed over parts and taken to the parameters."""
        parts, _, _ = self.lives.shape

        def gathered(values: Array) -> Array:
            values = values.reshape(parts, -1, *values.shape[1:]).swapaxes(0, 1)
            return values.reshape(len(values), -1, values.shape[-1])

        return gathered(local).swapaxes(1, 2) @ gathered(self.lives.design)

    def to_params(self, weights: Array) -> Array:
        """The gradient of the own tables' weighted sum, in the life's parameters."""
        local = np.einsum("tqa,ta->tq", self.own_slopes, weights.reshape(self.own.shape))
        return np.einsum("tq,tqp->p", local, self.lives.design)

    @cached_property
    def _daily(self) -> tuple[Array, Array]:
        """The own tables' daily hazards, and the derivatives of their logs."""
        daily = np.diff(self.own, axis=1)
        return daily, _ratio(
            np.diff(self.own_slopes, axis=2), daily[:, None], self.own[:, None, 1:]
        )

    def information(self, exposure: Array) -> Array:
        """The expected information of claims, given the units at risk by unit table and day."""
        lives, (daily, scores) = self.lives, self._daily
        parts, patterns, classes = lives.shape
        totals = patterns * classes
        expected = daily * np.tile(exposure[:totals], (parts, 1))
        found = np.zeros((self.slopes.shape[-1],) * 2)
        life, usage = slice(lives.size), slice(lives.size, None)
        if self.shares is not None:
            # A first claim also tells its class. The mean score is that of the first claims' table.
            share, share_slopes = self.shares
            hazard = np.diff(self.unit[totals:], axis=1)
            claims = exposure[totals:] * hazard
            alive = np.exp(-self.unit[:totals, :-1]).reshape(patterns, classes, -1)
            weight = daily.reshape(parts, patterns, classes, -1) * alive
            by_class = weight.sum(axis=0) * share
            scale = 1 / np.maximum(by_class.sum(axis=1, keepdims=True), 1e-300)
            class_scores = _ratio(share_slopes, share[..., None], 0.0)
            flat = class_scores.reshape(-1, class_scores.shape[-1])
            class_claims = (by_class * scale * claims[:, None]).sum(axis=0).ravel()
            found[usage, usage] = flat.T * class_claims @ flat
            mean_usage = np.einsum("gca,cap->gap", by_class * scale, class_scores)
            if classes == 1:
                share, share_slopes = share.sum(axis=0)[None], share_slopes.sum(axis=0)[None]
            weight = weight * scale
            pulled = self._by_unit(weight.reshape(len(daily), 1, -1) * scores)
            pulled = pulled.reshape(patterns, classes, *pulled.shape[1:])
            cross = np.einsum("gcap,ga->cap", pulled, claims).reshape(-1, lives.size)
            found[life, usage] = cross.T @ share_slopes.reshape(len(cross), -1)
            found[usage, life] = found[life, usage].T
            mean = np.concatenate([np.einsum("gcap,ca->gap", pulled, share), mean_usage], axis=2)
            slopes = np.diff(self.slopes[totals:], axis=1)
            exact = _ratio(slopes, hazard[..., None], self.unit[totals:, 1:, None])
            for sign, score in ((-1, mean), (1, exact)):
                score = score.reshape(claims.size, -1)
                found += sign * score.T * claims.ravel() @ score
            expected += (weight * share * claims[:, None]).reshape(daily.shape)
        local = scores * expected[:, None] @ scores.swapaxes(1, 2)
        design = lives.design.reshape(-1, lives.size)
        found[life, life] += design.T @ (local @ lives.design).reshape(design.shape)
        return found


def _ratio(top: Array, bottom: Array, beside: Array) -> Array:
    """A ratio, or 0 where the divisor is lost in the rounding of the numbers `beside` it."""
    return top / np.where(bottom > 1e-11 * beside + 1e-290, bottom, np.inf)
