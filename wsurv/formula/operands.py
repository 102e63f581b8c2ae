"""The columns as a formula's expression sees them: alike on the data and on new rows."""

from __future__ import annotations

import ast
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, quietly
from wsurv.errors import warn
from wsurv.formula.columns import Column, Plain, code, locate, text_order

_ARITHMETIC = (ast.Expression, ast.Name, ast.Constant, ast.Load, ast.BinOp, ast.UnaryOp)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_FUNCTIONS = {"I", "Q", "center", "standardize", "scale", "np.log", "np.power", "np.square"}


def as_series(column: Column, fitted: Plain | None, expression: str, in_order: bool) -> pd.Series:
    """A column as an expression takes it. `fitted` is a piece of the data's column.

    Unless `in_order`, an unordered Categorical of objects is taken as plain text.
    """
    values, known = column.values, column.values if fitted is None else fitted
    if _is_category(known) or (in_order and is_meant_as_category(known, expression)):
        return pd.Series(values if fitted is None else _recoded(column, fitted), copy=False)
    if isinstance(values, pd.Categorical):
        return _as_values(values)
    if values.dtype.kind in "iu" and values.max() < 2**63:
        # Integers wrap round without a word: km ** 2 does in 32 bits, and 1 - count unsigned.
        decimal = _is_arithmetic(expression) and _fits_a_float(values)
        return pd.Series(values.astype(float if decimal else np.int64, copy=False), copy=False)
    return pd.Series(values, copy=False)


def _as_values(values: pd.Categorical) -> pd.Series:
    array = np.asarray(values)
    return pd.Series(array, dtype=array.dtype)


def _is_category(values: Plain) -> bool:
    """Whether the user made the column a Categorical, and it is not merely text."""
    return isinstance(values, pd.Categorical) and (
        values.ordered or values.categories.dtype != object
    )


def is_meant_as_category(values: Plain, expression: str) -> bool:
    """Whether a column that may be mere text shows by its order, or its use, that it is not."""
    if not isinstance(values, pd.Categorical) or _is_category(values):
        return False
    levels = values.categories.tolist()
    return ".cat." in expression or text_order(levels) != list(range(len(levels)))


def _recoded(column: Column, fitted: pd.Categorical) -> pd.Categorical:
    """New values under the data's categories, on whose order and codes a result may depend."""
    codes, present = code(column.values)
    levels = fitted.categories.tolist()
    places = np.array([*locate(present, levels), -1])
    unseen = [level for level, place in zip(present, places, strict=False) if place < 0]
    places[np.flatnonzero(places[:-1] < 0)] = len(levels) + np.arange(len(unseen))
    positions = places[codes]
    if fitted.ordered:
        mend = f"Its ordered levels are {levels[:10]}."
        column.refuse(positions >= len(levels), f"has the unseen levels {unseen[:5]}", mend)
    categories = fitted.categories.append(pd.Index(unseen)) if unseen else fitted.categories
    return pd.Categorical.from_codes(positions, categories, fitted.ordered)


@lru_cache(maxsize=512)
def _is_arithmetic(expression: str) -> bool:
    """Whether an expression means the same for whole numbers and for decimals."""
    nodes = list(ast.walk(ast.parse(expression.strip(), mode="eval")))
    heads = [node.func for node in nodes if isinstance(node, ast.Call)]
    return all(ast.unparse(head) in _FUNCTIONS for head in heads) and all(
        isinstance(node, (*_ARITHMETIC, *_OPERATORS, ast.Call)) or node in heads for node in nodes
    )


def _fits_a_float(values: Array) -> bool:
    return bool(values.min() > -(2**53) and values.max() < 2**53)


def check_overflow(
    result: Any, data: Mapping[str, pd.Series], run: Callable, expression: str
) -> None:
    """Warn if integers wrapped round. `run` takes a few rows, and the columns to read as floats."""
    whole = [
        name for name, column in data.items() if column.dtype.kind == "i" and _fits_a_float(column)
    ]
    # As text, 101 and 101.0 differ for another reason.
    if not whole or "str" in expression:
        return
    try:
        # An overflow starts at a column's extremes, and throws the result to its own.
        sizes = [*np.atleast_2d(np.asarray(result, float).T), *(data[name] for name in whole)]
        few = min(16, len(result))
        ends = [np.argpartition(column, [few - 1, -few])[np.r_[-few:few]] for column in sizes]
        rows = np.union1d(ends, np.linspace(0, len(result) - 1, 32, dtype=int))
        with quietly():
            close = partial(np.allclose, b=run(rows, whole), rtol=1e-6, equal_nan=True)
            same = close(np.asarray(result)[rows]) or close(run(rows, []))
    except Exception:
        return  # The result is not numbers, or the expression needs integers.
    if not same:
        warn(
            f"{expression!r} gives other values when its whole numbers are read as decimals, as "
            "happens when they overflow. Convert the column with astype(float), or compute the "
            "term as a column of its own."
        )
