"""Transformations of stress, and offsets, which any formula may use."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError, warn
from wsurv.records.formats.arrow import as_column

#: One over Boltzmann's constant, in kelvins per electronvolt.
_KELVINS_PER_EV = 11604.518
_ABSOLUTE_ZERO = -273.15
#: In a table's `attrs`, it says that the last column is added to the predictor as it is.
_MARK = "wsurv_offset"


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


def eyring(celsius: Any) -> pd.DataFrame:
    """Eyring's law of temperature: life is proportional to exp(Ea / kT) / T, with T in kelvins.

    Any formula may use it without an import. It brings the term of `arrhenius`, whose coefficient
    is the activation energy Ea in electronvolts, and the offset -log T, which has no coefficient.

    Parameters
    ----------
    celsius : float or array_like
        Temperatures in degrees Celsius, not in kelvins.

    Returns
    -------
    DataFrame
        The columns `arrhenius` and `offset`.

    Examples
    --------
    >>> import wsurv
    >>> tests = {"hours": [900, 1400, 2100, 210, 330, 480], "celsius": [80] * 3 + [110] * 3}
    >>> res = wsurv.WeibullAFT.from_formula("hours ~ eyring(celsius)", tests).fit()
    >>> round(float(res.params["eyring(celsius)"]), 2)
    0.54
    """
    term = np.ravel(arrhenius(celsius))
    columns = {"arrhenius": term, "offset": np.log(term / _KELVINS_PER_EV)}
    return _marked(pd.DataFrame(columns, celsius.index if isinstance(celsius, pd.Series) else None))


def offset(values: Any) -> pd.DataFrame:
    """In a formula, an amount that is added to the predictor with no coefficient."""
    if has_offset(values):
        return _marked(values.iloc[:, -1:])
    if np.ndim(values) != 1:
        raise DataError("offset() takes one column of numbers.")
    return _marked(pd.DataFrame({"offset": np.asarray(values, dtype=float)}))


def _marked(table: pd.DataFrame) -> pd.DataFrame:
    table.attrs[_MARK] = True
    return table


def has_offset(result: Any) -> bool:
    """Whether the result of an expression is that of `offset` or `eyring`."""
    return isinstance(result, pd.DataFrame) and _MARK in result.attrs
