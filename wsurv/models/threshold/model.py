"""The three-parameter Weibull and its results."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.fit import Fit
from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifedata.with_family import FamilyModel
from wsurv.base.lifetime.report import life_groups
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import predictor_block
from wsurv.base.signatures.keywords import AllIntervalKeywords, FamilyKeywords
from wsurv.base.summary import Block
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.errors import warn
from wsurv.inference.intervals import Options, without_advice
from wsurv.models.aft import WeibullAFT
from wsurv.models.threshold.fit import ThresholdFit
from wsurv.models.threshold.life import ThresholdLife
from wsurv.models.threshold.report import failure_free
from wsurv.models.threshold.spec import NAME, ThresholdSpec, first_failure


class ThresholdResults(LocationScaleResults):
    """The life quantities count from age 0, and `weibull_params` from the threshold."""

    _fit_class: ClassVar[type[Fit]] = ThresholdFit

    def threshold(self, exog: Any = None, **options: Unpack[AllIntervalKeywords]) -> pd.DataFrame:
        """The age before which no unit fails.

        It takes the arguments of `mttf`. The default interval follows the likelihood, which is too
        lopsided for the standard error to describe. Its lower end is below that of
        ``method="profile"``, which is too high about twice as often as it says. With robust errors
        or a formula for the threshold, the default is the profile.

        Examples
        --------
        >>> import numpy as np, wsurv
        >>> life = 50 + 100 * np.random.RandomState(0).weibull(2, 200)  # Simulated.
        >>> wsurv.ThresholdWeibull(life).fit().threshold().round(1)
           estimate   se  lower  upper
        0      52.6  4.0   33.6   56.7
        """
        if "method" not in options and not self._fit.follows_threshold:
            if self._spec.has_data:
                options["method"] = "profile"
            else:
                warn(
                    "The profile interval needs the data, which remove_data() has removed. This "
                    "Wald interval may be far off: refit the model."
                )
        with without_advice():
            return self._fit.predictor_table(NAME, exog, "log", Options(**options))

    def _without_data(self) -> Any:
        self._fit.keep_paths()
        return super()._without_data()

    def _blocks(self, options: Options) -> list[Block]:
        title = "Threshold (the parameters above describe the life past it)"
        return [*super()._blocks(options), *predictor_block(self._fit, NAME, title, options)]

    def _notes(self) -> list[str]:
        note = f"The Wald interval and test of {NAME} are not to be trusted."
        return [*super()._notes(), f"{note} Use threshold(), and lr_test against no threshold."]

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        groups = life_groups(page, exog)
        failure_free(self, page, groups)
        super()._report(page, exog=groups, **options)


class ThresholdWeibull(FamilyModel):
    """The three-parameter Weibull: no unit fails before a threshold, and then life is Weibull.

    It takes the keywords of `WeibullAFT`, with ``family=`` ("lognormal", "loglogistic",
    "exponential" or a `Family`) and ``log_threshold_formula=``. The threshold is 0 or more, and
    its log is the last of `params`. `lr_test` against `WeibullAFT` tests a threshold of 0.

    With exact ages the likelihood is unbounded as the threshold nears the first failure. The
    estimate is the highest local maximum short of that spike. Where there is none, as with a shape
    below 1, `fit` raises `NoEstimateError`; give the ages as intervals then.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> life = 50 + 100 * np.random.RandomState(0).weibull(2, 200)  # Simulated.
    >>> res = wsurv.ThresholdWeibull(life).fit()
    >>> wsurv.lr_test(wsurv.WeibullAFT(life).fit(), res).pvalue < 0.001
    True
    """

    results_class: ClassVar[type[ThresholdResults]] = ThresholdResults
    extra_predictors = (NAME,)
    reduces_to = WeibullAFT
    _spec_class: ClassVar[type[LifeSpec]] = ThresholdSpec

    if TYPE_CHECKING:

        def __init__(
            self,
            endog: Any,
            exog: Any = None,
            *,
            log_threshold_formula: str | None = None,
            **keywords: Unpack[FamilyKeywords],
        ) -> None: ...

    def lifetime(self, location: Array, log_sigma: Array, log_threshold: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        rest = LocationScaleLifetime(self.family, location, log_sigma)
        return ThresholdLife(rest, np.exp(log_threshold))

    def starting_values(self) -> list[dict[str, float]]:
        """Thresholds far from the first failure and near it."""
        first = first_failure(self.observations)
        reach = min(first, 3 * self._spec.scatter)
        return [{NAME: np.log(first - share * reach)} for share in (0.8, 0.1)]
