"""The likelihood of totals with a factor for each era, and another for each age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from wsurv.core.numerics import Array, quietly
from wsurv.inference.effects.bases import Effect, Noise, SizePrior, Walk, smooth_curves
from wsurv.inference.effects.fitting import EffectsModel, Terms
from wsurv.models.totals.drift.settings import DriftSettings
from wsurv.models.totals.likelihood import ratio
from wsurv.models.totals.scatter import TotalsCovariance, pools

#: Up to this dispersion about the eras' factors, the first fit stands.
_CHANCE = 1.2


class DriftModel:
    """The life's parameters, the coefficients of age and the eras' log factors, as one vector.

    The factor of an age multiplies the hazard, and that of an era the returns expected. `plain` is
    the fit without either, `ago` gives the periods from each row to now, and `oldest` is an age.
    """

    def __init__(
        self, plain: TotalsCovariance, ago: Array, oldest: float, settings: DriftSettings
    ) -> None:
        self.plain, self.oldest, self.settings = plain, oldest, settings
        self.totals, self.cohorts = plain.likelihood, plain.cohorts
        cohorts, periods = self.cohorts, ago.max() + 1
        self.era_length = int(-(-periods // settings.eras))
        self.n_eras = int(-(-periods // self.era_length))
        self.era = (self.n_eras - 1 - ago // self.era_length).astype(int)
        self.dispersion = 1.0

        by_age = cohorts.undelayed(cohorts.by_cell(cohorts.recorded * 1.0))
        by_age = np.bincount(cohorts.age, by_age * self.totals.terms(plain.theta[None])[0, 0])
        by_age = by_age[: int(np.ceil(oldest))]
        weights = np.r_[by_age / by_age.sum() + 1 / len(by_age), np.zeros(40)]
        seen = np.minimum(np.arange(len(by_age)) + 0.5, oldest) / oldest
        self._shares = np.r_[seen, 1 + settings.trend_span * np.arange(1, 41) / 40]
        self._curves = smooth_curves(self._shares, weights / weights.sum(), settings.curves)
        self._cell_basis = self.age_basis(np.minimum(cohorts.age + 0.5, oldest))

        sizes = {"life": len(plain.theta), "age_smooth": self._curves.shape[1]}
        sizes |= {"age_first": 1, "age_beyond": 1, "era": self.n_eras}
        ends = np.cumsum([0, *sizes.values()])
        self.blocks = dict(zip(sizes, map(slice, ends, ends[1:]), strict=False))
        self.ages = slice(ends[1], ends[-2])
        self.start = np.r_[plain.theta, np.zeros(ends[-1] - ends[1])]
        self.effects = EffectsModel(self.terms, ends[-1], self.blocks, self._catalog())

    def _catalog(self) -> list[Effect]:
        settings, returns = self.settings, np.nan_to_num(self.cohorts.returns)
        weights = np.bincount(self.era, returns + 1e-3)
        step = SizePrior(*settings.drift)
        step = step._replace(median=step.median / np.sqrt(self.n_eras))
        persistence = float(np.exp(-1 / (settings.memory * self.n_eras)))
        return [
            Walk("drift", "drift", "era", "drift", step, weights / weights.sum(), persistence),
            Noise("noise", "noise", "era", "drift", SizePrior(*settings.noise)),
            *(
                Effect(name, name, name, "age", SizePrior(*getattr(settings, name)))
                for name in ("age_smooth", "age_first", "age_beyond")
            ),
        ]

    def trend(self, ages: Array) -> Array:
        """How far each age is past the oldest, on a scale that levels off."""
        span = self.settings.trend_span
        return span * -np.expm1(-np.maximum(ages / self.oldest - 1, 0) / span)

    def age_basis(self, ages: Array) -> Array:
        """The log factors of the coefficients of age, which lie along a new last axis."""
        trend = self.trend(ages)
        shares = np.minimum(ages / self.oldest, 1) + trend
        curves = [np.interp(shares, self._shares, curve) for curve in self._curves.T]
        return np.stack([*curves, ages < min(1, self.oldest / 2), trend], axis=-1)

    def hazards(self, vector: Array) -> tuple[Array, Array]:
        """Each cell's hazard under the life with its two derivatives, and its factor."""
        hazards = self.totals.hazards(vector[self.blocks["life"]])
        return hazards, np.exp(self._cell_basis @ vector[self.ages])

    def before(self, by_cell: Array) -> Array:
        """The sums over the younger cells of each cell's kind."""
        sums = np.cumsum(by_cell, axis=-1) - by_cell
        return sums - sums[..., self.cohorts.edges[self.cohorts.cell_kind]]

    def chances(self, vector: Array) -> Array:
        """By delay, each cell's probability, then its derivatives in the predictors and in age."""
        hazards, factor = self.hazards(vector)
        hazards = np.vstack([hazards, hazards[0] * self._cell_basis.T]) * factor
        before = self.before(hazards)
        alive = np.exp(-before[0])
        chance = alive * -np.expm1(-hazards[0])
        slopes = alive * np.exp(-hazards[0]) * hazards[1:] - chance * before[1:]
        return self.cohorts.delayed(np.vstack([chance, slopes]))

    def terms(self, vector: Array) -> Terms:
        """The log-likelihood, over the `dispersion`. Traced returns say nothing of the eras."""
        totals, size, chances = self.totals, len(self.cohorts), self.chances(vector)
        means = totals.means(chances[:1])[0]
        slopes = np.hstack([totals.slopes(chances[1:3, None])[0], totals.means(chances[3:]).T])
        factors = np.ones(len(means))
        factors[:size] = np.exp(vector[self.blocks["era"]])[self.era]
        means, slopes = means * factors, slopes * factors[:, None]
        scores, expected = totals.return_scores(means, slopes)
        seen = totals.counts[: len(expected)]
        by_era = np.zeros((len(expected), self.n_eras))
        by_era[np.arange(size), self.era] = 1
        scores = np.hstack([scores, by_era])
        score = (seen - np.r_[expected[:size], np.zeros(len(seen) - size)]) @ scores
        terms = totals.log_terms(means, totals.counts).sum(), score, scores.T * expected @ scores
        value, score, information = (term / self.dispersion for term in terms)
        # A drift can stand in for the shape, so a prior worth one return keeps the life finite.
        life = self.blocks["life"]
        anchor = self.plain.moments.information / np.nansum(self.cohorts.returns)
        move = vector[life] - self.plain.theta
        score[life] -= anchor @ move
        information[life, life] += anchor
        return Terms(value - move @ anchor @ move / 2, score, information)

    def fit(self) -> dict[str, Any]:
        """The solution of `effects`, with the ``dispersion`` that it allows for."""
        solution = self.effects.fit(self.start)
        if (dispersion := self._dispersion_within_eras(solution)) > _CHANCE:
            self.dispersion = dispersion
            solution = self.effects.fit(self.start)
        return solution | {"dispersion": self.dispersion}

    def _dispersion_within_eras(self, solution: Mapping[str, Any]) -> float:
        """Pearson's, among the groups and the periods that share an era's factor."""
        cohorts = self.cohorts
        with quietly():
            means = cohorts.totals(self.chances(self.effects.matrix @ solution["coordinates"])[0])
        rows = np.flatnonzero(cohorts.recorded & (means > 0))
        rows = rows[np.argsort(self.era[rows], kind="stable")]
        era, seen = self.era[rows], cohorts.returns[rows]
        means = means[rows] * ratio(np.bincount(era, seen), np.bincount(era, means[rows]))[era]
        pool = pools(means, era)
        seen, means = np.bincount(pool, seen), np.bincount(pool, means)
        df = len(seen) - len(np.unique(era)) - len(self.plain.theta)
        return float(ratio((seen - means) ** 2, means).sum() / df) if df >= 5 else 1.0
