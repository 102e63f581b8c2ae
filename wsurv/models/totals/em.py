"""The EM algorithm for returns of unknown age: share each total out, then fit the ages."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import Kernel, location_scale_kernel
from wsurv.core.likelihood import Likelihood, Piece
from wsurv.core.newton import Pair, Status, maximize
from wsurv.core.numerics import Array
from wsurv.core.observations import Event, Observations, constant
from wsurv.models.totals.cohorts import Cohorts, correlate
from wsurv.models.totals.likelihood import TotalsLikelihood, ratio


def mtbf(cohorts: Cohorts) -> float:
    """The time in service for each return, with every return in the middle of its period."""
    waits = np.arange(len(cohorts.lag))
    service = np.clip(cohorts.left[:, None] - waits, 0, cohorts.warranty) @ cohorts.lag
    returns = np.nan_to_num(cohorts.returns)
    lost = returns @ np.minimum(cohorts.left - 0.5, cohorts.warranty / 2)
    count = returns.sum() or 1.0
    return float(max((cohorts.shipped @ service - lost) / count, 0.5))


def shares(likelihood: TotalsLikelihood, by_delay: Array) -> tuple[Array, Array]:
    """The E-step, as factors on the chart's expected cells.

    The first has a factor for each period. The second is added to it in each traced cell.
    """
    cohorts, size = likelihood.cohorts, len(likelihood.cohorts)
    means = likelihood.means(by_delay[None])[0]
    expected, (_, period, count) = means[:size], cohorts.traced
    traced = np.bincount(period, count, size)
    totals = np.where(cohorts.recorded, cohorts.returns, np.maximum(expected, traced))
    if not len(count):
        return ratio(totals, expected), count
    traceable = means[-size:]
    # The shipments that could be traced get their share of the total, or all that was traced.
    traceable_total = np.maximum(totals * ratio(traceable, expected), traced)
    others = ratio(totals - traceable_total, expected - traceable)
    others[expected - traceable <= 1e-12 * expected] = 0.0
    factor = ratio(count, means[size:-size]) + ratio(traceable_total - traced, traceable)[period]
    return others, factor - others[period]


def ages(likelihood: TotalsLikelihood, theta: Array) -> Array:
    """The failures in each cell, and then the survivors at each cell's end, given the totals."""
    cohorts = likelihood.cohorts
    by_age = likelihood.terms(theta[None])[0, 0]
    factor, extra = shares(likelihood, cohorts.delayed(by_age))
    cohort, period, _ = cohorts.traced
    cell, size = cohorts.cell(cohort, period - cohort), len(by_age)
    units = cohorts.by_cell(factor) + np.bincount(cell, extra * cohorts.shipped[cohort], size)

    waits, rows = np.flatnonzero(cohorts.lag), cohorts.shipments
    p_returned = np.zeros((len(cohorts), len(waits)))
    for stream in cohorts.streams:
        by_entry = correlate(
            by_age[stream.cells], factor[stream.rows], len(stream.units) + waits[-1]
        )
        p_returned[stream.rows.start + stream.cohorts] = by_entry[stream.cohorts[:, None] + waits]
    for k, wait in enumerate(waits if len(extra) else ()):
        chance = np.where(period - cohort >= wait, by_age[np.maximum(cell - wait, 0)], 0.0)
        p_returned[:, k] += np.bincount(cohort, extra * chance, len(cohorts))
    reached = np.minimum(cohorts.left[rows, None] - waits, np.ceil(cohorts.warranty)).astype(int)
    running = cohorts.shipped[rows, None] * cohorts.lag[waits] * (1 - p_returned[rows])
    last = cohorts.cell(rows[:, None], reached - 1)
    survivors = np.bincount(last[reached > 0], running[reached > 0], size)
    # Sharing out in proportion can give a cohort that is nearly used up too many returns.
    return np.r_[np.maximum(by_age * cohorts.undelayed(units), 0), np.maximum(survivors, 0)]


