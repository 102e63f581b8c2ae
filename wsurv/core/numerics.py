"""Small numerical tools: stable logarithms, finite differences and a vectorised root finder."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterable, Sequence
from itertools import accumulate, pairwise
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import blas, lapack

#: A NumPy array of any dtype. Where it has several axes, a docstring or comment gives its shape.
Array: TypeAlias = NDArray[Any]
#: One number that stands for all rows, or an array with a number for each.
FloatOrArray: TypeAlias = float | Array

#: Where a fourth-order central difference evaluates its function, in steps.
STENCIL = np.array([-2.0, -1.0, 1.0, 2.0])
_SHORT = 10_000


def quietly() -> np.errstate:
    """Let far tails overflow to their limits; callers check what comes out."""
    return np.errstate(all="ignore")


def gather(matrix: Array, rows: Array) -> Array:
    """These rows of a matrix. `take` is faster, but first copies a matrix in any other order."""
    return matrix.T.take(rows, axis=1).T if matrix.flags.f_contiguous else matrix[rows]


def consecutive(sizes: Iterable[int]) -> list[slice]:
    """The places of blocks of these sizes, laid end to end."""
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]


def cumsum_within(values: Array, group: Array) -> Array:
    """Running sums that start afresh in each group. The groups' numbers must be sorted."""
    sums, sizes = np.cumsum(values), np.bincount(group)
    return sums - np.append(0.0, sums)[np.cumsum(sizes) - sizes][group]


# On a small fit's arrays, NumPy's reductions and its wrappers of LAPACK take several times as long
# as the work itself. The next six go round them. Long columns are kept from SciPy's BLAS: its
# threads, once woken, compete with NumPy's, which can double a fit's time.


def lowest(values: Array) -> float:
    """The least of some numbers; NaN if any of them is."""
    return values.item(values.argmin()) if values.size <= _SHORT else values.min()


def highest(values: Array) -> float:
    """The greatest of some numbers; NaN if any of them is."""
    return values.item(values.argmax()) if values.size <= _SHORT else values.max()


def largest(values: Array) -> float:
    """The greatest absolute value among some floats; not finite if any of them is not."""
    return abs(float(max(highest(values), -lowest(values)))) if values.size else 0.0


def all_finite(values: Array, limit: float = sys.float_info.max) -> bool:
    """Whether none of some floats is NaN, or larger in size than the limit."""
    if values.ndim == 1 and 0 < len(values) <= _SHORT and blas.dasum(values) <= limit:
        return True
    return largest(values) <= limit


def exceeds(matrix: Array, floor: FloatOrArray) -> bool:
    """Whether a symmetric matrix is positive definite, once `floor` is taken from its diagonal."""
    less = matrix.flatten()
    less[:: len(matrix) + 1] -= floor
    return not matrix.size or not lapack.dpotrf(less.reshape(matrix.shape))[1]


def inverse_root(matrix: Array) -> Array | None:
    """The upper triangle R with R @ R.T the inverse of a matrix; None unless positive definite."""
    factor, failed = lapack.dpotrf(matrix)
    return None if failed else lapack.dtrtri(factor)[0]


def log1mexp(x: Array) -> Array:
    """Return log(1 - exp(x)) for x <= 0, accurately at both ends."""
    with quietly():
        return np.where(x > -0.693, np.log(-np.expm1(x)), np.log1p(-np.exp(x)))


def slope(values: Array | Sequence[Array], step: FloatOrArray) -> Array:
    """The first derivative from values at `STENCIL`, along the first axis."""
    return (8 * (values[2] - values[1]) - (values[3] - values[0])) / (12 * step)


def curvature(values: Array | Sequence[Array], centre: Array, step: FloatOrArray) -> Array:
    """The second derivative from values at `STENCIL` and at the centre."""
    near = (values[1] - centre) + (values[2] - centre)
    far = (values[0] - centre) + (values[3] - centre)
    return (16 * near - far) / (12 * step**2)


def differentiate(
    function: Callable[[Array], Array], point: Array, step: float = 2e-3
) -> tuple[float, Array, Array]:
    """The value, gradient and Hessian of a function from (stack, coordinates) to (stack,)."""
    size = len(point)
    first, second = np.triu_indices(size, 1)
    unit = np.eye(size)
    directions = np.vstack([unit, unit[first] + unit[second]])
    moved = point + step * STENCIL[:, None, None] * directions
    values = function(np.vstack([point, moved.reshape(-1, size)]))
    centre, around = values[0], values[1:].reshape(4, -1)
    with quietly():
        curvatures = curvature(around, centre, step)
        hessian = np.diag(curvatures[:size])
        mixed = (curvatures[size:] - curvatures[first] - curvatures[second]) / 2
        hessian[first, second] = hessian[second, first] = mixed
        return centre, slope(around[:, :size], step), hessian


def solve_increasing(
    function: Callable[[Array], tuple[Array, Array]], start: Array, reach: float = 700.0
) -> Array:
    """Find, element by element, the zero of an increasing function in [-reach, reach].

    `function` returns its values and slopes. Where it keeps one sign the answer is infinite.
    """
    x = np.array(start, dtype=float)
    low, high = np.full(x.shape, -reach), np.full(x.shape, reach)
    with quietly():
        below, above = function(low)[0] > 0, function(high)[0] <= 0
        done = below | above
        last = high - low
        for _ in range(200):
            value, gradient = function(x)
            done |= np.isnan(value)
            low, high = np.where(value < 0, x, low), np.where(value > 0, x, high)
            step = -value / gradient
            close = np.abs(step) <= 1e-14 * (1 + np.abs(x))
            # Newton's step is kept while it stays in the bracket and shrinks fast enough.
            kept = close | ((x + step > low) & (x + step < high) & (np.abs(step) < 0.7 * last))
            step = np.where(kept, step, (low + high) / 2 - x)
            x, last = np.where(done, x, x + step), np.abs(step)
            done |= close | (high - low <= 1e-15 * (1 + np.abs(x)))
            if done.all():
                break
    return np.where(above, np.inf, np.where(below, -np.inf, np.where(np.isnan(value), np.nan, x)))
