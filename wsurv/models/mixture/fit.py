"""The parametric bootstrap of a mixture's likelihood ratio against fewer components."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from wsurv.base.engine.nesting import matching_rows
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.core.newton import Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations, constant
from wsurv.errors import DataError, NoEstimateError
from wsurv.models.mixture.redraw import redraw

MAX_UNITS = 1_000_000
#: A search that is unfinished after so many steps is on a ridge, and gains next to nothing more.
_STEPS = 60


class MixtureFit(LifeFit):
    """The `Fit` of a mixture."""

    def null_ratios(self, null: LifeFit, rng: np.random.Generator) -> Iterator[float]:
        """Likelihood ratios without end, each from data simulated from the smaller fit."""
        self.spec.need_data()
        null.spec.need_data()
        counts, theirs = self.spec.weight, matching_rows(self.spec, null.spec)
        if theirs is None or (counts % 1).any() or counts.sum() > MAX_UNITS:
            raise DataError(
                "The test simulates every unit, so it needs both fits on the same rows, whole "
                f"counts, and at most {MAX_UNITS:,} units. Compare them by BIC with compare_models."
            )
        rows = np.repeat(np.arange(len(counts)), counts.astype(int) * self.spec.informative)
        seen = self.spec.observations.take(rows, constant(1.0, len(rows)))
        life = null.lifetime(null.spec.cases().take(theirs[rows]))
        while True:
            drawn = redraw(life, seen, rng)
            smaller = _max_loglike(null.spec, theirs[rows], drawn)
            gain = _max_loglike(self.spec, rows, drawn) - smaller
            yield 2 * gain if gain > 0 else 0.0


def _max_loglike(spec: LifeSpec, rows: Array, seen: Observations) -> float:
    """The maximum log-likelihood of simulated outcomes for these rows; NaN if there is none."""
    twin = type(spec)(
        spec.model, spec.frame.take(rows), spec.linear_predictors, seen, spec.positive
    )
    try:
        starts = np.array([twin.sample.params(start) for start in twin.starts(twin.sample)])
    except NoEstimateError:
        return np.nan
    optimum = twin.maximize(twin.problem({}, starts[0]), starts, _STEPS)
    return np.nan if optimum.status == Status.SPIKE else float(optimum.value)
