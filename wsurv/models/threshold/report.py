"""The report's answer for a life with a threshold: how long no unit fails."""

from __future__ import annotations

from typing import Any

from wsurv.base.report import Groups, Page, PageColumn


def failure_free(res: Any, page: Page, groups: Groups) -> None:
    """The threshold of each group, or the one that all share."""
    fit: Any = page.fit
    table = page.estimate(res.threshold, groups.cases, lopsided=not fit.follows_threshold)
    groups, table = groups.distinct(table)
    page.ask("Is there an age before which nothing fails?")
    for k in groups.extremes(table["estimate"])[::-1]:
        age = page.headline(groups.named("No failures before", k), "age", table.iloc[k])
        sentence = f"no unit is expected to fail before the age of {page.phrase(age)}."
        if not age.values > 0:
            sentence = f"the best estimate of such an age is {page.phrase(age)}."
        if not age.lower > 0:
            sentence += " The data leave open that a unit can fail from new."
        page.answer.say(groups.opening(k, sentence))
    column = PageColumn.of(page.in_unit("No failures before"), "age", table)
    page.answer.table("Age without failures", *groups.names(), column)
    page.assumptions.append(
        "No unit can fail before the threshold. A rare early fault, which these data happen not "
        "to hold, would break that."
    )
