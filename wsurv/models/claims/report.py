"""The report of dated claims: what to book, what is coming, and what is going bad."""

from __future__ import annotations

from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.fit import FEW_FAILURES
from wsurv.base.report import Page, PageColumn, periods
from wsurv.base.report.wording import counted, label, listed, percent, written
from wsurv.errors import DataError
from wsurv.journal import apart
from wsurv.models.claims.close import report as close
from wsurv.models.claims.close.backtest import fewest_months
from wsurv.models.claims.data_checks import poisson_tail
from wsurv.models.claims.engine.residuals import by_age
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import read_by
from wsurv.models.claims.reading.columns import LONGEST
from wsurv.models.claims.records import MONTH, ClaimRecords, to_dates

#: The rows of a reserve, and how a sentence speaks of those that are part of a greater sum.
_ROWS = {
    "open": "Reported, not yet paid",
    "unreported": "Not yet reported",
    "future": "Yet to happen",
    "goodwill": "Goodwill",
    "total": "Total",
}
_PARTS = {
    "open": "claims that are reported and still open",
    "unreported": "failures that have happened and are not yet reported",
    "goodwill": "goodwill outside the cover",
}
_AFTER_CLAIM = {
    "ends": "A claim ends the cover of {}, so there is no second claim.",
    "replaced": "After a claim {} is as good as new, and is covered for the rest of the warranty.",
    "repaired": "After a claim {} is as worn as before, and stays under warranty.",
    "renewed": "After a claim {} is as good as new, and its warranty starts again.",
}


def fill(
    res: Any,
    page: Page,
    *,
    earlier: ClaimsFit | None,
    by: Any,
    months: int,
    shipments: Any,
    discount: float,
    false_alarms: float,
    backtest: bool,
    causes: list[str],
) -> None:
    """The whole report of a fit that has its records."""
    records = page.fit.spec.records
    page.subject = f"Warranty claims to {label(to_dates([records.until])[0])}"
    # Without an end to the cover there is no reserve, and the forecast leads.
    ends = bool(records.units.term.max() < LONGEST)
    products, money = _products(records, by), records.claims.cost is not None
    if ends:
        table = _reserve(res, page, records, discount)
        if earlier is not None:
            close.move(page, earlier, products[0] if products else None, bool(discount))
        if money:
            close.unit_costs(res, page, res.reserve(alpha=page.alpha) if discount else table)
            heading = f"Claims still to {'pay' if 'open' in table.index else 'come'}"
            page.headline(heading, "count", table.loc["total"], "expected")
        for name in products:
            _shares(res, page, name, discount, name == products[0])
        close.campaigns(page)
    elif earlier is not None:
        raise DataError("since= needs a reserve, and so an end to the cover. Give warranty=.")
    else:
        page.cautions.append("There is no reserve, since the model was given no warranty.")
    if (seen := records.claims.count.sum()) < FEW_FAILURES:
        page.cautions.append(f"The figures rest on only {counted(seen, 'claim')}.")
    if causes:
        page.checks.say(" ".join(causes))
    _forecast(res, page, months, shipments)
    if ends and len(records.parts or ()) > 1 and "part" not in products:
        _shares(res, page, "part", discount, False)
    _alarms(res, page, records, false_alarms, discount if ends else None)
    if backtest:
        _backtest(res, page)
    else:
        page.checks.say("The back-test was not run.")
    if ends:
        close.triangle(res, page, money)
    if page.fit.costs is not None and page.fit.costs.spread.any():
        caption = "The cost model fits if its line passes through most of the bars."
        page.checks.plot("The cost of a claim", res.severity.plot, caption)
    _by_age(res, page)
    _waits_and_season(res, page)
    page.assumptions += _assumptions(records, discount, shipments)


def _amounts(table: Any) -> list[PageColumn]:
    """The claims of a table of reserves, and their cost if it has any."""
    claims = PageColumn.of("Claims", "count", table, "expected")
    return [claims, PageColumn.of("Cost", "money", table, "cost")] if "cost" in table else [claims]


