"""The results of `CompetingWeibull`: the system, each mode, and what fixing a mode would buy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property, partial, wraps
from operator import methodcaller
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.arguments import with_shared_doc
from wsurv.base.fit import Fit
from wsurv.base.lifedata.plot_data import PlotData
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.strata import level_columns
from wsurv.base.lifetime.report import life_groups
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import parameter_block, scale_and_shape
from wsurv.base.signatures.keywords import IntervalKeywords
from wsurv.base.summary import Block, count
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Method, Options, named_scale
from wsurv.models.competing import plots
from wsurv.models.competing.fit import CompetingFit
from wsurv.models.competing.keywords import UNKNOWN
from wsurv.models.competing.report import worst_mode
from wsurv.models.competing.series import WEIBULL, SeriesLifetime

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


def _by_mode(plot: Callable[..., Any]) -> Any:
    """One of the usual plots, titled with the modes that `mode=` or `without=` picks."""

    @wraps(plot)
    def method(self: Any, *args: Any, **keywords: Any) -> Any:
        fig = plot(self, *args, **keywords)
        which = keywords.get("mode"), keywords.get("without")
        kept = [self.modes[k] for k in self._spec.chosen(*which)]
        if len(kept) < len(self.modes) and keywords.get("ax") is None:
            plots.name_modes(fig, kept)
        return fig

    return method


class CompetingResults(LifeResults):
    """What `CompetingWeibull.fit` returns.

    The life quantities are the system's. Each also takes ``mode=``, for one mode (or a list of
    them) acting alone, or ``without=``, for the system once those modes are eliminated.

    Examples
    --------
    >>> import wsurv
    >>> phones = wsurv.datasets.load_phones()
    >>> res = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type").fit()
    >>> now, fixed = res.mttf(), res.mttf(without=1)
    >>> fixed["estimate"].item() > now["estimate"].item()
    True
    """

    _fit_class: ClassVar[type[Fit]] = CompetingFit

    plot_probability = _by_mode(LifeResults.plot_probability)
    plot_reliability = _by_mode(LifeResults.plot_reliability)
    plot_hazard = _by_mode(LifeResults.plot_hazard)
    plot_cox_snell = _by_mode(LifeResults.plot_cox_snell)
    plot_diagnostics = _by_mode(LifeResults.plot_diagnostics)

    @property
    def modes(self) -> list[Any]:
        """The modes' labels, in the order of the parameters."""
        return list(self.model.modes)

    @with_shared_doc
    def cumulative_incidence(
        self,
        t: Any,
        exog: Any = None,
        *,
        mode: Any = None,
        without: Any = None,
        given: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The fraction of all units that fail from each mode by an age, with the others acting.

        Over the modes it adds up to the system's `failure_probability`. The index has the level
        `mode` before `t`. A Wald interval is built on the logit.

        Parameters
        ----------
        t : float or array_like
        mode : label or list of labels, optional
            The modes to show. By default all.
        without : label or list of labels, optional
            Modes that are eliminated.
        given : float, optional
            An age already survived. `t` still counts from new.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> res = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type").fit()
        >>> res.cumulative_incidence(365).round(3)
                    estimate     se  lower  upper
        mode t
        1    365.0     0.386  0.015  0.358  0.415
        2    365.0     0.268  0.013  0.242  0.295
        3    365.0     0.222  0.013  0.199  0.248
        """
        query = self._fit.ask(exog, alpha, method, options)
        t, start = query.span(t, 0.0 if given is None else given)
        acting, shown = self._spec.chosen(without=without), self._spec.chosen(mode, without)

        def value(predictors: dict[str, Array], place: Array, t: Array) -> Array:
            logits = np.empty(np.broadcast_shapes(*map(np.shape, predictors.values())))
            for k in np.unique(place):
                selected = {name: values[:, place == k] for name, values in predictors.items()}
                life = self._spec.series(acting, selected)
                logits[:, place == k] = _incidence_logit(life, k, t[place == k], start)
            return logits

        places = np.repeat([acting.index(k) for k in shown], len(t))
        arguments = {"mode": places, "t": np.tile(t, len(shown))}
        table = query.table(value, arguments, named_scale("logit"))
        table.index = self._fit.mode_index(query.cases, shown, t=t)
        return table

    def ranking(
        self,
        t: Any,
        exog: Any = None,
        *,
        without: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The levels in order of the system's reliability at an age, the best first.

        Parameters
        ----------
        t : float
            One age, such as the end of the warranty.
        exog : DataFrame or dict, optional
            The levels. By default, each distinct pattern in the data.
        without : label or list of labels, optional
            Modes that are eliminated.
        alpha, method, **options
            For the interval of the reliability, as in `reliability`.

        Returns
        -------
        DataFrame
            `rank`, `reliability` with its `lower` and `upper` ends, `mttf`, `median`, the
            `dominant_mode` (that with the most failures by `t`) and its `dominant_share` of them.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> res = wsurv.CompetingWeibull.from_formula(
        ...     "life ~ C(brand)", phones, mode="failure_type"
        ... ).fit()
        >>> res.ranking(365)[["reliability", "mttf", "dominant_mode"]].head(3).round(2)
               reliability    mttf  dominant_mode
        brand
        3             0.27  273.07              3
        1             0.15  200.40              1
        2             0.11  178.20              1
        """
        query = self._fit.ask(exog, alpha, method, {**options, "without": without})
        t, cases, acting = query.ages(t, "t"), query.cases, self._spec.chosen(without=without)
        if len(t) > 1 or not 0 < t[0] < np.inf:
            raise DataError("ranking takes one finite age above 0, such as the warranty period.")
        reliability = query.probability(True, t)

        def estimate(quantity: Callable[[Any], Array]) -> Array:
            return self._fit.by_case(lambda predictors: quantity(query.make(predictors)), cases)

        incidences = np.array(
            [estimate(methodcaller("incidence", k, t)) for k in range(len(acting))]
        )
        cum_hazard = estimate(lambda life: life.cumulative_hazard(t))
        first = [self.modes[acting[k]] for k in incidences.argmax(axis=0)]
        with quietly():
            columns = {
                # The cumulative hazard still tells levels apart where the reliability rounds off.
                "rank": pd.Series(cum_hazard).rank(method="min", na_option="bottom").to_numpy(int),
                "reliability": reliability["estimate"].to_numpy(),
                "lower": reliability["lower"].to_numpy(),
                "upper": reliability["upper"].to_numpy(),
                "mttf": estimate(lambda life: life.mean()),
                "median": estimate(lambda life: life.quantile(0.5)),
                "dominant_mode": [
                    m if h > 0 else None for m, h in zip(first, cum_hazard, strict=True)
                ],
                "dominant_share": incidences.max(axis=0) / incidences.sum(axis=0),
            }
        return pd.DataFrame(columns, cases.table_index()).sort_values("rank", kind="stable")

    def weibull_params(
        self,
        exog: Any = None,
        *,
        mode: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """Each mode's eta (characteristic life) and shape, with intervals.

        It takes the arguments of `mttf`. The index ends with the level `mode`, unless `mode` is
        one label. Where a mode has no failures its `eta` is infinite, and `eta_lower` is the
        one-sided Weibayes bound at the level 1 - alpha.

        Returns
        -------
        DataFrame
            `eta`, `shape`, `eta_lower`, `eta_upper`, `shape_lower` and `shape_upper`.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> res = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type").fit()
        >>> res.weibull_params()[["eta", "shape"]].round(2)
                 eta  shape
        mode
        1     416.18   1.04
        2     503.76   1.25
        3     597.70   1.22
        """
        cases, shown = self._fit.cases(exog), self._spec.weibull_modes(mode, "weibull_params")
        # One seed, so that all modes come from the same bootstrap replicates.
        options["rng"] = int(generator(options.get("rng")).integers(2**62))
        settings, prefixes = Options(alpha, method, **options), self._spec.prefixes
        tables = [scale_and_shape(self._fit, cases, settings, WEIBULL, prefixes[k]) for k in shown]
        if mode is not None and np.ndim(mode) == 0 and len(tables) == 1:
            return tables[0]
        values = np.stack(tables, axis=1).reshape(-1, tables[0].shape[1])
        return pd.DataFrame(values, self._fit.mode_index(cases, shown), tables[0].columns)

    @property
    def resid_cox_snell_by_mode(self) -> pd.DataFrame:
        """Each mode's part of `resid_cox_snell`: its cumulative hazard, in a column of its own.

        Under the model a column is unit exponential, censored unless the unit failed from that
        mode. ``plot_cox_snell(mode=)`` draws it.
        """
        return self._fit.cox_snell_by_mode()

    def mann_test(self, mode: Any = None, *, n_sim: int = 4999, rng: Any = None) -> pd.DataFrame:
        """Mann's test of the Weibull distribution, for each mode in each level.

        Failures from other modes, and those of unknown cause, count as survivors, so the p-values
        are simulated. With over 50 covariate patterns there is one test a mode, of its Cox-Snell
        residuals. It needs exact ages and no truncation.

        Parameters
        ----------
        mode : label or list of labels, optional
            The modes to test. By default all.
        n_sim : int
            The number of simulated samples for each test.
        rng : int or numpy.random.Generator, optional
            Makes the p-values reproducible.

        Returns
        -------
        DataFrame
            `failures`, `statistic` and `pvalue`, by covariates and mode. Fewer than three
            failures have no test.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> model = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type")
        >>> model.fit().mann_test(n_sim=199, rng=0)["failures"].tolist()
        [421.0, 304.0, 251.0]
        """
        return self._fit.mann_tests(mode, n_sim, rng)

    def plot_probability_grid(
        self,
        exog: Any = None,
        *,
        mode: Any = None,
        by: Any = None,
        band: bool = True,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[IntervalKeywords],
    ) -> Figure:
        """Probability plots, in a row for each level and a column for each mode.

        It takes the arguments of `plot_probability`, and returns the Figure. `mode` picks the
        columns, and `ax` holds an Axes for each panel, row by row.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> model = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type")
        >>> [ax.get_title() for ax in model.fit().plot_probability_grid().axes]
        ['Mode 1', 'Mode 2', 'Mode 3']
        """
        if exog is None and by is None:
            # Every column must have the same levels.
            used = np.flatnonzero(self._spec.informative)
            by = level_columns(self._spec, self._spec.cases(), used, self.nobs)
        plot_data_of = partial(PlotData, self._fit, exog, by, alpha, method, **options)
        return plots.grid(self._fit, plot_data_of, mode, band, ax)

    def plot_modes(
        self,
        exog: Any = None,
        *,
        mode: Any = None,
        without: Any = None,
        by: Any = None,
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
        **options: Unpack[IntervalKeywords],
    ) -> Figure:
        """Plot the system's reliability and its data, with that of each mode acting alone.

        It takes the arguments of `plot_probability`, and returns the Figure. Each level has a
        panel, and `ax` holds an Axes for each. `without` eliminates modes.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> model = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type")
        >>> model.fit().plot_modes().axes[0].get_title()
        'The system and its modes'
        """
        acting = self._spec.chosen(mode, without)
        plot_data_of = partial(PlotData, self._fit, exog, by, alpha, method, **options)
        return plots.system(self._fit, plot_data_of, acting, ax)

    def plot_cumulative_incidence(
        self, exog: Any = None, *, without: Any = None, by: Any = None, ax: Any = None
    ) -> Figure:
        """Plot the modes' cumulative incidences, stacked up to the system's failure probability.

        `exog` and `by` are as in `plot_probability`. Each level has a panel, and `ax` holds an
        Axes for each. `without` eliminates modes. It returns the Figure.

        Examples
        --------
        >>> import wsurv
        >>> phones = wsurv.datasets.load_phones()
        >>> model = wsurv.CompetingWeibull.from_formula("life ~ 1", phones, mode="failure_type")
        >>> model.fit().plot_cumulative_incidence().axes[0].get_ylabel()
        'Percent failed'
        """
        return plots.incidence(self._fit, exog, without, by, ax)

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        cause, weight = self._spec.cause, self._spec.weight
        counts = np.bincount(cause[cause >= 0], weight[cause >= 0], len(self.modes))
        by_cause = [(f"Mode {m}", count(n)) for m, n in zip(self.modes, counts, strict=True)]
        if unknown := weight.sum(where=cause == UNKNOWN):
            by_cause.append(("Unknown cause", count(unknown)))
        return [*super()._facts, *by_cause]

    def _coefficients(self, options: Options, names: Sequence[str]) -> list[Block]:
        """For each mode, its coefficients and then its eta and shape."""
        (whole,) = super()._coefficients(options, names)
        blocks = []
        for label, prefix, family in zip(
            self.modes, self._spec.prefixes, self._spec.families, strict=True
        ):
            first, last = (self._spec.slices[prefix + name] for name in ("location", "log_sigma"))
            blocks.append(Block(f"Mode {label}", whole.header, whole.rows[first.start : last.stop]))
            title = f"Mode {label}: {family.name} parameters, with {options}"
            blocks += parameter_block(self._fit, options, family, prefix, title)
        return blocks

    def _notes(self) -> list[str]:
        notes, facts = super()._notes(), dict(self._facts)
        for label, sigma in zip(self.modes, self._spec.log_sigmas, strict=True):
            if not sigma.names:
                shape = np.exp(-sigma.fixed)
                notes.append(f"The shape of mode {label} is fixed at {shape:g}, not estimated.")
        if self._fit.limits:
            notes.append("Where a mode has no failures, the lower end is a Weibayes bound.")
        if facts["Failures"] == facts["Units"] and "Right-truncated" not in facts:
            notes.append(
                "Every unit failed. If the data leave out units that are still running, these "
                "lives are too short: add those units, or give cutoff=."
            )
        return [*notes, "The modes are taken to be independent, which the data cannot show."]

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        groups = life_groups(page, exog)
        worst_mode(self, page, groups, options.get("warranty"))
        super()._report(page, exog=groups, **options)


def _incidence_logit(life: SeriesLifetime, mode: int, end: Array, start: Array) -> Array:
    log_incidence = life.log_incidence(mode, end, start)
    if not (log_incidence > -1e-3).any():
        return log_incidence - log1mexp(log_incidence)
    # Near 1 the complement keeps its digits only as the sum of the other outcomes.
    rest = life.cumulative_hazard(start) - life.cumulative_hazard(end)
    for other in set(range(len(life.modes))) - {mode}:
        rest = np.logaddexp(rest, life.log_incidence(other, end, start))
    return log_incidence - rest
