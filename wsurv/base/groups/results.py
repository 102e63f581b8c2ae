"""What `fit_groups` returns: the tables of all groups, and each group's own results."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping
from typing import Any, Unpack

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from wsurv.base.contract import spec_of
from wsurv.base.fit import FEW_FAILURES
from wsurv.base.groups.joint_newton import GroupEstimates
from wsurv.base.groups.together import GROUP, Together
from wsurv.base.signatures.keywords import AllIntervalKeywords, GroupKeywords
from wsurv.core.numerics import Array
from wsurv.errors import (
    DataError,
    FewFailuresWarning,
    NoEstimateError,
    NoFailuresWarning,
    name_rows,
    warn,
)
from wsurv.inference.intervals import Options, without_advice
from wsurv.inference.progress import progress
from wsurv.journal import withheld


def each_group(
    work: Callable[[int], Any], numbers: Iterable[int], keys: pd.Index
) -> tuple[dict[int, Any], dict[int, Exception]]:
    """What `work` gives for each group, and why a group has no result or a doubtful one.

    Any other warning is given once for each kind, with the groups that drew it.
    """
    numbers, outputs = list(map(int, numbers)), {}
    reasons: dict[int, Any] = {}
    others: dict[tuple[type[Warning], str], tuple[Any, list[int]]] = {}
    with progress(len(numbers), "Groups", " groups") as advance:
        for number in numbers:
            with withheld() as caught:
                try:
                    outputs[number] = work(number)
                except (DataError, NoEstimateError) as error:
                    reasons[number] = error.with_traceback(None)
            for one in caught:
                if isinstance(one, NoFailuresWarning | ConvergenceWarning):
                    reasons.setdefault(number, one)
                else:
                    kind = type(one), "".join(filter(str.isalpha, str(one)))[:8]
                    others.setdefault(kind, (one, []))[1].append(number)
            advance(1)
    for (category, _), (message, drew) in others.items():
        where = name_rows(keys[np.unique(drew)], "group")
        warn(f"In {where}{' (this is the first)' * (drew[-1] > drew[0])}: {message}", category)
    return outputs, reasons


class GroupFits:
    """The result of `fit_groups`. ``fits[key]`` gives one group's results, as `fit` would.

    The life quantities take the arguments that they have on any results, and their index begins
    with the group. Wald intervals are fast; any other `method` goes through the groups in turn.

    Attributes
    ----------
    params, bse : DataFrame
        The estimates and their standard errors, a row for each group. In a group that lacks a
        factor's first level, the other levels are measured from the first that it has.
    llf : Series
        The log-likelihoods.
    status : Series
        "ok", or why the group has no estimate, or only a bound.

    Examples
    --------
    >>> import wsurv
    >>> data = {"part": list("aaaabb"), "life": [12, 20, 31, 38, 55, 70], "f": [1, 1, 1, 1, 0, 0]}
    >>> fits = wsurv.fit_groups(wsurv.WeibullAFT, "life ~ 1", data, by="part", status="f")
    >>> fits.params.round(2)
          Intercept  log_sigma
    part
    a          3.35      -1.05
    b           NaN        NaN
    >>> fits.status["b"][:21]
    'There are no failures'
    """

    def __init__(
        self,
        keys: pd.Index,
        whole: Any,
        group: Array,
        estimates: GroupEstimates,
        fits: dict[int, Any],
        reasons: Mapping[int, Exception],
    ) -> None:
        self._keys, self._whole, self._group = keys, whole, group
        # Pickles hold the attributes by name, so `_climbed`, the joint estimates, keeps its own.
        self._climbed, self._fits = tuple(estimates), fits
        status = [str(reasons.get(number, "ok")) for number in range(len(keys))]
        self.status = pd.Series(status, keys, name="status")
        self.params = self._by_group(estimates.params, lambda res: res.params)
        self.bse = self._by_group(np.linalg.norm(estimates.roots, axis=-1), lambda res: res.bse)
        llf = np.full(len(keys), np.nan)
        llf[estimates.groups], llf[list(fits)] = estimates.llf, [r.llf for r in fits.values()]
        self.llf = pd.Series(llf, keys, name="llf")
        few = [n for n, res in fits.items() if 0 < spec_of(res.model).failures() < FEW_FAILURES]
        self._few = np.union1d(estimates.groups[estimates.failures < FEW_FAILURES], few).astype(int)

    def _by_group(self, together: Array, read: Callable[[Any], pd.Series]) -> pd.DataFrame:
        rows = {number: read(res) for number, res in self._fits.items()}
        table = pd.DataFrame(list(rows.values()), list(rows))
        if len(together):
            first = pd.DataFrame(together, self._climbed[0], self._whole.exog_names)
            table = pd.concat([first, table]) if rows else first
        return table.reindex(range(len(self))).set_axis(self._keys)

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._keys)

    def __contains__(self, key: Any) -> bool:
        return key in self._keys and isinstance(self._keys.get_loc(key), int | np.integer)

    def __repr__(self) -> str:
        sound = (self.status == "ok").sum()
        return f"Fits to {len(self):,} groups, of which {sound:,} are ok:\n{self.params}"

    def __getitem__(self, key: Any) -> Any:
        if key not in self:
            raise KeyError(f"{key!r} is not one of the {name_rows(self._keys, 'group')}.")
        return self._results(int(self._keys.get_loc(key)))

    def _results(self, number: int) -> Any:
        if number not in self._fits:
            if number not in self._climbed[0]:
                raise NoEstimateError(self.status.iloc[number])
            self._fits[number] = spec_of(self._whole).variant(subset=self._group == number).fit()
        return self._fits[number]

    def _table(self, name: str, *args: Any, **options: Any) -> pd.DataFrame:
        """One quantity for all groups. A group that has none gets rows of NaN."""
        Options(**{key: options[key] for key in ("alpha", "method", "side") if key in options})
        estimates, tables = GroupEstimates(*self._climbed), []
        alone = np.union1d(list(self._fits), estimates.groups)
        plain = options.keys().isdisjoint({"average", "versus"})
        if len(estimates.groups) and plain and options.get("method", "wald") == "wald":
            tables = [
                getattr(Together(spec_of(self._whole), self._group, estimates), name)(
                    *args, **options
                )
            ]
            alone = np.setdiff1d(alone, estimates.groups)

        def work(number: int) -> pd.DataFrame:
            if not hasattr(res := self._results(number), name):
                raise AttributeError(f"{type(res.model).__name__} has no {name}. Use fits[key].")
            with without_advice():  # One warning below covers all the groups.
                table = getattr(res, name)(*args, **options)
            table = pd.concat({number: table}, names=[GROUP])
            return table if table.index.names[-1] is not None else table.droplevel(-1)

        separate, reasons = each_group(work, alone, self._keys)
        if not (tables := tables + list(separate.values())):
            raise next(iter(reasons.values()), NoEstimateError(self.status.iloc[0]))
        if incomplete := [n for n in reasons if self.status.iloc[n] == "ok"]:
            where = name_rows(self._keys[incomplete], "group")
            warn(f"Some figures are missing for {where}: {reasons[incomplete[0]]}")
        if len(self._few) and options.get("method", "wald") == "wald":
            where, self._few = name_rows(self._keys[self._few], "group"), self._few[:0]
            warn(
                f"With fewer than {FEW_FAILURES} failures, as in {where}, a Wald bound can miss "
                "several times as often as it says. Use method='calibrated'.",
                FewFailuresWarning,
            )
        return self._labelled(pd.concat(tables))

    def _labelled(self, table: pd.DataFrame) -> pd.DataFrame:
        levels, values = table.index.to_frame(index=False), table.reset_index(drop=True)
        if len(absent := np.setdiff1d(np.arange(len(self)), levels[GROUP])):
            # They get the rows that all the others have, or else one row.
            rest, count = levels.drop(columns=GROUP), levels[GROUP].nunique()
            shared = rest.drop_duplicates() if rest.shape[1] else rest[:1]
            shared = shared if len(shared) * count == len(rest) else pd.DataFrame(index=[0])
            blank = pd.DataFrame({GROUP: absent}).merge(shared, how="cross")
            levels = pd.concat([levels, blank], ignore_index=True)
        levels = levels.sort_values(GROUP, kind="stable")
        keys = self._keys[levels.pop(GROUP).to_numpy()]
        arrays = [keys.get_level_values(k) for k in range(keys.nlevels)]
        arrays += [
            levels[name].rename(f"{name}_" if name in keys.names else name) for name in levels
        ]
        return values.reindex(levels.index).set_axis(
            pd.MultiIndex.from_arrays(arrays) if arrays[1:] else keys
        )

    def quantile(self, p: Any, exog: Any = None, **options: Unpack[GroupKeywords]) -> pd.DataFrame:
        """The age by which a fraction `p` of each group has failed."""
        return self._table("quantile", p, exog, **options)

    def failure_probability(
        self, t: Any, exog: Any = None, **options: Unpack[GroupKeywords]
    ) -> pd.DataFrame:
        """The probability of failing by the age `t`."""
        return self._table("failure_probability", t, exog, **options)

    def reliability(
        self, t: Any, exog: Any = None, **options: Unpack[GroupKeywords]
    ) -> pd.DataFrame:
        """The probability of outliving the age `t`."""
        return self._table("reliability", t, exog, **options)

    def hazard(self, t: Any, exog: Any = None, **options: Unpack[GroupKeywords]) -> pd.DataFrame:
        """The failure rate at the age `t`."""
        return self._table("hazard", t, exog, **options)

    def mttf(
        self, exog: Any = None, *, upto: Any = None, **options: Unpack[GroupKeywords]
    ) -> pd.DataFrame:
        """The mean time to failure, or the mean time in service `upto` an age."""
        return self._table("mttf", exog, upto=upto, **options)

    def remaining_life(
        self, age: Any, exog: Any = None, **options: Unpack[GroupKeywords]
    ) -> pd.DataFrame:
        """The mean further life of a unit that has reached an age."""
        return self._table("remaining_life", age, exog, **options)

    def weibull_params(
        self, exog: Any = None, **options: Unpack[AllIntervalKeywords]
    ) -> pd.DataFrame:
        """Each group's eta and shape, with their intervals."""
        return self._table("weibull_params", exog, **options)
