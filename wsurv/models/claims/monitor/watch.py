"""The claims seen and fitted, laid out so that each row can be set against its peers.

Claims are compared within cells of equal months since shipment. The fitted model only says how
exposure is shared out inside a cell, so a life of the wrong shape raises no alarm.
"""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.errors import DataError
from wsurv.models.claims.engine.lives import LEVELS
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.engine.projection.horizon import last_day
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.fit import ClaimsFit
from wsurv.models.claims.groups.columns import as_names
from wsurv.models.claims.monitor.contrast import Contrast, threshold
from wsurv.models.claims.monitor.months import calendar_factors
from wsurv.models.claims.reading.columns import LONGEST, mentions
from wsurv.models.claims.records import ClaimRecords, first_day, month_of, to_months

#: The months whose claims a part is judged by.
RECENT = 3


class Watch:
    """The claims `seen` and `fitted`, by part, level, batch and months since that batch.

    Attributes
    ----------
    kept
        Which of part, level and batch the rows of the table tell apart.
    recent
        Whether a row is a part's last months, and its peers the same part's earlier ones.
    projection, shares
        The failures of average batches, levels and months, and the share of each stretch's
        failures that is reported in each month so far, and last in all the time to come.
    future
        The claims to come that are fitted, by part, level and batch.
    root
        A root of the covariance of the parameters behind those, so without the covariate's.
    """

    def __init__(self, fit: ClaimsFit, by: Any) -> None:
        records, exposure = fit.spec.records, fit.solution.exposure
        groups, calendar = exposure.groups, exposure.calendar
        units, claims = records.units, records.claims
        first, size = calendar.first_month, calendar.n_months
        self.by, names = _read_by(records, by)
        self.kept = [name is not None for name in names]
        self.recent = self.kept == [True, False, False]
        covariate = names[1]
        level, levels = np.zeros(len(units.count), dtype=np.int64), [None]
        if covariate is not None:
            level, levels = pd.factorize(units.frame[covariate], sort=True)
        self.of_pattern = np.zeros(exposure.axes.n_patterns, dtype=np.int64)
        self.of_pattern[groups.pattern] = level
        if (self.of_pattern[groups.pattern] != level).any():
            raise DataError(
                f"{covariate!r} has too many values for by=. Cut it into bands, or for a column of "
                "groups= read each level's factor in random_effects."
            )
        self.months = to_months(first + np.arange(size))
        axes = [records.parts or [None], levels, self.months[: calendar.n_batches]]
        shape = tuple(map(len, axes))
        terms = [covariate is not None and mentions(term, covariate) for term in fit.spec.names]
        self.root = fit.solution.root.copy()
        self.root[np.flatnonzero(terms)] = 0
        self.root[fit.solution.likelihood.blocks.get(LEVELS.format(covariate), slice(0))] = 0
        self._project(fit.solution if covariate is None else _without(fit, covariate, terms))
        seen, self.units = np.zeros((*shape, size)), np.zeros((1, *shape[1:]))
        place = level[claims.group], groups.batch[claims.group], month_of(claims.reported) - first
        np.add.at(seen, (claims.part, *place), claims.count)
        np.add.at(self.units[0], (level, groups.batch), units.count)
        belongs, past = np.eye(len(levels))[self.of_pattern], self.shares[:-1]
        expected = np.einsum("pgbs,gl->plbs", self.projection.expected, belongs)
        # A large part's own rise would pass for a drift of them all.
        expected *= calendar_factors(
            self.projection, past, seen.sum(axis=(0, 1)), drift=not self.recent
        )
        fitted, self.future = expected @ past.T, expected @ self.shares[-1]
        #: The month of report, from the first batch's.
        self.month = np.arange(shape[2])[:, None] + np.arange(size)
        cells = np.arange(shape[2])[:, None], np.minimum(self.month, size - 1)
        self.seen, self.fitted = (
            claims[:, :, *cells] * (self.month < size) for claims in (seen, fitted)
        )
        shown = {name: axis for name, axis in zip(names, axes, strict=True) if name is not None}
        index = pd.MultiIndex.from_product(list(shown.values()), names=list(shown))
        self.index = index if len(shown) > 1 else index.get_level_values(0)

    def _project(self, solution: Solution) -> None:
        calendar, terms = solution.exposure.calendar, solution.exposure.records.units.term
        last = last_day(solution) if terms.max() < LONGEST else calendar.until + 365
        self.projection = Projection(solution, np.array([last]), average=True)
        ends = first_day(calendar.first_month + np.arange(1, calendar.n_months + 1)) - 1
        shares = self.projection.reported(np.minimum(ends, calendar.until))[0]
        self.shares = np.maximum(np.vstack([shares, 1 - shares.sum(axis=0)]), 0)

    def rows(self, values: np.ndarray) -> np.ndarray:
        """Values by part, level and batch, summed to the rows of the table."""
        whole = np.broadcast_to(values, self.seen.shape[:3] + values.shape[3:])
        pooled = tuple(k for k, kept in enumerate(self.kept) if not kept)
        return whole.sum(axis=pooled).reshape(len(self.index), *values.shape[3:])

    def masks(self, row: int) -> tuple[np.ndarray, np.ndarray]:
        """By part, level and batch: where a row lies, and where it and its peers do."""
        shape = self.future.shape
        in_row = (np.arange(len(self.index)) == row).reshape(np.where(self.kept, shape, 1))
        both = in_row.any(axis=(1, 2), keepdims=True)
        return np.broadcast_to(in_row, shape), np.broadcast_to(both, shape)

    def judged(self, look: int) -> np.ndarray:
        """By batch and months since: the claims that a row is judged by at the end of a month."""
        return (self.month <= look) & (self.month > (look - RECENT if self.recent else -1))

    def contrast(self, look: int) -> Contrast:
        """The comparison as it stood at the end of a month."""
        known, judged = self.month <= look, self.judged(look)
        claims, exposure = (self.rows(values * judged) for values in (self.seen, self.fitted))
        both, whole = (self._with_peers(values * known) for values in (self.seen, self.fitted))
        share = np.divide(exposure, whole, out=np.zeros_like(whole), where=whole > 0)
        return Contrast(claims, both, np.minimum(share, 1))

    def _with_peers(self, values: np.ndarray) -> np.ndarray:
        """For each row, the sum over every level and batch; of its own part, if it has one."""
        totals = values.sum(axis=(1, 2) if self.kept[0] else (0, 1, 2))
        totals = totals.reshape(-1, values.shape[3])
        return np.repeat(totals, len(self.index) // len(totals), axis=0)

    def alarms(self, false_alarms: float, look: int) -> tuple[np.ndarray, np.ndarray]:
        """Which rows are in alarm at a look, and the first look of each unbroken run of alarms."""
        now, running = self.contrast(look), np.ones(len(self.index), dtype=bool)
        since = np.full(len(running), -1)
        while running.any() and look >= 0:
            before = self.contrast(look - 1)
            new, old = now.information(), before.information()
            live = new > 1e-9
            correlation = np.sqrt(np.minimum(old[live] / new[live], 1))
            if self.recent:
                correlation[:] = 1 - 1 / RECENT
            running &= live
            some = Contrast(now.claims[running], now.both[running], now.share[running])
            running[running] = some.evidence() > threshold(correlation, false_alarms)
            since[running], now, look = look, before, look - 1
        return since >= 0, since


def _without(fit: ClaimsFit, covariate: Any, terms: list[bool]) -> Solution:
    """The fit with every unit given the mean of some terms, and of a covariate in `groups`."""
    spec, solution = fit.spec, fit.solution
    free, units = solution.optimum.free.copy(), np.bincount(spec.grouping.which, spec.weight)
    for name, matrix in spec.grouping.matrices.items():
        place = spec.slices[name]
        alike = np.where(terms[place], np.average(matrix, axis=0, weights=units), matrix)
        free[place] = np.linalg.lstsq(matrix, alike @ free[place], rcond=None)[0]
    free[solution.problem.blocks.get(LEVELS.format(covariate), slice(0))] = 0
    return replace(solution, optimum=solution.problem.at(free))


def _read_by(records: ClaimRecords, by: Any) -> tuple[list[Any], list[Any]]:
    """The names in `by`; and those of its part, its covariate and its batch, or None for each.

    As in `reserve`, a column of the formula keeps its meaning even if it is called "batch".
    """
    names = as_names(by)
    columns = list(records.units.frame.columns)
    known = list(dict.fromkeys(["batch", *(["part"] if records.parts else []), *columns]))
    if not names or any(name not in known for name in names) or len(set(names)) < len(names):
        raise DataError(
            f"by must be one of {known}, or a list of them, not {by!r}. 'part' needs part=, and "
            "a column of the sales must be in the formula."
        )
    covariates = [name for name in names if name in columns] or [None]
    if len(covariates) > 1:
        raise DataError("by takes one covariate at most, with 'batch' and 'part' if you wish.")
    part, batch = (n if n in names and n not in columns else None for n in ("part", "batch"))
    return names, [part, *covariates, batch]
