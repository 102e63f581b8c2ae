"""Sales and claims, from frames or files, checked and joined into `ClaimRecords`."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterable
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.frame import subset_rows
from wsurv.journal import journalled
from wsurv.models.claims.reading.adjust import move_strays, within_periods, without_hindsight
from wsurv.models.claims.reading.checks import (
    CORRECT,
    check_cover,
    check_dates,
    check_ends,
    check_repeats,
    late_reports,
)
from wsurv.models.claims.reading.columns import (
    LONGEST,
    check_span,
    read_first_days,
    read_last_day,
    read_parts,
    read_term_days,
    to_times,
)
from wsurv.models.claims.reading.lines import CREDITS, Entries, MoneyColumns
from wsurv.models.claims.reading.resolution import Dated, DateReader
from wsurv.models.claims.reading.subgroups import split_groups
from wsurv.models.claims.records import (
    ALWAYS,
    NEVER,
    REVERSED,
    ClaimRecords,
    Claims,
    Units,
    period_bounds,
    take,
)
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

AFTER_CLAIM = ("ends", "replaced", "repaired", "renewed")
_LATER_SALES = (
    "Correct the date, or leave out later sales. For an earlier close, set observed_until to the "
    "day of the extract, and call as_of(date) on the results"
)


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
    claim: Any = None,
    paid_at: Any = None,
    goodwill: Any = None,
    campaign: Any = None,
    part: str | None = None,
    observed_from: Any = None,
    resolution: Any = None,
    charted: bool = False,
    cost_terms: str = "",
    subset: Any = None,
    on_invalid: str = "raise",
    **reading: Any,
) -> ClaimRecords:
    """Read the tables with the keywords of `WarrantyClaims.from_formula`.

    `columns` names the covariates in `sales`, or picks them from the list of its columns.
    `charted` is as in `ClaimRecords`, and `cost_terms` is the text of `cost_formula`.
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
    dated = [*starts, shipped_at, ended_at, failed_at, reported_at, paid_at]
    dated += [observed_from] * isinstance(observed_from, str)
    sold = claimed = Ledger("sales", sales, units[0], dated, options[0], warranty=warranty)
    if claims is not None:
        claimed = Ledger("claims", claims, units[1], dated, options[1], sold)
    money = MoneyColumns(cost, claim, paid_at, goodwill, campaign)
    if claim is not None and claims is None:
        raise DataError("claim= is for a ledger of claims. Give that table as claims=.")
    if money.is_ledger:
        money.fill(claimed, [units[1], starts[1], usage], failed_at, reported_at, part)
    if not len(sold.frame):
        raise DataError("sales has no rows.")
    wanted = columns(list(sold.frame.columns)) if callable(columns) else columns
    covariates = list(dict.fromkeys(sold.column(name) for name in wanted))
    until = read_last_day(sold, observed_until)
    if shipped_at is None and count is not None and sold.column(starts[0], False) is None:
        shipped_at = sold.unit if has_dated_batches(sold) else None

    reader = DateReader(resolution, until)
    sale_rows, begun, ended = _read_sales(
        sold, reader, covariates, starts[0], shipped_at, ended_at, counts[0]
    )
    sale_rows = replace(
        sale_rows,
        term=read_term_days(sold, warranty, sale_rows.start, slice(None)),
        observed_from=read_first_days(sold, observed_from, until),
    )
    sale = link(sold, claimed, "claim", count is not None, covariates)
    # Days are counted on the clock of the place where a life started.
    for name in (sold.column(name, False) for name in (shipped_at, starts[0]) if name is not None):
        if name in sold.zones and not np.isnan(sold.zones[name]).all():
            claimed.clock = sold.zones[name][sale]
    if claimed is sold:
        number = sale_rows.count
    else:
        number = read_counts(
            claimed, counts[1], "pass count=(the column in sales, {!r})", dates=dated
        )
    failed = reader.read(claimed, "failed_at", failed_at, claimed is not sold, number)
    is_claim, reported = failed.first < NEVER, failed.last
    if reported_at is not None:
        reported = reader.read(claimed, "reported_at", reported_at, False, number, failed).last
    claimed.reject(is_claim & (reported == NEVER), f"{reported_at!r} is empty", "Fill in the date")
    claimed.reject(~is_claim & (reported < NEVER), f"{failed_at!r} is empty", "Fill in the date")
    started = _claim_starts(sold, claimed, reader, begun, sale, starts, count is not None)
    amount, ledger = money.amounts(claimed, is_claim), None
    if money.is_ledger:
        ledger = money.merge(claimed, sale, failed, reported, amount, until)
        failed, reported = ledger.failed, ledger.reported
        is_claim = ledger.lead & (ledger.kind == 0)
    codes, parts = read_parts(claimed, part, is_claim, ledger and ledger.lead)
    claim_rows = Claims(
        group=sale,
        unit=sale if count is None else np.arange(len(sale)),
        count=number,
        start=started.first,
        latest_start=started.last,
        failed=failed.first,
        reported=reported,
        usage=None if usage is None else read_amounts(claimed, usage, is_claim),
        cost=amount,
        part=codes,
        entry=ledger and ledger.lines.entry,
        kind=ledger and ledger.kind,
        **money.describe(sold, claimed, cost_terms, part),
    )
    by_period = reader.resolution.get("failed_at")

    def check(table: Ledger, rows: np.ndarray) -> None:
        check_dates(table, sale_rows, claim_rows, rows, failed.last)
        if not charted:
            cover = warranty, usage_limit, after_claim
            check_cover(sold, table, sale_rows, claim_rows, rows, by_period, *cover)

    check(claimed, is_claim)
    check_repeats(sold, claimed, sale_rows, claim_rows, is_claim, after_claim, by_period)
    if claimed is not sold:
        claimed.reject(~sold.valid[sale], "its sale is invalid", "Correct the sale")
    ledgers = [sold] if claimed is sold else [sold, claimed]
    # Sales after the last day have had no time to fail, and to leave them out biases nothing.
    due = (sale_rows.origin <= until) | (sale_rows.origin == NEVER)
    of_due = np.r_[np.where(due, np.cumsum(due) - 1, -1), -1][sale[is_claim]]
    bias = dropping_bias(sold.valid[due], of_due) if count is None else ""
    bias += CREDITS * money.has_credits
    dropped = settle_faults(ledgers, on_invalid, bias, "the fit's report()")
    used = sold.valid.copy()
    if (chosen := subset_rows(subset, sold.frame.index)) is not None:
        used &= np.isin(np.arange(len(used)), chosen)
    if not sale_rows.count[used].sum():
        raise DataError("No valid sale is left. Correct the rows of sales.")

    kept = is_claim & claimed.valid & used[sale] & (number > 0)
    late_reports(claimed, kept, reported, until)  # `as_of` takes them out below.
    sale_rows, strays = move_strays(sold, sale_rows, claim_rows, kept)
    sold.check_strays(sold.column(shipped_at or starts[0]), to_times(sale_rows.origin))
    others = kept & False
    if ledger:
        others = _other_entries(ledger, claimed, check, codes) & used[sale] & (number > 0)
    if "ended_at" in reader.resolution:
        halfway = np.maximum((ended.first + ended.last) // 2, np.minimum(begun.last, ended.last))
        sale_rows = replace(sale_rows, ended=halfway)
    set_aside = 0
    if observed_from is not None:
        sale_rows, kept, set_aside = _watched(claimed, reader, sale_rows, claim_rows, kept)
        others &= claim_rows.failed >= sale_rows.watched_from[sale]
    check_ends(sale_rows, used, until, ended_at)
    sale_rows = without_hindsight(
        sale_rows, claim_rows, kept, until, after_claim == "ends" and part is None
    )
    groups, group = _merge_sales(sale_rows, used & (sale_rows.count > 0))
    subgroups, levels, subgroup = split_groups(sold.frame, covariates, group, sale_rows.count)
    claim_rows = take(
        replace(claim_rows, group=group[sale], subgroup=subgroup[sale]), kept | others
    )
    claim_rows = take(claim_rows, np.lexsort((claim_rows.failed, claim_rows.unit)))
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
        resolution=reader.resolution or None,
        charted=charted,
        strays=strays,
        set_aside=set_aside,
        delayed_entry=isinstance(observed_from, str)
        and sold.column(observed_from, required=False) is not None,
        part_column=part,
        has_goodwill=goodwill is not None,
        subgroups=subgroups,
        levels=levels,
    )
    records = within_periods(records)
    if ledger:
        lines = take(ledger.lines, (kept | others)[ledger.lines.entry])
        records = replace(records, entries=records.claims, entry_parts=parts, lines=lines)
    return records.as_of(until)


