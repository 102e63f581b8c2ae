"""Life from the totals shipped and returned in each period."""

from wsurv.models.totals.model import IntervalCensoredEM

__all__ = ["IntervalCensoredEM"]
