"""How often each side of each method's bounds misses the truth, in small simulated studies.

python -m benchmarks.intervals.few_failures [part ...] [--samples 2000] [--studies 0 ...]
    [--keep FOLDER]

The parts are "tests" (Wald, profile and calibrated), "bootstraps" and "widths". A bound misses when
its test rejects the true value, and one constrained fit tells that for both sides. "widths" finds
the bounds themselves, for a twentieth of the samples, and counts where they and the tests disagree.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import integrate, interpolate, optimize, stats

import wsurv
from benchmarks.running import command_line
from wsurv.core.newton import Status, maximize
from wsurv.core.numerics import differentiate, solve_increasing
from wsurv.inference.bootstrap import METHODS as BOOTSTRAPS

SHAPE, ETA, SLOPE = 1.5, 1000.0, 0.3
#: The covariate runs from -1 to 1 in the data, and the quantities are wanted here.
AT = 0.5
LIFE = stats.weibull_min(SHAPE, scale=ETA)
AGE = LIFE.ppf(0.3)
POLICY = wsurv.warranty.ProRata(1.0)
TRUTH = {
    "B10": LIFE.ppf(0.1),
    "F(t)": LIFE.cdf(AGE),
    "shape": SHAPE,
    "cost": integrate.quad(LIFE.cdf, 0, AGE)[0] / AGE,
}
#: Increasing functions of the quantities, from the Weibull's location and shape.
_X, _W = np.polynomial.legendre.leggauss(24)
WORKING: dict[str, Callable[..., Any]] = {
    "B10": lambda mu, shape: mu + np.log(-np.log(0.9)) / shape,
    "F(t)": lambda mu, shape: shape * (np.log(AGE) - mu),
    "shape": lambda mu, shape: np.log(shape),
    "cost": lambda mu, shape: np.log(
        -np.expm1(-np.exp(shape[..., None] * (np.log(AGE * ((_X + 1) / 2) ** 3) - mu[..., None])))
        @ (1.5 * _W * ((_X + 1) / 2) ** 2)
    ),
}
LEVELS = [f(np.log(ETA), np.float64(SHAPE)) for f in WORKING.values()]
CRITICAL = stats.norm.isf(0.05)
TESTS = ("wald", "profile", "calibrated")


class Study(NamedTuple):
    """A kind of data, its units and its expected failures."""

    kind: str
    units: int
    failures: int
    covariate: bool = False

    def __str__(self) -> str:
        return f"{self.kind}{', covariate' * self.covariate} | {self.units}, {self.failures}"


STUDIES = [
    Study("complete", 5, 5),
    Study("complete", 10, 10),
    Study("time-censored", 10, 5),
    Study("time-censored", 20, 10),
    Study("time-censored", 50, 10),
    Study("time-censored", 100, 5),
    Study("staggered", 30, 5),
    Study("inspected", 20, 5),
    Study("failure-censored", 20, 5),
    Study("complete", 5, 5, True),
    Study("time-censored", 20, 5, True),
    Study("staggered", 30, 5, True),
    Study("inspected", 20, 5, True),
    Study("time-censored", 200, 100),
]


def samples(study: Study, rng: np.random.Generator) -> Iterator[wsurv.WeibullAFT]:
    """Models of simulated data, without end."""
    x = np.linspace(-1, 1, study.units)
    scale = ETA * np.exp(SLOPE * (x - AT) * study.covariate)
    life, exog = stats.weibull_min(SHAPE, scale=scale), np.c_[np.ones(study.units), x - AT]
    ends = np.full(study.units, np.inf)
    if study.kind != "complete":
        ends = np.ones(study.units)
        if study.kind == "staggered":
            ends = (rng.permutation(study.units) + 0.5) / study.units
        ends *= optimize.brentq(lambda age: life.cdf(age * ends).sum() - study.failures, 1, 1e5)
    while True:
        lives = scale * rng.weibull(SHAPE, study.units)
        if study.kind == "failure-censored":
            ends = np.full(study.units, np.sort(lives)[study.failures - 1])
        lower, upper = np.minimum(lives, ends), np.where(lives <= ends, lives, np.inf)
        if study.kind == "inspected":
            ages = np.r_[np.linspace(0, ends[0], 7), np.inf]
            lower, upper = (ages[np.searchsorted(ages, lives) - back] for back in (1, 0))
        yield wsurv.WeibullAFT(lower, exog if study.covariate else None, upper=upper)


def bounds(res: Any, quantity: str, method: str) -> np.ndarray:
    """The two one-sided 95% bounds, as a user gets them."""
    options = {"alpha": 0.1, "method": method}
    if quantity == "shape":
        return res.estimate(lambda p: np.exp(-p[-1]), scale="log", **options).to_numpy()[0, 2:]
    call = {
        "B10": partial(res.quantile, 0.1),
        "F(t)": partial(res.failure_probability, AGE),
        "cost": partial(wsurv.warranty_cost, res, POLICY, AGE),
    }[quantity]
    return call(np.array([[1.0, 0.0]]) if len(res.params) > 2 else None, **options).to_numpy()[
        0, 2:
    ]


def resampled(res: Any, method: str, rng: int) -> np.ndarray:
    """The bootstrap's bounds on the working scale, all from the same replicates."""

    def all_of(life: Any, which: Any) -> Any:
        mu, shape = life.location[:, 0], 1 / life.sigma[:, 0]
        return np.column_stack([f(mu, shape) for f in WORKING.values()])[:, which.astype(int)]

    exog = np.array([[1.0, 0.0]]) if len(res.params) > 2 else None
    options = {"scale": "identity", "alpha": 0.1, "method": method, "n_boot": 199, "rng": rng}
    return res.life_quantity(all_of, np.arange(4), exog, **options).to_numpy()[:, 2:]


