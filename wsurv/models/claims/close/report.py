"""What a report says of the close: the move, the unit costs, and the auditor's checks."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.report import Page, PageColumn
from wsurv.base.report.wording import counted, label
from wsurv.models.claims.close.drawing import CAPTIONS, waterfall
from wsurv.models.claims.close.rollforward import rollforward
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.records import CAMPAIGN, to_dates

_CAUSES = {
    "experience": "this period's claims",
    "frequency": "the failure rate",
    "severity": "the cost of a claim",
}


def move(page: Page, earlier: ClaimsFit, by: Any, discounted: bool) -> None:
    """The roll-forward from an earlier fit, in all and for each level of any `by`."""
    cost = rollforward(earlier, page.fit, None)["cost"]
    dates = to_dates([fit.spec.records.until for fit in (earlier, page.fit)])
    change, estimate = cost["closing"] - cost["opening"], cost[list(_CAUSES)]

    def money(amount: float) -> str:
        return page.text(abs(amount), "money")

    page.plain_figure(
        f"Move since {label(dates[0])}",
        "change",
        change,
        f"From {money(cost['opening'])}" + ", before discounting" * discounted,
    )
    causes = ", ".join(
        f"{page.text(estimate[row], 'change')} from {c}" for row, c in _CAUSES.items()
    )
    page.answer.say(
        f"Since {label(dates[0])} the reserve has {'risen' if change >= 0 else 'fallen'} by "
        f"{money(change)}. New units added {money(cost['accrued'])}, and {money(cost['claims'])} "
        f"was {'paid out' if cost['claims'] <= 0 else 'recovered'}. The estimate itself "
        f"went {'up' if estimate.sum() >= 0 else 'down'} by {money(estimate.sum())}: {causes}."
    )
    captions = PageColumn("Movement", "text", [CAPTIONS[row] for row in cost.index])
    note = "New units are accrued on the opening assumptions. Nothing here is discounted."
    page.answer.table("Roll-forward", captions, PageColumn("Cost", "cents", cost), note=note)
    page.answer.plot(
        "The move since the last close",
        partial(waterfall, None, cost, dates),
        "Each bar starts where the one above it ends. Orange adds, and blue takes away.",
    )
    if by is not None:
        with page.attempt(f"The roll-forward by {by}"):
            table = rollforward(earlier, page.fit, by)
            levels = table.index.get_level_values(0)[:: len(cost)]
            amounts = table["cost"].to_numpy().reshape(len(levels), -1)
            columns = [
                PageColumn(label(level), "cents", row)
                for level, row in zip(levels, amounts, strict=True)
            ]
            page.answer.table(f"Roll-forward by {by}", captions, *columns, most=0)


def unit_costs(res: Any, page: Page, reserve: pd.DataFrame) -> None:
    """The cost of a new unit's cover, and of a claim."""
    accrual = res.accrual(alpha=page.alpha).iloc[0]
    per_unit = page.headline("Cost per new unit", "money", accrual)
    sentence = f"For each unit shipped from now on, accrue {page.phrase(per_unit)}."
    to_come = reserve.loc[["unreported", "future"]].sum()
    if to_come["expected"] > 0:
        claims, per_claim = page.fit.spec.records.claims, to_come["cost"] / to_come["expected"]
        so_far = page.text(np.average(page.fit.incurred(), weights=claims.count), "money")
        page.plain_figure("Cost per claim to come", "money", per_claim, f"Against {so_far} so far")
        sentence += f" A claim to come will cost {page.text(per_claim, 'money')} on average."
    page.answer.say(sentence)


def campaigns(page: Page) -> None:
    """What recall work has cost."""
    work = page.fit.spec.records.entries_of(CAMPAIGN)
    if work.count.sum() and work.cost is not None:
        page.answer.say(
            f"Campaigns have cost {page.text(work.paid_so_far.sum(), 'money')} so far, on "
            f"{counted(work.count.sum(), 'claim')}. The reserve holds nothing for them."
        )


def triangle(res: Any, page: Page, money: bool) -> None:
    """The chain ladder beside the model."""
    kind = "money" if money else "count"
    with page.attempt("The triangle"):
        both = res.triangle("cost" if money else "claims")
        actual, reserves = both.actual, both.reserves
        model, ladder = (page.text(reserves[m].sum(), kind) for m in ("model", "chain_ladder"))
        page.checks.say(
            f"For the claims that are not yet reported, the chain ladder gives {ladder} and the "
            f"model {model}. The chain ladder rests on each batch's own claims so far, so it is "
            "erratic for the newest"
            + (
                ", and it has nothing for the ages that no batch has reached."
                if actual.iloc[:, -1].isna().all()
                else "."
            )
        )
        batches = PageColumn("Batch", "text", actual.index)
        page.checks.table(
            "Triangle",
            batches,
            *(PageColumn(f"Month {month}", kind, column) for month, column in actual.items()),
            note="Running totals, by months from the batch to the report."
            + " An open claim counts at its expected cost." * money,
            most=0,
        )
        headings = "So far", "To come, by the model", "To come, by the chain ladder"
        page.checks.table(
            "Chain ladder",
            PageColumn("Batch", "text", [*actual.index, "Total"]),
            *(
                PageColumn(heading, kind, np.r_[column, column.sum()])
                for heading, (_, column) in zip(headings, reserves.items(), strict=True)
            ),
            note="The factors are weighted by volume, and have no tail. Nothing is discounted.",
            most=0,
        )
        page.checks.plot(
            "The model against the chain ladder",
            both.plot,
            "The two agree where a dot lies at the top of its bar.",
        )


def backtest_costs(page: Page, table: pd.DataFrame) -> None:
    """How the back-test's forecasts of money fared."""
    gap = table["cost"].sum() / max(table["cost_actual"].sum(), 1e-300) - 1
    page.checks.say(
        f"The range of the cost held in {table['cost_held'].sum()} of {len(table)}, and together "
        f"those forecasts were {abs(gap):.0%} too {'high' if gap > 0 else 'low'}."
    )
    page.checks.table(
        "Back-test of the cost",
        PageColumn("As of", "text", table.index),
        PageColumn.of("Forecast", "money", table, "cost"),
        PageColumn("Actual", "money", table["cost_actual"]),
        PageColumn("In range", "text", ["yes" if held else "no" for held in table["cost_held"]]),
        note="A claim that has no cost yet counts at what it is expected to cost.",
    )
