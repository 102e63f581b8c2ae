"""Sentences on what the costs take for granted."""

from __future__ import annotations

import numpy as np

from wsurv.models.claims.costs.cost_model import CostModel
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.records import CAMPAIGN, GOODWILL, NEVER, ClaimRecords


def cost_notes(fit: ClaimsFit) -> list[str]:
    """For the summary and the report."""
    records, claims = fit.spec.records, fit.spec.records.claims
    if claims.cost is None:
        return _outside_notes(records)
    notes = [growth_note(fit.costs)]
    if claims.settled is None and (unpriced := claims.count[np.isnan(claims.cost)].sum()):
        notes.append(
            f"{unpriced:,} of the claims in the records have no cost. Whatever is still to be "
            "paid on them is not in the reserve."
        )
    if claims.settled is not None and ((claims.settled == NEVER) & (claims.cost > 0)).any():
        notes.append("An open claim that has an amount is taken to be paid that amount.")
    return notes + _outside_notes(records)


def _outside_notes(records: ClaimRecords) -> list[str]:
    """Goodwill and campaigns."""
    notes = []
    treated = {
        GOODWILL: ("Goodwill", "It is taken to go on as it has. The forecast leaves it out."),
        CAMPAIGN: ("Campaigns", "They are in neither the reserve nor the forecast."),
    }
    for kind, (name, treatment) in treated.items():
        if number := (entries := records.entries_of(kind)).count.sum():
            paid = f", with {entries.paid_so_far.sum():,.0f} paid" * (entries.cost is not None)
            notes.append(f"{name} so far: {number:,} claims{paid}. {treatment}")
    return notes


def growth_note(model: CostModel | None) -> str:
    """How the cost of a claim moves with the date and with age."""
    if model is None or not (model.slopes[-2:].any() or model.index):
        return "Claims to come are taken to cost what past ones did, with no inflation."
    (age, rate), error = np.expm1(model.slopes[-2:]), np.linalg.norm(model.root[-1])
    note = f"The cost of a claim is taken to {'rise' if rate >= 0 else 'fall'} by {abs(rate):.1%}"
    note += " a year" + f" (estimated, with a standard error of {error:.1%})" * bool(error)
    if model.index:
        note = "The cost of a claim follows the price index, and past its end its recent rate"
    if abs(age) >= 0.02:
        note += f". It is {abs(age):.0%} {'more' if age > 0 else 'less'} for each year of age"
    return f"{note}."
