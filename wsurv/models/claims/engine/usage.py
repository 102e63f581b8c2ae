"""The spread of usage rates, as the age at which a unit reaches the limit of its cover."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.engine.waiting import Wait, Waiting
from wsurv.models.claims.records import NEVER

#: Before this age in days, the rounding of dates spoils a rate of usage.
_YOUNGEST = 5
#: A distribution stands for a survey of this many units.
_EXACT = 1e6
#: Without a limit, the reach of a unit at the median rate. Reaches are cut at a multiple of it.
_NOMINAL, _FURTHEST = 400, 12


def read_survey(rates: Any) -> tuple[Array, Array] | None:
    """`usage_rates` as rates a day, and the number of units that each stands for.

    A saved model holds those two in a dict.
    """
    if rates is None:
        return None
    if isinstance(rates, dict) and rates.keys() == {"rates", "units"}:
        return rates["rates"], rates["units"]
    if hasattr(rates, "ppf"):
        values, weight = rates.ppf((np.arange(4000) + 0.5) / 4000), _EXACT / 4000
    else:
        try:
            values, weight = np.array(rates, dtype=float), 1.0
        except (TypeError, ValueError):
            values, weight = np.array(np.nan), 1.0
    if values.ndim != 1 or len(values) < 2 or not (np.isfinite(values) & (values >= 0)).all():
        raise DataError(
            "usage_rates must be a SciPy distribution of usage a day, or a flat sample of two or "
            "more such rates. None may be empty or negative."
        )
    if not np.median(values) > 0:
        raise DataError("usage_rates is 0 for half of the units or more. Give usage a day.")
    return values, np.full(len(values), weight)


class Usage:
    """Classes of units by their reach: the age at which their usage comes to the limit.

    A claim shows its unit's class, and is seen only if the reach is no less than its age. The
    classes are the bins of a `Waiting`. With a survey as well as readings, the life may differ
    between classes.

    Attributes
    ----------
    waiting
        The distribution of the reach.
    surveyed
        The units of the survey in each class.
    log_rates
        Each class's mean log rate less that of the survey's median; None if usage does not wear.
    """

    def __init__(
        self,
        limit: float | None,
        survey: tuple[Array, Array] | None,
        ages: Array,
        readings: Array,
        counts: Array,
        term: int,
    ) -> None:
        self.capped = limit is not None
        typical = None if survey is None else float(np.median(survey[0]))
        self.limit = limit if limit is not None else _NOMINAL * (typical or 1.0)
        self.top = _FURTHEST * (term if self.capped else _NOMINAL)
        reach = self.reach(ages, readings)
        known = reach < NEVER
        if survey is not None:
            sample, weights = self._days(self.limit / np.maximum(survey[0], 1e-300)), survey[1]
            entry = np.zeros(len(sample), int)
        elif known.any():
            sample, weights, entry = reach[known], counts[known], ages[known]
        else:
            raise DataError(
                "usage_limit needs to know how fast the units are used, and no claim has both a "
                "reading and a start. Give usage= and start=, or a survey as usage_rates=."
            )
        wears = survey is not None and known.sum() >= 5
        edges = np.zeros(1)
        least = min(sample.min(), reach.min())
        if self.capped:
            steps = int(np.clip(weights[sample <= term].sum() // 10, 1, 7 if wears else 10))
            edges = np.r_[0, np.linspace(min(least, term + 1), term + 1, steps + 1)]
        if wears:
            further = np.quantile(sample, [0.02, 0.1, 0.25, 0.4, 0.55, 0.7, 0.82, 0.92, 0.98])
            edges = np.r_[edges, further[further > 1.1 * edges[-1]]]
        edges = np.unique(edges.astype(int))
        self.waiting = Waiting(sample, weights, edges, entry)
        self.classes = len(edges)
        which = self.waiting.bin(sample)
        self.surveyed = np.bincount(which, weights * (survey is not None), self.classes)
        self.log_rates = None
        if wears and typical is not None:
            middle = np.log(np.maximum(edges + np.r_[edges[1:], edges[-1]], 2) / 2)
            inside = np.bincount(which, weights * np.log(sample + 0.5), self.classes)
            mean = (inside + 1e-3 * middle) / (self.surveyed + 1e-3)
            self.log_rates = np.log(self.limit / typical) - mean
        self._sample = np.sort(sample)

    def _days(self, reach: Array) -> Array:
        return np.minimum(reach, self.top).astype(int)

    def reach(self, ages: Array, readings: Array) -> Array:
        """The reach that each reading implies at its age; NEVER where it is unknown."""
        known = np.isfinite(readings) & (ages >= _YOUNGEST)
        days = self._days(self.limit * ages / np.where(known, np.maximum(readings, 1e-300), 1))
        return np.where(known, np.maximum(days, ages * self.capped), NEVER)

    def typical_reach(self, ages: Array) -> Array:
        """The median reach of the units still covered at each age."""
        passed = np.searchsorted(self._sample, ages * self.capped)
        middle = np.minimum((passed + len(self._sample)) // 2, len(self._sample) - 1)
        return np.maximum(self._sample[middle], ages * self.capped)

    def shares(self, params: Array, days: int) -> tuple[Array, Array]:
        """The share of units in each class and still covered on each day of age, with slopes."""
        edges = self.waiting.edges
        wait: Wait = self.waiting.at(params, max(days, int(edges[-1])))
        low = np.maximum(edges[:, None], np.arange(days) * self.capped)
        table = np.column_stack([wait.survival, wait.survival_slopes])
        above = np.vstack([table[edges[1:]], np.zeros(table.shape[1])])
        inside = low < np.r_[edges[1:], NEVER][:, None]
        found = (table[low] - above[:, None]) * inside[..., None]
        return found[..., 0], found[..., 1:]
