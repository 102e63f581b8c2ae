"""What is worked out for a tree of parts, beyond the quantities of any life."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.lifetime.combined.interference import outliving, probit
from wsurv.base.lifetime.combined.parts import part_names
from wsurv.base.lifetime.combined.structure import NearbySystem, SystemLife
from wsurv.base.lifetime.fit import Query
from wsurv.core.families import LogNormal
from wsurv.core.numerics import Array, quietly
from wsurv.inference.intervals import Scale, Target, gradients, named_scale

_PROBIT = Scale(special.ndtri, special.ndtr, reach=14.0)
_LOGIT = Scale(special.logit, special.expit, reach=100.0)
#: With more parameters than this, a Wald interval takes the short way.
_MANY = 12
_HAZARDS = np.r_[10.0 ** np.array([-10, -6, -4, -2.5, -1.5]), 2.0 ** np.r_[-3:9]]
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(10)


def fitted(query: Query) -> Any:
    """The life at the estimate."""
    return query.make(query.fit.predictors(query.cases).at(query.fit.point))


def for_pricing(query: Query) -> Query:
    """The same question, with a large redundant system made cheap to evaluate at many ages."""
    life = fitted(query)
    if not _is_large(query, life) or life.in_series:
        return query
    make: Any = query.make
    return replace(query, make=lambda predictors: NearbySystem(make(predictors), life))


def _is_large(query: Query, life: Any) -> bool:
    wald = query.options.method == "wald" and query.fit.posterior is None
    return wald and isinstance(life, SystemLife) and len(query.fit.point) > _MANY


def comparison(query: Query) -> pd.DataFrame:
    """The table of the chance that the first of a system's two members outlives the second."""
    # A Wald interval does best on the scale that is linear in the difference of the locations.
    families = [getattr(life, "family", None) for life in fitted(query).members]
    normal = all(isinstance(family, LogNormal) for family in families if family is not None)

    def value(predictors: dict[str, Array]) -> Array:
        pair: Any = query.make(predictors)
        longer, shorter = outliving(pair.members[0], pair.members[1], pair.shape)
        return probit(longer, shorter) if normal else np.log(longer) - np.log(shorter)

    return query.table(value, {}, _PROBIT if normal else _LOGIT)


def remaining_life(query: Query, age: Any = None) -> pd.DataFrame:
    """The table of the mean life from new, or of that after each `age`."""
    life = fitted(query)
    ages = {} if age is None else {"age": query.ages(age, "age")}
    if _is_large(query, life):
        tables = [_linearised(query, life, one) for one in ages.get("age", [None])]
        return pd.concat(tables).set_axis(query.cases.table_index(ages))
    if age is None:
        return query.quantity(lambda life: life.mean(), {}, "time")
    return query.quantity(lambda life, age: life.remaining_life(age), ages, "log")


def _linearised(query: Query, life: SystemLife, age: float | None) -> pd.DataFrame:
    """One row of `remaining_life`, whose slopes are found part by part at fixed ages."""
    with quietly():
        start = np.array(age or 0.0)
        mean = life.mean() if age is None else life.remaining_life(start)
        cum_hazard = 0.0 if age is None else life.cumulative_hazard(start)
        edges = life.inverse_cumulative_hazard(cum_hazard + _HAZARDS[:, None])
        edges = np.log(edges[(edges > 0) & (edges < np.inf)])[:, None]
        half = np.diff(edges, axis=0) / 2
        ages = np.exp(edges[:-1] + half * (1 + _NODES))
        # The last term is that of the reliability at `age`, by which the integral is divided.
        weights = np.r_[(half * _WEIGHTS * ages).ravel() / mean, -float(age is not None)]
        ages = np.r_[ages.ravel(), start].reshape(-1, 1, 1)
        slopes = [weights * np.exp(cum_hazard) * slope.ravel() for slope in life.birnbaum(ages)]
        before = [part.reliability(ages) for part in life.parts()]

    def value(predictors: dict[str, Array]) -> Array:
        moved: Any = query.make(predictors)
        terms = zip(moved.parts(), before, slopes, strict=True)
        changes = (np.tensordot(s, part.reliability(ages) - old, 1) for part, old, s in terms)
        return np.log(mean) + sum(changes)

    return query.table(value, {}, named_scale("log"))


def importance(query: Query, t: Any) -> pd.DataFrame:
    """The table of `System.importance`."""
    fit: Any = query.fit
    life, ages, spec = fitted(query), query.ages(t, "t"), fit.spec
    predictors, count = fit.predictors(query.cases), len(ages)

    def chances(params: Array, _: Array) -> Array:
        moved: Any = query.make(predictors(params))
        size = len(params), count
        return np.hstack(
            [np.broadcast_to(p.failure_probability(ages), size) for p in moved.parts()]
        )

    items = np.arange(len(spec.parts) * count)
    with quietly():
        failed = chances(fit.point[None], items).reshape(-1, count)  # (parts, ages)
        birnbaum = np.array([np.broadcast_to(slope, count) for slope in life.birnbaum(ages)])
        criticality = birnbaum * failed / life.failure_probability(ages)
        target = Target(len(items), lambda params, some: chances(params, some)[:, some])
        slopes = gradients(target, fit.point, fit.root, items).reshape(-1, *failed.shape) * birnbaum
        # Parts that share a fit share its error, so each is given its covariance with the whole.
        shares = np.einsum("cpa,ca->pa", slopes, slopes.sum(axis=1))
        shares = np.nan_to_num(shares / shares.sum(axis=0))
    columns = {
        "failure_probability": failed,
        "birnbaum": birnbaum,
        "criticality": criticality,
        "variance_share": shares,
    }
    index = pd.MultiIndex.from_product([ages, part_names(spec.tree)], names=["t", "part"])
    table = pd.DataFrame({name: values.T.ravel() for name, values in columns.items()}, index)
    return table if np.ndim(t) else table.droplevel("t")
