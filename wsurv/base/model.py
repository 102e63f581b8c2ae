"""What every model shares: statsmodels' interface over a few linear predictors."""

from __future__ import annotations

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import (
    TYPE_CHECKING,
    Any,
    ClassVar,
    Concatenate,
    NoReturn,
    ParamSpec,
    Protocol,
    Self,
    TypeVar,
    Unpack,
    cast,
    overload,
)

import numpy as np
import pandas as pd
from statsmodels.base.model import GenericLikelihoodModel

from wsurv.base import saving, solving
from wsurv.base.attributes import watched
from wsurv.base.bayes.fitting import posterior_estimate
from wsurv.base.contract import Spec
from wsurv.base.engine import Estimate, Problem, robust
from wsurv.base.engine.user_likelihood import has_user_likelihood, overridden
from wsurv.base.labelled_data import model_data
from wsurv.base.results import BaseResults
from wsurv.base.signatures import ConstructorSignature, constructor_signature, with_model_keywords
from wsurv.base.signatures.keywords import CovType, FitKeywords, Optimizer
from wsurv.core.numerics import Array
from wsurv.core.observations import count
from wsurv.errors import DataError
from wsurv.formula.frame import suggest
from wsurv.formula.source import Source, caller_scope
from wsurv.journal import journalled
from wsurv.records.formats.arrow import as_column

_Keywords = ParamSpec("_Keywords")
_Model = TypeVar("_Model", covariant=True)
_Results = TypeVar("_Results", covariant=True)


class _Constructor(Protocol[_Keywords, _Model]):
    def __call__(
        self, endog: Any, exog: Any, /, *args: _Keywords.args, **keywords: _Keywords.kwargs
    ) -> _Model: ...


class _HasResults(Protocol[_Results]):
    """A model, as it tells a type checker what `fit` returns."""

    @property
    def results_class(self) -> type[_Results]: ...


class _KeywordError(DataError, TypeError):
    """A keyword that the model does not take."""


def as_source(endog: Any, exog: Any) -> Source:
    """The source behind a constructor's first two arguments. `from_formula` passes its own."""
    return endog if isinstance(endog, Source) else Source.of_arrays(endog, exog)


def _refuse_broken_text(labels: Sequence[Any]) -> None:
    """Refuse now the labels that pandas would fail on in every table: half of a UTF-16 pair."""
    for label in labels:
        if isinstance(label, str) and not label.isprintable():
            try:
                pd.Index([label])
            except UnicodeEncodeError:
                raise DataError(
                    f"The label {label!a} holds half of a character, so pandas cannot show it. "
                    "Read the file with its own encoding, or rename the label."
                ) from None


