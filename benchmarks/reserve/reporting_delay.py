"""`reporting_delay` on simulated claims whose delay does, and does not, change.

python -m benchmarks.reserve.reporting_delay [--samples 20] [SCENARIO ...]
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import wsurv
from benchmarks.running import command_line
from benchmarks.simulators.business import UNREPORTED, fleet

#: The claims on file, the last day of the records, and the failures still unreported.
Sample = tuple[pd.DataFrame, str, float]


def business(name: str, seed: int) -> Sample:
    """About 2,400 claims from a scenario of simulators/business.py."""
    book = fleet(name, seed)
    return book.claims.assign(n=1), book.scenario.until, book.outcome(UNREPORTED)


def triangle(seed: int, changing: bool = False, lapses: bool = False) -> Sample:
    """36 months of about 3,000 claims each, with a long-tailed delay that is cut off at a year.

    If `changing`, the delay's scale wanders with the month of failure, and each cell scatters by
    5% more than chance. The model assumes neither. With `lapses`, the share of claims that are
    ever made wanders with the month of report.
    """
    rng = np.random.default_rng([7, seed])
    rate = 3000 * np.exp(rng.normal(0, 0.04, 36).cumsum() + rng.normal(0, 0.06, 36))
    scale = np.exp(changing * rng.normal(rng.normal(0, 0.01), 0.04, 36).cumsum())
    within = 1 / (1 + (scale[:, None] * 0.8 / np.arange(1, 14)) ** 1.1)
    means = rate[:, None] * np.diff(within / within[:, -1:], prepend=0)
    failed, delay = np.indices(means.shape).reshape(2, -1)
    filed = np.exp(lapses * (rng.normal(0, 0.03, 48).cumsum() + rng.normal(0, 0.08, 48)))
    scatter = rng.lognormal(0, 0.05 * changing, means.size)
    counts = rng.poisson(means.ravel() * filed[failed + delay] * scatter)
    months = pd.period_range("2022-01", periods=48, freq="M")
    cells = pd.DataFrame({"failed": months[failed], "reported": months[failed + delay]})
    known = failed + delay < 36
    return cells.assign(n=counts)[known], "2024-12-31", counts[~known].sum()


_BUSINESSES = ("nothing", "slower", "faster", "backlog", "thursday", "before-month-end")
SCENARIOS: dict[str, Callable[[int], Sample]] = {
    **{name: partial(business, name) for name in (*_BUSINESSES, "first-and-last")},
    "steady-triangle": triangle,
    "changing-triangle": partial(triangle, changing=True),
    "lapsing-triangle": partial(triangle, changing=True, lapses=True),
}


def run(name: str, seeds: range, drift: bool | str) -> dict[str, float]:
    """The error of the total, its typical size in one sample, the misses, and the width."""
    rows = []
    for seed in seeds:
        claims, until, actual = SCENARIOS[name](seed)
        columns = {"failed_at": "failed", "reported_at": "reported", "count": "n"}
        with warnings.catch_warnings(record=True) as raised:
            warnings.simplefilter("always")
            delay = wsurv.reporting_delay(
                claims, **columns, observed_until=until, delay_drift=drift
            )
        rows.append([*delay.unreported().iloc[-1, 1:], actual, bool(raised)])
    expected, lower, upper, actual, warned = np.transpose(rows)
    return {
        "error": expected.sum() / actual.sum() - 1,
        "typical": np.abs(expected - actual).sum() / actual.sum(),
        "below": (actual < lower).sum(),
        "above": (actual > upper).sum(),
        "width": (upper - lower).sum() / actual.sum(),
        "warned": warned.sum(),
    }


def main() -> None:
    """Print a row for the default and one for the chain ladder, in each scenario."""
    parser = command_line(__doc__, SCENARIOS)
    parser.add_argument("--samples", type=int, default=20)
    options = parser.parse_args()
    figures = {
        (name, drift): run(name, range(options.samples), drift)
        for name in options.names
        for drift in ("auto", False)
    }
    print(pd.DataFrame.from_dict(figures, orient="index").round(2).to_string())


if __name__ == "__main__":
    main()
