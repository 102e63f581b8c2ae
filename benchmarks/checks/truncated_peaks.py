"""Whether a fit to a few truncated lives finds the highest likelihood, judged by a grid search.

python -m benchmarks.checks.truncated_peaks [samples]

The search shares no code with wsurv.
"""

import sys
import warnings
from collections import Counter
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import special

import wsurv

Array = np.ndarray


def log_sev_cdf(z: Array) -> Array:
    return np.where(z < -30, z, np.log(-np.expm1(-np.exp(z))))


#: Each family's log density, log cdf and log survival function.
FAMILIES: dict[str, tuple[Callable, ...]] = {
    "WeibullAFT": (
        lambda z: z - np.exp(z),
        log_sev_cdf,
        lambda z: -np.exp(z),
    ),
    "LogNormalAFT": (
        lambda z: -(z * z + np.log(2 * np.pi)) / 2,
        special.log_ndtr,
        lambda z: special.log_ndtr(-z),
    ),
    "LogLogisticAFT": (
        lambda z: special.log_expit(z) + special.log_expit(-z),
        special.log_expit,
        lambda z: special.log_expit(-z),
    ),
}


def sample(kind: str, rng: np.random.Generator) -> dict[str, Array]:
    """Three to six units whose ages follow no family, each seen in a window of its own."""
    size = rng.integers(3, 7)
    life = np.exp(rng.standard_t(2, size) * rng.uniform(0.2, 1))
    before, after = np.exp(np.exp(rng.normal(-0.5, 1.5, (2, size))).clip(0, 8))
    entry = life / before * (kind != "right") * (rng.random(size) < 0.8)
    cutoff = np.where(kind != "left", life * after, np.inf)
    width = np.exp(rng.uniform(0, 0.7, (2, size)) * (rng.random() < 0.3))
    lower, upper = np.maximum(life / width[0], entry), np.minimum(life * width[1], cutoff)
    upper[(rng.random(size) < 0.2) & (kind == "left")] = np.inf
    return {"lower": lower, "upper": upper, "entry": entry, "cutoff": cutoff}


def loglike(name: str, data: dict[str, Array], mu: Array, sigma: Array) -> Array:
    density, cdf, sf = FAMILIES[name]
    z = {key: (np.log(ages) - mu[..., None]) / sigma[..., None] for key, ages in data.items()}

    def between(a: Array, b: Array) -> Array:
        big, small = np.where(a > 0, [sf(a), sf(b)], [cdf(b), cdf(a)])
        # Digits are lost in a difference of huge logarithms.
        return np.where(big < -1e6, np.nan, big + np.log(-np.expm1(small - big)))

    exact = density(z["lower"]) - np.log(sigma[..., None] * data["lower"])
    own = np.where(data["lower"] == data["upper"], exact, between(z["lower"], z["upper"]))
    total = (own - between(z["entry"], z["cutoff"])).sum(axis=-1)
    return np.where(np.isfinite(total), total, -np.inf)


def search(name: str, groups: list[dict[str, Array]]) -> float:
    """The highest log-likelihood on a wide grid, with a location for each group and one sigma."""
    z, sigma = np.meshgrid(np.sinh(np.linspace(-4, 4, 121)), np.geomspace(0.05, 20, 37))
    each = (loglike(name, own, np.log(own["lower"]).mean() + sigma * z, sigma) for own in groups)
    return sum(values.max(axis=1) for values in each).max()


def outcome(name: str, groups: list[dict[str, Array]]) -> str:
    data = pd.concat(pd.DataFrame(own).assign(g=k) for k, own in enumerate(groups))
    keywords = {key: key for key in ("upper", "entry", "cutoff")}
    formula = "lower ~ g" if len(groups) > 1 else "lower ~ 1"
    try:
        res = getattr(wsurv, name).from_formula(formula, data, **keywords).fit()
    except wsurv.NoEstimateError:
        return "refused"
    return "missed" if search(name, groups) > res.llf + 1e-3 else "found"


def main(samples: int) -> None:
    print(
        "| Model | Truncation | Highest found | A lower peak | No estimate |\n" + "|---" * 5 + "|"
    )
    for name in FAMILIES:
        for kind in ("left", "right", "both"):
            rng = np.random.default_rng(0)
            sets = ([sample(kind, rng) for _ in range(1 + k % 2)] for k in range(samples))
            seen = Counter(outcome(name, groups) for groups in sets)
            counts = " | ".join(str(seen[key]) for key in ("found", "missed", "refused"))
            print(f"| {name} | {kind} | {counts} |", flush=True)


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        main(int(sys.argv[1]) if len(sys.argv) > 1 else 40)
