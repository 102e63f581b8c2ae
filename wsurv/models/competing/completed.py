"""The data as some of the modes alone would have left them, for plots by mode.

With exact ages and known causes, the other modes' failures are simply survivors. Otherwise the
fit has to say what the data do not, as in the E-step of an EM algorithm.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations, constant
from wsurv.models.competing.keywords import UNKNOWN
from wsurv.models.competing.spec import CompetingSpec


def splits(spec: CompetingSpec) -> bool:
    """Whether every failure has an exact age and a known mode, and no row has a cutoff."""
    seen = spec.observations
    vague = seen.failed & (~seen.exact | (spec.cause == UNKNOWN)) & (seen.weight > 0)
    return not (seen.right_truncated or vague.any())


def censored_by_others(spec: CompetingSpec, kept: Sequence[int]) -> Observations:
    """The observations, with a failure from any other mode as a survivor at that age."""
    seen = spec.observations
    return replace(seen, upper=np.where(np.isin(spec.cause, kept), seen.upper, np.inf))


def completed(
    fit: LifetimeFit, spec: CompetingSpec, kept: Sequence[int]
) -> tuple[Array, Observations]:
    """Observations of the life of the modes `kept`, and the row of the data behind each.

    A failure of unknown cause is shared out by the fitted probabilities. A unit lost to another
    mode within an interval leaves partly at its start and partly at its end, so that the fitted
    failures give the fitted curve. A cutoff is replaced by the survivors that it hides.
    """
    rows, counts = fit.problem.merged()
    seen, cause = spec.observations.take(rows, counts), spec.cause[rows]
    life: Any = fit.lifetime(spec.cases().take(rows))
    start, end = np.maximum(seen.lower, 0.0), np.where(seen.failed, seen.upper, 0.0)
    is_kept = np.isin(np.arange(len(life.modes)), kept)
    with quietly():
        incidences = np.array(
            [life.incidence(k, end * ~seen.exact, start) for k in range(len(is_kept))]
        )
        p_kept, p_other = incidences[is_kept].sum(axis=0), incidences[~is_kept].sum(axis=0)
        share = np.where(
            seen.exact, life.shares(end)[is_kept].sum(axis=0), p_kept / (p_kept + p_other)
        )
        share = np.where(cause == UNKNOWN, share, np.isin(cause, kept))
        # Slivers of a failure, long before the first whole one, would only stretch the axes.
        order = np.argsort(seen.upper, kind="stable")
        share[order[np.cumsum((share * counts)[order]) < 0.2 * min(counts.min(), 1.0)]] = 0.0
        kept_hazard = sum(
            life.modes[k].cumulative_hazard(end) - life.modes[k].cumulative_hazard(start)
            for k in kept
        )
        early = np.clip((1 + p_kept / np.expm1(-kept_hazard)) / p_other, 0.0, 1.0)
        early = np.where((p_other > 1e-9) & (p_kept > 0), early, 0.5)
        early = np.where(seen.failed & ~seen.exact, early, 1.0)
        window_hazard = life.cumulative_hazard(seen.cutoff) - life.cumulative_hazard(seen.entry)
        hidden = np.where(seen.cutoff < np.inf, 1 / np.expm1(window_hazard), 0.0)
    never = np.full(len(rows), np.inf)
    lower = np.concatenate([seen.lower, seen.lower, seen.upper, seen.cutoff])
    upper = np.concatenate([seen.upper, never, never, never])
    fractions = np.concatenate([share, (1 - share) * early, (1 - share) * (1 - early), hidden])
    whole = Observations(
        lower,
        upper,
        np.tile(seen.entry, 4),
        constant(np.inf, len(lower)),
        np.tile(counts, 4) * fractions,
    )
    present = np.flatnonzero(whole.informative)
    return np.tile(rows, 4)[present], whole.take(present)