class BaseModel(GenericLikelihoodModel):
    """A model whose parameters enter through linear predictors.

    A subclass reads its keywords into a `ModelFrame`, and hands `_set_up` its `Spec`, which is
    of the class `_spec_class`.
    """

    results_class: ClassVar[type[BaseResults]] = BaseResults
    _spec_class: ClassVar[type[Spec]]
    _spec: Any
    _keywords: dict[str, Any]
    __signature__ = ConstructorSignature()

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        if "__init__" in vars(cls):
            cls.__init__ = watched(cls.__init__)  # type: ignore[method-assign]
        for name in {"__init__", "fit", "fit_bayes"} & vars(cls).keys():
            setattr(cls, name, journalled(vars(cls)[name]))

    def __new__(cls, *args: Any, **keywords: Any) -> Self:
        # The keywords are what a saved or refitted model is built from, in any subclass.
        model = super().__new__(cls)
        model._keywords = keywords
        return model

    if TYPE_CHECKING:
        # The keywords are the constructor's. mypy cannot tell them from a variable of
        # `type[...]`, and then takes the second form.
        @overload
        @classmethod
        def from_formula(
            cls: Callable[Concatenate[Any, Any, _Keywords], _Model],
            formula: str,
            data: Any,
            subset: Any = None,
            eval_env: Any = 0,
            *args: _Keywords.args,
            **keywords: _Keywords.kwargs,
        ) -> _Model: ...

        @overload
        @classmethod
        def from_formula(
            cls: _Constructor[_Keywords, _Model],
            formula: str,
            data: Any,
            subset: Any = None,
            eval_env: Any = 0,
            *args: _Keywords.args,
            **keywords: _Keywords.kwargs,
        ) -> _Model: ...

        @classmethod
        def from_formula(cls, *args: Any, **keywords: Any) -> Any:
            """Build the model from a formula and a DataFrame, with the keywords of its class."""

    else:

        @with_model_keywords
        def from_formula(
            cls, formula: str, data: Any, subset: Any = None, *, eval_env: Any = 0, **keywords: Any
        ) -> Self:
            """Build the model from a formula and a DataFrame.

            Parameters
            ----------
            formula : str
                A patsy formula, such as ``"life ~ C(design) + np.log(volts)"``. It is evaluated
                as Python, so it must not come from a stranger.
            data : DataFrame or dict
                The model keeps its own copy of the columns it uses.
            subset : mask or index labels, optional
                The rows to use, for all formulas and keywords alike.
            eval_env : int, dict or patsy.EvalEnvironment, optional
                Where to find names that are not columns. By default, in the caller's scope.
            **keywords
                The model's own, which its class describes. One with a value for each row may
                name a column. Rows with missing values are dropped with a warning, unless
                ``missing="raise"``.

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
            listed = constructor_signature(type(self)).parameters.values()
            known = {*also, *(p.name for p in listed if p.kind is p.KEYWORD_ONLY)}
            hint = suggest(name, known) or f" It takes {', '.join(sorted(known))}."
            raise _KeywordError(f"{type(self).__name__} has no keyword {name!r}.{hint}")

    def _set_up(self, spec: Spec, **saved: Any) -> None:
        """Finish construction. `saved` replaces keywords that are not fit to be saved as given."""
        self._spec, frame, linear_predictors = spec, spec.frame, spec.linear_predictors
        if not spec.names:
            raise DataError("The model has no parameters. Give the formula an intercept.")
        if len(set(spec.names)) < len(spec.names):
            raise DataError(f"Two parameters share a name in {spec.names}. Rename the column.")
        levels = [level for factor in frame.factors.values() for level in factor.levels or ()]
        _refuse_broken_text([*spec.names, *levels])
        given = self.__dict__.pop("_keywords", {}) | saved
        spec.keywords = {
            key: frame.keywords[key] if key in frame.keywords else copy.copy(as_column(value))
            for key, value in given.items()
            if key not in ("subset", "missing") and value is not None
        }
        first = spec.designs[linear_predictors[0].name]
        exog = frame.matrices[linear_predictors[0].name]
        GenericLikelihoodModel.__init__(self, frame.response.numbers(), exog, hasconst=False)
        self.data.xnames, self.data.ynames = list(spec.names), frame.response.name
        self.formula: str | None = None
        self.n_dropped = frame.dropped
        self.k_constant = int("Intercept" in first.names or bool(getattr(first, "constants", 0)))
        total = count(spec.weight)
        self.nobs = int(total) if total.is_integer() else total
        self.nparams = len(spec.names)
        self.k_extra = self.nparams - len(first.names)
        self.df_model = len(first.names) - self.k_constant
        self.df_resid = self.nobs - self.nparams

    def _handle_data(self, endog: Array, exog: Array, *_: Any) -> Any:
        spec = self._spec
        return model_data(endog, exog, spec.frame, spec.designs[spec.linear_predictors[0].name])

    def initialize(self) -> None:
        """Do nothing: statsmodels would take the rank of the design here, which is slow."""

    def __reduce_ex__(self, protocol: Any) -> tuple[Any, ...]:
        return saving.reduce(self._spec)

    def _derivatives(self, params: Any, method: str) -> tuple[Array, Array]:
        vector = self._spec.vector(params)
        if has_user_likelihood(self) and not overridden(self, method):
            problem = self._spec.problem({}, vector)
            _, gradient, hessian = problem.likelihood((problem.inverse @ vector)[None])
            return gradient[0] @ problem.inverse, problem.inverse.T @ hessian[0] @ problem.inverse
        _, gradient, hessian = self._spec.in_params(vector[None])
        return gradient[0], hessian[0]

    def loglike(self, params: Any) -> float:
        """The log-likelihood at `params`."""
        if overridden(self, "nloglikeobs"):
            return -float(np.sum(self.nloglikeobs(params)))
        if overridden(self, "loglikeobs"):
            return float(np.sum(self.loglikeobs(params)))
        point, limits = self._spec.stand_ins(params)
        if limits:
            problem = self._spec.problem(limits, point)
            return float(problem.likelihood((problem.inverse @ point)[None])[0][0])
        if self._spec.free_form:
            return float(self._spec.in_params.values(point[None])[0])
        return float(self._spec.in_params(point[None])[0][0])

    def loglikeobs(self, params: Any) -> Array:
        """Each row's contribution to the log-likelihood, its count included."""
        return self._spec.in_params.by_row(self._spec.vector(params))[0]

    def score(self, params: Any) -> Array:
        """The gradient of the log-likelihood."""
        return self._derivatives(params, "score")[0]

    def score_obs(self, params: Any) -> Array:
        """Each row's contribution to the score, its count included."""
        return self._spec.in_params.by_row(self._spec.vector(params))[1]

    def hessian(self, params: Any) -> Array:
        """The second derivatives of the log-likelihood."""
        return self._derivatives(params, "hessian")[1]

    def hessian_factor(self, params: Any, scale: Any = None, observed: bool = True) -> NoReturn:
        """Refused: use `hessian`."""
        raise NotImplementedError(
            "With several linear predictors, the Hessian is not one weight a row. Use hessian()."
        )

    def expandparams(self, params: Any) -> NoReturn:
        """Refused: use ``fixed_shape=``, or an offset."""
        raise NotImplementedError(
            "To hold a parameter at a value, give fixed_shape=, or write its term as offset(...)."
        )

    reduceparams = expandparams

    def information(self, params: Any) -> Array:
        """The observed information: minus the Hessian."""
        return -self.hessian(params)

    @journalled
    def fit(
        self: _HasResults[_Results],
        start_params: Any = None,
        method: Optimizer = "newton",
        maxiter: int | None = None,
        *,
        cov_type: CovType = "nonrobust",
        cov_kwds: Mapping[str, Any] | None = None,
        use_t: bool | None = None,
        callback: Callable[[Array], object] | None = None,
        **options: Unpack[FitKeywords],
    ) -> _Results:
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
            For clusters: ``groups`` (a column name, a Series or an array), ``use_correction`` and
            ``df_correction``, as in statsmodels.
        use_t : bool, optional
            Test the parameters against Student's t instead of the normal. With G clusters it has
            G - 1 degrees of freedom, and serves the life quantities' intervals too.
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
        self = cast(Any, self)
        unasked = start_params is maxiter is callback is cov_kwds is None
        usual = unasked and (method, cov_type) == ("newton", "nonrobust")
        if usual and (estimate := solving.outright(self._spec, options)):
            return self._reported(estimate, robust.ordinary(estimate), method, None, use_t)
        solution = solving.solve(self._spec, start_params, method, maxiter, callback, options)
        return self._results(solution, method, cov_type, cov_kwds, use_t)

    @journalled
    def fit_bayes(
        self: _HasResults[_Results], priors: Mapping[Any, Any] | None = None, *, exog: Any = None
    ) -> _Results:
        """Combine the data with what was known before, by Bayes' rule.

        The results' quantities are posterior medians with equal-tailed credible limits, and their
        forecasts and costs use the posterior. It is computed without random numbers: by quadrature
        for up to three parameters, and otherwise by importance sampling.

        Parameters
        ----------
        priors : dict, optional
            Frozen SciPy distributions, by name: a parameter's, "shape", "sigma", "eta", or a
            quantile of life such as "B10" or 0.1. With failure modes, "wear:shape" or "wear:eta".
            Each is for the quantity itself, not its log, and they are independent. A parameter
            that none of them stands in for has a flat prior.
        exog : dict or DataFrame, optional
            The one row of covariates at which a prior on eta or on a quantile holds.

        Returns
        -------
        results
            Those of `fit`, with `posterior_accuracy` and `plot_posterior`, and without the tests
            and criteria that need a maximum.

        Raises
        ------
        NoEstimateError
            If the posterior is improper, or cannot be computed accurately.

        Examples
        --------
        >>> import scipy.stats, wsurv
        >>> model = wsurv.WeibullAFT([230, 420, 900], status=[1, 1, 0], freq_weights=[1, 1, 50])
        >>> model.fit_bayes({"shape": scipy.stats.uniform(1.5, 1.5)}).quantile(0.1).round(-1)
             estimate     se  lower   upper
        p
        0.1    1620.0  740.0  880.0  4920.0
        """
        self = cast(Any, self)
        return self.results_class(self, *posterior_estimate(self._spec, priors, exog))

    def _results(
        self,
        solution: tuple[Problem, Estimate],
        method: str,
        cov_type: str,
        cov_kwds: Any,
        use_t: Any,
    ) -> Any:
        covariance = self._spec.covariance(*solution, cov_type, cov_kwds or {})
        estimate = replace(solution[1], root=covariance.root)
        return self._reported(estimate, covariance, method, cov_kwds, use_t)

    def _reported(
        self,
        estimate: Estimate,
        covariance: robust.Covariance,
        method: str,
        cov_kwds: Any,
        use_t: Any,
    ) -> Any:
        settings: dict[str, Any] = {
            "method": method,
            "cov_type": covariance.name,
            "use_t": bool(use_t),
        }
        if covariance.clusters and (cov_kwds or {}).get("df_correction") not in (False, 0):
            settings["df"] = covariance.clusters - 1
        settings["cov_kwds"] = {"description": covariance.description}
        settings |= self._settings_of(estimate)
        return self.results_class(self, estimate, settings, covariance.groups)

    def _settings_of(self, estimate: Estimate) -> dict[str, Any]:
        """What a model adds to the settings that a new fit keeps, and is saved with."""
        return {}
