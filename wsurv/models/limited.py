"""The limited-failure Weibull: a life for the fraction of the units that can fail at all."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy.special import log_expit, logit

from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifedata.with_family import FamilyModel
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.errors import NoEstimateError
from wsurv.models.aft import WeibullAFT

Array = NDArray[Any]


class LimitedLife(Lifetime):
    """A fraction of the units, given by its log odds, has the life `weak`. The rest never fail."""

    def __init__(self, weak: Lifetime, log_odds: Array) -> None:
        self.weak, self.log_odds = weak, log_odds

    def cumulative_hazard(self, t: Array) -> Array:
        weak_hazard = self.weak.cumulative_hazard(t)
        failed = np.exp(log_expit(self.log_odds)) * -np.expm1(-weak_hazard)
        # Each form keeps its digits where the other loses them.
        late = np.logaddexp(log_expit(-self.log_odds), log_expit(self.log_odds) - weak_hazard)
        return -np.where(failed < 0.5, np.log1p(-np.minimum(failed, 0.5)), late)

    def log_hazard(self, t: Array) -> Array:
        # The weak units' rate, times their share of the survivors.
        weak_hazard = np.minimum(self.weak.cumulative_hazard(t), 1e300)
        return self.weak.log_hazard(t) + log_expit(self.log_odds - weak_hazard)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        left = -np.expm1(spent) * np.exp(-self.log_odds)
        left = np.where(np.isposinf(self.log_odds), 0.0, np.maximum(left, -1.0))
        return self.weak.inverse_cumulative_hazard(spent - np.log1p(left))


class LimitedFailureResults(LocationScaleResults):
    """The life quantities describe all the units, and `weibull_params` the susceptible ones."""

    def susceptible_fraction(
        self,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Literal["wald", "profile", "calibrated", "bootstrap", "bca", "fractional"] = "wald",
        side: Literal["two-sided", "both", "lower", "upper"] = "two-sided",
        n_boot: int = 2000,
        rng: Any = None,
    ) -> pd.DataFrame:
        """The fraction of the units that can fail. It takes the arguments of `mttf`."""
        options: Any = {"alpha": alpha, "method": method, "side": side, "n_boot": n_boot}
        return self.predictor("susceptible", exog, scale="logit", rng=rng, **options)

    def summary_tables(self, alpha: float, **options: Any) -> dict[str, pd.DataFrame]:
        """The table that the summary adds."""
        name = self.model.family.name
        title = f"Susceptible fraction (the {name} parameters describe these units)"
        return {title: self.susceptible_fraction(alpha=alpha, **options)}

    def report_question(self) -> dict[str, Any]:
        """The question with which the report opens."""
        return {
            "subject": "Units with a weakness",
            "question": "What share of the units can fail?",
            "quantity": self.susceptible_fraction,
            "kind": "share",
            "title": "Units that can fail",
            "noun": "of the units",
            "answer": "{} have the weakness, and will fail in the end.",
            "assumption": "The other units never fail, so wear-out is not in these figures.",
        }


class LimitedFailureWeibull(FamilyModel):
    """A Weibull life for the fraction of the units that can fail at all, as with a bad batch.

    It takes the keywords of `WeibullAFT`, and ``susceptible_formula=`` for the log odds of that
    fraction. ``family=`` ("lognormal", "loglogistic", "exponential" or a `Family`) gives those
    units another life than the Weibull. Quantiles past the fraction, and the mean life, are
    infinite. `lr_test` against the family's plain model allows for the null lying on the boundary.

    Examples
    --------
    >>> import wsurv
    >>> time = [2.0, 3, 5, 6, 9, 14, 500]
    >>> counts = [1, 1, 1, 1, 1, 1, 94]
    >>> model = wsurv.LimitedFailureWeibull(time, status=[1] * 6 + [0], freq_weights=counts)
    >>> model.fit().susceptible_fraction().round(3)
       estimate     se  lower  upper
    0      0.06  0.024  0.027  0.127
    """

    results_class = LimitedFailureResults
    extra_predictors = ("susceptible",)
    reduces_to = WeibullAFT

    if TYPE_CHECKING:

        def __init__(
            self,
            endog: Any,
            exog: Any = None,
            *,
            family: Any = None,
            status: Any = None,
            upper: Any = None,
            entry: Any = None,
            cutoff: Any = None,
            freq_weights: Any = None,
            offset: Any = None,
            sigma_formula: str | None = None,
            fixed_shape: float | None = None,
            susceptible_formula: str | None = None,
            subset: Any = None,
            missing: Literal["raise", "drop", "none"] = "raise",
        ) -> None: ...

    def lifetime(self, location: Array, log_sigma: Array, susceptible: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        weak = LocationScaleLifetime(self.family, location, log_sigma)
        return LimitedLife(weak, susceptible)

    def starting_values(self) -> list[dict[str, float]]:
        """Nearly all units weak; and few, with the failures so far being most or some of them."""
        seen = self.observations
        if not seen.failed.any():
            return [{}]
        if np.isfinite(seen.cutoff).all():
            raise NoEstimateError(
                "With cutoff=, the data hold failures only, which say nothing of the fraction that "
                "can fail. Add the units that have not failed, or fit WeibullAFT."
            )
        ages, counts = np.log(seen.upper[seen.failed]), seen.weight[seen.failed]
        centre = np.average(ages, weights=counts)
        share = counts.sum() / seen.weight.sum()
        few = [
            {"location": centre + later, "susceptible": logit(min(share * more, 0.9))}
            for later, more in ((0.5, 1.05), (1.5, 2.5))
        ]
        return [{"susceptible": 3.0}, *few]
