"""Likelihood contours of a location and a sigma, with any other parameters profiled out."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.base.arguments import read_argument
from wsurv.base.engine import Cases
from wsurv.base.fit import Fit
from wsurv.core.families import Weibull
from wsurv.core.newton import maximize
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, warn
from wsurv.graphics import contours, style
from wsurv.inference.intervals import Options

#: The rays along which a contour is found, and how far each is followed, in standard errors.
_RAYS, _FARTHEST = 96, 60.0
_NAMES = "location", "log_sigma"


def contour(fit: Fit, case: Cases, alpha: float) -> Array:
    """Points (location, log sigma) at which the likelihood ratio, on 2 df, is just plausible."""
    problem, root = fit.problem, fit.estimate.information_root
    theta, turn = problem.inverse @ fit.point, problem.inverse @ root
    moved = fit.predictors(case)(fit.point + np.vstack([0 * fit.point, root.T]))
    values = np.hstack([moved[name] for name in _NAMES])
    slopes = (values[1:] - values[0]).T  # (2, coordinates)
    axes = np.linalg.svd(slopes)[2]
    angles = np.linspace(0, 2 * np.pi, _RAYS, endpoint=False)
    rays = np.c_[np.cos(angles), np.sin(angles)] @ axes[:2]
    others, along = turn @ axes[2:].T, rays @ turn.T
    nuisance, depth = np.zeros((_RAYS, len(axes) - 2)), np.sqrt(-2 * np.log(alpha))
    radius, inside, outside = np.full(_RAYS, depth), np.zeros(_RAYS), np.full(_RAYS, np.inf)
    for _ in range(60):
        centres = theta + radius[:, None] * along

        def objective(v: Array, members: Array, centres: Array = centres) -> Any:
            value, score, hessian = problem.likelihood(centres[members] + v @ others.T)
            return value, score @ others, others.T @ hessian @ others

        with quietly():
            if nuisance.size:
                best = maximize(objective, nuisance, tolerance=1e-4)
                nuisance = np.where(np.isfinite(best.value)[:, None], best.theta, 0.0)
            value, score, _ = problem.likelihood(centres + nuisance @ others.T)
            reached = np.sqrt(2 * np.maximum(fit.estimate.llf - value, 0.0))
            newton = radius - (depth - reached) * reached / (score * along).sum(axis=1)
        done = (np.abs(reached - depth) < 1e-5) | ((reached < depth) & (radius >= _FARTHEST))
        if done.all():
            break
        inside = np.where(reached < depth, radius, inside)
        outside = np.where(reached < depth, outside, radius)
        # Far outside, the likelihood falls so steeply that Newton's steps would crawl.
        kept = (inside < newton) & (newton < outside) & (reached < 4 * depth)
        ahead = np.where(kept, newton, (inside + outside) / 2)
        radius = np.where(done, radius, np.minimum(ahead, np.minimum(3 * radius, _FARTHEST)))
    points = values[0] + (radius[:, None] * rays) @ slopes.T
    return np.where((np.abs(reached - depth) < 1e-3)[:, None], points, np.nan)


def contour_figure(fit: Fit, exog: Any, alpha: Any, label: str | None, ax: Any) -> Any:
    """The figure of `plot_contour`."""
    spec, cases = fit.spec, fit.cases(exog)
    alphas = sorted(Options(float(one)).alpha for one in read_argument(alpha, "alpha"))
    fit.surface()  # It refuses a fit that has no maximum, or no data.
    if not fit.trusts_likelihood:
        raise DataError("Contours take the likelihood to be right. Fit without cov_type.")
    if spec.model.fixed_shape is not None:
        raise DataError("The shape is fixed, so there is no contour. See weibull_params().")
    if len(cases) > len(style.COLOURS):
        raise DataError(f"A plot can show {len(style.COLOURS)} levels. Choose some with exog=.")
    family, regions = spec.model.family, []
    weibull = isinstance(family, Weibull)

    def shown(points: Array) -> Array:
        location, log_sigma = points.T
        first = np.exp(location) if family.log_time else location
        return np.array([first, np.exp(-log_sigma if weibull else log_sigma)])

    for row in range(len(cases)):
        case, name = cases.take(np.array([row])), cases.describe(row)
        predictors = fit.predictors(case, strict=True).at(fit.point)
        centre = np.concatenate([predictors[key] for key in _NAMES])
        if not np.isfinite(centre).all():
            raise DataError(f"There is no estimate at {name}. Choose other levels with exog=.")
        with quietly():
            outlines = {one: shown(contour(fit, case, one)) for one in alphas}
        if any(np.isnan(outline).any() for outline in outlines.values()):
            warn(f"The data do not close the contour of {name or 'this fit'}; it is drawn open.")
        name = ", ".join(filter(None, [label, name]))
        regions.append(contours.Region(name, shown(centre), outlines))
    x = "Eta" if weibull else "Scale" if family.log_time else "Location"
    return contours.draw(ax, regions, x, "Shape" if weibull else "Sigma", family.log_time)
