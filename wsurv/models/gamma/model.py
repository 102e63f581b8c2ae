"""Regression with a generalized gamma life."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, ClassVar, Unpack

import numpy as np

from wsurv.base.contract import Spec
from wsurv.base.engine import Estimate, Problem, nesting
from wsurv.base.lifedata.boundary import Edge
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.signatures.keywords import LifeKeywords
from wsurv.core import families
from wsurv.core.kernels import Kernel
from wsurv.core.lifetime import Lifetime
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Kind
from wsurv.errors import DataError, warn
from wsurv.inference.profile import Fence
from wsurv.models.gamma.life import GeneralizedGammaLife, gamma_kernel

#: Standard errors of q above which a fit gets a warning, and above which it is refused.
_VAGUE, _RIDGE = 2.0, 10.0


class GammaSpec(LifeSpec):
    """It contains the Weibull and the lognormal, and often has a ridge in q."""

    @property
    def edge(self) -> Edge:
        return Edge(())

    def kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        kernel: Any = gamma_kernel(kind, lower, upper)
        kernel.value = super().kernel(kind, lower, upper).value  # type: ignore[attr-defined]
        return kernel

    def fences(self, estimate: Estimate) -> Sequence[Fence]:
        # Far out in q the life has all but reached its limit, and the likelihood is a ridge.
        if not self.is_uniform(self.linear_predictors[-1]):
            return []
        row, far = np.eye(len(self.names))[-1], max(6.0, abs(estimate.point[-1]) + 3)
        return [Fence(side * row, far, 2.0, np.inf) for side in (-1, 1)]

    def relation(self, other: Spec) -> str | None:
        plain = [
            families.family_kind(family) for family in (families.Weibull(), families.LogNormal())
        ]
        if (kind := other.kind(other.model)) in plain:
            # The lognormal is at a q of 0, which any formula can reach. The Weibull is at 1.
            reached = kind == plain[1] or nesting.can_be_constant(self, "q")
            return "interior" if reached and self.spans(other) else None
        return super().relation(other)

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if optimum.status == Status.UNDEFINED or not self.failed.any():
            return super().explain(problem, optimum, start)
        estimate, place = problem.estimate(optimum), self.slices["q"]
        design = self.matrix(self.linear_predictors[-1])[self.sample.rows]
        error = np.linalg.norm(design @ estimate.root[place], axis=1).max()
        if optimum.status != Status.CONVERGED or not error < _RIDGE:
            return (
                "These data cannot determine q: the likelihood is a ridge, along which q, sigma "
                f"and the location change together while it stays near {optimum.value:.3f}. That "
                "is usual with few failures or heavy censoring. Fit WeibullAFT and LogNormalAFT, "
                "and see with compare_models whether their answers differ."
            )
        if error > _VAGUE:
            warn(
                f"The likelihood is nearly a ridge in q, whose standard error is {error:.1f}: "
                "these data cannot tell the Weibull (q = 1) from the lognormal (q = 0). Wald "
                "intervals mislead on a ridge, so use method='profile'."
            )
        return super().explain(problem, optimum, start)


class GeneralizedGammaResults(LifeResults):
    """The results of `GeneralizedGammaAFT`. ``predictor("q")`` gives q with its interval."""

    def _notes(self) -> list[str]:
        return [*super()._notes(), "q = 1 is the Weibull, and q = 0 the lognormal."]


class GammaKeywords(LifeKeywords, total=False):
    """The keywords that the model passes on."""

    q_formula: str | None


class GeneralizedGammaAFT(LifeModel):
    """Regression with a life that contains both the Weibull and the lognormal.

    It is log T = x'b + sigma W in Prentice's form, where the parameter `q` skews W: 1 gives the
    Weibull, 0 the lognormal, and sigma the gamma. It takes the keywords of `WeibullAFT`, and
    ``q_formula=``. `lr_test` tests either `WeibullAFT` or `LogNormalAFT` against it.

    Where the likelihood is a ridge, as it is with few failures, `fit` raises `NoEstimateError`.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> life = 100 * np.random.RandomState(0).weibull(2, 300)  # Simulated.
    >>> res = wsurv.GeneralizedGammaAFT(life).fit()
    >>> wsurv.lr_test(wsurv.WeibullAFT(life).fit(), res).pvalue > 0.05
    True
    >>> wsurv.lr_test(wsurv.LogNormalAFT(life).fit(), res).pvalue < 0.001
    True
    """

    results_class: ClassVar[type[GeneralizedGammaResults]] = GeneralizedGammaResults
    extra_predictors = ("q",)
    _spec_class: ClassVar[type[LifeSpec]] = GammaSpec

    def __init__(self, endog: Any, exog: Any = None, **keywords: Unpack[GammaKeywords]) -> None:
        if "family" in keywords:
            raise DataError("GeneralizedGammaAFT takes no family: it estimates one, by q.")
        super().__init__(endog, exog, **keywords)

    def lifetime(self, location: Array, log_sigma: Array, q: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        return GeneralizedGammaLife(location, log_sigma, q)

    def starting_values(self) -> list[dict[str, float]]:
        """The Weibull and the lognormal."""
        return [{"q": 1.0}, {"q": 0.0}]
