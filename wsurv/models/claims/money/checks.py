"""Warnings of costs that would mislead the reserve."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import stats

from wsurv.errors import name_rows, warn
from wsurv.models.claims.costs.goodwill import Goodwill
from wsurv.models.claims.costs.regression import fit_costs
from wsurv.models.claims.costs.tails import far_outside
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.records import NEVER, Claims

#: A sign must be rarer than this by chance.
_CHANCE = 2e-4
#: The least share of the reserve for which a cost is named.
_MATERIAL = 0.01


def warn_of_costs(fit: ClaimsFit) -> None:
    """Warn of costs far outside the rest, too few costs, and costs that are not yet final."""
    records = fit.spec.records
    claims = records.claims
    if records.has_goodwill:
        _warn_of_goodwill(Goodwill(fit.solution.exposure, fit.costs))
    if claims.row is None or claims.cost is None:
        return
    _warn_of_outliers(fit)
    priced, total = claims.count[np.isfinite(claims.cost)].sum(), claims.count.sum()
    if priced < min(10, total / 2):
        warn(
            f"Only {priced:,} of the {total:,} claims {'has' if priced == 1 else 'have'} a cost, "
            "so the cost of those to come is a rough guess. Fill in more, or give cost= as one "
            "number."
        )
    elif claims.settled is None:
        _warn_of_recent(claims, records.until)
    else:
        _warn_of_stale(claims, records.until)


def _warn_of_goodwill(goodwill: Goodwill) -> None:
    claims = goodwill.claims
    if goodwill.unseen_share() > 0.3:
        warn(
            "Few units are far past the end of their cover, so much of the goodwill to come is a "
            "guess at how long it goes on. Its row of the reserve may be well off."
        )
    if claims.row is None or claims.cost is None:
        return
    if len(positions := far_outside(claims, goodwill.exposure.settings.costs).positions):
        share = claims.cost[positions].sum() / np.nansum(claims.cost)
        warn(
            f"In claims, {name_rows(claims.row[positions].tolist())}: the cost of goodwill is far "
            f"outside the rest, at {claims.cost[positions[0]]:,.2f}, and makes {share:.0%} of that "
            "row of the reserve. Nothing is left out: correct a slip, or empty the cell."
        )


def _warn_of_outliers(fit: ClaimsFit) -> None:
    exposure = fit.solution.exposure
    claims = exposure.records.claims
    assert claims.cost is not None and claims.row is not None
    positions, ceiling = far_outside(claims, exposure.settings.costs)
    if not len(positions):
        return
    projection, what = fit.foreseen()
    cost = claims.cost.copy()
    cost[positions] = np.nan
    records = replace(exposure.records, claims=replace(claims, cost=cost))
    others = fit_costs(fit.spec, replace(exposure, records=records))
    with_them, without = (
        (projection.expected * prices).sum()
        for prices in (fit.prices(projection), others.prices(projection).mean)
    )
    if abs(with_them - without) > _MATERIAL * without:
        dearest, them = positions[0], "it" if len(positions) == 1 else "them"
        warn(
            f"In claims, {name_rows(claims.row[positions].tolist())}: the cost is far outside the "
            f"rest, at {claims.cost[dearest]:,.2f} where the next would be about "
            f"{ceiling[dearest]:,.0f}. With {them} {what} cost {with_them:,.0f}, and without "
            f"{them} {without:,.0f}. Nothing is left out: correct a slip, or empty the cell."
        )


def _warn_of_recent(claims: Claims, until: int) -> None:
    """Costs that are empty or 0 far more often in the last months than before."""
    assert claims.cost is not None
    blank = ~(claims.cost > 0)
    for days in (91, 30):
        recent = claims.reported > until - days
        (new, old), (new_blank, old_blank) = (
            [claims.count[rows & among].sum() for rows in (recent, ~recent)]
            for among in (True, blank)
        )
        if not (new and old) or new_blank / new < old_blank / old + 0.2:
            continue
        if stats.hypergeom.sf(new_blank - 1, new + old, new_blank + old_blank, new) < _CHANCE:
            warn(
                f"The cost is empty or 0 for {new_blank / new:.0%} of the claims of the last "
                f"{days} days, against {old_blank / old:.0%} of the earlier ones. If those are "
                "still open, the reserve is too low: it leaves them out, and dear claims often "
                "stay open longest. Give the dates of payment as paid_at=."
            )
            return


def _warn_of_stale(claims: Claims, until: int) -> None:
    """Open claims that have waited far longer than any that was paid."""
    assert claims.settled is not None and claims.row is not None
    is_open = claims.settled == NEVER
    if (~is_open).sum() < 50:
        return
    longest = (claims.settled - claims.reported)[~is_open].max()
    stale = is_open & (until - claims.reported > max(2 * longest, 180))
    if stale.sum() >= max(3, is_open.sum() / 10):
        rows = name_rows(np.sort(claims.row[stale]).tolist())
        warn(
            f"In claims, {rows}: the claim has been open for over "
            f"{max(2 * longest, 180):,} days, though none took more than {longest:,} to be paid. "
            "The reserve holds it. If it was refused, leave it out; if it was paid, give the date."
        )