def _amount(page: Page, row: Any) -> str:
    """A row of such a table for a sentence: its cost, or else its claims."""
    return page.phrase(_amounts(row)[-1], "" if "cost" in row else "claims")


def _reserve(res: Any, page: Page, records: ClaimRecords, discount: float) -> pd.DataFrame:
    table = res.reserve(discount=discount, alpha=page.alpha)
    total, units, claims = table.loc["total"], records.units.count.sum(), records.claims
    money, has_open = "cost" in table, "open" in table.index
    page.ask("How much should be set aside?" if money else "How many claims are still to come?")
    fleet = f"{counted(units, 'unit')} {'shipped' if records.has_shipped else 'sold'} so far"
    count = PageColumn.of("Claims still to come", "count", total, "expected")
    if money:
        heading = "Reserve" + ", with open claims" * has_open + ", discounted" * bool(discount)
        cost = page.headline(heading, "money", total, "cost")
        sentence = (
            f"The reserve for the {fleet} is {page.phrase(cost)}"
            + f", discounted at {percent(discount)} a year" * bool(discount)
            + f". It is for {page.phrase(count, 'claims' if has_open else 'more claims')}."
        )
    else:
        page.figures.append(count)
        sentence = f"The {fleet} are expected to bring {page.phrase(count, 'more claims')}."
    shown = table if records.has_delay else table.drop("unreported")
    shown = shown if len(shown) > 2 else shown.loc[["total"]]
    _, kind, amounts, *_ = _amounts(shown)[-1]
    parts = [
        f"{page.text(amounts[row], kind)} for {_PARTS[row]}" for row in _PARTS if row in amounts
    ]
    page.answer.say(f"{sentence} That includes {listed(parts)}." if parts else sentence)
    note = f"The records already hold {counted(claims.count.sum(), 'claim')}"
    if claims.cost is not None:
        paid = written(claims.paid_so_far.sum(), "money", page.currency, exact=True)
        note += f", on which {paid} has been paid" if has_open else f", which cost {paid}"
        if not has_open and (unpriced := claims.count[np.isnan(claims.cost)].sum()):
            note += f", not counting {unpriced:,} with no cost entered"
    page.answer.table(
        "Reserve",
        PageColumn("Failures", "text", [_ROWS[name] for name in shown.index]),
        *_amounts(shown),
        note=f"{note}. {'What is paid is' if has_open else 'They are'} not in the reserve.",
    )
    oldest = records.until - records.units.origin.min()
    if oldest < 0.8 * (term := records.units.term.max()):
        page.cautions.append(
            f"The records span {_months(oldest)} and the warranty runs for {_months(term)}, so "
            "the claims of its later months rest on the model alone."
        )
    return table


def _months(days: float) -> str:
    return counted(round(days / MONTH), "month") if days > 80 else counted(days, "day")


def _forecast(res: Any, page: Page, months: int, shipments: Any) -> None:
    table = res.forecast(months=months, shipments=shipments, alpha=page.alpha)
    last, end = table.iloc[-1], label(table.index[-1])
    page.ask("How many claims are coming?")
    total = PageColumn.of(f"Claims by {end}", "count", last, "cumulative")
    sentence = f"By {end}, {page.phrase(total, 'claims')} should be reported"
    sentence += ", with those of the planned shipments" * (shipments is not None)
    if "cost" in table:
        cost = page.headline(f"New claims to {end}", "money", last, "reserve")
        sentence += f", at a cost of {page.phrase(cost)}"
    if len(page.figures) < 3:
        page.figures.append(total)
    page.answer.say(f"{sentence}.")
    periods.forecast_table(page, table, "Month of report", table.index.to_period("M"), "Claims")
    page.answer.plot(
        "Claims by month, so far and to come",
        partial(
            res.plot_forecast,
            months=months,
            basis="reported",
            shipments=shipments,
            alpha=page.alpha,
        ),
        "The bars are the claims in the records. The line is the forecast, in its shaded range."
        + " It leaves out units that are yet to be shipped." * (shipments is None),
    )


