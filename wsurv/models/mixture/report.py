"""The report's answer for a mixture: how many units are weak, and how soon they fail."""

from __future__ import annotations

from typing import Any

from wsurv.base.report import Groups, Page, PageColumn


def weak_units(res: Any, page: Page, groups: Groups) -> None:
    """The share and the life of each kind of unit, the shortest-lived first."""
    count = res.model.components
    table = page.estimate(res.components, groups.cases)
    life, share = ("eta", "63%") if "eta" in table else ("scale", "half")
    page.subject = "Weak and sound units"
    page.ask("How many of the units are weak?")
    weak = table.iloc[::count]
    k = max(range(len(weak)), key=lambda j: (weak["weight"].iloc[j], -weak[life].iloc[j]))
    first, last = table.iloc[k * count], table.iloc[(k + 1) * count - 1]
    weak_share = page.headline(groups.named("Weak units", k), "share", first, "weight")
    short = page.headline("Their typical life", "age", first, life)
    long = page.headline("That of the soundest", "age", last, life)
    sentence = (
        f"{page.phrase(weak_share, 'of the units')} are of a weak kind, with a typical life of "
        f"{page.phrase(short)}. That of the soundest kind is {page.phrase(long)}."
    )
    page.answer.say(groups.opening(k, sentence))
    page.answer.table(
        "Kinds of unit",
        *groups.column(count),
        PageColumn("Kind", "text", list(range(1, count + 1)) * len(weak)),
        PageColumn.of("Share", "share", table, "weight"),
        PageColumn.of(page.in_unit("Typical life"), "age", table, life),
        note=f"A typical life is the age by which {share} of that kind have failed.",
    )
    page.assumptions.append(
        f"The units are of {count} kinds. That number was chosen, and this report does not test it."
    )
