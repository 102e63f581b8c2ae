"""Whether two models describe the same data, and whether one contains the other."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.parts import Part

if TYPE_CHECKING:
    from wsurv.models.base import BaseModel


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


def spans(full: BaseModel, other: BaseModel, parts: Mapping[str, str] | None = None) -> bool:
    """Whether every value of the other model's linear predictors is open to the full model's.

    `parts` maps the other's parts to the full model's, if their names differ.
    """
    own = {part.name: part for part in full._parts}
    names = {part.name: (parts or {}).get(part.name, part.name) for part in other._parts}
    if not set(names.values()) <= set(own):
        return False
    rows = _matching_rows(full, other)
    if rows is None:
        same_offset = full._offset_name == other._offset_name
        return same_offset and all(
            _by_name(full, own[names[p.name]], other, p) for p in other._parts
        )
    used = np.flatnonzero(full._informative)
    for part in other._parts:
        large = own[names[part.name]]
        gap = other._offset(part, rows[used]) - full._offset(large, used) + np.zeros(len(used))
        wanted = np.column_stack(
            [other._matrix(part)[rows[used]] @ other._sample.bases[part.name], gap]
        )
        offered = full._matrix(large)[used] @ full._sample.bases[large.name]
        left = wanted - offered @ np.linalg.lstsq(offered, wanted, rcond=None)[0]
        if (np.abs(left).max(axis=0) > 1e-7 * np.abs(wanted).max(axis=0) + 1e-12).any():
            return False
    return True


def _matching_rows(full: BaseModel, other: BaseModel) -> Array | None:
    """The position in `other` of each row of `full`, if the rows can be matched."""
    if full._held is None or other._held is None or full._held.size != other._held.size:
        return None
    ours, theirs = full._held.index, other._held.index
    candidates = [theirs.get_indexer(ours)] if theirs.is_unique and ours.is_unique else []
    for rows in [*candidates, np.arange(len(ours))]:
        if rows.min() >= 0 and np.array_equal(full.endog, other.endog[rows], equal_nan=True):
            return rows
    return None


def _by_name(full: BaseModel, large: Part, other: BaseModel, small: Part) -> bool:
    terms = set(full._designs[large.name].names) if large.names else set()
    wanted = set(other._designs[small.name].names) if small.names else set()
    constant = bool(terms & {"Intercept", "const"})
    return wanted <= terms and (constant or large.fixed == small.fixed)
