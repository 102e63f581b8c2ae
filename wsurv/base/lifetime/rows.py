"""The rows of a prediction, and the arguments that have a value for each of them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, PredictorLayout
from wsurv.base.engine.cases import exog_frame
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import Column, plain
from wsurv.formula.frame import suggest
from wsurv.formula.source import align
from wsurv.records.formats.arrow import as_column, as_table


class Rows:
    """The rows of `exog`, or of the data, as `cases`.

    A row with an empty cell is not `known`. It holds stand-ins, and `finish` makes its result NaN.
    """

    def __init__(
        self, layout: PredictorLayout, exog: Any, offset: Any = None, transform: bool = True
    ) -> None:
        if offset is not None and not layout.offset_name:
            raise DataError(
                "The model's offset is in its formula, and is worked out from exog."
                if layout.offsets
                else "The model was fitted without an offset."
            )
        self.layout, self.data = layout, None
        self.labelled = layout.pandas if exog is None else not isinstance(exog, np.ndarray | list)
        cells = exog.values() if isinstance(exog, Mapping) else [exog]
        self._aligns = (
            layout.pandas
            if exog is None
            else any(isinstance(c, pd.Series | pd.DataFrame) for c in cells)
        )
        if exog is None:
            self.cases, self.known = layout.cases(), np.ones(layout.frame.size, bool)
        elif transform:
            self.data = exog_frame(exog, layout.designs)
            self._of_table(self.data, layout.offset_name if offset is None else None)
        else:
            self._of_matrix(as_table(exog), offset)
        if offset is not None:
            self.cases = replace(self.cases, offset=self.numbers(offset, "offset", 0.0))

    def _of_table(self, data: pd.DataFrame, offset_name: str | None) -> None:
        designs = self.layout.designs
        needed = {offset_name, *(name for design in designs.values() for name in design.required)}
        self.known = ~data[[name for name in data if name in needed]].isna().any(axis=1).to_numpy()
        if self.known.all():
            self.cases = Cases.of_exog(data, designs, offset_name)
        elif self.known.any():
            whole = Cases.of_exog(data[self.known], designs, offset_name)
            self.cases = replace(
                whole.take(np.maximum(self.known.cumsum() - 1, 0)), index=data.index
            )
        else:
            zeros = {
                name: np.zeros((len(data), len(design.names))) for name, design in designs.items()
            }
            self.cases = Cases({}, zeros, np.zeros(len(data)) if offset_name else None, data.index)

    def _of_matrix(self, exog: Any, offset: Any) -> None:
        first = self.layout.linear_predictors[0]
        matrix = np.atleast_2d(np.asarray(exog, dtype=float))
        others = {
            name: design for name, design in self.layout.designs.items() if name != first.name
        }
        if matrix.shape[1] != len(first.names) or any(design.columns for design in others.values()):
            raise DataError(
                "transform=False needs the location's design matrix, and no other formula."
            )
        if self.layout.offsets:
            raise DataError("A design matrix lacks the formula's offset. Pass a table as exog.")
        if self.layout.offset_name and offset is None:
            raise DataError("The model has an offset. Give its value for these rows as offset=.")
        ones = {name: np.ones((len(matrix), 1)) for name in others}
        index = exog.index if isinstance(exog, pd.DataFrame) else pd.RangeIndex(len(matrix))
        self.known = ~np.isnan(matrix).any(axis=1)
        matrix = np.where(self.known[:, None], matrix, 0.0)
        self.cases = Cases({}, {first.name: matrix, **ones}, None, index)

    def column(self, value: Any, keyword: str) -> Column:
        """A column's name, a Series (matched by index), an array, or one value for all."""
        index, value = self.cases.index, as_column(value)
        if isinstance(value, str):
            if self.data is None:
                return self.layout.frame.find(value, keyword)
            if value not in self.data:
                hint = suggest(value, list(self.data))
                raise DataError(f"exog has no column {value!r}, given as {keyword}=.{hint}")
            return Column(plain(self.data[value]), value, index)
        if np.shape(value) in ((), (1,)):
            return Column(
                plain(value if np.ndim(value) else [value]).repeat(len(index)), keyword, index
            )
        if isinstance(value, pd.Series) and self._aligns and not value.index.equals(index):
            value = value.iloc[align(value.index, index, keyword)]
        if np.shape(value) != (len(index),):
            raise DataError(
                f"{keyword} must be one number, or one for each of the {len(index):,} rows."
            )
        return Column(plain(value), keyword, index)

    def numbers(self, value: Any, keyword: str, stand_in: float) -> Array:
        """A `column` as numbers. A row where it is empty is no longer known."""
        numbers = self.column(value := as_column(value), keyword).numbers()
        if np.ndim(value) == 0 and not isinstance(value, str) and np.isnan(numbers[0]):
            raise DataError(f"{keyword} is empty. Give a number, or one for each row.")
        self.known &= ~np.isnan(numbers)
        return np.where(np.isnan(numbers), stand_in, numbers)

    def refuse(self, wrong: Array, keyword: str, fault: str, mend: str) -> None:
        """Raise a DataError if any known row is `wrong`."""
        Column(wrong, keyword, self.cases.index).refuse(wrong & self.known, fault, mend)

    def finish(self, values: Array) -> Array:
        """The values, of one or more columns, with NaN in the rows that are not known."""
        return np.where(self.known, np.transpose(values), np.nan).T

    def series(self, values: Array) -> Any:
        """The finished values, with the rows' labels if they came with any."""
        values = self.finish(values)
        return pd.Series(values, self.cases.index) if self.labelled else values
