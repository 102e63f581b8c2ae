"""The base of every model of life data: units that failed, or are still running."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, ClassVar

import numpy as np

from wsurv.core.existence import Limit
from wsurv.core.kernels import Kernel, log_probability, numerical_kernel
from wsurv.core.lifetime import Lifetime
from wsurv.core.likelihood import Likelihood, Piece, Predictor
from wsurv.core.newton import MAXITER, Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Event, Kind, Observations
from wsurv.errors import NoEstimateError, warn
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns, read_observations
from wsurv.models import boundary, nesting, no_failures
from wsurv.models.base import BaseModel, as_source
from wsurv.models.life_results import LifeResults
from wsurv.models.parts import Cases, Part, check_shape, further_part, location_scale_parts
from wsurv.models.prediction import LifetimePredictions
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Estimate, Problem, Sample
from wsurv.models.runaway import explain_life


class LifeModel(LifetimePredictions, BaseModel):
    """The base of a new model of life data.

    A subclass writes `lifetime`, the distribution of life given the linear predictors, and gets
    every kind of censoring and truncation, the fit, the intervals, residuals, plots, costs and
    forecasts. The predictors are `location`, `log_sigma` and any in `extra_predictors`.

    Parameters
    ----------
    endog : array_like
        The age at failure or when last seen; with `upper`, the lower end of the interval.
        Durations are read as days.
    exog : array_like, optional
        The design matrix of the location, with its own constant. By default an intercept.
    status : column, optional
        1 or True for a failure, 0 or False for a unit still running; or words such as F and S.
        By default all failed. A column is a name (with a formula), a Series or an array.
    upper : column, optional
        The upper end of each interval, in place of `status`. Empty or inf: still running. Equal
        ends: exact. A lower end that is 0 or empty: left-censored.
    entry : column, optional
        The age from which a unit was watched (left truncation).
    cutoff : column, optional
        The age by which a unit had to fail to be in the data (right truncation). Empty: none.
    freq_weights : column, optional
        Counts of identical units. Fractions are allowed.
    offset : column, optional
        Added to the location.
    sigma_formula : str, optional
        A formula for log sigma, such as ``"~ C(design)"``.
    fixed_shape : float, optional
        Holds the shape, 1 / sigma, at this value.
    subset : mask or index labels, optional
        The rows to use.
    missing : {"raise", "drop"}
        What to do about empty cells. `from_formula` drops their rows, with a warning.

    Attributes
    ----------
    extra_predictors : tuple of str
        Further linear predictors. Each adds a keyword ``<name>_formula``, by default an intercept.
    reduces_to : type, optional
        The model that this one becomes as its extra predictors run to infinity. `lr_test` then
        allows for the boundary.
    results_class : type
        The class that `fit` returns, a subclass of `LifeResults`.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class MyWeibull(wsurv.LifeModel):
    ...     def lifetime(self, location, log_sigma):
    ...         return wsurv.LocationScaleLifetime(wsurv.WeibullAFT.family, location, log_sigma)
    >>> MyWeibull([12.0, 20, 31, 38, 55, 70]).fit().params.round(3)
    array([ 3.754, -0.705])
    """

    results_class: ClassVar[type] = LifeResults
    extra_predictors: ClassVar[tuple[str, ...]] = ()
    reduces_to: ClassVar[type | None] = None

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        sigma_formula: str | None = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: str = "raise",
        **formulas: Any,
    ) -> None:
        extras = {name: formulas.pop(f"{name}_formula", None) for name in self.extra_predictors}
        self._refuse_keywords(formulas, [f"{name}_formula" for name in extras])
        self.fixed_shape = check_shape(fixed_shape, sigma_formula)
        self.sigma_formula = sigma_formula
        source = as_source(endog, exog)
        rights = {"location": source.right}
        if self.fixed_shape is None:
            rights["log_sigma"] = right_side(sigma_formula or "1", "sigma_formula")
        rights |= {name: right_side(own or "1", f"{name}_formula") for name, own in extras.items()}
        keywords = {
            "status": status,
            "upper": upper,
            "entry": entry,
            "cutoff": cutoff,
            "freq_weights": freq_weights,
            "offset": offset,
        }
        optional = optional_columns(keywords)
        frame = ModelFrame(
            source, keywords, rights, optional=optional, subset=subset, missing=missing
        )
        parts = location_scale_parts(frame, self.fixed_shape, sigma_formula is None)
        parts += [
            further_part(frame, name, own is None, "location") for name, own in extras.items()
        ]
        positive = self.lifetime(**{part.name: np.zeros(1) for part in parts}).positive
        self._set_up_life(frame, parts, read_observations(frame, positive), positive)
        bare = exog is not None and status is None and upper is None and self.exog.shape[1] == 1
        if bare and np.array_equal(np.unique(self.exog), [0, 1]):
            warn(
                "The second argument is the design matrix, and every unit is taken to have failed. "
                "If that column says which units failed, pass it as status=."
            )

    def _set_up_life(
        self, frame: ModelFrame, parts: Sequence[Part], observations: Observations, positive: bool
    ) -> None:
        self._observations, self._positive = observations, positive
        if positive and frame.response.name.startswith(("np.log", "log(")):
            warn(f"The model takes the log itself: write the time, not {frame.response.name}.")
        self._set_up(frame, parts, frame.response.numbers(), observations.weight)
        self.freq_weights = observations.weight

    @property
    def observations(self) -> Observations:
        """The data as arrays `lower`, `upper`, `entry`, `cutoff`, `weight`, `failed` and `exact`.

        An end that says nothing is infinite: a left-censored row has `lower` -inf.
        """
        self._need_data()
        return self._observations

    def lifetime(self, *args: Any, **predictors: Any) -> Lifetime:
        """The distribution of life, given arrays of the linear predictors by name."""
        raise NotImplementedError(f"{type(self).__name__} must define lifetime().")

    def starting_values(self) -> Iterable[Mapping[str, float]]:
        """Points to climb from, each a dict of constants by predictor. The highest end is kept.

        A location or log sigma that is left out gets a rough Weibull fit, and any other 0.
        """
        return [{}]

    def _kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        """The log-likelihood of one kind of event, with derivatives in the predictors."""
        names = [part.name for part in self._parts]

        def value(eta: Sequence[Array]) -> Array:
            life = self.lifetime(**dict(zip(names, eta, strict=True)))
            return log_probability(life, kind, lower, upper)

        return numerical_kernel(
            value, [names.index(p.spread) if p.spread else None for p in self._parts]
        )

    def _likelihood(
        self, predictors: Sequence[Predictor], rows: Array | None, weight: Array
    ) -> Any:
        observations = self.observations if rows is None else self.observations.take(rows, weight)
        return Likelihood(predictors, self._pieces(observations, predictors, rows), weight)

    def _pieces(
        self, observations: Observations, predictors: Sequence[Predictor], rows: Array | None
    ) -> Iterator[Piece]:
        """The factors of the likelihood. `observations` are those of the data's `rows`."""

        def build(event: Event, some: Array) -> Kernel:
            return self._kernel(event.kind, event.lower[some], event.upper[some])

        for event in observations.events(finite_rows(predictors[0])):
            yield Piece(event.rows, partial(build, event), event.sign)

    def _keys(self) -> list[Array]:
        seen, offset = self.observations, self._cases().offset
        ends = [seen.lower, seen.failed if self._two_kinds else seen.upper, seen.entry, seen.cutoff]
        return [*self._frame.keys, *ends, *([] if offset is None else [offset])]

    @property
    def _two_kinds(self) -> bool:
        """Whether every row is exact or right-censored, so that its status tells its upper end."""
        return "upper" not in self._frame.keywords

    @property
    def _failed(self) -> Array:
        return self.observations.failed

    @property
    def _informative(self) -> Array:
        if not self.observations.informative.any():
            raise NoEstimateError(
                "No row says anything about life: no unit was watched for any time."
            )
        return self.observations.informative

    def _fingerprint(self) -> Array:
        seen = self.observations
        # A row that says nothing still counts as a unit, so it belongs to the data.
        return nesting.fingerprint([seen.lower, seen.upper, seen.entry, seen.cutoff], seen.weight)

    def _find_limits(self) -> Mapping[str, Limit]:
        seen, used = self.observations, self._informative
        below = used & np.isneginf(seen.lower)
        pinned, above = used & seen.failed & ~below, used & ~seen.failed
        return no_failures.find_limits(self, self._parts[0], pinned, above, below)

    def _starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        seen = self.observations.take(sample.rows, sample.weight)
        rough = rough_fit(sample, seen, seen.failed, self._parts[0], self._parts[1], self._positive)
        starts = [{**rough, **own} for own in self.starting_values()]
        if seen.truncated and np.count_nonzero(seen.failed) < 50:
            # A few truncated lives may be better read as the far tail of another distribution.
            far = (-6 if seen.left_truncated else 6) * np.exp(rough["log_sigma"])
            starts.append({**starts[0], "location": starts[0]["location"] + far})
            starts[-1]["log_sigma"] = starts[0]["log_sigma"] + 0.7
        return starts

    def _recover(self, problem: Problem, top: Optimum) -> tuple[Problem, Optimum] | None:
        if top.status != Status.UNDEFINED and (
            found := boundary.recover(problem, top, self.extra_predictors)
        ):
            return found
        # The start suits a Weibull. In a thinner tail it can put failures out of numerical reach.
        start = self._starts(self._sample)[0]
        wider = [{**start, "log_sigma": start["log_sigma"] + more} for more in (1.0, 2.5)]
        again = problem.climb(np.array([self._sample.params(own) for own in wider]), MAXITER)
        better = again.status == Status.CONVERGED and not again.value < top.value
        return (problem, again) if better or top.status == Status.UNDEFINED else None

    def _rivals(self, problem: Problem) -> Sequence[Array]:
        if self.reduces_to is None or any(name in problem.limits for name in self.extra_predictors):
            return []
        return boundary.near_edge(problem, self._starts(self._sample)[0], self.extra_predictors)

    def _insides(self, results: Any, drop: float) -> Sequence[Estimate]:
        return boundary.insides(results, self.extra_predictors, drop)

    def _explain(self, problem: Problem, top: Optimum, start: Array) -> str | None:
        if top.status == Status.UNDEFINED:
            return super()._explain(problem, top, start)
        return explain_life(problem, top, start) or super()._explain(problem, top, start)

    def _bounded(self, results: Any, cases: Cases, alpha: float) -> dict[str, Array] | None:
        limits = results._estimate.limits
        values = Predictors(self, cases, {}).at(results._point)
        if self._held is None:
            warn("The bound for a level without failures needs the data, which were removed.")
            return {name: column * np.nan for name, column in values.items()}
        values = boundary.bounded(results, cases, values, self.extra_predictors, alpha)
        if "location" not in limits:
            return values
        seen = self.observations
        fitted = Predictors(self, self._cases(), {}).at(results._point)

        def exposure(rows: Array, shift: Array) -> Array:
            at = {name: column[rows] for name, column in fitted.items()}
            life = self.lifetime(**at | {"location": at["location"] + shift})
            return expected_failures(life, seen.take(rows), seen.lower[rows])

        matrices = self._matrix(self._parts[0]), cases.matrices["location"]
        unit = float(np.exp(fitted["log_sigma"].mean()))
        shift = no_failures.weibayes_shift(limits["location"], *matrices, exposure, unit, alpha)
        drift = limits["location"].drift(matrices[1])
        # A life that runs to 0 lies beyond the data, which give it no upper bound.
        values["location"] = values["location"] + np.where(
            drift > 0, shift, np.where(drift, np.inf, 0)
        )
        return values

    def _relation(self, other: BaseModel) -> str | None:
        if self.reduces_to is not None and not issubclass(type(other), type(self)):
            simpler = self.reduces_to.__new__(self.reduces_to)  # type: ignore[call-overload]
            return (
                "boundary"
                if simpler._kind() == other._kind() and nesting.spans(self, other)
                else None
            )
        return super()._relation(other)


