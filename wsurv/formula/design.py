"""The right side of a formula as a design matrix."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property, lru_cache, partial
from itertools import compress, product
from operator import itemgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import patsy

from wsurv.core.numerics import Array, FloatOrArray
from wsurv.core.observations import constant
from wsurv.errors import DataError
from wsurv.formula.columns import Plain, covariate
from wsurv.formula.factors import MAX_TERMS, Factor
from wsurv.records.formats.arrow import as_column

Terms = tuple[tuple[str, ...], ...]
#: A factor of one column of a design, and the way from its values to its part, if any.
Pick = tuple[str, Callable[[Array], Array] | None]


class _DesignLayout(NamedTuple):
    """Each column's name and the factors whose product it is, and the `places` of a `Design`."""

    names: list[str]
    recipes: list[tuple[Pick, ...]]
    places: dict[str, int]


_LAYOUTS: dict[tuple[Any, ...], _DesignLayout] = {}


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


def products(right: str) -> Terms:
    """A right side's terms, each as the expressions whose product it is."""
    return _parse(right)[1]


def offset_key(predictor: str) -> str:
    """Beside a predictor's design matrix, the key of its formula's offset, of shape (rows, 1)."""
    return f"{predictor} offset"


def joined(terms: Iterable[Sequence[str]]) -> str:
    """The right side that has just these terms. An empty one is the intercept."""
    written = [":".join(term) for term in terms]
    return " + ".join(["1" if "" in written else "0", *filter(None, written)])


def without_offsets(right: str) -> str:
    """A right side's terms alone, for use in the formula of another predictor."""
    if not re.search(r"\b(offset|eyring)\(", right):
        return right
    terms = [term for term in _parse(right)[1] if not any(c.startswith("offset(") for c in term)]
    return joined([re.sub(r"^(\w+\.)?eyring\(", "arrhenius(", c) for c in term] for term in terms)


def linear_constraint(constraint: Any, names: Sequence[str]) -> tuple[Array, Array]:
    """R and q of the hypothesis R params = q, from any form that statsmodels takes."""
    try:
        parsed = patsy.DesignInfo(list(names)).linear_constraint(as_column(constraint))
    except (patsy.PatsyError, ValueError, TypeError, AttributeError) as error:
        raise DataError(f"Cannot read the hypothesis: {error}\nThe names are {names}.") from error
    return parsed.coefs, parsed.constants[:, 0]


def _picks(factor: Factor, coding: Any) -> list[Callable[[Array], Array] | None]:
    """For each column that a factor gives, the function that makes it from the factor's values."""
    if coding is None:
        wide = factor.width > 1 or factor.has_offset
        return [itemgetter((slice(None), j)) if wide else None for j in range(factor.width)]
    whole = np.int8 if len(coding.matrix) < 128 else np.int16
    return [
        partial(np.equal, np.array(contrast.argmax(), whole))
        if np.count_nonzero(contrast) == contrast.max() == 1
        else contrast.take
        for contrast in coding.matrix.T
    ]


