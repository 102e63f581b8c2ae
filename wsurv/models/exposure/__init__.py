"""Cumulative exposure: stresses that change over a unit's life."""

from wsurv.models.exposure.model import CumulativeExposure

__all__ = ["CumulativeExposure"]
