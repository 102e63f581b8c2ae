"""What a model is built from: a formula with its data, or arrays."""

from __future__ import annotations

import itertools
import sys
from collections import ChainMap
from collections.abc import Mapping
from dataclasses import dataclass, field
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd
from patsy import EvalEnvironment

from wsurv.errors import DataError
from wsurv.formula.columns import Column, cells, plain
from wsurv.formula.design import ArrayDesign, split_formula
from wsurv.formula.factors import Factor
from wsurv.formula.service import Service
from wsurv.formula.shortcuts import column_at
from wsurv.records.formats.arrow import as_column, as_labelled, as_table


@dataclass
class Source:
    """The user's input before rows are chosen and formulas evaluated.

    `left` is the response, as an expression or as values. `right` is the main formula's right
    side, or the columns of an `exog`. `scope` holds the names that formulas may use besides the
    columns of `data`. `factors` are terms already learnt from the same rows, as `service` is.
    `attrs` are those of the user's table, and hold its journal.
    """

    left: str | Column
    right: str | ArrayDesign
    data: Any
    index: pd.Index
    scope: Mapping[str, Any] = field(default_factory=dict)
    pandas: bool = True
    factors: dict[str, Factor] = field(default_factory=dict)
    dropped: int = 0
    service: Service | None = None
    attrs: Mapping[Any, Any] = field(default_factory=dict)
    _listed: tuple[Any, list[Any], dict[Any, int]] | None = None

    def listed(self) -> tuple[list[Any], dict[Any, int]]:
        """The names of a DataFrame's columns; and their positions, unless a name repeats."""
        columns = self.data.columns
        if self._listed is None or self._listed[0] is not columns:
            names = cells(columns)
            places = dict(zip(names, itertools.count()))
            self._listed = columns, names, places if len(places) == len(names) else {}
        return self._listed[1:]

    def column(self, name: str) -> Any:
        """The data's column of this name, or None."""
        data = self.data
        if isinstance(data, pd.DataFrame) and (place := self.listed()[1].get(name)) is not None:
            values = column_at(data, place)
            if type(values) is np.ndarray and values.dtype.kind in "biuf":
                return values
            if isinstance(values.dtype, pd.StringDtype):
                return values
        if name not in data:
            return None
        if isinstance(column := data[name], pd.DataFrame):
            mend = "Rename or drop one."
            raise DataError(f"The data have more than one column named {name!r}. {mend}")
        return column

    @classmethod
    def of_formula(cls, formula: str, data: Any, scope: Mapping[str, Any]) -> Source:
        """A formula with a left side, and a frame or a dict of columns."""
        if not isinstance(formula, str):
            raise DataError("The formula must be text, such as 'life ~ C(design)'.")
        left, right = split_formula(formula)
        if left is None:
            raise DataError(f"The formula {formula!r} needs a left side, as in 'life ~ 1'.")
        data = as_frame(data, "data")
        return cls(left, right, data, data.index, scope, attrs=data.attrs)

    @classmethod
    def of_arrays(cls, endog: Any, exog: Any, default_name: str = "y") -> Source:
        """A response and a design matrix. No design means an intercept alone."""
        exog = as_labelled(exog, beside=endog)
        endog = as_labelled(endog, beside=exog)
        if isinstance(endog, pd.DataFrame) and endog.shape[1] == 1:
            endog = endog.iloc[:, 0]
        if np.ndim(endog) == 2 and np.shape(endog)[1] == 1:
            endog = np.asarray(endog)[:, 0]
        if np.ndim(endog) != 1:
            raise DataError("The times must be one column. Pass the status as status=.")
        labelled = [x for x in (endog, exog) if isinstance(x, pd.Series | pd.DataFrame)]
        index = labelled[0].index if labelled else pd.RangeIndex(len(endog))
        if exog is not None and len(exog) != len(endog):
            raise DataError(f"endog has {len(endog):,} rows but exog has {len(exog):,}.")
        if len(labelled) == 2 and not exog.index.equals(index):
            exog = exog.iloc[align(exog.index, index, "exog")]
        name = getattr(endog, "name", None)
        response = Column(plain(endog), default_name if name is None else str(name), index)
        data = {"const": np.ones(len(index))} if exog is None else _exog_columns(exog)
        attrs = endog.attrs if isinstance(endog, pd.Series) else {}
        return cls(
            response, ArrayDesign(list(data)), data, index, pandas=bool(labelled), attrs=attrs
        )


def caller_scope(eval_env: Any, depth: int) -> Mapping[str, Any]:
    """The names visible to whoever is `depth` frames above the function that calls this one."""
    if type(eval_env) is int and eval_env >= 0:
        frame = sys._getframe(eval_env + depth + 1)
        return ChainMap(frame.f_locals, frame.f_globals)
    if isinstance(eval_env, Mapping):
        return eval_env
    if eval_env == -1:
        return {}
    return ChainMap(EvalEnvironment.capture(eval_env or 0, reference=depth + 1).namespace)


def as_frame(data: Any, what: str) -> pd.DataFrame:
    """A DataFrame from any library's table, or from a dict of columns and single values."""
    if isinstance(data := as_table(data), pd.DataFrame):
        return data
    if isinstance(data, pd.Series):
        data = data.to_dict()
    if hasattr(data, "to_pandas"):
        return data.to_pandas()
    if isinstance(data, Mapping):
        data = {name: as_column(column) for name, column in data.items()}
    try:
        if isinstance(data, Mapping) and data and all(np.ndim(v) == 0 for v in data.values()):
            data = [data]
        if np.isscalar(data) or data is None:
            raise TypeError(f"got {data!r}")
        return pd.DataFrame(data)
    except (ValueError, TypeError) as error:
        message = f"{what} must be a DataFrame, or a dict of equally long columns ({error})."
        if what == "data" and isinstance(data, str | PathLike):
            message += " To read a file, use wsurv.read_table(path)."
        raise DataError(message) from error


def align(labels: pd.Index, wanted: pd.Index, name: str) -> Any:
    """The position among `labels` of each label that is `wanted`."""
    mend = "Give it the data's index, or pass .to_numpy() to match by position."
    if not labels.is_unique:
        raise DataError(f"{name!r} has repeated index labels that differ from the data's. {mend}")
    positions = labels.get_indexer(wanted)
    Column(positions, name, wanted).refuse(positions < 0, "has no value", mend)
    if not wanted.is_unique and len(labels) == len(wanted):
        raise DataError(f"The data's index repeats, and that of {name!r} does not. {mend}")
    return positions


def _exog_columns(exog: Any) -> dict[str, Any]:
    if isinstance(exog, pd.Series | pd.DataFrame):
        frame = pd.DataFrame(exog)
        if not frame.columns.is_unique:
            raise DataError("exog has two columns of one name. Rename or drop one.")
        return {str(name): frame[name] for name in frame.columns}
    matrix = np.asarray(exog)
    matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2:
        raise DataError("exog must have a row for each time and a column for each term.")
    columns: dict[str, Any] = {}
    for column in matrix.T:
        ones = "const" not in columns and bool(np.all(column == 1))
        columns["const" if ones else f"x{len(columns) + 1 - ('const' in columns)}"] = column
    return columns
