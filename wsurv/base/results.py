"""What the results of every model share: statsmodels' interface."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal, NoReturn, Self, Unpack, cast

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults, Results
from statsmodels.iolib.summary2 import summary_params
from statsmodels.stats.contrast import ContrastResults, MultiCompResult, WaldTestResults

from wsurv.base import saving
from wsurv.base.bayes import beliefs
from wsurv.base.engine import Estimate
from wsurv.base.fit import Fit
from wsurv.base.report import Page, document
from wsurv.base.signatures.keywords import IntervalKeywords, ReportKeywords
from wsurv.base.summary import (
    Block,
    Report,
    block,
    coefficient_block,
    count,
    escaped,
    facts_block,
    interval_notes,
    row_labels,
)
from wsurv.base.tools.influence import Influence
from wsurv.base.tools.summary2 import Summary2
from wsurv.base.tools.terms import term_tests
from wsurv.base.tools.wald_tests import WaldTests
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoEstimateError
from wsurv.formula.shortcuts import headings, series
from wsurv.inference.intervals import Method, Options, Side, Target, interval_table, without_advice
from wsurv.inference.likelihood_ratio import LikelihoodRatioTest, lr_test, warn_if_robust
from wsurv.journal import KEY, journal_of, muted, withheld, without_rows

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


if TYPE_CHECKING:

    class _Inherited:
        """What comes from statsmodels. That has no types, so any slip would pass for its own."""

        params: Any
        k_constant: int
        bsejac: Array
        bsejhj: Array
        hessv: Array
        score_obsv: Array

else:
    _Inherited = GenericLikelihoodModelResults


class BaseResults(_Inherited):
    """The results of a fit: statsmodels' interface, with the figures of a `Fit`.

    A subclass adds its public methods. For the summary it may override `_facts`, `_coefficients`,
    `_blocks` and `_notes`, and for the report `_report`.
    """

    _fit_class: ClassVar[type[Fit]] = Fit
    #: Attributes that are saved with the results. A subclass may add its own; they must be plain.
    _saved: ClassVar[tuple[str, ...]] = ()
    #: Cached attributes that need the data, and are computed before the data are removed.
    _outlive_data: ClassVar[tuple[str, ...]] = ("_facts", "_null_fit")

    def __init__(
        self, model: Any, estimate: Estimate, settings: dict[str, Any], groups: Array | None = None
    ) -> None:
        self.model, self._spec = model, model._spec
        self._labelled = self._spec.pandas
        self._fit: Any = self._fit_class(self._spec, estimate, settings, groups)
        Results.__init__(self, model, self._named(self._fit.params))
        self._cache: dict[str, Any] = {}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.df_resid_inference = settings.get("df", self.df_resid)
        if estimate.limits:
            self._spec.unbounded = self._fit.params, estimate.point, estimate.limits
        self.k_extra, self.scale, self.use_t = model.k_extra, 1.0, settings["use_t"]
        self.cov_type, self.cov_kwds = settings["cov_type"], settings["cov_kwds"]
        self.converged = estimate.converged
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}
        self.mle_settings = {"optimizer": settings["method"]}
        self._from_fit = set(vars(self))

    def _named(self, values: Array) -> Any:
        if not self._labelled:
            return values
        names = headings(*self._spec.names).view()
        return series(values, names) if values.ndim == 1 else pd.DataFrame(values, names, names)

    @property
    def _results(self) -> BaseResults:
        """These results with arrays for labelled ones, which statsmodels' own tools ask for."""
        plain = object.__new__(type(self))
        plain.__dict__.update(
            vars(self), _labelled=False, params=np.asarray(self.params), _cache={}
        )
        return plain

    @property
    def endog(self) -> Array:
        """The model's response."""
        return self.model.endog

    @property
    def exog(self) -> Array:
        """The design matrix of the model's main formula."""
        return self.model.exog

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate."""
        return self._fit.estimate.llf

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self._fit.point)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        self._fit.need_maximum("AIC")
        return -2 * self.llf + 2 * self.df_modelwc

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts units and not rows."""
        self._fit.need_maximum("BIC")
        return -2 * self.llf + float(np.log(self.nobs)) * self.df_modelwc

    @property
    def bse(self) -> Any:
        """The standard errors; NaN for a parameter without a finite estimate."""
        root = self._fit.param_root
        return self._named(np.sqrt((root * root).dot(np.ones(root.shape[1]))))

    @property
    def tvalues(self) -> Any:
        """Each parameter over its standard error."""
        self._fit.need_maximum("A z statistic")
        with quietly():
            return self.params / self.bse

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid_inference) if self.use_t else stats.norm

    @property
    def pvalues(self) -> Any:
        """Two-sided Wald p-values."""
        self._fit.need_maximum("A p-value")
        return self._named(2 * self._reference.sf(np.abs(np.asarray(self.tvalues))))

    @property
    def normalized_cov_params(self) -> Any:
        """The inverse of the observed information."""
        return self._named(self._around(np.eye(self._fit.root.shape[1])))

    def _around(self, middle: Array) -> Array:
        """A covariance from a matrix along the root of the inverse information."""
        root, unknown = self._fit.estimate.information_root, 0 * self._fit.param_root[:, :1]
        return root @ middle @ root.T + unknown + unknown.T

    def cov_params(
        self,
        r_matrix: Any = None,
        column: Any = None,
        scale: float | None = None,
        cov_p: Any = None,
        other: Any = None,
    ) -> Any:
        """The covariance of the parameters, of some `column`s, or of ``r_matrix @ params``."""
        if cov_p is not None:
            given = r_matrix, column, scale, np.asarray(cov_p), other
            return GenericLikelihoodModelResults.cov_params(self, *given)
        if r_matrix is not None:
            left, right = (
                self._fit.linear(np.atleast_2d(np.asarray(side, dtype=float)))[1]
                for side in (r_matrix, r_matrix if other is None else other)
            )
            product = left @ right.T * (scale or 1.0)
            return product.item() if np.ndim(r_matrix) == 1 and product.size == 1 else product
        full = self._fit.param_root @ self._fit.param_root.T * (scale or 1.0)
        if column is None:
            return self._named(full)
        positions = self._positions(column)
        if np.ndim(column) == 0:
            return full[positions[0], positions[0]]
        return (
            self._named(full).iloc[positions, positions]
            if self._labelled
            else full[np.ix_(positions, positions)]
        )

    def _positions(self, columns: Any) -> Array:
        names = self._spec.names
        chosen = [columns] if np.ndim(columns) == 0 else list(columns)
        if unknown := [name for name in chosen if isinstance(name, str) and name not in names]:
            raise DataError(f"There is no parameter {unknown[0]!r}. The names are {names}.")
        if np.asarray(chosen).dtype == bool:
            return np.arange(len(names))[chosen]
        return np.array([names.index(c) if isinstance(c, str) else c for c in chosen], dtype=int)

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        self._fit.need_maximum("A covariance from the scores")
        return self._around(np.linalg.inv(self._fit.meat()))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, HC0."""
        self._fit.need_maximum("A covariance from the scores")
        return self._around(self._fit.meat())

    def conf_int(
        self,
        alpha: float = 0.05,
        cols: Any = None,
        *,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> Any:
        """Confidence intervals for the parameters, as columns 0 and 1.

        `cols` picks parameters by name or position. `method` and the `options` (``side``,
        ``n_boot``, ``rng``) are those of `estimate`.
        """
        positions = np.arange(len(self._fit.point)) if cols is None else self._positions(cols)
        settings = Options(alpha, method, **options)
        if self.use_t and method == "wald" and self._fit.df == np.inf:
            tail = stats.norm.sf(self._reference.isf(settings.tail))
            settings = Options(alpha * tail / settings.tail, method, **options)
        unknown = 0 * self._fit.param_root[positions, 0]
        target = Target(
            len(positions), lambda params, items: params[:, positions[items]] + unknown[items]
        )
        ends = interval_table(self._fit, target, settings)[["lower", "upper"]].to_numpy()
        return (
            pd.DataFrame(ends, [self._spec.names[j] for j in positions]) if self._labelled else ends
        )

    def estimate(
        self,
        function: Callable[[Any], Any],
        *,
        scale: Literal["identity", "log", "logit"] = "identity",
        alpha: float = 0.05,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """Estimate a function of the parameters, with its interval.

        Parameters
        ----------
        function : callable
            Takes a vector like `params`, and returns a number, a sequence, a dict or a Series.
        scale : {"identity", "log", "logit"}
            Where to build a Wald interval: "log" keeps it positive, "logit" between 0 and 1.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated", "bootstrap", "bca", "fractional"}
            The delta method; the profile likelihood; the same, corrected so that each side keeps
            its level with few failures; resampled units with percentile limits; the
            same with BCa limits; or random fractional weights with bias-corrected limits.
        side : {"two-sided", "lower", "upper"}
            For a one-sided bound, the other end is the end of the quantity's range.
        n_boot : int
            The number of bootstrap replicates. ``attrs["n_failed"]`` counts those that failed.
        rng : int or numpy.random.Generator, optional
            The seed of the bootstrap.

        Returns
        -------
        DataFrame
            With the columns `estimate`, `se`, `lower` and `upper`.

        Examples
        --------
        >>> import numpy as np, wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.estimate(lambda params: np.exp(-params[-1]), scale="log").round(2)
           estimate    se  lower  upper
        0      2.02  0.66   1.07   3.84
        """
        options = Options(alpha, method, side, n_boot, rng)

        def call(params: Array) -> Any:
            with quietly():
                value = function(self._named(params.copy()))
            return pd.Series(value) if isinstance(value, Mapping) else value

        return self._fit.function_table(call, scale, options)

    def bootstrap(
        self,
        nrep: int = 100,
        method: str = "newton",
        disp: int = 0,
        store: int = 1,
        rng: Any = None,
    ) -> tuple[Any, Any, Array]:
        """The mean, the standard deviation and the replicates of the parameters, by resampling.

        ``method="fractional"`` uses random weights. statsmodels' optimiser names are accepted, but
        every replicate is solved by Newton's method.
        """
        kind = Options(method="fractional" if method == "fractional" else "bootstrap", n_boot=nrep)
        params = (
            self._fit.replicates(kind.method, nrep, rng).params + 0 * self._fit.param_root[:, 0]
        )
        if store:
            self.bootstrap_results = params
        return self._named(params.mean(axis=0)), self._named(params.std(axis=0)), params

    @property
    def _tests(self) -> WaldTests:
        self._fit.need_maximum("A Wald test")
        return WaldTests(self._fit, self.use_t, self.df_resid_inference)

    def t_test(
        self, r_matrix: Any, cov_p: Any = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test each row of ``R params = q`` by itself.

        The hypothesis is a string, a matrix or a tuple ``(R, q)``, as in statsmodels. A combination
        that has no finite estimate gets no p-value.
        """
        return self._tests.each(r_matrix, cov_p, use_t)

    def wald_test(
        self,
        r_matrix: Any,
        cov_p: Any = None,
        *,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool | None = True,
    ) -> ContrastResults:
        """Test all rows of ``R params = q`` together, by a chi-square or, with `use_f`, an F."""
        return self._tests.joint(r_matrix, cov_p, use_f, df_constraints, scalar)

    def f_test(self, r_matrix: Any, cov_p: Any = None) -> ContrastResults:
        """`wald_test` as an F test."""
        return self.wald_test(r_matrix, cov_p, use_f=True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Any]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool | None = True,
    ) -> WaldTestResults:
        """A Wald test of each term of every formula, as in statsmodels."""
        return self._tests.by_term(skip_single, extra_constraints, combine_terms)

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | Sequence[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[str] | None = None,
    ) -> MultiCompResult:
        """Compare every two levels of a factor, with p-values corrected for their number."""
        return self._tests.pairwise(term_name, method, alpha, factor_labels)

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """`lr_test` against a restricted fit, as statsmodels' (statistic, p-value, df)."""
        test = lr_test(restricted, self)
        return test.statistic, test.pvalue, test.df

    def lr_test_terms(self, kind: Literal["drop", "sequential"] = "drop") -> pd.DataFrame:
        """A likelihood-ratio test of each term of every formula, by a refit without it.

        Parameters
        ----------
        kind : {"drop", "sequential"}
            "drop" tests each term with all the others kept, as R's ``drop1`` does, and leaves out
            a term that is part of an interaction. "sequential" adds the terms one at a time, as
            R's ``anova`` does: main effects before interactions, and the main formula first.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue`, by term.

        Examples
        --------
        >>> import wsurv
        >>> df = wsurv.datasets.load_computers()
        >>> res = wsurv.WeibullAFT.from_formula("life ~ C(combination)", df, status="failed").fit()
        >>> res.lr_test_terms()[["statistic", "df"]].round(1)
                        statistic  df
        term
        C(combination)     1713.6   3
        """
        self._fit.need_maximum("A likelihood-ratio test")
        if not self.converged:
            raise DataError("The fit did not converge, so its likelihood means nothing.")
        table = term_tests(self, self._spec, kind)
        warn_if_robust(self)
        return table

    def get_influence(self) -> Influence:
        """How far the estimates would move without each unit.

        A row that counts several units has the influence of one of them. With a frailty there is a
        row for each group, and with spells of stress one for each unit.

        Returns
        -------
        Influence
            With `d_params`, `dfbetas`, `cooks_distance`, `summary_frame` and `plot_influence`.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 300]).fit()
        >>> res.get_influence().dfbetas.shape
        (6, 2)
        """
        return Influence(self._fit, self.df_resid)

    def loglike_of(self, data: Any) -> float:
        """The log-likelihood of other rows at these estimates. The better model has the higher one.

        Parameters
        ----------
        data : DataFrame or dict
            It has the columns that the fit used: the ages, the covariates and those named by
            keywords. Splines and levels stay as they were fitted.

        Returns
        -------
        float
            On the fit's own data it is `llf`.

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT.from_formula("life ~ 1", {"life": [12, 20, 31, 38, 55]}).fit()
        >>> round(res.loglike_of({"life": [25, 70]}), 2)
        -10.22
        """
        return self._fit.loglike_of(data)

    def get_nlfun(self, fun: Any) -> NoReturn:
        """Refused: use `estimate`."""
        raise NotImplementedError("For a function of the parameters, use estimate(function).")

    @cached_property
    def _null_fit(self) -> dict[str, Any]:
        """The likelihood without covariates, and the test against it where there is one."""
        if self._fit.posterior is not None:
            return {"llf": np.nan}
        if not self._spec.has_covariates:
            return {"llf": self.llf}
        null_fit: dict[str, Any] = {"llf": np.nan}
        with withheld(), muted():
            try:
                null = self._spec.null().fit()
                null_fit["llf"] = null.llf
                null_fit["test"] = dict(vars(lr_test(null, self)))
            except (DataError, NoEstimateError):
                pass  # The null may have no estimate, or not be nested; the summary then says so.
        return null_fit

    @property
    def _null_test(self) -> LikelihoodRatioTest | None:
        return LikelihoodRatioTest(**self._null_fit["test"]) if "test" in self._null_fit else None

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model without covariates."""
        self._fit.need_maximum("The null model")
        return self._null_fit["llf"]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model without covariates."""
        self._fit.need_maximum("A likelihood-ratio test")
        return self._null_test.statistic if self._null_test else np.nan

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        self._fit.need_maximum("A likelihood-ratio test")
        return self._null_test.pvalue if self._null_test else np.nan

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        """What the data hold, as labels and text."""
        return [("Observations", count(self.nobs))]

    def summary_tables(self, alpha: float) -> dict[str, pd.DataFrame]:
        """Further tables for the summary, by title. A subclass overrides this.

        If it takes ``**options``, it gets the `method`, `side`, `n_boot` and `rng` of `summary`.
        The tables are left out where the data have more than 12 covariate patterns.
        """
        return {}

    def _blocks(self, options: Options) -> list[Block]:
        """The tables after that of the coefficients."""
        return []

    def _notes(self) -> list[str]:
        """The lines under the tables."""
        if self._fit.posterior is not None:
            return beliefs.notes(self._fit)
        notes = []
        if not self.converged:
            notes.append("The fit did NOT converge: these figures are not the estimates.")
        if self._null_test:
            notes.append(f"LR test against the null model: {self._null_test}.")
            if not self._fit.trusts_likelihood:
                ignored = "the clusters" if self.cov_type == "cluster" else "cov_type"
                notes[-1] += f" It ignores {ignored}; wald_test_terms() does not."
        elif self._spec.has_covariates:
            notes.append(
                "There is no likelihood-ratio test: no smaller null model could be fitted."
            )
        if self.cov_type != "nonrobust":
            notes.append(self.cov_kwds["description"])
        if self._fit.limits:
            notes.append("A parameter shown as inf or - has no finite estimate, and no Wald test.")
        return notes

    def _coefficients(self, options: Options, names: Sequence[str]) -> list[Block]:
        """The table of coefficients, or several."""
        return [coefficient_block(self, options, names)]

    @property
    def posterior_accuracy(self) -> dict[str, Any]:
        """How accurately `fit_bayes` computed the posterior.

        `method` is "quadrature" or "importance sampling". `points` are worth `effective` equally
        weighted ones. `error` is the standard error of the probability in a tail of 0.025, at
        the worst parameter.
        """
        return beliefs.accuracy(self._fit)

    def plot_posterior(self, names: Any = None, *, ax: Any = None) -> Figure:
        """Plot the prior of `fit_bayes` against its posterior, and return the Figure.

        There is a panel for each of `names`, which are keys of the priors or parameters without
        one. By default all are drawn, or only those with a prior if there are over six.

        Examples
        --------
        >>> import scipy.stats, wsurv
        >>> model = wsurv.WeibullAFT([12.0, 20, 31, 38], status=[1, 1, 0, 0])
        >>> fig = model.fit_bayes({"shape": scipy.stats.uniform(1.5, 2)}).plot_posterior("shape")
        """
        return beliefs.figure(self._fit, names, ax)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        *,
        method: Method = "wald",
        side: Side = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> Report:
        """The data, the fit and the estimates in one report.

        Print it, or call its ``as_html``, ``as_latex`` or ``as_csv``. `yname`, `xname` and `title`
        replace the names of the response, of the parameters and of the report. The other arguments
        choose the intervals, as in `estimate`.
        """
        options = Options(alpha, method, side, n_boot, rng)
        with without_advice():
            tables = self._tables(yname, xname, title, options)
            return Report(tables, [*self._notes(), *interval_notes(options)])

    def summary2(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
        float_format: str = "%.4f",
    ) -> Summary2:
        """The facts and the coefficients as statsmodels' second form of summary.

        Its ``tables[1]`` is a DataFrame of numbers. The arguments are those of `summary`.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().summary2().tables[1].shape
        (2, 6)
        """
        self._fit.need_maximum("A table of z tests")
        with without_advice():
            names = self._spec.names if xname is None else list(xname)
            table = summary_params(self, xname=names, alpha=alpha, use_t=self.use_t)
            return Summary2(self._head(yname, title), table, self._notes(), float_format)

    def _head(self, yname: Any, title: Any) -> Block:
        model = self.model
        fit = [("Dep. variable", yname or model.endog_names)]
        fit += (
            beliefs.facts(self._fit)
            if self._fit.posterior
            else [
                ("Log-likelihood", f"{self.llf:,.3f}"),
                ("AIC", f"{self.aic:,.3f}"),
                ("BIC", f"{self.bic:,.3f}"),
                ("Converged", "yes" if self.converged else "NO"),
                ("Iterations", str(self._fit.estimate.iterations)),
                ("Covariance type", self.cov_type),
            ]
        )
        dropped = [("Rows dropped (missing)", count(model.n_dropped))] if model.n_dropped else []
        return facts_block(
            title or f"{type(model).__name__} results", [*self._facts, *dropped], fit
        )

    def _tables(self, yname: Any, xname: Any, title: Any, options: Options) -> list[Block]:
        blocks = [
            self._head(yname, title),
            *self._coefficients(
                options, self._spec.names if xname is None else list(map(str, xname))
            ),
            *self._blocks(options),
        ]
        if self._spec.few_patterns() is not None:
            listed = inspect.signature(self.summary_tables).parameters.values()
            if any(parameter.kind is parameter.VAR_KEYWORD for parameter in listed):
                tables = self.summary_tables(**options.keywords)
            else:
                tables, usual = self.summary_tables(options.alpha), Options(options.alpha)
                mark = f", with two-sided Wald {usual}" * (str(usual) != str(options))
                tables = {name + mark: table for name, table in tables.items()}
            blocks += [
                block(name, table, row_labels(table.index)) for name, table in tables.items()
            ]
        return blocks

    def report(
        self,
        path: Any,
        *,
        title: str | None = None,
        alpha: float = 0.05,
        method: Method | None = None,
        side: Side = "two-sided",
        time_unit: str | None = None,
        currency: str = "",
        **options: Unpack[ReportKeywords],
    ) -> Path:
        """Write a report to send to someone: one HTML page, or a workbook of the same tables.

        It first answers the question that the model is for, in plain sentences. Then come the
        plots, the checks of the fit, every warning and every row left out, the assumptions and
        the coefficients. The page needs no network, and prints well.

        Parameters
        ----------
        path : str or Path
            A name that ends in ``.html`` or ``.xlsx``.
        title : str, optional
        alpha : float
            One minus the level of the intervals.
        method : str, optional
            How the intervals of life quantities are built. By default "calibrated" where a group
            or a mode has fewer than 20 failures, and otherwise "wald".
        side : {"two-sided", "lower", "upper"}
            A one-sided bound on each figure of the life. A lower bound is the cautious one for an
            age, and an upper bound for a share that fails or a cost.
        time_unit, currency : str, optional
            Words for the figures, such as "days" and "$". Nothing is converted.
        **options
            What to report on. `WarrantyClaims` takes `since` (the last close, as in
            ``rollforward``), `by` (the column of products), `months`, `shipments`, `discount`,
            `false_alarms` and `backtest`. Models of a life take `exog`, `p` (the share of returns
            that you can afford; 0.05), `warranty` and `unit_cost`. `IntervalCensoredEM` adds
            `periods` (12) and `shipments`. `WeibullIntensity` takes `exog`, `age_limit`,
            `usage_limit`, `unit_cost` and a `horizon` to forecast.

        Returns
        -------
        pathlib.Path

        Examples
        --------
        >>> import pathlib, tempfile, wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     res.report(pathlib.Path(folder, "life.xlsx"), time_unit="days").name
        'life.xlsx'
        """
        document.check_options(type(self), options)
        page = document.new_page(self._fit, self._facts, alpha, method, side, time_unit, currency)

        def summary() -> tuple[list[Block], list[str]]:
            return self._tables(None, None, None, Options(alpha)), self._notes()

        fill = partial(self._report, **cast(Any, options))
        with without_advice():
            return document.write(path, page, fill, summary, journal_of(self), title)

    def _report(self, page: Page) -> None:
        """Put the model's own question and answer on the page, and then call the parent's hook.

        Its keyword-only arguments become options of `report`.
        """
        page.ask("What does the fit say?")
        page.answer.say("This model has no question of its own. Its estimates are given below.")

    def __repr__(self) -> str:
        formula = f" of {self.model.formula!r}" if self.model.formula else ""
        return f"<{type(self.model).__name__} results{formula}; see summary() and report(path)>"

    def _repr_html_(self) -> str:
        said = (journal_of(self) or {}).get("warnings", ())
        line = '<p class="tex2jax_ignore mathjax_ignore"><b>Warning:</b> {}</p>'
        return "\n".join([self.summary().as_html(), *(line.format(escaped(s)) for s in said)])

    def _attributes(self, with_data: bool) -> dict[str, Any]:
        added = vars(self).keys() - self._from_fit
        users = {name for name in added if name[0] != "_" and not hasattr(type(self), name)}
        saved = {
            name: value for name, value in vars(self).items() if name in {*self._saved, *users}
        }
        if (journal := journal_of(self)) is not None:
            saved[KEY] = journal if with_data else without_rows(journal)
        return saved | {name: getattr(self, name) for name in self._outlive_data if not with_data}

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.reduce(self._spec, self._fit, self._attributes(self._spec.has_data))

    def _without_data(self) -> BaseResults:
        if not self._spec.has_data:
            return self
        bare = type(self)(saving.without_data(self._spec), self._fit.estimate, self._fit.settings)
        bare.__dict__.update(self._attributes(False))
        return bare

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or an open file, for `load`. With `remove_data`, the data are left out."""
        saving.save(self._without_data() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: Any) -> Self:
        """Open saved results. They are a pickle, so the file must not come from a stranger."""
        return saving.load(fname)

    def remove_data(self) -> None:
        """Let go of the data. Tests, the summary, predictions and Wald intervals still work."""
        # Python 3.13's garbage collector can empty the values of a dict that two objects shared.
        kept = dict(vars(self._without_data()))
        self.__dict__.clear()
        self.__dict__.update(kept)
