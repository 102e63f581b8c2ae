"""Coverage of LimitedFailureWeibull's default intervals, where the fraction is often put at 1.

python -m benchmarks.intervals.limited_fraction [samples]
"""

import sys
import warnings

import numpy as np
from scipy import stats

import wsurv

WEAK, UNITS, END = stats.weibull_min(1.5, scale=100), 150, 90


def intervals(fraction: float, rng: np.random.Generator) -> tuple[bool, np.ndarray]:
    """Whether the estimate is on the edge, and each quantity's lower and upper end."""
    life = np.where(rng.random(UNITS) < fraction, WEAK.rvs(UNITS, random_state=rng), np.inf)
    res = wsurv.LimitedFailureWeibull(np.minimum(life, END), status=life <= END).fit()
    tables = [res.susceptible_fraction(), res.failure_probability([30, 300])]
    ends = [table[["lower", "upper"]] for table in tables]
    ends.append(res.weibull_params()[["eta_lower", "eta_upper"]])
    return np.isinf(res.params[-1]), np.vstack(ends)


def main(samples: int) -> None:
    names = ["Fraction", "F(30)", "F(300)", "Eta"]
    print("| True fraction | Estimate | Samples | " + " | ".join(names) + " |\n" + "|---" * 7 + "|")
    for fraction in (0.7, 1.0):
        rng = np.random.default_rng(0)
        edge, ends = map(
            np.array, zip(*(intervals(fraction, rng) for _ in range(samples)), strict=True)
        )
        truth = np.r_[fraction, fraction * WEAK.cdf([30, 300]), 100]
        for label, own in (("1", ends[edge]), ("below 1", ends[~edge]), ("any", ends)):
            high, low = (own[..., 0] > truth).mean(0), (own[..., 1] < truth - 1e-6).mean(0)
            widths = np.median(own[..., 1] - own[..., 0], axis=0)
            cells = [
                f"{a:.1%}, {b:.1%} ({w:.3g})" for a, b, w in zip(high, low, widths, strict=True)
            ]
            print(f"| {fraction} | {label} | {len(own)} | " + " | ".join(cells) + " |", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
