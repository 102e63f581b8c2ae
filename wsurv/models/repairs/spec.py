"""The `Spec` of a power-law repair process. A unit's log-likelihood is put on its end row."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import (
    Cases,
    Estimate,
    LinearPredictor,
    Predictors,
    Problem,
    Sample,
    location_scale_predictors,
    nesting,
    no_failures,
    robust,
)
from wsurv.base.engine.calibration import kinds_of_unit, level_rates
from wsurv.base.lifetime.rows import Rows
from wsurv.core.existence import Limit
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array
from wsurv.costs.usage import as_usage
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.formula.frame import ModelFrame
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.exact import Rate
from wsurv.inference.outcomes import NODES, WEIGHTS, poisson_outcomes
from wsurv.models.repairs.level_rates import LevelRates
from wsurv.models.repairs.likelihood import RepairLikelihood
from wsurv.models.repairs.means import RepairMeans
from wsurv.models.repairs.rows import RepairRows
from wsurv.models.repairs.usage_terms import UsageTerm
from wsurv.models.unit_rows import refuse_split_units

#: The attributes of `RepairMeans` that are saved as they are.
_KEPT = ("oldest", "hidden", "rate_name", "rates_of_data")


class RepairSpec(Spec):
    """The `rows` of repairs and ends of observation, and the `means` that follow from a fit."""

    takes_priors = True

    def __init__(self, model: Any, frame: ModelFrame, rows: RepairRows, means: RepairMeans) -> None:
        location, sigma = predictors = location_scale_predictors(frame, model.fixed_shape, True)
        if means.term and means.term.name in ("inverse_linear", "inverse_power"):
            predictors = [location, LinearPredictor("usage", (means.term.parameter,)), sigma]
        elif means.term:
            # This a1 is a rate, and is sought in units of the typical one.
            unit = LinearPredictor("log_rate", (), fixed=float(np.log(means.typical_rate)))
            predictors = [
                location,
                LinearPredictor("usage", ("a1",), spread=unit.name),
                sigma,
                unit,
            ]
        # A unit's likelihood is booked on its end row, so that units are counted and resampled.
        weight = np.zeros(frame.size)
        weight[rows.last] = rows.histories.copies
        super().__init__(model, frame, predictors, weight)
        self._rows, self.means = rows, means

    @property
    def rows(self) -> RepairRows:
        """The histories, and each row's unit."""
        self.need_data()
        return self._rows

    def likelihood(
        self, predictors: Sequence[Predictor], rows: Array | None, weight: Array
    ) -> RepairLikelihood:
        histories, unit, _ = self.rows
        return RepairLikelihood(
            predictors[: 3 if self.means.term else 2],
            weight,
            histories,
            unit if rows is None else unit[rows],
            self.means.term,
            self.means.usage if self.means.hidden else None,
            self.model.usage_limit,
        )

    def keys(self) -> list[Array]:
        histories, unit, _ = self.rows
        columns = [histories.repairs, histories.log_ages, histories.last_repair, histories.end]
        columns += [histories.rate, histories.pooled, histories.entry]
        offsets = [] if (offset := self.cases().offset) is None else [offset]
        return [*self.frame.keys, *(column[unit] for column in columns), *offsets]

    @property
    def failed(self) -> Array:
        return (self.weight > 0) & (self.rows.histories.repairs > 0)[self.rows.unit]

    @property
    def informative(self) -> Array:
        histories = self.rows.histories
        return (self.weight > 0) & (histories.end > histories.entry)[self.rows.unit]

    def find_limits(self) -> Mapping[str, Limit]:
        failed, used = self.failed, self.informative
        if self.means.term and not failed.any():
            raise NoEstimateError(
                "There are no repairs, so the effect of usage cannot be estimated. For a bound, "
                "leave usage_model out and give fixed_shape=."
            )
        rates = self.rows.histories.rate[self.rows.unit[used]]
        if self.means.term and np.ptp(rates) == 0:
            raise NoEstimateError("Every unit has the same rate. Leave usage_model out.")
        never = np.zeros(len(used), bool)
        return no_failures.find_limits(
            self.sample, self.linear_predictors[0], failed, used & ~failed, never, "repairs"
        )

    def starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        histories, units = self.rows.histories, self.rows.unit[sample.rows]
        rate = np.where(np.isnan(histories.rate), self.means.typical_rate, histories.rate)[units]
        weight, repairs = sample.weight, histories.repairs[units]
        end = np.fmin(histories.end[units], self.model.usage_limit / rate)
        log_end, total = np.log(np.maximum(end, histories.last_repair[units])), weight @ repairs
        # Given each unit's number of repairs, their ages alone estimate the shape, if from new.
        gaps = weight @ (repairs * log_end - histories.log_ages[units])
        shape = 1.0 if histories.entry.any() else np.clip(total / max(gaps, 1e-9), 0.05, 20)
        shape = self.model.fixed_shape or shape
        parameter = 0.5 * (self.means.typical_rate if "log_rate" in self.slices else 1.0)
        offset = self.offset(self.linear_predictors[0], sample.rows)
        shift = offset + (self.means.term.total(parameter, rate) if self.means.term else 0.0)
        watched = np.maximum(1 - (histories.entry[units] / np.exp(log_end)) ** shape, 0.0)
        exposure = special.logsumexp(
            shape * (log_end - shift), b=weight * histories.pooled[units] * watched
        )
        location = offset + (exposure - np.log(total or 1.0)) / shape
        return [{"location": location, "usage": parameter, "log_sigma": -np.log(shape)}]

    @property
    def _repairs(self) -> Array:
        """The repairs that are booked on each row."""
        return self.weight * self.rows.histories.repairs[self.rows.unit]

    def failures(self) -> float:
        return float(self._repairs.sum())

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        if self.means.hidden:
            return super().outcomes(problem, estimate)
        kinds = kinds_of_unit(self, problem, self.informative, self.failed)
        histories, unit = self.rows.histories, self.rows.unit[kinds.rows]
        rate, fitted = histories.rate[unit], kinds.at(estimate.point[None])
        end = np.fmin(histories.end[unit], self.model.usage_limit / rate)
        sigma = np.exp(fitted["log_sigma"][0])
        missed = np.minimum(histories.entry[unit] / end, 1.0) ** (1 / sigma)
        ages = end * (missed + (1 - missed) * NODES) ** sigma
        expected = np.exp(self.means.log_repairs(fitted, end, rate)[0]) * histories.pooled[unit]
        expected = expected * (1 - missed)

        def log_rates(params: Array) -> Array:
            predictors = kinds.at(params)
            logs = self.means.log_repairs(predictors, ages, rate) - predictors["log_sigma"]
            return logs.reshape(len(params), -1)

        return poisson_outcomes(log_rates, (expected * kinds.counts * WEIGHTS).ravel())

    def rates(self) -> list[Rate]:
        if self.means.term or self.means.hidden:
            return []
        return level_rates(
            self, self.linear_predictors[0], self.informative, self._repairs, self.informative
        )

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        kind, groups = str(cov_type).lower(), cov_kwds.get("groups")
        units, size = float(self.weight.sum()), estimate.root.shape[1]
        if kind in ("hc0", "cluster") and units < 2:
            raise DataError("Robust errors compare units, so they need at least two.")
        if kind == "cluster" and groups is not None:
            codes = robust.read_groups(self.frame, groups)
            refuse_split_units(self.frame, codes, self.rows.last[self.rows.unit])
            if codes.max() + 1 < len(self.rows.last):
                return super().covariance(problem, estimate, cov_type, cov_kwds)
        if kind in ("hc0", "cluster") and units <= size:
            warn(f"{units:g} units are too few for {size} parameters; the errors run small.")
        if kind != "cluster":
            return super().covariance(problem, estimate, cov_type, cov_kwds)
        rest = {k: v for k, v in cov_kwds.items() if k not in ("groups", "use_correction")}
        root = super().covariance(problem, estimate, "HC0", rest).root
        if cov_kwds.get("use_correction", True):
            root = root * np.sqrt(units / max(units - size, 1))
        return robust.Covariance(
            root, "cluster", "Standard errors are clustered by unit.", None, units
        )

    @cached_property
    def fingerprint(self) -> Array:
        histories = self.rows.histories
        sizes, late = histories.copies * histories.pooled, histories.entry > 0
        # The ends of observation, the repairs and the late entries are the kinds 0, 1 and 2.
        ages = np.r_[histories.age, self.model.endog[self.rows.last], histories.entry[late]]
        kinds = np.repeat([1.0, 0.0, 2.0], [len(histories.age), len(histories), late.sum()])
        counts = np.r_[histories.number * histories.copies[histories.owner], sizes, sizes[late]]
        # The density of the known rates is left out of the likelihood, so two fits that use
        # rates can be compared only if it is the same in both.
        rates = np.full(4, 0.0 if self.means.term or self.model.usage_limit < np.inf else np.nan)
        if self.means.hidden and self.means.usage is not None:
            rates = np.r_[self.means.hidden, self.means.usage.quantile([0.1, 0.5, 0.9])]
        return np.r_[nesting.fingerprint([ages, kinds], counts), rates]

    def relation(self, other: Any) -> str | None:
        ours, theirs = self.model, other.model
        if type(theirs) is not type(ours):
            return None
        # Eyring's is the one relation in which no parameter makes the scale constant.
        inner = theirs.usage_model == ours.usage_model or (
            theirs.usage_model is None and ours.usage_model != "eyring"
        )
        same = (ours.age_limit, ours.usage_limit) == (theirs.age_limit, theirs.usage_limit)
        return "interior" if inner and same and self.spans(other) else None

    def to_predict(self, exog: Any, t: Any, rate: Any) -> tuple[Rows, Array, Array]:
        """The rows, with an age and a rate for each: as given, or else from their own columns."""
        rows, age_name = Rows(self, exog), self.model.endog_names
        if t is None and rows.data is not None and age_name not in rows.data:
            raise DataError(f"Give t=: one number, or one for each of the {len(rows.data):,} rows.")
        if rate is None:
            if rows.data is None:
                rate = self.rows.histories.rate[self.rows.unit]
            else:
                rate = self.means.rate_name if self.means.rate_name in rows.data else np.nan
        age = rows.numbers(age_name if t is None else t, "t", 1.0)
        rate = rows.column(rate, "rate").numbers()
        for name, wrong in (("t", age < 0), ("rate", rate <= 0)):
            rows.refuse(wrong, name, "is out of range", "An age is 0 or more, and a rate above 0.")
        return rows, age, rate

    def same_data(self, other: Spec) -> bool:
        if not isinstance(other, RepairSpec):
            return False
        ours, theirs = self.fingerprint, other.fingerprint
        return bool((np.isclose(ours, theirs, rtol=1e-12, atol=0) | np.isnan(ours + theirs)).all())

    def bounded(self, estimate: Estimate, cases: Cases, alpha: float) -> PredictorValues:
        def exposure(predictors: PredictorValues, rows: Array) -> Array:
            held = [
                Predictor(np.empty((len(rows), 0)), np.eye(0), offset)
                for offset in predictors.values()
            ]
            # With no repairs, minus the log-likelihood is the number that was to be expected.
            value = self.likelihood(held, rows, self.weight[rows]).by_row(np.zeros(0))[0]
            return np.maximum(-value, 0.0)

        values = Predictors(self, cases, {}).at(estimate.point)
        values["location"] += no_failures.weibayes(
            self, estimate, self.linear_predictors[0], cases, exposure, alpha
        )
        return values

    def kept(self) -> dict[str, Any]:
        kept = {f"_{name}": getattr(self.means, name) for name in _KEPT}
        kept["by_level"] = dict(vars(self.means.by_level))
        return kept | {"_usage": self.means.usage and self.means.usage.plain()}

    def restore(self, kept: dict[str, Any]) -> None:
        term = self.model.usage_model and UsageTerm(self.model.usage_model, self.model.r0)
        usage = None if kept["_usage"] is None else as_usage(kept["_usage"])
        fields = {name: kept[f"_{name}"] for name in _KEPT}
        self.means = RepairMeans(
            term, usage, **fields, by_level=LevelRates(**kept.get("by_level", {}))
        )
