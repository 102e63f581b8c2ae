"""The likelihood of returns whose ages are unknown: each period's total is Poisson.

Returns that were traced add, for each period, the multinomial likelihood of how they fall among
the shipments that could be traced. The share that is traced may thus change from period to period.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from wsurv.core.families import Family
from wsurv.core.kernels import chain, pairs
from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import constant
from wsurv.models.totals.cohorts import Cohorts, convolve

#: A probability whose log is below minus this is as good as 0, and keeps clear of underflow.
_FAR = 600.0


def ratio(numerator: Array, denominator: Array) -> Array:
    """The quotient, and 0 where either is 0."""
    with quietly():
        return np.where((numerator == 0) | (denominator == 0), 0.0, numerator / denominator)


class ScoreMoments(NamedTuple):
    """What the exact covariance of the totals needs, at one parameter vector.

    `information` is the score's variance if all counts were Poisson. A cohort has a fixed number
    of units, which takes from it the outer product of the cohort's `unit_scores` for each unit.
    """

    #: The expected totals, (periods,), and their gradients, (periods, parameters).
    means: Array
    slopes: Array
    #: The probability that a unit is among the recorded returns, (cohorts,).
    returned: Array
    #: (parameters, parameters).
    information: Array
    #: The mean score of one unit's return, (cohorts, parameters).
    unit_scores: Array


class TotalsLikelihood:
    """The likelihood of `Cohorts`, with the interface of `Likelihood`.

    `order` gives the predictors' row for each row of `cohorts`. The counts are, in order: the
    totals, the traced cells, and minus each period's traced total. All enter as count * log(mean).
    """

    def __init__(
        self, cohorts: Cohorts, predictors: Sequence[Predictor], order: Array, family: Family
    ) -> None:
        self.family, self._last = family, family.inverse_logsf(np.array(-_FAR))
        self.cohorts, self.predictors, self.order = cohorts, predictors, order
        self.weight = constant(1.0, len(cohorts))
        members, kind, age = order[cohorts.members], cohorts.cell_kind, cohorts.age
        self.size = sum(p.basis.shape[1] for p in predictors)
        #: For the location and for log sigma, each kind's design in all of theta.
        self._designs = np.zeros((2, len(members), self.size))
        self._offsets = np.zeros((2, 1, len(members)))
        start = 0
        for k, predictor in enumerate(predictors):
            stop = start + predictor.basis.shape[1]
            self._designs[k, :, start:stop] = predictor.design(members).T
            self._offsets[k], start = predictor.shift(members), stop
        #: The cells, by age, in which a unit can fail and be returned, and the ages they end at.
        self.live = np.isfinite(self._offsets[0, 0])[kind] & (age < cohorts.warranty)
        self.ends = np.minimum(age + 1.0, cohorts.warranty)
        self._set_counts()

    def _set_counts(self) -> None:
        cohorts, size = self.cohorts, len(self.cohorts)
        cohort, period, count = cohorts.traced
        totals = np.nan_to_num(cohorts.returns)
        self.counts, self._periods, self._map = totals, np.arange(size), None
        self._constants = -special.gammaln(totals + 1)
        if len(count):
            sums = np.bincount(period, count, size)
            self.counts = np.r_[totals, count, -sums]
            self._periods = np.r_[self._periods, period, self._periods]
            self._constants += special.gammaln(sums + 1)
            self._constants -= np.bincount(period, special.gammaln(count + 1), size)
            cells = np.tile(cohorts.cell(cohort, period - cohort), 2)
            places = np.r_[np.arange(len(count)), len(count) + period]
            self._map = sparse.csr_matrix(
                (np.tile(cohorts.shipped[cohort], 2), (places, cells)),
                (len(count) + size, cohorts.edges[-1]),
            )
        self._poisson = np.r_[cohorts.recorded, np.zeros(len(self.counts) - size)]

    def _standardized(self, theta: Array) -> tuple[Array, Array, Array]:
        """At each cell's end: z, 1 / sigma, and the log survival with its derivatives in z."""
        kind = self.cohorts.cell_kind
        eta = theta @ self._designs.transpose(0, 2, 1) + self._offsets
        rate = np.exp(-eta[1])[:, kind]
        z = np.clip((np.log(self.ends) - eta[0][:, kind]) * rate, -_FAR, self._last)
        return z, rate, np.where(z > -_FAR, self.family.logsf_derivatives(z), 0.0)

    def _within_cells(self, at_ends: Array) -> tuple[Array, Array]:
        """The rise over each cell of what is known at its end, and the value at its start."""
        before = np.roll(at_ends, 1, axis=-1)
        before[..., self.cohorts.edges[:-1]] = 0.0
        return at_ends - before, before

    def hazards(self, theta: Array) -> Array:
        """The cumulative hazard in each cell, and its derivatives in location and log sigma."""
        with quietly():
            z, rate, logsf = self._standardized(theta[None])
            return self._within_cells(np.array(chain(tuple(-logsf), z, rate))[:3, 0])[0]

    def terms(self, theta: Array) -> Array:
        """Each cell's probability by age, and its derivatives as a kernel's: (6, stack, cells)."""
        with quietly():
            z, rate, (logsf, slope, curvature) = self._standardized(theta)
            alive = np.exp(logsf)
            failed, before = self._within_cells(
                np.array(chain((-logsf, -slope * alive, -(curvature + slope**2) * alive), z, rate))
            )
            failed[0] = -np.expm1(-failed[0]) * np.exp(-before[0])
        return failed

    def means(self, by_delay: Array) -> Array:
        """The mean of each count, (stack, counts), from probabilities of (stack, cells)."""
        totals = self.cohorts.totals(by_delay)
        return totals if self._map is None else np.hstack([totals, (self._map @ by_delay.T).T])

    def slopes(self, by_delay: Array) -> Array:
        """The means' gradients (stack, counts, parameters), from the cells' (2, stack, cells)."""
        count, size = by_delay.shape[1], len(self.cohorts)
        slopes = np.zeros((count, len(self.counts), self.size))
        for stream in self.cohorts.streams:
            both = convolve(stream.units, by_delay[..., stream.cells], stream.periods)
            slopes[:, stream.rows] += both.transpose(1, 2, 0) @ self._designs[:, stream.kind]
        if self._map is not None:
            cells = np.einsum("kbc,kcp->cbp", by_delay, self._designs[:, self.cohorts.cell_kind])
            mapped = self._map @ cells.reshape(len(cells), -1)
            slopes[:, size:] = mapped.reshape(len(mapped), count, self.size).transpose(1, 0, 2)
        return slopes

    def log_terms(self, means: Array, counts: Array) -> Array:
        """Each count's part in the log-likelihood, without its constant."""
        with quietly():
            return special.xlogy(counts, means) - self._poisson * means

    def value(self, theta: Array) -> Array:
        """The log-likelihood alone, for each row of `theta`."""
        means = self.means(self.cohorts.delayed(self.terms(theta)[0]))
        with quietly():
            return self.log_terms(means, self.counts).sum(axis=1) + self._constants.sum()

    def __call__(self, theta: Array, counts: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian for each row of `theta`, and of `counts` if given."""
        cohorts, counts = self.cohorts, self.counts if counts is None else counts
        with quietly():
            terms = cohorts.delayed(self.terms(theta))
            means, slopes = self.means(terms[0]), self.slopes(terms[1:3])
            value = self.log_terms(means, counts).sum(axis=1) + self._constants.sum()
            excess = ratio(counts, means) - self._poisson
            gradient = (excess[:, None] @ slopes)[:, 0]
            relative = ratio(slopes, means[..., None])
            hessian = -(relative * counts[..., None]).transpose(0, 2, 1) @ relative
            weights = cohorts.by_cell(excess[:, : len(cohorts)])
            if self._map is not None:
                weights += (self._map.T @ excess[:, len(cohorts) :].T).T
            curvatures = np.add.reduceat(terms[3:] * weights, cohorts.edges[:-1], axis=2)
            for curvature, (j, k) in zip(curvatures, pairs(2), strict=True):
                part = (self._designs[j].T * curvature[:, None]) @ self._designs[k]
                hessian += part if j == k else part + part.transpose(0, 2, 1)
        return value, gradient, hessian

    def _fitted(self, theta: Array) -> tuple[Array, Array, Array]:
        """The cells' probabilities by delay, the means, and the means' gradients."""
        terms = self.cohorts.delayed(self.terms(theta[None])[:3])
        return terms[0, 0], self.means(terms[0])[0], self.slopes(terms[1:])[0]

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """Each period's log-likelihood and score, in the predictors' order."""
        _, means, slopes = self._fitted(theta)
        value, score = np.zeros(len(self.order)), np.zeros((len(self.order), self.size))
        value[self.order] = self._constants
        rows = self.order[self._periods]
        with quietly():
            np.add.at(value, rows, self.log_terms(means, self.counts))
            np.add.at(score, rows, (ratio(self.counts, means) - self._poisson)[:, None] * slopes)
        return value, score

    def tracing(self, means: Array) -> Array:
        """The chance that a return in each traced cell is traced, estimated period by period."""
        size, (_, period, count) = len(self.cohorts), self.cohorts.traced
        totals = np.where(self.cohorts.recorded, self.cohorts.returns, means[:size])
        traceable = totals * ratio(means[-size:], means[:size])
        return np.minimum(ratio(np.bincount(period, count, size), traceable), 1.0)[period]

    def scores(self, theta: Array) -> tuple[Array, Array]:
        """The score of a return in each period and each traced cell, and how many are expected."""
        _, means, slopes = self._fitted(theta)
        return self.return_scores(means, slopes)

    def log_rates(self, theta: Array, expected: Array) -> Array:
        """For each row of `theta`, the log-likelihood of each kind of return that `scores` lists.

        One more return in a period also brings its `expected` share of traced ones.
        """
        size, period = len(self.cohorts), self.cohorts.traced.period
        with quietly():
            logs = np.log(self.means(self.cohorts.delayed(self.terms(theta)[0])))
            cells = logs[:, size : size + len(period)] - logs[:, -size:][:, period]
            shares = ratio(expected[size:], expected[period])
            np.add.at(logs.T, period, np.where(shares > 0, shares * cells, 0.0).T)
        return np.hstack([logs[:, :size], cells])

    def return_scores(self, means: Array, slopes: Array) -> tuple[Array, Array]:
        """As `scores`, from the counts' means and their gradients."""
        size, period = len(self.cohorts), self.cohorts.traced.period
        scores, cells = ratio(slopes, means[:, None]), slice(size, size + len(period))
        return (
            np.vstack([scores[:size], scores[cells] - scores[-size:][period]]),
            np.r_[means[:size] * self.cohorts.recorded, means[cells] * self.tracing(means)],
        )

    def moments(self, theta: Array) -> ScoreMoments:
        """The totals' means, and the parts of the score's exact variance."""
        cohorts, size = self.cohorts, len(self.cohorts)
        by_delay, means, slopes = self._fitted(theta)
        scores, expected = self.return_scores(means, slopes)
        weighted = scores * expected[:, None]
        # The part of a cohort's score that tracing gives.
        sorting = np.zeros((size, self.size))
        np.add.at(sorting, cohorts.traced.cohort, weighted[size:])
        by_period = np.vstack([np.ones(size), scores[:size].T]) * cohorts.recorded
        returned, *rest = cohorts.by_cohort(by_delay, by_period)
        unit_scores = np.reshape(rest, (self.size, size)).T
        unit_scores = unit_scores + ratio(sorting, cohorts.shipped[:, None])
        return ScoreMoments(means[:size], slopes[:size], returned, weighted.T @ scores, unit_scores)

    def simulate(self, theta: Array, count: int, rng: np.random.Generator) -> Array:
        """New counts, a row for each of `count` samples, with every unit returned at most once."""
        cohorts, size = self.cohorts, len(self.cohorts)
        by_delay = cohorts.delayed(self.terms(theta[None])[0])
        cohort, period, _ = cohorts.traced
        share = self.tracing(self.means(by_delay)[0])
        counts = np.zeros((count, len(self.counts)))
        for stream in cohorts.streams:
            for row in stream.rows.start + stream.cohorts:
                chances = by_delay[0, stream.cells][: cohorts.left[row]]
                chances = np.append(chances / max(chances.sum() * (1 + 1e-12), 1.0), 0.0)
                whole = np.floor(cohorts.shipped[row] + rng.random(count)).astype(np.int64)
                drawn = rng.multinomial(whole, chances)[:, :-1]
                counts[:, row : row + drawn.shape[1]] += drawn
                if len(cells := np.flatnonzero(cohort == row)):
                    traced = rng.binomial(drawn[:, period[cells] - row], share[cells])
                    counts[:, size + cells] = traced
                    counts[:, period[cells] - size] -= traced
        counts[:, :size] *= cohorts.recorded
        return counts
