"""A distribution of life fitted by least squares on probability paper."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_fractions
from wsurv.core.families import Family, Weibull, read_family
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.diagnostics.ranks import Ranking, adjusted_ranks
from wsurv.errors import DataError, NoEstimateError
from wsurv.graphics import style
from wsurv.graphics.levels import Level, family_label
from wsurv.graphics.probability import probability_paper

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

_WEIBULL = Weibull()


@dataclass(frozen=True, eq=False)
class RankRegression:
    """What `rank_regression` returns.

    Attributes
    ----------
    eta, shape : float
        The Weibull's parameters. In any family they are exp(`location`) and 1 / `sigma`.
    r_squared : float
        The squared correlation of the points. It is high even for a wrong distribution.
    on : {"x", "y"}
        The direction of the least squares.
    table : DataFrame
        A row for each failure: its `time`, its adjusted `rank` and its plotting `position`.
    family : Family
    """

    eta: float
    shape: float
    r_squared: float
    on: str
    table: pd.DataFrame = field(repr=False)
    family: Family = field(default=_WEIBULL, repr=False)

    @property
    def location(self) -> float:
        """The location of log life."""
        return float(np.log(self.eta))

    @property
    def sigma(self) -> float:
        """The scale of log life."""
        return 1 / self.shape

    @property
    def _life(self) -> LocationScaleLifetime:
        return LocationScaleLifetime(self.family, *np.log([self.eta, self.sigma]))

    def quantile(self, p: Any) -> pd.DataFrame:
        """The age by which a fraction `p` has failed, as the column `estimate`; 0.1 is the B10.

        The method has no intervals.
        """
        p = read_fractions(p)
        return pd.DataFrame({"estimate": self._life.quantile(p)}, pd.Index(p, name="p"))

    def plot(self, ax: Any = None) -> Figure:
        """Draw the points and the line on the family's paper, and return the Figure."""
        fig, ax = style.figure_and_axes(ax)
        times, positions = self.table[["time", "position"]].to_numpy().T
        ages = np.geomspace(times[0] / 1.3, times[-1] * 1.3, 50)
        line = {"estimate": self._life.failure_probability(ages)}
        fit = pd.DataFrame(line | {"lower": np.nan, "upper": np.nan}, ages)
        label = family_label(self.family, self.location, self.sigma)
        label = f"Rank regression on {self.on}: {label}"
        probability_paper(ax, self.family, [Level(label, fit, positions=(times, positions))], 0.05)
        style.label(ax, "Age")
        return fig


def rank_regression(
    time: Any,
    status: Any = None,
    freq_weights: Any = None,
    *,
    on: str = "x",
    family: str | Family = "weibull",
) -> RankRegression:
    """Fit a life by median rank regression, to compare with the figures of other tools.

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
    family : {"weibull", "lognormal", "loglogistic", "exponential"} or Family
        The probability paper. The exponential is a Weibull line with its slope held at 1.

    Returns
    -------
    RankRegression
        With `eta`, `shape`, `r_squared`, `table`, `quantile` and `plot`.

    Examples
    --------
    >>> import wsurv
    >>> line = wsurv.rank_regression([12, 20, 31, 38, 55, 70], status=[1, 1, 0, 1, 1, 0])
    >>> round(line.eta, 1), round(line.shape, 2)
    (51.3, 1.43)
    """
    if not (isinstance(on, str) and on in ("x", "y")):
        raise DataError(f"on must be 'x' or 'y', not {on!r}.")
    family = read_family(family)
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
    return RankRegression(*_line(ages, positions, on, family), on, table, family)


def _line(ages: Array, positions: Array, on: str, family: Family) -> tuple[float, float, float]:
    """Eta, the shape and r squared of a least-squares line on the family's paper."""
    x, y = np.log(ages), family.ppf(positions)
    (xx, xy), (_, yy) = np.cov(x, y)
    shape = family.fixed_shape or (yy / xy if on == "x" else xy / xx)
    return float(np.exp(x.mean() - y.mean() / shape)), float(shape), min(float(xy**2 / xx / yy), 1)
