"""One expression of a formula: learnt from the data once, then evaluated on any rows.

patsy parses the formulas and chooses the coding. The values are computed here, because patsy
codes a factor in a Python loop over the rows, and because its own state cannot be saved.
"""

from __future__ import annotations

import ast
import builtins
import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy
from patsy.contrasts import code_contrast_matrix

from wsurv.core.numerics import Array, lowest, quietly
from wsurv.errors import DataError, warn
from wsurv.formula import data_checks, operands, scopes
from wsurv.formula.columns import Column, Plain, code, covariate, empty, locate, plain
from wsurv.formula.stress import arrhenius, eyring, has_offset, offset
from wsurv.formula.weighting import Counted
from wsurv.records.columns import check_spelling

#: The most levels of a factor, and columns of a design. The Hessian is a dense matrix.
MAX_TERMS = 1000
#: What every formula may use, beside patsy's own functions.
BUILTINS = {"np": np, "arrhenius": arrhenius, "eyring": eyring, "offset": offset}

_METHOD_CALL = re.compile(r"(?<!np)\.\w+\(")
_HANDLES_MISSING = re.compile(r"\b(fillna|isna|isnull|notna|notnull|isnan|nan_to_num)\b")


class _Marked(NamedTuple):
    """What `C(...)` returns in a formula."""

    data: Any
    contrast: Any = None
    levels: Any = None


@dataclass(frozen=True)
class _FrozenContrast:
    """A contrast, frozen as its (matrix, suffixes) with and without an intercept."""

    full: tuple[Array, list[str]]
    reduced: tuple[Array, list[str]]

    def code_with_intercept(self, levels: Any) -> Any:
        return patsy.ContrastMatrix(*self.full)

    def code_without_intercept(self, levels: Any) -> Any:
        return patsy.ContrastMatrix(*self.reduced)


