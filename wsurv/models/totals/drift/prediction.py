"""The returns to come, under a rate that goes on wandering."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wsurv.base.engine import UnitsAtRisk
from wsurv.core.numerics import Array, quietly
from wsurv.inference.counts import count_quantiles
from wsurv.inference.effects.averaging import draw_to_come
from wsurv.inference.prediction import chances, thin
from wsurv.models.totals.drift.model import DriftModel
from wsurv.models.totals.fleet import TotalsFleet
from wsurv.models.totals.likelihood import ratio

#: The rows that stand for a fleet in the draws, and the pairs of a step and a row taken at a time.
_ROWS, _CHUNK = 64, 1 << 18
#: The finite-difference step, in standard errors.
_STEP = 1e-3


class DriftPrediction:
    """The returns in each step and then up to each, with the interface of `CountPrediction`.

    The steps are cut into *slices*, each within one era. The error of the life and of its departure
    moves the log hazard of all units in a slice alike, and linearly, as the drift itself does.
    """

    def __init__(
        self,
        fit: Any,
        model: DriftModel,
        solution: Mapping[str, Any],
        planned: Sequence[UnitsAtRisk],
        horizons: Array,
        warranty: float,
    ) -> None:
        self.fit, self.model, self.solution = fit, model, solution
        self.vector = model.effects.matrix @ solution["coordinates"]
        # Far ahead the last era lasts, in slices that grow.
        ahead, length = model.settings.eras_ahead, model.era_length
        cuts = length * np.r_[np.arange(1, ahead), np.ceil(ahead * 1.5 ** np.arange(10))]
        starts = [np.ceil(units.delay) + 1 for units in planned]
        cuts = np.concatenate([[1], cuts, *starts])
        ends = np.union1d(horizons, cuts[cuts < horizons[-1]])
        starts = np.r_[0, ends[:-1]]
        self._era = model.n_eras + np.minimum(starts // length, ahead).astype(int)
        self._first_slices = np.searchsorted(starts, np.r_[0, horizons[:-1]])
        self.fleet = TotalsFleet(fit, planned, ends, warranty, {})
        self._bases = {
            effect.name: effect.basis(self._era[-1] + 1)[self._era]
            for effect in model.effects.effects
            if effect.block == "era"
        }
        self._wandered = self._past_drift(solution["coordinates"])

        rows = np.arange(len(self.fleet.count))
        hazards = np.hstack([self._hazards(self.vector, some) for some in _split(rows, len(ends))])
        hazards *= np.exp(self._wandered)[:, None]
        counts = self._counts(self.vector)
        chance = self._by_step(chances(hazards))
        self._median = chance @ counts
        self._share_by_chance = ratio((chance * (1 - chance).clip(0)) @ counts, self._median)
        self._most = (self._by_step(hazards > 0) > 0) @ counts
        self._rows, self._sampled = thin(chance[: len(horizons)], counts, _ROWS)
        self._sample = hazards[:, self._rows]
        # The mean factor of the noise lies above its median.
        noise = np.mean(solution["sizes"]["noise"] ** 2) / 2
        self.expected = self._by_step(chances(hazards * np.exp(noise)) @ counts)

    def _by_step(self, by_slice: Array) -> Array:
        by_step = np.add.reduceat(by_slice * 1.0, self._first_slices)
        return np.concatenate([by_step, np.cumsum(by_step, axis=0)])

    def _past_drift(self, coordinates: Array) -> Array:
        """What is left in each slice of the eras on record."""
        places, past = self.model.effects.places, self.model.n_eras
        parts = [basis[:, :past] @ coordinates[places[name]] for name, basis in self._bases.items()]
        return np.sum(parts, axis=0)

    def _params(self, vector: Array) -> Array:
        move = vector[self.model.blocks["life"]] - self.model.plain.theta
        return self.fit.point + self.fit.problem.basis @ move

    def _hazards(self, vector: Array, rows: Array) -> Array:
        """The cumulative hazard that each slice adds, without the eras' factors: (slice, row)."""
        model, fleet, coefficients = self.model, self.fleet, vector[self.model.ages]
        life, age = fleet.life(self._params(vector), rows), fleet.units.age[rows]
        ages = age + np.maximum(fleet.times - fleet.units.delay[rows], 0.0)
        ages = np.minimum(ages, np.maximum(age, fleet.warranty[rows]))
        last = np.array([[max(model.oldest - 1, 0.0)], [model.oldest]])
        with quietly():
            middle, widths = (ages[1:] + ages[:-1]) / 2, np.diff(ages, axis=0)
            basis = model.age_basis(middle)
            hazards = np.nan_to_num(np.diff(life.cumulative_hazard(ages), axis=0), nan=np.inf)
            hazards *= np.exp(basis[..., :-1] @ coefficients[:-1])
            # Past the oldest age the hazard does not fall below the last one seen.
            floor = np.diff(life.cumulative_hazard(last), axis=0) / np.ptp(last)
            floor = floor * np.exp(model.age_basis(last.mean()) @ coefficients)
            floor = floor * (1 + model.settings.least_growth * basis[..., -1]) * widths
            hazards = np.fmax(hazards, floor * (middle > model.oldest))
            hazards = np.minimum(hazards, 1e100) * np.exp(basis[..., -1] * coefficients[-1])
        return np.where(widths > 0, hazards, 0.0)

    def _counts(self, vector: Array) -> Array:
        """The units of each row that are still running."""
        model, fleet, cohorts = self.model, self.fleet, self.model.cohorts
        with quietly():
            (hazards, *_), factor = model.hazards(vector)
            means = cohorts.totals(model.chances(vector)[0])
        departure = np.r_[0, np.cumsum(hazards * (factor - 1))]
        first, end = cohorts.edges[fleet.kind], cohorts.edges[fleet.kind + 1]
        last = np.minimum(first + fleet.units.age[: len(first)].astype(int), end)
        surviving = fleet.surviving(self._params(vector))
        surviving *= np.exp(np.minimum(departure[first] - departure[last], 600))
        return fleet.running(surviving, means)

    def _moves(self, errors: Array) -> Array:
        """What errors of the coordinates do to each slice's log hazard: (slice, draw)."""
        shared = self.model.effects.matrix[: self.model.ages.stop] @ errors
        spread, axes = np.linalg.eigh(shared @ shared.T / shared.shape[1])
        kept = spread > 1e-14 * spread[-1]
        spread, axes = np.sqrt(spread[kept]), axes[:, kept]
        weights = chances(self._sample) * self._sampled
        weights = ratio(weights, weights.sum(axis=1, keepdims=True))
        slopes = np.zeros((len(weights), len(spread)))
        for k, move in enumerate((_STEP * spread * axes).T):
            move = np.r_[move, np.zeros(self.model.n_eras)]
            up, down = (
                self._hazards(vector, self._rows) * self._counts(vector)[self._rows]
                for vector in (self.vector + move, self.vector - move)
            )
            slopes[:, k] = (weights * ratio(up - down, up + down)).sum(axis=1) / _STEP
        return slopes / spread @ axes.T @ shared + self._past_drift(errors)

    def limits(self, alphas: Array, rng: np.random.Generator | None) -> Array:
        """The lower and the upper limits, each with a row for each of `alphas`."""
        rng, tail = rng or np.random.default_rng(0), alphas.min() / 2
        effects = self.model.effects
        errors, sizes = effects.draw(self.solution, int(np.clip(100 / tail, 4000, 40_000)), rng)
        moves = self._moves(errors)
        for effect in effects.effects:
            if effect.name in self._bases:
                basis = self._bases[effect.name][:, self.model.n_eras :]
                moves += basis @ draw_to_come(effect, sizes[effect.name], basis.shape[1], rng)
        factors = np.exp(np.clip(moves, -100, 100))
        by_slice = [
            chances(self._sample[:, None] * factors[:, some, None]) @ self._sampled
            for some in _split(np.arange(moves.shape[1]), self._sample.size)
        ]
        sampled = self._by_step(chances(self._sample) @ self._sampled)
        means = self._by_step(np.hstack(by_slice)).T * ratio(self._median, sampled)
        ends = self._quantiles(means, alphas)
        if (bounded := self.fleet.bound(tail)) is not None:
            # With no return seen, the rate is as uncertain as an exponential variable.
            fleet, rows = self.fleet, np.arange(len(self.fleet.count))
            edge = chances(bounded(rows)[0]) - chances(fleet.risk(self.fit.point, rows)[0])
            scale = rng.exponential(size=(len(means), 1)) / -np.log(tail)
            wider = self._quantiles(means + scale * self._by_step(edge @ fleet.count), alphas)
            ends = np.array([np.minimum(ends[0], wider[0]), np.maximum(ends[1], wider[1])])
        return ends

    def _quantiles(self, means: Array, alphas: Array) -> Array:
        means = np.clip(means, 0.0, self._most)
        variances = means * self._share_by_chance * self.solution["dispersion"]
        levels = np.r_[alphas / 2, 1 - alphas / 2]
        return count_quantiles(means, variances, levels, self._most).reshape(2, len(alphas), -1)


def _split(items: Array, each: int) -> list[Array]:
    """Runs of the items, short enough to hold `each` numbers for every one."""
    return np.array_split(items, min(len(items), len(items) * each // _CHUNK + 1))
