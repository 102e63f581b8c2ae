"""Columns of any dtype as plain arrays, and the rows that are equal across them."""

from __future__ import annotations

import datetime
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, all_finite, lowest, quietly
from wsurv.core.observations import is_constant
from wsurv.errors import DataError, name_rows
from wsurv.formula.shortcuts import categorical, codes_of
from wsurv.records.formats.arrow import as_column

#: A column as `plain` gives it.
Plain: TypeAlias = Array | pd.Categorical

#: Up to so many rows of text, a dict codes them before pandas has set about it.
_FEW_ROWS = 1500
#: The square of a larger covariate, and so its standard error, would leave the range of floats.
_HUGE = 1e150
_USUAL = (np.dtype(float), np.dtype(int))


def plain(values: Any) -> Plain:
    """A NumPy array of numbers, booleans or times, or else a Categorical. It may be a view."""
    if type(values) is np.ndarray and values.dtype in _USUAL:
        return values
    if not hasattr(values := as_column(values), "dtype"):
        values = pd.Series(values)
    dtype = values.dtype
    text = isinstance(dtype, pd.StringDtype) or dtype == np.dtype(object)
    if text and len(values) <= _FEW_ROWS and (coded := _short_text(cells(values))) is not None:
        return coded
    if isinstance(dtype, pd.CategoricalDtype):
        return getattr(values, "array", values)
    if isinstance(values, np.ma.MaskedArray):
        return plain(pd.Series(values))
    if isinstance(dtype, np.dtype) and dtype.kind in "biufmM":
        # pandas can hash neither of these.
        if dtype.kind == "f" and dtype.itemsize not in (4, 8):
            return np.asarray(values, float)
        if not dtype.isnative:
            return np.asarray(values, dtype.newbyteorder("="))
        return values.to_numpy() if isinstance(values, pd.Series) else np.asarray(values)
    series = values if isinstance(values, pd.Series) else pd.Series(values, copy=False)
    if dtype.kind in "iuf":
        whole = dtype.kind != "f" and not series.hasnans
        return series.to_numpy("int64") if whole else series.to_numpy(float, na_value=np.nan)
    if dtype.kind == "m":
        return series.astype("timedelta64[ns]").to_numpy()
    codes, uniques = series.array.factorize()
    return _from_distinct(codes, uniques.tolist())


def cells(values: Any) -> list[Any]:
    """The cells of a column or an index. Arrow lists its text in a fifth of pandas' time."""
    if isinstance(dtype := values.dtype, pd.StringDtype) and dtype.storage != "python":
        return getattr(values, "array", values).__arrow_array__().to_pylist()
    return values.tolist()


def _short_text(texts: list[Any]) -> pd.Categorical | None:
    """Cells that are all text, with few levels; or else None."""
    uniques = set(texts)
    if len(uniques) > 126 or set(map(type, uniques)) != {str}:
        return None
    dtype, places = _known_levels(*sorted(uniques))
    return categorical(np.frombuffer(bytearray(map(places.__getitem__, texts)), np.int8), dtype)


def _from_distinct(codes: Array, uniques: list[Any]) -> Plain:
    """Infer a column's type from its distinct values, which are few where it matters."""
    if uniques and type(uniques[0]) is str:
        return _categorical(codes, uniques)
    flags = [isinstance(value, bool | np.bool_) for value in uniques]
    complete = codes.min(initial=0) >= 0
    if uniques and all(flags) and complete:
        return np.array(uniques)[codes]
    if not any(flags) and all(isinstance(value, Real | Decimal) for value in uniques):
        whole = complete and all(isinstance(value, int | np.integer) for value in uniques)
        return np.array(uniques if whole else [*uniques, np.nan], int if whole else float)[codes]
    if pd.api.types.infer_dtype(uniques) == "timedelta":
        return pd.to_timedelta([*uniques, None]).to_numpy()[codes]
    return _categorical(codes, uniques)


