"""The mathematics of life data, for any `Lifetime`: censoring, truncation and counts."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, partial
from itertools import chain
from typing import Any

import numpy as np

from wsurv.base import solving
from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import (
    Cases,
    Estimate,
    LinearPredictor,
    Predictors,
    Problem,
    Sample,
    UnitsAtRisk,
    nesting,
    no_failures,
)
from wsurv.base.engine.calibration import kinds_of_unit
from wsurv.base.engine.problem import MAX_LOG_UNIT
from wsurv.base.lifedata import boundary
from wsurv.base.lifedata.divergence import explain_life, explain_rough, explain_unfamiliar
from wsurv.base.lifedata.in_service import running_units
from wsurv.base.lifedata.probing import Probe, Start, example_life, is_same_life
from wsurv.core.existence import Limit
from wsurv.core.kernels import (
    Kernel,
    Terms,
    log_probability,
    numerical_kernel,
    pairs,
    survival_kernel,
    total_log_probability,
)
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.likelihood import Likelihood, Piece, Predictor
from wsurv.core.newton import MAXITER, Optimum, Status
from wsurv.core.numerics import Array, FloatOrArray, largest
from wsurv.core.observations import Event, Kind, Observations
from wsurv.core.scales import Scales
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.formula.frame import ModelFrame
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.outcomes import life_outcomes
from wsurv.journal import muted, withheld

#: The most covariates along which a fit to a few truncated lives looks for another peak.
_TILTS = 3
#: Usual steps serve a life whose scales are within this factor of theirs.
_USUAL = 100.0
#: Noise in a log hazard above which finite differences of it are useless.
_ROUGH = 1e-10


class LifeSpec(Spec):
    """Rows of `Observations`. `positive` is False for a life that can be negative."""

    takes_priors = True

    def __init__(
        self,
        model: Any,
        frame: ModelFrame,
        linear_predictors: Sequence[LinearPredictor],
        observations: Observations,
        positive: bool,
    ) -> None:
        super().__init__(model, frame, linear_predictors, observations.weight)
        self._observations, self.positive = observations, positive

    @classmethod
    def is_positive(cls, model: Any, linear_predictors: Sequence[LinearPredictor]) -> bool:
        """Whether the model's life cannot be negative."""
        life = example_life(model.lifetime, [predictor.name for predictor in linear_predictors])
        return life is None or life.positive

    @classmethod
    def is_free_form(cls, model: Any) -> bool:
        """Whether the likelihood comes from the model's public methods alone."""
        hooks = ("kernel", "pieces", "likelihood")
        return all(getattr(cls, name) is getattr(LifeSpec, name) for name in hooks)

    @property
    def free_form(self) -> bool:  # type: ignore[override]
        return self.is_free_form(self.model)

    @property
    def _unfamiliar(self) -> bool:
        """Whether the predictors are other than a location with its log sigma."""
        return self.free_form and self.linear_predictors[0].spread is None

    @property
    def unsure(self) -> bool:  # type: ignore[override]
        # With more than two predictors, several peaks are common.
        return self._unfamiliar and len(self.probe.free) > 2 and len(self._guesses[0]) > 1

    @cached_property
    def probe(self) -> Probe:
        """A few rows on which to try the life."""
        return Probe(self.sample, self.observations, self.model.lifetime)

    def scales(self, params: Array, limits: Mapping[str, Limit]) -> Scales | None:
        if not self.free_form:
            return None
        scales, usual = self.probe.scales(params, limits), np.ones(len(self.probe.free))
        if self._unfamiliar:
            return scales
        location, sigma = self.linear_predictors[:2]
        if location.names:
            log_sigma = self.sample.values(sigma, params[self.slices[sigma.name]])
            usual[0] = np.exp(np.clip(self.sample.shares @ log_sigma, -MAX_LOG_UNIT, MAX_LOG_UNIT))
        return None if scales.resembles(np.diag(usual), _USUAL) else scales

    def unsuited_to_step(self, step: float) -> str:
        """Why an engine that moves every predictor by one small `step` cannot fit this life."""
        if self.model.known_columns:
            return "it needs a known column"
        if self._unfamiliar:
            point = self.sample.params(self.starts(self.sample)[0])
            with muted(), withheld(), suppress(NoEstimateError):
                point = solving.solve(self, None, "newton", None, None, {})[1].point
            scales = self.probe.scales(point, {})
            # A central difference's truncation and rounding, magnified by any collinearity.
            error = ((step / scales.units) ** 2 / 6 + 1e-15 * scales.units / step).max()
            if error * np.abs(scales.directions / scales.units[:, None]).max() > 2e-3:
                return "some of its parameters are too sensitive, or too alike, to differentiate"
        return ""

    @property
    def observations(self) -> Observations:
        """What is known of each row's life."""
        self.need_data()
        return self._observations

    def kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        """The log-likelihood of one kind of event, with derivatives in the predictors."""
        return self._kernel_of_life(None, kind, lower, upper)

    def _kernel_of_life(
        self, moves: Array | None, kind: Kind, lower: Array, upper: Array
    ) -> Kernel:
        """The kernel from the model's own derivatives, or from differences along `moves`."""
        names = [predictor.name for predictor in self.linear_predictors]

        def value(eta: Sequence[Array]) -> Array:
            life = self.model.lifetime(**dict(zip(names, eta, strict=True)))
            return log_probability(life, kind, lower, upper)

        if self.free_form and has_derivatives(self.model):
            terms = partial(self._given_terms, names)
            kernel: Any = survival_kernel(
                lambda t: partial(terms, t, False),
                lambda t: partial(terms, t, True),
                kind,
                lower,
                upper,
            )
            kernel.value = value
            return kernel
        if moves is not None:
            return numerical_kernel(value, moves, [None] * len(names))
        axes = np.eye(len(names))[:, [bool(p.names) for p in self.linear_predictors]]
        spreads = [names.index(p.spread) if p.spread else None for p in self.linear_predictors]
        return numerical_kernel(value, axes, spreads)

    def _given_terms(self, names: list[str], t: Array, exact: bool, eta: Sequence[Array]) -> Terms:
        """A kernel's terms from `loglike_derivatives`, which leaves out the known columns."""
        value, first, second = self.model.loglike_derivatives(
            t, exact, **dict(zip(names, eta, strict=True))
        )
        size = len(names) - len(self.model.known_columns)
        terms: list[Any] = [value, *(first[k] if k < size else 0.0 for k in range(len(names)))]
        terms += [second[k][j] if k < size else 0.0 for j, k in pairs(len(names))]
        return [x if np.shape(x) == value.shape else np.full(value.shape, x) for x in terms]

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        seen = self.observations if rows is None else self.observations.take(rows, weight)
        return Likelihood(predictors, self.pieces(seen, predictors, rows), weight)

    def pieces(
        self, observations: Observations, predictors: Sequence[Predictor], rows: Array | None
    ) -> Iterator[Piece]:
        """The factors of the likelihood. `observations` are those of the data's `rows`."""
        kernel: Any = self.kernel
        if predictors[0].moves is not None:
            kernel = partial(self._kernel_of_life, np.array([p.moves for p in predictors]))

        def build(event: Event, some: Array) -> Kernel:
            return kernel(event.kind, event.lower[some], event.upper[some])

        for event in observations.events(finite_rows(predictors[0])):
            yield Piece(event.rows, partial(build, event), event.sign)

    def keys(self) -> list[Array]:
        seen, offset = self.observations, self.cases().offset
        # Without upper=, every row is exact or right-censored, so its status tells its upper end.
        two_kinds = "upper" not in self.frame.keywords
        ends = [seen.lower, seen.failed if two_kinds else seen.upper, seen.entry, seen.cutoff]
        return [*self.frame.keys, *ends, *([] if offset is None else [offset])]

    @property
    def failed(self) -> Array:
        return self.observations.failed

    @property
    def informative(self) -> Array:
        if not np.count_nonzero(self.observations.informative):
            raise NoEstimateError(
                "No row says anything about life: no unit was watched for any time."
            )
        return self.observations.informative

    @cached_property
    def fingerprint(self) -> Array:
        seen = self.observations
        # A row that says nothing still counts as a unit, so it belongs to the data.
        return nesting.fingerprint([seen.lower, seen.upper, seen.entry, seen.cutoff], seen.weight)

    def find_limits(self) -> Mapping[str, Limit]:
        seen, used = self.observations, self.informative
        below = used & (seen.lower == -np.inf)
        pinned, above = used & seen.failed & ~below, used & ~seen.failed
        if self._unfamiliar and not self.probe.outlives_all(self._guesses[0][0]):
            return {}  # An infinite location is then no endless life, and the search must tell.
        return no_failures.find_limits(self.sample, self.linear_predictors[0], pinned, above, below)

    def _rough(self, sample: Sample) -> dict[str, Any]:
        """A Weibull's location and log sigma, roughly."""
        seen = self.observations.take(sample.rows, sample.weight)
        location, *others = self.linear_predictors
        sigma = LinearPredictor("log_sigma", ("log_sigma",)) if self._unfamiliar else others[0]
        return rough_fit(sample, seen, seen.failed, location, sigma, self.positive)

    @cached_property
    def _guesses(self) -> list[list[Start]]:
        """For each of the model's starting values, the likeliest ways to complete it."""
        if example_life(self.model.lifetime, list(self.slices), True).positive != self.positive:
            raise DataError(
                "A life that can be negative must be ready before LifeModel.__init__ reads the "
                "times. Set the attributes that lifetime() needs before calling that."
            )
        rough = self._rough(self.sample)
        given = [dict(start) for start in self.model.starting_values()]
        for name in {name for start in given for name in start} - self.slices.keys():
            raise DataError(
                f"starting_values names {name!r}, which is none of {list(self.slices)}."
            )
        return [self.probe.starts(start, rough, self.positive) for start in given]

    def starts(self, sample: Sample) -> Sequence[Mapping[str, FloatOrArray]]:
        if self._unfamiliar:
            return [guesses[0] for guesses in self._guesses]
        seen = self.observations.take(sample.rows, sample.weight)
        location, rough = self.linear_predictors[0], self._rough(sample)
        starts = [{**rough, **given} for given in self.model.starting_values()]
        if seen.truncated and np.count_nonzero(seen.failed) < 50:
            # A few truncated lives may be better read as the far tail of another distribution.
            # With cutoffs, so may those at one end of a covariate alone.
            first, matrix = starts[0], self.matrix(location)[sample.rows]
            varied = matrix[:, np.ptp(matrix, axis=0) > 0][:, : _TILTS * seen.right_truncated]
            tilts = 4 * ((varied - varied.min(axis=0)) / np.ptp(varied, axis=0)).T
            for side in np.array([-6, 6])[[seen.left_truncated, seen.right_truncated]]:
                for tilt in (1.0, *tilts, *(4 - tilts)):
                    far = first["location"] + side * tilt * np.exp(rough["log_sigma"])
                    starts.append({**first, "location": far, "log_sigma": first["log_sigma"] + 0.7})
        return starts

    @property
    def edge(self) -> boundary.Edge:
        """The predictors whose estimates may be infinite."""
        return boundary.Edge(self.model.extra_predictors)

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        if self._unfamiliar:
            return self._from_each_guess(problem, optimum)
        if optimum.status != Status.UNDEFINED and (
            refit := boundary.recover(self, problem, optimum, self.edge)
        ):
            return refit
        # The start suits a Weibull. In a thinner tail it can put failures out of numerical reach.
        start = self.starts(self.sample)[0]
        wider = [{**start, "log_sigma": start["log_sigma"] + more} for more in (1.0, 2.5)]
        again = self.maximize(
            problem, np.array([self.sample.params(guess) for guess in wider]), MAXITER
        )
        better = again.status == Status.CONVERGED and not again.value < optimum.value
        return (problem, again) if better or optimum.status == Status.UNDEFINED else None

    def _from_each_guess(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum]:
        """The best peak or edge from any start, each searched in coordinates of its own."""
        rough, peaks, lost = self._rough(self.sample), [], (problem, optimum)
        starts = [start for guesses in self._guesses for start in guesses][1:]
        starts += [{**rough, **given} for given in self.model.starting_values()]
        ends = (
            solving.search(self, problem.near(start, problem.limits), start[None])
            for start in map(self.sample.params, starts)
        )
        for tried, end in enumerate(chain([lost], ends), start=1):
            if end[1].status == Status.UNDEFINED:
                continue
            if lost[1].status == Status.UNDEFINED or end[1].value > lost[1].value:
                lost = end
            with withheld() as cautions:
                converged = end[1].status == Status.CONVERGED
                if peak := end if converged else boundary.recover(self, *end, self.edge):
                    peaks.append((peak, cautions))
            enough = tried >= (3 if self.unsure else 1) * len(self._guesses)
            if enough and any(peak[1].value > lost[1].value - 1e-6 for peak, _ in peaks):
                break
        if not peaks:
            return lost
        peak, cautions = max(peaks, key=lambda candidate: candidate[0][1].value)
        for caution in cautions:
            warn(str(caution), type(caution))
        if lost[1].value > peak[1].value + 1e-3:
            warn(
                "This estimate is only a local peak of the likelihood, which rises higher where "
                "the parameters run off. That may be a spike at one failure, which means nothing, "
                "or the data may not determine the model. Compare it with a simpler one."
            )
        return peak

    def rivals(self, problem: Problem) -> Sequence[Array]:
        if self.model.reduces_to is None or any(name in problem.limits for name in self.edge.names):
            return []
        return boundary.near_edge(problem, self.starts(self.sample)[0], self.edge)

    @cached_property
    def simpler(self) -> Estimate | None:
        """The fit of the model that this one reduces to, as a point on its edge."""
        if self.model.reduces_to is None or self.unbounded or not self.has_data:
            return None
        if self.edge != boundary.Edge(self.model.extra_predictors):
            return None  # A model with an edge of its own has its own intervals for it.
        start = self.starts(self.sample)[0]
        return boundary.on_edge(self.problem({}, self.sample.params(start)), start, self.edge)

    def kept(self) -> dict[str, Any]:
        reduced = self.simpler
        return {} if reduced is None else {"simpler": [reduced.point, reduced.root, reduced.llf]}

    def restore(self, kept: dict[str, Any]) -> None:
        if "simpler" in kept:
            point, root, llf = kept["simpler"]
            self.simpler = Estimate(point, root, root, llf)

    def interior_points(self, estimate: Estimate, drop: float) -> Sequence[Estimate]:
        return boundary.interior_points(self, estimate, self.edge, drop)

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if self.free_form and optimum.status != Status.CONVERGED:
            rounding = self.probe.scales(start, problem.limits).rounding
            if rounding > _ROUGH and not has_derivatives(self.model):
                return explain_rough(type(self.model).__name__, rounding)
        if self._unfamiliar:
            return explain_unfamiliar(problem, self.observations, optimum)
        if optimum.status == Status.UNDEFINED:
            return super().explain(problem, optimum, start)
        why = explain_life(problem, self.observations, optimum, start)
        return why or super().explain(problem, optimum, start)

    def bounded(self, estimate: Estimate, cases: Cases, alpha: float) -> PredictorValues:
        if not self.has_data:
            return dict.fromkeys(self.slices, np.full(len(cases), no_failures.lacking_data()))
        values = Predictors(self, cases, {}).at(estimate.point)
        values = boundary.bounded(self, estimate, cases, values, self.edge, alpha)

        def exposure(predictors: PredictorValues, rows: Array) -> Array:
            return expected_failures(
                self.model.lifetime(**predictors), self.observations.take(rows)
            )

        if "location" in estimate.limits:
            values["location"] += no_failures.weibayes(
                self, estimate, self.linear_predictors[0], cases, exposure, alpha
            )
        return values

    def failures(self) -> float:
        return float(self.weight.sum(where=self.failed))

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        if not self._follows_lifetime(estimate):
            return super().outcomes(problem, estimate)
        kinds = kinds_of_unit(self, problem, self.informative, self.failed)
        seen = self.observations.take(kinds.rows, kinds.counts)

        def lives(params: Array) -> Lifetime:
            return self.model.lifetime(**kinds.at(params))

        # The form for uncensored data can be far out where a life does more than shift and stretch.
        if seen.exact.all() and not isinstance(lives(estimate.point[None]), LocationScaleLifetime):
            return super().outcomes(problem, estimate)
        return life_outcomes(lives, estimate.point, seen)

    def _follows_lifetime(self, estimate: Estimate) -> bool:
        """Whether the likelihood is that of independent units with the model's `lifetime`."""
        if type(self).likelihood is LifeSpec.likelihood and type(self).pieces is LifeSpec.pieces:
            return True
        predictors, point = Predictors(self, self.cases(), estimate.limits), estimate.point[None]
        total = total_log_probability(
            lambda rows: self.model.lifetime(**predictors(point, rows)), self.observations
        )
        return bool(np.isclose(total, estimate.llf, rtol=1e-9, atol=1e-6))

    def relation(self, other: Spec) -> str | None:
        if (declared := self.model.nests(other.model)) is not None:
            spanned = nesting.spans(self, other, lambda: (self.sample, other.sample), True)
            where = "boundary" if declared == "boundary" else "interior"
            return where if declared and spanned else None
        # One class may stand for many lives, as a spline does with other knots.
        if self.free_form and type(other.model) is type(self.model):
            same = self.slices.keys() == other.slices.keys() and is_same_life(
                self.model.lifetime, other.model.lifetime, list(self.slices)
            )
            if not same:
                return None
        return self.undeclared_relation(other)

    def undeclared_relation(self, other: Spec) -> str | None:
        """The `relation` that the two models' kinds show."""
        Simpler = self.model.reduces_to
        if Simpler is None or isinstance(other.model, type(self.model)):
            return super().relation(other)
        alike = Simpler._spec_class.kind(Simpler.__new__(Simpler)) == other.kind(other.model)
        return "boundary" if alike and self.spans(other) else None

    def at_risk(self, chosen: Any, warranty: Any) -> UnitsAtRisk | None:
        seen = self.observations
        ages = np.where(seen.lower > -np.inf, seen.lower, 0.0)
        return running_units(self, seen, ages, self.keys() is not None, chosen, warranty)


