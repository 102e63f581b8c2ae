"""The data that a study might have given, for calibration. Sums over them replace a simulation."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.core.observations import Observations
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.profile import Function

#: Maps a stack of parameter vectors to the rows' lives, of shape (stack, 1, rows).
Lives = Callable[[Array], Lifetime]

# A Gauss rule on (0, 1), bent to put more nodes at the ends, where a log-likelihood is singular.
_X, _W = np.polynomial.legendre.leggauss(12)
NODES = ((8 + 15 * _X - 10 * _X**3 + 3 * _X**5) / 16)[:, None]
WEIGHTS = (15 / 16 * _W * (1 - _X**2) ** 2)[:, None]
#: The most inspections of a unit that are told apart.
_INSPECTIONS = 40


def poisson_outcomes(log_means: Function, means: Array) -> Outcomes:
    """Independent Poisson counts. `log_means` takes a stack of points, and may omit constants."""
    # They are the limit of many units that seldom fail.
    units = 1e6 * (1 + means.sum())

    def loglike(params: Array) -> Array:
        return np.pad(log_means(params), [(0, 0), (1, 0)])[..., None]

    return Outcomes(loglike, np.r_[units - means.sum(), means][:, None] / units, np.array([units]))


def life_outcomes(
    lives: Lives,
    point: Array,
    seen: Observations,
    modes: Callable[[Array], Sequence[Lifetime]] | None = None,
    diagnosed: float = 1.0,
) -> Outcomes:
    """The outcomes of units that are watched as those in `seen` were, at the estimate `point`.

    A unit outlives its watch, or fails at the age of a node, or fails between two inspections.
    `modes` gives the lives of competing modes, which are told in the share `diagnosed` of failures.
    """
    life = lives(point[None])
    with quietly():
        if seen.exact.all() and not seen.truncated and modes is None:
            return _complete(lives, life, seen)
        entry = np.maximum(seen.entry, 0.0 if life.positive else -np.inf)
        end = np.minimum(_ends(seen), seen.cutoff)
        first, last = (life.cumulative_hazard(age)[0] for age in (entry, end))
        # A survivor's failure would have been timed as often as the others' were.
        timed = seen.weight @ seen.exact / (seen.weight @ seen.failed)
        timed = np.where(seen.failed, seen.exact, timed)
        nodes = life.inverse_cumulative_hazard(first - np.log1p(np.expm1(first - last) * NODES))[0]
        edges = np.clip(_inspections(seen)[:, None], entry, end)

        def logs(trial: Lifetime) -> Array:
            outlives = -trial.cumulative_hazard(end)
            if seen.right_truncated:
                outlives = _within(trial, np.array([end, seen.cutoff]))
            at_nodes = trial.log_hazard(nodes) - trial.cumulative_hazard(nodes)
            between = [_within(trial, edges)] if len(edges) > 1 else []
            return np.concatenate([outlives, at_nodes, *between], axis=1)

        chance = np.exp(first + logs(life)[0])
        chance[1 : 1 + len(nodes)] = timed * -np.expm1(first - last) * WEIGHTS
        chance[1 + len(nodes) :] *= 1 - timed

        def rates(trial: Lifetime) -> Array:
            cum_hazard = np.diff(trial.cumulative_hazard(edges), axis=1)
            return np.concatenate([trial.log_hazard(nodes), np.log(cum_hazard)], axis=1)

        def shares(params: Array) -> list[Array]:
            """The log of each mode's share in each kind of failure."""
            whole = rates(lives(params)) if modes else 0.0
            return [rates(mode) - whole for mode in modes(params)] if modes else []

        def loglike(params: Array) -> Array:
            values = logs(lives(params))
            return np.concatenate([values, *(values[:, 1:] + s for s in shares(params))], axis=1)

        if by_mode := [
            diagnosed * chance[1:] * np.exp(log_share[0]) for log_share in shares(point[None])
        ]:
            chance = np.vstack([chance[0], (1 - diagnosed) * chance[1:], *by_mode])
        # Two inspections that differ by rounding leave a sliver, whose likelihood is only noise.
        chance = np.where(chance > 1e-10 * np.nansum(chance[1:], axis=0), chance, 0.0)
        chance[0, ~chance.any(axis=0)] = 1.0
        outcomes = Outcomes(loglike, chance / chance.sum(axis=0), seen.weight)
        return _stopped(outcomes, lives, life, end) if _ended_by_failure(seen) else outcomes


