"""The ladder of three models: do the levels differ, and do they share a shape?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd

from wsurv.errors import DataError
from wsurv.formula.design import without_offsets
from wsurv.formula.source import caller_scope
from wsurv.inference.intervals import Options
from wsurv.inference.likelihood_ratio import compare_models, lr_test

RUNGS = ("null", "common shape", "separate shapes")


@dataclass(frozen=True)
class Ladder:
    """From `model_ladder`: the `table` of tests, the `fits` by name, and the name `selected`."""

    table: pd.DataFrame
    fits: dict[Any, Any]
    selected: Any

    def __repr__(self) -> str:
        return f"{self.table.to_string(float_format='{:.6g}'.format)}\nSelected: {self.selected}"


def choose(fits: Sequence[Any], alpha: float) -> str:
    """The rung to select, from the fits of all three."""
    levels, shapes, either = (
        lr_test(fits[low], fits[high]).pvalue < alpha for low, high in ((0, 1), (1, 2), (0, 2))
    )
    # Levels may differ in shape alone, which the first test cannot see.
    return RUNGS[2 if shapes and (levels or either) else 1 if levels else 0]


def model_ladder(
    Model: Any, formula: str, data: Any, *, alpha: float = 0.05, **keywords: Any
) -> Ladder:
    """Fit the null model, a common shape and separate shapes, and choose among them.

    Each rung is tested against the one below by likelihood ratio, and the highest significant one
    is selected. Separate shapes must also beat the null model if a common shape does not. All three
    use the same rows.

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
    terms = without_offsets(formula.partition("~")[2])
    keywords["sigma_formula"] = keywords.get("sigma_formula") or f"~{terms}"
    full = Model.from_formula(formula, data, eval_env=scope, **keywords)
    spec = full._spec
    if not spec.has_covariates:
        raise DataError("A ladder needs covariates, as in 'life ~ C(design)'.")
    if ladder := spec.ladder(alpha):
        return ladder
    models = (spec.null(), spec.variant(sigma_formula=None), full)
    fits = {name: model.fit() for name, model in zip(RUNGS, models, strict=True)}
    table = compare_models(fits)
    if list(table["against"].iloc[1:]) != list(RUNGS[:2]):
        raise DataError(
            "The three models are not nested. Give both formulas an intercept and terms."
        )
    return Ladder(table, fits, choose(list(fits.values()), alpha))
