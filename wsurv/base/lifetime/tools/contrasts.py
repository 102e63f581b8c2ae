"""The life quantities of a population, and their contrasts between rows or populations."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues
from wsurv.base.engine import Cases
from wsurv.base.engine.cases import exog_frame
from wsurv.base.fit import Fit
from wsurv.base.lifetime.fit import LifetimeFit, Query, of_lives
from wsurv.base.lifetime.rows import Rows
from wsurv.base.lifetime.tools.population import Population, PopulationLife
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.inference.intervals import Scale, Target, named_scale

#: The most members' values that are computed at a time.
_BLOCK = 1 << 15


@dataclass(frozen=True)
class LifeContrast(Query):
    """A question about one of the `sides`, or about its `contrast` with a second.

    A side is a population if it has shares, and else rows that are taken one by one. `cases` label
    the table.
    """

    sides: tuple[tuple[Cases, Array | None], ...] = ()
    contrast: str | None = None

    @property
    def single(self) -> bool:
        return self.contrast is None

    def measure(
        self,
        function: Callable[..., Array],
        arguments: dict[str, Array],
        scale: Scale,
        monotone: bool = True,
    ) -> pd.DataFrame:
        columns = list(arguments.values())
        count = len(columns[0]) if columns else 1
        every = np.arange(len(self.cases) * count)

        def of_side(side: int, predictors: PredictorValues, items: Array) -> Array:
            """The side's values (stack, items), from its predictors (stack, its cases)."""
            (cases, shares), given = self.sides[side], [c[items % count] for c in columns]
            shape = len(next(iter(predictors.values()))), len(items)
            if shares is None:
                rows = items // count % len(cases)
                chosen = {name: values[:, rows] for name, values in predictors.items()}
                return self.by_row(function, chosen, given)

            def make(members: PredictorValues) -> PopulationLife:
                return PopulationLife(self.make(members), shares)

            members = {name: values[:, None] for name, values in predictors.items()}
            return of_lives(function, make, members, given, shape)

        def combined(first: Array, second: Array | None = None) -> Array:
            if second is None:
                return first
            first, second = scale.back(first), scale.back(second)
            return first - second if self.contrast == "difference" else np.log(first / second)

        def target(fit: Fit) -> Target:
            predictors = [fit.predictors(cases) for cases, _ in self.sides]
            size = max(len(cases) for cases, _ in self.sides)

            def value(params: Array, items: Array) -> Array:
                step = max(1, _BLOCK // (size * (len(items) if averaged else 1)))
                stacks = (params[i : i + step] for i in range(0, len(params), step))
                return np.vstack(
                    [
                        combined(
                            *(of_side(k, side(stack), items) for k, side in enumerate(predictors))
                        )
                        for stack in stacks
                    ]
                )

            bound = None
            if any(side.infinite.any() for side in predictors):
                # A predictor on the edge of its range has a confidence bound, and no Wald error.
                alpha = self.options.bound_alpha
                edges = [fit.spec.bounded(fit.estimate, cases, alpha) for cases, _ in self.sides]
                with quietly():
                    ends = [
                        of_side(k, {name: v[None] for name, v in edge.items()}, every)
                        for k, edge in enumerate(edges)
                    ]
                    bound = np.ma.masked_array(combined(*ends), False)
            return Target(len(every), value, working, bound, target)

        averaged = self.sides[0][1] is not None
        working = {None: scale, "ratio": named_scale("log")}.get(
            self.contrast, named_scale("identity")
        )
        fit = self.fit.for_life
        return fit.intervals(target(fit), self.options, self.cases.table_index(arguments))


def ask(fit: LifetimeFit, exog: Any, alpha: float, method: str, options: Any) -> Query:
    """As `fit.ask`, with the keywords ``average``, ``versus`` and ``contrast`` as well."""
    options = dict(options)
    average, versus = options.pop("average", False), options.pop("versus", None)
    contrast = options.pop("contrast", "difference")
    if contrast not in ("difference", "ratio"):
        raise DataError(f"contrast must be 'difference' or 'ratio', not {contrast!r}.")
    if versus is None and contrast == "ratio":
        raise DataError("A ratio needs the rows to compare with. Give them as versus=.")
    averaged = not (average is None or (isinstance(average, bool | np.bool_) and not average))
    if versus is None and not averaged:
        return fit.ask(exog, alpha, method, options)
    given = [exog] if versus is None else [exog, versus]
    sides: list[tuple[Cases, Any]] = [
        _units(fit, rows, average) if averaged else (fit.cases(rows), None) for rows in given
    ]
    query = fit.ask(sides[0][0], alpha, method, options)
    for cases, counts in sides:
        _need_estimates(fit, cases if counts is None else cases.take(np.flatnonzero(counts)))
    if averaged:
        sides = [Population.of(fit, query.make, *side) for side in sides]
        one = replace(sides[0][0].take(np.zeros(1, int)), columns={})
        query = replace(query, cases=one, example=PopulationLife(query.example, np.ones(1)))
    elif len(sides[1][0]) not in (1, len(query.cases)):
        raise DataError(
            f"versus must be one row, or one for each of the {len(query.cases):,} rows of exog. To "
            "compare two populations, add average=True."
        )
    if versus is not None and contrast == "ratio" and not query.example.positive:
        raise DataError("A life that can be negative has no ratio. Use contrast='difference'.")
    kind = None if versus is None else contrast
    return LifeContrast(**vars(query), sides=tuple(sides), contrast=kind)


def _units(fit: LifetimeFit, exog: Any, average: Any) -> tuple[Cases, Array]:
    """The rows of `exog` or of the data, and the number of units in each."""
    spec = fit.spec
    if not isinstance(average, bool | np.bool_):
        rows = Rows(spec, exog) if exog is None else Rows(spec, exog_frame(exog, spec.designs))
        cases, column = spec.cases(exog), rows.column(average, "average")
    elif exog is None:
        return fit.units()
    else:
        cases, data = spec.cases(exog), exog_frame(exog, spec.designs)
        if fit.count_column not in data:
            return cases, np.ones(len(cases))
        column = Rows(spec, data).column(fit.count_column, "average")
    counts = column.numbers()
    mend = "It must give the number of units in each row, or their share."
    column.refuse(~((counts >= 0) & (counts < np.inf)), "is empty, negative or infinite", mend)
    if not counts.any():
        raise DataError(f"{column.name!r} is 0 in every row. {mend}")
    return cases, counts


def _need_estimates(fit: Fit, cases: Cases) -> None:
    for name, drift in fit.predictors(cases, strict=True).drift.items():
        if name.endswith("location") and (drift != 0).any():
            where = cases.describe(int((drift != 0).argmax())) or "all"
            raise DataError(
                f"For lack of failures there is no estimate at {where}, so an average or a "
                "contrast would have no sound interval. Merge that level with another, or give it "
                "a prior with fit_bayes()."
            )
