"""The random effects. Each is one object, and `catalog` lists those that a model may have.

An effect adds ``size * basis @ z`` to one block of the likelihood's parameters, where z is standard
normal. Asked for more months or batches than the records hold, its basis has more rows, and more
columns if the future brings something new. That is how it goes on into a forecast.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure


@dataclass(frozen=True, eq=False)
class Effect:
    """Independent values for the entries of a block. Subclasses give other bases.

    Attributes
    ----------
    name, title
        Its key in a saved fit, and its row in the summary.
    block
        The block that it moves.
    cause
        What it describes. The effects of one cause are switched, centred and shown together.
    typical
        The mode of the prior of its size.
    """

    name: str
    title: str
    block: str
    cause: str
    typical: float
    #: The entries over which the factors of its cause are made to average 1; None for the records'.
    period: ClassVar[int | None] = None

    def basis(self, length: int) -> Array:
        """(entry, coefficient), for the first `length` entries of the block."""
        return np.eye(length)

    def centre(self, values: Array) -> float:
        """What to add to these values of its cause, so that their factors average 1."""
        return 0.0

    def mean_to_come(self, values: Array, claims: Array) -> float:
        """The log of its mean factor in a new entry, from its values and their claims so far."""
        return 0.0


@dataclass(frozen=True, eq=False)
class Season(Effect):
    """Six harmonics of the year. Each further one is smaller, so a smooth season is likelier."""

    first_month: int
    decay: float
    period = 12

    def basis(self, length: int) -> Array:
        waves = np.arange(1, 7)
        angle = 2 * np.pi * ((self.first_month + np.arange(length)) % 12)[:, None] / 12 * waves
        height = waves**-self.decay / np.linalg.norm(waves**-self.decay)
        return np.hstack([np.cos(angle) * height, (np.sin(angle) * height)[:, :-1]])

    def centre(self, values: Array) -> float:
        return -float(np.log(np.exp(values).mean()))


@dataclass(frozen=True, eq=False)
class Drift(Effect):
    """An effect of the calendar month. `weights` are the months' shares of the claims."""

    weights: Array

    def centre(self, values: Array) -> float:
        # The claims, divided by their factors, count the exposure.
        return float(np.log(self.weights @ np.exp(-values)))


class Walk(Drift):
    """A random walk, with a mean of 0 over the records."""

    def basis(self, length: int) -> Array:
        walk = np.tri(length)
        return walk - self.weights @ walk[: len(self.weights)]


class Noise(Drift):
    """Independent noise in each month."""

    def mean_to_come(self, values: Array, claims: Array) -> float:
        return -float(np.log(np.average(np.exp(-values), weights=claims + 1e-100)))


@dataclass(frozen=True, eq=False)
class Batches(Effect):
    """An independent value for each batch, which has so many `units`."""

    units: Array

    def centre(self, values: Array) -> float:
        return -float(np.log(np.average(np.exp(values), weights=self.units)))


@dataclass(frozen=True, eq=False)
class LoneBatch(Batches):
    """A value for one batch alone. Among the others, a very bad one is pulled to the average."""

    batch: int

    def basis(self, length: int) -> Array:
        return np.eye(length)[:, [self.batch]]


def catalog(exposure: Exposure) -> dict[str, Effect]:
    """Every effect that these records allow, by name."""
    calendar, claims = exposure.calendar, exposure.observed + 1e-3
    weights = np.bincount(calendar.month, claims.sum(axis=1)) / claims.sum()
    units = np.bincount(exposure.groups.batch, exposure.records.units.count)
    decay = exposure.settings.fit.season_decay
    effects = [
        Season("season", "season", "month", "season", 0.5, calendar.first_month, decay),
        Batches("batch", "batch", "batch", "batch", 0.5, units),
        Walk("walk", "drift, step from month to month", "month", "drift", 0.3, weights),
        Noise("noise", "drift, noise in single months", "month", "drift", 0.5, weights),
    ]
    if exposure.axes.n_parts > 1:
        effects += [
            Effect("part_level", "level of a part", "part_level", "part", 3.0),
            Effect("part_tilt", "shape of a part", "part_tilt", "part", 0.3),
        ]
    for batch in range(calendar.n_batches):
        name = f"batch {np.datetime64(calendar.first_month + batch, 'M')}"
        effects.append(LoneBatch(name, name, "batch", "batch", 1.0, units, batch))
    return {effect.name: effect for effect in effects}
