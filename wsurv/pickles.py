"""Keeps every object that a user can pickle free of the package's layout.

A pickle normally names the module of each class in it. Ours name only `wsurv._restore`, which
looks a class up by its bare name. So a class may move, but its name and its attributes must stay.
"""

from __future__ import annotations

import copyreg
import sys
from types import ModuleType
from typing import Any

from wsurv import warranty
from wsurv.base import saving
from wsurv.base.backtest import Backtest
from wsurv.base.groups.results import GroupFits
from wsurv.base.ladder import Ladder
from wsurv.base.lifetime.combined.lives import Life, System
from wsurv.base.lifetime.combined.structure import SystemLife
from wsurv.base.model import BaseModel, _KeywordError
from wsurv.base.results import BaseResults
from wsurv.base.summary import Block, Report
from wsurv.base.tools.influence import Influence
from wsurv.base.tools.summary2 import Summary2
from wsurv.core import families
from wsurv.core.lifetime import _Wrapped
from wsurv.core.observations import Observations
from wsurv.core.scipy_life import ScipyLife
from wsurv.diagnostics import steps
from wsurv.diagnostics.curve import Curve
from wsurv.diagnostics.steps import NonparametricEstimate
from wsurv.diagnostics.verdict import FitTest
from wsurv.inference.likelihood_ratio import LikelihoodRatioTest
from wsurv.models.birnbaum_saunders import FatigueLife
from wsurv.models.claims.close.triangle import Triangle
from wsurv.models.claims.delay import ReportingDelay
from wsurv.models.claims.engine.ages import AgeAdjustedLifetime
from wsurv.models.claims.engine.lives import PartsLifetime
from wsurv.models.claims.money.severity import Severity
from wsurv.models.competing.any_family import AnySeries
from wsurv.models.competing.series import SeriesLifetime
from wsurv.models.degradation.life import CrossingLife
from wsurv.models.distributions import DistributionComparison
from wsurv.models.frailty.life import OverGroups, WithinGroup
from wsurv.models.gamma.life import GeneralizedGammaLife
from wsurv.models.gompertz import GompertzLife
from wsurv.models.limited import LimitedLife
from wsurv.models.mixture.life import MixedLife
from wsurv.models.nonparametric import NonparametricGroups
from wsurv.models.plain_gamma import GammaLife
from wsurv.models.rank_regression import RankRegression
from wsurv.models.repairs.cumulative import MeanCumulative
from wsurv.models.spline.life import SplineLife
from wsurv.models.threshold.life import ThresholdLife
from wsurv.planning.demonstrations import Demonstration
from wsurv.planning.simulation import SimulatedTest

#: What users are handed, or what that holds, beyond the names that are exported.
_RETURNED = (
    Backtest,
    AgeAdjustedLifetime,
    AnySeries,
    Block,
    Curve,
    Demonstration,
    DistributionComparison,
    FatigueLife,
    FitTest,
    GammaLife,
    GeneralizedGammaLife,
    GompertzLife,
    GroupFits,
    Influence,
    _KeywordError,
    Ladder,
    LikelihoodRatioTest,
    LimitedLife,
    MixedLife,
    NonparametricEstimate,
    Observations,
    OverGroups,
    PartsLifetime,
    RankRegression,
    Report,
    ReportingDelay,
    SeriesLifetime,
    Severity,
    SimulatedTest,
    SplineLife,
    Summary2,
    ThresholdLife,
    Triangle,
    WithinGroup,
    Life,
    ScipyLife,
    System,
    SystemLife,
    NonparametricGroups,
    MeanCumulative,
    CrossingLife,
    _Wrapped,
    families.Exponential,
    families.LogLogistic,
    families.LogNormal,
    families.Normal,
    families.Weibull,
)
#: The modules that older pickles name, and that are gone. Each stands in for all of `NAMED`.
_MOVED = {
    "core": "series",
    "models": "base competing_results ladder life life_results limited_failure "
    "location_scale monthly monthly_results saving summary",
    "warranty": "claims intensity intensity_results policies pricing relations renewing",
}


def register(*exported: Any) -> None:
    """Name these classes and functions for good, with those of `wsurv.warranty` and the above."""
    items = [*exported, *(getattr(warranty, name) for name in warranty.__all__), *_RETURNED]
    items += [item.results_class for item in items if hasattr(item, "results_class")]
    saving.NAMED.update({item.__name__: item for item in items if callable(item)})
    for item in items:
        if isinstance(item, type) and not issubclass(item, BaseModel | BaseResults):
            copyreg.pickle(item, saving.reduce_object)
    vars(steps)["nonparametric"] = saving.NAMED["nonparametric"]  # where older pickles look for it
    for package, modules in _MOVED.items():
        for name in (f"wsurv.{package}.{module}" for module in modules.split()):
            sys.modules[name] = ModuleType(name)
            vars(sys.modules[name]).update(saving.NAMED)
