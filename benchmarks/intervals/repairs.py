"""Misses on each side, and widths, of the intervals for repairable units; and the tests' sizes.

python -m benchmarks.intervals.repairs [samples] [part of a name]
"""

import sys
import warnings
from typing import Any, NamedTuple

import numpy as np

import wsurv

#: A forecast looks this far ahead. The oldest unit is aged 1.
AHEAD = 0.5


class Fleet(NamedTuple):
    """`units` that expect so many `repairs` in all, at lognormal rates of this `sigma`."""

    name: str
    units: int
    repairs: float
    sigma: float = 0.0
    late: bool = False
    shape: float = 1.6

    def draw(self, rng: np.random.Generator) -> tuple[dict[str, Any], float, int]:
        """The rows, the repairs that a unit expects by age 1, and the count to come."""
        end = np.linspace(1, 0.5, self.units)
        entry = end * (np.arange(self.units) % 3) / 3 * self.late
        before, after = entry**self.shape, end**self.shape
        level = self.repairs / (after - before).sum()
        while True:
            rates = level * rng.lognormal(-(self.sigma**2) / 2, self.sigma, self.units)
            unit = np.repeat(np.arange(self.units), rng.poisson(rates * (after - before)))
            if len(unit) >= 2:
                break
        ages = rng.uniform(before[unit], after[unit]) ** (1 / self.shape)
        status = np.r_[np.ones(len(unit)), np.zeros(self.units)]
        unit = np.r_[unit, np.arange(self.units)]
        rows = {"status": status, "unit": unit, "entry": entry[unit]}
        to_come = rng.poisson(rates @ ((end + AHEAD) ** self.shape - after))
        return {"ages": np.r_[ages, end], **rows}, level, to_come


FLEETS = [
    Fleet("One system, 6 repairs", 1, 6),
    Fleet("10 units, 6 repairs", 10, 6),
    Fleet("10 units, 30 repairs, late entry", 10, 30, late=True),
    Fleet("10 units that differ, 30 repairs", 10, 30, 0.8),
    Fleet("100 units that differ, 300 repairs", 100, 300, 0.8),
]


def intervals(fleet: Fleet, rng: np.random.Generator) -> dict[str, list[float]]:
    """Each quantity's lower end, upper end and true value."""
    rows, level, to_come = fleet.draw(rng)
    ages = rows.pop("ages")
    model = wsurv.WeibullIntensity(ages, **rows)
    res, ends = model.fit(), {}

    def note(name: str, table: Any, truth: float) -> None:
        ends[name] = [*table[["lower", "upper"]].iloc[0], truth]

    note("forecast", res.forecast(AHEAD), to_come)
    mtbf = 1 / (level * fleet.shape)
    mission = np.exp(-level * ((1 + mtbf / 5) ** fleet.shape - 1))
    if fleet.sigma:
        note("forecast, units_differ=False", res.forecast(AHEAD, units_differ=False), to_come)
        note("mtbf, wald", res.mtbf(), mtbf)
        note("mtbf, clustered", model.fit(cov_type="cluster", use_t=True).mtbf(), mtbf)
    else:
        method = "calibrated" if fleet.repairs < 20 else "wald"
        note(f"mtbf, {method}", res.mtbf(method=method), mtbf)
        note(f"mission, {method}", res.mission_reliability(mtbf / 5, method=method), mission)
    costs = rng.lognormal(-0.125, 0.5, len(ages)) * rows["status"]
    for name, cost in (("mean_cumulative", None), ("the same, of cost", costs)):
        curve = wsurv.mean_cumulative(ages, **rows, cost=cost)
        note(name, curve.at(0.9), level * 0.9**fleet.shape)
    return ends


def sizes(samples: int) -> None:
    """How often the tests of trend reject a steady rate, and the log-rank test equal groups."""
    rng = np.random.default_rng(0)
    for fleet in FLEETS:
        pvalues = []
        for _ in range(samples):
            rows = fleet._replace(shape=1.0).draw(rng)[0]
            tests = (
                wsurv.WeibullIntensity(rows.pop("ages"), **rows, fixed_shape=1).fit().trend_test()
            )
            pvalues.append(np.resize(np.r_[tests["pvalue"], np.nan], 3))
        rejected = (np.ma.masked_invalid(pvalues) < 0.05).mean(axis=0).filled(np.nan)
        print(f"| {fleet.name} | " + " | ".join(f"{share:.1%}" for share in rejected) + " |")
    for size in (6, 30):
        by = np.arange(2 * size) % 2
        tests = [wsurv.logrank_test(rng.weibull(2, 2 * size), by=by) for _ in range(2 * samples)]
        print(f"Log-rank, {size} failures a group: {np.mean([t.pvalue < 0.05 for t in tests]):.1%}")


def warned(samples: int) -> None:
    """How often the MTBF warns that units differ, and misses with no warning at all."""
    print(
        "| Fleet | Warns | Lower too high, unwarned | Upper too low, unwarned |\n|---|---|---|---|"
    )
    for fleet in [*FLEETS[1:], Fleet("100 units, 300 repairs", 100, 300)]:
        rng, outcomes = np.random.default_rng(list(fleet.name.encode())), []
        for _ in range(samples):
            rows, level, _ = fleet.draw(rng)
            res = wsurv.WeibullIntensity(rows.pop("ages"), **rows).fit()
            with warnings.catch_warnings(record=True, action="always") as caught:
                lower, upper = res.mtbf().iloc[0, 2:] * level * fleet.shape
            warns = any(one.category is wsurv.DataWarning for one in caught)
            outcomes.append([warns, not caught and lower > 1, not caught and upper < 1])
        shares = (f"{share:.1%}" for share in np.mean(outcomes, axis=0))
        print("| " + " | ".join([fleet.name, *shares]) + " |", flush=True)


def main(samples: int, wanted: str) -> None:
    print("| Fleet | Interval | Lower too high | Upper too low | Width |\n" + "|---" * 5 + "|")
    for fleet in (fleet for fleet in FLEETS if wanted in fleet.name):
        rng, drawn = np.random.default_rng(list(fleet.name.encode())), []
        while len(drawn) < samples:
            try:
                drawn.append(intervals(fleet, rng))
            except wsurv.NoEstimateError:
                print("A sample had no estimate.")
        for k, name in enumerate(drawn[0]):
            lower, upper, truth = np.array([one[name] for one in drawn]).T
            high, low = np.mean(~(lower <= truth)), np.mean(~(upper >= truth))
            width = np.nanmedian(upper - lower) / truth.mean()
            cells = ["" if k else fleet.name, name, f"{high:.1%}", f"{low:.1%}", f"{width:.2f}"]
            print("| " + " | ".join(cells) + " |", flush=True)
    if wanted in "sizes":
        sizes(samples)
    if wanted in "warnings":
        warned(samples)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(int(sys.argv[1]) if sys.argv[1:] else 400, "".join(sys.argv[2:]))
