"""A Weibull life under a renewing warranty."""

from wsurv.models.renewing.model import RenewingWarrantyCost

__all__ = ["RenewingWarrantyCost"]
