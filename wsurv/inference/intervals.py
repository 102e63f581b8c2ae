"""The one interval engine: any function of the parameters, by any method."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal, Protocol, get_args

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from wsurv.core.numerics import STENCIL, Array, FloatOrArray, quietly, slope
from wsurv.errors import DataError, warn
from wsurv.inference.bootstrap import METHODS as BOOTSTRAPS
from wsurv.inference.bootstrap import Replicates, percentile_limits
from wsurv.inference.calibrated import Calibration, calibrated_end
from wsurv.inference.exact import Rate
from wsurv.inference.posterior import Posterior
from wsurv.inference.profile import Surface, profile_end

Method = Literal["wald", "profile", "calibrated", "bootstrap", "bca", "fractional"]
Side = Literal["two-sided", "both", "lower", "upper"]
_METHODS, _SIDES = get_args(Method), get_args(Side)
COLUMNS = ["estimate", "se", "lower", "upper"]
#: The methods that trace the likelihood ratio.
RATIOS = ("profile", "calibrated")
MAX_BOOT = 10_000_000
#: Values computed at a time, which bounds the memory of a quantity that needs quadrature.
_CHUNK = 1 << 14
#: The fewest points of a posterior from which a table is made.
_FEWEST_POINTS = 2048
#: The finite-difference step, in standard errors.
_STEP = 4e-3
_ADVISING = ContextVar("advising", default=True)


@contextmanager
def without_advice() -> Iterator[None]:
    """Within the block, a Wald interval does not warn that it rests on few failures.

    The warning is for a bound that someone will sign, from a call that offers a better `method`.
    Summaries, plots and predictions use the same tables, some through the results' public methods.
    """
    token = _ADVISING.set(False)
    try:
        yield
    finally:
        _ADVISING.reset(token)


@dataclass(frozen=True)
class Scale:
    """The scale on which an interval is built. `back` is monotone and leads to the reported one."""

    forward: Callable[[Array], Array]
    back: Callable[[Array], Array]
    decreasing: bool = False
    #: Beyond this size on the working scale, a value cannot be told from its limit.
    reach: float = 690.0


_SCALES = {
    "identity": Scale(np.asarray, np.asarray, reach=np.inf),
    "log": Scale(np.log, np.exp),
    "logit": Scale(special.logit, special.expit),
}


def named_scale(name: str) -> Scale:
    """The scale "identity", "log" or "logit"."""
    if name not in _SCALES:
        raise DataError(f"scale must be one of {list(_SCALES)}, not {name!r}.")
    return _SCALES[name]


@dataclass(frozen=True)
class Target:
    """`size` quantities. `value(params, items)` gives the chosen ones, on the working scale.

    `params` is (stack, parameters), and the result is (stack, items). `bound` holds, on
    the working scale, rows of values that each interval must also reach: those within the
    confidence bound of a parameter whose estimate is infinite. It is masked where there is none.
    `seen_from` gives the same quantities at one of a fit's `interior_fits`, if they differ.
    """

    size: int
    value: Callable[[Array, Array], Array]
    scale: Scale = _SCALES["identity"]
    bound: np.ma.MaskedArray | None = None
    seen_from: Callable[[Any], Target] | None = None

    def __call__(self, params: Array, items: Array) -> Array:
        result = np.empty((len(params), len(items)))
        across = max(1, min(len(items), _CHUNK))
        down = max(1, _CHUNK // across)
        with quietly():
            for i in range(0, len(params), down):
                for j in range(0, len(items), across):
                    block = self.value(params[i : i + down], items[j : j + across])
                    result[i : i + down, j : j + across] = block
        return result


@dataclass(frozen=True)
class Options:
    """The keywords that every interval takes."""

    alpha: float = 0.05
    method: str = "wald"
    side: str = "two-sided"
    n_boot: int = 2000
    rng: Any = None

    def __post_init__(self) -> None:
        if not (isinstance(self.alpha, Real) and 0 < float(self.alpha) < 1):
            raise DataError(f"alpha must lie between 0 and 1 (0.05 for 95%), not {self.alpha!r}.")
        if self.alpha > 0.5:
            warn(
                f"alpha={self.alpha:g} asks for {1 - self.alpha:.0%} confidence. 95% is alpha=0.05."
            )
        if self.method not in _METHODS:
            raise DataError(f"method must be one of {_METHODS}, not {self.method!r}.")
        if self.side not in _SIDES:
            raise DataError(f"side must be 'two-sided', 'lower' or 'upper', not {self.side!r}.")
        if not (isinstance(self.n_boot, Integral) and 2 <= int(self.n_boot) <= MAX_BOOT):
            raise DataError(f"n_boot must be a whole number from 2 to {MAX_BOOT:,}.")

    @property
    def tail(self) -> float:
        """The probability beyond each end that is asked for."""
        return self.alpha if self.one_sided else self.alpha / 2

    @property
    def bound_alpha(self) -> float:
        """The alpha of an infinite estimate's bound, which is one-sided unless it is calibrated."""
        return self.tail if self.method == "calibrated" else self.alpha

    @property
    def one_sided(self) -> bool:
        """Whether only one end is asked for."""
        return self.side in ("lower", "upper")

    @property
    def keywords(self) -> dict[str, Any]:
        """These options, to pass to a public method."""
        return dict(vars(self))

    def __str__(self) -> str:
        """What a table shows, such as "95% intervals" or "90% profile lower bounds"."""
        method = "" if self.method == "wald" else f"{self.method} "
        ends = f"{self.side} bounds" if self.one_sided else "intervals"
        return f"{100 * (1 - self.alpha):g}% {method}{ends}"


