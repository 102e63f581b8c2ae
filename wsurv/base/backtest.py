"""Forecasts made from earlier records, beside what then happened."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import pandas as pd

from wsurv.graphics.backtest import backtest_chart
from wsurv.graphics.style import level

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class Backtest:
    """The answer of ``backtest``.

    Attributes
    ----------
    table : DataFrame
        By cut-off: the count that followed (`actual`), their forecast (`expected`,
        `lower`, `upper`), whether its interval `held`, and the count of the period before
        (`naive`), which is the forecast of someone with no model. Dated claims also have the two
        forecasts' errors, `score` and `naive_score`, and the same columns for any cost.
    notes : Series
        By cut-off, the warnings that its fit gave, or why it gave no forecast.
    months : int
        The length of each forecast, in `unit`.
    unit : str
        "months", or "periods" for totals.
    alpha : float
        One minus the level of the intervals.
    """

    # Older pickles have no unit.
    unit = "months"

    def __init__(
        self, table: pd.DataFrame, notes: pd.Series, months: int, alpha: float, unit: str = "months"
    ) -> None:
        self.table, self.notes, self.months, self.alpha = table, notes, months, alpha
        self.unit = unit

    @property
    def _ahead(self) -> str:
        return f"next {self.months} {self.unit}" if self.months > 1 else f"next {self.unit[:-1]}"

    def __repr__(self) -> str:
        held, cost = self.table["held"], self.table.get("cost_held")
        of_cost = "" if cost is None else f" That of the cost held {cost.sum()} times."
        # The other columns would not fit on a line.
        table = self.table.loc[:, :"naive"].round(1)
        return (
            f"{table}\nThe {level(self.alpha)} interval of the "
            f"{self._ahead} held {held.sum()} of {held.count()} times.{of_cost}"
        )

    def plot(self, ax: Any = None) -> Figure:
        """Plot each forecast and its interval beside the actual count, and return the Figure."""
        counted = "Claims" if self.unit == "months" else "Returns"
        return backtest_chart(ax, self.table, f"{counted} in the {self._ahead}", self.alpha)
