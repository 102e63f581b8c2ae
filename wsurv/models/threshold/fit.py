"""Intervals that do not rest on the likelihood's curvature in the threshold."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from itertools import cycle
from typing import Any

import numpy as np
import pandas as pd
from scipy import interpolate, linalg, optimize, special

from wsurv.base.engine import Estimate
from wsurv.base.fit import Fit
from wsurv.base.lifedata.boundary import maximize_along
from wsurv.base.lifedata.fit import LifeFit
from wsurv.core.newton import Status
from wsurv.core.numerics import Array, quietly
from wsurv.inference.intervals import Options, Target
from wsurv.inference.likelihood_ratio import chi_square_test
from wsurv.inference.prediction import CountPrediction
from wsurv.inference.profile import Fence, Surface
from wsurv.journal import withheld
from wsurv.models.threshold.spec import NAME, ThresholdSpec

#: A depth is the root of the likelihood-ratio statistic. These are the depths of a step along the
#: profile, and of its end.
_STEP, _DEEPEST = 0.4, 4.5
#: A threshold with these log odds, as a share of the first failure's age, is as good as 0.
_NONE = -9.0
#: Depths, as shares of the critical one, whose union of intervals is within 2% of the whole's.
_COARSE = np.sin(np.linspace(0, np.pi / 2, 5))


class _FixedThresholdFit(Fit):
    """A fit with the threshold held. The user has had any advice from the fit itself."""

    def advise(self) -> None:
        pass


class ThresholdFit(LifeFit):
    """Its Wald interval is the union of those at each plausible threshold.

    Each is at the level that the threshold's own loss of likelihood leaves. The union also stands
    in where a profile has no slope to follow: below the threshold, or at a corner of interval data.
    """

    spec: ThresholdSpec

    def surface(self) -> Surface:
        surface, seen = super().surface(), self.spec.observations
        cornered = not self.limits and (seen.failed & ~seen.exact).any()
        return surface._replace(patience=3) if cornered else surface

    @property
    def remedy(self) -> str:
        """Not the profile, which misses more often here than the default."""
        return "So few say little of a threshold. Use method='calibrated' on WeibullAFT."

    @property
    def _at_interior_maximum(self) -> bool:
        return self.estimate.converged and not self.limits

    @property
    def follows_threshold(self) -> bool:
        """Whether the threshold's own Wald interval is free of any curvature in a threshold."""
        return self.trusts_likelihood and self.spec.is_uniform(self.spec.linear_predictors[-1])

    def intervals(self, target: Target, options: Options, index: pd.Index | None) -> pd.DataFrame:
        if not self._at_interior_maximum or options.method not in ("wald", "profile"):
            return super().intervals(target, options, index)
        with withheld(saying="could not be traced"), quietly():
            table = super().intervals(target, options, index)
            limits = target.scale.back(np.array([-np.inf, np.inf]))
        estimate, ends = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy(copy=True)
        flat = np.isin(estimate, limits[np.isfinite(limits)]) & ~(table["se"].to_numpy() > 0)
        inner = np.column_stack([estimate > limits.min(), estimate < limits.max()])
        # A robust interval is kept, since the likelihood that it distrusts would replace it.
        everywhere = options.method == "wald" and self.trusts_likelihood
        open_ = (flat[:, None] & inner) | np.isnan(ends) | everywhere
        open_ &= [options.side != "upper", options.side != "lower"]
        if options.tail >= 0.5 or not open_.any():
            return table
        wald = replace(options, method="wald")
        reached = []
        for point, root, left in self.plausible(options.tail):
            held = Estimate(point, root * left, root * left, np.nan)
            fit = _FixedThresholdFit(self.spec, held, self.settings)
            reached.append(fit.intervals(target, wald, index)[["estimate", "lower", "upper"]])
        values = np.column_stack([estimate, *reached])
        union = np.column_stack([np.fmin.reduce(values, axis=1), np.fmax.reduce(values, axis=1)])
        table[["lower", "upper"]] = ends = np.where(open_, union, ends)
        table.loc[flat & (ends[:, 0] != ends[:, 1]), "se"] = np.nan
        return table

    def prediction(self, *arguments: Any, **keywords: Any) -> Any:
        plain = super().prediction(*arguments, **keywords)
        return _ThresholdPrediction(self, plain) if self._at_interior_maximum else plain

    def keep_paths(self, depth: float = _DEEPEST) -> None:
        """Trace the profile of each threshold into `settings`, which outlive the data."""
        if self._at_interior_maximum and self.settings.get("path_depth", 0) < depth:
            depth, fences = max(depth, _DEEPEST), self.spec.fences(self.estimate)
            paths = [self._path(fence, side, depth) for fence in fences for side in (-1, 1)]
            self.settings.update(paths=paths, path_depth=depth)
            if self.spec.closeness < 0.1:
                self.settings["path_fences"] = [(f.row, f.beyond) for f in fences for _ in (-1, 1)]

    def _path(self, fence: Fence, side: int, max_depth: float) -> list[Array]:
        """The profile likelihood of one threshold, to one side of its estimate.

        It gives each stop's root of the likelihood ratio, its estimate (stops, parameters), and the
        root of its covariance given the threshold (stops, parameters, parameters - 1).
        """
        problem, across = self.problem, fence.row @ self.problem.basis
        along, theta = linalg.null_space(across[None]), problem.inverse @ self.point
        odds, last = (
            special.logit(np.exp(log_threshold - fence.beyond))
            for log_threshold in (across @ theta, fence.bound)
        )
        error = np.linalg.norm(fence.row @ self.estimate.information_root) / special.expit(-odds)
        step, direction = min(_STEP * error, 0.3), across / (across @ across)
        stops: list[tuple[float, Array, Array]] = []
        while True:
            start = theta + direction * (fence.beyond + special.log_expit(odds) - across @ theta)
            maximizer, value, status = maximize_along(problem, start, along)
            if status != Status.CONVERGED:
                # A narrow life is left far behind when the threshold moves and it does not.
                again = maximize_along(problem, self._fresh_start(start, along), along)
                maximizer, value = again[:2] if again[1] > value else (maximizer, value)
            if not np.isfinite(value):
                break
            depth = np.sqrt(2 * max(self.estimate.llf - value, 0.0))
            eigenvalues, axes = np.linalg.eigh(
                -along.T @ problem.likelihood(maximizer[None])[2][0] @ along
            )
            root = problem.basis @ along @ (axes / np.sqrt(np.abs(eigenvalues))) @ axes.T
            if stops:
                step = min(step * np.clip(_STEP / (abs(depth - stops[-1][0]) + 1e-9), 0.3, 2), 1.0)
            stops.append((depth, problem.basis @ maximizer, root))
            if (
                depth > max_depth
                or (odds >= last if side > 0 else odds <= _NONE)
                or len(stops) > 99
            ):
                break
            theta, odds = maximizer, min(odds + side * step, last)
        return [np.array(column) for column in zip(*stops, strict=True)]

    def _fresh_start(self, theta: Array, along: Array) -> Array:
        """A rough fit at the thresholds of `theta`, which it leaves only `along` these columns."""
        spec, problem = self.spec, self.problem
        coefficients = (problem.basis @ theta)[spec.slices[NAME]]
        given = {NAME: spec.sample.values(spec.linear_predictors[-1], coefficients)}
        rough = problem.inverse @ spec.sample.params(spec.start_at(spec.sample, given))
        return theta + along @ along.T @ (rough - theta)

    def plausible(self, tail: float, coarse: bool = False) -> Iterator[tuple[Array, Array, float]]:
        """Profile fits over the threshold's interval; only a few of them if `coarse`.

        Each is a point, the root of its covariance given the threshold, and the share of the
        critical value that is left to the other errors.
        """
        # The estimate tends to be too late, so the way down goes as far as lr_test would reject.
        down = optimize.brentq(lambda r: chi_square_test(r * r, 2, True).pvalue - tail, 0, 40)
        self.keep_paths(down)
        paths, fences = self.settings["paths"], self.settings.get("path_fences", cycle([None]))
        for path, fence, critical in zip(paths, fences, cycle([down, -special.ndtri(tail)])):
            stops, max_depth = np.arange(len(path[0])), np.maximum.accumulate(path[0])
            # The error that is left falls ever faster towards the end, which needs more stops.
            depths = _COARSE if coarse else np.array([0.9, 0.97, 1.0])
            places = np.interp(critical * depths, max_depth, stops)
            for place in np.union1d([] if coarse else stops[max_depth < critical], places):
                shares = np.maximum(1 - np.abs(stops - place), 0.0)
                depth, point, root = (np.tensordot(shares, column, 1) for column in path)
                if fence is not None and len(stops) > 1:
                    point = _between(path[1], shares, *fence)
                yield point, root, np.sqrt(max(1 - (depth / critical) ** 2, 0.0))


