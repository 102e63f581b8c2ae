"""The log-likelihood, score and Hessian of a sum over rows, in one pass through the data."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from wsurv.core.kernels import Kernel, pairs
from wsurv.core.numerics import Array, FloatOrArray, consecutive, gather, quietly
from wsurv.core.observations import is_constant

#: Rows taken at a time, so that a block's temporaries stay in the processor's cache.
BLOCK = 8192
#: Large data are gathered afresh for this many passes, which a fit seldom exceeds, to spare memory.
_LARGE, _FRESH_PASSES = 200_000, 6
#: Up to so many rows times coordinates times predictors, the calls cost more than the arithmetic.
_SMALL = 1 << 16


@dataclass(frozen=True)
class Predictor:
    """A linear predictor, `matrix @ basis @ theta + offset`, with a value for every row.

    `basis` maps the coordinates theta in which the likelihood is maximised to the coefficients
    of `matrix`. `offset` is a number or a column. `uniform` says that all rows of `matrix` are
    equal, as for a common sigma, so that one row can stand for them. `moves` is this predictor's
    part in each of the directions along which numerical derivatives are to be taken.
    """

    matrix: Array  # (rows, coefficients)
    basis: Array  # (coefficients, coordinates)
    offset: FloatOrArray = 0.0
    uniform: bool = False
    moves: Array | None = None

    def design(self, rows: Array) -> Array:
        """The design in theta, of shape (coordinates, rows); one column if `uniform`."""
        return self.basis.T @ gather(self.matrix, rows[:1] if self.uniform else rows).T

    def shift(self, rows: Array) -> FloatOrArray:
        """The offset of these rows."""
        return self.offset[rows] if isinstance(self.offset, np.ndarray) else self.offset


class Piece(NamedTuple):
    """Rows that share one formula for their part of the log-likelihood.

    `build` makes the kernel for any subset of `rows`. `uses` gives the positions of the
    predictors that the kernel takes, if not all. A `sign` of -1 divides by the probability,
    as truncation does.
    """

    rows: Array
    build: Callable[[Array], Kernel]
    sign: int = 1
    uses: tuple[int, ...] | None = None


class _KernelBlock(NamedTuple):
    rows: Array
    sign: int
    weight: Array | None
    kernel: Kernel
    places: list[slice]
    predictors: list[Predictor]
    #: The predictors' designs, once they are kept.
    designs: list[Array]
    offsets: list[FloatOrArray]


class _Small:
    """Few rows at one parameter vector, with all their blocks summed by a few products."""

    def __init__(
        self, predictors: Sequence[Predictor], places: list[slice], blocks: list[_KernelBlock]
    ) -> None:
        rows = np.concatenate([block.rows for block in blocks])
        self.blocks = list(zip(blocks, consecutive(len(b.rows) for b in blocks), strict=True))
        self.design = np.empty((places[-1].stop, len(rows)))
        self.offsets = np.empty((len(places), len(rows)))
        #: Which predictor each coordinate belongs to, and the kernel's term for any two predictors.
        self.owner, self.second = np.empty(places[-1].stop, int), np.empty((len(places),) * 2, int)
        for k, (place, predictor) in enumerate(zip(places, predictors, strict=True)):
            self.design[place], self.offsets[k] = predictor.design(rows), predictor.shift(rows)
            self.owner[place] = k
        for term, (j, k) in enumerate(pairs(len(places)), start=1 + len(places)):
            self.second[j, k] = self.second[k, j] = term
        self.places, self.member = places, self.owner == np.arange(len(places))[:, None]
        self.weight = np.empty(len(rows))
        for block, some in self.blocks:
            self.weight[some] = block.sign * (1.0 if block.weight is None else block.weight)
        self.second, self.weighted = self.second[:, self.owner], self.design * self.weight

    def __call__(self, theta: Array) -> tuple[Array, Array, Array]:
        terms = np.empty((1 + len(self.places) + len(pairs(len(self.places))), len(self.weight)))
        hessian = np.empty((len(theta), len(theta)))
        with quietly():
            eta = (self.member * theta) @ self.design + self.offsets
            for block, some in self.blocks:
                terms[:, None, some] = block.kernel(list(eta[:, None, some]))
            gradient = np.einsum("ij,ij->i", terms[1 + self.owner], self.weighted)
            for place, second in zip(self.places, self.second, strict=True):
                hessian[place] = self.weighted[place] @ (self.design * terms[second]).T
            return terms[:1] @ self.weight, gradient[None], hessian[None]


class Likelihood:
    """A weighted sum of kernels, evaluated at a stack of parameter vectors at once."""

    def __init__(
        self, predictors: Sequence[Predictor], pieces: Iterable[Piece], weight: Array
    ) -> None:
        self._places = consecutive(p.basis.shape[1] for p in predictors)
        self.size, self.weight = self._places[-1].stop, weight
        self._predictors, self._blocks = predictors, []
        self._passes = 0 if len(weight) > _LARGE else _FRESH_PASSES
        unweighted = is_constant(weight) and weight[0] == 1
        for piece in pieces:
            uses = range(len(predictors)) if piece.uses is None else piece.uses
            places = [self._places[k] for k in uses]
            for start in range(0, len(piece.rows), BLOCK):
                rows = piece.rows[start : start + BLOCK]
                used = [predictors[k] for k in uses]
                offsets = [predictor.shift(rows) for predictor in used]
                counts = None if unweighted else weight[rows]
                self._blocks.append(
                    _KernelBlock(
                        rows, piece.sign, counts, piece.build(rows), places, used, [], offsets
                    )
                )
        # Neighbouring blocks then gather from the same stretch of the design.
        self._blocks.sort(key=lambda block: block.rows[0])

    @cached_property
    def _small(self) -> _Small | None:
        alike = all(block.places == self._places for block in self._blocks)
        cells = sum(len(block.rows) for block in self._blocks) * len(self._predictors) * self.size
        return (
            _Small(self._predictors, self._places, self._blocks)
            if alike and 0 < cells <= _SMALL
            else None
        )

    def _pass(self) -> Iterator[tuple[_KernelBlock, list[Array]]]:
        """Each block, with its designs."""
        self._passes += 1
        for block in self._blocks:
            designs = block.designs or [p.design(block.rows) for p in block.predictors]
            if self._passes > _FRESH_PASSES:
                block.designs[:] = designs
            yield block, designs

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """The values (stack,), gradients (stack, k) and Hessians (stack, k, k) at `theta`.

        `theta` is (stack, k). `weight` is (stack, rows), and replaces the data's weights.
        """
        count = len(theta)
        if count == 1 and weight is None and self._small is not None:
            return self._small(theta[0])
        value, gradient = np.zeros(count), np.zeros((count, self.size))
        hessian = np.zeros((count, self.size, self.size))
        with quietly():
            # The replicates of a bootstrap all start from one point.
            theta = theta[:1] if count > 1 and (theta == theta[0]).all() else theta
            for block, designs in self._pass():
                terms = self._terms(block, designs, theta, weight)
                places = block.places
                terms = terms if block.sign > 0 else [-term for term in terms]
                value += terms[0].sum(axis=1)
                for place, design, term in zip(places, designs, terms[1:], strict=False):
                    gradient[:, place] += _project(term, design)
                for (j, k), term in zip(pairs(len(places)), terms[1 + len(places) :], strict=True):
                    cross = _cross(term, designs[j], designs[k])
                    hessian[:, places[j], places[k]] += cross
                    if j != k:
                        hessian[:, places[k], places[j]] += cross.transpose(0, 2, 1)
        return value, gradient, hessian

    def values(self, theta: Array) -> Array:
        """The value alone for each row of `theta`."""
        total = np.zeros(len(theta))
        with quietly():
            for block, designs in self._pass():
                eta = self._linear(block, designs, theta)
                value_only = getattr(block.kernel, "value", None)
                terms = value_only(eta) if value_only else block.kernel(eta)[0]
                terms = terms if block.weight is None else terms * block.weight
                total += block.sign * terms.sum(axis=1)
        return total

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """The weighted log-likelihoods (rows,) and scores (rows, k) at one parameter vector."""
        value, score = np.zeros(len(self.weight)), np.zeros((len(self.weight), self.size))
        with quietly():
            for block, designs in self._pass():
                terms = self._terms(block, designs, theta[None], None)
                value[block.rows] += block.sign * terms[0][0]
                for place, design, term in zip(block.places, designs, terms[1:], strict=False):
                    score[block.rows, place] += block.sign * (design * term).T
        return value, score

    @staticmethod
    def _linear(block: _KernelBlock, designs: list[Array], theta: Array) -> list[Array]:
        eta = []
        for place, design, offset in zip(block.places, designs, block.offsets, strict=True):
            linear = theta[:, place] @ design
            eta.append(linear + offset if isinstance(offset, np.ndarray) or offset else linear)
        return eta

    def _terms(
        self, block: _KernelBlock, designs: list[Array], theta: Array, weight: Array | None
    ) -> list[Array]:
        terms = block.kernel(self._linear(block, designs, theta))
        counts = block.weight if weight is None else weight[:, block.rows]
        if counts is None:
            return terms
        if weight is not None and not np.isfinite(terms[0]).all():
            # A row left out of a resample must not spoil it by lying far in a tail.
            return [np.where(counts > 0, term * counts, 0.0) for term in terms]
        if weight is not None and all(design.shape[1] == 1 for design in designs):
            return [np.einsum("...j,...j->...", term, counts)[:, None] for term in terms]
        return [term * counts for term in terms]


def _project(term: Array, design: Array) -> Array:
    if design.shape[1] == 1:
        return term.sum(axis=1, keepdims=True) * design.T
    return term @ design.T


def _cross(term: Array, left: Array, right: Array) -> Array:
    """The sum over rows of term * outer(left, right), for each member of the stack."""
    if right.shape[1] == 1:
        return _project(term, left)[:, :, None] * right[:, 0]
    if left.shape[1] == 1:
        return left * _project(term, right)[:, None, :]
    if len(term) <= len(right):
        return (term[:, None, :] * left) @ right.T
    products = (left[:, None, :] * right).reshape(-1, left.shape[1])
    return (term @ products.T).reshape(len(term), len(left), len(right))
