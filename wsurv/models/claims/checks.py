"""The rows of sales and claims that cannot be true."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.errors import name_rows, warn
from wsurv.models.claims.columns import read_terms
from wsurv.models.claims.records import NEVER, Claims, Units, take
from wsurv.records.ledger import Ledger

CORRECT = "Correct one of the dates"


def check_dates(claimed: Ledger, rows: Units, each: Claims, is_claim: np.ndarray) -> None:
    """Reject the claims whose dates are in an impossible order."""
    shipped = rows.shipped[each.group]
    begun = np.where(each.start < NEVER, each.start, rows.start[each.group])
    faults = {
        "it was reported before it failed": each.reported < each.failed,
        "it failed before it was shipped": (shipped < NEVER) & (each.failed < shipped),
        "it failed before its start": (begun < NEVER) & (each.failed < begun),
        "it started before it was shipped": (shipped < NEVER) & (begun < shipped),
        "it failed after it left service": each.failed > rows.ended[each.group],
    }
    for reason, bad in faults.items():
        claimed.reject(bad & is_claim, reason, CORRECT)


def check_cover(
    sold: Ledger,
    claimed: Ledger,
    rows: Units,
    each: Claims,
    is_claim: np.ndarray,
    warranty: Any,
    usage_limit: float | None,
    after_claim: str,
) -> None:
    """Reject the claims that are known to lie outside their cover."""
    at = np.flatnonzero(is_claim & claimed.valid)
    some = take(each, at)
    mend = "Check warranty= and the dates; goodwill claims must be left out"
    last_start = np.where(rows.shipped < NEVER, NEVER, rows.start + rows.span - 1)[some.group]
    if (rows.start == NEVER).all() and (some.start == NEVER).all():
        last_start = (rows.shipped + rows.span - 1)[some.group]
        mend = "With no date of sale, cover counts from shipment. Give the claims' dates as start="
    since = np.where(some.start < NEVER, some.start, last_start)
    renewed = np.zeros(len(at), dtype=bool)
    if after_claim == "renewed":
        renewed = some.previous < NEVER
        since = np.where(renewed, some.previous, since)
    outside = np.zeros(len(is_claim), dtype=bool)
    outside[at] = some.failed - since > read_terms(sold, warranty, since, some.group)
    claimed.reject(outside, "it failed after its cover had ended", mend)
    if usage_limit is not None and some.usage is not None:
        outside[at] = (some.usage > usage_limit) & ~renewed
        claimed.reject(outside, "its usage is past usage_limit", "Correct one of them")


def check_repeats(
    sold: Ledger, claimed: Ledger, rows: Units, each: Claims, is_claim: np.ndarray, after: str
) -> None:
    """Reject second claims where a claim ends the cover, and warn of ones entered twice."""
    at = np.flatnonzero(is_claim & claimed.valid)
    some = take(each, at)
    marked = np.zeros(len(is_claim), dtype=bool)
    marked[at] = some.previous == some.failed
    if after != "ends":
        # Some repeats fall on the same day by chance, about as many as on each of the next days.
        soon = np.isin(some.failed - some.previous, np.arange(1, 8)).sum()
        if stats.poisson.sf(marked.sum() - 1, soon / 7) < 0.01:
            warn(
                f"In {claimed.name}, {name_rows(claimed.frame.index[marked])}: the unit already "
                "has a claim on that day. Each counts; delete any that was entered twice."
            )
        return
    mend = "Say what follows a claim, with after_claim='replaced', 'repaired' or 'renewed'"
    twice = "Delete it if it was entered twice, or else pass after_claim='repaired'"
    claimed.reject(marked, "the unit already has a claim on that day", twice)
    marked[at] = some.previous < NEVER
    claimed.reject(marked, "it is the unit's second claim, but after_claim='ends'", mend)
    live = ~marked[at]
    totals = pd.Series(some.count[live]).groupby([some.group[live], some.part[live]]).sum()
    where = totals.index.get_level_values(0).to_numpy(np.int64)
    over = np.zeros(len(rows.count), dtype=bool)
    over[where[totals.to_numpy() > rows.count[where]]] = True
    sold.reject(over, "there are more claims than units", mend)


def check_ends(rows: Units, valid: np.ndarray, until: int, ended_at: Any) -> None:
    """Warn if units still in service seem to have the last day as their end."""
    last = rows.count[valid & (rows.ended == until)].sum()
    if last > rows.count[valid & (rows.ended > until)].sum():
        warn(
            f"{ended_at!r} says that {last:,} units left service on the last day observed, so "
            "they will make no more claims. If they are still in service, leave it empty."
        )
