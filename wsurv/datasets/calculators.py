"""The shipments and returns of the calculators paper."""

from __future__ import annotations

import pandas as pd

from wsurv.records import NevadaChart

_MONTHS = ["Jan", "Feb", "Mar", "Apr", "May", "Jun", "Jul", "Aug", "Sep", "Oct"]
_SHIPPED = [1000, 1100, 1240, 1250, 1350, 1400, 1500, 1600, 1650, 1700]


def load_calculators() -> pd.DataFrame:
    """Ten months of a fictional firm's shipments and returns, with the ages unknown.

    The figures are Table 6 of Karen Mohan (Relex), "A Practical Solution for Using Incomplete
    Warranty Data for Failure Analysis". The first five rows are its Table 3.

    Returns
    -------
    DataFrame
        `month`, the units `shipped` in it, and the `returns` in it from all shipments so far.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.datasets.load_calculators().head(2)
      month  shipped  returns
    0   Jan     1000        3
    1   Feb     1100       13
    """
    returns = [3, 13, 20, 31, 42, 50, 63, 75, 93, 109]
    return pd.DataFrame({"month": _MONTHS, "shipped": _SHIPPED, "returns": returns})


def load_calculator_chart() -> NevadaChart:
    """The first five months of `load_calculators`, with every return traced to its shipment.

    The figures are Table 1 of the same paper, by Karen Mohan (Relex).

    Returns
    -------
    NevadaChart

    Examples
    --------
    >>> import wsurv
    >>> wsurv.datasets.load_calculator_chart().totals()["returns"].tolist()
    [3, 13, 20, 31, 42]
    """
    returns = [[3, 9, 6, 10, 6], [4, 10, 6, 12], [4, 11, 8], [4, 11], [5]]
    return NevadaChart(pd.Series(_SHIPPED[:5], _MONTHS[:5]), returns)
