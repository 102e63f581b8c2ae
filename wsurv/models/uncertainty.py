"""The way from a fit to the interval engine: its parameters, its quantities, its replicates."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, warn
from wsurv.inference import bootstrap
from wsurv.inference.intervals import Options, Scale, Target, interval_table, named_scale
from wsurv.inference.profile import Surface
from wsurv.models.parts import Cases
from wsurv.models.predictors import Predictors

MAX_ROWS = 50_000_000


class Intervals:
    """The intervals of `BaseResults`."""

    #: The root of the likelihood ratio at the point, which is 0 but for those that `_widen` makes.
    _depth = 0.0

    def conf_int(
        self: Any, alpha: float = 0.05, cols: Any = None, *, method: str = "wald", **options: Any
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
        self: Any,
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

    def _intervals(self: Any, target: Target, options: Options, index: Any = None) -> pd.DataFrame:
        table = interval_table(self, target, options, index)
        return self._widen(table, options, lambda fit: interval_table(fit, target, options))

    def _widen(
        self: Any, table: pd.DataFrame, options: Options, table_of: Callable[[Any], pd.DataFrame]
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

    def _table(
        self: Any,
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

    def _need_peak(self: Any) -> None:
        if not self.converged:
            raise DataError("Profile and bootstrap intervals need a fit that has converged.")

    def _surface(self: Any) -> Surface:
        self._need_peak()
        problem, root = self._problem, self._estimate.information_root
        theta, turn = problem.inverse @ self._point, problem.inverse @ root

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = problem.likelihood((theta + turn @ u)[None])
            return value[0], gradient[0] @ turn, turn.T @ hessian[0] @ turn

        rivals = [np.linalg.solve(turn, own - theta) for own in self.model._rivals(problem)]
        return Surface(self._point, root, self.llf, evaluate, rivals, self._depth)

    def _replicates(self: Any, method: str, n_boot: int, rng: Any) -> bootstrap.Replicates:
        self._need_peak()
        problem, root = self._problem, self._estimate.information_root
        theta = problem.inverse @ self._point
        scheme = self.model._scheme(self, method, bootstrap.generator(rng))
        # The last step is taken unchecked, which leaves an error near its square.
        tolerance = 1e-4 * self.model._sample.precision
        found = bootstrap.refit(scheme, theta, problem.pairs, n_boot, method, tolerance)

        def influence() -> tuple[Array, Array]:
            scores, counts = scheme.influence(theta)
            return scores @ problem.inverse @ root, counts

        params = self._point + (found - theta) @ problem.basis.T
        return bootstrap.Replicates(params, n_boot - len(found), root, influence)

    def bootstrap(
        self: Any,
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
