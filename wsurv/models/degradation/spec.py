"""The `Spec` of degradation paths. A unit's log-likelihood is put on its last row."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import (
    Estimate,
    LinearPredictor,
    Predictors,
    Problem,
    Sample,
    nesting,
    robust,
)
from wsurv.core import families
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.errors import NoEstimateError
from wsurv.formula.frame import ModelFrame
from wsurv.inference.calibrated import Outcomes
from wsurv.models.degradation.likelihood import PathLikelihood, unit_loglike
from wsurv.models.degradation.readings import UnitRows
from wsurv.models.unit_rows import refuse_split_units

FAMILIES: dict[str, families.Family] = {
    "lognormal": families.LogNormal(),
    "weibull": families.Weibull(),
    "loglogistic": families.LogLogistic(),
    "normal": families.Normal(),
}
#: The units that are simulated for calibrated intervals, and the most readings that they may have.
_SIMULATED, _MOST_SIMULATED = 240, 200_000


class PathSpec(Spec):
    """The `rows` of readings, turned so that they rise."""

    takes_priors = True

    def __init__(self, model: Any, frame: ModelFrame, rows: UnitRows, start: float | None) -> None:
        def constant(name: str, free: bool, spread: str | None = None, fixed: float = 0.0) -> Any:
            shown = "log_initial" if (name, model.path) == ("initial", "exponential") else name
            return LinearPredictor(name, (shown,) * free, fixed, spread)

        names, offset = tuple(frame.designs["location"].names), "offset" in frame.keywords
        spread = "log_sigma" if model.rate_family == "normal" else None
        predictors = [
            LinearPredictor("location", names, spread=spread, offset=offset),
            constant("log_sigma", True),
            constant("log_noise", True),
            constant("initial", start is None, "log_noise", start or 0.0),
            constant("initial_sd", model.initial == "varying", "log_noise"),
            constant("log_power", model.path == "power"),
        ]
        for held in (predictor.name for predictor in predictors[1:] if not predictor.names):
            # With a design, it would take that column's value.
            del frame.designs[held], frame.matrices[held]
        weight = np.zeros(frame.size)
        weight[rows.last] = rows.copies
        super().__init__(model, frame, predictors, weight)
        self._rows, self._start = rows, start

    @property
    def rows(self) -> UnitRows:
        """The readings, and each row's unit."""
        self.need_data()
        return self._rows

    @property
    def family(self) -> families.Family:
        """The family of W."""
        return FAMILIES[self.model.rate_family]

    @property
    def rising_threshold(self) -> float:
        """The threshold, on the scale on which the readings rise."""
        model = self.model
        logs = model.path == "exponential"
        return model.direction * float(np.log(model.threshold) if logs else model.threshold)

    def rising(self, predictors: PredictorValues) -> PredictorValues:
        """The predictors (stack, units) as the likelihood takes them."""
        values = {name: v if name == "location" else v[:, :1] for name, v in predictors.items()}
        return values | {"initial": self.model.direction * values["initial"]}

    def likelihood(
        self, predictors: Sequence[Predictor], rows: Array | None, weight: Array
    ) -> PathLikelihood:
        readings, unit, *_ = self.rows
        named = {p.name: q for p, q in zip(self.linear_predictors, predictors, strict=True)}
        units, direction = unit if rows is None else unit[rows], self.model.direction
        jacobian = -direction * readings.total(readings.value) * (self.model.path == "exponential")
        return PathLikelihood(named, weight, units, self.family, readings, direction, jacobian)

    @cached_property
    def _keys(self) -> list[Array]:
        readings = self.rows.readings
        sums = [*readings.lines(1.0), readings.total(readings.value * np.sqrt(readings.time))]
        return [column[self.rows.unit] for column in sums]

    def keys(self) -> list[Array]:
        offset = self.cases().offset
        return [*self.frame.keys, *self._keys, *([] if offset is None else [offset])]

    def failures(self) -> float:
        """A unit's path tells as much as its failure would."""
        return float(self.rows.copies.sum())

    def _least_squares(self, sample: Sample) -> tuple[float, float, float, Array]:
        """The power, the starting level, the noise and the units' rates, by least squares."""
        readings, weight = self.rows.readings.take(self.rows.unit[sample.rows]), sample.weight
        start = None if self._start is None else self.model.direction * self._start
        fits = []
        for power in 2.0 ** np.arange(-2.5, 2.6, 0.5) if self.model.path == "power" else [1.0]:
            count, clock, value, squares, slope, rest = readings.lines(float(power))
            total = squares + count * clock**2
            # That of each unit's intercept, in units of the noise's.
            precision = count * squares / np.where(total > 0, total, np.inf) + count * (total == 0)
            level = start
            if level is None and precision.any():
                level = np.average(value - slope * clock, weights=weight * precision)
            elif level is None:
                level = np.polyfit(clock / readings.reference, value, 1)[1]
            rate = squares * slope + count * clock * (value - level)
            rate /= np.where(total > 0, total, np.nan)
            if self.model.initial != "varying":
                rest = rest + precision * (value - slope * clock - level) ** 2
            df = weight @ np.maximum(count - 1 - (self.model.initial == "varying"), 0)
            noise = np.sqrt(weight @ rest / df) if df else 0.3 * np.std(value)
            fits.append((noise, abs(np.log(power)), float(power), level, rate))
        noise, _, power, level, rate = min(fits, key=lambda fit: fit[:2])
        if not noise > 1e-9 * np.abs(readings.value).max():
            raise NoEstimateError(
                "The readings lie exactly on their paths, so there is no noise to estimate. Work "
                "out when each crosses the threshold, and fit those ages with WeibullAFT."
            )
        return power, level, noise, np.where(np.isnan(rate), np.nanmedian(rate), rate)

    def starts(self, sample: Sample) -> Sequence[Mapping[str, FloatOrArray]]:
        with quietly():
            power, level, noise, rate = self._least_squares(sample)
        if self.family.log_time:
            rate = np.log(np.maximum(rate, 0.3 * noise / self.rows.readings.reference))
        location = self.linear_predictors[0]
        fitted = sample.values(location, sample.coefficients(location, rate))
        least = 0.05 * (1.0 if self.family.log_time else np.abs(rate).mean())
        sigma = max(np.sqrt(sample.shares @ (rate - fitted) ** 2), least)
        start = {"location": rate, "log_sigma": np.log(sigma), "log_noise": np.log(noise)}
        lines = self.rows.readings.take(self.rows.unit[sample.rows]).lines(power)
        intercepts = (lines.mean_value - lines.slope * lines.mean_clock)[lines.clock_squares > 0]
        spread = 0.7 * np.median(np.abs(intercepts - level)) if len(intercepts) else 0.0
        start |= {"initial": self.model.direction * level, "initial_sd": max(spread, noise / 2)}
        return [start | {"log_power": np.log(power)}]

    def maximize(
        self, problem: Problem, starts: Array, maxiter: int, callback: Callable | None = None
    ) -> Optimum:
        optimum = problem.maximize(starts, maxiter, callback)
        # The likelihood is even in initial_sd, so 0 is an ordinary point and the sign is free.
        sign, place = np.ones(len(optimum.theta)), problem.places["initial_sd"]
        sign[place] = np.where(optimum.theta[place] < 0, -1, 1)
        return replace(
            optimum,
            theta=sign * optimum.theta,
            gradient=sign * optimum.gradient,
            hessian=optimum.hessian * np.outer(sign, sign),
        )

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        point, model = problem.basis @ optimum.theta, self.model
        if optimum.status == Status.CONVERGED:
            level = point[self.slices["initial"]].sum() + (self._start or 0.0)
            if model.direction * level < self.rising_threshold:
                return None
            level = np.exp(level) if model.path == "exponential" else level
            return (
                f"The paths start near {level:.4g} and {model.moves}, "
                f"so they never reach the threshold of {model.threshold:g}. Give the level of "
                f"{model.endog_names!r} at which a unit fails, not its change."
            )
        if optimum.status == Status.UNFINISHED:
            return None
        if (point - start)[self.slices["log_sigma"]].item() < -3:
            return (
                "The units' rates differ by no more than the noise explains, so the readings show "
                "no spread of lives. Measure for longer, or more precisely, or test more units."
            )
        return (
            "These readings cannot determine all the parameters. Give the level at time 0 as "
            "initial=, or use initial='common', path='linear' or fewer terms."
        )

    def covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        if str(cov_type).lower() == "cluster":
            codes = robust.read_groups(self.frame, cov_kwds.get("groups"))
            refuse_split_units(self.frame, codes, self.rows.last[self.rows.unit])
        return super().covariance(problem, estimate, cov_type, cov_kwds)

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        """With few units, those seen are too few to stand for all, so each is simulated."""
        rows, counts = problem.merged()
        draws = max(8, -(-_SIMULATED // len(rows)))
        if len(rows) > _SIMULATED / 2 or draws * len(self.rows.readings.time) > _MOST_SIMULATED:
            return super().outcomes(problem, estimate)
        rows, rng = np.tile(rows, draws), np.random.default_rng(0)
        predictors = Predictors(self, self.cases().take(rows), {})
        fitted = [values[0] for values in self.rising(predictors(estimate.point[None])).values()]
        location, log_sigma, log_noise, initial, initial_sd, log_power = fitted
        readings = self.rows.readings.take(self.rows.unit[rows])
        shares = (np.arange(draws)[:, None] + rng.random((draws, len(counts)))) / draws
        rate = location - np.exp(log_sigma) * self.family.ppf(shares.ravel())
        rate, owner = np.exp(rate) if self.family.log_time else rate, readings.owner
        value = (initial + initial_sd * rng.standard_normal(len(rows)))[owner]
        value += rate[owner] * readings.clock(readings.time, np.exp(log_power.item()))
        value += np.exp(log_noise) * rng.standard_normal(len(owner))
        readings = replace(readings, value=value)

        def loglike(params: Array) -> Array:
            values = unit_loglike(self.family, readings, self.rising(predictors(params)))
            return values.reshape(len(params), draws, -1)

        return Outcomes(loglike, np.full((draws, len(counts)), 1 / draws), counts, False, loglike)

    @cached_property
    def fingerprint(self) -> Array:
        readings, model = self.rows.readings, self.model
        value = model.direction * readings.value
        value = np.exp(value) if model.path == "exponential" else value
        # Rounded, since the log of an exponential path's readings does not come back exactly.
        columns = [readings.time, value.astype(np.float32).astype(float)]
        return nesting.fingerprint(columns, self.rows.copies[readings.owner])

    @classmethod
    def kind(cls, model: Any) -> Any:
        return type(model), model.rate_family, model.path == "exponential"

    def relation(self, other: Spec) -> str | None:
        relation = super().relation(other)
        varies = relation and self.model.initial == "varying" != other.model.initial
        return "boundary" if varies else relation
