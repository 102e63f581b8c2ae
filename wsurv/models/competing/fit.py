"""The figures of a fit by failure mode: residuals, tests, and the returns that a mode causes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, UnitsAtRisk
from wsurv.base.lifedata import scoring
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifetime.fleet import LifeFleet, growth
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.core.observations import Observations
from wsurv.diagnostics.mann import mann_test
from wsurv.errors import DataError
from wsurv.formula.frame import ModelFrame
from wsurv.graphics.returns import History
from wsurv.inference.bootstrap import generator
from wsurv.models.competing.completed import censored_by_others, completed, splits
from wsurv.models.competing.keywords import read_modes
from wsurv.models.competing.spec import CompetingSpec

#: Mann's test is run in each covariate pattern if there are no more than this.
_TESTED_LEVELS = 50


class ModeFleet(LifeFleet):
    """All modes act but those in ``without``, and only the failures from ``mode`` count."""

    def __init__(
        self,
        fit: Any,
        groups: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
    ) -> None:
        which = dict(which)
        acting = fit.spec.chosen(without=which.get("without"))
        counted = fit.spec.chosen(which.pop("mode", None), which.get("without"))
        self._modes = [acting.index(k) for k in counted]
        super().__init__(fit, groups, horizons, warranty, which)

    def share(
        self, life: Any, ages: Array, cum_hazard: Array, span: Array, rough: bool
    ) -> Array | None:
        if len(self._modes) == len(life.modes):
            return None
        if rough:
            counted = reduce(np.add, (life.modes[k].cumulative_hazard(ages) for k in self._modes))
            share = growth(counted, span) / cum_hazard
        else:
            counted = sum(life.incidence(k, ages[1:], ages[:-1]) for k in self._modes)
            share = counted / -np.expm1(-cum_hazard)
        even = len(self._modes) / len(life.modes)
        return np.where(np.isfinite(share), np.minimum(share, 1.0), even)


class CompetingFit(LifeFit):
    """The `Fit` of `CompetingWeibull`."""

    spec: CompetingSpec
    fleet_class = ModeFleet

    def tested(self, **which: Any) -> Observations:
        kept = self.spec.chosen(**which)
        if len(kept) == len(self.spec.modes):
            return self.spec.observations
        if not splits(self.spec):
            raise DataError(
                "A test of some modes alone needs exact ages, known causes and no cutoff=. Test "
                "the whole system, or judge each mode by plot_probability_grid()."
            )
        return censored_by_others(self.spec, kept)

    def shown(self, **which: Any) -> tuple[Cases, Observations]:
        kept = self.spec.chosen(**which)
        if len(kept) == len(self.spec.modes) or splits(self.spec):
            return super().shown(**which)
        rows, seen = completed(self, self.spec, kept)
        return self.spec.cases().take(rows), seen

    def locations(self, which: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
        spec = self.spec
        return {
            f"{spec.prefixes[k]}location": {"mode": spec.modes[k]} for k in spec.chosen(**which)
        }

    def observe(self, frame: ModelFrame) -> Observations:
        return read_modes(frame, self.spec.keywords.get("censored"))[0]

    def loglike(self, frame: ModelFrame) -> float:
        """That of the system's life, and for each known cause the log of its share."""
        seen, labels, cause = read_modes(frame, self.spec.keywords.get("censored"))
        cases = Cases.of_frame(frame)
        total = scoring.loglike(self, cases, seen)
        for position, label in enumerate(labels):
            (k,) = self.spec.chosen(label)
            for exact in (True, False):
                rows = np.flatnonzero(
                    (cause == position) & (seen.exact == exact) & seen.informative
                )
                if not len(rows):
                    continue
                life: Any = self.lifetime(cases.take(rows))
                lower, upper = np.maximum(seen.lower[rows], 0.0), seen.upper[rows]
                with quietly():
                    if exact:
                        shares = life.modes[k].log_hazard(upper) - life.log_hazard(upper)
                    else:
                        grown = life.cumulative_hazard(upper) - life.cumulative_hazard(lower)
                        shares = np.log(life.incidence(k, upper, lower) / -np.expm1(-grown))
                total += float(seen.weight[rows] @ shares)
        return total

    def history(self, which: Mapping[str, Any]) -> History:
        if which.get("mode") is None:
            return super().history(which)
        counted = np.isin(self.spec.cause, self.spec.chosen(which["mode"]))
        return History([self.spec.weight.sum(where=counted)])

    def mode_index(self, cases: Cases, modes: Sequence[int], **ages: Array) -> pd.Index:
        """The index that runs through the cases, then these modes, then any ages."""
        labels = pd.Index([self.spec.modes[k] for k in modes]).to_numpy()
        size = max(map(len, ages.values()), default=1)
        tiled = {name: np.tile(values, len(modes)) for name, values in ages.items()}
        return cases.table_index({"mode": labels.repeat(size), **tiled})

    def cox_snell_by_mode(self) -> pd.DataFrame:
        """Each mode's part of the Cox-Snell residuals."""
        seen, cases = self.spec.observations, self.spec.cases()
        life: Any = self.lifetime(cases)
        total = self.cox_snell()
        with quietly():
            age = np.maximum(seen.lower, 0.0)
            if (inside := seen.failed & ~seen.exact).any():
                reached = life.cumulative_hazard(seen.entry) + total
                age = np.where(inside, life.inverse_cumulative_hazard(reached), age)
            by_mode = np.array(
                [m.cumulative_hazard(age) - m.cumulative_hazard(seen.entry) for m in life.modes]
            )
            if len(cut := np.flatnonzero(seen.cutoff < np.inf)):
                truncated = self.lifetime(cases.take(cut))
                by_mode[:, cut] = _split_truncated(truncated, seen.take(cut), total[cut])
        return pd.DataFrame(by_mode.T, cases.index, pd.Index(self.spec.modes, name="mode"))

    def mann_tests(self, mode: Any, n_sim: int, rng: Any) -> pd.DataFrame:
        """The table of `mann_test`."""
        shown, rng = self.spec.weibull_modes(mode, "Mann's test"), generator(rng)
        seen = self.spec.observations
        if seen.truncated or (seen.failed & ~seen.exact & seen.informative).any():
            raise DataError(
                "Mann's test needs exact ages, and no entry= or cutoff=. Use chisquare_test(), or "
                "judge each mode by plot_probability_grid()."
            )
        cases, level = self.spec.cases().patterns()
        ages = np.maximum(seen.lower, 0.0)[:, None].repeat(len(self.spec.modes), axis=1)
        if len(cases) > _TESTED_LEVELS:
            cases, level = Cases({}, {}, None, pd.RangeIndex(1)), np.zeros(len(seen))
            ages = self.cox_snell_by_mode().to_numpy()
        tests = []
        for rows in (np.flatnonzero(level == j) for j in range(len(cases))):
            for k in shown:
                failed, weight = self.spec.cause[rows] == k, seen.weight[rows]
                tests.append([weight.sum(where=failed), np.nan, np.nan])
                if tests[-1][0] >= 3:
                    time = pd.Series(ages[rows, k], self.spec.frame.index[rows])
                    test = mann_test(time, failed, weight, n_sim=n_sim, rng=rng)
                    tests[-1][1:] = test.statistic, test.pvalue
        index = self.mode_index(cases, shown)
        return pd.DataFrame(tests, index, ["failures", "statistic", "pvalue"])


def _split_truncated(life: Any, seen: Observations, total: Array) -> Array:
    """Split the residuals of right-truncated rows by the modes' shares of the hazard on the way."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    before = life.cumulative_hazard(seen.entry)
    window_hazard = life.cumulative_hazard(seen.cutoff) - before
    shares = 0.0
    for u, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        # The fourth power smooths the shares near age 0, where they go as powers of the age.
        fraction = log1mexp(-window_hazard) + log1mexp(-total * u**4)
        age = life.inverse_cumulative_hazard(
            before + np.minimum(-log1mexp(fraction), window_hazard)
        )
        shares = shares + 4 * u**3 * weight * life.shares(age)
    return np.where(shares > 0, shares * total, 0.0)
