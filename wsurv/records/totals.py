"""Rows that sum up other rows, and so are not records."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd

from wsurv.errors import name_rows, warn
from wsurv.records.cells import Numbers
from wsurv.records.layout import Table

_WORDS = ("total", "sum", "gesamt", "ergebnis", "average", "mean")
_SUMMARY = re.compile(rf"\b(sub-?)?({'|'.join(_WORDS)})(s|me)?\b", re.I)


def without_totals(frame: pd.DataFrame, table: Table) -> pd.DataFrame:
    """Take off the rows that summarise others, and check the table's own totals row."""
    if (summaries := _summaries(frame)).any():
        warn(f"The totals or averages in {name_rows(frame.index[summaries])} are left out.")
        frame = frame[~summaries]
    if table.totals is not None:
        _check(frame, table)
        return frame
    numbers, last = frame.select_dtypes("number"), frame.iloc[-1:].dropna(axis=1)
    adds_up = (
        len(frame) > 2
        and last.columns.isin(numbers.columns).all()
        and last.to_numpy().any()
        and np.allclose(numbers[last.columns].iloc[:-1].sum(), last.iloc[0], rtol=1e-9)
    )
    if adds_up and frame.columns[0] not in last and frame.iloc[:-1, 0].notna().all():
        warn(f"Row {frame.index[-1]} holds the sums of the rows above it, and is left out.")
        return frame.iloc[:-1]
    if adds_up and len(frame) > 3 and (last.iloc[0] > numbers[last.columns][:-1].max()).sum() > 1:
        warn(
            f"Row {frame.index[-1]} equals the sums of the rows above it, and is kept. If it is a "
            "totals row, delete it or write Total in its first cell."
        )
    return frame


def _summaries(frame: pd.DataFrame) -> np.ndarray:
    """Rows such as "EU Total" and "Average", whose numbers bear their label out."""
    numbers = frame.select_dtypes("number")
    others = frame.drop(columns=numbers.columns)
    found = np.zeros(len(frame), dtype=bool)
    if not numbers.shape[1]:
        return found
    filled = others.notna().to_numpy()
    lone = np.flatnonzero(filled.sum(axis=1) == 1)
    if not len(lone):
        return found
    labels = list(map(str, others.iloc[lone].to_numpy(object)[filled[lone]]))
    if not any(map(" ".join(labels).lower().__contains__, _WORDS)):
        return found
    named = {
        row: text for row, text in zip(lone.tolist(), labels, strict=True) if _SUMMARY.search(text)
    }
    values = numbers.to_numpy(float)
    whole, start = _statistics(np.delete(values, list(named), axis=0)), 0
    for row, label in named.items():
        # One row is its own sum, so its subtotal has to bear its name.
        above = others.iloc[row - 1].dropna() if row - start == 1 else []
        grouped = row - start > 1 or any(label.startswith(f"{cell} ") for cell in above)
        ways = [_statistics(values[start:row])] if grouped else []
        ways += [whole] if len(values) - len(named) > 1 else []
        shown = ~np.isnan(values[row])
        sums = _SUMMARY.search(label)[2].lower() not in _WORDS[-2:]  # type: ignore[index]
        for way in ways:
            close = np.isclose(values[row], way, rtol=1e-9, atol=0 if sums else 0.05)[:, shown]
            found[row] |= close.any(axis=0).all() and close[0 if sums else 1].any()
        start = row + 1
    return found


def _statistics(values: np.ndarray) -> np.ndarray:
    """What a totals row may hold for each column: its sum, its mean or its count."""
    total, count = np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0)
    return np.array([total, total / np.maximum(count, 1), count])


def _check(frame: pd.DataFrame, table: Table) -> None:
    assert table.totals is not None
    totals = Numbers("", table.totals, None)
    stated = dict(zip(table.names, totals.both[totals.codes], strict=True))
    for name, column in frame.select_dtypes("number").items():
        right = _statistics(column.to_numpy(float))
        ways = stated[name][~np.isnan(stated[name])]
        # A total is printed rounded.
        if len(ways) and not np.isclose(ways[:, None], right, rtol=1e-6, atol=0.5).any():
            warn(
                f"The totals row gives {table.totals[table.names.index(name)]} for {name!r}, but "
                f"the rows add up to {right[0]:,.10g}. The totals row is left out; check that "
                "no other row is missing."
            )
