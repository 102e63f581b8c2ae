"""The restricted mean life: the mean time in service up to an age."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.base.lifetime.tools.population import PopulationLife
from wsurv.core import families
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, quietly

#: The panels end at these cumulative hazards, so that they follow a life of any scale and shape.
_PANELS = np.r_[10.0 ** np.array([-10, -7, -5, -3.5, -2.2, -1.2]), 2.0 ** np.arange(-2, 7)]
#: Where a life levels off, further panels end at these shares of the age.
_SHARES = 4.0 ** np.arange(-8, 1)
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(16)


def restricted_mean(life: Lifetime, upto: Array) -> Array:
    """The mean of the lesser of the life and `upto`."""
    if isinstance(life, PopulationLife):
        return restricted_mean(life.members, np.asarray(upto)[..., None]) @ life.shares
    with quietly():
        ages = np.where(np.isinf(upto), 1.0, upto)
        mean = _closed_form(life, ages) if isinstance(life, LocationScaleLifetime) else None
        mean = _by_quadrature(life, ages) if mean is None else mean
        return np.where(np.isinf(upto), life.mean(), mean) if np.isinf(upto).any() else mean


def _closed_form(life: LocationScaleLifetime, upto: Array) -> Array | None:
    z, sigma = life.standardize(upto), life.sigma
    if type(life.family) in (families.Weibull, families.Exponential):
        share, surviving = special.gammainc(1 + sigma, np.exp(z)), np.exp(-np.exp(z))
    elif type(life.family) is families.LogNormal:
        share, surviving = special.ndtr(z - sigma), special.ndtr(-z)
    else:
        return None
    # `share` is the part of the mean that comes from the lives that end by then.
    return np.where(share == 0, 0.0, life.mean() * share) + upto * surviving


def _by_quadrature(life: Lifetime, upto: Array) -> Array:
    reached = life.cumulative_hazard(upto)
    front = (-1,) + (1,) * np.ndim(reached)
    # As shares of what is reached, if that is little, so that the panels move smoothly with it.
    levels = _PANELS.reshape(front) * np.minimum(reached / _PANELS[-1], 1.0)
    edges = np.where(reached == 0, upto, np.fmin(life.inverse_cumulative_hazard(levels), upto))
    if life.positive and np.isfinite(life.cumulative_hazard(np.array(np.inf))).any():
        late = np.maximum(upto * _SHARES.reshape(front), edges[0])
        edges = np.sort(np.concatenate([edges, late]), axis=0)
    nodes, weights = (_NODES.reshape(front) + 1) / 2, _WEIGHTS.reshape(front) / 2
    axis, total = np.log(np.maximum(edges, 1e-300)) if life.positive else edges, edges[0]
    for start, width in zip(axis, np.diff(axis, axis=0), strict=False):
        y = start + width * nodes
        t, stretch = (np.exp(y), y) if life.positive else (y, 0.0)
        total = total + width * (weights * np.exp(stretch - life.cumulative_hazard(t))).sum(axis=0)
    return total
