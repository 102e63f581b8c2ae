"""The power-law repair process, under limits of age and usage."""

from wsurv.models.repairs.model import WeibullIntensity

__all__ = ["WeibullIntensity"]
