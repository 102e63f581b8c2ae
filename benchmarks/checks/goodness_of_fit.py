"""How often Mann's test and the chi-square test reject a Weibull at the 5% level.

python -m benchmarks.checks.goodness_of_fit [SAMPLES]

Size is measured on simulated Weibull lives, and power on lognormal ones with the same median and
the same spread of log life.
"""

import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wsurv

SHAPE = 1.5
MEDIAN = np.log(2) ** (1 / SHAPE)


def weibull(rng: Any, size: int) -> np.ndarray:
    return rng.weibull(SHAPE, size)


def lognormal(rng: Any, size: int) -> np.ndarray:
    return MEDIAN * rng.lognormal(sigma=np.pi / np.sqrt(6) / SHAPE, size=size)


#: The age until which each unit is watched.
WATCHES: dict[str, Callable[[Any, int], Any]] = {
    "complete": lambda rng, size: np.inf,
    "stopped at the median": lambda rng, size: MEDIAN,
    "staggered, 40% fail": lambda rng, size: rng.uniform(0, 1.35, size),
    "staggered, 5% fail": lambda rng, size: rng.uniform(0, 0.26, size),
    "one of three modes": lambda rng, size: np.minimum(rng.weibull(1, size), rng.weibull(3, size)),
}


def mann(life: np.ndarray, watch: Any, rng: Any) -> float:
    return wsurv.mann_test(np.minimum(life, watch), life <= watch, n_sim=199, rng=rng).pvalue


def chisquare(life: np.ndarray, watch: Any, rng: Any, step: float = 0.0) -> float:
    """With a `step`, units are inspected at its multiples."""
    if not step:
        model = wsurv.WeibullAFT(np.minimum(life, watch), status=life <= watch)
    else:
        watch, lower = np.ceil(watch / step) * step, np.floor(life / step) * step
        upper = np.where(life <= watch, lower + step, np.inf)
        model = wsurv.WeibullAFT(np.minimum(lower, watch), upper=upper)
    return model.fit().chisquare_test().pvalue


TESTS = {
    "Mann": mann,
    "chi-square": chisquare,
    "chi-square, inspections": partial(chisquare, step=MEDIAN / 8),
}
CELLS = [
    ("Mann", "complete", 20),
    ("Mann", "complete", 100),
    ("Mann", "stopped at the median", 100),
    ("Mann", "staggered, 40% fail", 50),
    ("Mann", "staggered, 40% fail", 400),
    ("Mann", "staggered, 5% fail", 2000),
    ("Mann", "one of three modes", 150),
    ("chi-square", "complete", 100),
    ("chi-square", "stopped at the median", 400),
    ("chi-square", "staggered, 40% fail", 400),
    ("chi-square", "staggered, 5% fail", 2000),
    ("chi-square, inspections", "stopped at the median", 400),
    ("chi-square, inspections", "staggered, 40% fail", 400),
]


def rejected(cell: int, draw: Callable[..., np.ndarray], samples: int) -> float:
    (test, watch, size), rng = CELLS[cell], np.random.default_rng(cell)
    pvalues = [TESTS[test](draw(rng, size), WATCHES[watch](rng, size), rng) for _ in range(samples)]
    return float(np.mean(np.array(pvalues) <= 0.05))


def main(samples: int = 1600) -> None:
    warnings.simplefilter("ignore", wsurv.DataWarning)  # a thin cell still counts as a test
    print("| test | censoring | units | size | power |\n|---|---|---|---|---|")
    for cell, (test, watch, units) in enumerate(CELLS):
        size, power = rejected(cell, weibull, samples), rejected(cell, lognormal, samples // 4)
        print(f"| {test} | {watch} | {units:,} | {size:.1%} | {power:.0%} |", flush=True)
    print(f"\n{samples:,} samples for each size, and {samples // 4:,} for each power.")
    print(f"{time.process_time():.0f} s of CPU.")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
