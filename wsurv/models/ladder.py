"""The ladder of three models: do the levels differ, and do they share a shape?"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import pandas as pd

from wsurv.errors import DataError
from wsurv.formula.source import caller_scope
from wsurv.inference.intervals import Options
from wsurv.inference.likelihood_ratio import compare_models

RUNGS = ("null", "common shape", "separate shapes")


@dataclass(frozen=True)
class Ladder:
    """From `model_ladder`: the `table` of tests, the `fits` by name, and the name `selected`."""

    table: pd.DataFrame
    fits: dict[Any, Any]
    selected: Any

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.6g}'.format)}\nSelected: {self.selected}"


def choose(first_pvalue: float, second_pvalue: float, alpha: float) -> str:
    """The rung at which the tests stop being significant."""
    return RUNGS[0 if not first_pvalue < alpha else 1 if not second_pvalue < alpha else 2]


def model_ladder(
    Model: Any, formula: str, data: Any, *, alpha: float = 0.05, **keywords: Any
) -> Ladder:
    """Fit the null model, a common shape and separate shapes, and choose among them.

    Each rung is tested against the one below by likelihood ratio, and the climb stops at the first
    test that is not significant. All three use the same rows.

    Parameters
    ----------
    Model : type
        Such as `WeibullAFT`. For `CompetingWeibull` there is a ladder for each mode.
    formula : str
        The model with a common shape.
    data : DataFrame
    alpha : float
        The level of the tests.
    **keywords
        For the model. `sigma_formula` is that of the top rung; by default the formula's own terms.

    Returns
    -------
    Ladder
        `table` is that of `compare_models`. `fits` has the results under "null", "common shape"
        and "separate shapes", and `selected` is one of those names.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_computers()
    >>> ladder = wsurv.model_ladder(wsurv.WeibullAFT, "life ~ C(combination)", df, status="failed")
    >>> ladder.selected
    'common shape'
    """
    Options(alpha)
    if keywords.get("fixed_shape") is not None:
        raise DataError("A ladder compares shapes, so it takes no fixed_shape. Use lr_test.")
    scope = caller_scope(keywords.pop("eval_env", 0), 1)
    keywords["sigma_formula"] = keywords.get("sigma_formula") or "~" + formula.partition("~")[2]
    top = Model.from_formula(formula, data, eval_env=scope, **keywords)
    if all(design.uniform for design in top._designs.values()):
        raise DataError("A ladder needs covariates, as in 'life ~ C(design)'.")
    if hasattr(top, "_ladder"):
        return top._ladder(alpha)
    models = (top._null(), top._variant(sigma_formula=None), top)
    fits = {name: model.fit() for name, model in zip(RUNGS, models, strict=True)}
    table = compare_models(fits)
    if list(table["against"].iloc[1:]) != list(RUNGS[:2]):
        raise DataError(
            "The three models are not nested. Give both formulas an intercept and terms."
        )
    return Ladder(table, fits, choose(table["pvalue"].iloc[1], table["pvalue"].iloc[2], alpha))
