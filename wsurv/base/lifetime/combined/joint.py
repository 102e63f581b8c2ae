"""Separate fits as one, whose likelihood is the product of theirs."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Cases, Estimate, LinearPredictor
from wsurv.base.fit import FEW_FAILURES, Fit
from wsurv.base.lifetime.combined.parts import Assembly, Part, part_names
from wsurv.base.lifetime.combined.structure import SystemLife
from wsurv.base.lifetime.fit import LifetimeFit
from wsurv.base.report.document import UNITS
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, consecutive
from wsurv.core.scipy_life import ScipyLife
from wsurv.errors import DataError, FewFailuresWarning, warn
from wsurv.inference import bootstrap
from wsurv.inference.calibrated import Outcomes
from wsurv.inference.exact import Rate
from wsurv.inference.intervals import Options, Target, interval_table
from wsurv.inference.posterior import Posterior
from wsurv.inference.profile import Surface

#: The most parameters whose likelihood is profiled. The work grows as their cube.
MAX_PROFILED = 60
#: The draws that stand for the posteriors of several fits.
_DRAWS = 8192
#: A predictor that is always 0, and gives a system of datasheet lives its shape.
_ZERO = "zero"


class JointSpec(Spec):
    """What the life quantities read of a `Spec`, for a tree of parts.

    `owners` gives each part's place among the distinct `fits`, or -1 for a datasheet's life.
    """

    patterns = Cases({}, {}, None, pd.RangeIndex(1))

    def __init__(self, tree: Part | Assembly, model: Any) -> None:
        self.tree, self.model, self.parts = tree, model, list(tree.parts())
        fits, places = [part.fit for part in self.parts], dict[bytes, int]()
        # A fit that was copied, or made twice from the same data, is still one estimate.
        self.owners = [
            -1
            if fit is None
            else places.setdefault(np.c_[fit.point, fit.root].tobytes(), len(places))
            for fit in fits
        ]
        self.fits: list[Any] = [fits[self.owners.index(k)] for k in range(len(places))]
        self.in_periods = any(fit.spec.in_periods for fit in self.fits)
        self.free_form = any(fit.spec.free_form for fit in self.fits)
        self.has_data = all(fit.spec.has_data for fit in self.fits)
        self._lives = [_PartLife(part, k) for k, part in enumerate(self.parts)]
        keys = [_ZERO, *(key for life in self._lives for key in life.keys.values())]
        self.linear_predictors = [LinearPredictor(key, ()) for key in keys]

    @property
    def time_units(self) -> list[str]:
        """The units of time that the fits' columns are named for."""
        return sorted({str(fit.spec.model.endog_names).lower() for fit in self.fits} & UNITS)

    def names_by_fit(self) -> list[list[str]]:
        """The names of the parts that each fit serves."""
        named = list(zip(part_names(self.tree), self.owners, strict=True))
        return [[name for name, owner in named if owner == k] for k in range(len(self.fits))]

    def failures(self) -> float:
        """The fewest failures behind any one part."""
        return min(part.failures for part in self.parts)

    def maker(self, **which: Any) -> Callable[[PredictorValues], Lifetime]:
        """The function from the predictors to the life of the whole."""
        super().maker(**which)

        def make(predictors: PredictorValues) -> Lifetime:
            makers, shape = iter(self._lives), predictors[_ZERO].shape

            def life(node: Part | Assembly) -> Lifetime:
                if isinstance(node, Part):
                    return next(makers)(predictors)
                return SystemLife([life(member) for member in node.members], node.needed, shape)

            whole = life(self.tree)
            return SystemLife([whole], 1, shape) if isinstance(whole, ScipyLife) else whole

        return make


class _PartLife:
    """Makes one part's life from all the predictors, among which its own have these `keys`."""

    def __init__(self, part: Part, place: int) -> None:
        fit, names = part.fit, {}
        if fit is None:
            life = ScipyLife(part.source)
            self._make: Any = lambda _: life
        else:
            self._make = fit.spec.maker(**(part.which or {}))
            names = fit.predictors(part.cases).at(fit.point)
        self.keys = {name: f"{place}:{name}" for name in names}

    def __call__(self, predictors: PredictorValues) -> Lifetime:
        return self._make({name: predictors[key] for name, key in self.keys.items()})


