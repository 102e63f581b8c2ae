"""Likelihoods that a user has written: by a life, or by a `loglike` as in statsmodels."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

from wsurv.core.numerics import Array, differentiate, quietly


def overridden(model: Any, name: str) -> bool:
    """Whether a method of the model comes from outside this package."""
    method = getattr(model, name, None)
    return method is not None and not (method.__module__ or "").startswith("wsurv.")


def has_user_likelihood(model: Any) -> bool:
    """Whether the built-in likelihood is not the one to maximise."""
    return any(overridden(model, name) for name in ("loglike", "loglikeobs", "nloglikeobs"))


class UserLikelihood:
    """A model's `loglike`, differentiated numerically in theta, where params = basis @ theta."""

    weight = ()

    def __init__(self, loglike: Callable[[Array], float], basis: Array) -> None:
        self.loglike, self.basis = loglike, basis

    def values(self, theta: Array) -> Array:
        """The value alone for each row of `theta`."""
        return np.array([self.loglike(self.basis @ point) for point in theta])

    def __call__(self, theta: Array) -> tuple[Array, Array, Array]:
        with quietly():
            value, gradient, hessian = zip(
                *(differentiate(self.values, centre) for centre in theta), strict=True
            )
        return np.array(value), np.array(gradient), np.array(hessian)


class LocalLikelihood:
    """A likelihood whose numerical derivatives take steps that suit the point asked about."""

    def __init__(self, near: Callable[[Array], Any], plain: Any) -> None:
        self.near, self.weight, self.values = near, plain.weight, plain.values

    def __call__(self, params: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        return self.near(params[0])(params, weight)

    def by_row(self, params: Array) -> tuple[Array, Array]:
        """The weighted log-likelihoods (rows,) and scores (rows, parameters)."""
        return self.near(params).by_row(params)
