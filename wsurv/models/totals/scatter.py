"""The covariance of a fit to totals, and the test of whether they scatter as they should."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.engine import Estimate, Problem, robust
from wsurv.core.numerics import Array
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError
from wsurv.models.totals.cohorts import Cohorts

#: Periods are pooled until they expect this many returns, for the chi-square to hold.
_LEAST = 3.0
_KEYWORDS = {"nonrobust": set(), "poisson": set(), "dispersion": set(), "hac": {"maxlags"}}


class TotalsCovariance:
    """The sampling covariance of the totals, given that each unit comes back at most once."""

    def __init__(self, problem: Problem, estimate: Estimate) -> None:
        self.likelihood = likelihood = problem.likelihood
        self.cohorts: Cohorts = likelihood.cohorts
        self.theta = problem.inverse @ estimate.point
        self.moments = moments = likelihood.moments(self.theta)
        #: The root of the inverse information, (the problem's coordinates, directions).
        self.information_root = problem.inverse @ estimate.information_root
        self.meat = np.full((len(self.theta),) * 2, np.nan)
        if np.isfinite(self.information_root).all():
            # Measured against the expected information, so that it is the identity for rare
            # returns and never negative, and then applied to the observed information.
            sizes, vectors = np.linalg.eigh(
                self.information_root.T @ moments.information @ self.information_root
            )
            whiten = vectors / np.sqrt(np.maximum(sizes, 1e-12)) @ vectors.T
            unit_scores = moments.unit_scores @ self.information_root @ whiten
            self.meat = np.eye(len(sizes)) - (unit_scores.T * self.cohorts.shipped) @ unit_scores

    @property
    def variances(self) -> Array:
        """The variance of each period's total."""
        by_delay = self.cohorts.delayed(self.likelihood.terms(self.theta[None])[0, 0])
        return np.maximum(self.moments.means - self.cohorts.totals(by_delay**2), 0.0)

    def test(self, labels: pd.Index) -> FitTest:
        """Pearson's test of the totals. It is NaN if no degrees of freedom are left."""
        cohorts, means = self.cohorts, self.moments.means
        rows = np.flatnonzero(cohorts.recorded & (means > 0))
        pool = pools(means[rows], cohorts.group[rows])
        observed, expected, variance = (
            np.bincount(pool, values[rows]) for values in (cohorts.returns, means, self.variances)
        )
        parts = (observed - expected) ** 2 / expected
        df = len(expected) - len(self.theta)
        # The statistic's mean falls short of df as the cohorts are used up.
        mean = (variance / expected).sum() - np.trace(self.meat)
        statistic = parts.sum() * df / mean if df > 0 and mean > 0 else np.nan
        first = rows[np.unique(pool, return_index=True)[1]]
        table = pd.DataFrame({"observed": observed, "expected": expected}, labels[first])
        pvalue = special.chdtrc(max(df, 1), statistic)
        return FitTest("Dispersion test", float(statistic), float(pvalue), max(df, 0), table)


def pools(means: Array, group: Array) -> Array:
    """Number runs of periods that expect enough returns; a group's last few join the run before."""
    pool, number = np.zeros(len(means), int), 0
    for rows in np.split(np.arange(len(means)), np.flatnonzero(np.diff(group)) + 1):
        held, ahead = 0.0, means[rows].sum()
        for row, mean in zip(rows.tolist(), means[rows].tolist(), strict=True):
            if held >= _LEAST and ahead >= _LEAST:
                held, number = 0.0, number + 1
            pool[row], held, ahead = number, held + mean, ahead - mean
        number += 1
    return pool


def dispersion(test: FitTest) -> float:
    """How many times the model's variance the totals show, and at least 1."""
    return max(test.statistic / test.df, 1.0) if np.isfinite(test.statistic) else 1.0


def covariance(
    problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any], periods: int
) -> robust.Covariance:
    """The covariance that `fit(cov_type=, cov_kwds=)` asks for, of so many `periods`."""
    kind = str(cov_type).lower()
    if kind in ("hc0", "cluster"):
        return robust.covariance(problem, estimate, cov_type, cov_kwds, periods)
    if kind not in _KEYWORDS:
        raise DataError(
            "cov_type must be 'nonrobust', 'dispersion', 'poisson', 'HAC', 'HC0' or 'cluster', "
            f"not {cov_type!r}."
        )
    if extra := cov_kwds.keys() - _KEYWORDS[kind]:
        raise DataError(f"cov_type={cov_type!r} takes no cov_kwds {sorted(extra)}.")
    if kind == "poisson":
        description = "Standard errors are from the Poisson information alone."
        return robust.Covariance(estimate.information_root, kind, description)
    if kind == "hac":
        return _newey_west(problem, estimate, cov_kwds.get("maxlags"), periods)
    scatter = TotalsCovariance(problem, estimate)
    root = robust.sandwich(estimate, scatter.meat)
    if kind == "nonrobust":
        return robust.Covariance(root, kind, "A sandwich with the totals' exact covariance.")
    test = scatter.test(pd.RangeIndex(len(scatter.cohorts)))
    if not test.df:
        raise DataError("There are too few periods or returns to estimate a dispersion.")
    description = f"Standard errors allow for a dispersion of {dispersion(test):.3g}."
    return robust.Covariance(root * np.sqrt(dispersion(test)), kind, description)


def _newey_west(problem: Problem, estimate: Estimate, lags: Any, periods: int) -> robust.Covariance:
    if not (isinstance(lags, int | np.integer) and lags >= 0):
        raise DataError("cov_type='HAC' needs cov_kwds={'maxlags': <a number of periods>}.")
    likelihood = problem.likelihood
    scores, left = robust.row_scores(problem, estimate)[likelihood.order], likelihood.cohorts.left
    meat = scores.T @ scores
    for lag in range(1, min(lags + 1, left.max())):
        cross = (scores[:-lag].T * (left[:-lag] > lag)) @ scores[lag:]
        meat += (1 - lag / (lags + 1)) * (cross + cross.T)
    meat *= periods / max(periods - len(estimate.point), 1)
    description = f"Standard errors are robust to correlation over {lags} periods (HAC)."
    return robust.Covariance(robust.sandwich(estimate, meat), "HAC", description)
