"""How far each unit pulls the estimates, by one Newton step without it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.graphics.influence import cooks_distances

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class Influence:
    """What ``res.get_influence()`` returns, with the names of statsmodels.

    There is a row for each of `labels`. The changes are to first order, so they understate the
    pull of a unit that is far out. To be sure of one, refit without it.

    Attributes
    ----------
    d_params : ndarray
        The estimates, minus those without the unit: R's ``dfbeta``. A column for each parameter.
    dfbetas : ndarray
        The same, in standard errors.
    cooks_distance : tuple of ndarray
        The distance by which all the estimates move, and its p-value as statsmodels gives it. Times
        the number of parameters, it is R's ``ldcase``. Near 1 it is very large.
    labels : pandas.Index

    Examples
    --------
    >>> import wsurv
    >>> influence = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 300]).fit().get_influence()
    >>> int(influence.summary_frame()["cooks_d"].idxmax())
    5
    """

    def __init__(self, fit: Fit, df_resid: float) -> None:
        fit.need_maximum("Influence")
        scores, self.labels = fit.unit_scores()
        self._names, errors = fit.spec.names, np.linalg.norm(fit.param_root, axis=1)
        self.d_params: Array = scores @ fit.estimate.information_root.T + 0 * errors
        with quietly():
            self.dfbetas: Array = self.d_params / errors
            count = scores.shape[1]
            distance = np.square(scores).sum(axis=1) / count
        self.cooks_distance: tuple[Array, Array] = distance, stats.f.sf(distance, count, df_resid)

    def __repr__(self) -> str:
        return f"<Influence of {len(self.labels):,} rows; see summary_frame()>"

    def summary_frame(self) -> pd.DataFrame:
        """`dfbetas`, as a column ``dfb_<name>`` for each parameter, and ``cooks_d``."""
        table = pd.DataFrame(self.dfbetas, self.labels, [f"dfb_{name}" for name in self._names])
        return table.assign(cooks_d=self.cooks_distance[0])

    def plot_influence(self, *, ax: Any = None) -> Figure:
        """Plot Cook's distance row by row, with the largest named, and return the Figure."""
        return cooks_distances(ax, self.cooks_distance[0], self.labels)
