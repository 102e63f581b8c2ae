"""The rows of sales and claims that cannot be true."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.errors import name_rows, warn
from wsurv.models.claims.reading.columns import read_term_days
from wsurv.models.claims.records import NEVER, Claims, Units, period_bounds, take
from wsurv.records.columns import months_as_days
from wsurv.records.ledger import Ledger

CORRECT = "Correct one of the dates"


def check_dates(
    claimed: Ledger, units: Units, claims: Claims, is_claim: np.ndarray, last_failed: np.ndarray
) -> None:
    """Reject the claims whose dates are in an impossible order, wherever in their periods they lie.

    In these checks a failure is on the first day of its period, and an end on the last.
    """
    shipped, (begun, latest) = units.shipped[claims.group], claims.start_bounds
    last_failed = np.minimum(last_failed, claims.reported)
    faults = {
        "it was reported before it failed": claims.reported < claims.failed,
        "it failed before it was shipped": (shipped < NEVER) & (last_failed < shipped),
        "it failed before its start": (begun < NEVER) & (last_failed < begun),
        "it started before it was shipped": (shipped < NEVER) & (latest < shipped),
        "it failed after it left service": claims.failed > units.ended[claims.group],
    }
    for reason, bad in faults.items():
        claimed.reject(bad & is_claim, reason, CORRECT)


def check_cover(
    sold: Ledger,
    claimed: Ledger,
    units: Units,
    claims: Claims,
    is_claim: np.ndarray,
    failed_by: str | None,
    warranty: Any,
    usage_limit: float | None,
    after_claim: str,
) -> None:
    """Reject the claims that are known to lie outside their cover. `failed_by` is a frequency."""
    positions = np.flatnonzero(is_claim & claimed.valid)
    valid = take(claims, positions)
    mend = "Check warranty= and the dates; flag claims paid outside the cover with goodwill="
    since = valid.start_bounds[1]
    if (units.start == NEVER).all() and (valid.start == NEVER).all():
        since = (units.shipped + units.span - 1)[valid.group]
        mend = "With no date of sale, cover counts from shipment. Give the claims' dates as start="
    renewed = np.zeros(len(positions), dtype=bool)
    if after_claim == "renewed":
        renewed = valid.previous < NEVER
        since = np.where(renewed, period_bounds(valid.previous, failed_by)[1], since)
    outside = np.zeros(len(is_claim), dtype=bool)
    outside[positions] = valid.failed - since > read_term_days(sold, warranty, since, valid.group)
    if 4 * outside.sum() > len(positions) and (doubt := months_as_days(sold, warranty)):
        mend = doubt.removesuffix(".")
    claimed.reject(outside, "it failed after its cover had ended", mend)
    if usage_limit is not None and valid.usage is not None:
        outside[positions] = (valid.usage > usage_limit) & ~renewed
        claimed.reject(outside, "its usage is past usage_limit", "Correct one of them")


def check_repeats(
    sold: Ledger,
    claimed: Ledger,
    units: Units,
    claims: Claims,
    is_claim: np.ndarray,
    after: str,
    failed_by: str | None,
) -> None:
    """Reject second claims where a claim ends the cover, and warn of ones entered twice."""
    positions = np.flatnonzero(is_claim & claimed.valid)
    valid = take(claims, positions)
    marked = np.zeros(len(is_claim), dtype=bool)
    marked[positions] = (valid.previous == valid.failed) & (failed_by is None)
    if after != "ends":
        # Some repeats fall on the same day by chance, about as many as on each of the next days.
        soon = np.isin(valid.failed - valid.previous, np.arange(1, 8)).sum()
        if stats.poisson.sf(marked.sum() - 1, soon / 7) < 0.01:
            warn(
                f"In {claimed.name}, {name_rows(claimed.frame.index[marked])}: the unit already "
                "has a claim on that day. Each counts; delete any that was entered twice. If they "
                "are lines of one claim, give its number as claim=."
            )
        return
    mend = "Say what follows a claim, with after_claim='replaced', 'repaired' or 'renewed'"
    twice = (
        "Delete it if it was entered twice. If it is another line of that claim, give the claims' "
        "numbers as claim=; or else pass after_claim='repaired'"
    )
    claimed.reject(marked, "the unit already has a claim on that day", twice)
    marked[positions] = valid.previous < NEVER
    lines = f"{mend}. If the rows are lines of one claim, give its number as claim= instead"
    claimed.reject(marked, "it is the unit's second claim, but after_claim='ends'", lines)
    live = ~marked[positions]
    totals = pd.Series(valid.count[live]).groupby([valid.group[live], valid.part[live]]).sum()
    where = totals.index.get_level_values(0).to_numpy(np.int64)
    over = np.zeros(len(units.count), dtype=bool)
    over[where[totals.to_numpy() > units.count[where]]] = True
    sold.reject(over, "there are more claims than units", mend)


def late_reports(claimed: Ledger, kept: np.ndarray, reported: np.ndarray, until: int) -> np.ndarray:
    """The mask of the claims that come after the last day observed, with a warning of any."""
    if (late := kept & (reported > until)).any():
        warn(
            f"In {claimed.name}, {name_rows(claimed.frame.index[late])}: the claim comes after "
            "observed_until, so it is not counted."
        )
    return late


def check_ends(units: Units, valid: np.ndarray, until: int, ended_at: Any) -> None:
    """Warn if units still in service seem to have the last day as their end."""
    last = units.count[valid & (units.ended == until)].sum()
    if last > units.count[valid & (units.ended > until)].sum():
        warn(
            f"{ended_at!r} says that {last:,} units left service on the last day observed, so "
            "they will make no more claims. If they are still in service, leave it empty."
        )
