"""What every model shares: statsmodels' interface over a few linear predictors."""

from __future__ import annotations

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from wsurv.core.existence import Limit
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import Optimum
from wsurv.core.numerics import Array
from wsurv.core.observations import constant
from wsurv.errors import DataError
from wsurv.formula.design import ArrayDesign, Design
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.formula.source import Source, caller_scope
from wsurv.inference.bootstrap import Scheme
from wsurv.models import fitting, nesting, robust, saving
from wsurv.models.model_data import label_data
from wsurv.models.overrides import OwnLikelihood, has_own_likelihood, overridden
from wsurv.models.parts import Cases, Part
from wsurv.models.problem import Estimate, Problem, Sample
from wsurv.models.results import BaseResults


class _KeywordError(DataError, TypeError):
    """A keyword that the model does not take."""


def as_source(endog: Any, exog: Any) -> Source:
    """The source behind a constructor's first two arguments. `from_formula` passes its own."""
    return endog if isinstance(endog, Source) else Source.of_arrays(endog, exog)


class BaseModel(GenericLikelihoodModel):
    """A model whose parameters enter through linear predictors.

    A subclass reads its keywords into a `ModelFrame`, lists its `Part`s, and calls `_set_up`. It
    supplies `_likelihood` and `_starts`, and overrides the other hooks below as it needs.
    """

    results_class: ClassVar[type] = BaseResults
    _keywords: dict[str, Any]

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        # The keywords are what a saved or refitted model is built from, in any subclass.
        model = super().__new__(cls)
        model._keywords = keywords
        return model

    @classmethod
    def from_formula(
        cls, formula: str, data: Any, subset: Any = None, *, eval_env: Any = 0, **keywords: Any
    ) -> Self:
        """Build the model from a formula and a DataFrame.

        Parameters
        ----------
        formula : str
            A patsy formula, such as ``"life ~ C(design) + np.log(volts)"``. It is evaluated as
            Python, so it must not come from a stranger.
        data : DataFrame or dict
            The model keeps its own copy of the columns it uses.
        subset : mask or index labels, optional
            The rows to use, for all formulas and keywords alike.
        eval_env : int, dict or patsy.EvalEnvironment, optional
            Where to find names that are not columns. By default, in the caller's scope.
        **keywords
            The model's own. One with a value for each row may name a column. Rows with missing
            values are dropped with a warning, unless ``missing="raise"``.

        Returns
        -------
        model
            Call its `fit`.
        """
        source = Source.of_formula(formula, data, caller_scope(eval_env, 1))
        if keywords.pop("drop_cols", None) is not None:
            raise DataError("drop_cols is not supported. Leave the terms out of the formula.")
        if subset is not None:
            keywords["subset"] = subset
        model = cls(source, None, **{"missing": "drop", **keywords})
        model.formula = formula
        return model

    def _refuse_keywords(self, unknown: Mapping[str, Any], also: Sequence[str] = ()) -> None:
        """Raise for keywords that no constructor took. statsmodels would swallow them."""
        for name in unknown:
            known = set(also)
            for cls in type(self).__mro__:
                if issubclass(cls, BaseModel) and cls is not BaseModel:
                    listed = inspect.signature(cls.__init__).parameters.values()
                    known |= {p.name for p in listed if p.kind is p.KEYWORD_ONLY}
            hint = suggest(name, known) or f" It takes {', '.join(sorted(known))}."
            raise _KeywordError(f"{type(self).__name__} has no keyword {name!r}.{hint}")

    def _set_up(
        self, frame: ModelFrame, parts: Sequence[Part], endog: Array, weight: Array | None = None
    ) -> None:
        """Finish construction. `weight` counts the units that each row stands for."""
        self._held: ModelFrame | None = frame
        offset = frame.keywords.get("offset")
        self._lay_out(parts, frame.designs, offset.name if offset else None, frame.pandas)
        if not self._names:
            raise DataError("The model has no parameters. Give the formula an intercept.")
        if len(set(self._names)) < len(self._names):
            raise DataError(f"Two parameters share a name in {self._names}. Rename the column.")
        self._weight = constant(1.0, frame.size) if weight is None else weight
        self._cases_held = Cases.of_frame(frame)
        self._keywords = {
            key: frame.keywords[key] if key in frame.keywords else copy.copy(value)
            for key, value in self._keywords.items()
            if key not in ("subset", "missing") and value is not None
        }
        first = self._designs[parts[0].name]
        exog = frame.matrices[parts[0].name]
        # hasconst=False spares a search of the whole design for a constant column.
        GenericLikelihoodModel.__init__(self, endog, exog, hasconst=False)
        self.data: Any = label_data(self.data, frame, first)
        self.data.xnames, self.data.ynames = list(self._names), frame.response.name
        self.formula: str | None = None
        self.n_dropped = frame.dropped
        self.k_constant = int("Intercept" in first.names or bool(getattr(first, "constants", 0)))
        total = float(self._weight.sum())
        self.nobs = int(total) if total.is_integer() else total
        self.nparams = len(self._names)
        self.k_extra = self.nparams - len(first.names)
        self.df_model = len(first.names) - self.k_constant
        self.df_resid = self.nobs - self.nparams

    def _lay_out(
        self,
        parts: Sequence[Part],
        designs: Mapping[str, Design | ArrayDesign],
        offset_name: str | None,
        pandas: bool,
    ) -> None:
        """Set what predictions need, which outlives the data."""
        self._parts, self._designs = list(parts), dict(designs)
        self._offset_name, self._pandas = offset_name, pandas
        self._names = [name for part in parts for name in part.names]
        ends = np.cumsum([0] + [len(part.names) for part in parts])
        self._slices = {part.name: slice(ends[k], ends[k + 1]) for k, part in enumerate(parts)}

    def initialize(self) -> None:
        """Do nothing: statsmodels would take the rank of the design here, which is slow."""

    def _need_data(self) -> ModelFrame:
        if self._held is None:
            raise DataError(
                "This needs the data, which remove_data() has removed. Refit the model."
            )
        return self._held

    @property
    def _frame(self) -> ModelFrame:
        return self._need_data()

    def _cases(self, exog: Any = None) -> Cases:
        """The rows of `exog`, or of the data."""
        if exog is None:
            self._need_data()
            return self._cases_held
        return Cases.of_exog(exog, self._designs, self._offset_name)

    def _matrix(self, part: Part) -> Array:
        return self._frame.matrices[part.name] if part.names else np.empty((self._frame.size, 0))

    def _offset(self, part: Part, rows: Array | None = None) -> Array:
        offset = self._cases_held.offset if part.offset else None
        return (
            part.fixed
            if offset is None
            else part.fixed + (offset if rows is None else offset[rows])
        )

    def _is_uniform(self, part: Part) -> bool:
        return bool(part.names) and self._designs[part.name].uniform

    def _variant(self, right: str | None = None, **changes: Any) -> Self:
        """The same model on the same rows, with another right side or other keywords."""
        keywords = {k: v for k, v in {**self._keywords, **changes}.items() if v is not None}
        model = type(self)(self._frame.source(right), None, **keywords)
        model.formula = self.formula if right is None else f"{self.endog_names} ~ {right}"
        return model

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.reduce(self)

    # The hooks.

    def _likelihood(
        self, predictors: Sequence[Predictor], rows: Array | None, weight: Array
    ) -> Any:
        """The likelihood of these rows (None for all), with the interface of `Likelihood`."""
        raise NotImplementedError

    def _starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        """One or more starting points, each as values for the parts on the sample's rows."""
        raise NotImplementedError

    def _keys(self) -> list[Array] | None:
        """Columns on which rows must agree to be merged; None if rows cannot stand alone."""
        return None

    @property
    def _failed(self) -> Array:
        """The rows that carry most of the information."""
        return self._informative

    @property
    def _informative(self) -> Array:
        """The rows that carry any information."""
        return self._weight > 0

    def _find_limits(self) -> Mapping[str, Limit]:
        """The parts that are known, before any climb, to have no finite estimate."""
        return {}

    def _recover(self, problem: Problem, top: Optimum) -> tuple[Problem, Optimum] | None:
        """A second attempt after a climb that found no peak."""
        return None

    def _explain(self, problem: Problem, top: Optimum, start: Array) -> str | None:
        """Why a climb's end is no estimate, and what to try; None if there is no objection."""
        return fitting.explain(problem, top)

    def _covariance(
        self, problem: Problem, estimate: Estimate, cov_type: str, cov_kwds: Mapping[str, Any]
    ) -> robust.Covariance:
        """The covariance to report."""
        return robust.covariance(problem, estimate, cov_type, cov_kwds)

    def _scheme(self, results: BaseResults, method: str, rng: np.random.Generator) -> Scheme:
        """How the bootstrap resamples the data."""
        return robust.resampling(results._problem, results._groups, method, rng)

    def _bounded(self, results: BaseResults, cases: Cases, alpha: float) -> dict[str, Array] | None:
        """The predictors with each infinite one at its confidence bound; NaN where none is."""
        return None

    def _rivals(self, problem: Problem) -> Sequence[Array]:
        """Points theta on other ridges of the likelihood, which a profile must allow for."""
        return []

    def _insides(self, results: BaseResults, drop: float) -> Sequence[Estimate]:
        """For an estimate on an edge, points inside whose log-likelihood is lower by `drop`."""
        return []

    def _fingerprint(self) -> Array:
        """A few numbers that are equal for the same outcomes, in any order or grouping."""
        return nesting.fingerprint([self.endog], self._weight)

    def _kind(self) -> Any:
        """A value that is equal for models that differ only in their linear predictors."""
        return type(self)

    def _relation(self, other: BaseModel) -> str | None:
        """Whether `other` is this model restricted: "interior", "boundary" or None."""
        return "interior" if self._kind() == other._kind() and nesting.spans(self, other) else None

    def _null(self) -> BaseModel:
        """This model without covariates."""
        return self._variant("1", **{k: None for k in self._keywords if k.endswith("_formula")})

    def _saved_keywords(self) -> dict[str, Any]:
        """The keywords that rebuild this model, free of this package's own classes."""
        return self._keywords

    def _kept_state(self) -> dict[str, Any]:
        """What predictions need without the data, beyond the public attributes that are plain."""
        return {}

    def _restore_kept(self, kept: dict[str, Any]) -> None:
        """Take back what `_kept_state` gave."""
        self.__dict__.update(kept)

    # statsmodels' interface.

    @cached_property
    def _sample(self) -> Sample:
        self._need_data()
        return Sample(self)

    @cached_property
    def _in_params(self) -> Any:
        """The likelihood of the rows as they are, in the parameters themselves."""
        predictors = [
            Predictor(
                self._matrix(part),
                np.eye(len(part.names)),
                self._offset(part),
                not part.names or self._is_uniform(part),
            )
            for part in self._parts
        ]
        return self._likelihood(predictors, None, self._weight)

    def _vector(self, params: Any) -> Array:
        if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(self._names):
            params = [params[name] for name in self._names]
        vector = np.asarray(params, dtype=float)
        if vector.shape != (len(self._names),):
            raise DataError(
                f"Expected a value for each of {self._names}, not shape {vector.shape}."
            )
        return vector

    def _derivatives(self, params: Any, method: str) -> tuple[Array, Array]:
        vector = self._vector(params)
        if has_own_likelihood(self) and not overridden(self, method):
            problem = Problem(self, {}, vector)
            _, gradient, hessian = OwnLikelihood(self, problem.basis)(
                (problem.inverse @ vector)[None]
            )
            return gradient[0] @ problem.inverse, problem.inverse.T @ hessian[0] @ problem.inverse
        _, gradient, hessian = self._in_params(vector[None])
        return gradient[0], hessian[0]

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`."""
        if overridden(self, "nloglikeobs"):
            return -float(np.sum(self.nloglikeobs(params)))
        if overridden(self, "loglikeobs"):
            return float(np.sum(self.loglikeobs(params)))
        return float(self._in_params(self._vector(params)[None])[0][0])

    def loglikeobs(self, params: Any) -> Array:
        """Each row's part of the log-likelihood, its count included."""
        return self._in_params.by_row(self._vector(params))[0]

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self._derivatives(params, "score")[0]

    def score_obs(self, params: Any) -> Array:
        """Each row's part of the score, its count included."""
        return self._in_params.by_row(self._vector(params))[1]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        return self._derivatives(params, "hessian")[1]

    def information(self, params: Any) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    def fit(
        self,
        start_params: Any = None,
        method: str = "newton",
        maxiter: int | None = None,
        *,
        cov_type: str = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Array], object] | None = None,
        **options: Any,
    ) -> Any:
        """Maximise the likelihood.

        Parameters
        ----------
        start_params : array_like, optional
            Where to start. None is needed.
        method : str
            ``"newton"``, a safeguarded Newton method, or any of statsmodels' optimisers, such as
            ``"bfgs"`` or ``"nm"``. Their answer is checked and refined by Newton steps.
        maxiter : int, optional
            The most iterations. With 0, the results are those at `start_params`.
        cov_type : {"nonrobust", "HC0", "cluster"}
            The inverse information, or a sandwich over units or over clusters.
        cov_kwds : dict, optional
            For clusters: ``groups`` (a column name, a Series or an array) and ``use_correction``.
        use_t : bool, optional
            Test the parameters against Student's t instead of the normal.
        callback : callable, optional
            Called with the parameters after each step.
        **options
            ``disp``, ``full_output``, ``retall``, ``warn_convergence`` and the settings of
            statsmodels' optimisers.

        Returns
        -------
        results

        Raises
        ------
        NoEstimateError
            If the likelihood has no finite maximum.
        """
        problem, estimate = fitting.solve(self, start_params, method, maxiter, callback, options)
        return self._results(problem, estimate, method, cov_type, cov_kwds, use_t)

    def _results(
        self,
        problem: Problem,
        estimate: Estimate,
        method: str,
        cov_type: str,
        cov_kwds: Mapping[str, Any] | None,
        use_t: bool | None,
    ) -> Any:
        covariance = self._covariance(problem, estimate, cov_type, cov_kwds or {})
        settings = {"method": method, "cov_type": covariance.name, "use_t": bool(use_t)}
        settings["cov_kwds"] = {"description": covariance.description}
        estimate = Estimate(**{**vars(estimate), "root": covariance.root})
        return self.results_class(self, estimate, settings, covariance.groups)
