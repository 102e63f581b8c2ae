"""The columns of the sales that the model does not read, kept as codes for `by=`."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.formula.columns import distinct
from wsurv.models.claims.records import Subgroups

#: The most values in a column that is kept, and the most rows in a table by level.
MOST_LEVELS = 2000


def split_groups(
    sales: pd.DataFrame, covariates: list[Any], group: np.ndarray, count: np.ndarray
) -> tuple[Subgroups, dict[Any, pd.Series | None], np.ndarray]:
    """The subgroups, each column's levels, and each sale's subgroup. A `group` of -1 is unused."""
    used = np.flatnonzero(group >= 0)
    levels: dict[Any, pd.Series | None] = {}
    codes = {}
    for name, column in sales.loc[:, ~sales.columns.duplicated(keep=False)].items():
        if name not in covariates:
            levels[name] = None
            # A sample spares the coding of millions of serial numbers.
            if _code(column.iloc[used[: 5 * MOST_LEVELS]]) and (coded := _code(column.iloc[used])):
                codes[name], levels[name] = coded
    example, which = distinct([group[used], *codes.values()], len(used), ordered=False)
    subgroup = np.full(len(group), -1)
    subgroup[used] = which
    subgroups = Subgroups(
        group[used[example]].astype(np.int32),
        np.bincount(which, count[used]).astype(np.int64),
        pd.DataFrame({name: c[example] for name, c in codes.items()}, pd.RangeIndex(len(example))),
    )
    return subgroups, levels, subgroup


def _code(column: pd.Series) -> tuple[np.ndarray, pd.Series] | None:
    """Each cell's position among the column's values, and those; None if they are no levels."""
    try:
        codes, values = pd.factorize(column, use_na_sentinel=False)
    except (TypeError, NotImplementedError):
        return None  # Cells such as lists have no place in a table's index.
    if len(values) > MOST_LEVELS or not all(map(pd.api.types.is_scalar, values)):
        return None
    if isinstance(values, pd.CategoricalIndex):
        values = values.remove_unused_categories()
    return codes.astype(np.int16), pd.Series(values)
