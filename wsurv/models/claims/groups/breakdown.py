"""The rows of a table by part, batch or column of the sales."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.frame import suggest
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.records import month_of, to_months
from wsurv.models.claims.spec import ClaimsSpec


def break_down(
    spec: ClaimsSpec, projection: Projection, by: Any
) -> tuple[Any, Callable[[int], Array]]:
    """The labels of `by`, and a function for the k-th's mask of parts, patterns and batches."""
    exposure, columns = projection.exposure, spec.cases().columns
    if by is None:
        return [None], lambda k: np.array(True)
    if isinstance(by, str) and by in columns:
        codes, labels = pd.factorize(pd.Series(columns[by]), sort=True, use_na_sentinel=False)
        level = codes[spec.grouping.members]
        if (level[spec.grouping.which] != codes).any():
            raise DataError(f"{by!r} has too many values for by=. Cut it into bands in the sales.")
        return labels, lambda k: (level == k)[:, None]
    if isinstance(by, str) and by == "part" and spec.named:
        return spec.named, lambda k: (np.arange(exposure.axes.n_parts) == k)[:, None, None]
    if isinstance(by, str) and by == "batch":
        first_month = exposure.calendar.first_month
        planned = [] if projection.plan is None else month_of(projection.plan.day) - first_month
        batches = np.union1d(exposure.groups.batch, planned).astype(int)
        return to_months(
            first_month + batches
        ), lambda k: np.arange(projection.n_batches) == batches[k]
    known = [*["part"] * bool(spec.named), "batch", *columns]
    mend = "Give the model part=." if str(by) == "part" else "A column must be in the formula."
    raise DataError(
        f"by must be one of {known}, not {by!r}.{suggest(str(by), known) or ' ' + mend}"
    )
