"""The model of dated warranty claims."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from dataclasses import fields
from typing import Any, ClassVar, Self, Unpack, overload

import numpy as np
import pandas as pd

from wsurv.base import saving
from wsurv.base.arguments import read_switch
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifetime.model import LifetimeModel
from wsurv.base.signatures.keywords import CovType, FitKeywords, Optimizer
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError, NoEstimateError
from wsurv.formula.columns import Column
from wsurv.formula.design import right_side
from wsurv.formula.frame import suggest
from wsurv.formula.source import Source, caller_scope
from wsurv.models.aft import WeibullAFT
from wsurv.models.claims.costs.inflation import read_inflation
from wsurv.models.claims.data_checks import warn_of_fit, warn_of_records
from wsurv.models.claims.engine.exposure.usage_classes import read_survey
from wsurv.models.claims.engine.settings import FitSettings
from wsurv.models.claims.groups.columns import group_names, read_groups
from wsurv.models.claims.reading.chart import read_chart
from wsurv.models.claims.reading.columns import mentions
from wsurv.models.claims.reading.join import read_records
from wsurv.models.claims.reading.keywords import ClaimsKeywords, RecordKeywords
from wsurv.models.claims.reading.part_terms import part_frame, read_part_formulas
from wsurv.models.claims.records import (
    NEVER,
    ClaimRecords,
    Claims,
    Lines,
    Subgroups,
    Units,
    period_days,
)
from wsurv.models.claims.results import WarrantyClaimsResults
from wsurv.models.claims.spec import ClaimsSpec
from wsurv.records.chart import NevadaChart

_MOST_PARTS = 500
_TABLES: dict[str, Any] = {
    "units": Units,
    "claims": Claims,
    "subgroups": Subgroups,
    "entries": Claims,
    "lines": Lines,
}
#: The keywords of life data that the dates replace.
_DATED = ("status", "upper", "entry", "cutoff", "freq_weights", "offset", "missing")
#: By a keyword that a life needs and dated records cannot give, what to do instead.
_NO_LIFE = {
    "mode": "For failure modes, name the claims' column of modes as part=.",
    "groups": "For batches that differ, use batch_effects=True.",
    "begin": "For stress that follows the calendar, use season=True or drift=True.",
}


class WarrantyClaims(LifetimeModel):
    """A life fitted to dated sales and claims, with the flaws that such records have.

    One likelihood covers the life, the lag from shipment to sale, the delay from failure to report,
    a limit on usage, the season, and differences between batches. Build it with `from_formula`,
    which lists the keywords. `params` holds those of the life, in days.

    Examples
    --------
    >>> import wsurv
    >>> sales, claims, _ = wsurv.datasets.simulate_claims([1000] * 24, delay=30, rng=0)
    >>> model = wsurv.WarrantyClaims.from_formula(
    ...     "~ 1", sales, claims=claims, unit="serial", start="sold", failed_at="failed",
    ...     reported_at="reported", observed_until="2024-12-31", warranty="24 months",
    ... )
    >>> model.fit().reserve().index.tolist()
    ['unreported', 'future', 'total']
    """

    results_class: ClassVar[type[WarrantyClaimsResults]] = WarrantyClaimsResults
    _spec_class: ClassVar[type[ClaimsSpec]] = ClaimsSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        records: Any = None,
        life: Any = WeibullAFT,
        season: bool | str = "auto",
        batch_effects: bool | str = "auto",
        drift: bool | str = "auto",
        age_effects: bool | str = "auto",
        delay_drift: bool | str = "auto",
        usage_rates: Any = None,
        cost_formula: str | None = None,
        inflation: Any = "auto",
        part_formulas: Mapping[Any, str] | None = None,
        groups: Any = None,
        **of_life: Any,
    ) -> None:
        if not isinstance(endog, Source) or records is None:
            raise DataError("Build it with WarrantyClaims.from_formula('~ 1', sales, claims=...).")
        records = records if isinstance(records, ClaimRecords) else _records_of(records)
        switches = {
            "season": read_switch("season", season),
            "batch": read_switch("batch_effects", batch_effects),
            "drift": read_switch("drift", drift),
            "age": read_switch("age_effects", age_effects),
            "delay": read_switch("delay_drift", delay_drift),
        }
        if season == "auto" and period_days(records.frequency("failed_at")) > 100:
            switches["season"] = False  # Failures by year cannot show one.
        life = saving.NAMED.get(life, life) if isinstance(life, str) else life
        if not (isinstance(life, type) and issubclass(life, LifeModel)):
            raise DataError("life must be a class of life model, such as wsurv.LogNormalAFT.")
        for name in _NO_LIFE.keys() & inspect.signature(life).parameters:
            raise DataError(f"{life.__name__} cannot be the life of dated claims. {_NO_LIFE[name]}")
        survey = read_survey(usage_rates)
        _check_records(records, survey)
        cost_terms = "" if cost_formula is None else right_side(cost_formula, "cost_formula")
        if cost_terms and records.claims.row is None:
            raise DataError("cost_formula needs each claim's own cost. Give that column as cost=.")
        inflation = read_inflation(inflation, records)
        source, rough = _rough_lives(records, endog)
        try:
            inner = life(source, None, **rough, **of_life)._spec
        except TypeError as error:
            for name in (name for name in of_life if f"no keyword {name!r}" in str(error)):
                known = list(ClaimsKeywords.__annotations__)
                hint = suggest(name, known) or f" Nor has {life.__name__}."
                raise type(error)(f"WarrantyClaims has no keyword {name!r}.{hint}") from None
            raise
        if why := inner.unsuited_to_step(FitSettings.predictor_step):
            raise DataError(f"{life.__name__} cannot be the life of dated claims, as {why}.")
        if not inner.positive:
            raise DataError(f"{life.__name__} allows a life below 0 days. Choose another life=.")
        if inner.model.fixed_shape is not None and len(records.parts or []) > 1:
            raise DataError(
                "With part=, each part has a shape of its own, so the shape cannot be fixed. Leave "
                "out fixed_shape= or an exponential life=; or fit one part's claims by themselves."
            )
        of_parts = part_frame(source, part_formulas, records.parts, rough["freq_weights"])
        groups = read_groups(groups, records.units, inner.frame)
        self.after_claim = records.after_claim
        self.fixed_shape = inner.model.fixed_shape
        self._set_up(
            ClaimsSpec(self, inner, records, switches, survey, groups, *of_parts),
            **{name: inner.keywords.get(name) for name in of_life},
            records=_plain(records),
            part_formulas=part_formulas and dict(part_formulas),
            groups=groups or None,
            life=public if saving.NAMED.get(public := life.__name__) is life else life,
            usage_rates=survey and {"rates": survey[0], "units": survey[1]},
            inflation=None if inflation == "auto" else inflation,
        )
        self._spec.cost_scope = {k: v for k, v in endog.scope.items() if mentions(cost_terms, k)}
        self.freq_weights = self._spec.weight

    @overload  # type: ignore[override]
    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, eval_env: Any = 0, **given: Unpack[ClaimsKeywords]
    ) -> Self: ...

    @overload
    @classmethod
    def from_formula(
        cls, formula: str, data: Any, *, life: type[LifeModel], **given: Any
    ) -> Self: ...

    @classmethod  # type: ignore[misc]
    def from_formula(
        cls, formula: str, data: Any, *, eval_env: Any = 0, **given: Unpack[ClaimsKeywords]
    ) -> Self:
        """Build the model from the sales and the claims.

        The tables are frames or paths. They are read and joined as by `life_data`, whose keywords
        `unit`, `start`, `failed_at`, `observed_until`, `warranty`, `count`, `on_invalid` and file
        options have the same meaning here.

        Parameters
        ----------
        formula : str
            A formula with no left side, in columns of the sales: ``"~ 1"`` or ``"~ plant"``.
        data : DataFrame, path or NevadaChart
            The sales: a row for each unit, or with `count` for each group of units. A chart holds
            its claims and dates, and needs only `warranty`.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to find names that are not columns. By default, in the caller's scope.
        **given
            claims : DataFrame or path, optional
                A row for each claim. Leave it out if the sales have the dates of failure.
            shipped_at : str, optional
                The dates on which units left the factory. With it, `start` may be known for all
                units, for some, or only for those with a claim.
            reported_at : str, optional
                The dates on which claims reached the records. By default, those of failure.
            ended_at : str, optional
                The dates on which units left service unfailed; empty while in service.
            observed_from : date or str, optional
                The first day whose reports are in the claims, or a column of the sales with the
                day on which each unit came into the records, still in service. By default the
                claims are complete from each unit's start.
            resolution : {"day", "week", "month", "quarter", "year"} or dict, optional
                How exactly the dates are known: one value, or a dict by keyword such as
                ``{"failed_at": "month"}``. By default each column's is inferred.
            usage, usage_limit : str and float, optional
                The claims' odometer readings, and the reading at which cover ends.
            usage_rates : array_like or SciPy distribution, optional
                A survey of usage a day. With `usage` as well, heavy use may shorten life.
            after_claim : {"ends", "replaced", "repaired", "renewed"}
                What follows a claim: no more cover; a new unit for the rest of the cover; the same
                unit, no younger; or a new unit with a new cover.
            cost : str, list of str or float, optional
                The claims' costs; several columns to add up; or one cost for all. Where a row
                counts several claims, it is the cost of each.
            claim : str, optional
                The claims' numbers. A claim's lines are added up and its credits netted, and one
                that is wholly reversed is no claim. Its part is that of its dearest line.
            paid_at : str, optional
                The dates of payment; empty while open. The reserve then holds the open claims.
            goodwill, campaign : str, optional
                Columns that flag claims paid outside the cover, and recall work. Neither enters the
                life. Goodwill gets a row of the reserve, and campaigns are not forecast.
            cost_formula : str, optional
                The terms of the log of a claim's mean cost, in columns of either table and `age`,
                in days. Each part has its own level in any case. By default, the formula's terms
                and the age, each as far as the claims show it.
            inflation : "auto", float or Series
                How costs grow with the date of failure: at a rate that is estimated, at a yearly
                rate such as 0.05, or as a price index by date.
            part : str, optional
                The claims' parts. Each has its own life, and rare ones borrow from the rest.
            part_formulas : dict, optional
                Terms that act on one part alone, as in ``{"motor": "~ redesigned"}``. They add
                to the log of that part's life, and are named as in ``motor:redesigned[T.True]``.
            groups : str or list of str, optional
                Columns of the sales, such as the product or the dealer, whose levels have rates of
                their own and borrow from each other. The life is that of a typical level.
            subset : mask or index labels, optional
                The sales to use, each with its claims.
            life : type
                The class of the life model, `WeibullAFT` by default. Its own keywords, such as
                `fixed_shape` and `sigma_formula`, are passed on.
            season, batch_effects, drift : "auto", True or False
                Whether the hazard varies with the time of year, between months of shipment, and
                along the calendar. With "auto", each counts as far as the claims show it. With
                True it is taken to be there, and only its size is in question.
            age_effects : "auto", True or False
                Whether the hazard may depart from `life` by age: smoothly, and in spikes just after
                the start and just before the cover ends.
            delay_drift : "auto", True or False
                Whether the delay from failure to report may change with the calendar.

        Returns
        -------
        WarrantyClaims
            Call its `fit`.
        """
        if not isinstance(formula, str):
            raise DataError("The formula must be text, such as '~ 1' or '~ plant'.")
        right = right_side(formula, "The formula of WarrantyClaims")
        keywords: dict[str, Any] = dict(given)
        for name in keywords.keys() & set(_DATED):
            raise DataError(
                f"WarrantyClaims takes no {name}=. It reads dates: see failed_at=, ended_at= and "
                "count=."
            )
        names = keywords.keys() & RecordKeywords.__annotations__.keys()
        reading = {name: keywords.pop(name) for name in names}
        charted = isinstance(data, NevadaChart)
        for name in set() if charted else {"failed_at", "observed_until"} - names:
            raise DataError(f"WarrantyClaims needs {name}=.{suggest(name, list(keywords))}")
        formulas = [right, *(v for k, v in keywords.items() if k.endswith("_formula") and v)]
        formulas += read_part_formulas(keywords.get("part_formulas")).values()
        text, groups = " ".join(map(str, formulas)), group_names(keywords.get("groups"))

        def covariates(columns: list[Any]) -> list[Any]:
            return [c for c in columns if mentions(text, c)] + groups

        if charted:
            records = read_chart(data, **reading)
        else:
            cost_terms = str(keywords.get("cost_formula") or "")
            records = read_records(data, columns=covariates, cost_terms=cost_terms, **reading)
        source = Source("age", right, None, pd.RangeIndex(0), caller_scope(eval_env, 1))
        model = cls(source, None, records=records, **keywords)
        model.formula = formula
        return model

    def lifetime(self, **predictors: Any) -> Lifetime:
        """The distribution of life, given arrays of the linear predictors by name."""
        return self._spec.plain_maker()(predictors)

    def fit(
        self,
        start_params: Any = None,
        method: Optimizer = "newton",
        maxiter: int | None = None,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Array], object] | None = None,
        **options: Unpack[FitKeywords],
    ) -> WarrantyClaimsResults:
        """Maximise the likelihood, averaging over the sizes of the random effects.

        No argument is needed. They are those of the other models, and act on the life's parameters,
        with all the others at their best. There is no robust `cov_type`.

        Returns
        -------
        WarrantyClaimsResults

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum.
        """
        spec = self._spec
        warn_of_records(spec.records)
        estimate = spec.estimate()
        warn_of_fit(spec)
        given = (argument is not None for argument in (start_params, maxiter, callback))
        if options or method != "newton" or any(given):
            shared: dict[str, Any] = {"cov_type": cov_type, "cov_kwds": cov_kwds, "use_t": use_t}
            return super().fit(
                start_params, method, maxiter, callback=callback, **shared, **options
            )
        return self._results(
            (spec.problem({}, estimate.point), estimate), method, cov_type, cov_kwds, use_t
        )


def _check_records(records: ClaimRecords, survey: Any) -> None:
    if not records.claims.count.sum():
        raise NoEstimateError(
            "The records hold no claim, so there is no life to fit. For a bound, pass the ages "
            "from life_data to WeibullAFT with fixed_shape=."
        )
    blind = ("repaired",) if records.parts else ("repaired", "ends")
    if not records.traced and records.after_claim not in blind:
        raise DataError(
            "The claims do not name their units, so a second claim cannot be told from a first. "
            'Give unit=; or use after_claim="repaired", which forecasts such claims.'
        )
    if len(records.parts or []) > _MOST_PARTS:
        raise DataError(
            f"The claims name {len(records.parts or []):,} parts, and the limit is {_MOST_PARTS}. "
            'Give the rarest ones a common name, such as "other", or name their assemblies.'
        )
    if survey is not None and records.usage_limit is None and records.claims.usage is None:
        raise DataError("usage_rates has no use without usage= or usage_limit=. Give one of them.")


def _rough_lives(records: ClaimRecords, source: Source) -> tuple[Source, dict[str, Any]]:
    """Life data that are near enough for a start: the groups' survivors, and then first claims."""
    units, claims = records.units, records.claims
    first = np.flatnonzero(claims.is_first)
    group, known = claims.group[first], claims.start[first] < NEVER
    lags, told = claims.start[first] - units.origin[group], claims.count[first] * known
    lag = np.average(lags, weights=told) if known.any() else 0.0
    delay = np.average(claims.reported - claims.failed, weights=claims.count)
    start = np.where(units.start < NEVER, units.start, units.origin + lag)
    end = np.minimum(records.until - delay, units.ended)
    failed = claims.failed[first] - np.where(known, claims.start[first], start[group])
    ages = np.maximum(np.r_[np.minimum(end - start, units.term), failed], 0.5)
    left = units.count - np.bincount(group, claims.count[first], len(units.count))
    rows = np.r_[np.arange(len(left)), group]
    data = units.frame.iloc[rows].reset_index(drop=True)
    keywords = {
        "status": Column(np.arange(len(rows)) >= len(left), "claimed", data.index),
        "freq_weights": Column(np.r_[left.clip(0), claims.count[first]], "units", data.index),
    }
    response = Column(ages, "age in days", data.index)
    rough = Source(response, source.right, data, data.index, source.scope, True, source.factors)
    return rough, keywords


def _plain(records: ClaimRecords) -> dict[str, Any]:
    """The records as they are saved."""
    plain = {field.name: getattr(records, field.name) for field in fields(records)}
    return plain | {name: dict(vars(plain[name])) for name in _TABLES if plain[name]}


def _records_of(plain: dict[str, Any]) -> ClaimRecords:
    tables = {name: kind(**plain[name]) for name, kind in _TABLES.items() if plain.get(name)}
    return ClaimRecords(**plain | tables)
