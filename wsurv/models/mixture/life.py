"""A population of several kinds of unit, and the derivatives of its likelihood.

The predictors are the first component's location and log sigma, and then for each further one its
shift of location, its change of log sigma (unless the shapes are held) and its log odds.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from wsurv.core.kernels import Kernel, Terms, pairs
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly

#: Any higher floor would make a far tail look shared, and mislead the search for a quantile.
_LEAST = np.finfo(float).min
#: An empty sum, which broadcasts against any term.
_ZERO: Array = np.zeros(())


def log_shares(logs: Sequence[Array]) -> list[Array]:
    """The log of each term's share in a sum, from the logs of the terms."""
    total = reduce(np.logaddexp, logs)
    return [log_term - total for log_term in logs]


class MixedLife(Lifetime):
    """A unit has one of the `lives`, by chances in proportion to exp(`log_odds`)."""

    def __init__(self, lives: Sequence[Lifetime], log_odds: Sequence[Array]) -> None:
        self.lives = lives
        with quietly():
            self.log_weights = log_shares(log_odds)

    def _survivors(self, t: Array) -> list[Array]:
        """The log of the fraction of all units that are of each component and outlive t."""
        return [w - life.cumulative_hazard(t) for w, life in self._components]

    @property
    def _components(self) -> list[tuple[Array, Lifetime]]:
        return list(zip(self.log_weights, self.lives, strict=True))

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            components = [(w, life.cumulative_hazard(t)) for w, life in self._components]
            failed = sum(np.exp(w) * -np.expm1(-cum_hazard) for w, cum_hazard in components)
            late = reduce(np.logaddexp, (w - cum_hazard for w, cum_hazard in components))
            # Each form keeps its digits where the other loses them.
            return -np.where(failed < 0.5, np.log1p(-failed), late)

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            shares = log_shares([np.maximum(log_alive, _LEAST) for log_alive in self._survivors(t)])
            rates = (s + life.log_hazard(t) for s, life in zip(shares, self.lives, strict=True))
            return reduce(np.logaddexp, rates)

    def mean(self) -> Array:
        return reduce(np.add, (np.exp(w) * life.mean() for w, life in self._components))

    def remaining_life(self, age: Array) -> Array:
        with quietly():
            shares = np.exp(np.broadcast_arrays(*log_shares(self._survivors(age))))
            terms = (
                np.where(share == 0, 0.0, share * life.remaining_life(age))
                for share, life in zip(shares, self.lives, strict=True)
            )
            return reduce(np.add, terms)


class Places(NamedTuple):
    """The positions of the predictors that add up to a component's location, log sigma and odds."""

    location: tuple[int, ...]
    log_sigma: tuple[int, ...]
    log_odds: tuple[int, ...]

    def values(self, eta: Sequence[Array]) -> list[Array]:
        """The location, log sigma and log odds."""
        return [sum((eta[k] for k in positions), _ZERO) for positions in self]


def mixture_kernel(single: Kernel, components: Sequence[Places]) -> Kernel:
    """The kernel of a mixture, from that of the same events under one component."""

    def kernel(eta: Sequence[Array]) -> Terms:
        values = [places.values(eta) for places in components]
        weights, total = _shares([component[2] for component in values])
        by_component = [single(component[:2]) for component in values]
        shares, value = _shares(
            [p[0] + component[2] for p, component in zip(by_component, values, strict=True)]
        )
        # The score is the mean of the components' scores, and the Hessian adds their variance.
        first = [_ZERO] * len(eta)
        second = dict.fromkeys(pairs(len(eta)), _ZERO)
        for places, share, terms in zip(components, shares, by_component, strict=True):
            if (negligible := share < 1e-100).any():
                terms = [np.where(negligible, 0.0, term) for term in terms]
            _, m, s, mm, ms, ss = terms
            slopes = (share * m, share * s, share)
            curvatures = [share * mm + slopes[0] * m, share * ms + slopes[0] * s, slopes[0]]
            curvatures += [share * ss + slopes[1] * s, slopes[1], share]
            for positions, term in zip(places, slopes, strict=True):
                for j in positions:
                    first[j] = first[j] + term
            for (a, b), term in zip(pairs(3), curvatures, strict=True):
                for pair in {(min(j, k), max(j, k)) for j in places[a] for k in places[b]}:
                    second[pair] = second[pair] + term
        for j, k in second:
            second[j, k] = second[j, k] - first[j] * first[k]
        odds = {
            j: w
            for component, w in zip(components, weights, strict=True)
            for j in component.log_odds
        }
        for j, weight in odds.items():
            first[j] = first[j] - weight
            for k in (k for k in odds if k >= j):
                second[j, k] = second[j, k] + weight * (odds[k] - (j == k))
        return [value - total, *first, *second.values()]

    return kernel


def _shares(logs: Sequence[Array]) -> tuple[list[Array], Array]:
    """Each term's share in a sum and the log of the sum, from the logs of the terms."""
    largest = reduce(np.maximum, logs)
    terms = [np.exp(log_term - largest) for log_term in logs]
    total = reduce(np.add, terms)
    return [term / total for term in terms], largest + np.log(total)
