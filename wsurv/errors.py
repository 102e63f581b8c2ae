"""The errors and warnings of wsurv, and the wording they share."""

from __future__ import annotations

import os
import re
import sys
import warnings
from typing import Any

from wsurv.journal import note_warning

_PACKAGE = os.path.dirname(__file__) + os.sep
#: Control characters other than white space, and what UTF-8 or XML cannot hold.
_UNPRINTABLE = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]")


class DataError(ValueError):
    """The input cannot be used as it is. The message names the column, the rows and the mend.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.WeibullAFT([3.0, -1.0, 5.0])
    Traceback (most recent call last):
    wsurv.errors.DataError: 'y' is negative in row 1. ...
    """


class NoEstimateError(ValueError):
    """The likelihood has no finite maximum. The message says why, and what to try.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.WeibullAFT([10.0, 10.0, 10.0]).fit()
    Traceback (most recent call last):
    wsurv.errors.NoEstimateError: ...
    """


class NoFailuresWarning(UserWarning):
    """A level has no failures yet, so its life has a lower bound and no finite estimate.

    Examples
    --------
    >>> import warnings, wsurv
    >>> model = wsurv.WeibullAFT([30.0, 40.0], status=[0, 0], fixed_shape=2)
    >>> with warnings.catch_warnings(action="ignore", category=wsurv.NoFailuresWarning):
    ...     bound = model.fit().weibull_params()["eta_lower"]
    >>> round(bound.item(), 2)
    28.89
    """


class FewFailuresWarning(UserWarning):
    """A Wald interval rests on fewer than 20 failures, so it may miss more often than it says.

    Each fit warns once. ``method="calibrated"`` gives bounds that keep their level.

    Examples
    --------
    >>> import warnings, wsurv
    >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    >>> with warnings.catch_warnings(action="error", category=wsurv.FewFailuresWarning):
    ...     res.quantile(0.1)
    Traceback (most recent call last):
    wsurv.errors.FewFailuresWarning: With only 6 failures, ... Use method='calibrated'.
    """


class DataWarning(UserWarning):
    """Rows were left out, or the data support a result only weakly.

    Examples
    --------
    >>> import warnings, wsurv
    >>> with warnings.catch_warnings(action="error", category=wsurv.DataWarning):
    ...     wsurv.WeibullAFT([3.0, None, 5.0], missing="drop")
    Traceback (most recent call last):
    wsurv.errors.DataWarning: ...
    """


def name_rows(labels: Any, noun: str = "row", most: int = 5) -> str:
    """Name the first few labels: "row 3", or "rows 3, 5, 8, 9, 12 and 40 more"."""
    first = labels[:most]
    first = first.tolist() if hasattr(first, "tolist") else list(first)
    shown = ", ".join(repr(label) if isinstance(label, str) else str(label) for label in first)
    rest = f" and {len(labels) - most:,} more" if len(labels) > most else ""
    return f"{noun}{'s' if len(labels) > 1 else ''} {shown}{rest}"


def printable(text: Any) -> str:
    """A user's text, with a replacement character for each one that cannot be shown."""
    return _UNPRINTABLE.sub("\ufffd", str(text))


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the caller's line, however deep in the package the cause lies."""
    frame: Any = sys._getframe()
    level = 1
    while frame.f_back is not None and (
        frame.f_code.co_filename.startswith(_PACKAGE)
        or frame.f_globals.get("__name__") == "functools"
    ):
        frame, level = frame.f_back, level + 1
    if note_warning(message, category):
        warnings.warn(message, category, stacklevel=level)
