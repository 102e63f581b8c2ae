"""Regression with a spline for the shape of the life."""

from __future__ import annotations

from collections.abc import Sequence
from numbers import Integral
from typing import Any, ClassVar, TypedDict, Unpack

import numpy as np

from wsurv.base.contract import Spec
from wsurv.base.engine import Cases, Predictors, Problem, nesting
from wsurv.base.fit import Fit
from wsurv.base.lifedata.boundary import Edge
from wsurv.base.lifedata.fit import LifeFit
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.signatures.keywords import Missing
from wsurv.core import families
from wsurv.core.lifetime import Lifetime
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.errors import DataError, warn
from wsurv.models.spline.life import SplineLife, basis

#: With more inner knots, the basis is too nearly collinear for double precision.
_MOST_KNOTS = 8


class SplineSpec(LifeSpec):
    """It holds the Weibull and any spline on some of its knots, and must not turn down."""

    @property
    def edge(self) -> Edge:
        return Edge(())

    def relation(self, other: Spec) -> str | None:
        ours, theirs = self.model, other.model
        if isinstance(other, SplineSpec):
            # On other knots, a coefficient of the same name is of another curve.
            plain = all(other.is_uniform(p) for p in other.linear_predictors[2:])
            same_ends = ours.boundary_knots == theirs.boundary_knots or not theirs.knots
            fewer = plain and set(theirs.knots) <= set(ours.knots)
            holds = same_ends and (fewer or theirs.knots == ours.knots)
        else:
            # A Weibull's offset stretches time, where the spline's multiplies the hazard.
            unshifted = not (other.offset_name or other.offsets)
            holds = other.kind(theirs) == families.family_kind(families.Weibull()) and unshifted
            holds = holds and nesting.can_be_constant(self, "gamma1")
        spanned = holds and nesting.spans(self, other, lambda: (self.sample, other.sample), True)
        return "interior" if spanned else None

    def turns_down(self, params: Array, cases: Cases) -> float | None:
        """An age at which the failure rate of one of the `cases` is negative, if there is one."""
        values = Predictors(self, cases, {}).at(params)
        names, (first, last) = self.model.extra_predictors, self.model.boundary_knots
        gammas, ages = np.array([values[name] for name in names]), np.geomspace(first, last, 400)
        # The slope is linear in the gammas, so their ranges clear most ages for all the cases.
        each = self.model.lifetime(0.0, **dict(zip(names, np.eye(len(names)), strict=True)))
        slopes = each.slope(ages[:, None])
        least = np.minimum(slopes * gammas.min(axis=1), slopes * gammas.max(axis=1)).sum(axis=1)
        falls = [k for k in np.flatnonzero(least <= 0) if (slopes[k] @ gammas <= 0).any()]
        return float(np.median(ages[falls])) if falls else None

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if optimum.status in (Status.RUNAWAY, Status.FLAT):
            return (
                "These data cannot determine the spline: the likelihood keeps rising, or stays "
                "level, as its coefficients run off. Use fewer knots, or WeibullAFT."
            )
        if optimum.status == Status.CONVERGED:
            cases = self.cases().take(self.sample.rows)
            if age := self.turns_down(problem.basis @ optimum.theta, cases):
                return (
                    "The best spline is no distribution: its failure rate is negative near the age "
                    f"{age:.3g}, where failures are scarce. Use fewer knots, or "
                    "move them."
                )
        return super().explain(problem, optimum, start)


class SplineFit(LifeFit):
    """With a formula for a gamma, the spline may turn down at covariates far from the data's."""

    spec: SplineSpec

    def predictors(self, cases: Cases, strict: bool = False) -> Predictors:
        varies = not all(map(self.spec.is_uniform, self.spec.linear_predictors[1:]))
        if varies and len(cases) and (age := self.spec.turns_down(self.point, cases)):
            warn(
                f"At some of these covariates the spline's failure rate is negative near the age "
                f"{age:.3g}, so its figures there mean nothing. Keep to the range of the data."
            )
        return super().predictors(cases, strict)


class RoystonParmarResults(LifeResults):
    """The results of `RoystonParmar`. The gammas mean little singly: see `plot_hazard`."""

    _fit_class: ClassVar[type[Fit]] = SplineFit

    def _notes(self) -> list[str]:
        first, last = self.model.boundary_knots
        inner = ", ".join(f"{knot:.4g}" for knot in self.model.knots) or "none"
        return [
            *super()._notes(),
            f"Inner knots: {inner}. Before {first:.4g} and after {last:.4g} the life is a Weibull.",
            "A term's hazard ratio is exp(-coef).",
        ]


class SplineKeywords(TypedDict, total=False):
    """The formulas of the knots' coefficients."""

    gamma2_formula: str | None
    gamma3_formula: str | None
    gamma4_formula: str | None
    gamma5_formula: str | None
    gamma6_formula: str | None
    gamma7_formula: str | None
    gamma8_formula: str | None
    gamma9_formula: str | None


