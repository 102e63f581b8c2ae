"""What the results of every model share: statsmodels' interface, and the way to the intervals."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults, Results

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoEstimateError, warn
from wsurv.inference import bootstrap
from wsurv.inference.intervals import Options, Scale, Target, interval_table, named_scale
from wsurv.inference.likelihood_ratio import LikelihoodRatioTest, lr_test
from wsurv.inference.profile import Surface
from wsurv.models import robust, saving
from wsurv.models.hypotheses import Hypotheses
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors
from wsurv.models.problem import Estimate, Problem
from wsurv.models.summary import Summaries

#: The most rows of a table, and the most covariate patterns that outlive `remove_data`.
MAX_ROWS, _KEPT_PATTERNS = 50_000_000, 1000


class BaseResults(Hypotheses, Summaries, GenericLikelihoodModelResults):
    """The results of a fit."""

    #: Attributes that are saved with the results. A subclass may add its own; they must be plain.
    _saved: ClassVar[tuple[str, ...]] = ()
    #: Cached attributes that need the data, and are computed before the data are removed.
    _outlive_data: ClassVar[tuple[str, ...]] = ("_facts", "_null_fit", "_fingerprint")
    #: The root of the likelihood ratio at the point, which is 0 but for those that `_widen` makes.
    _depth = 0.0

    def __init__(
        self, model: Any, estimate: Estimate, settings: dict[str, Any], groups: Array | None = None
    ) -> None:
        self.model, self._estimate, self._settings, self._groups = model, estimate, settings, groups
        self._point, self._root = estimate.point, estimate.root
        values, self._param_root = self._linear(np.eye(len(estimate.point)))
        Results.__init__(self, model, self._named(values))
        self._cache: dict[str, Any] = {}
        self.nobs, self.df_model, self.df_resid = model.nobs, model.df_model, model.df_resid
        self.k_extra, self.scale, self.use_t = model.k_extra, 1.0, settings["use_t"]
        self.cov_type, self.cov_kwds = settings["cov_type"], settings["cov_kwds"]
        self.converged = estimate.converged
        self.mle_retvals = {"converged": estimate.converged, "iterations": estimate.iterations}
        self.mle_settings = {"optimizer": settings["method"]}

    def _named(self, values: Array) -> Any:
        if not self.model._pandas:
            return values
        names = self.model._labels.view()
        return pd.Series(values, names) if values.ndim == 1 else pd.DataFrame(values, names, names)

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
        return self._estimate.llf

    @property
    def df_modelwc(self) -> int:
        """The number of parameters."""
        return len(self._point)

    @property
    def aic(self) -> float:
        """Akaike's information criterion."""
        return -2 * self.llf + 2 * len(self._point)

    @property
    def bic(self) -> float:
        """The Bayesian information criterion, which counts units and not rows."""
        return -2 * self.llf + float(np.log(self.nobs)) * len(self._point)

    @property
    def bse(self) -> Any:
        """The standard errors; NaN for a parameter without a finite estimate."""
        return self._named(np.linalg.norm(self._param_root, axis=1))

    @property
    def tvalues(self) -> Any:
        """Each parameter over its standard error."""
        with quietly():
            return self.params / self.bse

    @property
    def _reference(self) -> Any:
        return stats.t(self.df_resid) if self.use_t else stats.norm

    @property
    def pvalues(self) -> Any:
        """Two-sided Wald p-values."""
        return self._named(2 * self._reference.sf(np.abs(np.asarray(self.tvalues))))

    @property
    def normalized_cov_params(self) -> Any:
        """The inverse of the observed information."""
        return self._named(self._around(np.eye(self._root.shape[1])))

    def _around(self, middle: Array) -> Array:
        """A covariance from a matrix along the root of the inverse information."""
        root, unknown = self._estimate.information_root, 0 * self._param_root[:, :1]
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
            return super().cov_params(r_matrix, column, scale, np.asarray(cov_p), other)
        if r_matrix is not None:
            left, right = (
                self._linear(np.atleast_2d(np.asarray(side, dtype=float)))[1]
                for side in (r_matrix, r_matrix if other is None else other)
            )
            product = left @ right.T * (scale or 1.0)
            return product.item() if np.ndim(r_matrix) == 1 and product.size == 1 else product
        full = self._param_root @ self._param_root.T * (scale or 1.0)
        if column is None:
            return self._named(full)
        at = self._positions(column)
        if np.ndim(column) == 0:
            return full[at[0], at[0]]
        return self._named(full).iloc[at, at] if self.model._pandas else full[np.ix_(at, at)]

    def _positions(self, columns: Any) -> Array:
        names = self.model._names
        chosen = [columns] if np.ndim(columns) == 0 else list(columns)
        if unknown := [name for name in chosen if isinstance(name, str) and name not in names]:
            raise DataError(f"There is no parameter {unknown[0]!r}. The names are {names}.")
        return np.array([names.index(c) if isinstance(c, str) else c for c in chosen], dtype=int)

    def conf_int(
        self, alpha: float = 0.05, cols: Any = None, *, method: str = "wald", **options: Any
    ) -> Any:
        """Confidence intervals for the parameters, as columns 0 and 1.

        `cols` picks parameters by name or position. `method` and the `options` (``side``,
        ``n_boot``, ``rng``) are those of `estimate`.
        """
        at = np.arange(len(self._point)) if cols is None else self._positions(cols)
        settings = Options(alpha, method, **options)
        if self.use_t and method == "wald":
            tail = stats.norm.sf(self._reference.isf(settings.tail))
            settings = Options(alpha * tail / settings.tail, method, **options)
        unknown = 0 * self._param_root[at, 0]
        target = Target(len(at), lambda params, items: params[:, at[items]] + unknown[items])
        ends = self._intervals(target, settings)[["lower", "upper"]].to_numpy()
        return (
            pd.DataFrame(ends, [self.model._names[j] for j in at]) if self.model._pandas else ends
        )

    def estimate(
        self,
        function: Callable[[Any], Any],
        *,
        scale: str = "identity",
        alpha: float = 0.05,
        method: str = "wald",
        side: str = "two-sided",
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
        method : {"wald", "profile", "bootstrap", "bca", "fractional"}
            The delta method; the profile likelihood; resampled units with percentile limits; the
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
        options, working = Options(alpha, method, side, n_boot, rng), named_scale(scale)

        def call(params: Array) -> Any:
            with quietly():
                value = function(self._named(params.copy()))
            return pd.Series(value) if isinstance(value, Mapping) else value

        def flat(params: Array) -> Array:
            return np.ravel(np.asarray(call(params), dtype=float))

        first, centre = call(self._point), flat(self._point)
        unknown = np.zeros(len(centre))
        for name, limit in self._estimate.limits.items():
            for direction in (limit.basis @ limit.null).T:
                moved = self._point.copy()
                moved[self.model._slices[name]] += direction
                unknown[~np.isclose(flat(moved), centre, rtol=1e-7, atol=1e-10)] = np.nan
        if np.isnan(unknown).any():
            warn("The function depends on a parameter without a finite estimate, so it is NaN.")

        def value(stack: Array, items: Array) -> Array:
            return working.forward(np.array([flat(params) + unknown for params in stack])[:, items])

        with quietly():
            if (np.isnan(working.forward(centre)) & ~np.isnan(centre)).any():
                raise DataError(f"The estimate {centre} does not lie on the {scale} scale.")
        index = first.index if isinstance(first, pd.Series) else None
        return self._intervals(Target(len(centre), value, working), options, index)

    def _intervals(self, target: Target, options: Options, index: Any = None) -> pd.DataFrame:
        table = interval_table(self, target, options, index)
        return self._widen(table, options, lambda fit: interval_table(fit, target, options))

    def _widen(
        self, table: pd.DataFrame, options: Options, table_of: Callable[[Any], pd.DataFrame]
    ) -> pd.DataFrame:
        """Let a profile from an estimate on an edge take in the plausible points off that edge."""
        if options.method == "profile" and self._estimate.limits and options.tail < 0.5:
            depth = stats.norm.isf(options.tail) / 2
            for estimate in self.model._insides(self, depth**2 / 2):
                inside = type(self)(self.model, estimate, self._settings)
                inside._depth = depth
                other = table_of(inside)
                # An infinite value has no profile to trace.
                traced = np.isfinite(other["estimate"].to_numpy())
                for end, further in (("lower", np.minimum), ("upper", np.maximum)):
                    own = table[end].to_numpy()
                    table[end] = np.where(traced, further(own, other[end].to_numpy()), own)
        return table

    @cached_property
    def _patterns(self) -> Cases:
        return self.model._cases().patterns()[0]

    def _cases(self, exog: Any) -> Cases:
        """The rows of `exog`, or the distinct covariate patterns of the data."""
        return self._patterns if exog is None else self.model._cases(exog)

    def _table(
        self,
        function: Callable[..., Array],
        arguments: Mapping[str, Array],
        cases: Cases,
        scale: Scale,
        options: Options,
        strict: bool | str = False,
        monotone: bool = True,
    ) -> pd.DataFrame:
        """The interval table of `function(predictors, *arguments)`, which is on the working scale.

        It has a row for each case and each position in the equally long `arguments`. If `strict`,
        a part is NaN wherever it has no estimate, even beside an infinite location; as a part's
        name, it also keeps that part's own confidence bound. Unless the function is `monotone`, it
        is searched all the way from such a bound to infinity.
        """
        columns = list(arguments.values())
        count = len(columns[0]) if columns else 1
        if len(cases) * count > MAX_ROWS:
            raise DataError(f"The table would have over {MAX_ROWS:,} rows. Pass fewer with exog=.")
        predictors = Predictors(self.model, cases, self._estimate.limits, bool(strict))

        def value(params: Array, items: Array) -> Array:
            return function(
                predictors(params, items // count), *(c[items % count] for c in columns)
            )

        bound = None
        edge = self.model._bounded(self, cases, options.alpha) if self._estimate.limits else None
        if edge is not None and strict is not True:
            rows = np.arange(len(cases)).repeat(count)
            infinite = predictors.infinite
            if strict:
                infinite = np.isinf(predictors.drift.get(strict, np.zeros(len(cases))))
            open_ = np.flatnonzero(infinite[rows])
            bound = np.ma.masked_all((2, len(rows)))
            if len(open_):
                given = [c[open_ % count] for c in columns]
                bound[:, open_] = predictors.extremes(function, edge, rows[open_], given, monotone)
        target = Target(len(cases) * count, value, scale)
        table = interval_table(self, target, options, cases.table_index(arguments), bound)
        return self._widen(
            table,
            options,
            lambda fit: fit._table(function, arguments, cases, scale, options, strict, monotone),
        )

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self._estimate.limits, self._point)

    def _need_peak(self) -> None:
        if not self.converged:
            raise DataError("Profile and bootstrap intervals need a fit that has converged.")

    def _surface(self) -> Surface:
        self._need_peak()
        problem, root = self._problem, self._estimate.information_root
        theta, turn = problem.inverse @ self._point, problem.inverse @ root

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = problem.likelihood((theta + turn @ u)[None])
            return value[0], gradient[0] @ turn, turn.T @ hessian[0] @ turn

        rivals = [np.linalg.solve(turn, own - theta) for own in self.model._rivals(problem)]
        return Surface(self._point, root, self.llf, evaluate, rivals, self._depth)

    def _replicates(self, method: str, n_boot: int, rng: Any) -> bootstrap.Replicates:
        self._need_peak()
        problem, root = self._problem, self._estimate.information_root
        theta = problem.inverse @ self._point
        scheme = self.model._scheme(self, method, bootstrap.generator(rng))
        found = bootstrap.refit(scheme, theta, problem.pairs, n_boot, method)

        def influence() -> tuple[Array, Array]:
            scores, counts = scheme.influence(theta)
            return scores @ problem.inverse @ root, counts

        params = self._point + (found - theta) @ problem.basis.T
        return bootstrap.Replicates(params, n_boot - len(found), root, influence)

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
        params = self._replicates(kind.method, nrep, rng).params + 0 * self._param_root[:, 0]
        if store:
            self.bootstrap_results = params
        return self._named(params.mean(axis=0)), self._named(params.std(axis=0)), params

    @property
    def covjac(self) -> Array:
        """The covariance from the outer product of the units' scores."""
        return self._around(np.linalg.inv(robust.unit_meat(self._problem, self._estimate)))

    @property
    def covjhj(self) -> Array:
        """The sandwich covariance, HC0."""
        return self._around(robust.unit_meat(self._problem, self._estimate))

    @cached_property
    def _fingerprint(self) -> Array:
        return self.model._fingerprint()

    def _same_data(self, other: BaseResults) -> bool:
        ours, theirs = self._fingerprint, other._fingerprint
        return len(ours) == len(theirs) and np.allclose(ours, theirs, rtol=1e-12, atol=0)

    @property
    def _distrusts_likelihood(self) -> bool:
        return self.cov_type in ("HC0", "cluster")

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """`lr_test` against a restricted fit, as statsmodels' (statistic, p-value, df)."""
        test = lr_test(restricted, self)
        return test.statistic, test.pvalue, test.df

    @cached_property
    def _null_fit(self) -> dict[str, Any]:
        """The likelihood without covariates, and the test against it where there is one."""
        if all(design.uniform for design in self.model._designs.values()):
            return {"llf": self.llf}
        found: dict[str, Any] = {"llf": np.nan}
        with warnings.catch_warnings(action="ignore"):
            try:
                null = self.model._null().fit()
                found["llf"] = null.llf
                found["test"] = vars(lr_test(null, self))
            except (DataError, NoEstimateError):
                pass  # The null may have no estimate, or not be nested; the summary then says so.
        return found

    @property
    def _null_test(self) -> LikelihoodRatioTest | None:
        return LikelihoodRatioTest(**self._null_fit["test"]) if "test" in self._null_fit else None

    @property
    def llnull(self) -> float:
        """The log-likelihood of the model without covariates."""
        return self._null_fit["llf"]

    @property
    def llr(self) -> float:
        """The likelihood-ratio statistic against the model without covariates."""
        return self._null_test.statistic if self._null_test else np.nan

    @property
    def llr_pvalue(self) -> float:
        """The p-value of `llr`."""
        return self._null_test.pvalue if self._null_test else np.nan

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.reduce(self.model, self)

    def save(self, fname: Any, remove_data: bool = False) -> None:
        """Save to a path or an open file, for `load`. With `remove_data`, the data are left out."""
        saving.save(self._without_data() if remove_data else self, fname)

    @classmethod
    def load(cls, fname: Any) -> Any:
        """Open saved results. They are a pickle, so the file must not come from a stranger."""
        return saving.load(fname)

    def _without_data(self) -> BaseResults:
        if self.model._held is None:
            return self
        bare = type(self)(saving.without_data(self.model), self._estimate, self._settings)
        names = [name for name in self._saved if name in vars(self)]
        bare.__dict__.update({name: getattr(self, name) for name in (*names, *self._outlive_data)})
        if len(self._patterns) <= _KEPT_PATTERNS:
            bare._patterns = self._patterns
        return bare

    def remove_data(self) -> None:
        """Let go of the data. Tests, the summary, predictions and Wald intervals still work."""
        self.__dict__ = self._without_data().__dict__
