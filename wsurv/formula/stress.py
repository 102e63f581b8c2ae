"""Transformations of stress that any formula may use."""

from __future__ import annotations

from typing import Any

import numpy as np

from wsurv.errors import DataError, warn
from wsurv.records.formats.arrow import as_column

#: One over Boltzmann's constant, in kelvins per electronvolt.
_KELVINS_PER_EV = 11604.518
_ABSOLUTE_ZERO = -273.15


def arrhenius(celsius: Any) -> Any:
    """The Arrhenius term of a temperature, 11604.518 / (celsius + 273.15).

    Any formula may use it without an import. Its coefficient is the activation energy in
    electronvolts, which is positive if heat shortens life.

    Parameters
    ----------
    celsius : float or array_like
        Temperatures in degrees Celsius, not in kelvins.

    Returns
    -------
    float, array or Series

    Examples
    --------
    >>> import wsurv
    >>> wsurv.arrhenius([25, 85]).round(3)
    array([38.922, 32.401])
    """
    celsius = as_column(celsius)
    try:
        kelvins = np.subtract(celsius, np.float64(_ABSOLUTE_ZERO), dtype=float)
    except TypeError as error:
        raise DataError("arrhenius() takes temperatures as numbers, in Celsius.") from error
    if np.any(kelvins <= 0):
        raise DataError(
            f"arrhenius() takes degrees Celsius, and {np.nanmin(celsius):g} is not above absolute "
            "zero. Correct it, or leave it empty if it stands for an unknown temperature."
        )
    # Tests are run at round temperatures, and 298 or 358.15 are round only in kelvins.
    given = np.ravel(kelvins + _ABSOLUTE_ZERO)
    if ((given > 250) & (np.round(given) % 5 == 3)).all() and len(np.unique(given)) > 1:
        warn("arrhenius() takes degrees Celsius, but these look like kelvins. Subtract 273.15.")
    return _KELVINS_PER_EV / kelvins
