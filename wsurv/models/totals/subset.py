"""A subset of a series' periods, which must keep the shipments that came before it."""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.core.numerics import Array
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import Column, code, empty
from wsurv.formula.frame import RESPONSE, ModelFrame
from wsurv.formula.source import Source
from wsurv.models.totals.periods import period_column, period_numbers


def keep_shipments(
    source: Source, keywords: Mapping[str, Any], subset: Any, traced: bool
) -> tuple[Source, Any]:
    """The source and a subset with the earlier rows put back, their returns as not recorded."""
    if subset is None:
        return source, subset
    given = {key: keywords[key] for key in ("shipped", "period", "groups")}
    optional = {RESPONSE, *given}
    chosen = ModelFrame(source, given, optional=optional, subset=subset).rows
    kept = np.isin(np.arange(len(source.index)), chosen)
    try:
        frame = ModelFrame(source, given, optional=optional)
        returns, earlier = frame.response.numbers(), _earlier(frame, kept)
    except DataError:
        return source, subset  # What the subset leaves out is not periods at all.
    if not (frame.keywords["shipped"].numbers()[earlier] > 0).any():
        return source, subset
    if traced:
        raise DataError(
            f"subset leaves out {name_rows(frame.index[earlier])}, whose units still come back "
            "later. Keep those rows, with their returns empty."
        )
    apart = any(not alike[earlier].all() for alike in _alike(frame, kept))
    if (apart or period_column(frame) is None) and "groups" not in frame.keywords:
        warn(
            f"The units shipped in {name_rows(frame.index[earlier])} are kept, as they come back "
            "in the periods that subset picks. If they are another product's, pass groups=."
        )
    left = Column(np.where(earlier, np.nan, returns), frame.response.name, frame.index)
    return replace(source, left=left), kept | earlier


def _earlier(frame: ModelFrame, kept: Array) -> Array:
    """The rows that are left out before the end of a series that is kept."""
    period, groups = period_column(frame), frame.keywords.get("groups")
    group = np.zeros(frame.size, int) if groups is None else code(groups.values)[0]
    dated = None if period is None else period_numbers(period, ~empty(period.values))
    time = np.arange(frame.size, dtype=float) if dated is None else dated
    earlier = np.zeros(frame.size, bool)
    for number in np.unique(group[kept]):
        series = group == number
        chosen = series & kept
        if dated is not None:
            series = _one_series(frame, time, series, chosen)
        elif groups is None and _starts_afresh(frame.response.numbers(), np.flatnonzero(chosen)):
            continue
        earlier |= series & ~kept & (time < time[chosen].max())
    return earlier


def _alike(frame: ModelFrame, chosen: Array) -> list[Array]:
    """For each column, such as the product, with one value on these rows: the rows that have it."""
    labels = (code(column.values)[0] for column in frame.unused(re.compile(".*")))
    return [codes == codes[chosen][0] for codes in labels if np.ptp(codes[chosen]) == 0]


def _one_series(frame: ModelFrame, time: Array, rows: Array, chosen: Array) -> Array:
    """The rows that form one series with those kept, where the table may hold several."""
    choices = [rows, *(rows & alike for alike in _alike(frame, chosen))]
    choices = [one for one in choices if not pd.Series(time[one]).dropna().duplicated().any()]
    if not choices:
        return chosen
    # One product may follow another, so that no period repeats.
    for series in choices[1:] if "groups" not in frame.keywords else ():
        first = np.where(series & ~np.isnan(time), time, np.inf).argmin()
        if (before := choices[0] & (time < time[first])).any():
            last = np.where(before, time, -np.inf).argmax()
            if time[first] - time[last] > 1 or _collapse(*frame.response.numbers()[[last, first]]):
                return series
    return choices[0]


def _starts_afresh(returns: Array, rows: Array) -> bool:
    """Whether these rows are a series of their own: among others, or after returns collapse."""
    return rows[0] == 0 or np.ptp(rows) >= len(rows) or _collapse(*returns[rows[0] - 1 :][:2])


def _collapse(before: float, after: float) -> bool:
    """Whether the returns fall to under half from one period to the next, beyond chance."""
    return bool(special.betainc(before + 1e-9, after + 1, 2 / 3) < 0.01)