class _ThresholdPrediction:
    """The `plain` prediction's expected returns, with limits that follow the threshold too.

    Just past the threshold the returns are far from linear in it, and just before it they are 0.
    """

    def __init__(self, fit: ThresholdFit, plain: CountPrediction) -> None:
        self._fit, self._plain, self.expected = fit, plain, plain.expected

    def limits(self, alphas: Array, rng: np.random.Generator | None) -> Array:
        """The lower and the upper limits, each with a row for each of `alphas`."""
        return np.hstack([self._union(alpha, rng) for alpha in alphas])

    def _union(self, alpha: float, rng: np.random.Generator | None) -> Array:
        ends = [] if self._fit.trusts_likelihood else [self._plain.limits(np.array([alpha]), rng)]
        for point, root, left in self._fit.plausible(alpha / 2, coarse=True):
            # Chance shares the level that is left with the error of the other parameters.
            remaining = np.array([2 * special.ndtr(left * special.ndtri(alpha / 2))])
            ends.append(CountPrediction(self._plain.fleet, point, root).limits(remaining, rng))
        return np.array([np.min(ends, axis=0)[0], np.max(ends, axis=0)[1]])


def _between(points: Array, shares: Array, row: Array, first: float) -> Array:
    """A point between the stops of a path far from age 0, where a straight line would miss it.

    `row` gives the log threshold, and `first` is the log of the first failure's age.
    """
    log_gaps = np.log(first - points @ row)
    order, wanted = np.argsort(log_gaps), shares @ log_gaps
    point = interpolate.CubicSpline(log_gaps[order], points[order])(wanted)
    return point + row * (first - np.exp(wanted) - row @ point) / (row @ row)
