"""The report's answer for competing modes: which one hurts most."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.lifetime.report import age_of_interest, beyond
from wsurv.base.report import Groups, Page, PageColumn
from wsurv.base.report.wording import label, listed


def worst_mode(res: Any, page: Page, groups: Groups, warranty: Any) -> None:
    """Rank the modes by the share of units that each one fails, and say what a cure would buy."""
    spec, modes, cases = page.fit.spec, res.modes, groups.cases
    if spec.has_data:
        known = spec.cause >= 0
        seen = np.bincount(spec.cause[known], spec.weight[known])
        page.failures = min(page.failures, seen[seen > 0].min(initial=np.inf))
    age = age_of_interest(page, groups, warranty)
    by_age = f"by the age of {page.text(age, 'age')}"
    table = page.estimate(res.cumulative_incidence, age, cases)
    shares = table["estimate"].to_numpy().reshape(len(cases), -1)
    order = np.argsort(-shares, axis=1, kind="stable")
    page.subject = "Failure modes"
    page.ask("Which failure mode hurts most?")
    for k in groups.extremes(shares.sum(axis=1))[:1]:
        ranked = table.iloc[k * len(modes) + order[k]]
        first, name = ranked.iloc[0], label(modes[order[k, 0]])
        worst = page.headline(groups.named(f"Fail from mode {name} {by_age}", k), "share", first)
        sentence = f"mode {name} fails the most units: {page.phrase(worst)} {by_age}."
        if len(modes) > 1:
            other = label(modes[order[k, 1]])
            second = PageColumn.of("", "share", ranked.iloc[1])
            sentence += f" Next comes mode {other}, with {page.phrase(second)}."
            sentence += " The ranges overlap, so that order is not certain." * bool(
                second.upper >= worst.lower
            )
        page.answer.say(groups.opening(k, sentence + beyond(page, age)))
        if len(modes) > 1:
            _cure(res, page, groups, k, modes[order[k, 0]], age)
    if len(cases) > 1:
        lead_counts = pd.Series([label(modes[j]) for j in order[:, 0]]).value_counts()
        leads = [f"mode {mode} leads in {count}" for mode, count in lead_counts.items()]
        leaders = (
            listed(leads) if len(lead_counts) > 1 else f"mode {lead_counts.index[0]} leads in all"
        )
        page.answer.say(f"That group has the most failures. Of the {len(cases)} groups, {leaders}.")
    rows = (order + len(modes) * np.arange(len(cases))[:, None]).ravel()
    page.answer.table(
        "Failures by mode",
        *groups.column(len(modes)),
        PageColumn("Mode", "text", [label(modes[j]) for j in order.ravel()]),
        PageColumn.of("Share of all units", "share", table.iloc[rows]),
        note=f"The units that fail from each mode {by_age}, with the other modes at work too.",
    )
    page.answer.plot(
        "Failures by mode, as units age",
        partial(res.plot_cumulative_incidence),
        "The bands add up to the share of units that have failed. The widest does most harm.",
    )
    page.assumptions.append(
        "The modes act independently, so that curing one leaves the others as they are. Data of "
        "this kind cannot show whether that is so."
    )


def _cure(res: Any, page: Page, groups: Groups, k: int, mode: Any, age: float) -> None:
    case = groups.cases.take(np.array([k]))
    before = page.estimate(res.failure_probability, age, case)
    after = page.estimate(res.failure_probability, age, case, without=[mode])
    now = page.headline("Fail from any mode", "share", before.iloc[0])
    cured = page.headline(f"Would fail without mode {label(mode)}", "share", after.iloc[0])
    page.answer.say(
        f"With mode {label(mode)} cured, the share that fails by then would fall from "
        f"{page.phrase(now)} to {page.phrase(cured)}."
    )
