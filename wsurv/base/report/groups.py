"""The rows of covariates for which a report gives its figures."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.report.page import Page, PageColumn
from wsurv.base.report.wording import label
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError

_MOST = 60


class Groups(NamedTuple):
    """`cases`, which any quantity takes as its `exog`, and their `labels`: "" for all units.

    `exog` is what the user gave for them, if anything.
    """

    cases: Cases
    labels: list[str]
    exog: Any = None

    def distinct(self, table: pd.DataFrame) -> tuple[Groups, pd.DataFrame]:
        """The groups and a table of them; or all units and one row, if its rows are alike."""
        if len(table) == 1 or len(table.round(12).drop_duplicates()) > 1:
            return self, table
        return Groups(self.cases.take(np.zeros(1, int)), [""]), table.iloc[:1]

    def column(self, repeat: int = 1) -> list[PageColumn]:
        """The column that names each row's group, unless the model has no covariates."""
        labels = np.repeat(self.labels, repeat).tolist()
        return [PageColumn("Group", "text", labels)] if any(labels) else []

    def names(self) -> list[PageColumn]:
        """`column`, for a table that has no other labels."""
        return self.column() or [PageColumn("Group", "text", ["All units"])]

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
        group = self.labels[k]
        return f"For {group}, {sentence}" if group else sentence[0].upper() + sentence[1:]


def choose_groups(page: Page, exog: Any, risk: Callable[[Cases], Array]) -> Groups:
    """The user's rows, or each level of the data; of too many, three that span their `risk`."""
    if isinstance(exog, Groups):
        return exog
    spec, cases = page.fit.spec, page.fit.cases(exog)
    if exog is not None and len(cases) > _MOST:
        raise DataError(f"exog has {len(cases):,} rows, and a report takes {_MOST}.")
    measured = any(column.dtype.kind == "f" for column in cases.columns.values())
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
        failures = np.bincount(spec.cases().patterns()[1], spec.weight * spec.failed, len(few))
        if failures.any():
            page.failures = min(
                page.failures, spec.failures() * failures[failures > 0].min() / failures.sum()
            )
    if exog is not None and spec.has_data:
        page.cautions += [
            f"The data have {name} from {label(low)} to {label(high)}. Beyond that, the figures "
            "rest on the formula alone."
            for name, (low, high) in outside(page, cases).items()
        ]
    return Groups(cases, [cases.describe(row) for row in range(len(cases))], exog)


def outside(page: Page, cases: Cases) -> dict[str, tuple[float, float]]:
    """The range in the data of each numeric covariate that these cases take beyond it."""
    ranges = {}
    for name, seen in page.fit.spec.cases().columns.items():
        if seen.dtype.kind in "iuf" and name in cases.columns:
            asked, low, high = np.asarray(cases.columns[name]), float(seen.min()), float(seen.max())
            if asked.min() < low or asked.max() > high:
                ranges[name] = float(f"{low:.4g}"), float(f"{high:.4g}")
    return ranges
