"""Newton's method run at once for many groups of life data, each with parameters of its own.

Only the ordinary groups are solved here. One that lacks failures, has collinear terms or runs
off is left for a fit of its own, which knows what to say about it.
"""

from __future__ import annotations

from functools import reduce
from typing import NamedTuple

import numpy as np

from wsurv.base.lifedata.spec import LifeSpec
from wsurv.core.newton import Status, maximize
from wsurv.core.numerics import Array, quietly
from wsurv.core.observations import is_constant

#: Rows taken at a time, so that their temporaries stay in the processor's cache.
_BLOCK = 1 << 14
#: Truncated data with fewer failures may have several peaks, which takes several starts.
_ONE_PEAK = 50


class GroupEstimates(NamedTuple):
    """The numbers of the groups that were solved, and a row for each in the other fields."""

    groups: Array
    params: Array  # (groups, parameters)
    roots: Array  # (groups, parameters, parameters), the roots of the covariances
    llf: Array
    failures: Array


class _GroupedRows:
    """Some rows, sorted by group, between which values pass to and from their groups."""

    def __init__(self, rows: Array, group: Array) -> None:
        self.rows, labels = rows, group[rows]
        self.starts = np.flatnonzero(np.r_[True, labels[1:] != labels[:-1]][: len(rows)])
        self.groups, self.sizes = labels[self.starts], np.diff(self.starts, append=len(rows))

    def spread(self, values: Array) -> Array:
        """Each row's value, from one for every group along the last axis."""
        return np.repeat(values[..., self.groups], self.sizes, axis=-1)

    def reduce(self, values: Array, how: np.ufunc = np.add) -> Array:
        """The sum, or the like, for each of `groups`."""
        return how.reduceat(values, self.starts, axis=-1)


