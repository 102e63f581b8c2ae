"""The mean cumulative repairs, or their cost, without a model."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_argument
from wsurv.errors import DataError
from wsurv.formula.frame import ModelFrame
from wsurv.formula.source import Source
from wsurv.inference.intervals import Options
from wsurv.models.repairs import plots
from wsurv.models.repairs.rows import read_rows

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class MeanCumulative:
    """What `mean_cumulative` returns.

    Attributes
    ----------
    table : DataFrame
        `at_risk`, `repairs`, `estimate`, `se`, `lower` and `upper`, at each age of a repair.
    of : {"repairs", "cost"}
        What the estimate adds up.
    alpha : float
        One minus the level of the pointwise limits.
    entry, oldest : float
        The ages from which the curve counts, and up to which it is known.

    Examples
    --------
    >>> import wsurv
    >>> curve = wsurv.mean_cumulative([30, 80, 50, 99], [1, 1, 0, 0], unit=[1, 2, 1, 2])
    >>> curve.at([10, 60, 120])["estimate"].tolist()
    [0.0, 0.5, nan]
    """

    def __init__(
        self, table: pd.DataFrame, of: str, alpha: float, entry: float, oldest: float
    ) -> None:
        self.table, self.of, self.alpha, self.entry, self.oldest = table, of, alpha, entry, oldest

    def __repr__(self) -> str:
        return f"Mean cumulative {self.of} per unit\n{self.table}"

    def at(self, t: Any) -> pd.DataFrame:
        """`estimate`, `se`, `lower` and `upper` at the ages `t`; NaN where the data do not say."""
        ages, columns = read_argument(t, "t"), ["estimate", "se", "lower", "upper"]
        values = np.vstack([[0.0, 0.0, 0.0, np.nan], self.table[columns]])
        values = values[self.table.index.searchsorted(ages, side="right")]
        values[(ages < self.entry) | (ages > self.oldest)] = np.nan
        return pd.DataFrame(values, pd.Index(ages, name="t"), columns)

    def plot(self, *, label: str = "Observed", ax: Any = None) -> Figure:
        """Draw the curve and its limits, and return the Figure.

        `label` names it in the legend, beside others on the same `ax`.
        """
        ages = np.array([self.entry, self.oldest])
        return plots.mean_cumulative(
            self.table, ages, None, alpha=self.alpha, label=label, of=self.of, ax=ax
        )


def mean_cumulative(
    time: Any,
    status: Any,
    *,
    unit: Any = None,
    cost: Any = None,
    entry: Any = None,
    freq_weights: Any = None,
    alpha: float = 0.05,
) -> MeanCumulative:
    """Estimate the mean repairs per unit by each age, or their cost, without a model.

    This is Nelson's estimate. Its limits allow for units that differ, and for repairs that come
    in runs. One system has no others to differ from, so its limits are those of a Poisson process.

    Parameters
    ----------
    time, status, unit, entry, freq_weights : array_like
        The rows of `WeibullIntensity`: one for each repair, with status 1, and one for each
        unit's end of observation, with status 0.
    cost : array_like, optional
        The cost, or the downtime, of each repair; it may be empty on an end row.
    alpha : float
        One minus the level of the pointwise limits.

    Returns
    -------
    MeanCumulative
        With `table`, `at` and `plot`.

    Examples
    --------
    >>> import wsurv
    >>> ages, status, unit = [30, 80, 50, 99], [1, 1, 0, 0], [1, 2, 1, 2]
    >>> wsurv.mean_cumulative(ages, status, unit=unit, cost=[40, 70, 0, 0]).at(90).iloc[0, 0].item()
    90.0
    """
    if status is None:
        raise DataError("Give status: 1 on a repair's row, 0 on a unit's end of observation.")
    columns = {"status": status, "unit": unit, "cost": cost, "entry": entry}
    source = Source.of_arrays(time, None, default_name="time")
    frame = ModelFrame(
        source,
        columns | {"freq_weights": freq_weights},
        {"location": source.right},
        optional={"cost", "entry"},
        missing=None,
    )
    histories = read_rows(frame, np.inf, np.inf).histories
    table, used = histories.mean_cumulative(Options(alpha).alpha), histories.copies > 0
    span = float(histories.entry[used].min()), float(histories.end[used].max())
    return MeanCumulative(table, "repairs" if cost is None else "cost", alpha, *span)
