"""The rows of a table by part, batch and columns of the sales."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.frame import suggest
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.projection.draws import Futures
from wsurv.models.claims.engine.projection.expected import Projection
from wsurv.models.claims.groups.columns import as_names
from wsurv.models.claims.reading.subgroups import MOST_LEVELS
from wsurv.models.claims.records import ClaimRecords, Claims, factorize, month_of, to_months

#: The most rows of a table.
_MOST_ROWS = 5 * MOST_LEVELS


class Breakdown:
    """The `labels` of the rows that `by` asks for, and the share of the claims that each takes.

    Without `by`, there is one row, labelled None.
    """

    def __init__(self, projection: Projection, by: Any) -> None:
        self.projection, self.records = projection, projection.exposure.records
        self.names = read_by(self.records, by)
        self.by_part = "part" in self.names and self.records.parts is not None
        self.by_part &= "part" not in self.records.units.frame
        names = [name for name in self.names if not (self.by_part and name == "part")]
        coded = []
        for position, values in map(self._values, names):
            codes, levels = factorize(values)
            coded.append((codes[position], levels))
        members = len(self.records.finest[0]) + len(projection.plan.day if projection.plan else ())
        #: The level of each member of `Shares`: a combination of all the names but the part.
        keys, self.level = merge(np.zeros(members, int), *(codes for codes, _ in coded))
        self.n_levels, parts = len(keys[0]), self.records.parts if self.by_part else None
        if (rows := self.n_levels * len(parts or [0])) > _MOST_ROWS:
            raise DataError(
                f"by={by!r} makes {rows:,} rows, and the limit is {_MOST_ROWS:,}. Use fewer "
                "columns, or merge their rare values in the sales."
            )
        part, level = np.divmod(np.arange(rows), self.n_levels)
        columns = {
            name: values.take(key[level])
            for name, (_, values), key in zip(names, coded, keys[1:], strict=True)
        }
        if parts:
            columns["part"] = pd.Index(parts, tupleize_cols=False).take(part)
        labels = list(zip(*(columns[name] for name in self.names), strict=True))
        self.labels: list[Any] = [k if len(k) > 1 else k[0] for k in labels] or [None]

    def _values(self, name: Any) -> tuple[Array, pd.Series]:
        """Each member's position among some values, which may repeat."""
        records, plan = self.records, self.projection.plan
        group = records.finest[0]
        if name in records.units.frame:
            position, values = group, records.units.frame[name]
        elif name == "batch":
            months = np.r_[records.units.batch[group], month_of(plan.day if plan else [])]
            months, position = np.unique(months, return_inverse=True)
            return position, pd.Series(to_months(months))
        else:
            assert records.subgroups and records.levels
            position, values = records.subgroups.codes[name].to_numpy(), records.levels[name]
        if plan is None:
            return position, values
        if name not in plan.frame:
            raise DataError(
                f"For by=, shipments must be a table with 'month', 'shipped' and {name!r}."
            )
        planned = len(values) + np.arange(len(plan.day))
        return np.r_[position, planned], pd.concat([values, plan.frame[name]], ignore_index=True)

    @cached_property
    def _level_share(self) -> Callable[[int], Array]:
        """The function for a level's share: (pattern, batch, stretch or 1)."""
        exposure, plan = self.projection.exposure, self.projection.plan
        group = self.records.finest[0]
        cells = exposure.groups.pattern[group], exposure.groups.batch[group]
        if plan is not None:
            batch = month_of(plan.day) - exposure.calendar.first_month
            cells = np.r_[cells[0], plan.pattern], np.r_[cells[1], batch]
        of_cell = np.full(self.projection.squares.shape[1:], -1)
        of_cell[cells] = self.level
        if (of_cell[cells] == self.level).all():
            return lambda k: 1.0 * (of_cell == k)[..., None]
        if self.projection.solution.selected:
            raise DataError(
                f"{self.names} has too many values for by= in results that an earlier release "
                "saved. Fit the records again."
            )
        return self.projection.shares.of_levels(self.level)

    def share(self, row: int) -> Array:
        """A row's share of the failures: (part, pattern, batch, stretch or 1)."""
        chosen = np.ones((*self.projection.squares.shape, 1))
        part, level = divmod(row, self.n_levels)
        if self.by_part:
            chosen[np.arange(len(chosen)) != part] = 0
        return chosen * self._level_share(level) if self.n_levels > 1 else chosen

    def members(self, row: int) -> Array:
        """The mask of the members that are of a row's level."""
        return self.level == row % self.n_levels

    def futures(self, futures: Futures, row: int) -> Futures:
        """The futures with the errors of the `groups` as they bear on one row."""
        return futures.of_members(self.members(row)) if self.names else futures

    def rows_of(self, claims: Claims) -> Array:
        """The row of each of these entries of the records."""
        member = claims.group if claims.subgroup is None else claims.subgroup
        return claims.part * self.by_part * self.n_levels + self.level[member]


def label_index(labels: list[Any], by: Any, within: pd.Index | None = None) -> pd.Index:
    """The index of rows with these labels, each of which may run through an index `within`."""
    names = as_names(by)
    columns = zip(*labels, strict=True) if len(names) > 1 else [labels]
    levels = [
        pd.Index(list(column), name=name, tupleize_cols=False)
        for name, column in zip(names, columns, strict=True)
    ]
    if within is not None:
        levels = [level.repeat(len(within)) for level in levels]
        levels.append(within.take(np.tile(np.arange(len(within)), len(labels))))
    return levels[0] if len(levels) == 1 else pd.MultiIndex.from_arrays(levels)


def read_by(records: ClaimRecords, by: Any) -> list[Any]:
    """The names in `by`. A covariate comes before "part" and "batch", and those before the rest."""
    if by is None:
        return []
    names = as_names(by)
    others = records.levels or {}
    known = [*["part"] * bool(records.parts), "batch", *records.units.frame]
    known += [name for name in others if others[name] is not None and name not in known]
    if not names or not all(map(np.isscalar, names)) or len(set(names)) < len(names):
        raise DataError(f"by must be one of {known}, or a list of different ones.")
    for name in (name for name in names if name not in known):
        if name in others:
            raise DataError(
                f"{name!r} has too many values for by=, which takes columns of up to "
                f"{MOST_LEVELS:,} plain values. Cut it into bands in the sales."
            )
        mend = suggest(str(name), known) or " Give the model part=." * (name == "part")
        if not mend and records.levels is None:
            mend = " These saved results hold no other column of the sales. Fit the records again."
        raise DataError(f"by must be one of {known}, not {name!r}.{mend}")
    return names
