"""The life of independent members of which so many are needed. Nothing here subtracts."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, FloatOrArray, quietly, solve_increasing


class SystemLife(Lifetime):
    """It lasts while `needed` of its `members` do. A negative life is a failure at age 0."""

    def __init__(self, members: Sequence[Lifetime], needed: int, shape: tuple[int, ...]) -> None:
        self.members, self.needed = list(members), needed
        self.shape = self.batch_shape = shape

    @property
    def in_series(self) -> bool:
        """Whether every member is needed."""
        return self.needed == len(self.members)

    def _hazards(self, t: Array) -> list[Array]:
        return [member.cumulative_hazard(t) for member in self.members]

    def _counted(self, hazards: list[Array]) -> tuple[int, list[tuple[Array, Array]], bool]:
        """The fewer of the survivors or the failures that decide the matter.

        Returns their number, each member's chances of being one and of not, and whether they are
        the failures.
        """
        chances = [(np.exp(-hazard), -np.expm1(-hazard)) for hazard in hazards]
        fatal = len(self.members) - self.needed + 1
        if self.needed <= fatal:
            return self.needed, chances, False
        return fatal, [pair[::-1] for pair in chances], True

    def _tallies(
        self, count: int, chances: Sequence[tuple[Array, Array]], t: Array
    ) -> Iterator[Array]:
        """Before each member and after the last: the chances of 0, 1... and `count` or more."""
        tally = np.zeros((count + 1, *np.broadcast_shapes(self.shape, np.shape(t))))
        tally[0] = 1.0
        yield tally
        for hit, miss in chances:
            before, tally = tally, tally * miss
            tally[-1] = before[-1]
            tally[1:] += before[:-1] * hit
            yield tally

    def cumulative_hazard(self, t: Array) -> Array:
        with quietly():
            if self.in_series:
                return sum(self._hazards(t), np.zeros(self.shape))
            count, chances, of_failures = self._counted(self._hazards(t))
            for tally in self._tallies(count, chances, t):  # noqa: B007
                pass
            working, failed = (tally[-1], tally[:-1].sum(axis=0))[:: -1 if of_failures else 1]
            return np.where(failed < 0.5, 0.0 - np.log1p(-failed), -np.log(working))

    def _pivotal(self, t: Array) -> list[Array]:
        """For each member, the chance that the others leave the outcome to it."""
        count, chances, _ = self._counted(self._hazards(t))
        right = list(self._tallies(count, chances[:0:-1], t))[::-1]
        return [
            np.einsum("k...,k...->...", before[:-1], after[-2::-1])
            for before, after in zip(self._tallies(count, chances[:-1], t), right, strict=True)
        ]

    def birnbaum(self, t: Array) -> list[Array]:
        """The slope of the reliability in that of each part, at all depths."""
        with quietly():
            return [
                pivotal * inner
                for member, pivotal in zip(self.members, self._pivotal(t), strict=True)
                for inner in (member.birnbaum(t) if isinstance(member, SystemLife) else [1.0])
            ]

    def parts(self) -> list[Lifetime]:
        """The parts' lives, in the order of `birnbaum`."""
        nested = (m.parts() if isinstance(m, SystemLife) else [m] for m in self.members)
        return [part for parts in nested for part in parts]

    def log_hazard(self, t: Array) -> Array:
        with quietly():
            if self.in_series:
                return np.log(sum((m.hazard(t) for m in self.members), np.zeros(self.shape)))
            terms = zip(self.members, self._pivotal(t), strict=True)
            density = sum(
                np.where(pivotal > 0, m.density(t) * pivotal, 0.0) for m, pivotal in terms
            )
            cum_hazard = self.cumulative_hazard(t)
            return np.where(np.isposinf(cum_hazard), np.inf, np.log(density) + cum_hazard)

    @cached_property
    def log_typical(self) -> FloatOrArray:
        """The log of the age at which the system fails if each part does so at its median."""
        medians = (
            np.exp(m.log_typical) if isinstance(m, SystemLife) else m.quantile(np.array(0.5))
            for m in self.members
        )
        ages = np.sort([np.broadcast_to(median, self.shape) for median in medians], axis=0)
        return np.nan_to_num(np.log(ages[-self.needed]), posinf=0.0, neginf=0.0)

    def inverse_cumulative_hazard(self, spent: Array) -> Array:
        def excess(log_t: Array) -> tuple[Array, Array]:
            # A rough slope does for Newton's method, and costs half as much as the hazard.
            here, ahead = (np.log(self.cumulative_hazard(np.exp(log_t + h))) for h in (0, 1e-6))
            miss = here - np.log(spent)
            return np.where(np.abs(miss) < 1e-13, 0.0, miss), (ahead - here) / 1e-6

        with quietly():
            start = self.log_typical + np.zeros(np.broadcast_shapes(self.shape, np.shape(spent)))
            return np.where(spent == 0, 0.0, np.exp(solve_increasing(excess, start)))


class NearbySystem(SystemLife):
    """A stack of systems close to the one `around`, to the first order that a Wald interval needs.

    At ages that the whole stack shares, only `around` has its failed parts counted.
    """

    def __init__(self, exact: SystemLife, around: SystemLife) -> None:
        super().__init__(exact.members, exact.needed, exact.batch_shape)
        self.around = around

    def cumulative_hazard(self, t: Array) -> Array:
        first = np.atleast_2d(t)[..., :1, :]
        if len(self.batch_shape) < 2 or (t != first).any():
            return super().cumulative_hazard(t)
        t = first
        with quietly():
            cum_hazard = self.around.cumulative_hazard(t)
            terms = zip(self.parts(), self.around.parts(), self.around.birnbaum(t), strict=True)
            change = sum(
                slope * (part.failure_probability(t) - old.failure_probability(t))
                for part, old, slope in terms
            )
            moved = np.where(np.isfinite(cum_hazard), change * np.exp(cum_hazard), 0.0)
            return cum_hazard + moved + np.zeros(self.batch_shape)
