"""Rows that a fit has not seen, read with its formulas and with the columns that it was given."""

from __future__ import annotations

import copy
from collections.abc import Collection
from typing import Any

from wsurv.base.attributes import to_save
from wsurv.base.contract import Spec
from wsurv.errors import DataError
from wsurv.formula.columns import Column, plain
from wsurv.formula.design import ArrayDesign
from wsurv.formula.frame import ModelFrame
from wsurv.formula.source import Source, as_frame


def _source(spec: Spec, data: Any) -> tuple[Source, dict[str, str]]:
    """The new rows with the levels and the splines of the fit, and each keyword's column."""
    frame, data = spec.frame, as_frame(data, "data")
    data = data.rename(columns=str) if isinstance(frame.right, ArrayDesign) else data
    names = {key: column.name for key, column in frame.keywords.items()}
    for key, name in ({name: name for name in frame.columns} | names).items():
        if name not in data:
            role = f", for {key}=" * (key in names)
            raise DataError(f"data needs a column {name!r}{role}, as in the fit.")
    factors = {code: copy.copy(factor) for code, factor in frame.factors.items()}
    for factor in factors.values():
        factor.check_portable()
        factor.kept = None
    left = frame.response.name
    response = Column(plain(data[left]), left, data.index) if left in data else left
    return Source(response, frame.right, data, data.index, factors=factors), names


def new_frame(spec: Spec, data: Any, optional: Collection[str]) -> ModelFrame:
    """The rows of `data`. An empty cell has a meaning in the keywords that are `optional`."""
    source, names = _source(spec, data)
    rights: dict[str, Any] = {
        name: getattr(design, "right", design) for name, design in spec.designs.items()
    }
    return ModelFrame(source, {"offset": None, **names}, rights, optional=optional)


def rebuilt_loglike(spec: Spec, params: Any, data: Any, learnt: Collection[str]) -> float:
    """The log-likelihood of `data`, from the same model built on those rows.

    Its constructor finds the attributes `learnt` already set, as they are on the fitted model.
    """
    source, names = _source(spec, data)
    cls: Any = type(spec.model)
    keywords = {**spec.keywords, **names, "missing": "drop"}
    model = cls.__new__(cls, **keywords)
    vars(model).update({name: getattr(spec.model, name) for name in learnt})
    model.__init__(source, None, **keywords)
    vars(model).update(to_save(spec.model, with_data=False))
    return float(model.loglike(params))
