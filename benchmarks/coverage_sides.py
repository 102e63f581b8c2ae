"""How often each side of each method's bounds misses the truth, in small simulated studies.

python benchmarks/coverage_sides.py [--samples 2000] [--methods wald ...] [--studies 0 ...]

A profile or calibrated bound misses when its test rejects the true value, and one constrained fit
tells that for both sides. Some of the closest calls are checked against the bounds themselves.
"""

from __future__ import annotations

import argparse
import warnings
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import integrate, interpolate, optimize, stats

import wsurv
from wsurv.core.newton import Status, maximise
from wsurv.core.numerics import solve_increasing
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
CRITICAL = stats.norm.isf(0.05)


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
            curves.append([np.log(ETA) + steps, np.full(len(steps), -np.log(SHAPE))])
            continue
        sign, true = 1 if name == "B10" else -1, f(np.log(ETA), np.float64(SHAPE))

        def excess(mu: np.ndarray, f: Any = f, sign: int = sign, true: float = true) -> tuple:
            return sign * (f(mu, shape) - true), 0 * mu

        curves.append([solve_increasing(excess, 0 * steps), -np.log(shape)])
    return interpolate.CubicSpline(steps, np.transpose(curves, (2, 0, 1)), extrapolate=False)


with np.errstate(all="ignore"):
    CURVES = true_curves()


def roots(res: Any) -> Iterator[tuple[float, float]]:
    """r and r* for the truth of each quantity, positive if the estimate is above it; or NaN."""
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

    top = maximise(objective, np.zeros((len(TRUTH), size - 1)), maxiter=60, tolerance=1e-3)
    found = place(top.theta, np.arange(len(TRUTH))) - surface.point
    for k, f in enumerate(WORKING.values()):

        def value(u: np.ndarray, f: Any = f) -> np.ndarray:
            params = surface.point + u @ surface.root.T
            return f(params[:, 0], np.exp(-params[:, -1]))

        u, r = np.linalg.solve(surface.root, found[k]), np.sqrt(2 * max(res.llf - top.value[k], 0))
        sign = np.sign(np.diff(value(np.array([u, 0 * u])))[0])
        star = r + calibration.correction(value, u, r) if r > 0.05 else 0.0
        yield (sign * r, sign * star) if top.status[k] == Status.CONVERGED else (np.nan, np.nan)


def fits(study: Study, count: int, notes: Counter) -> Iterator[Any]:
    """The fits of this many samples that have an estimate."""
    for model in samples(study, np.random.default_rng(STUDIES.index(study))):
        if notes["samples"] == count:
            return
        try:
            res = model.fit()
        except wsurv.NoEstimateError:
            res = None
        usable = res is not None and np.isfinite(res.params).all()
        notes["samples" if usable else "without an estimate"] += 1
        if usable:
            yield res


def missed(ends: np.ndarray, true: float) -> tuple[bool, bool]:
    """Whether the lower bound is too high, and whether the upper is too low. NaN is a miss."""
    return not ends[0] <= true, not ends[1] >= true


def trial(res: Any, methods: list[str], notes: Counter) -> Iterator[tuple[str, str, tuple]]:
    """Each quantity and method, with its two misses."""
    drawn = {m: resampled(res, m, notes["samples"]) for m in methods if m in BOOTSTRAPS}
    found = list(roots(res)) if "calibrated" in methods else []
    for k, (quantity, true) in enumerate(TRUTH.items()):
        level = WORKING[quantity](np.log(ETA), np.float64(SHAPE))
        yield from ((quantity, method, missed(ends[k], level)) for method, ends in drawn.items())
        if "wald" in methods:
            yield quantity, "wald", missed(bounds(res, quantity, "wald"), true)
        if not found:
            continue
        for method, r in zip(("profile", "calibrated"), found[k], strict=True):
            tested = (r > CRITICAL, r < -CRITICAL)
            if np.isnan(r):
                notes["decided by the bounds"] += 1
                tested = missed(bounds(res, quantity, method), true)
            elif abs(abs(r) - CRITICAL) < 0.005 and method == "calibrated":
                notes["close calls checked"] += 1
                notes["that disagree"] += tested != missed(bounds(res, quantity, method), true)
            yield quantity, method, tested


def main() -> None:
    """Print a Markdown row for each study and quantity: lower bound too high / upper too low."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=2000)
    parser.add_argument("--methods", nargs="+", default=["wald", "calibrated", *BOOTSTRAPS])
    parser.add_argument("--studies", nargs="+", type=int, default=range(len(STUDIES)))
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for study in (STUDIES[k] for k in options.studies):
        misses, notes = {quantity: defaultdict(list) for quantity in TRUTH}, Counter[str]()
        with np.errstate(all="ignore"):
            for res in fits(study, options.samples, notes):
                for quantity, method, sides in trial(res, options.methods, notes):
                    misses[quantity][method].append(sides)
        print(f"\n| data | units, failures | quantity | {' | '.join(misses['B10'])} |")
        for quantity, own in misses.items():
            cells = ("{:.1f} / {:.1f}".format(*100 * np.mean(m, axis=0)) for m in own.values())
            print(f"| {study} | {quantity} | {' | '.join(cells)} |")
        print("; ".join(f"{name}: {count}" for name, count in notes.items()), flush=True)


if __name__ == "__main__":
    main()
