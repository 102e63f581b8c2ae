"""The likelihood of lives under changing stress.

A unit's exposure at an age is the sum over its spells of length / exp(location), and it fails when
the log of that reaches sigma W. Minus the log exposure, m, acts as the location of a life of 1, so
the usual kernels apply. The gradient of m is the mean design over the spells, weighted by their
shares of the exposure, and its Hessian is minus their covariance.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from wsurv.core.families import Family
from wsurv.core.kernels import Terms, location_scale_kernel
from wsurv.core.likelihood import BLOCK, Predictor
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.core.observations import Event, Kind, Observations
from wsurv.models.exposure.spells import Paths, StressHistories


class _SpellBlock(NamedTuple):
    """Units with one kind of event. `ends` has their paths to each of its one or two ages."""

    units: Array
    kind: Kind
    sign: int
    ends: list[Paths]
    #: The designs and offsets of the location by spell, and of log sigma by unit.
    #: A design is (coefficients, spells or units).
    design: Array
    offset: FloatOrArray
    sigma_design: Array
    sigma_offset: FloatOrArray


class _End(NamedTuple):
    """The terms in m and log sigma at one age, the spells' shares, and the gradient of m.

    Their shapes are (stack, units), (stack, spells) and (stack, coefficients, units).
    """

    terms: Terms
    shares: Array
    slope: Array


class ExposureLikelihood:
    """The log-likelihood of the units whose last rows are `rows`, like a `Likelihood`.

    `predictors` are the location on all the data's rows, and log sigma on these.
    """

    def __init__(
        self,
        family: Family,
        predictors: Sequence[Predictor],
        spells: StressHistories,
        rows: Array,
        seen: Observations,
    ) -> None:
        location, sigma = predictors
        self._family, self.weight, self._width = family, seen.weight, location.basis.shape[1]
        self.size = self._width + sigma.basis.shape[1]
        step = max(1, BLOCK * 2 * len(spells.last) // len(spells.order))

        def block(event: Event, units: Array) -> _SpellBlock:
            ages = {"below": [event.upper], "between": [event.lower, event.upper]}
            ends = [
                spells.paths(rows[units], age[units]) for age in ages.get(event.kind, [event.lower])
            ]
            by_spell = location.design(ends[0].rows), location.shift(ends[0].rows)
            if location.uniform:
                by_spell = by_spell[0].repeat(len(ends[0].rows), axis=1), by_spell[1]
            by_unit = sigma.design(units) * np.ones(len(units)), sigma.shift(units)
            return _SpellBlock(units, event.kind, event.sign, ends, *by_spell, *by_unit)

        self._blocks = [
            block(event, event.rows[start : start + step])
            for event in seen.events()
            for start in range(0, len(event.rows), step)
        ]

    def _terms(
        self, block: _SpellBlock, theta: Array
    ) -> tuple[Array, Array, list[tuple[FloatOrArray, _End]], Array | None]:
        """Each unit's value and score; each end with its factor in them; and their difference.

        `theta` is (stack, parameters), the values (stack, units), and the scores and their
        difference (stack, parameters, units). With one end there is no difference.
        """
        location = theta[:, : self._width] @ block.design + block.offset
        log_sigma = theta[:, self._width :] @ block.sigma_design + block.sigma_offset
        one = np.ones(1)
        kind = "above" if block.kind == "between" else block.kind
        kernel, ends, scores = location_scale_kernel(self._family, kind, one, one), [], []
        for paths in block.ends:
            log_exposure, shares = paths.exposure(location)
            slope = np.add.reduceat(shares[:, None] * block.design, paths.starts, axis=2)
            terms = kernel([-log_exposure, log_sigma])
            along = terms[1][:, None] * slope
            if kind == "exact":
                # The density in age has the rate at which the last spell adds to the log exposure.
                terms[0] = terms[0] - log_exposure - location[:, paths.ends]
                along += slope - block.design[:, paths.ends]
                terms[1] = terms[1] + 1
            ends.append(_End(terms, shares, slope))
            scores.append(np.concatenate([along, terms[2][:, None] * block.sigma_design], axis=1))
        if len(ends) == 1:
            return ends[0].terms[0], scores[0], [(1.0, ends[0])], None
        odds = 1 / np.expm1(ends[0].terms[0] - ends[1].terms[0])
        gap = np.where(odds[:, None] > 0, scores[0] - scores[1], 0.0)
        value, score = ends[0].terms[0] - np.log1p(odds), scores[0] + odds[:, None] * gap
        return value, score, [(1 + odds, ends[0]), (-odds, ends[1])], gap

    def __call__(self, theta: Array, weight: Array | None = None) -> tuple[Array, Array, Array]:
        """The value, gradient and Hessian for each row of `theta` and of `weight`."""
        count, loc, sig = len(theta), slice(self._width), slice(self._width, None)
        value, gradient = np.zeros(count), np.zeros((count, self.size))
        hessian = np.zeros((count, self.size, self.size))
        with quietly():
            for block in self._blocks:
                counts = (self.weight if weight is None else weight)[..., block.units]
                counts = np.atleast_2d(block.sign * counts)
                values, scores, ends, gap = self._terms(block, theta)
                value += _times(counts, values).sum(axis=1)
                gradient += _times(counts[:, None], scores).sum(axis=2)
                for factor, (terms, shares, slope) in ends:
                    m, _, mm, ms, ss = (_times(counts * factor, term) for term in terms[1:])
                    by_spell = m.take(block.ends[0].owner, axis=1) * shares
                    hessian[:, loc, loc] += _cross(mm + m, slope, slope)
                    hessian[:, loc, loc] -= _cross(by_spell, block.design, block.design)
                    mixed = _cross(ms, slope, block.sigma_design)
                    hessian[:, loc, sig] += mixed
                    hessian[:, sig, loc] += mixed.swapaxes(1, 2)
                    hessian[:, sig, sig] += _cross(ss, block.sigma_design, block.sigma_design)
                if gap is not None:
                    hessian += _cross(_times(counts, ends[0][0] * ends[1][0]), gap, gap)
        return value, gradient, hessian

    def by_row(self, theta: Array) -> tuple[Array, Array]:
        """Each row's weighted log-likelihood and score. A unit's are on its last row."""
        value, score = np.zeros(len(self.weight)), np.zeros((len(self.weight), self.size))
        with quietly():
            for block in self._blocks:
                values, scores, *_ = self._terms(block, theta[None])
                counts = block.sign * self.weight[block.units]
                value[block.units] += counts * values[0]
                score[block.units] += (counts * scores[0]).T
        return value, score


def _times(counts: Array, term: FloatOrArray) -> Array:
    """A product in which a unit that is left out counts for nothing, however far in a tail."""
    return counts * term if counts.all() else np.where(counts != 0, counts * term, 0.0)


def _cross(term: Array, left: Array, right: Array) -> Array:
    """The sum over rows of `term` (stack, rows) times outer products of (..., columns, rows)."""
    return (term[:, None] * left) @ right.swapaxes(-1, -2)
