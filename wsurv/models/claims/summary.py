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
from wsurv.models.claims.data_checks import assumptions
from wsurv.models.claims.engine.effects import kind
from wsurv.models.claims.records import to_dates, to_months
from wsurv.models.claims.spec import ClaimsFit, ClaimsSpec

#: The parts that a summary lists.
_SHOWN = 12
_EFFECTS = {
    "season": "season",
    "batch": "batch",
    "walk": "drift, step from month to month",
    "noise": "drift, noise in single months",
    "part_level": "level of a part",
    "part_tilt": "shape of a part",
}


def beside_the_life(fit: ClaimsFit) -> dict[str, Any]:
    """The effects, waits and assumptions, in plain types that outlive the records."""
    top, spec = fit.top, fit.spec
    book, claims, factors = spec.engine.book, spec.records.claims, {}
    months = book.first_month + np.arange(book.n_months)
    season = np.ones(12) if top.season is None else top.season
    if top.season is not None:
        factors["season"] = pd.Series(season, pd.RangeIndex(1, 13, name="month"))
    if "batch" in map(kind, top.scales):
        used = np.unique(book.batch)
        factors["batch"] = pd.Series(
            top.batch_factors[used], to_months(months[used]).rename("batch")
        )
    if "walk" in top.scales:
        drift = top.month_factors / season[months % 12]
        factors["drift"] = pd.Series(drift, to_months(months).rename("month"))
    waits = {}
    for name in ("lag", "delay"):
        if (chances := getattr(top, name)) is not None:
            waits[name] = np.searchsorted(np.cumsum(chances), [0.1, 0.5, 0.9]).tolist()
    power = None
    if book.n_classes > 1:
        place = spec.engine.layout.life.stop - 1
        power = [top.point[place], np.linalg.norm(top.root[place])]
    return {
        "factors": factors,
        "waits": waits,
        "power": power,
        "notes": assumptions(top),
        "by_part": np.bincount(claims.part, claims.count, book.n_parts).tolist(),
    }


def facts(spec: ClaimsSpec) -> list[tuple[str, str]]:
    """The counts and settings at the head."""
    records = spec.records
    found = [
        ("Units", count(records.units.count.sum())),
        ("Claims", count(records.claims.count.sum())),
        ("Observed until", f"{to_dates([records.until])[0]:%Y-%m-%d}"),
        ("Life", type(spec.inner.model).__name__),
        ("After a claim", records.after_claim),
    ]
    found += [("Parts", count(len(records.parts)))] if records.parts else []
    left_out = len(records.dropped["row"]) if records.dropped else 0
    return found + [("Rows left out", count(left_out))] * bool(left_out)


def blocks(fit: ClaimsFit, params: Array, beside: dict[str, Any], alpha: float) -> list[Block]:
    """The tables below the coefficients."""
    spec, found = fit.spec, []
    if spec.part_names:
        order = np.argsort(np.negative(beside["by_part"]), kind="stable")[:_SHOWN]
        own = params[spec.common :].reshape(2, -1)[:, order]
        table = pd.DataFrame({"claims": [count(beside["by_part"][k]) for k in order]})
        table = table.assign(level=own[0], tilt=own[1])
        found.append(
            block("The parts with most claims", table, [str(spec.named[k]) for k in order])
        )
    elif spec.weibull:
        found += parameter_block(fit, alpha, Weibull())
    if beside["power"]:
        power, error = beside["power"]
        ends = power + error * stats.norm.isf(alpha / 2) * np.array([0, -1, 1])
        table = pd.DataFrame([ends], ["power"], ["estimate", "lower", "upper"])
        found.append(block("Wear runs as this power of the rate of usage", table))
    if beside["waits"]:
        table = pd.DataFrame(beside["waits"], ["10%", "median", "90%"]).T.astype(str)
        found.append(block("Waits, in days", table))
    if scales := fit.settings["top"]["scales"]:
        table = pd.DataFrame({"std dev": scales}).rename(index=_EFFECTS)
        found.append(block("Random effects on the log of the hazard", table))
    return found
