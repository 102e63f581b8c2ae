"""Factors on the hazard of one part in one batch, as when a fix mends that part alone."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.blocks import Parameters
from wsurv.models.claims.engine.components.arrival import first_day_only, onto_first_day
from wsurv.models.claims.engine.exposure.collapse import Exposure


class PartBatches:
    """The block ``part_batch``, of the logs of the factors: (part, batch) for these `parts`.

    Without usage a unit table is the sum of its parts' tables, so a factor adds its excess over 1
    times the part's own hazard to all that the likelihood counts.
    """

    def __init__(self, exposure: Exposure, parts: Array) -> None:
        claims, histories = exposure.records.claims, exposure.histories
        self.exposure, self.parts, self.bins = exposure, parts, {"batch_parts": parts}
        observed = np.zeros((exposure.axes.n_parts, exposure.calendar.n_batches))
        np.add.at(observed, (claims.part, exposure.groups.batch[claims.group]), claims.count)
        self.observed = observed[parts]
        self.parameters = {"part_batch": Parameters.flat(self.observed.size)}
        flat = histories.of_units.shape[1]
        #: For each part, from its flat tables to the hazard that the spells met: (cell, entry).
        self.spells = [
            histories.of_units + histories.of_parts[:, part * flat : (part + 1) * flat]
            for part in parts
        ]

    def at(
        self, values: Mapping[str, Array], part_tables: Array, spare_first_day: bool
    ) -> PartBatchesAt:
        """The factors at these values of the block. They may spare the first day of age."""
        return PartBatchesAt(
            self, values["part_batch"].reshape(self.observed.shape), part_tables, spare_first_day
        )


class PartBatchesAt:
    """The factors at one point. `excess` is each less 1, and `tables` are the parts', flat."""

    def __init__(
        self, component: PartBatches, logs: Array, part_tables: Array, spare_first_day: bool
    ) -> None:
        self.spare_first_day = spare_first_day
        if spare_first_day:
            part_tables = part_tables - first_day_only(part_tables)
        self.component, self.logs, self.excess = component, logs, np.expm1(logs)
        self.tables = part_tables.reshape(component.exposure.axes.n_parts, -1)[component.parts]
        self.by_cell = np.tile(self.excess, component.exposure.calendar.n_stretches)

    @property
    def value(self) -> float:
        """The claims' terms."""
        return float((self.component.observed * self.logs).sum())

    def row_hazard(self) -> Array:
        """What the factors add to the rise of the unit tables: (stretch, row)."""
        rows = self.component.exposure.survivors
        rises = np.diff(self.tables[:, rows.entries], axis=1)
        return np.einsum("psr,pr->sr", rises, self.excess[:, rows.batch])

    def spell_hazard(self) -> Array:
        """What they add to the hazard that the spells met, by cell."""
        met = [
            spells @ table for spells, table in zip(self.component.spells, self.tables, strict=True)
        ]
        return (self.by_cell * met).sum(axis=0)

    def terms(self, rows: sparse.csr_matrix, thinned: Array) -> PartBatchTerms:
        """Their exposure, given the matrix from the flat tables to the rows' claims by cell."""
        operators = [rows + sparse.diags(thinned) @ spells for spells in self.component.spells]
        return PartBatchTerms(self, operators)


class PartBatchTerms:
    """The time at risk of the parts with factors.

    `expected` has their claims: (part, stretch, batch). `by_entry` has what the factors add to the
    derivatives of all expected claims in the part tables: (part table, age).
    """

    def __init__(self, factors: PartBatchesAt, operators: list[sparse.csr_matrix]) -> None:
        self.factors, self.operators, axes = factors, operators, factors.component.exposure.axes
        plain = [
            operator @ table for operator, table in zip(operators, factors.tables, strict=True)
        ]
        self.expected = ((1 + factors.by_cell) * plain).reshape(
            len(plain), -1, factors.logs.shape[1]
        )
        by_entry = np.zeros((axes.n_parts, factors.tables.shape[1]))
        for part, operator, excess in zip(
            factors.component.parts, operators, factors.by_cell, strict=True
        ):
            by_entry[part] = operator.T @ excess
        self.by_entry = by_entry.reshape(-1, axes.width)
        if factors.spare_first_day:
            self.by_entry -= onto_first_day(self.by_entry)

    @property
    def score(self) -> Array:
        """The derivatives in the block."""
        return (self.factors.component.observed - self.expected.sum(axis=1)).ravel()

    def life_slopes(self, part_slopes: Array, design: Array) -> tuple[Array, Array]:
        """The derivatives of the expected claims in the life's parameters, on a last axis.

        The first are what the factors add, by cell. The second are by entry of the block.
        """
        factors, tables = self.factors, len(design) // self.factors.component.exposure.axes.n_parts
        slopes = []
        for part, operator in zip(factors.component.parts, self.operators, strict=True):
            of_part = slice(part * tables, (part + 1) * tables)
            by_entry = part_slopes[of_part].swapaxes(1, 2) @ design[of_part]
            if factors.spare_first_day:
                by_entry = by_entry - first_day_only(by_entry)
            slopes.append(operator @ by_entry.reshape(-1, design.shape[-1]))
        added = np.einsum("pc,pcq->cq", factors.by_cell, slopes)
        whole = ((1 + factors.by_cell)[..., None] * slopes).reshape(*self.expected.shape, -1)
        return added, whole.sum(axis=1).reshape(factors.logs.size, -1)
