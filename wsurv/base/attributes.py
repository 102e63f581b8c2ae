"""The attributes that a user gave a model, which its constructor would not give a copy."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.plain_types import is_plain
from wsurv.formula.columns import Column
from wsurv.formula.source import Source
from wsurv.journal import KEY

#: Under these keys a model has its attributes as wsurv's constructors left them, and as the
#: outermost constructor did, which may be a user's.
_OURS, _CONSTRUCTED = "_our_attributes", "_constructed_attributes"
_SAVED_APART = {_OURS, _CONSTRUCTED, KEY, "formula", "_keywords"}
_ARRAYS = np.ndarray | pd.Series | pd.DataFrame | pd.Index
#: With more rows than this, an attribute that is as long as the data is taken to be data.
_FEW_ROWS = 30


def _changed(model: Any, earlier: dict[str, Any]) -> dict[str, Any]:
    return {k: v for k, v in vars(model).items() if earlier.get(k, earlier) is not v}


def watched(init: Callable[..., None]) -> Callable[..., None]:
    """Make a model's constructor note the attributes that it sets."""
    ours = init.__module__.startswith("wsurv.")

    @wraps(init)
    def constructing(model: Any, *args: Any, **keywords: Any) -> None:
        before = vars(model).copy()
        init(model, *args, **keywords)
        vars(model).pop(_CONSTRUCTED, None)
        if ours:
            vars(model).pop(_OURS, None)
            vars(model)[_OURS] = _changed(model, before)
        vars(model)[_CONSTRUCTED] = vars(model).copy()

    return constructing


def note_as_ours(model: Any) -> None:
    """Note the attributes of a model that was put together without its constructor."""
    ours = vars(model).copy()
    vars(model).update({_OURS: ours, _CONSTRUCTED: ours})


def _since(model: Any, stage: str) -> dict[str, Any]:
    return {
        name: value
        for name, value in _changed(model, vars(model).get(stage, vars(model))).items()
        if name not in _SAVED_APART
        and not isinstance(getattr(type(model), name, None), cached_property)
    }


def of_user(model: Any) -> dict[str, Any]:
    """The attributes that wsurv did not set."""
    return _since(model, _OURS)


def set_later(model: Any) -> dict[str, Any]:
    """The attributes set since construction, which the same model on other terms needs too."""
    return _since(model, _CONSTRUCTED)


def to_save(model: Any, with_data: bool) -> dict[str, Any]:
    """The user's attributes that a saved model must hold."""
    users = of_user(model)
    if with_data:
        # The constructor runs again. It could not repeat a random draw, or a change in place.
        values = {k: v for k, v in users.items() if isinstance(v, _ARRAYS) or is_plain(v)}
        return values | set_later(model)
    return {name: value for name, value in users.items() if not _is_data(model, value)}


def _is_data(model: Any, value: Any) -> bool:
    """Whether an attribute holds the model's rows, which `remove_data` must let go of."""
    rows = 0 if model.endog is None else len(model.endog)
    sized = isinstance(value, list | tuple) or (isinstance(value, _ARRAYS) and value.ndim)
    return isinstance(value, Source | Column) or bool(sized and len(value) == rows > _FEW_ROWS)