def true_curves() -> interpolate.CubicSpline:
    """For each quantity, the curve of (intercept, log sigma) on which it has its true value."""
    steps = np.linspace(-5, 3, 1601)
    shape, curves = SHAPE * np.exp(-steps), []
    for name, f in WORKING.items():
        if name == "shape":
            curves.append([np.log(ETA) + 10 * steps, np.full(len(steps), -np.log(SHAPE))])
            continue
        sign, true = 1 if name == "B10" else -1, f(np.log(ETA), np.float64(SHAPE))

        def excess(mu: np.ndarray, f: Any = f, sign: int = sign, true: float = true) -> tuple:
            return sign * (f(mu, shape) - true), 0 * mu

        curves.append([solve_increasing(excess, 0 * steps), -np.log(shape)])
    return interpolate.CubicSpline(steps, np.transpose(curves, (2, 0, 1)), extrapolate=False)


with np.errstate(all="ignore"):
    CURVES = true_curves()


def roots(res: Any) -> Iterator[tuple[float, float, float]]:
    """Wald's z, r and r* for each truth, positive if the estimate is above it; or NaN."""
    calibration, size = res._fit.calibration(), len(res.params)
    surface = calibration.surface

    def place(v: np.ndarray, members: np.ndarray, order: int = 0) -> np.ndarray:
        """The parameters at a step along each curve and a slope, or a derivative in the step."""
        ends = CURVES(v[:, 0], order)[np.arange(len(v)), members]
        return np.column_stack([ends[:, 0], (SLOPE + v[:, 1:]) * (order == 0), ends[:, 1]])

    def objective(v: np.ndarray, members: np.ndarray) -> tuple:
        value, gradient, hessian = res._fit.spec.in_params(place(v, members))
        turn = np.tile(np.eye(size)[:-1], (len(v), 1, 1))
        turn[:, 0] = place(v, members, 1)
        hessian = turn @ hessian @ turn.transpose(0, 2, 1)
        hessian[:, 0, 0] += (gradient * place(v, members, 2)).sum(axis=1)
        return value, (turn @ gradient[..., None])[..., 0], hessian

    top = maximize(objective, np.zeros((len(TRUTH), size - 1)), maxiter=60, tolerance=1e-3)
    found = place(top.theta, np.arange(len(TRUTH))) - surface.point
    for k, f in enumerate(WORKING.values()):

        def value(u: np.ndarray, f: Any = f) -> np.ndarray:
            params = surface.point + u @ surface.root.T
            return f(params[:, 0], np.exp(-params[:, -1]))

        u, r = np.linalg.solve(surface.root, found[k]), np.sqrt(2 * max(res.llf - top.value[k], 0))
        centre, gradient, _ = differentiate(value, np.zeros(size))
        z = (centre - LEVELS[k]) / np.linalg.norm(gradient)
        if top.status[k] != Status.CONVERGED:
            r = np.nan
        star = r + calibration.correction(value, u, r) if r > 0.05 else r
        yield z, np.sign(z) * r, np.sign(z) * star