def _pieces(family: Family, lower: Array, upper: Array, used: Array) -> Iterator[Piece]:
    """The pieces of the likelihood for lives in (lower, upper], on the rows in `used`."""
    size = len(lower)
    ends = np.where(lower > 0, lower, -np.inf), upper
    seen = Observations(*ends, constant(-np.inf, size), constant(np.inf, size), constant(1, size))

    def build(event: Event, rows: Array) -> Kernel:
        return location_scale_kernel(family, event.kind, event.lower[rows], event.upper[rows])

    return (Piece(event.rows, partial(build, event)) for event in seen.events(used))


def iterate(
    likelihood: TotalsLikelihood, theta: Array, pairs: Sequence[Pair], tolerance: float
) -> Iterator[Array]:
    """The point after each EM step, until an M-step finds no maximum."""
    cohorts, ends = likelihood.cohorts, likelihood.ends
    rows = np.tile(likelihood.order[cohorts.members][cohorts.cell_kind], 2)
    predictors = [
        replace(p, matrix=p.matrix[rows], offset=p.shift(rows)) for p in likelihood.predictors
    ]
    lower, upper = np.r_[cohorts.age, ends], np.r_[ends, np.full(len(ends), np.inf)]
    pieces = _pieces(likelihood.family, lower, upper, np.tile(likelihood.live, 2))
    complete = Likelihood(predictors, pieces, np.ones(len(rows)))
    while True:
        counts = ages(likelihood, theta)[None]

        def objective(point: Array, _: Array, counts: Array = counts) -> tuple[Array, Array, Array]:
            return complete(point, counts)

        optimum = maximize(objective, theta[None], pairs=pairs, maxiter=60, tolerance=tolerance)
        if optimum.status[0] != Status.CONVERGED:
            return
        theta = optimum.theta[0]
        yield theta


def triangle(likelihood: TotalsLikelihood, theta: Array, rows: Array) -> Array:
    """The estimated returns of one group's `rows`, by period of shipment and of return."""
    cohorts, first, size = likelihood.cohorts, rows[0], len(rows)
    by_delay = cohorts.delayed(likelihood.terms(theta[None])[0, 0])
    factor, extra = shares(likelihood, by_delay)
    chart = np.zeros((size, size))
    for stream in (stream for stream in cohorts.streams if first <= stream.rows.start <= rows[-1]):
        for row in stream.rows.start - first + stream.cohorts:
            chances = by_delay[stream.cells][: size - row]
            chart[row, row : row + len(chances)] = cohorts.shipped[first + row] * chances
    cohort, period, _ = cohorts.traced
    ours = (cohort >= first) & (cohort <= rows[-1])
    cells = cohort[ours] - first, period[ours] - first
    traced = chart[cells] * (factor[period] + extra)[ours]
    chart *= factor[rows]
    chart[cells] = traced
    return np.maximum(chart, 0, out=chart)


def within_shipments(chart: Array, shipped: Array) -> Array:
    """Move returns from the shipments that have more than their units to the others.

    The columns keep their sums. Only a chart with shipments that are nearly used up is changed.
    """
    totals, capacity = chart.sum(axis=0), shipped * (1 + 1e-10)
    if (chart.sum(axis=1) <= capacity).all():
        return chart
    # Scale the rows down and the columns back up, in turn; what little is left over is then moved
    # in time order, in which the shipments so far have room for the returns so far.
    across = np.ones(len(totals))
    for _ in range(int(np.clip(3e8 / chart.size, 20, 5000))):
        sums = chart @ across
        down = np.where(sums > shipped, ratio(shipped, sums), 1.0)
        across, last = ratio(totals, down @ chart), across
        if np.allclose(across, last, rtol=1e-11, atol=0):
            break
    chart *= down[:, None]
    chart *= across
    used = np.zeros(len(shipped))
    for column, total in zip(chart.T, totals, strict=True):
        free = np.maximum(shipped - used, 0.0) * (column > 0)
        np.minimum(column, free, out=column)
        for _ in range(60):
            short, open_ = total - column.sum(), column < free
            if short <= 1e-13 * total or not open_.any():
                break
            np.minimum(column + short * open_ * column / column[open_].sum(), free, out=column)
        used += column
    return chart
