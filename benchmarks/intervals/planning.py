"""How often each side of the planning tools' 95% intervals misses the truth, and their width.

python -m benchmarks.intervals.planning [--scale 1] [steps] [factors] [calibrated] ...

The data are simulated here, and the true values come from SciPy. A width is the median ratio of
the upper limit to the lower. `--scale` multiplies the number of samples.
"""

from __future__ import annotations

import warnings
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import wsurv
from benchmarks.running import command_line

#: What one sample gives: for each quantity and method, the true value and wsurv's table.
Found = Iterator[tuple[str, str, float, pd.DataFrame]]
PLAIN, CALIBRATED = ("wald", "profile"), ("calibrated",)
LIVES = {"weibull": stats.weibull_min(2), "lognormal": stats.lognorm(0.5)}


def steps(
    rng: Any,
    units: int,
    profiles: int,
    family: str = "weibull",
    shock: float = 0.0,
    methods: Any = PLAIN,
) -> Found:
    """10, 15 and 20 volts, changed at 400 and 500 hours, or in the second profile at 100 and 200.

    Life goes as the inverse cube of the voltage. Each change also uses up a `shock` of the life.
    """
    rows = []
    for unit, left in enumerate(LIVES[family].rvs(units, random_state=rng)):
        ends = np.array([0, 400, 500, 600]) - 300 * (unit % profiles) * np.array([0, 1, 1, 1])
        for start, stop, volts in zip(ends, ends[1:], (10, 15, 20), strict=False):
            eta = 800 * (10 / volts) ** 3
            left = max(left - shock * (start > 0), 1e-3)
            failed = left < (stop - start) / eta
            rows.append((unit, start, min(start + left * eta, stop), volts, failed))
            if failed:
                break
            left -= (stop - start) / eta
    data = pd.DataFrame(rows, columns=["unit", "start", "stop", "volts", "failed"])
    res = wsurv.CumulativeExposure.from_formula(
        "stop ~ np.log(volts)",
        data,
        unit="unit",
        begin="start",
        status="failed",
        family=family,
    ).fit()
    for method in methods:
        table = res.quantile(0.1, {"volts": 5}, method=method)
        yield "B10 at 5 volts", method, 6400 * LIVES[family].ppf(0.1), table


