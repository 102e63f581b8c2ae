"""The table and the picture of what a renewing warranty costs."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.graphics import costs
from wsurv.models.summary import FEW_LEVELS, Report, block, count
from wsurv.warranty.checks import amount
from wsurv.warranty.pricing import read_amounts


class CostReports:
    """`summary` and `plot_cost`, on the results of `RenewingWarrantyCost`."""

    def summary(
        self: Any,
        yname: str | None = None,
        xname: Any = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        periods: Any = None,
        exog: Any = None,
        method: str = "wald",
        **options: Any,
    ) -> Report:
        """The report of the fit and, with `periods`, a table of what each warranty costs.

        The table gives the fraction that fails, the cost per unit sold with its interval, and the
        increase over the first period. It marks the periods beyond the oldest age observed.
        `exog`, `method` and the `options` are those of `cost`.
        """
        report = super().summary(yname, xname, title, alpha)  # type: ignore[misc]
        unit_cost, oldest = self.model.unit_cost, self.model._oldest
        notes = [*report._notes, f"One replacement costs {unit_cost:,.10g}."]
        if periods is None:
            if options or exog is not None:
                raise DataError("Give periods= too: the other keywords are for the table of costs.")
            return Report(report._blocks, notes)
        periods, cases = read_amounts(periods, "periods"), self._few_cases(exog)
        table = self.cost(periods, exog, alpha=alpha, method=method, **options)
        cost = table["estimate"].to_numpy().reshape(len(cases), -1)
        with np.errstate(all="ignore"):
            increase = cost / cost[:, :1] - 1
        increase[:, 0] = np.nan
        columns = {
            "F(period)": self._lifetime(cases).failure_probability(periods[:, None]).T.ravel(),
            "cost": cost.ravel(),
            "lower": table["lower"].to_numpy(),
            "upper": table["upper"].to_numpy(),
            "increase": [f"{x:+.1%}" if abs(x) < 1e6 else "-" for x in increase.flat],
            "": np.tile(np.where(periods > oldest, "extrapolation", ""), len(cases)),
        }
        labels = [
            ", ".join(filter(None, [cases.describe(row), f"period {count(period)}"]))
            for row in range(len(cases))
            for period in periods
        ]
        level = f"{100 * (1 - alpha):g}% {'Wald' if method == 'wald' else method}"
        heading = f"Renewing warranty: cost per unit sold, with {level} intervals"
        if (periods > oldest).any():
            notes.append(
                f"No unit was observed past the age {count(oldest)}. The cost of a longer period "
                "assumes that the Weibull still holds, and its interval does not allow for more."
            )
        return Report([*report._blocks, block(heading, pd.DataFrame(columns), labels)], notes)

    def plot_cost(
        self: Any,
        periods: Any = None,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Draw the cost per unit sold against the period, with its pointwise band.

        Parameters
        ----------
        periods : float or array_like, optional
            The periods to draw, or the longest. By default, up to twice the oldest age observed
            or until half the units have failed, whichever comes first.
        exog, alpha, method, **options
            As in `cost`. Each row of covariates has a curve.
        ax : matplotlib Axes, optional

        Returns
        -------
        Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit()
        >>> res.plot_cost(365).axes[0].get_ylabel()
        'Cost per unit sold'
        """
        cases, oldest = self._few_cases(exog), self.model._oldest
        if periods is None:
            periods = np.nanmin(np.r_[2 * oldest, self._lifetime(cases).quantile(0.5)])
        periods = np.unique(read_amounts(periods, "periods"))
        if len(periods) == 1:
            periods = np.linspace(0, amount(periods[0], "periods", positive=True), 61)
        table = self.cost(periods, exog, alpha=alpha, method=method, **options)
        step = len(periods)
        curves = [
            (cases.describe(row), table.iloc[row * step : (row + 1) * step])
            for row in range(len(cases))
        ]
        return costs.cost_curves(periods, curves, oldest=oldest, alpha=alpha, ax=ax)

    def _few_cases(self: Any, exog: Any) -> Any:
        cases = self._cases(exog)
        if exog is None and len(cases) > FEW_LEVELS:
            raise DataError(f"The data have {len(cases):,} covariate patterns. Choose with exog=.")
        return cases
