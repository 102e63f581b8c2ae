"""The grouped field data of the sensors paper."""

from __future__ import annotations

import numpy as np
import pandas as pd


def load_sensors() -> pd.DataFrame:
    """Real field data: 4,406 truck temperature sensors, watched for a one-year warranty.

    The figures are Table 1 of Sandeep Mondal, Surajit Pal and D. K. Manna (Indian Statistical
    Institute), "Cost Estimation Under Renewing Warranty Policy: An Application".

    Returns
    -------
    DataFrame
        `count` units failed between the ages `lower` and `upper`, in days. The last row, with an
        infinite `upper`, holds the 4,110 that were still running.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.datasets.load_sensors().tail(2)
        lower  upper  count
    11  330.0  365.0     35
    12  365.0    inf   4110
    """
    edges = np.r_[0:331:30, 365, np.inf]
    counts = [22, 19, 32, 20, 23, 24, 22, 27, 25, 20, 27, 35, 4110]
    return pd.DataFrame({"lower": edges[:-1], "upper": edges[1:], "count": counts})
