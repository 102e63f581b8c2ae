"""Priors on a model's parameters, and the coordinates in which their posterior is near normal."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from wsurv.core.newton import MAXITER, Optimum, Pair, Status, maximize
from wsurv.core.numerics import Array, differentiate, quietly
from wsurv.errors import NoEstimateError
from wsurv.inference.posterior import MAX_ERROR, HeavyTailError, LogDensity, Posterior, integrate

#: A posterior is refused if its points are worth fewer.
MIN_EFFECTIVE = 200


@dataclass(frozen=True)
class Prior:
    """A frozen SciPy distribution for a quantity that stands in for the parameter at `place`.

    The quantity, or its log if `logged`, is `value(params)`, which is linear in that parameter.
    """

    name: str
    distribution: Any
    place: int
    value: Callable[[Array], Array]
    logged: bool = False

    def _working(self, x: Array) -> Array:
        with quietly():
            return np.log(np.maximum(x, 0.0)) if self.logged else np.asarray(x, dtype=float)

    @cached_property
    def ends(self) -> Array:
        """The least and the greatest `value` that the prior allows."""
        return self._working(self.distribution.support())

    def quantiles(self, levels: Any) -> Array:
        """The prior's quantiles of `value`. A positive quantity's prior is cut off at 0."""
        with quietly():
            lost = self.distribution.cdf(0.0) if self.logged else 0.0
            return self._working(self.distribution.ppf(lost + (1 - lost) * np.asarray(levels)))

    @cached_property
    def vague(self) -> bool:
        """Whether it spans so many powers of ten that its quantiles are no guide to the peak."""
        low, high = self.quantiles([0.16, 0.84]).tolist()
        return bool(self.logged and np.isinf(self.ends).all() and not high - low < 20)

    def plausible(self, y: Array) -> Array:
        """The nearest `value` at which to start a search."""
        return y if self.vague else np.clip(y, *self.quantiles([0.02, 0.98]))

    def log_density(self, y: Array) -> Array:
        """The log of the prior density of `value`."""
        return (
            self.distribution.logpdf(np.exp(y)) + y if self.logged else self.distribution.logpdf(y)
        )

    def log_free_density(self, v: Array) -> Array:
        """The same for the coordinate that `free` gives."""
        y, slope = self.bounded(v)
        return self.log_density(y) + slope

    def free(self, y: Array) -> Array:
        """A `value` in a coordinate without bounds."""
        low, high = self.ends
        if np.isinf(low) and np.isinf(high):
            return y
        above = np.log(y - low) if low > -np.inf else np.zeros_like(y)
        return above - np.log(high - y) if high < np.inf else above

    def bounded(self, v: Array) -> tuple[Array, Array]:
        """The inverse of `free`, and the log of its slope."""
        low, high = self.ends
        if np.isinf(low):
            return (v, 0 * v) if np.isinf(high) else (high - np.exp(-v), -v)
        if np.isinf(high):
            return low + np.exp(v), v
        slope = np.log(high - low) + special.log_expit(v) + special.log_expit(-v)
        return low + (high - low) * special.expit(v), slope


class _Rounded(Prior):
    """A prior's stand-in, which is normal in the free coordinate."""

    @cached_property
    def _moments(self) -> tuple[float, float]:
        low, middle, high = self.free(self.quantiles([0.16, 0.5, 0.84]))
        return middle, (high - low) / 2

    def log_free_density(self, v: Array) -> Array:
        return -(((v - self._moments[0]) / self._moments[1]) ** 2) / 2


