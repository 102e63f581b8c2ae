"""Misses on each side, and widths, of the intervals of `DegradationLife`.

python -m benchmarks.intervals.degradation [share of the samples] [part of a name]

The name "time left" gives the second table alone.
"""

import sys
import warnings
import zlib
from typing import Any, NamedTuple

import numpy as np

import wsurv

THRESHOLD, TIMES = 10.0, np.linspace(0.5, 4, 8)


class Test(NamedTuple):
    """Units that are read at `TIMES`, or at from one to all of them if `ragged`.

    `wander` is the share of the noise's variance that builds up over time, against the model.
    """

    name: str
    units: int
    samples: int
    noise: float = 0.2
    start_sd: float = 0.0
    power: float = 1.0
    weibull: bool = False
    ragged: bool = False
    wander: float = 0.0

    def lives(self, size: int, rng: np.random.Generator) -> tuple[Any, Any, Any]:
        """Units' starting levels, their rates, and the ages at which they cross."""
        rate = 1 / rng.weibull(4, size) if self.weibull else rng.lognormal(0, 0.3, size)
        start = rng.normal(0, self.start_sd, size)
        return start, rate, ((THRESHOLD - start) / rate) ** (1 / self.power)

    def draw(self, rng: np.random.Generator) -> tuple[Any, np.ndarray]:
        """A fit, and its units' true lives."""
        start, rate, lives = self.lives(self.units, rng)
        errors = rng.normal(0, self.noise, (2, self.units, len(TIMES)))
        wear = start[:, None] + np.outer(rate, TIMES**self.power)
        wear += (
            np.sqrt(1 - self.wander) * errors[0] + np.sqrt(self.wander) * errors[1].cumsum(1) / 2
        )
        unit, visit = np.indices(wear.shape)
        kept = visit <= (unit % len(TIMES) if self.ragged else len(TIMES))
        model = wsurv.DegradationLife(
            wear[kept],
            unit=unit[kept],
            time=TIMES[visit[kept]],
            threshold=THRESHOLD,
            initial="varying" if self.start_sd else 0,
            path="linear" if self.power == 1 else "power",
            family="weibull" if self.weibull else "lognormal",
        )
        return model.fit(), lives


TESTS = [
    Test("6 units, lognormal life", 6, 200),
    Test("6 units, Weibull life", 6, 200, weibull=True),
    Test("16 units, noisy, 1 to 8 readings", 16, 200, noise=0.5, ragged=True),
    Test("10 units, power path, varying start", 10, 300, start_sd=0.5, power=1.4),
    Test("60 units, lognormal life", 60, 600),
    Test("60 units, errors that wander", 60, 500, wander=0.5),
]
#: These are for the time left alone.
WANDERING = [
    Test("60 units, errors that wander, varying start", 60, 300, start_sd=0.5, wander=0.5),
    Test("15 units, errors that wander", 15, 300, wander=0.5),
    Test("15 units, errors that only wander", 15, 300, wander=1.0),
]


def time_left(samples: int) -> None:
    """How often the time left warns, and its misses without and with ``errors_wander=True``."""
    print("| Test | Warns | Default | Width | `errors_wander=True` | Width |\n" + "|---" * 6 + "|")
    for test in TESTS + WANDERING:
        rng, warned = np.random.default_rng(zlib.crc32(test.name.encode())), []
        ends: dict[bool, list] = {False: [], True: []}
        while len(warned) < samples:
            try:
                res, lives = test.draw(rng)
            except wsurv.NoEstimateError:
                continue
            with warnings.catch_warnings(record=True, action="always") as caught:
                for wander, rows in ends.items():
                    left = res.remaining_by_unit(errors_wander=wander)
                    truth = np.maximum(lives - left["age"], 0)
                    rows.extend(np.c_[left["lower"], left["upper"], truth])
            warned.append(bool(caught))
        cells = [test.name, f"{np.mean(warned):.1%}"]
        for rows in ends.values():
            high, low, width = misses(rows)
            cells += [f"{high}, {low}", width]
        print("| " + " | ".join(cells) + " |", flush=True)


def misses(rows: list) -> tuple[str, str, str]:
    """The misses on each side, and the width, from rows of two limits and the truth."""
    lower, upper, truth = np.transpose(rows)
    high, low = np.mean(~(lower <= truth)), np.mean(~(upper >= truth))
    return f"{high:.1%}", f"{low:.1%}", f"{np.median(upper - lower) / np.median(truth):.2f}"


def main(share: float, wanted: str) -> None:
    print(
        "| Test | Samples | Interval | Lower too high | Upper too low | Width |\n"
        + "|---" * 6
        + "|"
    )
    for test in (test for test in TESTS if wanted in test.name):
        rng = np.random.default_rng(zlib.crc32(test.name.encode()))
        b10, ends, refused = np.quantile(test.lives(2_000_000, rng)[2], 0.1), {}, 0
        for _ in range(samples := int(share * test.samples)):
            try:
                res = test.draw(rng)[0]
            except wsurv.NoEstimateError:
                refused += 1
                continue
            for method in ("wald", "calibrated")[: 1 + (test.units < 20 and test.power == 1)]:
                table = res.quantile(0.1, method=method)
                ends.setdefault(f"B10, {method}", []).append([*table.iloc[0, 2:], b10])
        for k, (name, rows) in enumerate(ends.items()):
            count = f"{samples:,}" + f" ({refused} refused)" * bool(refused)
            first = ["", ""] if k else [test.name, count]
            cells = [*first, name, *misses(rows)]
            print("| " + " | ".join(cells) + " |", flush=True)
    if wanted in "time left":
        time_left(int(share * 100))


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(float(sys.argv[1]) if sys.argv[1:] else 1.0, "".join(sys.argv[2:]))
