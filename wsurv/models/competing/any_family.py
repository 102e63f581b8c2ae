"""A series system whose modes are not all Weibull: its life, and the factors that join them.

`series` and `kernels` lean on the Weibull's power law, which is faster. These need only a `Family`.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import Kernel, Terms, chain, pairs
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.models.competing.series import SeriesLifetime, log_sum

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
#: Panels end where a mode has spent these shares of its cumulative hazard over the interval.
_SHARES = np.array(
    [1e-16, 1e-12, 1e-9, 3e-7, 2e-5, 4e-4, 3e-3, 0.012, 0.035, 0.08, 0.16, 0.3, 0.55]
)
#: Once one mode has added this much cumulative hazard, what is left is below rounding.
_ENOUGH = 45.0
#: Pairs of an integral and a mode that are taken at a time, which bounds the memory of the nodes.
_CHUNK = 1024


class AnySeries(SeriesLifetime):
    """The life that ends with the first of several independent modes, each of its own family."""

    inverse_cumulative_hazard = Lifetime.inverse_cumulative_hazard
    mean, remaining_life = Lifetime.mean, Lifetime.remaining_life

    def __init__(
        self, families: Sequence[Family], locations: Sequence[Array], log_sigmas: Sequence[Array]
    ) -> None:
        super().__init__(locations, log_sigmas)
        self.modes = [
            LocationScaleLifetime(family, mode.location, mode.log_sigma)
            for family, mode in zip(families, self.modes, strict=True)
        ]

    def log_incidence(self, mode: int, end: Array, start: Array = 0.0) -> Array:
        families = [own.family for own in self.modes]
        eta = [values for own in self.modes for values in (own.location, own.log_sigma)]
        with quietly():
            value = _integral(families, eta, mode, start, end, False)[0]
            value = np.minimum(value + self.cumulative_hazard(start), 0.0)
        return np.where(np.less_equal(end, start), -np.inf, value)


def _own_terms(family: Family, y: Array, location: Array, log_sigma: Array, failed: Array) -> Array:
    """One mode's terms at the log age y: of its density where `failed`, or else of its survival."""
    rate = np.exp(-log_sigma)
    # A mode that never strikes, or a unit that is new, has nothing to add.
    z = np.nan_to_num((y - location) * rate, nan=-1e3, neginf=-1e3, posinf=1e3)
    derivatives = np.array(family.logsf_derivatives(z))
    if np.any(failed):
        derivatives = np.where(failed, family.logpdf_derivatives(z), derivatives)
    terms = np.array(chain(tuple(derivatives), z, rate))
    terms[0] -= np.where(failed, log_sigma + np.where(np.isposinf(location), np.inf, 0.0), 0.0)
    terms[2] -= failed
    return terms


def _joined(value: Array, gradient: Array, hessian: Array, bends: Array) -> Terms:
    """A kernel's terms, with each mode's three `bends` added in its own two predictors."""
    at = np.arange(0, len(hessian), 2)
    for (j, k), bend in zip(pairs(2), bends.swapaxes(0, 1), strict=True):
        hessian[at + j, at + k] += bend
    return [value, *gradient, *(hessian[pair] for pair in pairs(len(gradient)))]


def _by_mode(families: Sequence[Family], eta: Sequence[Array], y: Array, failed: Array) -> Array:
    """`_own_terms` along a first axis of modes. `failed` has that axis too."""
    eta = np.broadcast_arrays(*eta, y)
    return np.array(
        [_own_terms(f, y, eta[2 * k], eta[2 * k + 1], failed[k]) for k, f in enumerate(families)]
    )


def _flat(slopes: Array) -> Array:
    return slopes.reshape(-1, *slopes.shape[2:])


