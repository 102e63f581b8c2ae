"""`WarrantyClaims` results as the base sees them: a fit of the life, with all else beside it."""

from __future__ import annotations

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import Cases, Predictors
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.inference.profile import Surface
from wsurv.models.claims.costs.cost_model import CostModel
from wsurv.models.claims.engine.projection.costs import MeanCosts
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.horizon import last_day
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.spec import AGE, ROWS_SHARE, ClaimsSpec, ProfileLikelihood


class PredictorsWithAges(Predictors):
    """Adds the coefficients of age, which are any parameters past the model's own."""

    def __init__(self, spec: ClaimsSpec, cases: Cases, strict: bool) -> None:
        super().__init__(spec, cases, {}, strict)
        self.shown = len(spec.names)

    def __call__(self, params: Array, rows: Array | None = None) -> dict[str, Array]:
        values = super().__call__(params, rows)
        shape, ages = next(iter(values.values())).shape, params[:, self.shown :].T[..., None]
        return values | {AGE.format(k): np.broadcast_to(age, shape) for k, age in enumerate(ages)}


class ClaimsFit(LifetimeFit):
    """A fit of the life, with the `solution` of everything else beside it."""

    spec: ClaimsSpec

    @cached_property
    def solution(self) -> Solution:
        """All the parameters."""
        best = self.spec.solution
        if np.allclose(self.point, best.point[: len(self.point)], rtol=1e-9, atol=1e-9):
            return best
        return best.profile(self.point)

    @cached_property
    def to_come(self) -> Projection:
        """The projection to the end of all cover."""
        return Projection(self.solution, np.array([last_day(self.solution)]))

    def foreseen(self) -> tuple[Projection, str]:
        """`to_come`, or the next year if the cover has no end; and its claims' name in a note."""
        try:
            return self.to_come, "the claims still to come"
        except DataError:
            last = np.array([self.spec.records.until + 365])
            return Projection(self.solution, last), "the next year's claims"

    @cached_property
    def costs(self) -> CostModel | None:
        """The cost model. There is none without costs, nor in a fit of format 1 or 2."""
        return CostModel.restore(self.settings["costs"]) if "costs" in self.settings else None

    def mean_costs(self, projection: Projection) -> MeanCosts | None:
        """The mean cost of a projection's claims, by part and pattern."""
        if self.costs is None:
            return MeanCosts.of(projection.exposure)
        return self.costs.mean_costs(projection)

    def prices(self, projection: Projection) -> Array:
        """Their mean cost by part, pattern, batch and stretch."""
        if self.costs is not None:
            return self.costs.prices(projection).mean
        if (costs := self.mean_costs(projection)) is None:
            raise DataError(
                "That is an amount of money. Give the model cost=, or cost=1 for counts."
            )
        return costs.mean[..., None, None]

    def incurred(self) -> Array:
        """The cost of each claim in the records. One that has none counts at its expected cost."""
        if self.costs is not None:
            return self.costs.final_costs(self.solution.exposure)[0]
        claims = self.spec.records.claims
        assert claims.cost is not None
        return np.where(np.isnan(claims.cost), np.nanmean(claims.cost), claims.cost)

    @cached_property
    def for_life(self) -> ClaimsFit:
        """This fit, with the coefficients of age after the model's own parameters."""
        point, root = self.settings["top"].get("life", (self.point, self.root))
        if len(point) == len(self.point):
            return self
        point = np.r_[self.point, point[len(self.point) :]]
        estimate = replace(self.estimate, point=point, root=root, information_root=root)
        return ClaimsFit(self.spec, estimate, self.settings)

    def predictors(self, cases: Cases, strict: bool = False) -> Predictors:
        """The linear predictors at these cases, and the coefficients of age."""
        return PredictorsWithAges(self.spec, cases, strict)

    def table(self, *arguments: Any, **keywords: Any) -> pd.DataFrame:
        """The table of any function of the predictors, with the error of the departure by age."""
        return LifetimeFit.table(self.for_life, *arguments, **keywords)

    def surface(self) -> Surface:
        """The profile likelihood around the estimate."""
        self._need_convergence()
        self.spec.need_data()
        root = self.estimate.information_root
        likelihood = ProfileLikelihood(self.spec, np.eye(len(self.point)))

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            value, score, hessian = likelihood((self.point + root @ u)[None])
            return value[0], score[0] @ root, root.T @ hessian[0] @ root

        return Surface(self.point, root, self.estimate.llf, evaluate)

    def gain(self, restricted: Any) -> float:
        """The rise in log-likelihood, with the smaller life refitted under this fit's effects.

        Each fit sizes its own, and the test is not of those.
        """
        spec, other = self.spec, restricted.spec
        designs = other.life_designs
        wanted = {name for design in designs.values() for name in design.columns}
        if not spec.has_data or not wanted <= (columns := spec.cases().columns).keys():
            return max(super().gain(restricted), 0.0)
        rows = pd.DataFrame({name: columns[name] for name in wanted}, spec.frame.index)
        matrices = spec.grouping.average(Cases.of_exog(rows, designs, None), spec.weight)
        lives = other.lives(
            spec.engine.exposure, matrices, self.solution.likelihood.bins, spec.levels
        )
        best = self.solution.with_life(lives, restricted.point[: other.common])
        return max(self.solution.optimum.value - best.value, 0.0)

    def loglike_of(self, data: Any) -> float:
        """Refuse new rows."""
        raise DataError(ROWS_SHARE.format("new rows cannot be scored alone. Use backtest()"))

    def scheme(self, method: str, rng: np.random.Generator) -> Any:
        """Refuse the bootstrap."""
        raise DataError(
            ROWS_SHARE.format('they cannot be resampled. Use method="profile" or "wald"')
        )

    def null_ratios(self, null: Any, rng: np.random.Generator) -> Any:
        """Refuse the simulated test of a mixture."""
        raise DataError(
            "The test of a mixture must be simulated, which WarrantyClaims cannot do. Compare the "
            "fits by BIC with compare_models, or by backtest()."
        )
