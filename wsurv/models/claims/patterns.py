"""The distinct rows of covariates, each of which costs the likelihood a table of its own."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from wsurv.base.engine import Cases
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.models.claims.engine.settings import GridSettings

#: The most patterns.
_MOST = 500


@dataclass(frozen=True)
class Patterns:
    """Each row's pattern `which`, one row of `members` for each, and their mean `matrices`.

    `clustered` says that a pattern stands for rows that are only alike.
    """

    which: Array
    members: Array
    matrices: dict[str, Array]
    clustered: bool

    @classmethod
    def of(cls, cases: Cases, weight: Array, settings: GridSettings) -> Patterns:
        """The patterns of these rows, of which each stands for `weight` units."""
        members, which = distinct(list(cases.columns.values()), len(cases))
        matrices = {name: matrix[members] for name, matrix in cases.matrices.items()}
        if len(members) <= settings.exact_patterns:
            return cls(which, members, matrices, False)
        terms = np.hstack(list({id(m): m[members] for m in cases.matrices.values()}.values()))
        few = ((terms == terms.min(axis=0)) | (terms == terms.max(axis=0))).all(axis=0)
        levels, label = distinct(list(terms[:, few].T), len(terms))
        if len(levels) > _MOST:
            raise DataError(
                f"The formula's factors have {len(levels):,} combinations of levels, and the limit "
                f"is {_MOST}. Use fewer factors, or merge their rare levels."
            )
        units = np.bincount(which, weight) + 1e-9
        count = max(
            min(settings.clusters * len(levels) * (~few).sum(), settings.exact_patterns),
            min(settings.clusters_per_level * len(levels), _MOST),
        )
        label = _split(terms[:, ~few], units, label, count)
        first = np.unique(label, return_index=True)[1]
        patterns = cls(label[which], members[first], {}, len(first) < len(members))
        return replace(patterns, matrices=patterns.average(cases, weight))

    def split(self, codes: Array) -> Patterns:
        """These patterns, each divided by the rows' codes."""
        members, which = distinct([self.which, codes], len(codes))
        matrices = {name: matrix[self.which[members]] for name, matrix in self.matrices.items()}
        return Patterns(which, members, matrices, self.clustered)

    def average(self, cases: Cases, weight: Array) -> dict[str, Array]:
        """Each pattern's mean of some designs on the same rows."""
        weight = weight + 1e-9
        share, means = weight / np.bincount(self.which, weight)[self.which], {}
        for name, matrix in cases.matrices.items():
            # From a member's own value, so that a column of equal values stays exact.
            member = matrix[self.members]
            gaps = (matrix - member[self.which]).T * share
            means[name] = member + np.transpose([np.bincount(self.which, gap) for gap in gaps])
        return means

    def find(self, cases: Cases) -> Array:
        """The pattern of other rows: a near one if `clustered`, else an equal one; or -1."""
        ours, theirs = (
            np.hstack([side[n] for n in cases.matrices]) for side in (self.matrices, cases.matrices)
        )
        scale = np.where(np.ptp(ours, axis=0) > 0, np.ptp(ours, axis=0), 1.0)
        gaps = np.array([(((theirs - row) / scale) ** 2).sum(axis=1) for row in ours])
        return np.where(
            gaps.min(axis=0) < (0.25 if self.clustered else 1e-16), gaps.argmin(axis=0), -1
        )


def _split(terms: Array, weight: Array, label: Array, count: int) -> Array:
    """Halve the cluster with the greatest spread in any term, until there are `count`."""
    terms, label = terms / terms.std(axis=0), label.astype(int)

    def spread(rows: Array) -> tuple[float, Array, Array]:
        centred = terms[rows] - np.average(terms[rows], axis=0, weights=weight[rows])
        squares = np.r_[weight[rows] @ centred**2 * (np.ptp(terms[rows], axis=0) > 0), 0.0]
        upper = centred[:, squares.argmax()] > 0 if squares.any() else rows < 0
        return squares.max() * (0 < upper.sum() < len(rows)), rows[~upper], rows[upper]

    clusters = [spread(np.flatnonzero(label == k)) for k in range(label.max() + 1)]
    while len(clusters) < count:
        widest = int(np.argmax([cluster[0] for cluster in clusters]))
        size, lower, upper = clusters[widest]
        if not size:
            break
        label[upper] = len(clusters)
        clusters[widest] = spread(lower)
        clusters.append(spread(upper))
    return label