@lru_cache(maxsize=512)
def variables(expression: str) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names that an expression uses as values, and those that it calls."""
    try:
        nodes = list(ast.walk(ast.parse(expression.strip(), mode="eval")))
    except SyntaxError as error:
        mend = 'Write a name with spaces or signs as Q("unit price").'
        raise DataError(f"Cannot read {expression!r} in the formula. {mend}") from error
    calls = [n for n in nodes if isinstance(n, ast.Call) and isinstance(n.func, ast.Name)]
    heads: list[Any] = [call.func for call in calls]
    used = [n.id for n in nodes if isinstance(n, ast.Name) and n not in heads]
    for head, call in zip(heads, calls, strict=True):
        if head.id == "Q" and call.args and isinstance(call.args[0], ast.Constant):
            used.append(str(call.args[0].value))
    return tuple(dict.fromkeys(used)), tuple(head.id for head in heads)


@lru_cache(maxsize=512)
def bare_name(expression: str) -> str | None:
    """The name in an expression that is no more than a name, by itself or in C()."""
    names = variables(expression)[0]
    return names[0] if names and expression in (names[0], f"C({names[0]})") else None


class Factor:
    """An expression with what was learnt from the data: levels, contrast, and transforms' state."""

    origin = None
    levels: list[Any] | None = None
    coding: _FrozenContrast | None = None
    #: The columns that it gives the design, if it has no levels.
    width = 1
    #: Whether its values have one more column, the last, which is an offset.
    has_offset = False
    #: The values on the data that the factor was learnt from, if they must be kept.
    kept: Array | None = None
    #: Whether a Categorical of text stays one inside the expression.
    in_order = True
    _trusted = False

    def __init__(self, expression: str, columns: list[str], scope: dict[str, Any]) -> None:
        self.code, self.columns, self.scope = expression, columns, scope
        self._state: dict[str, Any] = {}
        self.transforms: dict[str, Any] = {}
        self.probes: list[tuple[dict[str, Plain], Array]] = []
        #: Whether the expression is one column, by itself or in C().
        self.simple = columns == [bare_name(expression)]
        #: The columns in which an empty cell leaves a row without a value.
        self.required = columns if self.simple or not _HANDLES_MISSING.search(expression) else []

    def learn(
        self, columns: Mapping[str, Plain], index: pd.Index, weight: Array | None = None
    ) -> Array:
        """Learn from the data, and return the values there: numbers, or positions of levels.

        `weight` counts the units in each row, if they are not all one.
        """
        if self.simple:
            if type(result := self.evaluate(columns, index)) is np.ndarray:
                return covariate(result, self.code, index)
        else:
            result = self._first_result(columns, index, weight)
        if isinstance(result, _Marked):
            values, self.levels = code(result.data)
            if result.levels is not None:
                if not pd.api.types.is_list_like(result.levels):
                    raise DataError(f"The levels of {self.code!r} must be a list.")
                self.levels = list(result.levels)
                values = self._positions(result.data, index)
            if len(self.levels) > MAX_TERMS:
                raise DataError(
                    f"{self.code!r} has {len(self.levels):,} levels; the limit is {MAX_TERMS:,}. "
                    "If it holds numbers as text, convert it with pandas.to_numeric; else group it."
                )
            if lowest(values) < 0:
                column = Column(values, self.code, index)
                column.refuse(values < 0, "has no value", "Fill those in.")
            values = values.astype(np.int8 if len(self.levels) < 128 else np.int16, copy=False)
            self._learn_contrast(result.contrast)
            if result.levels is None:
                check_spelling(self.levels, self.code)
                unasked = not self.code.startswith("C(")
                if unasked and any(isinstance(level, str) for level in self.levels):
                    data_checks.check_text(Column(values, self.code, index), self.levels)
        else:
            values = covariate(result, self.code, index)
            self.width = 1 if values.ndim == 1 else values.shape[1] - self.has_offset
        if not self.simple:
            inputs = {name: columns[name] for name in self.columns}
            self.probes = [
                ({name: column[[row]] for name, column in inputs.items()}, values[[row]])
                for row in _telling_rows([*inputs.values(), *np.atleast_2d(values.T)])
            ]
            self.kept = values if scopes.foreign(self.scope) else None
        if weight is not None and np.ptp(weight) and not self._stands_alone():
            warn(
                f"{self.code!r} depends on other rows, and counts each of them once, whatever its "
                "freq_weights. Use center(x) or standardize(x), or write the number in its place."
            )
        return values

    def _first_result(
        self, columns: Mapping[str, Plain], index: pd.Index, weight: Array | None
    ) -> Any:
        """The result on the data. Categoricals give way to text where the expression needs it."""
        if any(operands.is_meant_as_category(columns[n], self.code) for n in self.columns):
            with suppress(DataError):
                result = self.evaluate(columns, index, True, weight)
                # A Categorical that is mapped to numbers is meant as those numbers.
                unasked = isinstance(result, _Marked) and not self.code.startswith("C(")
                if not (unasked and np.asarray(result.data[:1]).dtype.kind in "iuf"):
                    return result
            self.in_order, self._state, self.transforms = False, {}, {}
        return self.evaluate(columns, index, True, weight)

    def _learn_contrast(self, contrast: Any) -> None:
        if contrast is None:
            return
        levels = self.levels or []
        try:
            coded = [code_contrast_matrix(full, self.levels, contrast) for full in (True, False)]
        except patsy.PatsyError as error:
            message = f"Cannot code {self.code!r}, whose levels are {self.levels}: {error.message}."
            raise DataError(message) from error
        except (AttributeError, TypeError, ValueError, LookupError) as error:
            raise DataError(
                f"The contrast of {self.code!r} cannot be used. Give one such as Sum or "
                f"Treatment({levels[0]!r}), or a matrix with a row for each of {levels[:10]}."
            ) from error
        if not all(np.isfinite(c.matrix).all() for c in coded):
            raise DataError(f"The contrast of {self.code!r} must hold finite numbers.")
        if any(len(c.matrix) != len(levels) for c in coded):
            raise DataError(f"Give {self.code!r} a contrast row for each of {self.levels}.")
        self.coding = _FrozenContrast(*((c.matrix, list(c.column_suffixes)) for c in coded))

    def values(self, columns: Mapping[str, Plain], index: pd.Index) -> Array:
        """The values on any rows, coded as they were on the data."""
        result = self.evaluate(columns, index)
        result = result.data if isinstance(result, _Marked) else result
        if self.levels is None:
            return covariate(result, self.code, index)
        return self._positions(result, index)

    def _stands_alone(self) -> bool:
        """Whether rows of the data, each taken by itself, get the values that they had there."""
        try:
            return all(
                np.allclose(self.values(columns, pd.RangeIndex(1)), expected, 1e-9, 1e-12)
                for columns, expected in self.probes
            )
        except DataError:
            return False

    @property
    def is_fixed(self) -> bool:
        """Whether a row's value would be the same in a fit to any other rows."""
        return self.simple or (not self.transforms and self.kept is None and self._stands_alone())

    @property
    def may_use_other_rows(self) -> bool:
        """Whether rows with the same `columns` might differ in value, by a quick look."""
        if self.simple:
            return False
        return self.kept is not None or not self.columns or bool(_METHOD_CALL.search(self.code))

    def check_portable(self) -> None:
        """Refuse new rows if the expression would not treat them as it treated the data."""
        if not (self._trusted or self._stands_alone()):
            raise DataError(
                f"{self.code!r} cannot be evaluated on new rows, as it no longer gives its "
                "value on a row of the data. If it depends on other rows, as x - x.mean() "
                "does, use center(x) or make it a column. If it calls a function of yours, "
                "define that function as it was at the fit."
            )
        # A function of the caller's may change at any time.
        self._trusted = not scopes.foreign(self.scope)

    def evaluate(
        self,
        columns: Mapping[str, Plain],
        index: pd.Index,
        learning: bool = False,
        weight: Array | None = None,
    ) -> Any:
        """The expression's result: a `plain` column or a matrix, marked if it is categorical."""
        if self.simple:
            data = columns[self.columns[0]]
            coded = isinstance(data, pd.Categorical) or data.dtype.kind == "b"
            return _Marked(data) if coded or self.code != self.columns[0] else data
        result = self._run(columns, index, learning, weight)
        marked = result if isinstance(result, _Marked) else None
        data = result if marked is None else marked.data
        if np.ndim(data) == 0 or len(data) != len(index):
            raise DataError(f"{self.code!r} does not give one value for each row.")
        if np.ndim(data) == 2:
            self.has_offset |= learning and has_offset(result)
            data = np.asarray(data, dtype=float)
            if data.shape[1] > 1 or self.has_offset:
                return data
            data = data[:, 0]
        data = plain(data)
        if marked is not None:
            return _Marked(data, marked.contrast, marked.levels)
        return _Marked(data) if isinstance(data, pd.Categorical) or data.dtype == bool else data

    def _run(
        self, columns: Mapping[str, Plain], index: pd.Index, learning: bool, weight: Array | None
    ) -> Any:
        fitted = self.probes[0][0] if self.probes else {}
        given = {name: Column(columns[name], name, index) for name in self.columns}
        data = {
            n: operands.as_series(c, fitted.get(n), self.code, self.in_order)
            for n, c in given.items()
        }
        factor, state = patsy.EvalFactor(self.code), self._state

        def copies(rows: Any = slice(None), decimal: Any = ()) -> dict[str, pd.Series]:
            copied = {name: c.iloc[rows].reset_index(drop=True).copy() for name, c in data.items()}
            return copied | {name: copied[name].astype(float) for name in decimal}

        try:
            with quietly():
                if not state:
                    names = [{"C": _Marked}, scopes.resolve(self.scope), BUILTINS]
                    state = {}
                    passes = factor.memorize_passes_needed(state, patsy.EvalEnvironment(names))
                    learners = state["transforms"]
                    if weight is not None:
                        learners = {name: Counted(one, weight) for name, one in learners.items()}
                    for turn in range(passes if learning else 0):
                        factor.memorize_chunk(state | {"transforms": learners}, turn, copies())
                        factor.memorize_finish(state, turn)
                    for name, transform in state["transforms"].items():
                        vars(transform).update(self.transforms.get(name, {}))
                        self.transforms[name] = dict(vars(transform))
                    self._state = state
                result = factor.eval(state, copies())
        except Exception as error:
            reason = error.__cause__ or error
            if isinstance(reason, NotImplementedError):
                self._refuse_beyond_knots(factor, state, copies(), index)
            raise DataError(f"Cannot evaluate {self.code!r} in the formula: {reason}") from error
        operands.check_overflow(result, data, lambda *a: factor.eval(state, copies(*a)), self.code)
        return result

    def _refuse_beyond_knots(
        self, factor: Any, state: dict[str, Any], data: Mapping[str, pd.Series], index: pd.Index
    ) -> None:
        """Evaluate again, with each B-spline naming the rows that lie outside its outer knots."""

        def checked(spline: Any) -> Any:
            def transform(x: Any, *args: Any, **keywords: Any) -> Any:
                low, high = vars(spline)["_all_knots"][[0, -1]]
                Column(x, self.code, index).refuse(
                    np.ravel((x < low) | (x > high)),
                    f"is asked for a value outside its knots, {low:g} to {high:g},",
                    "A B-spline has none there. Fit it with a wider lower_bound= and upper_bound=, "
                    "or use cr(), which goes on in a straight line.",
                )
                return spline.transform(x, *args, **keywords)

            is_spline = isinstance(spline, patsy.splines.BS)
            return SimpleNamespace(transform=transform) if is_spline else spline

        transforms = {name: checked(one) for name, one in state["transforms"].items()}
        try:
            factor.eval(state | {"transforms": transforms}, data)
        except patsy.PatsyError as error:
            if isinstance(error.__cause__, DataError):
                raise error.__cause__ from None

    def _positions(self, values: Plain, index: pd.Index) -> Array:
        codes, present = code(values)
        levels = self.levels or []
        places = locate(present, levels)
        positions = np.array([*places, -1])[codes]
        unseen = [repr(level) for level, place in zip(present, places, strict=True) if place < 0]
        unknown, known = ", ".join(unseen[:5]) or "NaN", ", ".join(map(repr, levels[:10]))
        Column(values, self.code, index).refuse(
            positions < 0, f"has the unseen level {unknown}", f"The model's levels are {known}."
        )
        return positions

    def state(self, with_data: bool) -> dict[str, Any]:
        """What `restore` needs."""
        return {
            "expression": self.code,
            "columns": self.columns,
            "scope": scopes.freeze(self.scope),
            "levels": self.levels,
            "coding": self.coding and (self.coding.full, self.coding.reduced),
            "width": self.width,
            "values": self.kept if with_data else None,
            "transforms": self.transforms,
            "probes": self.probes,
            "in_order": self.in_order,
            "has_offset": self.has_offset,
        }

    @classmethod
    def restore(cls, state: Mapping[str, Any]) -> Factor:
        """The factor that gave this `state`."""
        factor = cls(state["expression"], state["columns"], scopes.thaw(state["scope"]))
        factor.levels, factor.width, factor.kept = state["levels"], state["width"], state["values"]
        factor.coding = state["coding"] and _FrozenContrast(*state["coding"])
        factor.transforms, factor.probes = state["transforms"], state["probes"]
        factor.in_order = state.get("in_order", False)
        factor.has_offset = state.get("has_offset", False)
        return factor

    # patsy's factor protocol, through which it lays out the design and builds it for its users.

    def name(self) -> str:
        return self.code

    def memorize_passes_needed(self, state: Any, eval_env: Any) -> int:
        return 0

    def eval(self, state: Any, data: Any) -> Any:
        if data is None:
            values = np.zeros((1, self.width)) if self.levels is None else np.zeros(1, int)
        else:
            frame = pd.DataFrame(data)
            values = self.values({name: plain(frame[name]) for name in self.columns}, frame.index)
        if self.levels is None:
            return values[:, : self.width] if self.has_offset else values
        return patsy.builtins.C([self.levels[int(i)] for i in values], self.coding, self.levels)


def _telling_rows(columns: list[Plain]) -> list[int]:
    """The rows likeliest to change if taken alone: the ends, the extremes and an empty cell."""
    rows = [0, len(columns[0]) - 1]
    for column in columns:
        gaps = empty(column)
        sizes = column.codes if isinstance(column, pd.Categorical) else column
        sizes = np.where(gaps, sizes[gaps.argmin()], sizes) if gaps.any() else sizes
        rows += map(int, (sizes.argmin(), sizes.argmax(), gaps.argmax()))
    return list(dict.fromkeys(rows))


def is_builtin(name: str) -> bool:
    """Whether a formula may use this name without the caller defining it."""
    return name in BUILTINS or name in patsy.builtins.__all__ or hasattr(builtins, name)
