"""Misses on each side, and widths, of the intervals of `outlives` and of systems.

python -m benchmarks.intervals.systems [share of the samples] [part of a name]

The truth comes from SciPy alone.
"""

import sys
import warnings
import zlib
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import integrate, optimize, special, stats

import wsurv


def tested(life: Any, failures: int, units: int, rng: Any, Model: Any = wsurv.WeibullAFT) -> Any:
    """The fit to a test that ends at the age by which so many failures are expected."""
    end = life.ppf(failures / units)
    while True:
        ages = life.rvs(units, random_state=rng)
        if (ages < end).sum() >= 2:
            return Model(np.minimum(ages, end), status=ages < end).fit()


def row(name: str, truth: float, samples: int, tables: Callable[[Any], dict[str, Any]]) -> None:
    """Print how the intervals that `tables` gives for each method fare."""
    share, wanted = float(sys.argv[1]) if sys.argv[1:] else 1.0, "".join(sys.argv[2:])
    if wanted not in name:
        return
    rng = np.random.default_rng(zlib.crc32(name.encode()))
    drawn = [tables(rng) for _ in range(max(1, int(samples * share)))]
    for method in drawn[0]:
        lower, upper = np.array([one[method][["lower", "upper"]].iloc[0] for one in drawn]).T
        # An end that is NaN counts as a miss.
        high, low = np.mean(~(lower <= truth)), np.mean(~(upper >= truth))
        width = np.median(upper - lower) / truth
        cells = [name, method, f"{len(drawn):,}", f"{high:.1%}", f"{low:.1%}", f"{width:.3g}"]
        print("| " + " | ".join(cells) + " |", flush=True)


def by_method(quantity: Callable[..., Any], *methods: str) -> dict[str, Any]:
    return {method: quantity(method=method) for method in ("wald", *methods)}


def weibull(shape: float, eta: float) -> Any:
    return stats.weibull_min(shape, scale=eta)


def comparisons() -> None:
    a, b = weibull(2, 130), weibull(3, 100)
    truth = integrate.quad(lambda t: a.sf(t) * b.pdf(t), 0, 400)[0]
    for failures, units, samples in ((6, 6, 500), (6, 15, 500), (30, 30, 2000)):

        def suppliers(rng: Any, size: Sequence[int] = (failures, units)) -> dict[str, Any]:
            fits = [tested(life, *size, rng) for life in (a, b)]
            methods = ["calibrated"] * (size[0] < 20)
            return by_method(lambda method: wsurv.outlives(*fits, method=method), *methods)

        row(f"Two suppliers, {failures} of {units} fail", truth, samples, suppliers)
    stress, strength = stats.norm(100, 6), stats.norm(160, 8)
    for units in (6, 30):

        def interference(rng: Any, units: int = units) -> dict[str, Any]:
            fits = [tested(one, units, units, rng, wsurv.NormalLife) for one in (stress, strength)]
            return by_method(lambda method: wsurv.outlives(*fits, method=method), "calibrated")

        row(f"Stress against strength at 1e-9, {units} each", special.ndtr(-6), 300, interference)


def systems() -> None:
    a, b, board = weibull(1.5, 300), weibull(3, 100), stats.expon(scale=2000)
    truth = 1 - a.sf(50) * (3 * b.sf(50) ** 2 - 2 * b.sf(50) ** 3) * board.sf(50)
    for failures, units, samples in ((6, 6, 300), (6, 15, 300), (30, 30, 2000)):

        def nested(rng: Any, size: Sequence[int] = (failures, units)) -> dict[str, Any]:
            motor, fan = (tested(life, *size, rng) for life in (a, b))
            system = wsurv.series(motor, wsurv.parallel(fan, fan, fan, needed=2), board)
            methods = ["calibrated"] * (size[0] < 20)
            return by_method(lambda method: system.failure_probability(50, method=method), *methods)

        row(f"Nested system, {failures} of {units} fail", truth, samples, nested)
    for count, failures, samples, method in (
        (10, 6, 60, "calibrated"),
        (10, 100, 1000, None),
        (100, 30, 200, None),
        (100, 1000, 150, None),
    ):
        lives = [weibull(1 + 2 * k / count, 100) for k in range(count)]
        age = optimize.brentq(lambda t, lives=lives: sum(x.logsf(t) for x in lives) + 0.2, 0.01, 99)

        def many(rng: Any, setting: tuple = (lives, failures, age, method)) -> dict[str, Any]:
            lives, size, age, other = setting
            system = wsurv.series(*(tested(life, size, size, rng) for life in lives))
            others = [other] * bool(other)
            return by_method(partial(system.failure_probability, age), *others)

        row(f"{count} in series, {failures:,} failures each", -np.expm1(-0.2), samples, many)


if __name__ == "__main__":
    print(
        "| Case | Method | Samples | Lower too high | Upper too low | Width |\n" + "|---" * 6 + "|"
    )
    with warnings.catch_warnings(action="ignore"):
        comparisons()
        systems()
