"""The climb to the top of the likelihood, with the random effects chosen and sized on the way."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from wsurv.core.newton import ascent
from wsurv.core.numerics import Array, quietly
from wsurv.errors import NoEstimateError
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.effects import (
    APART,
    APART_EVIDENCE,
    YOUNG,
    Doubt,
    Evidence,
    batch_loading,
    calendar_loadings,
    kind,
    price,
)
from wsurv.models.claims.engine.likelihood import Evaluation, Likelihood
from wsurv.models.claims.engine.lives import Lives

#: The squared length of Newton's step, in standard errors, that ends a rough and a final climb.
_ROUGH, _FINAL = 0.3, 1e-14
#: A step this short gains too little to be checked, and its end is as good as the top.
_SMALL = 1e-6
_ROUNDS = 8
#: Scoring that has taken this many steps gets the observed curvature in place of the expected.
_SLOW = 6
#: Up to this share of claims may lack a start or a reading, and hide too little to matter.
_VAGUE = 0.03


class Problem:
    """The likelihood in free coordinates: the fixed parameters, then standard normal effects.

    The likelihood's own point is ``shift + matrix @ free``. `scales` sizes the effects that are on.
    """

    def __init__(self, likelihood: Likelihood, scales: Mapping[str, float], shift: Array) -> None:
        self.likelihood, self.scales, self.shift = likelihood, dict(scales), shift
        book, at, eye = likelihood.book, likelihood.layout, np.eye(likelihood.size)
        parts = book.n_parts * (book.n_parts > 1)
        #: The number of the life's parameters that all parts share, without the effect of usage.
        self.common = at.life.stop - 2 * parts - (book.n_classes > 1)
        claims = book.observed + 1e-3
        self.month_weights = np.bincount(book.month, claims.sum(axis=1)) / claims.sum()
        calendar = calendar_loadings(book.first_month, self.month_weights, book.n_months)
        self.loadings = {name: eye[:, at.month] @ own for name, own in calendar.items()}
        for name in ("batch", *(name for name in scales if kind(name) == "batch")):
            loading = batch_loading(name, book.first_month, book.n_batches)
            self.loadings[name] = eye[:, at.batch] @ loading
        for k, name in enumerate(("part_level", "part_tilt") if parts else ()):
            self.loadings[name] = eye[:, self.common + k * parts :][:, :parts]
        self.random = np.zeros(likelihood.size, bool)
        self.random[self.common : self.common + 2 * parts] = self.random[at.month.start :] = True
        self.fixed = int((~self.random).sum())
        columns = [size * self.loadings[name] for name, size in scales.items()]
        ends = np.cumsum([self.fixed, *(column.shape[1] for column in columns)])
        self.places = dict(zip(scales, map(slice, ends, ends[1:]), strict=True))
        self.matrix = np.hstack([eye[:, ~self.random], *columns])
        self.latent = np.arange(ends[-1]) >= self.fixed

    def effect(self, free: Array, name: str) -> Array:
        """One effect's part of the point."""
        place = self.places.get(name, slice(0))
        return self.matrix[:, place] @ free[place]

    def at(self, free: Array) -> State:
        """The state at these coordinates."""
        found = self.likelihood(self.shift + self.matrix @ free)
        latent = free * self.latent
        with quietly():
            gradient = found.gradient @ self.matrix - latent
        return State(self, free, found, found.value - latent @ latent / 2, gradient)

    def resized(self, free: Array, scales: Mapping[str, float]) -> State:
        """The same effects under other scales, shifted so that each has a mean factor of 1."""
        book, at = self.likelihood.book, self.likelihood.layout
        shift = self.shift.copy()
        shift[at.month.start :] = 0
        other = Problem(self.likelihood, scales, shift)
        moved = np.r_[free[: self.fixed], np.zeros(other.latent.sum())]
        for name in scales.keys() & self.scales.keys():
            moved[other.places[name]] = free[self.places[name]] * self.scales[name] / scales[name]
        wander = sum(other.effect(moved, name)[at.month] for name in ("walk", "noise"))
        shift[at.month] += np.log(self.month_weights @ np.exp(-wander))
        shift[at.month] -= np.log(np.exp(other.season(moved)).mean())
        units = np.bincount(book.batch, book.records.units.count)
        batch = (other.matrix @ moved)[at.batch]
        shift[at.batch] -= np.log(np.average(np.exp(batch), weights=units))
        return other.at(moved)

    def season(self, free: Array) -> Array:
        """The season's log factors from January, before they are shifted."""
        if "season" not in self.scales:
            return np.zeros(12)
        loading = calendar_loadings(0, np.ones(1), 12)["season"]
        return self.scales["season"] * loading @ free[self.places["season"]]

    def step(self, free: Array, step: Array) -> Array:
        """Move straight in (location / sigma, 1 / sigma), where the likelihood is near normal."""
        pair = self.likelihood.lives.pair
        if pair is not None and step[pair[1]]:
            step, position = step.copy(), np.cumsum(~self.random) - 1
            step[position[pair[0]]] /= 1 - step[pair[1]]
            step[pair[1]] = -np.log1p(-step[pair[1]])
        return free + step

    def reach(self, step: Array) -> float:
        """The fraction of a step that is safe to try first."""
        lives, move = self.likelihood.lives, self.matrix @ step
        predictors = np.abs(lives.design @ move[: lives.size]).max(axis=0)
        limits = [{"location": 3.0, "log_sigma": 0.5}.get(name, 2.0) for name in lives.names]
        return 1 / max(1.0, (predictors / limits).max(), np.abs(move[lives.size :]).max() / 2)


