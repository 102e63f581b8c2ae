"""The rates of use at each level of the covariates, where the data's units stand for the fleet."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.engine.layout import FEW_LEVELS
from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct
from wsurv.formula.frame import ModelFrame
from wsurv.models.repairs.rows import RepairRows

#: The fewest units whose rates can stand for their level.
FEWEST = 5


@dataclass(frozen=True)
class LevelRates:
    """Each level's `values` of the covariates `names`, and its units' `rates` and `counts`."""

    names: Sequence[str] = ()
    values: Sequence[tuple[Any, ...]] = ()
    rates: Sequence[Array] = ()
    counts: Sequence[Array] = ()

    @classmethod
    def of_data(cls, frame: ModelFrame, rows: RepairRows) -> LevelRates:
        """The levels of the factors, and of the numbers that take few values."""
        size = rows.histories.copies * rows.histories.pooled
        ends, rates, size = rows.last[size > 0], rows.histories.rate[size > 0], size[size > 0]
        coded = {c for f in frame.factors.values() if f.levels and f.simple for c in f.columns}
        most = min(FEW_LEVELS, size.sum() / FEWEST)
        columns = {name: values[ends] for name, values in frame.columns.items()}
        columns = {
            name: column
            for name, column in columns.items()
            if name in coded
            or isinstance(column, pd.Categorical)
            or 1 < len(pd.unique(column)) <= most
        }
        if not columns:
            return cls()
        members, level = distinct(list(columns.values()), len(ends))
        kept = np.flatnonzero(np.bincount(level, size) >= FEWEST)
        return cls(
            list(columns),
            _rows([column[members[kept]] for column in columns.values()]),
            [rates[level == k] for k in kept],
            [size[level == k] for k in kept],
        )

    def place(self, cases: Cases) -> Array:
        """Each case's level, or -1 for one that takes the rates of the whole fleet."""
        if not self.names or not cases.columns:
            return np.full(len(cases), -1)
        columns = [cases.columns[name] for name in self.names]
        members, kind = distinct(columns, len(cases))
        known = {values: k for k, values in enumerate(self.values)}
        return np.array([known.get(row, -1) for row in _rows([c[members] for c in columns])])[kind]


def _rows(columns: list[Array]) -> list[tuple[Any, ...]]:
    return list(zip(*(pd.Series(column).tolist() for column in columns), strict=True))
