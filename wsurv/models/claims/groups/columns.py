"""The keyword `groups`, and what is shown of its levels."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.formula.frame import ModelFrame
from wsurv.models.claims.engine.lives import LEVELS
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.reading.subgroups import MOST_LEVELS
from wsurv.models.claims.records import Units
from wsurv.records.layout import find_column


def as_names(given: Any) -> list[Any]:
    """One name, several or none, as a list."""
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def group_names(groups: Any) -> list[Any]:
    """The names in `groups`."""
    names = as_names(groups)
    if not all(map(np.isscalar, names)):
        raise DataError("groups must name a column of the sales, or be a list of such names.")
    return names


def read_groups(groups: Any, units: Units, frame: ModelFrame) -> list[Any]:
    """The columns in `groups`. `frame` holds the terms of the life."""
    columns = [find_column(units.frame.columns, name, "sales") for name in group_names(groups)]
    if len(set(columns)) < len(columns):
        raise DataError("groups names a column twice.")
    factors = [f for f in getattr(frame.designs["location"], "factors", {}).values() if f.levels]
    for column in columns:
        if (count := units.frame[column].nunique()) > MOST_LEVELS:
            raise DataError(
                f"{column!r} has {count:,} values, and groups takes up to {MOST_LEVELS:,}. Give "
                'the rarest ones a common name, such as "other".'
            )
        if any(f.columns == [column] and len(f.levels) == count for f in factors):
            raise DataError(
                f"{column!r} is in the formula, where each level stands alone, and in groups, "
                "where they borrow from each other. Leave it out of one."
            )
    return columns


def level_factors(solution: Solution) -> dict[Any, pd.Series]:
    """By column, its levels' factors on the hazard. A name that a cause has gains an underscore."""
    factors = {
        column: np.exp(solution.values[LEVELS.format(column)])
        for column in solution.likelihood.lives.levels
    }
    factors |= {column: posterior.factors() for column, posterior in solution.levels.items()}
    units = solution.exposure.records.units
    return {
        f"{column}_" if column in ("season", "batch", "drift") else column: pd.Series(
            values, units.code(column)[1].rename(column)
        )
        for column, values in factors.items()
    }


def level_sizes(solution: Solution) -> dict[str, list[float]]:
    """For each column fitted afterwards, the chance that its levels differ, and by how much."""
    rows = {}
    for column, posterior in solution.levels.items():
        chances = np.cumsum(posterior.chance[1:])
        size = posterior.sizes[1 + np.searchsorted(chances, chances[-1] / 2)]
        rows[LEVELS.format(column)] = [chances[-1], np.sqrt(np.log1p(size**2))]
    return rows