def _categorical(codes: Array, uniques: list[Any]) -> pd.Categorical:
    order = text_order(uniques)
    rank = np.full(len(uniques) + 1, -1, dtype=np.int8 if len(uniques) < 127 else np.int32)
    rank[order] = np.arange(len(uniques))
    levels = [uniques[i] for i in order]
    few = len(levels) < 127 and all(type(level) is str for level in levels)
    dtype = _known_levels(*levels)[0] if few else _levels(levels)
    return pd.Categorical.from_codes(rank[codes], dtype=dtype, validate=False)


def _levels(levels: Sequence[Any]) -> pd.CategoricalDtype:
    return pd.CategoricalDtype(pd.Index(list(levels), dtype=object, tupleize_cols=False))


# pandas takes longer over a few levels than a small fit takes over its rows.
@lru_cache(maxsize=64)
def _known_levels(*levels: str) -> tuple[pd.CategoricalDtype, dict[str, int]]:
    """The dtype of these levels, and each one's code."""
    return _levels(levels), {level: place for place, level in enumerate(levels)}


def text_order(uniques: list[Any]) -> list[int]:
    """The positions of distinct values, in the order that a column of text gives its levels."""
    try:
        return sorted(range(len(uniques)), key=uniques.__getitem__)
    except TypeError:
        return sorted(
            range(len(uniques)), key=lambda i: (isinstance(uniques[i], str), str(uniques[i]))
        )


def locate(values: Sequence[Any], levels: Sequence[Any]) -> list[int]:
    """The position of each value among the levels, or -1. In 32 bits, 0.1 is still 0.1."""
    exact = {level: position for position, level in enumerate(levels)}
    if all(value in exact for value in values):
        return [exact[value] for value in values]
    written = {_as_written(level): position for level, position in exact.items()}
    return [exact.get(value, written.get(_as_written(value), -1)) for value in values]


def _as_written(value: Any) -> Any:
    if isinstance(value, float) and abs(value) < 2**24 and float(np.float32(value)) == value:
        return float(str(np.float32(value)))
    return value


def empty(values: Plain) -> Array:
    """Which entries of a `plain` column are missing."""
    if isinstance(values, pd.Categorical):
        return values.codes < 0
    return np.isnan(values) if values.dtype.kind in "biuf" else pd.isna(values)


def has_empty(values: Plain) -> bool:
    """Whether any entry of a `plain` column is missing."""
    if isinstance(values, pd.Categorical):
        return lowest(codes_of(values)) < 0
    kind = values.dtype.kind
    complete = kind in "biu" or (kind == "f" and all_finite(values))
    return not complete and bool(empty(values).any())


def code(values: Plain) -> tuple[Array, list[Any]]:
    """The sorted levels that occur in a `plain` column, and each row's position among them."""
    if not isinstance(values, pd.Categorical):
        codes, levels = pd.factorize(values, sort=True)
        return codes, (pd.Index(levels) if levels.dtype.kind in "mM" else levels).tolist()
    codes, levels = codes_of(values), values.categories
    # The first rows mostly show every level, which spares a pass over them all.
    if len(set(codes[:_FEW_ROWS].tolist()) - {-1}) == len(levels):
        return codes, levels.tolist()
    used = np.zeros(len(levels) + 1, bool)
    used[codes] = True
    if used[:-1].all():
        return codes, levels.tolist()
    return np.r_[np.cumsum(used[:-1]) - 1, -1][codes], levels[used[:-1]].tolist()


def are_dates(levels: Sequence[Any]) -> bool:
    """Whether distinct values are all dates, with or without a time and a zone."""
    return len(levels) > 0 and all(isinstance(v, datetime.date | np.datetime64) for v in levels)


def dates_error(name: str) -> DataError:
    """The refusal of a column of dates where numbers are needed."""
    return DataError(
        f"{name!r} holds dates. Subtract the start date to get ages. For a factor with a level "
        "for each date, put it in C()."
    )


