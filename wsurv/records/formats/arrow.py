"""Tables and columns of polars, Arrow, DuckDB and their like, as pandas and NumPy hold them.

Whatever takes a table or a column from the user passes it through here first. Anything that does
not speak Arrow's protocol comes back as it is, and pyarrow is imported only for what does.
"""

from __future__ import annotations

from contextlib import suppress
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError

# A lazy frame has only the last of these.
_SIGNS = ("__arrow_c_stream__", "__arrow_c_array__", "collect_schema")
_CALENDAR = np.array(["0001-01-01", "9999-12-31"], "M8[D]")
_INTERVAL = np.dtype([("months", "i4"), ("days", "i4"), ("nanoseconds", "i8")])


def as_table(value: Any) -> Any:
    """Another library's table as a DataFrame, and its column as an array.

    Such a column has no labels, so it must not become a Series, which is matched by them.
    """
    if not _is_foreign(value.__class__):
        return value
    converted = as_labelled(value)
    return _values(converted) if isinstance(converted, pd.Series) else converted


def as_column(value: Any) -> Any:
    """As `as_table`, but a table of one column is that column, since DuckDB has no other kind."""
    if not _is_foreign(value.__class__):
        return value
    converted = as_labelled(value)
    if isinstance(converted, pd.DataFrame):
        return _values(converted.iloc[:, 0]) if converted.shape[1] == 1 else converted
    return _values(converted)


def as_labelled(value: Any, beside: Any = None) -> Any:
    """Another library's table or column as a DataFrame or a Series, with its names.

    Its rows take the labels of `beside`, if that is a pandas object with as many.
    """
    if not _is_foreign(value.__class__):
        return value
    converted = _to_pandas(value)
    if isinstance(beside, pd.Series | pd.DataFrame) and len(beside) == len(converted):
        converted.index = beside.index
    return converted


def numpy_backed(frame: pd.DataFrame) -> pd.DataFrame:
    """A DataFrame with its Arrow-backed columns converted, as those of an Arrow table are."""
    places = [j for j, dtype in enumerate(frame.dtypes) if isinstance(dtype, pd.ArrowDtype)]
    frame = frame.copy(deep=False) if places else frame
    for j in places:
        frame.isetitem(j, _series(frame.iloc[:, j].array.__arrow_array__()).set_axis(frame.index))
    return frame


def import_pyarrow(what: str) -> Any:
    """pyarrow, or an error that says how to install it."""
    try:
        import pyarrow
    except ImportError:
        raise DataError(f"{what} needs pyarrow: pip install 'wsurv[parquet]'.") from None
    return pyarrow


@lru_cache(maxsize=64)
def _is_foreign(kind: type) -> bool:
    ours = issubclass(kind, pd.Series | pd.DataFrame | pd.Index | pd.api.extensions.ExtensionArray)
    return not ours and any(hasattr(kind, sign) for sign in _SIGNS)


def _values(column: pd.Series) -> Any:
    return column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()


def _to_pandas(value: Any) -> pd.DataFrame | pd.Series:
    if not any(hasattr(type(value), sign) for sign in _SIGNS[:2]):
        value = value.collect()
    name = (value.name or None) if hasattr(type(value), "name") else None
    try:
        pa = import_pyarrow(f"A {type(value).__module__.split('.')[0]} {type(value).__name__}")
    except DataError:
        if hasattr(type(value), "to_list"):  # a polars Series can do without
            return pd.Series(value.to_list(), name=name)
        raise
    try:
        return _through_arrow(value, name)
    except (ValueError, pa.ArrowNotImplementedError, pa.ArrowTypeError) as error:
        raise DataError(
            f"The {type(value).__name__} has a column that pandas cannot hold ({error}). Select "
            "only the columns that are needed, or cast that one to a number, a date or text."
        ) from error


def _through_arrow(value: Any, name: str | None) -> pd.DataFrame | pd.Series:
    import pyarrow as pa

    if hasattr(type(value), "to_arrow"):
        value = value.to_arrow()  # polars' stream has types that an older pyarrow cannot cast
    if not isinstance(value, pa.Table):
        streams = hasattr(value, "__arrow_c_stream__")
        column = pa.chunked_array(value if streams else [pa.array(value)])
        if not pa.types.is_struct(column.type):
            return _series(column).rename(name)
        value = pa.table(column.flatten(), names=[field.name for field in column.type])
    # A table that came from pandas holds its index among its columns.
    stored = (value.schema.pandas_metadata or {}).get("index_columns", [])
    labels = [name for name in value.column_names if name in stored]
    places = [j for j, name in enumerate(value.column_names) if name not in labels]
    frame = pd.DataFrame({j: _column(value, j) for j in places}, pd.RangeIndex(len(value)))
    frame.columns = [value.column_names[j] for j in places]
    return frame.set_axis(value.select(labels).to_pandas().index) if stored else frame


def _column(table: Any, place: int) -> pd.Series:
    field = table.schema.field(place)
    if hasattr(field.type, "extension_name") or b"ARROW:extension:name" in (field.metadata or {}):
        # Only the table's own notes say that these integers are Periods, for instance.
        return table.select([place]).to_pandas().iloc[:, 0].reset_index(drop=True)
    return _series(table.column(place))


def _series(column: Any) -> pd.Series:
    """A pyarrow ChunkedArray, with each digit and date kept."""
    import pyarrow as pa

    kind = column.type
    if pa.types.is_dictionary(kind):
        column = column.cast(pa.dictionary(pa.int32(), kind.value_type, kind.ordered))
    elif pa.types.is_decimal(kind):
        # Arrow's own cast to floats can miss the nearest one.
        with suppress(pa.ArrowInvalid):
            text = column.cast(pa.string())
            return _series(text.cast(pa.float64() if kind.scale else pa.int64()))
    elif pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.unit != "ns"):
        # A database's "infinity" becomes the placeholder 9999-12-31.
        times = column.to_numpy()
        times = pd.Series(times.clip(*_CALENDAR.astype(times.dtype)).astype("M8[us]"))
        zone = getattr(kind, "tz", None)
        return times if zone is None else times.dt.tz_localize("UTC").dt.tz_convert(zone)
    elif pa.types.is_interval(kind) and len(column):
        whole = column.combine_chunks()
        parts = np.frombuffer(whole.buffers()[1], _INTERVAL, len(whole), 16 * whole.offset)
        filled = whole.is_valid().to_numpy(zero_copy_only=False)
        if not parts["months"][filled].any():
            spans = parts["days"].astype("m8[D]") + (parts["nanoseconds"] // 1000).astype("m8[us]")
            return pd.Series(spans).where(filled)
    series = column.to_pandas()
    if pa.types.is_integer(kind) and column.null_count and (series.abs() >= 2**53).any():
        return column.to_pandas(integer_object_nulls=True)  # as floats, serials would lose digits
    return series
