"""The precision of a planned life test, from running it many times on simulated units."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.families import Family, read_family
from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.formula.frame import ModelFrame
from wsurv.formula.source import Source, as_frame
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options
from wsurv.planning.inputs import number, numbers
from wsurv.planning.trials import TrialPlan, run_trials

#: The most lives that are simulated, over all the runs of a test.
MAX_LIVES = 100_000_000


@dataclass(frozen=True, eq=False, repr=False)
class SimulatedTest:
    """What `simulate_test` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each quantile of life in use, for the shape, and for each effect. `true` is the
        planning value. `median`, `lower` and `upper` describe its estimates: a share 1 - alpha of
        them lie between the last two. `precision` is the median reach of the Wald interval from
        its estimate, as a factor (for an effect, as a difference); a test without an estimate
        counts as infinitely imprecise. `coverage` is how often that interval held the truth.
    groups : DataFrame
        For each group, its stresses, `units`, the mean number of `failures`, the chance of
        `no_failures`, and the mean `duration` of its test.
    no_estimate : float
        The share of tests whose failures were too few to give an estimate.
    estimates : DataFrame
        The estimates of each simulated test; NaN where it had none.
    """

    table: pd.DataFrame
    groups: pd.DataFrame
    no_estimate: float
    estimates: pd.DataFrame

    def __repr__(self) -> str:
        head = (
            f"{len(self.estimates):,} simulated tests, {self.no_estimate:.1%} without an estimate"
        )
        return f"{head}\n{self.table.round(3)}"


def simulate_test(
    units: Any,
    *,
    eta: float,
    shape: float,
    test_time: Any = None,
    stop_after: Any = None,
    stresses: Any = None,
    effects: Mapping[str, float] | None = None,
    use: Any = None,
    p: Any = 0.1,
    family: Any = "weibull",
    alpha: float = 0.05,
    n_sim: int = 2000,
    rng: Any = None,
) -> SimulatedTest:
    """The precision that a planned life test or accelerated test would give.

    The test is simulated many times from planning values, which are guesses at the truth, and each
    run is fitted by maximum likelihood.

    Parameters
    ----------
    units : int or array_like
        The number of units, or that of each group.
    eta, shape : float
        The planning values for the life in use. For any family they are exp(location) and
        1 / sigma, so a lognormal's eta is its median.
    test_time : float or array_like, optional
        The age at which a group's test ends. By default it runs until all have failed.
    stop_after : int or array_like, optional
        The number of failures that ends a group's test, if they come before `test_time`.
    stresses : dict or DataFrame, optional
        For an accelerated test, the stresses of each group, such as ``{"celsius": [60, 80]}``.
    effects : dict, optional
        The planning value of each term's coefficient, such as ``{"arrhenius(celsius)": 0.7}``.
        The terms make up the formula that is fitted.
    use : dict, optional
        The stresses in use, such as ``{"celsius": 25}``.
    p : float or array_like
        The quantiles of life in use that are wanted; 0.1 is the B10 life.
    family : {"weibull", "lognormal", "loglogistic", "exponential"} or Family
        The distribution that is simulated and fitted.
    alpha : float
        One minus the confidence level.
    n_sim : int
        The number of simulated tests.
    rng : int or numpy.random.Generator, optional
        Makes the result reproducible.

    Returns
    -------
    SimulatedTest
        With `table`, `groups`, `no_estimate` and `estimates`.

    Examples
    --------
    >>> from wsurv.planning import simulate_test
    >>> plan = simulate_test(40, eta=1000, shape=2, test_time=800, rng=0)
    >>> plan.table["precision"].round(1)
    B10      1.5
    shape    1.5
    Name: precision, dtype: float64
    """
    eta, shape = number(eta, "eta", "positive"), number(shape, "shape", "positive")
    p, n_sim = numbers(p, "p", "fraction"), int(number(n_sim, "n_sim", "size"))
    tail, family = Options(alpha).tail, _read_family(family, shape)
    levels, terms, effect = _read_stresses(stresses, effects, use)
    sizes, ends, stops, _ = _by_group(
        units=numbers(units, "units", "size"),
        test_time=numbers(np.inf if test_time is None else test_time, "test_time", "limit"),
        stop_after=[np.inf] if stop_after is None else numbers(stop_after, "stop_after", "size"),
        stresses=np.arange(len(terms)),
    )
    if sizes.sum() * n_sim > MAX_LIVES or n_sim < 100:
        raise DataError(
            f"n_sim must be at least 100, and times the {sizes.sum():,.0f} units at most "
            f"{MAX_LIVES:,}; it is {n_sim:,}."
        )
    design = np.column_stack([np.ones(len(sizes)), np.resize(terms, (len(sizes), len(effect)))])
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise DataError(
            f"These groups cannot tell the effects {list(effect.index)} apart. Test each stress at "
            "two levels or more, and do not raise them all in step."
        )
    truth = np.r_[np.log(eta), effect, -np.log(shape)]
    plan = TrialPlan(design, sizes.astype(int), ends, np.minimum(stops, sizes).astype(int))
    trials = run_trials(family, plan, truth, n_sim, generator(rng))

    values, slopes = _quantities(family, p, np.vstack([truth, trials.params]))
    reach = -special.ndtri(tail) * np.linalg.norm(slopes[1:] @ trials.roots, axis=2)
    names = [*(f"B{100 * fraction:.10g}" for fraction in p), "shape", *effect.index]
    logged = np.arange(len(names)) <= len(p)
    table, estimates = _summarise(values[0], values[1:], reach, logged, tail, names)
    missing = float(np.isnan(trials.params[:, 0]).mean())
    if missing > 0.05:
        warn(
            f"{missing:.0%} of the simulated tests had too few failures to give an estimate. "
            "Test more units, for longer, or at higher stress."
        )
    outcomes = {"units": plan.sizes, "failures": trials.failures.mean(axis=0)}
    outcomes["no_failures"] = (trials.failures == 0).mean(axis=0)
    outcomes["duration"] = trials.durations.mean(axis=0)
    groups = pd.concat([levels, pd.DataFrame(outcomes)], axis=1)
    held = [] if family.fixed_shape is None else ["shape"]
    return SimulatedTest(table.drop(index=held), groups, missing, estimates.drop(columns=held))


def _read_family(family: Any, shape: float) -> Family:
    chosen = read_family(family)
    if chosen.fixed_shape not in (None, shape):
        raise DataError(
            f"The {chosen.name} family has shape={chosen.fixed_shape:g}, not {shape:g}."
        )
    return chosen


def _read_stresses(stresses: Any, effects: Any, use: Any) -> tuple[pd.DataFrame, Array, pd.Series]:
    """The groups' stresses, their terms less those in use, and the terms' coefficients."""
    if stresses is None and effects is None and use is None:
        return pd.DataFrame(), np.empty((1, 0)), pd.Series(dtype=float)
    if stresses is None or use is None or not (isinstance(effects, Mapping) and effects):
        raise DataError(
            "An accelerated test needs all three of stresses={'celsius': [60, 80]}, "
            "effects={'arrhenius(celsius)': 0.7} and use={'celsius': 25}."
        )
    levels, use = as_frame(stresses, "stresses").reset_index(drop=True), as_frame(use, "use")
    if len(use) != 1 or set(use) != set(levels):
        raise DataError(f"use must give one value for each of the stresses {list(levels)}.")
    rows = pd.concat([levels, use]).set_axis([*levels.index, "use"])
    source = Source.of_arrays(pd.Series(0.0, rows.index), None)
    source.data, terms = rows, {term: f"0 + {term}" for term in effects}
    matrices = ModelFrame(source, {}, terms, missing=None).matrices
    if wide := [term for term, matrix in matrices.items() if matrix.shape[1] != 1]:
        raise DataError(f"The effect {wide[0]!r} must be one numeric term, as 'np.log(volts)' is.")
    values = np.hstack(list(matrices.values()))
    effect = pd.Series({term: number(value, term, "finite") for term, value in effects.items()})
    return levels, values[:-1] - values[-1], effect


def _by_group(**columns: Any) -> Any:
    try:
        return np.broadcast_arrays(*columns.values())
    except ValueError as error:
        lengths = ", ".join(
            f"{n} has {len(values)}" for n, values in columns.items() if len(values) > 1
        )
        raise DataError(f"Give one value, or one for each group; {lengths}.") from error


def _quantities(family: Family, p: Array, params: Array) -> tuple[Array, Array]:
    """The log quantiles in use, the log shape and the effects, with their gradients.

    `params` is (runs, parameters), the values (runs, quantities), and the gradients (runs,
    quantities, parameters).
    """
    unit, shifts = np.eye(params.shape[1]), np.exp(params[:, -1:]) * family.ppf(p)
    linear = np.vstack([unit[[0] * len(p)], -unit[-1], unit[1:-1]])
    values, slopes = params @ linear.T, np.repeat(linear[None], len(params), axis=0)
    values[:, : len(p)] += shifts
    slopes[:, : len(p), -1] = shifts
    return values, slopes


def _summarise(
    true: Array, estimates: Array, reach: Array, logged: Array, tail: float, names: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    def shown(values: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.where(logged, np.exp(values), values)

    fitted = ~np.isnan(estimates[:, 0])
    spread = pd.DataFrame(estimates).quantile([0.5, tail, 1 - tail]).to_numpy()
    typical = np.sort(np.where(fitted[:, None], reach, np.inf), axis=0)[len(reach) // 2]
    columns = ["true", "median", "lower", "upper", "precision"]
    table = pd.DataFrame(shown(np.vstack([true, spread, typical])).T, names, columns)
    table["coverage"] = pd.DataFrame(np.abs(estimates - true) <= reach)[fitted].mean().to_numpy()
    return table, pd.DataFrame(shown(estimates), columns=names)