def hazard_kernel(families: Sequence[Family], age: Array) -> Kernel:
    """The log of the system's hazard: a failure at this age, of unknown cause, given survival."""
    y, all_ = np.log(age), np.ones(len(families), bool)

    def kernel(eta: Sequence[Array]) -> Terms:
        own = _by_mode(families, eta, y, all_) - _by_mode(families, eta, y, ~all_)
        value, share = log_sum(own[:, 0])
        own, share = np.where(share[:, None] > 0, own, 0.0), share[:, None]
        gradient = _flat(share * own[:, 1:3])
        bends = own[:, 3:] + own[:, [1, 1, 2]] * own[:, [1, 2, 2]]
        return _joined(value - y, gradient, -gradient[:, None] * gradient, share * bends)

    return kernel


def window_kernel(families: Sequence[Family], start: Array, end: Array) -> Kernel:
    """The log probability that a unit of age `start` fails by `end`, from any mode."""
    with quietly():
        low, high, none = np.log(np.maximum(start, 0.0)), np.log(end), np.zeros(len(families), bool)

    def kernel(eta: Sequence[Array]) -> Terms:
        own = _by_mode(families, eta, low, none) - _by_mode(families, eta, high, none)
        spent, slopes = own[:, 0].sum(axis=0), _flat(own[:, 1:3])
        odds = 1 / np.expm1(spent)
        hessian = -(odds * slopes)[:, None] * ((1 + odds) * slopes)
        return _joined(log1mexp(-spent), odds * slopes, hessian, odds * own[:, 3:])

    return kernel


def incidence_kernel(families: Sequence[Family], mode: Array, start: Array, end: Array) -> Kernel:
    """The log probability that a new unit fails between `start` and `end`, from its `mode`."""
    return lambda eta: _integral(families, eta, mode, start, end, True)


def _integral(
    families: Sequence[Family],
    eta: Sequence[Array],
    mode: Array,
    start: Array,
    end: Array,
    derivatives: bool,
) -> Terms:
    """The terms of `incidence_kernel`, or its value alone, in any shape that broadcasts."""
    columns = np.broadcast_arrays(mode, np.maximum(start, 0.0), end, *eta)
    flat, step = [column.ravel() for column in columns], max(1, _CHUNK // len(families) ** 2)
    found = [
        _panels(families, derivatives, *(column[i : i + step] for column in flat))
        for i in range(0, len(flat[0]), step)
    ]
    return [term.reshape(columns[0].shape) for term in np.concatenate(found, axis=1)]


def _panels(
    families: Sequence[Family],
    derivatives: bool,
    mode: Array,
    start: Array,
    end: Array,
    *eta: Array,
) -> Terms:
    """Gauss-Legendre panels on log age, with the edges that any one mode would need alone."""
    lives = [LocationScaleLifetime(f, *eta[2 * k : 2 * k + 2]) for k, f in enumerate(families)]
    before = [life.cumulative_hazard(start) for life in lives]

    def log_age(k: int, more: Array) -> Array:
        return lives[k].location + lives[k].sigma * families[k].inverse_logsf(-before[k] - more)

    top = np.fmin.reduce([np.log(end), *(log_age(k, _ENOUGH) for k in range(len(lives)))])
    edges = [np.log(start)[None], top[None]]
    for k, life in enumerate(lives):
        spent = life.inverse_link((top - life.location) / life.sigma) - before[k]
        edges.append(np.clip(log_age(k, spent * _SHARES[:, None]), edges[0], top))
    edge = np.concatenate(edges)
    edge = np.sort(np.where(np.isfinite(edge), edge, top), axis=0)
    half = np.diff(edge, axis=0)[:, None] / 2
    y = _flat(edge[:-1, None] + half * (_NODES[:, None] + 1))
    own = _by_mode(families, eta, y, np.arange(len(lives))[:, None] == mode)
    value, share = log_sum(own[:, 0].sum(axis=0) + np.log(_flat(half * _WEIGHTS[:, None])))
    if not derivatives:
        return [value]
    # The derivatives are moments, over the age at failure, of those of an exact failure.
    own = np.where(share > 0, own, 0.0)
    scores = _flat(own[:, 1:3])
    gradient = (scores * share).sum(axis=1)
    scores = scores - gradient[:, None]
    covariance = np.einsum("jnm,knm->jkm", scores * share, scores)
    return _joined(value, gradient, covariance, (own[:, 3:] * share).sum(axis=2))
