"""Residuals, tests of fit and plots by failure mode."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from functools import wraps
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.core.observations import Observations
from wsurv.diagnostics.mann import mann_test
from wsurv.errors import DataError
from wsurv.graphics import modes as drawing
from wsurv.graphics.levels import Level
from wsurv.inference.bootstrap import generator
from wsurv.models import strata
from wsurv.models.checks import FitChecks, Sheet
from wsurv.models.competing_views import CompletedView, censored_by_others, splits
from wsurv.models.parts import Cases

#: Mann's test is run in each covariate pattern if there are no more than this.
_TESTED_LEVELS = 50
_MOST_PANELS = 120


def _by_mode(plot: Callable[..., Any]) -> Any:
    """One of the usual plots, on the data of the modes that `mode=` or `without=` picks."""

    @wraps(plot)
    def method(self: Any, *args: Any, **keywords: Any) -> Any:
        which = keywords.get("mode"), keywords.get("without")
        fig = plot(self._view(*which), *args, **keywords)
        kept = [self.modes[k] for k in self._chosen(*which)]
        if len(kept) < len(self.modes) and keywords.get("ax") is None:
            drawing.name_modes(fig, kept)
        return fig

    return method


class ModeChecks:
    """The checks of fit on the results of `CompetingWeibull`."""

    plot_probability = _by_mode(FitChecks.plot_probability)
    plot_reliability = _by_mode(FitChecks.plot_reliability)
    plot_hazard = _by_mode(FitChecks.plot_hazard)
    plot_cox_snell = _by_mode(FitChecks.plot_cox_snell)
    plot_diagnostics = _by_mode(FitChecks.plot_diagnostics)

    def _view(self: Any, mode: Any = None, without: Any = None) -> Any:
        kept = self._chosen(mode, without)
        plain = len(kept) == len(self.modes) or splits(self.model)
        return self if plain else CompletedView(self, kept)

    def _checked(self: Any, **which: Any) -> Observations:
        kept = self._chosen(**which)
        if len(kept) == len(self.modes):
            return self.model.observations
        if not splits(self.model):
            raise DataError(
                "A test of some modes alone needs exact ages, known causes and no cutoff=. Test "
                "the whole system, or judge each mode by plot_probability_grid()."
            )
        return censored_by_others(self.model, kept)

    @property
    def resid_cox_snell_by_mode(self: Any) -> pd.DataFrame:
        """Each mode's part of `resid_cox_snell`: its cumulative hazard, in a column of its own.

        Under the model a column is unit exponential, censored unless the unit failed from that
        mode. ``plot_cox_snell(mode=)`` draws it.
        """
        seen, cases = self.model.observations, self.model._cases()
        life, total = self._lifetime(cases), self._cox_snell()
        with quietly():
            age = np.maximum(seen.lower, 0.0)
            if (inside := seen.failed & ~seen.exact).any():
                reached = life.cumulative_hazard(seen.entry) + total
                age = np.where(inside, life.inverse_cumulative_hazard(reached), age)
            parts = np.array(
                [m.cumulative_hazard(age) - m.cumulative_hazard(seen.entry) for m in life.modes]
            )
            if len(cut := np.flatnonzero(seen.cutoff < np.inf)):
                own = self._lifetime(cases.take(cut))
                parts[:, cut] = _truncated_parts(own, seen.take(cut), total[cut])
        return pd.DataFrame(parts.T, cases.index, pd.Index(self.modes, name="mode"))

    def mann_test(
        self: Any, mode: Any = None, *, n_sim: int = 4999, rng: Any = None
    ) -> pd.DataFrame:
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
        model, shown, rng = self.model, self._chosen(mode), generator(rng)
        seen = model.observations
        if seen.truncated or (seen.failed & ~seen.exact & seen.informative).any():
            raise DataError(
                "Mann's test needs exact ages, and no entry= or cutoff=. Use chisquare_test(), or "
                "judge each mode by plot_probability_grid()."
            )
        cases, level = model._cases().patterns()
        ages = np.maximum(seen.lower, 0.0)[:, None].repeat(len(self.modes), axis=1)
        if len(cases) > _TESTED_LEVELS:
            cases, level = Cases({}, {}, None, pd.RangeIndex(1)), np.zeros(len(seen))
            ages = self.resid_cox_snell_by_mode.to_numpy()
        found = []
        for rows in (np.flatnonzero(level == j) for j in range(len(cases))):
            for k in shown:
                failed, weight = model._cause[rows] == k, seen.weight[rows]
                found.append([weight.sum(where=failed), np.nan, np.nan])
                if found[-1][0] >= 3:
                    time = pd.Series(ages[rows, k], model._frame.index[rows])
                    test = mann_test(time, failed, weight, n_sim=n_sim, rng=rng)
                    found[-1][1:] = test.statistic, test.pvalue
        index = self._mode_index(cases, shown)
        return pd.DataFrame(found, index, ["failures", "statistic", "pvalue"])

    def plot_probability_grid(
        self: Any,
        exog: Any = None,
        *,
        mode: Any = None,
        by: Any = None,
        band: bool = True,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
        """Weibull probability plots, in a row for each level and a column for each mode.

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
        columns: dict[int, Any] = {}
        titles, ages, shown = [], [], self._chosen(mode)
        if exog is None and by is None:
            # Every column must have the same levels.
            used = np.flatnonzero(self.model._informative)
            by = strata._level_columns(self.model, self.model._cases(), used, self.nobs)
        for k in shown:
            label = self.modes[k]
            sheet = Sheet(self._view(label), exog, by, alpha, method, {**options, "mode": label})
            if len(shown) * len(sheet.strata) > _MOST_PANELS:
                raise DataError(f"The grid would have over {_MOST_PANELS} panels. Pass mode=.")
            levels = zip(sheet.strata, sheet.levels("failure_probability"), strict=True)
            columns[k] = [
                replace(level, label=level.label.removeprefix(one.label).removeprefix(": "))
                for one, level in levels
            ]
            titles.append(
                [", ".join(filter(None, (f"Mode {label}", s.label))) for s in sheet.strata]
            )
            ages.append(_age_label(sheet))
        return drawing.probability_grid(ax, columns, titles, ages, alpha, band)

    def plot_modes(
        self: Any,
        exog: Any = None,
        *,
        without: Any = None,
        by: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        ax: Any = None,
        **options: Any,
    ) -> Any:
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
        acting = self._chosen(options.pop("mode", None), without)
        labels = [self.modes[k] for k in acting]
        gone = [label for label in self.modes if label not in labels]
        sheet = Sheet(self._view(labels), exog, by, alpha, method, {**options, "without": gone})
        systems, modes = sheet.levels("reliability"), []
        for one, system in zip(sheet.strata, systems, strict=True):
            ages, life = system.fit.index, self._lifetime(one.case)  # type: ignore[union-attr]
            fits = (
                pd.DataFrame({"estimate": life.modes[k].reliability(ages.to_numpy())}, ages)
                for k in acting
            )
            own = (Level(f"Mode {m} alone", fit) for m, fit in zip(labels, fits, strict=True))
            modes.append(dict(zip(acting, own, strict=True)))
        return drawing.system_over_modes(ax, systems, modes, _age_label(sheet), alpha)

    def plot_cumulative_incidence(
        self: Any, exog: Any = None, *, without: Any = None, by: Any = None, ax: Any = None
    ) -> Any:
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
        sheet, acting = Sheet(self, exog, by, 0.05, "wald", {}), self._chosen(without=without)
        ages = np.append(0.0, sheet._ages(False))
        lives = (self._lifetime(one.case, without=without) for one in sheet.strata)
        layers = np.array([[life.incidence(k, ages) for k in range(len(acting))] for life in lives])
        names = {k: f"Mode {self.modes[k]}" for k in acting}
        titles = [one.label for one in sheet.strata]
        return drawing.stacked_incidence(ax, titles, ages, layers, names, sheet.age)


def _age_label(sheet: Sheet) -> str:
    return f"{sheet.age}, adjusted" if sheet.adjusted else sheet.age


def _truncated_parts(life: Any, seen: Observations, total: Array) -> Array:
    """Split the residuals of right-truncated rows by the modes' shares of the hazard on the way."""
    nodes, weights = np.polynomial.legendre.leggauss(32)
    before = life.cumulative_hazard(seen.entry)
    room = life.cumulative_hazard(seen.cutoff) - before
    shares = 0.0
    for u, weight in zip((nodes + 1) / 2, weights / 2, strict=True):
        # The fourth power smooths the shares near age 0, where they go as powers of the age.
        fraction = log1mexp(-room) + log1mexp(-total * u**4)
        age = life.inverse_cumulative_hazard(before + np.minimum(-log1mexp(fraction), room))
        shares = shares + 4 * u**3 * weight * life.shares(age)
    return np.where(shares > 0, shares * total, 0.0)
