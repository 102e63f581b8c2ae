"""A costly function of many rows, from a few values of the predictor in which they differ."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np
from numpy.polynomial import chebyshev

from wsurv.base.contract import PredictorValues
from wsurv.core.numerics import Array

_NODES = chebyshev.chebpts1(49)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1))
#: The last terms of a series must be smaller than this share of its largest.
_TOLERANCE = 1e-10


def interpolated(
    direct: Callable[[PredictorValues, Sequence[Array]], Array],
    predictors: PredictorValues,
    values: Sequence[Array],
) -> Array:
    """`direct(predictors, values)`, (stack, rows), by a Chebyshev series wherever that is exact."""
    varied = [name for name, column in predictors.items() if (column != column[:, :1]).any()]
    if len(varied) != 1 or len(values) != 1 or len(values[0]) < 10 * len(_NODES):
        return direct(predictors, values)
    x, levels = predictors[varied[0]], np.unique(values[0])
    if not np.isfinite(x).all() or len(values[0]) < 10 * len(_NODES) * len(levels):
        return direct(predictors, values)
    middle, half = (x.max(axis=1) + x.min(axis=1))[:, None] / 2, np.ptp(x, axis=1)[:, None] / 2
    nodes = {name: column[:, :1].repeat(len(_NODES), 1) for name, column in predictors.items()}
    nodes[varied[0]] = middle + half * _NODES
    result = np.empty(x.shape)
    for level in levels:
        rows = values[0] == level
        series = _TO_SERIES @ direct(nodes, [np.full(len(_NODES), level)]).T
        sizes = np.abs(series).max(axis=1)
        if half.all() and sizes[-4:].max() < _TOLERANCE * sizes.max():
            series = series[: np.flatnonzero(sizes > 1e-15 * sizes.max())[-1] + 1]
            result[:, rows] = chebyshev.chebval(
                (x[:, rows] - middle) / half, series[..., None], False
            )
        else:
            some = {name: column[:, rows] for name, column in predictors.items()}
            result[:, rows] = direct(some, [values[0][rows]])
    return result
