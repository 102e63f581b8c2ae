"""A series system with modes of any family: its life, and the kernels that join the modes.

For Weibull modes, `series` and `kernels` integrate faster by using the power law.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import Kernel, Terms, chain
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, FloatOrArray, log1mexp, quietly
from wsurv.models.competing.series import SeriesLifetime, log_sum, log_width

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)
#: Panels end where a mode has reached these shares of its cumulative hazard over the interval.
_SHARES = np.array(
    [1e-16, 1e-12, 1e-9, 3e-7, 2e-5, 4e-4, 3e-3, 0.012, 0.035, 0.08, 0.16, 0.3, 0.55]
)
#: Once one mode has added this much cumulative hazard, what is left is below rounding.
_ENOUGH = 45.0
#: Pairs of an integral and a mode that are taken at a time, which bounds the memory of the nodes.
_CHUNK = 1024
#: In a window narrower than this in log age, a difference of cumulative hazards loses its digits.
_NARROW = 1e-4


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

    def log_incidence(self, mode: int, end: Array, start: FloatOrArray = 0.0) -> Array:
        families = [life.family for life in self.modes]
        eta = [values for life in self.modes for values in (life.location, life.log_sigma)]
        with quietly():
            value = _integral(families, eta, mode, start, end, False)[0]
            value = np.minimum(value + self.cumulative_hazard(np.asarray(start)), 0.0)
        return np.where(np.less_equal(end, start), -np.inf, value)


def _standardize(y: Array, location: Array, rate: Array) -> Array:
    """z at the log age y; finite, so that a new unit or a mode that never strikes adds nothing."""
    z = (y - location) * rate
    return z if np.isfinite(z).all() else np.nan_to_num(z, nan=-1e3, neginf=-1e3, posinf=1e3)


def _mode_terms(
    family: Family, y: Array, location: Array, log_sigma: Array, failed: Array
) -> Array:
    """One mode's terms at the log age y: of its density where `failed`, or else of its survival."""
    rate = np.exp(-log_sigma)
    z = _standardize(y, location, rate)
    derivatives = np.array(family.logsf_derivatives(z))
    if np.any(failed):
        derivatives = np.where(failed, family.logpdf_derivatives(z), derivatives)
    terms = np.array(chain(tuple(derivatives), z, rate))
    terms[0] -= np.where(failed, log_sigma + np.where(np.isposinf(location), np.inf, 0.0), 0.0)
    terms[2] -= failed
    return terms


def _as_terms(value: Array, gradient: Array, upper: Sequence[Array], within_mode: Array) -> Terms:
    """A kernel's terms, with the second derivatives `within_mode` (modes, 3, *rows) added.

    `upper` has the rows of the Hessian, each from its diagonal on.
    """
    for location, log_sigma, second in zip(upper[::2], upper[1::2], within_mode, strict=True):
        location[:2] += second[:2]
        log_sigma[0] += second[2]
    return [value, *gradient, *(term for row in upper for term in row)]


def _upper_outer(left: Array, right: Array) -> list[Array]:
    """The rows of an outer product over the first axis, each from its diagonal on."""
    return [row * right[j:] for j, row in enumerate(left)]


def _by_mode(families: Sequence[Family], eta: Sequence[Array], y: Array, failed: Array) -> Array:
    """`_mode_terms` of each mode: (modes, 6 terms, *rows). `failed` is (modes, *rows)."""
    eta = np.broadcast_arrays(*eta, y)
    return np.array(
        [_mode_terms(f, y, eta[2 * k], eta[2 * k + 1], failed[k]) for k, f in enumerate(families)]
    )


def _flat(slopes: Array) -> Array:
    return slopes.reshape(-1, *slopes.shape[2:])


def _hazard_terms(families: Sequence[Family], eta: Sequence[Array], y: Array) -> Array:
    """Each mode's hazard per unit of log age, at the log age y: (modes, 6 terms, *rows).

    The terms are the hazard's log, and then its derivatives divided by the hazard.
    """
    size = np.broadcast_shapes(y.shape, *map(np.shape, eta))
    terms = np.empty((len(families), 6, *size))
    for row, family, location, log_sigma in zip(terms, families, eta[::2], eta[1::2], strict=True):
        rate = np.exp(-log_sigma)
        z = _standardize(y, location, rate)
        value, first, second = map(
            np.subtract, family.logpdf_derivatives(z), family.logsf_derivatives(z)
        )
        value, m, s, mm, ms, ss = chain((value, first, second), z, rate)
        s -= 1
        row[0] = np.where(np.isposinf(location), -np.inf, value - log_sigma)
        row[1], row[2] = m, s
        for out, second, a, b in zip(row[3:], (mm, ms, ss), (m, m, s), (m, s, s), strict=True):
            np.add(second, a * b, out=out)
    return terms


def hazard_kernel(families: Sequence[Family], age: Array) -> Kernel:
    """The log of the system's hazard: a failure at this age, of unknown cause, given survival."""
    y = np.log(age)

    def kernel(eta: Sequence[Array]) -> Terms:
        terms = _hazard_terms(families, eta, y)
        value, share = log_sum(terms[:, 0])
        moments = terms[:, 1:]
        moments *= share[:, None]
        if not share.all():
            moments = np.where(share[:, None] > 0, moments, 0.0)
        gradient = _flat(moments[:, :2])
        return _as_terms(value - y, gradient, _upper_outer(-gradient, gradient), moments[:, 2:])

    return kernel


