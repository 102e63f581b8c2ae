"""A population of several kinds of unit, each with its own life."""

from wsurv.models.mixture.model import WeibullMixture

__all__ = ["WeibullMixture"]