@dataclass(frozen=True)
class _Space:
    """Coordinates z, where `centre + root @ z` holds flat parameters and priors' free values.

    In `funnels`, the flat coefficients of a location spread and shift in proportion to sigma,
    as their posterior does. Each holds their places, that of log sigma, and their slopes on it.
    """

    log_likelihood: LogDensity
    priors: Sequence[Prior]
    centre: Array
    root: Array
    funnels: list[tuple[Array, int, Array]] = field(default_factory=list)

    def place(self, v: Array) -> tuple[Array, Array]:
        """The parameters, and the log of the prior density, at rows of free coordinates."""
        params, logs, values = v.copy(), np.zeros(len(v)), []
        for prior in self.priors:
            logs += prior.log_free_density(v[:, prior.place])
            values.append(prior.bounded(v[:, prior.place])[0])
            params[:, prior.place] = 0.0
        # A quantile is solved for its parameter once the others that it depends on are in place.
        for _ in range(2):
            for prior, y in zip(self.priors, values, strict=True):
                _solve(prior, params, y)
        return params, logs

    def spread(self, z: Array) -> tuple[Array, Array]:
        """The parameters at z, and the log of the prior density there."""
        v, log_jacobian = self.centre + z @ self.root.T, np.zeros(len(z))
        if self.funnels:
            rises = self.place(v)[0] - self.place(self.centre[None])[0]
        for places, sigma, slopes in self.funnels:
            rise = rises[:, [sigma]]
            moved = (v[:, places] - self.centre[places]) * np.exp(rise) + slopes * np.expm1(rise)
            v[:, places] = self.centre[places] + moved
            log_jacobian += len(places) * rise[:, 0]
        params, logs = self.place(v)
        return params, logs + log_jacobian

    def density(self, z: Array) -> Array:
        """The log of the posterior density at z; -inf where it is too small to compute."""
        with quietly():
            params, logs = self.spread(z)
            used = np.isfinite(logs + params.sum(axis=1))
            logs[used] += self.log_likelihood(params[used])
            return np.where(used & (logs < np.inf), logs, -np.inf)

    def log_mass(self) -> float:
        """Laplace's approximation to the mass of the peak at the centre, up to a constant."""
        return self.density(0 * self.centre[None])[0] + np.linalg.slogdet(self.root)[1]

    def surrounds(self, params: Array) -> Array:
        """Which rows of parameters belong to the peak at the centre."""
        v = params.copy()
        for prior in self.priors:
            v[:, prior.place] = prior.free(prior.value(params))
        squares = np.linalg.solve(self.root, (v - self.centre).T) ** 2
        return squares.sum(axis=0) < special.chdtri(len(squares), 0.01)


def _solve(prior: Prior, params: Array, y: Array) -> None:
    """Set the prior's parameter so that its quantity is y."""
    unit = np.eye(params.shape[1])[[prior.place]]
    params[:, prior.place] += (y - prior.value(params)) / (
        prior.value(unit) - prior.value(0 * unit)
    )


def find_posterior(
    log_likelihood: LogDensity,
    priors: Sequence[Prior],
    starts: Array,
    root: Array,
    pairs: Sequence[Pair],
    names: Sequence[str],
    enough: int,
) -> Posterior:
    """The posterior of the parameters, with a flat prior on those that no prior stands in for.

    Each row of `starts` is a rough estimate, and a move along a column of `root` is a large one.
    Each of `pairs` places a location's parameters and its log sigma. `enough` is as for
    `integrate`.
    """
    flat = np.setdiff1d(np.arange(len(names)), [prior.place for prior in priors])
    with quietly():
        peaks, faults = [], []
        for start in starts:
            try:
                peaks.append(_at_peak(_begin(log_likelihood, priors, start, root), names, flat))
            except NoEstimateError as fault:
                faults.append(fault)
        if not peaks:
            raise faults[0]
        masses = special.softmax([peak.log_mass() for peak in peaks])
        space = _with_funnels(peaks[masses.argmax()], pairs, flat)
        for place in flat:
            _check_tails(space, place, names[place])
        try:
            posterior = integrate(space.density, len(names), lambda z: space.spread(z)[0], enough)
        except HeavyTailError as error:
            raise _improper([names[place] for place in flat] or names) from error
        for peak, mass in zip(peaks, masses / masses.max(), strict=True):
            if (
                0.005 < mass < 1
                and posterior.weights @ peak.surrounds(posterior.points) < mass / 20
            ):
                raise NoEstimateError(
                    "The posterior has several separate peaks, so it cannot be computed "
                    "accurately. Give priors that tell them apart, or use a simpler model."
                )
    if not (posterior.error <= MAX_ERROR and posterior.effective >= MIN_EFFECTIVE):
        raise NoEstimateError(
            f"The posterior cannot be computed accurately by {posterior.method}: the error of a "
            f"2.5% tail is {posterior.error:.2%} (the limit is {MAX_ERROR:.1%}), and the "
            f"points are worth {posterior.effective:,.0f} (at least {MIN_EFFECTIVE} are needed). "
            "It is far from normal, as with very few failures a parameter. Give more of them a "
            "prior, or use fewer terms."
        )
    return posterior


def _improper(names: Sequence[str]) -> NoEstimateError:
    listed = " or ".join(repr(name) for name in names)
    return NoEstimateError(
        f"The posterior is improper: neither the data nor a prior keep {listed} from running off "
        "to infinity, so it has no median and no limits. Give it a prior. That of a life can be "
        "on a quantile, such as 'B10', and that of log_sigma on 'shape'."
    )


