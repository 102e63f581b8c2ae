"""The result of a test of fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True, repr=False, eq=False)
class FitTest:
    """A test of fit. A small p-value is evidence against the model.

    Attributes
    ----------
    method : str
        The test's name and form.
    statistic, pvalue : float
        The statistic, and the chance of one so large if the model is right.
    df : int, (int, int) or None
        The degrees of freedom; None where the p-value is simulated.
    table : DataFrame or None
        The observed and expected counts of a chi-square test.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.mann_test([12, 20, 31, 38, 44, 59, 73]).df
    (6, 6)
    """

    method: str
    statistic: float
    pvalue: float
    df: Any
    table: Any = None

    def __repr__(self) -> str:
        df = "" if self.df is None else f", df = {self.df}"
        return f"{self.method}: statistic = {self.statistic:.4g}{df}, p = {self.pvalue:.4g}"
