"""What the report of degradation paths adds to that of any life."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from wsurv.base.report import Groups, Page, PageColumn
from wsurv.base.report.wording import label, p_value
from wsurv.inference.likelihood_ratio import lr_test


def paths(res: Any, page: Page, groups: Groups) -> None:
    """Add the units that fail soonest, the plots, and the check of the paths' form."""
    model, spec = res.model, page.fit.spec
    page.subject = "Life from wear"
    page.assumptions.append(
        f"A unit fails when its true {model.endog_names} {model.moves}s"
        f" to {label(model.threshold)}, and in no other way. It keeps its own rate throughout, and "
        "the errors of its readings are independent."
    )
    if spec.has_data:
        _soonest(res, page)
        page.answer.plot(
            "Paths to the threshold",
            res.plot_paths,
            "Each unit's readings are carried on by a dashed line. It fails where that meets the "
            "threshold.",
        )
        _form(res, page)
    page.answer.plot(
        "Share still working, by age",
        partial(res.plot_reliability, groups.cases, alpha=page.alpha),
        "The line is the model, in its shaded range.",
    )


def _soonest(res: Any, page: Page) -> None:
    table = res.remaining_by_unit(alpha=page.alpha).sort_values("estimate", kind="stable")
    left = table[table["estimate"] > 0]
    if crossed := len(table) - len(left):
        page.answer.say(f"Of the {len(table):,} units, {crossed:,} had reached the threshold.")
    if len(left):
        time = page.phrase(PageColumn.of("", "age", left.iloc[0]))
        page.answer.say(
            f"The next to reach the threshold is unit {label(left.index[0])}, in {time} from its "
            "last reading."
        )
        page.answer.table(
            "The time that each unit has left",
            PageColumn("Unit", "text", left.index.tolist()),
            PageColumn(page.in_unit("Age"), "age", left["age"]),
            PageColumn("Level now", "number", left["level"]),
            PageColumn.of(page.in_unit("Time left"), "age", left),
            most=12,
        )


def _form(res: Any, page: Page) -> None:
    page.checks.plot(
        "Readings about their paths",
        res.plot_residuals,
        "The form of path fits if the mean stays near 0 at all ages. A bow shows that it does not.",
    )
    if res.model.path != "linear" or page.fit.posterior is not None:
        return
    with page.attempt("The test of straight paths"):
        curved = page.fit.spec.variant(path="power").fit()
        pvalue, power = lr_test(res, curved).pvalue, np.exp(np.asarray(curved.params)[-1])
        if pvalue < 0.01:
            page.checks.say(
                f"The paths bend, like age to the power {power:.2f} ({p_value(pvalue)}). Try "
                "path='power'.",
                "bad",
            )
        else:
            page.checks.say(f"The paths show no clear bend ({p_value(pvalue)}).", "good")
