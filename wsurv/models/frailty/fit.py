"""What a fit does by groups: resampling, and forecasts that use each group's own record."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.engine import robust
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifetime.fleet import LifeFleet
from wsurv.base.lifetime.rows import Rows
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError, warn
from wsurv.formula.columns import code
from wsurv.inference.bootstrap import Scheme, resample_counts
from wsurv.inference.prediction import chances, with_sums
from wsurv.models.frailty.life import OverGroups, WithinGroup
from wsurv.models.frailty.spec import FrailtySpec

#: An interval from fewer groups than this draws a warning.
FEW_GROUPS = 20
_SCORES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(12)


class _ResidualLife(Lifetime):
    """A life given survival to `age`: only the hazard after that age counts."""

    def __init__(self, life: Lifetime, age: Array) -> None:
        self.life, self.age = life, age

    def cumulative_hazard(self, t: Array) -> Array:
        added = self.life.cumulative_hazard(t) - self.life.cumulative_hazard(self.age)
        return np.maximum(added, 0.0)


class GroupFleet(LifeFleet):
    """Units that share their group's frailty, as far as the data tell it.

    Each row of planned shipments is a new group.
    """

    fit: FrailtyFit

    def __init__(
        self, fit: FrailtyFit, units: Any, horizons: Array, warranty: Any, which: Any
    ) -> None:
        super().__init__(fit, units, horizons, warranty, which)
        rows = np.broadcast_to(self.units.rows, len(self.count))
        new = len(fit.spec.labels) + np.arange(len(rows))
        self._groups = np.where(rows < 0, new, fit.spec.groups[rows])
        self._frailties: dict[bytes, Array] = {}
        self._frailty_given = which.get("frailty") is not None

    def _given_data(self, params: Array, rows: Array) -> tuple[Lifetime, Array, Array]:
        """The rows' typical life from now, and their frailty's mean and relative variance."""
        life: Any = super().life(params, rows)
        if (key := params.tobytes()) not in self._frailties:
            self._frailties[key] = np.c_[self.fit.frailties(params), [np.nan, np.nan]]
        known = self._frailties[key]
        mean, variance = known[:, np.minimum(self._groups[rows], known.shape[1] - 1)]
        spread = np.where(np.isnan(mean), life.variance, variance / mean**2)
        return (
            _ResidualLife(life.typical, self.units.age[rows]),
            np.nan_to_num(mean, nan=1.0),
            spread,
        )

    def life(self, params: Array, rows: Array) -> Lifetime:
        if self._frailty_given:
            return super().life(params, rows)
        typical, mean, spread = self._given_data(params, rows)
        return OverGroups(WithinGroup(typical, mean), spread)

    def chance(self, variance: Array, most: Array) -> tuple[Array, Array]:
        """Add the covariance of the units of a group, which comes from its unknown frailty."""
        if self._frailty_given:
            return variance, most
        rows = np.arange(len(self.count))
        typical, mean, spread = self._given_data(self.fit.point, rows)
        cum_hazard = self._risk(WithinGroup(typical, mean), rows, False).step_hazard
        _, first, group = np.unique(self._groups, return_index=True, return_inverse=True)
        shape = 1 / np.maximum(spread[first], 1e-12)
        # The first two moments over the frailty, of a unit's chance and of a group's count.
        moments: Any = [0.0] * 4
        for score, weight in zip(_SCORES, _WEIGHTS / _WEIGHTS.sum(), strict=True):
            factor = np.maximum(special.gammaincinv(shape, special.ndtr(score)) / shape, 1e-300)
            per_unit = with_sums(chances(cum_hazard * factor[group]))
            total = robust.by_group((per_unit * self.count).T, group).T
            for k, values in enumerate((per_unit, per_unit**2, total, total**2)):
                moments[k] = moments[k] + weight * values
        of_units, of_groups = moments[1] - moments[0] ** 2, moments[3] - moments[2] ** 2
        shared = of_groups.sum(axis=1) - of_units @ self.count
        return variance + np.maximum(shared, 0.0), most


class FrailtyFit(LifeFit):
    """The `Fit` of a frailty model."""

    spec: FrailtySpec
    fleet_class = GroupFleet
    ratio_hint = " For the ratios within a group, pass frailty=1."

    def frailties(self, params: Array) -> Array:
        """Each group's mean and variance of frailty given its data; NaN if those say nothing.

        The shape is (2, groups).
        """
        likelihood = self.problem.on(None, self.spec.weight)
        return likelihood.by_group(self.problem.inverse @ params)[2]

    def advise(self) -> None:
        first = not self._advised
        super().advise()
        if first and self._advised and (groups := len(self.spec.labels)) < FEW_GROUPS:
            warn(
                f"With only {groups} groups, how groups differ is poorly known, and intervals over "
                "all groups are too narrow by any method: with 15 groups, 95% ones miss about one "
                "time in ten. To describe these groups alone, put them in WeibullAFT's formula."
            )

    def unit_scores(self) -> tuple[Array, pd.Index]:
        spec, scores = self.spec, robust.row_scores(self.problem, self.estimate, "Influence")
        return robust.by_group(scores, spec.groups), pd.Index(spec.labels, name=spec.group_name)

    def simulate(self, life: Lifetime, rows: Rows, rng: np.random.Generator) -> Array:
        """The rows of a group share a new frailty. Rows that name no group have one each."""
        name = self.spec.group_name
        if not isinstance(life, OverGroups) or (rows.data is not None and name not in rows.data):
            return super().simulate(life, rows, rng)
        groups = (
            self.spec.groups if rows.data is None else code(rows.column(name, "groups").values)[0]
        )
        rows.known &= groups >= 0
        shape = 1 / np.maximum(life.variance, 1e-12)
        frailty = special.gammaincinv(shape, rng.random(groups.max() + 2)[groups]) / shape
        return super().simulate(WithinGroup(life.typical, frailty), rows, rng)

    def meat(self) -> Array:
        return self.spec.group_meat(self.problem, self.estimate)

    def resampling(self, method: str, rng: np.random.Generator) -> Scheme:
        spec = self.spec
        robust.need_rows(self.problem, "The bootstrap")
        likelihood = self.problem.likelihood
        clusters = spec.of_groups(spec.groups if self.groups is None else self.groups)
        present = (np.bincount(clusters, np.bincount(spec.groups, spec.weight)) > 0).astype(float)
        draw = resample_counts(present, method, rng)

        def influence(theta: Array) -> tuple[Array, Array]:
            return robust.by_group(likelihood.by_group(theta)[1], clusters), present

        return Scheme(likelihood, lambda size: draw(size)[:, clusters], len(spec.groups), influence)

    def chisquare(self, bins: Any, **which: Any) -> Any:
        raise DataError(
            "The chi-square test takes units to be independent, and those of a group are not. "
            "Judge the fit by plot_probability, or compare families with compare_models."
        )
