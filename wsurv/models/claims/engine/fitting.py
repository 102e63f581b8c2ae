"""The fit: the parameters are maximised, and the effects' sizes averaged over, by turns."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import NoEstimateError
from wsurv.inference.effects.averaging import NormalLikelihood, SizeSampler
from wsurv.inference.effects.bases import Effect, SizePrior
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.ages import choose_basis
from wsurv.models.claims.engine.components.arrival import has_dead_on_arrival
from wsurv.models.claims.engine.effects import catalog
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood
from wsurv.models.claims.engine.penalized import Iterate, PenalizedLikelihood, maximize
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.records import first_day


def choose_bins(exposure: Exposure, switches: Mapping[str, bool | str]) -> dict[str, Any]:
    """The segments of age, the eras of the delay and the major parts, where those are on."""
    settings, claims, calendar = exposure.settings.fit, exposure.records.claims, exposure.calendar
    tally = np.bincount(claims.part, claims.count) * (exposure.axes.n_parts > 1)
    major = np.argsort(-tally, kind="stable")[: settings.major_parts]
    major = major[tally[major] >= settings.major_claims]
    bins: dict[str, Any] = {}
    if switches["age"]:
        bins |= {"ages": choose_basis(exposure).arrays, "age_parts": major}
        bins["dead_on_arrival"] = has_dead_on_arrival(exposure)
    if switches["delay"] and exposure.records.has_delay:
        ago = np.arange(calendar.n_months)[::-1]
        first = (ago < settings.monthly_eras) | (ago % 12 == 11)
        bins["delay_eras"] = first_day(calendar.first_month + np.flatnonzero(first))
    if switches["batch"] and len(major) and not exposure.usage:
        bins["batch_parts"] = major
    return bins


def fit(likelihood: ClaimsLikelihood, life: Array, switches: Mapping[str, bool | str]) -> Solution:
    """The solution, from these values of the block ``life``. `switches` are by cause."""
    with suppress(NoEstimateError):
        return _fit(likelihood, life, switches, wary=False)
    # Age, month and batch can stand in for each other, and the search may run off that way.
    return _fit(likelihood, life, switches, wary=True)


def _fit(
    likelihood: ClaimsLikelihood, life: Array, switches: Mapping[str, bool | str], wary: bool
) -> Solution:
    """The sizes are drawn under a normal approximation to the likelihood, which may be `wary`.

    That is taken again at each new maximum, until the maximum stays where it is.
    """
    settings = likelihood.exposure.settings.fit
    effects = [
        _switched(effect, switches.get(effect.cause, "auto"))
        for effect in catalog(likelihood.exposure, likelihood.blocks)
        if switches.get(effect.cause, True)
    ]
    iterate, steps = _first_iterate(likelihood, effects, life), 0
    draws: dict[str, Array] = {}
    if effects:
        problem = iterate.problem
        sampler = SizeSampler(
            effects, {e.name: problem.loading(e)[problem.random] for e in effects}
        )
        with progress(settings.rounds, "Fit", "round") as advance:
            for turn in range(settings.rounds):
                before = iterate
                iterate, count, _ = maximize(iterate, settings.rough_step)
                steps += count
                advance(1)
                if not np.isfinite(iterate.value + iterate.raw_information.sum()):
                    raise _no_estimate()
                normal = _normal_likelihood(iterate, wary)
                # About what the last approximation missed of the log-likelihood over that move.
                move = np.abs(iterate.evaluation.point - before.evaluation.point)
                missed = (iterate.raw_information.diagonal() * move**3 / 6)[problem.random].sum()
                settled = turn and missed < settings.settled
                if settled or turn == settings.rounds - 1:
                    break
                average = sampler.run(normal, settings.early_sweeps)
                iterate = iterate.problem.resized(iterate.free, average.sizes)
            draws, sizes, means, evidence = sampler.run(normal, settings.sweeps)
        iterate = iterate.problem.resized(iterate.free, sizes, means)
    optimum, count, converged = maximize(
        iterate, settings.small_step if effects else settings.final_step
    )
    if not converged:
        raise _no_estimate()
    integration = optimum.evaluation.value - optimum.value
    if effects:
        values = (optimum.problem.matrix @ optimum.free)[optimum.problem.random]
        integration += evidence - (normal.score - normal.information @ values / 2) @ values
    return Solution(optimum, draws, steps + count, integration=integration)


def _no_estimate() -> NoEstimateError:
    return NoEstimateError(
        "There is no finite estimate: these claims cannot determine all the parameters. Hold the "
        "shape at a value from experience with fixed_shape=, use fewer terms, or choose a simpler "
        "life=."
    )


def _switched(effect: Effect, switch: bool | str) -> Effect:
    """An effect that the user has turned on cannot be absent."""
    if switch is True and isinstance(effect.prior, SizePrior):
        return replace(effect, prior=effect.prior._replace(absent=0.0))
    return effect


def _normal_likelihood(iterate: Iterate, wary: bool) -> NormalLikelihood:
    problem, random = iterate.problem, iterate.problem.random
    values = (problem.matrix @ iterate.free)[random]
    return NormalLikelihood.at(
        values, iterate.evaluation.score, iterate.raw_information, random, wary
    )


def _first_iterate(likelihood: ClaimsLikelihood, effects: list[Effect], life: Array) -> Iterate:
    """The components' starts, with each part at the level of its share of the claims."""
    claims, parts = likelihood.exposure.records.claims, likelihood.exposure.axes.n_parts
    sizes = {effect.name: effect.prior.typical for effect in effects}
    shift, values = {}, {"life": life}
    if parts > 1:
        levels = np.log((np.bincount(claims.part, claims.count, parts) + 0.5) / claims.count.sum())
        shift = {"part_level": levels.mean()}
        values["part_level"] = (levels - levels.mean()) / sizes["part_level"]
    problem = PenalizedLikelihood(likelihood, sizes, likelihood.blocks.join(shift))
    starts = likelihood.blocks.split(likelihood.parameters.start)
    fixed = {name: starts[name] for name in problem.fixed if name in starts}
    return problem.at(problem.blocks.join(fixed | values))