class FittedModel(Protocol):
    """What the engine needs of a fitted model."""

    #: The estimate, with finite stand-ins for infinite parameters, and its covariance's root.
    point: Array
    root: Array
    posterior: Posterior | None

    @property
    def df(self) -> float:
        """The degrees of freedom of a Wald interval; infinite for the normal distribution."""

    def interior_fits(self, depth: float) -> Sequence[FittedModel]:
        """For an estimate on an edge, points off it whose likelihood ratio is `depth` squared."""

    def simpler(self, critical: float) -> Sequence[FittedModel]:
        """The fits on an edge that the data do not reject, each with the error left to it."""

    def surface(self) -> Surface:
        """The likelihood around the estimate."""

    def rates(self) -> Sequence[Rate]:
        """The failure rates that have exact limits."""

    def calibration(self) -> Calibration | None:
        """The correction of the likelihood ratio; None for a point that is not the estimate."""

    def advise(self) -> None:
        """Warn if the failures are too few for a Wald interval."""

    def replicates(self, method: str, n_boot: int, rng: Any) -> Replicates:
        """The estimates from resampled data."""


def interval_table(
    fit: FittedModel, target: Target, options: Options, index: pd.Index | None = None
) -> pd.DataFrame:
    """The estimate, standard error and interval of each quantity."""
    if fit.posterior is None:
        values, notes = _intervals(fit, target, options)
    else:
        values, notes = _credible(fit.posterior, target, options), {}
    table = pd.DataFrame(values, index=index, columns=COLUMNS)
    table.attrs.update(notes)
    return table


