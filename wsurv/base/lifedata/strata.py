"""The data of a fit, split into the few groups that a plot can show."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, PredictorLayout
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations
from wsurv.diagnostics.cells import spaced
from wsurv.diagnostics.curve import Curve, estimate
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.formula.frame import suggest
from wsurv.graphics.levels import pattern_label
from wsurv.graphics.style import COLOURS

#: The most levels that colours tell apart, and the most that small panels do.
MAX_LEVELS, MAX_PANELS = len(COLOURS), 60

Lives = Callable[[Cases], Lifetime]


@dataclass(frozen=True)
class Stratum:
    """One row of covariates, its fitted life, and the estimate from the units that belong to it."""

    label: str
    case: Cases
    life: Lifetime
    curve: Curve | None
    #: Whether the units' ages were moved to these covariates from others.
    adjusted: bool = False

    @property
    def span(self) -> tuple[float, float]:
        """The fitted F at the two ends of the curve's truncation window."""
        ends = (self.curve.entry, self.curve.cutoff) if self.curve else (-np.inf, np.inf)
        low, high = (
            float(np.ravel(self.life.failure_probability(np.array(age)))[0])
            if np.isfinite(age)
            else default
            for age, default in zip(ends, (0.0, 1.0), strict=True)
        )
        return low, high


def of_data(
    layout: PredictorLayout, cases: Cases, seen: Observations, lives: Lives, by: Any, most: int
) -> list[Stratum]:
    """A stratum for each level. Covariates that vary within one are adjusted for."""
    used = np.flatnonzero(seen.informative)
    if by is None:
        units = float(seen.weight[used].sum())
        names = level_columns(layout, cases, used, units)
        names = names or level_columns(layout, cases, used, units, most)
    else:
        names = [by] if isinstance(by, str) else list(by)
        for name in (name for name in names if name not in cases.columns):
            hint = suggest(str(name), cases.columns) or f" They are {list(cases.columns)}."
            raise DataError(f"by={name!r} is not one of the model's covariates.{hint}")
    members, level = distinct([cases.columns[name][used] for name in names], len(used))
    _check_count(len(members), f"by={by!r} makes", most)
    numbers = [name for name in cases.columns if name not in {*names, *_factor_columns(layout)}]
    common = {}
    if numbers and len(members) > 1:
        # Lines drawn at the same values of the other covariates can be compared.
        row = used[_typical(lives(cases.take(used)), seen.take(used))]
        common = {name: cases.columns[name][[row]] for name in numbers}
    groups = (used[level == number] for number in range(len(members)))
    return [_stratum(layout, seen.take(rows), cases.take(rows), lives, common) for rows in groups]


def of_exog(
    layout: PredictorLayout, cases: Cases, seen: Observations, lives: Lives, exog: Any, most: int
) -> list[Stratum]:
    """A stratum for each row of `exog`, with the units that have just those covariates."""
    wanted = layout.cases(exog)
    _check_count(len(wanted), "exog has", most)
    strata = []
    for row in range(len(wanted)):
        case, same = wanted.take(np.array([row])), seen.informative
        for name, matrix in cases.matrices.items():
            same = same & np.all(
                np.isclose(matrix, case.matrices[name], rtol=1e-12, atol=0), axis=1
            )
        if cases.offset is not None:
            same = same & (cases.offset == case.offset)
        curve = estimate(seen.take(np.flatnonzero(same)), for_plot=True) if same.any() else None
        strata.append(Stratum(_describe(case, list(case.columns)), case, lives(case), curve))
    return strata


def pooled(
    layout: PredictorLayout,
    cases: Cases,
    seen: Observations,
    lives: Lives,
    exog: Any,
    by: Any,
    most: int,
) -> list[Stratum]:
    """All the units, moved to each row of `exog` or to the data's row with the longest life.

    Where covariates change over a life, the units that end at a level are no sample of its life.
    """
    if by is not None:
        raise DataError("The units pass through several levels, so give exog= and not by=.")
    wanted = layout.cases(exog)
    if exog is None:
        wanted = wanted.take(np.array([np.argmax(lives(wanted).quantile(np.array(0.5)))]))
    _check_count(len(wanted), "exog has", most)
    strata = []
    for case in map(wanted.take, np.arange(len(wanted))[:, None]):
        curve = estimate(_adjusted(seen, lives(cases), lives(case)), for_plot=True)
        strata.append(Stratum(_describe(case, list(case.columns)), case, lives(case), curve, True))
    return strata


def _check_count(count: int, subject: str, most: int) -> None:
    if count > most:
        raise DataError(
            f"{subject} {count:,} levels, and a plot can tell {most} apart. Choose some with exog=."
        )


