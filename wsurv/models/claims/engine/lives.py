"""The life of every part, pattern and class of usage, as a function of the life's parameters."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.models.claims.engine.ages import AgeBasis
from wsurv.models.claims.engine.blocks import Blocks, Parameters
from wsurv.models.claims.engine.day_zero import day_zero_prior
from wsurv.models.claims.engine.exposure.collapse import Exposure

#: A cumulative hazard that no unit survives.
_CERTAIN = 500.0
#: The block, the effect and the cause of a column of `groups`.
LEVELS = "levels of {}"


class PartsLifetime(Lifetime):
    """The life until any of some parts fails, each a variation on a life common to all parts.

    At the age `pivot` a part's cumulative hazard is exp(level) times the common one. On log scales
    it is exp(tilt) times as steep, so a Weibull stays a Weibull, with that multiple of the shape.
    `levels` and `tilts` have a last axis for the parts. Stretching both the common life and the
    pivot stretches a part's life alike.
    """

    def __init__(self, common: Lifetime, levels: Array, tilts: Array, pivot: FloatOrArray) -> None:
        self.common, self.levels, self.powers = common, levels, np.exp(tilts)
        with quietly():
            self.anchor = np.log(common.cumulative_hazard(np.array(pivot)))[..., None]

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


@dataclass(frozen=True, eq=False)
class LifeDesign:
    """The linear predictors of the part tables.

    Its `blocks` are ``life``, which all parts share; with parts, a ``part_level`` and a
    ``part_tilt`` for each; those of `ages`, if the hazard may depart from the life; and ``wear``,
    the power of the rate of usage by which life runs faster. Last come the log factors on the
    hazard for each column of `groups` that is fitted jointly. The life's own `predictors` are
    followed by one for each coefficient of `ages`.
    """

    make: Callable[..., Lifetime]
    blocks: Blocks
    predictors: tuple[str, ...]
    #: (part table, predictor, parameter) and (part table, predictor).
    design: Array
    offset: Array
    #: The positions of the location's parameters and of a single log sigma, if there is one.
    location_scale: tuple[Array, int] | None
    ages: AgeBasis | None
    pivot: float
    step: float
    #: For each of those columns, the level of each pattern.
    levels: Mapping[Any, Array]
    #: The blocks that have a prior of their own.
    priors: Mapping[str, Parameters]

    @classmethod
    def of(
        cls,
        make: Callable[..., Lifetime],
        matrices: Mapping[str, Array],
        offsets: Mapping[str, Array | float],
        exposure: Exposure,
        pivot: float,
        bins: Mapping[str, Any],
        part_terms: Mapping[int, Array],
        levels: Mapping[Any, Array],
    ) -> LifeDesign:
        """From each of the life's predictors' design: (pattern, parameter).

        `part_terms` has designs of the log of life, for single parts. Their parameters come
        last in the block ``life``.
        """
        axes, log_rates = exposure.axes, exposure.usage.log_rates if exposure.usage else None
        designs = {**matrices, **{str(part): terms for part, terms in part_terms.items()}}
        columns = Blocks.of({name: matrix.shape[1] for name, matrix in designs.items()})
        of_parts = ("part_level", "part_tilt")
        parts = axes.n_parts if axes.n_parts > 1 else 0
        sizes, ages = {"life": columns.size, **dict.fromkeys(of_parts, parts)}, None
        age_blocks: dict[str, int] = {}
        by_part = np.zeros((axes.n_parts, 0, 0))
        if "ages" in bins:
            ages = AgeBasis(bins["ages"])
            age_blocks, by_part = ages.by_part(axes.n_parts, bins["age_parts"])
        of_groups = {LEVELS.format(column): level.max() + 1 for column, level in levels.items()}
        blocks = Blocks.of(sizes | age_blocks | {"wear": log_rates is not None} | of_groups)
        predictors = (*matrices, *(of_parts if parts else ()))
        predictors += ("part_shift",) * bool(part_terms) + ("log_factor",) * bool(levels)
        shape = axes.n_parts, axes.n_patterns, axes.n_classes, len(predictors) + by_part.shape[1]
        design, offset = np.zeros((*shape, blocks.size)), np.zeros(shape)
        if ages:
            design[..., len(predictors) :, blocks.span(age_blocks)] = by_part[:, None, None]
        for k, name in enumerate(predictors):
            if name in matrices:
                design[..., k, columns[name]] = matrices[name][:, None]
                offset[..., k] = np.broadcast_to(offsets[name], axes.n_patterns)[:, None]
            elif name in of_parts:
                design[..., k, blocks[name]] = np.eye(parts)[:, None, None]
            elif name == "part_shift":
                for part, terms in part_terms.items():
                    design[part, ..., k, columns[str(part)]] = terms[:, None]
            else:
                for (block, count), level in zip(of_groups.items(), levels.values(), strict=True):
                    design[..., k, blocks[block]] = np.eye(count)[level][:, None]
        if log_rates is not None:
            design[..., predictors.index("location"), blocks["wear"]] = -log_rates[:, None]
        sigma, location_scale = matrices.get("log_sigma", np.zeros((1, 0))), None
        if sigma.shape[1] == 1 and (sigma == 1).all():
            location_scale = np.r_[columns["location"], blocks["wear"]], columns["log_sigma"].start
        flat = design.reshape(-1, *design.shape[3:]), offset.reshape(-1, shape[-1])
        step = exposure.settings.fit.predictor_step
        priors = {}
        if bins.get("day_zero") and "mix_2" in matrices:
            priors["life"] = day_zero_prior(matrices, columns, exposure.settings.day_zero)
        return cls(
            make, blocks, predictors, *flat, location_scale, ages, pivot, step, levels, priors
        )

    @property
    def size(self) -> int:
        """The number of parameters."""
        return self.design.shape[-1]

    @cached_property
    def flat_design(self) -> sparse.csr_matrix:
        """The design, which is mostly zeros: (part table and predictor, parameter)."""
        return sparse.csr_matrix(self.design.reshape(-1, self.size))

    @cached_property
    def by_profile(self) -> sparse.csr_matrix:
        """Its transpose, by profile: (profile and parameter, part table and predictor)."""
        entries, (n_tables, predictors) = self.flat_design.tocoo(), self.offset.shape
        n_profiles = n_tables // max(self.blocks.sizes["part_level"], 1)
        rows = entries.row // predictors % n_profiles * self.size + entries.col
        shape = n_profiles * self.size, self.offset.size
        return sparse.csr_matrix((entries.data, (rows, entries.row)), shape)

    def moves(self, params: Array) -> Array:
        """What these parameters add to the predictors: (part table, predictor)."""
        return (self.flat_design @ params).reshape(self.offset.shape)

    def life(self, predictors: Mapping[str, Array]) -> Lifetime:
        """The life at these values of the predictors."""
        common, added = dict(predictors), ("part_level", "part_tilt", "log_factor")
        if common.keys().isdisjoint(added):
            return self.make(**common)
        levels, tilts, factors = (common.pop(name, np.zeros(()))[..., None] for name in added)
        shift = common.pop("part_shift", 0.0)
        common["location"] = common["location"] + shift
        return PartsLifetime(
            self.make(**common), levels + factors, tilts, self.pivot * np.exp(shift)
        )

    def tables(self, params: Array, width: int) -> tuple[Array, Array]:
        """The part tables (table, age), and their derivatives (table, predictor, age)."""
        values, coefficients = np.hsplit(self.moves(params) + self.offset, [len(self.predictors)])
        values = self._stepped(values)
        life = self.life({name: values[..., k, None] for k, name in enumerate(self.predictors)})
        tables, ages = np.zeros((*values.shape[:2], width)), np.arange(1, width) - 0.5
        with quietly():
            tables[..., 1:] = np.minimum(life.cumulative_hazard(ages), _CERTAIN)
            if self.ages is None:
                return tables[:, 0], self._slopes(tables)
            at_edges = np.minimum(life.cumulative_hazard(self.ages.edges), _CERTAIN)
            factors = self.ages.factors(at_edges, coefficients[:, None])
            by_age = self.ages.factors(at_edges[:, :1], self._stepped(coefficients))
        segment = np.searchsorted(self.ages.edges, np.arange(width - 1), side="right") - 1
        daily = np.diff(tables, axis=2)
        adjusted = np.zeros((len(tables), 1 + self.design.shape[1], width))
        of_life, of_ages = np.split(adjusted[..., 1:], [1 + len(self.predictors)], axis=1)
        np.multiply(daily[:, :1], self._slopes(by_age).take(segment, axis=2), out=of_ages)
        daily *= factors.take(segment, axis=2)
        of_life[:, :1], of_life[:, 1:] = daily[:, :1], self._slopes(daily)
        np.cumsum(adjusted, axis=2, out=adjusted)
        return adjusted[:, 0], adjusted[:, 1:]

    def _stepped(self, values: Array) -> Array:
        """(table, k) to (table, variant, k): as they are, then each a step up, then each down."""
        eye = np.eye(values.shape[1])
        return values[:, None] + self.step * np.vstack([0 * eye[0], eye, -eye])

    def _slopes(self, variants: Array) -> Array:
        up, down = np.split(variants[:, 1:], 2, axis=1)
        return (up - down) / (2 * self.step)
