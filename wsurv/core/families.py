"""Standard distributions of the error W in log T = x'b + sigma W."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special, stats

from wsurv.core.numerics import (
    STENCIL,
    Array,
    curvature,
    log1mexp,
    quietly,
    slope,
    solve_increasing,
)
from wsurv.errors import DataError, warn

Derivatives = tuple[Array, Array, Array]


class Family(ABC):
    """The standard distribution behind a location-scale life model.

    A subclass gives `logpdf`, `logsf` and `ppf`. Everything else is derived from those three,
    numerically where need be, and may be overridden for speed or for accuracy in the far tails.

    Attributes
    ----------
    name : str
        Shown in summaries and plots.
    log_time : bool
        Whether the model is for log time (the default) or for time itself.
    fixed_shape : float or None
        A value at which the family itself holds 1 / sigma, as the exponential does.

    See Also
    --------
    check_family : Tests a family's functions against each other.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class Frechet(wsurv.Family):
    ...     name = "Frechet"
    ...     def logpdf(self, z): return -z - np.exp(-z)
    ...     def logsf(self, z): return np.log(-np.expm1(-np.exp(-z)))
    ...     def ppf(self, p): return -np.log(-np.log(p))
    >>> class FrechetAFT(wsurv.LocationScaleModel):
    ...     family = Frechet()
    >>> FrechetAFT([3.0, 5.0, 8.0, 20.0]).fit().params.round(3)
    array([ 1.612, -0.564])
    """

    name: str = "Custom"
    log_time: bool = True
    fixed_shape: float | None = None

    @abstractmethod
    def logpdf(self, z: Array) -> Array:
        """The log density."""

    @abstractmethod
    def logsf(self, z: Array) -> Array:
        """The log of the probability above z."""

    @abstractmethod
    def ppf(self, p: Array) -> Array:
        """The quantile."""

    def logcdf(self, z: Array) -> Array:
        """The log of the probability below z."""
        return log1mexp(self.logsf(z))

    def log_hazard(self, z: Array) -> Array:
        """The log of density over survival."""
        return self.logpdf(z) - self.logsf(z)

    def logpdf_derivatives(self, z: Array) -> Derivatives:
        """The log density with its first two derivatives."""
        step = 2e-3
        value = self.logpdf(z)
        around = [self.logpdf(z + step * shift) for shift in STENCIL]
        return value, slope(around, step), curvature(around, value, step)

    def logsf_derivatives(self, z: Array) -> Derivatives:
        """`logsf` with its first two derivatives."""
        return self._tail(z, self.logsf(z), -1.0)

    def logcdf_derivatives(self, z: Array) -> Derivatives:
        """`logcdf` with its first two derivatives."""
        return self._tail(z, self.logcdf(z), 1.0)

    def _tail(self, z: Array, value: Array, sign: float) -> Derivatives:
        density, tilt, _ = self.logpdf_derivatives(z)
        first = sign * np.exp(density - value)
        return value, first, np.where(first == 0, 0.0, first * (tilt - first))

    def inverse_logsf(self, logsf: Array) -> Array:
        """The z at which `logsf` takes this value. It reaches further up the tail than `ppf`."""
        logsf = np.asarray(logsf, dtype=float)
        with quietly():
            z = np.array(self.ppf(-np.expm1(logsf)), dtype=float)
        far = np.isfinite(logsf) & (logsf < -10)
        if far.any():

            def excess(x: Array) -> tuple[Array, Array]:
                hazard = np.exp(self.log_hazard(quantile := np.sinh(x)))
                return logsf[far] - self.logsf(quantile), hazard * np.cosh(x)

            z[far] = np.sinh(solve_increasing(excess, np.ones(far.sum())))
        return z

    def mean(self, location: Array, sigma: Array) -> Array | None:
        """The mean life in closed form, or None to have it integrated."""
        return None

    def frozen(self, location: Array, sigma: Array) -> Any:
        """The life as one of SciPy's own distributions, or None if it has no such one."""
        return None


