"""The cost model as users see it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.base.summary import Report, block, count
from wsurv.errors import DataError
from wsurv.graphics import style
from wsurv.inference.intervals import Options
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.money.notes import growth_note
from wsurv.models.claims.records import to_dates

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class Severity:
    """The model of a claim's cost: ``res.severity``.

    Attributes
    ----------
    params, bse : Series
        The coefficients of the log of the mean cost, and their standard errors. The first, or with
        parts one for each, is for a new unit on the last day observed. `age` and `inflation` are
        per year, but the `age` of a `cost_formula` is per day.
    parts : DataFrame
        By part: the `claims` with a known cost, their `mean` cost at the last day's prices, and the
        `spread` of a cost, as its standard deviation over its mean.
    by_quarter : DataFrame
        By quarter of failure: the `claims`, their `actual` mean cost with its `se`, and the
        `fitted` one. An open claim counts at what it is expected to cost.
    """

    def __init__(
        self,
        params: pd.Series,
        bse: pd.Series,
        parts: pd.DataFrame,
        by_quarter: pd.DataFrame,
        note: str,
    ) -> None:
        self.params, self.bse, self.parts, self.by_quarter = params, bse, parts, by_quarter
        self._note = note

    @classmethod
    def of(cls, fit: ClaimsFit) -> Severity:
        """That of a fit."""
        exposure, model = fit.solution.exposure, fit.costs
        claims, named = exposure.records.claims, fit.spec.part_names
        if claims.cost is None:
            raise DataError("There is no cost model. Give the model cost=.")
        if model is None:
            raise DataError(
                "These results were saved with mean costs alone. Fit the records again."
            )
        errors = np.linalg.norm(np.vstack([model.centre @ model.root, model.root]), axis=1)
        errors[: len(model.level)] = np.sqrt(
            errors[: len(model.level)] ** 2 + model.error**2 + model.shared_error**2
        )
        with np.errstate(divide="ignore"):
            values = np.r_[np.log(model.level), model.slopes]
        names = [*([f"part[{name}]" for name in named] or ["Intercept"]), *model.names]
        shown = np.r_[np.ones(len(names) - 2, bool), model.columns is None, model.index is None]
        params, bse = (pd.Series(column, names)[shown] for column in (values, errors))

        means = model.claim_means(exposure)
        today = means / model.growth(exposure, 0, claims.failed)
        parts = pd.DataFrame(
            {
                "claims": model.priced.astype(int),
                "mean": np.bincount(claims.part, claims.count * today)
                / np.bincount(claims.part, claims.count),
                "spread": np.sqrt(model.spread),
            },
            pd.Index(named or ["all"], name="part"),
        )
        counted = claims.count * (np.isfinite(claims.cost) | (claims.settled is not None))
        columns = {
            "claims": 1,
            "actual": model.final_costs(exposure)[0],
            "se": model.spread[claims.part] * means**2,
            "fitted": means,
        }
        sums = pd.DataFrame({name: counted * column for name, column in columns.items()})
        sums = sums.groupby(to_dates(claims.failed).to_period("Q").rename("quarter")).sum()
        sums = sums[sums["claims"] > 0].assign(se=lambda table: np.sqrt(table["se"]))
        by_quarter = sums.div(sums["claims"], axis=0).assign(claims=sums["claims"])
        return cls(params, bse, parts, by_quarter, growth_note(model))

    def __repr__(self) -> str:
        return str(self.summary())

    def summary(self, alpha: float = 0.05) -> Report:
        """The coefficients with their intervals, and the mean cost of each part."""
        half = stats.norm.isf(Options(alpha).alpha / 2) * self.bse
        table = pd.DataFrame({"coef": self.params, "std err": self.bse})
        table = table.assign(lower=self.params - half, upper=self.params + half)
        parts = self.parts.assign(claims=self.parts["claims"].map(count))
        blocks = [
            block("Log of the mean cost of a claim", table),
            block("At today's prices", parts),
        ]
        return Report(blocks, [self._note])

    def plot(self, ax: Any = None) -> Figure:
        """Draw the mean cost by quarter of failure, actual and fitted, and return the Figure."""
        fig, ax = style.figure_and_axes(ax)
        table = self.by_quarter
        x, actual = table.index.start_time + pd.Timedelta(days=45), table["actual"].to_numpy()
        factor = np.exp(1.96 * table["se"] / table["fitted"].clip(lower=1e-300)).to_numpy()
        ax.vlines(x, actual / factor, actual * factor, color="black", linewidth=1.2)
        entries = [
            (ax.plot(x, actual, "o", color="black", markersize=5)[0], "Actual, with 95% limits"),
            (ax.plot(x, table["fitted"].to_numpy(), color=style.colour(0))[0], "Fitted"),
        ]
        top = 1.1 * max(np.quantile(actual * factor, 0.8), actual.max(), table["fitted"].max())
        ax.set_ylim(0, top or 1)
        style.date_axis(ax)
        style.plain_numbers(ax.yaxis)
        style.label(ax, "Quarter of failure", "Mean cost of a claim", "Cost of a claim")
        style.legend_below(ax, entries)
        return fig
