"""The likelihood's parameters, as named blocks of one vector."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from wsurv.core.numerics import Array, consecutive


class Parameters(NamedTuple):
    """A block's starting values, and its normal prior.

    The log prior is minus half the square of ``prior_root @ values - prior_target``.
    """

    start: Array
    prior_root: Array
    prior_target: Array

    @classmethod
    def flat(cls, size: int) -> Parameters:
        """A block that starts at 0, and has no prior of its own."""
        return cls(np.zeros(size), np.zeros((0, size)), np.zeros(0))


class Blocks(dict[str, slice]):
    """Where each block lies in the vector. A block that the model lacks is empty."""

    @classmethod
    def of(cls, sizes: Mapping[str, int]) -> Blocks:
        """Blocks of these sizes, end to end."""
        return cls(zip(sizes, consecutive(map(int, sizes.values())), strict=True))

    @property
    def sizes(self) -> dict[str, int]:
        """The length of each block."""
        return {name: place.stop - place.start for name, place in self.items()}

    @property
    def size(self) -> int:
        """The length of the vector."""
        return sum(self.sizes.values())

    def span(self, names: Collection[str]) -> slice:
        """Where some neighbouring blocks lie together."""
        return slice(min(self[n].start for n in names), max(self[n].stop for n in names))

    def split(self, vector: Array) -> dict[str, Array]:
        """The values of each block that is not empty."""
        return {name: vector[place] for name, place in self.items() if place.stop > place.start}

    def join(self, values: Mapping[str, Array]) -> Array:
        """The vector with these blocks' values, and 0 in the others."""
        vector = np.zeros(self.size)
        for name, block in values.items():
            vector[self[name]] = block
        return vector
