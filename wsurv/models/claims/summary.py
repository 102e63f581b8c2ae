"""What the summary of a `WarrantyClaims` fit shows beside the life's coefficients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.base.scale_and_shape import parameter_block
from wsurv.base.summary import Block, block, count
from wsurv.core.families import Weibull
from wsurv.core.numerics import Array
from wsurv.inference.intervals import Options
from wsurv.models.claims.assumptions import assumptions
from wsurv.models.claims.causes import describe_causes
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.columns import level_factors, level_sizes
from wsurv.models.claims.money.notes import cost_notes
from wsurv.models.claims.records import iso_date, to_months
from wsurv.models.claims.spec import ClaimsSpec

#: The parts that a summary lists.
_SHOWN = 12
#: The titles of the effects in files of formats 1 and 2, which hold none.
_FIRST_TITLES = {
    "walk": "drift, step from month to month",
    "noise": "drift, noise in single months",
    "part_level": "level of a part",
    "part_tilt": "shape of a part",
}


def beside_the_life(fit: ClaimsFit) -> dict[str, Any]:
    """The effects, waits and assumptions, in plain types that outlive the records."""
    solution, claims = fit.solution, fit.spec.records.claims
    exposure, factors = solution.exposure, {}
    months = to_months(exposure.calendar.first_month + np.arange(exposure.calendar.n_months))
    if "season" in solution.factors:
        january_first = np.roll(solution.factors["season"], exposure.calendar.first_month)
        factors["season"] = pd.Series(january_first, pd.RangeIndex(1, 13, name="month"))
    if "batch" in solution.factors:
        used = np.unique(exposure.groups.batch)
        factors["batch"] = pd.Series(
            np.exp(solution.values["batch"][used]), months[used].rename("batch")
        )
    if "drift" in solution.factors:
        season = np.resize(solution.factors.get("season", 1.0), len(months))
        factors["drift"] = pd.Series(
            np.exp(solution.values["month"]) / season, months.rename("month")
        )
    factors |= level_factors(solution)
    power = None
    if "wear" in solution.values:
        error = np.linalg.norm(solution.root[solution.likelihood.blocks["wear"]])
        power = [solution.values["wear"][0], error]
    return {
        "factors": factors,
        "waits": {name: solution.wait_quantiles(name, [0.1, 0.5, 0.9]) for name in solution.waits},
        "power": power,
        "notes": assumptions(solution) + cost_notes(fit),
        "by_part": np.bincount(claims.part, claims.count, exposure.axes.n_parts).tolist(),
        "causes": describe_causes(fit),
        "sizes": {
            effect.title: _size_row(solution.draws[effect.name])
            for effect in solution.problem.effects
            if effect.name in solution.draws
        }
        | level_sizes(solution),
    }


def _size_row(draws: Array) -> list[float]:
    """The chance that an effect is there, and its standard deviation if so."""
    return [draws.any(axis=1).mean(), np.median(draws[draws > 0]) if draws.any() else np.nan]


def facts(spec: ClaimsSpec) -> list[tuple[str, str]]:
    """The counts and settings at the head."""
    records = spec.records
    rows = [
        ("Units", count(records.units.count.sum())),
        ("Claims", count(records.claims.count.sum())),
        ("Observed until", iso_date(records.until)),
        ("Life", type(spec.inner.model).__name__),
        ("After a claim", records.after_claim),
    ]
    rows += [("Parts", count(len(records.parts)))] if records.parts else []
    left_out = len(records.dropped["row"]) if records.dropped else 0
    return rows + [("Rows left out", count(left_out))] * bool(left_out)


def blocks(fit: ClaimsFit, params: Array, beside: dict[str, Any], options: Options) -> list[Block]:
    """The tables below the coefficients."""
    spec, tables = fit.spec, []
    if spec.part_names:
        order = np.argsort(np.negative(beside["by_part"]), kind="stable")[:_SHOWN]
        levels, tilts = params[spec.common :].reshape(2, -1)[:, order]
        table = pd.DataFrame({"claims": [count(beside["by_part"][k]) for k in order]})
        table = table.assign(level=levels, tilt=tilts)
        tables.append(
            block("The parts with most claims", table, [str(spec.named[k]) for k in order])
        )
    elif spec.weibull:
        tables += parameter_block(fit, options, Weibull())
    if beside["power"]:
        power, error = beside["power"]
        ends = power + error * stats.norm.isf(options.tail) * np.array([0, -1, 1])
        ends = np.where(
            [0, options.side == "upper", options.side == "lower"], [0, -np.inf, np.inf], ends
        )
        table = pd.DataFrame([ends], ["power"], ["estimate", "lower", "upper"])
        tables.append(
            block(
                "Wear runs as this power of the rate of usage"
                + " (Wald)" * (options.method != "wald"),
                table,
            )
        )
    if beside["waits"]:
        table = pd.DataFrame(beside["waits"], ["10%", "median", "90%"]).T.astype(str)
        tables.append(block("Waits, in days", table))
    if likely := {title: row for title, row in beside.get("sizes", {}).items() if row[0] >= 0.5}:
        table = pd.DataFrame(likely, ["chance", "std dev"]).T
        table["chance"] = table["chance"].map("{:.0%}".format)
        tables.append(block("Likely random effects on the log of the hazard", table))
    elif scales := fit.settings["top"].get("scales"):
        table = pd.DataFrame({"std dev": scales}).rename(index=_FIRST_TITLES)
        tables.append(block("Random effects on the log of the hazard", table))
    return tables