class Design:
    """A formula's right side, laid out by patsy."""

    def __init__(self, right: str, factors: Mapping[str, Factor]) -> None:
        self.right, self.factors, columns, kinds = right, {}, [], []
        for code in expressions(right):
            self.factors[code] = factor = factors[code]
            columns += factor.columns
            kind = factor.width if factor.levels is None else repr(factor.levels)
            # A key cannot tell one contrast from another.
            kinds.append(None if factor.coding or factor.has_offset else kind)
        self.columns = list(dict.fromkeys(columns))
        #: The expressions that bring an offset.
        self.offsets = [code for code, factor in self.factors.items() if factor.has_offset]
        self._products = self._without_offsets(_parse(right)[1])
        #: Whether the design is an intercept alone, with no offset.
        self.uniform = _parse(right)[1] == ((),)
        # patsy is slow to say what the columns are, so refits reuse its answer.
        if (layout := _LAYOUTS.get(key := (right, *kinds))) is None:
            layout = self._lay_out()
            if len(_LAYOUTS) > 32:
                _LAYOUTS.clear()
            if None not in kinds:
                _LAYOUTS[key] = layout
        self._recipes, self.names = layout.recipes, list(layout.names)
        #: Where the matrix holds a column of the data as it is.
        self.places = layout.places

    def _without_offsets(self, terms: Terms) -> Terms:
        if "offset(" not in self.right:
            return terms
        bare = {code for code in self.offsets if not self.factors[code].width}
        lost = self.right.count("offset(") > "".join(self.factors).count("offset(")
        if any(len(term) > 1 and bare.intersection(term) for term in terms) or (
            lost and re.search(r"-\s*offset\(", self.right)
        ):
            raise DataError(
                f"In {self.right!r}, an offset must be added by itself, as in 'x + offset(-z)'. "
                "Put any sign or product inside its brackets."
            )
        return tuple(term for term in terms if not bare.intersection(term))

    def _lay_out(self) -> _DesignLayout:
        terms = self._products
        if () in terms and ("Intercept",) in terms:
            raise DataError(
                "The column 'Intercept' has the name of the constant that every formula gets. "
                "Leave it out if it is all ones; otherwise rename it, or write Q('Intercept')."
            )
        sizes = {code: len(f.levels or ()) or f.width for code, f in self.factors.items()}
        if any(math.prod(sizes[code] for code in term) > MAX_TERMS for term in terms):
            raise DataError(
                f"{self.right!r} makes more than {MAX_TERMS:,} terms. Group the levels."
            )
        recipes: list[tuple[Pick, ...]] = []
        for subterm in (s for subterms in self.info.term_codings.values() for s in subterms):
            codings = subterm.contrast_matrices
            choices = [
                [(f.code, pick) for pick in _picks(f, codings.get(f))] for f in subterm.factors
            ]
            # The first factor's columns vary fastest.
            recipes += product(*reversed(choices))
        names, bare = self.info.column_names, self.factors.keys() & self.columns
        return _DesignLayout(
            names, recipes, {name: j for j, name in enumerate(names) if name in bare}
        )

    @property
    def required(self) -> set[str]:
        """The columns in which an empty cell leaves a row without a value."""
        return {name for factor in self.factors.values() for name in factor.required}

    @cached_property
    def info(self) -> Any:
        """patsy's DesignInfo."""
        terms = [patsy.Term([self.factors[c] for c in term]) for term in self._products]
        try:
            return patsy.design_matrix_builders([terms], lambda: iter([None]), 0)[0]
        except patsy.PatsyError as error:
            raise DataError(f"Cannot lay out the formula {self.right!r}: {error}") from error
        except ValueError as error:
            raise DataError(
                f"Two terms of {self.right!r} would have the same name, as the levels 7 and '7' "
                "would. Merge or rename those levels."
            ) from error

    @property
    def terms(self) -> dict[str, slice]:
        """The columns of each term."""
        return dict(self.info.term_name_slices)

    def assemble(self, values: Mapping[str, Array], size: int) -> Array:
        """The matrix, (size, columns), from the factors' values."""
        if self.uniform:
            return constant(1.0, size)[:, None]
        matrix = np.empty((len(self.names), size))
        for place, recipe in enumerate(self._recipes):
            column: FloatOrArray | None = None if recipe else 1.0
            for code, pick in recipe:
                part = values[code] if pick is None else pick(values[code])
                column = part if column is None else column * part
            matrix[place] = column
        return matrix.T

    def keys(self, codes: Mapping[str, Array], matrix: Array) -> list[Array]:
        """Columns that tell the matrix's rows apart. `codes` are the values of coded factors."""
        numeric = (any(code not in codes for code, _ in recipe) for recipe in self._recipes)
        return [*(codes[c] for c in self.factors if c in codes), *compress(matrix.T, numeric)]

    def build(self, columns: Mapping[str, Plain], index: pd.Index) -> Array:
        """The matrix for new rows."""
        for factor in self.factors.values():
            factor.check_portable()
        values = {code: factor.values(columns, index) for code, factor in self.factors.items()}
        return self.assemble(values, len(index))

    def offset(self, columns: Mapping[str, Plain], index: pd.Index) -> Array:
        """The sum of the `offsets` for new rows, of shape (rows, 1)."""
        return np.sum([self.factors[c].values(columns, index)[:, -1:] for c in self.offsets], 0)

    def level_rows(self, term: str) -> tuple[list[Any], Array]:
        """The levels of a term that is one factor, and the design row of each one's effect."""
        for candidate, subterms in self.info.term_codings.items():
            if (
                candidate.name() == term
                and len(candidate.factors) == 1
                and candidate.factors[0].levels is not None
            ):
                factor = candidate.factors[0]
                rows = np.zeros((len(factor.levels), len(self.names)))
                rows[:, self.terms[term]] = subterms[0].contrast_matrices[factor].matrix
                return factor.levels, rows
        raise KeyError(term)


class ArrayDesign:
    """The columns of an `exog`, taken as they are."""

    offsets: Sequence[str] = ()

    def __init__(self, names: list[str], constants: dict[str, float] | None = None) -> None:
        self.names = names
        #: Columns with one value in the data. New rows need not repeat them.
        self.constants = constants or {}
        self.columns = [name for name in names if name not in self.constants]
        self.required = set(self.columns)
        self.places = {name: j for j, name in enumerate(names) if name not in self.constants}
        self.uniform = len(names) == 1 and self.constants == {names[0]: 1.0}
        self.terms = {name: slice(j, j + 1) for j, name in enumerate(names)}
        if len(names) > MAX_TERMS:
            raise DataError(f"exog has {len(names):,} columns; the limit is {MAX_TERMS:,}.")

    def build(self, columns: Mapping[str, Plain], index: pd.Index) -> Array:
        """The matrix for any rows."""
        matrix = np.empty((len(self.names), len(index)))
        for target, name in zip(matrix, self.names, strict=True):
            if name not in columns:
                target[:] = self.constants[name]
                continue
            target[:] = covariate(columns[name], name, index)
        return matrix.T

    def keys(self, codes: Mapping[str, Array], matrix: Array) -> list[Array]:
        """Columns that tell the matrix's rows apart."""
        return [matrix[:, place] for place in self.places.values()]

    def level_rows(self, term: str) -> tuple[list[Any], Array]:
        """Arrays have no factors."""
        raise KeyError(term)
