"""The repairs to come in a fleet whose units may differ.

Each unit's rate of repairs is the model's times a gamma multiplier with a mean of 1, of which its
own history says something. The count is a mixture, over the multipliers' variance and the shape,
of negative binomials that also carry the error of the other parameters.
"""

from __future__ import annotations

from collections.abc import Sequence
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
from wsurv.models.repairs.fleet import FleetRows

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The normal scores at which the shape and the multipliers' variance are taken.
_SHAPES, _VARIANCES = np.linspace(-4, 4, 21), np.linspace(-2, 2, 5)
#: The finite-difference step, in standard errors, and the points taken of a posterior.
_STEP, _POINTS = 1e-3, 1024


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
        root = fit.estimate.information_root
        with quietly():
            past = self._past(fit.point)
            slopes = np.reshape([self._slope(self._past, move) for move in root.T], (-1, len(past)))
            #: What a unit of the multipliers' variance adds to the estimate's, along `root`.
            self._excess = (slopes * (self.copies / self.pooled)) @ slopes.T
            # Where the rates of use are not known, they are taken to be how the units differ.
            known = all(units.rates.shape[1] == 1 or not units.end.any() for units in fleet)
            self.variances, self.chances = np.zeros(1), np.ones(1)
            if differ and known and self.copies @ (past > 0) >= 2:
                self.variances, self.chances = self._variances(past), _normal_weights(_VARIANCES)
            self.expected = self._moments(self._at(fit.point))[0] @ self.chances
            if not np.isfinite(self.expected).all():
                raise DataError("The repairs have no limit. Give finite horizons, or age_limit=.")
            self._mixture = self._mixed() if fit.posterior is None else self._over_posterior()

    def _at(self, params: Array) -> list[PredictorValues]:
        return [predictors.at(params) for predictors in self._predictors]

    def _slope(self, function: Any, move: Array) -> Array:
        ahead, behind = (function(self.fit.point + sign * _STEP * move) for sign in (1, -1))
        return (ahead - behind) / (2 * _STEP)

    def _past(self, params: Array) -> Array:
        """The repairs that each row was to expect so far."""
        pairs = zip(self.fleet, self._at(params), strict=True)
        return np.concatenate([np.multiply(*units.past(v)).sum(axis=1) for units, v in pairs])

    def _variances(self, past: Array) -> Array:
        """Quantiles of the multipliers' variance, from the likelihood of the units' counts.

        The prior is even in the variance's square root over one plus that. The determinant makes
        up for the counts' having been fitted.
        """
        used = past > 0
        counts, means, copies = self.repairs[used], past[used], self.copies[used]
        pools, sizes = self.pooled[used], np.linalg.eigvalsh(self._excess)

        def loglike(share: float) -> float:
            variance = (share / (1 - share)) ** 2
            k = pools / variance
            terms = special.gammaln(k + counts) - special.gammaln(k) - counts * np.log(k)
            terms -= (k + counts) * np.log1p(means / k)
            return copies @ terms + np.log1p(variance * sizes).sum() / 2

        low, high = 0.0, 0.9
        for _ in range(2):  # The second grid covers only where the first found any weight.
            edges = np.linspace(low, high, 25)
            weights = special.softmax([loglike(s) for s in (edges[1:] + edges[:-1]) / 2])
            held = np.flatnonzero(weights > 1e-5)
            low, high = edges[max(held[0] - 1, 0)], edges[min(held[-1] + 2, 24)]
        shares = np.interp(special.ndtr(_VARIANCES), np.r_[0.0, np.cumsum(weights)], edges)
        return (shares / (1 - shares)) ** 2

    def _moments(self, values: Sequence[PredictorValues]) -> Array:
        """The counts' means, and their variances beyond Poisson's: (2, 2 * steps, variances)."""
        moments, (age_limit, usage_limit) = (
            np.zeros((2, 2, len(self.times), len(self.variances))),
            self.limits,
        )
        for units, predictors in zip(self.fleet, values, strict=True):
            past, chance = units.past(predictors)
            variance = self.variances / units.pooled[:, None]
            shrunk = 1 / (1 + variance * (past * chance).sum(axis=1, keepdims=True))
            mean = (1 + variance * units.repairs[:, None]) * shrunk  # of the multiplier
            first, square = units.copies[:, None] * [mean, mean * (mean + variance * shrunk)]
            start = before = units.cumulative(
                predictors, np.minimum(units.age, age_limit), usage_limit
            )
            for step, time in enumerate(self.times):
                age = np.minimum(units.age + np.fmax(time - units.delay, 0.0), age_limit)
                after = units.cumulative(predictors, age, usage_limit)
                for summed, added in enumerate((after - before, after - start)):
                    one, two = (np.einsum("ur,ur->u", chance, term) for term in (added, added**2))
                    moments[:, summed, step] += one @ first, two @ square - one**2 @ (first * mean)
                before = after
        return moments.reshape(2, -1, len(self.variances))

    def _mixed(self) -> tuple[Array, Array, Array]:
        """The means and variances (components, counts) and the weights of the mixture."""
        fit, root = self.fit, self.fit.estimate.information_root

        def logs(params: Array) -> Array:
            return np.log(self._moments(self._at(params))[0])

        shape = 2 * len(self.times), len(self.variances)
        slopes = np.nan_to_num(np.reshape([self._slope(logs, m) for m in root.T], (-1, *shape)))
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
        mean, excess = np.stack([self._moments(self._at(point)) for point in points], axis=1)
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
            edge, tail = self._at(fit.point), alphas.min() / 2
            for values, units, predictors in zip(edge, self.fleet, self._predictors, strict=True):
                bound = fit.spec.bounded(fit.estimate, units.cases, tail)
                values["location"] = np.where(predictors.infinite, bound["location"], np.inf)
            with quietly():
                unseen = self._moments(edge)[0] @ self.chances / -np.log(tail)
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
