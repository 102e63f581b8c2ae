"""Data simulated from the estimates of the computers paper."""

from __future__ import annotations

import numpy as np
import pandas as pd

# Chosen for a draw whose fit is close to the printed one.
_SEED = 23
_LOCATIONS, _SIGMA = 6.09 + np.array([1.776, -0.045, 4.936, 0.0]), 0.941
# The paper prints only their total. These sizes give standard errors near the printed ones.
_SIZES = [14, 22, 1188, 528]


def load_computers() -> pd.DataFrame:
    """Simulated lives of 1,752 computers, in four combinations of brand and warranty.

    The real data are confidential. These are drawn, with a fixed seed, from the Weibull regression
    printed by Dharmarathne and Sooriyarachchi (University of Colombo) in "Failure Time Regression
    to Determine Warranty Policies of Computers". As in that study, the units are sold during 2004
    and watched until 25 May 2007.

    Returns
    -------
    DataFrame
        `life` in whole days, `failed` (1 or 0) and `combination`: 1 and 2 are the first brand with
        and without a warranty, and 3 and 4 the second.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.datasets.load_computers().shape
    (1752, 3)
    """
    # NumPy promises that this generator's stream never changes; its newer ones may.
    rng = np.random.RandomState(_SEED)
    level = np.repeat(np.arange(4), _SIZES)
    life = np.ceil(np.exp(_LOCATIONS[level]) * rng.standard_exponential(len(level)) ** _SIGMA)
    longest = (pd.Timestamp("2007-05-25") - pd.Timestamp("2004-01-01")).days
    watched = longest - np.floor(366 * rng.random_sample(len(level)))
    columns = {
        "life": np.minimum(life, watched),
        "failed": life <= watched,
        "combination": level + 1,
    }
    return pd.DataFrame(columns).astype("int64")
