"""A fit with random effects, for a likelihood whose parameters are few enough to hold densely."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from wsurv.core.numerics import Array, consecutive, quietly
from wsurv.errors import NoEstimateError
from wsurv.inference.effects.averaging import (
    NormalLikelihood,
    SizeSampler,
    draw_errors,
    positive_inverse,
)
from wsurv.inference.effects.bases import Effect

#: The draws of the sizes in each round. The likelihood is approximated afresh for each.
_SWEEPS = (12, 12, 128)
#: The squared length of a step, in standard errors, that ends a search.
_SETTLED = 1e-4


class Terms(NamedTuple):
    """A log-likelihood and its derivatives at one point."""

    value: float
    score: Array
    information: Array


class EffectsModel:
    """A `likelihood` of one vector, in which `blocks` gives the entries that `effects` move.

    The *coordinates* are the other entries and then each effect's coefficients, and the vector is
    `matrix` times them. A *solution* is a plain dict, fit to be saved: the posterior means of the
    ``coordinates``, and by effect the ``sizes`` that were drawn.
    """

    def __init__(
        self,
        likelihood: Callable[[Array], Terms],
        size: int,
        blocks: Mapping[str, slice],
        effects: Sequence[Effect],
    ) -> None:
        self.likelihood, self.effects = likelihood, effects
        eye, self.random = np.eye(size), np.zeros(size, bool)
        self.loadings = {}
        for effect in effects:
            columns = eye[:, blocks[effect.block]]
            self.loadings[effect.name] = columns @ effect.basis(columns.shape[1])
            self.random[blocks[effect.block]] = True
        parts = [eye[:, ~self.random], *self.loadings.values()]
        fixed, *places = consecutive(part.shape[1] for part in parts)
        self.matrix, self.places = np.hstack(parts), dict(zip(self.loadings, places, strict=True))
        self.latent = np.arange(self.matrix.shape[1]) >= fixed.stop

    def _joined(self, by_effect: Mapping[str, Any], fixed: float) -> Array:
        joined = np.full(len(self.latent), fixed)
        for name, place in self.places.items():
            joined[place] = by_effect[name]
        return joined

    def fit(self, start: Array) -> dict[str, Any]:
        """The solution, from this vector. The sizes and the coordinates are updated by turns."""
        loadings = {name: loading[self.random] for name, loading in self.loadings.items()}
        sampler = SizeSampler(self.effects, loadings)
        sd = self._joined({effect.name: effect.prior.typical for effect in self.effects}, np.inf)
        coordinates, means = np.zeros((2, len(sd)))
        coordinates[~self.latent] = start[~self.random]
        for sweeps in _SWEEPS:
            coordinates, terms = self._maximize(coordinates, sd, means)
            values = (self.matrix @ coordinates)[self.random]
            normal = NormalLikelihood.at(values, terms.score, terms.information, self.random)
            average = sampler.run(normal, sweeps)
            sd = self._joined(average.sizes, np.inf)
            means = self._joined(average.means, 0.0) * self._joined(average.sizes, 0.0)
        return {"coordinates": self._maximize(coordinates, sd, means)[0], "sizes": average.draws}

    def _maximize(self, coordinates: Array, sd: Array, means: Array) -> tuple[Array, Terms]:
        """Fisher's scoring, under independent normal priors."""
        precision = sd**-2.0

        def penalized(point: Array) -> tuple[float, Terms]:
            with quietly():
                terms = self.likelihood(self.matrix @ point)
            finite = np.isfinite(terms.score).all() and np.isfinite(terms.information).all()
            return terms.value - precision @ (point - means) ** 2 / 2 if finite else np.nan, terms

        value, terms = penalized(coordinates)
        for _ in range(200 * bool(np.isfinite(value))):
            score = terms.score @ self.matrix - precision * (coordinates - means)
            information = self.matrix.T @ terms.information @ self.matrix + np.diag(precision)
            step = positive_inverse(information) @ score
            gain, fraction = step @ score, 1 / max(1.0, np.abs(self.matrix @ step).max() / 2)
            if gain < _SETTLED:
                return coordinates, terms
            for _ in range(15):
                trial = penalized(coordinates + fraction * step)
                if trial[0] >= value + 0.1 * fraction * gain:
                    break
                fraction /= 3
            else:
                break
            coordinates, (value, terms) = coordinates + fraction * step, trial
        if np.isfinite(value) and gain < 0.1:
            return coordinates, terms
        raise NoEstimateError("The search for the random effects did not converge.")

    def draw(
        self, solution: Mapping[str, Any], size: int, rng: np.random.Generator
    ) -> tuple[Array, dict[str, Array]]:
        """About so many errors of the coordinates, (coordinate, draw), and the sizes in each."""
        coordinates, sizes = solution["coordinates"], solution["sizes"]
        with quietly():
            terms = self.likelihood(self.matrix @ coordinates)
        sd = np.full((len(next(iter(sizes.values()))), len(coordinates)), np.inf)
        for name, place in self.places.items():
            sd[:, place] = sizes[name]
        pairs = -(-size // (2 * len(sd)))
        information = self.matrix.T @ terms.information @ self.matrix
        score = terms.score @ self.matrix
        leans = self._joined({effect.name: effect.prior.lean for effect in self.effects}, 0.0)
        errors = draw_errors(information, coordinates * self.latent, score, sd, pairs, rng, leans)
        return errors, {name: drawn[:, :1].repeat(2 * pairs, 0) for name, drawn in sizes.items()}
