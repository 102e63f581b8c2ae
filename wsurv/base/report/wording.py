"""Figures and labels as a reader who is no statistician expects them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import pandas as pd

from wsurv.errors import printable


def rounded(value: float, digits: int = 3) -> str:
    """So many significant digits, written out: 0.00512, 27.5, 1,240,000."""
    value = float(f"{value:.{digits}g}")
    if value and not 1e-6 <= abs(value) < 1e13:
        return f"{value:.{digits}g}"
    places = max(digits - 1 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{places}f}"


def written(value: Any, kind: str, currency: str = "", exact: bool = False) -> str:
    """A value of one of the kinds of `PageColumn`. Unless `exact`, a large one is rounded."""
    if kind == "text" or isinstance(value, str):
        return label(value)
    if pd.isna(value):
        return "\N{EN DASH}"
    if math.isinf(value):
        return "no limit"
    if kind in ("money", "change", "cents"):
        return _money(value, kind, currency, exact)
    if kind == "share":
        if 0.9995 <= value < 1:
            return "over 99.9%"
        return f"{rounded(100 * value, 2 if value < 0.0995 else 3)}%"
    return _number(value, kind, exact)


def _money(value: float, kind: str, currency: str, exact: bool) -> str:
    """An amount; a "change", which always has its sign; or "cents", which is never rounded."""
    trace = abs(value) < 5e-5
    text = (
        f"{abs(value):,.2f}"
        if kind == "cents"
        else _number(abs(value) * (not trace), "money", exact)
    )
    sign = "" if trace else "\N{MINUS SIGN}" if value < 0 else "+" * (kind == "change")
    return sign + in_currency(text, currency)


def _number(value: float, kind: str, exact: bool) -> str:
    text = rounded(value, 2 if kind == "ratio" and value < 10 else 3)
    if kind == "age" and abs(value) < 1e9 and round(value, 1) == value:
        text = label(float(value))  # A round age is one that somebody chose.
    elif kind in ("money", "count") and not exact and 1e6 <= float(f"{value:.3g}") < 1e12:
        scale, word = (1e6, "million") if float(f"{value:.3g}") < 1e9 else (1e9, "billion")
        text = f"{rounded(value / scale)}\N{NO-BREAK SPACE}{word}"
    elif kind == "money" and 1 <= abs(value) < 100:
        text = f"{value:.2f}"
    elif kind == "count" and abs(value) < 100:
        text = f"{value:.{0 if abs(value) >= 10 or value % 1 == 0 else 1}f}"
    elif exact and kind != "number" and 100 <= abs(value) < 1e13:
        text = f"{value:,.0f}"
    return text


def in_currency(amount: str, currency: str) -> str:
    """$120, or SEK 120."""
    return currency + "\N{NO-BREAK SPACE}" * currency[-1:].isalpha() + amount


def percent(share: float) -> str:
    """A share that the user chose, with all its digits: 5%, 97.5%."""
    return f"{100 * share:.10g}%"


def label(value: Any) -> str:
    """A row's label: Mar 2024 for a month, 31 Mar 2024 for a day."""
    if isinstance(value, pd.Period) and value.freqstr == "M":
        return value.strftime("%b %Y")
    if isinstance(value, pd.Timestamp):
        return f"{value.day} {value:%b %Y}"
    if isinstance(value, float):
        return "" if math.isnan(value) else f"{value:,.10g}"
    return "" if value is None or value is pd.NaT else printable(value)


def counted(number: float, noun: str) -> str:
    """A number with its noun: 1 warning, 1,200 rows."""
    return f"{written(number, 'count', exact=True)} {noun}{'' if number == 1 else 's'}"


def listed(words: Sequence[str], most: int = 5) -> str:
    """A few words as a list in a sentence: A, B and C."""
    words = [*words[:most], f"{len(words) - most:,} more"] if len(words) > most else list(words)
    return " and ".join(filter(None, (", ".join(words[:-1]), words[-1])))


def p_value(value: float) -> str:
    """A p-value for the brackets after a verdict."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.2g}"