@dataclass
class Column:
    """A `plain` column, with the name and the row labels that an error about it should give."""

    values: Plain
    name: str
    index: pd.Index

    def refuse(self, wrong: Array, fault: str, mend: str) -> None:
        """Raise a DataError if any row is `wrong`."""
        if np.count_nonzero(wrong):
            raise DataError(f"{self.name!r} {fault} in {name_rows(self.index[wrong])}. {mend}")

    def numbers(self) -> Array:
        """The column as floats, with NaN where it is empty. Durations become days."""
        values = self.values
        if isinstance(values, pd.Categorical):
            levels = plain(values.categories.astype(object))
            if isinstance(levels, pd.Categorical):
                if are_dates(levels.categories):
                    raise dates_error(self.name)
                unread = pd.to_numeric(values.categories.astype(str), errors="coerce").isna()
                worst = np.r_[unread if unread.any() else ~unread, False][values.codes]
                example = values[worst][0] if worst.any() else ""
                mend = "Correct those cells and convert the column with pandas.to_numeric."
                self.refuse(worst, f"holds text such as {example!r}, not numbers,", mend)
                return np.full(len(values), np.nan)
            return np.r_[Column(levels, self.name, self.index).numbers(), np.nan][values.codes]
        if values.dtype.kind == "M":
            raise dates_error(self.name)
        if values.dtype.kind == "m":
            return values / np.timedelta64(1, "D")
        return values.astype(float, copy=False)


def covariate(values: Plain, name: str, index: pd.Index) -> Array:
    """A `plain` column or a matrix as floats that a design can hold."""
    numbers = values if values.dtype == float else Column(values, name, index).numbers()
    if not all_finite(numbers, _HUGE):
        sizes = np.abs(numbers).reshape(len(index), -1).max(axis=1)
        column, mend = Column(values, name, index), "Correct or leave out those rows."
        column.refuse(~np.isfinite(sizes), "is not a finite number", mend)
        column.refuse(sizes > _HUGE, f"is beyond the limit of {_HUGE:g}", mend)
    return numbers


def as_numbers(values: Any, name: str) -> Array:
    """One number or many as a vector. Durations become days."""
    values = as_column(values)
    flat = plain(np.ravel(values) if np.ndim(values) != 1 else values)
    return Column(flat, name, pd.RangeIndex(len(flat))).numbers()


def refuse_durations(values: Any, name: str) -> None:
    """Where time is counted in periods, a duration would be read as a period for each day."""
    if plain(values if np.ndim(values := as_column(values)) else [values]).dtype.kind == "m":
        raise DataError(
            f"{name} is counted in periods, the data's rows, and not as a duration. Give a number, "
            "such as 12 for a year of monthly data."
        )


def _small_whole_numbers(column: Array) -> Array | None:
    """A column such as ages in days as its own codes, which spares hashing it; or else None."""
    if column.dtype.kind not in "fi" or len(column) < 10_000 or not float(column[0]).is_integer():
        return None
    with quietly():
        codes = column.astype(np.uint16)
    return codes if (codes == column).all() else None


def distinct(columns: Sequence[Plain], size: int, ordered: bool = True) -> tuple[Array, Array]:
    """One row for each distinct combination of values, and every row's combination.

    If `ordered`, the combinations are sorted by the first column, then the second, and so on.
    """
    key, count = np.zeros(size, np.int64), 1
    for column in columns:
        if isinstance(column, pd.Categorical):
            column = column.codes
        elif column.dtype == np.int8 and column.min(initial=0) < 0:
            column = column.astype(int)  # As bytes, negative numbers would sort last.
        elif is_constant(column):
            continue
        if column.dtype.itemsize == 1:
            codes, levels = column.view(np.uint8), int(column.view(np.uint8).max(initial=0)) + 1
        elif (whole := _small_whole_numbers(column)) is not None:
            codes, levels = whole, int(whole.max()) + 1
        else:
            codes, uniques = pd.factorize(column, sort=ordered, use_na_sentinel=False)
            levels = len(uniques)
        key *= levels
        key += codes
        count *= levels
        if count > 4 * size:
            key, uniques = pd.factorize(key, sort=ordered)
            count = len(uniques)
            if count == size:
                break
    member = np.full(count, -1)
    member[key] = np.arange(size)
    present = member >= 0
    return member[present], (np.cumsum(present) - 1)[key]
