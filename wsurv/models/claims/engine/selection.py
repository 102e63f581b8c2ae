"""The choice of the random effects, and of their sizes, by marginal likelihood."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from wsurv.models.claims.engine.effects import LoneBatch
from wsurv.models.claims.engine.penalized import Iterate, positive_inverse

#: The gain in marginal log-likelihood that turns a cause on. A false one only widens the
#: forecasts. Were drift to need more than the season, a real drift would often pass for a season.
_EVIDENCE = {"season": 1.0, "batch": 0.5, "drift": 1.0}
#: The gain that gives a batch an effect of its own.
LONE_EVIDENCE = 3.0
#: A season of this size is allowed for, unless it loses this much marginal log-likelihood.
_UNSEEN_SEASON, _RULED_OUT = 0.2, 1.5
#: Records of fewer months than this never rule one out, since a smooth one would look like age.
#: They say so little of its size that a larger one is allowed for.
_YOUNG, _YOUNG_SEASON = 15, 0.25
#: A drift that is less likely than this cannot move an interval, and is not allowed for.
_NEGLIGIBLE = 0.005


class Sizes(NamedTuple):
    """The effects' standard deviations, the errors of their logs, and the evidence for them."""

    values: dict[str, float]
    errors: dict[str, float]
    evidence: float


def selection_penalty(iterate: Iterate) -> float:
    """The evidence that the effects that are on needed."""
    effects = iterate.problem.effects
    causes = {effect.cause for effect in effects if not isinstance(effect, LoneBatch)}
    lone = sum(isinstance(effect, LoneBatch) for effect in effects)
    return sum(_EVIDENCE.get(cause, 0.0) for cause in causes) + LONE_EVIDENCE * lone


