"""Weibull life-data and warranty analysis, as an extension of statsmodels."""

from importlib import import_module
from typing import Any

__version__ = "0.1.0"

_HOMES = {
    "errors": "DataError DataWarning NoEstimateError NoFailuresWarning",
    "core.families": "Family",
    "core.family_check": "check_family",
    "core.lifetime": "Lifetime LocationScaleLifetime",
    "records": "NevadaChart life_data read_nevada read_table",
    "inference.likelihood_ratio": "compare_models lr_test",
    "diagnostics": "mann_test nonparametric",
    "models.life": "LifeModel",
    "models.life_results": "LifeResults",
    "models.location_scale": "LocationScaleModel LocationScaleResults",
    "models.aft": "ExponentialAFT LogLogisticAFT LogNormalAFT NormalLife WeibullAFT",
    "models.ladder": "model_ladder",
    "models.distributions": "compare_distributions",
    "models.competing": "CompetingWeibull",
    "models.monthly": "IntervalCensoredEM",
    "models.limited_failure": "LimitedFailureWeibull",
    "models.saving": "_restore load",
    "warranty": "RenewingWarrantyCost WeibullIntensity warranty_cost",
}


__all__ = [n for names in _HOMES.values() for n in names.split()]


def __getattr__(name: str) -> Any:
    if name in ("datasets", "warranty"):
        return import_module(f"wsurv.{name}")
    for home, names in _HOMES.items():
        if name in names.split():
            return getattr(import_module(f"wsurv.{home}"), name)
    raise AttributeError(f"module 'wsurv' has no attribute {name!r}")
