"""The lives that users combine: one level of a fit, and systems of such lives."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, partial
from numbers import Integral
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.lifetime.combined import analysis, plots, report
from wsurv.base.lifetime.combined.joint import JointFit, JointSpec
from wsurv.base.lifetime.combined.parts import Assembly, Part, datasheet_part, restored
from wsurv.base.lifetime.fit import Query
from wsurv.base.report import Page, document
from wsurv.base.report.wording import label, listed
from wsurv.base.summary import Report
from wsurv.errors import DataError, warn
from wsurv.inference.intervals import Method, Options, Side, without_advice
from wsurv.journal import journal_of, merged

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

#: The most parts in a system, and the most levels to which systems nest.
MAX_PARTS, MAX_DEPTH = 1000, 100


class Life:
    """One distribution of life, with the error of its estimate, as ``res.at(exog)`` returns it.

    Its quantities take the keywords, and return the tables, of those on a fit's results.

    Examples
    --------
    >>> import wsurv
    >>> tests = {"hours": [900, 1400, 2100, 210, 330, 480], "celsius": [80] * 3 + [110] * 3}
    >>> res = wsurv.WeibullAFT.from_formula("hours ~ arrhenius(celsius)", tests).fit()
    >>> res.at({"celsius": 60}).quantile(0.1)["estimate"].round().item()
    2617.0
    """

    def __init__(self, tree: Part | Assembly) -> None:
        self._tree = tree

    def __getstate__(self) -> dict[str, Any]:
        return {"tree": self._tree.state()}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self._tree = restored(state["tree"])

    @property
    def formula(self) -> str:
        """What this life is, in a few words."""
        return self._tree.kind if isinstance(self._tree, Assembly) else self._tree.name

    def __repr__(self) -> str:
        return f"<{' '.join(filter(None, [type(self).__name__, self.formula]))}; see summary()>"

    @cached_property
    def _fit(self) -> JointFit:
        spec = JointSpec(self._tree, self)
        if len(units := spec.time_units) > 1:
            warn(f"The fits seem to be in {listed(units)}. Convert them to one unit of time.")
        return JointFit(spec, spec.fits)

    def _ask(self, options: Options) -> Query:
        return replace(self._fit.ask(None, 0.05, "wald", {}), options=options)

    def quantile(
        self,
        p: Any,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The age by which a fraction `p` has failed."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return query.quantile(p)

    def failure_probability(
        self,
        t: Any,
        *,
        given: float | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The probability of failing by the age `t`, if it has survived to the age `given`."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return query.probability(False, t, given)

    def reliability(
        self,
        t: Any,
        *,
        given: float | None = None,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The probability of outliving the age `t`, if it has survived to the age `given`."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return query.probability(True, t, given)

    def hazard(
        self,
        t: Any,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The failure rate at the age `t`."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return query.quantity(lambda life, t: life.hazard(t), {"t": query.ages(t, "t")}, "log")

    def mttf(
        self,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The mean time to failure."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return analysis.remaining_life(query)

    def remaining_life(
        self,
        age: Any,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The mean further life, once it has reached an `age`."""
        query = self._ask(Options(alpha, method, side, n_boot, rng))
        return analysis.remaining_life(query, age)

    def get_distribution(self) -> Any:
        """The life at the estimates, as a frozen SciPy distribution."""
        return analysis.fitted(self._ask(Options())).frozen()

    def plot_reliability(
        self,
        upto: float | None = None,
        *,
        label: str = "",
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
    ) -> Figure:
        """Plot the reliability and its interval `upto` an age, and return the Figure.

        `label` names this life in the legend, beside others on the same `ax`.
        """
        return plots.curve({label: self._ask(Options(alpha, method))}, "reliability", upto, ax)

    def plot_hazard(
        self,
        upto: float | None = None,
        *,
        label: str = "",
        alpha: float = 0.05,
        method: Method = "wald",
        ax: Any = None,
    ) -> Figure:
        """Plot the failure rate, with the arguments of `plot_reliability`."""
        return plots.curve({label: self._ask(Options(alpha, method))}, "hazard", upto, ax)

    def summary(self) -> Report:
        """Each part, and the fit from which its life comes."""
        return Report(report.summary(self._fit.spec, repr(self)[1:].partition(";")[0]), [])

    def report(
        self,
        path: Any,
        *,
        versus: Any = None,
        names: Sequence[str] | None = None,
        p: float = 0.05,
        warranty: float | None = None,
        unit_cost: float | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        method: Method | None = None,
        side: Side = "two-sided",
        time_unit: str | None = None,
        currency: str = "",
    ) -> Path:
        """Write a report: one HTML page, or a workbook of the same tables.

        Parameters
        ----------
        path : str or Path
            A name that ends in ``.html`` or ``.xlsx``.
        versus : life, optional
            Another life. The report then says whether this one outlives it.
        names : two str, optional
            What to call this life and `versus`.
        p : float
            The share of failures that you can afford.
        warranty, unit_cost : float, optional
            The length of a warranty, and the cost of one return.
        title, alpha, method, side, time_unit, currency : optional
            As in the report of a fit.

        Returns
        -------
        pathlib.Path
        """
        if versus is None and names is not None:
            raise DataError("names are those of this life and of versus=, which was not given.")
        if versus is not None and (warranty is not None or unit_cost is not None):
            raise DataError("A comparison prices no warranty. Leave versus= out for that.")
        whole = self if versus is None else Comparison.of(self, as_life(versus), names)
        if Options(alpha, method or "wald", side).one_sided and versus is not None:
            raise DataError("A comparison asks which is better, so it takes no side=.")
        fit = whole._fit
        spec = fit.spec
        unit = next(iter(spec.time_units), "") if time_unit is None else time_unit
        page = Page(fit, alpha, method, label(unit), label(currency), spec.failures(), side)
        # The biases of many fits add up, so each needs more failures for a Wald interval.
        page.failures /= max(1, len(spec.fits) / 2)

        def fill(page: Page) -> None:
            whole._answer(page, p, warranty, unit_cost)
            report.evidence(page)

        journal = merged(*(journal_of(part.source) for part in spec.parts))
        with without_advice():
            return document.write(
                path, page, fill, lambda: (report.summary(spec, ""), []), journal, title
            )

    def _answer(self, page: Page, p: float, warranty: Any, unit_cost: Any) -> None:
        report.lasting(self, page, p, warranty, unit_cost)


