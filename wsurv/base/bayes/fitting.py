"""From a model and its priors to a posterior."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.base.bayes.beliefs import describe_beliefs
from wsurv.base.bayes.reading import read_priors
from wsurv.base.contract import Spec
from wsurv.base.engine import Estimate
from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.inference.priors import find_posterior

MAX_PARAMETERS, MAX_ROWS = 40, 500_000
#: Rows times points evaluated at a time, and in all if that leaves enough points.
_CHUNK, _WORK = 1 << 15, 3e7
#: An estimate in so small a tail of its prior draws a warning.
_SURPRISE = 0.001


def posterior_estimate(spec: Spec, priors: Any, exog: Any) -> tuple[Estimate, dict[str, Any]]:
    """The estimate and the settings of the results of `fit_bayes`, which has these arguments."""
    if not spec.takes_priors:
        raise DataError(f"{type(spec.model).__name__} has no Bayesian fit. Use fit().")
    sample = spec.sample
    given = read_priors(spec, {} if priors is None else priors, exog)
    starts = np.array([sample.params(start) for start in spec.starts(sample)])
    problem = spec.problem({}, starts[0])
    rows = len(problem.likelihood.weight)
    if rows > MAX_ROWS or len(spec.names) > MAX_PARAMETERS:
        raise DataError(
            f"fit_bayes() takes up to {MAX_PARAMETERS} parameters and {MAX_ROWS:,} distinct rows, "
            f"not {len(spec.names)} and {rows:,}. Drop terms or round the ages, or use fit()."
        )

    values = getattr(problem.likelihood, "values", lambda theta: problem.likelihood(theta)[0])

    def log_likelihood(params: Array) -> Array:
        if problem.loglike is not None:
            return np.array([problem.loglike(point) for point in params])
        theta, step = params @ problem.inverse.T, max(1, _CHUNK // rows)
        return np.concatenate(
            [[], *(values(theta[i : i + step]) for i in range(0, len(theta), step))]
        )

    enough = 2 ** int(np.clip(np.log2(_WORK / rows), 12, 15))
    posterior = find_posterior(
        log_likelihood, given, starts, problem.basis, problem.pairs, spec.names, enough
    )
    # Unlike those of correlated coefficients, the medians of whitened ones fit the data together.
    theta = posterior.points @ problem.inverse.T
    point = problem.basis @ posterior.quantiles(theta, [0.5])[0]
    for prior in (prior for prior in given if not prior.vague):
        low, high = prior.quantiles([_SURPRISE, 1 - _SURPRISE])
        if not low <= prior.value(point[None])[0] <= high:
            warn(
                f"The data contradict the priors: the estimate of {prior.name!r} lies outside "
                f"{1 - 2 * _SURPRISE:.1%} of its prior. The result is a compromise that neither "
                "supports. Check the priors, and that they are in the data's units."
            )
    scatter = (theta - posterior.weights @ theta) * np.sqrt(posterior.weights)[:, None]
    root = problem.basis @ np.linalg.qr(scatter)[1].T
    estimate = Estimate(
        point, root, root, float(log_likelihood(point[None])[0]), posterior=posterior
    )
    settings = {"method": posterior.method, "cov_type": "posterior", "use_t": False}
    settings["cov_kwds"] = {"description": "The covariance of the posterior."}
    return estimate, settings | {"beliefs": describe_beliefs(posterior, given, spec.names)}
