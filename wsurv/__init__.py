"""Weibull life-data and warranty analysis, as an extension of statsmodels."""

from wsurv import datasets, warranty
from wsurv.core.families import Family
from wsurv.core.family_check import check_family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.diagnostics import mann_test, nonparametric
from wsurv.errors import DataError, DataWarning, NoEstimateError, NoFailuresWarning
from wsurv.inference.likelihood_ratio import compare_models, lr_test
from wsurv.models.aft import ExponentialAFT, LogLogisticAFT, LogNormalAFT, NormalLife, WeibullAFT
from wsurv.models.competing import CompetingWeibull
from wsurv.models.distributions import compare_distributions
from wsurv.models.ladder import model_ladder
from wsurv.models.life import LifeModel
from wsurv.models.life_results import LifeResults
from wsurv.models.limited_failure import LimitedFailureWeibull
from wsurv.models.location_scale import LocationScaleModel, LocationScaleResults
from wsurv.models.monthly import IntervalCensoredEM
from wsurv.models.saving import _restore as _restore
from wsurv.models.saving import load
from wsurv.records import NevadaChart, life_data, read_nevada, read_table
from wsurv.warranty import RenewingWarrantyCost, WeibullIntensity, warranty_cost

__version__ = "0.1.0"

__all__ = [
    "CompetingWeibull",
    "DataError",
    "DataWarning",
    "ExponentialAFT",
    "Family",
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
    "WeibullAFT",
    "WeibullIntensity",
    "check_family",
    "compare_distributions",
    "compare_models",
    "datasets",
    "life_data",
    "load",
    "lr_test",
    "mann_test",
    "model_ladder",
    "nonparametric",
    "read_nevada",
    "read_table",
    "warranty",
    "warranty_cost",
]
