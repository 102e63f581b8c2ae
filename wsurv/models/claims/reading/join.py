"""Sales and claims, from frames or files, checked and joined into `ClaimRecords`."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.frame import subset_rows
from wsurv.journal import journalled
from wsurv.models.claims.reading.checks import (
    CORRECT,
    check_cover,
    check_dates,
    check_ends,
    check_repeats,
)
from wsurv.models.claims.reading.columns import (
    LONGEST,
    read_costs,
    read_days,
    read_last_day,
    read_parts,
    read_term_days,
)
from wsurv.models.claims.records import NEVER, ClaimRecords, Claims, Units, take
from wsurv.records.columns import read_amounts, read_counts
from wsurv.records.ledger import (
    Ledger,
    checked_options,
    dropping_bias,
    pair,
    paired_options,
    settle_faults,
)
from wsurv.records.link import has_dated_batches, link
from wsurv.records.periods import PERIODS, period_kind

AFTER_CLAIM = ("ends", "replaced", "repaired", "renewed")


@journalled
def read_records(
    sales: Any,
    claims: Any = None,
    *,
    failed_at: str,
    observed_until: Any,
    columns: Iterable[Any] | Callable[[list[Any]], Iterable[Any]] = (),
    unit: Any = None,
    start: Any = None,
    shipped_at: str | None = None,
    reported_at: str | None = None,
    ended_at: str | None = None,
    warranty: Any = None,
    count: Any = None,
    usage: str | None = None,
    usage_limit: float | None = None,
    after_claim: str = "ends",
    cost: Any = None,
    part: str | None = None,
    subset: Any = None,
    on_invalid: str = "raise",
    **reading: Any,
) -> ClaimRecords:
    """Read the tables with the keywords of `WarrantyClaims.from_formula`.

    `columns` names the covariates in `sales`, or picks them from the list of its columns.
    """
    given = checked_options("WarrantyClaims", on_invalid, reading)
    _check_keywords(after_claim, usage_limit)
    if start is None and shipped_at is None:
        raise DataError("Pass start=, the dates of sale, or shipped_at=, the dates of shipment.")
    if subset is not None and claims is not None and count is not None:
        raise DataError(
            "With count=, a claim has no sale of its own for subset= or fit_groups to follow. Put "
            "the groups in the formula, as in '~ plant', or select the rows of both tables."
        )
    if unit is None and claims is not None:
        if count is None:
            raise DataError("Pass unit=, the column of serial numbers.")
        unit = shipped_at or start
    options = paired_options(given)
    units, starts = pair("unit", unit), pair("start", start)
    counts = pair("count", count) if isinstance(count, tuple | list) else (count, None)
    dated = [*starts, shipped_at, ended_at, failed_at, reported_at]
    sold = claimed = Ledger("sales", sales, units[0], dated, options[0], warranty=warranty)
    if claims is not None:
        claimed = Ledger("claims", claims, units[1], dated, options[1], sold)
    if not len(sold.frame):
        raise DataError("sales has no rows.")
    wanted = columns(list(sold.frame.columns)) if callable(columns) else columns
    covariates = list(dict.fromkeys(sold.column(name) for name in wanted))
    until = read_last_day(sold, observed_until)
    if shipped_at is None and count is not None and sold.column(starts[0], False) is None:
        shipped_at = sold.unit if has_dated_batches(sold) else None

    sale_rows = _read_sales(sold, covariates, starts[0], shipped_at, ended_at, counts[0], until)
    sale_rows = replace(
        sale_rows, term=read_term_days(sold, warranty, sale_rows.start, slice(None))
    )
    sale = link(sold, claimed, "claim", count is not None, covariates)
    # Days are counted on the clock of the place where a life started.
    for name in (sold.column(name, False) for name in (shipped_at, starts[0]) if name is not None):
        if name in sold.zones and not np.isnan(sold.zones[name]).all():
            claimed.clock = sold.zones[name][sale]
    failed = read_days(claimed, failed_at, required=claimed is not sold)[0]
    is_claim = failed < NEVER
    reported = failed if reported_at is None else read_days(claimed, reported_at, required=False)[0]
    claimed.reject(is_claim & (reported == NEVER), f"{reported_at!r} is empty", "Fill in the date")
    claimed.reject(~is_claim & (reported < NEVER), f"{failed_at!r} is empty", "Fill in the date")
    if claimed is sold:
        number = sale_rows.count
    else:
        number = read_counts(claimed, counts[1], "pass count=(the column in sales, {!r})")
    codes, parts = read_parts(claimed, part, is_claim)
    claim_rows = Claims(
        group=sale,
        unit=sale if count is None else np.arange(len(sale)),
        count=number,
        start=_claim_starts(sold, claimed, sale_rows, sale, starts, count is not None),
        failed=failed,
        reported=reported,
        usage=None if usage is None else read_amounts(claimed, usage, is_claim),
        cost=read_costs(claimed, cost, is_claim),
        part=codes,
    )
    check_dates(claimed, sale_rows, claim_rows, is_claim)
    check_cover(sold, claimed, sale_rows, claim_rows, is_claim, warranty, usage_limit, after_claim)
    check_repeats(sold, claimed, sale_rows, claim_rows, is_claim, after_claim)
    if claimed is not sold:
        claimed.reject(~sold.valid[sale], "its sale is invalid", "Correct the sale")
    ledgers = [sold] if claimed is sold else [sold, claimed]
    bias = dropping_bias(sold.valid, sale[is_claim]) if count is None else ""
    dropped = settle_faults(ledgers, on_invalid, bias, "the fit's report()")
    used = sold.valid.copy()
    if (chosen := subset_rows(subset, sold.frame.index)) is not None:
        used &= np.isin(np.arange(len(used)), chosen)
    if not sale_rows.count[used].sum():
        raise DataError("No valid sale is left. Correct the rows of sales.")

    kept = is_claim & claimed.valid & used[sale] & (number > 0)
    if (late := kept & (reported > until)).any():
        warn(
            f"In {claimed.name}, {name_rows(claimed.frame.index[late])}: the claim comes after "
            "observed_until, so it is not counted."
        )
    check_ends(sale_rows, used, until, ended_at)
    sale_rows = _without_hindsight(
        sale_rows, claim_rows, kept, until, after_claim == "ends" and part is None
    )
    groups, claim_rows = _collapse(sale_rows, claim_rows, used & (sale_rows.count > 0), kept)
    records = ClaimRecords(
        groups,
        claim_rows,
        until,
        after_claim,
        usage_limit=None if usage_limit is None else float(usage_limit),
        has_delay=reported_at is not None,
        traced=count is None or claimed is sold,
        parts=parts,
        dropped=dict(dropped),
    )
    return records.as_of(until)


def _check_keywords(after_claim: str, usage_limit: Any) -> None:
    if after_claim not in AFTER_CLAIM:
        raise ValueError(f"after_claim must be one of {AFTER_CLAIM}, not {after_claim!r}.")
    if usage_limit is not None and not (isinstance(usage_limit, Real) and float(usage_limit) > 0):
        raise DataError(f"usage_limit must be a number above 0, not {usage_limit!r}.")


def _read_sales(
    sold: Ledger,
    covariates: list[Any],
    start: Any,
    shipped_at: Any,
    ended_at: Any,
    count: Any,
    until: int,
) -> Units:
    """The sales, a group for each row, as yet with no term."""
    shipped = begun = ended = never = np.full(len(sold.frame), NEVER)
    has_start = start is not None and sold.column(start, required=False) is not None
    if shipped_at is not None:
        shipped, span = read_days(sold, shipped_at, periods=True)
        if has_start:
            begun = read_days(sold, start, required=False)[0]
            sold.reject(begun < shipped, f"{start!r} is before {shipped_at!r}", CORRECT)
    elif has_start:
        begun, span = read_days(sold, start, required=False, periods=True)
        mend = "Fill in the date, or pass shipped_at= if some dates of sale are unknown"
        unset = sold.unset.get(sold.column(start), np.zeros(len(begun), bool))
        sold.reject(unset, f"{start!r} is a placeholder, such as 1900-01-01", mend)
        sold.reject(begun == NEVER, f"{start!r} is empty", mend)
    else:
        raise DataError(
            f"sales has no column {start!r}. If only the claims have it, pass shipped_at= too, "
            "with the column of sales that says when each unit left the factory."
        )
    origin, name = np.minimum(shipped, begun), shipped_at or start
    late = f"{name!r} is after observed_until"
    sold.reject(origin > until, late, "Correct the date, or leave out later sales")
    sold.reject(origin < until - LONGEST, f"{name!r} is over 50 years ago", "Correct the date")
    if ended_at is not None:
        ended = read_days(sold, ended_at, required=False)[0]
        early = ended < np.where(begun < NEVER, begun, origin)
        sold.reject(early, f"{ended_at!r} is before the unit's start", CORRECT)
    for column in covariates:
        sold.reject(sold.frame[column].isna().to_numpy(), f"{column!r} is empty", "Fill it in")
    spans = np.broadcast_to(span, never.shape)
    number = read_counts(sold, count, "pass count={!r}")
    return Units(number, shipped, begun, spans, ended, never, sold.frame[covariates])


def _claim_starts(
    sold: Ledger,
    claimed: Ledger,
    sale_rows: Units,
    sale: np.ndarray,
    names: tuple[Any, ...],
    counted: bool,
) -> np.ndarray:
    """The start of each claim's unit, from whichever table has it."""
    begun, span = (
        sale_rows.start[sale],
        np.where(sale_rows.shipped[sale] < NEVER, 1, sale_rows.span[sale]),
    )
    known = np.where(span == 1, begun, NEVER)
    if names[1] is None:
        return known
    in_sales = sold.column(names[0], required=False) is not None
    name = claimed.column(names[1], required=not in_sales)
    if (
        name is None
        or claimed is sold
        or (in_sales and period_kind(claimed.frame[name]) in PERIODS)
    ):
        return known
    stated = read_days(claimed, name, required=False)[0]
    differs = (stated < NEVER) & (begun < NEVER) & ((stated < begun) | (stated >= begun + span))
    claimed.reject(differs, f"{name!r} differs from that in sales", CORRECT)
    if not counted:
        first = pd.Series(np.where(claimed.valid, stated, NEVER)).groupby(sale).transform("min")
        claimed.reject(
            (stated < NEVER) & (stated != first.to_numpy()), "the unit has another start", CORRECT
        )
        stated = first.to_numpy()
    return np.minimum(stated, known)


