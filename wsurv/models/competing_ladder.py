"""`model_ladder` for competing modes: a ladder for each."""

from __future__ import annotations

import warnings
from functools import cache
from typing import Any

import pandas as pd

from wsurv.errors import DataError, NoFailuresWarning
from wsurv.formula.design import right_side
from wsurv.inference.likelihood_ratio import lr_test
from wsurv.models.competing_input import Spec
from wsurv.models.ladder import RUNGS, Ladder, choose


def _rungs(model: Any, spec: Spec) -> tuple[Spec, Spec, Spec]:
    if spec.fixed_shape is not None:
        raise DataError("A ladder compares shapes, so it takes no fixed_shape. Use lr_test.")
    sigma = spec.sigma_formula
    if sigma is None or right_side(sigma, "sigma_formula") == model._frame.right:
        sigma = spec.formula or f"~ {model._frame.right}"
    return Spec("~ 1", None, None), Spec(spec.formula, None, None), Spec(spec.formula, sigma, None)


def ladder_by_mode(model: Any, alpha: float) -> Ladder:
    """Test each mode's rungs, with the other modes on their top rung.

    Where the likelihood splits by mode, the other modes cancel out of the tests.
    """
    rungs = [_rungs(model, spec) for spec in model._specs]
    count = len(rungs)

    @cache
    def fit(*steps: int) -> Any:
        return model._with_specs([own[i] for own, i in zip(rungs, steps, strict=True)]).fit()

    fit(*[2] * count)
    rows = []
    # The top rung has warned of every level without failures.
    with warnings.catch_warnings(action="ignore", category=NoFailuresWarning):
        for k, label in enumerate(model.modes):
            own = [fit(*(step if j == k else 2 for j in range(count))) for step in range(3)]
            if not len(own[0].params) < len(own[1].params) < len(own[2].params):
                raise DataError(f"A ladder needs covariates, and mode {label!r} has none.")
            levels, shapes = lr_test(own[0], own[1]), lr_test(own[1], own[2])
            figures = [
                x for test in (levels, shapes) for x in (test.statistic, test.df, test.pvalue)
            ]
            rows.append([*figures, choose(own, alpha)])
        fits = {name: fit(*[step] * count) for step, name in enumerate(RUNGS)}
        fits["selected"] = fit(*(RUNGS.index(row[-1]) for row in rows))
    columns = [f"{name}_{test}" for test in ("levels", "shapes") for name in ("LR", "df", "pvalue")]
    table = pd.DataFrame(rows, pd.Index(model.modes, name="mode"), [*columns, "selected"])
    return Ladder(table, fits, dict(zip(model.modes, table["selected"], strict=True)))
