"""The rows of covariates for which a report gives its figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.report.page import Column, Page
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError

_MOST = 60


class Groups(NamedTuple):
    """`cases`, which any quantity takes as its `exog`, and their `labels`: "" for all units."""

    cases: Cases
    labels: list[str]

    def column(self, repeat: int = 1) -> list[Column]:
        """The column that names each row's group, unless the model has no covariates."""
        return [Column("Group", "text", np.repeat(self.labels, repeat).tolist())] * any(self.labels)

    def names(self) -> list[Column]:
        """`column`, for a table that has no other labels."""
        return self.column() or [Column("Group", "text", ["All units"])]

    def extremes(self, values: Any) -> list[int]:
        """The positions of the greatest value and of the least, or the only position."""
        order = np.argsort(np.nan_to_num(-np.asarray(values), nan=np.inf), kind="stable")
        known = order[: max(pd.notna(np.asarray(values)).sum(), 1)]
        return list(dict.fromkeys(known[[0, -1]].tolist()))

    def named(self, heading: str, k: int) -> str:
        """A heading, with the k-th group's name if it has one."""
        return f"{heading}: {self.labels[k]}" if self.labels[k] else heading

    def opening(self, k: int, sentence: str) -> str:
        """A sentence, which starts in lower case, about the k-th group."""
        own = self.labels[k]
        return f"For {own}, {sentence}" if own else sentence[0].upper() + sentence[1:]


def choose_groups(page: Page, exog: Any, risk: Callable[[Cases], Array]) -> Groups:
    """The user's rows, or each level of the data; of too many, three that span their `risk`."""
    if isinstance(exog, Groups):
        return exog
    spec, cases = page.fit.spec, page.fit.cases(exog)
    if exog is not None and len(cases) > _MOST:
        raise DataError(f"exog has {len(cases):,} rows, and a report takes {_MOST}.")
    measured = any(own.dtype.kind == "f" for own in cases.columns.values())
    if exog is None and len(cases) > (12 if measured else _MOST):
        with quietly():
            order = np.argsort(risk(cases), kind="stable")
        page.assumptions.append(
            f"The data have {len(cases):,} different sets of covariates. The figures are for three "
            "of them: a low risk (5% of the sets have less), the middle one, and a high risk (5% "
            "have more). To choose others, give the report exog=."
        )
        cases = cases.take(order[(np.array([0.05, 0.5, 0.95]) * len(order)).astype(int)])
    elif spec.has_data and spec.has_covariates and (few := spec.few_patterns()) is not None:
        # A level's figures rest mostly on its own failures.
        own = np.bincount(spec.cases().patterns()[1], spec.weight * spec.failed, len(few))
        if own.any():
            page.failures = min(page.failures, spec.failures() * own[own > 0].min() / own.sum())
    return Groups(cases, [cases.describe(row) for row in range(len(cases))])
