"""The reach: the age at which a unit's usage comes to the limit of its cover."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from wsurv.core.numerics import Array
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.records import NEVER


class Usage:
    """The block ``usage``, of the log hazards of the reach in each class.

    A first claim's term is the chance of its class, with the exposure of a unit of that class in
    place of that of an unknown one. `marked` picks the candidates that have such a term, and
    `class_entry` and `unknown_entry` are their entries in the two unit tables.
    """

    def __init__(self, exposure: Exposure) -> None:
        assert exposure.usage
        self.classes, axes, candidates = exposure.usage, exposure.axes, exposure.candidates
        self.parameters = {"usage": self.classes.wait.parameters}
        self.bins = {"usage": self.classes.wait.edges}
        self.marked = candidates.usage >= 0
        marked = candidates.take(self.marked)
        self.of_class, self.age = marked.usage, (marked.low + marked.high - 1) // 2
        if self.classes.capped:
            # Of the ages that a period allows, those past a reading's reach cannot be.
            reach = self.classes.reach[marked.claim]
            self.age = np.where(self.classes.read[marked.claim], self.age.clip(max=reach), self.age)
        profile = marked.table % axes.n_profiles
        self.class_entry = profile * axes.width + self.age
        self.unknown_entry = (axes.first_claims + profile // axes.n_classes) * axes.width + self.age

    def at(self, values: Mapping[str, Array], ages: int) -> UsageAt:
        """The reach at these values of the blocks, on so many days of age."""
        return UsageAt(self, values["usage"], ages)


class UsageAt:
    """The reach at one point.

    `shares` has the units in each class that are still covered: (class, age). `slopes` has their
    derivatives: (class, age, parameter).
    """

    def __init__(self, usage: Usage, log_hazards: Array, ages: int) -> None:
        self.usage, wait = usage, usage.classes.wait
        reach = wait.at(log_hazards, max(ages, int(wait.edges[-1])))
        table = np.column_stack([reach.survival, reach.survival_slopes])
        least = np.maximum(wait.edges[:, None], np.arange(ages) * usage.classes.capped)
        above = np.vstack([table[wait.edges[1:]], np.zeros(table.shape[1])])
        inside = least < np.r_[wait.edges[1:], NEVER][:, None]
        covered = (table[least] - above[:, None]) * inside[..., None]
        self.shares, self.slopes = covered[..., 0], covered[..., 1:]

    def candidate_terms(self, unit_tables: Array) -> Array:
        """The term of each candidate, given the flat unit tables."""
        usage, terms = self.usage, np.zeros(len(self.usage.marked))
        exposure = unit_tables[usage.unknown_entry] - unit_tables[usage.class_entry]
        terms[usage.marked] = np.log(self.shares[usage.of_class, usage.age]) + exposure
        return terms

    @property
    def value(self) -> float:
        """The log-likelihood of the survey."""
        return float(self.usage.classes.surveyed @ np.log(np.maximum(self.shares[:, 0], 1e-300)))

    def score(self, weights: Array) -> Array:
        """The derivatives through the shares, given the claims that fall to each candidate."""
        usage, counts = self.usage, np.zeros(self.shares.shape)
        np.add.at(counts, (usage.of_class, usage.age), weights[usage.marked])
        counts[:, 0] += usage.classes.surveyed
        return np.tensordot(counts / np.maximum(self.shares, 1e-300), self.slopes)

    def by_entry(self, weights: Array, size: int) -> Array:
        """The derivatives in each entry of the flat unit tables."""
        usage, weights = self.usage, weights[self.usage.marked]
        entries = np.r_[usage.unknown_entry, usage.class_entry]
        return np.bincount(entries, np.r_[weights, -weights], size)

    def information(self) -> Array:
        """That of the survey. The claims' is in `HazardTables.information`."""
        weight = self.usage.classes.surveyed.sum() / np.maximum(self.shares[:, 0], 1e-100)
        return self.slopes[:, 0].T * weight @ self.slopes[:, 0]
