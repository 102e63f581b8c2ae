"""One Newton climb for many groups of life data, each with parameters of its own.

Only the ordinary groups are solved here. One that lacks failures, has collinear terms or runs
off is left for a fit of its own, which knows what to say about it.
"""

from __future__ import annotations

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
    params: Array
    roots: Array
    llf: Array
    failures: Array


class _Rows:
    """Some rows, sorted by group, between which values pass to and from their groups."""

    def __init__(self, rows: Array, group: Array) -> None:
        self.rows, own = rows, group[rows]
        self.starts = np.flatnonzero(np.r_[True, own[1:] != own[:-1]][: len(rows)])
        self.groups, self.sizes = own[self.starts], np.diff(self.starts, append=len(rows))

    def spread(self, values: Array) -> Array:
        """Each row's value, from one for every group along the last axis."""
        return np.repeat(values[..., self.groups], self.sizes, axis=-1)

    def reduce(self, values: Array, how: np.ufunc = np.add) -> Array:
        """The sum, or the like, for each of `groups`."""
        return how.reduceat(values, self.starts, axis=-1)


class Stack:
    """The likelihoods of all groups. `group` numbers the group of each row."""

    def __init__(self, spec: LifeSpec, group: Array, count: int) -> None:
        self.spec, self.group, self.count = spec, group, count
        self.order = np.argsort(group.astype(np.int16 if count < 2**15 else int), kind="stable")
        self.size, self.seen = len(spec.names), spec.observations
        self.places = [spec.slices[part.name] for part in spec.linear_predictors]
        self.usable = np.ones(count, bool)
        #: For each group, the matrix that turns its coordinates into its parameters.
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
        own = _Rows(self._among(seen.informative & seen.failed), self.group)
        self.failures, weight = np.zeros(self.count), seen.weight[own.rows]
        self.failures[own.groups] = own.reduce(weight)
        self.usable[:] = False
        self.usable[own.groups] = own.sizes >= (_ONE_PEAK if seen.truncated else 1)
        for part, place in zip(self.spec.linear_predictors, self.places, strict=True):
            if self.spec.is_uniform(part) or not part.names:
                self.basis[:, place, place] = 1.0
                continue
            design = self.spec.matrix(part).T[:, own.rows]
            gram = np.array([own.reduce(design * (weight * column)) for column in design]).T
            length = np.sqrt(np.maximum(gram.diagonal(axis1=1, axis2=2), 1e-300))[..., None]
            values, vectors = np.linalg.eigh(gram / length / length.swapaxes(1, 2))
            self.usable[own.groups] &= values[:, 0] > 1e-7
            scale = np.sqrt(self.failures[own.groups, None] / np.maximum(values, 1e-7))
            self.basis[own.groups, place, place] = vectors * scale[:, None, :] / length

    def _design(self, k: int, own: _Rows) -> Array:
        """A part's design in each group's coordinates; a row a coordinate."""
        part, place = self.spec.linear_predictors[k], self.places[k]
        if self.spec.is_uniform(part) or not part.names:
            return own.spread(self.basis[:, place, place].diagonal(axis1=1, axis2=2).T)
        basis, design = self.basis[:, place, place], self.spec.matrix(part).T[:, own.rows]
        return sum(own.spread(basis[:, j].T) * column for j, column in enumerate(design))

    def _start(self) -> Array:
        """Least squares on the failures, shifted to expect as many failures as there were."""
        seen, (location, sigma), (first, second) = (
            self.seen,
            self.spec.linear_predictors,
            self.places,
        )
        own, start = (
            _Rows(self._among(seen.informative), self.group),
            np.zeros(self.basis.shape[:2]),
        )
        if not len(own.rows):
            return start
        data, total = seen.take(own.rows), np.zeros(self.count)

        def by_group(values: Array, how: np.ufunc = np.add) -> Array:
            total[own.groups] = own.reduce(values, how)
            return total.copy()

        lower = np.where(np.isfinite(data.lower), data.lower, data.upper)
        y = np.where(data.failed, (lower + data.upper) / 2, lower)
        y = (np.log(y) if self.spec.positive else y) - self.spec.offset(location, own.rows)
        share = data.weight * data.failed / own.spread(self.failures)
        design = self._design(0, own)
        start[own.groups, first] = own.reduce(design * (share * y)).T
        residual = y - (own.spread(start[:, first].T) * design).sum(axis=0)
        spread, top = np.full(self.count, np.exp(sigma.fixed)), by_group(residual, np.maximum)
        if sigma.names:
            width = top - by_group(residual, np.minimum)
            spread = np.maximum(np.sqrt(by_group(share * residual**2)), width / 12)
            self.usable &= spread > 1e-9 * by_group(np.abs(y), np.maximum)
            slopes = own.reduce(self._design(1, own) * share)
            start[own.groups, second] = (slopes * np.log(spread[own.groups])).T
        spent = by_group(data.weight * np.exp((residual - own.spread(top)) / own.spread(spread)))
        shift = top + spread * np.log(spent / self.failures)
        start[own.groups, first] += (own.reduce(design * share) * shift[own.groups]).T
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
            for own in (
                _Rows(rows[i : i + _BLOCK], self.group) for i in range(0, len(rows), _BLOCK)
            ):
                kernel = self.spec.kernel(event.kind, event.lower[own.rows], event.upper[own.rows])
                offsets = [self.spec.offset(part, own.rows) for part in self.spec.linear_predictors]
                counts = event.sign * (weight[0] if is_constant(weight) else weight[own.rows])
                designs = [self._design(k, own) for k in range(2)]
                self._blocks.append((own, kernel, designs, offsets, counts))

    def __call__(self, theta: Array, groups: Array) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian of each of `groups`, at its row of `theta`."""
        if not len(groups) <= len(self._members) < 2 * len(groups):
            self._prepare(groups)
        at = np.zeros((self.size, self.count))
        at[:, groups] = theta.T
        value, gradient = np.zeros(self.count), np.zeros((self.size, self.count))
        hessian, places = np.zeros((self.size, self.size, self.count)), self.places
        for own, kernel, designs, offsets, counts in self._blocks:
            eta = [
                np.einsum("ji,ji->i", own.spread(at[place]), design) + offset
                for place, design, offset in zip(places, designs, offsets, strict=True)
            ]
            terms = kernel(eta)
            if np.ndim(counts) or counts != 1:
                terms = [term * counts for term in terms]
            value[own.groups] += own.reduce(terms[0])
            for place, design, term in zip(places, designs, terms[1:], strict=False):
                gradient[place, own.groups] += own.reduce(design * term)
            for (j, k), term in zip(((0, 0), (0, 1), (1, 1)), terms[3:], strict=True):
                part = own.reduce((designs[j] * term)[:, None] * designs[k])
                hessian[places[j], places[k], own.groups] += part
                if j != k:
                    hessian[places[k], places[j], own.groups] += part.swapaxes(0, 1)
        return value[groups], gradient.T[groups], hessian.T[groups]


def maximize_groups(spec: LifeSpec, group: Array, count: int) -> GroupEstimates:
    """Fit every ordinary group. `spec` has a location and a log sigma."""
    stack = Stack(spec, group, count)
    groups, (first, second) = np.flatnonzero(stack.usable), stack.places
    pairs = [(first, second.start)] if spec.is_uniform(spec.linear_predictors[1]) else []
    start = stack.start[groups]
    with quietly():
        top = maximize(lambda at, some: stack(at, groups[some]), start, pairs=pairs, maxiter=30)
    done = (top.status == Status.CONVERGED) & (np.abs(top.theta - start)[:, second] < 4).all(axis=1)
    values, vectors = np.linalg.eigh(-top.hessian[done])
    peaked = values[:, 0] > 1e-6 * stack.failures[groups[done]]
    done[done], basis = peaked, stack.basis[groups[done][peaked]]
    roots = basis @ (vectors[peaked] / np.sqrt(values[peaked])[:, None, :])
    params, groups = (basis @ top.theta[done, :, None])[..., 0], groups[done]
    return GroupEstimates(groups, params, roots, top.value[done], stack.failures[groups])
