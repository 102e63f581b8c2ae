"""How the rate of use sets the intensity of repairs."""

from __future__ import annotations

import math
from dataclasses import dataclass, fields
from numbers import Real
from typing import Any

import numpy as np

from wsurv.costs.amounts import amount
from wsurv.errors import DataError


@dataclass(frozen=True)
class Relation:
    """A scale as a function of the usage rate, with two coefficients."""

    a0: float
    a1: float

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            if not isinstance(value, Real) or not math.isfinite(value):
                raise DataError(f"{field.name} must be a finite number; got {value!r:.60}.")
            object.__setattr__(self, field.name, float(value))

    def __call__(self, rate: Any) -> Any:
        """Return the scale at each usage rate."""
        # A unit that is never used has the limit of the scale, which may be infinite.
        rate = np.where(np.equal(rate, 0), 1e-300, rate)
        with np.errstate(over="ignore"):
            return self._scale(rate)

    def _scale(self, rate: np.ndarray) -> np.ndarray:
        raise NotImplementedError


@dataclass(frozen=True)
class InverseLinear(Relation):
    """The scale ``a0 + a1 / rate``.

    Parameters
    ----------
    a0 : float
        The scale, in units of age, under very heavy use.
    a1 : float
        What light use adds to it, in units of usage.

    Examples
    --------
    >>> from wsurv.warranty import InverseLinear
    >>> print(InverseLinear(0.5, 4)(2))
    2.5
    """

    def _scale(self, rate: np.ndarray) -> np.ndarray:
        return self.a0 + self.a1 / rate


@dataclass(frozen=True)
class InverseExponential(Relation):
    """The scale ``a0 * exp(a1 / rate)``, the Arrhenius relation.

    Parameters
    ----------
    a0 : float
        The scale, in units of age, under very heavy use.
    a1 : float
        The rate at which the scale is e times `a0`.

    Examples
    --------
    >>> from wsurv.warranty import InverseExponential
    >>> print(InverseExponential(1, 1.83)([1, 2]).round(2))
    [6.23 2.5 ]
    """

    def _scale(self, rate: np.ndarray) -> np.ndarray:
        return self.a0 * np.exp(self.a1 / rate)


@dataclass(frozen=True)
class InversePower(Relation):
    """The scale ``a0 * (r0 / rate) ** a1``.

    Parameters
    ----------
    a0 : float
        The scale, in units of age, at the rate `r0`.
    a1 : float
        The power: at 0 only age matters, and at 1 only usage.
    r0 : float, default 1
        The reference rate.

    Examples
    --------
    >>> from wsurv.warranty import InversePower
    >>> print(InversePower(2.5, 1, r0=2)([2, 4]))
    [2.5  1.25]
    """

    r0: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        amount(self.r0, "r0", positive=True)

    def _scale(self, rate: np.ndarray) -> np.ndarray:
        return self.a0 * (self.r0 / rate) ** self.a1


@dataclass(frozen=True)
class Eyring(Relation):
    """The scale ``a0 / rate * exp(a1 / rate)``.

    Parameters
    ----------
    a0 : float
        The scale, in units of usage, under very heavy use.
    a1 : float
        The rate at which the scale in units of usage is e times `a0`.

    Examples
    --------
    >>> from wsurv.warranty import Eyring
    >>> print(Eyring(3, 1)([1, 2]).round(2))
    [8.15 2.47]
    """

    def _scale(self, rate: np.ndarray) -> np.ndarray:
        return self.a0 / rate * np.exp(self.a1 / rate)


@dataclass(frozen=True)
class LinearIntensity:
    """The intensity ``theta0 + theta1 * rate + (theta2 + theta3 * rate) * age``.

    Give it to `expected_claims` in place of a scale and a shape.

    Parameters
    ----------
    theta0, theta1, theta2, theta3 : float
        The constant, and the effects of the rate, of age and of usage. None is negative.

    Examples
    --------
    >>> from wsurv.warranty import LinearIntensity, expected_claims
    >>> intensity = LinearIntensity(0.1, 0.2, 0.1, 0.1)
    >>> round(expected_claims(intensity, usage=[1, 4], age_limit=5, usage_limit=10), 5)
    3.90625
    """

    theta0: float
    theta1: float = 0.0
    theta2: float = 0.0
    theta3: float = 0.0

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, amount(getattr(self, field.name), field.name))

    def cumulative(self, age: Any, rate: Any) -> Any:
        """Return the expected repairs by this age at this usage rate."""
        slope = self.theta2 + self.theta3 * rate
        return (self.theta0 + self.theta1 * rate + slope * age / 2) * age
