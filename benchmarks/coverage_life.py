"""How often each method's 95% interval covers B10 and F(t), under heavy censoring."""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import wsurv

LIFE = stats.weibull_min(1.5, scale=1000)
#: The study ends when 5% have failed, and both quantities lie beyond that.
END = LIFE.ppf(0.05)
AGE = 2 * END
TRUTH = {"B10": LIFE.ppf(0.1), "F(t)": LIFE.cdf(AGE)}


def both(life: wsurv.Lifetime, which: Any) -> Any:
    """The two quantities in one table, so that they share the bootstrap's replicates."""
    return np.where(which == 0, life.quantile(0.1), life.failure_probability(AGE))


def trial(failures: int, rng: np.random.Generator) -> Iterator[tuple[str, str, bool]]:
    """Each quantity and method, and whether it covered. A sample without failures gives none."""
    life = LIFE.rvs(20 * failures, random_state=rng)
    time, status = np.minimum(life, END), life <= END
    if not status.any():
        return
    res = wsurv.WeibullAFT(time, status=status).fit()
    for method in ("wald", "profile", "bootstrap", "bca", "fractional"):
        if method in ("wald", "profile"):
            table = pd.concat(
                [res.quantile(0.1, method=method), res.failure_probability(AGE, method=method)]
            )
        else:
            table = res.life_quantity(both, [0, 1], method=method, n_boot=999, rng=rng)
        for (name, true), (lower, upper) in zip(
            TRUTH.items(), table.to_numpy()[:, 2:], strict=True
        ):
            yield name, method, lower <= true <= upper
    # Each step's limits must hold until the next step.
    band = wsurv.nonparametric(time, status).band()
    true = LIFE.cdf(np.r_[band.index, END])
    held = (band["lower"] <= true[:-1]) & (true[1:] <= band["upper"])
    yield "whole curve", "band", bool(held.all())


def run(samples: int) -> pd.DataFrame:
    """The coverage, in percent, of each interval over this many simulated data sets."""
    hits = defaultdict(list)
    with warnings.catch_warnings(action="ignore", category=wsurv.DataWarning):
        for failures in (5, 20, 100):
            rng = np.random.default_rng(failures)
            for _ in range(samples):
                for quantity, method, held in trial(failures, rng):
                    hits[f"{failures} expected failures", quantity, method].append(held)
    rows = [(*cell, 100 * np.mean(held), len(held)) for cell, held in hits.items()]
    return pd.DataFrame(rows, columns=["scenario", "quantity", "method", "coverage", "samples"])
