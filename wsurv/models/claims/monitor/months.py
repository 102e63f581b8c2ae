"""Season and drift, estimated again with a free rate at each age.

Early months hold only young units, so a fit whose life has the wrong shape makes up for it with
season and drift. Taken at their word, those would favour some batches over others.
"""

from __future__ import annotations

import numpy as np
from scipy import linalg, sparse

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
    sources = sparse.csr_matrix(plain)[batch].multiply(sparse.csr_matrix(shares)[month]).tocsr()
    claims, age = seen[batch, month], month - batch
    # The batches have their effects too, so that a bad one is not taken for a bad month.
    sizes = np.linalg.norm(problem.matrix[problem.likelihood.blocks["batch"]], axis=1)
    # From the effects to the log factors of stretches and batches, of which a cell has but a few.
    loading = linalg.block_diag(by_stretch, np.diag(sizes))
    batches = sparse.eye(len(sizes), format="csr")[batch]
    ages = sparse.eye(calendar.n_months, format="csr")[age].T
    effects, of_age = np.zeros(loading.shape[1]), ages @ claims
    for _ in range(30):
        factors = np.exp(by_stretch @ effects[: len(kept)])
        totals = sources @ factors
        slopes = sparse.hstack(
            [sparse.diags(1 / totals) @ sources @ sparse.diags(factors), batches], "csr"
        )
        weight = totals * np.exp(sizes * effects[len(kept) :])[batch]
        weight /= (ages @ weight)[age]
        centres, mean = (ages @ sparse.diags(weight) @ slopes).toarray(), weight * of_age[age]
        spread = (slopes.T @ sparse.diags(mean) @ slopes).toarray() - centres.T * of_age @ centres
        information = loading.T @ spread @ loading + np.eye(len(effects))
        step = np.linalg.solve(information, (claims - mean) @ slopes @ loading - effects)
        move = loading @ step
        size = np.abs(slopes @ move - (centres @ move)[age]).max(initial=0)
        effects += step / max(1.0, size)
        if size < 1e-6:
            break
    return np.exp(by_stretch @ (effects[: len(kept)] * kept))
