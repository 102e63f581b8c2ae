"""The chance that one life exceeds another, accurate in both tails."""

from __future__ import annotations

import numpy as np
from scipy import special

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, log1mexp, quietly

_HALF = np.array([1.5, 3.5, 6, 9, 13, 17, 22, 27, 33, 40, 50, 62, 80, 110])
#: Panels end where either life's probability of failure has one of these logits.
_LOGITS = np.r_[-_HALF[::-1], 0.0, _HALF]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


def outliving(first: Lifetime, second: Lifetime, shape: tuple[int, ...]) -> tuple[Array, Array]:
    """The chances that `first` is the longer and that it is not, for lives of this `shape`.

    Each is an integral over the logit of the second's probability of failure. So no density is
    needed, and within a panel neither life's tail changes by more than a few powers of e.
    """
    front = (-1,) + (1,) * len(shape)
    logits = _LOGITS.reshape(front) + np.zeros(shape)
    with quietly():
        ages = first.inverse_cumulative_hazard(np.logaddexp(0.0, logits))
        cum_hazard = second.cumulative_hazard(np.concatenate([ages, np.full((1, *shape), np.inf)]))
        matching = np.clip(cum_hazard + log1mexp(-cum_hazard), _LOGITS[0], _LOGITS[-1])
        edges = np.sort(np.concatenate([logits, matching]), axis=0)
        half = np.diff(edges, axis=0)[:, None] / 2
        logit = edges[:-1, None] + half * (1 + _NODES.reshape(front))  # (panels, nodes, *shape)
        cum_hazard = np.logaddexp(0.0, logit)
        weight = half * _WEIGHTS.reshape(front) * np.exp(logit - 2 * cum_hazard)
        ages = second.inverse_cumulative_hazard(cum_hazard)
        # Nothing outlives a unit that never fails.
        hazard = np.where(np.isposinf(ages), np.inf, first.cumulative_hazard(ages))
        longer, shorter = (
            (weight * p).sum(axis=(0, 1)) for p in (np.exp(-hazard), -np.expm1(-hazard))
        )
        return longer / (longer + shorter), shorter / (longer + shorter)


def probit(longer: Array, shorter: Array) -> Array:
    """The normal score of `longer`, from whichever chance has kept its digits."""
    return np.where(longer < 0.5, special.ndtri(longer), -special.ndtri(shorter))
