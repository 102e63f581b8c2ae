"""The report's answer for shared frailty: how much the groups differ, and which are worst."""

from __future__ import annotations

from typing import Any

from wsurv.base.report import Groups, Page, PageColumn
from wsurv.base.report.wording import label


def differences(res: Any, page: Page, groups: Groups) -> None:
    """The spread of the failure rate between groups, and the rate of each."""
    variance = page.estimate(res.frailty_variance, groups.cases, lopsided=True)
    groups, table = groups.distinct(variance**0.5)
    k = groups.extremes(table["estimate"])[0]
    page.subject = "Differences between groups"
    page.ask("Do some groups fail more than others?")
    spread = page.headline(groups.named("Spread between groups", k), "share", table.iloc[k])
    sentence = (
        f"the failure rate varies from group to group by {page.phrase(spread)}, as a standard "
        "deviation."
    )
    if not spread.lower > 0:
        sentence += " Chance alone could explain the differences seen."
    page.answer.say(groups.opening(k, sentence))
    with page.attempt("The table of groups"):
        if spread.values > 0:
            _ranking(res.random_effects.sort_values("estimate", ascending=False), page)
    page.assumptions.append(
        "The units of a group share one factor on their failure rate. The ages and shares are for "
        "a unit from a group that is not known."
    )


def _ranking(effects: Any, page: Page) -> None:
    name = label(effects.index.name) or "group"
    rates = PageColumn.of("Rate, against a typical group", "ratio", effects)
    worst = PageColumn.of("", "ratio", effects.iloc[0])
    if page.alpha == 0.05:
        times = page.phrase(worst, "times")
    else:  # `random_effects` has limits at this level only.
        rates, times = PageColumn(*rates[:3]), f"{page.text(worst.values, 'ratio')} times"
    page.answer.say(
        f"The worst of {len(effects):,} is {name} {label(effects.index[0])}, at {times} the rate "
        "of a typical one."
    )
    labels = PageColumn(name[:1].upper() + name[1:], "text", effects.index)
    page.answer.table("Groups, worst first", labels, rates, most=10)
