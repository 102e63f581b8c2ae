"""The repairs to come in a fleet whose units may differ.

Each unit's rate of repairs is the model's times a gamma multiplier with a mean of 1, of which its
own history says something. The count is a mixture, over the multipliers' variance and the shape,
of negative binomials that also carry the error of the other parameters.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.contract import PredictorValues
from wsurv.base.fit import Fit
from wsurv.base.lifetime.forecast import forecast_table
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.graphics import style
from wsurv.graphics.returns import Fan, History, fan_chart
from wsurv.inference.counts import count_quantiles
from wsurv.inference.intervals import Options
from wsurv.models.repairs.checks import UnitCounts
from wsurv.models.repairs.fleet import FleetRows

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The normal scores at which the shape and the multipliers' variance are taken.
_SHAPES, _VARIANCES = np.linspace(-4, 4, 21), np.linspace(-2, 2, 5)
#: The finite-difference step, in standard errors, and the points taken of a posterior.
_STEP, _POINTS = 1e-3, 1024
#: The triples of a parameter vector, a row and a rate that are taken at a time.
_CELLS = 8192


def _normal_weights(scores: Array) -> Array:
    return special.softmax(-(scores**2) / 2)


class RepairForecast:
    """The repairs of a `fleet` in and up to each step that ends at `times`, within `limits`."""

    def __init__(
        self,
        fit: Fit,
        fleet: Sequence[FleetRows],
        times: Array,
        limits: tuple[float, float],
        differ: bool,
    ) -> None:
        if not (fit.estimate.converged and np.isfinite(fit.root).all()):
            raise DataError("A forecast needs a fit that has converged.")
        self.fit, self.fleet, self.times, self.limits = fit, fleet, times, limits
        self._predictors = [fit.predictors(units.cases) for units in fleet]
        self.copies, self.pooled, self.repairs = (
            np.concatenate([getattr(units, name) for units in fleet])
            for name in ("copies", "pooled", "repairs")
        )
        with quietly():
            past, (ahead, behind) = self._around(self._past)
            slopes = (ahead - behind) / (2 * _STEP)
            #: What a unit of the multipliers' variance adds to the estimate's, along its root.
            self._excess = (slopes * (self.copies / self.pooled)) @ slopes.T
            # Where the rates of use are not known, they are taken to be how the units differ.
            known = all(units.rates.shape[1] == 1 or not units.end.any() for units in fleet)
            self.variances, self.chances = np.zeros(1), np.ones(1)
            if differ and known and self.copies @ (past > 0) >= 2:
                self.variances, self.chances = self._variances(past), _normal_weights(_VARIANCES)
            means, nearby = self._around(lambda values: self._moments(values)[:, 0])
            self.expected = means @ self.chances
            if not np.isfinite(self.expected).all():
                raise DataError("The repairs have no limit. Give finite horizons, or age_limit=.")
            self._mixture = self._mixed(nearby) if fit.posterior is None else self._over_posterior()

    def _predictors_at(self, points: Array) -> list[PredictorValues]:
        return [predictors(points) for predictors in self._predictors]

    def _over(self, function: Callable[[list[PredictorValues]], Array], points: Array) -> Array:
        """A function of the predictors at a stack of points, as many at a time as fit the cache."""
        step = max(1, _CELLS // sum(units.rates.size for units in self.fleet))
        starts = range(0, len(points), step)
        return np.concatenate([function(self._predictors_at(points[k : k + step])) for k in starts])

    def _around(self, function: Callable[[list[PredictorValues]], Array]) -> tuple[Array, Array]:
        """A function at the estimate, and a step ahead and behind: (2, directions, ...)."""
        moves = _STEP * self.fit.estimate.information_root.T
        points = self.fit.point + np.vstack([0 * self.fit.point, moves, -moves])
        values = self._over(function, points)
        return values[0], values[1:].reshape(2, len(moves), *values.shape[1:])

    def _past(self, values: Sequence[PredictorValues]) -> Array:
        """The repairs (stack, rows) that were to be expected so far."""
        pairs = zip(self.fleet, values, strict=True)
        return np.hstack([np.multiply(*units.past(v)).sum(axis=-1) for units, v in pairs])

    def _variances(self, past: Array) -> Array:
        """Quantiles of the multipliers' variance, from the likelihood of the units' counts.

        The prior is even in the variance's square root over one plus that. The determinant makes
        up for the counts' having been fitted.
        """
        counts = UnitCounts(self.repairs, past, self.copies, self.pooled)
        sizes = np.linalg.eigvalsh(self._excess)

        def loglike(shares: Array) -> Array:
            variances = (shares / (1 - shares)) ** 2
            return counts.gain(variances) + np.log1p(np.outer(variances, sizes)).sum(axis=1) / 2

        low, high = 0.0, 0.9
        for _ in range(2):  # The second grid covers only where the first found any weight.
            edges = np.linspace(low, high, 25)
            weights = special.softmax(loglike((edges[1:] + edges[:-1]) / 2))
            held = np.flatnonzero(weights > 1e-5)
            low, high = edges[max(held[0] - 1, 0)], edges[min(held[-1] + 2, 24)]
        shares = np.interp(special.ndtr(_VARIANCES), np.r_[0.0, np.cumsum(weights)], edges)
        return (shares / (1 - shares)) ** 2

    def _moments(self, values: Sequence[PredictorValues]) -> Array:
        """The counts' means, and variances beyond Poisson's: (stack, 2, 2 * steps, variances)."""
        stack, (age_limit, usage_limit) = len(values[0]["log_sigma"]), self.limits
        moments = np.zeros((stack, 2, 2, len(self.times), len(self.variances)))
        for units, predictors in zip(self.fleet, values, strict=True):
            past, chance = units.past(predictors)
            # The multiplier's posterior moments are (stack, variances, rows).
            variance = self.variances[:, None] / units.pooled
            shrunk = 1 / (1 + variance * (past * chance).sum(axis=-1)[:, None])
            mean = (1 + variance * units.repairs) * shrunk
            first = units.copies * mean
            squared_mean, spread = first * mean, first * variance * shrunk
            now = np.minimum(units.age, age_limit)
            start = before = units.cumulative(predictors, now, usage_limit)
            for step, time in enumerate(self.times):
                age = np.minimum(units.age + np.fmax(time - units.delay, 0.0), age_limit)
                after = units.cumulative(predictors, age, usage_limit)
                added = np.stack([after - before, after - start], axis=1)
                one, two = (np.einsum("sur,sjur->sju", chance, term) for term in (added, added**2))
                moments[:, 0, :, step] += one @ first.swapaxes(1, 2)
                moments[:, 1, :, step] += two @ spread.swapaxes(1, 2)
                moments[:, 1, :, step] += (two - one**2) @ squared_mean.swapaxes(1, 2)
                before = after
        return moments.reshape(stack, 2, -1, len(self.variances))

    def _mixed(self, nearby: Array) -> tuple[Array, Array, Array]:
        """The means and variances (components, counts) and the weights of the mixture.

        `nearby` has the counts' means a step ahead of the estimate, and a step behind.
        """
        fit, root = self.fit, self.fit.estimate.information_root
        slopes = np.nan_to_num((np.log(nearby[0]) - np.log(nearby[1])) / (2 * _STEP))
        covariances = np.eye(len(slopes)) + self.variances[:, None, None] * self._excess
        error = np.einsum("ick,kij,jck->ck", slopes, covariances, slopes)
        points, weights = fit.point[None], np.ones(1)
        if len(by_sigma := root[fit.spec.slices["log_sigma"]]):
            towards = np.tensordot(self.chances, covariances, 1) @ by_sigma[0]
            spread = by_sigma[0] @ towards
            error -= np.tensordot(towards, slopes, 1) ** 2 / spread
            # Given the counts the shape is a gamma, and the log of each mean is linear in it.
            ratios = special.gammaincinv(1 / spread, special.ndtr(_SHAPES)) * spread
            moves = np.outer(1 / ratios - 1, root @ towards / spread)
            moves[:, fit.spec.slices["log_sigma"]] = -np.log(ratios)[:, None]
            points, weights = fit.point + moves, _normal_weights(_SHAPES)
        return self._components(points, weights, np.maximum(error, 0.0))

    def _over_posterior(self) -> tuple[Array, Array, Array]:
        posterior: Any = self.fit.posterior
        posterior = posterior.first(_POINTS)
        mixture = self._components(posterior.points, posterior.weights, np.zeros(1))
        self.expected = mixture[2] @ mixture[0]
        return mixture

    def _components(
        self, points: Array, weights: Array, error: Array
    ) -> tuple[Array, Array, Array]:
        mean, excess = self._over(self._moments, points).swapaxes(0, 1)
        variance = mean + excess + error * (mean**2 + excess)
        mean, variance = (np.swapaxes(a, 1, 2).reshape(-1, a.shape[1]) for a in (mean, variance))
        weights = np.outer(weights, self.chances).ravel()
        sound = variance.max(axis=1) < 1e30
        return mean[sound], variance[sound], weights[sound]

    def ends(self, alphas: Array) -> Array:
        """The lower and the upper limits, each with a row for each of `alphas`."""
        fit, (mean, variance, weights) = self.fit, self._mixture
        most = np.full(mean.shape[1], np.inf)
        if not len(weights):
            raise DataError("The repairs are too many to count. Give nearer horizons.")
        lower = count_quantiles(mean, variance, alphas / 2, most, weights)
        if fit.limits:
            # With no repair seen, a level's rate is as uncertain as an exponential variable.
            edge, tail = self._predictors_at(fit.point[None]), alphas.min() / 2
            for values, units, predictors in zip(edge, self.fleet, self._predictors, strict=True):
                bound = fit.spec.bounded(fit.estimate, units.cases, tail)
                values["location"] = np.where(predictors.infinite, bound["location"], np.inf)
            with quietly():
                unseen = self._moments(edge)[0, 0] @ self.chances / -np.log(tail)
            mean, variance = mean + unseen, variance + unseen + unseen**2
        return np.array([lower, count_quantiles(mean, variance, 1 - alphas / 2, most, weights)])

    def table(self, labels: pd.Index, alpha: float, cost: float | None) -> pd.DataFrame:
        """The table of `forecast`."""
        columns = [self.expected, *self.ends(np.array([Options(alpha).alpha]))[:, 0]]
        table = forecast_table(columns, labels, cost)
        table.attrs["unit_variance"] = float(np.median(self.variances))
        return table

    def plot(self, alpha: float, ax: Any) -> Figure:
        """The fan of the running total."""
        if self.times[-1] == np.inf:
            raise DataError("A fan chart needs finite horizons.")
        alphas = [alpha, *(inner for inner in (0.2, 0.5) if inner > Options(alpha).alpha)]
        summed = slice(len(self.times), None)
        lower, upper = self.ends(np.array(alphas))[..., summed]
        fan = Fan(self.times, self.expected[summed], lower, upper, alphas)
        fig, ax = style.figure_and_axes(ax)
        fan_chart(ax, History([self.copies @ self.repairs]), fan, True)
        style.label(ax, y="Repairs to date", title="Forecast of repairs")
        return fig
