"""Quantile intervals for a life whose failure probability levels off below 1.

Near and past that plateau a quantile is infinite for some plausible parameters. The ends of its
interval are then read from the intervals of the failure probability.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import optimize

from wsurv.base.engine import Cases
from wsurv.core.numerics import Array

#: Maps an age and some cases to the table of the probability of failing by then.
Chances = Callable[[float, Cases], pd.DataFrame]


def mend_quantiles(
    table: pd.DataFrame, p: Array, cases: Cases, rows: Array, chances: Chances, side: str
) -> None:
    """Correct in place the ends of the quantiles `p` of the cases at the positions `rows`."""
    ceilings = chances(np.inf, cases.take(rows))
    for row, (fraction, _, least, most) in zip(rows, ceilings.to_numpy(), strict=True):
        case = cases.take(np.array([row]))
        for place, wanted in enumerate(p, start=row * len(p)):
            if wanted >= least and side != "lower":
                table.iloc[place, 3] = np.inf
            if wanted >= fraction and side != "upper":
                table.iloc[place, 2] = _earliest(chances, case, wanted) if wanted < most else np.inf


def _earliest(chances: Chances, case: Cases, p: float) -> float:
    """The least age by which it is plausible that a fraction p has failed."""

    def excess(x: float) -> float:
        return chances(np.exp(np.sinh(x)), case)["upper"].item() - p

    # Ages from 1e-87 to 1e87, most finely near 1.
    grid = np.arange(-6.0, 6.1, 0.5)
    index = len(grid) // 2
    step = 1 if excess(grid[index]) < 0 else -1
    while 0 <= index + step < len(grid):
        if step * excess(grid[index + step]) >= 0:
            return float(
                np.exp(np.sinh(optimize.brentq(excess, grid[index], grid[index + step], xtol=1e-9)))
            )
        index += step
    return np.nan
