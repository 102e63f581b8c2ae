"""The random effects: what each looks like, how large it is, and whether the data show it."""

from __future__ import annotations

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from wsurv.core.numerics import Array

#: The effects behind each keyword. Drift is a walk, and noise in single months.
SWITCHES = {"season": ("season",), "batch_effects": ("batch",), "drift": ("walk", "noise")}
#: The gain in marginal log-likelihood that turns an effect on. A false one only widens the
#: forecasts. Were drift to need more than the season, a real drift would often pass for a season.
_EVIDENCE = {"season": 1.0, "batch_effects": 0.5, "drift": 1.0}
#: The mode of the gamma prior of shape 2 on each standard deviation, which keeps it off zero.
_TYPICAL = {
    "season": 0.5,
    "batch": 0.5,
    "walk": 0.3,
    "noise": 0.5,
    "part_level": 3.0,
    "part_tilt": 0.3,
}
#: A season of this size is allowed for, unless it loses this much marginal log-likelihood.
_UNSEEN_SEASON, _RULED_OUT = 0.2, 1.5
#: Records of fewer months than this never rule one out, since a smooth one would look like age.
#: They say so little of its size that a larger one is allowed for.
YOUNG, _YOUNG_SEASON = 15, 0.25
#: A drift that is less likely than this cannot move an interval, and is not allowed for.
_NEGLIGIBLE = 0.005
#: A batch far above the others gets an effect of its own, of this size, if that gains this much.
#: Among them it would be pulled to the average, and a young one's claims to come would be lost.
APART, APART_EVIDENCE = 1.0, 3.0


def kind(name: str) -> str:
    """What an effect is of. One batch's own effect has a name such as "batch 2024-08"."""
    return name.split()[0]


def batch_loading(name: str, first_month: int, batches: int) -> Array:
    """The matrix from an effect's standard normals to the batches' values."""
    eye, month = np.eye(batches), np.array(name.split()[1:], "M8[M]")
    return eye[:, month.astype(int) - first_month] if len(month) else eye


def price(scales: Mapping[str, float]) -> float:
    """The evidence that the effects with these sizes needed, to be turned on."""
    chosen = sum(_EVIDENCE[key] for key, names in SWITCHES.items() if names[0] in scales)
    return chosen + APART_EVIDENCE * sum(kind(name) != name for name in scales)


def calendar_loadings(first_month: int, weights: Array, months: int) -> dict[str, Array]:
    """For each effect of the calendar, the matrix from standard normals to the months' values.

    `weights` belong to the months observed, over which the walk has a mean of 0.
    """
    angle = 2 * np.pi * ((first_month + np.arange(months)) % 12)[:, None] / 12
    waves = np.arange(1, 7)
    # Each further harmonic is smaller, so a smooth season is likelier than a jagged one.
    height = waves**-1.5 / np.linalg.norm(waves**-1.5)
    season = np.hstack([np.cos(angle * waves) * height, (np.sin(angle * waves) * height)[:, :-1]])
    walk = np.tri(months)
    return {
        "season": season,
        "walk": walk - weights @ walk[: len(weights)],
        "noise": np.eye(months),
    }


class Scales(NamedTuple):
    """The effects' standard deviations, the errors of their logs, and the evidence for them."""

    values: dict[str, float]
    errors: dict[str, float]
    evidence: float


class Doubt(NamedTuple):
    """The chance of a drift that the claims do not show, and the effects' sizes if there is one."""

    chance: float
    scales: dict[str, float]
    errors: dict[str, float]