def _factor_columns(layout: PredictorLayout) -> set[str]:
    factors = [f for d in layout.designs.values() for f in getattr(d, "factors", {}).values()]
    return {name for factor in factors if factor.levels is not None for name in factor.columns}


def level_columns(
    layout: PredictorLayout, cases: Cases, used: Array, units: float, most: int = MAX_LEVELS
) -> list[str]:
    """The covariates to split by: factors first, then numbers with few and repeated values."""
    coded = _factor_columns(layout)
    names: list[str] = []
    for name in sorted(cases.columns, key=lambda name: name not in coded):
        room = most if name in coded else MAX_LEVELS
        if len(pd.unique(cases.columns[name][used[:1000]])) > room:
            continue
        count = len(distinct([cases.columns[n][used] for n in (*names, name)], len(used))[0])
        if count <= room and (name in coded or units >= 2 * count):
            names.append(name)
    return [name for name in cases.columns if name in names]


def _describe(case: Cases, names: Sequence[str], digits: int = 6) -> str:
    return pattern_label(names, tuple(case.columns[name][0] for name in names), digits)


def _stratum(
    layout: PredictorLayout,
    data: Observations,
    cases: Cases,
    lives: Lives,
    common: Mapping[str, Array],
) -> Stratum:
    varying = [name for name, values in cases.columns.items() if (values != values[0]).any()]
    case = cases.take(np.array([0]))
    if varying:
        unit_lives = lives(cases)
        case = cases.take(np.array([_typical(unit_lives, data)]))
        if shared := {name: common[name] for name in varying if name in common}:
            # A term that cannot be evaluated on new rows keeps the level's own typical row.
            with suppress(DataError):
                case = layout.cases(pd.DataFrame({**case.columns, **shared}))
        if data.failed.any():
            data = _adjusted(data, unit_lives, lives(case))
    fixed = _describe(case, [name for name in cases.columns if name not in varying])
    label = ", ".join(filter(None, (fixed, _describe(case, varying, 3))))
    return Stratum(label, case, lives(case), estimate(data, for_plot=True), bool(varying))


def _typical(life: Lifetime, data: Observations) -> int:
    """The row of the failed unit whose risk is the median of theirs."""
    rows = np.flatnonzero(data.failed | ~data.failed.any())
    with quietly():
        risk = np.broadcast_to(life.cumulative_hazard(np.array(data.oldest)), len(data))
    rows = rows[np.argsort(risk[rows], kind="stable")]
    running = np.cumsum(data.weight[rows])
    return int(rows[np.searchsorted(running, running[-1] / 2)])


def _adjusted(data: Observations, unit_lives: Lifetime, reference: Lifetime) -> Observations:
    """The ages at which the reference would have met the hazard that each unit met."""
    names = [
        n for n in ("lower", "upper", "entry", "cutoff") if np.isfinite(getattr(data, n)).any()
    ]
    ages = np.array([getattr(data, name) for name in names])
    finite = np.isfinite(ages)
    with quietly():
        # All ends are moved together, so that equal ones stay equal.
        ages[finite] = _age_at(
            reference, unit_lives.cumulative_hazard(np.where(finite, ages, 1.0))[finite]
        )
    ends = dict(zip(names, ages, strict=True))
    return on_scale(replace(data, **ends), 0.0 if reference.positive else -np.inf)


def _age_at(life: Lifetime, cum_hazard: Array) -> Array:
    if isinstance(life, LocationScaleLifetime) or len(cum_hazard) <= 4000:
        return life.inverse_cumulative_hazard(cum_hazard)
    # Each age would need a search of its own, and a picture cannot show the difference.
    grid = np.unique(cum_hazard)
    grid = grid[spaced(len(grid), 4000)]
    ages = np.interp(cum_hazard, grid, life.inverse_cumulative_hazard(grid))
    return np.where(np.isnan(ages), np.inf, ages)


def on_scale(data: Observations, floor: float = 0.0) -> Observations:
    """Tidy ends that were moved to another scale of age, which begins at `floor`.

    An end moved to the floor says nothing, and a unit moved past all ages outlived the others.
    """
    ends = np.append(data.lower, data.upper)
    inside = ends[np.isfinite(ends) & (ends > floor)]
    least, most = (inside.min(), inside.max()) if len(inside) else (1.0, 1.0)
    upper = np.maximum(data.upper, least)
    lower = np.where(data.lower > floor, np.minimum(data.lower, most), -np.inf)
    lower = np.where(data.exact & np.isfinite(upper), upper, lower)
    entry = np.where(data.entry > floor, np.minimum(data.entry, lower), -np.inf)
    tidy = Observations(lower, upper, entry, np.maximum(data.cutoff, upper), data.weight)
    return tidy.take(np.flatnonzero(tidy.informative))
