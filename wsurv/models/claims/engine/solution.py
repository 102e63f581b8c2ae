"""The maximum of the penalised likelihood, and what follows from it."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from wsurv.core.numerics import Array, FloatOrArray
from wsurv.inference.effects.averaging import draw_errors, positive_inverse
from wsurv.inference.effects.levels import LevelFactors
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood, Evaluation
from wsurv.models.claims.engine.lives import LifeDesign
from wsurv.models.claims.engine.penalized import Iterate, PenalizedLikelihood, maximize


class Selected(NamedTuple):
    """What a fit of format 1 or 2 has in place of draws, since it chose one size for each effect.

    `errors` are those of the logs of the sizes. `drifting` is a fit with a drift that the claims do
    not show, and `chance` the chance that there is one.
    """

    errors: Mapping[str, float]
    chance: float = 0.0
    drifting: Solution | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """The posterior means of all the parameters, and by effect the `draws` of its size.

    The means are the `optimum` of a likelihood with the one normal prior that gives the same.
    """

    optimum: Iterate
    draws: Mapping[str, Array]
    iterations: int = 0
    selected: Selected | None = None
    #: What the integral over the effects and their sizes adds to the value at the optimum.
    integration: float = 0.0
    #: For projections under another cover, the exposure with its terms.
    covered: Exposure | None = None
    #: By column, the factors of the `groups` that were fitted afterwards.
    levels: Mapping[Any, LevelFactors] = field(default_factory=dict)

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
        return self.covered or self.likelihood.exposure

    @property
    def evaluation(self) -> Evaluation:
        """The likelihood's terms at the maximum."""
        return self.optimum.evaluation

    @property
    def sizes(self) -> dict[str, FloatOrArray]:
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

    def draw_errors(self, size: int, rng: np.random.Generator) -> tuple[Array, dict[str, Array]]:
        """About so many draws of the free coordinates' errors, and the effects' sizes in each."""
        problem, free = self.problem, self.optimum.free
        ratios = np.full((max(map(len, self.draws.values()), default=1), len(free)), np.inf)
        for name, sizes in self.draws.items():
            ratios[:, problem.blocks[name]] = sizes / problem.sizes[name]
        leans = problem.blocks.join({e.name: np.array(e.prior.lean) for e in problem.effects})
        pairs = -(-size // (2 * len(ratios)))
        information = self.information - np.diag(1.0 * problem.latent)
        score = (free - problem.means) * problem.latent
        errors = draw_errors(information, free * problem.latent, score, ratios, pairs, rng, leans)
        return errors, {
            name: sizes[:, :1].repeat(2 * pairs, 0) for name, sizes in self.draws.items()
        }

    @cached_property
    def waits(self) -> dict[str, Array]:
        """The chance of each ``lag`` and of today's ``delay`` in days, over the records' span."""
        lag, delay, waits = self.evaluation.lag, self.evaluation.delay, {}
        if lag:
            waits["lag"] = lag.from_shipment
        if delay:
            waits["delay"] = delay.distribution(int(np.ptp(self.exposure.calendar.edges))).mass
        return waits

    def wait_quantiles(self, name: str, levels: list[float]) -> list[int]:
        """The days within which those shares of one of the `waits` end."""
        days, delay = np.searchsorted(np.cumsum(self.waits[name]), levels), self.likelihood.delay
        if name == "delay" and delay and self.exposure.records.frequency("failed_at"):
            # That wait runs to the end of a period, and a report comes in its middle on average.
            days = np.maximum(days - int(delay.tick_days / 2), 0)
        return days.tolist()

    @cached_property
    def factors(self) -> dict[str, Array]:
        """The factors on the hazard of each cause that is on, from the first month or batch."""
        problem, factors = self.problem, {}
        for cause in {e.cause: None for e in problem.effects if e.block in ("month", "batch")}:
            factors[cause] = np.exp(np.add(*problem.of_cause(self.optimum.free, cause)))
        return factors

    def is_likely(self, name: str) -> bool:
        """Whether the claims show an effect."""
        if self.selected:
            return name in self.selected.errors
        return name in self.draws and self.draws[name].any(axis=1).mean() > 0.9

    def stands_apart(self, month: int) -> bool:
        """Whether the batch of that month keeps its own rate, and is not pulled to the others."""
        if "batch_outliers" not in self.draws:
            return f"batch {np.datetime64(int(month), 'M')}" in self.sizes
        batch = month - self.exposure.calendar.first_month
        return bool((self.draws["batch_outliers"][:, batch] > 0).mean() > 0.9)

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
        start = problem.at(self.optimum.free + guess)
        tolerance = self.exposure.settings.fit.final_step
        return replace(self, optimum=maximize(start, tolerance, ~held)[0])

    def with_life(self, lives: LifeDesign, life: Array) -> Iterate:
        """The maximum for another life, from these values of its block, under the same effects."""
        old = self.likelihood
        likelihood = ClaimsLikelihood(self.exposure, lives, old.pseudo_counts, old.bins)
        shift = likelihood.blocks.join(old.blocks.split(self.problem.shift) | {"life": 0 * life})
        means = self.problem.blocks.split(self.problem.means) | {"life": 0 * life}
        problem = PenalizedLikelihood(likelihood, self.sizes, shift, means)
        free = problem.blocks.join(self.problem.blocks.split(self.optimum.free) | {"life": life})
        return maximize(problem.at(free), self.exposure.settings.fit.final_step)[0]
