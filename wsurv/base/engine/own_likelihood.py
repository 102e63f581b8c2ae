"""Honour a subclass that writes its own `loglike`, as is usual in statsmodels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wsurv.core.numerics import Array, differentiate, quietly


def overridden(model: Any, name: str) -> bool:
    """Whether a method of the model comes from outside this package."""
    method = getattr(model, name, None)
    return method is not None and not (method.__module__ or "").startswith("wsurv.")


def has_own_likelihood(model: Any) -> bool:
    """Whether the built-in likelihood is not the one to maximise."""
    return any(overridden(model, name) for name in ("loglike", "loglikeobs", "nloglikeobs"))


class OwnLikelihood:
    """A model's `loglike`, differentiated numerically in theta, where params = basis @ theta."""

    weight = ()

    def __init__(self, loglike: Callable[[Array], float], basis: Array) -> None:
        self.loglike, self.basis = loglike, basis

    def __call__(self, theta: Array) -> tuple[Array, Array, Array]:
        def values(points: Array) -> Array:
            return np.array([self.loglike(self.basis @ point) for point in points])

        with quietly():
            value, gradient, hessian = zip(
                *(differentiate(values, centre) for centre in theta), strict=True
            )
        return np.array(value), np.array(gradient), np.array(hessian)
