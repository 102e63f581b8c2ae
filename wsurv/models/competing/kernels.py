"""The likelihood of a failure from a known Weibull mode within an interval of age.

It is a kernel in the predictors (location, log sigma) of the first mode, the second, and so on.
`any_family` has the same for other families, and the kernels of failures of unknown cause.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wsurv.core.kernels import Kernel, Terms, chain, pairs
from wsurv.core.numerics import Array
from wsurv.models.competing.series import SurvivalIntegral


def _by_mode(eta: Sequence[Array], age: Array) -> tuple[Array, Array]:
    """The locations and the log sigmas, each of shape (modes, *rows)."""
    stacked = np.array(np.broadcast_arrays(*eta, age)[:-1])
    return stacked[0::2], stacked[1::2]


def _interleave(location: Array, log_sigma: Array) -> Array:
    """Two arrays of (modes, *rows) as one of (2 * modes, *rows), in the predictors' order."""
    return np.stack([location, log_sigma], axis=1).reshape(-1, *location.shape[1:])


def _add_blocks(hessian: Array, within_mode: Sequence[Array]) -> Array:
    """Add to a Hessian (2 * modes, 2 * modes, rows) the three terms within each mode."""
    first = np.arange(0, len(hessian), 2)
    hessian[first, first] += within_mode[0]
    hessian[first, first + 1] += within_mode[1]
    hessian[first + 1, first + 1] += within_mode[2]
    return hessian


def incidence_kernel(mode: Array, start: Array, end: Array) -> Kernel:
    """The log probability that a new unit fails between `start` and `end`, from its `mode`.

    Its gradient is the mean, over the age at failure, of that of an exact failure. Its Hessian is
    the mean of that one's Hessian, plus the covariance of that one's gradient.
    """

    def kernel(eta: Sequence[Array]) -> Terms:
        location, log_sigma = _by_mode(eta, end)
        count, size = len(location), location.shape[1:]
        location, shape = location.reshape(count, -1), np.exp(-log_sigma).reshape(count, -1)
        low, high = (np.broadcast_to(np.maximum(a, 0.0), size).ravel() for a in (start, end))
        cause = np.broadcast_to(mode, size).ravel(), np.arange(len(low))
        is_cause = np.arange(count)[:, None, None] == cause[0]
        integral = SurvivalIntegral(location, shape, shape[cause], low, high)
        gradient = np.zeros((2 * count, len(low)))
        hessian = np.zeros((2 * count, *gradient.shape))
        for items, z, weight in integral.panels():
            z[np.isneginf(z)] = -1e3
            tail = -np.exp(z)
            _, *exact = chain((tail, tail + is_cause[..., items], tail), z, shape[:, None, items])
            scores = _interleave(exact[0], exact[1] - is_cause[..., items])
            weighted = scores * weight
            gradient[:, items] += weighted.sum(axis=1)
            second = [np.einsum("knm,nm->km", term, weight) for term in exact[2:]]
            hessian[:, :, items] += _add_blocks(np.einsum("jnm,knm->jkm", weighted, scores), second)
        gradient /= integral.total
        hessian = hessian / integral.total - gradient[:, None] * gradient
        value = shape[cause] * (integral.log_end - location[cause])
        value += np.log(shape[cause] * integral.total)
        value -= np.exp((np.log(low) - location) * shape).sum(axis=0)
        terms = [value, *gradient, *(hessian[pair] for pair in pairs(len(gradient)))]
        return [term.reshape(size) for term in terms]

    return kernel
