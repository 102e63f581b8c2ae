"""Intervals for quantities that are 0 below the estimated threshold, but might not be."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.engine import Cases, Estimate
from wsurv.base.lifedata.edges import climb_without
from wsurv.base.lifedata.fit import LifeFit
from wsurv.core.numerics import Array, quietly
from wsurv.inference.intervals import Options, Scale
from wsurv.inference.profile import Surface
from wsurv.models.threshold.spec import NAME

#: The steps by which the threshold moves, in the log odds of its share of the first failure's age.
_STEPS = np.cumsum(np.r_[np.full(40, 0.05), np.full(20, 0.2), np.full(8, 1.0)])


class ThresholdFit(LifeFit):
    """It mends the intervals that a threshold leaves without a slope or a smooth profile.

    A quantity is flat at ages below the threshold, and interval data put corners in the likelihood.
    Such an interval is the union of the Wald intervals at other thresholds, each at the level that
    the threshold's own loss of likelihood leaves.
    """

    def surface(self) -> Surface:
        surface, seen = super().surface(), self.spec.observations
        cornered = not self.limits and (seen.failed & ~seen.exact).any()
        return surface._replace(patience=3) if cornered else surface

    def table(
        self,
        function: Callable[..., Array],
        arguments: Mapping[str, Array],
        cases: Cases,
        scale: Scale,
        options: Options,
        *others: Any,
    ) -> pd.DataFrame:
        mended = self.spec.has_data and self.estimate.converged and not self.limits
        with warnings.catch_warnings(), quietly():
            if mended:
                warnings.filterwarnings("ignore", ".*could not be traced")
            table = super().table(function, arguments, cases, scale, options, *others)
            limits = scale.back(np.array([-np.inf, np.inf]))
        estimate, ends = table["estimate"].to_numpy(), table[["lower", "upper"]].to_numpy(copy=True)
        flat = np.isin(estimate, limits[np.isfinite(limits)]) & ~(table["se"].to_numpy() > 0)
        inner = np.column_stack([estimate > limits.min(), estimate < limits.max()])
        wanted = [options.side != "upper", options.side != "lower"]
        open_ = ((flat[:, None] & inner) | np.isnan(ends)) & wanted
        if self.limits or not open_.any() or options.method not in ("wald", "profile"):
            return table
        ends[open_] = np.nan
        for fit in self._moved(-special.ndtri(options.tail)) if mended else ():
            own = fit.table(function, arguments, cases, scale, replace(options, method="wald"))
            for end, further in enumerate((np.fmin, np.fmax)):
                reached = further(own.iloc[:, 2 + end].to_numpy(), estimate)
                ends[:, end] = np.where(open_[:, end], further(ends[:, end], reached), ends[:, end])
        table[["lower", "upper"]] = ends
        table.loc[flat & (ends[:, 0] != ends[:, 1]), "se"] = np.nan
        return table

    def _moved(self, critical: float) -> Iterator[LifeFit]:
        """The best fits at the thresholds that are plausible, with what error is left to each."""
        problem, spec = self.problem, self.spec
        free = np.delete(np.arange(problem.basis.shape[1]), problem.places[NAME])
        unit = problem.inverse @ spec.sample.params({NAME: 1.0})
        unit[free] = 0.0
        gap = min(fence.beyond - fence.row @ self.point for fence in spec.fences(self.estimate))
        odds = -np.log(np.expm1(gap))
        for moves in (np.r_[0.0, -_STEPS], _STEPS[_STEPS < 4.6]):
            theta = problem.inverse @ self.point
            for step in np.diff(special.log_expit(odds + moves), prepend=-gap):
                theta, value, _ = climb_without(problem, theta + step * unit, [NAME])
                left = min(1 - 2 * (self.estimate.llf - value) / critical**2, 1.0)
                if not left > 0:
                    break
                hessian = problem.likelihood(theta[None])[2][0]
                bends, axes = np.linalg.eigh(-hessian[np.ix_(free, free)])
                root = problem.basis[:, free] @ axes * np.sqrt(left / np.abs(bends))
                estimate = Estimate(problem.basis @ theta, root, root, value)
                yield LifeFit(spec, estimate, self.settings)
