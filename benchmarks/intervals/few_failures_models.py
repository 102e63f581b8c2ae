"""As few_failures.py, for a fixed shape and for models other than the Weibull.

python -m benchmarks.intervals.few_failures_models [study ...] [--samples 2000]
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import interpolate, special, stats

import wsurv
from benchmarks.running import command_line
from wsurv.core.numerics import differentiate
from wsurv.inference.profile import maximize_at_level

CRITICAL, LOG_SIGMA = stats.norm.isf(0.05), -np.log(1.5)
METHODS = ("wald", "profile", "calibrated")


def lognormal(rng: np.random.Generator) -> Any:
    """30 staggered units, of which about 6 are expected to fail."""
    life, end = rng.lognormal(size=30), np.linspace(0.05, 0.8, 30)
    return wsurv.LogNormalAFT(np.minimum(life, end), status=life < end)


def modes(rng: np.random.Generator) -> Any:
    """40 staggered units of two modes, of which about 7 and 5 are expected."""
    lives, end = rng.weibull([1, 3], (40, 2)) * [4, 1.6], np.linspace(0.3, 1.3, 40)
    mode = np.where(lives.min(axis=1) < end, np.array(["a", "b"])[lives.argmin(axis=1)], "none")
    return wsurv.CompetingWeibull(np.minimum(lives.min(axis=1), end), mode=mode, censored="none")


def totals(rng: np.random.Generator) -> Any:
    """12 monthly shipments of 100, of which about 10 units are expected back."""
    back = np.repeat(np.arange(12), 100) + (170 * rng.weibull(1.5, 1200)).astype(int)
    returns = np.bincount(back, minlength=12)[:12]
    return wsurv.IntervalCensoredEM(returns, shipped=np.full(12, 100))


def repairs(rng: np.random.Generator) -> Any:
    """One machine with 6 expected repairs."""
    ages = np.r_[np.sort(rng.random(rng.poisson(6)) ** (1 / 1.5)), 1.0]
    return wsurv.WeibullIntensity(ages, status=ages < 1)


def steps(rng: np.random.Generator) -> Any:
    """20 units, each at two of four stresses for a time of 1, of which about 12 fail."""
    stress = np.c_[np.arange(20) % 2, 2 + np.arange(20) % 2 / 2]
    eta, wear = 8 * np.exp(-stress), rng.weibull(1.5, 20)
    first = wear * eta[:, 0]
    life = np.where(first < 1, first, 1 + (wear - 1 / eta[:, 0]) * eta[:, 1])
    unit, begin = np.nonzero(life[:, None] > [0, 1])
    return wsurv.CumulativeExposure(
        np.minimum(life[unit], begin + 1),
        np.c_[np.ones(len(unit)), stress[unit, begin]],
        unit=unit,
        begin=begin,
        status=life[unit] < begin + 1,
    )


def limited(rng: np.random.Generator) -> Any:
    """100 units, of which 10 are expected to be weak, watched until nearly all of those fail."""
    life = np.where(rng.random(100) < 0.1, rng.weibull(1.5, 100), np.inf)
    return wsurv.LimitedFailureWeibull(np.minimum(life, 4), status=life < 4)


def mixture(rng: np.random.Generator) -> Any:
    """30 complete lives, of two kinds that are equally likely."""
    return wsurv.WeibullMixture(rng.weibull(3, 30) * rng.choice([1, 6], 30))


def gamma(rng: np.random.Generator) -> Any:
    """25 complete Weibull lives."""
    return wsurv.GeneralizedGammaAFT(rng.weibull(1.5, 25))


def mixed_chance(p: np.ndarray) -> np.ndarray:
    """The logit of a mixture's F(0.5)."""
    first, second = (
        -np.expm1(-np.exp(log_hazard(own))) for own in (p[:, :2], p[:, :2] + p[:, 2:4])
    )
    return special.logit(first + special.expit(p[:, 4]) * (second - first))


