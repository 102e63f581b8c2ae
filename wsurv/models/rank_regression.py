"""The Weibull fitted by least squares on probability paper."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.families import Weibull
from wsurv.core.numerics import Array
from wsurv.diagnostics.ranks import Ranking, adjusted_ranks
from wsurv.errors import DataError, NoEstimateError
from wsurv.graphics import style
from wsurv.graphics.levels import Level, family_label
from wsurv.graphics.probability import probability_paper


@dataclass(frozen=True, eq=False)
class RankRegression:
    """What `rank_regression` returns.

    Attributes
    ----------
    eta, shape : float
        The Weibull's parameters.
    r_squared : float
        The squared correlation of the points. It is high even for a wrong distribution.
    on : {"x", "y"}
        The direction of the least squares.
    table : DataFrame
        A row for each failure: its `time`, its adjusted `rank` and its plotting `position`.
    """

    eta: float
    shape: float
    r_squared: float
    on: str
    table: pd.DataFrame = field(repr=False)

    def plot(self, ax: Any = None) -> Any:
        """Draw the points and the line on Weibull paper, and return the Figure."""
        fig, ax = style.figure_and_axes(ax)
        times, positions = self.table[["time", "position"]].to_numpy().T
        ages = np.geomspace(times[0] / 1.3, times[-1] * 1.3, 50)
        line = {"estimate": -np.expm1(-((ages / self.eta) ** self.shape))}
        fit = pd.DataFrame(line | {"lower": np.nan, "upper": np.nan}, ages)
        label = family_label(Weibull(), np.log(self.eta), 1 / self.shape)
        label = f"Rank regression on {self.on}: {label}"
        probability_paper(ax, Weibull(), [Level(label, fit, positions=(times, positions))], 0.05)
        style.label(ax, "Age")
        return fig


def rank_regression(
    time: Any, status: Any = None, freq_weights: Any = None, *, on: str = "x"
) -> RankRegression:
    """Fit a Weibull by median rank regression, to compare with the figures of other tools.

    Each failure gets Johnson's adjusted rank, and Benard's plotting position,
    (rank - 0.3) / (units + 0.4). Tied failures take successive ranks, ahead of any suspension at
    that age. The method ignores how long the suspended units ran and gives no intervals, so base
    decisions on `WeibullAFT`.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure or when last seen.
    status : array_like, optional
        1 for failed and 0 for still running. By default all failed.
    freq_weights : array_like, optional
        Whole counts of identical units.
    on : {"x", "y"}
        Minimise the squared distances along the axis of age, or along that of probability.

    Returns
    -------
    RankRegression
        With `eta`, `shape`, `r_squared`, `table` and `plot`.

    Examples
    --------
    >>> import wsurv
    >>> line = wsurv.rank_regression([12, 20, 31, 38, 55, 70], status=[1, 1, 0, 1, 1, 0])
    >>> round(line.eta, 1), round(line.shape, 2)
    (51.3, 1.43)
    """
    if not (isinstance(on, str) and on in ("x", "y")):
        raise DataError(f"on must be 'x' or 'y', not {on!r}.")
    ranking = Ranking.of(time, status, freq_weights, 2, "Rank regression")
    (ages, at_risk), units = ranking.failures(), ranking.counts.sum()
    if ages[0] == ages[-1]:
        raise NoEstimateError(
            f"All the failures have the age {ages[0]:g}, so they determine no line. Use WeibullAFT "
            "with a shape from experience as fixed_shape=."
        )
    ranks = adjusted_ranks(at_risk, units)
    positions = (ranks - 0.3) / (units + 0.4)
    table = pd.DataFrame({"time": ages, "rank": ranks, "position": positions})
    return RankRegression(*_line(ages, positions, on), on, table)


def _line(ages: Array, positions: Array, on: str) -> tuple[float, float, float]:
    """Eta, the shape and r squared of a least-squares line on Weibull paper."""
    x, y = np.log(ages), np.log(-np.log1p(-positions))
    (xx, xy), (_, yy) = np.cov(x, y)
    shape = yy / xy if on == "x" else xy / xx
    return float(np.exp(x.mean() - y.mean() / shape)), float(shape), min(float(xy**2 / xx / yy), 1)
