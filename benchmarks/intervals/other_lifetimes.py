"""How often the 95% intervals of the models of other lifetimes, and of the frailty, miss.

python -m benchmarks.intervals.other_lifetimes --out FILE [--samples 400] [scenario ...]

Each sample's results are added to FILE as they come, and a later run goes on from there. With
`--samples 0` it only prints the tables. The data come from NumPy and SciPy alone.
"""

from __future__ import annotations

import csv
import warnings
import zlib
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import integrate, optimize, stats

import wsurv
from benchmarks.running import command_line

#: A quantity, a method, the truth and the two ends. A test gives its p-value as all three.
Row = tuple[str, str, float, float, float]
Rng = np.random.Generator
COLUMNS = ["scenario", "sample", "quantity", "method", "truth", "lower", "upper"]


def watch(life: np.ndarray, end: np.ndarray) -> dict[str, np.ndarray]:
    """The arguments of a model, for lives that are watched until `end`."""
    return {"endog": np.minimum(life, end), "status": life <= end}


def ends(name: str, truth: float, call: Callable[..., Any], *methods: str) -> Iterator[Row]:
    """The interval of one quantity by each method, by default Wald's and the profile."""
    for method in methods or ("wald", "profile"):
        yield name, method, truth, *call(method=method)[["lower", "upper"]].iloc[0]


def test(res: Any, null: Any, **options: Any) -> Iterator[Row]:
    """The p-value against a null that is true."""
    yield "test", "lr_test", *[wsurv.lr_test(null.fit(), res, **options).pvalue] * 3


def threshold(rng: Rng, size: int, shape: float, start: float, step: float = 0) -> Iterator[Row]:
    law = stats.weibull_min(shape, start, 100)
    data = watch(law.rvs(size, random_state=rng), start + rng.uniform(50, 250, size))
    if step:
        lower = data["endog"] // step * step
        data = {"endog": lower, "upper": np.where(data["status"], lower + step, np.inf)}
    res = wsurv.ThresholdWeibull(**data).fit()
    if not start:
        yield from test(res, wsurv.WeibullAFT(**data))
        return
    yield from ends("threshold", start, res.threshold)
    yield from ends("B1", law.ppf(0.01), partial(res.quantile, 0.01), "wald")
    yield from ends("B10", law.ppf(0.1), partial(res.quantile, 0.1), "wald")


def stressed(rng: Rng, size: int) -> Iterator[Row]:
    stress = np.resize([0.5, 1.0, 1.5], size)
    data = {"stress": stress, "life": 50 + np.exp(5.5 - stress) * rng.weibull(2, size)}
    res = wsurv.ThresholdWeibull.from_formula("life ~ stress", data).fit()
    usual, tested = stats.weibull_min(2, 50, np.exp([5.5, 4.0])).ppf(0.1)
    ratio = partial(res.acceleration_factor, {"stress": 1.5}, {"stress": 0.0}, p=0.1)
    yield from ends("acceleration of B10", usual / tested, ratio, "wald")


def gamma(rng: Rng, size: int, q: float) -> Iterator[Row]:
    law = (
        stats.gengamma(q**-2, q / 0.6, scale=100 * q ** (1.2 / q))
        if q
        else stats.lognorm(0.6, 0, 100)
    )
    data = watch(law.rvs(size, random_state=rng), rng.uniform(50, 300, size))
    res = wsurv.GeneralizedGammaAFT(**data).fit()
    yield from ends("q", q, partial(res.predictor, "q"))
    yield from ends("B10", law.ppf(0.1), partial(res.quantile, 0.1))
    if q in (0, 1):
        yield from test(res, (wsurv.WeibullAFT if q else wsurv.LogNormalAFT)(**data))


