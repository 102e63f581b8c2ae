"""The plots and tests of fit on the results of a model of life data."""


class FitChecks:
    """The plots and tests of fit."""
