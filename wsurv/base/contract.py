"""What a model supplies to the base, which works from this alone.

A model is three small classes. The statsmodels model reads the user's keywords and builds a
`Spec`. The `Spec` holds the mathematics. The results add the model's own public methods, and get
their figures from a `Fit`. Users never meet a `Spec` or a `Fit`, so these may change freely.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.attributes import set_later
from wsurv.base.engine import (
    Cases,
    Estimate,
    LinearPredictor,
    PredictorLayout,
    Problem,
    Sample,
    UnitsAtRisk,
    nesting,
    robust,
)
from wsurv.base.engine.calibration import observed_outcomes
from wsurv.base.engine.problem import with_moves
from wsurv.base.engine.user_likelihood import LocalLikelihood, has_user_likelihood
from wsurv.core.existence import Limit
from wsurv.core.lifetime import Lifetime
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array, FloatOrArray
from wsurv.core.scales import Scales
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.exact import Rate
from wsurv.inference.profile import Fence
from wsurv.journal import attach, journal_of

#: The values of the linear predictors, by name.
PredictorValues = dict[str, Array]


def spec_of(model: Any) -> Any:
    """The `Spec` behind a model."""
    return model._spec


class Spec(PredictorLayout):
    """A model's linear predictors, its likelihood, its life and its units at risk.

    A subclass must give `likelihood` and `starts`. The rest have defaults. `model` is the public
    object, and `keywords` are those that build it again.
    """

    #: Whether time is counted in periods, so that a duration has no meaning.
    in_periods = False
    #: Whether all intervals come from `interval_table` or a fleet, as `fit_bayes` needs.
    takes_priors = False
    #: Why there are no calibrated intervals, as a clause; empty if there are.
    uncalibrated = ""
    #: Whether the mathematics may be a user's, so that a fit must check its derivatives.
    free_form = False
    #: Whether the `starts` are mere guesses, so that `recover` looks on from any peak.
    unsure = False
    #: The oldest format that can hold its results.
    format = 1
    keywords: dict[str, Any]

    def __init__(
        self,
        model: Any,
        frame: ModelFrame,
        linear_predictors: Sequence[LinearPredictor],
        weight: Array | None = None,
    ) -> None:
        offset = frame.keywords.get("offset")
        super().__init__(
            linear_predictors, frame.designs, offset.name if offset else None, frame.pandas
        )
        self.model = model
        self.hold(frame, weight)

    # The likelihood.

    def likelihood(self, predictors: Sequence[Predictor], rows: Array | None, weight: Array) -> Any:
        """The likelihood of these rows (None for all), with the interface of `Likelihood`."""
        raise NotImplementedError

    def starts(self, sample: Sample) -> Sequence[Mapping[str, FloatOrArray]]:
        """One or more starting points, each as the predictors' values on the sample's rows."""
        raise NotImplementedError

    def maximize(
        self, problem: Problem, starts: Array, maxiter: int, callback: Callable | None = None
    ) -> Optimum:
        """The best optimum from `starts` (starts, parameters). A model may rule out spikes."""
        return problem.maximize(starts, maxiter, callback)

    def outright(self) -> Estimate | None:
        """The estimate by a fast path, if the likelihood is plainly concave with a maximum."""
        return None

    def scales(self, params: Array, limits: Mapping[str, Limit]) -> Scales | None:
        """The free predictors' scales here; None if a location's unit is sigma, and others' 1."""
        return None

    def keys(self) -> list[Array] | None:
        """Columns on which rows must agree to be merged; None if rows cannot stand alone."""
        return None

    @property
    def failed(self) -> Array:
        """The rows that carry most of the information."""
        return self.informative

    @property
    def informative(self) -> Array:
        """The rows that carry any information."""
        return self.weight > 0

    # The life, and the units at risk.

    def maker(self, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        """The function from predictors to the life. `which` picks one of several lives."""
        for name in which:
            raise TypeError(
                f"Unknown keyword {name!r}. The options are alpha (0.1 for 90% confidence), "
                "method, side, n_boot and rng."
            )
        return lambda predictors: self.model.lifetime(**predictors)

    def at_risk(self, chosen: Any, warranty: Any) -> UnitsAtRisk | None:
        """The units still running, if any, given a forecast's `at_risk=` and `warranty=`."""
        return None

    def times_to(self, dates: pd.DatetimeIndex) -> Array | None:
        """The time from now to the end of each date; None if the data have no calendar."""
        today = self.frame.service.today
        return None if today is None else (dates - pd.Timestamp(today)).days.to_numpy(float)

    # Estimates that are infinite, or do not exist.

    def find_limits(self) -> Mapping[str, Limit]:
        """The predictors whose estimates the data alone show to be infinite (separation)."""
        return {}

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        """A second attempt after a maximisation that did not converge."""
        return None

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        """Why this optimum is no estimate, and what to try; None if there is no objection."""
        if optimum.status == Status.UNDEFINED:
            return (
                "The likelihood is not finite at the start, so no estimate can be sought. Look "
                "for an extreme time or offset, or give start_params."
            )
        if optimum.status in (Status.RUNAWAY, Status.FLAT, Status.SPIKE):
            return (
                "There is no finite estimate: the likelihood keeps rising, or stays level, as the "
                "parameters run off, so these data cannot determine them all. Hold the shape at a "
                "value from experience with fixed_shape=, or use fewer terms."
            )
        return None

    def bounded(self, estimate: Estimate, cases: Cases, alpha: float) -> PredictorValues:
        """The predictors with each infinite one at its confidence bound; NaN where none is."""
        return dict.fromkeys(self.slices, np.full(len(cases), np.nan))

    def rivals(self, problem: Problem) -> Sequence[Array]:
        """Points theta near other local maxima, which a profile likelihood must allow for."""
        return []

    def fences(self, estimate: Estimate) -> Sequence[Fence]:
        """The linear constraints within which a profile likelihood from this estimate stays."""
        return []

    def interior_points(self, estimate: Estimate, drop: float) -> Sequence[Estimate]:
        """For a boundary estimate, interior points whose log-likelihood is lower by `drop`."""
        return []

    # Sampling error.

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        """The covariance to report."""
        return robust.covariance(problem, estimate, cov_type, cov_kwds, self.model.nobs)

    def failures(self) -> float:
        """How many failures the data hold; infinite if Wald intervals need no warning."""
        return np.inf

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        """What data might have been seen, for calibrated intervals."""
        return observed_outcomes(problem)

    def rates(self) -> Sequence[Rate]:
        """The failure rates whose calibrated limits are exact."""
        return []

    # Comparisons of models.

    @cached_property
    def fingerprint(self) -> Array:
        """A few numbers that are equal for the same outcomes, in any order or grouping."""
        return nesting.fingerprint([self.model.endog], self.weight)

    def same_data(self, other: Spec) -> bool:
        """Whether the two likelihoods are of the same outcomes."""
        ours, theirs = self.fingerprint, other.fingerprint
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-12, atol=0)

    @classmethod
    def kind(cls, model: Any) -> Any:
        """A value that is equal for models that differ only in their linear predictors."""
        return type(model)

    def relation(self, other: Spec) -> str | None:
        """Whether `other` is this model restricted: "interior", "boundary" or None.

        It is "simulated" if the likelihood ratio has no known law, and `Fit.null_ratios` draws it.
        It is "irregular" on the boundary of a threshold, which counts for about two parameters.
        """
        alike = self.kind(self.model) == other.kind(other.model)
        return "interior" if alike and self.spans(other) else None

    def null(self) -> Any:
        """This model without covariates."""
        return self.variant("1", **{k: None for k in self.keywords if k.endswith("_formula")})

    def ladder(self, alpha: float) -> Any:
        """The result of `model_ladder`, if the model has a ladder of its own."""
        return None

    # Saving.

    def kept(self) -> dict[str, Any]:
        """What predictions need without the data, beyond the model's plain public attributes."""
        return {}

    def restore(self, kept: dict[str, Any]) -> None:
        """Take back what `kept` gave."""

    # What the base builds from the above. A subclass calls these, and does not override them.

    @cached_property
    def sample(self) -> Sample:
        """The rows from which a fit starts."""
        self.need_data()
        return Sample(self, self.failed, self.informative)

    def problem(self, limits: Mapping[str, Limit], near: Array) -> Problem:
        """The likelihood within `limits`, in coordinates that suit the parameters `near`."""
        user_loglike = self.model.loglike if has_user_likelihood(self.model) else None
        return Problem(
            self.sample, limits, near, self.likelihood, self.keys(), user_loglike, self.scales
        )

    @cached_property
    def in_params(self) -> Any:
        """The likelihood of the rows as they are, in the parameters themselves."""
        predictors = [
            Predictor(
                self.matrix(predictor),
                np.eye(len(predictor.names)),
                self.offset(predictor),
                self.is_common(predictor),
            )
            for predictor in self.linear_predictors
        ]
        plain = self.likelihood(predictors, None, self.weight)

        def near(params: Array) -> Any:
            if (scales := self.scales(params, {})) is None:
                return plain
            return self.likelihood(with_moves(predictors, self, scales), None, self.weight)

        return LocalLikelihood(near, plain) if self.free_form else plain

    def spans(self, other: Spec) -> bool:
        """Whether every value of the other's linear predictors is open to this model's."""
        return nesting.spans(self, other, lambda: (self.sample, other.sample))

    def variant(self, right: str | None = None, **changes: Any) -> Any:
        """The same model on the same rows, with another right side or other keywords.

        A formula that is replaced keeps its offsets.
        """
        if self.offsets:
            right = right and self.frame.keeping_offsets(self.frame.right, right)
            for key in (
                key for key in changes if key.endswith("_formula") and key in self.keywords
            ):
                old, new = (right_side(f or "1", key) for f in (self.keywords[key], changes[key]))
                if (kept := self.frame.keeping_offsets(old, new)) != new:
                    changes[key] = f"~ {kept}"
        keywords = {k: v for k, v in {**self.keywords, **changes}.items() if v is not None}
        model = type(self.model)(self.frame.source(right), None, **keywords)
        left = self.model.endog_names
        model.formula = self.model.formula if right is None else f"{left} ~ {right}"
        vars(model).update(set_later(self.model))
        return attach(model, journal_of(self.model))
