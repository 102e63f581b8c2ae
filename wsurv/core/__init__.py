"""Families, observations, the likelihood and its maximum. NumPy and SciPy only."""
