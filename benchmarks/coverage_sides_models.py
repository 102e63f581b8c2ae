"""As coverage_sides.py, for a fixed shape and for models other than the Weibull.

python benchmarks/coverage_sides_models.py [--samples 2000]
"""

from __future__ import annotations

import argparse
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats

import wsurv
from wsurv.core.numerics import differentiate
from wsurv.inference.profile import climb

CRITICAL, LOG_SIGMA = stats.norm.isf(0.05), -np.log(1.5)


def lognormal(rng: np.random.Generator) -> Any:
    """30 staggered units, of which about 6 are expected to fail."""
    life, end = rng.lognormal(size=30), np.linspace(0.05, 0.8, 30)
    return wsurv.LogNormalAFT(np.minimum(life, end), status=life < end)


def modes(rng: np.random.Generator) -> Any:
    """40 staggered units of two modes, of which about 7 and 5 are expected."""
    lives, end = rng.weibull([1, 3], (40, 2)) * [4, 1.6], np.linspace(0.3, 1.3, 40)
    mode = np.where(lives.min(axis=1) < end, np.array(["a", "b"])[lives.argmin(axis=1)], "none")
    return wsurv.CompetingWeibull(np.minimum(lives.min(axis=1), end), mode=mode, censored="none")


def totals(rng: np.random.Generator) -> Any:
    """12 monthly shipments of 100, of which about 10 units are expected back."""
    back = np.repeat(np.arange(12), 100) + (170 * rng.weibull(1.5, 1200)).astype(int)
    returns = np.bincount(back, minlength=12)[:12]
    return wsurv.IntervalCensoredEM(returns, shipped=np.full(12, 100))


def repairs(rng: np.random.Generator) -> Any:
    """One machine with 6 expected repairs."""
    ages = np.r_[np.sort(rng.random(rng.poisson(6)) ** (1 / 1.5)), 1.0]
    return wsurv.WeibullIntensity(ages, status=ages < 1)


def b10(p: np.ndarray) -> np.ndarray:
    """The log of a Weibull's B10."""
    return p[:, 0] + np.exp(p[:, 1]) * np.log(-np.log(0.9))


def log_hazard(p: np.ndarray) -> np.ndarray:
    """The log of the cumulative hazard of one or more Weibulls at the age 0.5."""
    return np.logaddexp.reduce((np.log(0.5) - p[:, ::2]) * np.exp(-p[:, 1::2]), axis=1)


def log_shape(p: np.ndarray) -> np.ndarray:
    """The log of the shape."""
    return -p[:, 1]


STUDIES: list[tuple[Callable[..., Any], list[float], dict[str, Callable[..., Any]]]] = [
    (lognormal, [0, 0], {"B10": lambda p: p[:, 0] + stats.norm.ppf(0.1) * np.exp(p[:, 1])}),
    (repairs, [-np.log(6) / 1.5, LOG_SIGMA], {"claims": log_hazard, "shape": log_shape}),
    (totals, [np.log(170), LOG_SIGMA], {"B10": b10, "shape": log_shape}),
    (modes, [np.log(4), 0, np.log(1.6), -np.log(3)], {"system F(t)": log_hazard, "B10 of a": b10}),
]


def roots(res: Any, calibration: Any, function: Callable[..., Any], truth: np.ndarray) -> Any:
    """Wald's z, r and r* for the true value, positive if the estimate is above it."""
    surface = calibration.surface

    def value(u: np.ndarray) -> np.ndarray:
        return function(surface.point + u @ surface.root.T)

    centre, gradient, _ = differentiate(value, np.zeros(len(truth)))
    gap, inverse = function(truth[None])[0] - centre, np.linalg.inv(surface.root)
    unit, slopes = np.sign(gap) * np.linalg.norm(gradient), gradient @ inverse
    se = np.sqrt(slopes @ np.asarray(res.cov_params()) @ slopes)
    # The climb starts from the truth, and keeps the value by the first parameter that moves it.
    way = inverse[:, np.argmax(function(truth + np.eye(len(truth))) != function(truth[None]))]
    start = inverse @ (truth - surface.point)
    stop = climb(surface, lambda u: (value(u) - centre) / unit, gap / unit, start, way, 0.0)
    if stop is None:
        return -gap / se, np.nan, np.nan
    star = stop.depth + (stop.depth > 0.05 and calibration.correction(value, stop.u, stop.depth))
    return -gap / se, *(np.array([stop.depth, star]) * -unit / se)


def fixed_shape(count: int) -> None:
    """F(t) of 10,000 units with 3.65 expected failures, from the bounds themselves."""
    rng, true, misses = np.random.default_rng(0), 3.65e-4, []
    for failures in rng.binomial(10_000, true, count):
        ages = np.sqrt(np.log1p(-true * rng.random(failures)) / np.log1p(-true))
        weights = np.r_[np.ones(failures), 10_000 - failures]
        ages = np.r_[ages, 1.0]
        res = wsurv.WeibullAFT(ages, status=ages < 1, freq_weights=weights, fixed_shape=2).fit()
        methods = ("wald", "profile", "calibrated")
        ends = (res.failure_probability(1, alpha=0.1, method=m).to_numpy()[0] for m in methods)
        misses.append([(own[2] > true, own[3] < true) for own in ends])
    show("fixed shape", "F(t)", np.array(misses))


def show(name: str, quantity: str, misses: np.ndarray, note: str = "") -> None:
    """Print a row: lower bound too high / upper too low, for Wald, profile and calibrated."""
    cells = " | ".join(f"{low:.1f} / {high:.1f}" for low, high in 100 * misses.mean(axis=0))
    print(f"| {name} | {quantity} | {cells} | {note}", flush=True)


def main() -> None:
    """Run every study."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=2000)
    count = parser.parse_args().samples
    warnings.simplefilter("ignore")
    fixed_shape(count)
    for make, truth, quantities in STUDIES:
        rng, rows, skipped = np.random.default_rng(0), [], 0
        while len(rows) < count:
            try:
                res = make(rng).fit()
            except wsurv.NoEstimateError:
                res = None
            if res is None or np.isfinite(res.params).sum() < len(truth):
                skipped += 1
                continue
            own = res._fit.calibration()
            rows.append([roots(res, own, f, np.array(truth)) for f in quantities.values()])
        for quantity, z in zip(quantities, np.transpose(rows, (1, 0, 2)), strict=True):
            lost = np.isnan(z).any(axis=1)
            misses = np.stack([z > CRITICAL, z < -CRITICAL], axis=-1)[~lost]
            show(
                make.__name__, quantity, misses, f"{skipped} without an estimate, {lost.sum()} lost"
            )


if __name__ == "__main__":
    main()
