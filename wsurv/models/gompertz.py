"""The Gompertz life, whose failure rate grows by the same factor in each unit of time."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import NDArray

from wsurv.base.lifedata.model import LifeModel
from wsurv.core.lifetime import Lifetime
from wsurv.models.aft import ExponentialAFT

Array = NDArray[Any]


class GompertzLife(Lifetime):
    """The life whose hazard is exp(growth * t - location)."""

    def __init__(self, location: Array, growth: Array) -> None:
        # So small a growth changes no digit, and spares each formula a case for 0.
        self.location, self.growth = location, np.where(growth == 0, 1e-150, growth)

    @np.errstate(all="ignore")
    def cumulative_hazard(self, t: Array) -> Array:
        rate = np.exp(-self.location)
        return np.where(rate == 0, 0.0, rate / self.growth * np.expm1(self.growth * t))

    def log_hazard(self, t: Array) -> Array:
        return self.growth * t - self.location

    @np.errstate(all="ignore")
    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        grown = np.maximum(spent * self.growth * np.exp(self.location), -1.0)
        return np.where(spent == 0, 0.0, np.log1p(grown) / self.growth)


class GompertzPH(LifeModel):
    """Regression with the failure rate exp(growth * t - x'b), as for ageing or corrosion.

    The hazards are proportional, and as in the other models a positive coefficient is a longer
    life: the hazard ratio is exp(-b). `growth` is per unit of time. At 0 the life is exponential,
    which `lr_test` can test. Below 0 the rate dies away, and some units never fail.

    It takes the keywords of `WeibullAFT`, with ``growth_formula=`` in place of `sigma_formula` and
    `fixed_shape`.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.GompertzPH([12.0, 20, 31, 38, 55, 70]).fit()
    >>> res.predictor("growth").round(3)
       estimate     se  lower  upper
    0     0.038  0.021 -0.003  0.079
    """

    extra_predictors = ("growth",)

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
            growth_formula: str | None = None,
            subset: Any = None,
            missing: Literal["raise", "drop", "none"] = "raise",
        ) -> None: ...

    def lifetime(self, location: Array, growth: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        return GompertzLife(location, growth)

    def starting_values(self) -> list[dict[str, float]]:
        """The exponential."""
        return [{"growth": 0.0}]

    def nests(self, other: Any) -> bool | None:
        """It holds the exponential."""
        return True if type(other) is ExponentialAFT else None

    def loglike_derivatives(
        self, t: Array, exact: bool, location: Array, growth: Array
    ) -> tuple[Array, list[Array], list[list[Array]]]:
        """The log density or the log reliability, with its derivatives in the predictors."""
        x, plain = growth * t, -np.exp(-location) * t
        # The means of exp(x s), s exp(x s) and s**2 exp(x s), for s from 0 to 1.
        rise = np.expm1(x)
        m0 = rise / x
        m1 = (rise + 1 - m0) / x
        m2 = (rise + 1 - 2 * m1) / x
        if (small := np.abs(x) < 3e-3).any():
            s = x[small]
            for k, m in enumerate((m0, m1, m2), start=1):
                m[small] = 1 / k + s * (1 / (k + 1) + s * (1 / (2 * k + 4) + s / (6 * k + 18)))
        value, first, second = plain * m0, plain * t * m1, plain * t * t * m2
        hessian = [[value], [-first, second]]
        if exact:
            return value + x - location, [-1 - value, first + t], hessian
        return value, [-value, first], hessian
