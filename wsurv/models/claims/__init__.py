"""Warranty claims on the calendar."""

from wsurv.models.claims.delay import reporting_delay
from wsurv.models.claims.model import WarrantyClaims

__all__ = ["WarrantyClaims", "reporting_delay"]