class Weibull(Family):
    """The smallest extreme value distribution, which makes the life a Weibull."""

    name = "Weibull"

    def logpdf(self, z: Array) -> Array:
        return z - np.exp(z)

    def logsf(self, z: Array) -> Array:
        return -np.exp(z)

    def ppf(self, p: Array) -> Array:
        return np.log(-np.log1p(-p))

    def logcdf(self, z: Array) -> Array:
        return np.where(z < -40, z, log1mexp(-np.exp(z)))

    def log_hazard(self, z: Array) -> Array:
        return z

    def logpdf_derivatives(self, z: Array) -> Derivatives:
        tail = -np.exp(z)
        return z + tail, 1 + tail, tail

    def logsf_derivatives(self, z: Array) -> Derivatives:
        tail = -np.exp(z)
        return tail, tail, tail

    def logcdf_derivatives(self, z: Array) -> Derivatives:
        u = np.exp(np.minimum(z, 7.0))
        odds = np.expm1(u)
        value, first = -np.log1p(1 / odds), u / odds
        if (far := z < -40).any():
            value, first = np.where(far, z, value), np.where(far, 1.0, first)
        # 1 - u - first cancels for small u, where its series does not.
        rest = np.where(u < 1e-3, -u * (0.5 + u / 12), 1 - u - first)
        return value, first, first * rest

    def inverse_logsf(self, logsf: Array) -> Array:
        return np.log(-logsf)

    def mean(self, location: Array, sigma: Array) -> Array:
        return np.exp(location + special.gammaln(1 + sigma))

    def frozen(self, location: Array, sigma: Array) -> Any:
        return stats.weibull_min(1 / sigma, scale=np.exp(location))


class Exponential(Weibull):
    """The Weibull with its shape held at 1."""

    name = "Exponential"
    fixed_shape = 1.0

    def frozen(self, location: Array, sigma: Array) -> Any:
        return stats.expon(scale=np.exp(location))


class _Symmetric(Family):
    """A family whose lower tail mirrors its upper one."""

    def logcdf(self, z: Array) -> Array:
        return self.logsf(-z)

    def logcdf_derivatives(self, z: Array) -> Derivatives:
        value, first, second = self.logsf_derivatives(-z)
        return value, -first, second


class LogNormal(_Symmetric):
    """The normal distribution, for log time."""

    name = "Lognormal"

    def logpdf(self, z: Array) -> Array:
        return -0.5 * (z * z + np.log(2 * np.pi))

    def logsf(self, z: Array) -> Array:
        return special.log_ndtr(-z)

    def ppf(self, p: Array) -> Array:
        return special.ndtri(p)

    def log_hazard(self, z: Array) -> Array:
        upper = 0.5 * np.log(2 / np.pi) - np.log(special.erfcx(z / np.sqrt(2)))
        return np.where(z > 0, upper, self.logpdf(z) - self.logsf(z))

    def logpdf_derivatives(self, z: Array) -> Derivatives:
        return self.logpdf(z), -z, np.full(np.shape(z), -1.0)

    def logsf_derivatives(self, z: Array) -> Derivatives:
        hazard = np.sqrt(2 / np.pi) / special.erfcx(z / np.sqrt(2))
        excess = hazard - z
        if np.any(z > 100):
            # Mills' continued fraction gives the difference without subtracting.
            excess = np.where(z > 100, 1 / (z + 2 / (z + 3 / (z + 4 / z))), excess)
        return self.logsf(z), -hazard, -hazard * excess

    def inverse_logsf(self, logsf: Array) -> Array:
        return -special.ndtri_exp(logsf)

    def mean(self, location: Array, sigma: Array) -> Array:
        return np.exp(location + sigma**2 / 2)

    def frozen(self, location: Array, sigma: Array) -> Any:
        return stats.lognorm(sigma, scale=np.exp(location))


class Normal(LogNormal):
    """The normal distribution, for time itself."""

    name = "Normal"
    log_time = False

    def mean(self, location: Array, sigma: Array) -> Array:
        return location + 0 * sigma

    def frozen(self, location: Array, sigma: Array) -> Any:
        return stats.norm(location, sigma)


