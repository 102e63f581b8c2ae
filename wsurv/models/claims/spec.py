"""`WarrantyClaims` as the base sees it: the life's parameters, with all else profiled out."""

from __future__ import annotations

import copy
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from wsurv.base import saving, solving
from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, LinearPredictor, Problem, Sample, nesting, robust
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.core.families import Weibull
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array
from wsurv.errors import DataError, NoEstimateError
from wsurv.formula.design import Design
from wsurv.formula.frame import suggest
from wsurv.models.claims.engine import fitting
from wsurv.models.claims.engine.book import Book
from wsurv.models.claims.engine.likelihood import Likelihood
from wsurv.models.claims.engine.lives import Lives, PartsLifetime
from wsurv.models.claims.engine.outlook import Outlook, last_day
from wsurv.models.claims.patterns import Patterns
from wsurv.models.claims.records import ClaimRecords

#: The most numbers in the derivatives of the tables of hazard.
_LARGEST = 1e8
_ROWS = "The rows of WarrantyClaims share a lag, a delay and random effects, so {}."


class ClaimsSpec(Spec):
    """The records under a life, whose `inner` spec is of life data on the same rows.

    The rows are the groups' units without a claim, and then the first claims. Their ages are
    rough, and only a start. With parts, each adds two predictors to the life's.
    """

    uncalibrated = "takes rows to be independent, and these share a lag, a delay and random effects"

    def __init__(
        self,
        model: Any,
        inner: Any,
        records: ClaimRecords,
        switches: Mapping[str, bool | str],
        survey: tuple[Array, Array] | None,
    ) -> None:
        self.inner, self.switches, self.survey, self._records = inner, switches, survey, records
        self.part_names = list(records.parts) if records.parts and len(records.parts) > 1 else []
        self.named = records.parts or []
        claims = records.claims
        since = np.minimum(claims.start, claims.failed)
        since = np.where(since == claims.start, since, records.units.origin[claims.group])
        #: The age at which a part's level is set: a typical age of a claim.
        self.pivot = float(
            np.exp(np.average(np.log(claims.failed - since + 1), weights=claims.count))
        )
        own = [f"{kind}[{name}]" for kind in ("level", "tilt") for name in self.part_names]
        frame, plain = copy.copy(inner.frame), Design("1", {})
        frame.designs = frame.designs | dict.fromkeys(own, plain)
        frame.matrices = frame.matrices | dict.fromkeys(own, np.ones((frame.size, 1)))
        super().__init__(
            model,
            frame,
            [*inner.linear_predictors, *(LinearPredictor(n, (n,)) for n in own)],
            inner.weight,
        )

    @property
    def records(self) -> ClaimRecords:
        """The records, which go with the data."""
        self.need_data()
        return self._records

    @property
    def common(self) -> int:
        """The number of parameters that are not those of one part."""
        return len(self.names) - 2 * len(self.part_names)

    @property
    def weibull(self) -> bool:
        """Whether the life is one Weibull."""
        example = self.inner.maker()({p.name: np.zeros(1) for p in self.inner.linear_predictors})
        return type(example) is LocationScaleLifetime and isinstance(example.family, Weibull)

    def maker(self, part: Any = None, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        """The life of one `part`, or else of a unit until any part fails."""
        make = self.inner.maker(**which)
        if part is not None and part not in self.named:
            hint = suggest(str(part), self.named) if self.named else " The model has no part=."
            raise DataError(f"There is no part {part!r}.{hint}")
        if not self.part_names:
            return make
        chosen = self.part_names if part is None else [part]

        def life(at: PredictorValues) -> Lifetime:
            levels, tilts = (
                np.stack([at[f"{kind}[{name}]"] for name in chosen], axis=-1)
                for kind in ("level", "tilt")
            )
            common = make({own.name: at[own.name] for own in self.inner.linear_predictors})
            return PartsLifetime(common, levels, tilts, self.pivot)

        return life

    @cached_property
    def grouping(self) -> Patterns:
        """The patterns of the rows."""
        cases, names = self.cases(), self.inner.designs
        own = {name: cases.matrices[name] for name in names}
        return Patterns.of(Cases(cases.columns, own, None, cases.index), self.weight)

    @cached_property
    def _rough(self) -> tuple[list[Array], Array | None]:
        """Starts from the rough ages, and the patterns whose life has no end for lack of claims."""
        inner = self.inner
        with warnings.catch_warnings(action="ignore"):
            starts = [inner.sample.params(start) for start in inner.starts(inner.sample)]
            limits = inner.find_limits()
            try:
                estimate = solving.solve(inner, None, "newton", None, None, {})[1]
                starts.insert(len(starts) if estimate.limits else 0, estimate.point)
            except NoEstimateError:
                pass  # The rough ages may have no estimate where the records do.
        if "location" not in limits:
            return starts, None
        return starts, limits["location"].drift(self.grouping.matrices["location"]) > 0

    @property
    def unclaimed(self) -> Array | None:
        """The mask of patterns that would have an infinite life, if there are any."""
        return self._rough[1]

    @cached_property
    def engine(self) -> Likelihood:
        """The likelihood in all its parameters."""
        grouping, records = self.grouping, self.records
        book = Book(records, grouping.which[: len(records.units.count)], self.survey)
        if book.n_tables * book.width * (len(self.names) + 20) > _LARGEST:
            raise DataError(
                f"{book.n_patterns:,} patterns of covariates with {len(self.names):,} parameters "
                f"are too many for records of {book.days:,} days. Use fewer terms or parts."
            )
        lives = self.lives(book, grouping.matrices)
        phantom = None
        if (unclaimed := self.unclaimed) is not None and unclaimed.any():
            # Half a claim for each direction without any, as Jeffreys' prior on a rate would give.
            share = unclaimed * np.bincount(grouping.which, self.weight)
            count = np.linalg.matrix_rank(grouping.matrices["location"][unclaimed])
            share = 1.0 * unclaimed if count == unclaimed.sum() else share
            phantom = np.broadcast_to(share[:, None], lives.shape).ravel()
            phantom = phantom * (count / 2 / phantom.sum())
        return Likelihood(book, lives, phantom)

    def lives(self, book: Book, matrices: Mapping[str, Array]) -> Lives:
        """The life on the tables of a book, given the designs on its patterns."""
        inner, empty = self.inner, np.empty((book.n_patterns, 0))
        make = inner.maker()
        return Lives.of(
            lambda **predictors: make(predictors),
            {
                part.name: matrices[part.name] if part.names else empty
                for part in inner.linear_predictors
            },
            {part.name: part.fixed for part in inner.linear_predictors},
            book.n_parts,
            book.usage.log_rates if book.usage else None,
            self.pivot,
        )

    @cached_property
    def top(self) -> fitting.Fit:
        """The maximum, from the first start that leads to one."""
        *first, last = self._rough[0]
        for start in first:
            try:
                return fitting.fit(self.engine, start, self.switches)
            except NoEstimateError:
                continue
        return fitting.fit(self.engine, last, self.switches)

    def estimate(self) -> Estimate:
        """The life's part of `top`."""
        top, size = self.top, len(self.names)
        root = np.linalg.cholesky(top.of_life(size)[1])
        llf = float(top.state.value + top.volume)
        return Estimate(top.point[:size].copy(), root, root, llf, True, top.iterations)

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        """The profile likelihood of the life."""
        return Profile(
            self, linalg.block_diag(*(own.basis for own in predictors if own.basis.size))
        )

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        """The maximum, for statsmodels' optimisers to confirm."""
        point = self.top.point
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
            raise DataError(_ROWS.format(why))
        return super().covariance(problem, estimate, cov_type, cov_kwds)

    @cached_property
    def fingerprint(self) -> Array:
        """A few numbers that are equal for the same claims of the same units."""
        units, claims = self.records.units, self.records.claims
        marks = [claims.start, claims.failed, claims.reported, claims.part]
        marks += [] if claims.usage is None else [np.nan_to_num(claims.usage)]
        dates = [
            units.shipped,
            units.start,
            units.ended,
            units.term,
            0 * units.term + self.records.until,
        ]
        return np.r_[
            nesting.fingerprint(dates, units.count), nesting.fingerprint(marks, claims.count)
        ]

    def relation(self, other: Spec) -> str | None:
        """As between the two lives, where all else is alike."""
        if not isinstance(other, ClaimsSpec) or self.named != other.named:
            return None
        alike = self.model.after_claim == other.model.after_claim
        return self.inner.relation(other.inner) if alike else None

    def on(self, records: ClaimRecords, **changes: Any) -> Any:
        """The same model of other records, or with other keywords."""
        source = self.frame.source()
        source.scope = {k: v for own in source.factors.values() for k, v in own.scope.items()}
        source.factors = {}
        keywords = self.keywords | changes | {"records": records}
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
        }

    def restore(self, kept: dict[str, Any]) -> None:
        """Take back what `kept` gave."""
        kept = dict(kept)
        vars(self).update(inner=kept.pop("life")._spec, **kept)


