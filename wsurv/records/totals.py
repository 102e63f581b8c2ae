"""Rows that sum up other rows, and so are not records."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import name_rows, warn
from wsurv.records.cells import Numbers, duration, is_missing, is_no_date, is_number, is_value

TOTAL = re.compile(
    r"((grand|overall|column|row) )?(totals?|sum|summe|gesamt(summe|ergebnis)?|totale|totaal|somme"
    r"|suma|итого|合计|合計|(?<=overall )result)"
    r"( (g[eé]n[eé]ral|returns|returned|claims|sales|sold|shipped|units))?( ?\(.*\))? ?:?",
    re.I,
)
_WORDS = ("total", "sum", "gesamt", "ergebnis", "average", "mean")
_SUMMARY = re.compile(rf"\b(sub-?)?({'|'.join(_WORDS)})(s|me)?\b", re.I)
_SUBTOTALS = [
    spell(word) + end
    for word in ("subtotal", "sub-total", "sub total", "zwischensumme", "sous-total")
    for spell in (str.lower, str.upper, str.title, str.capitalize)
    for end in ("", ":")
]
# These mark totals in SAP and pivot tables, but could be a record's own: the sums must agree.
_MARKS = ["Result", "Ergebnis", "Résultat", "Overall", "All", "Σ", "*", "**", "***", "****"]
_SAMPLE = 200
# How sure it is that a row holds totals.
_NO, _MAYBE, _LIKELY, _SURE = range(4)


def is_totals(row: np.ndarray) -> bool:
    """Whether a row is labelled as the totals, and has nothing else but numbers."""
    label, *rest = row[row != ""]
    summed = (is_number(c) or is_no_date(c) or duration(c) is not None for c in rest)
    return bool(TOTAL.fullmatch(str(label))) and all(summed)


def ends_in_totals(cells: np.ndarray) -> bool:
    return is_totals(cells[-1]) or (len(cells) > 2 and _sums_up(cells[-1], cells[:-1]) >= _LIKELY)


@np.errstate(over="ignore", invalid="ignore")
def take_totals(cells: np.ndarray, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, Any]:
    """The cells and row numbers without totals and subtotals, and the totals row, if any."""
    totals = None
    if len(cells) and is_totals(cells[-1]):
        cells, rows, totals = cells[:-1], rows[:-1], cells[-1]
    named = pd.Index(cells[:, 0], dtype=object).isin(_SUBTOTALS)
    if named.any():
        warn(f"The subtotals in {name_rows(rows[named])} are left out.")
    if (subtotals := named | _marked_sums(cells)).any():
        return cells[~subtotals], rows[~subtotals], totals
    if totals is None and len(cells) > 2:
        for end, rest in ((-1, slice(-1)), (0, slice(1, None))):
            sure = _sums_up(cells[end], cells[rest])
            if sure == _MAYBE:
                warn(
                    f"Row {rows[end]} equals the sums of the other rows, and is kept. If it is a "
                    "totals row, delete it or write Total in its first cell."
                )
            elif sure == _LIKELY:
                warn(f"Row {rows[end]} holds the sums of the other rows, and is left out.")
            if sure >= _LIKELY:
                return cells[rest], rows[rest], None
    return cells, rows, totals


def _values(cells: np.ndarray) -> np.ndarray:
    """A column under each decimal mark, with 0 where it has no number."""
    numbers = Numbers("", cells, None)
    return np.nan_to_num(numbers.both[numbers.codes], posinf=0, neginf=0)


def _equal(stated: np.ndarray, sums: np.ndarray) -> np.ndarray:
    # Fractions are printed rounded, and so is their total.
    slack = np.where((stated % 1 == 0) & (sums % 1 == 0), 0, 0.0151)
    return ((stated != 0) & (np.abs(stated - sums) <= slack + 1e-12 * np.abs(sums))).any(axis=-1)


def _marked_sums(cells: np.ndarray) -> np.ndarray:
    """The rows marked "Result" or "*", if each of them sums up a run of rows above it."""
    marked = np.zeros(len(cells), dtype=bool)
    labels: dict[int, Any] = {}
    for j, column in enumerate(cells.T[:4]):
        for row in np.flatnonzero(pd.Index(column, dtype=object).isin(_MARKS)):
            # A star that follows a number is a flag, or a missing value.
            if not column[row].startswith("*") or (cells[row, :j] == "").all():
                labels.setdefault(int(row), (j, column[row]))
    positions = np.array(sorted(labels), dtype=int)
    if not len(positions) or len(positions) == len(cells):
        return marked
    marked[positions] = True
    kinds = pd.Series(positions).groupby(pd.factorize(pd.Series([labels[k] for k in positions]))[0])
    starts = [np.append(0, positions[:-1]), kinds.shift(fill_value=0).to_numpy(), 0 * positions]
    agree, blank = np.zeros(len(positions), dtype=bool), np.ones(len(positions), dtype=bool)
    for column in cells.T:
        if any(map(is_number, pd.unique(column[positions]))):
            values = _values(column)
            running = np.cumsum(np.vstack([[0, 0], np.where(marked[:, None], 0, values)]), axis=0)
            blank &= ~values[positions].any(axis=1)
            for start in starts:
                agree |= _equal(values[positions], running[positions] - running[start]) & (
                    positions > start
                )
    several = len(positions) > 1 or positions[0] > 1
    return marked & (several and agree.any() and (agree | blank).all())


def _shape(cell: Any) -> str:
    if is_missing(cell) or is_value(cell):
        return "empty" if is_missing(cell) else "value"
    return "code" if re.search(r"\d", cell) else "word"


@np.errstate(over="ignore", invalid="ignore")
def _sums_up(row: np.ndarray, rest: np.ndarray) -> int:
    """How sure it is that a row with a label of its own holds the others' sums."""
    numeric = np.array([is_number(cell) for cell in row])
    labels = [j for j in np.flatnonzero(~numeric) if not is_missing(row[j])]
    sample = rest[:: len(rest) // _SAMPLE + 1]
    if not labels or any(is_value(row[j]) for j in labels):
        return _NO
    label = row[labels[0]]
    if (rest[:, labels[0]] == label).any() or (label == "*" and numeric[: labels[0]].any()):
        return _NO
    terms = 0
    for j in np.flatnonzero(numeric):
        stated = _values(row[j : j + 1])[0]
        if len(rest) > 10 * _SAMPLE and np.abs(stated).max() <= np.abs(_values(sample[:, j])).max():
            continue  # a mean at most, and not worth reading a long column for
        values = _values(rest[:, j])
        count = max((rest[:, j] != "").sum(), 1)
        if _equal(stated, values.sum(axis=0)):
            terms += (added := values.any(axis=1).sum()) * (added > 1)
        elif (
            not (np.abs(stated - values.sum(axis=0) / count) < 0.051).any() and count not in stated
        ):
            return _NO
    shapes = [{_shape(cell) for cell in sample[:, j]} for j in range(len(row))]
    unlike = any(_shape(row[j]) not in shapes[j] for j in np.flatnonzero(~numeric))
    plain = label in _MARKS or _SUMMARY.search(label) or shapes[labels[0]] == {"value"}
    if terms and (plain or (unlike and terms >= 5)):
        return _SURE
    return _LIKELY if terms >= (3 if unlike else 5) else _MAYBE if terms >= 3 else _NO


@np.errstate(over="ignore", invalid="ignore")
def without_totals(frame: pd.DataFrame, totals: np.ndarray | None) -> pd.DataFrame:
    """Take off the rows that summarise others, and check the table's own totals row."""
    if (summaries := _summaries(frame)).any():
        warn(f"The totals or averages in {name_rows(frame.index[summaries])} are left out.")
        frame = frame[~summaries]
    if totals is not None:
        _check(frame, totals)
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
    summaries = np.zeros(len(frame), dtype=bool)
    if not numbers.shape[1]:
        return summaries
    filled = others.notna().to_numpy()
    lone = np.flatnonzero(filled.sum(axis=1) == 1)
    if not len(lone):
        return summaries
    labels = list(map(str, others.iloc[lone].to_numpy(object)[filled[lone]]))
    if not any(map(" ".join(labels).lower().__contains__, _WORDS)):
        return summaries
    named = {
        row: text for row, text in zip(lone.tolist(), labels, strict=True) if _SUMMARY.search(text)
    }
    values = numbers.to_numpy(float)
    whole, start = _statistics(np.delete(values, list(named), axis=0)), 0
    for row, label in named.items():
        # One row is its own sum, so its subtotal has to bear its name.
        above = others.iloc[row - 1].dropna() if row - start == 1 else []
        grouped = row - start > 1 or any(label.startswith(f"{cell} ") for cell in above)
        candidates = [_statistics(values[start:row])] if grouped else []
        candidates += [whole] if len(values) - len(named) > 1 else []
        shown = ~np.isnan(values[row])
        sums = _SUMMARY.search(label)[2].lower() not in _WORDS[-2:]  # type: ignore[index]
        slack = 0 if sums else 0.05  # A mean is printed rounded.
        for statistics in candidates:
            close = np.isclose(values[row, shown], statistics[:, shown], rtol=1e-9, atol=slack)
            summaries[row] |= close.any(axis=0).all() and close[0 if sums else 1].any()
        start = row + 1
    return summaries


def _statistics(values: np.ndarray) -> np.ndarray:
    """What a totals row may hold for each column: its sum, its mean or its count."""
    total, count = np.nansum(values, axis=0), (~np.isnan(values)).sum(axis=0)
    return np.array([total, total / np.maximum(count, 1), count])


def _check(frame: pd.DataFrame, cells: np.ndarray) -> None:
    totals = Numbers("", cells, None)
    stated = dict(zip(frame.columns, totals.both[totals.codes], strict=True))
    for name, column in frame.select_dtypes("number").items():
        right = _statistics(column.to_numpy(float))
        readings = stated[name][~np.isnan(stated[name])]
        # A total is printed rounded.
        if len(readings) and not np.isclose(readings[:, None], right, rtol=1e-6, atol=0.5).any():
            warn(
                f"The totals row gives {cells[frame.columns.get_loc(name)]} for {name!r}, but "
                f"the rows add up to {right[0]:,.10g}. The totals row is left out; check that "
                "no other row is missing."
            )
