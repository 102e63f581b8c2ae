"""Separation: which coefficients the data determine, and which run to infinity.

If a direction in the coefficients raises the location of some survivors and leaves every other
row alone, the likelihood rises along it for ever. Those survivors then count for nothing, and the
rest of the data are fitted in the remaining directions.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize

from wsurv.core.numerics import Array, exceeds, gather, largest

_CHUNK = 1 << 15
#: Columns are collinear when a mix of them is this small beside the columns themselves.
_COLLINEAR = 1e-12
#: A whitened row is orthogonal to a subspace when its projection is this small beside it.
_ZERO = 1e-8
#: A sum of squares of this share of the largest is far above both that and rounding.
_SEEN = 1e-6


def _triangle(matrix: Array, rows: Array, weight: Array | None = None) -> Array:
    """A square matrix with the same cross-product as the weighted rows, in bounded memory."""
    factor: Array = np.zeros((matrix.shape[1],) * 2)
    for start in range(0, len(rows), _CHUNK):
        block = gather(matrix, rows[start : start + _CHUNK]).T
        if weight is not None:
            block *= np.sqrt(weight[start : start + _CHUNK])
        stacked = np.concatenate([factor.T, block], axis=1).T
        # The reflections keep the zeros of the triangle on top, so none need be put back.
        factor = np.linalg.qr(stacked, "raw")[0].T[: len(factor)]
    return factor


def whiten(matrix: Array, rows: Array, weight: Array) -> tuple[Array, Array]:
    """A basis in which these rows are uncorrelated with mean square 1, and the collinear columns.

    The basis means nothing unless there are no collinear columns.
    """
    factor = _triangle(matrix, rows, weight / weight.sum())
    length = np.hypot.reduce(factor, axis=0, initial=0.0)
    length[length == 0] = 1.0
    _, values, vectors = np.linalg.svd(factor / length)
    if values[-1] > _COLLINEAR:
        return vectors.T / length[:, None] / values, np.zeros(0, int)
    return vectors.T, np.flatnonzero((np.abs(vectors[values <= _COLLINEAR]) > 1e-9).any(axis=0))


def _null_space(factor: Array, scale: float) -> Array:
    _, values, vectors = np.linalg.svd(factor)
    return vectors[np.count_nonzero(values > _ZERO * scale) :].T


def unseen(matrix: Array, basis: Array, rows: Array) -> Array:
    """The directions, in whitened coordinates, that move none of these rows."""
    # A few rows nearly always show that there is no such direction.
    white = gather(matrix, rows[:: len(rows) // (40 * len(basis) + 1) + 1]).dot(basis)
    gram = white.T.dot(white)
    if exceeds(gram, _SEEN * max(largest(gram), len(white))):
        return np.zeros((len(basis), 0))
    return _null_space(_triangle(matrix, rows) @ basis, np.sqrt(len(rows)))


@dataclass(frozen=True)
class Limit:
    """The directions of one linear predictor in which the fit has no finite estimate.

    `basis` whitens the predictor's design and `null` holds the directions in those coordinates.
    The rows of `cone` are the projections on `null` of the design rows that run to plus infinity.
    """

    basis: Array  # (coefficients, coordinates)
    null: Array  # (coordinates, directions)
    cone: Array  # (distinct rows, directions)

    @classmethod
    def of(cls, basis: Array, null: Array, rising: Array) -> Limit:
        """The limit in which the design rows `rising` run to plus infinity."""
        directions = rising @ basis @ null
        directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(basis, null, directions[alike(directions)[0]])

    @property
    def rest(self) -> Array:
        """A basis of the directions that do have an estimate, in whitened coordinates."""
        return _null_space(self.null.T, 1.0)

    def project(self, matrix: Array) -> Array:
        """The design rows' projections (rows, directions) on the directions without estimate."""
        white = matrix @ self.basis
        projection = white @ self.null
        unmoved = np.linalg.norm(projection, axis=1) <= _ZERO * np.linalg.norm(white, axis=1)
        projection[unmoved] = 0.0
        return projection

    def drift(self, matrix: Array) -> Array:
        """What each design row's predictor gains in the limit: 0, inf, -inf, or NaN if unknown."""
        projection = self.project(matrix)
        drift = np.zeros(len(projection))
        rows = np.flatnonzero(projection.any(axis=1))
        unit = projection[rows] / np.linalg.norm(projection[rows], axis=1, keepdims=True)
        first, group = alike(unit)
        drift[rows] = np.array([self._side(direction) for direction in unit[first]])[group]
        return drift

    def _side(self, direction: Array) -> float:
        for sign in (1, -1) if len(self.cone) else ():
            known = (self.cone @ direction * sign).max() > 1 - 1e-14
            if known or optimize.nnls(self.cone.T, sign * direction)[1] < 1e-6:
                return sign * np.inf
        return np.nan


def alike(rows: Array) -> tuple[Array, Array]:
    """Group rows that are equal but for rounding: a member of each group, and each row's group."""
    # Distinct rows almost surely differ along one irrational direction.
    key = rows @ np.sqrt(np.pi + np.arange(rows.shape[1]) * np.e)
    order = np.argsort(key, kind="stable")
    new = np.ones(len(key), bool)
    new[1:] = np.abs(np.diff(rows[order], axis=0)).max(axis=1) > 1e-7
    group = np.empty(len(key), int)
    group[order] = np.cumsum(new) - 1
    return order[new], group


def separate(
    matrix: Array, basis: Array, pinned: Array, above: Array, below: Array
) -> tuple[Array, Array]:
    """Find the rows whose likelihood can be pushed to 1 at no cost to any other row.

    The masks say which rows hold their location from both sides, would have it larger, and would
    have it smaller. Returns the positions of those rows, and the directions that move only them.
    """
    null = unseen(matrix, basis, pinned.nonzero()[0])
    if not null.size:
        return np.zeros(0, int), null
    rows = np.flatnonzero(above | below)
    oriented = matrix[rows] @ basis * np.where(above[rows], 1.0, -1.0)[:, None]
    oriented /= np.maximum(np.linalg.norm(oriented, axis=1, keepdims=True), 1e-300)
    tried = np.zeros(len(rows), bool)
    tried[:: len(rows) // 100 + 1] = True
    while True:
        projection = oriented @ null
        moving = np.linalg.norm(projection, axis=1) > _ZERO
        rows, oriented, projection, tried = (a[moving] for a in (rows, oriented, projection, tried))
        if not len(rows):
            return rows, null
        tried[0] = True
        projection /= np.linalg.norm(projection, axis=1, keepdims=True)
        direction, freed = _free_most(projection[tried])
        if not freed.all():
            # What a few rows pin down stays pinned among all rows.
            null = null @ _null_space(projection[tried][~freed], 1.0)
            continue
        gain = np.where(tried, 1.0, projection @ direction)
        if gain.min() > 1e-6:
            return rows, null
        tried[np.argsort(gain)[:100]] = True


def _free_most(projection: Array) -> tuple[Array, Array]:
    """The direction that harms no row and helps as many as can be helped, and which those are."""
    count, size = projection.shape
    solution = optimize.linprog(
        np.r_[np.zeros(size), -np.ones(count)],
        A_ub=np.hstack([-projection, np.eye(count)]),
        b_ub=np.zeros(count),
        bounds=[(-1e6, 1e6)] * size + [(0, 1)] * count,
    ).x
    return solution[:size], solution[size:] > 0.5
