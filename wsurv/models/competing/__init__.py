"""Failure modes in a series system."""

from wsurv.models.competing.model import CompetingWeibull

__all__ = ["CompetingWeibull"]
