"""Whether two models describe the same data, and whether one contains the other."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from wsurv.base.engine.layout import PredictorLayout
from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.base.engine.problem import Sample
from wsurv.core.numerics import Array

_INTERCEPTS = {"Intercept", "const"}


def fingerprint(columns: Sequence[Array], weight: Array) -> Array:
    """The total weight, and weighted sums of a hash of each row.

    The hash ignores the last digits of a value, which a trip through a file can change.
    """
    mixed = np.zeros(len(weight), np.uint64)
    for column in columns:
        bits = (np.asarray(column, dtype=float) + 0.0).view(np.uint64)
        mixed += (bits + np.uint64(1 << 23)) >> np.uint64(24)
        for shift in (29, 32):
            mixed *= np.uint64(0x9E3779B97F4A7C15)
            mixed ^= mixed >> np.uint64(shift)
    halves = mixed.view(np.uint32).reshape(-1, 2) / 2.0**32
    return np.r_[weight.sum(), (halves.T * weight).sum(axis=1)]


def spans(
    full: PredictorLayout,
    other: PredictorLayout,
    samples: Callable[[], tuple[Sample, Sample]],
    declared: bool = False,
) -> bool:
    """Whether every value of the other model's linear predictors is open to the full model's.

    `samples` is called only if both have their data. If the full model has `declared` that it holds
    the other's life, the other may have predictors of its own, so long as they have no covariates.
    """
    by_name = full.by_name
    shared = [p for p in other.linear_predictors if p.name in by_name]
    for predictor in (p for p in other.linear_predictors if p.name not in by_name):
        if not declared or (predictor.name in other.designs and not other.is_uniform(predictor)):
            return False
    rows = matching_rows(full, other)
    if rows is None:
        same_offset = (full.offset_name, full.offsets) == (other.offset_name, other.offsets)
        return same_offset and all(_by_name(full, by_name[p.name], other, p) for p in shared)
    ours, theirs = samples()
    used = np.flatnonzero(ours.used)
    for predictor in shared:
        large = by_name[predictor.name]
        gap = other.offset(predictor, rows[used]) - full.offset(large, used) + np.zeros(len(used))
        wanted = np.column_stack(
            [other.matrix(predictor)[rows[used]] @ theirs.bases[predictor.name], gap]
        )
        offered = full.matrix(large)[used] @ ours.bases[large.name]
        left = wanted - offered @ np.linalg.lstsq(offered, wanted, rcond=None)[0]
        if (np.abs(left).max(axis=0) > 1e-7 * np.abs(wanted).max(axis=0) + 1e-12).any():
            return False
    return True


def matching_rows(full: PredictorLayout, other: PredictorLayout) -> Array | None:
    """The position in `other` of each row of `full`, if the rows can be matched."""
    if not (full.has_data and other.has_data) or full.frame.size != other.frame.size:
        return None
    ours, theirs = full.frame.index, other.frame.index
    response, other_response = full.frame.response.numbers(), other.frame.response.numbers()
    candidates = [theirs.get_indexer(ours)] if theirs.is_unique and ours.is_unique else []
    for rows in [*candidates, np.arange(len(ours))]:
        if rows.min() >= 0 and np.array_equal(response, other_response[rows], equal_nan=True):
            return rows
    return None


def can_be_constant(full: PredictorLayout, name: str) -> bool:
    """Whether a predictor can be 1 in every row. Without the data, only an intercept shows it."""
    if not full.has_data:
        return bool(_INTERCEPTS & set(full.designs[name].names))
    matrix = full.matrix(full.by_name[name])
    return np.allclose(matrix @ np.linalg.lstsq(matrix, np.ones(len(matrix)), rcond=None)[0], 1)


def _by_name(
    full: PredictorLayout, large: LinearPredictor, other: PredictorLayout, small: LinearPredictor
) -> bool:
    if full.is_known(large):
        return (
            other.is_known(small)
            and full.designs[large.name].names == other.designs[small.name].names
        )
    terms = set(full.designs[large.name].names) if large.names else set()
    wanted = set(other.designs[small.name].names) if small.names else set()
    constant = bool(terms & _INTERCEPTS)
    return wanted <= terms and (constant or large.fixed == small.fixed)
