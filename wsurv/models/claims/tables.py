"""The tables of `forecast` and `reserve`, and the reading of their arguments."""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.lifetime.forecast import LEAST_ALPHA
from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options
from wsurv.inference.progress import progress
from wsurv.models.claims.engine.projection import first_draws
from wsurv.models.claims.engine.projection.at_risk import Plan
from wsurv.models.claims.engine.projection.cover import under_cover
from wsurv.models.claims.engine.projection.draws import Futures, Predicted, Steps, predict
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.horizon import FURTHEST, last_day
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.breakdown import Breakdown, label_index, read_by
from wsurv.models.claims.groups.planned import among_levels
from wsurv.models.claims.money.owed import Owed, reserve_rows, row_prices
from wsurv.models.claims.reading.columns import read_day, read_term
from wsurv.models.claims.records import NEVER, first_day, iso_date, month_of, to_dates, to_months
from wsurv.models.claims.spec import ClaimsSpec
from wsurv.records.formats.arrow import as_column

COUNT = ["expected", "lower", "upper"]
COST = ["cost", "cost_lower", "cost_upper"]
_SUMMED = ["cumulative", "cumulative_lower", "cumulative_upper"]
_RESERVE = ["reserve", "reserve_lower", "reserve_upper"]
_MOST_STEPS = 1200


def forecast(
    fit: ClaimsFit,
    days: Array,
    basis: str,
    shipments: Any,
    by: Any,
    alpha: float,
    rng: Any,
    warranty: Any = None,
) -> pd.DataFrame:
    """The table of `forecast`, for steps that end on these days."""
    if basis not in ("reported", "failed"):
        raise DataError(f'basis must be "reported" or "failed", not {basis!r}.')
    until = fit.spec.records.until
    plan = read_plan(fit.spec, shipments, int(days[-1]))
    term = read_cover(fit, warranty, int(days[-1]))
    rows = np.vstack([np.eye(len(days)), np.tri(len(days))])

    def view(solution: Solution) -> tuple[Projection, Steps]:
        projection = project(solution, days, plan, term)
        shares, slopes = projection.reported(days)
        if basis == "failed":
            step = np.searchsorted(np.r_[until, days], projection.edges[1:] - 1) - 1
            shares, slopes = 1.0 * (np.arange(len(days))[:, None] == step), 0 * slopes
        return projection, Steps(shares, slopes, np.ones(len(days)), rows)

    index, tables = to_dates(days).rename("horizon"), {}
    for label, predicted in predictions(fit, view, by, alpha, rng):
        each, summed = np.split(predicted.columns(alpha), 2)
        each[0] = summed[0]
        values = np.hstack([each[:, :3], summed[:, :3], each[:, 3:], summed[:, 3:]])
        columns = [*COUNT, *_SUMMED, *COST, *_RESERVE][: values.shape[1]]
        tables[label] = pd.DataFrame(values, index, columns)
    if by is None:
        return tables[None]
    return pd.concat(tables.values()).set_axis(label_index(list(tables), by, index))


def reserve(
    fit: ClaimsFit, by: Any, discount: float, alpha: float, rng: Any, warranty: Any = None
) -> pd.DataFrame:
    """The table of `reserve`."""
    if isinstance(discount, bool) or not isinstance(discount, Real) or not -0.5 < discount < 1:
        raise DataError(f"discount is a yearly rate, as 0.05 is 5% a year; got {discount!r}.")
    records = fit.spec.records
    if discount and records.claims.cost is None:
        raise DataError("discount applies to costs. Give the model cost=, or cost=1 for counts.")
    term = read_cover(fit, warranty)
    last = last_day(fit.solution if term is None else under_cover(fit.solution, term))

    def view(solution: Solution) -> tuple[Projection, Steps]:
        usual = solution is fit.solution and term is None
        projection = fit.to_come if usual else project(solution, np.array([last]), None, term)
        past = projection.edges[1:] <= records.until + 1
        rows = np.array([past, ~past, past | True], dtype=float)[0 if by is None else 2 :]
        return projection, Steps(np.eye(len(past)), None, projection.present_value(discount), rows)

    draws = predictions(fit, view, by, alpha, rng, lambda rows: Owed(fit, rows, discount).added)
    rows = {label: predicted.columns(alpha) for label, predicted in draws}
    values = np.vstack(list(rows.values()))
    if by is None:
        # The rows are drawn apart, so chance alone could set their limits at odds with the total's.
        whole = np.isclose(values[:, :1], values[-1, 0], rtol=1e-12, atol=0)
        values = np.where(whole, values[-1], np.minimum(values, values[-1]))
    index = pd.Index(reserve_rows(records)) if by is None else label_index(list(rows), by)
    table = pd.DataFrame(values, index, [*COUNT, *COST][: values.shape[1]])
    if by is None:
        return table
    return table.sort_values(
        "cost" if "cost" in table else "expected", ascending=False, kind="stable"
    )


