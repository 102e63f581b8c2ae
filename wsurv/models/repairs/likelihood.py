"""The likelihood of a power-law repair process, integrated over the rates that are not known.

A unit with n repairs whose log ages sum to S, covered to the age tau, contributes

    n log(shape) - S + shape (S - n mu) - exp(shape (log tau - mu)),

where mu is its log scale. If it entered late, the last term at its entry is added back. Both mu
and tau depend on its rate. Each unit has a row of candidate rates with weights: one if its rate is
known, and a quadrature rule if it is not.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from wsurv.core.likelihood import Predictor
from wsurv.core.numerics import Array, quietly
from wsurv.costs.usage import Usage
from wsurv.models.repairs.histories import Histories
from wsurv.models.repairs.usage_terms import UsageTerm

#: The triples of a parameter vector, a unit and a rate that are taken at a time.
_BLOCK = 16_000


class _RateGrid(NamedTuple):
    """Some units at their candidate rates. All fields but `units` are (units, rates)."""

    units: Array
    log_weight: Array
    log_exposure: Array
    log_end: Array
    feature: Array
    offset: Array
    log_entry: Array


class RepairLikelihood:
    """The log-likelihood of rows that each stand for a unit, with the interface of `Likelihood`.

    `predictors` are the location, then the usage parameter if there is a `term`, and last log
    sigma. `units` gives each row's position in `histories`.
    """

    def __init__(
        self,
        predictors: Sequence[Predictor],
        weight: Array,
        histories: Histories,
        units: Array,
        term: UsageTerm | None,
        usage: Usage | None,
        usage_limit: float,
    ) -> None:
        location, *others = predictors
        # A level without repairs has an infinite location, and a likelihood of 1.
        self.rows = np.flatnonzero((weight > 0) & np.isfinite(location.offset))
        self.weight, self.term, units = weight, term, units[self.rows]
        self.design = location.matrix[self.rows] @ location.basis
        self.shift = location.shift(self.rows) + np.zeros(len(units))
        # The sums below hold a place for every other predictor, even one that is fixed.
        self._held = np.r_[np.zeros(self.design.shape[1]), [np.mean(p.offset) for p in others]]
        self._spread = linalg.block_diag(
            np.eye(self.design.shape[1]), *(np.ones((1, len(p.basis))) @ p.basis for p in others)
        )
        self.size = self._spread.shape[1]
        self.repairs, self.log_ages = histories.repairs[units], histories.log_ages[units]
        end, rate = histories.end[units], histories.rate[units]
        self._late = bool(histories.entry.any())
        hidden = np.isnan(rate) & (usage is not None)
        self._blocks: list[_RateGrid] = []
        with quietly():
            groups = [(np.flatnonzero(~hidden), rate[~hidden, None], np.ones(1))]
            if usage is not None and hidden.any():
                # No claim is made past the usage limit, which caps the rate of a claimant.
                most = usage_limit / histories.last_repair[units][hidden]
                groups.append(
                    (np.flatnonzero(hidden), *usage.nodes(usage_limit / end[hidden], most))
                )
            for rows, rates, weights in groups:
                covered = np.fmin(end[rows, None], usage_limit / rates)
                entry = histories.entry[units][rows, None]
                exposure = histories.pooled[units][rows, None] * (covered > entry)
                columns = np.broadcast_arrays(
                    np.log(weights),
                    np.log(exposure),
                    np.log(np.where(covered > 0, covered, 1.0)),
                    *((0.0, 0.0) if term is None else term.features(rates)),
                    np.log(entry),
                )
                step = max(1, _BLOCK // rates.shape[1])
                for start in range(0, len(rows), step):
                    part = slice(start, start + step)
                    self._blocks.append(_RateGrid(rows[part], *(c[part] for c in columns)))

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian for each row of `theta` and of `weight`."""
        count, width = len(theta), self.design.shape[1]
        value, gradient = np.zeros(count), np.zeros((count, len(self._held)))
        hessian = np.zeros((count, len(self._held), len(self._held)))
        weight = (self.weight if weight is None else weight)[..., self.rows]
        weight = np.broadcast_to(weight, (count, len(self.rows)))
        with quietly():
            for members, block, loglike, first, second in self._terms(theta):
                counts, design = weight[members, block.units], self.design[block.units]

                def weighted(term: Array, counts: Array = counts) -> Array:
                    return np.where(counts > 0, term * counts, 0.0)

                value[members] += weighted(loglike).sum(axis=1)
                gradient[members, :width] += weighted(first[0]) @ design
                hessian[members, :width, :width] += (
                    weighted(second[0, 0])[:, None, :] * design.T
                ) @ design
                for j in range(1, len(first)):
                    gradient[members, width + j - 1] += weighted(first[j]).sum(axis=1)
                    hessian[members, :width, width + j - 1] += weighted(second[0, j]) @ design
                    for k in range(j, len(first)):
                        total = weighted(second[j, k]).sum(axis=1)
                        hessian[members, width + j - 1, width + k - 1] += total
            hessian = np.triu(hessian) + np.triu(hessian, 1).transpose(0, 2, 1)
            return value, gradient @ self._spread, self._spread.T @ hessian @ self._spread

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """Each row's weighted log-likelihood and score at one parameter vector."""
        value, score = np.zeros(len(self.weight)), np.zeros((len(self.weight), len(self._held)))
        with quietly():
            for _, block, loglike, first, _ in self._terms(theta[None]):
                value[self.rows[block.units]] = loglike[0]
                location = first[0].T * self.design[block.units]
                score[self.rows[block.units]] = np.hstack([location, *(f.T for f in first[1:])])
            return value * self.weight, score @ self._spread * self.weight[:, None]

    def _terms(self, theta: Array) -> Iterator[tuple[slice, _RateGrid, Array, list, dict]]:
        theta = theta @ self._spread.T + self._held
        for block in self._blocks:
            step = max(1, _BLOCK // block.log_end.size)
            for start in range(0, len(theta), step):
                members = slice(start, start + step)
                yield members, block, *_mixed(*self._given_rate(theta[members], block))

    def _given_rate(self, theta: Array, block: _RateGrid) -> tuple[Array, list, dict]:
        """The terms at each rate, with derivatives in (location, usage parameter, log sigma).

        `theta` is (stack, parameters), and each term (stack, units, rates).
        """
        n, log_ages = self.repairs[block.units, None], self.log_ages[block.units, None]
        log_sigma = theta[:, -1, None, None]
        shape = np.exp(-log_sigma)
        mu = theta[:, : self.design.shape[1]] @ self.design[block.units].T
        mu = (mu + self.shift[block.units])[..., None]
        slope = block.feature
        if self.term is not None:
            term = self.term.value(theta[:, -2, None, None], block.feature)
            mu = mu + (term + block.offset)
            if self.term.curved:
                slope = block.feature * np.exp(-term)
        z = shape * (block.log_end - mu)
        expected = np.exp(z + block.log_exposure)
        seen = shape * (log_ages - n * mu)
        tilted = expected * z
        curved = tilted * (1 + z)
        if self._late:
            z = shape * (block.log_entry - mu)
            unseen, z = np.exp(z + block.log_exposure), np.where(np.isfinite(z), z, 0.0)
            expected, tilted = expected - unseen, tilted - unseen * z
            curved = curved - unseen * z * (1 + z)
        value = block.log_weight - n * log_sigma - log_ages + seen - expected
        by_mu, by_sigma = shape * (expected - n), tilted - seen - n
        mu_mu, mu_sigma = -(shape**2) * expected, -by_mu - shape * tilted
        sigma_sigma = seen - curved
        if self.term is None:
            return value, [by_mu, by_sigma], {(0, 0): mu_mu, (0, 1): mu_sigma, (1, 1): sigma_sigma}
        second = {
            (0, 0): mu_mu,
            (0, 1): mu_mu * slope,
            (0, 2): mu_sigma,
            (1, 1): (mu_mu - by_mu if self.term.curved else mu_mu) * slope**2,
            (1, 2): mu_sigma * slope,
            (2, 2): sigma_sigma,
        }
        return value, [by_mu, by_mu * slope, by_sigma], second


def _mixed(value: Array, first: list, second: dict) -> tuple[Array, list, dict]:
    """Sum the likelihood over the rates. Its log's derivatives are posterior moments."""
    # A scale of 0 means repairs without end, which no history shows.
    value = np.where(np.isnan(value), -np.inf, value)
    if value.shape[-1] == 1:
        return value[..., 0], [f[..., 0] for f in first], {k: s[..., 0] for k, s in second.items()}
    largest = value.max(axis=-1, keepdims=True)
    posterior = np.exp(value - largest)
    total = posterior.sum(axis=-1)
    posterior /= total[..., None]
    possible = posterior > 0
    everywhere = possible.all()

    def mean(term: Array) -> Array:
        term = term if everywhere else np.where(possible, term, 0)
        return np.einsum("...i,...i->...", posterior, term)

    means = [mean(term) for term in first]
    curvatures = {
        (j, k): mean(term + first[j] * first[k]) - means[j] * means[k]
        for (j, k), term in second.items()
    }
    return np.where(total > 0, largest[..., 0] + np.log(total), -np.inf), means, curvatures