def _products(records: ClaimRecords, by: Any) -> list[Any]:
    """The columns that split the reserve: `by`, or else those of few levels that seem meant to."""
    if by is not None:
        return read_by(records, by)
    levels = {name: values.nunique() for name, values in records.units.frame.items()}
    others = (records.levels or {}).items()
    named = {
        k: len(v) for k, v in others if v is not None and str(k).lower() in ("product", "model")
    }
    return [name for name, n in (named | levels).items() if 1 < n <= 30 and name != "batch"]


def _shares(res: Any, page: Page, by: Any, discount: float, leading: bool) -> None:
    """The reserve by part or by a column. That of the `leading` column is put in words."""
    with page.attempt(f"The reserve by {by}"):
        table = res.reserve(by=by, discount=discount, alpha=page.alpha)
        amounts, per_unit = _amounts(table), []
        shares = amounts[-1].values / amounts[-1].values.sum()
        if by == "part":
            _costliest(res, page, table, shares, discount)
        elif leading:
            each = [
                f"{label(level)} {page.text(value, amounts[-1].kind)} ({share:.0%})"
                for level, value, share in zip(table.index, amounts[-1].values, shares, strict=True)
            ]
            what = "reserve is" if "cost" in table else "claims are"
            alike = by != "batch" and by not in page.fit.spec.records.units.frame
            page.answer.say(
                f"By {label(by)}, the {what}: {listed(each)}."
                + " The model gives them all one failure rate." * alike
            )
            if "cost" in table and by != "batch":
                accrual = res.accrual(by=by, alpha=page.alpha)["estimate"].reindex(table.index)
                per_unit = [PageColumn("Per new unit", "money", accrual)]
        page.answer.table(
            f"Reserve by {by}",
            PageColumn(label(by)[:1].upper() + label(by)[1:], "text", table.index),
            *amounts,
            PageColumn("Share", "share", shares),
            *per_unit,
            note="The figures add up to the reserve. Their ranges do not.",
            most=20,
        )


def _costliest(res: Any, page: Page, table: Any, shares: Any, discount: float) -> None:
    sentence = (
        f"The part with most still to come is {label(table.index[0])}: "
        f"{_amount(page, table.iloc[0])}, or about {shares.iloc[0]:.0%} of the total."
    )
    if 1 < (leading := int((shares.cumsum() < 0.8).sum()) + 1) < len(table):
        sentence += (
            f" The largest {leading} of {len(table)} make up {shares.iloc[:leading].sum():.0%}."
        )
    page.answer.say(sentence)
    page.answer.plot(
        f"{'Cost' if 'cost' in table else 'Claims'} by part, so far and to come",
        partial(res.plot_pareto, alpha=page.alpha),
        "The thin line is the range of each total." + " Not discounted." * bool(discount),
    )


