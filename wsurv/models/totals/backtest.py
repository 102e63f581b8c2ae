"""Forecasts made from the totals of earlier periods, against the returns that followed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.backtest import Backtest
from wsurv.errors import DataError, NoEstimateError, name_rows, warn
from wsurv.inference.intervals import Options
from wsurv.inference.progress import progress
from wsurv.journal import withheld
from wsurv.models.totals.fit import TotalsFit

#: The default cut-offs are at most this many.
_MOST = 4
_LIMITS = ["cumulative", "cumulative_lower", "cumulative_upper"]


def read_periods(periods: Any) -> int:
    """The length of a forecast."""
    if isinstance(periods, bool) or not isinstance(periods, int | np.integer) or periods < 1:
        raise DataError(f"periods must be a whole number, 1 or more, not {periods!r}.")
    return int(periods)


def backtest(fit: TotalsFit, cutoffs: Any, periods: Any, alpha: float, rng: Any) -> Backtest:
    """Fit the periods up to each cut-off, and forecast those after it, given their shipments."""
    spec = fit.spec
    spec.need_data()
    fit.need_maximum("A back-test")
    calendar, alpha = spec.calendar, Options(alpha).alpha
    ago, size = spec.unsorted(calendar.ago), int(calendar.ago.max()) + 1
    shipped, returns = spec.unsorted(spec.cohorts.shipped), spec.unsorted(spec.cohorts.returns)
    periods = int(np.clip(size // 5, 1, 6)) if periods is None else read_periods(periods)

    def within(back: int) -> np.ndarray:
        return (back - periods <= ago) & (ago < back)

    def total(back: int) -> float:
        """The returns in the stretch that begins so many periods ago, if all were recorded."""
        running = np.unique(calendar.group[calendar.ago >= max(back - periods, 0)])
        ended = ~np.isin(running, calendar.group[calendar.ago == back - periods])
        return np.nan if ended.any() or not periods <= back <= size else returns[within(back)].sum()

    # A period's label, by how long ago it ended.
    backs, first = np.unique(calendar.ago, return_index=True)
    labels = pd.Series(calendar.labels[first], backs)
    if cutoffs is None:
        usual = range(periods, size // 2 + 1, periods)[:_MOST][::-1]
        if not (chosen := [back for back in usual if not np.isnan(total(back))]):
            raise DataError("Too few periods are on record to forecast some from those before.")
    else:
        chosen = _read_cutoffs(cutoffs, labels)
        if unknown := [str(labels[back]) for back in chosen if np.isnan(total(back))]:
            raise DataError(
                f"Cannot test {name_rows(pd.Index(unknown), 'cut-off')}: the returns of the next "
                f"{periods} periods are not all on record. Choose an earlier one, or fewer periods."
            )

    rows, notes = [], {}
    with progress(len(chosen), "Back-test", " cut-offs") as advance:
        for back in chosen:
            later = within(back)
            plan = pd.DataFrame(spec.cases().take(np.flatnonzero(later)).columns)
            if (offset := spec.cases().offset) is not None and spec.offset_name:
                plan[spec.offset_name] = offset[later]
            plan = plan.assign(shipped=shipped[later], horizon=back - ago[later])
            with withheld() as raised:
                try:
                    table = _earlier(fit, back).forecast(
                        np.arange(periods) + 1, shipments=plan, alpha=alpha, rng=rng
                    )
                    forecast, said = table[_LIMITS].iloc[-1].tolist(), []
                except (NoEstimateError, DataError) as error:
                    forecast, said = [np.nan] * 3, [str(error)]
            if said := said + list(map(str, raised)):
                notes[labels[back]] = " ".join(dict.fromkeys(said))
            rows.append([total(back), *forecast, total(back + periods)])
            advance(1)
    index = pd.Index(labels[chosen], name="cutoff")
    table = pd.DataFrame(rows, index, ["actual", "expected", "lower", "upper", "naive"])
    held = table["actual"].between(table["lower"], table["upper"])
    if (failed := table["expected"].isna().to_numpy()).any():
        names = name_rows(index[failed].astype(str), "cut-off")
        warn(f"No forecast at {names}: {notes[index[failed][0]]}")
        held = held.astype("boolean").mask(failed)
    table.insert(4, "held", held)
    return Backtest(table, pd.Series(notes, dtype=object), periods, alpha, "periods")


def _read_cutoffs(cutoffs: Any, labels: pd.Series) -> list[int]:
    """How many periods ago each cut-off was, from the earliest on."""
    given = list(cutoffs) if pd.api.types.is_list_like(cutoffs) else [cutoffs]
    if not given:
        raise DataError("cutoffs is empty. Give labels of periods, or leave it out.")
    backs = set()
    for cutoff in given:
        named = np.array([label == cutoff or str(label) == str(cutoff) for label in labels])
        if named.sum() != 1:
            raise DataError(
                f"A cut-off must name one period, such as {str(labels.iloc[len(labels) // 2])!r}, "
                f"and {cutoff!r} names {named.sum()}."
            )
        backs.add(int(labels.index[named.argmax()]))
    return sorted(backs, reverse=True)


def _earlier(fit: TotalsFit, back: int) -> Any:
    """The results that the records would have given so many periods ago."""
    spec, calendar = fit.spec, fit.spec.calendar
    known = {}
    for number, name in enumerate(calendar.names):
        rows = calendar.rows(number)
        rows = rows[calendar.ago[rows] >= back]
        cohort, period, counts = spec.cohorts.traced
        if (seen := np.isin(period, rows)).any():
            cells = np.full((len(rows), len(rows)), np.nan)
            cells[cohort[seen] - rows[0], period[seen] - rows[0]] = counts[seen]
            known[name] = cells
    model = spec.variant(
        subset=spec.unsorted(calendar.ago) >= back,
        known=known.get(None, known or None),
        drift=fit.drifts and spec.model.drift,
    )
    return model.fit(cov_type="nonrobust" if fit.trusts_likelihood else "dispersion")