class LogLogistic(_Symmetric):
    """The logistic distribution, for log time."""

    name = "Log-logistic"

    def logpdf(self, z: Array) -> Array:
        return -np.abs(z) - 2 * np.log1p(np.exp(-np.abs(z)))

    def logsf(self, z: Array) -> Array:
        return special.log_expit(-z)

    def ppf(self, p: Array) -> Array:
        return special.logit(p)

    def log_hazard(self, z: Array) -> Array:
        return special.log_expit(z)

    def logpdf_derivatives(self, z: Array) -> Derivatives:
        value = self.logpdf(z)
        return value, -np.tanh(z / 2), -2 * np.exp(value)

    def logsf_derivatives(self, z: Array) -> Derivatives:
        below = special.expit(z)
        return self.logsf(z), -below, -below * special.expit(-z)

    def inverse_logsf(self, logsf: Array) -> Array:
        return log1mexp(logsf) - logsf

    def mean(self, location: Array, sigma: Array) -> Array:
        return np.where(sigma >= 1, np.inf, np.exp(location) / np.sinc(sigma))

    def frozen(self, location: Array, sigma: Array) -> Any:
        return stats.fisk(1 / sigma, scale=np.exp(location))


_BY_NAME: dict[str, type[Family]] = {
    "weibull": Weibull,
    "lognormal": LogNormal,
    "loglogistic": LogLogistic,
    "exponential": Exponential,
}


def read_family(family: Any) -> Family:
    """The family that a `family=` keyword stands for: a name, a `Family`, or None for Weibull."""
    given = "weibull" if family is None else family
    if isinstance(given, str):
        given = _BY_NAME.get(re.sub(r"[-_ ]", "", given.lower()))
    if isinstance(given, type) and issubclass(given, Family):
        given = given()
    if not isinstance(given, Family):
        names = ", ".join(map(repr, _BY_NAME))
        raise DataError(f"family must be {names} or a wsurv.Family, not {family!r}.")
    if not given.log_time:
        raise DataError(
            f"The {given.name} family allows a negative life, and this model does not. Use a "
            "family for log time, such as 'lognormal'."
        )
    warn_if_inconsistent(given)
    return given


def warn_if_inconsistent(family: Family) -> None:
    """Warn of a plain slip in a user's family. `check_family` is stricter, and slower."""
    if type(family).__module__ == __name__:
        return
    p, step = np.array([[0.03, 0.2, 0.6, 0.9]]), 1e-4
    with quietly():
        z = family.ppf(p)
        mass = np.exp(family.logpdf(z)) * (family.ppf(p + step) - family.ppf(p - step))
        ratios = np.array([mass / (2 * step), -np.expm1(family.logsf(z)) / p])
    if not np.allclose(ratios, 1, rtol=0.01):
        warn(
            f"The logpdf, logsf and ppf of {type(family).__name__} do not describe one "
            "distribution, so its results are wrong. wsurv.check_family says which is at fault."
        )


def saved_family(family: Family) -> str | Family:
    """What a saved file holds of a family: its name if it is built in. `read_family` undoes it."""
    return next((name for name, kind in _BY_NAME.items() if type(family) is kind), family)


def family_kind(family: Family) -> Any:
    """A value that is equal for families that differ at most in a shape that they hold."""
    return Weibull if type(family) is Exponential else type(family), repr(vars(family))


def held_shape(family: Family, fixed_shape: Any, sigma_formula: Any = None) -> Any:
    """The `fixed_shape` of a model of this family, which may hold the shape itself."""
    held = family.fixed_shape
    if held is not None and (sigma_formula or fixed_shape not in (None, held)):
        raise DataError(
            f"The {family.name} family holds its shape at {held:g}, so it takes no fixed_shape or "
            "sigma_formula. Use the Weibull, as in WeibullAFT."
        )
    return fixed_shape if held is None else held
