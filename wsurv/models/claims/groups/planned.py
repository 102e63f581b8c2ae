"""The patterns of planned shipments, where `groups` divide those of the formula."""

from __future__ import annotations

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows
from wsurv.models.claims.engine.projection.levels import planned_codes, recent_units
from wsurv.models.claims.spec import ClaimsSpec


def among_levels(spec: ClaimsSpec, table: pd.DataFrame, like: Array) -> tuple[Array, Array, Array]:
    """The lots of a table whose rows have the terms of the patterns `like`: row, pattern, share.

    A row is spread as the last shipments were, over the patterns with its terms and the levels that
    it names. If none has those levels, the others stand in, and the projection allows for that.
    """
    for column in (column for column in spec.groups if column in table):
        if (empty := table[column].isna().to_numpy()).any():
            raise DataError(
                f"In shipments, {column!r} is empty in {name_rows(table.index[empty])}. Name a "
                "level, which may be a new one."
            )
    exposure, terms = spec.engine.exposure, np.hstack(list(spec.grouping.matrices.values()))
    if not spec.levels:
        return np.arange(len(table)), like, np.ones(len(table))
    fitting = (terms[like][:, None] == terms).all(axis=2)  # (row, pattern)
    for column in (column for column in spec.levels if column in table):
        codes = planned_codes(exposure.records.units.code(column)[1], table[column])
        named = fitting & (codes[:, None] == spec.levels[column])
        fitting = np.where(named.any(axis=1, keepdims=True), named, fitting)
    shares = fitting * np.bincount(exposure.groups.pattern, recent_units(exposure))
    shares /= shares.sum(axis=1, keepdims=True)
    row, pattern = np.nonzero(shares > 1e-9)
    return row, pattern, shares[row, pattern]
