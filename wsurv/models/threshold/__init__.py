"""A life that cannot end before a threshold: the three-parameter Weibull."""

from wsurv.models.threshold.model import ThresholdWeibull

__all__ = ["ThresholdWeibull"]
