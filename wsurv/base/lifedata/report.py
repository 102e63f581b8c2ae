"""The plots and the checks in the report of a fit to life data."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wsurv.base.fit import FEW_FAILURES
from wsurv.base.report import Groups, Page, PageColumn
from wsurv.base.report.groups import outside
from wsurv.base.report.wording import counted, p_value, written
from wsurv.errors import DataError, NoEstimateError
from wsurv.journal import apart


def evidence(res: Any, page: Page, groups: Groups) -> None:
    """Add the plots of the life, and what shows the fit against the data."""
    spec = page.fit.spec
    if not spec.has_data:
        return
    if groups.exog is not None and len(groups.cases) == 1:
        _against_stress(res, page, groups)
    page.answer.plot(
        "Share still working, by age",
        partial(res.plot_reliability, groups.exog, alpha=page.alpha),
        "The smooth line is the model, in its shaded range. Any steps or points are the data.",
    )
    page.answer.plot(
        "Failure rate, by age",
        partial(res.plot_hazard, groups.exog, alpha=page.alpha),
        "A rate that rises with age points to wear. One that falls points to faults from new.",
    )
    page.checks.plot(
        "Probability plot",
        partial(res.plot_probability, alpha=page.alpha),
        "The points are the share that had failed by each age. The model fits if they follow its "
        "line. The first few always scatter widely.",
    )
    if spec.has_covariates:
        page.checks.plot(
            "All groups on one scale",
            partial(res.plot_cox_snell, alpha=page.alpha),
            "Each age is turned into the risk that the model says the unit had run by then. The "
            "model fits if the points follow the line, and the line stays inside the dotted band.",
        )
    try:
        _chisquare(res, page)
    except (DataError, NoEstimateError):
        page.checks.say("These data allow no formal test of the fit, so judge it by the plots.")
    page.checks.say("There is no back-test, since this model works with ages and not with dates.")
    page.assumptions.append(
        "The data hold the units that have not failed as well as those that have, and a unit "
        "left the records for no reason that has to do with its health."
        if "cutoff" not in spec.keywords
        else "The data hold every unit that failed before its cut-off."
    )


def _against_stress(res: Any, page: Page, groups: Groups) -> None:
    """Show how far the user's conditions lie from those of the data."""
    for name in outside(page, groups.cases):
        page.answer.plot(
            f"Life against {name}",
            partial(res.plot_life_stress, name, groups.cases, alpha=page.alpha),
            "The lines carry the lives that were seen to the conditions of this report.",
        )


def _chisquare(res: Any, page: Page) -> None:
    if (failures := page.fit.spec.failures()) < FEW_FAILURES:
        few = f"With {counted(failures, 'failure')} no test can tell a good fit from a poor"
        page.checks.say(f"{few} one. The choice of model rests on experience.")
        return
    with apart():  # Its advice on bins is for someone who chose them.
        test = res.chisquare_test()
    table, p = test.table, p_value(test.pvalue)
    if test.pvalue < 0.05:
        worst = table.loc[table["chisquare"].idxmax()]
        seen, due = (written(worst[name], "count", exact=True) for name in table.columns[:2])
        page.checks.say(
            f"The failures depart from the model by more than chance would explain ({p}). The "
            f"widest gap is at ages {_ages(worst.name)}, with {seen} units against {due} expected.",
            "bad",
        )
    else:
        page.checks.say(
            f"The failures seen at each age agree with the model, within chance ({p}).", "good"
        )
    page.checks.table(
        "Failures by age",
        PageColumn(page.in_unit("Age"), "text", [_ages(span) for span in table.index]),
        PageColumn("Seen", "count", table["observed"]),
        PageColumn("Expected", "count", table["expected"]),
        note="The test is Pearson's chi-square. A p-value under 0.05 is evidence against a model."
        + " It is rough here, since a band expects under 5." * bool(table["expected"].min() < 5),
    )


def _ages(span: Any) -> str:
    low, high = (written(end, "age", exact=True) for end in (span.left, span.right))
    if np.isinf(span.right):
        return f"over {low}"
    return f"up to {high}" if np.isinf(span.left) else f"{low} to {high}"


def opening_question(
    page: Page,
    groups: Groups,
    *,
    question: str,
    quantity: Callable[..., Any],
    title: str,
    answer: str,
    kind: str = "number",
    noun: str = "",
    subject: str = "",
    assumption: str = "",
) -> None:
    """Ask and answer a model's `report_question`."""
    distinct, table = groups.distinct(page.estimate(quantity, groups.cases))
    page.subject = subject or page.subject
    page.ask(question)
    for k in distinct.extremes(table["estimate"]):
        figure = page.headline(distinct.named(title, k), kind, table.iloc[k])
        page.answer.say(distinct.opening(k, answer.replace("{}", page.phrase(figure, noun))))
    heading = "Estimate" if kind == "number" else kind.capitalize()
    page.answer.table(title, *distinct.names(), PageColumn.of(heading, kind, table))
    if assumption:
        page.assumptions.append(assumption)