class JointPredictors:
    """Every part's linear predictors, with the interface of `Predictors`."""

    infinite = np.zeros(1, bool)

    def __init__(self, joint: JointFit) -> None:
        spec = joint.spec
        self._each = [
            (k, joint.places[owner], joint.fits[owner].predictors(part.cases))
            for k, (part, owner) in enumerate(zip(spec.parts, spec.owners, strict=True))
            if owner >= 0
        ]

    def __call__(self, params: Array, rows: Array | None = None) -> PredictorValues:
        values = {_ZERO: np.zeros((len(params), 1 if rows is None else len(rows)))}
        for k, place, predictors in self._each:
            values |= {f"{k}:{n}": v for n, v in predictors(params[:, place], rows).items()}
        return values

    def at(self, params: Array) -> PredictorValues:
        """Each predictor's values at one parameter vector."""
        return {name: values[0] for name, values in self(params[None]).items()}


class JointFit(LifetimeFit):
    """The `fits` side by side. Each has its `places` among the parameters."""

    spec: Any

    def __init__(self, spec: Any, fits: Sequence[Any]) -> None:
        self.fits = list(fits)
        self.places = consecutive([len(fit.point) for fit in fits])
        # With datasheet lives alone, one parameter without any error keeps the arrays whole.
        point = np.concatenate([fit.point for fit in fits] or [np.zeros(1)])
        root = linalg.block_diag(*([fit.root for fit in fits] or [np.zeros((1, 1))]))
        llf = sum(fit.estimate.llf for fit in fits)
        super().__init__(spec, Estimate(point, root, root, llf, posterior=_posterior(fits)), {})
        self.depth = float(np.linalg.norm([fit.depth for fit in fits]))

    @property
    def df(self) -> float:
        return min((fit.df for fit in self.fits), default=np.inf)

    @property
    def oldest(self) -> float:
        return min((getattr(fit, "oldest", np.inf) for fit in self.fits), default=np.inf)

    @property
    def trusts_likelihood(self) -> bool:
        return all(fit.trusts_likelihood for fit in self.fits)

    @property
    def uncalibrated(self) -> str:
        return next(filter(None, (fit.uncalibrated for fit in self.fits)), "")

    @property
    def remedy(self) -> str:
        return "Use method='fractional'." if len(self.point) > MAX_PROFILED else super().remedy

    def cases(self, exog: Any) -> Cases:
        if exog is not None and not isinstance(exog, Cases):
            raise DataError("This life has no covariates. Choose a fit's level with res.at(exog).")
        return self.spec.patterns

    def predictors(self, cases: Cases, strict: bool = False) -> Any:
        return JointPredictors(self)

    def intervals(self, target: Target, options: Options, index: pd.Index | None) -> pd.DataFrame:
        if not self.fits:
            return interval_table(self, target, replace(options, method="wald"), index)
        if len(self.fits) == 1 and not self.fits[0].limits:
            return self.fits[0].intervals(replace(target, seen_from=None), options, index)
        for fit in self.fits:
            if type(fit).intervals is not Fit.intervals and not self._advised:
                warn(
                    f"{type(fit.spec.model).__name__} widens its own intervals, for a likelihood "
                    "that is irregular. Those of several fits together may be too narrow."
                )
        return interval_table(self, target, options, index)

    def _each_in_turn(self, others: Callable[[Any], Sequence[Fit]]) -> list[Fit]:
        return [
            JointFit(self.spec, [*self.fits[:k], other, *self.fits[k + 1 :]])
            for k, fit in enumerate(self.fits)
            for other in (() if self.depth else others(fit))
        ]

    def interior_fits(self, depth: float) -> Sequence[Fit]:
        return self._each_in_turn(lambda fit: fit.interior_fits(depth))

    def simpler(self, critical: float) -> Sequence[Fit]:
        return self._each_in_turn(lambda fit: fit.simpler(critical) if fit.spec.has_data else ())

    def coarse(self, points: int) -> Any:
        return self

    def _spread(self, k: int, row: Array) -> Array:
        """A row over one fit's parameters, as a row over all."""
        whole = np.zeros(len(self.point))
        whole[self.places[k]] = row
        return whole

    def surface(self) -> Surface:
        if len(self.point) > MAX_PROFILED:
            raise DataError(
                f"The fits have {len(self.point):,} parameters, and a likelihood is profiled in "
                f"{MAX_PROFILED} at most. Use method='fractional'."
            )
        surfaces = [fit.surface() for fit in self.fits]
        root = linalg.block_diag(*(surface.root for surface in surfaces))
        columns = consecutive([surface.root.shape[1] for surface in surfaces])

        def evaluate(u: Array) -> tuple[float, Array, Array]:
            value, gradient, hessian = 0.0, np.empty(len(u)), np.zeros((len(u), len(u)))
            for surface, place in zip(surfaces, columns, strict=True):
                term, gradient[place], hessian[place, place] = surface.evaluate(u[place])
                value += term
            return value, gradient, hessian

        rivals = [
            np.pad(rival, (place.start, root.shape[1] - place.stop))
            for surface, place in zip(surfaces, columns, strict=True)
            for rival in surface.rivals
        ]
        fences = [
            fence._replace(row=self._spread(k, fence.row))
            for k, surface in enumerate(surfaces)
            for fence in surface.fences
        ]
        return Surface(self.point, root, self.estimate.llf, evaluate, rivals, self.depth, fences)

    def rates(self) -> Sequence[Rate]:
        return [
            rate._replace(move=self._spread(k, rate.move))
            for k, fit in enumerate(self.fits)
            for rate in fit.rates()
        ]

    def possible_outcomes(self) -> Outcomes:
        return _side_by_side([fit.possible_outcomes() for fit in self.fits], self.places)

    def advise(self) -> None:
        if self._advised or self.depth:
            return
        self._advised, fewest = True, self.spec.failures()
        if fewest < FEW_FAILURES * max(1, len(self.fits) / 2):
            warn(
                f"The {len(self.fits)} fits have as few as {fewest:.0f} failures, and their biases "
                "add up, so a Wald bound can miss several times as often as it says. "
                + self.remedy,
                FewFailuresWarning,
            )

    def replicates(self, method: str, n_boot: int, rng: Any) -> bootstrap.Replicates:
        rng = bootstrap.generator(rng)
        each = [fit.replicates(method, n_boot, rng) for fit in self.fits]
        count = min(len(replicates.params) for replicates in each)

        def influence() -> tuple[Array, Array]:
            scores, counts = zip(*(replicates.influence() for replicates in each), strict=True)
            return linalg.block_diag(*scores), np.concatenate(counts)

        return bootstrap.Replicates(
            np.hstack([replicates.params[:count] for replicates in each]),
            n_boot - count,
            linalg.block_diag(*(replicates.root for replicates in each)),
            influence,
        )