def factors(rng: Any, units: int, hours: float, bend: float = 0.0, methods: Any = PLAIN) -> Found:
    """Equal groups at 70, 90 and 110 Celsius, for 0.7 eV. A `bend` lowers that below 70."""
    celsius = np.repeat([70, 90, 110], units // 3)

    def log_eta(celsius: Any) -> Any:
        x = 1 / (8.617333e-5 * (celsius + 273.15))
        return 0.7 * x - 15 - bend * np.maximum(x - 1 / (8.617333e-5 * 343.15), 0)

    life = np.exp(log_eta(celsius)) * rng.weibull(2, len(celsius))
    data = {"hours": np.minimum(life, hours), "failed": life < hours, "celsius": celsius}
    res = wsurv.WeibullAFT.from_formula("hours ~ arrhenius(celsius)", data, status="failed").fit()
    for method in methods:
        table = res.acceleration_factor({"celsius": 110}, {"celsius": 40}, method=method)
        yield "110 against 40 Celsius", method, np.exp(log_eta(40) - log_eta(110)), table


@cache
def best_age(shape: float) -> float:
    """The cheapest age for eta 1000, when a failure costs five times a planned replacement."""
    life = stats.weibull_min(shape, scale=1000)

    def rate(age: float) -> float:
        return (1 + 4 * life.cdf(age)) / integrate.quad(life.sf, 0, age)[0]

    return optimize.minimize_scalar(rate, bounds=(50, 5000)).x if shape > 1 else np.inf


def replacement(rng: Any, units: int, shape: float) -> Found:
    """A Weibull that is watched until eta, by when 63% have failed."""
    life = 1000 * rng.weibull(shape, units)
    res = wsurv.WeibullAFT(np.minimum(life, 1000), status=life < 1000).fit()
    yield "best age", "wald", best_age(shape), res.replacement_age(1, 5)


def priors(rng: Any, shape: float | None, drawn_life: bool = False) -> Found:
    """100 units of ages from 250 to 1,000, with a B10 life of 1,200: about three failures.

    The prior puts the shape between 1.5 and 3. Without a true `shape`, that is drawn from the
    prior. With `drawn_life` the B10 life has a prior too, from which it is drawn.
    """
    known = {"shape": stats.lognorm(0.18, scale=2.1)}
    known |= {"B10": stats.lognorm(0.7, scale=2000)} if drawn_life else {}
    shape = shape or known["shape"].rvs(random_state=rng)
    b10 = known["B10"].rvs(random_state=rng) if drawn_life else 1200
    ages = np.repeat([250, 500, 750, 1000], 25)
    life = b10 * (rng.exponential(size=100) / -np.log(0.9)) ** (1 / shape)
    res = wsurv.WeibullAFT(np.minimum(life, ages), status=life < ages).fit_bayes(known)
    yield "B10", "credible", b10, res.quantile(0.1)
    table = res.weibull_params().rename(columns={"shape_lower": "lower", "shape_upper": "upper"})
    yield "shape", "credible", shape, table


STUDIES: dict[str, list[tuple[str, int, Callable[[Any], Found]]]] = {
    "steps": [
        ("30 units, one profile", 800, partial(steps, units=30, profiles=1)),
        ("30 units, two profiles", 800, partial(steps, units=30, profiles=2)),
        ("120 units, two profiles", 500, partial(steps, units=120, profiles=2)),
        ("the same, lognormal", 300, partial(steps, units=120, profiles=2, family="lognormal")),
        ("the same, Weibull with shocks", 100, partial(steps, units=120, profiles=2, shock=0.1)),
    ],
    "factors": [
        ("18 units, 2,000 hours", 800, partial(factors, units=18, hours=2000)),
        ("60 units, 4,000 hours", 800, partial(factors, units=60, hours=4000)),
        ("the same, 0.5 eV below 70", 100, partial(factors, units=60, hours=4000, bend=0.2)),
    ],
    "calibrated": [
        ("30 units, two profiles", 500, partial(steps, units=30, profiles=2, methods=CALIBRATED)),
        ("18 units, 2,000 hours", 400, partial(factors, units=18, hours=2000, methods=CALIBRATED)),
    ],
    "replacement": [
        ("15 units, shape 2.5", 800, partial(replacement, units=15, shape=2.5)),
        ("100 units, shape 2.5", 800, partial(replacement, units=100, shape=2.5)),
        ("100 units, shape 1.3", 500, partial(replacement, units=100, shape=1.3)),
        ("100 units, shape 1", 400, partial(replacement, units=100, shape=1)),
    ],
    "priors": [
        ("shape and B10 from their priors", 600, partial(priors, shape=None, drawn_life=True)),
        ("shape from its prior, flat log eta", 600, partial(priors, shape=None)),
        ("true shape 1, outside its prior", 100, partial(priors, shape=1.0)),
    ],
}


def run(name: str, samples: int, study: Callable[[Any], Found]) -> None:
    """Print a study's rows. Samples without an estimate are counted, and left out."""
    seen, refused = defaultdict(list), 0
    for seed in range(samples):
        try:
            found = list(study(np.random.default_rng(seed)))
        except wsurv.NoEstimateError:
            found, refused = [], refused + 1
        for quantity, method, truth, table in found:
            seen[quantity, method].append([truth, *table[["lower", "upper"]].iloc[0]])
    for (quantity, method), rows in seen.items():
        truth, lower, upper = np.transpose(rows)
        # A limit that is not a number counts as a miss.
        high, low = 100 * np.mean(~(lower <= truth)), 100 * np.mean(~(upper >= truth))
        with np.errstate(all="ignore"):
            width = np.sort(np.nan_to_num(upper / lower, nan=1, posinf=np.inf))[len(rows) // 2]
        cells = f"{len(rows):,} | {refused} | {high:.1f} | {low:.1f} | {width:.3g}"
        print(f"| {name} | {quantity} | {method} | {cells} |", flush=True)


def main() -> None:
    """Print a Markdown table for each topic."""
    parser = command_line(__doc__, STUDIES)
    parser.add_argument("--scale", type=float, default=1, help="multiplies the samples")
    options = parser.parse_args()
    warnings.simplefilter("ignore", wsurv.FewFailuresWarning)
    warnings.filterwarnings("ignore", "The data contradict the priors")
    for topic in options.names:
        head = "samples | refused | lower too high, % | upper too low, % | width"
        print(f"\n{topic}\n\n| study | quantity | method | {head} |\n" + "|---" * 8 + "|")
        for name, samples, study in STUDIES[topic]:
            run(name, max(1, round(samples * options.scale)), study)


if __name__ == "__main__":
    main()