class Evidence:
    """The marginal likelihood of the effects' sizes, from a normal likelihood of their values.

    That has the gradient `score` at zero and this `information`, with all else integrated out.
    """

    def __init__(self, iterate: Iterate) -> None:
        problem, raw, score = iterate.problem, iterate.raw_information, iterate.evaluation.score
        random, fixed = problem.random, ~problem.random
        regression = raw[np.ix_(random, fixed)] @ positive_inverse(raw[np.ix_(fixed, fixed)])
        left = raw[np.ix_(random, random)] - regression @ raw[np.ix_(fixed, random)]
        roots, axes = np.linalg.eigh((left + left.T) / 2)
        self.information = axes * np.maximum(roots, 0) @ axes.T
        self.score = score[random] - regression @ score[fixed]
        self.score += self.information @ (problem.matrix @ iterate.free)[random]
        self.problem, self.effects = problem, problem.catalog
        self.shared = [e for e in self.effects.values() if not isinstance(e, LoneBatch)]
        used = {e.name: problem.loading(e)[random] for e in [*self.shared, *problem.effects]}
        self.kernels = {name: loading @ loading.T for name, loading in used.items()}
        self.batches = used["batch"]

    def of_cause(self, cause: str) -> list[str]:
        """The names of a cause's effects."""
        return [effect.name for effect in self.shared if effect.cause == cause]

    def worst_batch(self) -> tuple[LoneBatch, float]:
        """The batch that stands most above the rest, and by how many standard errors."""
        # Differences between batches, or a drift, may have been chosen only on its account.
        sizes, eye = self.problem.sizes, np.eye(len(self.score))
        others = sizes.keys() - {*self.of_cause("batch"), *self.of_cause("drift")}
        covariance = sum((sizes[name] ** 2 * self.kernels[name] for name in others), 0 * eye)
        solved = self.batches.T @ np.linalg.inv(eye + self.information @ covariance)
        variance = (solved @ self.information @ self.batches).diagonal()
        lone = [effect for effect in self.effects.values() if isinstance(effect, LoneBatch)]
        scores = solved @ self.score / np.sqrt(variance.clip(0) + lone[0].typical ** -2)
        return lone[scores.argmax()], float(scores.max())

    def best(self, start: Mapping[str, float], held: Mapping[str, float]) -> Sizes:
        """The likeliest sizes of the effects in `start`, beside those `held`."""
        names, eye = list(start), np.eye(len(self.score))
        logs = np.log([start[name] for name in names])
        typical = np.array([self.effects[name].typical for name in names])
        fixed = sum((size**2 * self.kernels[name] for name, size in held.items()), 0 * eye)
        for _ in range(40):
            sizes = np.exp(logs)
            parts = [size**2 * self.kernels[name] for name, size in zip(names, sizes, strict=True)]
            covariance = sum(parts, fixed)
            factors = linalg.lu_factor(eye + self.information @ covariance, check_finite=False)
            solved = linalg.lu_solve(factors, np.column_stack([self.score, self.information]))
            left, precision = solved[:, 0], solved[:, 1:]
            turned = [precision @ part for part in parts]
            slope = np.array(
                [left @ p @ left - t.trace() for p, t in zip(parts, turned, strict=True)]
            )
            expected = 2 * np.array([[(a * b.T).sum() for a in turned] for b in turned])
            curvature = expected.reshape(len(names), len(names)) + np.diag(
                2 * np.abs(slope) + sizes / typical
            )
            step = np.linalg.solve(curvature, slope + 1 - sizes / typical)
            if np.abs(step).max(initial=0) < 0.02:
                break
            logs = logs + step / max(1.0, np.abs(step).max())
        value = (self.score @ covariance @ left - np.log(np.abs(factors[0].diagonal())).sum()) / 2
        errors = np.sqrt(np.linalg.inv(curvature).diagonal())
        values = {**dict(zip(names, sizes.tolist(), strict=True)), **held}
        return Sizes(values, dict(zip(names, errors.tolist(), strict=True)), float(value))

    def choose(self, switches: Mapping[str, bool | str]) -> Sizes:
        """Start with every effect that is not off, and drop the weakest "auto" cause in turn."""
        start = self.problem.sizes
        young = self.problem.likelihood.exposure.calendar.n_months < _YOUNG
        names = [name for cause in ("part", *switches) for name in self.of_cause(cause)]
        names = [name for name in names if switches.get(self.effects[name].cause, True)]
        held = {n: size for n, size in start.items() if isinstance(self.effects[n], LoneBatch)}
        chosen = self.best({name: start.get(name, 0.1) for name in names}, held)
        undecided = [cause for cause in switches if switches[cause] == "auto"]
        while undecided:
            sizes = {name: chosen.values[name] for name in chosen.errors}
            without = {
                cause: self.best(
                    {n: s for n, s in sizes.items() if n not in self.of_cause(cause)}, held
                )
                for cause in undecided
            }
            weakest = max(undecided, key=lambda cause: without[cause].evidence + _EVIDENCE[cause])
            if without[weakest].evidence + _EVIDENCE[weakest] < chosen.evidence:
                break
            undecided.remove(weakest)
            chosen = without[weakest]
        if switches["season"] and "season" not in chosen.values:
            sizes = {name: chosen.values[name] for name in chosen.errors}
            unseen = self.best(sizes, held | {"season": _YOUNG_SEASON if young else _UNSEEN_SEASON})
            if young or unseen.evidence > chosen.evidence - _RULED_OUT:
                return unseen
        return chosen

    def unseen_drift(
        self, sized: Mapping[str, float], held: Mapping[str, float]
    ) -> tuple[float, Sizes] | None:
        """What is left of the chance of a drift beside these effects, and the sizes with one.

        The prior odds are those that `choose` asks a drift to overcome. Its two sizes are
        integrated over their priors by Laplace's method.
        """
        names = self.of_cause("drift")
        drifting = self.best({**sized, **dict.fromkeys(names, 0.1)}, held)
        log_odds = drifting.evidence - self.best(sized, held).evidence - _EVIDENCE["drift"]
        for name in names:
            ratio = drifting.values[name] / self.effects[name].typical
            log_odds += np.log(ratio**2 * np.sqrt(2 * np.pi) * drifting.errors[name]) - ratio
        chance = float(special.expit(log_odds))
        return (chance, drifting) if chance > _NEGLIGIBLE else None
