"""A distribution of life whose parameters are arrays: what every quantity is computed from."""

from __future__ import annotations

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
from scipy import stats

from wsurv.core.families import Family
from wsurv.core.numerics import (
    STENCIL,
    Array,
    FloatOrArray,
    log1mexp,
    quietly,
    slope,
    solve_increasing,
)

# A mean is integrated between the ages at which the cumulative hazard has grown by these amounts,
# so the panels follow the distribution whatever its scale and shape.
_PANELS = np.concatenate([10.0 ** np.array([-13, -10, -8, -6, -4.5, -3, -2]), 2.0 ** np.r_[-5:9]])
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(24)


class Lifetime(ABC):
    """A distribution of life, vectorised over its parameters.

    A subclass gives `cumulative_hazard`, and for speed and accuracy `log_hazard`. Its parameters
    are arrays that broadcast to `batch_shape`. Every argument broadcasts against that shape, and
    may have further axes in front.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class Gompertz(wsurv.Lifetime):
    ...     def __init__(self, rate, growth):
    ...         self.rate, self.growth = rate, growth
    ...     def cumulative_hazard(self, t):
    ...         return self.rate / self.growth * np.expm1(self.growth * t)
    >>> Gompertz(np.array([0.01, 0.02]), 0.1).quantile(0.5).round(3)
    array([20.708, 14.964])
    """

    #: False for a life that can be negative, such as the normal.
    positive: bool = True

    @abstractmethod
    def cumulative_hazard(self, t: Array) -> Array:
        """Minus the log of the probability of outliving t."""

    @cached_property
    def batch_shape(self) -> tuple[int, ...]:
        """The shape to which the parameters broadcast."""
        with quietly():
            return np.asarray(self.cumulative_hazard(np.array(1.0))).shape

    @cached_property
    def shape(self) -> Any:
        """The `batch_shape`, unless a subclass gives this name to a parameter, as it may."""
        return self.batch_shape

    def log_hazard(self, t: Array) -> Array:
        """The log of the failure rate at t."""
        step = 1e-3
        with quietly():
            around = [self.cumulative_hazard(t * np.exp(step * shift)) for shift in STENCIL]
            return np.log(slope(around, step) / t)

    def hazard(self, t: Array) -> Array:
        """The failure rate at t."""
        with quietly():
            return np.exp(self.log_hazard(t))

    def reliability(self, t: Array) -> Array:
        """The probability of outliving t."""
        with quietly():
            return np.exp(-self.cumulative_hazard(t))

    def failure_probability(self, t: Array) -> Array:
        """The probability of failing by t."""
        with quietly():
            return -np.expm1(-self.cumulative_hazard(t))

    def density(self, t: Array) -> Array:
        """The probability density at t."""
        with quietly():
            cum_hazard = self.cumulative_hazard(t)
            return np.where(np.isposinf(cum_hazard), 0.0, np.exp(self.log_hazard(t) - cum_hazard))

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        """The age at which the cumulative hazard reaches `spent`; inf if it never does."""

        def excess(log_t: Array) -> tuple[Array, Array]:
            t = np.exp(log_t)
            log_total = np.log(self.cumulative_hazard(t))
            steepness = np.exp(log_t + self.log_hazard(t) - log_total)
            # Beside an overflow it is infinite, and a step of 0 would pass for convergence.
            return log_total - np.log(spent), np.where(np.isinf(steepness), np.nan, steepness)

        start = np.zeros(np.broadcast_shapes(self.batch_shape, np.shape(spent)))
        log_age = solve_increasing(excess, start)
        if (np.isnan(log_age) & (spent > 0)).any():
            # A user's formula may be NaN far out in a tail. From an age where it works, such ages
            # are known to be too young or too old.
            grid = np.arange(-40.0, 41).reshape(-1, *[1] * start.ndim) + start
            with quietly():
                miss = np.abs(np.log(self.cumulative_hazard(np.exp(grid))))
            works = np.isfinite(miss).any(axis=0)
            start = np.where(np.isfinite(miss), miss, np.inf).argmin(axis=0) - 40.0

            def bracketing(log_t: Array) -> tuple[Array, Array]:
                value, steepness = excess(log_t)
                lost = np.isnan(value) & works & (spent > 0)
                return np.where(lost, np.copysign(np.inf, log_t - start), value), steepness

            log_age = np.where(np.isnan(log_age), solve_increasing(bracketing, start), log_age)
        return np.where(spent == 0, 0.0, np.exp(log_age))

    def quantile(self, p: Array) -> Array:
        """The age by which a fraction p has failed; inf if that many never fail."""
        with quietly():
            return self.inverse_cumulative_hazard(-np.log1p(-np.asarray(p, dtype=float)))

    def mean(self) -> Array:
        """The mean life; inf where it does not exist."""
        return self._mean_given(np.zeros(self.batch_shape))

    def remaining_life(self, age: Array) -> Array:
        """The mean further life of a unit that has reached `age`."""
        with quietly():
            cum_hazard = self.cumulative_hazard(age)
            mean = self._mean_given(cum_hazard, age)
            # So far out, rounding swamps the integral, and the hazard has no time to change.
            far = cum_hazard > 1e7
            return np.where(far, 1 / self.hazard(age), mean) if np.any(far) else mean

    def _mean_given(self, cum_hazard: Array, age: FloatOrArray = 0.0) -> Array:
        """The mean of life minus `age`, among units that outlive this cumulative hazard."""
        front = (-1,) + (1,) * np.ndim(cum_hazard)
        nodes, weights = (_NODES.reshape(front) + 1) / 2, _WEIGHTS.reshape(front) / 2
        with quietly():
            edges = self.inverse_cumulative_hazard(cum_hazard + _PANELS.reshape(front))
            if self.positive:  # A life may have failed at age 0, which has no log.
                edges = np.where(edges > 0, edges, 1e-9 * edges[len(edges) // 2])
            total, last = edges[0] - age, edges[-1]
            axis = np.log(np.maximum(edges, 1e-300)) if self.positive else edges
            for start, width in zip(axis, np.diff(axis, axis=0), strict=False):
                y = start + width * nodes
                t, stretch = (np.exp(y), y) if self.positive else (y, 0.0)
                height = np.exp(stretch + cum_hazard - self.cumulative_hazard(t))
                total = total + width * (weights * height).sum(axis=0)
            if self.positive:
                # Past the last edge the survival falls like this power of age, or faster.
                power = np.exp(np.log(last) + self.log_hazard(last))
                if np.isnan(power).any():
                    # A reliability computed as 1 - F ends near exp(-36), so look before that.
                    earlier = edges[np.searchsorted(_PANELS, 16)]
                    power = np.where(np.isnan(power), earlier * self.hazard(earlier), power)
                beyond = last * np.exp(-_PANELS[-1]) / (power - 1)
                total = np.where(power <= 1 + 1e-9, np.inf, total + beyond)
            return np.where(np.isposinf(last), np.inf, total)

    def link(self, t: Array, given: Array | None = None) -> Array:
        """The probability of failing by t on the scale of its Wald interval: here the logit."""
        cum_hazard = self.cumulative_hazard(t)
        if given is not None:
            cum_hazard = cum_hazard - self.cumulative_hazard(given)
        return self._link(cum_hazard)

    def _link(self, cum_hazard: Array) -> Array:
        return cum_hazard + log1mexp(-cum_hazard)

    def inverse_link(self, value: Array) -> Array:
        """The cumulative hazard that a value of `link` stands for."""
        return np.logaddexp(0.0, value)

    def frozen(self) -> Any:
        """This life as a frozen SciPy distribution. The parameters have at most one axis."""
        size = int(np.prod(self.batch_shape))
        distribution = _Wrapped(a=0.0 if self.positive else -np.inf, name="life", life=self)
        return distribution(np.arange(1, size + 1) if size > 1 else 1)


class _Wrapped(stats.rv_continuous):
    """SciPy's interface to a `Lifetime`. The shape argument numbers its members from 1."""

    def __init__(self, *, life: Lifetime, **settings: Any) -> None:
        self._life = life
        super().__init__(**settings)

    def _updated_ctor_param(self) -> dict[str, Any]:
        return {**super()._updated_ctor_param(), "life": self._life}

    def _pick(self, method: Any, x: Array, member: Array) -> Array:
        x, member = np.broadcast_arrays(x, member)
        with quietly():
            every = method(x[..., None])
        return np.take_along_axis(every, member.astype(int)[..., None] - 1, axis=-1)[..., 0]

    def _pdf(self, x: Array, member: Array) -> Array:
        return self._pick(self._life.density, x, member)

    def _cdf(self, x: Array, member: Array) -> Array:
        return self._pick(self._life.failure_probability, x, member)

    def _sf(self, x: Array, member: Array) -> Array:
        return self._pick(self._life.reliability, x, member)

    def _ppf(self, q: Array, member: Array) -> Array:
        return self._pick(self._life.quantile, q, member)

    def _stats(self, member: Array) -> tuple[Array, None, None, None]:
        return np.ravel(self._life.mean())[np.asarray(member, dtype=int) - 1], None, None, None


class LocationScaleLifetime(Lifetime):
    """The life whose log (or which itself) is `location + sigma * W`, with W from a family.

    Parameters
    ----------
    family : Family
        The distribution of W.
    location, log_sigma : array_like
        They broadcast against each other. An infinite location is a unit that never fails.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> life = wsurv.LocationScaleLifetime(wsurv.WeibullAFT.family, np.log(100), np.log(1 / 2))
    >>> round(float(life.cumulative_hazard(50)), 6)
    0.25
    """

    def __init__(self, family: Family, location: Array, log_sigma: Array) -> None:
        self.family = family
        self.positive = family.log_time
        self.location = np.asarray(location, dtype=float)
        self.log_sigma = np.asarray(log_sigma, dtype=float)
        with quietly():
            self.sigma = np.exp(self.log_sigma)

    def standardize(self, t: Array) -> Array:
        """The value of W at which the life is t."""
        with quietly():
            y = np.log(np.maximum(t, 0.0)) if self.positive else t
            z = (y - self.location) / self.sigma
            never = np.equal(self.location, np.inf)
            return np.where(never, -np.inf, z) if never.any() else z

    def _age(self, z: Array) -> Array:
        y = self.location + self.sigma * z
        return np.exp(y) if self.positive else y

    def cumulative_hazard(self, t: Array) -> Array:
        """Minus the log of the probability of outliving t."""
        return self.inverse_link(self.standardize(t))

    def log_hazard(self, t: Array) -> Array:
        """The log of the failure rate at t."""
        with quietly():
            # At age 0 the rate is 0, finite or infinite, which two ages close by tell apart.
            new = self.positive and np.any(t == 0)
            value = self._log_hazard(np.where(t == 0, 1e-300, t) if new else t)
            if new:
                trend = value - self._log_hazard(np.array(1e-290))
                value = np.where((t == 0) & (np.abs(trend) > 1e-9), trend * np.inf, value)
            return value

    def _log_hazard(self, t: Array) -> Array:
        z = self.standardize(t)
        value = self.family.log_hazard(z) - self.log_sigma - (np.log(t) if self.positive else 0)
        return np.where(np.isneginf(z), -np.inf, value)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        """The age at which the cumulative hazard reaches `spent`."""
        with quietly():
            return self._age(self._link(spent))

    def mean(self) -> Array:
        """The mean life; inf where it does not exist."""
        with quietly():
            closed = self.family.mean(self.location, self.sigma)
        return super().mean() if closed is None else closed

    def link(self, t: Array, given: Array | None = None) -> Array:
        """The probability of failing by t on the scale of its Wald interval: the standard z."""
        return self.standardize(t) if given is None else super().link(t, given)

    def _link(self, cum_hazard: Array) -> Array:
        with quietly():
            return self.family.inverse_logsf(-cum_hazard)

    def inverse_link(self, value: Array) -> Array:
        """The cumulative hazard that a value of `link` stands for."""
        with quietly():
            return 0.0 - self.family.logsf(value)

    def frozen(self) -> Any:
        """This life as a frozen SciPy distribution."""
        location, sigma = np.broadcast_arrays(self.location, self.sigma)
        if location.size == 1:
            location, sigma = location.item(), sigma.item()
        with quietly():
            distribution = self.family.frozen(location, sigma)
        return super().frozen() if distribution is None else distribution
