"""The power-law repair process, with covariates and a relation to the rate of use."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from wsurv.core.existence import Limit
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.formula.frame import ModelFrame
from wsurv.models import nesting, no_failures, robust
from wsurv.models.base import BaseModel, as_source
from wsurv.models.parts import Cases, Part, check_shape, location_scale_parts
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Estimate, Problem, Sample
from wsurv.warranty.checks import amount
from wsurv.warranty.intensity_results import IntensityResults
from wsurv.warranty.repair_likelihood import RepairLikelihood
from wsurv.warranty.repair_means import RepairMeans
from wsurv.warranty.repair_rows import RepairRows, check_hidden, check_usage, read_rows
from wsurv.warranty.usage import SampledUsage, Usage, as_usage
from wsurv.warranty.usage_terms import relation_name


class WeibullIntensity(RepairMeans, BaseModel):
    """Repairs that leave a unit as old as it was: ``(age / eta) ** shape`` are expected by an age.

    log eta is x'b, plus a term in the unit's rate of use. `params` holds b, then the parameter of
    that term, and then `log_sigma`, which is -log(shape). `nobs` counts units.

    Parameters
    ----------
    endog : array_like
        The age on each row. A unit is watched from age 0, and has a row for each repair and one
        for the end of its observation, as from ``life_data(recurrent=True)``.
    exog : array_like, optional
        The design matrix, with its own constant. A unit's covariates do not change.
    unit : column
        The unit that each row belongs to. Leave it out for a single system.
    status : column
        1 for a repair, and 0 for the end of observation.
    rate : column, optional
        The unit's usage per unit of age, on any of its rows. It may be empty for a unit if
        `usage`, `age_limit` and `usage_limit` are given; the likelihood then averages over it.
    usage_model : {"inverse_linear", "inverse_exponential", "inverse_power", "eyring"}, optional
        How eta depends on the rate; the class in `wsurv.warranty` will do too. By default it does
        not. The parameter is the relation's `a1`, except that the inverse linear relation has
        `usage_share`, the share of ``a1 / r0`` in eta at the rate `r0`.
    usage : frozen scipy.stats distribution or array_like, optional
        The rates of the whole fleet, or a sample of them. It is taken as known.
    age_limit, usage_limit : float, optional
        The warranty under which the data arose: no repair past either limit was recorded.
    r0 : float, optional
        The reference rate: by default 1 for the inverse power, and otherwise the fleet's median.
    freq_weights : column, optional
        Counts of repairs and, on an end row, of units. A unit with one count on all its rows
        stands for that many separate units. If every end row has 0, each is one unit.
    offset, fixed_shape, subset, missing : optional
        As for `WeibullAFT`.

    Notes
    -----
    ``fit(cov_type="cluster")`` clusters the errors by unit, which allows for units that differ in
    ways the model does not know. The bootstrap always resamples whole units.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> rows = pd.DataFrame({
    ...     "engine": ["A", "A", "A", "B", "B", "C"],
    ...     "age": [300, 540, 700, 610, 650, 400],
    ...     "repair": [1, 1, 0, 1, 0, 0],
    ... })
    >>> model = wsurv.WeibullIntensity.from_formula("age ~ 1", rows, unit="engine", status="repair")
    >>> model.fit().weibull_params()[["eta", "shape"]].round(2)
          eta  shape
    0  610.28   3.01
    """

    results_class: ClassVar[type] = IntensityResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any = None,
        status: Any = None,
        rate: Any = None,
        usage_model: Any = None,
        usage: Any = None,
        age_limit: float | None = None,
        usage_limit: float | None = None,
        r0: float | None = None,
        freq_weights: Any = None,
        offset: Any = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: str = "raise",
        **unknown: Any,
    ) -> None:
        self._refuse_keywords(unknown)
        if status is None:
            raise DataError("Give status=: 1 on a repair's row, 0 on a unit's end of observation.")
        self.fixed_shape = check_shape(fixed_shape)
        self.usage_model = None if usage_model is None else relation_name(usage_model)
        limits = {"age_limit": age_limit, "usage_limit": usage_limit}
        self.age_limit, self.usage_limit = (
            np.inf if value is None else amount(value, name, infinite=True, positive=True)
            for name, value in limits.items()
        )
        self._by_rate = self.usage_model is not None or self.usage_limit < np.inf
        if self._by_rate and rate is None:
            raise DataError("usage_model= and usage_limit= need rate=, each unit's rate of use.")

        source = as_source(endog, exog)
        rights = {"location": source.right}
        rights |= {"usage": "1"} if self.usage_model else {}
        rights |= {} if self.fixed_shape else {"log_sigma": "1"}
        columns = {"unit": unit, "status": status, "rate": rate}
        columns |= {"freq_weights": freq_weights, "offset": offset}
        frame = ModelFrame(
            source, columns, rights, optional={"rate"}, subset=subset, missing=missing
        )
        self._rows_held = rows = read_rows(frame, self.age_limit, self.usage_limit)
        histories = rows.histories
        size = histories.copies * histories.pooled
        if rate is not None:
            lacking = [f"{k}=" for k, value in ({"usage": usage} | limits).items() if value is None]
            check_hidden(rows, frame.keywords["rate"], lacking)
        self._hidden = float(size[np.isnan(histories.rate)].sum()) if self._by_rate else 0.0
        self._oldest = float(histories.end.max(where=size > 0, initial=0.0))
        self._rate_name = None if rate is None else frame.keywords["rate"].name
        self._usage: Usage | None = None if usage is None else as_usage(usage)
        if self._usage is not None:
            check_usage(histories, self._usage, usage)
        self._rates_of_data = usage is None and rate is not None
        if self._rates_of_data:
            self._usage = SampledUsage(histories.rate[size > 0], size[size > 0])
        r0 = getattr(usage_model, "r0", None) if r0 is None else r0
        if r0 is None:
            r0 = 1.0 if self.usage_model in (None, "inverse_power") else self._typical_rate
        self.r0 = amount(r0, "r0", positive=True)

        # A unit's likelihood is booked on its end row, so that units are counted and resampled.
        weight = np.zeros(frame.size)
        weight[rows.last] = histories.copies
        self._set_up(frame, self._list_parts(frame), frame.response.numbers(), weight)
        self.nobs = int(size.sum()) if size.sum().is_integer() else float(size.sum())
        self.df_resid = self.nobs - self.nparams
        self._keywords |= {"usage_model": self.usage_model, "r0": self.r0}
        if usage is not None and self._usage is not None:
            self._keywords["usage"] = self._usage.plain()

    @property
    def _rows(self) -> RepairRows:
        self._need_data()
        return self._rows_held

    def _list_parts(self, frame: ModelFrame) -> list[Part]:
        location, sigma = location_scale_parts(frame, self.fixed_shape, True)
        if self._term is None:
            return [location, sigma]
        if self.usage_model in ("inverse_linear", "inverse_power"):
            return [location, Part("usage", (self._term.parameter,)), sigma]
        # This a1 is a rate, and is sought in units of the typical one.
        unit = Part("log_rate", (), fixed=float(np.log(self._typical_rate)))
        return [location, Part("usage", ("a1",), spread=unit.name), sigma, unit]

    def _likelihood(
        self, predictors: Sequence[Predictor], rows: Array | None, weight: Array
    ) -> RepairLikelihood:
        histories, unit, _ = self._rows
        return RepairLikelihood(
            predictors[: 3 if self._term else 2],
            weight,
            histories,
            unit if rows is None else unit[rows],
            self._term,
            self._usage if self._hidden else None,
            self.usage_limit,
        )

    def _keys(self) -> list[Array]:
        own, unit, _ = self._rows
        columns = [own.repairs, own.log_ages, own.last_repair, own.end, own.rate, own.pooled]
        offset = self._cases().offset
        return [*self._frame.keys, *(c[unit] for c in columns), *[offset] * (offset is not None)]

    @property
    def _failed(self) -> Array:
        return (self._weight > 0) & (self._rows.histories.repairs > 0)[self._rows.unit]

    @property
    def _informative(self) -> Array:
        return (self._weight > 0) & (self._rows.histories.end > 0)[self._rows.unit]

    def _find_limits(self) -> Mapping[str, Limit]:
        failed, used = self._failed, self._informative
        if self._term and not failed.any():
            raise NoEstimateError(
                "There are no repairs, so the effect of usage cannot be estimated. For a bound, "
                "leave usage_model out and give fixed_shape=."
            )
        rates = self._rows.histories.rate[self._rows.unit[used]]
        if self._term and np.ptp(rates) == 0:
            raise NoEstimateError("Every unit has the same rate. Leave usage_model out.")
        never = np.zeros(len(used), bool)
        return no_failures.find_limits(
            self, self._parts[0], failed, used & ~failed, never, "repairs"
        )

    def _starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        own, units = self._rows.histories, self._rows.unit[sample.rows]
        rate = np.where(np.isnan(own.rate), self._typical_rate, own.rate)[units]
        weight, repairs = sample.weight, own.repairs[units]
        end = np.fmin(own.end[units], self.usage_limit / rate)
        log_end, total = np.log(np.maximum(end, own.last_repair[units])), weight @ repairs
        # Given each unit's number of repairs, their ages alone estimate the shape.
        gaps = weight @ (repairs * log_end - own.log_ages[units])
        shape = self.fixed_shape or np.clip(total / max(gaps, 1e-9), 0.05, 20)
        parameter = 0.5 * (self._typical_rate if "log_rate" in self._slices else 1.0)
        offset = self._offset(self._parts[0], sample.rows)
        shift = offset + (self._term.at(parameter, rate) if self._term else 0.0)
        exposure = special.logsumexp(shape * (log_end - shift), b=weight * own.pooled[units])
        location = offset + (exposure - np.log(total or 1.0)) / shape
        return [{"location": location, "usage": parameter, "log_sigma": -np.log(shape)}]

    def _covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        kind, groups = str(cov_type).lower(), cov_kwds.get("groups")
        units, size = float(self._weight.sum()), estimate.root.shape[1]
        if kind in ("hc0", "cluster") and units < 2:
            raise DataError("Robust errors compare units, so they need at least two.")
        if kind == "cluster" and groups is not None:
            codes = robust.read_groups(self._frame, groups)
            column = replace(self._frame.response, name="groups")
            self._rows.refuse_changes(column, codes, "A cluster holds whole units.")
            if codes.max() + 1 < len(self._rows.last):
                return super()._covariance(problem, estimate, cov_type, cov_kwds)
        if kind in ("hc0", "cluster") and units <= size:
            warn(f"{units:g} units are too few for {size} parameters; the errors run small.")
        if kind != "cluster":
            return super()._covariance(problem, estimate, cov_type, cov_kwds)
        rest = {k: v for k, v in cov_kwds.items() if k not in ("groups", "use_correction")}
        root = super()._covariance(problem, estimate, "HC0", rest).root
        if cov_kwds.get("use_correction", True):
            root = root * np.sqrt(units / max(units - size, 1))
        return robust.Covariance(root, "cluster", "Standard errors are clustered by unit.")

    def _bounded(self, results: Any, cases: Cases, alpha: float) -> dict[str, Array]:
        values = Predictors(self, cases, {}).at(results._point)
        if self._held is None:
            warn("The bound for a level without repairs needs the data, which were removed.")
            return {name: column * np.nan for name, column in values.items()}
        fitted = Predictors(self, self._cases(), {}).at(results._point)

        def exposure(rows: Array, shift: Array) -> Array:
            at = {name: column[rows] for name, column in fitted.items()}
            at["location"] = at["location"] + shift
            held = [Predictor(np.empty((len(rows), 0)), np.eye(0), own) for own in at.values()]
            # With no repairs, minus the log-likelihood is the number that was to be expected.
            value = self._likelihood(held, rows, self._weight[rows]).by_row(np.zeros(0))[0]
            return np.maximum(-value, 0.0)

        limit, wanted = results._estimate.limits["location"], cases.matrices["location"]
        unit, data = float(np.exp(fitted["log_sigma"].mean())), self._matrix(self._parts[0])
        shift = no_failures.weibayes_shift(limit, data, wanted, exposure, unit, alpha)
        drift = limit.drift(wanted)
        with quietly():
            moved = values["location"] + np.where(drift > 0, shift, np.where(drift, np.inf, 0))
        return values | {"location": moved}

    def _fingerprint(self) -> Array:
        own = self._rows.histories
        ends = self.endog[self._rows.last]
        outcomes = [np.r_[own.age, ends], np.r_[np.ones(len(own.age)), np.zeros(len(own))]]
        counts = np.r_[own.number * own.copies[own.owner], own.copies * own.pooled]
        # The density of the known rates is left out of the likelihood, so two fits that use
        # rates can be compared only if it is the same in both.
        rates = np.zeros(4) if self._by_rate else np.full(4, np.nan)
        if self._hidden and self._usage is not None:
            rates = np.r_[self._hidden, self._usage.quantile([0.1, 0.5, 0.9])]
        return np.r_[nesting.fingerprint(outcomes, counts), rates]

    def _relation(self, other: Any) -> str | None:
        if type(other) is not type(self):
            return None
        # Eyring's is the one relation in which no parameter makes the scale constant.
        inner = other.usage_model == self.usage_model or (
            other.usage_model is None and self.usage_model != "eyring"
        )
        same = (self.age_limit, self.usage_limit) == (other.age_limit, other.usage_limit)
        return "interior" if inner and same and nesting.spans(self, other) else None

    def _kept_state(self) -> dict[str, Any]:
        names = ("_oldest", "_hidden", "_rate_name", "_rates_of_data")
        kept = {name: getattr(self, name) for name in names}
        return kept | {"_usage": self._usage and self._usage.plain()}

    def _restore_kept(self, kept: dict[str, Any]) -> None:
        super()._restore_kept(kept)
        self._usage = None if kept["_usage"] is None else as_usage(kept["_usage"])
