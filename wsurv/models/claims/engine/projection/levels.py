"""The factors of `groups` that a projection's patterns do not hold, by member of its `Shares`."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.lives import LEVELS
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import factorize


class MemberFactors(NamedTuple):
    """Some `factors`, and each member's position among them.

    `draw` gives them as (factor, draw), from the draws of the parameters' errors and of the sizes.
    """

    code: Array
    factors: Array
    draw: Callable[[Array, Mapping[str, Array], np.random.Generator], Array]


def member_factors(solution: Solution, plan: Plan | None) -> list[MemberFactors]:
    """Those of each column fitted afterwards, and of planned lots whose level has no pattern."""
    factors = [_afterwards(solution, column, plan) for column in solution.levels]
    if plan is not None:
        columns = [column for column in solution.likelihood.lives.levels if column in plan.frame]
        factors += filter(None, (_stand_ins(solution, column, plan) for column in columns))
    return factors


def recent_units(exposure: Exposure) -> Array:
    """Each group's weight in the mix of the last shipments. Older ones keep a trace."""
    age = exposure.calendar.n_batches - exposure.groups.batch
    recent = age <= exposure.settings.groups.recent_months
    return exposure.records.units.count * np.where(recent, 1, 1e-12)


def planned_codes(levels: pd.Index, planned: pd.Series) -> Array:
    """The positions among the `levels`. New ones are numbered after those."""
    codes = pd.Index(list(levels), object).get_indexer(pd.Index(list(planned), object))
    codes[codes < 0] = len(levels) + factorize(planned[codes < 0])[0]
    return codes


def _afterwards(solution: Solution, column: Any, plan: Plan | None) -> MemberFactors:
    """The last factor is that of the recent mix, for lots that name no level."""
    records, posterior = solution.exposure.records, solution.levels[column]
    of_group, levels = records.units.code(column)
    code, new = of_group[records.finest[0]], 0
    if plan is not None and column in plan.frame:
        code = np.r_[code, planned_codes(levels, plan.frame[column])]
        new = code.max() + 1 - len(levels)
    elif plan is not None:
        code = np.r_[code, np.full(len(plan.day), len(levels))]
    mix = np.bincount(of_group, recent_units(solution.exposure), len(levels) + new)

    def with_mix(factors: Array) -> Array:
        return np.concatenate([factors, [mix @ factors / mix.sum()]], dtype=factors.dtype)

    def draw(params: Array, _: Mapping[str, Array], rng: np.random.Generator) -> Array:
        return with_mix(posterior.draw(new, params.shape[1], rng))

    return MemberFactors(code, with_mix(posterior.factors(new)), draw)


def _stand_ins(solution: Solution, column: Any, plan: Plan) -> MemberFactors | None:
    """The factors that take planned lots from the level of their pattern to their own."""
    records, name = solution.exposure.records, LEVELS.format(column)
    levels, place = records.units.code(column)[1], solution.likelihood.blocks[name]
    wanted = planned_codes(levels, plan.frame[column])
    given = solution.likelihood.lives.levels[column][plan.pattern]
    if (wanted == given).all():
        return None
    shipped = np.zeros(len(records.finest[0]), int)
    (wanted, given), code = merge(np.r_[shipped, wanted], np.r_[shipped, given])
    new, logs = max(wanted.max() + 1 - len(levels), 0), solution.point[place]

    def draw(params: Array, sizes: Mapping[str, Array], rng: np.random.Generator) -> Array:
        unseen = rng.standard_normal((new, params.shape[1])) * sizes[name][:, 0]
        drawn = np.vstack([logs[:, None] + params[place], unseen])
        return np.exp(drawn[wanted] - drawn[given])

    means = np.r_[logs, np.full(new, np.median(solution.draws[name]) ** 2 / 2)]
    return MemberFactors(code, np.exp(means[wanted] - means[given]), draw)