def _without_hindsight(
    units: Units, claims: Claims, kept: np.ndarray, until: int, claim_ends_unit: bool
) -> Units:
    """The sales without the dates that were filled in because of a claim."""
    claimed = np.zeros(len(units.count), dtype=bool)
    claimed[claims.group[kept]] = True
    whole = claimed & (
        np.bincount(claims.group[kept], claims.count[kept], len(claimed)) >= units.count
    )
    if claim_ends_unit:
        units = replace(units, ended=np.where(whole, NEVER, units.ended))
    dated = np.flatnonzero(whole & (units.start < NEVER))
    unclaimed = ~whole & (units.shipped <= until)
    if not len(dated) or not unclaimed.any() or units.shipped[dated[0]] == NEVER:
        return units
    n_claimed, known = units.count[whole].sum(), units.count[dated].sum()
    share = _registered(units, unclaimed, until)
    if share > 0.95 or known - share * n_claimed < 3 * np.sqrt(n_claimed * share * (1 - share)):
        return units
    # Which of these starts would be known without the claim is lost, so an even sample stands in.
    dated = dated[np.argsort(units.shipped[dated], kind="stable")]
    steps = np.floor(np.arange(len(dated) + 1) * share * n_claimed / known + 0.5)
    begun = units.start.copy()
    begun[dated[np.diff(steps) == 0]] = NEVER
    return replace(units, start=begun)


