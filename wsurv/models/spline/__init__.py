"""Royston and Parmar's model: a spline in log time for the log cumulative hazard."""

from wsurv.models.spline.model import RoystonParmar

__all__ = ["RoystonParmar"]