def fits(study: Study) -> Iterator[tuple[int, Any]]:
    """The number and the fit of each sample that has an estimate."""
    for number, model in enumerate(samples(study, np.random.default_rng(STUDIES.index(study)))):
        try:
            res = model.fit()
        except wsurv.NoEstimateError:
            continue
        if np.isfinite(res.params).all():
            yield number, res


def missed(ends: np.ndarray, true: float) -> dict[str, bool]:
    """Whether the lower bound is too high, and whether the upper is too low. NaN is a miss."""
    return {"high": not ends[0] <= true, "low": not ends[1] >= true}


def tests(res: Any, number: int) -> Iterator[dict]:
    """The misses of Wald, profile and calibrated bounds: by their tests, or else by themselves."""
    for (quantity, true), found in zip(TRUTH.items(), roots(res), strict=True):
        for method, z in zip(TESTS, found, strict=True):
            sides = {"high": z > CRITICAL, "low": z < -CRITICAL}
            if np.isnan(z):
                sides = missed(bounds(res, quantity, method), true)
            yield {"quantity": quantity, "method": method, "z": z} | sides


def bootstraps(res: Any, number: int) -> Iterator[dict]:
    """The misses of the bootstraps' bounds."""
    for method in BOOTSTRAPS:
        for quantity, ends, true in zip(TRUTH, resampled(res, method, number), LEVELS, strict=True):
            yield {"quantity": quantity, "method": method} | missed(ends, true)


def widths(res: Any, number: int) -> Iterator[dict]:
    """The ratio of each quantity's bounds, and whether they miss as their test does."""
    for (quantity, true), found in zip(TRUTH.items(), roots(res), strict=True):
        for method, z in zip(TESTS, found, strict=True):
            ends = bounds(res, quantity, method)
            odd = missed(ends, true) != {"high": z > CRITICAL, "low": z < -CRITICAL}
            row = {"ratio": ends[1] / ends[0], "odd": odd and not np.isnan(z)}
            yield {"quantity": quantity, "method": method} | row
    for method in BOOTSTRAPS:
        for quantity, ends in zip(TRUTH, np.exp(resampled(res, method, number)), strict=True):
            low, high = -np.expm1(-ends) if quantity == "F(t)" else ends
            yield {"quantity": quantity, "method": method, "ratio": high / low}


def report(study: Study, table: pd.DataFrame) -> None:
    """Print Markdown rows, with a column for each method."""
    count = table["sample"].nunique()
    note = f"{count} samples, and {table['sample'].max() + 1 - count} without an estimate"
    if "ratio" in table:
        note += f"; {table['odd'].sum()} of {table['odd'].count()} disagree with their tests"
    for quantity, own in table.groupby("quantity", sort=False):
        methods = own.groupby("method", sort=False)
        if "ratio" in table:
            cells = [f"{ratio:.1f}" for ratio in methods["ratio"].median()]
        else:
            shares = 100 * methods[["high", "low"]].mean().to_numpy()
            cells = [f"{high:.1f} / {low:.1f}" for high, low in shares]
        print(f"| {study} | {quantity} | {' | '.join(cells)} |")
    print(note)


def main() -> None:
    """Print each study's percentages of lower bounds too high / upper bounds too low."""
    parts = {part.__name__: part for part in (tests, bootstraps, widths)}
    parser = command_line(__doc__, parts)
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--studies", nargs="+", type=int, default=range(len(STUDIES)))
    parser.add_argument("--keep", type=Path, help="a folder for the samples, to resume from")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    np.seterr(all="ignore")
    for name in options.names:
        methods = TESTS * (name != "bootstraps") + BOOTSTRAPS * (name != "tests")
        print(f"\n{name}: {', '.join(methods)}")
        for k in options.studies:
            path = options.keep and options.keep / f"{name}-{k}.csv"
            if path and path.exists():
                table = pd.read_csv(path)
            else:
                chosen = islice(
                    fits(STUDIES[k]), options.samples // (20 if name == "widths" else 1)
                )
                table = pd.DataFrame(
                    {"sample": number} | row
                    for number, res in chosen
                    for row in parts[name](res, number)
                )
                if path:
                    table.to_csv(path, index=False)
            report(STUDIES[k], table)


if __name__ == "__main__":
    main()