class GroupLikelihoods:
    """The likelihoods of all groups. `group` numbers the group of each row."""

    def __init__(self, spec: LifeSpec, group: Array, count: int) -> None:
        self.spec, self.group, self.count = spec, group, count
        self.order = np.argsort(group.astype(np.int16 if count < 2**15 else int), kind="stable")
        self.size, self.seen = len(spec.names), spec.observations
        self.places = [spec.slices[predictor.name] for predictor in spec.linear_predictors]
        self.usable = np.ones(count, bool)
        #: (groups, parameters, coordinates): turns a group's coordinates into its parameters.
        self.basis = np.zeros((count, self.size, self.size))
        with quietly():
            self._whiten()
            self.start = self._start()
        self._members = np.zeros(0, int)

    def _among(self, mask: Array) -> Array:
        rows = self.order[mask[self.order]]
        return rows[self.usable[self.group[rows]]]

    def _whiten(self) -> None:
        """Make each design uncorrelated over each group's failures, if they determine it."""
        seen = self.seen
        failed = _GroupedRows(self._among(seen.informative & seen.failed), self.group)
        self.failures, weight = np.zeros(self.count), seen.weight[failed.rows]
        self.failures[failed.groups] = failed.reduce(weight)
        self.usable[:] = False
        self.usable[failed.groups] = failed.sizes >= (_ONE_PEAK if seen.truncated else 1)
        for predictor, place in zip(self.spec.linear_predictors, self.places, strict=True):
            if self.spec.is_common(predictor):
                self.basis[:, place, place] = 1.0
                continue
            design = self.spec.matrix(predictor).T[:, failed.rows]
            gram = np.array([failed.reduce(design * (weight * column)) for column in design]).T
            length = np.sqrt(np.maximum(gram.diagonal(axis1=1, axis2=2), 1e-300))[..., None]
            values, vectors = np.linalg.eigh(gram / length / length.swapaxes(1, 2))
            self.usable[failed.groups] &= values[:, 0] > 1e-7
            scale = np.sqrt(self.failures[failed.groups, None] / np.maximum(values, 1e-7))
            self.basis[failed.groups, place, place] = vectors * scale[:, None, :] / length

    def _design(self, k: int, rows: _GroupedRows) -> Array:
        """A predictor's design in each group's coordinates, of shape (coordinates, rows)."""
        predictor, place = self.spec.linear_predictors[k], self.places[k]
        if self.spec.is_common(predictor):
            return rows.spread(self.basis[:, place, place].diagonal(axis1=1, axis2=2).T)
        basis, design = self.basis[:, place, place], self.spec.matrix(predictor).T[:, rows.rows]
        terms = (rows.spread(basis[:, j].T) * column for j, column in enumerate(design))
        return reduce(np.add, terms)

    def _start(self) -> Array:
        """Least squares on the failures, shifted to expect as many failures as there were."""
        (location, sigma), (first, second) = self.spec.linear_predictors, self.places
        used = _GroupedRows(self._among(self.seen.informative), self.group)
        start = np.zeros(self.basis.shape[:2])
        if not len(used.rows):
            return start
        data, total = self.seen.take(used.rows), np.zeros(self.count)

        def by_group(values: Array, how: np.ufunc = np.add) -> Array:
            total[used.groups] = used.reduce(values, how)
            return total.copy()

        lower = np.where(np.isfinite(data.lower), data.lower, data.upper)
        y = np.where(data.failed, (lower + data.upper) / 2, lower)
        y = (np.log(y) if self.spec.positive else y) - self.spec.offset(location, used.rows)
        share = data.weight * data.failed / used.spread(self.failures)
        design = self._design(0, used)
        start[used.groups, first] = used.reduce(design * (share * y)).T
        residual = y - (used.spread(start[:, first].T) * design).sum(axis=0)
        spread, greatest = np.full(self.count, np.exp(sigma.fixed)), by_group(residual, np.maximum)
        if sigma.names:
            width = greatest - by_group(residual, np.minimum)
            spread = np.maximum(np.sqrt(by_group(share * residual**2)), width / 12)
            self.usable &= spread > 1e-9 * by_group(np.abs(y), np.maximum)
            slopes = used.reduce(self._design(1, used) * share)
            start[used.groups, second] = (slopes * np.log(spread[used.groups])).T
        expected = by_group(
            data.weight * np.exp((residual - used.spread(greatest)) / used.spread(spread))
        )
        shift = greatest + spread * np.log(expected / self.failures)
        start[used.groups, first] += (used.reduce(design * share) * shift[used.groups]).T
        # A location is sought in units of its sigma, so that the fit is the same in any units.
        start[:, first] /= spread[:, None]
        self.basis[:, first, first] *= spread[:, None, None]
        self.usable &= np.isfinite(start).all(axis=1)
        return start

    def _prepare(self, groups: Array) -> None:
        """Cut these groups' rows into blocks of one kind of event."""
        wanted = np.zeros(self.count, bool)
        wanted[groups] = True
        self._members, self._blocks, weight = groups, [], self.seen.weight
        for event in self.seen.events(wanted[self.group]):
            rows = event.rows[np.argsort(self.group[event.rows], kind="stable")]
            for block in (
                _GroupedRows(rows[i : i + _BLOCK], self.group) for i in range(0, len(rows), _BLOCK)
            ):
                kernel = self.spec.kernel(
                    event.kind, event.lower[block.rows], event.upper[block.rows]
                )
                offsets = [
                    self.spec.offset(predictor, block.rows)
                    for predictor in self.spec.linear_predictors
                ]
                counts = event.sign * (weight[0] if is_constant(weight) else weight[block.rows])
                designs = [self._design(k, block) for k in range(2)]
                self._blocks.append((block, kernel, designs, offsets, counts))

    def __call__(self, theta: Array, groups: Array) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian of each of `groups`, at its row of `theta`."""
        if not len(groups) <= len(self._members) < 2 * len(groups):
            self._prepare(groups)
        thetas = np.zeros((self.size, self.count))
        thetas[:, groups] = theta.T
        value, gradient = np.zeros(self.count), np.zeros((self.size, self.count))
        hessian, places = np.zeros((self.size, self.size, self.count)), self.places
        for block, kernel, designs, offsets, counts in self._blocks:
            eta = [
                np.einsum("ji,ji->i", block.spread(thetas[place]), design) + offset
                for place, design, offset in zip(places, designs, offsets, strict=True)
            ]
            terms = kernel(eta)
            if np.ndim(counts) or counts != 1:
                terms = [term * counts for term in terms]
            value[block.groups] += block.reduce(terms[0])
            for place, design, term in zip(places, designs, terms[1:], strict=False):
                gradient[place, block.groups] += block.reduce(design * term)
            for (j, k), term in zip(((0, 0), (0, 1), (1, 1)), terms[3:], strict=True):
                cross = block.reduce((designs[j] * term)[:, None] * designs[k])
                hessian[places[j], places[k], block.groups] += cross
                if j != k:
                    hessian[places[k], places[j], block.groups] += cross.swapaxes(0, 1)
        return value[groups], gradient.T[groups], hessian.T[groups]


def maximize_groups(spec: LifeSpec, group: Array, count: int) -> GroupEstimates:
    """Fit every ordinary group. `spec` has a location and a log sigma."""
    likelihoods = GroupLikelihoods(spec, group, count)
    groups, (first, second) = np.flatnonzero(likelihoods.usable), likelihoods.places
    pairs = [(first, second.start)] if spec.is_uniform(spec.linear_predictors[1]) else []
    start = likelihoods.start[groups]
    with quietly():
        optimum = maximize(
            lambda theta, some: likelihoods(theta, groups[some]), start, pairs=pairs, maxiter=30
        )
    near_start = (np.abs(optimum.theta - start)[:, second] < 4).all(axis=1)
    done = (optimum.status == Status.CONVERGED) & near_start
    values, vectors = np.linalg.eigh(-optimum.hessian[done])
    peaked = values[:, 0] > 1e-6 * likelihoods.failures[groups[done]]
    done[done], basis = peaked, likelihoods.basis[groups[done][peaked]]
    roots = basis @ (vectors[peaked] / np.sqrt(values[peaked])[:, None, :])
    params, groups = (basis @ optimum.theta[done, :, None])[..., 0], groups[done]
    return GroupEstimates(groups, params, roots, optimum.value[done], likelihoods.failures[groups])
