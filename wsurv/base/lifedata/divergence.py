"""Why a fit to life data has no finite estimate, in words that suggest a way out."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.base.engine import LinearPredictor, PredictorLayout, Problem, Sample
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations

_FIX = "Hold the shape at a value from experience with fixed_shape="


def explain_life(
    problem: Problem, seen: Observations, optimum: Optimum, start: Array
) -> str | None:
    """What the data lack, judged by how the parameters diverged. None if that does not tell."""
    sample = problem.sample
    end = problem.basis @ optimum.theta
    by_name = problem.layout.by_name
    moves = [
        _travel(problem, predictor, by_name[predictor.spread], start, end)
        for predictor in by_name.values()
        if predictor.spread
    ]
    # With several modes, the one that went furthest is to blame.
    for sigma, travel, vanished in sorted(moves, key=lambda move: -np.abs(move[1]).max()):
        if optimum.status == Status.CONVERGED and not vanished:
            continue
        if optimum.status == Status.UNFINISHED and np.abs(travel).max() < 8 and not seen.truncated:
            continue
        if vanished or travel.min() < (-3 if seen.truncated else -0.5):
            return (
                f"{_no_shape(sample, sigma, travel.argmin())}: "
                "the likelihood keeps rising as the shape grows, because the data allow every "
                "failure to come at one age. That happens when the failures are tied, or the only "
                "failure is the longest time, or the intervals share a point. "
                f"{_mend(sample.layout, sigma)}"
            )
        if travel.max() > 3:
            cause = (
                "the failure rate after entry falls faster than the model allows"
                if seen.left_truncated
                else "the fraction failed does not grow with age"
            )
            return (
                f"{_no_shape(sample, sigma, travel.argmax())}: "
                f"the likelihood keeps rising as it runs to 0, because {cause}. "
                f"{_mend(sample.layout, sigma)}"
            )
    if optimum.status != Status.CONVERGED and seen.right_truncated:
        return (
            "There is no finite estimate: with cutoff=, the failures show no sign of thinning out "
            "before the cutoff, so they could be the first few of any number and the life runs to "
            "infinity. Add the units that have not failed, and drop cutoff=."
        )
    return None


def explain_unfamiliar(problem: Problem, seen: Observations, optimum: Optimum) -> str | None:
    """The same for a life whose parameters have no known meaning."""
    if optimum.status == Status.CONVERGED:
        return None
    if optimum.status == Status.UNDEFINED:
        return (
            "The likelihood is not finite at any start that was tried. See that cumulative_hazard "
            "is positive and rises with age. If it does, give start_params, or give the model "
            "starting_values()."
        )
    ends = zip(problem.layout.names[:8], problem.basis @ optimum.theta, strict=False)
    where = ", ".join(f"{name} = {value:.4g}" for name, value in ends)
    return (
        f"No finite estimate was found: the search ended at {where}, where the likelihood still "
        "rises or is level. The data may not determine all the parameters, as when a level has no "
        "failures"
        + (", or the failures do not thin out before the cutoff" if seen.right_truncated else "")
        + ". Use a simpler model or fewer terms, or give start_params."
    )


def explain_rough(name: str, rounding: float) -> str:
    """Why a life that is computed to few digits has no estimate."""
    return (
        f"No estimate was found, because {name}'s life is too rough to differentiate: its log "
        f"hazards jitter by {rounding:.0e}. Compute them smoothly and to full precision, without "
        "interpolation, rounding or float32, and give the Lifetime a log_hazard."
    )


def _travel(
    problem: Problem, predictor: LinearPredictor, sigma: LinearPredictor, start: Array, end: Array
) -> tuple[LinearPredictor, Array, bool]:
    """A location's log sigma, how far it moved on each sampled row, and whether sigma vanished."""
    layout, sample = problem.layout, problem.sample
    before, after, centre = (
        sample.values(which, params[layout.slices[which.name]])
        for which, params in ((sigma, start), (sigma, end), (predictor, end))
    )
    travel = after - before
    if sigma.name in problem.limits:
        open_ = problem.limits[sigma.name].project(layout.matrix(sigma)[sample.rows]).any(axis=1)
        travel, after = np.where(open_, 0.0, travel), np.where(open_, 0.0, after)
    # A sigma as small as the rounding of the data makes a peak where there is none.
    return sigma, travel, bool(sigma.names and (np.exp(after) < 1e-13 * np.abs(centre)).any())


def _no_shape(sample: Sample, sigma: LinearPredictor, position: Any) -> str:
    layout, mode = sample.layout, sigma.name.removesuffix("log_sigma").rstrip(":")
    columns = layout.designs[sigma.name].columns if sigma.names else []
    level = layout.cases().describe(sample.rows[position], columns) if columns else ""
    where = (f" of {mode!r}" if mode else "") + (f" at {level}" if level else "")
    return f"There is no finite estimate of the shape{where}"


def _mend(layout: PredictorLayout, sigma: LinearPredictor) -> str:
    shared = "" if layout.is_uniform(sigma) else ", or share one shape by dropping sigma_formula"
    return f"{_FIX}{shared}."
