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
from wsurv.formula.columns import Column, code

_ARITHMETIC = (ast.Expression, ast.Name, ast.Constant, ast.Load, ast.BinOp, ast.UnaryOp)
_OPERATORS = (ast.Add, ast.Sub, ast.Mult, ast.Div, ast.Pow, ast.USub)
_FUNCTIONS = {"I", "Q", "center", "standardize", "scale", "np.log", "np.power", "np.square"}


def as_series(column: Column, fitted: Array | None, expression: str) -> pd.Series:
    """A column as an expression takes it. `fitted` is a piece of the data's column."""
    values = column.values
    if _is_category(fitted):
        return pd.Series(_recoded(column, fitted))
    if isinstance(values, pd.Categorical):
        kept = fitted is None and _is_category(values)
        return pd.Series(values, copy=False) if kept else _as_values(values)
    if values.dtype.kind in "iu" and values.max() < 2**63:
        # Integers wrap round without a word: km ** 2 does in 32 bits, and 1 - count unsigned.
        decimal = _is_arithmetic(expression) and _fits_a_float(values)
        return pd.Series(values.astype(float if decimal else np.int64, copy=False), copy=False)
    return pd.Series(values, copy=False)


def _as_values(values: pd.Categorical) -> pd.Series:
    array = np.asarray(values)
    return pd.Series(array, dtype=array.dtype)


def _is_category(values: Array | None) -> bool:
    """Whether the user made the column a Categorical, and it is not merely text."""
    return isinstance(values, pd.Categorical) and (
        values.ordered or values.categories.dtype != object
    )


def _recoded(column: Column, fitted: Array) -> pd.Categorical:
    """New values under the data's categories, on whose order and codes a result may depend."""
    codes, found = code(column.values)
    levels = fitted.categories.tolist()
    place = {level: position for position, level in enumerate(levels)}
    unseen = [level for level in found if level not in place]
    place |= {level: position for position, level in enumerate(unseen, len(levels))}
    positions = np.array([*(place[level] for level in found), -1])[codes]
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


def check_overflow(result: Any, data: Mapping[str, Array], run: Callable, expression: str) -> None:
    """Warn if integers wrapped round. `run` takes a few rows, and the columns to read as floats."""
    whole = [name for name, own in data.items() if own.dtype.kind == "i" and _fits_a_float(own)]
    # As text, 101 and 101.0 differ for another reason.
    if not whole or "str" in expression:
        return
    try:
        # An overflow starts at a column's extremes, and throws the result to its own.
        sizes = [*np.atleast_2d(np.asarray(result, float).T), *(data[name] for name in whole)]
        few = min(16, len(result))
        ends = [np.argpartition(own, [few - 1, -few])[np.r_[-few:few]] for own in sizes]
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
