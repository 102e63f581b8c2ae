"""The Birnbaum-Saunders life: the time that a crack takes to grow by many small steps."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray
from scipy import special

from wsurv.base.lifedata.model import LifeModel
from wsurv.core.lifetime import Lifetime
from wsurv.models.aft import LogNormalAFT

Array = NDArray[Any]
NORMAL = LogNormalAFT.family


class FatigueLife(Lifetime):
    """The life at which 2 sinh((log t - location) / 2) / sigma is standard normal."""

    def __init__(self, location: Array, log_sigma: Array) -> None:
        self.location, self.sigma = location, np.exp(log_sigma)

    def half_log(self, t: Array) -> Array:
        """Half the log of an age over the median."""
        half = (np.log(np.maximum(t, 0.0)) - self.location) / 2
        return np.where(np.isposinf(self.location), -np.inf, half)

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: Array) -> Array:
        return 0.0 - NORMAL.logsf(2 * np.sinh(self.half_log(t)) / self.sigma)

    @np.errstate(all="ignore")
    def log_hazard(self, t: Array) -> Array:
        half = self.half_log(t)
        z, speed = 2 * np.sinh(half) / self.sigma, np.cosh(half) / self.sigma / t
        return np.where(np.isneginf(half), -np.inf, NORMAL.log_hazard(z) + np.log(speed))

    @np.errstate(all="ignore")
    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        return np.exp(self.location - 2 * np.arcsinh(self.sigma * special.ndtri_exp(-spent) / 2))

    def mean(self) -> Array:
        return np.exp(self.location) * (1 + self.sigma**2 / 2)


class BirnbaumSaundersAFT(LifeModel):
    """Regression with a Birnbaum-Saunders life, as for fatigue: the median life is exp(x'b).

    It takes the keywords of `WeibullAFT`. Sigma is the shape that books call alpha, so
    `fixed_shape` holds 1 / alpha. For a small sigma, the life is close to a lognormal one.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.BirnbaumSaundersAFT([1.0, 10, 100]).fit()
    >>> res.quantile(0.5)["estimate"].round(6).item()
    10.0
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
        return FatigueLife(location, log_sigma)

    def loglike_derivatives(
        self, t: Array, exact: bool, location: Array, log_sigma: Array
    ) -> tuple[Array, list[Array], list[list[Array]]]:
        """The log density or the log reliability, with its derivatives in the predictors."""
        root, rate = np.sqrt(t) * np.exp(-location / 2), np.exp(-log_sigma)
        z, speed = (root - 1 / root) * rate, (root + 1 / root) * (rate / 2)
        value, first, second = (NORMAL.logpdf_derivatives if exact else NORMAL.logsf_derivatives)(z)
        both = first + second * z
        gradient = [-first * speed, -first * z]
        hessian = [[second * speed**2 + first * z / 4], [both * speed, both * z]]
        if exact:
            tilt = z / (4 * speed)
            value, gradient = value + np.log(speed / t), [gradient[0] - tilt, gradient[1] - 1]
            hessian[0][0] += 0.25 - tilt**2
        return value, gradient, hessian