def _linear(function: Callable[[Array], Array], point: Array, root: Array) -> tuple[Array, Array]:
    """A function's value at a point, and its slope along each column of `root`."""
    values = function(point + 1e-4 * np.vstack([0 * point, root.T]))
    return values[0], (values[1:] - values[0]) / 1e-4


def _begin(
    log_likelihood: LogDensity, priors: Sequence[Prior], start: Array, root: Array
) -> _Space:
    """The rough estimate, moved to where the priors allow and narrowed by them."""
    for prior in (prior for prior in priors if not prior.vague):
        low, high = prior.quantiles([0.16, 0.84])
        y, slope = _linear(prior.value, start, root)
        noise = ((high - low) / 2) ** 2
        total = slope @ slope + noise
        aim = prior.plausible(y)
        start = start + root @ slope * (aim - y) / (slope @ slope)
        root = root - np.outer(root @ slope, slope) / (total + np.sqrt(total * noise))
    centre, spread = start.copy(), root.copy()
    for prior in priors:
        y, slope = _linear(prior.value, start, root)
        centre[prior.place] = prior.free(prior.plausible(y))
        spread[prior.place] = slope / np.exp(prior.bounded(centre[prior.place])[1])
    return _Space(log_likelihood, priors, centre, spread)


def _at_peak(space: _Space, names: Sequence[str], flat: Array) -> _Space:
    """The space centred on the posterior's mode, and scaled by its curvature."""
    # Newton's method would stall at a prior's corner, so it is first led by rounded priors.
    rounded = replace(
        space,
        priors=[
            p if p.vague else _Rounded(p.name, p.distribution, p.place, p.value, p.logged)
            for p in space.priors
        ],
    )
    optimum = _find_mode(rounded, 2e-3, MAXITER)
    if optimum.status[0] == Status.UNDEFINED:
        raise NoEstimateError(
            "The data are impossible, to the computer's precision, at the values that the priors "
            "allow. Check that the priors are in the data's units."
        )
    if optimum.status[0] != Status.CONVERGED:
        loose = np.abs(space.root @ np.linalg.eigh(optimum.hessian[0])[1][:, -1])
        loose = (loose / np.linalg.norm(space.root, axis=1))[flat]
        raise _improper([names[j] for j in flat[loose > loose.max(initial=0) / 2]] or names)
    space = _moved(space, optimum)
    if space.priors:
        with suppress(np.linalg.LinAlgError):
            optimum = _find_mode(space, 0.2, 12)
            space = space if optimum.status[0] == Status.UNDEFINED else _moved(space, optimum)
    return space


def _find_mode(space: _Space, step: float, maxiter: int) -> Optimum:
    def objective(z: Array, _: Array) -> tuple[Array, Array, Array]:
        value, gradient, hessian = differentiate(space.density, z[0], step)
        return np.array([value]), gradient[None], hessian[None]

    return maximize(objective, 0 * space.centre[None], maxiter=maxiter, tolerance=step / 20)


def _moved(space: _Space, optimum: Optimum) -> _Space:
    root = space.root @ np.linalg.inv(np.linalg.cholesky(-optimum.hessian[0])).T
    return replace(space, centre=space.centre + space.root @ optimum.theta[0], root=root)


def _with_funnels(space: _Space, pairs: Sequence[Pair], flat: Array) -> _Space:
    funnels, root = [], space.root.copy()
    _, rises = _linear(lambda v: space.place(v)[0], space.centre, root)
    for location, sigma in pairs:
        places = np.arange(location.start, location.stop)
        if np.isin(places, flat).all():
            slopes = root[places] @ rises[:, sigma] / (rises[:, sigma] @ rises[:, sigma])
            root[places] -= np.outer(slopes, rises[:, sigma])
            funnels.append((places, sigma, slopes))
    # With a triangular root in which sigma leads, it has an axis of its own.
    order = np.argsort(~np.isin(np.arange(len(root)), [sigma for _, sigma in pairs]), kind="stable")
    root[order] = np.linalg.qr(root[order].T)[1].T
    return replace(space, root=root, funnels=funnels)


def _check_tails(space: _Space, place: int, name: str) -> None:
    """Refuse a density that levels off, however low, as a parameter with a flat prior runs out."""
    alone = np.linalg.solve(space.root, np.eye(len(space.root))[place])
    for direction in (alone, -alone, space.root[place], -space.root[place]):
        logs = space.density(
            2.0 ** np.arange(2, 14)[:, None] * direction / np.linalg.norm(direction)
        )
        logs = logs[logs > -1e100]  # Below that, a model may clip what would overflow.
        # To have a finite area, it must fall by more than half as the distance doubles.
        if len(logs) > 1 and logs[-2] - logs[-1] < np.log(2):
            raise _improper([name])
