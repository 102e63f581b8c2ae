"""The failures of replacements, of their replacements, and so on."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from wsurv.core.numerics import Array

#: A replacement is put in at one of Gauss's two points of its stretch.
_GAUSS = np.array([[0.2113], [0.7887]])


class Renewals(NamedTuple):
    """What a replacement meets, by the stretch in which it is put in and the stretches since.

    A replacement is followed only to its oldest age, so the work grows with the stretches and not
    with their square. Only a factor on the hazard differs between batches, so they share this.
    """

    #: By the end of each stretch: (table, Gauss's point, stretch, stretches since).
    cum_hazard: Array
    #: The weight of each point times the share under cover, on the last three of those axes.
    weights: Array

    @classmethod
    def of(
        cls, tables: Array, edges: Array, factor: Array, oldest: int, covered: Array | None
    ) -> Renewals:
        """From `tables` (table, age), and the `factor` on the hazard in each stretch.

        `covered` is the running sum over age of the share under cover, if cover begins anew.
        """
        installed = np.rint(edges[:-1] + np.diff(edges) * _GAUSS - 0.5).astype(int)
        stretch = np.arange(len(factor))
        reach = np.searchsorted(edges[:-1], installed[1] + oldest) - stretch
        later = np.minimum(stretch[:, None] + np.arange(max(reach.max(), 1) + 1), len(factor))
        ages = np.clip(edges[later] - installed[..., None], 0, oldest)
        hazard = np.diff(tables.take(ages, axis=1))
        hazard *= np.r_[factor, 0.0][later[:, :-1]]
        weights = np.full(hazard.shape[1:], 0.5)
        if covered is not None:
            weights *= np.diff(covered[ages]) / covered[1] / np.maximum(np.diff(ages), 1)
        return cls(np.cumsum(hazard, axis=-1, out=hazard), weights)

    def after(self, first: Array, stretches: slice, factor: float) -> Array:
        """All that follow from the `first` failures (table, stretch, row), under this `factor`."""
        failures, weights = np.empty(first.shape), self.weights[:, stretches]
        for k, cum_hazard in enumerate(self.cum_hazard[:, :, stretches]):
            survival = np.expm1(cum_hazard * -factor)  # less 1, to keep small chances exact
            steps = survival.copy()
            steps[..., 1:] -= survival[..., :-1]
            # The band of 1 less the chance that a failure in one stretch leads to one in another.
            band = np.einsum("gsd,gsd->sd", steps, weights)
            band[:, 0] += 1
            failures[k] = lapack.dtbtrs(band.T, first[k], uplo="L")[0]
        return failures - first
