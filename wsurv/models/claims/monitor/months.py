"""Season and drift, estimated again with a free rate at each age.

Early months hold only young units, so a fit whose life has the wrong shape makes up for it with
season and drift. Taken at their word, those would favour some batches over others.
"""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.projection.expected import Projection


def calendar_factors(projection: Projection, shares: Array, seen: Array, drift: bool) -> Array:
    """The factor on each stretch's failures, of a projection that has no effects.

    `seen` has the claims by batch and month of report, and `shares` takes the stretches to those
    months. The effects keep the sizes that the fit gave them. Without `drift`, the factors hold
    only the season.
    """
    calendar, problem = projection.exposure.calendar, projection.solution.problem
    columns = {
        effect: effect.basis(projection.month[-1] + 1)[
            projection.month, : problem.blocks.sizes[effect.name]
        ]
        * problem.sizes[effect.name]
        for effect in problem.effects
        if effect.block == "month"
    }
    if not columns:
        return np.ones(len(projection.month))
    kept = [drift or effect.cause == "season" for effect, basis in columns.items() for _ in basis.T]
    by_stretch, plain = np.hstack(list(columns.values())), projection.expected.sum(axis=(0, 1))
    batch, month = np.nonzero(np.triu(plain @ shares.T) > 1e-9)
    sources, claims, age = plain[batch] * shares[month], seen[batch, month], month - batch
    # The batches have their effects too, so that a bad one is not taken for a bad month.
    sizes = np.linalg.norm(problem.matrix[problem.likelihood.blocks["batch"]], axis=1)
    by_batch = np.diag(sizes)[batch]
    ages, effects = np.eye(calendar.n_months)[age], np.zeros(len(kept) + calendar.n_batches)
    for _ in range(30):
        moved = sources * np.exp(by_stretch @ effects[: len(kept)])
        slopes = np.hstack([moved @ by_stretch / moved.sum(axis=1, keepdims=True), by_batch])
        weight = moved.sum(axis=1) * np.exp(by_batch @ effects[len(kept) :])
        weight /= (weight @ ages)[age]
        slopes -= (ages.T * weight @ slopes)[age]
        mean = weight * (claims @ ages)[age]
        information = slopes.T * mean @ slopes + np.eye(len(effects))
        step = np.linalg.solve(information, (claims - mean) @ slopes - effects)
        effects += step / max(1.0, size := np.abs(slopes @ step).max(initial=0))
        if size < 1e-6:
            break
    return np.exp(by_stretch @ (effects[: len(kept)] * kept))