class System(Life):
    """What `series` and `parallel` return: a life, with the `importance` of its parts.

    Examples
    --------
    >>> import wsurv
    >>> from scipy import stats
    >>> pump = stats.expon(scale=100)
    >>> wsurv.parallel(pump, pump).mttf()["estimate"].round(6).item()
    150.0
    """

    def __init__(self, tree: Assembly) -> None:
        super().__init__(tree)
        self._ask(Options())  # What cannot be combined is refused here, and not at first use.

    def importance(self, t: Any) -> pd.DataFrame:
        """How much each part matters to the system's failing by the age `t`.

        Returns
        -------
        DataFrame
            A row for each part, and for each age if `t` is a list. `failure_probability` is the
            part's own. `birnbaum` is the chance that the system's fate hangs on it. `criticality`
            is the share of the system's risk that a perfect part would remove, so it shows what
            to improve. `variance_share` is the part's share of the estimate's variance, so it
            shows what to test more; add up the rows that share a fit.

        Examples
        --------
        >>> import wsurv
        >>> from scipy import stats
        >>> lives = stats.uniform(0, 10), stats.uniform(0, 5)
        >>> wsurv.series(*lives, names=["belt", "seal"]).importance(1).round(2).iloc[:, :3]
              failure_probability  birnbaum  criticality
        part
        belt                  0.1       0.8         0.29
        seal                  0.2       0.9         0.64
        """
        return analysis.importance(self._ask(Options()), t)

    def plot_importance(self, t: float, *, ax: Any = None) -> Figure:
        """Plot `importance` at one age as bars, and return the Figure."""
        if np.ndim(t):
            raise DataError("t must be one age.")
        table = self.importance([t])
        return plots.importance(table.droplevel("t"), table.index[0][0], ax)

    def _answer(self, page: Page, p: float, warranty: Any, unit_cost: Any) -> None:
        page.subject = "The life of a system"
        report.parts(self, page, report.lasting(self, page, p, warranty, unit_cost))


class Comparison(Life):
    """Two lives that are to be compared."""

    formula = ""
    lives: dict[str, Life]

    @classmethod
    def of(cls, first: Life, second: Life, names: Sequence[str] | None = None) -> Comparison:
        lives = first, second
        if names is None:
            names = [life._tree.name for life in lives]
            names = names if all(names) and names[0] != names[1] else ["A", "B"]
        pair = cls(_assembly(lives, 2, names))
        pair.lives = dict(zip(map(str, names), lives, strict=True))
        if len(pair.lives) < 2:
            raise DataError("The two names must differ.")
        return pair

    def outlives(self, **options: Any) -> pd.DataFrame:
        return analysis.comparison(self._ask(Options(**options)))

    def _answer(self, page: Page, p: float, warranty: Any, unit_cost: Any) -> None:
        queries = {name: life._ask(Options(page.alpha)) for name, life in self.lives.items()}
        plot = partial(plots.curve, queries, "reliability", None, None)
        report.comparison(self.lives, self.outlives, plot, page, p)


