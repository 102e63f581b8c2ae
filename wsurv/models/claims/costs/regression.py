"""The fit of the cost model: a gamma GLM for the slopes, and credibility for the parts' levels."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse, special
from statsmodels.genmod import families
from statsmodels.genmod.generalized_linear_model import GLM

from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.models.claims.costs.cost_model import CostModel
from wsurv.models.claims.costs.payments import Payments, unpriced_open
from wsurv.models.claims.costs.tails import far_outside, tail_moments
from wsurv.models.claims.costs.terms import CostTerms, claim_ages, default_terms, formula_terms
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.settings import CostSettings
from wsurv.models.claims.records import NEVER, YEAR
from wsurv.models.claims.spec import ClaimsSpec

#: The most numbers in the design of the GLM, before its cells are made coarser.
_LARGEST = 4e6


class _Priors(NamedTuple):
    """By slope: the mean, the scale (0 for one that is given), and whether it may be absent."""

    mean: Array
    scale: Array
    optional: Array


def fit_costs(spec: ClaimsSpec, exposure: Exposure) -> CostModel:
    """The cost model of an exposure whose claims have costs."""
    claims, settings = exposure.records.claims, exposure.settings.costs
    assert claims.cost is not None
    known = np.isfinite(claims.cost)
    if not known.any():
        raise DataError("No claim has a cost. Fill in the column, or give cost= as one number.")
    formula, inflation = spec.keywords.get("cost_formula"), spec.keywords.get("inflation", "auto")
    seen = claim_ages(exposure).max()
    oldest = float(np.clip(exposure.records.units.term.max(), seen, seen + settings.unseen_days))
    if formula is None:
        terms = default_terms(spec, exposure)
    else:
        terms = formula_terms(formula, spec.cost_scope, exposure, oldest)
    alike = np.ptp(claims.cost[known]) == 0
    flat = alike and (claims.row is None or known.sum() >= settings.flat_claims)
    priors = _priors(terms, formula is None, inflation, settings)
    model = _first_model(terms, exposure, priors.mean, oldest, inflation)
    if flat:
        slopes = model.slopes * (priors.scale == 0)
        sure_until = model.sure_until if model.index else NEVER
        level = np.full(len(model.level), claims.cost[known][0])
        return replace(model, slopes=slopes, level=level, sure_until=sure_until)

    # A slip of the pen stays in its part's level, but may not tilt the slopes.
    capped = np.minimum(claims.cost, far_outside(claims, settings).ceiling)
    cells, unknown = _Cells(terms, exposure, known | unpriced_open(claims)), unpriced_open(claims)
    payments = Payments.start(claims, settings) if unknown.any() else None
    cost = claims.cost.copy()
    for turn in range(settings.rounds):
        before = model
        model = _with_levels(model, exposure, np.where(known, capped, cost))
        if payments is not None:
            means = model.claim_means(exposure)
            for _ in range(settings.payment_steps):
                payments = payments.updated(claims, means, model.until, settings)
            cost[unknown] = payments.open_costs(claims, means, model.until).mean
        slopes, root = cells.fit(model, np.where(known, capped, cost), priors)
        table, gradient = terms.tables(slopes[:-2])
        model = replace(model, slopes=slopes, root=root, table=table, gradient=gradient)
        if turn and np.abs(slopes - before.slopes) @ cells.ranges < settings.settled:
            break
    model = _with_levels(model, exposure, cost)
    if payments is not None:
        payments = payments.updated(claims, model.claim_means(exposure), model.until, settings)
    return replace(model, payments=payments)


def _priors(terms: CostTerms, default: bool, inflation: Any, settings: CostSettings) -> _Priors:
    ranges = np.ptp(terms.design, axis=(0, 1, 2))
    estimated, (usual, scale) = isinstance(inflation, str), settings.inflation
    rate = usual if estimated else inflation if isinstance(inflation, float) else 0
    return _Priors(
        np.r_[0 * ranges, 0, np.log1p(rate)],
        np.r_[
            settings.term_scales[default] / ranges, settings.age_scale * default, scale * estimated
        ],
        np.r_[np.full(len(ranges) + 1, default), False],
    )


def _first_model(
    terms: CostTerms, exposure: Exposure, slopes: Array, oldest: float, inflation: Any
) -> CostModel:
    """Levels of 1, with no error."""
    claims, until = exposure.records.claims, exposure.records.until
    zeros = np.zeros(exposure.axes.n_parts)
    assert claims.cost is not None
    index = inflation if isinstance(inflation, dict) else None
    table, gradient = terms.tables(slopes[:-2])
    sure_until = int(index["days"][-1]) if index else until if inflation == "auto" else NEVER
    return CostModel(
        names=[*terms.names, "age", "inflation"],
        slopes=slopes,
        root=np.zeros((len(slopes), len(slopes))),
        table=table,
        gradient=gradient,
        ages=terms.ages,
        columns=terms.columns,
        level=zeros + 1,
        error=zeros,
        shared_error=zeros,
        skew=zeros,
        degrees=zeros + 1,
        centre=np.zeros((len(zeros), len(slopes))),
        spread=zeros,
        priced=np.bincount(claims.part, claims.count * np.isfinite(claims.cost), len(zeros)),
        oldest=oldest,
        until=until,
        index=index,
        sure_until=sure_until,
    )


class _Cells:
    """The claims merged by part, terms, and month of age and of date, which is all a GLM needs."""

    def __init__(self, terms: CostTerms, exposure: Exposure, used: Array) -> None:
        claims, self.exposure = exposure.records.claims, exposure
        assert claims.cost is not None
        self.used = used & (terms.row >= 0)
        part, row, self.count, self.failed, known, ages = (
            column[self.used]
            for column in (
                claims.part,
                terms.row,
                claims.count,
                claims.failed,
                np.isfinite(claims.cost),
                claim_ages(exposure),
            )
        )
        if not known.any():
            raise DataError("No claim has both a cost and every column of cost_formula.")
        for days in (30, 91, 365, 1461):
            (self.part, rows, _, _), self.cell = merge(
                part, row, ages.astype(int) // days, self.failed // days
            )
            if len(rows) * (len(terms.names) + 2) <= _LARGEST:
                break
        self.claims, self.known = (np.bincount(self.cell, self.count * w) for w in (1, known))
        years = ages / YEAR, (self.failed - exposure.records.until) / YEAR
        years_by_cell = [np.bincount(self.cell, self.count * t) / self.claims for t in years]
        self.design = np.column_stack([terms.rows[rows], *years_by_cell])
        self.ranges = np.ptp(self.design, axis=0)

    def _part_means(self, values: Array, weights: Array) -> Array:
        """The mean of each cell's part."""
        members = sparse.csr_matrix((weights, (self.part, np.arange(len(weights)))))
        totals = np.maximum(np.bincount(self.part, weights), 1e-300)
        return ((members @ values).T / totals).T[self.part]

    def fit(self, model: CostModel, cost: Array, priors: _Priors) -> tuple[Array, Array]:
        """The slopes within parts, and a root of their covariance.

        Each prior is a Student's t, so that it gives way to claims that plainly disagree with it.
        """
        free, slopes = priors.scale > 0, model.slopes.copy()
        root, settings = np.zeros((len(slopes), len(slopes))), self.exposure.settings.costs
        if not free.any():
            return slopes, root
        index = replace(model, slopes=0 * slopes).growth(self.exposure, 0, self.failed)
        means = np.bincount(self.cell, self.count * cost[self.used] / index) / self.claims
        paying = self._part_means(means, self.claims) > 0
        precision = paying / model.spread[self.part]
        centred = self.design - self._part_means(self.design, self.claims)
        # Costs that were filled in add no information.
        of_known = (self.design - self._part_means(self.design, self.known))[:, free]
        information = of_known.T * (self.known * precision) @ of_known
        mean, scale, degrees = priors.mean[free], priors.scale[free], settings.prior_degrees
        variance = scale**2
        for _ in range(settings.newton_steps):
            levels = self._part_means(means * np.exp(-centred @ slopes), self.claims)
            glm = GLM(
                np.where(paying, means, 1),
                centred[:, free],
                families.Gamma(families.links.Log()),
                offset=np.log(np.where(paying, levels, 1)) + centred[:, ~free] @ slopes[~free],
                var_weights=self.claims * precision + 1e-12,
                hasconst=False,
            )
            score = glm.score(slopes[free], scale=1) - (slopes[free] - mean) / variance
            hessian = glm.hessian(slopes[free], scale=1, observed=False) - np.diag(1 / variance)
            step = -np.linalg.solve(hessian, score)
            size = np.abs(centred[:, free] @ step).max()
            slopes[free] += step / max(size, 1)
            covariance = np.linalg.inv(information + np.diag(1 / variance))
            squares = (slopes[free] - mean) ** 2 + np.diag(covariance)
            variance = (degrees * scale**2 + squares) / (degrees + 1)
            if size < settings.settled / 10:
                break
        slopes[free], covariance = _averaged(slopes[free], covariance, scale, priors.optional[free])
        values, vectors = np.linalg.eigh(covariance)
        root[np.ix_(free, free)] = vectors * np.sqrt(values.clip(0)) @ vectors.T
        return slopes, root


