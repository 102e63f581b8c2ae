"""A model's likelihood in well-scaled coordinates, and the search for its maximum."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from wsurv.base.engine.layout import PredictorLayout
from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.base.engine.user_likelihood import UserLikelihood
from wsurv.core.existence import Limit, whiten
from wsurv.core.likelihood import Predictor
from wsurv.core.newton import MAXITER, Optimum, Pair, Status, maximize
from wsurv.core.numerics import Array, FloatOrArray, exceeds, gather, inverse_root, largest
from wsurv.core.observations import is_constant
from wsurv.core.scales import Scales
from wsurv.errors import DataError
from wsurv.formula.columns import distinct
from wsurv.inference.posterior import Posterior

#: Data of more rows than this are sampled for the start, and searched for equal rows.
_FEW = 4096
#: Beyond this log sigma, a location's variance would leave the range of floats.
MAX_LOG_UNIT = 350


@dataclass(frozen=True)
class Estimate:
    """A parameter estimate with its covariance and log-likelihood.

    `point` holds the parameters, with finite stand-ins for those that `limits` sends to infinity.
    `information_root` and `root` each give a covariance when multiplied by their transpose: the
    inverse information, and the covariance that is reported. Unlike the covariance itself, they
    keep a prediction's variance accurate when a covariate is far from zero. With a `posterior`,
    `point` is its median and both roots are of its covariance. A root has the shape (parameters,
    directions with an estimate).
    """

    point: Array
    root: Array
    information_root: Array
    llf: float
    converged: bool = True
    iterations: int = 0
    limits: Mapping[str, Limit] = field(default_factory=dict)
    posterior: Posterior | None = None


class Sample:
    """A sample of a model's rows that stands for all of them, with failures over-represented.

    `weight` makes up for the rows left out. `shares` are near each row's share of the information.
    `entering` are the rows whose covariates enter the likelihood, if more than those `used`.
    """

    def __init__(
        self, layout: PredictorLayout, failed: Array, used: Array, entering: Array | None = None
    ) -> None:
        self.layout, self.failed, weight = layout, failed, layout.weight
        self.used = used if entering is None else entering
        most = max(_FEW, len(weight) // 100)
        chosen, weights, emphasis = [], [], []
        for mask, share in ((used & failed, 1.0), (used & ~failed, 0.01)):
            rows = stratum = mask.nonzero()[0]
            if len(stratum) > 2 * most:
                # One row from each run, at random, so that no pattern in the data lines up with it.
                jitter = np.random.default_rng(0).random(most)
                rows = stratum[
                    np.unique(((np.arange(most) + jitter) * len(stratum) / most).astype(int))
                ]
            chosen.append(rows)
            weights.append(inflated := weight[rows] * (len(stratum) / max(len(rows), 1)))
            emphasis.append(inflated * (share / inflated.sum()) if len(inflated) else inflated)
        self.rows, self.weight = np.concatenate(chosen), np.concatenate(weights)
        self.shares = np.concatenate(emphasis)
        self.shares /= self.shares.sum()
        self._matrices: dict[int, Array] = {}
        #: Each predictor's whitened design, and the inverse of its cross-product.
        self._white: dict[str, Array] = {}
        self._solvers: dict[str, Array] = {}
        #: The factor by which a tolerance must shrink, as a rare level magnifies a whitened step.
        self.precision = 1.0
        self.bases = {p.name: self._whiten(p) for p in layout.linear_predictors}

    def _whiten(self, predictor: LinearPredictor) -> Array:
        matrix = self.layout.matrix(predictor)
        if self.layout.is_common(predictor):
            return np.eye(len(predictor.names))
        some = slice(None, None, len(self.rows) // _FEW + 1)
        basis, collinear = whiten(matrix, self.rows[some], self.shares[some])
        self._white[predictor.name] = self._matrix(predictor).dot(basis)
        stretch = largest(self._white[predictor.name][some])
        if len(collinear):
            rows = np.flatnonzero(self.used)
            basis, collinear = whiten(matrix, rows, np.ones(len(rows)))
            self._white[predictor.name] = self._matrix(predictor).dot(basis)
            stretch = np.sqrt(len(rows) * self.layout.weight.max() / self.weight.min())
        self.precision = min(self.precision, max(10 / stretch, 1e-4))
        if len(collinear):
            names = ", ".join(repr(predictor.names[j]) for j in collinear)
            raise DataError(
                f"The terms {names} are collinear, so their effects cannot be told apart. A term "
                "may be constant, repeat the others, or stand for a combination of levels that has "
                "no units. Drop or merge terms."
            )
        return basis

    def _matrix(self, predictor: LinearPredictor) -> Array:
        whole = self.layout.matrix(predictor)
        if self.layout.is_common(predictor):
            return whole[: len(self.rows)]
        # Predictors with one formula share one matrix.
        if id(whole) not in self._matrices:
            self._matrices[id(whole)] = gather(whole, self.rows)
        return self._matrices[id(whole)]

    def coefficients(self, predictor: LinearPredictor, values: FloatOrArray) -> Array:
        """The predictor's coefficients, by weighted least squares on these values."""
        target = self.shares * (values - self.layout.offset(predictor, self.rows))
        if predictor.name not in self._white:
            return target.sum(keepdims=True)[: len(predictor.names)]
        design = self._white[predictor.name].T
        if predictor.name not in self._solvers:
            # The design is whitened, so the normal equations lose nothing that a start needs.
            gram = (design * self.shares).dot(design.T)
            # The sample may lack a rare level.
            whole = exceeds(gram, 1e-6 * largest(gram))
            back = np.linalg.inv(gram) if whole else np.linalg.pinv(gram, 1e-13, hermitian=True)
            self._solvers[predictor.name] = back
        return self.bases[predictor.name].dot(self._solvers[predictor.name].dot(design.dot(target)))

    def values(self, predictor: LinearPredictor, coefficients: Array) -> Array:
        """The predictor's values on the sample."""
        return self._matrix(predictor).dot(coefficients) + self.layout.offset(predictor, self.rows)

    def params(self, start: Mapping[str, FloatOrArray]) -> Array:
        """A parameter vector from values for the predictors, by name. One left out is 0."""
        free = (p for p in self.layout.linear_predictors if p.names)
        return np.concatenate([[], *(self.coefficients(p, start.get(p.name, 0.0)) for p in free)])


