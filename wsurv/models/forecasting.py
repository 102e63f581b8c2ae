"""Forecasts of returns from a model of life data."""


class Forecasts:
    """`forecast` on the results of a model of life data."""
