"""A Weibull life under a renewing free-replacement warranty, and what that costs."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, Unpack

from wsurv.base.lifedata.location_scale import LocationScaleSpec
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.signatures.keywords import LifeKeywords
from wsurv.costs.amounts import amount
from wsurv.models.aft import WeibullAFT
from wsurv.models.renewing.results import RenewingWarrantyResults


class RenewingSpec(LocationScaleSpec):
    """A Weibull life that remembers how far the data went, to mark the costs beyond."""

    @cached_property
    def oldest(self) -> float:
        return self.observations.oldest

    def kept(self) -> dict[str, Any]:
        return {"_oldest": self.oldest}

    def restore(self, kept: dict[str, Any]) -> None:
        self.oldest = kept["_oldest"]


class RenewingWarrantyCost(WeibullAFT):
    """A Weibull life, priced under a warranty that replaces a failed unit and starts again.

    Parameters
    ----------
    endog, exog, **keywords
        As for `WeibullAFT`, with all the life-data keywords.
    unit_cost : float, default 1
        The cost of one replacement. At 1, costs are numbers of replacements.

    Examples
    --------
    >>> import wsurv
    >>> sensors = wsurv.datasets.load_sensors()
    >>> res = wsurv.RenewingWarrantyCost.from_formula(
    ...     "lower ~ 1", sensors, upper="upper", freq_weights="count", unit_cost=15
    ... ).fit()
    >>> res.cost([365, 547, 730]).round(2)
            estimate    se  lower  upper
    period
    365.0       1.08  0.06   0.96   1.22
    547.0       1.70  0.12   1.49   1.94
    730.0       2.37  0.19   2.03   2.77
    """

    results_class: ClassVar[type[RenewingWarrantyResults]] = RenewingWarrantyResults
    _spec_class: ClassVar[type[LifeSpec]] = RenewingSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit_cost: float = 1.0,
        **keywords: Unpack[LifeKeywords],
    ) -> None:
        self.unit_cost = amount(unit_cost, "unit_cost")
        super().__init__(endog, exog, **keywords)
