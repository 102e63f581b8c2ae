"""The plots on the results of a fit to shipments and returns by period."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.graphics import curves, levels, style
from wsurv.graphics import returns as drawing
from wsurv.inference.counts import count_quantiles
from wsurv.inference.intervals import Options

_MOST_PANELS = 12


class MonthlyPlots:
    """Each plot returns its Figure, and none calls ``show()``."""

    def _panels(self: Any, group: Any, ax: Any) -> tuple[Any, list[tuple[Any, Any, Array]]]:
        """The figure, and the Axes, the name and the sorted rows of each group to be drawn."""
        self.model._need_data()
        calendar = self.model._calendar
        numbers = range(len(calendar.names)) if group is None else [calendar.number(group, "group")]
        if len(numbers) > _MOST_PANELS:
            raise DataError(f"There are over {_MOST_PANELS} groups to draw. Pick one with group=.")
        size = (7.0, 4.8) if len(numbers) == 1 else (5.0, 3.8)
        fig, axes = style.panels(len(numbers), ax, size=size)
        return fig, [
            (own, calendar.names[k], calendar.rows(k)) for own, k in zip(axes, numbers, strict=True)
        ]

    def plot_returns(self: Any, group: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot each period's returns against the fit, and the range that chance allows about it.

        Each group has a panel, unless `group` picks one; `ax` holds an Axes for each panel.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_calculators()
        >>> res = wsurv.IntervalCensoredEM(df["returns"], shipped=df["shipped"]).fit()
        >>> fig = res.plot_returns()
        """
        tail, scatter = Options(alpha).tail, self._scatter
        fig, panels = self._panels(group, ax)
        means, variances = scatter.moments.means, scatter.variances * self._inflation
        most = np.full(len(means), scatter.cohorts.shipped.sum())
        lower, upper = count_quantiles(means[None], variances[None], np.r_[tail, 1 - tail], most)
        columns = {"observed": scatter.cohorts.returns, "fitted": means}
        table = pd.DataFrame(
            columns | {"lower": lower, "upper": upper}, self.model._calendar.labels
        )
        for k, (own, name, rows) in enumerate(panels):
            drawing.observed_and_fitted(own, table.iloc[rows], alpha, _title(name), k == 0)
        return fig

    def plot_residuals(self: Any, group: Any = None, *, ax: Any = None) -> Any:
        """Plot `resid_pearson` by period. The arguments are those of `plot_returns`.

        A bad batch shows as a run of high residuals, and a season as a wave.
        """
        fig, panels = self._panels(group, ax)
        calendar = self.model._calendar
        values = self.resid_pearson.iloc[calendar.order].set_axis(calendar.labels)
        for own, name, rows in panels:
            drawing.residuals(own, values.iloc[rows], _title(name))
        return fig

    def plot_nevada_chart(self: Any, group: Any = None, *, ax: Any = None) -> Any:
        """Plot `nevada_chart` in shades. The arguments are those of `plot_returns`."""
        fig, panels = self._panels(group, ax)
        for own, name, _ in panels:
            drawing.triangle(own, self.nevada_chart(name).returns, _title(name))
        return fig

    def plot_convergence(self: Any, *, ax: Any = None) -> Any:
        """Plot eta, the shape and the log-likelihood of `history`. `ax` holds three Axes."""
        fig, axes = style.panels(3, ax, size=(3.6, 3.2))
        drawing.convergence(axes, self.history)
        return fig

    def _curve(self: Any, kind: str, exog: Any, alpha: float, ax: Any) -> Any:
        self.model._need_data()
        if len(self._cases(exog)) > _MOST_PANELS:
            raise DataError(f"There are over {_MOST_PANELS} lives to draw. Pick some with exog=.")
        cohorts = self.model._cohorts
        oldest = min(cohorts.left[cohorts.shipments].max(), cohorts.warranty)
        table = getattr(self, kind)(oldest * np.linspace(0, 1, 121)[1:] ** 2, exog, alpha=alpha)
        fig, ax = style.figure_and_axes(ax)
        getattr(curves, kind)(ax, levels.from_table(table), alpha)
        style.label(ax, "Age (periods)", title=kind.capitalize())
        return fig

    def plot_reliability(self, exog: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot `reliability` with its intervals, up to the greatest age in the data."""
        return self._curve("reliability", exog, alpha, ax)

    def plot_hazard(self, exog: Any = None, *, alpha: float = 0.05, ax: Any = None) -> Any:
        """Plot `hazard` with its intervals, up to the greatest age in the data."""
        return self._curve("hazard", exog, alpha, ax)

    def plot_diagnostics(
        self: Any, group: Any = None, *, alpha: float = 0.05, ax: Any = None
    ) -> Any:
        """Plot the returns, the residuals and the estimated chart, in a row for each group."""
        self.model._need_data()
        names = self.model._calendar.names if group is None else [group]
        if 3 * len(names) > _MOST_PANELS:
            raise DataError("There are too many groups to draw. Pick one with group=.")
        fig, axes = style.panels(3 * len(names), ax, size=(4.8, 3.8))
        for k, name in enumerate(names):
            self.plot_returns(name, alpha=alpha, ax=axes[3 * k])
            self.plot_residuals(name, ax=axes[3 * k + 1])
            self.plot_nevada_chart(name, ax=axes[3 * k + 2])
        return fig

    def _history(self: Any, which: Mapping[str, Any]) -> drawing.History:
        """All groups together, by period. One that any group did not record has no total."""
        scatter, calendar = self._scatter, self.model._calendar
        returns, ago = scatter.cohorts.returns, calendar.ago
        seen, fitted = (np.bincount(ago, v)[::-1] for v in (returns, scatter.moments.means))
        # A group whose rows end early has returns after that, which were not recorded.
        late = ago[scatter.cohorts.left == 1].max()
        seen[len(seen) - late :] = fitted[len(seen) - late :] = np.nan
        last = calendar.labels[ago.argmin()] if calendar.dated else None
        last = f"period {last}" if isinstance(last, int | float | np.number) else last
        total = np.cumsum(np.bincount(ago, np.nan_to_num(returns))[::-1])
        return drawing.History(total, seen, fitted, last)


def _title(group: Any) -> str | None:
    return None if group is None else str(group)
