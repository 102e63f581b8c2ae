"""The arguments of quantities: how they are read, and how they are documented."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from wsurv.base.contract import Spec
from wsurv.core.numerics import Array
from wsurv.costs.amounts import amounts
from wsurv.errors import DataError
from wsurv.formula.columns import as_numbers, refuse_durations
from wsurv.formula.frame import suggest
from wsurv.records.formats.arrow import as_column

_F = TypeVar("_F", bound=Callable[..., Any])
_SHARED = """exog : DataFrame or dict, optional
            The covariates. By default, each distinct pattern in the data, sorted.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "calibrated", "bootstrap", "bca", "fractional"}
            How the interval is built; see `estimate`.
        **options
            ``side`` ("lower" or "upper" for a one-sided bound), and ``n_boot`` and ``rng`` for
            the bootstrap.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, by covariates and then by the argument."""


_POPULATION = """average : bool or column, optional
            True gives the figure of the population that the rows of `exog` make up, or else the
            units of the data. A column gives the number of units in each row; by default it is the
            one that counted the data's units, if `exog` has it.
        versus : DataFrame or dict, optional
            Rows to compare with: one, or one for each of `exog`. With `average`, a population.
        contrast : {"difference", "ratio"}
            `exog` minus `versus`, or over it."""


def with_shared_doc(method: _F) -> _F:
    """Fill in ``{shared}`` and ``{population}``, the parts that life quantities have in common."""
    for mark, text in (("{shared}", _SHARED), ("{population}", _POPULATION)):
        if method.__doc__:
            # Python 3.13 and later strip a docstring's indentation.
            indented = f"\n        {mark}" in method.__doc__
            text = text if indented else text.replace("\n        ", "\n")
            method.__doc__ = method.__doc__.replace(mark, text)
    return method


def read_argument(values: Any, name: str, positive: bool = True, periods: bool = False) -> Array:
    """A number, a duration (as days, unless time is in `periods`) or several, as a vector."""
    if isinstance(values := as_column(values), Mapping | pd.DataFrame):
        raise DataError(f"{name} must be a number or a list of numbers. Pass covariates as exog=.")
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise DataError(f"{name} must be a number or a flat list of numbers.")
    numbers = as_numbers(values, name)
    wrong = np.isnan(numbers) | (positive & (numbers < 0))
    if wrong.any():
        raise DataError(
            f"{name} must be a number{', 0 or more' * positive}, not {numbers[wrong][0]}."
        )
    if periods:
        refuse_durations(values, name)
    return numbers


def read_amounts(values: Any, name: str) -> Array:
    """One or more periods or sums of money, finite and not negative. Durations become days."""
    return amounts(read_argument(values, name, False), name)


def check_keywords(spec: Spec, which: Mapping[str, Any], method: Callable[..., Any]) -> None:
    """Refuse the further keywords of a method that pick no life, and name the method's own."""
    for name in which:
        try:
            spec.maker(**{name: None})
        except TypeError:
            listed = inspect.signature(method).parameters.values()
            known = [p.name for p in listed if p.kind is not p.VAR_KEYWORD]
            hint = suggest(name, known) or f" It takes {', '.join(known)}."
            raise TypeError(f"Unknown keyword {name!r} of {method.__name__}().{hint}") from None


def read_fractions(p: Any) -> Array:
    """The fractions failed at which quantiles are wanted."""
    p = read_argument(p, "p", False)
    if ((p <= 0) | (p >= 1)).any():
        raise DataError(f"p must lie between 0 and 1, as 0.05 does for 5%; got {p.tolist()[:5]}.")
    return p


def read_switch(name: str, value: Any) -> bool | str:
    """A keyword that turns an effect on or off, or leaves it to the data."""
    if isinstance(value, bool | np.bool_):
        return bool(value)
    if not (isinstance(value, str) and value == "auto"):
        raise DataError(f'{name} must be "auto", True or False, not {value!r}.')
    return value