def read_cover(fit: ClaimsFit, warranty: Any, last: int = NEVER) -> int | None:
    """The days of another cover, with a warning if by the day `last` it passes the ages seen."""
    if warranty is None:
        return None
    records, term = fit.spec.records, read_term(warranty)
    first, longest = records.units.origin.min(), records.units.term.max()
    seen, reached = min(records.until - first, longest), min(term, last - first)
    if isinstance(warranty, Real) and 0 < 10 * term < min(seen, 1200):
        warn(f"A cover of {term} is read as {term} days. For months, write '{term} months'.")
    if reached > max(1.02 * seen, longest + 1):
        warn(
            f"This cover reaches an age of {reached:,} days, and the records have no claim under "
            f"cover past {seen:,}. Beyond that the figures rest on the model alone, and wear that "
            "has not yet begun is not in them."
        )
    return term


def project(solution: Solution, days: Array, plan: Plan | None, term: int | None) -> Projection:
    """The projection, with any other `term` of cover from the day after the last observed."""
    if term is None:
        return Projection(solution, days, plan)
    projection = Projection(under_cover(solution, term), days, plan)
    if projection.delay:
        projection.keep_past(Projection(solution, days, plan))
    return projection


def predictions(
    fit: ClaimsFit,
    view: Callable[[Solution], tuple[Projection, Steps]],
    by: Any,
    alpha: float,
    rng: Any,
    beside: Callable[[Breakdown], Callable[..., Predicted]] | None = None,
) -> Iterator[tuple[Any, Predicted]]:
    """Each row's draws. `beside` gives the function that adds to them, as `Owed.added` does."""
    if not fit.estimate.converged:
        raise DataError("A forecast needs a fit that has converged.")
    if Options(alpha).alpha < LEAST_ALPHA:
        raise DataError(f"A forecast's alpha must be at least {LEAST_ALPHA:g}.")
    read_by(fit.spec.records, by)  # A wrong name is refused before the projection.
    settings = fit.spec.settings.projection
    size = 2 * int(np.clip(settings.tail_draws[by is not None] / alpha, *settings.pairs))
    (projection, steps), selected = view(fit.solution), fit.solution.selected
    rng, costs = generator(0 if rng is None else rng), fit.costs
    breakdown = Breakdown(projection, by)
    if selected:
        views = [(projection, steps), *([view(selected.drifting)] if selected.drifting else [])]
        means = fit.mean_costs(projection)
    else:
        many = len(breakdown.labels) > fit.spec.settings.groups.many_rows
        futures = Futures(projection, size // 2 if many else size, rng)
        errors = costs.draw_errors(projection.exposure, futures.size, rng) if costs else None
        prices, add = costs and row_prices(fit, breakdown, errors), beside and beside(breakdown)
    with progress(len(breakdown.labels), "Intervals", "group") as advance:
        for k, label in enumerate(breakdown.labels):
            chosen = breakdown.share(k)
            if selected:
                yield label, first_draws.predict(views, chosen[..., 0], means, size, rng)
            else:
                of_row = breakdown.futures(futures, k)
                predicted = predict(of_row, steps, chosen, prices(k) if prices else None, rng)
                yield label, add(k, predicted, errors, rng) if add else predicted
            advance(1)


def read_steps(until: int, horizons: Any, months: int) -> Array:
    """The last day of each step: those given, or the ends of that many calendar months."""
    if horizons is None:
        whole = isinstance(months, int | np.integer) and not isinstance(months, bool)
        if not (whole and 0 < months <= _MOST_STEPS):
            raise DataError(
                f"months must be a whole number from 1 to {_MOST_STEPS:,}, not {months!r}."
            )
        return first_day(month_of(until + 1) + np.arange(1, months + 1)) - 1
    given = [horizons] if np.ndim(horizons := as_column(horizons)) == 0 else list(horizons)
    if any(isinstance(day, Real) for day in given):
        raise DataError("horizons are dates here. For a number of months, pass months=.")
    if not 0 < len(given) <= _MOST_STEPS:
        raise DataError(f"horizons must hold from 1 to {_MOST_STEPS:,} dates.")
    days = np.array([_read_end(day, "horizons") for day in given])
    if (np.diff(days, prepend=until) <= 0).any() or days[-1] > until + FURTHEST:
        raise DataError(
            "horizons must be increasing dates in the 100 years after the last day observed, "
            f"{iso_date(until)}."
        )
    return days


def read_plan(spec: ClaimsSpec, shipments: Any, last: int) -> Plan | None:
    """The shipments planned up to the day `last`, each month's spread over its days to come."""
    if shipments is None:
        return None
    until = spec.records.until
    months = np.arange(month_of(until + 1), month_of(last) + 1)
    table = _plan_table(shipments := as_column(shipments), months)
    count = pd.to_numeric(table["shipped"], errors="coerce").to_numpy(float, na_value=np.nan)
    if not (np.isfinite(count) & (count >= 0)).all():
        raise DataError("shipments must be numbers of units, 0 or more.")
    month = month_of([_read_end(label, "shipments") for label in table["month"]])
    if (month < months[0]).any():
        raise DataError(
            f"shipments are planned from {to_months(months[:1])[0]} on. Earlier ones are sales."
        )
    pattern = find_patterns(spec, table)
    begin, end = np.maximum(first_day(month), until + 1), first_day(month + 1)
    if np.ndim(shipments) == 0 and isinstance(shipments, Real):
        count = count * (end - begin) / (end - first_day(month))
    row, pattern, share = among_levels(spec, table, pattern)
    table, begin, end, count = table.iloc[row], begin[row], end[row], count[row] * share
    lots = spec.settings.projection.plan_days
    day = begin[:, None] + (end - begin)[:, None] * (np.arange(lots) + 0.5) / lots
    day = day.astype(int).ravel()
    row = np.arange(len(table)).repeat(lots)
    plan = Plan(pattern[row], day, count[row] / lots, table.iloc[row])
    return plan.take(np.flatnonzero(day <= last)) if (day <= last).any() else None


def find_patterns(spec: ClaimsSpec, table: pd.DataFrame) -> Array:
    """The pattern of each row of a table of shipments."""
    pattern = np.zeros(len(table), int)
    if spec.has_covariates:
        if missing := [name for name in spec.cases().columns if name not in table]:
            raise DataError(
                f"shipments must be a table with 'month', 'shipped' and {missing[0]!r}."
            )
        designs = {name: spec.designs[name] for name in spec.grouping.matrices}
        cases = Cases.of_exog(table, designs, None)
        if ((pattern := spec.grouping.find(cases)) < 0).any():
            case = cases.describe(int(pattern.argmin()))
            raise DataError(f"shipments has {case}, which is like no unit in the sales.")
    return pattern


def _read_end(label: Any, keyword: str) -> int:
    """A date; or the last day of a month, written as "2025-03"."""
    if isinstance(label, str) and re.fullmatch(r"\d{4}-(0[1-9]|1[0-2])", label):
        label = pd.Period(label, "M")
    return read_day(label, keyword)


def _plan_table(shipments: Any, months: Array) -> pd.DataFrame:
    """`shipments` in any of its forms as a table with `month` and `shipped`."""
    if isinstance(shipments, Mapping):
        shipments = pd.DataFrame(shipments) if "shipped" in shipments else pd.Series(shipments)
    if isinstance(shipments, pd.DataFrame):
        if "shipped" not in shipments:
            raise DataError("A table of shipments needs a column 'shipped', the number of units.")
        table = shipments
    elif isinstance(shipments, pd.Series):
        table = shipments.to_frame("shipped")
    elif np.ndim(shipments) <= 1:
        table = pd.DataFrame(
            {"shipped": [shipments] * len(months) if np.ndim(shipments) == 0 else shipments}
        )
    else:
        raise DataError("shipments must be a number, a number for each month, or a table.")
    if "month" in table:
        return table
    if not pd.api.types.is_numeric_dtype(table.index):
        return table.assign(month=table.index)
    if len(table) != len(months):
        raise DataError(
            f"shipments has {len(table):,} entries for the {len(months):,} months from "
            f"{to_months(months[:1])[0]}. Give one for each, 0 if need be, or label them by month."
        )
    return table.assign(month=to_months(months))
