"""The factors of months and batches, carried on into the future by their effects."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.solution import Solution


@dataclass(frozen=True, eq=False)
class ProjectedFactors:
    """The factors that are expected. An *entry* is a month or, after the months, a batch."""

    month: Array
    batch: Array
    #: (part, batch). A batch to come is like the last.
    part_batch: Array
    #: Their logs' derivatives: (entry, free coordinate), and by effect (entry, new coefficient).
    by_free: Array
    by_new: dict[str, Array]
    #: The median of each log factor to come, less the log of the factor that is expected.
    median: Array

    @classmethod
    def of(cls, solution: Solution, months: int, batches: int, average: bool) -> ProjectedFactors:
        """For so many months and batches. If `average`, the effects are left out."""
        problem, free = solution.problem, solution.optimum.free
        calendar = solution.exposure.calendar
        entries = Blocks.of({"month": months, "batch": batches})
        by_free, by_new = np.zeros((entries.size, len(free))), {}
        shift, median = np.zeros((2, entries.size))
        claims = np.bincount(calendar.month, solution.evaluation.expected.sum(axis=1))
        for effect in problem.effects:
            if average or effect.block not in entries:
                continue
            place, known = entries[effect.block], problem.blocks.sizes[effect.name]
            basis = effect.basis(entries.sizes[effect.block])
            loading = np.zeros((entries.size, basis.shape[1]))
            loading[place] = basis
            by_free[:, problem.blocks[effect.name]] = (
                loading[:, :known] * problem.sizes[effect.name]
            )
            by_new[effect.name] = loading[:, known:]
            values = problem.values(free, effect)
            median[place][len(values) :] -= effect.mean_to_come(values, claims)
        if average:
            # The monitor estimates the season again, and does not centre it.
            shift[entries["month"]] = problem.of_cause(free, "season")[1]
        else:
            fitted = solution.likelihood.blocks.split(problem.shift)
            shift[entries["month"]] = fitted["month"][0]
            # In fits of formats 1 and 2, a new batch owes nothing to those before it.
            shifted = calendar.n_batches if solution.selected else batches
            shift[entries["batch"]][:shifted] = fitted["batch"][0]
        month, batch = np.split(np.exp(by_free @ free + shift - median), [months])
        part_batch = np.ones((solution.exposure.axes.n_parts, batches))
        if (by_part := solution.evaluation.part_batches) and not average:
            latest = np.minimum(np.arange(batches), calendar.n_batches - 1)
            part_batch[by_part.component.parts] += by_part.excess[:, latest]
        return cls(month, batch, part_batch, by_free, by_new, median)
