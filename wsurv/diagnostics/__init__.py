"""Nonparametric estimates, their bands, and tests of fit."""

from wsurv.diagnostics.mann import mann_test

__all__ = ["mann_test"]
