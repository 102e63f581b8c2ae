"""What a fit of claims assumes, and warnings for where the records strain that."""

from __future__ import annotations

import numpy as np

from wsurv.errors import NoFailuresWarning, warn
from wsurv.models.claims.engine.effects import UNSEEN_SEASON
from wsurv.models.claims.engine.fitting import Fit
from wsurv.models.claims.spec import ClaimsSpec

#: The share of waits that may be longer than the records without a warning.
_UNSEEN = 0.15
_WAITS = {"lag": "lag from shipment to start", "delay": "delay from failure to report"}


def warn_of_doubts(spec: ClaimsSpec) -> None:
    """Warn of each way in which the records may mislead the fit."""
    top, book = spec.top, spec.engine.book
    if spec.unclaimed is not None and spec.unclaimed.any():
        case = spec.cases().describe(spec.grouping.members[spec.unclaimed.argmax()])
        warn(
            f"There is no claim yet where {case}. It is given half a claim, so its life and its "
            "reserve are only rough bounds.",
            NoFailuresWarning,
        )
    for name, title in _WAITS.items():
        chances = getattr(top, name)
        if chances is not None and (unseen := 1 - chances[: book.days].sum()) > _UNSEEN:
            warn(
                f"The {title} is long for records of {book.days:,} days: {unseen:.0%} of it is put "
                "beyond them, by assuming that its last daily rate goes on. The life and the "
                "forecasts rest on that."
            )
    claims = book.records.claims
    recent = claims.reported > book.until - 182
    dates = len(np.unique(claims.reported[recent]))
    seldom = book.days > 91 and 0 < 15 * dates <= min(book.days, 182)
    if seldom and len(np.unique(claims.failed[recent])) > 4 * dates:
        warn(
            f"In the last half year claims were reported on only {dates} dates. The fit takes "
            "the delay not to depend on the date, so it is too high just after such a date and "
            "too low just before. If each report holds all failures up to its date, leave out "
            "reported_at= and set observed_until= to the last of them."
        )
    if spec.grouping.clustered and (spread := _spread_within(spec)) > 0.15:
        warn(
            "Units with like covariates are fitted together, and their hazards still differ by "
            f"about {spread:.0%}. The totals hold, but the life at given covariates is somewhat "
            "short. Use fewer numeric terms."
        )


def _spread_within(spec: ClaimsSpec) -> float:
    """The standard deviation of the log hazard within clusters of covariates."""
    grouping, cases, point = spec.grouping, spec.cases(), spec.top.point
    make, logs = spec.maker(), []
    for matrices, rows in ((cases.matrices, slice(None)), (grouping.matrices, grouping.which)):
        at = {
            part.name: np.full(1, part.fixed + point[spec.slices[part.name]].sum())
            for part in spec.parts
        }
        at |= {
            name: (matrices[name] @ point[spec.slices[name]])[rows] for name in grouping.matrices
        }
        logs.append(np.log(np.maximum(make(at).cumulative_hazard(spec.pivot), 1e-300)))
    return float(np.sqrt(np.average((logs[0] - logs[1]) ** 2, weights=spec.weight)))


def assumptions(top: Fit) -> list[str]:
    """Sentences on what the figures take for granted."""
    book = top.likelihood.book
    found = ["The life is in days, free of lag and delay, in an average season and batch."]
    for name, title in _WAITS.items():
        if wait := getattr(book, name):
            found.append(
                f"The longest {title} seen is {wait.longest:,} days. Past that, its last daily "
                "rate is taken to go on."
            )
    if book.usage:
        found.append("Each unit is taken to be used at a steady rate of its own.")
        if book.n_classes > 1:
            found.append("The life is that at the survey's median rate of usage.")
        else:
            found.append("Usage only ends the cover, and does not speed up wear.")
    if "season" in top.scales and "season" not in top.errors:
        found.append(
            "The claims are too few or too recent to tell season from age, so the fit allows for "
            f"a season of about {UNSEEN_SEASON:.0%}."
        )
    if "walk" in top.scales:
        found.append("Forecasts hold the drift at its last level; their intervals let it wander.")
    if (book.records.units.ended <= book.until).any():
        found.append("Units are taken to go on leaving service at the rate of the last year.")
    if book.records.claims.cost is not None:
        found.append("Claims to come are taken to cost what past ones did, with no inflation.")
    return found