def finite_rows(location: Predictor) -> Array | None:
    """The mask of rows whose location is finite, or None for all."""
    return np.isfinite(location.offset) if np.ndim(location.offset) else None


def expected_failures(life: Lifetime, seen: Observations, until: Array) -> Array:
    """Each row's count times its cumulative hazard from entry to the age `until`."""
    floor = 0.0 if life.positive else -np.inf
    spent = life.cumulative_hazard(np.maximum(until, floor))
    if seen.left_truncated:
        spent = spent - life.cumulative_hazard(np.maximum(seen.entry, floor))
    # Far in the tail both terms overflow, and so would their difference.
    return np.where(seen.informative, seen.weight * np.where(np.isnan(spent), np.inf, spent), 0.0)


def rough_fit(
    sample: Sample, seen: Observations, failed: Array, location: Part, sigma: Part, positive: bool
) -> dict[str, Array]:
    """A start: least squares, shifted to expect as many failures as there were.

    `seen` holds the sample's rows, and `failed` says which of them count as failures.
    """
    lower: Array = np.where(np.isfinite(seen.lower), seen.lower, seen.upper)
    upper: Array = np.where(seen.failed, seen.upper, seen.lower)
    y = (np.log(lower) + np.log(upper)) / 2 if positive else (lower + upper) / 2
    fitted = sample.values(location, sample.coefficients(location, y))
    residual = y - fitted
    spread = np.exp(sigma.fixed)
    if sigma.names:
        widths = np.log(upper / lower) if positive else upper - lower
        spread = np.sqrt(np.average(residual**2 + widths**2 / 12, weights=sample.emphasis))
        spread = max(spread, np.ptp(residual) / 12)
        if not spread > 1e-12 * np.abs(y).max():
            spread = 1.0 if positive else max(np.abs(y).max(), 1e-300)
    failures = seen.weight.sum(where=failed) or 1.0
    top = residual.max() / spread
    shift = top + np.log(seen.weight @ np.exp(residual / spread - top) / failures)
    return {location.name: fitted + spread * shift, sigma.name: np.log(spread)}
