"""Each unit's own path, and the time that it has left, from its own readings."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.base.fit import Fit
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.inference.intervals import Options
from wsurv.models.degradation.likelihood import RULE
from wsurv.models.degradation.rates import Rates, Rule, level_weight, lines_at
from wsurv.models.degradation.wander import Wander

_FINE = Rule.of(181)
#: The finite-difference step, in standard errors.
_STEP = 1e-2


class UnitPaths:
    """The units' paths at one parameter vector, on the scale on which they rise.

    The spreads of each unit's noise and start are `widened` by a factor.
    """

    def __init__(self, fit: Fit, params: Array, widened: FloatOrArray = 1.0) -> None:
        spec: Any = fit.spec
        self.spec, self.readings = spec, spec.rows.readings
        values = spec.rising(fit.predictors(spec.cases().take(spec.rows.last))(params[None]))
        self.noise = np.exp(values["log_noise"].item())
        values["log_noise"] = values["log_noise"] + np.log(widened)
        values["initial_sd"] = values["initial_sd"] * widened
        self.power = float(np.exp(values["log_power"].item()))
        self.initial = values["initial"].item()
        with quietly():
            self._lines = lines_at(self.readings, values)
            self.rates = Rates(spec.family, self._lines, values)
            self.share = level_weight(self._lines, values)[0]
            moments = [_moments(self.rates, units) for units in self.rates.blocks(RULE)]
        #: Each unit's mean rate, and the variance of its W, given its readings.
        self.rate, self.variance = np.hstack(moments)
        self.start_sd = abs(values["initial_sd"][0]) * np.sqrt(self.share)

    def start(self, rate: Array) -> Array:
        """Each unit's mean starting level, if it has this rate."""
        intercept = self._lines.mean_value - rate * self._lines.mean_clock
        return self.share * self.initial + (1 - self.share) * intercept

    def shown(self, time: Array, units: Array) -> Array:
        """The units' paths at these times, in the user's terms."""
        clock, model = self.readings.clock(time, self.power), self.spec.model
        value = model.direction * (self.start(self.rate)[units] + self.rate[units] * clock)
        return np.exp(value) if model.path == "exponential" else value

    def log_crossing(self, rate: Array) -> Array:
        """The log of the age at which each unit reaches the threshold at this rate."""
        distance, reference = self.spec.rising_threshold - self.start(rate), self.readings.reference
        logs = np.log(reference) + np.log(distance / rate / reference) / self.power
        return np.where(distance <= 0, -np.inf, np.where(rate <= 0, np.inf, logs))

    def quantiles(self, scores: Array) -> Array:
        """Each unit's rate (levels, units) that is exceeded with the chances of these scores."""
        excesses = np.empty(scores.shape)
        for units in self.rates.blocks(_FINE):
            _, (excess,), (chance,), _ = self.rates.nodes(_FINE, units)
            grid = special.ndtri(np.clip(np.cumsum(chance, axis=1) - chance / 2, 1e-15, 1 - 1e-15))
            rows, wanted = np.arange(len(grid)), scores[:, units]
            after = np.clip((grid < wanted[..., None]).sum(axis=-1), 1, grid.shape[1] - 1)
            around = rows, np.array([after - 1, after])
            (low, high), (first, last) = grid[around], excess[around]
            share = np.clip((wanted - low) / (high - low), 0, 1)
            excesses[:, units] = first + (last - first) * share
        return self.rates.rate + excesses


def _moments(rates: Rates, units: slice) -> Array:
    (w,), (excess,), (chance,), _ = rates.nodes(RULE, units)
    centred = w - (chance * w).sum(axis=1, keepdims=True)
    mean_rate = rates.rate[0, units] + (chance * excess).sum(axis=1)
    return np.array([mean_rate, (chance * centred**2).sum(axis=1)])


def remaining(fit: Fit, options: Options, errors_wander: bool) -> pd.DataFrame:
    """The table of `remaining_by_unit`."""
    spec: Any = fit.spec
    rows, paths = spec.rows, UnitPaths(fit, fit.point)
    start = None if spec.model.initial == "varying" else paths.initial
    wander, widened = Wander(rows.readings, rows.copies, paths.power, start), np.ones(1)
    if errors_wander:
        with quietly():
            variances = wander.noise_variances(paths.share, np.exp(paths.log_crossing(paths.rate)))
        widened = np.maximum(np.sqrt(variances) / paths.noise, 1.0)
        paths = UnitPaths(fit, fit.point, widened)
    else:
        wander.warn_if_plain()
    units = spec.failures()
    with quietly():
        # The two variances are estimates, so the limits are Student's, by Satterthwaite's rule.
        between = max(units - len(spec.linear_predictors[0].names), 1)
        readings = rows.copies @ rows.readings.total()
        within = max(readings - units * (1 + paths.start_sd.any()) - 1, between)
        # How much of the spread of W among units is left, given each unit's readings.
        sd = np.ptp(spec.family.ppf(special.ndtr(np.array([-1, 1])))) / 2
        prior = np.minimum(paths.variance / sd**2, 1)
        df = 1 / (prior**2 / between + (1 - prior) ** 2 / within)
        reach = -special.stdtrit(df, options.tail) * np.sqrt(1 + prior / between)
        rates = paths.quantiles(np.outer([-1, 0, 1], np.minimum(reach, 7.0)))
        early, middle, late = paths.log_crossing(rates)
        error = (
            paths.start_sd / (spec.rising_threshold - paths.start(rates[1])) / paths.power
        ) ** 2
        for move in _STEP * fit.root.T:
            moved = UnitPaths(fit, fit.point + move, widened)
            change = moved.log_crossing(moved.rate) - paths.log_crossing(paths.rate)
            error = error + np.nan_to_num(change / _STEP, posinf=0.0, neginf=0.0) ** 2
        ends = []
        for sign, end in ((-1, early), (1, late)):
            width = np.copysign(np.hypot(end - middle, reach * np.sqrt(error)), reach)
            ends.append(np.where(np.isfinite(middle), middle + sign * width, end))
        age = rows.time[rows.last]
        estimate, lower, upper = np.maximum(np.exp([middle, *ends]) - age, 0.0)
    columns = {
        "age": age,
        "level": paths.shown(age, np.arange(len(age))),
        "estimate": estimate,
        "lower": 0.0 if options.side == "upper" else lower,
        "upper": np.inf if options.side == "lower" else upper,
    }
    return pd.DataFrame(columns, pd.Index(rows.labels, name=spec.frame.keywords["unit"].name))
