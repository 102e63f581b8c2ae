"""The ranks of failures among units that were partly suspended."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.diagnostics.ties import distinct_ages
from wsurv.errors import DataError, name_rows
from wsurv.formula.outcomes import observations

MAX_FAILURES = 10_000_000


class Ranking(NamedTuple):
    """Rows by rising age, with failures before suspensions of the same age."""

    ages: Array
    failed: Array
    counts: Array

    @classmethod
    def of(cls, time: Any, status: Any, freq_weights: Any, least: int, name: str) -> Ranking:
        """Check and sort data for the method `name`, which needs at `least` so many failures."""
        data = observations(time, status, freq_weights=freq_weights)
        if (broken := np.flatnonzero(data.weight != np.rint(data.weight))).size:
            labels = time.index[broken] if isinstance(time, pd.Series) else broken
            raise DataError(
                f"'freq_weights' is not a whole number in {name_rows(labels)}. {name} ranks single "
                "units. For fractional counts use a fitted model, and its chisquare_test()."
            )
        failures = int(data.weight.sum(where=data.failed))
        if not least <= failures <= MAX_FAILURES:
            raise DataError(
                f"{name} needs from {least} to {MAX_FAILURES:,} failures, and there are "
                f"{failures:,}."
            )
        data = data.take(np.flatnonzero(data.weight > 0))
        ages, places = distinct_ages(np.maximum(data.lower, 0.0))
        # One key of age, outcome and row sorts several times as fast as three would.
        size = len(places)
        order = (
            np.sort((2 * places.astype(np.int64) + ~data.failed) * size + np.arange(size)) % size
        )
        return cls(ages[places[order]], data.failed[order], data.weight[order])

    def failures(self) -> tuple[Array, Array]:
        """Each single failure's age, and the number of units at risk just before it."""
        repeats = self.counts[self.failed].astype(int)
        withdrawn = np.repeat(np.cumsum(self.counts * ~self.failed)[self.failed], repeats)
        at_risk = self.counts.sum() - withdrawn - np.arange(len(withdrawn))
        return np.repeat(self.ages[self.failed], repeats), at_risk


def adjusted_ranks(at_risk: Array, units: float) -> Array:
    """Johnson's ranks of successive failures. Without suspensions they are 1, 2, 3 and so on."""
    return (units + 1) * -np.expm1(-np.cumsum(np.log1p(1 / at_risk)))
