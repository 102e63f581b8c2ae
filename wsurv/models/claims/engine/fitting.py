"""The fit: the parameters and the effects' sizes are updated by turns."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import NoEstimateError
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood
from wsurv.models.claims.engine.penalized import Iterate, PenalizedLikelihood, maximize
from wsurv.models.claims.engine.selection import LONE_EVIDENCE, Evidence, selection_penalty
from wsurv.models.claims.engine.solution import Alternative, Solution


def fit(likelihood: ClaimsLikelihood, life: Array, switches: Mapping[str, bool | str]) -> Solution:
    """The solution, from these values of the block ``life``. `switches` are by cause."""
    settings = likelihood.exposure.settings.fit
    rough = _settle(_first_iterate(likelihood, life), switches)
    while switches["batch"] and (better := _set_apart(rough, switches)):
        rough = better
    optimum, count, converged = maximize(
        rough.problem.resized(rough.optimum.free, rough.sizes), settings.final_step
    )
    if not converged:
        raise NoEstimateError(
            "There is no finite estimate: these claims cannot determine all the parameters. Hold "
            "the shape at a value from experience with fixed_shape=, use fewer terms, or choose "
            "a simpler life=."
        )
    alternative = None
    if switches["drift"] == "auto" and "drift" not in rough.factors:
        sized = {name: rough.sizes[name] for name in rough.size_errors}
        held = {name: size for name, size in rough.sizes.items() if name not in sized}
        if unseen := Evidence(optimum).unseen_drift(sized, held):
            chance, sizes = unseen
            start = optimum.problem.resized(optimum.free, sizes.values)
            drifting = Solution(maximize(start, settings.small_step)[0], sizes.errors)
            alternative = Alternative(chance, drifting)
    return Solution(optimum, rough.size_errors, rough.iterations + count, alternative)


def _first_iterate(likelihood: ClaimsLikelihood, life: Array) -> Iterate:
    """The components' starts, with each part at the level of its share of the claims."""
    claims, parts = likelihood.exposure.records.claims, likelihood.exposure.axes.n_parts
    shift, sizes, values = {}, {}, {"life": life}
    if parts > 1:
        levels = np.log((np.bincount(claims.part, claims.count, parts) + 0.5) / claims.count.sum())
        shift = {"part_level": levels.mean()}
        sizes = {"part_level": max(levels.std(), 0.3), "part_tilt": 0.3}
        values["part_level"] = (levels - levels.mean()) / sizes["part_level"]
    problem = PenalizedLikelihood(likelihood, sizes, likelihood.blocks.join(shift))
    starts = likelihood.blocks.split(likelihood.parameters.start)
    fixed = {name: start for name, start in starts.items() if name in problem.blocks}
    return problem.at(problem.blocks.join(fixed | values))


def _settle(iterate: Iterate, switches: Mapping[str, bool | str]) -> Solution:
    """Maximise roughly, and choose and size the effects, by turns."""
    settings, steps = iterate.evaluation.exposure.settings.fit, 0
    errors: dict[str, float] = {}
    with progress(settings.rounds, "Fit", "round") as advance:
        for turn in range(settings.rounds):
            iterate, count, converged = maximize(iterate, settings.rough_step)
            steps += count
            advance(1)
            if not converged:
                break
            old = iterate.problem.sizes
            new, sized, _ = Evidence(iterate).choose(switches)
            if turn >= settings.rounds - 3:
                # An effect on the edge of being chosen could come and go for ever, so it stays.
                sized = {name: errors[name] for name in errors if name not in new} | sized
                new = old | new
            errors = sized
            if new.keys() == old.keys() and all(abs(np.log(new[n] / old[n])) < 0.1 for n in new):
                break
            iterate = iterate.problem.resized(iterate.free, new)
    return Solution(iterate, errors, steps)


def _set_apart(solution: Solution, switches: Mapping[str, bool | str]) -> Solution | None:
    """The fit in which the worst batch has an effect of its own, if the claims call for that."""
    iterate = solution.optimum
    if not np.isfinite(iterate.value + iterate.raw_information.sum()):
        return None
    worst, score = Evidence(iterate).worst_batch()
    if worst.name in solution.sizes or not score**2 / 2 > LONE_EVIDENCE or score < 0:
        return None
    sizes = solution.sizes | {worst.name: worst.typical}
    other = _settle(iterate.problem.resized(iterate.free, sizes), switches)
    before, after = (
        one.optimum.value + one.laplace_logdet - selection_penalty(one.optimum)
        for one in (solution, other)
    )
    return other if after > before else None
