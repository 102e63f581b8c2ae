"""Checks for data in which a unit has several rows: of repairs, of readings or of spells.

`last` gives, for every row, the row that stands for its unit.
"""

from __future__ import annotations

import numpy as np

from wsurv.core.numerics import Array
from wsurv.formula.columns import Column
from wsurv.formula.design import offset_key
from wsurv.formula.frame import ModelFrame


def refuse_changes(column: Column, last: Array, mend: str) -> None:
    """Raise if a column of numbers differs among the rows of a unit."""
    values = column.numbers()
    same = np.isclose(values, values[last], rtol=1e-12, atol=0)
    column.refuse(~same, "changes within a unit", mend)


def refuse_changing_covariates(frame: ModelFrame, last: Array, mend: str) -> None:
    """Raise if a term of the location, or an offset, differs among the rows of a unit."""
    matrices = frame.matrices
    terms = [*zip(frame.designs["location"].names, matrices["location"].T, strict=True)]
    if offset_key("location") in matrices:
        terms += [("offset", values) for values in matrices[offset_key("location")].T]
    for name, values in terms:
        refuse_changes(Column(values, name, frame.index), last, mend)
    if "offset" in frame.keywords:
        refuse_changes(frame.keywords["offset"], last, mend)


def refuse_split_units(frame: ModelFrame, clusters: Array, last: Array) -> None:
    """Raise if the rows of a unit lie in more than one of the numbered `clusters`."""
    refuse_changes(Column(clusters, "groups", frame.index), last, "A cluster holds whole units.")
