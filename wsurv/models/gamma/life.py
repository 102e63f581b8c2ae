"""The generalized gamma in Prentice's form, accurate as q passes through 0.

With a = 1 / q**2, the standard variable W makes a * exp(q * W) a gamma variable of shape a.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy import special

from wsurv.core.kernels import Kernel, Terms, chain, survival_kernel
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import STENCIL, Array, curvature, quietly, slope, solve_increasing
from wsurv.core.observations import Kind
from wsurv.core.remainders import exp_remainder, stirling_error

#: Below this size of q, Temme's expansion is closer than the incomplete gamma function.
_NEAR_NORMAL = 0.02
#: Its first three coefficients as series in q * w, for where their closed forms cancel.
_TEMME = (
    (-1 / 3, 1 / 12, -1 / 1080, -19 / 12960, 1 / 181440, 47 / 1360800, 1 / 32659200, -8.4586e-7),
    (-1 / 540, -1 / 288, 25 / 12096, -223 / 1088640, -89 / 1088640, 1.44867e-5),
    (25 / 6048, -139 / 51840, 101 / 311040),
)


def log_density(w: Array, q: Array) -> Array:
    """The log density of W."""
    return -(np.log(2 * np.pi) / 2 + stirling_error(1 / (q * q))) - w * w * exp_remainder(q * w)


def log_survival(w: Array, q: Array) -> Array:
    """The log of the probability that W is above w."""
    w, q = np.broadcast_arrays(w, q)
    x, near = q * w, np.abs(q) < _NEAR_NORMAL
    # Work out the tail that lies away from the mode, since it can be small.
    tail = np.zeros(w.shape)
    for mask, function in (
        (~near & (x > 0), special.gammaincc),
        (~near & (x <= 0), special.gammainc),
    ):
        a = q[mask] ** -2
        tail[mask] = function(a, a * np.exp(x[mask]))
    above = np.where(near, w > 0, (x > 0) == (q > 0))
    if near.any():
        tail[near] = _temme(w[near], q[near])
    log_tail = np.asarray(np.log(tail))
    if (far := ~(tail > 1e-280) | (x < -200)).any():
        log_tail[far] = log_density(w[far], q[far]) - _log_steepness(w[far], q[far])
        log_tail[np.isinf(w) | (x > 700)] = -np.inf
    return np.where(above, log_tail, np.log1p(-np.exp(log_tail)))


def _temme(w: Array, q: Array) -> Array:
    """The tail beyond w, as a correction to the normal's (NIST DLMF, section 8.12)."""
    x = q * w
    r = w * np.sqrt(2 * exp_remainder(x))
    m, e = 1 / np.expm1(x), 1 / (q * r)
    closed = (
        m - e,
        e**3 - polyval(m, (0, 1 / 12, 1, 1)),
        polyval(m, (0, 1 / 288, 1 / 12, 25 / 12, 5, 3)) - 3 * e**5,
    )
    c = [np.where(np.abs(x) < 0.1, polyval(x, s), c) for s, c in zip(_TEMME, closed, strict=True)]
    extra = q * (c[0] + q * q * (c[1] + q * q * c[2])) * np.exp(-r * r / 2) / np.sqrt(2 * np.pi)
    return special.ndtr(-np.abs(r)) + np.where(w > 0, extra, -extra)


def _log_steepness(w: Array, q: Array) -> Array:
    """The log of the density over the tail beyond w, where that tail is all but exponential."""
    score = -w * special.exprel(q * w)
    curvature_ratio = np.exp(q * w) / score / score
    return np.log(np.abs(score)) - np.log1p(curvature_ratio * (3 * curvature_ratio + q / score - 1))


def log_hazard(w: Array, q: Array, survival: Array) -> Array:
    """The log of the density of W over its survival, given the log of the latter."""
    value = log_density(w, q) - survival
    far = survival < -1e4
    return np.where(far, _log_steepness(w, q), value) if far.any() else value