def _alarms(
    res: Any, page: Page, records: ClaimRecords, false_alarms: float, discount: float | None
) -> None:
    """The batches that are going bad. `discount` is None where there is no reserve."""
    table = res.monitor(false_alarms=false_alarms, alpha=page.alpha)
    if table["ratio"].isna().all():
        page.gaps.append("There is no early warning, since no two batches can be compared.")
        return
    bad = table[table["alarm"]].sort_values("excess", ascending=False)
    made = "shipped" if records.has_shipped else "sold"
    held = (
        None if discount is None else res.reserve(by="batch", discount=discount, alpha=page.alpha)
    )
    if bad.empty:
        page.answer.say(
            f"No batch (the units {made} in one month) has more claims than the others had at the "
            "same ages, beyond what chance explains.",
            "good",
        )
    else:
        row, name = bad.iloc[0], label(bad.index[0])
        extra = "excess_cost" if "excess_cost" in bad else "excess"
        excess = PageColumn.of("", "count" if extra == "excess" else "money", row, extra)
        sentence = (
            f"The batch {made} in {name} is going bad. It has {counted(row['actual'], 'claim')}, "
            f"{page.phrase(PageColumn.of('', 'ratio', row, 'ratio'), 'times')} the rate of the "
            "others at the same ages."
        )
        if np.isfinite(excess.values):
            sentence += (
                f" If that lasts, it will {'bring' if extra == 'excess' else 'cost'} "
                f"{page.phrase(excess, 'claims' * (extra == 'excess'))} more than a sound batch "
                f"{'in the next year' if held is None else 'from now on'}."
            )
        if held is not None:
            reserve = _amount(page, held.loc[bad.index[0]])
            sentence += f" For all its claims to come, the reserve holds {reserve}."
        if held is not None and not all(map(page.fit.solution.stands_apart, bad.index.asi8)):
            page.cautions.append(
                "The reserve pulls each batch towards the average, so it may be too low for one "
                "in alarm."
                if "batch" in res.random_effects
                else "The reserve treats a batch in alarm as an average one, so its excess comes "
                "on top."
            )
        if len(bad) > 1:
            sentence += f" Also in alarm: {listed([label(batch) for batch in bad.index[1:]])}."
        page.answer.say(sentence, "bad")
        costs = [PageColumn.of("Excess cost", "money", bad, extra)] if extra != "excess" else []
        page.answer.table(
            "Batches in alarm",
            PageColumn("Batch", "text", bad.index),
            PageColumn("In alarm since", "text", bad["since"]),
            PageColumn.of("Excess claims", "count", bad, "excess"),
            *costs,
            note="The excess is what is still to come over a sound batch, if the ratio lasts.",
        )
    page.answer.table(
        "All batches",
        PageColumn("Batch", "text", table.index),
        PageColumn("Claims so far", "count", table["actual"]),
        PageColumn("At the others' rate", "count", table["expected"]),
        PageColumn.of("Ratio", "ratio", table, "ratio"),
        PageColumn("Alarm", "text", np.where(table["alarm"], "yes", "no")),
        most=0,
    )
    if held is not None:
        held = held.sort_index()
        batches = PageColumn("Batch", "text", held.index)
        page.answer.table("Reserve by batch", batches, *_amounts(held), most=0)
    page.answer.plot(
        "Early warning, by batch",
        partial(res.plot_monitor, false_alarms=false_alarms, alpha=page.alpha),
        "A batch like the others lies near 1. The chance of any false alarm, in a year of monthly "
        f"reports, is set at {percent(false_alarms)}. The youngest batches are too young to judge.",
    )


