"""The results of `CompetingWeibull`: the system, each mode, and what fixing a mode would buy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.core.series import WEIBULL, SeriesLifetime
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options, named_scale
from wsurv.models.competing_checks import ModeChecks
from wsurv.models.competing_input import UNKNOWN, positions
from wsurv.models.life_results import LifeResults
from wsurv.models.parts import Cases
from wsurv.models.quantities import with_shared_doc
from wsurv.models.summary import Block, count
from wsurv.models.weibull_params import parameter_block, scale_and_shape


class CompetingResults(ModeChecks, LifeResults):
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

    @property
    def modes(self) -> list[Any]:
        """The modes' labels, in the order of the parameters."""
        return list(self.model.modes)

    def _chosen(self, mode: Any = None, without: Any = None) -> list[int]:
        """The positions of the modes in `mode` (by default all) that are not in `without`."""
        gone = positions(without, self.modes, "without=")
        asked = range(len(self.modes)) if mode is None else positions(mode, self.modes, "mode=")
        if mode is not None and set(asked) & set(gone):
            raise DataError("A mode cannot be in both mode= and without=.")
        if not (kept := [k for k in asked if k not in gone]):
            raise DataError("No mode is left, so nothing would ever fail. Keep at least one.")
        return kept

    def _maker(self, **which: Any) -> Callable[[dict[str, Array]], Lifetime]:
        mode, without = which.pop("mode", None), which.pop("without", None)
        super()._maker(**which)
        kept, model = self._chosen(mode, without), self.model
        if mode is not None and len(kept) == 1:
            return lambda predictors: model._series(kept, predictors).modes[0]
        return lambda predictors: model._series(kept, predictors)

    def _mode_index(self, cases: Cases, modes: Sequence[int], **ages: Array) -> pd.Index:
        """The index that runs through the cases, then these modes, then any ages."""
        labels = pd.Index([self.modes[k] for k in modes]).to_numpy()
        size = max(map(len, ages.values()), default=1)
        tiled = {name: np.tile(values, len(modes)) for name, values in ages.items()}
        return cases.table_index({"mode": labels.repeat(size), **tiled})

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
        method: str = "wald",
        **options: Any,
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
        t, cases = self._ages(t, "t"), self._cases(exog)
        start = self._ages(0.0 if given is None else given, "given")
        if len(start) > 1 or (t < start).any():
            raise DataError("given must be one age, and t is an age too, so no less than it.")
        acting, shown = self._chosen(without=without), self._chosen(mode, without)
        settings = self._split(alpha, method, options)[0]

        def value(predictors: dict[str, Array], place: Array, t: Array) -> Array:
            logits = np.empty(np.broadcast_shapes(*map(np.shape, predictors.values())))
            for k in np.unique(place):
                own = {name: values[:, place == k] for name, values in predictors.items()}
                life = self.model._series(acting, own)
                logits[:, place == k] = _incidence_logit(life, k, t[place == k], start)
            return logits

        places = np.repeat([acting.index(k) for k in shown], len(t))
        arguments = {"mode": places, "t": np.tile(t, len(shown))}
        table = self._table(value, arguments, cases, named_scale("logit"), settings)
        table.index = self._mode_index(cases, shown, t=t)
        return table

    def ranking(
        self,
        t: Any,
        exog: Any = None,
        *,
        without: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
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
        t, cases, acting = self._ages(t, "t"), self._cases(exog), self._chosen(without=without)
        if len(t) > 1 or not 0 < t[0] < np.inf:
            raise DataError("ranking takes one finite age above 0, such as the warranty period.")
        Options(alpha, method, **options)
        found = self._probability(True, t, cases, alpha, method, {**options, "without": without})
        life: Any = self._lifetime(cases, without=without)
        parts = np.array([life.incidence(k, t) for k in range(len(acting))])
        spent = life.cumulative_hazard(t)
        first = [self.modes[acting[k]] for k in parts.argmax(axis=0)]
        with quietly():
            columns = {
                # The cumulative hazard still tells levels apart where the reliability rounds off.
                "rank": pd.Series(spent).rank(method="min", na_option="bottom").to_numpy(int),
                "reliability": found["estimate"].to_numpy(),
                "lower": found["lower"].to_numpy(),
                "upper": found["upper"].to_numpy(),
                "mttf": life.mean(),
                "median": life.quantile(0.5),
                "dominant_mode": [m if h > 0 else None for m, h in zip(first, spent, strict=True)],
                "dominant_share": parts.max(axis=0) / parts.sum(axis=0),
            }
        return pd.DataFrame(columns, cases.table_index()).sort_values("rank", kind="stable")

    def weibull_params(
        self,
        exog: Any = None,
        *,
        mode: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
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
        cases, shown = self._cases(exog), self._chosen(mode)
        # One seed, so that all modes come from the same bootstrap replicates.
        options["rng"] = int(generator(options.get("rng")).integers(2**62))
        settings, prefixes = Options(alpha, method, **options), self.model._prefixes
        tables = [scale_and_shape(self, cases, settings, WEIBULL, prefixes[k]) for k in shown]
        if mode is not None and np.ndim(mode) == 0 and len(tables) == 1:
            return tables[0]
        values = np.stack(tables, axis=1).reshape(-1, tables[0].shape[1])
        return pd.DataFrame(values, self._mode_index(cases, shown), tables[0].columns)

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        model = self.model
        counts = np.bincount(model._cause - UNKNOWN, model._weight, len(self.modes) - UNKNOWN)
        own = [(f"Mode {m}", count(n)) for m, n in zip(self.modes, counts[-UNKNOWN:], strict=True)]
        own += [("Unknown cause", count(counts[0]))] if counts[0] else []
        return [*super()._facts, *own]

    def _coefficients(self, alpha: float, names: Sequence[str]) -> list[Block]:
        """For each mode, its coefficients and then its eta and shape."""
        model, (whole,) = self.model, super()._coefficients(alpha, names)
        blocks, level = [], f"{100 * (1 - alpha):g}%"
        for label, prefix in zip(self.modes, model._prefixes, strict=True):
            first, last = (model._slices[prefix + part] for part in ("location", "log_sigma"))
            blocks.append(Block(f"Mode {label}", whole.header, whole.rows[first.start : last.stop]))
            title = f"Mode {label}: Weibull parameters, with {level} intervals"
            blocks += parameter_block(self, alpha, WEIBULL, prefix, title)
        return blocks

    def _notes(self) -> list[str]:
        notes, facts = super()._notes(), dict(self._facts)
        for label, sigma in zip(self.modes, self.model._parts[1::2], strict=True):
            if not sigma.names:
                shape = np.exp(-sigma.fixed)
                notes.append(f"The shape of mode {label} is fixed at {shape:g}, not estimated.")
        if self._estimate.limits:
            notes.append("Where a mode has no failures, the lower end is a Weibayes bound.")
        if facts["Failures"] == facts["Units"] and "Right-truncated" not in facts:
            notes.append(
                "Every unit failed. If the data leave out units that are still running, these "
                "lives are too short: add those units, or give cutoff=."
            )
        return [*notes, "The modes are taken to be independent, which the data cannot show."]


def _incidence_logit(life: SeriesLifetime, mode: int, end: Array, start: Array) -> Array:
    own = life.log_incidence(mode, end, start)
    if not (own > -1e-3).any():
        return own - log1mexp(own)
    # Near 1 the complement keeps its digits only as the sum of the other outcomes.
    rest = life.cumulative_hazard(start) - life.cumulative_hazard(end)
    for other in set(range(len(life.modes))) - {mode}:
        rest = np.logaddexp(rest, life.log_incidence(other, end, start))
    return own - rest
