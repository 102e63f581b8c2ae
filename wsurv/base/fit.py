"""A fitted model as the shared code sees it, and its way to the interval engine."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, Self

import numpy as np
import pandas as pd

from wsurv.base.contract import Spec
from wsurv.base.engine import Cases, Estimate, Predictors, Problem, robust
from wsurv.base.engine.user_likelihood import has_user_likelihood
from wsurv.base.new_rows import rebuilt_loglike
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, FewFailuresWarning, warn
from wsurv.inference import bootstrap
from wsurv.inference.bootstrap import Scheme
from wsurv.inference.calibrated import Calibration, Outcomes
from wsurv.inference.exact import Rate
from wsurv.inference.intervals import Options, Scale, Target, interval_table, named_scale
from wsurv.inference.profile import Surface

MAX_ROWS = 50_000_000
#: A Wald interval from fewer failures than this draws a warning.
FEW_FAILURES = 20


class ByCase(dict[str, Array]):
    """Arguments of a table that have one value for each case, and are not crossed with them."""


class Fit:
    """A `Spec` with its estimate. Every results object holds one, and asks it for its figures.

    `settings` are those of `fit`, and `groups` numbers each row's cluster. `point` is the estimate,
    with finite stand-ins for what `limits` send to infinity, and `root @ root.T` its covariance.
    """

    #: The root of the likelihood ratio at `point`, which is 0 for the estimate.
    depth = 0.0
    #: The model's attributes that come from its data, and give the parameters their meaning.
    learnt: tuple[str, ...] = ()
    #: What `Spec.failures` counts.
    events = "failure"

    def __init__(
        self, spec: Spec, estimate: Estimate, settings: dict[str, Any], groups: Array | None = None
    ) -> None:
        self.spec, self.estimate, self.settings, self.groups = spec, estimate, settings, groups
        self.point, self.root, self.limits = estimate.point, estimate.root, estimate.limits
        self.params, self.param_root = self.point.copy(), self.root
        if self.limits:
            self.params, self.param_root = self.linear(np.eye(len(self.point)))
        self.posterior = estimate.posterior
        if self.posterior is not None:
            self.params = self.posterior.quantiles(self.posterior.points, [0.5])[0]
        self._interior: dict[float, list[Fit]] = {}
        self._advised = False

    @property
    def df(self) -> float:
        """The degrees of freedom of intervals: those of the clusters under `use_t`, or else inf."""
        return self.settings.get("df", np.inf) if self.settings.get("use_t") else np.inf

    @property
    def for_life(self) -> Fit:
        """The fit whose `point` and `root` cover the whole life, which may go beyond `params`."""
        return self

    @cached_property
    def problem(self) -> Problem:
        """The likelihood, in coordinates that suit the estimate."""
        return self.spec.problem(self.limits, self.point)

    @property
    def trusts_likelihood(self) -> bool:
        """Whether the covariance takes the likelihood to be right."""
        return self.settings["cov_type"] not in ("HC0", "cluster")

    def gain(self, restricted: Fit) -> float:
        """The rise in log-likelihood from a fit that is nested in this one."""
        return self.estimate.llf - restricted.estimate.llf

    def cases(self, exog: Any) -> Cases:
        """The rows of `exog`, or the distinct covariate patterns of the data."""
        if isinstance(exog, Cases):
            return exog
        return self.spec.patterns if exog is None else self.spec.cases(exog)

    def predictors(self, cases: Cases, strict: bool = False) -> Predictors:
        """The linear predictors at these cases."""
        return Predictors(self.spec, cases, self.limits, strict)

    def linear(self, matrix: Array) -> tuple[Array, Array]:
        """The estimates of `matrix` (combinations, parameters), and their covariance's root."""
        drift = np.zeros(len(matrix))
        with quietly():
            for name, limit in self.limits.items():
                drift += limit.drift(matrix[:, self.spec.slices[name]])
        root = np.where(drift[:, None] == 0, matrix @ self.root, np.nan)
        if not root.shape[1]:
            root = np.where(drift[:, None] == 0, 0.0, np.nan)
        return matrix @ self.point + drift, root

    def table(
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
        a predictor is NaN wherever it has no estimate, even beside an infinite location; as a
        predictor's name, it also keeps that one's confidence bound. Unless the function is
        `monotone`, it is searched all the way from such a bound to infinity.
        """
        columns = list(arguments.values())
        crossed = {} if isinstance(arguments, ByCase) else arguments
        count = len(columns[0]) if crossed else 1
        if len(cases) * count > MAX_ROWS:
            raise DataError(f"The table would have over {MAX_ROWS:,} rows. Pass fewer with exog=.")

        def target(fit: Fit) -> Target:
            predictors, bound = fit.predictors(cases, bool(strict)), None

            def value(params: Array, items: Array) -> Array:
                return function(
                    predictors(params, items // count), *(c[items % len(c)] for c in columns)
                )

            if fit.limits and strict is not True:
                edge = fit.spec.bounded(fit.estimate, cases, options.bound_alpha)
                rows, infinite = np.arange(len(cases)).repeat(count), predictors.infinite
                if strict:
                    infinite = np.isinf(predictors.drift.get(strict, np.zeros(len(cases))))
                bound = np.ma.masked_all((2, len(rows)))
                if len(open_ := np.flatnonzero(infinite[rows])):
                    given = [c[open_ % len(c)] for c in columns]
                    bound[:, open_] = predictors.extremes(
                        function, edge, rows[open_], given, monotone
                    )
            return Target(len(cases) * count, value, scale, bound, target)

        return self.intervals(target(self), options, cases.table_index(crossed))

    def intervals(self, target: Target, options: Options, index: pd.Index | None) -> pd.DataFrame:
        """The table of any quantities that a user is shown. An irregular model may widen it."""
        return interval_table(self, target, options, index)

    def by_case(self, function: Callable[..., Array], cases: Cases, *arguments: Array) -> Array:
        """The estimate of `function(predictors, *arguments)`, with arguments for each case."""
        predictors = self.predictors(cases)
        if self.posterior is None:
            return function(predictors(self.point[None]), *arguments)[0].copy()

        def value(params: Array, rows: Array) -> Array:
            return function(predictors(params, rows), *(column[rows] for column in arguments))

        return interval_table(self, Target(len(cases), value), Options())["estimate"].to_numpy()

    def predictor_table(self, name: str, exog: Any, scale: str, options: Options) -> pd.DataFrame:
        """A predictor's table, by default for the distinct values of its own formula's columns."""
        spec = self.spec
        if exog is not None:
            cases = self.cases(exog)
        elif spec.designs[name].uniform:
            ones = {
                p.name: np.full((1, len(p.names)), float(p.name == name))
                for p in spec.linear_predictors
            }
            cases = Cases({}, ones, np.zeros(1), pd.RangeIndex(1))
        else:
            design, known = spec.designs[name], spec.patterns.columns
            columns = {c: known[c] for c in (*design.columns, *design.names) if c in known}
            cases = replace(spec.patterns, columns=columns).patterns()[0]
        return self.table(
            lambda predictors: predictors[name], {}, cases, named_scale(scale), options, name
        )

    def function_table(
        self, call: Callable[[Array], Any], scale: str, options: Options
    ) -> pd.DataFrame:
        """The interval table of a function of the parameters, which may return a Series."""
        working = named_scale(scale)

        def flat(params: Array) -> Array:
            return np.ravel(np.asarray(call(params), dtype=float))

        first, centre = call(self.point), flat(self.point)
        unknown = np.zeros(len(centre))
        for name, limit in self.limits.items():
            for direction in (limit.basis @ limit.null).T:
                moved = self.point.copy()
                moved[self.spec.slices[name]] += direction
                unknown[~np.isclose(flat(moved), centre, rtol=1e-7, atol=1e-10)] = np.nan
        if np.isnan(unknown).any():
            warn("The function depends on a parameter without a finite estimate, so it is NaN.")

        def value(stack: Array, items: Array) -> Array:
            return working.forward(np.array([flat(params) + unknown for params in stack])[:, items])

        with quietly():
            if (np.isnan(working.forward(centre)) & ~np.isnan(centre)).any():
                raise DataError(f"The estimate {centre} does not lie on the {scale} scale.")
        index = first.index if isinstance(first, pd.Series) else None
        return self.intervals(Target(len(centre), value, working), options, index)

    def interior_fits(self, depth: float) -> Sequence[Fit]:
        """For an estimate on an edge, the points off it from which a profile starts too."""
        if depth not in self._interior:
            points = self.spec.interior_points(self.estimate, depth**2 / 2) if self.limits else ()
            self._interior[depth] = [type(self)(self.spec, one, self.settings) for one in points]
            for fit in self._interior[depth]:
                fit.depth = depth
        return self._interior[depth]

    def meat(self) -> Array:
        """The middle of the HC0 sandwich, along the root of the inverse information."""
        return robust.unit_meat(self.problem, self.estimate)

    def unit_scores(self) -> tuple[Array, pd.Index]:
        """The independent units' scores, along the root of the inverse information, and labels."""
        raise DataError(
            f"The rows of {type(self.spec.model).__name__} are not independent units, so none has "
            "an influence of its own. See the residuals, or refit without the rows in doubt."
        )

    def scores_on(self, last: Array) -> tuple[Array, pd.Index]:
        """`unit_scores`, where each unit has several rows and its likelihood is on the `last`."""
        if len(last) < 2:
            raise DataError("The data are of one unit, so there is none to leave out.")
        scores = robust.row_scores(self.problem, self.estimate, "Influence")[last]
        copies, unit = self.spec.weight[last], self.spec.frame.keywords["unit"]
        labels = pd.Index(np.asarray(unit.values[last]), name=unit.name)
        return robust.per_unit(scores, copies), labels

    def loglike_of(self, data: Any) -> float:
        """The log-likelihood of other rows, at the estimate."""
        if self.limits:
            raise DataError(
                "Some parameters have no finite estimate, so this model cannot score new rows. "
                "Merge the levels without failures, or use a simpler model."
            )
        return rebuilt_loglike(self.spec, self.point, data, self.learnt)

    def simpler(self, critical: float) -> Sequence[Fit]:
        """The fits on an edge that the data do not reject, each with the error left to it."""
        return ()

    def scheme(self, method: str, rng: np.random.Generator) -> Scheme:
        """How the bootstrap resamples the data."""
        return robust.resampling(self.problem, self.groups, method, rng)

    def coarse(self, points: int) -> Self:
        """This fit with only so many points of any posterior, for a costly quantity."""
        if self.posterior is None:
            return self
        estimate = replace(self.estimate, posterior=self.posterior.first(points))
        return type(self)(self.spec, estimate, self.settings, self.groups)

    def need_maximum(self, what: str) -> None:
        """Refuse for a posterior what has a meaning only at the maximum of the likelihood."""
        if self.posterior is not None:
            raise DataError(f"{what} needs the maximum likelihood. Use fit(), not fit_bayes().")

    def _need_convergence(self) -> None:
        self.need_maximum("A profile or a bootstrap")
        if not self.estimate.converged:
            raise DataError("Profile and bootstrap intervals need a fit that has converged.")

    def surface(self) -> Surface:
        """The likelihood around the estimate."""
        self._need_convergence()
        problem, root = self.problem, self.estimate.information_root
        theta, turn = problem.inverse @ self.point, problem.inverse @ root

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = problem.likelihood((theta + turn @ u)[None])
            return value[0], gradient[0] @ turn, turn.T @ hessian[0] @ turn

        rivals = [np.linalg.solve(turn, rival - theta) for rival in self.spec.rivals(problem)]
        surface = Surface(self.point, root, self.estimate.llf, evaluate, rivals, self.depth)
        return reduce(Surface.fenced, self.spec.fences(self.estimate), surface)

    def rates(self) -> Sequence[Rate]:
        """The failure rates that have exact limits."""
        return self.spec.rates()

    @property
    def uncalibrated(self) -> str:
        """Why this fit has no calibrated intervals, as a clause; empty if it has."""
        if not self.trusts_likelihood:
            kind = self.settings["cov_type"]
            return f"takes the model to be right, which a fit with cov_type={kind!r} does not"
        if has_user_likelihood(self.spec.model):
            return (
                "needs to know what other data might have been seen, which "
                f"{type(self.spec.model).__name__}'s likelihood does not say"
            )
        return self.spec.uncalibrated

    def calibration(self) -> Calibration | None:
        """The correction of the likelihood ratio; None for a point that is not the estimate."""
        if self.depth:
            return None
        surface = self.surface()
        if reason := self.uncalibrated:
            raise DataError(f"method='calibrated' {reason}. Use method='profile'.")
        return Calibration(surface, self.possible_outcomes())

    def possible_outcomes(self) -> Outcomes:
        """What data might have been seen."""
        return self.spec.outcomes(self.problem, self.estimate)

    @property
    def remedy(self) -> str:
        """What to do about too few failures for a Wald interval."""
        return f"Use method={'profile' if self.uncalibrated else 'calibrated'!r}."

    def advise(self) -> None:
        """Warn, once, a user who takes a Wald interval from few failures."""
        if self._advised or self.depth or not self.spec.has_data:
            return
        self._advised, failures = True, self.spec.failures()
        if failures < FEW_FAILURES:
            warn(
                f"With only {failures:g} {self.events}{'s' * (failures != 1)}, a Wald bound can "
                "miss several times as often as it says, and a lower bound on life tends to be "
                f"too high. {self.remedy}",
                FewFailuresWarning,
            )

    def replicates(self, method: str, n_boot: int, rng: Any) -> bootstrap.Replicates:
        """The estimates from resampled data."""
        self._need_convergence()
        problem, root = self.problem, self.estimate.information_root
        theta = problem.inverse @ self.point
        scheme = self.scheme(method, bootstrap.generator(rng))
        # The last step is taken unchecked, which leaves an error near its square.
        tolerance = 1e-4 * self.spec.sample.precision
        thetas = bootstrap.refit(scheme, theta, problem.pairs, n_boot, method, tolerance)

        def influence() -> tuple[Array, Array]:
            scores, counts = scheme.influence(theta)
            return scores @ problem.inverse @ root, counts

        params = self.point + (thetas - theta) @ problem.basis.T
        return bootstrap.Replicates(params, n_boot - len(thetas), root, influence)