class GeneralizedGammaLife(Lifetime):
    """The life whose log is `location + sigma * W`."""

    def __init__(self, location: Array, log_sigma: Array, q: Array) -> None:
        self.location, self.log_sigma, self.q = location, log_sigma, np.asarray(q, dtype=float)

    def _standardize(self, t: Array) -> Array:
        w = (np.log(np.maximum(t, 0.0)) - self.location) / np.exp(self.log_sigma)
        return np.where(np.isposinf(self.location), -np.inf, w)

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            return 0.0 - log_survival(self._standardize(t), self.q)

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            w = self._standardize(t)
            value = log_hazard(w, self.q, log_survival(w, self.q)) - self.log_sigma - np.log(t)
            # Near age 0 the rate is a power of age, unless q <= 0 makes it vanish faster.
            power = 1 / (np.maximum(self.q, 0) * np.exp(self.log_sigma)) - 1
            flat = -self.location - self.log_sigma + np.log(self.q) * (1 - 2 / self.q**2)
            new = np.where(power == 0, flat - special.gammaln(self.q**-2), -power * np.inf)
            return np.where(np.isposinf(self.location), -np.inf, np.where(t == 0, new, value))

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        def excess(x: Array) -> tuple[Array, Array]:
            w = np.sinh(x)
            survival = log_survival(w, self.q)
            log_total = np.log(-survival)
            rate = np.exp(log_hazard(w, self.q, survival) - log_total)
            return log_total - np.log(spent), rate * np.cosh(x)

        with quietly():
            normal = np.clip(-special.ndtri_exp(-spent), -40, 40) + 0 * self.q
            w = np.sinh(solve_increasing(excess, np.arcsinh(normal - self.q / 3), reach=20))
            w = np.where(spent == 0, -np.inf, np.where(np.isposinf(spent), np.inf, w))
            return np.exp(self.location + np.exp(self.log_sigma) * w)

    def mean(self) -> Array:
        with quietly():
            sigma, a = np.exp(self.log_sigma), 1 / self.q**2
            x = sigma * self.q
            grown = np.log1p(x)
            spread = (sigma / special.exprel(grown)) ** 2 * (1 + x) * exp_remainder(-grown)
            rest = stirling_error(a * (1 + x)) - stirling_error(a) - grown / 2
            return np.where(x <= -1, np.inf, np.exp(self.location + spread + rest))


def gamma_kernel(kind: Kind, lower: Array, upper: Array) -> Kernel:
    """The kernel of one kind of event, in (location, log sigma, q)."""
    return survival_kernel(partial(_at_age, False), partial(_at_age, True), kind, lower, upper)


def _at_age(exact: bool, t: Array) -> Kernel:
    y = np.log(t)

    def kernel(eta: Sequence[Array]) -> Terms:
        rate, q = np.exp(-eta[1]), eta[2]
        w = (y - eta[0]) * rate
        # The incomplete gamma function has no usable derivative in its shape, so q is differenced.
        step = 3e-3
        around = q + step * STENCIL.reshape(-1, *[1] * np.ndim(w))
        densities, score = log_density(w, around), -w * special.exprel(q * w)
        if exact:
            value, values = log_density(w, q), densities
            first, second = score, -np.exp(q * w)
            mixed = w * w * second * exp_remainder(-q * w)
        else:
            value, values = log_survival(w, q), log_survival(w, around)
            first = -np.exp(log_hazard(w, q, value))
            second = np.where(first == 0, 0.0, first * (score - first))
            mixed = np.where(first == 0, 0.0, first * slope(densities - values, step))
        _, m, s, mm, ms, ss = chain((value, first, second), w, rate)
        k, kk = slope(values, step), curvature(values, value, step)
        if exact:
            value, s = value - (eta[1] + y), s - 1
        return [value, m, s, k, mm, ms, -rate * mixed, ss, -w * mixed, kk]

    return kernel