def _intervals(fit: FittedModel, target: Target, options: Options) -> tuple[Array, dict[str, Any]]:
    scale, bound, items, notes = target.scale, target.bound, np.arange(target.size), {}
    centre = target(fit.point[None], items)[0]
    spread = np.linalg.norm(gradients(target, fit.point, fit.root, items), axis=0)
    tail = options.tail
    critical = -(special.ndtri(tail) if fit.df == np.inf else special.stdtrit(fit.df, tail))
    wanted = [options.side != "upper", options.side != "lower"][:: -1 if scale.decreasing else 1]
    with quietly():
        se = np.where((spread == 0) & ~np.isnan(centre), 0.0, spread * _stretch(scale, centre))
        ends = centre + critical * spread * np.array([[-1.0], [1.0]])
        if options.method in BOOTSTRAPS:
            replicates = fit.replicates(options.method, int(options.n_boot), options.rng)
            ends, se = _bootstrap(target, replicates, fit.point, centre, options)
            notes = {"n_boot": int(options.n_boot), "n_failed": replicates.failed}
        else:
            _settle_infinite(fit, target, critical, centre, ends, se)
            items, calibration = np.flatnonzero(np.isfinite(centre) & (spread > 0)), None
            if options.method == "calibrated" and len(items):
                calibration = fit.calibration()
                items = _exact(fit, target, items, options.tail, spread, ends)
            if options.method in RATIOS:
                surface = calibration.surface if calibration else fit.surface()
                _profile(surface, calibration, target, items, critical, spread, wanted, ends)
            elif len(items) and _ADVISING.get():
                fit.advise()
        if bound is not None:
            reached = np.atleast_2d(bound.data)
            open_ = ~np.ma.getmaskarray(bound).reshape(reached.shape)[0]
            ends[0, open_] = np.minimum(ends[0], reached.min(axis=0))[open_]
            ends[1, open_] = np.maximum(ends[1], reached.max(axis=0))[open_]
            se[open_ & ~(spread > 0)] = np.nan
        for end, sign in enumerate((-1, 1)):
            if not wanted[end]:
                ends[end] = sign * np.inf
        lower, upper = scale.back(ends)[:: -1 if scale.decreasing else 1]
        values = np.column_stack([scale.back(centre), se, lower, upper])
    others = fit.interior_fits(critical / 2) if options.method in RATIOS and critical > 0 else ()
    if options.method == "wald" and target.seen_from and critical > 0:
        # No number of standard errors reaches an edge, such as a susceptible fraction of 1.
        others = fit.simpler(critical)
    for start in others:
        other, _ = _intervals(
            start, target.seen_from(start) if target.seen_from else target, options
        )
        # An infinite value has no profile to trace.
        traced = np.isfinite(other[:, 0])
        values[traced, 2] = np.minimum(values, other)[traced, 2]
        values[traced, 3] = np.maximum(values, other)[traced, 3]
    return values, notes


