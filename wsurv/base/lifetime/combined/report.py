"""The report of a system, and that of one life against another."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from wsurv.base.lifetime.combined.parts import part_names
from wsurv.base.lifetime.forecast_inputs import read_cost, read_warranty
from wsurv.base.report import Page, PageColumn
from wsurv.base.report.wording import listed, percent, written
from wsurv.base.summary import Block, count, facts_block
from wsurv.errors import DataError


def _beyond(page: Page, age: float) -> str:
    oldest = page.text(page.fit.oldest, "age")
    note = f" One of the fits has no unit older than {oldest}, so this rests on its model alone."
    return note * bool(page.fit.oldest < age)


def lasting(life: Any, page: Page, p: float, warranty: Any, unit_cost: Any) -> float:
    """Say how long a life is and what a warranty brings back. Returns the age of interest."""
    if np.ndim(p):
        raise DataError(f"p must be one share, as 0.05 is 5%; got {p!r}.")
    covered = read_warranty(warranty, page.fit.spec.in_periods)
    if unit_cost is not None and covered == np.inf:
        raise DataError("unit_cost prices a warranty. Give its length as warranty=.")
    if covered < np.inf:
        within = f"a warranty of {page.text(covered, 'age')}"
        page.ask(f"What does {within} bring back?")
        row = page.estimate(life.failure_probability, covered).iloc[0]
        share = page.headline("Fail under warranty", "share", row)
        sentence = f"{page.phrase(share, 'of the units')} are expected to fail within {within}."
        if unit_cost is not None:
            cost = page.headline("Cost per unit sold", "money", row * read_cost(unit_cost))
            sentence += f" For each unit sold, that costs {page.phrase(cost)}."
            page.assumptions.append("A unit fails once. Its replacement is not counted.")
        page.answer.say(sentence + _beyond(page, covered))
    page.ask("How long will it last?")
    shares = sorted({p, 0.01, 0.1, 0.5})
    table = page.estimate(life.quantile, shares)
    age = page.headline(f"Age by which {percent(p)} fail", "age", table.loc[p])
    sentence = f"{percent(p)} of the units are expected to fail by the age of {page.phrase(age)}."
    page.answer.say(sentence + _beyond(page, age.values))
    page.answer.table(
        "Life",
        PageColumn("Share failed", "text", list(map(percent, shares))),
        PageColumn.of(page.in_unit("Age"), "age", table),
    )
    page.answer.plot(
        "Share still working, by age",
        partial(life.plot_reliability, alpha=page.alpha),
        "The shaded range allows for the error of every fit.",
    )
    return covered if covered < np.inf else float(f"{age.values:.2g}")


def parts(system: Any, page: Page, age: float) -> None:
    """Say which part to improve, and which to test more."""
    table, when = system.importance(age), f"By the age of {page.text(age, 'age')}"
    weakest, gain = table["criticality"].idxmax(), table["criticality"].max()
    page.answer.say(
        f"The part to improve is {weakest}. {when}, {written(gain, 'share')} fewer systems would "
        "fail if it never did."
    )
    variances = {
        listed(names): table.loc[names, "variance_share"].sum()
        for names in page.fit.spec.names_by_fit()
    }
    if variances:
        vaguest = max(variances, key=variances.__getitem__)
        share = written(variances[vaguest], "share")
        page.answer.say(
            f"The test to extend is that of {vaguest}: it brings {share} of the uncertainty."
        )
    table = table.sort_values("criticality", ascending=False, kind="stable")
    page.answer.table(
        "Importance of the parts",
        PageColumn("Part", "text", table.index.tolist()),
        PageColumn("Share that fails", "share", table["failure_probability"]),
        PageColumn("Risk removed if perfect", "share", table["criticality"]),
        PageColumn("Share of the uncertainty", "share", table["variance_share"]),
        note=f"{when}.",
    )
    page.answer.plot(
        "What to improve, and what to test",
        partial(system.plot_importance, age),
        "The longest bar of each colour marks the part that matters most.",
    )
    page.assumptions.append(
        "The parts fail independently: no common cause takes several at once, and a part's life "
        "does not change when another fails. All run from new, and none is repaired."
    )


def comparison(
    lives: dict[str, Any],
    outlives: Callable[..., Any],
    plot: Callable[[], Any],
    page: Page,
    p: float,
) -> None:
    """Say whether the first of two named lives is the longer."""
    first, second = lives
    page.subject = "Two lives compared"
    page.ask(f"Does {first} outlive {second}?")
    chance = page.headline(
        f"Chance that {first} lasts longer", "share", page.estimate(outlives).iloc[0]
    )
    verdict = "The range includes 50%, so the data do not show which lasts longer."
    if chance.lower > 0.5 or chance.upper < 0.5:
        better = first if chance.lower > 0.5 else second
        verdict = f"The range excludes 50%, so the data show that {better} tends to last longer."
    pairs = page.phrase(chance, "of such pairs")
    page.answer.say(f"Take one unit of each. That of {first} lasts longer in {pairs}. {verdict}")
    shares = sorted({p, 0.5})
    tables = {name: page.estimate(life.quantile, shares) for name, life in lives.items()}
    for name, table in tables.items():
        page.headline(f"Age by which {percent(p)} fail: {name}", "age", table.loc[p])
    page.answer.table(
        "The age by which a share has failed",
        PageColumn("Share failed", "text", list(map(percent, shares))),
        *(PageColumn.of(page.in_unit(name), "age", table) for name, table in tables.items()),
    )
    page.answer.plot(
        "Share still working, by age",
        plot,
        "If the curves cross, the one that usually lasts longer may have more early failures.",
    )
    page.assumptions.append(
        "The chance takes in the whole of both lives, also past the oldest ages in the data."
    )


def evidence(page: Page) -> None:
    """Show each fit against its data."""
    spec = page.fit.spec
    for k, names in enumerate(spec.names_by_fit()[:8]):
        part = spec.parts[spec.owners.index(k)]
        if hasattr(part.source, "plot_probability") and part.fit.spec.has_data:
            page.checks.plot(
                f"Probability plot: {listed(names, 3)}",
                partial(part.source.plot_probability, alpha=page.alpha),
                "The model fits if the points follow its line.",
            )
    page.checks.say("Each fit is taken to be right. Its own report has the tests of that.")
    if -1 in spec.owners:
        page.assumptions.append(
            "A life from a datasheet is taken as exact, and adds no uncertainty."
        )


def summary(spec: Any, title: str) -> list[Block]:
    """The counts of parts and fits, and where each part's life comes from."""
    rows = []
    for name, part, owner in zip(part_names(spec.tree), spec.parts, spec.owners, strict=True):
        if owner < 0:
            rows.append([name, f"SciPy's {part.source.dist.name}", "exact", "-"])
            continue
        failures = count(round(part.failures)) if part.failures < np.inf else "-"
        rows.append([name, type(part.fit.spec.model).__name__, str(owner + 1), failures])
    facts = facts_block(title, [("Parts", count(len(rows)))], [("Fits", count(len(spec.fits)))])
    return [facts, Block("The parts", ["", "life", "fit", "failures"], rows)]
