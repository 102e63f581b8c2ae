"""The draws of fits that were saved in formats 1 and 2, which keep the limits that they first gave.

The error of the parameters moves the log of each row's hazard linearly, and the effects to come
multiply each step's. Nothing here may change.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.projection.costs import MeanCosts
from wsurv.models.claims.engine.projection.draws import Predicted, Steps
from wsurv.models.claims.engine.projection.expected import Projection


def predict(
    views: Sequence[tuple[Projection, Steps]],
    chosen: Array,
    costs: MeanCosts | None,
    size: int,
    rng: np.random.Generator,
) -> Predicted:
    """Draw from the fit's view, and by its chance from that of the fit with a drift, if any."""
    selected = views[0][0].solution.selected
    assert selected is not None
    share = 2 * int(selected.chance * size / 2)
    predicted = _predict(*views[0], chosen, costs, size - share, rng)
    if not share:
        return predicted
    drifting = _predict(*views[1], chosen, costs, share, rng)
    if predicted.costs is not None and drifting.costs is not None:
        predicted = predicted._replace(costs=np.hstack([predicted.costs, drifting.costs]))
    return predicted._replace(counts=np.hstack([predicted.counts, drifting.counts]))


def _predict(
    projection: Projection,
    steps: Steps,
    chosen: Array,
    costs: MeanCosts | None,
    size: int,
    rng: np.random.Generator,
) -> Predicted:
    """Draw the claims of the parts, patterns and batches that are `chosen`, `size` times."""
    after, chosen, rows = projection.exposure.records.after_claim, chosen.astype(float), steps.rows
    by_step, by_params, by_factors = _by_step(projection, steps, chosen)
    whole = float((projection.expected.sum(axis=3) * chosen).sum())
    # So many units alike would give the claims the variance of the units as they are.
    pool = whole**2 / max(float((projection.squares * chosen).sum()), 1e-300)
    pooled = 0 < pool < 1e12
    expected = rows @ by_step
    tiny = np.maximum(expected, 1e-300)[:, None]
    moves = rows @ np.hstack([by_params, by_factors]) / tiny
    if costs is not None:
        cost, *slopes = _by_step(projection, steps, chosen * costs.mean[..., None])
        cost, slopes = rows @ (cost * steps.value), rows * steps.value @ np.hstack(slopes)
        price = np.where(cost[:, None] > 0, slopes / np.maximum(cost, 1e-300)[:, None] - moves, 0.0)
    if once := pooled and after == "ends":
        pool = np.ceil(max(pool - 1e-6, whole))
        share = np.minimum(tiny / pool, 1 - 1e-12)
        hazard = -np.log1p(-share)
        moves[:, : by_params.shape[1]] *= share / (1 - share) / np.maximum(hazard, 1e-300)
    known = _draw_known(
        projection, moves if costs is None else np.vstack([moves, price]), size, rng
    )
    factors = known[: len(rows)]
    if any(loading.size for loading in projection.factors.by_new.values()):
        new = _draw_new(projection, by_factors / np.maximum(by_step, 1e-300)[:, None], size, rng)
        factors = factors * (rows * by_step / tiny @ new)
    if once:
        # The legacy sampler is frozen, so a new NumPy does not move the limits.
        frozen = np.random.RandomState(rng.bit_generator)
        counts = frozen.binomial(int(pool), -np.expm1(-hazard * factors))
    else:
        if pooled and after == "renewed":
            factors = factors * rng.gamma(pool, 1 / pool, size)
        counts = rng.poisson(np.minimum(tiny * factors, 1e15))
    if costs is None:
        return Predicted(expected, counts)
    each = cost[:, None] / tiny * known[len(rows) :]
    return Predicted(
        expected, counts, cost, each * _draw_costs(projection, chosen, costs, counts, rng)
    )


def _by_step(projection: Projection, steps: Steps, weights: Array) -> tuple[Array, Array, Array]:
    expected, by_params, by_factors = projection.slopes(weights)
    by_params = steps.shares @ by_params
    if steps.slopes is not None:
        likelihood = projection.solution.likelihood
        by_params[:, likelihood.place(likelihood.delay)] += expected @ steps.slopes
    # A step that no claim can reach holds only rounding, of which the log's slopes would be wild.
    by_step = steps.shares @ expected
    real = np.abs(by_step) > 1e-12 * np.abs(expected).sum()
    by_params, by_factors = (
        slopes * real[:, None] for slopes in (by_params, steps.shares @ by_factors)
    )
    return np.where(real, by_step, 0.0), by_params, by_factors


def _normal(root: Array, size: int, rng: np.random.Generator) -> Array:
    """Draws of `root` times standard normals, in pairs of opposite sign."""
    axes, lengths, _ = np.linalg.svd(root, full_matrices=False)
    kept = lengths > 1e-4 * min(lengths.max(initial=0.0), 1.0)
    # Rounding can flip an axis, and one seed would then give other limits on another machine.
    axes *= -np.sign(np.take_along_axis(axes, np.abs(axes).argmax(axis=0)[None], axis=0))
    half = (axes * lengths)[:, kept] @ rng.standard_normal((kept.sum(), size // 2))
    return np.hstack([half, -half])


def _draw_known(projection: Projection, moves: Array, size: int, rng: np.random.Generator) -> Array:
    """Factors for the error of the fit, given their logs' slopes in its parameters and factors."""
    solution = projection.solution
    by_params, by_factors = np.hsplit(moves, [solution.likelihood.blocks["month"].start])
    free = (
        by_params @ solution.problem.matrix[: by_params.shape[1]]
        + by_factors @ projection.factors.by_free
    )
    return np.exp(np.clip(_normal(free @ solution.free_root, size, rng), -30, 30))


def _draw_new(projection: Projection, moves: Array, size: int, rng: np.random.Generator) -> Array:
    """Factors for the drift and the batches still to come."""
    solution, logs = projection.solution, (moves @ projection.factors.median)[:, None]
    errors = solution.selected.errors if solution.selected else {}
    for name, loading in projection.factors.by_new.items():
        if loading.size:
            # The size of an effect is itself an estimate.
            size_ratio = np.exp(errors[name] * rng.standard_normal(size))
            logs = logs + _normal(moves @ (loading * solution.sizes[name]), size, rng) * size_ratio
    return np.exp(np.clip(logs, -30, 30))


def _draw_costs(
    projection: Projection, chosen: Array, costs: MeanCosts, counts: Array, rng: np.random.Generator
) -> Array:
    """The cost of each count of claims, in units of the mean cost that was estimated."""
    claims = (projection.expected.sum(axis=3) * chosen).sum(axis=2)
    paid = claims * costs.mean
    if not paid.sum():
        return counts
    share, spread = paid / paid.sum(), costs.spread(claims)
    error = share.sum(axis=1) ** 2 @ costs.part_error + share.sum(axis=0) ** 2 @ costs.pattern_error
    total = counts if spread < 1e-12 else rng.gamma(counts / spread, spread)
    return (
        total
        if error < 1e-12
        else total * np.exp(np.sqrt(np.log1p(error)) * rng.standard_normal(counts.shape[1]))
    )
