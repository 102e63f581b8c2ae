"""Likelihood-ratio tests of a model's terms, each by a refit without it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.contract import Spec
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.formula.design import ArrayDesign, joined, products, right_side
from wsurv.inference.likelihood_ratio import lr_test
from wsurv.journal import withheld


class _Term(NamedTuple):
    """The product of some `factors`, in the formula of a `keyword`; that of the main one is ""."""

    keyword: str
    factors: tuple[str, ...]

    @property
    def label(self) -> str:
        return ":".join(filter(None, (_predictor(self.keyword), *self.factors)))

    def is_within(self, other: _Term) -> bool:
        return self.keyword == other.keyword and set(self.factors) < set(other.factors)


def _predictor(keyword: str) -> str:
    return "log_sigma" if keyword == "sigma_formula" else keyword.removesuffix("_formula")


class _Formulas:
    """A model's `terms`: those of each formula in turn, with main effects before interactions."""

    def __init__(self, spec: Spec) -> None:
        self.spec, self.terms = spec, []
        rights, factors = {"": spec.frame.right}, spec.frame.factors
        predictors = {name.rpartition(":")[2] for name in spec.slices}
        for key, formula in spec.keywords.items():
            if key.endswith("_formula") and _predictor(key) in predictors:
                rights[key] = right_side(formula, key)
        #: The formulas that span a constant, which they keep whatever is dropped.
        self._constant = set()
        for key, right in rights.items():
            if isinstance(right, ArrayDesign):
                self.terms += [_Term(key, (name,)) for name in right.columns]
                continue
            for product in sorted(products(right), key=len):
                if all(factors[code].levels is not None for code in product):
                    self._constant.add(key)
                if product and all(factors[code].width for code in product):
                    self.terms.append(_Term(key, product))

    def model_without(self, dropped: Sequence[_Term]) -> Any:
        """The model on the same rows, without these terms."""
        changes: dict[str, Any] = {}
        for key in {term.keyword for term in dropped}:
            kept = [t.factors for t in self.terms if t.keyword == key and t not in dropped]
            if not key and isinstance(design := self.spec.frame.right, ArrayDesign):
                names = [n for n in design.names if n in design.constants or (n,) in kept]
                changes[key] = ArrayDesign(names, design.constants)
            else:
                changes[key] = "~ " * bool(key) + joined([()] * (key in self._constant) + kept)
        return self.spec.variant(changes.pop("", None), **changes)


def term_tests(results: Any, spec: Spec, kind: str) -> pd.DataFrame:
    """The table of `lr_test_terms`."""
    if kind not in ("drop", "sequential"):
        raise DataError(f"kind must be 'drop' or 'sequential', not {kind!r}.")
    formulas = _Formulas(spec)
    if not (terms := formulas.terms):
        raise DataError("The model has no terms to test. Put covariates in its formula.")
    if kind == "drop":
        terms = [term for term in terms if not any(map(term.is_within, terms))]
    rows: dict[str, Any] = {}
    full = results
    for k, term in reversed(list(enumerate(terms))):
        # The fit itself has given any warning about the data.
        with withheld():
            restricted = None
            try:
                restricted = formulas.model_without([term] if kind == "drop" else terms[k:]).fit()
                # With failure modes, each may have a formula of its own in place of the main one.
                if full is None or len(restricted.params) == len(full.params):
                    rows[term.label] = None if full else "A larger model has no estimate."
                else:
                    rows[term.label] = lr_test(restricted, full)
            except (DataError, NoEstimateError) as error:
                rows[term.label] = str(error)
        full = results if kind == "drop" else restricted
    table = {}
    for label, test in reversed(rows.items()):
        if isinstance(test, str):
            warn(f"There is no test of {label!r}. {test}")
            table[label] = (np.nan,) * 3
        elif test is not None:
            table[label] = (test.statistic, test.df, test.pvalue)
    index = pd.Index(list(table), name="term")
    return pd.DataFrame(list(table.values()), index, ["statistic", "df", "pvalue"])
