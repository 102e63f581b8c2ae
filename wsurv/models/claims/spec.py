"""`WarrantyClaims` as the base sees it: the life's parameters, with all else profiled out."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg

from wsurv.base import saving, solving
from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, LinearPredictor, Problem, Sample, nesting, robust
from wsurv.core.families import Weibull
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array
from wsurv.errors import DataError, NoEstimateError
from wsurv.formula.design import Design
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.journal import muted, withheld
from wsurv.models.claims.engine import fitting, saved
from wsurv.models.claims.engine.ages import NO_DEPARTURE, AgeAdjustedLifetime, AgeBasis
from wsurv.models.claims.engine.day_zero import day_zero_start
from wsurv.models.claims.engine.exposure.collapse import Exposure, collapse
from wsurv.models.claims.engine.exposure.usage_classes import Survey
from wsurv.models.claims.engine.levels import fit_levels
from wsurv.models.claims.engine.likelihood import ClaimsLikelihood
from wsurv.models.claims.engine.lives import LifeDesign, PartsLifetime
from wsurv.models.claims.engine.settings import Settings
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.patterns import Patterns
from wsurv.models.claims.reading.part_terms import TERMS, PartDesign, check_rank, unclaimed
from wsurv.models.claims.records import ClaimRecords

#: The most numbers in the derivatives of the tables of hazard.
_LARGEST = 1e8
ROWS_SHARE = "The rows of WarrantyClaims share a lag, a delay and random effects, so {}."
#: The name of a coefficient of age, among the values of the linear predictors.
AGE = "age[{}]"


class ClaimsSpec(Spec):
    """The records under a life, whose `inner` spec is of life data on the same rows.

    The rows are the groups' units without a claim, and then the first claims. Their ages are
    rough, and only a start. With parts, each adds two predictors to the life's. Before those
    comes one for each of the `termed` parts, whose own terms the frame `of_terms` holds.
    """

    uncalibrated = "takes rows to be independent, and these share a lag, a delay and random effects"
    format = 3
    #: The solution of results that were loaded, in plain types.
    saved: Mapping[str, Any] | None = None
    #: The caller's names that `cost_formula` uses.
    cost_scope: Mapping[str, Any] = {}
    termed: Sequence[Any] = ()
    groups: Sequence[Any] = ()

    def __init__(
        self,
        model: Any,
        inner: Any,
        records: ClaimRecords,
        switches: Mapping[str, bool | str],
        survey: Survey | None,
        groups: Sequence[Any],
        termed: Sequence[Any],
        of_terms: ModelFrame | None,
    ) -> None:
        self.groups, self.termed = groups, termed
        self.inner, self.switches, self.survey, self._records = inner, switches, survey, records
        self.part_names = list(records.parts) if records.parts and len(records.parts) > 1 else []
        self.named = records.parts or []
        claims = records.claims
        origin = records.units.origin[claims.group]
        ages = claims.failed + 1 - np.where(claims.start <= claims.failed, claims.start, origin)
        #: The age at which a part's level is set: a typical age of a claim.
        self.pivot = float(np.exp(np.average(np.log(ages), weights=claims.count)))
        of_parts = [f"{kind}[{name}]" for kind in ("level", "tilt") for name in self.part_names]
        inner.frame.refuse_offsets(inner.designs)
        frame, plain = copy.copy(inner.frame), Design("1", {})
        terms = []
        if of_terms is not None:
            for table in ("designs", "matrices", "factors", "columns", "codes"):
                setattr(frame, table, getattr(of_terms, table) | getattr(frame, table))
            for part, (name, design) in zip(termed, of_terms.designs.items(), strict=True):
                terms.append(LinearPredictor(name, tuple(f"{part}:{t}" for t in design.names)))
        frame.designs = frame.designs | dict.fromkeys(of_parts, plain)
        frame.matrices = frame.matrices | dict.fromkeys(of_parts, np.ones((frame.size, 1)))
        super().__init__(
            model,
            frame,
            [*inner.linear_predictors, *terms, *(LinearPredictor(n, (n,)) for n in of_parts)],
            inner.weight,
        )
        if termed:
            matrices = self.grouping.matrices
            of_each = {part: matrices[TERMS.format(part)] for part in termed}
            check_rank(matrices["location"], of_each, len(self.named))

    @property
    def records(self) -> ClaimRecords:
        """The records, which go with the data."""
        self.need_data()
        return self._records

    @property
    def common(self) -> int:
        """The number of parameters that are not the level or the tilt of a part."""
        return len(self.names) - 2 * len(self.part_names)

    @property
    def weibull(self) -> bool:
        """Whether the life is one Weibull."""
        example = self.inner.maker()({p.name: np.zeros(1) for p in self.inner.linear_predictors})
        return type(example) is LocationScaleLifetime and isinstance(example.family, Weibull)

    def maker(
        self, part: Any = None, departure: bool = True, **which: Any
    ) -> Callable[[PredictorValues], Lifetime]:
        """The life of one `part`, or else of a unit until any part fails."""
        plain = self.plain_maker(part, **which)
        bins = self.engine.bins if self.saved is None else self.saved.get("bins", {})
        if "ages" not in bins or not departure:
            return plain
        design = AgeBasis(bins["ages"]).by_part(max(len(self.part_names), 1), bins["age_parts"])[1]
        chosen = self.part_names if part is None else [part] * bool(self.part_names)
        design = design[[self.part_names.index(name) for name in chosen] or [0]]
        point = self.saved["life"][0] if self.saved else self.solution.point
        fitted = point[len(self.names) :][: design.shape[-1]]

        def life(values: PredictorValues) -> Lifetime:
            ages = [values.get(AGE.format(k), usual) for k, usual in enumerate(fitted)]
            coefficients = np.tensordot(np.stack(np.broadcast_arrays(*ages), -1), design, (-1, -1))
            return AgeAdjustedLifetime(
                self._each(values, chosen, which), bins["ages"], coefficients
            )

        return life

    def plain_maker(self, part: Any = None, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        """The same without any departure by age."""
        make = self.inner.maker(**which)
        if part is not None and part not in self.named:
            hint = suggest(str(part), self.named) if self.named else " The model has no part=."
            raise DataError(f"There is no part {part!r}.{hint}")
        if not self.part_names:
            return make
        chosen = self.part_names if part is None else [part]

        def life(values: PredictorValues) -> Lifetime:
            if self.termed:
                parts = self._each(values, chosen, which)
                return AgeAdjustedLifetime(parts, NO_DEPARTURE, np.zeros((len(chosen), 0)))
            common = make({p.name: values[p.name] for p in self.inner.linear_predictors})
            return PartsLifetime(common, *self._of_parts(values, chosen), self.pivot)

        return life

    def _each(self, values: PredictorValues, parts: Sequence[Any], which: Any) -> Lifetime:
        """The lives of these parts on a last axis; with none, the one life there."""
        common = {p.name: values[p.name][..., None] for p in self.inner.linear_predictors}
        terms = [values[TERMS.format(p)] if p in self.termed else 0.0 for p in parts]
        shift = np.stack(np.broadcast_arrays(*terms), -1) if self.termed else 0.0
        common["location"] = common["location"] + shift
        lives = self.inner.maker(**which)(common)
        if not parts:
            return lives
        levels, tilts = self._of_parts(values, parts)
        return PartsLifetime(lives, levels[..., None], tilts[..., None], self.pivot * np.exp(shift))

    @staticmethod
    def _of_parts(values: PredictorValues, parts: Sequence[Any]) -> tuple[Array, Array]:
        """The levels and the tilts of these parts, on a last axis."""
        levels, tilts = (
            np.stack([values[f"{kind}[{name}]"] for name in parts], axis=-1)
            for kind in ("level", "tilt")
        )
        return levels, tilts

    def adopt(self, solution: Mapping[str, Any]) -> None:
        """Take a saved solution, and forget what was worked out under today's settings."""
        if self.saved is None and "solution" not in vars(self):
            for name in ("settings", "_divided"):
                vars(self).pop(name, None)
        self.saved = solution

    @cached_property
    def settings(self) -> Settings:
        """The engine's constants."""
        return Settings() if self.saved is None else saved.settings_of(self.saved)

    @property
    def life_designs(self) -> dict[str, Any]:
        """The designs of the life's own predictors, and of the terms of single parts."""
        names = [*self.inner.designs, *map(TERMS.format, self.termed)]
        return {name: self.designs[name] for name in names}

    @property
    def row_group(self) -> Array:
        """The group of the sales that each row is of."""
        claims = self.records.claims
        return np.r_[np.arange(len(self.records.units.count)), claims.group[claims.is_first]]

    @cached_property
    def _divided(self) -> tuple[Patterns, dict[Any, Array]]:
        cases, settings = self.cases(), self.settings.groups
        matrices = {name: cases.matrices[name] for name in self.life_designs}
        cases = Cases(cases.columns, matrices, None, cases.index)
        patterns, joint = Patterns.of(cases, self.weight, self.settings.grid), {}
        most = min(settings.joint_patterns, settings.joint_lives // max(len(self.named), 1))
        codes = {c: self.records.units.code(c)[0][self.row_group] for c in self.groups}
        for column in sorted(codes, key=lambda column: codes[column].max()):
            finer = patterns.split(codes[column])
            if len(finer.members) <= max(most, len(patterns.members)):
                patterns, joint[column] = finer, codes[column]
        return patterns, {column: level[patterns.members] for column, level in joint.items()}

    @property
    def grouping(self) -> Patterns:
        """The patterns of the rows."""
        return self._divided[0]

    @property
    def levels(self) -> dict[Any, Array]:
        """For each column of `groups` that is fitted jointly, the level of each pattern."""
        return self._divided[1]

    def _rough_starts(self) -> list[Array]:
        """Starting values of the life, from the rough ages."""
        inner = self.inner
        with withheld(), muted():
            starts = [inner.sample.params(start) for start in inner.starts(inner.sample)]
            try:
                estimate = solving.solve(inner, None, "newton", None, None, {})[1]
                starts.insert(len(starts) if estimate.limits else 0, estimate.point)
            except NoEstimateError:
                pass  # The rough ages may have no estimate where the records do.
        return [np.pad(start, (0, self.common - len(start))) for start in starts]

    @cached_property
    def unclaimed(self) -> Array:
        """The mask of patterns that would have an infinite life, for lack of claims."""
        location = self.grouping.matrices["location"]
        with withheld(), muted():
            limit = self.inner.find_limits().get("location")
        return np.zeros(len(location), bool) if limit is None else limit.drift(location) > 0

    @cached_property
    def unclaimed_parts(self) -> dict[Any, tuple[Array, int]]:
        """The same for the terms of single parts, with the number of infinite directions."""
        claims, grouping, masks = self.records.claims, self.grouping, {}
        for part in self.termed:
            claimed = np.unique(grouping.which[claims.group[claims.part == self.named.index(part)]])
            masks[part] = unclaimed(grouping.matrices[TERMS.format(part)], claimed)
        return {part: mask for part, mask in masks.items() if mask[1]}

    @cached_property
    def engine(self) -> ClaimsLikelihood:
        """The likelihood in all its parameters."""
        records, bins = self.records, (self.saved or {}).get("bins", {})
        patterns = self.grouping.which[: len(records.units.count)]
        exposure = collapse(records, patterns, self.survey, self.settings, bins)
        axes = exposure.axes
        if axes.n_unit_tables * axes.width * (len(self.names) + 20) > _LARGEST:
            raise DataError(
                f"{axes.n_patterns:,} patterns of covariates with {len(self.names):,} parameters "
                f"are too many for records of {exposure.calendar.days:,} days. Use fewer terms or "
                "parts."
            )
        if self.saved is None:
            bins = fitting.choose_bins(exposure, self.switches)
        lives = self.lives(exposure, self.grouping.matrices, bins, self.levels)
        return ClaimsLikelihood(exposure, lives, self._pseudo_counts(exposure), bins)

    def _pseudo_counts(self, exposure: Exposure) -> Array | None:
        """By part table, a share of half a claim for each direction that has no claim."""
        grouping, axes = self.grouping, exposure.axes
        lacking: list[tuple[Any, Array, int]] = [
            (self.named.index(part), *mask) for part, mask in self.unclaimed_parts.items()
        ]
        if self.unclaimed.any():
            rank = np.linalg.matrix_rank(grouping.matrices["location"][self.unclaimed])
            lacking.append((slice(None), self.unclaimed, int(rank)))
        counts = np.zeros((axes.n_parts, axes.n_patterns, axes.n_classes))
        for parts, mask, directions in lacking:
            units = np.bincount(grouping.which, self.weight) if directions < mask.sum() else 1.0
            share = np.zeros(counts.shape)
            share[parts] = (mask * units)[:, None]
            counts += share * (directions * self.settings.fit.pseudo_claims / share.sum())
        return counts.ravel() if lacking else None

    def lives(
        self,
        exposure: Exposure,
        matrices: Mapping[str, Array],
        bins: Mapping[str, Any],
        levels: Mapping[Any, Array],
    ) -> LifeDesign:
        """The life on the tables of an exposure, given the designs and levels of its patterns."""
        predictors, make = self.inner.linear_predictors, self.inner.maker()
        empty = np.empty((exposure.axes.n_patterns, 0))
        return LifeDesign.of(
            lambda **values: make(values),
            {p.name: matrices[p.name] if p.names else empty for p in predictors},
            {p.name: p.fixed for p in predictors},
            exposure,
            self.pivot,
            bins,
            {self.named.index(part): matrices[TERMS.format(part)] for part in self.termed},
            levels,
        )

    @cached_property
    def solution(self) -> Solution:
        """The saved solution, or else the maximum with the levels that are fitted afterwards."""
        if self.saved is not None:
            return saved.restore(self.engine, self.saved)
        return fit_levels(self._maximum(), [c for c in self.groups if c not in self.levels])

    def _maximum(self) -> Solution:
        """That from the first start that leads to one; or, if better, a mixture's of day zero."""
        engine, matrices, starts = self.engine, self.grouping.matrices, self._rough_starts()
        solutions, refusal = [], None
        if (start := day_zero_start(engine.exposure, matrices, starts)) is not None:
            bins = engine.bins | {"day_zero": True}
            lives = self.lives(engine.exposure, matrices, bins, self.levels)
            held = ClaimsLikelihood(engine.exposure, lives, engine.pseudo_counts, bins)
            with suppress(NoEstimateError):
                solutions.append(fitting.fit(held, start, self.switches))
        for start in starts[: self.settings.day_zero.rivals if solutions else None]:
            try:
                solutions.append(fitting.fit(engine, start, self.switches))
                break
            except NoEstimateError as error:
                refusal = error
        if refusal and not solutions:
            raise refusal
        return max(solutions, key=lambda fitted: fitted.optimum.value + fitted.integration)

    def estimate(self) -> Estimate:
        """The life's part of `solution`."""
        solution, size = self.solution, len(self.names)
        root = np.linalg.cholesky(solution.of_life(size)[1])
        llf = float(solution.optimum.value + solution.integration)
        return Estimate(solution.point[:size].copy(), root, root, llf, True, solution.iterations)

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        """The profile likelihood of the life."""
        return ProfileLikelihood(
            self, linalg.block_diag(*(p.basis for p in predictors if p.basis.size))
        )

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        """The maximum, for statsmodels' optimisers to confirm."""
        point = self.solution.point
        return [
            {
                p.name: sample.values(p, point[self.slices[p.name]])
                for p in self.linear_predictors
                if p.names
            }
        ]

    @property
    def failed(self) -> Array:
        """The rows of claims."""
        return self.inner.failed

    def failures(self) -> float:
        """The number of claims."""
        return float(self.records.claims.count.sum())

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        """The inverse information; there is no sandwich."""
        if cov_type != "nonrobust":
            why = "it has no robust covariance. batch_effects=True allows for batches that differ"
            raise DataError(ROWS_SHARE.format(why))
        return super().covariance(problem, estimate, cov_type, cov_kwds)

    @cached_property
    def fingerprint(self) -> Array:
        """A few numbers that are equal for the same claims of the same units."""
        units, claims = self.records.units, self.records.claims
        marks = [claims.start, claims.failed, claims.reported, claims.part]
        marks += [] if claims.usage is None else [np.nan_to_num(claims.usage)]
        until = np.full(len(units.count), self.records.until)
        dates = [units.shipped, units.start, units.ended, units.term, until]
        return np.r_[
            nesting.fingerprint(dates, units.count), nesting.fingerprint(marks, claims.count)
        ]

    def relation(self, other: Spec) -> str | None:
        """As between the two lives, where all else is alike."""
        if not isinstance(other, ClaimsSpec) or self.named != other.named:
            return None
        alike = self.model.after_claim == other.model.after_claim
        alike &= set(self.groups) == set(other.groups)
        alike &= set(other.names[len(other.inner.names) :]) <= set(self.names)
        return self.inner.relation(other.inner) if alike else None

    def null(self) -> Any:
        """This model without covariates, for any part."""
        formulas = [key for key in self.keywords if key.endswith(("_formula", "_formulas"))]
        return self.variant("1", **dict.fromkeys(formulas))

    def on(self, records: ClaimRecords, **changes: Any) -> Any:
        """The same model of other records, or with other keywords."""
        source = self.frame.source()
        source.scope = {k: v for factor in source.factors.values() for k, v in factor.scope.items()}
        source.scope, source.factors = {**self.cost_scope, **source.scope}, {}
        keywords = self.keywords | changes | {"records": records}
        if formulas := self.keywords.get("part_formulas"):
            claimed = records.parts or []
            keywords["part_formulas"] = {p: f for p, f in formulas.items() if p in claimed}
        model = type(self.model)(source, None, **keywords)
        model.formula = self.model.formula
        return model

    def kept(self) -> dict[str, Any]:
        """The life and the parts."""
        inner = self.inner
        life = saving.without_data(inner) if inner.has_data else inner.model
        return {
            "life": life,
            "pivot": self.pivot,
            "part_names": self.part_names,
            "named": self.named,
            "termed": list(self.termed),
            "groups": list(self.groups),
        }

    def restore(self, kept: dict[str, Any]) -> None:
        """Take back what `kept` gave."""
        kept = dict(kept)
        vars(self).update(inner=kept.pop("life")._spec, **kept)
        for name in map(TERMS.format, self.termed):
            design: Any = self.designs[name]
            self.designs[name] = PartDesign(design.right, design.factors)


class ProfileLikelihood:
    """The likelihood at stacks of the life's coordinates, with the other parameters profiled."""

    def __init__(self, spec: ClaimsSpec, basis: Array) -> None:
        self.spec, self.basis, self.weight = spec, basis, spec.weight

    def __call__(self, thetas: Array) -> tuple[Array, Array, Array]:
        solution, size, rows = self.spec.solution, len(self.basis), []
        for params in thetas @ self.basis.T:
            best = solution.profile(params)
            if np.isfinite(best.optimum.value) and np.isfinite(best.optimum.information).all():
                gradient, covariance = best.of_life(size)
                hessian = -np.linalg.inv(covariance)
                rows.append((best.optimum.value + solution.integration, gradient, hessian))
            else:
                rows.append((-np.inf, np.full(size, np.nan), np.full((size, size), np.nan)))
        values, gradients, hessians = map(np.array, zip(*rows, strict=True))
        return values, gradients @ self.basis, self.basis.T @ hessians @ self.basis

    def by_row(self, params: Array) -> tuple[Array, Array]:
        """Refuse: the likelihood is not a sum over rows."""
        raise DataError(ROWS_SHARE.format("a row has no likelihood or score of its own"))
