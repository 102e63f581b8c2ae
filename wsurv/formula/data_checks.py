"""Warnings of a column that is read in one way and was plainly meant in another."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import name_rows, warn
from wsurv.formula.columns import Column

_SURVIVED = (
    r"(right|still)?(cens|censor|censored|censoring|susp|suspended|suspension|survived|survivor"
    r"|running|alive|working|inservice|notfailed|unfailed)"
)
_FAILED = r"fail|failed|failure|status|state|event|dead|died|broken|returned|claimed"
_FLAG = r"(is|has|was)?({})(flag|ind|indicator|code|status|yn)?"
#: Patterns for the names of columns, once `bare` has been applied.
SURVIVOR = re.compile(_FLAG.format(_SURVIVED))
STATUS = re.compile(_FLAG.format(f"{_SURVIVED}|{_FAILED}"))
COUNT = re.compile(r"(unit)?counts?|qty|quantity|freq|(n|num|numberof)?units|n")
UPPER = re.compile(r"upper(age|end|bound|time)?")

_NUMBER = re.compile(r"[-+]?[$€£]? ?[-+]?(\d[\d,.]*|\.\d+)(e[-+]?\d+)? ?[%€]?", re.IGNORECASE)
_NO_NUMBER = re.compile(r"#.*[!?]|#n/a|#+|n\.?/?a\.?|nan|null|err:\d+|[-?.]*", re.IGNORECASE)
#: A factor seldom has this many levels that are measurements.
_MANY = 10


def bare(name: Any) -> str:
    """A name in lower case, without spaces or signs."""
    return re.sub(r"[\W_]", "", str(name).lower())


@lru_cache(maxsize=64)
def names_survivors(name: str) -> bool:
    """Whether a column's name says that its 1, True or yes is a survivor."""
    return bool(SURVIVOR.fullmatch(bare(name)))


def check_status_name(name: str, values: Any) -> None:
    """Warn of a status that `names_survivors`, if it holds any 1, True or yes."""
    words = {str(value).strip().lower() for value in pd.Series(values).dropna().unique()}
    if words & {"1", "1.0", "true", "t", "yes", "y"}:
        warn(
            f"status={name!r} is read with 1, True or yes as a failure, but its name suggests "
            "the opposite. If they mark the units still running, invert the column; if not, "
            "rename it."
        )


def check_text(column: Column, levels: Sequence[Any]) -> None:
    """Warn of numbers that became a factor unasked. The column holds positions in `levels`."""
    words = [str(level).strip() for level in levels]
    numeric = np.array([bool(_NUMBER.fullmatch(word)) for word in words])
    others = [word for word, number in zip(words, numeric, strict=True) if not number]
    many = numeric.sum() >= _MANY and numeric.mean() >= 0.9
    if others and (many or (numeric.sum() > 1 and all(map(_NO_NUMBER.fullmatch, others)))):
        cause = f"it holds {others[0]!r} in {name_rows(column.index[~numeric[column.values]])}"
    elif many and not all(word.isdigit() for word in words):
        cause = f"its numbers, such as {words[-1]!r}, are stored as text"
    else:
        return
    warn(
        f"{column.name!r} is fitted as a factor of {len(levels):,} levels and not as a number, "
        f"because {cause}. Correct the column and convert it with pandas.to_numeric; or, if it is "
        f"a factor, write C({column.name})."
    )


def check_counts(columns: Iterable[Column], failed: Array) -> None:
    """Warn of an unused column of counts, if it makes far fewer of the units failures."""
    for column in columns:
        counts = column.values
        if isinstance(counts, pd.Categorical) or counts.dtype.kind not in "iuf":
            continue
        whole = (counts >= 0).all() and (np.rint(counts) == counts).all()
        if whole and counts.sum(where=failed) < 0.5 * failed.mean() * counts.sum():
            warn(
                f"Each row is taken as one unit, though the data have a column {column.name!r}. "
                f"If that counts the units, pass freq_weights={column.name!r}; if not, pass "
                "freq_weights=1."
            )
