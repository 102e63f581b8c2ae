"""From observations to the steps of the nonparametric estimate, with their covariance."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from wsurv.core.observations import Observations
from wsurv.diagnostics import turnbull
from wsurv.diagnostics.cells import Cells, coarsened, cover, innermost
from wsurv.diagnostics.ties import slack

# A picture cannot show more cells than this, so a plot need not wait for them.
_PLOT_CELLS = 2000
_FAIR_RISK_SET = 30


@dataclass(frozen=True)
class Curve:
    """The steps of an estimate of F, given that the life lies in (entry, cutoff].

    Step i falls somewhere in (start[i], end[i]], and `cdf` and `sf` hold from `end[i]` on. Each
    value is a function, of derivative `slope`, of a sum whose variance is `variance`.
    """

    method: str
    start: np.ndarray
    end: np.ndarray
    cdf: np.ndarray
    sf: np.ndarray
    failed: np.ndarray
    at_risk: np.ndarray
    slope: np.ndarray
    variance: np.ndarray
    #: The sums' covariance, (knots, knots), and each one's place among the knots; None if the sums
    #: have independent increments.
    knots: tuple[np.ndarray, np.ndarray] | None
    entry: float
    cutoff: float
    #: The greatest age seen.
    oldest: float
    #: An age at which the risk set ran out although there are units beyond it.
    broken: float | None

    @property
    def se(self) -> np.ndarray:
        """The standard error of `cdf`."""
        return self.slope * np.sqrt(self.variance)

    def covariance(self, i: np.ndarray, j: np.ndarray) -> np.ndarray:
        """The covariances of cdf[i] with cdf[j]."""
        if self.knots is None:
            shared = np.minimum(self.variance[i], self.variance[j])
        else:
            from scipy.ndimage import map_coordinates

            matrix, place = self.knots
            shared = map_coordinates(matrix, [place[i], place[j]], order=1, mode="nearest")
            shared = np.where(i == j, self.variance[i], shared)
        return self.slope[i] * self.slope[j] * shared

    def length(self, rows: np.ndarray) -> float:
        """Nair's logit(b) - logit(a) over these steps, with censoring allowed for.

        It is minus twice the summed log correlations of neighbours: for Kaplan-Meier, the log
        ratio of the last Greenwood sum to the first.
        """
        se = self.se
        with np.errstate(invalid="ignore", divide="ignore"):
            correlation = self.covariance(rows[:-1], rows[1:]) / (se[rows[:-1]] * se[rows[1:]])
        # Turnbull's neighbours can be uncorrelated; the floor still counts them as independent.
        floor = 1e-150 if self.knots is None else 0.6
        return float(-2 * np.nansum(np.log(np.clip(correlation, floor, 1))))

    def rows_at(self, ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The last step taken by each age (-1 for none), and whether it lies inside the next."""
        rows = np.searchsorted(self.end, ages + slack(ages), side="right") - 1
        return rows, np.append(self.start, np.inf)[rows + 1] < ages - slack(ages)