def has_derivatives(model: Any) -> bool:
    """Whether a model gives derivatives, and they are not of a life that it has since replaced."""
    for cls in type(model).__mro__:
        if "loglike_derivatives" in vars(cls) or "lifetime" in vars(cls):
            placeholder = cls.__module__.startswith("wsurv.base")
            return "loglike_derivatives" in vars(cls) and not placeholder
    return False


def finite_rows(location: Predictor) -> Array | None:
    """The mask of rows whose location is finite, or None for all."""
    return np.isfinite(location.offset) if isinstance(location.offset, np.ndarray) else None


def expected_failures(life: Lifetime, seen: Observations) -> Array:
    """Each row's count times its cumulative hazard from entry to its lower end."""
    floor = 0.0 if life.positive else -np.inf
    cum_hazard = life.cumulative_hazard(np.maximum(seen.lower, floor))
    if seen.left_truncated:
        cum_hazard = cum_hazard - life.cumulative_hazard(np.maximum(seen.entry, floor))
    # Far in the tail both terms overflow, and so would their difference.
    return np.where(
        seen.informative, seen.weight * np.where(np.isnan(cum_hazard), np.inf, cum_hazard), 0.0
    )


def rough_fit(
    sample: Sample,
    seen: Observations,
    failed: Array,
    location: LinearPredictor,
    sigma: LinearPredictor,
    positive: bool,
) -> dict[str, Array]:
    """A start: least squares, shifted to expect as many failures as there were.

    `seen` holds the sample's rows, and `failed` says which of them count as failures.
    """
    lower: Array = np.where(np.isfinite(seen.lower), seen.lower, seen.upper)
    upper: Array = np.where(seen.failed, seen.upper, seen.lower)
    lower, upper = (np.log(lower), np.log(upper)) if positive else (lower, upper)
    y = (lower + upper) / 2
    fitted = sample.values(location, sample.coefficients(location, y))
    residual = y - fitted
    spread, greatest = np.exp(sigma.fixed), residual.max()
    if sigma.names:
        spread = np.sqrt(sample.shares.dot(residual**2 + (upper - lower) ** 2 / 12))
        spread = max(spread, (greatest - residual.min()) / 12)
        if not spread > 1e-12 * largest(y):
            spread = 1.0 if positive else max(largest(y), 1e-300)
    failures = seen.weight.dot(failed) or 1.0
    shift = greatest + spread * np.log(
        seen.weight.dot(np.exp((residual - greatest) / spread)) / failures
    )
    return {location.name: fitted + shift, sigma.name: np.log(spread)}
