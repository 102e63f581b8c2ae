"""Planning a test: how many units, for how long, and what it will then be able to say."""

from wsurv.planning.demonstrations import demonstration
from wsurv.planning.simulation import simulate_test

__all__ = ["demonstration", "simulate_test"]
