"""The fraction failed without a model: for all units or by group, and the test of the groups."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.diagnostics.logrank import logrank
from wsurv.diagnostics.steps import NonparametricEstimate, step_estimate
from wsurv.diagnostics.verdict import FitTest
from wsurv.errors import DataError
from wsurv.formula.columns import code
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import observations, optional_columns, read_observations
from wsurv.formula.source import Source
from wsurv.graphics import curves, style
from wsurv.inference.intervals import Options
from wsurv.records.columns import check_spelling

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

MAX_GROUPS = 1000


class NonparametricGroups(Mapping[Any, NonparametricEstimate]):
    """What `nonparametric` returns with ``by=``: each group's estimate, by its label.

    Examples
    --------
    >>> import wsurv
    >>> steps = wsurv.nonparametric([3, 5, 6, 9], by=["A", "B", "A", "B"])
    >>> steps["A"].table["estimate"].tolist(), steps.reliability(4)["estimate"].tolist()
    ([0.5, 1.0], [0.5, 1.0])
    """

    def __init__(self, name: str, estimates: dict[Any, NonparametricEstimate]) -> None:
        self._name, self._estimates = name, estimates

    def __getitem__(self, label: Any) -> NonparametricEstimate:
        return self._estimates[label]

    def __iter__(self) -> Iterator[Any]:
        return iter(self._estimates)

    def __len__(self) -> int:
        return len(self._estimates)

    def __repr__(self) -> str:
        return f"Estimates of the fraction failed\n{self.table}"

    def _stacked(self, table: Callable[[NonparametricEstimate], pd.DataFrame]) -> pd.DataFrame:
        return pd.concat({label: table(one) for label, one in self.items()}, names=[self._name])

    @property
    def table(self) -> pd.DataFrame:
        """The groups' tables, one below another."""
        return self._stacked(lambda one: one.table)

    def failure_probability(self, t: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's fraction failed by the ages `t`."""
        return self._stacked(lambda one: one.failure_probability(t, alpha=alpha))

    def reliability(self, t: Any, *, alpha: float = 0.05) -> pd.DataFrame:
        """Each group's fraction surviving at the ages `t`."""
        return self._stacked(lambda one: one.reliability(t, alpha=alpha))

    def plot(self, *, band: bool | None = None, alpha: float = 0.05, ax: Any = None) -> Figure:
        """Plot the share of each group that survives, and return the Figure.

        `band` shades the pointwise intervals; by default it does for up to three groups.
        """
        if len(self) > len(style.COLOURS):
            raise DataError(f"A plot can show {len(style.COLOURS)} groups. Choose fewer.")
        tables, alpha = {}, Options(alpha).alpha
        for label, one in self.items():
            ages = np.unique(np.r_[max(one.entry, 0.0), one.table.index, one.oldest])
            tables[f"{self._name} = {label}"] = one.reliability(ages, alpha=alpha)
        return curves.steps(ax, tables, alpha, len(self) <= 3 if band is None else band)


def _grouped(time: Any, by: Any, keywords: dict[str, Any]) -> tuple[Observations, Array, pd.Index]:
    """The observations, each one's group, and the groups' labels."""
    if np.ndim(by) != 1:
        raise DataError("by must hold each unit's group, as data['supplier'] does.")
    source = Source.of_arrays(time, None, default_name="time")
    optional = optional_columns(keywords)
    frame = ModelFrame(source, keywords | {"by": by}, optional=optional, missing=None)
    data, column = read_observations(frame), frame.keywords["by"]
    rows = np.flatnonzero(data.weight > 0)
    group, labels = code(column.values[rows])
    if len(labels) > MAX_GROUPS:
        raise DataError(f"by has {len(labels):,} groups; the limit is {MAX_GROUPS:,}.")
    check_spelling(labels, column.name, "groups")
    name = "group" if column.name == "by" else column.name
    return data.take(rows), group.astype(np.intp), pd.Index(labels, name=name)


@overload
def nonparametric(
    time: Any,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    freq_weights: Any = None,
    *,
    cutoff: Any = None,
    by: None = None,
) -> NonparametricEstimate: ...


@overload
def nonparametric(
    time: Any,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    freq_weights: Any = None,
    *,
    cutoff: Any = None,
    by: Any,
) -> NonparametricGroups: ...


def nonparametric(
    time: Any,
    status: Any = None,
    upper: Any = None,
    entry: Any = None,
    freq_weights: Any = None,
    *,
    cutoff: Any = None,
    by: Any = None,
) -> Any:
    """Estimate the fraction failed by each age without assuming a distribution.

    This is the nonparametric maximum likelihood estimate: Kaplan and Meier's for exact and
    running units, and Turnbull's for intervals.

    Parameters
    ----------
    time : array_like
        Each unit's age at failure or when last seen; with `upper`, its interval's lower end.
    status : array_like, optional
        1 for failed and 0 for still running. By default all failed.
    upper : array_like, optional
        The upper ends of intervals, in place of `status`; empty or inf for a running unit.
    entry : array_like, optional
        The age from which each unit was watched (left truncation).
    freq_weights : array_like, optional
        Counts of identical units.
    cutoff : array_like, optional
        The age by which a unit had to fail to be in the data (right truncation).
    by : array_like, optional
        Each unit's group, for a curve of each; there may be 1,000.

    Returns
    -------
    NonparametricEstimate or NonparametricGroups
        With `table`, `band`, `failure_probability`, `reliability` and `life_table`. With `by`, one
        such estimate for each group, and a `plot` of them all.

    Examples
    --------
    >>> import wsurv
    >>> steps = wsurv.nonparametric([3, 5, 6, 9], [1, 0, 1, 0], freq_weights=[2, 3, 1, 4])
    >>> steps.table[["estimate", "se", "lower", "upper", "at_risk"]].round(3)
         estimate     se  lower  upper  at_risk
    t
    3.0      0.20  0.126  0.050  0.541     10.0
    6.0      0.36  0.175  0.112  0.714      5.0
    """
    if by is None:
        return step_estimate(observations(time, status, upper, entry, cutoff, freq_weights))
    keywords = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
    data, group, labels = _grouped(time, by, keywords | {"freq_weights": freq_weights})
    rows = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
    estimates = {label: step_estimate(data.take(r)) for label, r in zip(labels, rows, strict=True)}
    return NonparametricGroups(labels.name, estimates)


def logrank_test(
    time: Any, status: Any = None, *, by: Any, entry: Any = None, freq_weights: Any = None
) -> FitTest:
    """Test whether groups differ in life, without assuming a distribution.

    It is best at finding a failure rate that is higher at all ages, and can miss curves that
    cross.

    Parameters
    ----------
    time, status, entry, freq_weights : array_like
        As for `nonparametric`. The ages of failures must be known exactly.
    by : array_like
        Each unit's group.

    Returns
    -------
    FitTest
        With `statistic`, `df` and `pvalue`; a small p-value says that the groups differ. Its
        `table` has each group's `observed` failures, and those `expected` if all were alike.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.logrank_test([3, 5, 6, 9, 11, 14], by=list("AAABBB"))
    Log-rank test: statistic = 5.052, df = 1, p = 0.0246
    """
    keywords = {"status": status, "upper": None, "entry": entry, "freq_weights": freq_weights}
    return logrank(*_grouped(time, by, keywords))