def gamma_b10(p: np.ndarray) -> np.ndarray:
    """The log of a generalized gamma's B10."""
    q = np.where(np.abs(p[:, 2]) < 1e-3, 1e-3, p[:, 2])
    return (
        p[:, 0]
        + np.exp(p[:, 1]) * np.log(q**2 * special.gammaincinv(q**-2, 0.5 - 0.4 * np.sign(q))) / q
    )


def b10(p: np.ndarray) -> np.ndarray:
    """The log of a Weibull's B10."""
    return p[:, 0] + np.exp(p[:, 1]) * np.log(-np.log(0.9))


def log_hazard(p: np.ndarray) -> np.ndarray:
    """The log of the cumulative hazard of one or more Weibulls at the age 0.5."""
    return np.logaddexp.reduce((np.log(0.5) - p[:, ::2]) * np.exp(-p[:, 1::2]), axis=1)


def log_shape(p: np.ndarray) -> np.ndarray:
    """The log of the shape."""
    return -p[:, 1]


def system(p: np.ndarray) -> np.ndarray:
    """The logit of a system's F(0.5)."""
    return np.log(np.expm1(np.exp(log_hazard(p))))


def limited_chance(p: np.ndarray) -> np.ndarray:
    """The logit of F(0.5) where a fraction can fail."""
    return special.logit(special.expit(p[:, 2]) * -np.expm1(-np.exp(log_hazard(p[:, :2]))))


#: How to draw a model, its true parameters, and the quantities on the scale of their Wald bounds.
STUDIES: dict[str, tuple[Callable[..., Any], list[float], dict[str, Callable[..., Any]]]] = {
    "lognormal": (
        lognormal,
        [0, 0],
        {"B10": lambda p: p[:, 0] + stats.norm.ppf(0.1) * np.exp(p[:, 1])},
    ),
    "repairs": (repairs, [-np.log(6) / 1.5, LOG_SIGMA], {"claims": log_hazard, "shape": log_shape}),
    "totals": (totals, [np.log(170), LOG_SIGMA], {"B10": b10, "shape": log_shape}),
    "modes": (
        modes,
        [np.log(4), 0, np.log(1.6), -np.log(3)],
        {"system F(t)": system, "B10 of a": b10},
    ),
    "steps": (
        steps,
        [np.log(8), -1, LOG_SIGMA],
        {"B10": lambda p: b10(p[:, ::2]), "slope": lambda p: p[:, 1]},
    ),
    "limited": (limited, [0, LOG_SIGMA, special.logit(0.1)], {"F(t)": limited_chance}),
    "mixture": (mixture, [0, -np.log(3), np.log(6), 0, 0], {"F(t)": mixed_chance}),
    "gamma": (gamma, [0, LOG_SIGMA, 1], {"B10": gamma_b10}),
}


def roots(res: Any, calibration: Any, function: Callable[..., Any], truth: np.ndarray) -> Any:
    """Wald's z, r and r* for the true value, positive if the estimate is above it."""
    surface = calibration.surface

    def value(u: np.ndarray) -> np.ndarray:
        return function(surface.point + u @ surface.root.T)

    centre, gradient, _ = differentiate(value, np.zeros(len(truth)))
    gap, inverse = function(truth[None])[0] - centre, np.linalg.inv(surface.root)
    unit, slopes = np.sign(gap) * np.linalg.norm(gradient), gradient @ inverse
    se = np.sqrt(slopes @ np.asarray(res.cov_params()) @ slopes)
    # The search starts from the truth, and keeps the value by the first parameter that moves it.
    way = inverse[:, np.argmax(function(truth + np.eye(len(truth))) != function(truth[None]))]
    start = inverse @ (truth - surface.point)
    stop = maximize_at_level(
        surface, lambda u: (value(u) - centre) / unit, gap / unit, start, way, 0.0
    )
    if stop is None:
        return -gap / se, np.nan, np.nan
    star = stop.depth + (stop.depth > 0.05 and calibration.correction(value, stop.u, stop.depth))
    return -gap / se, *(np.array([stop.depth, star]) * -unit / se)


