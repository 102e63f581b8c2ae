"""Quick ways into and out of pandas, whose public ones would take much of a small fit's time.

They lean on pandas' private names. Each is tried once, on import, and gives way to the public call
unless it gives the same answer. So a change in pandas makes a fit slower, and does not break it.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.journal import muted

_FRAME = pd.DataFrame({"a": [1.0, 2.0], "b": [3, 4], "c": [5.0, 6.0]})
_SERIES = _FRAME["c"]
_LEVELS = pd.Categorical(["b", "a", "b"])


def _either(quick: Callable[..., Any], public: Callable[..., Any], *sample: Any) -> Any:
    try:
        with muted() as warned:
            ours, theirs = quick(*sample), public(*sample)
            same = type(ours) is type(theirs) and list(ours) == list(theirs)
    except Exception:
        return public
    return quick if same and not warned else public


def _quick_column(frame: pd.DataFrame, place: int) -> Any:
    return frame._mgr.iget_values(place)


def _public_column(frame: pd.DataFrame, place: int) -> Any:
    column = frame.iloc[:, place]
    return column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array


def _quick_series(values: Array, index: pd.Index) -> pd.Series:
    return _SERIES._constructor_from_mgr(_SERIES._mgr.from_array(values.copy(), index), [index])


def _public_series(values: Array, index: pd.Index) -> pd.Series:
    return pd.Series(values, index, copy=True)


def _quick_categorical(codes: Array, dtype: pd.CategoricalDtype) -> pd.Categorical:
    return pd.Categorical._simple_new(codes, dtype)


def _public_categorical(codes: Array, dtype: pd.CategoricalDtype) -> pd.Categorical:
    return pd.Categorical.from_codes(codes, dtype=dtype, validate=False)


@lru_cache(maxsize=64)
def headings(*names: str) -> pd.Index:
    """Names as an index, which is slow to make. It is shared, so hand out only a view of it."""
    return pd.Index(names)


def float_table(columns: Mapping[str, Array], index: pd.Index) -> pd.DataFrame:
    """A frame of these columns of floats. pandas is slow to gather them, and to read the names."""
    values = np.array(list(columns.values()), float).T
    return pd.DataFrame(values, index, headings(*columns).view(), copy=False)


#: A Categorical of under 127 levels, from its codes as int8.
categorical = _either(_quick_categorical, _public_categorical, _LEVELS.codes, _LEVELS.dtype)
#: The codes of a Categorical, which must not be changed.
codes_of = _either(attrgetter("_ndarray"), attrgetter("codes"), _LEVELS)
#: The array behind the column at a position in a frame. It may be a view.
column_at = _either(_quick_column, _public_column, _FRAME, 2)
#: A copy of some floats as a Series, under an index of the same length.
series = _either(_quick_series, _public_series, np.array([1.0, 2.0]), _FRAME.columns[:2])
