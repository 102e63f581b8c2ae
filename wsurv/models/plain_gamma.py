"""The gamma life: the time to the last of several random shocks."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from wsurv.base.lifedata.model import LifeModel
from wsurv.core.lifetime import Lifetime
from wsurv.models.aft import ExponentialAFT

Array = NDArray[Any]


@np.errstate(all="ignore")
def log_survival(k: Array, x: Array) -> Array:
    """The log of the probability that a standard gamma variable of shape k is above x."""
    if np.size(k) == 1 and np.size(x) > 1000 and (most := x.max()) < 50:
        # For many ages at one shape, the power series is several times as fast as SciPy.
        below, terms = np.zeros_like(x), np.arange(int(most + 9 * most**0.5 + 12))
        for coefficient in (1 / special.poch(np.ravel(k) + 1, terms))[::-1]:
            below *= x
            below += coefficient
        below *= np.exp(k * np.log(x) - x - special.gammaln(k + 1))
    else:
        below = special.gammainc(k, x)
    value = np.asarray(np.log1p(-below))
    if (late := below > 0.99).any():
        k, x = (np.broadcast_to(v, late.shape)[late] for v in (k, x))
        above, tail = special.gammaincc(k, x), x + 17 - k
        for n in range(8, 0, -1):  # Legendre's continued fraction, for where `above` underflows.
            tail = x + 2 * n - 1 - k - n * (n - k) / tail
        far = np.where(np.isinf(x), -np.inf, k * np.log(x) - x - special.gammaln(k) - np.log(tail))
        value[late] = np.where(above > 1e-280, np.log(above), far)
    return value


class GammaLife(Lifetime):
    """The gamma life with the mean exp(location) and the shape k = 1 / sigma."""

    def __init__(self, location: Array, log_sigma: Array) -> None:
        self.k, self.rate = np.exp(-log_sigma), np.exp(-log_sigma - location)

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: Array) -> Array:
        x = np.where(self.rate == 0, 0.0, self.rate * np.maximum(t, 0.0))
        return 0.0 - log_survival(self.k, x)

    @np.errstate(all="ignore")
    def log_hazard(self, t: Array) -> Array:
        power = self.k * np.log(self.rate) + special.xlogy(self.k - 1, t)
        return power - self.rate * t - special.gammaln(self.k) + self.cumulative_hazard(t)

    @np.errstate(all="ignore")
    def mean(self) -> Array:
        return self.k / self.rate


class GammaAFT(LifeModel):
    """Regression with a gamma life: the mean life is exp(x'b), and the shape is 1 / sigma.

    It takes the keywords of `WeibullAFT`. At a shape of 1 the life is exponential, which `lr_test`
    can test. Whatever the shape, the failure rate levels off at great ages.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.GammaAFT([10.0, 20, 60]).fit().mttf()["estimate"].round(6).item()
    30.0
    """

    if TYPE_CHECKING:

        def __init__(
            self,
            endog: Any,
            exog: Any = None,
            *,
            status: Any = None,
            upper: Any = None,
            entry: Any = None,
            cutoff: Any = None,
            freq_weights: Any = None,
            offset: Any = None,
            sigma_formula: str | None = None,
            fixed_shape: float | None = None,
            subset: Any = None,
            missing: Literal["raise", "drop", "none"] = "raise",
        ) -> None: ...

    def lifetime(self, location: Array, log_sigma: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        return GammaLife(location, log_sigma)

    def nests(self, other: Any) -> bool | None:
        """It holds the exponential."""
        return True if type(other) is ExponentialAFT else None

    def loglike_derivatives(
        self, t: Array, exact: bool, location: Array, log_sigma: Array
    ) -> tuple[Array, list[Array], list[list[Array]]]:
        """The log density or the log reliability, with its derivatives in the predictors."""
        k, ratio = np.exp(-log_sigma), t * np.exp(-location)
        x, log_x = k * ratio, np.log(k * ratio)
        density = k * log_x - x - special.gammaln(k)  # That of log life.
        by_location, by_sigma = x - k, x - k * (log_x + 1 - special.digamma(k))
        if exact:
            second = k - k * k * special.zeta(2, k) - by_sigma
            return density - np.log(t), [by_location, by_sigma], [[-x], [-by_location, second]]
        # The incomplete gamma function has no usable derivative in its shape.
        step = 2e-4
        up, value, down = (log_survival(k * f, x * f) for f in np.exp([-step, 0.0, step]))
        first, second = (up - down) / (2 * step), ((up - value) + (down - value)) / step**2
        rate = np.exp(density - value)
        hessian = [[rate * (by_location - rate)], [rate * (by_sigma - first), second]]
        return value, [rate, first], hessian
