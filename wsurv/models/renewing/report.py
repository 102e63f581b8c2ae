"""The report's answer for a renewing warranty: what it costs."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from wsurv.base.engine import FEW_LEVELS
from wsurv.base.lifetime.report import age_of_interest, beyond
from wsurv.base.report import Groups, Page, PageColumn


def cost(res: Any, page: Page, groups: Groups, warranty: Any) -> None:
    """The cost per unit sold of the warranty, and of shorter and longer ones."""
    age = age_of_interest(page, groups, warranty)
    periods = age * np.array([0.5, 1, 1.5, 2])
    table = page.estimate(res.cost, periods, groups.cases)
    at_warranty, period = table.iloc[1::4], page.text(age, "age")
    page.subject = "Warranty cost"
    page.ask(f"What does a renewing warranty of {period} cost?")
    for k in groups.extremes(at_warranty["estimate"]):
        each = page.headline(groups.named("Cost per unit sold", k), "money", at_warranty.iloc[k])
        longer = PageColumn.of(
            groups.named("At twice the period", k), "money", table.iloc[4 * k + 3]
        )
        page.figures.append(longer)
        sentence = (
            f"a warranty of {period} is expected to cost {page.phrase(each)} for each unit sold."
            f"{beyond(page, age)} One twice as long would cost {page.phrase(longer)}."
        )
        page.answer.say(
            groups.opening(k, sentence + beyond(page, 2 * age) * (not beyond(page, age)))
        )
    page.answer.table(
        "Cost by period",
        *groups.column(4),
        PageColumn(page.in_unit("Warranty"), "text", np.tile(periods, len(groups.cases)).tolist()),
        PageColumn.of("Cost per unit sold", "money", table),
    )
    if len(groups.cases) <= FEW_LEVELS:
        page.answer.plot(
            "Cost of a longer warranty",
            partial(res.plot_cost, 2 * age, groups.cases, alpha=page.alpha),
            "The expected cost for each unit sold, in its shaded range.",
        )
    page.assumptions.append(
        f"A failed unit is replaced at a cost of {page.price(res.model.unit_cost)}, by one "
        "like it whose warranty starts again."
    )
