"""The terms of a claim's mean cost: on the claims so far, and on every claim that could come."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import Column
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.source import Source
from wsurv.models.claims.costs.kinds import distinct_rows
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.reading.columns import mentions
from wsurv.models.claims.spec import ClaimsSpec

#: The most numbers in the design of the claims that could come.
_LARGEST = 3e7


@dataclass(frozen=True, eq=False)
class CostTerms:
    """The columns that vary within a part.

    `rows` are the design's rows on the claims, and `row` is each claim's, or -1 where a cell is
    empty. `design` is (sort, kind, age, term). A *sort* is a distinct row of the claims'
    columns, and `mix` has their shares in each part, or in all alike: (part, sort).
    """

    names: list[str]
    rows: Array
    row: Array
    design: Array
    mix: Array
    ages: Array
    #: The sales' columns that make a kind, or None if the kinds are the patterns.
    columns: list[Any] | None

    def tables(self, params: Array) -> tuple[Array, Array]:
        """The mean factor (part, kind, age), and the derivatives of its log on a last axis."""
        factors = np.exp(np.clip(self.design @ params, -50, 50))
        table = np.tensordot(self.mix, factors, 1)
        return table, np.tensordot(self.mix, factors[..., None] * self.design, 1) / table[..., None]


def claim_ages(exposure: Exposure) -> Array:
    """The age of each claim's unit, in days. One that failed on its first day had half of it."""
    return np.maximum(exposure.records.claims.failed - exposure.starts.start, 0.5)


def default_terms(spec: ClaimsSpec, exposure: Exposure) -> CostTerms:
    """The terms of the life's formula."""
    matrix, names = spec.grouping.matrices["location"], spec.designs["location"].names
    varies = np.ptp(matrix, axis=0) > 0
    matrix, row = matrix[:, varies], exposure.groups.pattern[exposure.records.claims.group]
    names = [name for name, kept in zip(names, varies, strict=True) if kept]
    return CostTerms(names, matrix, row, matrix[None, :, None], np.ones((1, 1)), np.zeros(1), None)


def formula_terms(formula: str, scope: Any, exposure: Exposure, oldest: float) -> CostTerms:
    """The terms of `cost_formula`, at ages up to the `oldest`."""
    records, settings = exposure.records, exposure.settings.costs
    right, claims, sales = right_side(formula, "cost_formula"), records.claims, records.units.frame
    of_claims = pd.DataFrame(claims.frame, index=range(len(claims.part)), copy=True)
    for name in (records.part_column, "part") if records.parts else ():
        if mentions(right, name):
            of_claims[name] = np.array(records.parts, object)[claims.part]
    columns = [name for name in sales if mentions(right, name) and name not in [*of_claims, "age"]]
    complete, ages = of_claims.notna().all(axis=1).to_numpy(), claim_ages(exposure)
    if not complete.any():
        raise DataError("No claim has a value in every column of cost_formula. Fill them in.")
    kinds = distinct_rows(sales[columns], settings.bands)[0]
    sorts, sort = of_claims.iloc[:1], np.zeros(complete.sum(), int)
    mix = np.ones((1, 1))
    if len(of_claims.columns):
        sorts, sort = distinct_rows(of_claims[complete], settings.bands)
        mix = np.zeros((exposure.axes.n_parts, len(sorts)))
        np.add.at(mix, (claims.part[complete], sort), claims.count[complete])
        mix[~mix.any(axis=1)] = mix.sum(axis=0)
    grid = (
        np.linspace(0, oldest, 2 * settings.ages + 1)[1::2]
        if mentions(right, "age")
        else np.zeros(1)
    )
    shape = len(sorts), len(kinds), len(grid)
    _check_size(np.prod(shape, dtype=float) * 10)
    seen = sales[columns].iloc[claims.group].reset_index(drop=True).join(of_claims).assign(age=ages)
    sort_of, kind_of, age_of = np.indices(shape).reshape(3, -1)
    could_come = pd.concat(
        [table.iloc[k].reset_index(drop=True) for table, k in ((sorts, sort_of), (kinds, kind_of))],
        axis=1,
    ).assign(age=grid[age_of])
    # Both are learnt at once, so that a level or an age with no claim yet is known to the design.
    data = pd.concat([seen[complete], could_come], ignore_index=True)
    response = Column(np.ones(len(data)), "cost", data.index)
    source = Source(response, right, data, data.index, scope, True)
    frame = ModelFrame(source, {}, {"cost": right}, missing=None)
    rows, design = np.split(np.asarray(frame.matrices["cost"]), [complete.sum()])
    _check_size(design.size)
    design = design.reshape(*shape, -1)
    varies = np.any([np.ptp(design[used], axis=(0, 1, 2)) > 0 for used in mix > 0], axis=0)
    return CostTerms(
        names=[n for n, kept in zip(frame.designs["cost"].names, varies, strict=True) if kept],
        rows=rows[:, varies],
        row=np.where(complete, np.cumsum(complete) - 1, -1),
        design=design[..., varies],
        mix=mix / mix.sum(axis=1, keepdims=True),
        ages=grid,
        columns=columns,
    )


def _check_size(numbers: float) -> None:
    if numbers > _LARGEST:
        raise DataError(
            "The columns of cost_formula have too many combinations of values. Use fewer terms, or "
            "merge their rare levels."
        )
