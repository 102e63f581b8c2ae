"""Pass-or-fail tests that demonstrate a reliability."""

from __future__ import annotations

from bisect import bisect_left
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special, stats

from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.errors import DataError
from wsurv.planning.inputs import number, numbers

MAX_UNITS = 10**12


@dataclass(frozen=True)
class Demonstration:
    """What `demonstration` returns: run `units` for `test_time`, and allow `failures`.

    The other attributes are the arguments that were given. Where no `mission` was, `test_time` is
    None and stands for one mission.
    """

    units: int
    test_time: float | None
    failures: int
    reliability: float
    confidence: float
    shape: float | None
    mission: float | None

    def pass_probability(self, true_reliability: Any) -> Any:
        """The chance of passing, for a product with this reliability over one mission.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.planning.demonstration(0.9, 0.95).pass_probability([0.9, 0.99]).round(3)
        array([0.047, 0.747])
        """
        true = numbers(true_reliability, "true_reliability", "probability")
        hazard_ratio = _hazard_ratio(self.shape, self.mission, self.test_time)
        chance = _passing(self.units, self.failures, true, hazard_ratio)
        return chance if np.ndim(true_reliability) else float(chance[0])


def demonstration(
    reliability: float,
    confidence: float,
    *,
    shape: float | None = None,
    mission: Any = None,
    test_time: Any = None,
    units: int | None = None,
    failures: int = 0,
) -> Demonstration:
    """Plan a test that, if it is passed, shows a reliability with a given confidence.

    Give `test_time` to get the number of units, or `units` to get the test time. With neither,
    each unit runs for one mission, and nothing is assumed about the distribution of life. A unit
    that fails is not replaced.

    Parameters
    ----------
    reliability : float
        The fraction that must outlive the mission.
    confidence : float
        A product that falls short of `reliability` fails the test with at least this probability.
    shape : float, optional
        The Weibull shape, known from experience. It is needed to trade time against units.
    mission : float, optional
        The age at which the reliability is required.
    test_time : float, optional
        How long each unit runs, in the unit of `mission`.
    units : int, optional
        The number of units on test.
    failures : int
        The most failures with which the test is still passed.

    Returns
    -------
    Demonstration
        With `units`, `test_time` and `pass_probability`.

    Examples
    --------
    >>> from wsurv.planning import demonstration
    >>> demonstration(0.9, 0.95).units
    29
    >>> demonstration(0.9, 0.95, shape=2, mission=1000, test_time=1500).units
    13
    >>> round(demonstration(0.9, 0.95, shape=2, mission=1000, units=8).test_time)
    1885
    """
    reliability = number(reliability, "reliability", "fraction")
    confidence = number(confidence, "confidence", "fraction")
    failures = int(number(failures, "failures", "count"))
    shape, mission, test_time = (
        None if value is None else number(value, name, "positive")
        for name, value in (("shape", shape), ("mission", mission), ("test_time", test_time))
    )
    if units is not None and test_time is not None:
        raise DataError("Give units= or test_time=, not both: the plan solves for the other.")
    if mission is None and (units is not None or test_time is not None):
        raise DataError(
            "Give mission=, the age at which the reliability is required. With mission=1, the test "
            "time is counted in missions."
        )
    if units is None:
        test_time = mission if test_time is None else test_time
        units = _fewest_units(
            failures, reliability, confidence, _hazard_ratio(shape, mission, test_time)
        )
    else:
        units = int(number(units, "units", "size"))
        if units <= failures:
            raise DataError(f"A test of {units} units that allows {failures} failures cannot fail.")
        # The fraction failing at which the test is passed with probability 1 - confidence.
        failing = special.betaincinv(failures + 1, units - failures, confidence)
        hazard_ratio = np.log1p(-failing) / np.log(reliability)
        test_time = float(mission * hazard_ratio ** (1 / _known(shape)))
    return Demonstration(units, test_time, failures, reliability, confidence, shape, mission)


def _known(shape: float | None) -> float:
    if shape is None:
        raise DataError(
            "A test that is longer or shorter than the mission needs shape=, the Weibull shape "
            "from experience. Without one, leave out units= and test_time=."
        )
    return shape


def _hazard_ratio(shape: float | None, mission: Any, test_time: Any) -> float:
    """The cumulative hazard of the test over that of the mission."""
    with quietly():
        return 1.0 if test_time == mission else np.power(test_time / mission, _known(shape))


def _passing(units: int, failures: int, reliability: FloatOrArray, hazard_ratio: float) -> Array:
    with quietly():
        failing = -np.expm1(hazard_ratio * np.log(reliability))
    return stats.binom.cdf(failures, units, failing)


def _fewest_units(failures: int, reliability: float, confidence: float, hazard_ratio: float) -> int:
    sizes = range(failures + 1, MAX_UNITS + 1)
    # Rounding must not cost a unit where the risk is met exactly, as 0.5 ** 2 meets 0.25.
    risk = (1 - confidence) * (1 + 1e-12)
    first = bisect_left(
        sizes, True, key=lambda n: bool(_passing(n, failures, reliability, hazard_ratio) <= risk)
    )
    if first == len(sizes):
        raise DataError(f"This test would take over {MAX_UNITS:,} units. Lengthen test_time.")
    return sizes[first]
