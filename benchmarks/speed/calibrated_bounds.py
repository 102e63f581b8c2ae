"""The CPU time of one calibrated bound on 100 simulated rows, beside the profile's.

python -m benchmarks.speed.calibrated_bounds
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import wsurv
from benchmarks.speed.measures import timed


def fits() -> dict[str, tuple[Any, Any]]:
    """A fit of each kind, and the covariates at which a bound is wanted."""
    rng = np.random.default_rng(0)
    x, end = np.c_[np.ones(100), np.linspace(-1, 1, 100)], rng.uniform(0.3, 2.5, 100)
    life, early = rng.weibull(3, 100), 0.2 * rng.weibull(2, 100)
    weak, other = rng.random(100) < 0.3, 2 * rng.weibull(1, 100)

    def fit(Model: Any, life: np.ndarray, *exog: Any, end: np.ndarray = end) -> Any:
        return Model(np.minimum(life, end), *exog, status=life < end).fit()

    first = np.minimum(life, other)
    mode = np.where(first < end, np.where(life < other, "wear", "chance"), "none")
    modes = wsurv.CompetingWeibull(np.minimum(first, end), mode=mode, censored="none").fit()
    return {
        "Weibull, few failures": (fit(wsurv.WeibullAFT, life, end=end / 4), None),
        "Weibull, a covariate": (fit(wsurv.WeibullAFT, life, x), x[:1]),
        "lognormal, a covariate": (fit(wsurv.LogNormalAFT, life, x), x[:1]),
        "two failure modes": (modes, None),
        "limited fraction": (fit(wsurv.LimitedFailureWeibull, np.where(weak, life, np.inf)), None),
        "generalized gamma": (fit(wsurv.GeneralizedGammaAFT, life), None),
        "mixture": (fit(wsurv.WeibullMixture, np.where(weak, early, life)), None),
    }


def seconds(call: Callable[..., Any], **options: Any) -> float:
    """The least CPU time of three calls."""
    return min(timed(call, **options)[1] for _ in range(3))


def main() -> None:
    """Print a Markdown table of seconds: calibrated (profile)."""
    print("| Model | B10 | F(t) | Pro-rata cost |\n|---|---|---|---|")
    for name, (res, exog) in fits().items():
        calls = [
            partial(res.quantile, 0.1, exog, side="lower"),
            partial(res.failure_probability, 0.5, exog, side="upper"),
            partial(wsurv.warranty_cost, res, wsurv.warranty.ProRata(1), 0.5, exog, side="upper"),
        ]
        cells = (
            f"{seconds(call, method='calibrated'):.2f} ({seconds(call, method='profile'):.2f})"
            for call in calls
        )
        print(f"| {name} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
