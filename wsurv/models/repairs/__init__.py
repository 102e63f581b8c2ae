"""The power-law repair process, under limits of age and usage."""

from wsurv.models.repairs.cumulative import mean_cumulative
from wsurv.models.repairs.model import WeibullIntensity

__all__ = ["WeibullIntensity", "mean_cumulative"]
