"""What the results of every model share: statsmodels' interface."""

from __future__ import annotations

import warnings
from functools import cached_property, lru_cache
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats
from statsmodels.base.model import GenericLikelihoodModelResults, Results

from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoEstimateError
from wsurv.inference.likelihood_ratio import LikelihoodRatioTest, lr_test
from wsurv.models import robust, saving
from wsurv.models.hypotheses import Hypotheses
from wsurv.models.parts import Cases
from wsurv.models.problem import Estimate, Problem
from wsurv.models.summary import Summaries
from wsurv.models.uncertainty import Intervals

#: The most covariate patterns that outlive `remove_data`.
_KEPT_PATTERNS = 1000


@lru_cache(maxsize=32)
def _labels(*names: str) -> pd.Index:
    """The parameters' names as an index, which is slow to make."""
    return pd.Index(list(names))


class BaseResults(Hypotheses, Intervals, Summaries, GenericLikelihoodModelResults):
    """The results of a fit."""

    #: Attributes that are saved with the results. A subclass may add its own; they must be plain.
    _saved: ClassVar[tuple[str, ...]] = ()
    #: Cached attributes that need the data, and are computed before the data are removed.
    _outlive_data: ClassVar[tuple[str, ...]] = ("_facts", "_null_fit", "_fingerprint")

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
        names = _labels(*self.model._names).view()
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

    @cached_property
    def _patterns(self) -> Cases:
        return self.model._cases().patterns()[0]

    def _cases(self, exog: Any) -> Cases:
        """The rows of `exog`, or the distinct covariate patterns of the data."""
        return self._patterns if exog is None else self.model._cases(exog)

    @cached_property
    def _problem(self) -> Problem:
        return Problem(self.model, self._estimate.limits, self._point)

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
