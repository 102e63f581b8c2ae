"""The kinds of unit that the cost's formula tells apart, and their shares of the claims to come."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.formula.columns import distinct, plain
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.levels import planned_codes, recent_units


class KindMix(NamedTuple):
    """A row for each `kind` in a `cell`, a pattern and a batch; and its `share` by stretch."""

    cell: Array
    kind: Array
    share: Array


def distinct_rows(frame: pd.DataFrame, bands: int) -> tuple[pd.DataFrame, Array]:
    """The distinct rows, with many numbers merged into bands; and each row's place among them."""
    frame = frame.copy()
    for name, values in frame.select_dtypes("floating").items():
        if values.nunique() > bands:
            band = pd.qcut(values, bands, labels=False, duplicates="drop")
            frame[name] = values.groupby(band).transform("mean")
    members, which = distinct([plain(values) for _, values in frame.items()], len(frame))
    return frame.iloc[members].reset_index(drop=True), which


def kinds_of(exposure: Exposure, columns: list[Any] | None) -> Array:
    """The kind of each group of the sales."""
    if columns is None:
        return exposure.groups.pattern
    return distinct_rows(exposure.records.units.frame[columns], exposure.settings.costs.bands)[1]


def kind_mixes(projection: Projection, columns: list[Any] | None) -> Callable[[Any], KindMix]:
    """The function for the mix of kinds in the claims of some members of `Shares`, or of all.

    Kinds are weighted by their claims and not their units, as their covers and rates may differ.
    """
    exposure, batches = projection.exposure, projection.n_batches
    if not columns:
        cell = np.arange(exposure.axes.n_patterns * batches)
        kind = cell // batches if columns is None else 0 * cell
        return lambda chosen: KindMix(cell, kind, np.ones((len(cell), 1)))
    kinds, of_group = distinct_rows(
        exposure.records.units.frame[columns], exposure.settings.costs.bands
    )
    by_member = sparse.eye(len(kinds), format="csr")[of_group[exposure.records.finest[0]]]
    if projection.plan is not None:
        planned = _planned_mix(exposure, projection.plan, kinds, of_group)
        by_member = sparse.vstack([by_member, planned], "csr")
    shares = projection.shares
    layout = shares.units, (shares.member, shares.kind)
    units = sparse.csr_matrix(layout, (by_member.shape[0], len(shares.cell)))

    def mix(chosen: Any) -> KindMix:
        members = np.flatnonzero(np.broadcast_to(chosen, units.shape[0]))
        # The rows are those of the failures of one unit, and the columns are the kinds.
        pairs = (units[members].T @ by_member[members]).tocoo()
        (cell, kind), row = merge(shares.cell[pairs.row], pairs.col)
        sums = sparse.csr_matrix((pairs.data, (row, pairs.row)), (len(cell), len(shares.cell)))
        claims = np.maximum(sums @ shares.failures, 1e-300)
        _, first, which = np.unique(cell, return_index=True, return_inverse=True)
        return KindMix(cell, kind, claims / np.add.reduceat(claims, first)[which])

    return mix


def _planned_mix(
    exposure: Exposure, plan: Plan, kinds: pd.DataFrame, of_group: Array
) -> sparse.csr_matrix:
    """The share of each kind in each lot: (lot, kind).

    It is that of the last shipments with the lot's pattern and the columns that the plan names.
    Failing any such, it is that of those with the columns, and then of those with the pattern.
    """
    pattern, lots = np.r_[exposure.groups.pattern, plan.pattern], np.arange(len(plan.day))
    named = []
    for name in kinds.columns.intersection(plan.frame.columns):
        codes, levels = pd.factorize(kinds[name], sort=kinds[name].dtype.kind == "f")
        if levels.dtype.kind == "f" and pd.api.types.is_numeric_dtype(plan.frame[name]):
            planned = levels.get_indexer(plan.frame[name].astype(levels.dtype), "nearest")
        else:
            planned = planned_codes(levels, plan.frame[name])
        named.append(np.r_[codes[of_group], planned])
    mix = sparse.csr_matrix((len(lots), len(kinds)))
    for keys in ([pattern, *named], named, [pattern]):
        sold, wanted = np.split(distinct(keys, len(pattern))[1], [len(of_group)])
        size, unmixed = max(sold.max(), wanted.max()) + 1, lots[mix.getnnz(axis=1) == 0]
        recent = sparse.csr_matrix((recent_units(exposure), (sold, of_group)), (size, len(kinds)))
        layout = np.ones(len(unmixed)), (unmixed, wanted[unmixed])
        mix += sparse.csr_matrix(layout, (len(lots), size)) @ recent
    return sparse.diags(1 / (mix @ np.ones(len(kinds)))) @ mix
