"""The likelihood with the priors of its random effects, and Fisher's scoring to its maximum."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from wsurv.core.newton import ascent
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.inference.effects.averaging import cholesky, positive_inverse
from wsurv.inference.effects.bases import Effect
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.effects import catalog, centre, retired_effect
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood, Evaluation

#: The longest move of a linear predictor that is tried first. It is 2 for all else.
_STRIDES = {"location": 3.0, "log_sigma": 0.5}


class PenalizedLikelihood:
    """The likelihood in free coordinates: the fixed parameters, then standard normal effects.

    The likelihood's point is ``shift + matrix @ free``, and `blocks` lays out the free coordinates.
    For each effect that is on, `sizes` has the prior standard deviation of its coefficients, and
    `means` may have their prior means in units of those.
    """

    def __init__(
        self,
        likelihood: ClaimsLikelihood,
        sizes: Mapping[str, FloatOrArray],
        shift: Array,
        means: Mapping[str, Array] | None = None,
    ) -> None:
        self.likelihood, self.sizes, self.shift = likelihood, dict(sizes), shift
        known = {effect.name: effect for effect in catalog(likelihood.exposure, likelihood.blocks)}
        self.effects = [
            known.get(name) or retired_effect(likelihood.exposure, name) for name in sizes
        ]
        moved = {effect.block for effect in known.values()}
        #: The sizes of the blocks without effects; and the mask of the parameters in the others.
        self.fixed = {n: size for n, size in likelihood.blocks.sizes.items() if n not in moved}
        self.random = likelihood.blocks.join(dict.fromkeys(moved, np.ones(1))) > 0
        columns = {e.name: self.sizes[e.name] * self.loading(e) for e in self.effects}
        self.blocks = Blocks.of(
            self.fixed | {name: part.shape[1] for name, part in columns.items()}
        )
        self.matrix = np.hstack([np.eye(len(shift))[:, ~self.random], *columns.values()])
        self.latent = np.arange(self.blocks.size) >= sum(self.fixed.values())
        self.means = self.blocks.join(means or {})

    def loading(self, effect: Effect) -> Array:
        """An effect's basis among all the likelihood's parameters: (parameter, coefficient)."""
        blocks = self.likelihood.blocks
        basis = effect.basis(blocks.sizes[effect.block])
        loading = np.zeros((blocks.size, basis.shape[1]))
        loading[blocks[effect.block]] = basis
        return loading

    def to_free(self, slopes: Array) -> Array:
        """``matrix.T @ slopes``, block by block, as an effect moves only one."""
        rows = [slopes[~self.random]]
        for effect in self.effects:
            block = self.likelihood.blocks[effect.block]
            if type(effect) is Effect:  # whose basis is the identity
                rows.append(np.reshape(self.sizes[effect.name], (-1, 1)) * slopes[block])
            else:
                rows.append(self.matrix[block, self.blocks[effect.name]].T @ slopes[block])
        return np.concatenate(rows)

    def coefficients(self, free: Array, effect: Effect) -> Array:
        """The multiples of an effect's basis."""
        return self.sizes[effect.name] * free[self.blocks[effect.name]]

    def values(self, free: Array, effect: Effect) -> Array:
        """An effect's values over its period, before they are centred."""
        length = effect.period or self.likelihood.blocks.sizes[effect.block]
        return effect.basis(length) @ self.coefficients(free, effect)

    def of_cause(self, free: Array, cause: str) -> tuple[Array, float]:
        """The summed values of the "season", the "drift" or the "batch", and what centres them."""
        effects = [e for e in self.effects if e.cause == cause and e.block in ("month", "batch")]
        values = np.sum([self.values(free, effect) for effect in effects], axis=0)
        return values, centre(self.likelihood.exposure, cause, values) if effects else 0.0

    def at(self, free: Array) -> Iterate:
        """The value and the score at these coordinates."""
        evaluation = self.likelihood(self.shift + self.matrix @ free)
        latent = (free - self.means) * self.latent
        with quietly():
            score = evaluation.score @ self.matrix - latent
        return Iterate(self, free, evaluation, evaluation.value - latent @ latent / 2, score)

    def resized(
        self,
        free: Array,
        sizes: Mapping[str, FloatOrArray],
        means: Mapping[str, Array] | None = None,
    ) -> Iterate:
        """A start under other priors, shifted so that each cause has a mean factor of 1."""
        blocks, shift = self.likelihood.blocks, self.shift.copy()
        shift[blocks.span(("month", "batch"))] = 0
        other = PenalizedLikelihood(self.likelihood, sizes, shift, means)
        values = self.blocks.split(free)
        for name, size in self.sizes.items():
            coefficients = values.pop(name)
            if name in sizes:
                values[name] = coefficients * size / sizes[name]
        moved = other.blocks.join(values)
        for cause, block in {"season": "month", "drift": "month", "batch": "batch"}.items():
            shift[blocks[block]] += other.of_cause(moved, cause)[1]
        return other.at(moved)

    def step(self, free: Array, step: Array) -> Array:
        """Move straight in (location / sigma, 1 / sigma), where the likelihood is near normal."""
        pair = self.likelihood.lives.location_scale
        if pair is not None and step[pair[1]]:
            step, position = step.copy(), np.cumsum(~self.random) - 1
            step[position[pair[0]]] /= 1 - step[pair[1]]
            step[pair[1]] = -np.log1p(-step[pair[1]])
        return free + step

    def safe_fraction(self, step: Array) -> float:
        """The fraction of a step that is safe to try first."""
        lives, move = self.likelihood.lives, self.matrix @ step
        predictors = np.abs(lives.moves(move[: lives.size])).max(axis=0)
        strides = [_STRIDES.get(name, 2.0) for name in lives.predictors]
        strides += [4.0] * (len(predictors) - len(strides))
        return 1 / max(1.0, (predictors / strides).max(), np.abs(move[lives.size :]).max() / 2)