def _backtest(res: Any, page: Page) -> None:
    records = page.fit.spec.records
    months = int(np.clip((records.until - records.units.origin.min()) / MONTH // 3, 1, 6))
    months = max(months, fewest_months(records))
    try:
        with apart():
            test = res.backtest(months=months, alpha=page.alpha)
    except DataError:
        page.checks.say("The records are too short, or the claims too few, for a back-test.")
        return
    table = test.table.dropna(subset="expected")
    for date, note in test.notes.items():
        page.gaps.append(f"In the back-test, as of {label(date)}: {note}")
    if table.empty:
        page.checks.say("The back-test gave no forecast at any earlier date.")
        return
    forecast = PageColumn.of("Forecast", "count", table, "expected")
    periods.backtest(page, table.index, table["actual"], forecast, counted(months, "month"))
    if "cost" in table:
        close.backtest_costs(page, table)
    page.checks.plot(
        "Earlier forecasts against what happened",
        test.plot,
        "The model is sound if the actual counts lie in the bars. A cross is what someone would "
        "have forecast by repeating the period before.",
    )


def _by_age(res: Any, page: Page) -> None:
    """The claims seen against those fitted, in bands of age that each expect enough to judge."""
    solution = page.fit.solution
    bands = int(min(page.fit.spec.records.claims.count.sum() // 10, 8))
    page.checks.plot(
        "Claims by age, for each batch",
        res.plot_batches,
        "The model fits if the batches' lines bend as the dashed one does.",
    )
    page.checks.plot(
        "Failure rate by age",
        partial(res.plot_age, alpha=page.alpha),
        "The model fits if its line follows the dots. Past the last dot, the line is a forecast.",
    )
    if bands < 4:
        page.checks.say("The claims are too few to check how they vary with age.")
        return
    edges, seen, due = by_age(solution, np.arange(1, bands) / bands)
    names = [f"{a:,} to {b - 1:,}" for a, b in pairwise(edges)]
    names.append(f"{edges[-1]:,} and over")
    chance = 2 * poisson_tail(seen, due, 0.05)
    if chance[k := chance.argmin()] < 0.05 / len(edges):
        page.checks.say(
            f"The claims do not vary with age as the model says. At ages of {names[k]} days there "
            f"are {seen[k]:,.0f}, against {due[k]:,.0f} expected.",
            "bad",
        )
    else:
        page.checks.say("At every age, the claims so far agree with the model.", "good")
    page.checks.table(
        "Claims by age",
        PageColumn("Age (days)", "text", names),
        PageColumn("Seen", "count", seen),
        PageColumn("Expected", "count", due),
        note="A band disagrees if its gap is beyond chance, and over 5%.",
    )


def _waits_and_season(res: Any, page: Page) -> None:
    solution, sentences = page.fit.solution, []
    waits = (
        ("lag", res.plot_lag, "From shipment to sale", "units are sold", "shipment"),
        ("delay", res.plot_delay, "From failure to report", "claims are reported", "the failure"),
    )
    for name, plot, title, event, since in waits:
        if name in solution.waits:
            half, most = solution.wait_quantiles(name, [0.5, 0.9])
            sentences.append(
                f"Half of the {event} within {counted(half, 'day')} of {since}, and nine in ten "
                f"within {most:,}."
            )
            caption = "The model fits if its solid line follows the grey bars."
            if not solution.exposure.records.charted:
                page.checks.plot(title, plot, caption)
    if "delay_level" in solution.values and not solution.exposure.records.charted:
        caption = "The lines show how fast claims came in at each time. The dots trail a change."
        page.checks.plot("The reporting delay over time", res.plot_delay_drift, caption)
    # A season that the claims do not show only widens the ranges.
    if solution.is_likely("season"):
        season = res.random_effects["season"].to_numpy()
        high, low = (pd.Timestamp(2000, k + 1, 1) for k in np.argsort(season)[[-1, 0]])
        more = season.max() / season.min() - 1
        sentences.append(
            f"Failures are about {more:.0%} more frequent in {high:%B} than in {low:%B}."
        )
        caption = "The model fits if its line passes through most of the bars."
        page.checks.plot("Failures by time of year", res.plot_season, caption)
    if sentences:
        page.checks.say(" ".join([*sentences, "The figures allow for this."]))


def _assumptions(records: ClaimRecords, discount: float, shipments: Any) -> list[str]:
    terms, said = records.units.term, []
    if terms.max() < LONGEST:
        lengths = " to ".join(dict.fromkeys(map(_months, (terms.min(), terms.max()))))
        limit = records.usage_limit
        usage = f", or to a usage of {label(float(limit))} if that comes first" if limit else ""
        said.append(f"The warranty runs for {lengths} from the sale{usage}.")
    said.append(
        _AFTER_CLAIM[records.after_claim].format("that part" if records.parts else "a unit")
    )
    said.append(
        f"The records hold every claim {'reported' if records.has_delay else 'that had occurred'} "
        f"up to {label(to_dates([records.until])[0])}."
    )
    said.append(
        "Units that are yet to be shipped are in neither the reserve nor the forecast."
        if shipments is None
        else "The planned shipments are in the forecast, and not in the reserve."
    )
    if discount:
        said.append("The reserve is discounted. The forecast and a batch's excess are not.")
    said.append(
        "Failures go on varying with age as they have so far. A recall, or a fault that has not "
        "yet shown itself, is not in these figures."
    )
    return said
