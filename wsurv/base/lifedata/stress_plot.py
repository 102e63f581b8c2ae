"""The plot of life against a stress, with the data and the use condition."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.arguments import read_fractions
from wsurv.base.engine import Cases
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifetime.fit import split_keywords
from wsurv.core.numerics import Array, quietly
from wsurv.diagnostics.cells import spaced
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.formula.frame import suggest
from wsurv.graphics import style
from wsurv.graphics.decisions import life_against_stress
from wsurv.graphics.levels import MAX_POINTS
from wsurv.inference.intervals import without_advice

_SHADING = {"lower": "lower bound on life (cautious)", "upper": "upper bound on life (optimistic)"}


def life_stress_figure(
    fit: LifeFit,
    stress: str,
    use: Any,
    p: Any,
    alpha: float,
    method: str,
    ax: Any,
    options: Mapping[str, Any],
) -> Any:
    """The plot of `plot_life_stress`."""
    which = split_keywords(options)[1]
    columns = fit.spec.cases().columns
    numeric = [
        n
        for n, column in columns.items()
        if isinstance(column, np.ndarray) and column.dtype.kind in "iuf"
    ]
    if stress not in numeric:
        hint = suggest(str(stress), numeric) or f" They are {numeric}."
        raise DataError(f"stress={stress!r} is not one of the model's numeric covariates.{hint}")
    others = [name for name in columns if name != stress]
    if use is None and others:
        raise DataError(f"Give use=, with the values at which to hold {others}.")
    usual = fit.spec.cases().take(np.array([0])) if use is None else fit.cases(use)
    if len(usual) != 1:
        raise DataError(f"use must be one row of covariates, not {len(usual):,}.")

    def cases_at(values: Array) -> Cases:
        held = usual.take(np.zeros(len(values), int)).columns
        return fit.cases(pd.DataFrame({**held, stress: values}))

    level = float(usual.columns[stress][0])
    low, high = min(float(columns[stress].min()), level), max(float(columns[stress].max()), level)
    grid = np.union1d(np.linspace(low, high, 40 if method == "wald" else 10), level)
    lines = {}
    for fraction in read_fractions(p):
        with without_advice():
            table = fit.ask(cases_at(grid), alpha, method, options).quantile(fraction)
        name = "Median life" if fraction == 0.5 else f"B{100 * fraction:.6g} life"
        lines[name] = table.set_axis(grid)
    fig, ax = style.figure_and_axes(ax)
    points = _points(fit, stress, cases_at, which) if fit.steady else {}
    scale = _straightening(grid, table["estimate"].to_numpy())
    shading = _SHADING.get(options.get("side", ""), "interval")
    life_against_stress(ax, lines, points, None if use is None else level, scale, alpha, shading)
    adjusted = f", with ages adjusted to {usual.describe(0, others)}" if others and points else ""
    held = f" at {usual.describe(0, others)}" if others and not points else ""
    style.label(ax, stress, "Life", f"Life against stress{adjusted}{held}")
    return fig


def _points(
    fit: LifeFit, stress: str, cases_at: Callable[[Array], Cases], which: dict[str, Any]
) -> dict[str, Any]:
    """The units' stresses, and the ages that they would have reached with all else as in use."""
    cases, seen = fit.shown(**which)
    early = seen.failed & np.isneginf(seen.lower)
    kinds = {"Failed": seen.failed & ~early, "Still running": ~seen.failed, "Failed earlier": early}
    with quietly():
        ages = np.where(
            early, seen.upper, np.where(seen.failed, (seen.lower + seen.upper) / 2, seen.lower)
        )
    points = {}
    for name, chosen in kinds.items():
        rows = np.flatnonzero(chosen & seen.informative)
        rows = rows[distinct([key[rows] for key in (*cases.columns.values(), ages)], len(rows))[0]]
        rows = rows[spaced(len(rows), MAX_POINTS)]
        x, y = cases.columns[stress][rows], ages[rows]
        if len(rows) and len(cases.columns) > 1:
            cum_hazard = fit.lifetime(cases.take(rows), **which).cumulative_hazard(y)
            y = fit.lifetime(cases_at(x), **which).inverse_cumulative_hazard(cum_hazard)
        points[name] = x, y
    return points


def _straightening(stress: Array, life: Array) -> Any:
    """The scale of stress on which log life is a straight line, if it is a usual one."""
    arrhenius = (lambda celsius: -1e5 / (celsius + 273.15), lambda x: -1e5 / x - 273.15)
    with quietly():
        for scale, forward in (("log", np.log), (arrhenius, arrhenius[0])):
            slopes = np.diff(np.log(life)) / np.diff(forward(stress))
            if np.allclose(slopes, slopes[0], rtol=1e-4, atol=0):
                return scale
    return "linear"
