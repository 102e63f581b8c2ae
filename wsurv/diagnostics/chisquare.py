"""Pearson's chi-square test on grouped lives."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import quietly
from wsurv.core.observations import Observations
from wsurv.diagnostics.cells import spaced
from wsurv.diagnostics.life_table import checked_bins, even_edges
from wsurv.diagnostics.ties import distinct_ages
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError, name_rows, warn
from wsurv.records.formats.arrow import as_column

MAX_BINS = 200
#: The most rows that the automatic edges are placed from.
_SAMPLE = 50_000
# A share of a degree of freedom below this is within the noise of the observed information.
_NOISE = 0.1

#: From some rows and parameters to the function that gives those rows' cumulative hazards.
Hazards = Callable[[np.ndarray, np.ndarray], Callable[[Any], np.ndarray]]


def chisquare(
    data: Observations,
    hazards: Hazards,
    params: np.ndarray,
    root: np.ndarray,
    bins: Any = None,
    labels: Any = None,
) -> FitTest:
    """Test a fit whose estimate ``params`` has the covariance ``root @ root.T``."""
    rows = np.flatnonzero(data.informative)
    labels = rows if labels is None else labels[rows]
    data = _tied(data.take(rows), bins)
    if not data.failed.any():
        raise DataError(
            "There are no failures, so there is nothing for a chi-square test to count."
        )
    if bins is None:
        failures = data.weight[data.failed].sum()
        # Enough cells to leave a degree of freedom.
        fewest = min(max(root.shape[1], 2), 5) + 1 + data.failed.all()
        bins = int(np.clip(min(failures / 8, 2 * failures**0.4), fewest, 20))
    edges = checked_bins(bins, MAX_BINS)
    if isinstance(edges, int):
        sample = np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))
        edges = _even_bins(data, sample, hazards(rows[sample], params), edges)
    edges, whole = _cell_edges(data, edges)
    observed = _observed(data, edges, whole, labels)
    count = _multinomial_moments if whole else _exposure_moments

    def moments(point: np.ndarray, spread: bool = False) -> tuple[np.ndarray, np.ndarray]:
        return count(data, hazards(rows, point), edges, spread)

    expected, variance = moments(params, spread=True)
    # One step for each independent direction of the estimate's error.
    slopes = np.array(
        [(moments(params + 1e-4 * direction)[0] - expected) / 1e-4 for direction in root.T]
    )

    used = (expected > 0) | (observed > 0)
    origin = max(0.0 if data.upper.min() > 0 else -np.inf, data.entry.min())
    ages = pd.IntervalIndex.from_breaks(np.append(min(origin, edges[1]), edges[1:]), name="age")
    table = pd.DataFrame({"observed": observed, "expected": expected}, index=ages)[used]
    table["chisquare"] = (table["observed"] - table["expected"]) ** 2 / table["expected"]
    statistic = float(table["chisquare"].sum())
    unit = np.sqrt(np.maximum(expected[used], 1e-300))
    df, weights = _null_distribution(
        variance[np.ix_(used, used)] / np.outer(unit, unit),
        slopes.reshape(-1, len(used))[:, used] / unit,
        bool(data.exact.any()),
    )
    if (thin := table.index[table["expected"] < 5]).size:
        warn(
            f"Fewer than 5 units are expected in the {name_rows(thin, 'bin')}, so the p-value is "
            "rough. Use fewer bins."
        )
    return FitTest("Pearson's chi-square test", statistic, _tail(statistic, weights), df, table)


def _tied(data: Observations, bins: Any) -> Observations:
    """The data with one value for ages that differ only by rounding: a bin's edge, if one is."""
    edges = np.ravel(checked_bins(bins, MAX_BINS) if np.ndim(as_column(bins)) else [])
    ages = np.concatenate([edges, data.lower, data.upper])
    finite = np.isfinite(ages)
    values, places = distinct_ages(ages[finite])
    finite_edges = edges[np.isfinite(edges)]
    values[places[: len(finite_edges)]] = finite_edges
    ages[finite] = values[places]
    lower, upper = ages[len(edges) :].reshape(2, -1)
    return replace(data, lower=lower, upper=upper)


def _cell_edges(data: Observations, edges: np.ndarray) -> tuple[np.ndarray, bool]:
    """The cells' edges, and whether every unit's cell is known, with a last one for survivors."""
    edges = edges[edges > (0 if data.upper.min() > 0 else -np.inf)]
    if not len(edges):
        raise ValueError("bins needs an edge above age 0.")
    running = data.lower[~data.failed]
    if running.size and running.min() >= data.oldest:
        edges = np.minimum(edges, data.oldest)
    whole = not running.size or running.min() >= edges[-1]
    if not whole and data.right_truncated:
        raise DataError(
            "The chi-square test cannot mix right-truncated units with units still running inside "
            f"the bins. End the bins at or before age {running.min():g}."
        )
    return np.union1d(edges, [-np.inf, np.inf] if whole else [-np.inf]), whole


def _straddles(data: Observations, edges: np.ndarray) -> np.ndarray:
    """Whether an edge lies inside each row's interval of failure."""
    inside = np.searchsorted(edges, data.lower, side="right") < np.searchsorted(edges, data.upper)
    return inside & data.failed


def _observed(data: Observations, edges: np.ndarray, whole: bool, labels: Any) -> np.ndarray:
    if (split := _straddles(data, edges)).any():
        raise DataError(
            f"A bin edge lies inside the interval of failure in {name_rows(labels[split])}, so the "
            "bin is not known. Put the edges at ages of inspection, or give a number of bins."
        )
    counted = data.weight if whole else data.weight * data.failed
    return np.bincount(np.searchsorted(edges, data.upper), counted, len(edges) + 1)[1:-1]