def _posterior(fits: Sequence[Any]) -> Posterior | None:
    """The product of the fits' posteriors, if they have them."""
    posteriors = [fit.posterior for fit in fits if fit.posterior is not None]
    if 0 < len(posteriors) < len(fits):
        raise DataError(
            "Results of fit_bayes() and of fit() cannot be combined. Use fit_bayes() for all of "
            "them; it needs no priors where there are failures enough."
        )
    if len(posteriors) < 2:
        return next(iter(posteriors), None)
    rng = np.random.default_rng(0)
    points = np.hstack([rng.permutation(posterior.draws(_DRAWS)) for posterior in posteriors])
    error = np.sqrt(0.025 * 0.975 / _DRAWS)
    return Posterior(points, np.full(_DRAWS, 1 / _DRAWS), "sampling", error)


def _side_by_side(each: Sequence[Outcomes], places: Sequence[slice]) -> Outcomes:
    """The units of all the fits. Those with fewer outcomes are padded with impossible ones."""
    rows = max(len(outcomes.chance) for outcomes in each)
    kinds = consecutive([outcomes.chance.shape[1] for outcomes in each])

    def joined(tables: Sequence[Array]) -> Array:
        whole = np.zeros((*tables[0].shape[:-2], rows, kinds[-1].stop))
        for table, outcomes, kind in zip(tables, each, kinds, strict=True):
            whole[..., : len(outcomes.chance), kind] = table
        return whole

    def loglike(params: Array) -> Array:
        return joined([o.loglike(params[:, p]) for o, p in zip(each, places, strict=True)])

    def pivot(params: Array) -> Array:
        pairs = zip(each, places, strict=True)
        return joined([(o.pivot or o.loglike)(params[:, p]) for o, p in pairs])

    return Outcomes(
        loglike,
        joined([outcomes.chance for outcomes in each]),
        np.concatenate([outcomes.weight for outcomes in each]),
        all(outcomes.counted for outcomes in each),
        pivot if any(outcomes.pivot for outcomes in each) else None,
    )
