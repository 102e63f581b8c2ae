"""The report of a repair process: the repairs to come, and those that a warranty will pay for."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np

from wsurv.base.report import Page, PageColumn, choose_groups
from wsurv.base.report.wording import label, p_value, written
from wsurv.costs.amounts import amount


def upkeep(res: Any, page: Page, horizon: Any, unit_cost: Any) -> None:
    """The fleet's repairs up to a time from now, and the present time between failures."""
    horizon = amount(horizon, "horizon", positive=True)
    steps, ahead = horizon * np.arange(1, 5) / 4, page.text(horizon, "age")
    table = res.forecast(steps, unit_cost=unit_cost, alpha=page.alpha)
    page.subject = "Repairs to come"
    page.ask(f"How many repairs will the next {ahead} bring?")
    total = page.headline("Repairs to come", "count", table.iloc[-1], "cumulative")
    sentence = (
        f"In the next {ahead}, the units are expected to need {page.phrase(total, 'repairs')}."
    )
    columns = [PageColumn.of("Repairs by then", "count", table, "cumulative")]
    if unit_cost is not None:
        cost = page.headline("Their cost", "money", table.iloc[-1], "reserve")
        sentence += f" They cost {page.phrase(cost)}."
        columns.append(PageColumn.of("Cost by then", "money", table, "reserve"))
    page.answer.say(sentence)
    if not page.fit.spec.has_covariates:
        mtbf = page.headline("Mean time between failures", "age", page.estimate(res.mtbf).iloc[0])
        oldest = page.text(page.fit.spec.means.oldest, "age")
        page.answer.say(f"At the age of {oldest}, a unit fails once in {page.phrase(mtbf)}.")
    times = PageColumn(page.in_unit("Time from now"), "text", steps.tolist())
    page.answer.table("Repairs to come", times, *columns)
    page.answer.plot(
        "Repairs to come",
        partial(res.plot_forecast, horizon * np.arange(1, 13) / 12, alpha=page.alpha),
        "The ranges allow for chance, for the error of the fit, and for units that differ.",
    )
    page.assumptions.append("Every unit in the data stays in service, and none is added.")


def _trend(res: Any, page: Page) -> None:
    with page.attempt("The test of trend"):
        tests = res.trend_test()
        test = tests.loc["Laplace, robust" if len(tests) > 2 else "Laplace"]
        verdict = f"is {test['direction']}" if test["pvalue"] < 0.05 else "shows no clear change"
        page.checks.say(f"The rate of repairs {verdict} with age ({p_value(test['pvalue'])}).")


def repairs(res: Any, page: Page, exog: Any, limits: tuple[Any, Any], unit_cost: Any) -> None:
    """The repairs and their cost for each unit sold, under the limits and under longer ones."""
    fit, model = page.fit, res.model
    groups = choose_groups(
        page, exog, lambda cases: -fit.predictors(cases).at(fit.point)["location"]
    )
    age = model.age_limit if limits[0] is None else amount(limits[0], "age_limit", positive=True)
    use = model.usage_limit if limits[1] is None else limits[1]
    oldest = fit.spec.means.oldest
    age = float(f"{oldest:.2g}") if np.isinf(age) else age
    scales = np.array([0.5, 1, 1.5, 2])
    table = page.estimate(res.expected_claims, age * scales, use * scales, groups.cases)
    terms = [
        label(float(age * k))
        + f" {page.time_unit}".rstrip()
        + f" or a usage of {label(float(use * k))}" * bool(use < np.inf)
        for k in scales
    ]
    page.subject = page.subject if page.question else "Repairs under warranty"
    page.ask("How many repairs will the warranty pay for?")
    columns = [PageColumn.of("Repairs per unit sold", "number", table)]
    if unit_cost is not None:
        unit_cost = amount(unit_cost, "unit_cost")
        columns.append(PageColumn.of("Cost per unit sold", "money", table * unit_cost))
        page.assumptions.append(f"One repair costs {page.price(unit_cost)}.")
    for k in groups.extremes(table["estimate"].iloc[1::4]):
        row, longer = table.iloc[4 * k + 1], PageColumn.of("", "number", table.iloc[4 * k + 3])
        each = page.headline(groups.named("Repairs per unit sold", k), "number", row)
        sentence = (
            f"a unit is expected to need {page.phrase(each, 'repairs')} by an age of {terms[1]}."
        )
        if unit_cost is not None:
            cost = page.headline(groups.named("Cost per unit sold", k), "money", row * unit_cost)
            sentence += f" They cost {page.phrase(cost)}."
        sentence += f" A warranty twice as long would pay for {page.phrase(longer, 'repairs')}."
        page.answer.say(groups.opening(k, sentence))
    if 2 * age > oldest:
        seen = page.text(oldest, "age")
        page.answer.say(f"No unit in the data is older than {seen}. Later ages rest on the model.")
    limit = PageColumn("Warranty ends at", "text", terms * len(groups.cases))
    page.answer.table("Repairs by warranty", *groups.column(4), limit, *columns)
    if use < np.inf and len(groups.cases) == 1:
        page.answer.plot(
            "Warranties that cost the same",
            partial(
                res.plot_cost_contours, 2 * age, 2 * use, groups.cases, unit_cost=unit_cost or None
            ),
            "Each line joins the pairs of limits that cost the same for each unit sold.",
        )


def evidence(res: Any, page: Page) -> None:
    """The assumptions, and the checks of them."""
    page.assumptions += [
        "A repair leaves a unit as it was just before the failure: no better and no worse.",
        "The rate of repairs rises or falls as a power of age.",
    ]
    _check(res, page)
    _trend(res, page)


def _check(res: Any, page: Page) -> None:
    with page.attempt("The check of fit"):
        fit: Any = page.fit
        table = res.mean_cumulative(page.alpha)
        table = table.iloc[np.unique(np.linspace(0, len(table) - 1, 6)[1:].astype(int))]
        ages = np.union1d(np.linspace(0, fit.spec.means.oldest, 401), table.index)
        fitted = np.interp(table.index, ages, fit.mean_cumulative(ages))
        held = int(((table["lower"] <= fitted) & (fitted <= table["upper"])).sum())
        page.checks.say(
            f"The model lies inside the range of the repairs actually seen at {held} of "
            f"{len(table)} ages.",
            "good" if held == len(table) else "bad" if held < len(table) - 1 else "",
        )
        page.checks.table(
            "Repairs by age",
            PageColumn(
                page.in_unit("Age"), "text", [written(a, "age", exact=True) for a in table.index]
            ),
            PageColumn.of("Seen, per unit", "number", table),
            PageColumn("Model", "number", fitted),
        )
    page.checks.say("There is no back-test, since this model works with ages and not with dates.")
    page.checks.plot(
        "Repairs so far, by age",
        partial(res.plot_mean_cumulative, alpha=page.alpha),
        "The steps are the data. The model fits if its dashed line stays in their shaded range.",
    )