def _even_bins(data: Observations, sample: np.ndarray, hazard: Any, count: int) -> np.ndarray:
    """Edges that split no interval and share the expected failures about equally."""
    wide = data.failed & ~data.exact
    ages = np.unique(np.append(data.upper[data.failed], data.oldest))
    opened = np.searchsorted(np.sort(data.lower[wide]), ages)
    ages = ages[opened == np.searchsorted(np.sort(data.upper[wide]), ages, side="right")]
    if wide.any() and len(ages) < 3:
        raise DataError(
            "The intervals of failure overlap, or are too few, so the lives cannot be grouped into "
            "bins. Judge the fit by plot_probability() instead."
        )
    rounded = wide.any() or 2 * len(ages) <= data.weight[data.failed].sum()
    ages = ages[spaced(len(ages), 3 * MAX_BINS if rounded else 20 + 3 * count)]
    edges, whole = _cell_edges(data, ages)
    expected = (_multinomial_moments if whole else _exposure_moments)(
        data.take(sample), hazard, edges, False
    )[0]
    if data.failed.all():
        # Nothing stopped the watch, so the last bin is open.
        ages = edges[1:]
    running = np.cumsum(expected[: len(ages)])
    if rounded:
        return even_edges(ages, running, count)
    # Edges at the failures' own ages would add noise to the counts, unless ages are rounded.
    finite = np.isfinite(ages)
    inner = np.interp(running[-1] * np.arange(1, count) / count, running[finite], ages[finite])
    return np.union1d(inner, ages[-1:])


def cum_hazard_at(hazard: Any, ages: Any) -> np.ndarray:
    """The cumulative hazard, which at -inf is 0 and at inf takes in units that never fail."""
    finite = np.isfinite(ages)
    if not np.any(finite):
        return np.where(ages > 0, np.inf, 0.0)
    value = hazard(np.where(finite, ages, 1.0))
    return value if np.all(finite) else np.where(finite, value, np.where(ages > 0, np.inf, 0.0))


def _multinomial_moments(
    data: Observations, hazard: Any, edges: np.ndarray, spread: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The expected counts and their covariance, where each unit falls in one known cell."""
    with quietly():
        opened = cum_hazard_at(hazard, data.entry)
        window = cum_hazard_at(hazard, data.cutoff) - opened
        at_edges = [cum_hazard_at(hazard, edge) for edge in edges]
        expected, products = np.zeros(len(edges) - 1), np.zeros((len(edges) - 1,) * 2)
        for start in range(0, len(data), 2**14):
            part = slice(start, start + 2**14)
            cum_hazard = np.array(
                [h[part] if h.size > 1 else h.repeat(len(opened[part])) for h in at_edges]
            )
            cum_hazard = np.clip(cum_hazard - opened[part], 0, window[part])
            chance = np.exp(-cum_hazard[:-1]) * -np.expm1(cum_hazard[:-1] - cum_hazard[1:])
            chance = np.nan_to_num(chance / -np.expm1(-window[part]))
            expected += chance @ data.weight[part]
            if spread:
                products += (chance * data.weight[part]) @ chance.T
    return expected, np.diag(expected) - products


def _exposure_moments(
    data: Observations, hazard: Any, edges: np.ndarray, spread: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The expected counts and their covariance under staggered censoring, from time at risk."""
    with quietly():
        opened, closed = cum_hazard_at(hazard, data.entry), cum_hazard_at(hazard, data.lower)
        wide = np.flatnonzero(data.failed & ~data.exact)
        width = np.zeros(0)
        if len(wide):
            # Within its interval, the hazard a failed unit met is a truncated exponential.
            width = np.clip(cum_hazard_at(hazard, data.upper)[wide] - closed[wide], 1e-300, 700)
            closed = closed.copy()
            closed[wide] += np.where(width < 1e-4, width / 2, 1 - 1 / special.exprel(width))
        exposure = [
            data.weight @ np.clip(cum_hazard_at(hazard, edge), opened, closed) for edge in edges
        ]
        unseen = data.weight[wide] * (1 - (width / 2 / np.sinh(width / 2)) ** 2)
    lost = np.bincount(np.searchsorted(edges, data.upper[wide]), unseen, len(edges) + 1)[1:-1]
    return np.diff(exposure), np.diag(np.diff(exposure) - lost)


def _null_distribution(
    variance: np.ndarray, slopes: np.ndarray, exact: bool
) -> tuple[int, np.ndarray]:
    """The degrees of freedom, and the weights of the chi-squares that the statistic adds up.

    A parameter fitted to the exact ages takes less than a whole degree of freedom out of the
    grouped counts (Chernoff and Lehmann), and a covariate's effect may take almost none.
    `variance` is (cells, cells), and `slopes` is (parameters, cells).
    """
    fitted = slopes.T @ slopes
    free, taken = (int(np.sum(np.linalg.eigvalsh(m) > _NOISE)) for m in (variance, fitted))
    df = free - taken
    if df < 1:
        raise DataError(
            f"The {len(variance)} cells leave no degree of freedom once the parameters are fitted. "
            "Use more bins."
        )
    weights = np.linalg.eigvalsh(variance - fitted)
    # Where the fit saw only the counts, the small weights are truly zero.
    return df, weights[weights > (0 if exact else _NOISE)]


def _tail(statistic: float, weights: np.ndarray) -> float:
    """The tail of a weighted sum of chi-squares, by three moments: exact for equal weights."""
    first, second, third = (np.sum(weights**k) for k in (1, 2, 3))
    df = second**3 / third**2
    return float(special.chdtrc(df, max(df + (statistic - first) * second / third, 0.0)))