class Evidence:
    """The marginal likelihood of the effects' sizes, from a normal likelihood of their values.

    That has the gradient `pull` at zero and this `information`, with all else integrated out.
    """

    def __init__(self, pull: Array, information: Array, loadings: Mapping[str, Array]) -> None:
        self.pull, self.information = pull, information
        self.kernels = {name: loading @ loading.T for name, loading in loadings.items()}
        self.batches = loadings["batch"]

    def worst_batch(self, scales: Mapping[str, float]) -> tuple[int, float]:
        """The batch that stands most above the rest, and by how many standard errors."""
        # Differences between batches, or a drift, may have been chosen only on its account.
        others = scales.keys() - {*SWITCHES["batch_effects"], *SWITCHES["drift"]}
        eye = np.eye(len(self.pull))
        covariance = sum((scales[name] ** 2 * self.kernels[name] for name in others), 0 * eye)
        solved = self.batches.T @ np.linalg.inv(eye + self.information @ covariance)
        variance = (solved @ self.information @ self.batches).diagonal()
        scores = solved @ self.pull / np.sqrt(variance.clip(0) + APART**-2)
        return int(scores.argmax()), float(scores.max())

    def best(self, start: Mapping[str, float], held: Mapping[str, float]) -> Scales:
        """The likeliest sizes of the effects in `start`, beside those `held`."""
        names, eye = list(start), np.eye(len(self.pull))
        logs, typical = np.log([start[n] for n in names]), np.array([_TYPICAL[n] for n in names])
        fixed = sum((size**2 * self.kernels[name] for name, size in held.items()), 0 * eye)
        for _ in range(40):
            sizes = np.exp(logs)
            parts = [size**2 * self.kernels[name] for name, size in zip(names, sizes, strict=True)]
            covariance = sum(parts, fixed)
            factors = linalg.lu_factor(eye + self.information @ covariance, check_finite=False)
            solved = linalg.lu_solve(factors, np.column_stack([self.pull, self.information]))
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
        value = (self.pull @ covariance @ left - np.log(np.abs(factors[0].diagonal())).sum()) / 2
        errors = np.sqrt(np.linalg.inv(curvature).diagonal())
        values = {**dict(zip(names, sizes.tolist(), strict=True)), **held}
        return Scales(values, dict(zip(names, errors.tolist(), strict=True)), float(value))

    def choose(
        self, switches: Mapping[str, bool | str], start: Mapping[str, float], young: bool
    ) -> Scales:
        """Start with every effect that is not off, and drop the weakest "auto" one in turn."""
        names = [name for name in self.kernels if name.startswith("part")]
        names += [name for key, own in SWITCHES.items() if switches[key] for name in own]
        held = {name: size for name, size in start.items() if kind(name) != name}
        found = self.best({name: start.get(name, 0.1) for name in names}, held)
        open_ = [key for key in SWITCHES if switches[key] == "auto"]
        while open_:
            sizes = {name: found.values[name] for name in found.errors}
            without = {
                key: self.best({n: s for n, s in sizes.items() if n not in SWITCHES[key]}, held)
                for key in open_
            }
            weakest = max(open_, key=lambda key: without[key].evidence + _EVIDENCE[key])
            if without[weakest].evidence + _EVIDENCE[weakest] < found.evidence:
                break
            open_.remove(weakest)
            found = without[weakest]
        if switches["season"] and "season" not in found.values:
            sizes = {name: found.values[name] for name in found.errors}
            unseen = self.best(sizes, held | {"season": _YOUNG_SEASON if young else _UNSEEN_SEASON})
            if young or unseen.evidence > found.evidence - _RULED_OUT:
                return unseen
        return found

    def unseen_drift(self, sized: Mapping[str, float], held: Mapping[str, float]) -> Doubt | None:
        """What is left of the chance of a drift beside these effects, by Bayes' rule.

        The prior odds are those that `choose` asks a drift to overcome. Its two sizes are
        integrated over their priors by Laplace's method.
        """
        names = SWITCHES["drift"]
        found = self.best({**sized, **dict.fromkeys(names, 0.1)}, held)
        log_odds = found.evidence - self.best(sized, held).evidence - _EVIDENCE["drift"]
        for name in names:
            ratio = found.values[name] / _TYPICAL[name]
            log_odds += np.log(ratio**2 * np.sqrt(2 * np.pi) * found.errors[name]) - ratio
        chance = float(special.expit(log_odds))
        return Doubt(chance, found.values, found.errors) if chance > _NEGLIGIBLE else None
