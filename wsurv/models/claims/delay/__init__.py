"""The delay from failure to report, and the claims not yet reported, from the claims alone."""

from wsurv.models.claims.delay.reading import reporting_delay
from wsurv.models.claims.delay.results import ReportingDelay

__all__ = ["ReportingDelay", "reporting_delay"]