def window_kernel(families: Sequence[Family], start: Array, end: Array) -> Kernel:
    """The log probability that a unit of age `start` fails by `end`, from any mode."""
    with quietly():
        low, high, width = np.log(np.maximum(start, 0.0)), np.log(end), log_width(start, end)
    ends = [(np.subtract, high), (np.add, low)] if (start > 0).any() else [(np.subtract, high)]
    narrow = np.flatnonzero(width < _NARROW)

    def kernel(eta: Sequence[Array]) -> Terms:
        # Each mode's cumulative hazard over the window, with its derivatives.
        size = np.broadcast_shapes(high.shape, *map(np.shape, eta))
        terms = np.zeros((len(families), 6, *size))
        for k, family in enumerate(families):
            rate = np.exp(-eta[2 * k + 1])
            for combine, y in ends:
                z = _standardize(y, eta[2 * k], rate)
                survival = chain(family.logsf_derivatives(z), z, rate)
                for row, term in zip(terms[k], survival, strict=True):
                    combine(row, term, out=row)
        if len(narrow):
            there = [np.broadcast_to(values, size)[..., narrow] for values in eta]
            terms[..., narrow] = _narrow_window(families, there, low[narrow], width[narrow])
        cum_hazard = terms[:, 0].sum(axis=0)
        odds, slopes = 1 / np.expm1(cum_hazard), _flat(terms[:, 1:3])
        hessian = _upper_outer(-odds * slopes, (1 + odds) * slopes)
        return _as_terms(log1mexp(-cum_hazard), odds * slopes, hessian, odds * terms[:, 3:])

    return kernel


def _narrow_window(
    families: Sequence[Family], eta: Sequence[Array], low: Array, width: Array
) -> Array:
    """Each mode's cumulative hazard over a `width` of log age, by Gauss's two-point rule."""
    nodes = (1 + np.array([-1, 1]) / np.sqrt(3)) / 2
    terms = np.array([_hazard_terms(families, eta, low + width * node) for node in nodes])
    hazard = np.exp(terms[:, :, :1])
    terms[:, :, 0] = 1.0
    return np.where(hazard > 0, hazard * terms, 0.0).mean(axis=0) * width


def incidence_kernel(families: Sequence[Family], mode: Array, start: Array, end: Array) -> Kernel:
    """The log probability that a new unit fails between `start` and `end`, from its `mode`."""
    return lambda eta: _integral(families, eta, mode, start, end, True)


def _integral(
    families: Sequence[Family],
    eta: Sequence[Array],
    mode: int | Array,
    start: FloatOrArray,
    end: Array,
    derivatives: bool,
) -> Terms:
    """The terms of `incidence_kernel`, or its value alone, in any shape that broadcasts."""
    columns = np.broadcast_arrays(mode, np.maximum(start, 0.0), end, *eta)
    flat, step = [column.ravel() for column in columns], max(1, _CHUNK // len(families) ** 2)
    chunks = [
        _panels(families, derivatives, *(column[i : i + step] for column in flat))
        for i in range(0, len(flat[0]), step)
    ]
    return [term.reshape(columns[0].shape) for term in np.concatenate(chunks, axis=1)]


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

    def log_age(k: int, added_hazard: FloatOrArray) -> Array:
        return lives[k].location + lives[k].sigma * families[k].inverse_logsf(
            -before[k] - added_hazard
        )

    log_end = np.fmin.reduce([np.log(end), *(log_age(k, _ENOUGH) for k in range(len(lives)))])
    edges = [np.log(start)[None], log_end[None]]
    for k, life in enumerate(lives):
        cum_hazard = life.inverse_link((log_end - life.location) / life.sigma) - before[k]
        edges.append(np.clip(log_age(k, cum_hazard * _SHARES[:, None]), edges[0], log_end))
    edge = np.concatenate(edges)
    edge = np.sort(np.where(np.isfinite(edge), edge, log_end), axis=0)
    half = np.diff(edge, axis=0)[:, None] / 2
    y = _flat(edge[:-1, None] + half * (_NODES[:, None] + 1))
    terms = _by_mode(families, eta, y, np.arange(len(lives))[:, None] == mode)
    value, share = log_sum(terms[:, 0].sum(axis=0) + np.log(_flat(half * _WEIGHTS[:, None])))
    if not derivatives:
        return [value]
    # The derivatives are moments, over the age at failure, of those of an exact failure.
    terms = np.where(share > 0, terms, 0.0)
    scores = _flat(terms[:, 1:3])
    gradient = (scores * share).sum(axis=1)
    scores = scores - gradient[:, None]
    covariance = np.einsum("jnm,knm->jkm", scores * share, scores)
    upper = [row[j:] for j, row in enumerate(covariance)]
    return _as_terms(value, gradient, upper, (terms[:, 3:] * share).sum(axis=2))
