"""What is shown of a Bayesian fit: its priors, its accuracy, and prior against posterior.

A SciPy distribution has no lasting saved form, so the fit keeps a prior's words and its curve.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import ndimage

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.graphics.decisions import Belief, prior_and_posterior
from wsurv.inference.posterior import Posterior
from wsurv.inference.priors import Prior

_PANELS = 6


def describe_beliefs(
    posterior: Posterior, priors: Sequence[Prior], names: Sequence[str]
) -> dict[str, dict[str, Any]]:
    """The `words` and the `curves` of each prior, and of each parameter without one."""
    beliefs: dict[str, dict[str, Any]] = {}
    for prior in priors:
        inner, height = _density(posterior, prior.value(posterior.points))
        low, high = inner[[0, -1]] if prior.vague else prior.quantiles([0.005, 0.995])
        y = np.union1d(inner, low + (high - low) * np.linspace(-0.05, 1.05, 200))
        with quietly():
            x, before = np.exp(y) if prior.logged else y, np.exp(prior.log_density(y))
        after, wide = np.interp(y, inner, height, 0, 0) * (before > 0), np.ptp(y) > 3
        # Over a narrow range a linear axis shows a prior in the form in which it was given.
        stretch = x if prior.logged and not wide else 1.0
        curves = x, before / stretch, after / stretch, bool(prior.logged and wide)
        beliefs[prior.name] = {"words": _words(prior), "curves": curves}
    for place in sorted(set(range(len(names))) - {prior.place for prior in priors}):
        x, height = _density(posterior, posterior.points[:, place])
        beliefs[names[place]] = {"words": None, "curves": (x, None, height, False)}
    return beliefs


def _density(posterior: Posterior, values: Array) -> tuple[Array, Array]:
    low, high = posterior.quantiles(values[:, None], [2e-4, 1 - 2e-4])[:, 0]
    mass, edges = np.histogram(values, 200, (low, high), weights=posterior.weights)
    smooth = ndimage.gaussian_filter1d(mass / np.diff(edges), 20 * posterior.effective**-0.2)
    return (edges[1:] + edges[:-1]) / 2, smooth


def _words(prior: Prior) -> str:
    ends = prior.quantiles([0.025, 0.975])
    with quietly():
        low, high = np.exp(ends) if prior.logged else ends
    cut = ", cut off at 0" * bool(prior.logged and prior.distribution.cdf(0.0) > 1e-4)
    return f"{prior.distribution.dist.name}{cut}, with 95% from {low:,.5g} to {high:,.5g}"


def _need_posterior(fit: Fit) -> Posterior:
    if fit.posterior is None:
        raise DataError("These results have no posterior. Use the model's fit_bayes(), not fit().")
    return fit.posterior


def accuracy(fit: Fit) -> dict[str, Any]:
    """The results' `posterior_accuracy`."""
    posterior = _need_posterior(fit)
    return {
        "method": posterior.method,
        "points": len(posterior.weights),
        "effective": posterior.effective,
        "error": posterior.error,
    }


def facts(fit: Fit) -> list[tuple[str, str]]:
    """The accuracy, for the head of the summary."""
    posterior = _need_posterior(fit)
    lines = [
        ("Posterior by", posterior.method),
        ("Effective points", f"{posterior.effective:,.0f}"),
    ]
    return [*lines, ("Error of a 2.5% tail", f"{posterior.error:.2%}")]


def notes(fit: Fit) -> list[str]:
    """The summary's notes."""
    words = {name: belief["words"] for name, belief in fit.settings["beliefs"].items()}
    lines = [f"Prior of {name}: {text}." for name, text in words.items() if text]
    if flat := [name for name, text in words.items() if not text]:
        lines.append(f"Flat prior: {', '.join(flat)}.")
    return ["The figures are posterior medians, with credible limits.", *lines]


def figure(fit: Fit, names: Any, ax: Any) -> Any:
    """The plot of `plot_posterior`."""
    _need_posterior(fit)
    kept = fit.settings["beliefs"]
    if names is None:
        chosen = [name for name, belief in kept.items() if belief["words"] or len(kept) <= _PANELS]
        names = chosen or list(kept)[:_PANELS]
    names = [names] if isinstance(names, str) else list(names)
    if not names or any(name not in kept for name in names):
        raise DataError(f"names must be some of {list(kept)}, not {names}.")
    return prior_and_posterior(ax, [Belief(name, *kept[name]["curves"]) for name in names])
