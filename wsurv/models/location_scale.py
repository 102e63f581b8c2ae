"""Models in which log life (or life) is a location plus sigma times a standard error term."""

from __future__ import annotations

from typing import Any, ClassVar

from wsurv.core import families
from wsurv.core.kernels import Kernel, location_scale_kernel
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.core.observations import Kind
from wsurv.errors import DataError
from wsurv.models.life import LifeModel
from wsurv.models.life_results import LifeResults
from wsurv.models.overrides import overridden
from wsurv.models.weibull_params import WeibullParams


class LocationScaleResults(WeibullParams, LifeResults):
    """What `fit` returns for `WeibullAFT` and its kin: `LifeResults`, with `weibull_params`.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    >>> res.weibull_params()[["eta", "shape"]].round(2)
         eta  shape
    0  42.68   2.02
    """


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

    results_class: ClassVar[type] = LocationScaleResults
    family: ClassVar[families.Family]

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        family: Any = vars(cls).get("family")
        if isinstance(family, type):
            cls.family = family()

    def __init__(self, endog: Any, exog: Any = None, **keywords: Any) -> None:
        if not isinstance(getattr(self, "family", None), families.Family):
            raise TypeError(
                f"{type(self).__name__} needs a class attribute family, a wsurv.Family."
            )
        if (own := self.family.fixed_shape) is not None:
            if keywords.get("sigma_formula") or keywords.get("fixed_shape") not in (None, own):
                raise DataError(
                    f"The {self.family.name} family holds its shape at {own:g}, so it takes no "
                    "fixed_shape or sigma_formula. Use WeibullAFT."
                )
            keywords["fixed_shape"] = own
        super().__init__(endog, exog, **keywords)

    def lifetime(self, location: Array, log_sigma: Array) -> Any:
        """The distribution of life at these values of the linear predictors."""
        return LocationScaleLifetime(self.family, location, log_sigma)

    def _kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        if overridden(self, "lifetime"):
            return super()._kernel(kind, lower, upper)
        return location_scale_kernel(self.family, kind, lower, upper)

    def _kind(self) -> Any:
        if overridden(self, "lifetime"):
            return type(self)
        kind = type(self.family)
        return (families.Weibull if kind is families.Exponential else kind), repr(vars(self.family))