def _within(life: Lifetime, edges: Array) -> Array:
    """The log of the chance of failing between each row of `edges` and the next."""
    cum_hazard = life.cumulative_hazard(edges)
    return log1mexp(-np.diff(cum_hazard, axis=1)) - cum_hazard[:, :-1]


def _ends(seen: Observations) -> Array:
    """The age to which each unit would have been watched, had it not failed.

    For a failure that is unknown, and is taken as the median age of the survivors that outlived it.
    """
    if _inspected_once(seen):
        return np.where(seen.failed, seen.upper, seen.lower)
    order = np.flatnonzero(~seen.failed)
    order = order[np.argsort(seen.lower[order])]
    ages, below = np.r_[seen.lower[order], np.inf], np.r_[0, np.cumsum(seen.weight[order])]
    first = np.searchsorted(ages, seen.upper)
    middle = np.maximum(np.searchsorted(below, (below[first] + below[-1]) / 2) - 1, first)
    ends = np.where(seen.failed, ages[middle], seen.lower)
    return np.where(seen.exact, ends, np.minimum(ends, seen.oldest))


def _inspected_once(seen: Observations) -> bool:
    return bool(np.isneginf(seen.lower[seen.failed]).all())


def _inspections(seen: Observations) -> Array:
    """A schedule like the data's, from -inf to inf; their own, if the units share one."""
    if not (inspected := seen.failed & ~seen.exact).any():
        return np.array([-np.inf])
    if _inspected_once(seen):
        return np.array([-np.inf, np.inf])
    lower, upper = seen.lower[inspected], seen.upper[inspected]
    ends, ages = np.r_[lower, seen.lower[~seen.failed], np.inf], [-np.inf]
    while ages[-1] < np.inf:
        open_ = np.sort(upper[(lower <= ages[-1]) & (ages[-1] < upper)])
        ages.append(open_[len(open_) // 2] if len(open_) else ends[ends > ages[-1]].min())
    if len(ages) <= _INSPECTIONS:
        return np.array(ages)
    # The early ones are kept apart, as they tell most about the shape.
    places = np.geomspace(1, len(ages), _INSPECTIONS).round().astype(int)
    return np.array(ages)[np.unique(places) - 1]


def _complete(lives: Lives, life: Lifetime, seen: Observations) -> Outcomes:
    """Without censoring, Fraser and Reid's form is closer still: a life keeps its percentile."""
    sides = np.array([[-1.0], [1.0]])
    cum_hazard = life.cumulative_hazard(seen.lower) * np.exp(1e-3 * sides)
    ages = life.inverse_cumulative_hazard(cum_hazard)[0]

    def loglike(params: Array) -> Array:
        trial = lives(params)
        return trial.log_hazard(ages) - trial.cumulative_hazard(ages)

    def pivot(params: Array) -> Array:
        return -sides * np.log(lives(params).cumulative_hazard(seen.lower))

    return Outcomes(loglike, np.full(ages.shape, 0.5), seen.weight, False, pivot)


def _ended_by_failure(seen: Observations) -> bool:
    """Whether all survivors were stopped at the last failure, in ages too fine to tie by chance."""
    ages, left = seen.upper[seen.failed], seen.lower[~seen.failed]
    untied = len(np.unique(ages)) == seen.weight @ seen.exact == seen.weight @ seen.failed
    return bool(untied and len(left) and (left == ages.max()).all())


def _stopped(outcomes: Outcomes, lives: Lives, life: Lifetime, end: Array) -> Outcomes:
    """The outcomes of a test that stops at a set number of failures.

    Each failure brings the end forward, which takes from the likelihood what a failure and its
    share of the survivors' time add there.
    """
    log_rate = life.log_hazard(end)[0, 0]
    share = outcomes.weight * outcomes.chance[0] * np.exp(log_rate - log_rate.max())
    failed = (np.arange(len(outcomes.chance)) > 0)[:, None]

    def loglike(params: Array) -> Array:
        change = np.where(share > 0, lives(params).log_hazard(end) - log_rate, 0.0)
        added = (change - np.exp(change)) @ share / share.sum()
        return outcomes.loglike(params) - failed * added[..., None]

    return outcomes._replace(loglike=loglike, counted=False)
