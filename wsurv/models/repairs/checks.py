"""The tests of trend, and the residuals, of repair histories."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import code
from wsurv.inference.bootstrap import METHODS as BOOTSTRAPS
from wsurv.inference.intervals import Options
from wsurv.models.repairs import fleet
from wsurv.models.repairs.dispersion import UnitCounts
from wsurv.models.repairs.histories import Histories

#: The fewest units with repairs from which the robust test takes its variance.
_FEWEST = 5


def trend_tests(histories: Histories, usage_limit: float) -> pd.DataFrame:
    """Given their number, a unit's repairs at a steady rate are spread evenly over its watch."""
    if usage_limit < np.inf and np.isnan(histories.rate[histories.owner]).any():
        raise DataError("A test of trend needs the rate of every unit that had a repair.")
    with quietly():
        end = np.fmin(histories.end, usage_limit / histories.rate)
    # A watch that stopped at a repair did not leave that repair's age to chance.
    stopped = np.flatnonzero(histories.age == histories.end[histories.owner])
    number = histories.number.copy()
    number[stopped[np.unique(histories.owner[stopped], return_index=True)[1]]] -= 1
    histories = replace(histories, number=np.maximum(number, 0.0))
    copies, repairs, owner = histories.copies, histories.repairs, histories.owner
    if not (total := copies @ repairs):
        raise DataError("A test of trend needs a repair before the end of observation.")
    span, since = end - histories.entry, histories.age - histories.entry[owner]
    lateness = np.bincount(owner, histories.number * (since - span[owner] / 2), len(histories))
    laplace = copies @ lateness / np.sqrt(copies @ (repairs * span**2) / 12)
    handbook = 2 * (copies[owner] * histories.number) @ np.log(span[owner] / since)
    tails = special.chdtr(2 * total, handbook), special.chdtrc(2 * total, handbook)
    rows = {
        "Laplace": [laplace, np.nan, 2 * special.ndtr(-abs(laplace))],
        "MIL-HDBK-189": [handbook, 2 * total, 2 * min(tails)],
    }
    if copies @ (repairs > 0) >= _FEWEST and lateness.any():
        robust = copies @ lateness / np.sqrt(copies @ lateness**2)
        rows["Laplace, robust"] = [robust, np.nan, 2 * special.ndtr(-abs(robust))]
    columns = dict(zip(("statistic", "df", "pvalue"), np.array([*rows.values()]).T, strict=True))
    rising = [laplace > 0, tails[0] < 0.5, laplace > 0][: len(rows)]
    columns["direction"] = np.where(rising, "rising", "falling")
    return pd.DataFrame(columns, pd.Index(list(rows), name="test"))


def _expected(fit: Fit) -> Array:
    """The repairs that each unit was to expect."""
    spec: Any = fit.spec
    histories = spec.rows.histories
    expected = np.zeros(len(histories))
    for units, chosen, row in fleet.watched(spec, np.ones(len(histories), bool)):
        past, chance = units.past(fit.predictors(units.cases).at(fit.point))
        expected[chosen] = (past * chance).sum(axis=1)[row]
    return expected


def check_units_alike(fit: Fit, options: Options) -> None:
    """Warn if an interval takes like units to be equal, and they plainly are not."""
    spec: Any = fit.spec
    robust = not fit.trusts_likelihood or options.method in BOOTSTRAPS
    # Where the rates of use are not known, they are taken to be how the units differ.
    if spec.has_data and not (robust or spec.means.hidden):
        units = spec.rows.histories
        UnitCounts(units.repairs, _expected(fit), units.copies, units.pooled).warn_if_unequal()


def by_unit(fit: Fit) -> pd.DataFrame:
    """The table of `unit_residuals`."""
    spec: Any = fit.spec
    seen, expected = spec.rows.histories.repairs, _expected(fit)
    with quietly():
        pearson = np.where(expected > 0, (seen - expected) / np.sqrt(expected), 0.0)
        deviance = np.sign(seen - expected) * np.sqrt(2 * special.kl_div(seen, expected).clip(0))
    column = spec.frame.keywords.get("unit")
    index = pd.Index([0] if column is None else code(column.values)[1], name=column and column.name)
    columns = {"repairs": seen, "expected": expected, "martingale": seen - expected}
    return pd.DataFrame(columns | {"pearson": pearson, "deviance": deviance}, index)


def gaps(fit: Fit) -> tuple[Array, Array]:
    """The repairs that were to be expected since each row's last, and whether it is a repair."""
    spec: Any = fit.spec
    histories, unit, last = spec.rows
    if spec.means.hidden or (histories.pooled != 1).any() or (histories.number != 1).any():
        raise DataError(
            "These residuals need each unit's rate, and its repairs one to a row. Use "
            "unit_residuals()."
        )
    repair, rate = np.ones(len(unit), bool), histories.rate[unit]
    repair[last] = False
    order = np.lexsort((~repair, spec.model.endog, unit))
    predictors = fit.predictors(spec.cases())(fit.point[None])
    with quietly():
        covered = np.fmin(histories.end[unit], spec.model.usage_limit / rate)
        entered, reached = (
            np.exp(spec.means.log_repairs(predictors, np.minimum(age, covered), rate))[0, order]
            for age in (histories.entry[unit], spec.model.endog)
        )
    first, residuals = np.diff(unit[order], prepend=-1) > 0, np.empty(len(unit))
    residuals[order] = reached - np.where(first, entered, np.roll(reached, 1))
    return residuals, repair