@dataclass(frozen=True, eq=False)
class State:
    """The penalised likelihood at one point of a `Problem`."""

    problem: Problem
    free: Array
    evaluation: Evaluation
    value: float
    gradient: Array

    @cached_property
    def raw_information(self) -> Array:
        """The information in the likelihood's own parameters."""
        with quietly():
            return self.evaluation.information()

    @cached_property
    def information(self) -> Array:
        """The information in the free coordinates."""
        matrix = self.problem.matrix
        return matrix.T @ self.raw_information @ matrix + np.diag(self.problem.latent * 1.0)

    def correction(self, moving: Array) -> Array:
        """What makes the information exact, by differences, where the expected one may be far off.

        That is in the life's shared parameters and, if many claims lack starts or readings, in the
        lag and usage too. The differences follow the ridge on which all else is at its best.
        """
        problem, book, at = self.problem, self.evaluation.book, self.evaluation.at
        hidden = (np.bincount(book.candidates.claim) > 1).mean() > _VAGUE
        exact = np.zeros(len(moving), bool)
        exact[: (~problem.random[: (at.lag if hidden else at.life).stop]).sum()] = True
        exact, found = exact[moving], np.zeros((moving.sum(),) * 2)
        if not exact.any():
            return found
        covariance = _inverse(self.information[np.ix_(moving, moving)])
        root = np.linalg.cholesky(covariance[np.ix_(exact, exact)])
        back = np.linalg.inv(root)
        ways = np.zeros((len(moving), len(root)))
        ways[moving] = covariance[:, exact] @ back.T
        up, down = (
            np.array([problem.at(self.free + step * way).gradient for way in ways.T])
            for step in (1e-3, -1e-3)
        )
        curvature = (down - up) @ ways / 2e-3
        change = (curvature + curvature.T) / 2 - np.eye(len(root))
        if np.isfinite(change).all() and np.linalg.eigvalsh(change)[0] > -0.999:
            found[np.ix_(exact, exact)] = back.T @ change @ back
        return found

    def evidence(self) -> Evidence:
        """The normal approximation to the likelihood of the random effects, here."""
        problem, raw, gradient = self.problem, self.raw_information, self.evaluation.gradient
        random, fixed = problem.random, ~problem.random
        taken = raw[np.ix_(random, fixed)] @ _inverse(raw[np.ix_(fixed, fixed)])
        left = raw[np.ix_(random, random)] - taken @ raw[np.ix_(fixed, random)]
        roots, axes = np.linalg.eigh((left + left.T) / 2)
        left = axes * np.maximum(roots, 0) @ axes.T
        pull = gradient[random] - taken @ gradient[fixed]
        pull += left @ (problem.matrix @ self.free)[random]
        return Evidence(pull, left, {name: own[random] for name, own in problem.loadings.items()})


def _inverse(information: Array) -> Array:
    """The inverse, with any curvature of the wrong sign turned over."""
    scale = np.sqrt(np.maximum(np.abs(information.diagonal()), 1e-200))
    scaled = information / np.outer(scale, scale)
    try:
        inverse = linalg.cho_solve(linalg.cho_factor(scaled), np.eye(len(scale)))
    except np.linalg.LinAlgError:
        roots, axes = np.linalg.eigh(scaled)
        inverse = axes / np.maximum(np.abs(roots), 1e-12) @ axes.T
    return inverse / np.outer(scale, scale)


