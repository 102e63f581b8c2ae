"""The right side of a formula as a design matrix."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wsurv.core.numerics import Array
from wsurv.core.observations import constant
from wsurv.errors import DataError
from wsurv.formula.columns import Column
from wsurv.formula.factors import MAX_TERMS, Factor

Terms = tuple[tuple[str, ...], ...]
#: The factors whose product is one column, each with the way from its values to its part.
Recipe = list[tuple[str, Callable[[Array], Array]]]

_LAYOUTS: dict[str, tuple[list[str], list[Recipe]]] = {}


def _most_terms(node: Any) -> int:
    """A bound on the terms that a branch of patsy's tree gives."""
    sizes = [_most_terms(branch) for branch in node.args]
    if node.type == "**" and (power := node.args[1].token.extra or "").isdecimal():
        return sum(math.comb(sizes[0], k + 1) for k in range(min(int(power), sizes[0], 20)))
    crossed = math.prod(sizes) if node.type in ("*", ":") else 0
    return crossed if node.type == ":" else max(crossed + sum(sizes), 1)


@lru_cache(maxsize=256)
def _parse(formula: str) -> tuple[Terms, Terms]:
    try:
        tree = patsy.parse_formula.parse_formula(formula)
        # patsy would list the terms first. Some of them may repeat or be taken out again.
        if "*" in formula and _most_terms(tree) > 10 * MAX_TERMS:
            raise DataError(
                f"The formula {formula[:60]!r} makes more than {MAX_TERMS:,} terms. Ask for fewer "
                "interactions."
            )
        parsed = patsy.ModelDesc.from_formula(tree)
    except (patsy.PatsyError, SyntaxError) as error:
        raise DataError(f"Cannot read the formula {formula!r}: {error}") from error
    left, right = (
        tuple(tuple(factor.code for factor in term.factors) for term in terms)
        for terms in (parsed.lhs_termlist, parsed.rhs_termlist)
    )
    return left, right


@lru_cache(maxsize=256)
def split_formula(formula: str) -> tuple[str | None, str]:
    """The expression on the left of a formula, if any, and the text on its right."""
    left, _ = _parse(formula)
    if len(left) > 1 or (left and len(left[0]) != 1):
        raise DataError(
            f"The left side of {formula!r} must be one column. Name the others with keywords, "
            "such as status= or upper=."
        )
    tree = patsy.parse_formula.parse_formula(formula)
    right = tree.args[-1].origin
    start = tree.token.origin.end if tree.token is not None else right.start
    return (left[0][0] if left else None), formula[start:].strip()


def right_side(formula: Any, keyword: str) -> str:
    """The right side of a formula that should have no left side."""
    left, right = split_formula(formula) if isinstance(formula, str) else ("", "")
    if left is not None:
        raise DataError(f"{keyword} must be a formula with no left side, such as '~ C(design)'.")
    return right


@lru_cache(maxsize=256)
def expressions(right: str) -> tuple[str, ...]:
    """The distinct expressions on a formula's right side."""
    return tuple(dict.fromkeys(code for term in _parse(right)[1] for code in term))