def mixture(rng: Rng, size: int, weight: float, early: Any) -> Iterator[Row]:
    late = stats.weibull_min(3.5, scale=100)
    life = np.where(
        rng.random(size) < weight, *(d.rvs(size, random_state=rng) for d in (early, late))
    )
    data = watch(life, rng.uniform(50, 200, size))
    res = wsurv.WeibullMixture(**data).fit()
    if not weight:
        yield from test(res, wsurv.WeibullAFT(**data), n_boot=19, rng=rng)
        return
    b10 = optimize.brentq(
        lambda t: weight * early.cdf(t) + (1 - weight) * late.cdf(t) - 0.1, 0, 200
    )
    yield from ends("B10", b10, partial(res.quantile, 0.1))
    for method in ("wald", "profile"):
        # The weight is the only column needed, and it follows from the log odds of the second.
        lower, upper = res.predictor("mix_2", scale="logit", method=method).iloc[0, 2:]
        yield "weight", method, weight, 1 - upper, 1 - lower


def frailty(rng: Rng, groups: int, size: int, variance: float, law: str = "gamma") -> Iterator[Row]:
    spread = np.sqrt(np.log1p(variance))
    factor = stats.lognorm(spread, scale=np.exp(-(spread**2) / 2))
    factor = stats.gamma(1 / variance, scale=variance) if law == "gamma" and variance else factor
    z = factor.rvs(groups, random_state=rng) if variance else np.ones(groups)
    group = np.arange(groups * size) // size
    life = 100 * np.sqrt(rng.exponential(size=len(group)) / z[group])
    end = rng.uniform(20, 120, len(group))
    res = wsurv.WeibullFrailty(**watch(life, end), groups=group).fit()
    if not variance:
        yield from test(res, wsurv.WeibullAFT(**watch(life, end)))
        return
    chance = integrate.quad(lambda x: -np.expm1(-x * 0.25) * factor.pdf(x), 0, np.inf)[0]
    yield from ends("variance", variance, res.frailty_variance)
    yield from ends("F(50)", chance, partial(res.failure_probability, 50))
    yield "a group's frailty", "random_effects", z[0], *res.random_effects.iloc[0, 2:]
    coming = np.count_nonzero((end < life) & (life <= end + 30))
    yield "returns", "forecast", coming, *res.forecast(30)[["lower", "upper"]].iloc[0]


def regression(
    rng: Rng, Model: type, law: Any, size: int, null: Any = None, **keywords: Any
) -> Iterator[Row]:
    """Two groups, of which one has 1.5 times the life, or in a PH model 2/3 of the hazard."""
    group, chance = np.arange(size) % 2, rng.random(size)
    proportional = Model in (wsurv.GompertzPH, wsurv.RoystonParmar)
    life = law.isf(chance**1.5**group) if proportional else law.isf(chance) * 1.5**group
    data = watch(life, rng.uniform(*law.ppf([0.3, 0.99]), size)) | {"exog": np.c_[group**0, group]}
    res = Model(**data, **keywords).fit()
    yield "group's term", "wald", np.log(1.5), *res.conf_int()[1]
    methods = ("wald", "profile") if size < 100 else ("wald",)
    yield from ends("B10", law.ppf(0.1), partial(res.quantile, 0.1, [1, 0]), *methods)
    if null:
        yield from test(res, null(**data))


