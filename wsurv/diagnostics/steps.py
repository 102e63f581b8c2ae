"""The nonparametric estimate of a life distribution, as users see it."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.observations import Observations
from wsurv.diagnostics.bands import band_factor, logit_limits, normal_factor
from wsurv.diagnostics.curve import Curve, estimate
from wsurv.diagnostics.life_table import life_table
from wsurv.diagnostics.ties import slack
from wsurv.errors import warn
from wsurv.formula.columns import as_numbers

# The logit limits are too tight on one side while F, or 1 - F, rests on fewer units than this.
_FEWEST = 2.5


class NonparametricEstimate:
    """A step estimate of the fraction failed, F(t), made by `wsurv.nonparametric`.

    Attributes
    ----------
    method : str
        "Kaplan-Meier", "Lynden-Bell" (its mirror image, for right truncation) or "Turnbull".
    entry, cutoff : float
        With truncation, F is that of units whose lives lie between these two ages.

    Examples
    --------
    >>> import wsurv
    >>> steps = wsurv.nonparametric([3, 5, 6, 9], status=[1, 0, 1, 0])
    >>> steps.method, steps.table["estimate"].round(3).tolist()
    ('Kaplan-Meier', [0.25, 0.625])
    """

    def __init__(self, curve: Curve) -> None:
        self._curve = curve
        self.method, self.entry, self.cutoff = curve.method, curve.entry, curve.cutoff

    def __repr__(self) -> str:
        return f"{self.method} estimate of the fraction failed\n{self.table}"

    @property
    def oldest(self) -> float:
        """The greatest age seen, past which the estimate says nothing."""
        return self._curve.oldest

    @property
    def table(self) -> pd.DataFrame:
        """One row for each age `t` by which F has stepped up.

        `estimate` is F(t), with its `se` and 95% pointwise limits `lower` and `upper`, and
        `reliability` is 1 - F(t). Of `at_risk` units, `failed` failed between `since` and `t`;
        for overlapping intervals both counts are estimates.
        """
        curve = self._curve
        table = self._frame(*logit_limits(curve.cdf, curve.sf, curve.se, normal_factor(0.05)))
        since = np.where(np.isinf(curve.start) & (curve.end > 0), 0.0, curve.start)
        return table.assign(
            reliability=curve.sf, since=since, at_risk=curve.at_risk.round(8), failed=curve.failed
        )

    def _frame(self, lower: np.ndarray, upper: np.ndarray) -> pd.DataFrame:
        curve = self._curve
        columns = {"estimate": curve.cdf, "se": curve.se, "lower": lower, "upper": upper}
        return pd.DataFrame(columns, index=pd.Index(curve.end, name="t"))

    def failure_probability(self, t: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """The fraction failed by each age, with pointwise limits on the logit scale.

        Parameters
        ----------
        t : float or array_like
            Ages.
        alpha : float
            The limits cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`. NaN marks what the data do not say: F past the
            oldest survivor or inside an interval of failures, and the limits where F is 0 or 1.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.nonparametric([3, 5, 6, 9], [1, 0, 1, 0]).failure_probability([4, 12]).round(3)
              estimate     se  lower  upper
        t
        4.0       0.25  0.217  0.034  0.762
        12.0       NaN    NaN    NaN    NaN
        """
        curve, ages = self._curve, as_numbers(t, "t")
        rows, unknown = curve.rows_at(ages)
        # A last entry serves the row -1, before the first step.
        cdf, sf = np.append(curve.cdf, 0.0)[rows], np.append(curve.sf, 1.0)[rows]
        se = np.append(curve.se, 0.0)[rows]
        lower, upper = logit_limits(cdf, sf, se, normal_factor(alpha))
        columns = {"estimate": cdf, "se": se, "lower": lower, "upper": upper}
        table = pd.DataFrame(columns, index=pd.Index(ages, name="t"))
        beyond = (ages - slack(ages) > curve.oldest) & (sf > 0)
        table.loc[unknown & (ages != 0) | np.isnan(ages) | beyond] = np.nan
        return table

    def reliability(self, t: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """One minus `failure_probability`, with the same arguments and columns.

        Examples
        --------
        >>> import wsurv
        >>> steps = wsurv.nonparametric([3, 5, 6, 9], [1, 0, 1, 0])
        >>> steps.reliability(4)["estimate"].round(3).item()
        0.75
        """
        f = self.failure_probability(t, alpha=alpha)
        return f.assign(estimate=1 - f["estimate"], lower=1 - f["upper"], upper=1 - f["lower"])

    def band(self, alpha: float = 0.05, *, limits: Any = None) -> pd.DataFrame:
        """Nair's equal-precision band, on the logit scale, which holds the whole curve at once.

        Parameters
        ----------
        alpha : float
            The band covers with probability 1 - alpha.
        limits : (float, float), optional
            Cover only the steps with a <= F <= b, exactly as Nair does. By default the band spans
            all steps, with a lower limit of 0 before the third failure and an upper limit of 1
            among the last two survivors, where the logit limits are too tight.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper` at each step. ``attrs["factor"]`` is the number
            of standard errors either side.

        Examples
        --------
        >>> import wsurv
        >>> band = wsurv.nonparametric(range(1, 101)).band(limits=(0.1, 0.9))
        >>> round(band.attrs["factor"], 2), band.loc[50, ["lower", "upper"]].round(3).tolist()
        (3.06, [0.352, 0.648])
        """
        curve, least = self._curve, 0.0
        inside = (curve.cdf > 0) & (curve.sf > 0)
        if limits is not None:
            if np.shape(limits) != (2,) or not 0 < limits[0] < limits[1] < 1:
                raise ValueError(f"limits must be (a, b) with 0 < a < b < 1, not {limits!r}.")
            inside &= (curve.cdf >= limits[0] - 1e-12) & (curve.cdf <= limits[1] + 1e-12)
            least = special.logit(limits[1]) - special.logit(limits[0])
        factor = band_factor(max(curve.length(np.flatnonzero(inside)), least), alpha)
        lower, upper = logit_limits(curve.cdf, curve.sf, curve.se, factor)
        if limits is None:
            few = np.cumsum(curve.failed) < _FEWEST
            last = curve.cdf * curve.sf**2 < _FEWEST * curve.se**2
            lower = np.where(few | (curve.cdf == 0), 0.0, lower)
            upper = np.where(last & (curve.cdf > 0.5) | (curve.sf == 0), 1.0, upper)
            # F cannot fall, so a limit the estimate lacks at 0 or 1 is that of its neighbour.
            lower[curve.sf == 0] = np.append(0.0, lower[inside])[-1]
            upper[curve.cdf == 0] = np.append(upper[inside], 1.0)[0]
        band = self._frame(lower, upper)
        band = band if limits is None else band[inside]
        band.attrs["factor"] = factor
        return band

    def life_table(self, bins: Any = None, *, alpha: float = 0.05) -> pd.DataFrame:
        """The hazard over bins of age.

        Parameters
        ----------
        bins : int or array_like, optional
            The bins' edges, or how many bins of about equal numbers of failures. A bin holds its
            upper edge.
        alpha : float
            The limits cover with probability 1 - alpha.

        Returns
        -------
        DataFrame
            The number `failed`; the `probability` q that a unit entering the bin fails in it;
            the `rate` q / width; and the mean `hazard` -log(1 - q) / width, with its `se`,
            `lower` and `upper`.

        Examples
        --------
        >>> import wsurv
        >>> steps = wsurv.nonparametric([20, 50, 60], [1, 1, 0], freq_weights=[10, 18, 72])
        >>> steps.life_table([0, 30, 60])[["failed", "probability", "hazard"]].round(4)
                      failed  probability  hazard
        age
        (0.0, 30.0]     10.0          0.1  0.0035
        (30.0, 60.0]    18.0          0.2  0.0074
        """
        return life_table(self._curve, bins, alpha)


def step_estimate(data: Observations) -> NonparametricEstimate:
    """The estimate, with a warning where the units at risk ran out."""
    curve = estimate(data)
    if curve.broken is not None:
        warn(
            f"Every unit at risk at age {curve.broken:g} failed then, so the estimate ignores the "
            "units beyond that age. Narrow `entry` or `cutoff` to ages with more units at risk."
        )
    elif data.left_truncated and (gap := _unwatched(data)):
        warn(
            f"No unit was under watch between the ages {gap[0]:g} and {gap[1]:g}, and the estimate "
            "assumes that none would have failed there. Estimate the two stretches separately."
        )
    return NonparametricEstimate(curve)


def _unwatched(data: Observations) -> tuple[float, float] | None:
    """The first stretch of ages, between others, in which nothing was at risk."""
    rows = np.flatnonzero(data.informative)
    rows = rows[np.argsort(data.entry[rows])]
    reached = np.maximum.accumulate(np.where(data.failed, data.upper, data.lower)[rows])
    gaps = np.flatnonzero(data.entry[rows[1:]] > (reached + slack(reached))[:-1])
    return (reached[gaps[0]], data.entry[rows[gaps[0] + 1]]) if len(gaps) else None
