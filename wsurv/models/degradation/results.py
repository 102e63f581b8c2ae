"""The results of degradation paths: the life quantities, and what each unit has left."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from wsurv.base.fit import Fit
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.lifetime.report import life_groups
from wsurv.base.lifetime.results import LifetimeResults
from wsurv.base.report import Page
from wsurv.base.report.document import UNITS
from wsurv.base.summary import count
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.graphics import curves, levels, style
from wsurv.inference.intervals import Method, Options, Side, without_advice
from wsurv.models.degradation import plots, report, units
from wsurv.models.degradation.spec import PathSpec

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class PathFit(LifetimeFit):
    """The `Fit` of degradation paths."""

    spec: PathSpec
    events = "unit"
    learnt = ("oldest", "direction", "initial")

    @property
    def oldest(self) -> float:
        return self.spec.model.oldest

    def fleet(self, planned: Any, *arguments: Any, **keywords: Any) -> Any:
        if not planned:
            raise DataError(
                "The measured units each have a life of their own: see remaining_by_unit(). To "
                "forecast new units, give shipments=."
            )
        return super().fleet(planned, *arguments, **keywords)

    def unit_scores(self) -> tuple[Array, pd.Index]:
        return self.scores_on(self.spec.rows.last)


class DegradationResults(LifetimeResults):
    """What `DegradationLife.fit` returns: the life quantities, with each unit's own path.

    Examples
    --------
    >>> import wsurv
    >>> wear = [1.1, 1.9, 3.1, 1.4, 3.1, 4.4, 0.7, 1.5, 2.0]
    >>> model = wsurv.DegradationLife(
    ...     wear, unit=list("aaabbbccc"), time=[1, 2, 3] * 3, threshold=6, initial=0
    ... )
    >>> model.fit().remaining_by_unit()["estimate"].round(1).tolist()
    [2.9, 1.0, 5.6]
    """

    _fit_class: ClassVar[type[Fit]] = PathFit

    def remaining_by_unit(
        self, *, alpha: float = 0.05, side: Side = "two-sided", errors_wander: bool = False
    ) -> pd.DataFrame:
        """The time that each unit has left after its last reading, from its own readings.

        A unit with few readings, or noisy ones, leans on the other units. The interval is one of
        prediction, and includes the error of the estimates.

        Parameters
        ----------
        alpha : float
            One minus the level of the intervals.
        side : {"two-sided", "lower", "upper"}
        errors_wander : bool
            Allow for errors that build up from reading to reading, as when a gauge drifts. By
            default they are taken as independent, with a warning if they plainly are not.

        Returns
        -------
        DataFrame
            By unit: its `age` at the last reading, its fitted `level` then, and the median time
            left as `estimate`, with `lower` and `upper`. 0 means that it has already crossed.
        """
        return units.remaining(self._fit, Options(alpha, side=side), bool(errors_wander))

    @property
    def resid(self) -> pd.Series:
        """Each reading less its unit's fitted path; for an exponential path, in logs."""
        rows, seen = self._spec.rows, self.model.endog
        fitted = units.UnitPaths(self._fit, self._fit.point).shown(rows.time, rows.unit)
        values = np.log(seen / fitted) if self.model.path == "exponential" else seen - fitted
        return pd.Series(values, self._spec.frame.index, name="residual")

    def plot_paths(self, *, ax: Any = None) -> Figure:
        """Plot each unit's readings, carried on to the threshold, and return the Figure.

        Of over 100 units, it draws 100 that span the rates.
        """
        return plots.paths(self._fit, ax)

    def plot_residuals(self, *, ax: Any = None) -> Figure:
        """Plot `resid` against time, where a bow shows a wrong `path`; return the Figure."""
        return plots.residuals(
            self._spec.rows.time, self.resid.to_numpy(), self.model.time_name, ax
        )

    def plot_reliability(
        self, exog: Any = None, *, alpha: float = 0.05, method: Method = "wald", ax: Any = None
    ) -> Figure:
        """Plot the share surviving, for up to 12 rows of `exog`, and return the Figure."""
        cases = self._fit.cases(exog)
        if len(cases) > len(style.COLOURS):
            raise DataError(f"A plot can show {len(style.COLOURS)} levels. Choose some with exog=.")
        with quietly(), without_advice():
            late = self._fit.lifetime(cases).quantile(np.array([[0.5], [0.99]]))
            last = late[np.isfinite(late)].max(initial=self.model.oldest)
            ages = np.linspace(0, last, 121 if method == "wald" else 25)
            table = self.reliability(ages, cases, alpha=alpha, method=method)
        fig, ax = style.figure_and_axes(ax)
        curves.reliability(ax, levels.from_table(table), alpha)
        style.label(ax, self.model.time_name, title="Reliability")
        return fig

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model, rows, initial = self.model, self._spec.rows, self.model.initial
        return [
            ("Units", count(self.nobs)),
            ("Readings", count(rows.copies @ rows.readings.total())),
            ("Threshold", f"{model.threshold:g}"),
            ("Path", f"{model.path}, {'rising' if model.direction > 0 else 'falling'}"),
            ("Initial level", initial if isinstance(initial, str) else f"{initial:g}"),
            ("Family", model.rate_family),
        ]

    def _notes(self) -> list[str]:
        model = self.model
        rate = "the rate" if model.rate_family == "normal" else "the log of the rate"
        notes = [f"The formula's terms and log_sigma are for {rate} of wear, not for life."]
        if model.path == "power":
            notes.append(f"The rate is the mean one up to the age of {model.oldest:g}.")
        if model.n_defined:
            notes.append(
                f"The {model.n_defined:,} readings at time 0 all equal the initial level, so they "
                "are taken to define it, and not to show the noise."
            )
        return [*super()._notes(), *notes]

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        if not page.time_unit and (name := self.model.time_name.lower()) in UNITS:
            page.time_unit = name
        groups = life_groups(page, exog)
        super()._report(page, exog=groups, **options)
        report.paths(self, page, groups)
