"""Life as the time at which a unit's measured wear crosses a threshold."""

from wsurv.models.degradation.model import DegradationLife

__all__ = ["DegradationLife"]