def _other_entries(
    ledger: Entries, claimed: Ledger, check: Callable[[Ledger, np.ndarray], None], part: np.ndarray
) -> np.ndarray:
    """The rows of goodwill and campaigns, and the reversed claims that stood on an earlier day.

    A claim may have been reversed because it could not be true, and that is no fault of the ledger.
    """
    trial, reversed_ = copy.copy(claimed), ledger.lead & (ledger.kind == REVERSED)
    trial.valid, trial.faults = claimed.valid & ~(reversed_ & (part < 0)), []
    check(trial, reversed_)
    return ledger.lead & (ledger.kind > 0) & trial.valid


def _check_keywords(after_claim: str, usage_limit: Any) -> None:
    if after_claim not in AFTER_CLAIM:
        raise ValueError(f"after_claim must be one of {AFTER_CLAIM}, not {after_claim!r}.")
    if usage_limit is not None and not (isinstance(usage_limit, Real) and float(usage_limit) > 0):
        raise DataError(f"usage_limit must be a number above 0, not {usage_limit!r}.")


def _read_sales(
    sold: Ledger,
    reader: DateReader,
    covariates: list[Any],
    start: Any,
    shipped_at: Any,
    ended_at: Any,
    count: Any,
) -> tuple[Units, Dated, Dated]:
    """The sales, a group for each row, as yet with no term; and when they started and ended."""
    shipped = begun = ended = never = Dated.never(len(sold.frame))
    name, until = shipped_at or start, reader.until
    sold.unchecked.add(sold.column(name, required=False))
    has_start = start is not None and sold.column(start, required=False) is not None
    if shipped_at is not None:
        shipped = reader.read(sold, "shipped_at", shipped_at)
        if has_start:
            begun = reader.read(sold, "start", start, required=False)
            sold.reject(begun.last < shipped.first, f"{start!r} is before {shipped_at!r}", CORRECT)
            begun = begun._replace(first=np.maximum(begun.first, shipped.first))
    elif has_start:
        begun = reader.read(sold, "start", start, required=False)
        mend = "Fill in the date, or pass shipped_at= if some dates of sale are unknown"
        unset = sold.unset.get(sold.column(start), np.zeros(len(sold.frame), bool))
        sold.reject(unset, f"{start!r} is a placeholder, such as 1900-01-01", mend)
        sold.reject(begun.first == NEVER, f"{start!r} is empty", mend)
    else:
        raise DataError(
            f"sales has no column {start!r}. If only the claims have it, pass shipped_at= too, "
            "with the column of sales that says when each unit left the factory."
        )
    origin, last = begun if shipped_at is None else shipped
    check_span(origin, until, name)
    late = f"{name!r} is after observed_until"
    sold.reject(origin > until, late, _LATER_SALES)
    sold.reject(origin < until - LONGEST, f"{name!r} is over 50 years ago", "Correct the date")
    if ended_at is not None:
        ended = reader.read(sold, "ended_at", ended_at, required=False)
        early = ended.last < np.where(begun.first < NEVER, begun.first, origin)
        sold.reject(early, f"{ended_at!r} is before the unit's start", CORRECT)
    for column in covariates:
        sold.reject(sold.frame[column].isna().to_numpy(), f"{column!r} is empty", "Fill it in")
    span, frame = last - origin + 1, sold.frame[covariates]
    number = read_counts(sold, count, "pass count={!r}", dates=[shipped_at, start])
    units = Units(number, shipped.first, begun.first, span, ended.last, never.first, frame)
    return units, begun, ended


