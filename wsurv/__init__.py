"""Weibull life-data and warranty analysis, as an extension of statsmodels."""

from wsurv import datasets, pickles, planning, warranty
from wsurv.base import saving as _saving
from wsurv.base import signatures as _signatures
from wsurv.base.groups.fitting import fit_groups
from wsurv.base.ladder import model_ladder
from wsurv.base.lifedata.location_scale import LocationScaleModel, LocationScaleResults
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.model_check import check_model
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.with_family import FamilyModel
from wsurv.base.lifetime.combined.lives import outlives, parallel, series
from wsurv.base.saving import _restore as _restore
from wsurv.base.saving import load
from wsurv.core.families import Family
from wsurv.core.family_check import check_family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.diagnostics import mann_test
from wsurv.errors import (
    DataError,
    DataWarning,
    FewFailuresWarning,
    NoEstimateError,
    NoFailuresWarning,
)
from wsurv.formula.stress import arrhenius, eyring
from wsurv.inference.likelihood_ratio import compare_models, lr_test
from wsurv.models.aft import ExponentialAFT, LogLogisticAFT, LogNormalAFT, NormalLife, WeibullAFT
from wsurv.models.birnbaum_saunders import BirnbaumSaundersAFT
from wsurv.models.claims import WarrantyClaims, reporting_delay
from wsurv.models.competing import CompetingWeibull
from wsurv.models.degradation import DegradationLife
from wsurv.models.distributions import compare_distributions
from wsurv.models.exposure import CumulativeExposure
from wsurv.models.frailty import WeibullFrailty
from wsurv.models.gamma import GeneralizedGammaAFT
from wsurv.models.gompertz import GompertzPH
from wsurv.models.limited import LimitedFailureWeibull
from wsurv.models.mixture import WeibullMixture
from wsurv.models.nonparametric import logrank_test, nonparametric
from wsurv.models.plain_gamma import GammaAFT
from wsurv.models.rank_regression import rank_regression
from wsurv.models.repairs import mean_cumulative
from wsurv.models.spline import RoystonParmar
from wsurv.models.threshold import ThresholdWeibull
from wsurv.models.totals import IntervalCensoredEM
from wsurv.records import NevadaChart, life_data, read_nevada, read_table
from wsurv.warranty import RenewingWarrantyCost, WeibullIntensity, warranty_cost

__version__ = "0.1.0"

__all__ = [
    "BirnbaumSaundersAFT",
    "CompetingWeibull",
    "CumulativeExposure",
    "DataError",
    "DataWarning",
    "DegradationLife",
    "ExponentialAFT",
    "Family",
    "FamilyModel",
    "FewFailuresWarning",
    "GammaAFT",
    "GeneralizedGammaAFT",
    "GompertzPH",
    "IntervalCensoredEM",
    "LifeModel",
    "LifeResults",
    "Lifetime",
    "LimitedFailureWeibull",
    "LocationScaleLifetime",
    "LocationScaleModel",
    "LocationScaleResults",
    "LogLogisticAFT",
    "LogNormalAFT",
    "NevadaChart",
    "NoEstimateError",
    "NoFailuresWarning",
    "NormalLife",
    "RenewingWarrantyCost",
    "RoystonParmar",
    "ThresholdWeibull",
    "WarrantyClaims",
    "WeibullAFT",
    "WeibullFrailty",
    "WeibullIntensity",
    "WeibullMixture",
    "arrhenius",
    "check_family",
    "check_model",
    "compare_distributions",
    "compare_models",
    "datasets",
    "eyring",
    "fit_groups",
    "life_data",
    "load",
    "logrank_test",
    "lr_test",
    "mann_test",
    "mean_cumulative",
    "model_ladder",
    "nonparametric",
    "outlives",
    "parallel",
    "planning",
    "rank_regression",
    "read_nevada",
    "read_table",
    "reporting_delay",
    "series",
    "warranty",
    "warranty_cost",
]

pickles.register(*(globals()[name] for name in __all__))
_signatures.write_out(_saving.NAMED.values())