@dataclass(frozen=True, eq=False)
class Iterate:
    """The penalised likelihood at one point of its free coordinates."""

    problem: PenalizedLikelihood
    free: Array
    evaluation: Evaluation
    value: float
    score: Array

    @cached_property
    def raw_information(self) -> Array:
        """The information in the likelihood's parameters."""
        with quietly():
            return self.evaluation.information()

    @cached_property
    def information(self) -> Array:
        """The information in the free coordinates."""
        information = self.problem.to_free(self.problem.to_free(self.raw_information.T).T)
        information[np.diag_indices_from(information)] += self.problem.latent
        return information

    def correction(self, moving: Array) -> Array:
        """What makes the information exact, by differences, where the expected one may be far off.

        That is in the life's shared parameters and, if many claims lack starts or readings, in the
        lag and usage too. The differences follow the ridge on which all else is at its best.
        """
        problem, exposure = self.problem, self.evaluation.exposure
        settings, exact = exposure.settings.fit, np.zeros(len(moving), bool)
        vague = (np.bincount(exposure.candidates.claim) > 1).mean() > settings.vague_share
        for name in ("life", "wear", *(("usage", "lag") if vague else ())):
            exact[problem.blocks.get(name, slice(0))] = True
        exact, correction = exact[moving], np.zeros((moving.sum(),) * 2)
        if not exact.any():
            return correction
        information = self.information[np.ix_(moving, moving)]
        covariance = positive_inverse(information, np.flatnonzero(exact))
        whiten = np.linalg.inv(np.linalg.cholesky(covariance[exact]))
        directions = np.zeros((len(moving), len(whiten)))
        directions[moving] = covariance @ whiten.T
        step = settings.curvature_step
        up, down = (
            np.array([problem.at(self.free + move).score for move in length * directions.T])
            for length in (step, -step)
        )
        curvature = (down - up) @ directions / (2 * step)
        change = (curvature + curvature.T) / 2 - np.eye(len(whiten))
        if np.isfinite(change).all() and np.linalg.eigvalsh(change)[0] > -0.999:
            correction[np.ix_(exact, exact)] = whiten.T @ change @ whiten
        return correction


def maximize(
    iterate: Iterate, tolerance: float, moving: Array | None = None, most: int = 100
) -> tuple[Iterate, int, bool]:
    """Fisher's scoring in the `moving` coordinates: the end, the steps, and if it converged."""
    problem, settings = iterate.problem, iterate.evaluation.exposure.settings.fit
    moving = np.ones(len(iterate.free), bool) if moving is None else moving
    correction, small, last_gain = np.zeros(1), settings.small_step, np.inf
    for count in range(most):
        if not (np.isfinite(iterate.value) and np.isfinite(iterate.information).all()):
            return iterate, count, False
        if count and count % settings.slow_steps == 0:
            correction = iterate.correction(moving)
        step, score = np.zeros(len(moving)), iterate.score[moving]
        information = iterate.information
        if not moving.all():
            information = information[np.ix_(moving, moving)]
        if moving.any():
            try:
                step[moving] = linalg.cho_solve(cholesky(information + correction), score)
            except np.linalg.LinAlgError:
                step[moving] = ascent(score, -information)[0]
        gain, fraction = float(step @ iterate.score), problem.safe_fraction(step)
        if fraction == 1 and (gain < tolerance or last_gain / 2 < gain < small):
            return iterate, count, True
        last_gain = gain
        for _ in range(12):
            trial = problem.at(problem.step(iterate.free, fraction * step))
            if trial.value >= iterate.value + (0.05 * fraction * gain if gain > small else -small):
                break
            fraction /= 3
        else:
            # No step gains, which at the maximum is only rounding.
            return iterate, count, bool(gain < 1e-3)
        iterate = trial
    return iterate, most, False
