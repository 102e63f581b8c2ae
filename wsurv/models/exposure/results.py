"""The results of cumulative exposure, which restate each unit's life as one at constant stress."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases
from wsurv.base.fit import Fit
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifetime.fleet import LifeFleet
from wsurv.base.report import Page
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError
from wsurv.models.exposure.spec import ExposureSpec


class _Aged(Lifetime):
    """The further life of a unit whose past makes it `older` than its age."""

    def __init__(self, life: Lifetime, older: Array) -> None:
        self.life, self.older = life, older

    def cumulative_hazard(self, t: Array) -> Array:
        return self.life.cumulative_hazard(t + self.older)


class ExposureFleet(LifeFleet):
    """Survivors that go on at their last stress, from the exposure that they have had."""

    fit: ExposureFit

    def life(self, params: Array, rows: Array) -> Lifetime:
        last, ages = self.units.rows, self.units.age[rows]
        last, older = np.broadcast_to(last, len(self.count))[rows], np.zeros(len(rows))
        used = last >= 0
        older[used] = self.fit.equivalent_ages(params, last[used], ages[used]) - ages[used]
        return _Aged(super().life(params, rows), older)


class ExposureFit(LifeFit):
    """The `Fit` of `CumulativeExposure`."""

    spec: ExposureSpec
    steady = False
    fleet_class = ExposureFleet

    @cached_property
    def _by_spell(self) -> Any:
        return self.predictors(self.spec.cases())

    def equivalent_ages(self, params: Array, last: Array, ages: Array) -> Array:
        """The ages that would give as much exposure, had the stress of each `last` row held."""
        equivalent, moved = np.array(ages), np.isfinite(ages) & (ages > 0)
        if moved.any():
            paths = self.spec.spells.paths(last[moved], ages[moved])
            location = self._by_spell(params[None], paths.rows)["location"][0]
            equivalent[moved] = np.exp(paths.exposure(location)[0] + location[paths.ends])
        return equivalent

    def shown(self, **which: Any) -> tuple[Cases, Observations]:
        last, unit = self.spec.spells.last, self.spec.frame.keywords["unit"]
        seen = self.spec.observations.take(last)
        ends = {
            name: self.equivalent_ages(self.point, last, getattr(seen, name))
            for name in ("lower", "upper", "entry")
        }
        ends["upper"] = np.where(seen.exact, ends["lower"], ends["upper"])
        index = pd.Index(np.asarray(unit.values[last]), name=unit.name)
        return replace(self.spec.cases().take(last), index=index), replace(seen, **ends)

    def unit_scores(self) -> tuple[Array, pd.Index]:
        return self.scores_on(self.spec.spells.last)

    def units(self) -> tuple[Cases, Array]:
        raise self.no_units("Give the constant stresses of the population as exog=.")

    def check_forecast(self) -> None:
        """Nothing, for want of a chi-square test."""

    def chisquare(self, bins: Any, **which: Any) -> FitTest:
        raise DataError(
            "Under changing stress an age means something else for each unit, so there are no bins "
            "of age to test. Judge the fit by plot_cox_snell() or plot_probability()."
        )


class CumulativeExposureResults(LocationScaleResults):
    """What `CumulativeExposure.fit` returns.

    The life quantities, predictions and costs are those of a unit held from new at the constant
    stress in `exog`. There is a residual for each unit, by its label. A plot moves all the units'
    ages to one stress: by default the mildest tested. A forecast keeps each survivor at its last
    stress.
    """

    _fit_class: ClassVar[type[Fit]] = ExposureFit

    def _notes(self) -> list[str]:
        return [*super()._notes(), "The lives are those at a constant stress."]

    def _report(self, page: Page, **options: Any) -> None:
        page.subject = "Life under stress"
        page.assumptions.append(
            "Damage adds up: what is left of a unit's life depends on how much it has used, and "
            "not on how. The figures are for a unit held at one stress from new. The plots move "
            "each unit's age to one stress."
        )
        super()._report(page, **options)