def as_life(life: Any) -> Life:
    """A life, results without covariates or a frozen SciPy distribution, as a `Life`."""
    if isinstance(life, Life):
        return life
    if hasattr(life, "at") and hasattr(life, "life_quantity"):
        return life.at()
    return Life(datasheet_part(life))


def _assembly(lives: Sequence[Any], needed: int, names: Sequence[str] | None) -> Assembly:
    if not lives:
        raise DataError("A system needs at least one life.")
    if isinstance(lives[0], list | tuple):
        raise DataError("Give the lives one by one, or unpack a list of them: series(*lives).")
    trees = [as_life(life)._tree for life in lives]
    if names is not None:
        if np.shape(names) != (len(trees),):
            raise DataError(f"names needs one name for each of the {len(trees)} lives.")
        trees = [replace(tree, name=str(name)) for tree, name in zip(trees, names, strict=True)]
    assembly = Assembly(tuple(trees), needed)
    if assembly.depth > MAX_DEPTH or sum(1 for _ in assembly.parts()) > MAX_PARTS:
        raise DataError(
            f"A system may have {MAX_PARTS:,} parts, nested {MAX_DEPTH} deep. Give all the parts "
            "of a series in one call."
        )
    return assembly


def series(*lives: Any, names: Sequence[str] | None = None) -> System:
    """A system that fails when any of its parts does.

    The parts fail independently. Its intervals carry the error of every fit. One fit given three
    times is three independent parts that share one estimate.

    Parameters
    ----------
    *lives
        Each is the results of a life model with no covariates, one level of a fit from
        ``res.at(exog)``, another system, or a frozen SciPy distribution, which is taken as exact.
        All are in one unit of time. There may be 1,000 parts in all.
    names : list of str, optional
        A name for each, for `importance` and the report.

    Returns
    -------
    System
        With the life quantities, `importance`, plots and a `report`. `warranty_cost` prices it.

    Examples
    --------
    >>> import wsurv
    >>> from scipy import stats
    >>> bearing = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    >>> system = wsurv.series(bearing, bearing, stats.expon(scale=500))
    >>> system.reliability(10)["estimate"].round(2).item()
    0.88
    """
    return System(_assembly(lives, len(lives), names))


def parallel(*lives: Any, needed: int = 1, names: Sequence[str] | None = None) -> System:
    """A system that works while at least `needed` of its parts do.

    All the parts run from new; none waits as a spare. The other arguments and the result are
    those of `series`.

    Examples
    --------
    >>> import wsurv
    >>> from scipy import stats
    >>> fan = stats.uniform(0, 10)
    >>> wsurv.parallel(fan, fan, fan, needed=2).reliability(1)["estimate"].round(3).item()
    0.972
    """
    if lives and not (isinstance(needed, Integral) and 1 <= int(needed) <= len(lives)):
        raise DataError(f"needed must be a whole number from 1 to {len(lives)}, not {needed!r}.")
    return System(_assembly(lives, int(needed), names))


def outlives(
    a: Any,
    b: Any,
    *,
    alpha: float = 0.05,
    method: Method = "wald",
    side: Side = "two-sided",
    n_boot: int = 2000,
    rng: Any = None,
) -> pd.DataFrame:
    """The probability that a unit of `a` outlives one of `b`, with its interval.

    Above 0.5, `a` tends to last longer. For stress against strength, ``outlives(stress,
    strength)`` is the probability of failure; it keeps six digits down to 1e-12.

    Parameters
    ----------
    a, b : life
        As for `series`: separate fits, two levels of one fit, systems or SciPy distributions.
    alpha, method, side, n_boot, rng : optional
        As for any life quantity. With under 20 failures in a fit, use ``method="calibrated"``.

    Returns
    -------
    DataFrame
        `estimate`, `se`, `lower` and `upper`. A unit that never fails is outlived by none.

    Examples
    --------
    >>> import wsurv
    >>> a = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    >>> b = wsurv.WeibullAFT([35.0, 48, 66, 81, 94, 130]).fit()
    >>> wsurv.outlives(b, a, method="calibrated").round(2)
       estimate    se  lower  upper
    0      0.85  0.11   0.53   0.96
    """
    pair = Comparison.of(as_life(a), as_life(b))
    return pair.outlives(alpha=alpha, method=method, side=side, n_boot=n_boot, rng=rng)
