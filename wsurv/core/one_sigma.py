"""The likelihood of a small location-scale fit, in as few calls of NumPy as it can be had."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import standard_derivatives
from wsurv.core.likelihood import Likelihood, Predictor
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Event, is_constant

#: The most rows times coordinates. More would not stay in the processor's cache.
_CELLS = 1 << 18


def with_one_sigma(
    family: Family,
    predictors: Sequence[Predictor],
    events: Iterable[Event],
    weight: Array,
    general: Callable[[], Likelihood],
) -> OneSigma | Likelihood:
    """`OneSigma` where it applies, and otherwise the `general` likelihood of the same events."""
    location, sigma = predictors
    one = sigma.uniform and sigma.basis.tolist() in ([], [[1.0]]) and np.isscalar(sigma.offset)
    if one and len(weight) * (location.basis.shape[1] + 1) <= _CELLS:
        found = list(events)
        if found and all(event.kind != "between" for event in found):
            return OneSigma(family, predictors, found, weight, general)
    return general()


class OneSigma:
    """A `Likelihood` whose rows each have one age, and share a sigma that may be held.

    With z = (y - location) / sigma, the design over sigma and z itself are minus the derivatives
    of z. So two products give the gradient and the Hessian at one parameter vector. All other
    work is left to the `general` likelihood.
    """

    def __init__(
        self,
        family: Family,
        predictors: Sequence[Predictor],
        events: Sequence[Event],
        weight: Array,
        general: Callable[[], Likelihood],
    ) -> None:
        (location, sigma), self.weight, self._build = predictors, weight, general
        rows = np.concatenate([event.rows for event in events])
        y = np.concatenate([(e.upper if e.kind == "below" else e.lower)[e.rows] for e in events])
        y = np.log(y) if family.log_time else y
        self._held, self.size = sigma.offset, location.basis.shape[1] + len(sigma.basis)
        self._design = np.empty((location.basis.shape[1] + 1, len(rows)))
        self._design[:-1], self._design[-1] = location.design(rows), y - location.shift(rows)
        self._counts = np.full(len(rows), weight[0]) if is_constant(weight) else weight[rows]
        self._blocks, self._failures, self._jacobian, start = [], 0.0, 0.0, 0
        for event in events:
            some = slice(start, start := start + len(event.rows))
            self._blocks.append((standard_derivatives(family, event.kind), some))
            if event.sign < 0:
                self._counts[some] *= -1
            if event.kind == "exact":
                self._failures = float(self._counts[some].sum())
                self._jacobian = float(self._counts[some] @ y[some]) if family.log_time else 0.0

    @cached_property
    def _general(self) -> Likelihood:
        return self._build()

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """As `Likelihood`."""
        if len(theta) > 1 or weight is not None:
            return self._general(theta, weight)
        design, size = self._design, self.size
        last = len(design) - 1
        log_sigma = self._held + (theta.item(last) if size > last else 0.0)
        with quietly():
            rate = math.inf if log_sigma < -709 else math.exp(-log_sigma)
            slopes = design * rate
            z = slopes[last]
            z -= theta[0, :last].dot(slopes[:last])
            terms = np.empty((3, len(z)))
            for standard, some in self._blocks:
                terms[0, some], terms[1, some], terms[2, some] = standard(z[some])
            value = terms[:1].dot(self._counts) - (self._failures * log_sigma + self._jacobian)
            terms *= self._counts
            pull, hessian = slopes.dot(terms[1]), (slopes * terms[2]).dot(slopes.T)
            hessian[last] += pull
            hessian[:, last] = hessian[last]
            pull[last] += self._failures
        return value, -pull[None, :size], hessian[None, :size, :size]

    def values(self, theta: Array) -> Array:
        """As `Likelihood`."""
        return self._general.values(theta)

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """As `Likelihood`."""
        return self._general.by_row(theta)