class Profile:
    """The likelihood at stacks of the life's coordinates, with the other parameters profiled."""

    def __init__(self, spec: ClaimsSpec, basis: Array) -> None:
        self.spec, self.basis, self.weight = spec, basis, spec.weight

    def __call__(self, thetas: Array) -> tuple[Array, Array, Array]:
        top, size, found = self.spec.top, len(self.basis), []
        for params in thetas @ self.basis.T:
            best = fitting.profile(top, params)
            if np.isfinite(best.state.value) and np.isfinite(best.state.information).all():
                gradient, covariance = best.of_life(size)
                hessian = -np.linalg.inv(covariance)
                found.append((best.state.value + top.volume, gradient, hessian))
            else:
                found.append((-np.inf, np.full(size, np.nan), np.full((size, size), np.nan)))
        values, gradients, hessians = map(np.array, zip(*found, strict=True))
        return values, gradients @ self.basis, self.basis.T @ hessians @ self.basis

    def by_row(self, params: Array) -> tuple[Array, Array]:
        """Refuse: the likelihood is not a sum over rows."""
        raise DataError(_ROWS.format("a row has no likelihood or score of its own"))


class ClaimsFit(LifetimeFit):
    """A fit of the life, with `top`, the fit of everything else beside it."""

    spec: ClaimsSpec

    @cached_property
    def top(self) -> fitting.Fit:
        """All the parameters."""
        spec = self.spec
        if "top" not in vars(spec) and (
            saved := fitting.Fit.restore(spec.engine, self.settings["top"])
        ):
            spec.top = saved
        if np.allclose(self.point, spec.top.point[: len(self.point)], rtol=1e-9, atol=1e-9):
            return spec.top
        return fitting.profile(spec.top, self.point)

    @cached_property
    def to_come(self) -> Outlook:
        """The outlook to the end of all cover."""
        return Outlook(self.top, np.array([last_day(self.top)]))

    def gain(self, restricted: Any) -> float:
        """The rise in log-likelihood, with the smaller life refitted under this fit's effects.

        Each fit chooses and sizes its own, and the test is not of those.
        """
        spec, other = self.spec, restricted.spec
        designs = other.inner.designs
        wanted = {name for design in designs.values() for name in design.columns}
        if not spec.has_data or not wanted <= (columns := spec.cases().columns).keys():
            return max(super().gain(restricted), 0.0)
        rows = pd.DataFrame({name: columns[name] for name in wanted}, spec.frame.index)
        matrices = spec.grouping.average(Cases.of_exog(rows, designs, None), spec.weight)
        lives = other.lives(spec.engine.book, matrices)
        best = fitting.with_life(self.top, lives, restricted.point[: other.common])
        return max(self.top.state.value - best.value, 0.0)

    def scheme(self, method: str, rng: np.random.Generator) -> Any:
        """Refuse the bootstrap."""
        raise DataError(_ROWS.format('they cannot be resampled. Use method="profile" or "wald"'))

    def null_ratios(self, null: Any, rng: np.random.Generator) -> Any:
        """Refuse the simulated test of a mixture."""
        raise DataError(
            "The test of a mixture must be simulated, which WarrantyClaims cannot do. Compare the "
            "fits by BIC with compare_models, or by backtest()."
        )
