"""Nonparametric estimates, their bands, and tests of fit."""

from wsurv.diagnostics.mann import mann_test
from wsurv.diagnostics.steps import nonparametric

__all__ = ["mann_test", "nonparametric"]
