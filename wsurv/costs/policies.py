"""Warranty policies: what each pays, on average, for one unit sold."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import quietly
from wsurv.core.scipy_life import ScipyLife
from wsurv.costs.amounts import amount, amounts
from wsurv.costs.quadrature import integrate, present_value
from wsurv.costs.renewal import renewal_function
from wsurv.errors import warn

TOO_LARGE = (
    "The cost is too large to represent, and is given as inf: almost no unit outlives the "
    "period. Check that the period is in the unit of the ages that were fitted."
)


class Policy(ABC):
    """The base of warranty policies. A subclass gives `cost`.

    Parameters
    ----------
    discount_rate : float, default 0
        The continuous rate of interest per unit of age: a payment at age t counts
        ``exp(-discount_rate * t)``. With ages in days, 5% a year is ``log(1.05) / 365``.

    Examples
    --------
    One replacement at most, which has no warranty of its own:

    >>> import wsurv
    >>> class ReplaceOnce(wsurv.warranty.Policy):
    ...     def cost(self, life, period):
    ...         return 15 * self.present_value(life.failure_probability, period)
    >>> res = wsurv.WeibullAFT([120, 290, 410, 640, 980]).fit()
    >>> wsurv.warranty_cost(res, ReplaceOnce(), 365)["estimate"].round(2).tolist()
    [5.92]
    """

    discount_rate: float = 0.0

    def __init__(self, discount_rate: float = 0.0) -> None:
        self.discount_rate = amount(discount_rate, "discount_rate")

    @abstractmethod
    def cost(self, life: Lifetime, period: Any) -> Any:
        """Return the expected cost per unit sold.

        Parameters
        ----------
        life : Lifetime
            The distribution of life. Its parameters are arrays, such as bootstrap replicates
            by table rows, so the result must be computed element by element.
        period : array_like
            The length of the warranty; it broadcasts against ``life.batch_shape``.

        Returns
        -------
        ndarray
            The cost, which is not negative and is smooth in the parameters of `life`.
        """

    def present_value(self, cumulative: Callable[[Any], Any], period: Any) -> Any:
        """Return the value at the time of sale of payments made up to `period`.

        Parameters
        ----------
        cumulative : callable
            Gives the expected total paid by each of an array of ages.
        period : array_like
            The age at which payments end.

        Returns
        -------
        ndarray
            The payments, discounted at `discount_rate`.
        """
        return present_value(cumulative, np.asarray(period, dtype=float), self.discount_rate)

    def __repr__(self) -> str:
        names = {"unit_cost": "cost"}
        settings = sorted(vars(self).items(), key=lambda item: item[0] == "discount_rate")
        shown = ", ".join(f"{names.get(name, name)}={value!r}" for name, value in settings)
        return f"{type(self).__name__}({shown})"


def _checked(life: Any, period: Any) -> tuple[Lifetime, np.ndarray]:
    if not isinstance(life, Lifetime):
        if not hasattr(life, "logsf"):
            raise TypeError(
                f"life must be a Lifetime or a frozen SciPy distribution, not {type(life).__name__}"
                ". Price a fit with wsurv.warranty_cost(res, policy, periods)."
            )
        life = ScipyLife(life)
    return life, amounts(period, "period")


class _PerClaim(Policy):
    """A policy that pays the same for every claim."""

    def __init__(self, cost: float, discount_rate: float = 0.0) -> None:
        super().__init__(discount_rate)
        self.unit_cost = amount(cost, "cost")

    def cost(self, life: Any, period: Any) -> Any:
        """The expected cost per unit sold; inf, with a warning, if it is too large to represent.

        `life` may also be a frozen SciPy distribution.
        """
        with quietly():
            claims = self._claims(*_checked(life, period))
            cost = self.unit_cost * claims if self.unit_cost else np.zeros_like(claims)
        # The search for an interval tries wild parameters, and silences overflow to do so.
        if np.geterr()["over"] != "ignore" and np.isinf(cost).any():
            warn(TOO_LARGE, RuntimeWarning)
        return cost[()]

    @abstractmethod
    def _claims(self, life: Lifetime, period: np.ndarray) -> np.ndarray:
        """The expected number of claims, each discounted."""


class RenewingFreeReplacement(_PerClaim):
    """A failed unit is replaced free, and the warranty starts again: c F / (1 - F).

    Parameters
    ----------
    cost : float
        The cost of one replacement.
    discount_rate : float, default 0
        The continuous rate of interest per unit of age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.warranty import RenewingFreeReplacement
    >>> sensor = stats.weibull_min(1.1081, scale=4048.5532)
    >>> RenewingFreeReplacement(15).cost(sensor, [365, 730]).round(3)
    array([1.08 , 2.425])
    """

    def _claims(self, life: Lifetime, period: np.ndarray) -> np.ndarray:
        if self.discount_rate == 0:
            return np.expm1(life.cumulative_hazard(period))
        first = self.present_value(life.failure_probability, period)
        # 1 - first, in a form that keeps its digits when nearly every unit fails.
        decay = self.discount_rate * period
        alive = integrate(
            lambda u, _: np.exp(-decay * u) * life.reliability(period * u), first.shape
        )
        return first / (np.exp(-decay) * life.reliability(period) + decay * alive)


class FreeReplacement(_PerClaim):
    """A failed unit is replaced free until the first warranty ends: c M(W).

    M is the renewal function, which is solved to 1e-5 or better.

    Parameters
    ----------
    cost : float
        The cost of one replacement.
    discount_rate : float, default 0
        The continuous rate of interest per unit of age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.warranty import FreeReplacement
    >>> FreeReplacement(1).cost(stats.weibull_min(0.5), [0.5, 1, 2]).round(5)
    array([0.8579 , 1.30798, 2.04761])
    """

    def _claims(self, life: Lifetime, period: np.ndarray) -> np.ndarray:
        return renewal_function(life, period, self.discount_rate)


class MinimalRepair(_PerClaim):
    """A failed unit is repaired free, and is then as old as it was before: c H(W).

    Parameters
    ----------
    cost : float
        The cost of one repair.
    discount_rate : float, default 0
        The continuous rate of interest per unit of age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.warranty import MinimalRepair
    >>> MinimalRepair(40).cost(stats.weibull_min(2, scale=10), [1, 5]).round(2)
    array([ 0.4, 10. ])
    """

    def _claims(self, life: Lifetime, period: np.ndarray) -> np.ndarray:
        return self.present_value(life.cumulative_hazard, period)


class FreeThenProRata(Policy):
    """A failure earns the full price during a free period, and then a share that falls to 0.

    The share falls in a straight line between `free_period` and the end of the warranty.
    One claim ends the warranty.

    Parameters
    ----------
    price : float
        The full refund, or the cost of the unit given in its place.
    free_period : float
        The age up to which the refund is full. A shorter warranty is free throughout.
    discount_rate : float, default 0
        The continuous rate of interest per unit of age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.warranty import FreeThenProRata
    >>> FreeThenProRata(100, free_period=2).cost(stats.uniform(0, 10), [2, 4]).round(2)
    array([20., 30.])
    """

    def __init__(self, price: float, free_period: float, discount_rate: float = 0.0) -> None:
        super().__init__(discount_rate)
        self.price = amount(price, "price")
        self.free_period = amount(free_period, "free_period")

    def cost(self, life: Any, period: Any) -> Any:
        """The expected refund per unit sold. `period` includes the free period.

        `life` may also be a frozen SciPy distribution.
        """
        life, period = _checked(life, period)
        rate, free = self.discount_rate, np.minimum(self.free_period, period)
        shape = np.broadcast_shapes(life.batch_shape, period.shape)

        # By parts, the refund is the integral of F against the fall of its discounted value.
        def falling(u: np.ndarray, rest: np.ndarray) -> np.ndarray:
            t = free + u * (period - free)
            fall = np.exp(-rate * t) * (1 + rate * rest * (period - free))
            return life.failure_probability(t) * fall

        def level(u: np.ndarray, _: np.ndarray) -> np.ndarray:
            return life.failure_probability(free * u) * rate * free * np.exp(-rate * free * u)

        share = integrate(falling, shape)
        if rate and self.free_period:
            share = share + integrate(level, shape)
        return self.price * share


class ProRata(FreeThenProRata):
    """A failure at age T earns the refund ``price * (1 - T / W)``, and ends the warranty.

    Parameters
    ----------
    price : float
        The refund for a unit that fails at once.
    discount_rate : float, default 0
        The continuous rate of interest per unit of age.

    Examples
    --------
    >>> from scipy import stats
    >>> from wsurv.warranty import ProRata
    >>> ProRata(100).cost(stats.uniform(0, 10), [2, 4]).round(2)
    array([10., 20.])
    """

    free_period = 0.0

    def __init__(self, price: float, discount_rate: float = 0.0) -> None:
        Policy.__init__(self, discount_rate)
        self.price = amount(price, "price")
