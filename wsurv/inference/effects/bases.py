"""Each kind of random effect, as one object.

An effect adds ``basis @ (size * z)`` to one block of a model's parameters, where z is standard
normal. Asked for more entries than the records hold, its basis has more rows, and more columns if
the future brings something new. That is how it goes on into a forecast. A saved fit names its
effects, so a basis that has been released must never change.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import numpy as np

from wsurv.core.numerics import Array

#: The sizes that an effect may have, in standard deviations of their log from its median.
_GRID = np.arange(-2.25, 4, 0.45)


class SizePrior(NamedTuple):
    """An effect's coefficients share one size: 0 with the chance `absent`, else lognormal."""

    absent: float
    median: float
    log_sd: float

    @property
    def lean(self) -> float:
        """The mean of a coefficient, in units of its size."""
        return 0.0

    @property
    def sizes(self) -> Array:
        """The sizes that are told apart."""
        return np.r_[0, self.median * np.exp(self.log_sd * _GRID)]

    @property
    def chances(self) -> Array:
        """The chance of each."""
        density = np.exp(-(_GRID**2) / 2)
        return np.r_[self.absent, (1 - self.absent) * density / density.sum()]

    @property
    def typical(self) -> float:
        """A size to start from."""
        return self.median


class JumpPrior(NamedTuple):
    """Each coefficient by itself has this `size` with a small `chance`, and is otherwise 0.

    The mean of a jump is `lean` times its size.
    """

    chance: float
    size: float
    lean: float = 0

    @property
    def typical(self) -> float:
        """A size to start from."""
        return self.size * self.chance**0.5


@dataclass(frozen=True, eq=False)
class Effect:
    """Independent values for the entries of a block. Subclasses give other bases.

    Attributes
    ----------
    name, title
        Its key in a saved fit, and its row in a summary.
    block
        The block that it moves.
    cause
        What it describes. The effects of one cause are switched, centred and shown together.
    prior
        That of its size.
    """

    name: str
    title: str
    block: str
    cause: str
    prior: SizePrior | JumpPrior
    #: The entries over which it repeats, if it does.
    period: ClassVar[int | None] = None

    def basis(self, length: int) -> Array:
        """(entry, coefficient), for the first `length` entries of the block."""
        return np.eye(length)

    def mean_to_come(self, values: Array, claims: Array) -> float:
        """The log of its mean factor in a new entry, from its values and their claims so far."""
        return 0.0


class Noise(Effect):
    """Independent values, whose mean factor lies above the median of 1."""

    def mean_to_come(self, values: Array, claims: Array) -> float:
        return -float(np.log(np.average(np.exp(-values), weights=claims + 1e-100)))


@dataclass(frozen=True, eq=False)
class Season(Effect):
    """Six harmonics of the year, over months. The j-th has a size of j to the power -`decay`."""

    first_month: int
    decay: float
    period = 12

    def basis(self, length: int) -> Array:
        waves = np.arange(1, 7)
        angle = 2 * np.pi * ((self.first_month + np.arange(length)) % 12)[:, None] / 12 * waves
        height = waves**-self.decay / np.linalg.norm(waves**-self.decay)
        return np.hstack([np.cos(angle) * height, (np.sin(angle) * height)[:, :-1]])


@dataclass(frozen=True, eq=False)
class Walk(Effect):
    """Each entry takes a step from the one before, less the mean under `weights` over the records.

    With a `JumpPrior` the steps are rare and large. With a `persistence` below 1, that share of a
    departure is left after each entry, so the walk slowly returns to its mean.
    """

    weights: Array
    persistence: float = 1.0

    def basis(self, length: int) -> Array:
        entries = np.arange(length)
        walk = np.tril(self.persistence ** np.abs(entries[:, None] - entries))
        if self.persistence < 1:
            # The first entry has the variance that the walk settles to.
            walk[:, 0] /= np.sqrt(1 - self.persistence**2)
        return walk - self.weights @ walk[: len(self.weights)]


def smooth_curves(share: Array, weights: Array, curves: int) -> Array:
    """Leading curves of an integrated random walk in the root of the `share` of the oldest age.

    What a change of a Weibull's scale and shape could do is taken out, so the life keeps that.
    """
    knots = (np.arange(40) + 0.5) / 40
    hinges = np.maximum(np.sqrt(share)[:, None] - knots, 0) / np.sqrt(len(knots))
    weibull, root = np.column_stack([np.ones(len(share)), np.log(share)]), np.sqrt(weights)[:, None]
    hinges -= weibull @ np.linalg.lstsq(root * weibull, root * hinges, rcond=None)[0]
    axes = np.linalg.svd(hinges[share <= 1], full_matrices=False)[2][:curves].T
    # Rounding can flip an axis, and the draws would then differ on another machine.
    return hinges @ (axes * np.sign(axes[0]))