def climb(
    state: State, tolerance: float, moving: Array | None = None, most: int = 100
) -> tuple[State, int, bool]:
    """Fisher's scoring in the `moving` coordinates: the end, the steps, and whether it is a top."""
    problem = state.problem
    moving = np.ones(len(state.free), bool) if moving is None else moving
    correction: Array = 0.0
    before = np.inf
    for count in range(most):
        if not (np.isfinite(state.value) and np.isfinite(state.information).all()):
            return state, count, False
        if count and count % _SLOW == 0:
            correction = state.correction(moving)
        step, gradient = np.zeros(len(moving)), state.gradient[moving]
        information = state.information[np.ix_(moving, moving)]
        if moving.any():
            try:
                step[moving] = linalg.cho_solve(
                    linalg.cho_factor(information + correction), gradient
                )
            except np.linalg.LinAlgError:
                step[moving] = ascent(gradient, -information)[0]
        gain = step @ state.gradient
        fraction = problem.reach(step)
        if fraction == 1 and (gain < tolerance or before / 2 < gain < _SMALL):
            return state, count, True
        before = gain
        for _ in range(12):
            trial = problem.at(problem.step(state.free, fraction * step))
            if trial.value >= state.value + (0.05 * fraction * gain if gain > _SMALL else -_SMALL):
                break
            fraction /= 3
        else:
            # No step gains, which at the top is only rounding.
            return state, count, bool(gain < 1e-3)
        state = trial
    return state, most, False


@dataclass(frozen=True, eq=False)
class Fit:
    """The top of the likelihood. `errors` are those of the logs of the effects' `scales`."""

    state: State
    errors: Mapping[str, float]
    iterations: int = 0
    doubt: Doubt | None = None

    @cached_property
    def drifting(self) -> Fit:
        """The fit with the drift that is in `doubt`."""
        assert self.doubt is not None
        state = self.state.problem.resized(self.state.free, self.doubt.scales)
        return Fit(climb(state, _SMALL)[0], self.doubt.errors)

    @property
    def likelihood(self) -> Likelihood:
        """The likelihood, with its `book` and `layout`."""
        return self.state.problem.likelihood

    @property
    def scales(self) -> dict[str, float]:
        """The standard deviation of each effect that is on."""
        return self.state.problem.scales

    @property
    def point(self) -> Array:
        """All the likelihood's parameters."""
        return self.state.evaluation.point

    @cached_property
    def information(self) -> Array:
        """The information in the free coordinates."""
        return self.state.information + self.state.correction(np.ones(len(self.state.free), bool))

    @cached_property
    def free_root(self) -> Array:
        """A root of the covariance of the free coordinates."""
        covariance = _inverse(self.information)
        return np.linalg.cholesky((covariance + covariance.T) / 2)

    @cached_property
    def root(self) -> Array:
        """A root of the covariance of `point`."""
        return self.state.problem.matrix @ self.free_root

    @cached_property
    def volume(self) -> float:
        """What Laplace's approximation adds to the top, to integrate the random effects out."""
        latent = self.state.problem.latent
        return -float(np.linalg.slogdet(self.state.information[np.ix_(latent, latent)])[1]) / 2

    @property
    def lag(self) -> Array | None:
        """The chance of each lag in days, as far as the records reach."""
        return None if (lag := self.state.evaluation.lag) is None else lag.mass

    @property
    def delay(self) -> Array | None:
        """The chance of each delay in days, as far as the records reach."""
        return None if (delay := self.state.evaluation.delay) is None else delay.mass

    @property
    def season(self) -> Array | None:
        """The factor on the hazard in each month from January."""
        factors = np.exp(self.state.problem.season(self.state.free))
        return factors / factors.mean() if "season" in self.scales else None

    @property
    def month_factors(self) -> Array:
        """The factor of season and drift together, in each month from the first."""
        return np.exp(self.point[self.likelihood.layout.month])

    @property
    def batch_factors(self) -> Array:
        """The factor of each batch, from the first month on."""
        return np.exp(self.point[self.likelihood.layout.batch])

    def of_life(self, size: int) -> tuple[Array, Array]:
        """The gradient and covariance of the first `size` parameters, the rest at their best."""
        matrix = self.state.problem.matrix[:size]
        own = matrix.any(axis=0)
        gradient = np.linalg.solve(matrix[:, own].T, self.state.gradient[own])
        return gradient, self.root[:size] @ self.root[:size].T

    def plain(self) -> dict[str, Any]:
        """What `restore` needs."""
        state = self.state
        return {
            "free": state.free,
            "shift": state.problem.shift,
            "scales": self.scales,
            "errors": dict(self.errors),
            "value": float(state.value),
            "doubt": self.doubt and tuple(self.doubt),
        }

    @classmethod
    def restore(cls, likelihood: Likelihood, plain: Mapping[str, Any]) -> Fit | None:
        """The fit from what `plain` gave; None if the likelihood is no longer laid out that way."""
        if len(plain["shift"]) != likelihood.size:
            return None
        problem = Problem(likelihood, plain["scales"], plain["shift"])
        if len(plain["free"]) != len(problem.latent):
            return None
        state = problem.at(plain["free"])
        top = cls(state, plain["errors"], doubt=plain.get("doubt") and Doubt(*plain["doubt"]))
        return top if abs(state.value - plain["value"]) < 1e-3 else None

    def by_age(self) -> tuple[Array, Array]:
        """By batch and day of age: the units at risk whose claims would be seen; their claims."""
        return self.state.evaluation.by_age()


