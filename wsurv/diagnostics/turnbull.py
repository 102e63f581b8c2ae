"""The nonparametric maximum likelihood estimate, as a hazard for each cell.

With h the cells' cumulative-hazard steps, the log likelihood is

    -survivors @ h + sum(weight * log(1 - exp(-h[first:stop].sum())))

over "spans": each failure's interval, and with a negative weight each right-truncation window.
Without the windows it is concave. In the running sums of h its Hessian is the Laplacian of the
graph whose edges are the spans, so Newton's method is cheap where Turnbull's EM would crawl.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from wsurv.diagnostics.cells import Cells, cover, spaced
from wsurv.errors import warn

TOLERANCE = 1e-9  # on each cell's score, relative to the units at risk in it
MAX_STEPS = 300
MAX_KNOTS = 1200  # the side of the largest matrix that is inverted


class Spans(NamedTuple):
    """Weighted ranges ``first:stop`` out of ``size`` cells."""

    first: np.ndarray
    stop: np.ndarray
    weight: np.ndarray
    size: int

    def within(self, keep: np.ndarray) -> Spans:
        """The spans over the kept cells alone, with equal ones merged and empty ones gone."""
        place = running(keep)
        first, stop, size = place[self.first], place[self.stop], int(place[-1])
        some = first < stop
        shape = (size + 1, size + 1)
        merged = sparse.csr_array((self.weight[some], (first[some], stop[some])), shape=shape)
        merged.eliminate_zeros()
        merged = merged.tocoo()
        return Spans(merged.row.astype(np.intp), merged.col.astype(np.intp), merged.data, size)

    def total(self, steps: np.ndarray) -> np.ndarray:
        """The sum of ``steps`` over each span."""
        sums = running(steps)
        return sums[self.stop] - sums[self.first]

    def spread(self, values: np.ndarray) -> np.ndarray:
        """For each cell, the sum of weight * ``values`` over the spans that hold it."""
        return cover(self.first, self.stop, self.weight * values, self.size)

    def curvature(self, steps: np.ndarray) -> Spans:
        """The spans weighted by minus the second derivative of their terms."""
        odds = _odds(self.total(steps))
        return self._replace(weight=self.weight * odds * (1 + odds))

    def laplacian(self) -> sparse.csr_array:
        """The matrix of sum(weight * total**2) in the running sums of the steps."""
        shape = (self.size + 1, self.size + 1)
        half = sparse.csr_array((self.weight, (self.first, self.stop)), shape=shape)
        both = half + half.T
        degree = sparse.dia_array((both.sum(axis=1)[None], [0]), shape=shape)
        return sparse.csr_array(degree - both)[1:, 1:]


def running(steps: np.ndarray) -> np.ndarray:
    """Running sums, from zero."""
    return np.concatenate([[0], np.cumsum(steps)])


def _odds(hazard: np.ndarray) -> np.ndarray:
    return np.exp(-hazard) / -np.expm1(-hazard)


def spans(cells: Cells) -> Spans:
    """The terms of the likelihood. A span that holds a wall is certain, and has none."""
    cut = cells.closed < cells.size
    first = np.append(cells.first, cells.opened[cut])
    stop = np.append(cells.stop, cells.closed[cut])
    weight = np.append(cells.weight, -cells.weight[cut])
    walls = running(cells.walls())
    keep = walls[first] == walls[stop]
    # A row whose interval is its whole window says nothing; its two terms would cancel.
    idle = cut & (cells.first == cells.opened) & (cells.stop == cells.closed)
    keep &= ~np.append(idle, idle[cut])
    terms = Spans(first[keep], stop[keep], weight[keep], cells.size)
    return terms.within(np.ones(cells.size, dtype=bool))


def is_product_limit(terms: Spans) -> bool:
    """Whether the cells are independent, so that the estimate has Kaplan and Meier's form."""
    return bool(np.all(terms.stop == terms.first + 1) and np.all(terms.weight > 0))