def _averaged(
    slopes: Array, covariance: Array, scale: Array, optional: Array
) -> tuple[Array, Array]:
    """The moments if each optional term is as likely absent as not, before the claims are seen."""
    for j in np.flatnonzero(optional):
        variance = covariance[j, j]
        present = special.expit(
            slopes[j] ** 2 / variance / 2 + np.log(variance / scale[j] ** 2) / 2
        )
        along = covariance[j] / variance
        change = (1 - present) * (present * slopes[j] ** 2 - variance)
        covariance = covariance + change * np.outer(along, along)
        slopes = slopes - (1 - present) * slopes[j] * along
    return slopes, covariance


def _with_levels(model: CostModel, exposure: Exposure, cost: Array) -> CostModel:
    """The model with the parts' levels, errors and spreads that go with its slopes."""
    claims, settings, parts = exposure.records.claims, exposure.settings.costs, len(model.level)
    assert claims.cost is not None
    known, part, priced = np.isfinite(claims.cost), claims.part, model.priced
    relative = cost / replace(model, level=np.ones(parts)).claim_means(exposure)
    count = claims.count * np.isfinite(cost)
    size = np.bincount(part, count, parts)
    mean = np.bincount(part, count * np.nan_to_num(relative), parts) / np.maximum(size, 1)
    if not mean.any():
        return replace(model, level=mean, spread=mean + settings.usual_spread)

    telling = known & (mean[part] > 0)
    ratio, weight = relative[telling] / mean[part[telling]], claims.count[telling]
    squares = np.bincount(part[telling], weight * (ratio - 1) ** 2, parts)
    spare, lent = np.maximum(priced - 1, 0) * (mean > 0), settings.spread_claims
    heavier, skewness = tail_moments(ratio.repeat(weight), settings)
    pooled = (squares.sum() + lent * settings.usual_spread) / (spare.sum() + lent)
    pooling = exposure.settings.projection.pooled_claims
    spread = heavier * (squares + pooling * pooled) / (spare + pooling)

    variance = np.log1p(spread / np.maximum(priced, 1))
    level, credibility, shared = _credible(mean, size, variance, settings)
    weights = sparse.csr_matrix((claims.count * known, (part, np.arange(len(part)))))
    sums = model.claim_gradient(exposure, weights)
    centre = (credibility / np.maximum(priced, 1))[:, None] * sums
    centre += (1 - credibility)[:, None] * sums.sum(axis=0) / priced.sum()
    return replace(
        model,
        level=level,
        error=np.sqrt(np.where(priced > 0, credibility * variance, shared[1])),
        shared_error=(1 - credibility) * np.sqrt(shared[0]),
        skew=np.minimum(skewness / np.sqrt(np.maximum(priced, 1)), settings.most_skew)
        * credibility,
        degrees=spare + min(spare.sum() + lent, pooling) + 1,
        centre=centre,
        spread=spread,
    )


def _credible(
    mean: Array, size: Array, variance: Array, settings: CostSettings
) -> tuple[Array, Array, tuple[float, float]]:
    """Each part's level, pulled to the others' on the log scale; and the weight of its own claims.

    Last come the variance of the log of the usual level, and that between parts.
    """
    paying = mean > 0
    logs, scale, lent = np.log(mean[paying]), *settings.between_parts
    excess = ((logs - logs.mean()) ** 2).sum() - variance[paying].mean() * (len(logs) - 1)
    between = (max(excess, 0) + lent * scale**2) / (len(logs) - 1 + lent)
    weights = 1 / (between + variance[paying])
    credibility = 1.0 * (size > 0)
    credibility[paying] = between * weights if len(logs) > 1 else 1
    usual = np.exp(np.average(logs, weights=weights) + between / 2)
    level = mean**credibility * usual ** (1 - credibility)
    # What one part gives up the others take, so the claims so far cost what they did.
    return level * (size @ mean) / (size @ level), credibility, (1 / weights.sum(), between)
