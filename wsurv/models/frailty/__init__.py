"""Units in groups, each group with its own random level of risk."""

from wsurv.models.frailty.model import WeibullFrailty

__all__ = ["WeibullFrailty"]
