"""A life that cannot end before a threshold, and the derivatives of its likelihood."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import Kernel, Terms, chain, survival_kernel
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Kind


class ThresholdLife(Lifetime):
    """The threshold plus the life `rest`."""

    def __init__(self, rest: Lifetime, threshold: Array) -> None:
        self.rest, self.threshold = rest, threshold

    def cumulative_hazard(self, t: Array) -> Array:
        return self.rest.cumulative_hazard(np.maximum(t - self.threshold, 0.0))

    def log_hazard(self, t: Array) -> Array:
        past = t - self.threshold
        return np.where(past < 0, -np.inf, self.rest.log_hazard(np.maximum(past, 0.0)))

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        return self.threshold + self.rest.inverse_cumulative_hazard(spent)

    def mean(self) -> Array:
        return self.threshold + self.rest.mean()

    def remaining_life(self, age: Array) -> Array:
        past = age - self.threshold
        return self.rest.remaining_life(np.maximum(past, 0.0)) - np.minimum(past, 0.0)


def threshold_kernel(family: Family, kind: Kind, lower: Array, upper: Array) -> Kernel:
    """The kernel of one kind of event, in (location, log sigma, log threshold)."""
    survival, density = (partial(_at_age, family, exact) for exact in (False, True))
    return survival_kernel(survival, density, kind, lower, upper)


def _at_age(family: Family, exact: bool, t: Array) -> Kernel:
    standard = family.logpdf_derivatives if exact else family.logsf_derivatives

    def kernel(eta: Sequence[Array]) -> Terms:
        threshold, rate = np.exp(eta[2]), np.exp(-eta[1])
        past = t - threshold
        y = np.log(past)
        z = (y - eta[0]) * rate
        value, m, s, mm, ms, ss = chain(standard(z), z, rate)
        # The log threshold lowers y at this rate, which is the same as raising the location.
        shift_rate, shift_score = threshold / past, m
        if exact:
            value, s, shift_score = value - (eta[1] + y), s - 1, m + 1
        g, mg = shift_score * shift_rate, mm * shift_rate
        terms = [value, m, s, g, mm, ms, mg, ss, ms * shift_rate, g + (mg + g) * shift_rate]
        if not exact and (safe := past <= 0).any():
            terms = [np.where(safe, 0.0, term) for term in terms]
        return terms

    return kernel