def _claim_starts(
    sold: Ledger,
    claimed: Ledger,
    reader: DateReader,
    in_sales: Dated,
    sale: np.ndarray,
    names: tuple[Any, ...],
    counted: bool,
) -> Dated:
    """The days on which each claim's unit may have started, from whichever table tells more."""
    known = Dated(in_sales.first[sale], in_sales.last[sale])
    if names[1] is None:
        return known
    name = claimed.column(names[1], required=sold.column(names[0], required=False) is None)
    if name is None or claimed is sold:
        return known
    by_period = "start" in reader.resolution
    stated = reader.read(claimed, "start", name, False, np.ones(len(sale)))
    if not by_period and (in_sales.first < NEVER).any():
        reader.resolution.pop("start", None)
    both = (stated.first < NEVER) & (known.first < NEVER)
    differs = both & ((stated.last < known.first) | (stated.first > known.last))
    claimed.reject(differs, f"{name!r} differs from that in sales", CORRECT)
    if not counted:
        rows = pd.DataFrame(np.where(claimed.valid, stated, NEVER).T)
        of_unit = Dated(*rows.groupby(sale).transform("min").to_numpy().T)
        other = (stated.first < NEVER) & (stated.first != of_unit.first)
        claimed.reject(other, "the unit has another start", CORRECT)
        stated = of_unit
    both = (stated.first < NEVER) & (known.first < NEVER)
    first = np.where(both, np.maximum(stated.first, known.first), np.minimum(stated[0], known[0]))
    return Dated(first, np.minimum(stated.last, known.last))


def _watched(
    claimed: Ledger, reader: DateReader, units: Units, claims: Claims, kept: np.ndarray
) -> tuple[Units, np.ndarray, int]:
    """The sales with the first day whose failures count, the claims from then on, and the rest.

    Of a failure before that day, the records show only a late report, which says too little.
    """
    assert units.observed_from is not None
    if (early := kept & (claims.reported < units.observed_from[claims.group])).any():
        warn(
            f"In {claimed.name}, {name_rows(claimed.frame.index[early])}: the claim was reported "
            "before observed_from, so it is not counted."
        )
    first, last = period_bounds(units.observed_from, reader.resolution.get("failed_at"))
    since = np.where(first == units.observed_from, first, last + 1)
    since = np.where(units.observed_from <= units.origin, ALWAYS, since)
    before = kept & (claims.failed < since[claims.group])
    set_aside = int(claims.count[before & ~early].sum())
    return replace(units, observed_from=since), kept & ~before, set_aside


def _merge_sales(units: Units, valid: np.ndarray) -> tuple[Units, np.ndarray]:
    """The groups of rows that are alike, and each row's group or -1."""
    key, size = np.zeros(len(valid), dtype=np.int64), 1
    dates = [units.shipped, units.start, units.span, units.ended, units.term]
    dates += [] if units.observed_from is None else [units.observed_from]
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
    return replace(take(units, example), count=counts), group
