"""`model_ladder` for competing modes: likelihood-ratio tests of nested models of each."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import cache
from typing import Any

import pandas as pd

from wsurv.base.ladder import RUNGS, Ladder, choose
from wsurv.errors import DataError, NoFailuresWarning
from wsurv.formula.design import right_side, without_offsets
from wsurv.formula.frame import ModelFrame
from wsurv.inference.likelihood_ratio import lr_test
from wsurv.journal import withheld
from wsurv.models.competing.keywords import Form


def _rungs(frame: ModelFrame, form: Form) -> tuple[Form, Form, Form]:
    right: Any = frame.right
    if form.fixed_shape is not None:
        raise DataError("A ladder compares shapes, so it takes no fixed_shape. Use lr_test.")
    sigma = form.sigma_formula
    if sigma is None or right_side(sigma, "sigma_formula") == without_offsets(right):
        sigma = without_offsets(form.formula or f"~ {right}")
    null = frame.keeping_offsets(right_side(form.formula or right, "formula"), "1")
    return (
        Form(f"~ {null}", None, None),
        Form(form.formula, None, None),
        Form(form.formula, sigma, None),
    )


def ladder_by_mode(
    forms: Mapping[Any, Form], frame: ModelFrame, build: Callable[[list[Form]], Any], alpha: float
) -> Ladder:
    """Test each mode's rungs, with the other modes on their top rung.

    `forms` holds the top rungs by mode, `frame` has the main formula, and `build` makes a model.
    Where the likelihood splits by mode, the other modes cancel out of the tests.
    """
    rungs = [_rungs(frame, form) for form in forms.values()]
    count = len(rungs)

    @cache
    def fit(*steps: int) -> Any:
        return build([ladder[i] for ladder, i in zip(rungs, steps, strict=True)]).fit()

    fit(*[2] * count)
    rows = []
    # The top rung has warned of every level without failures.
    with withheld(NoFailuresWarning):
        for k, label in enumerate(forms):
            nested = [fit(*(step if j == k else 2 for j in range(count))) for step in range(3)]
            if not len(nested[0].params) < len(nested[1].params) < len(nested[2].params):
                raise DataError(f"A ladder needs covariates, and mode {label!r} has none.")
            levels, shapes = lr_test(nested[0], nested[1]), lr_test(nested[1], nested[2])
            figures = [
                x for test in (levels, shapes) for x in (test.statistic, test.df, test.pvalue)
            ]
            rows.append([*figures, choose(nested, alpha)])
        fits = {name: fit(*[step] * count) for step, name in enumerate(RUNGS)}
        fits["selected"] = fit(*(RUNGS.index(row[-1]) for row in rows))
    columns = [f"{name}_{test}" for test in ("levels", "shapes") for name in ("LR", "df", "pvalue")]
    table = pd.DataFrame(rows, pd.Index(list(forms), name="mode"), [*columns, "selected"])
    return Ladder(table, fits, dict(zip(forms, table["selected"], strict=True)))
