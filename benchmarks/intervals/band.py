"""How often the simultaneous 95% band holds the whole curve, under heavy censoring.

python -m benchmarks.intervals.band [--samples 2000]
"""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy import stats

import wsurv
from benchmarks.intervals.two_sided import main

LIFE = stats.weibull_min(1.5, scale=1000)
#: The study ends when 5% have failed.
END = LIFE.ppf(0.05)


def holds(life: np.ndarray) -> bool:
    """Whether each step's limits hold the true curve until the next step."""
    band = wsurv.nonparametric(np.minimum(life, END), life <= END).band()
    true = LIFE.cdf(np.r_[band.index, END])
    return bool(((band["lower"] <= true[:-1]) & (true[1:] <= band["upper"])).all())


def run(samples: int) -> pd.DataFrame:
    """The coverage, in percent, over those of this many samples that have a failure."""
    rows = []
    for failures in (5, 20, 100):
        lives = LIFE.rvs((samples, 20 * failures), random_state=np.random.default_rng(failures))
        held = [holds(life) for life in lives if life.min() <= END]
        scenario = f"{failures} expected failures"
        rows.append((scenario, "whole curve", "band", 100 * np.mean(held), len(held)))
    return pd.DataFrame(rows, columns=["scenario", "quantity", "method", "coverage", "samples"])


if __name__ == "__main__":
    main(run, __doc__)