class RoystonParmar(LifeModel):
    """Regression in which the data choose the shape of the life: log H(t) = s(log t) - x'b.

    H is the cumulative hazard, and s a natural cubic spline: a smooth curve that can bend at its
    knots, and is straight before the first failure and after the last. The hazards are
    proportional, and as in the other models a positive coefficient is a longer life: the hazard
    ratio is exp(-b). `params` holds b, then the slope `gamma1`, then a gamma for each inner knot.

    Parameters
    ----------
    endog, exog, status, upper, entry, cutoff, freq_weights, offset, subset, missing
        As in `LifeModel`.
    knots : int or list of float
        The number of inner knots, up to 8, which are put at evenly spaced quantiles of the log
        ages at failure; or their ages. With 0, the model is the Weibull.
    gamma1_formula : str, optional
        Terms whose hazard ratio changes as a power of age, such as ``"~ C(design)"``. Each further
        gamma has such a keyword too.

    Attributes
    ----------
    knots : tuple of float
        The ages at the inner knots.
    boundary_knots : tuple of float
        The ages at the first failure and at the last.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> life = np.random.RandomState(0).lognormal(5, 1, 300)  # Simulated.
    >>> res = wsurv.RoystonParmar(life, knots=2).fit()
    >>> wsurv.lr_test(wsurv.WeibullAFT(life).fit(), res).pvalue < 0.001
    True
    """

    results_class: ClassVar[type[RoystonParmarResults]] = RoystonParmarResults
    _spec_class: ClassVar[type[LifeSpec]] = SplineSpec
    has_sigma = False

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        knots: int | Sequence[float] | Array = 2,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        gamma1_formula: str | None = None,
        subset: Any = None,
        missing: Missing = "raise",
        **formulas: Unpack[SplineKeywords],
    ) -> None:
        count, ages = _read_knots(knots)
        self.extra_predictors = tuple(f"gamma{j}" for j in range(1, count + 2))
        rows = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
        rows |= {"freq_weights": freq_weights, "offset": offset, "subset": subset}
        keywords: dict[str, Any] = rows | formulas | {"gamma1_formula": gamma1_formula}
        super().__init__(endog, exog, missing=missing, **keywords)
        first, *inner, last = _place_knots(self.observations, count, ages)
        self.knots, self.boundary_knots = tuple(inner), (first, last)

    @property
    def _log_knots(self) -> Array:
        return np.log([self.boundary_knots[0], *self.knots, self.boundary_knots[1]])

    def lifetime(self, location: Array, **gammas: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        return SplineLife(location, [gammas[n] for n in self.extra_predictors], self._log_knots)

    def starting_values(self) -> list[dict[str, float]]:
        """The exponential."""
        return [dict.fromkeys(self.extra_predictors, 0.0) | {"gamma1": 1.0}]

    def loglike_derivatives(
        self, t: Array, exact: bool, location: Array, **gammas: Array
    ) -> tuple[Array, list[Array], list[list[Array]]]:
        """The log density or the log reliability, with its derivatives in the predictors."""
        x, knots = np.log(t), self._log_knots
        values, slopes = basis(inside := np.clip(x, knots[0], knots[-1]), knots)
        values = [value + slope * (x - inside) for value, slope in zip(values, slopes, strict=True)]
        weights = [gammas[name] for name in self.extra_predictors]
        log_total = sum(map(np.multiply, weights, values)) - location
        value, values = -np.exp(log_total), [np.array(-1.0), *values]
        gradient = [value * v for v in values]
        hessian = [[g * v for v in values[: k + 1]] for k, g in enumerate(gradient)]
        if exact:
            slope = sum(map(np.multiply, weights, slopes))
            shares = [np.array(0.0), *(s / slope for s in slopes)]
            value = value + log_total + np.log(slope) - x
            for k, share in enumerate(shares):
                gradient[k] += values[k] + share
                for j in range(1, k + 1):
                    hessian[k][j] -= share * shares[j]
        return value, gradient, hessian


def _read_knots(knots: Any) -> tuple[int, Array | None]:
    """The number of inner knots, and their ages if those were given."""
    listed = np.ndim(knots) == 1 and np.asarray(knots).dtype.kind in "iuf"
    count = len(knots) if listed else knots
    if isinstance(count, bool) or not (
        isinstance(count, Integral) and 0 <= int(count) <= _MOST_KNOTS
    ):
        raise DataError(
            f"knots must be a whole number from 0 to {_MOST_KNOTS}, or a list of up to so many "
            f"ages, not {knots!r:.60}."
        )
    return int(count), np.sort(np.asarray(knots, dtype=float)) if listed else None


def _place_knots(seen: Observations, count: int, inner: Array | None) -> list[float]:
    """All the knots' ages. A failure within an interval counts at its middle."""
    rows = seen.failed & (seen.weight > 0)
    ages = (np.maximum(seen.lower[rows], 0.0) + seen.upper[rows]) / 2
    if not len(ages):
        raise DataError("A spline needs failures. Fit WeibullAFT, with a fixed_shape=.")
    order = np.argsort(ages)
    ages, passed = ages[order], np.cumsum(seen.weight[rows][order])
    if inner is None:
        # The quantiles that the rows would have if each were repeated by its count.
        ranks = np.linspace(0, max(passed[-1] - 1, 0), count + 2)[1:-1]
        before, after = (
            ages[np.minimum(np.searchsorted(passed, np.floor(ranks) + k, "right"), len(ages) - 1)]
            for k in (0, 1)
        )
        inner = before * (after / before) ** (ranks % 1)
    knots = np.r_[ages[0], inner, ages[-1]]
    if count and not (np.diff(knots) > 0).all():
        raise DataError(
            f"The knots {[float(f'{knot:.4g}') for knot in inner]} must all differ, and lie "
            f"between the first failure, at {ages[0]:.4g}, and the last, at {ages[-1]:.4g}. "
            "Ask for fewer, or list their ages as knots=."
        )
    return knots.tolist()
