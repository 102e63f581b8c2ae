"""Arrays and pandas objects as built-in types, whose pickles outlive any library's version."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

_TAG = "__wsurv__"


def is_plain(value: Any) -> bool:
    """Whether a value is made of numbers and text alone."""
    if isinstance(value, dict):
        return is_plain(list(value.items()))
    if isinstance(value, list | tuple):
        return all(map(is_plain, value))
    return value is None or isinstance(value, int | float | str | np.generic)


def encode(value: Any) -> Any:
    """A value in built-in types. What has no such form is left for pickle."""
    if isinstance(value, np.generic):
        return _tagged("scalar", np.asarray(value)) if value.dtype.kind in "mM" else _item(value)
    if isinstance(value, dict):
        return {encode(key): encode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(encode, value))
    if isinstance(value, np.ndarray):
        if value.dtype == object:
            return _tagged("objects", list(value.flat), value.shape)
        # A long double's bytes differ between machines.
        array = value.astype(float) if value.dtype == np.longdouble else value
        return _tagged("array", array.dtype.str, array.shape, array.tobytes())
    if isinstance(value, pd.Categorical):
        return _tagged("categorical", value.codes, value.categories, value.ordered)
    if isinstance(value, pd.Index):
        return _encode_index(value)
    if isinstance(value, pd.Series):
        return _tagged("series", pd.Index(value, tupleize_cols=False), value.index, value.name)
    if isinstance(value, pd.DataFrame):
        columns = [value.iloc[:, j].reset_index(drop=True) for j in range(value.shape[1])]
        return _tagged("frame", columns, value.index, value.columns)
    if isinstance(value, pd.Interval):
        return _tagged("interval", value.left, value.right, value.closed)
    if isinstance(value, pd.Period):
        return _tagged("period", value.ordinal, value.freqstr)
    if isinstance(value, pd.Timestamp):
        return _tagged("timestamp", value.to_datetime64(), value.tzinfo and str(value.tzinfo))
    if isinstance(value, pd.Timedelta):
        return _tagged("timedelta", value.to_timedelta64())
    return _tagged("missing", value is pd.NA) if value is pd.NA or value is pd.NaT else value


def _item(value: np.generic) -> Any:
    return float(value) if isinstance(value, np.floating) else value.item()


def _tagged(kind: str, *fields: Any) -> dict[str, Any]:
    return {_TAG: kind, "parts": encode(fields)}


def _encode_index(index: pd.Index) -> dict[str, Any]:
    if isinstance(index, pd.RangeIndex):
        return _tagged("range", index.start, index.stop, index.step, index.name)
    if isinstance(index, pd.MultiIndex):
        return _tagged("levels", [index.get_level_values(j) for j in range(index.nlevels)])
    values = index.array if isinstance(index, pd.CategoricalIndex) else index.to_numpy()
    return _tagged("index", values, index.name, index.dtype == object)


def _objects(items: list[Any], shape: tuple[int, ...]) -> Any:
    return np.fromiter(items, object, len(items)).reshape(shape)


def _index(values: Any, name: Any, objects: bool) -> pd.Index:
    if not objects and values.dtype == object:
        values = list(values)
    return pd.Index(values, object if objects else None, name=name, tupleize_cols=False)


def _frame(columns: list[pd.Series], index: pd.Index, names: pd.Index) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(columns)), pd.RangeIndex(len(index)))
    return frame.set_axis(index).set_axis(names, axis=1)


def _timestamp(moment: Any, zone: str | None) -> pd.Timestamp:
    return pd.Timestamp(moment) if zone is None else pd.Timestamp(moment, tz="UTC").tz_convert(zone)


_DECODERS: dict[str, Any] = {
    "scalar": lambda array: array[()],
    "objects": _objects,
    "array": lambda dtype, shape, data: np.frombuffer(data, dtype).reshape(shape).copy(),
    "categorical": pd.Categorical.from_codes,
    "range": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "levels": pd.MultiIndex.from_arrays,
    "index": _index,
    "series": lambda values, index, name: pd.Series(values, name=name).set_axis(index),
    "frame": _frame,
    "interval": pd.Interval,
    "period": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "timestamp": _timestamp,
    "timedelta": pd.Timedelta,
    "missing": lambda is_na: pd.NA if is_na else pd.NaT,
}


def decode(value: Any) -> Any:
    """The value that `encode` was given."""
    if isinstance(value, dict):
        if _TAG in value:
            return _DECODERS[value[_TAG]](*decode(value["parts"]))
        return {key: decode(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return (list if isinstance(value, list) else tuple)(map(decode, value))
    return value