def linear_constraint(constraint: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q, from any form that statsmodels takes."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(constraint)
    except (patsy.PatsyError, ValueError) as error:
        raise DataError(f"Cannot read the hypothesis: {error}\nThe names are {names}.") from error
    return parsed.coefs, parsed.constants[:, 0]


def _picks(factor: Factor, coding: Any) -> list[Callable[[Array], Array]]:
    """For each column that a factor gives, the function that makes it from the factor's values."""
    if coding is None:
        return [partial(_numeric_column, j) for j in range(factor.width)]
    return [
        partial(np.equal, int(own.argmax()))
        if np.count_nonzero(own) == own.max() == 1
        else own.take
        for own in coding.matrix.T
    ]


def _numeric_column(position: int, values: Array) -> Array:
    return values if values.ndim == 1 else values[:, position]


class Design:
    """A formula's right side, laid out by patsy."""

    def __init__(self, right: str, factors: Mapping[str, Factor]) -> None:
        self.right = right
        self.factors = {code: factors[code] for code in expressions(right)}
        self.columns = list(dict.fromkeys(c for f in self.factors.values() for c in f.columns))
        #: The columns in which an empty cell leaves a row without a value.
        self.required = {
            c for f in self.factors.values() if not f.handles_missing for c in f.columns
        }
        terms = _parse(right)[1]
        #: Whether the design is an intercept alone.
        self.uniform = terms == ((),)
        if () in terms and ("Intercept",) in terms:
            raise DataError(
                "The column 'Intercept' has the name of the constant that every formula gets. "
                "Leave it out if it is all ones; otherwise rename it, or write Q('Intercept')."
            )
        sizes = {code: len(f.levels or ()) or f.width for code, f in self.factors.items()}
        if any(math.prod(sizes[code] for code in term) > MAX_TERMS for term in terms):
            raise DataError(f"{right!r} makes more than {MAX_TERMS:,} terms. Group the levels.")
        self.names, self._recipes = (["Intercept"], [[]]) if self.uniform else self._layout()

    def _layout(self) -> tuple[list[str], list[Recipe]]:
        """Each column's name and recipe. patsy is slow to say, so refits reuse its answer."""
        factors = self.factors.values()
        key = repr([self.right, *((f.levels, f.width) for f in factors)])
        # The key does not tell one contrast from another.
        reusable = not any(f.coding for f in factors)
        if reusable and (known := _LAYOUTS.get(key)):
            return list(known[0]), known[1]
        recipes: list[Recipe] = []
        for subterm in (s for subterms in self.info.term_codings.values() for s in subterms):
            codings = subterm.contrast_matrices
            choices = [
                [(f.code, pick) for pick in _picks(f, codings.get(f))] for f in subterm.factors
            ]
            # The first factor's columns vary fastest.
            recipes += map(list, product(*reversed(choices)))
        if len(_LAYOUTS) > 32:
            _LAYOUTS.clear()
        if reusable:
            _LAYOUTS[key] = self.info.column_names, recipes
        return self.info.column_names, recipes

    @cached_property
    def info(self) -> Any:
        """patsy's DesignInfo."""
        terms = [patsy.Term([self.factors[c] for c in term]) for term in _parse(self.right)[1]]
        try:
            return patsy.design_matrix_builders([terms], lambda: iter([None]), 0)[0]
        except patsy.PatsyError as error:
            raise DataError(f"Cannot lay out the formula {self.right!r}: {error}") from error

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term."""
        return dict(self.info.term_name_slices)

    def assemble(self, values: Mapping[str, Array], size: int) -> tuple[Array, list[Array]]:
        """The matrix, from the factors' values, and columns that tell its rows apart."""
        if self.uniform:
            return constant(1.0, size)[:, None], []
        matrix = np.empty((len(self.names), size))
        keys = [values[code] for code, factor in self.factors.items() if factor.levels is not None]
        for target, recipe in zip(matrix, self._recipes, strict=True):
            if not recipe:
                target[:] = 1.0
            numeric = False
            for number, (code, pick) in enumerate(recipe):
                target[:] = target * pick(values[code]) if number else pick(values[code])
                numeric |= self.factors[code].levels is None
            if numeric:
                keys.append(target)
        return matrix.T, keys

    def build(self, columns: Mapping[str, Array], index: pd.Index) -> Array:
        """The matrix for new rows."""
        for factor in self.factors.values():
            factor.check_portable()
        values = {code: factor.values(columns, index) for code, factor in self.factors.items()}
        return self.assemble(values, len(index))[0]

    def level_rows(self, term: str) -> tuple[list[Any], Array]:
        """The levels of a term that is one factor, and the design row of each one's effect."""
        for own, subterms in self.info.term_codings.items():
            if own.name() == term and len(own.factors) == 1 and own.factors[0].levels is not None:
                factor = own.factors[0]
                rows = np.zeros((len(factor.levels), len(self.names)))
                rows[:, self.terms[term]] = subterms[0].contrast_matrices[factor].matrix
                return factor.levels, rows
        raise KeyError(term)


class ArrayDesign:
    """The columns of an `exog`, taken as they are."""

    def __init__(self, names: list[str], constants: dict[str, float] | None = None) -> None:
        self.names = names
        #: Columns with one value in the data. New rows need not repeat them.
        self.constants = constants or {}
        self.columns = [name for name in names if name not in self.constants]
        self.required = set(self.columns)
        self.uniform = len(names) == 1 and self.constants == {names[0]: 1.0}
        self.terms = {name: slice(j, j + 1) for j, name in enumerate(names)}
        if len(names) > MAX_TERMS:
            raise DataError(f"exog has {len(names):,} columns; the limit is {MAX_TERMS:,}.")

    def build(self, columns: Mapping[str, Array], index: pd.Index) -> Array:
        """The matrix for any rows."""
        matrix = np.empty((len(self.names), len(index)))
        for target, name in zip(matrix, self.names, strict=True):
            if name not in columns:
                target[:] = self.constants[name]
                continue
            column = Column(columns[name], name, index)
            target[:] = column.numbers()
            column.refuse(~np.isfinite(target), "is not a finite number", "Correct those rows.")
        return matrix.T

    def level_rows(self, term: str) -> tuple[list[Any], Array]:
        """Arrays have no factors."""
        raise KeyError(term)
