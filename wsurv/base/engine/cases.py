"""Rows of covariate values, from the data or from a user's `exog`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.core.numerics import Array, FloatOrArray
from wsurv.errors import DataError
from wsurv.formula.columns import Column, distinct, empty, plain
from wsurv.formula.design import ArrayDesign, Design, offset_key
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.formula.source import as_frame
from wsurv.records.formats.arrow import as_labelled

_OFFSET = (
    " It holds the offset: work it out for these rows as you did for the data. Or write it in the "
    "formula, as offset(...), which carries it into predictions."
)


@dataclass(frozen=True)
class Cases:
    """Rows of covariate values, with the offset and each design matrix (rows, terms) there.

    `offset` is that of the keyword. One in a formula is among the `matrices`, by `offset_key`.
    """

    columns: Mapping[str, Array]
    matrices: Mapping[str, Array]
    offset: Array | None
    index: pd.Index

    def __len__(self) -> int:
        return len(self.index)

    @classmethod
    def of_frame(cls, frame: ModelFrame) -> Cases:
        """The rows of the data."""
        columns = {n: v for name in frame.designs for n, v in frame.covariates(name).items()}
        offset = frame.keywords.get("offset")
        if offset is None:
            return cls(columns, frame.matrices, None, frame.index)
        values = _offsets(offset)
        return cls({**columns, offset.name: values}, frame.matrices, values, frame.index)

    @classmethod
    def of_exog(
        cls, exog: Any, designs: Mapping[str, Design | ArrayDesign], offset_name: str | None
    ) -> Cases:
        """The rows of a user's `exog`."""
        data = exog_frame(exog, designs)
        needed = [name for design in designs.values() for name in design.columns]
        columns = {}
        for name in dict.fromkeys([*needed, *([offset_name] if offset_name else [])]):
            if name not in data:
                hint = _OFFSET if name == offset_name else suggest(name, list(data))
                raise DataError(f"exog needs a column {name!r}.{hint}")
            columns[name] = plain(data[name])
        strict = {c for design in designs.values() for c in design.required}
        for name in (name for name in columns if name in strict or name == offset_name):
            Column(columns[name], name, data.index).refuse(
                empty(columns[name]), "is empty", "Fill in exog or leave those rows out."
            )
        given = {**{str(n): plain(data[n]) for n in _constants(designs) if n in data}, **columns}
        built = {id(d): d for d in designs.values()}
        matrices = {key: design.build(given, data.index) for key, design in built.items()}
        offset = None
        if offset_name:
            offset = _offsets(Column(columns[offset_name], offset_name, data.index))
        by_name = {name: matrices[id(design)] for name, design in designs.items()}
        for name, design in designs.items():
            if isinstance(design, Design) and design.offsets:
                by_name[offset_key(name)] = design.offset(given, data.index)
        return cls(columns, by_name, offset, data.index)

    def offset_of(self, predictor: LinearPredictor) -> FloatOrArray:
        """What is added to a predictor on each row, or on all alike."""
        total: FloatOrArray = predictor.fixed
        if predictor.offset and self.offset is not None:
            total = total + self.offset
        written = self.matrices.get(offset_key(predictor.name))
        if not predictor.names and np.size(self.matrices.get(predictor.name, ())):
            written = self.matrices[predictor.name]
        return total if written is None else total + written[:, 0]

    def take(self, rows: Array) -> Cases:
        """These rows, by position."""
        return Cases(
            {name: values[rows] for name, values in self.columns.items()},
            {name: matrix[rows] for name, matrix in self.matrices.items()},
            None if self.offset is None else self.offset[rows],
            self.index[rows],
        )

    def patterns(self) -> tuple[Cases, Array]:
        """The distinct rows, sorted, and each row's position among them."""
        members, inverse = distinct(list(self.columns.values()), len(self))
        return self.take(members), inverse

    def table_index(self, arguments: Mapping[str, Array] | None = None) -> pd.Index:
        """The index of a table that runs through these rows, and fastest through the arguments.

        The `arguments` are equally long, and vary together.
        """
        arguments = arguments or {}
        count = max((len(values) for values in arguments.values()), default=1)
        levels = [pd.Index(_labels(values)).repeat(count) for values in self.columns.values()]
        levels += [pd.Index(np.tile(values, len(self))) for values in arguments.values()]
        # A covariate that shares an argument's name would make the level ambiguous.
        names = [f"{n}_" if n in arguments else n for n in self.columns] + list(arguments)
        if len(levels) > 1:
            return pd.MultiIndex.from_arrays(levels, names=names)
        return levels[0].rename(names[0]) if levels else pd.RangeIndex(len(self))

    def describe(self, row: int, names: Sequence[str] | None = None) -> str:
        """One row in words, such as "design = B, volts = 35"."""
        return describe({name: self.columns[name][row] for name in names or self.columns})


@dataclass(frozen=True)
class UnitsAtRisk:
    """Rows of `count` identical units. Each is of this `age`, and starts ageing after `delay`.

    A negative delay is time that has passed unseen. `rows` are the units' positions in the data,
    and `warranty` is the age at which each one's cover ends, where they have such things.
    """

    cases: Cases
    count: Array
    age: Array
    delay: Array
    rows: Any = -1
    warranty: Any = None


def describe(values: Mapping[str, Any]) -> str:
    """Named values in words."""
    return ", ".join(
        f"{name} = {value:g}" if isinstance(value, float) else f"{name} = {value}"
        for name, value in values.items()
    )


def _labels(values: Array | pd.Categorical) -> Array | pd.Categorical | list[Any]:
    if isinstance(values, pd.Categorical) and not (values.codes < 0).any():
        return values.categories.take(values.codes).tolist()
    return values


def _offsets(column: Column) -> Array:
    values = column.numbers()
    column.refuse(np.isinf(values), "is infinite", "An offset is a finite number.")
    return values


def _constants(designs: Mapping[str, Design | ArrayDesign]) -> list[str]:
    return [name for d in designs.values() if isinstance(d, ArrayDesign) for name in d.constants]


def exog_frame(exog: Any, designs: Mapping[str, Design | ArrayDesign]) -> pd.DataFrame:
    """A user's `exog` as a table."""
    exog = as_labelled(exog)
    arrays = [design for design in designs.values() if isinstance(design, ArrayDesign)]
    records = isinstance(exog, list) and len(exog) > 0 and isinstance(exog[0], Mapping)
    if isinstance(exog, np.ndarray | list | tuple) and not records:
        if not arrays:
            raise DataError("exog must be a DataFrame or a dict with the formula's columns.")
        names, matrix = arrays[0].names, np.asarray(exog)
        matrix = matrix.reshape(-1, 1) if matrix.ndim == 1 == len(names) else np.atleast_2d(matrix)
        if matrix.ndim != 2 or matrix.shape[1] != len(names):
            raise DataError(f"exog has shape {matrix.shape}, but needs the columns {names}.")
        return pd.DataFrame(matrix, columns=names)
    if isinstance(exog, pd.Series) and any(exog.name in d.columns for d in designs.values()):
        exog = exog.to_frame()
    data = (
        pd.DataFrame(index=[0])
        if isinstance(exog, Mapping) and not exog
        else as_frame(exog, "exog")
    )
    if not len(data):
        raise DataError("exog has no rows.")
    if not data.columns.is_unique:
        raise DataError("exog has two columns of one name. Rename or drop one.")
    return data.rename(columns=str) if arrays else data