def _credible(posterior: Posterior, target: Target, options: Options) -> Array:
    """Medians and equal-tailed limits. `se` is half the width of the central 68%.

    That is a normal's standard deviation, and unlike it exists however long the tails are.
    """
    if options.method != "wald":
        raise DataError("The limits of fit_bayes() come from the posterior. Leave method= out.")
    # A long table makes do with a coarser rule.
    posterior = posterior.first(max(_FEWEST_POINTS, 256 * _CHUNK // target.size))
    levels = [0.5, options.tail, 1 - options.tail, *special.ndtr([-1, 1])]
    across = max(1, 64 * _CHUNK // len(posterior.points))
    chunks = np.array_split(np.arange(target.size), -(-target.size // across))
    quantiles = np.hstack(
        [posterior.quantiles(target(posterior.points, items), levels) for items in chunks]
    )
    direction = -1 if target.scale.decreasing else 1
    with quietly():
        middle, *ends, low, high = target.scale.back(quantiles)
        se = np.where(np.isfinite(middle), np.abs(high - low) / 2, np.nan)
        lower, upper = ends[::direction]
        least, most = target.scale.back(np.array([-np.inf, np.inf]))[::direction]
    lower = np.full(target.size, least) if options.side == "upper" else lower
    upper = np.full(target.size, most) if options.side == "lower" else upper
    return np.column_stack([middle, se, lower, upper])


def gradients(target: Target, point: Array, root: Array, items: Array) -> Array:
    """The slope of each quantity along each column of `root`, of shape (columns, items)."""
    moved = (point + _STEP * STENCIL[:, None, None] * root.T).reshape(-1, len(point))
    slopes = np.empty((root.shape[1], len(items)))
    for start in range(0, len(items), _CHUNK):
        some = items[start : start + _CHUNK]
        with quietly():
            around = target(moved, some).reshape(4, root.shape[1], len(some))
            slopes[:, start : start + _CHUNK] = slope(around, _STEP)
    return slopes


def _stretch(scale: Scale, value: Array) -> Array:
    """How much the reported value moves for a unit of the working one."""
    if scale.back is np.asarray:
        return np.ones_like(value)
    return np.abs(slope([scale.back(value + 1e-3 * shift) for shift in STENCIL], 1e-3))


def _settle_infinite(
    fit: FittedModel, target: Target, critical: float, centre: Array, ends: Array, se: Array
) -> None:
    """Mend the ends of quantities at the edge of their range, such as F(0).

    One that stays there for all plausible parameters is certain. Any other has no Wald end inside.
    """
    items = np.flatnonzero(np.isinf(centre))
    if len(items):
        moves = 2 * critical * np.vstack([fit.root.T, -fit.root.T])
        certain = (target(fit.point + moves, items) == centre[items]).all(axis=0)
        ends[:, items] = np.where(certain, centre[items], np.nan)
        ends[(centre[items] > 0).astype(int), items] = centre[items]
        se[items] = np.where(certain & np.isfinite(target.scale.back(centre[items])), 0.0, np.nan)


def _exact(
    fit: FittedModel, target: Target, items: Array, tail: float, spread: Array, ends: Array
) -> Array:
    """Fill in the ends of the quantities that depend on one rate alone, and return the others."""
    for rate in fit.rates():
        error = rate.move[:, None] / np.sqrt(rate.failures)
        alone = np.abs(gradients(target, fit.point, error, items)[0]) > (1 - 1e-5) * spread[items]
        # A quantity may turn back between the rate's limits.
        least, most = rate.limits(tail)
        shifts = np.linspace(least, most, 65)[:, None]
        values = target(fit.point + shifts * rate.move, items[alone])
        ends[:, items[alone]] = values.min(axis=0), values.max(axis=0)
        items = items[~alone]
    return items


def _profile(
    surface: Surface,
    calibration: Calibration | None,
    target: Target,
    items: Array,
    critical: float,
    spread: Array,
    wanted: list[bool],
    ends: Array,
) -> None:
    slopes = gradients(target, surface.point, surface.root, items)
    lost = plain = 0
    for item, gradient in zip(items, slopes.T, strict=True):
        # Under a robust covariance the likelihood ratio is rescaled to match it.
        depth = critical * spread[item] / np.linalg.norm(gradient)
        chosen = np.array([item])

        def value(u: Array, chosen: Array = chosen) -> Array:
            return target(surface.point + u @ surface.root.T, chosen)[:, 0]

        for end, sign in enumerate((-1, 1)):
            if wanted[end]:
                direction = sign if depth > 0 else -sign
                limit, reach = np.nan, target.scale.reach
                if calibration is not None:
                    limit = calibrated_end(calibration, value, gradient, sign, depth, reach)
                if np.isnan(limit):
                    limit = profile_end(surface, value, gradient, direction, abs(depth), reach)
                    plain += calibration is not None and not np.isnan(limit)
                ends[end, item] = limit
                lost += np.isnan(limit)
    if plain:
        warn(
            f"{plain} end(s) could not be calibrated, as the likelihood has no clear peak there. "
            "They are those of method='profile', and may miss more often than stated.",
            ConvergenceWarning,
        )
    if lost:
        message = f"{lost} end(s) of the profile intervals could not be traced and are NaN."
        warn(f"{message} Try method='fractional'.", ConvergenceWarning)


def _bootstrap(
    target: Target, replicates: Replicates, point: Array, centre: Array, options: Options
) -> tuple[Array, Array]:
    ends, se = np.full((2, target.size), np.nan), np.full(target.size, np.nan)
    if len(replicates.params) < 2:
        return ends, se
    if (len(replicates.params) + 1) * options.tail < 1:
        warn(f"n_boot={options.n_boot} is too few for alpha={options.alpha}; raise it.")
    across = max(1, (1 << 22) // len(replicates.params))
    for start in range(0, target.size, across):
        items = np.arange(start, min(start + across, target.size))
        values = target(replicates.params, items)
        skew: FloatOrArray = 0.0
        if options.method == "bca":
            skew = replicates.acceleration(gradients(target, point, replicates.root, items))
        middle = None if options.method == "bootstrap" else centre[items]
        ends[:, items] = percentile_limits(values, options.tail, middle, skew)
        reported = target.scale.back(values)
        unbounded = np.isinf(reported).any(axis=0) & np.isfinite(reported).any(axis=0)
        se[items] = np.where(unbounded, np.inf, reported.std(axis=0, ddof=1))
    return ends, se
