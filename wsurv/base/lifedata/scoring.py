"""How well a fitted life predicts some units: their log-likelihood, and their order."""

from __future__ import annotations

import numpy as np

from wsurv.base.engine import Cases
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.core.kernels import total_log_probability
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations


def loglike(fit: LifetimeFit, cases: Cases, seen: Observations) -> float:
    """The log-likelihood of independent units, each with the fitted life at its case."""
    return float(total_log_probability(lambda rows: fit.lifetime(cases.take(rows)), seen))


def predicted_order(fit: LifetimeFit, cases: Cases) -> Array:
    """A value for each case that rises with its median life, and is equal for equal covariates."""
    patterns, kinds = cases.patterns()
    values = fit.predictors(patterns).at(fit.point)
    varied = [column for column in values.values() if (column != column[0]).any()]
    if len(varied) == 1:
        # One predictor orders the lives, and its two ends tell which way.
        ends = _lengths(fit, patterns.take(np.array([varied[0].argmin(), varied[0].argmax()])))
        return varied[0][kinds] * (1 if ends[1] >= ends[0] else -1)
    return _lengths(fit, patterns)[kinds]


def _lengths(fit: LifetimeFit, cases: Cases) -> Array:
    """The median lives; or, if half may never fail, minus the cumulative hazards when oldest."""
    with quietly():
        life = fit.lifetime(cases)
        medians = life.quantile(np.array(0.5))
        if np.isfinite(medians).all():
            return np.broadcast_to(medians, len(cases))
        return np.broadcast_to(-life.cumulative_hazard(np.array(fit.oldest)), len(cases))