def product_limit(terms: Spans, survivors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The steps, and Greenwood's variances of their running sums."""
    steps, variance = np.zeros((2, terms.size))
    failed, left = terms.weight, survivors[terms.first]
    steps[terms.first] = np.log1p(failed / left)
    variance[terms.first] = failed / left / (left + failed)
    return steps, running(variance)


def maximize(terms: Spans, survivors: np.ndarray) -> np.ndarray:
    """The steps at which the Kuhn-Tucker conditions hold, by damped Newton on a growing support."""
    steps, damping = _start(terms, survivors), 1e-6
    for _ in range(MAX_STEPS):
        odds = _odds(terms.total(steps))
        score = terms.spread(odds) - survivors
        scale = terms.spread(odds * np.sign(terms.weight)) + survivors
        relative = score / (scale + 1e-4 * scale.max())
        if np.where(steps > 0, np.abs(relative), relative).max() < TOLERANCE:
            # What is left of a step that the last move all but removed is rounding.
            steps[steps < 1e-9 * np.abs(terms.weight).min() / scale.max()] = 0
            return _untied(terms, steps)
        free = _working_set(steps > 0, relative)
        problem = (terms.within(free), survivors[free], steps[free], score[free])
        while (better := _improve(*problem, damping)) is None and damping < 1e8:
            damping *= 30
        if better is None:
            break
        steps[free], damping = better, max(damping / 10, 1e-12)
    warn(
        "The nonparametric estimate did not converge. With both entry and cutoff it may not "
        "exist: the units' windows must overlap enough to link all ages.",
        ConvergenceWarning,
    )
    return steps


def _untied(terms: Spans, steps: np.ndarray) -> np.ndarray:
    """Among equally likely estimates, which truncation allows, one with fewest and latest steps."""
    from scipy.sparse.csgraph import connected_components

    while True:
        support = np.flatnonzero(steps)
        terms_on = terms.within(steps > 0)
        graph = sparse.csr_matrix((terms_on.weight, terms_on[:2]), shape=(len(support) + 1,) * 2)
        count, part = connected_components(graph, directed=False)
        if count == 1:
            return steps
        # No span ties these running sums to age zero, so they can sink together.
        for loose in np.setdiff1d(part, part[0])[::-1]:
            move = -np.diff((part == loose).astype(float))
            steps[support] += move * steps[support][move < 0].min()


def _start(terms: Spans, survivors: np.ndarray) -> np.ndarray:
    """Starting values, on the smallest support that gives every failure a probability."""
    failures = terms._replace(weight=np.maximum(terms.weight, 0))
    soonest = np.full(terms.size + 1, terms.size + 1)
    np.minimum.at(soonest, terms.first, terms.stop)
    following = np.minimum.accumulate(soonest[::-1])[::-1].tolist()
    support, place = np.zeros(terms.size), 0
    while (place := following[place]) <= terms.size:
        support[place - 1] = 1
    failed = support * np.abs(failures.spread(1 / failures.total(support)))
    return support * np.log1p((failed + 1e-9 * failed.max()) / (survivors + failed.max() * 1e-3))


def _working_set(support: np.ndarray, score: np.ndarray) -> np.ndarray:
    """The support, and in each gap of it the cell with the greatest positive score."""
    wanted = np.flatnonzero(~support & (score > TOLERANCE))
    wanted = wanted[np.argsort(-score[wanted], kind="stable")]
    free = support.copy()
    free[wanted[np.unique(np.cumsum(support)[wanted], return_index=True)[1]]] = True
    return free


def _improve(
    terms: Spans, survivors: np.ndarray, steps: np.ndarray, score: np.ndarray, damping: float
) -> np.ndarray | None:
    """One Newton step that keeps the steps non-negative, or None if it needs more damping."""
    curved = terms.curvature(steps)
    cells = np.arange(terms.size)
    ridge = damping * curved.spread(np.sign(curved.weight))
    joined = zip(curved[:3], (cells, cells + 1, ridge), strict=True)
    first, stop, weight = (np.append(*pair) for pair in joined)
    curved = Spans(first, stop, weight, terms.size)

    keep = np.ones(terms.size, dtype=bool)
    while True:
        move = np.where(keep, 0.0, -steps)
        if keep.any():
            solved = _solve(curved.within(keep), (score - curved.spread(curved.total(move)))[keep])
            if solved is None:
                return None
            move[keep] = solved
        negative = steps + move < 0
        if not negative.any():
            break
        newcomers = negative & (steps == 0)
        keep &= ~(newcomers if newcomers.any() else negative)

    slope, odds, change = score @ move, _odds(terms.total(steps)), terms.total(move)
    for length in 0.5 ** np.arange(6):
        if not slope > 0 or terms.total(steps + length * move).min() <= 0:
            continue
        # The gain is computed as a difference, so that it has digits left near the maximum.
        with np.errstate(all="ignore"):
            gain = terms.weight @ np.log1p(-odds * np.expm1(-length * change))
        if np.isfinite(gain) and gain - length * survivors @ move > 0.1 * length * slope:
            return steps + length * move
    return None


def _solve(curved: Spans, score: np.ndarray) -> np.ndarray | None:
    """Newton's equations by conjugate gradients, or None if the likelihood is not concave here."""
    matrix = curved.laplacian()
    # Exact failures join neighbours and wide intervals weigh on the diagonal, so the three
    # central diagonals make a good preconditioner.
    bound = curved._replace(weight=np.abs(curved.weight)).laplacian()
    bands = [np.append(0, bound.diagonal(1)), bound.diagonal() * (1 + 1e-12)]
    try:
        factor = (linalg.cholesky_banded(bands), False)
    except linalg.LinAlgError:
        return None
    residual = -np.diff(score, append=0)
    sums, direction, norm, first_norm = np.zeros(curved.size), np.zeros(curved.size), 1.0, 0.0
    for _ in range(500):
        preconditioned = linalg.cho_solve_banded(factor, residual, check_finite=False)
        last, norm = norm, residual @ preconditioned
        first_norm = first_norm or norm
        if norm <= 1e-14 * first_norm:
            break
        direction = preconditioned + norm / last * direction
        image = matrix @ direction
        if (curvature := direction @ image) <= 0:
            return None
        sums += norm / curvature * direction
        residual -= norm / curvature * image
    return np.diff(sums, prepend=0)


def covariance(terms: Spans, steps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverse information of the running sums at some knots, and each sum's place among them.

    The knots are the whole support, unless that is very large. Then the sums between two knots
    are tied to them linearly, and have fractional places.
    """
    support = steps > 0
    sums = running(steps[support])
    knots = spaced(len(sums), MAX_KNOTS)
    place = np.interp(sums, sums[knots], np.arange(len(knots)))
    below = np.minimum(place.astype(int), len(knots) - 2)
    share, rows = place - below, np.arange(len(sums))
    entries = (np.append(1 - share, share), (np.tile(rows, 2), np.append(below, below + 1)))
    basis = sparse.csr_array(entries)[1:, 1:]
    information = basis.T @ terms.curvature(steps).within(support).laplacian() @ basis
    matrix = np.zeros((len(knots), len(knots)))
    try:
        factor = linalg.cho_factor(information.toarray())
        matrix[1:, 1:] = linalg.cho_solve(factor, np.eye(len(knots) - 1))
    except linalg.LinAlgError:
        warn("These data fit more than one nonparametric estimate, so it has no standard errors.")
        matrix[:] = np.nan
    return matrix, place[running(support)]
