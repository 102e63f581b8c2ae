"""What any fitted life says in a report: how long a warranty can be, and what one would cost."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.lifetime.forecast_inputs import read_cost, read_cover, read_warranty
from wsurv.base.report import Groups, Page, PageColumn, choose_groups
from wsurv.base.report.wording import percent
from wsurv.core.numerics import quietly
from wsurv.errors import DataError


def life_groups(page: Page, exog: Any) -> Groups:
    """The groups to report on, for a model of a life."""

    def risk(cases: Cases) -> Any:
        early_age = page.fit.lifetime(cases).inverse_cumulative_hazard(np.float64(0.01))
        return -np.broadcast_to(early_age, len(cases))

    return choose_groups(page, exog, risk)


def usual_warranty(page: Page, warranty: Any) -> float:
    """The length of the user's warranty, or of the data's; the median if it varies; or inf."""
    spec = page.fit.spec
    if not spec.has_data or spec.in_periods or isinstance(warranty, Real):
        return read_warranty(warranty, spec.in_periods)
    terms = read_cover(spec.frame, warranty, np.ones(spec.frame.size, bool))
    return float(np.nanquantile(terms, 0.5, method="lower"))


def age_of_interest(page: Page, groups: Groups, warranty: Any) -> float:
    """The warranty; or else the oldest age seen or the shortest median life, to two digits."""
    if (age := usual_warranty(page, warranty)) < np.inf:
        return age
    with quietly():
        age = np.fmin.reduce(np.ravel(page.fit.lifetime(groups.cases).quantile(0.5)))
    age = np.fmin(age if age > 0 else np.nan, page.fit.oldest)
    if not 0 < age < np.inf:
        raise DataError("These results suggest no age to report on. Give warranty=.")
    step = 10 ** (np.floor(np.log10(age)) - 1)
    return float(age if age % 1 == 0 and age < 1000 else np.floor(age / step + 1e-9) * step)


def beyond(page: Page, age: float) -> str:
    """A caution to end a sentence with, if an age lies past those seen."""
    if not page.fit.oldest < age < np.inf:
        return ""
    oldest = page.text(page.fit.oldest, "age")
    return f" That goes past the oldest age in the data, {oldest}, so it rests on the model alone."


def warranty_period(res: Any, page: Page, groups: Groups, p: Any, lead: bool) -> None:
    """The age by which the share `p` fails, and a table of it and of other shares."""
    if np.ndim(p):
        raise DataError(f"p must be one share, as 0.05 is 5%; got {p!r}.")
    shares = list(dict.fromkeys([p, 0.01, 0.05, 0.1]))[: 3 if len(groups.cases) <= 12 else 1]
    shares = sorted(shares)
    table = page.estimate(res.quantile, shares, groups.cases)
    quantiles, share = table.iloc[shares.index(p) :: len(shares)], percent(p)
    page.ask("How long can the warranty be?")
    chosen = groups.extremes(quantiles["estimate"])[::-1]
    for k in chosen:
        age = PageColumn.of(groups.named(f"Age by which {share} fail", k), "age", quantiles.iloc[k])
        if lead or len(page.figures) < 2:
            page.figures.append(age)
        page.answer.say(groups.opening(k, _period_sentence(page, age, share)))
    if len(groups.cases) > len(chosen):
        page.answer.say(f"Those are the shortest and the longest of {len(groups.cases)} lives.")
    elif lead and len(chosen) == 1:
        others = (k for k, other in enumerate(shares) if other != p)
        for k in others:
            heading = groups.named(f"Age by which {percent(shares[k])} fail", 0)
            page.headline(heading, "age", table.iloc[k])
    columns = [
        PageColumn.of(
            page.in_unit(f"{percent(share)} fail by"), "age", table.iloc[k :: len(shares)]
        )
        for k, share in enumerate(shares)
    ]
    note = "The age by which that share of the units has failed."
    if (table["estimate"] > page.fit.oldest).any():
        oldest = page.text(page.fit.oldest, "age")
        note += f" No unit in the data is older than {oldest}; greater ages rest on the model."
    page.answer.table("Warranty period", *groups.names(), *columns, note=note)


def _period_sentence(page: Page, age: PageColumn, share: str) -> str:
    safe = page.text(age.lower, "age")
    if np.isnan(age.values):
        return "the data have too few failures to give a life."
    if np.isinf(age.values):
        bound = f" If they do, it is unlikely to be before the age of {safe}."
        bounded = bool(np.isfinite(age.lower)) and page.side != "upper"
        return f"nothing so far shows that {share} of the units will ever fail." + bound * bounded
    sentence = f"{share} of the units are expected to fail by the age of {page.phrase(age)}."
    sentence += beyond(page, age.values)
    if age.lower > 0:
        sure = percent(1 - page.alpha / (1 if page.one_sided else 2))
        sentence += f" To be {sure} sure that no more fail under warranty, end it at {safe}."
    return sentence


def within_warranty(res: Any, page: Page, groups: Groups, warranty: Any, unit_cost: Any) -> None:
    """The share that fails under a warranty, and the cost of that for each unit sold."""
    age = usual_warranty(page, warranty)
    table = page.estimate(res.failure_probability, age, groups.cases)
    within = f"a warranty of {page.text(age, 'age')}"
    page.ask(f"What does {within} bring back?")
    columns = [PageColumn.of("Share that fails", "share", table)]
    if unit_cost is not None:
        columns.append(PageColumn.of("Cost per unit sold", "money", table * read_cost(unit_cost)))
    for k in groups.extremes(table["estimate"]):
        share = page.headline(groups.named("Fail under warranty", k), "share", table.iloc[k])
        sentence = f"{page.phrase(share, 'of the units')} are expected to fail within {within}."
        if share.values == 0 < share.upper:
            most = page.text(share.upper, "share")
            sentence = f"the data give only a bound: at most {most} should fail within {within}."
        if unit_cost is not None:
            row = table.iloc[k] * unit_cost
            cost = page.headline(groups.named("Cost per unit sold", k), "money", row)
            price = page.phrase(cost) if share.values else page.tile(cost)[0]
            sentence += f" For each unit sold, that costs {price}."
        page.answer.say(groups.opening(k, sentence + beyond(page, age)))
    page.answer.table("Under warranty", *groups.names(), *columns, note=f"For {within}.")


def still_to_come(res: Any, page: Page, warranty: Any, unit_cost: Any) -> None:
    """The returns that the units now in service will bring before their warranty ends."""
    with page.attempt("The reserve"):
        table = res.forecast(np.inf, warranty=warranty, unit_cost=unit_cost, alpha=page.alpha)
        row = table.iloc[0]
        if not row["upper"]:
            return
        returns = PageColumn.of("Returns still to come", "count", row, "expected")
        sentence = (
            f"The units now in service are expected to bring {page.phrase(returns, 'more returns')}"
            " before their warranty ends."
        )
        columns = [PageColumn.of("Returns", "count", table, "expected")]
        if unit_cost is None:
            page.figures.append(returns)
        else:
            cost = page.headline("Reserve for units in service", "money", row, "cost")
            sentence += f" The reserve for them is {page.phrase(cost)}."
            columns.append(PageColumn.of("Cost", "money", table, "cost"))
        page.answer.say(sentence)
        page.assumptions.append("Units that were last seen working are still in service.")
        page.answer.table("Reserve", PageColumn("Units", "text", ["Now in service"]), *columns)


def general_answer(res: Any, page: Page, exog: Any, p: Any, warranty: Any, unit_cost: Any) -> None:
    """The answer of any life. It follows that of a model which has given its own."""
    covered = usual_warranty(page, warranty) < np.inf
    if unit_cost is not None and not covered:
        raise DataError("unit_cost prices a warranty. Give its length as warranty=.")
    groups, lead = life_groups(page, exog), not page.question and not covered
    if covered:
        within_warranty(res, page, groups, warranty, unit_cost)
        still_to_come(res, page, warranty, unit_cost)
        page.assumptions.append("A unit fails once. Failures of its replacement are not counted.")
    if unit_cost is not None:
        page.assumptions.append(f"One return costs {page.price(unit_cost)}.")
    warranty_period(res, page, groups, p, lead)
    if not page.time_unit:
        page.assumptions.append("Ages are in the same unit as in the data.")
    family = getattr(getattr(res.model, "family", None), "name", None)
    form = f"is built on the {family} distribution" if family else ""
    page.assumptions.append(
        f"The model {form or 'gives life a set form'}. The data can check that only up to the "
        "oldest age seen; every figure for a later age takes it on trust."
    )
    if (shape := getattr(res.model, "fixed_shape", None)) is not None:
        held = shape if isinstance(shape, dict | pd.Series) else f"{shape:g}"
        page.assumptions.append(
            f"The shape, which says how the failure rate changes with age, is held at {held}. "
            "The ranges do not allow for an error in it."
        )