def estimate(data: Observations, *, for_plot: bool = False) -> Curve:
    """The Kaplan-Meier, Lynden-Bell or Turnbull estimate, whichever the data call for.

    For a plot, very many overlapping intervals are first rounded to a fine grid. A plot of
    truncated data also leaves out the end where few units are at risk, since one failure there
    would shift all the other points.
    """
    if not np.all(data.weight > 0):
        data = data.take(np.flatnonzero(data.weight > 0))
    entry, cutoff, oldest = float(data.entry.min()), float(data.cutoff.max()), data.oldest
    method = _method(data)
    if for_plot and method == "Turnbull" and len(np.unique(data.upper)) > _PLOT_CELLS:
        data = coarsened(data, _PLOT_CELLS // 2)
    cells = innermost(data)
    mirrored = bool(np.any(cells.closed < cells.size) and not cells.opened.any())
    if mirrored:
        cells = cells.mirrored()
    if for_plot and (skip := _best_stretch(cells)):
        if mirrored:
            cutoff = np.nextafter(cells.start[skip - 1], -np.inf)
        else:
            entry = cells.end[skip - 1]
        cells = cells.after(skip)

    terms, survivors, walls = turnbull.spans(cells), cells.survivors(), cells.walls()
    knots, vanishing = None, np.zeros(len(terms.first), dtype=bool)
    if turnbull.is_product_limit(terms):
        steps, variance = turnbull.product_limit(terms, survivors)
    else:
        steps = turnbull.maximize(terms, survivors)
        knots = turnbull.covariance(terms, steps)
        variance = np.interp(knots[1], np.arange(len(knots[0])), np.diag(knots[0]))
        # With truncation on both sides a step can grow, or shrink, without end.
        walls |= (survivors == 0) & (steps > 15)
        vanishing = terms.total(steps) < 1e-6 * terms.weight / cells.weight.sum()
    failed = _failures(cells, steps, walls)
    steps = np.where(walls, np.inf, steps)
    sums = turnbull.running(steps)

    rows = np.flatnonzero((failed > 0) & np.isfinite(cells.end))
    wall = int(np.argmax(walls))
    breaks = [wall] if wall < cells.size - 1 else terms.stop[vanishing]
    if for_plot:
        rows = rows[rows <= wall]
    rows, nodes = (rows[::-1], rows[::-1]) if mirrored else (rows, rows + 1)
    sf, cdf = np.exp(-sums[nodes]), -np.expm1(-sums[nodes])
    return Curve(
        method=method,
        start=cells.start[rows],
        end=cells.end[rows],
        cdf=sf if mirrored else cdf,
        sf=cdf if mirrored else sf,
        failed=failed[rows],
        at_risk=failed[rows] / -np.expm1(-steps[rows]),
        slope=sf,
        variance=variance[nodes],
        knots=knots and (knots[0], knots[1][nodes]),
        entry=entry,
        cutoff=cutoff,
        oldest=oldest,
        broken=float(cells.end[max(breaks)]) if len(breaks) else None,
    )


def _method(data: Observations) -> str:
    if not data.right_truncated:
        return "Kaplan-Meier" if np.all(data.exact | ~data.failed) else "Turnbull"
    return "Lynden-Bell" if data.exact.all() and not data.left_truncated else "Turnbull"


def _best_stretch(cells: Cells) -> int:
    """The first cell with a fair risk set, in the stretch between walls that has most failures."""
    starts = np.append(0, np.flatnonzero(cells.walls()[:-1]) + 1)
    stretch = np.searchsorted(starts, cells.first, side="right") - 1
    best = np.argmax(np.bincount(stretch, cells.weight * cells.failed))
    survivors = np.split(cells.survivors(), starts[1:])[best]
    return int(starts[best] + np.argmax(survivors >= min(_FAIR_RISK_SET, survivors.max() / 4)))


def _failures(cells: Cells, steps: np.ndarray, walls: np.ndarray) -> np.ndarray:
    """The failures in each cell: each failed unit is shared out over the cells of its interval."""
    single = cells.stop == cells.first + 1
    counts = np.bincount(cells.first, cells.weight * (cells.failed & single), cells.size)
    wide = cells.failed & ~single
    if wide.any():
        first, stop = cells.first[wide], cells.stop[wide]
        # Survival starts afresh after each wall, and no unit outlives one.
        stretch = turnbull.running(walls)
        stop = np.minimum(stop, np.flatnonzero(walls)[stretch[first]] + 1)
        sums = turnbull.running(steps)
        mass = np.exp(-sums[:-1]) * np.where(walls, 1.0, -np.expm1(-steps))
        ends = np.where(walls[stop - 1], 1.0, -np.expm1(sums[first] - sums[stop]))
        with np.errstate(divide="ignore"):
            share = np.where(ends > 0, cells.weight[wide] * np.exp(sums[first]) / ends, 0.0)
        held = cover(first, stop, None, cells.size) > 0
        counts += held * mass * cover(first, stop, share, cells.size)
    return np.where(walls | (steps > 0), counts, 0.0)
