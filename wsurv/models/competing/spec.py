"""The likelihood of a series system, and its modes without failures in some level."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import (
    Cases,
    Estimate,
    LinearPredictor,
    Predictors,
    Problem,
    Sample,
    nesting,
    no_failures,
)
from wsurv.base.engine.calibration import kinds_of_unit, level_rates
from wsurv.base.ladder import Ladder
from wsurv.base.lifedata.spec import LifeSpec, expected_failures, finite_rows, rough_fit
from wsurv.core.existence import Limit, separate, unseen
from wsurv.core.families import Family, Weibull, family_kind, read_family, saved_family
from wsurv.core.kernels import Kernel, location_scale_kernel
from wsurv.core.lifetime import Lifetime
from wsurv.core.likelihood import Piece, Predictor
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Kind, Observations
from wsurv.errors import DataError, NoEstimateError, name_rows
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.exact import Rate
from wsurv.inference.outcomes import life_outcomes
from wsurv.models.competing import any_family, kernels
from wsurv.models.competing.any_family import AnySeries
from wsurv.models.competing.keywords import UNKNOWN, Form, positions
from wsurv.models.competing.ladder import ladder_by_mode
from wsurv.models.competing.series import SeriesLifetime


class CompetingSpec(LifeSpec):
    """The predictors are a location and a log sigma for each of `modes`, with its form and family.

    `cause` holds each row's mode: a position, RUNNING or UNKNOWN.
    """

    modes: list[Any]
    forms: list[Form]
    families: list[Family]
    cause: Array

    @property
    def locations(self) -> list[LinearPredictor]:
        """Each mode's location."""
        return self.linear_predictors[::2]

    @property
    def log_sigmas(self) -> list[LinearPredictor]:
        """Each mode's log sigma."""
        return self.linear_predictors[1::2]

    @property
    def prefixes(self) -> list[str]:
        """What stands before the names of each mode's predictors and parameters."""
        return [location.name.removesuffix("location") for location in self.locations]

    def set_families(self, families: Sequence[Any]) -> None:
        """Take each mode's family. One that all share is the model's too."""
        self.families = list(map(read_family, families))
        if len(set(map(family_kind, self.families))) == 1:
            self.model.family = self.families[0]

    def chosen(self, mode: Any = None, without: Any = None) -> list[int]:
        """The positions of the modes in `mode` (by default all) that are not in `without`."""
        removed = positions(without, self.modes, "without=")
        asked = range(len(self.modes)) if mode is None else positions(mode, self.modes, "mode=")
        if mode is not None and set(asked) & set(removed):
            raise DataError("A mode cannot be in both mode= and without=.")
        if not (kept := [k for k in asked if k not in removed]):
            raise DataError("No mode is left, so nothing would ever fail. Keep at least one.")
        return kept

    def weibull_modes(self, mode: Any, what: str) -> list[int]:
        """The `chosen` modes, for something that only a Weibull has."""
        for k in (chosen := self.chosen(mode)):
            if not _all_weibull([self.families[k]]):
                raise DataError(
                    f"{what} is for Weibull modes, and mode {self.modes[k]!r} is "
                    f"{self.families[k].name}. Pick the Weibull ones with mode=, or see summary()."
                )
        return chosen

    def maker(self, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        mode, without = which.pop("mode", None), which.pop("without", None)
        super().maker(**which)
        kept = self.chosen(mode, without)
        if mode is not None and len(kept) == 1:
            return lambda predictors: self.series(kept, predictors).modes[0]
        return lambda predictors: self.series(kept, predictors)

    def series(self, modes: Sequence[int], predictors: Mapping[str, Array]) -> SeriesLifetime:
        """The system of the modes at these positions."""
        both = ([predictors[p[k].name] for k in modes] for p in (self.locations, self.log_sigmas))
        families = [self.families[k] for k in modes]
        return SeriesLifetime(*both) if _all_weibull(families) else AnySeries(families, *both)

    def _likelihood_rows(self, seen: Observations, cause: Array) -> Array:
        # A failure's mode says something even where its interval is the whole window.
        return seen.informative | ((cause >= 0) & (seen.weight > 0) & (len(self.modes) > 1))

    def pieces(
        self, observations: Observations, predictors: Sequence[Predictor], rows: Array | None
    ) -> Iterator[Piece]:
        """Each mode's own factors, and then those that tie the modes together."""
        seen, cause = observations, self.cause if rows is None else self.cause[rows]
        used = self._likelihood_rows(seen, cause)
        within, unknown = used & seen.failed & ~seen.exact, used & (cause == UNKNOWN)
        # The integral over an interval has the survival to its start in it.
        survived = used & (seen.lower > -np.inf) & ~(within & ~unknown)
        factors: list[tuple[Kind, Array, int]]
        factors = [("above", seen.lower, 1), ("exact", seen.lower, 1), ("above", seen.entry, -1)]
        entered = used & (seen.entry > -np.inf) if seen.left_truncated else np.zeros(0, bool)
        for k in range(len(self.modes)):
            of_mode, finite = survived & (cause == k), finite_rows(predictors[2 * k])
            masks = (survived & ~of_mode, of_mode, entered)
            for mask, (kind, ages, sign) in zip(masks, factors, strict=True):
                some = np.flatnonzero(mask)
                some = some if finite is None else some[finite[some]]
                build = _builder(partial(location_scale_kernel, self.families[k], kind), ages, ages)
                yield Piece(some, build, sign, (2 * k, 2 * k + 1))

        def joint(mask: Array, build: Callable[[Array], Kernel], sign: int = 1) -> Iterator[Piece]:
            # A row has a term for every two predictors, so many modes take fewer rows at a time.
            some, size = np.flatnonzero(mask), max(16, (1 << 18) // len(predictors) ** 2)
            return (Piece(some[i : i + size], build, sign) for i in range(0, len(some), size))

        hazard = partial(any_family.hazard_kernel, self.families)
        window = partial(any_family.window_kernel, self.families)
        incidence: Callable[..., Kernel] = kernels.incidence_kernel
        if not _all_weibull(self.families):
            incidence = partial(any_family.incidence_kernel, self.families)
        yield from joint(unknown & seen.exact, _builder(hazard, seen.lower))
        yield from joint(unknown & within, _builder(window, seen.lower, seen.upper))
        yield from joint(within & ~unknown, _builder(incidence, cause, seen.lower, seen.upper))
        if seen.right_truncated:
            build = _builder(window, seen.entry, seen.cutoff)
            yield from joint(used & (seen.cutoff < np.inf), build, -1)

    @cached_property
    def informative(self) -> Array:
        used = self._likelihood_rows(self.observations, self.cause)
        return used | super().informative

    @cached_property
    def diagnosed(self) -> float:
        """The fraction of the failures whose mode is known."""
        return self.weight.sum(where=self.cause >= 0) / self.weight.sum(where=self.failed)

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        kinds = kinds_of_unit(self, problem, self.informative, self.failed)
        seen, make = self.observations.take(kinds.rows, kinds.counts), self.maker()

        def system(params: Array) -> Any:
            return make(kinds.at(params))

        modes = (lambda params: system(params).modes) if self.modes[1:] else None
        return life_outcomes(system, estimate.point, seen, modes, self.diagnosed)

    def rates(self) -> list[Rate]:
        if not self.observations.counts_exposure or (self.cause == UNKNOWN).any():
            return []
        rates = []
        for k, location in enumerate(self.locations):
            of_mode = self.cause == k
            if _all_weibull([self.families[k]]):
                rates += level_rates(
                    self, location, self.informative, self.weight * of_mode, ~of_mode
                )
        return rates

    def keys(self) -> list[Array]:
        return [*super().keys(), self.cause]

    @cached_property
    def fingerprint(self) -> Array:
        seen = self.observations
        # The same data may list their modes in another order.
        ranks = np.r_[np.argsort(np.argsort(self.prefixes)), -2, -1][self.cause]
        columns = [seen.lower, seen.upper, seen.entry, seen.cutoff]
        return nesting.fingerprint([*columns, ranks] if self.modes[1:] else columns, seen.weight)

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        seen, cause = self.observations.take(sample.rows, sample.weight), self.cause[sample.rows]
        start: dict[str, Array] = {}
        for k, location in enumerate(self.locations):
            start |= rough_fit(sample, seen, cause == k, location, self.log_sigmas[k], True)
        return [start]

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        why = super().explain(problem, optimum, start)
        if why and "fixed_shape=" in why:
            why += " For one mode alone, pass by_mode={mode: {'fixed_shape': value}}."
        return why

    def with_forms(self, forms: Sequence[Form], right: str | None = None) -> Any:
        """This model on the same rows, with another model for each mode."""
        by_mode = {label: form._asdict() for label, form in zip(self.modes, forms, strict=True)}
        return self.variant(right, by_mode=by_mode, sigma_formula=None)

    def null(self) -> Any:
        return self.with_forms([Form(None, None, form.fixed_shape) for form in self.forms], "1")

    def _masks(self, of_mode: Array) -> tuple[Array, Array, Array]:
        """The rows whose likelihood has a maximum in a mode's location, rises with it, or falls."""
        seen, used = self.observations, self.informative
        below = used & of_mode & np.isneginf(seen.lower) & (seen.upper < seen.cutoff)
        return used & of_mode & ~below, used & ~of_mode, below

    def _limits(self, k: int, of_mode: Array) -> dict[str, Limit]:
        what = f"failures of mode {self.modes[k]!r}"
        return no_failures.find_limits(self.sample, self.locations[k], *self._masks(of_mode), what)

    def _lacks_shape(self, k: int) -> bool:
        """Whether a level has its own shape for this mode, but no failure known to be of it."""
        location, sigma = self.locations[k], self.log_sigmas[k]
        if not sigma.names or self.is_uniform(sigma) or self.is_uniform(location):
            return False
        bases, kept = self.sample.bases, self.informative.copy()
        masks = self._masks(self.cause == k)
        kept[separate(self.matrix(location), bases[location.name], *masks)[0]] = False
        return bool(unseen(self.matrix(sigma), bases[sigma.name], np.flatnonzero(kept)).size)

    def find_limits(self) -> dict[str, Limit]:
        """The limits that are known before the maximization.

        A failure of unknown cause may be of any mode, so only the maximum shows whether it keeps
        a mode's life finite. It cannot identify a shape too: the likelihood would be unbounded.
        """
        unknown = self.informative & (self.cause == UNKNOWN)
        limits: dict[str, Limit] = {}
        for k in range(len(self.modes)):
            of_mode = self.cause == k
            limits |= self._limits(
                k, of_mode | unknown if unknown.any() and not self._lacks_shape(k) else of_mode
            )
        rows = np.flatnonzero(unknown)
        for location in self.locations:
            limit = limits.get(location.name)
            rows = rows[:0] if limit is None else rows[limit.drift(self.matrix(location)[rows]) > 0]
        if len(rows):
            raise NoEstimateError(
                f"There is no estimate: the failures in {name_rows(self.frame.index[rows])} are of "
                "unknown cause, and their level has none of known mode to tell the modes' shapes. "
                "Drop sigma_formula, or merge that level with another."
            )
        return limits

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        """Refit without the modes whose fitted share of a level's unknown failures is 0."""
        rows = np.flatnonzero(self.informative & (self.cause == UNKNOWN))
        if not len(rows) or optimum.status == Status.UNDEFINED:
            return None
        end, limits = problem.basis @ optimum.theta, dict(problem.limits)
        life = self.model.lifetime(**Predictors(self, self.cases().take(rows), limits).at(end))
        for k, share in enumerate(life.shares(self.observations.upper[rows])):
            of_mode, location = self.cause == k, self.locations[k]
            of_mode[rows[share > 1e-7]] = True
            matrix, basis = self.matrix(location), self.sample.bases[location.name]
            freed, null = separate(matrix, basis, *self._masks(of_mode))
            known = limits[location.name].null.shape[1] if location.name in limits else 0
            if len(freed) and null.shape[1] > known:
                limits |= self._limits(k, of_mode)
        return problem.retry(limits, optimum)

    def bounded(self, estimate: Estimate, cases: Cases, alpha: float) -> PredictorValues:
        values = Predictors(self, cases, {}).at(estimate.point)
        for k, location in enumerate(self.locations):

            def exposure(predictors: PredictorValues, rows: Array, k: int = k) -> Array:
                life = self.series([k], predictors).modes[0]
                # What was not seen is a failure that is known to be of this mode.
                return self.diagnosed * expected_failures(life, self.observations.take(rows))

            if location.name in estimate.limits:
                values[location.name] += no_failures.weibayes(
                    self, estimate, location, cases, exposure, alpha
                )
        return values

    def relation(self, other: Spec) -> str | None:
        if isinstance(other, CompetingSpec):
            ours, theirs = (
                dict(zip(s.prefixes, map(family_kind, s.families), strict=True))
                for s in (self, other)
            )
            if ours != theirs:
                return None
        return super().relation(other)

    def ladder(self, alpha: float) -> Ladder:
        forms = dict(zip(self.modes, self.forms, strict=True))
        return ladder_by_mode(forms, self.frame, self.with_forms, alpha)

    def kept(self) -> dict[str, Any]:
        return {"modes": self.modes, "families": list(map(saved_family, self.families))}

    def restore(self, kept: dict[str, Any]) -> None:
        self.modes = self.model.modes = kept["modes"]
        self.set_families(kept.get("families", [None] * len(self.modes)))


def _all_weibull(families: Sequence[Family]) -> bool:
    return all(family_kind(family)[0] is Weibull for family in families)


def _builder(kernel: Callable[..., Kernel], *columns: Array) -> Callable[[Array], Kernel]:
    """A `Piece`'s builder, which hands a kernel the chosen rows of these columns."""
    return lambda rows: kernel(*(column[rows] for column in columns))
