"""The likelihood of the readings, integrated over each unit's rate.

Its derivatives are posterior moments of those that hold when the rate is known (Louis' identity).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from wsurv.base.contract import PredictorValues
from wsurv.core.families import Family
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import STENCIL, Array, curvature, quietly, slope
from wsurv.models.degradation.rates import Rates, Rule, lines_at, quadratic
from wsurv.models.degradation.readings import WearReadings

RULE = Rule.of(45)
_STEP = 2e-3
#: The pairs of a unit and a parameter vector that are taken at a time.
_CELLS = 4096
#: The same, times the finite-difference moves.
_MOVES = 30_000


def unit_loglike(family: Family, readings: WearReadings, predictors: PredictorValues) -> Array:
    """Each unit's log-likelihood (stack, units), without derivatives."""
    with quietly():
        rates = Rates(family, lines_at(readings, predictors), predictors)
        return np.hstack([rates.nodes(RULE, units)[3] for units in rates.blocks(RULE)])


def _quadratic_derivatives(
    readings: WearReadings, predictors: PredictorValues, rates: Rates, names: Sequence[str]
) -> tuple[Array, Array]:
    """The slopes (names, 3, ...) and curvatures (names, names, 3, ...) of `quadratic`."""
    size, noise = len(names), np.exp(predictors["log_noise"])
    steps = _STEP * np.array(
        [noise if "initial" in name else np.ones(noise.shape) for name in names]
    )
    first, second = np.triu_indices(size, 1)
    directions = np.vstack([np.eye(size), np.eye(size)[first] + np.eye(size)[second]])
    shifts = (STENCIL[:, None, None] * directions).reshape(-1, size)
    powers = shifts[:, -1] * (names[-1] == "log_power")
    values, most = np.empty((len(shifts), *rates.terms.shape)), max(1, _MOVES // rates.rate.size)
    for power in np.unique(powers):  # Moves to one power share their lines.
        lines = lines_at(readings, {"log_power": predictors["log_power"] + power * _STEP})
        same = np.flatnonzero(powers == power)
        for chosen in (same[k : k + most] for k in range(0, len(same), most)):
            moves = shifts[chosen].T[..., None, None] * steps[:, None]
            moved = predictors | {n: predictors[n] + m for n, m in zip(names, moves, strict=True)}
            values[chosen] = quadratic(lines, moved, rates.rate).swapaxes(0, 1)
    values = values.reshape(len(STENCIL), -1, *rates.terms.shape)
    along, steps = curvature(values, rates.terms, 1.0), steps[:, None]
    curvatures = np.empty((size, *along[:size].shape))
    curvatures[range(size), range(size)] = along[:size]
    curvatures[first, second] = curvatures[second, first] = (
        along[size:] - along[first] - along[second]
    ) / 2
    return slope(values[:, :size], steps), curvatures / steps / steps[:, None]


def unit_derivatives(
    family: Family, readings: WearReadings, predictors: PredictorValues, names: Sequence[str]
) -> tuple[Array, Array, Array]:
    """Each unit's log-likelihood, and its derivatives in the location, log sigma and `names`.

    The shapes are (stack, units), then with one and with two more axes of the predictors.
    """
    rates = Rates(family, lines_at(readings, predictors), predictors)
    shape, size = rates.mode.shape, 2 + len(names)
    value, means, spread = np.empty(shape), np.empty((*shape, 7)), np.empty((*shape, 4, 4))
    for units in rates.blocks(RULE):
        w, excess, chance, value[:, units] = rates.nodes(RULE, units)
        _, first, second = family.logpdf_derivatives(np.where(chance > 0, w, 0.0))
        tilted = w * second
        features = np.stack([first, w * first, excess, excess**2, second, tilted, w * tilted], -2)
        means[:, units] = mean = (features @ chance[..., None])[..., 0]
        centred = features[..., :4, :] - mean[..., :4, None]
        spread[:, units] = (centred * chance[..., None, :]) @ centred.swapaxes(-1, -2)
    first, by_w, excess, square, second, tilted, twice = np.moveaxis(means, -1, 0)
    slopes, curvatures = _quadratic_derivatives(readings, predictors, rates, names)
    powers, sigma = np.array([np.ones(shape), excess, square]), rates.sigma

    # Given the rate, each score is linear in the first four features.
    loadings = np.zeros((*shape, size, 4))
    loadings[..., 0, 0], loadings[..., 1, 1] = 1 / sigma, -1.0
    loadings[..., 2:, 2:] = slopes[:, 1:].transpose(2, 3, 0, 1)
    score = np.stack([first / sigma, -by_w - 1, *(slopes * powers).sum(axis=1)], -1)
    hessian = loadings @ spread @ loadings.swapaxes(-1, -2)
    hessian[..., 0, 0] += second / sigma**2
    hessian[..., 1, 1] += by_w + twice
    hessian[..., [0, 1], [1, 0]] -= ((tilted + first) / sigma)[..., None]
    hessian[..., 2:, 2:] += (curvatures * powers).sum(axis=2).transpose(2, 3, 0, 1)
    return value, score, hessian


class PathLikelihood:
    """The log-likelihood of rows that each stand for a unit, with the interface of `Likelihood`.

    `units` gives each row's number in `readings`, whose values times `direction` are the user's.
    `jacobian` is what each unit adds for the transformation of its readings.
    """

    def __init__(
        self,
        predictors: Mapping[str, Predictor],
        weight: Array,
        units: Array,
        family: Family,
        readings: WearReadings,
        direction: int,
        jacobian: Array,
    ) -> None:
        self.weight, self.family, self.rows = weight, family, np.flatnonzero(weight > 0)
        self.readings, self.jacobian = readings.take(units[self.rows]), jacobian[units[self.rows]]
        location, *_ = predictors.values()
        self.design = location.matrix[self.rows] @ location.basis
        self.shift = location.shift(self.rows)
        others = {name: p for name, p in predictors.items() if p is not location}
        signs = {name: direction if name == "initial" else 1 for name in others}
        self._held = {name: signs[name] * np.mean(p.offset) for name, p in others.items()}
        #: What a unit of its coordinate adds to each other predictor that is estimated.
        self._units = {
            name: signs[name] * p.basis.item() for name, p in others.items() if p.basis.size
        }
        self.size = self.design.shape[1] + len(self._units)

    def _terms(self, theta: Array) -> tuple[Array, Array, Array]:
        width = self.design.shape[1]
        values = {name: np.full((len(theta), 1), held) for name, held in self._held.items()}
        for (name, unit), column in zip(self._units.items(), theta[:, width:].T, strict=True):
            values[name] += unit * column[:, None]
        values["location"] = theta[:, :width] @ self.design.T + self.shift
        names, units = list(self._units)[1:], np.array([1.0, *self._units.values()])
        with quietly():
            value, score, hessian = unit_derivatives(self.family, self.readings, values, names)
            return value + self.jacobian, score * units, hessian * np.outer(units, units)

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian for each row of `theta` and of `weight`."""
        count, width, design = len(theta), self.design.shape[1], self.design
        value, gradient = np.zeros(count), np.zeros((count, self.size))
        hessian = np.zeros((count, self.size, self.size))
        weight = (self.weight if weight is None else weight)[..., self.rows]
        weight, step = np.broadcast_to(weight, (count, len(design))), max(1, _CELLS // len(design))
        for some in (slice(start, start + step) for start in range(0, count, step)):
            counts, (loglike, first, second) = weight[some], self._terms(theta[some])
            with quietly():
                first, second = first * counts[..., None], second * counts[..., None, None]
                value[some] = (loglike * counts).sum(axis=1)
                gradient[some] = np.hstack([first[..., 0] @ design, first[..., 1:].sum(axis=1)])
                hessian[some, :width, :width] = (second[:, None, :, 0, 0] * design.T) @ design
                hessian[some, :width, width:] = mixed = design.T @ second[:, :, 0, 1:]
                hessian[some, width:, :width] = mixed.swapaxes(1, 2)
                hessian[some, width:, width:] = second[:, :, 1:, 1:].sum(axis=1)
        return value, gradient, hessian

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """Each row's weighted log-likelihood and score at one parameter vector."""
        value, score = np.zeros(len(self.weight)), np.zeros((len(self.weight), self.size))
        value[self.rows], (first,), _ = self._terms(theta[None])
        score[self.rows] = np.hstack([first[:, :1] * self.design, first[:, 1:]])
        return value * self.weight, score * self.weight[:, None]