def fixed_shape() -> None:
    """F(t) of 10,000 units with 3.65 expected failures, summed over the number of failures."""
    true, counts, misses = 3.65e-4, np.arange(18), []
    for failures in counts:
        # The failures' ages change the exposure by a few parts in 10,000.
        model = wsurv.WeibullAFT(
            [0.7, 1], status=[1, 0], freq_weights=[failures, 10_000 - failures], fixed_shape=2
        )
        res = model.fit()
        ends = (res.failure_probability(1, alpha=0.1, method=m).to_numpy()[0] for m in METHODS)
        misses.append([(own[2] > true, own[3] < true) for own in ends])
    show("fixed shape", "F(t)", np.average(misses, 0, stats.binom.pmf(counts, 10_000, true)))


def fleet() -> None:
    """Calibrated bounds on F(t) of a huge fleet with 5 expected failures, by integration.

    With r failures by age 1, the shape over its estimate is gamma(r) / r, and the bounds on
    log H(t) depend only on r and w, the estimated shape times log t.
    """
    units, counts, grid = (
        1e7,
        np.arange(1, 15),
        np.array([0.1, 0.25, 0.5, 0.8, 1.3, 2, 3.5, 7, 20, 60]),
    )
    grid, ratios = np.r_[-grid[::-1], 0, grid], np.array([0.02, 0.5, 0.8, 1, 1.25, 2, 50])
    misses = []
    for r in counts:
        res = wsurv.WeibullAFT([1 / np.e, 1], status=[1, 0], freq_weights=[r, units]).fit()
        table = res.life_quantity(
            lambda life, w: life.standardize(np.exp(w)),
            grid,
            scale="identity",
            method="calibrated",
            alpha=0.1,
        )
        ends = interpolate.PchipInterpolator(grid, table.to_numpy()[:, 2:] - grid[:, None])
        gammas = stats.gamma.ppf((np.arange(4000) + 0.5) / 4000, r)[:, None]
        w = np.clip(np.log(ratios) * r / gammas, -60, 60)
        errors = ends(w) + (w - np.log(5 * ratios / units))[..., None]
        misses.append((errors * [1, -1] > 0).mean(axis=0))
    for ratio, own in zip(ratios, np.average(misses, 0, stats.poisson.pmf(counts, 5)), strict=True):
        show("fleet", f"F(t) is {ratio:g} times that at the end", own[None])


def show(name: str, quantity: str, misses: np.ndarray, note: str = "") -> None:
    """Print a row: lower bound too high / upper too low, for each method."""
    cells = " | ".join(f"{high:.1f} / {low:.1f}" for high, low in 100 * misses)
    print(f"| {name} | {quantity} | {cells} | {note}", flush=True)


def simulate(name: str, count: int) -> None:
    """One of `STUDIES`."""
    make, truth, quantities = STUDIES[name]
    rng, rows, skipped = np.random.default_rng(0), [], 0
    while len(rows) < count:
        try:
            res = make(rng).fit()
        except wsurv.NoEstimateError:
            res = None
        if res is None or np.isfinite(res.params).sum() < len(truth):
            skipped += 1
            continue
        own = res._fit.calibration()
        rows.append([roots(res, own, f, np.array(truth)) for f in quantities.values()])
    for quantity, z in zip(quantities, np.transpose(rows, (1, 0, 2)), strict=True):
        lost, plain = np.isnan(z[:, 1]), np.isnan(z[:, 2])
        z[plain, 2] = z[plain, 1]
        misses = np.stack([z > CRITICAL, z < -CRITICAL], axis=-1)[~lost].mean(axis=0)
        note = f"{skipped} without an estimate, {lost.sum()} lost, {(plain & ~lost).sum()} plain"
        show(name, quantity, misses, f"{count} samples; {note}")


def main() -> None:
    """Run the studies."""
    sums = {"fixed_shape": fixed_shape, "fleet": fleet}
    parser = command_line(__doc__, [*sums, *STUDIES])
    parser.add_argument("--samples", type=int, default=2000)
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in options.names:
        if name in sums:
            sums[name]()
        else:
            simulate(name, options.samples)


if __name__ == "__main__":
    main()