def fit(likelihood: Likelihood, life: Array, switches: Mapping[str, bool | str]) -> Fit:
    """Climb from these common parameters of the life, and settle the effects by turns."""
    book, shift, scales = likelihood.book, np.zeros(likelihood.size), {}
    claims = book.records.claims
    if book.n_parts > 1:
        tally = np.bincount(claims.part, claims.count, book.n_parts) + 0.5
        levels = np.log(tally / claims.count.sum())
        shift[len(life) : len(life) + book.n_parts] = levels.mean()
        scales = {"part_level": max(levels.std(), 0.3), "part_tilt": 0.3}
    problem = Problem(likelihood, scales, shift)
    free = np.r_[likelihood.start[~problem.random], np.zeros(problem.latent.sum())]
    free[: len(life)] = life
    if book.n_parts > 1:
        free[problem.places["part_level"]] = (levels - levels.mean()) / scales["part_level"]
    top = _settle(problem.at(free), switches)
    while switches["batch_effects"] and (better := _set_apart(top, switches)):
        top = better
    state = top.state
    if state.problem.scales:
        state = state.problem.resized(state.free, state.problem.scales)
    state, count, arrived = climb(state, _FINAL)
    if not arrived:
        raise NoEstimateError(
            "There is no finite estimate: these claims cannot determine all the parameters. Hold "
            "the shape at a value from experience with fixed_shape=, use fewer terms, or choose "
            "a simpler life=."
        )
    doubt = None
    if switches["drift"] == "auto" and "walk" not in top.scales:
        sized = {name: top.scales[name] for name in top.errors}
        held = {name: size for name, size in top.scales.items() if name not in sized}
        doubt = state.evidence().unseen_drift(sized, held)
    return Fit(state, top.errors, top.iterations + count, doubt)


def _settle(state: State, switches: Mapping[str, bool | str]) -> Fit:
    """Climb roughly, and choose and size the effects, by turns."""
    young, steps = state.problem.likelihood.book.n_months < YOUNG, 0
    errors: dict[str, float] = {}
    with progress(_ROUNDS, "Fit", "round") as advance:
        for turn in range(_ROUNDS):
            state, count, arrived = climb(state, _ROUGH)
            steps += count
            advance(1)
            if not arrived:
                break
            old = state.problem.scales
            new, sized, _ = state.evidence().choose(switches, old, young)
            if turn >= _ROUNDS - 3:
                # An effect on the edge of being chosen could come and go for ever, so it stays.
                sized = {name: errors[name] for name in errors if name not in new} | sized
                new = old | new
            errors = sized
            if new.keys() == old.keys() and all(abs(np.log(new[n] / old[n])) < 0.1 for n in new):
                break
            state = state.problem.resized(state.free, new)
    return Fit(state, errors, steps)


def _set_apart(top: Fit, switches: Mapping[str, bool | str]) -> Fit | None:
    """The fit in which the worst batch has an effect of its own, if the claims call for that."""
    state, book = top.state, top.likelihood.book
    if not np.isfinite(state.value + state.raw_information.sum()):
        return None
    worst, score = state.evidence().worst_batch(top.scales)
    name = f"batch {np.datetime64(book.first_month + worst, 'M')}"
    if name in top.scales or not score**2 / 2 > APART_EVIDENCE or score < 0:
        return None
    other = _settle(state.problem.resized(state.free, top.scales | {name: APART}), switches)
    before, after = (own.state.value + own.volume - price(own.scales) for own in (top, other))
    return other if after > before else None


def profile(top: Fit, life: Array) -> Fit:
    """The best that the other parameters can do beside these of the life, at the same scales."""
    problem, size = top.state.problem, len(life)
    held = problem.matrix[:size].any(axis=0)
    move = np.linalg.solve(problem.matrix[:size][:, held], life - top.point[:size])
    covariance = top.free_root @ top.free_root[held].T
    guess = covariance @ np.linalg.solve(covariance[held], move)
    # Far from the top, a straight ridge is no guide.
    guess[~held] *= problem.reach(guess * ~held) ** 2
    guess[held] = move
    return replace(top, state=climb(problem.at(top.state.free + guess), _FINAL, ~held)[0])


def with_life(top: Fit, lives: Lives, life: Array) -> State:
    """The maximum for other lives, from these common parameters, under the same effects."""
    old, likelihood = top.state.problem, top.likelihood
    shift = np.r_[0 * life, old.shift[old.common :]]
    problem = Problem(Likelihood(likelihood.book, lives, likelihood.phantom), old.scales, shift)
    return climb(problem.at(np.r_[life, top.state.free[old.common :]]), _FINAL)[0]
