"""The sampling error of a fit to totals, and the units that it leaves at risk."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, UnitsAtRisk
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.lifetime.fleet import LifeFleet
from wsurv.base.lifetime.forecast_inputs import read_warranty
from wsurv.core.numerics import Array
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.graphics.returns import History
from wsurv.inference.bootstrap import Replicates, Scheme
from wsurv.inference.profile import Surface
from wsurv.models.totals.drift.model import DriftModel
from wsurv.models.totals.drift.prediction import DriftPrediction
from wsurv.models.totals.drift.settings import DriftSettings
from wsurv.models.totals.fleet import TotalsFleet
from wsurv.models.totals.scatter import TotalsCovariance, dispersion
from wsurv.models.totals.spec import TotalsSpec


class TotalsFit(LifetimeFit):
    """The `Fit` of `IntervalCensoredEM`."""

    spec: TotalsSpec

    @cached_property
    def scatter(self) -> TotalsCovariance:
        """The sampling covariance of the totals under the fit."""
        self.spec.need_data()
        return TotalsCovariance(self.problem, self.estimate)

    @cached_property
    def dispersion_test(self) -> FitTest:
        """Pearson's test of overdispersion."""
        calendar = self.spec.calendar
        labels = calendar.labels
        if len(calendar.names) > 1:
            names = pd.Index(calendar.names, name="group", tupleize_cols=False)[calendar.group]
            labels = pd.MultiIndex.from_arrays([names, labels])
        return self.scatter.test(labels)

    @property
    def inflation(self) -> float:
        """The factor on the variance of counts that `cov_type` asks for."""
        return 1.0 if self.trusts_likelihood else dispersion(self.dispersion_test)

    def units(self) -> tuple[Cases, Array]:
        return self.spec.cases(), np.nan_to_num(self.spec.frame.keywords["shipped"].numbers())

    def surface(self) -> Surface:
        if self.settings["method"] != "em":
            return super().surface()
        # EM's fixed point lies a little below the maximum, from which the likelihood must fall.
        maximum = self.problem.maximize(self.point[None], 100)
        return super().surface()._replace(llf=float(maximum.value))

    def replicates(self, method: str, n_boot: int, rng: Any) -> Replicates:
        replicates = super().replicates(method, n_boot, rng)
        params = self.point + (replicates.params - self.point) * np.sqrt(self.inflation)
        return replace(replicates, params=params)

    @property
    def trusts_likelihood(self) -> bool:
        return self.settings["cov_type"] in ("nonrobust", "poisson", "posterior")

    def scheme(self, method: str, rng: np.random.Generator) -> Scheme:
        if method == "fractional" or self.settings["cov_type"] in ("HC0", "HAC", "cluster"):
            raise DataError(
                "The bootstrap of totals simulates them from the fit, so it has no fractional "
                "weights and no robust form. Use method='profile', or method='bootstrap' with "
                "cov_type='nonrobust' or 'dispersion'."
            )
        likelihood = self.problem.likelihood
        theta = self.problem.inverse @ self.point
        width = max(len(likelihood.counts), len(likelihood.ends))
        return Scheme(
            likelihood, lambda size: likelihood.simulate(theta, size, rng), width, likelihood.scores
        )

    def fleet(
        self,
        planned: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
        at_risk: Any = None,
    ) -> LifeFleet:
        return TotalsFleet(self, planned, horizons, self._cover(warranty, at_risk), which)

    def prediction(
        self,
        planned: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: Any,
        which: Mapping[str, Any],
        at_risk: Any = None,
    ) -> Any:
        cover = self._cover(warranty, at_risk)
        if (solution := self.solve_drift()) is None:
            if self.drifts:
                warn(
                    "These totals cannot be fitted with a rate that wanders, so the forecast takes "
                    "it to be steady, and may be too sure. Pass drift=False to accept that."
                )
            return super().prediction(planned, horizons, warranty, which)
        return DriftPrediction(self, self._drift_model, solution, planned, horizons, cover)

    @property
    def drifts(self) -> bool:
        """Whether forecasts let the rate wander. Those of older files and of posteriors do not."""
        return "drift" in self.settings

    @cached_property
    def _drift_model(self) -> DriftModel:
        saved = self.settings["drift"]
        settings = DriftSettings(**saved["settings"])
        model = DriftModel(self.scatter, self.spec.calendar.ago, self.oldest, settings)
        model.dispersion = (saved.get("solution") or {}).get("dispersion", 1.0)
        return model

    def solve_drift(self) -> dict[str, Any] | None:
        """The fit behind the forecasts, made when first needed and kept with the `settings`."""
        if not self.drifts:
            return None
        if "solution" not in self.settings["drift"]:
            try:
                solution = self._drift_model.fit()
            except NoEstimateError:
                solution = None
            self.settings["drift"]["solution"] = solution
        return self.settings["drift"]["solution"]

    def _cover(self, warranty: Any, at_risk: Any) -> float:
        if at_risk is not None:
            raise DataError(
                "Totals do not say which units are still in service, so there is no at_risk=. To "
                "forecast some of the groups, fit them alone with subset=."
            )
        return read_warranty(self.spec.model.warranty if warranty is None else warranty, True)

    @property
    def oldest(self) -> float:
        if not self.spec.has_data:
            return np.inf
        cohorts = self.spec.cohorts
        return float(min(cohorts.left[cohorts.shipments].max(), cohorts.warranty))

    def history(self, which: Mapping[str, Any]) -> History:
        """All groups together, by period. One that any group did not record has no total."""
        scatter, calendar = self.scatter, self.spec.calendar
        returns, ago = scatter.cohorts.returns, calendar.ago
        seen, fitted = (np.bincount(ago, v)[::-1] for v in (returns, scatter.moments.means))
        # A group whose rows end early has returns after that, which were not recorded.
        late = ago[scatter.cohorts.left == 1].max()
        seen[len(seen) - late :] = fitted[len(seen) - late :] = np.nan
        total = np.cumsum(np.bincount(ago, np.nan_to_num(returns))[::-1])
        return History(total, seen, fitted, calendar.namer() if calendar.dated else None)
