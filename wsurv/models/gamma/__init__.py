"""The generalized gamma, which contains the Weibull and the lognormal."""

from wsurv.models.gamma.model import GeneralizedGammaAFT

__all__ = ["GeneralizedGammaAFT"]