def _registered(units: Units, unclaimed: np.ndarray, until: int) -> float:
    """The share of units whose start the sales will hold in the end, going by the oldest."""
    edge = np.quantile(units.shipped[unclaimed], 0.25, method="higher")
    old = unclaimed & (units.shipped <= edge)
    window = np.linspace(0, until - edge + 1, 4)
    seen = np.histogram((units.start - units.shipped)[old], window, weights=units.count[old])[0]
    # Starts still to come are taken to dwindle as they did over the last third of the window.
    ratio = min(seen[2] / max(seen[1], 1), 0.9)
    in_the_end = max(
        seen.sum() + seen[2] * ratio / (1 - ratio), units.count[old & (units.start < NEVER)].sum()
    )
    return min(in_the_end / max(units.count[old].sum(), 1), 1.0)


def _collapse(
    units: Units, claims: Claims, valid: np.ndarray, kept: np.ndarray
) -> tuple[Units, Claims]:
    """Merge the rows that are alike, and put the claims in order."""
    key, size = np.zeros(len(valid), dtype=np.int64), 1
    dates = [units.shipped, units.start, units.span, units.ended, units.term]
    for column in [*dates, *(values for _, values in units.frame.items())]:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        if size * len(distinct) >= 2**62:
            key, size = pd.factorize(key)[0], len(key)
        key, size = key * len(distinct) + codes, size * len(distinct)
    group = np.full(len(valid), -1)
    group[valid], distinct = pd.factorize(key[valid])
    example = np.zeros(len(distinct), dtype=np.int64)
    example[group[valid]] = np.flatnonzero(valid)
    counts = np.bincount(group[valid], units.count[valid]).astype(np.int64)
    claims = take(claims, kept)
    claims = take(claims, np.lexsort((claims.failed, claims.unit)))
    return replace(take(units, example), count=counts), replace(claims, group=group[claims.group])
