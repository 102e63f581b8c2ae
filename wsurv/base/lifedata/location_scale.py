"""Models in which log life (or life) is a location plus sigma times a standard error term."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.engine import Estimate, LinearPredictor
from wsurv.base.engine.calibration import level_rates
from wsurv.base.lifedata.contours import contour_figure
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.scale_and_shape import parameter_block, parameter_notes, weibull_table
from wsurv.base.signatures.keywords import IntervalKeywords, LifeKeywords
from wsurv.base.summary import Block
from wsurv.core import concave, families
from wsurv.core.kernels import Kernel, location_scale_kernel
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array, gather, lowest
from wsurv.core.observations import Kind
from wsurv.inference.exact import Rate
from wsurv.inference.intervals import Method, Options

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure


class LocationScaleResults(LifeResults):
    """What `fit` returns for `WeibullAFT` and its kin: `LifeResults`, with `weibull_params`.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    >>> res.weibull_params()[["eta", "shape"]].round(2)
         eta  shape
    0  42.68   2.02
    """

    def weibull_params(
        self,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """The Weibull's eta (characteristic life) and shape, with intervals.

        It takes the arguments of `mttf`. A level without failures has an infinite `eta`, and
        `eta_lower` is its one-sided Weibayes bound at the level 1 - alpha.

        Returns
        -------
        DataFrame
            `eta`, `shape`, `eta_lower`, `eta_upper`, `shape_lower` and `shape_upper`.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().weibull_params().round(1)
            eta  shape  eta_lower  eta_upper  shape_lower  shape_upper
        0  42.7    2.0       28.1       64.8          1.1          3.8
        """
        return weibull_table(self._fit, exog, Options(alpha, method, **options))

    def plot_contour(
        self, exog: Any = None, *, alpha: Any = 0.05, label: str | None = None, ax: Any = None
    ) -> Figure:
        """Plot the pairs of eta and shape that the data allow, for each level.

        A contour bounds the joint confidence region from the likelihood ratio, on two degrees of
        freedom. Regions that do not overlap show a difference; those that do may still differ,
        so use `lr_test` or `outlives`. Other families show their scale and sigma.

        Parameters
        ----------
        exog : DataFrame or dict, optional
            Up to 12 rows of covariates. By default, each distinct pattern in the data.
        alpha : float or list of float
            One minus the level of each contour.
        label : str, optional
            A name for this fit in the legend, to tell it from others on the same `ax`.
        ax : matplotlib.axes.Axes, optional

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.plot_contour(alpha=[0.05, 0.5]).axes[0].get_ylabel()
        'Shape'
        """
        return contour_figure(self._fit, exog, alpha, label, ax)

    def _blocks(self, options: Options) -> list[Block]:
        return parameter_block(self._fit, options, self.model.family)

    def _notes(self) -> list[str]:
        return [*super()._notes(), *parameter_notes(self._fit)]


def _family_of(model: Any) -> families.Family | None:
    return model.family if type(model).lifetime is LocationScaleModel.lifetime else None


class LocationScaleSpec(LifeSpec):
    """Life data whose derivatives follow from the family's, unless a subclass has its own life."""

    @property
    def family(self) -> families.Family | None:
        """The family, if the life is no more than that family with a location and a sigma."""
        return _family_of(self.model)

    @classmethod
    def is_positive(cls, model: Any, linear_predictors: Sequence[LinearPredictor]) -> bool:
        family = _family_of(model)
        return super().is_positive(model, linear_predictors) if family is None else family.log_time

    @classmethod
    def is_free_form(cls, model: Any) -> bool:
        return _family_of(model) is None and cls.kernel is LocationScaleSpec.kernel

    def kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        if self.family is None:
            return super().kernel(kind, lower, upper)
        return location_scale_kernel(self.family, kind, lower, upper)

    def outright(self) -> Estimate | None:
        location, sigma, *others = self.linear_predictors
        seen, family = self.observations, self.family
        # A subclass has a likelihood of its own.
        if type(self) is not LocationScaleSpec or family is None or others:
            return None
        matrix = self.matrix(location)
        if type(family) not in concave.FAMILIES or not 0 < matrix.size <= concave.CELLS:
            return None
        by_level = not self.is_common(sigma)
        if by_level or seen.truncated:
            return None
        rows = None
        if not (lowest(seen.weight) > 0 and lowest(seen.lower) > -np.inf):
            if not len(rows := seen.informative.nonzero()[0]):
                return None
            seen, matrix = seen.take(rows), gather(matrix, rows)
        # Every row is an exact failure or a survivor.
        if not lowest((failed := seen.lower == seen.upper) | (seen.upper == np.inf)):
            return None
        y, weight = np.log(seen.lower) if family.log_time else seen.lower, seen.weight.copy()
        table, failed = np.empty((matrix.shape[1] + 1, len(y))), failed.astype(float)
        table[:-1], table[-1] = matrix.T, y - self.offset(location, rows)
        optimum = concave.peak(family, table, weight, failed, None if sigma.names else sigma.fixed)
        if optimum is None:
            return None
        llf = optimum.value - (float(y.dot(weight * failed)) if family.log_time else 0.0)
        return Estimate(optimum.point, optimum.root, optimum.root, llf, True, optimum.steps)

    def rates(self) -> list[Rate]:
        seen = self.observations
        if not isinstance(self.family, families.Weibull) or not seen.counts_exposure:
            return []
        failures = seen.weight * seen.failed
        return level_rates(
            self, self.linear_predictors[0], self.informative, failures, ~seen.failed
        )

    @classmethod
    def kind(cls, model: Any) -> Any:
        family = _family_of(model)
        return type(model) if family is None else families.family_kind(family)


class LocationScaleModel(LifeModel):
    """The model log T = x'b + sigma W, for the distribution of W in the class attribute `family`.

    It takes the arguments of `LifeModel`. Subclass it with a `Family` to add a distribution.

    Examples
    --------
    >>> import wsurv
    >>> class MyLogNormal(wsurv.LocationScaleModel):
    ...     family = wsurv.LogNormalAFT.family
    >>> MyLogNormal([1.0, 10.0, 100.0]).fit().params.round(3)
    array([2.303, 0.631])
    """

    results_class: ClassVar[type[LocationScaleResults]] = LocationScaleResults
    _spec_class: ClassVar[type[LifeSpec]] = LocationScaleSpec
    family: ClassVar[families.Family]

    if TYPE_CHECKING:

        def __init__(
            self, endog: Any, exog: Any = None, **keywords: Unpack[LifeKeywords]
        ) -> None: ...

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        family: Any = vars(cls).get("family")
        if isinstance(family, type):
            cls.family = family()

    def _held_shape(self, fixed_shape: Any, sigma_formula: str | None) -> Any:
        if type(family := getattr(self, "family", None)) not in concave.FAMILIES:
            if not isinstance(family, families.Family):
                name = type(self).__name__
                raise TypeError(f"{name} needs a class attribute family, a wsurv.Family.")
            families.warn_if_inconsistent(family)
        return families.held_shape(self.family, fixed_shape, sigma_formula)

    def lifetime(self, location: Array, log_sigma: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        return LocationScaleLifetime(self.family, location, log_sigma)
