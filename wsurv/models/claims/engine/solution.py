"""The maximum of the penalised likelihood, and what follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood, Evaluation
from wsurv.models.claims.engine.lives import LifeDesign
from wsurv.models.claims.engine.penalized import (
    Iterate,
    PenalizedLikelihood,
    maximize,
    positive_inverse,
)


class Alternative(NamedTuple):
    """A fit with a drift that the claims do not show, and the chance that there is one."""

    chance: float
    solution: Solution


@dataclass(frozen=True, eq=False)
class Solution:
    """All the parameters at their best. `size_errors` are those of the logs of the `sizes`."""

    optimum: Iterate
    size_errors: Mapping[str, float]
    iterations: int = 0
    alternative: Alternative | None = None

    @property
    def problem(self) -> PenalizedLikelihood:
        """The likelihood with the effects' priors."""
        return self.optimum.problem

    @property
    def likelihood(self) -> ClaimsLikelihood:
        """The likelihood, with its blocks and components."""
        return self.problem.likelihood

    @property
    def exposure(self) -> Exposure:
        """The collapsed records."""
        return self.likelihood.exposure

    @property
    def evaluation(self) -> Evaluation:
        """The likelihood's terms at the maximum."""
        return self.optimum.evaluation

    @property
    def sizes(self) -> dict[str, float]:
        """The standard deviation of each effect that is on."""
        return self.problem.sizes

    @property
    def point(self) -> Array:
        """All the likelihood's parameters."""
        return self.evaluation.point

    @property
    def values(self) -> dict[str, Array]:
        """Those parameters by block."""
        return self.likelihood.blocks.split(self.point)

    @cached_property
    def information(self) -> Array:
        """The information in the free coordinates."""
        optimum = self.optimum
        return optimum.information + optimum.correction(np.ones(len(optimum.free), bool))

    @cached_property
    def free_root(self) -> Array:
        """A root of the covariance of the free coordinates."""
        covariance = positive_inverse(self.information)
        return np.linalg.cholesky((covariance + covariance.T) / 2)

    @cached_property
    def root(self) -> Array:
        """A root of the covariance of `point`."""
        return self.problem.matrix @ self.free_root

    @cached_property
    def laplace_logdet(self) -> float:
        """What Laplace's approximation adds to the maximum, to integrate the effects out."""
        latent = self.problem.latent
        return -float(np.linalg.slogdet(self.optimum.information[np.ix_(latent, latent)])[1]) / 2

    @property
    def waits(self) -> dict[str, Array]:
        """The chance of each ``lag`` and ``delay`` in days, as far as the records reach."""
        waits = {"lag": self.evaluation.lag, "delay": self.evaluation.delay}
        return {name: wait.distribution.mass for name, wait in waits.items() if wait}

    @cached_property
    def factors(self) -> dict[str, Array]:
        """The factors on the hazard of each cause that is on, from the first month or batch."""
        problem, factors = self.problem, {}
        for cause in {e.cause: None for e in problem.effects if e.block in ("month", "batch")}:
            factors[cause] = np.exp(np.add(*problem.of_cause(self.optimum.free, cause)))
        return factors

    def of_life(self, size: int) -> tuple[Array, Array]:
        """The score and covariance of the first `size` parameters, with the rest at their best."""
        matrix = self.problem.matrix[:size]
        moves_life = matrix.any(axis=0)
        score = np.linalg.solve(matrix[:, moves_life].T, self.optimum.score[moves_life])
        return score, self.root[:size] @ self.root[:size].T

    def profile(self, life: Array) -> Solution:
        """The best that the other parameters can do beside these first ones, at the same sizes."""
        problem, size = self.problem, len(life)
        held = np.count_nonzero(problem.matrix[:size], axis=0) > 0
        move = np.linalg.solve(problem.matrix[:size][:, held], life - self.point[:size])
        covariance = self.free_root @ self.free_root[held].T
        guess = covariance @ np.linalg.solve(covariance[held], move)
        # Far from the maximum, a straight ridge is no guide.
        guess[~held] *= problem.safe_fraction(guess * ~held) ** 2
        guess[held] = move
        start, tolerance = (
            problem.at(self.optimum.free + guess),
            self.exposure.settings.fit.final_step,
        )
        return replace(self, optimum=maximize(start, tolerance, ~held)[0])

    def with_life(self, lives: LifeDesign, life: Array) -> Iterate:
        """The maximum for another life, from these values of its block, under the same effects."""
        old = self.likelihood
        likelihood = ClaimsLikelihood(self.exposure, lives, old.pseudo_counts, old.bins)
        shift = likelihood.blocks.join(old.blocks.split(self.problem.shift) | {"life": 0 * life})
        problem = PenalizedLikelihood(likelihood, self.sizes, shift)
        free = problem.blocks.join(self.problem.blocks.split(self.optimum.free) | {"life": life})
        return maximize(problem.at(free), self.exposure.settings.fit.final_step)[0]
