"""What each cause did to the claims to come."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.lives import LEVELS
from wsurv.models.claims.engine.penalized import maximize
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.fit import ClaimsFit

_CAUSES = {
    "age": "the hazard's departure from the life by age",
    "delay": "changes in the reporting delay",
    "batch": "differences between batches",
    "drift": "the drift of the failure rate",
    "season": "the season",
}
#: A change of the log that is too large to take from its slope.
_LARGE = 0.04


def describe_causes(fit: ClaimsFit) -> list[str]:
    """A sentence for each cause, against a fit without it in which the others keep their sizes."""
    solution, effects = fit.solution, fit.solution.problem.effects
    causes = {name: text for name, text in _CAUSES.items() if any(e.cause == name for e in effects)}
    for column in (*solution.likelihood.lives.levels, *solution.levels):
        causes[LEVELS.format(column)] = f"differences between the levels of {column!r}"
    if solution.selected or not causes:
        return []
    projection, what = fit.foreseen()
    if not projection.expected.sum() > 0:
        return []
    slopes, sentences = _log_slopes(projection), []
    for cause in causes:
        change = np.expm1(-_log_change_without(projection, slopes, cause))
        verb = f"{'raises' if change > 0 else 'lowers'} {what} by {abs(change):.0%}"
        verb = verb if abs(change) >= 0.01 else f"moves {what} by less than 1%"
        sentences.append(f"Allowing for {causes[cause]} {verb}.")
    return sentences


def _log_slopes(projection: Projection) -> Array:
    """The derivatives of the log of all the claims, in the free coordinates."""
    likelihood, matrix = projection.solution.likelihood, projection.solution.problem.matrix
    expected, by_params, by_factors = projection.slopes(np.ones(projection.squares.shape))
    slopes = by_params.sum(axis=0) @ matrix[: by_params.shape[1]]
    slopes += by_factors.sum(axis=0) @ projection.factors.by_free
    if by_part := likelihood.part_batches:
        claims = projection.expected[by_part.parts].sum(axis=(1, 3))
        slopes += claims.ravel() @ matrix[likelihood.place(by_part)]
    return slopes / expected.sum()


def _log_change_without(projection: Projection, slopes: Array, cause: str) -> float:
    solution = projection.solution
    problem, free = solution.problem, solution.optimum.free
    others = {c: factors for c, factors in solution.levels.items() if LEVELS.format(c) != cause}
    if len(others) < len(solution.levels):
        return _log_change(projection, replace(solution, levels=others))
    of_cause = {e.name: np.ones(1) for e in problem.effects if e.cause == cause}
    held = problem.blocks.join(of_cause) > 0
    covariance = solution.free_root @ solution.free_root[held].T
    move = -covariance @ np.linalg.solve(covariance[held], free[held])
    if abs(slopes @ move) < _LARGE:
        return float(slopes @ move)
    start = problem.at(np.where(held, 0, free))
    optimum = maximize(start, solution.exposure.settings.fit.rough_step / 10, ~held)[0]
    return _log_change(projection, replace(solution, optimum=optimum))


def _log_change(projection: Projection, other: Solution) -> float:
    without = Projection(other, projection.edges[-1:] - 1)
    return float(np.log(without.expected.sum() / projection.expected.sum()))