def with_moves(
    predictors: list[Predictor], layout: PredictorLayout, scales: Scales | None
) -> list[Predictor]:
    """The predictors, each told how numerical derivatives are to move it."""
    if scales is None:
        return predictors
    moves = np.zeros((len(predictors), len(scales.units)))
    moves[[bool(predictor.names) for predictor in layout.linear_predictors]] = scales.directions
    return [replace(p, moves=row) for p, row in zip(predictors, moves, strict=True)]


class Problem:
    """A model's likelihood in coordinates theta, where the parameters are `basis @ theta`.

    The coordinates leave out the directions of `limits`. They are whitened, and a location's are
    in units of its sigma at `near`, so that the fit is the same in any units. `build`, `keys`
    and `loglike` are the model's `Spec.likelihood`, its `Spec.keys`, and any log-likelihood that a
    user has put in their place. `measure` is its `Spec.scales`, which may give other units.
    """

    def __init__(
        self,
        sample: Sample,
        limits: Mapping[str, Limit],
        near: Array,
        build: Callable[[Sequence[Predictor], Array | None, Array], Any],
        keys: list[Array] | None,
        loglike: Callable[[Array], float] | None,
        measure: Callable[[Array, Mapping[str, Limit]], Scales | None] | None = None,
    ) -> None:
        self.sample, self.layout, self.limits = sample, sample.layout, limits
        self._build, self._keys, self.loglike = build, keys, loglike
        self._measure, self.scales = measure, None if measure is None else measure(near, limits)
        self._bases, self.places = {}, {}
        self._units = {p.name: self._unit(p, near) for p in self.layout.linear_predictors}
        start = 0
        for predictor in self.layout.linear_predictors:
            limit = limits.get(predictor.name)
            white = sample.bases[predictor.name] if limit is None else limit.basis @ limit.rest
            self._bases[predictor.name] = white * self._units[predictor.name]
            self.places[predictor.name] = slice(start, start := start + white.shape[1])
        #: (parameters, coordinates), and its left inverse (coordinates, parameters).
        self.basis = np.zeros((len(near), start))
        self.inverse = np.zeros((start, len(near)))
        for name, place in self.places.items():
            param_slice, limit = self.layout.slices[name], limits.get(name)
            back = np.linalg.inv(limit.basis if limit else sample.bases[name])
            back = limit.rest.T @ back if limit else back
            self.basis[param_slice, place] = self._bases[name]
            self.inverse[place, param_slice] = back / self._units[name]
        self.pairs: list[Pair] = [
            (self.places[predictor.name], self.places[predictor.spread].start)
            for predictor in self.layout.linear_predictors
            if predictor.spread
            and self.scales is None
            and self.layout.is_uniform(self.layout.by_name[predictor.spread])
            and predictor.spread not in limits
        ]

    def on(self, rows: Array | None, weight: Array) -> Any:
        """The likelihood of these rows (None for all), with these weights."""
        predictors = []
        for predictor in self.layout.linear_predictors:
            matrix, offset = self.layout.matrix(predictor), self.layout.offset(predictor, rows)
            matrix = matrix if rows is None else gather(matrix, rows)
            if predictor.name in self.limits:
                drift = self.limits[predictor.name].drift(matrix)
                offset = offset + np.where(np.isnan(drift), 0.0, drift)
            uniform = self.layout.is_common(predictor)
            predictors.append(Predictor(matrix, self._bases[predictor.name], offset, uniform))
        return self._build(with_moves(predictors, self.layout, self.scales), rows, weight)

    @cached_property
    def likelihood(self) -> Any:
        """The likelihood of all the data, with equal rows merged where that pays."""
        if self.loglike is not None:
            return UserLikelihood(self.loglike, self.basis)
        keys, weight = self._keys, self.layout.weight
        if keys is not None and len(weight) > _FEW and np.count_nonzero(weight) > _FEW:
            some = np.unique(np.random.default_rng(0).integers(len(weight), size=_FEW))
            if len(distinct([key[some] for key in keys], len(some), False)[0]) < 0.97 * len(some):
                return self.on(*self.merged(ordered=False))
        return self.on(None, weight)

    def merged(self, ordered: bool = True) -> tuple[Array, Array]:
        """One row of each kind and the number of such units; if `ordered`, in a canonical order."""
        weight = self.layout.weight
        members, kinds = distinct(self._keys or [], len(weight), ordered)
        if is_constant(weight):
            return members, np.bincount(kinds) * weight[0]
        counts = np.bincount(kinds, weight)
        return members[counts > 0], counts[counts > 0]

    def maximize(
        self,
        starts: Array,
        maxiter: int,
        callback: Callable | None = None,
        spike: Callable[[Array], bool] | None = None,
    ) -> Optimum:
        """Maximise from each of `starts` (starts, parameters), and keep the best optimum.

        An optimum at whose parameters `spike` is true is kept only if there is no other.
        """
        theta, sample = starts @ self.inverse.T, self.sample
        likelihood = self.likelihood
        # Where a unit has several rows, only the one with its weight costs anything.
        rows = np.count_nonzero(likelihood.weight) if self._keys is not None else 0
        large = rows > 4 * len(sample.rows)
        # The last step is taken unchecked, so only the standard errors are as coarse as this.
        tolerance = (1e-6 if large else 1e-7) * sample.precision
        if large and maxiter >= MAXITER:
            rough = self.on(sample.rows, sample.weight)

            def each(points: Array, _: Array) -> Any:
                # One start at a time stays in the processor's cache.
                return list(map(np.concatenate, zip(*map(rough, points[:, None]), strict=True)))

            ends = maximize(each, theta, pairs=self.pairs, maxiter=40, tolerance=1e-2)
            if ends.status[best := self._highest(ends, spike)] == Status.CONVERGED:
                start, theta = theta[[best]], ends.theta[[best]]
                theta = theta if spike is None else self._reachable(theta, start)
        report = None if callback is None else lambda point: callback(self.basis @ point)
        ends = maximize(
            lambda points, _: likelihood(points),
            theta,
            pairs=self.pairs,
            maxiter=maxiter,
            tolerance=tolerance,
            callback=report,
        )
        best = self._highest(ends, spike)
        optimum = Optimum(*(values[best] for values in vars(ends).values()))
        if optimum.status == Status.CONVERGED and self._is_level(optimum):
            optimum.status = np.array(Status.FLAT)
        return optimum

    def _reachable(self, peak: Array, start: Array) -> Array:
        """A sample's maximum, drawn towards its start until all rows' likelihood is finite."""
        for share in (0.0, 0.01, 0.03, 0.1, 0.3):
            if np.isfinite(self.likelihood(theta := peak + share * (start - peak))[0][0]):
                return theta
        return start

    def _highest(self, ends: Optimum, spike: Callable[[Array], bool] | None) -> int:
        """The index of the best optimum. One that converged wins a near tie."""
        value = np.where(np.isfinite(ends.value), ends.value, -np.inf)
        order = np.argsort(-(value + 1e-7 * (ends.status == Status.CONVERGED)), kind="stable")
        for end in order[np.isfinite(value[order])]:
            if spike is None or not spike(self.basis @ ends.theta[end]):
                return end
            ends.status[end] = Status.SPIKE
        return order[0]

    def near(self, params: Array, limits: Mapping[str, Limit]) -> Problem:
        """The same likelihood within these limits, in coordinates that suit these parameters."""
        return Problem(
            self.sample, limits, params, self._build, self._keys, self.loglike, self._measure
        )

    def retry(
        self, limits: Mapping[str, Limit], optimum: Optimum
    ) -> tuple[Problem, Optimum] | None:
        """Maximise on from `optimum` in further limits; None unless it converges no lower."""
        end = self.basis @ optimum.theta
        reduced = self.near(end, limits)
        if reduced.basis.shape == self.basis.shape:
            return None
        again = reduced.maximize(end[None], MAXITER)
        peak = again.status == Status.CONVERGED and not again.value < optimum.value - 1e-6
        return (reduced, again) if peak else None

    def _is_level(self, optimum: Optimum) -> bool:
        """Whether the curvature along some direction is only rounding."""
        scale, end = np.ones(len(optimum.theta)), self.basis @ optimum.theta
        for predictor in self.layout.linear_predictors:
            scale[self.places[predictor.name]] = (
                self._unit(predictor, end) / self._units[predictor.name]
            )
        floor = 1e-11 * self.sample.weight.min(initial=1.0)
        return not exceeds(optimum.hessian * -scale * scale[:, None], floor)

    def _unit(self, predictor: LinearPredictor, params: Array) -> float:
        """A predictor's natural unit at these parameters: for a location, the typical sigma."""
        if self.scales is not None and predictor.names:
            free = [other.name for other in self.layout.linear_predictors if other.names]
            return self.scales.units[free.index(predictor.name)]
        if predictor.spread is None:
            return self.layout.unit(predictor)
        sample = self.sample
        spread = self.layout.by_name[predictor.spread]
        if self.layout.is_common(spread):
            typical = spread.fixed + params[self.layout.slices[spread.name]].sum()
        else:
            values = sample.values(spread, params[self.layout.slices[spread.name]])
            typical = sample.shares @ values
        return np.exp(min(max(typical, -MAX_LOG_UNIT), MAX_LOG_UNIT))

    def estimate(self, optimum: Optimum) -> Estimate:
        """The estimate at an optimum. Its covariance is NaN unless the Hessian is definite."""
        root = self.basis
        if root.size:
            white = inverse_root(-optimum.hessian.T)
            root = root * np.nan if white is None else root.dot(white)
        converged = bool(optimum.status == Status.CONVERGED)
        point, steps = self.basis @ optimum.theta, int(optimum.iterations)
        return Estimate(point, root, root, float(optimum.value), converged, steps, self.limits)
