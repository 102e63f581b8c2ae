"""The likelihood of a shared frailty: a sum over groups, in one pass through their rows."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np

from wsurv.core.families import Derivatives, Family
from wsurv.core.kernels import chain
from wsurv.core.likelihood import BLOCK, Predictor
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import Observations
from wsurv.models.frailty import posterior

#: A log variance below this is 0 to within rounding.
_LEAST = -60.0
#: Each group's nu, failures and exposure.
_Totals = tuple[Array, Array, Array]


class FrailtyLikelihood:
    """The interface of `Likelihood`, for the predictors location, log sigma and log variance.

    `groups` numbers each row's group. A bootstrap's weights count whole groups.
    """

    def __init__(
        self, family: Family, predictors: Sequence[Predictor], seen: Observations, groups: Array
    ) -> None:
        self.weight, self.count = seen.weight, int(groups.max()) + 1
        self.size = sum(predictor.basis.shape[1] for predictor in predictors)
        used = seen.informative & np.isfinite(predictors[0].offset)
        has_intervals = np.bincount(groups, used & seen.failed & ~seen.exact) > 0
        self._groups, self._blocks = groups, []
        for kind, width in ((False, 2 * BLOCK), (True, BLOCK // 8)):
            rows = np.flatnonzero(used & (has_intervals[groups] == kind))
            rows = rows[np.argsort(groups[rows], kind="stable")]
            starts = np.flatnonzero(np.diff(groups[rows], prepend=-1))
            cuts = starts[np.flatnonzero(np.diff(starts // width, prepend=-1))]
            self._blocks += [
                _GroupBlock(family, predictors, seen, groups, rows[start:end])
                for start, end in pairwise([*cuts, len(rows)])
            ]

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian for each row of `theta`, and of the groups' `weight`."""
        value, gradient = np.zeros(len(theta)), np.zeros(theta.shape)
        hessian = np.zeros((*theta.shape, self.size))
        for block in self._blocks:
            for some in block.stacks(len(theta)):
                ones = np.ones((1, len(block.groups)))
                counts = ones if weight is None else weight[some][:, block.groups]
                with quietly():
                    values, scores, block_hessian, _ = block(theta[some], counts)
                value[some] += (values * counts).sum(axis=-1)
                gradient[some] += (scores * counts[:, None]).sum(axis=-1)
                hessian[some] += block_hessian
        return value, gradient, hessian

    def by_group(self, theta: Array) -> tuple[Array, Array, Array]:
        """Each group's log-likelihood, score, and the mean and variance of its frailty.

        The shapes are (groups,), (groups, parameters) and (2, groups). The moments are NaN for a
        group whose rows say nothing.
        """
        value, score = np.zeros(self.count), np.zeros((self.count, self.size))
        frailty = np.full((2, self.count), np.nan)
        for block in self._blocks:
            with quietly():
                values, scores, _, moments = block(theta[None], np.ones((1, len(block.groups))))
            value[block.groups], score[block.groups] = values[0], scores[0].T
            frailty[:, block.groups] = [moment[0] for moment in moments]
        return value, score, frailty

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """Each group's log-likelihood and score, shared among its rows by their counts."""
        value, score, _ = self.by_group(theta)
        units = np.bincount(self._groups, self.weight)
        share = self.weight / np.where(units > 0, units, 1.0)[self._groups]
        return value[self._groups] * share, score[self._groups] * share[:, None]