_SPLINE, _GAMMA, _GOMPERTZ, _FATIGUE = (
    partial(regression, Model=getattr(wsurv, name))
    for name in ("RoystonParmar", "GammaAFT", "GompertzPH", "BirnbaumSaundersAFT")
)
_EARLY = stats.weibull_min(0.9, scale=10)
SCENARIOS = {
    "threshold, shape 2.5, 100 units": partial(threshold, size=100, shape=2.5, start=100),
    "threshold, shape 1.4, 100 units": partial(threshold, size=100, shape=1.4, start=100),
    "threshold, shape 0.8, intervals": partial(threshold, size=200, shape=0.8, start=102, step=5),
    "threshold, three stresses, 99 units": partial(stressed, size=99),
    "threshold of 0": partial(threshold, size=100, shape=2, start=0),
    "gamma, q 0, 300 units": partial(gamma, size=300, q=0),
    "gamma, q 1, 60 units": partial(gamma, size=60, q=1),
    "mixture, 20% early, 100 units": partial(mixture, size=100, weight=0.2, early=_EARLY),
    "mixture, 5% early, 1,000 units": partial(mixture, size=1000, weight=0.05, early=_EARLY),
    "mixture of one": partial(mixture, size=60, weight=0, early=_EARLY),
    "frailty, 100 groups of 5": partial(frailty, groups=100, size=5, variance=0.5),
    "frailty, 15 groups of 40": partial(frailty, groups=15, size=40, variance=0.5),
    "frailty, lognormal in truth": partial(frailty, groups=50, size=10, variance=0.5, law="log"),
    "frailty of 0": partial(frailty, groups=50, size=10, variance=0),
    "spline, Weibull in truth, 60 units": partial(
        _SPLINE, law=stats.weibull_min(2, scale=100), size=60, null=wsurv.WeibullAFT
    ),
    "spline, lognormal in truth, 300 units": partial(
        _SPLINE, law=stats.lognorm(0.6, scale=100), size=300
    ),
    "plain gamma, shape 3, 40 units": partial(_GAMMA, law=stats.gamma(3, scale=30), size=40),
    "plain gamma, shape 1, 300 units": partial(
        _GAMMA, law=stats.expon(scale=100), size=300, null=wsurv.ExponentialAFT
    ),
    "Gompertz, 40 units": partial(_GOMPERTZ, law=stats.gompertz(0.1, scale=40), size=40),
    "Gompertz, no growth, 300 units": partial(
        _GOMPERTZ, law=stats.expon(scale=100), size=300, null=wsurv.ExponentialAFT
    ),
    "fatigue, 40 units": partial(_FATIGUE, law=stats.fatiguelife(0.6, scale=100), size=40),
    "fatigue, lognormal in truth, 300 units": partial(
        _FATIGUE, law=stats.lognorm(0.6, scale=100), size=300
    ),
}


def simulate(path: Path, names: list[str], samples: int) -> None:
    """Add the samples that the file lacks."""
    done = set()
    if path.exists():
        done = set(pd.read_csv(path, names=COLUMNS).iloc[:, :2].itertuples(index=False, name=None))
    with path.open("a", newline="", buffering=1) as file, warnings.catch_warnings(action="ignore"):
        for sample in range(samples):
            for name in (name for name in names if (name, sample) not in done):
                try:
                    rows = list(
                        SCENARIOS[name](np.random.default_rng([zlib.crc32(name.encode()), sample]))
                    )
                except wsurv.NoEstimateError:
                    rows = [("none", "", np.nan, np.nan, np.nan)]
                csv.writer(file).writerows((name, sample, *row) for row in rows)


def report(path: Path) -> None:
    """Print the misses in percent, counting an end that is NaN as one, and the median width."""
    table = pd.read_csv(path, names=COLUMNS)
    print("| scenario | samples (no estimate) | quantity | method | too high | too low | width |")
    print("|---" * 7 + "|")
    for name in (name for name in SCENARIOS if name in set(table["scenario"])):
        own = table[table["scenario"] == name]
        label = f"{name} | {own['sample'].nunique()} ({(own['quantity'] == 'none').sum()})"
        for (quantity, method), cell in own.groupby(["quantity", "method"], sort=False):
            truth, lower, upper = cell[["truth", "lower", "upper"]].to_numpy().T
            cells = (
                f"{100 * np.mean(~(lower <= truth)):.1f} | {100 * np.mean(~(upper >= truth)):.1f}"
            )
            cells += f" | {np.nanmedian(upper - lower):.3g}"
            if quantity == "test":
                cells = f"rejects {100 * np.mean(truth <= 0.05):.1f} | |"
            print(f"| {label} | {quantity} | {method} | {cells} |")
            label = "|"


def main() -> None:
    """Simulate, and print a Markdown table."""
    parser = command_line(__doc__)
    parser.add_argument("scenarios", nargs="*", help="the first words of the scenarios to run")
    parser.add_argument("--samples", type=int, default=400, help="data sets in each scenario")
    parser.add_argument("--out", type=Path, required=True, help="the CSV file of the intervals")
    options = parser.parse_args()
    names = [name for name in SCENARIOS if name.startswith(tuple(options.scenarios or [""]))]
    simulate(options.out, names, options.samples)
    report(options.out)


if __name__ == "__main__":
    main()
