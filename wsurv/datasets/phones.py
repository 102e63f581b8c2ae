"""Mobile phones that fail in three ways, simulated from a published fit."""

from __future__ import annotations

import numpy as np
import pandas as pd

#: A row for each brand and a column for each failure type, from the paper's means and medians.
SHAPES = np.array(
    [
        [1.4496, 1.2613, 1.2865],
        [1.0777, 1.2560, 1.3204],
        [1.1812, 1.5213, 1.0925],
        [0.7551, 0.8341, 0.9995],
        [1.4460, 1.0703, 1.7026],
    ]
)
ETAS = np.array(
    [
        [386.684, 541.148, 689.662],
        [386.368, 519.940, 588.228],
        [566.122, 829.905, 473.524],
        [329.283, 459.902, 476.811],
        [279.614, 318.113, 281.241],
    ]
)
SIZES = (295, 421, 91, 116, 53)


def load_phones() -> pd.DataFrame:
    """Simulated failures of 976 mobile phones of five brands, by three failure types.

    The data are **simulated** from the Weibull parameters and brand sizes in K. Galappaththi,
    University of Colombo, "Time to Event Analysis of Multiple Failure Modes: An Application to
    Mobile Phone Failures", which prints no raw data. Every phone is followed until it fails.

    Returns
    -------
    DataFrame
        `life` in days, `brand` (1 to 5) and `failure_type`: 1 is minor, such as a keypad fault,
        2 moderate, such as a charging fault, and 3 severe, such as liquid damage.

    Examples
    --------
    >>> import wsurv
    >>> phones = wsurv.datasets.load_phones()
    >>> phones.shape, phones.attrs["simulated"]
    ((976, 3), True)
    """
    brand = np.repeat(np.arange(len(SIZES)), SIZES)
    # NumPy keeps this generator's stream the same in every version.
    cum_hazard = np.random.RandomState(976).standard_exponential((len(brand), 3))
    lives = ETAS[brand] * cum_hazard ** (1 / SHAPES[brand])
    phones = pd.DataFrame(
        {
            "life": np.ceil(100 * lives.min(axis=1)) / 100,
            "brand": brand + 1,
            "failure_type": lives.argmin(axis=1) + 1,
        }
    )
    phones.attrs["simulated"] = True
    return phones