class _GroupBlock:
    """Whole groups, which either all have failures within intervals or have none.

    Arrays run over the stack of parameter vectors first, and over rows or groups last.
    """

    def __init__(
        self,
        family: Family,
        predictors: Sequence[Predictor],
        seen: Observations,
        groups: Array,
        rows: Array,
    ) -> None:
        self.family, self.seen = family, seen.take(rows)
        self.groups, self.starts, self.member = np.unique(
            groups[rows], return_index=True, return_inverse=True
        )
        predictor_rows = list(zip(predictors, (rows, rows, rows[self.starts]), strict=True))
        self.designs = [
            predictor.design(some) * np.ones(len(some)) for predictor, some in predictor_rows
        ]
        self.offsets = [predictor.shift(some) for predictor, some in predictor_rows]
        self.inside = np.flatnonzero(self.seen.failed & ~self.seen.exact)
        self.exact_failures = self.seen.exact * self.seen.weight

    def stacks(self, count: int) -> Iterator[slice]:
        """Parts of a stack of parameter vectors that are small enough to work on at once."""
        size = max(1, 4 * BLOCK // (len(self.seen) + posterior.NODES * len(self.inside)))
        return (slice(start, start + size) for start in range(0, count, size))

    def __call__(self, theta: Array, counts: Array) -> tuple[Array, Array, Array, list[Array]]:
        """The groups' values and scores, the Hessian with the groups' `counts`, and Z's moments.

        The shapes are (stack, groups), (stack, parameters, groups), (stack, parameters,
        parameters), and (stack, groups) for each moment.
        """
        seen, inside = self.seen, self.inside
        coefficients = np.split(
            theta, np.cumsum([len(design) for design in self.designs])[:2], axis=1
        )
        location, log_sigma, log_variance = (
            t @ d + offset
            for t, d, offset in zip(coefficients, self.designs, self.offsets, strict=True)
        )
        rate, nu = np.exp(-log_sigma), np.exp(-np.maximum(log_variance, _LEAST))

        def cum_hazard(
            age: Array, rows: Array | slice = slice(None)
        ) -> tuple[Array, Array, Derivatives]:
            """The terms of the typical cumulative hazard, with z and the log survival in z."""
            old = age[rows] > 0
            z = np.where(old, (np.log(age[rows]) - location[:, rows]) * rate[:, rows], 0.0)
            survival = self.family.logsf_derivatives(z)
            return np.array(chain(survival, z, rate[:, rows])) * (-1.0 * old), z, survival

        exposure, z, survival = cum_hazard(seen.lower)
        width = cum_hazard(seen.upper, inside)[0] - exposure[..., inside]
        if seen.left_truncated:
            exposure -= cum_hazard(seen.entry)[0]
        exposure *= seen.weight
        log_hazard, first, second = map(np.subtract, self.family.logpdf_derivatives(z), survival)
        hazard = np.array(chain((log_hazard, first, second), z, rate))
        hazard[0] -= log_sigma + np.log(np.where(seen.exact, seen.lower, 1.0))
        hazard[2] -= 1
        hazard *= self.exact_failures
        totals = nu, self._total(self.exact_failures), self._total(exposure[0])
        exposure_slopes = self._total(self._slopes(exposure))
        if len(inside):
            value, score, hessian, moments, width_score = self._quadrature(
                totals, exposure_slopes, width, counts
            )
            hazard[3:, :, inside] += width[3:] * width_score
        else:
            value, score, hessian, moments = self._closed_form(totals, exposure_slopes, counts)
        size = exposure_slopes.shape[1]
        score[:, :size] += self._total(self._slopes(hazard))
        by_row = hazard[3:] - moments[0][:, self.member] * exposure[3:]
        mm, ms, ss = by_row * counts[:, self.member]
        x, s, _ = self.designs
        across = _outer(x, ms, s)
        hessian[:, :size, :size] += np.block(
            [[_outer(x, mm, x), across], [across.swapaxes(1, 2), _outer(s, ss, s)]]
        )
        return value + self._total(hazard[0]), score, hessian, moments

    def _total(self, values: Array) -> Array:
        return np.add.reduceat(values, self.starts, axis=-1)

    def _slopes(self, terms: Array, rows: Array | slice = slice(None)) -> Array:
        """Each row's derivatives in the coordinates of the location and of log sigma."""
        return np.hstack([self.designs[k][:, rows] * terms[1 + k][:, None] for k in range(2)])

    def _closed_form(
        self, totals: _Totals, exposure_slopes: Array, counts: Array
    ) -> tuple[Array, Array, Array, list[Array]]:
        """The log-likelihood's terms in the frailty Z, integrated in closed form.

        `exposure_slopes` is the gradient of each group's exposure, (stack, coefficients, groups).
        """
        marginal, v = posterior.closed_form(*totals), self.designs[2]
        score = np.hstack([-marginal.mean[:, None] * exposure_slopes, marginal.slope[:, None] * v])
        across = _outer(exposure_slopes, -marginal.mixed * counts, v)
        hessian = np.block(
            [
                [_outer(exposure_slopes, marginal.variance * counts, exposure_slopes), across],
                [across.swapaxes(1, 2), _outer(v, marginal.curvature * counts, v)],
            ]
        )
        return marginal.value, score, hessian, [marginal.mean, marginal.variance]

    def _quadrature(
        self, totals: _Totals, exposure_slopes: Array, width: Array, counts: Array
    ) -> tuple[Array, Array, Array, list[Array], Array]:
        """The same by quadrature, and its slope in each interval's width.

        The score is the posterior mean of the score given Z, and the Hessian adds its variance.
        """
        group, v, size = self.member[self.inside], self.designs[2], exposure_slopes.shape[1]
        within = posterior.Intervals(width[0], self.seen.weight[self.inside], group)
        value, u, chances = posterior.quadrature(*totals, within)
        z, slopes = np.exp(u), self._slopes(width, self.inside)
        width_score = z[..., group] / np.expm1(z[..., group] * width[0])
        first, second = posterior.prior_derivatives(totals[0], u)
        scores = within.total(width_score[:, :, None] * slopes) - z[:, :, None] * exposure_slopes
        scores = np.concatenate([scores, first[:, :, None] * v], axis=2)
        score = (chances[:, :, None] * scores).sum(axis=0)
        hessian = _outer(scores - score, chances * counts, scores - score).sum(axis=0)
        mean_width_score = chances[..., group] * width_score * within.counts
        width_curvature = (
            -(mean_width_score * (width_score + z[..., group])).sum(axis=0) * counts[:, group]
        )
        hessian[:, :size, :size] += _outer(slopes, width_curvature, slopes)
        hessian[:, size:, size:] += _outer(v, (chances * second).sum(axis=0) * counts, v)
        mean = (chances * z).sum(axis=0)
        moments = [mean, (chances * (z - mean) ** 2).sum(axis=0)]
        return value, score, hessian, moments, mean_width_score.sum(axis=0)


def _outer(left: Array, weight: Array, right: Array) -> Array:
    """The weighted sum, along the last axis, of the outer products of two sets of columns."""
    return (left * weight[..., None, :]) @ right.swapaxes(-1, -2)
