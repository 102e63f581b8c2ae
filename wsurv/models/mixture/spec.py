"""The search among a mixture's local maxima, and the null distribution of its likelihood ratio."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property
from itertools import combinations
from typing import Any, ClassVar

import numpy as np

from wsurv.base.contract import PredictorValues, Spec
from wsurv.base.engine import Estimate, Predictors, Problem, Sample
from wsurv.base.engine.calibration import observed_outcomes
from wsurv.base.lifedata.boundary import Edge
from wsurv.base.lifedata.with_family import FamilySpec
from wsurv.core.kernels import Kernel, location_scale_kernel, log_probability
from wsurv.core.newton import Optimum, Status
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.core.observations import Kind
from wsurv.errors import NoEstimateError
from wsurv.inference.calibrated import Outcomes
from wsurv.models.mixture.life import Places, log_shares, mixture_kernel

#: A component has collapsed if it holds fewer failures than the first number, or fewer than the
#: second while its sigma is under the third times the greatest.
_FEWEST, _FEW, _NARROW = 2.5, 10.0, 0.1
#: The fractions of the failures at which a start may divide them among the components.
_CUTS = (0.06, 0.2, 0.45, 0.7, 0.92)


def predictor_names(components: int, shapes: bool) -> tuple[str, ...]:
    """The predictors that the components after the first add."""
    kinds = ("shift", "spread", "mix") if shapes else ("shift", "mix")
    return tuple(f"{kind}_{k}" for k in range(2, components + 1) for kind in kinds)


def by_component(predictors: PredictorValues, components: int) -> list[tuple[Array, Array, Array]]:
    """Each component's location, log sigma and log odds."""
    return [
        (
            predictors["location"] + predictors.get(f"shift_{k}", 0.0),
            predictors["log_sigma"] + predictors.get(f"spread_{k}", 0.0),
            predictors.get(f"mix_{k}", np.zeros(np.shape(predictors["location"]))),
        )
        for k in range(1, components + 1)
    ]


def as_predictors(components: Sequence[Sequence[FloatOrArray]]) -> PredictorValues:
    """The inverse of `by_component`."""
    predictors = {
        "location": np.asarray(components[0][0]),
        "log_sigma": np.asarray(components[0][1]),
    }
    for k, component in enumerate(components[1:], start=2):
        for kind, value, first in zip(
            ("shift", "spread", "mix"), component, components[0], strict=True
        ):
            predictors[f"{kind}_{k}"] = np.subtract(value, first)
    return predictors


class MixtureSpec(FamilySpec):
    """The estimate is the best local maximum with no collapsed component, by rising location."""

    plain_relation: ClassVar[str] = "simulated"
    # The components can change places, so a posterior has several modes.
    takes_priors = False

    @property
    def edge(self) -> Edge:
        return Edge(())

    def kernel(self, kind: Kind, lower: Array, upper: Array) -> Kernel:
        names = list(self.slices)

        def places(*wanted: str) -> tuple[int, ...]:
            return tuple(names.index(name) for name in wanted if name in names)

        components = [
            Places(
                places("location", f"shift_{k}"),
                places("log_sigma", f"spread_{k}"),
                places(f"mix_{k}"),
            )
            for k in range(1, self.model.components + 1)
        ]
        single = location_scale_kernel(self.model.family, kind, lower, upper)
        return mixture_kernel(single, components)

    def starts(self, sample: Sample) -> Sequence[Mapping[str, FloatOrArray]]:
        count = self.model.components
        if (failures := self.weight.sum(where=self.failed)) < _FEWEST * count:
            raise NoEstimateError(
                f"{failures:g} failures are too few for {count} components. Use WeibullAFT."
            )
        given = super().starts(sample)
        seen, centre = self.observations.take(sample.rows, sample.weight), given[0]["location"]
        lower = np.where(np.isfinite(seen.lower), seen.lower, seen.upper / 2)
        ages = np.log(np.where(seen.failed, (lower + seen.upper) / 2, lower)) - centre
        fixed = None if self.linear_predictors[1].names else np.exp(self.linear_predictors[1].fixed)
        for shares in _memberships(ages, seen.failed, seen.weight, count):
            fits = [
                _rough_weibull(ages, seen.failed, seen.weight * membership, fixed)
                for membership in shares
            ]
            given = [*given, as_predictors([(centre + m, s, odds) for m, s, odds in fits])]
        return given

    @cached_property
    def _predictors(self) -> Predictors:
        return Predictors(self, self.cases().take(self.sample.rows), {})

    def _collapsed(self, params: Array) -> bool:
        predictors, sample = self._predictors.at(params), self.sample
        seen = self.observations.take(sample.rows, sample.weight)
        life = self.model.lifetime(**predictors)
        logs = np.zeros((len(life.lives), len(seen)))
        with quietly():
            for event in (event for event in seen.events(seen.failed) if event.sign > 0):
                for row, component in zip(logs, life.lives, strict=True) if len(event.rows) else ():
                    log_p = log_probability(component, event.kind, event.lower, event.upper)
                    row[event.rows] = np.fmax(log_p[event.rows], -1e300)
            held = np.exp(log_shares(logs + life.log_weights)) @ (seen.weight * seen.failed)
            log_sigma = np.array([component.log_sigma for component in life.lives])
            width = np.exp(log_sigma - log_sigma.max(axis=0)).min(axis=1)
        return bool(((held < _FEWEST) | ((held < _FEW) & (width < _NARROW)) | (width < 1e-3)).any())

    def maximize(
        self, problem: Problem, starts: Array, maxiter: int, callback: Callable | None = None
    ) -> Optimum:
        optimum = problem.maximize(starts, maxiter, callback, self._collapsed)
        components = by_component(
            self._predictors.at(problem.basis @ optimum.theta), self.model.components
        )
        order = np.argsort([location.mean() for location, _, _ in components])
        if optimum.status != Status.CONVERGED or (np.diff(order) > 0).all():
            return optimum
        start = self.sample.params(as_predictors([components[k] for k in order]))
        again = problem.maximize(start[None], maxiter, None, self._collapsed)
        # With formulas of their own, the components may not be able to change places.
        as_good = again.status == Status.CONVERGED and again.value > optimum.value - 1e-6
        return again if as_good else optimum

    def recover(self, problem: Problem, optimum: Optimum) -> tuple[Problem, Optimum] | None:
        return None

    def explain(self, problem: Problem, optimum: Optimum, start: Array) -> str | None:
        if optimum.status in (Status.CONVERGED, Status.UNDEFINED):
            return super().explain(problem, optimum, start)
        why = (
            "from every start, a component collapsed onto one age or a few failures"
            if optimum.status == Status.SPIKE
            else "the likelihood keeps rising, or stays level, as a component's life runs off"
        )
        return (
            f"These data give no estimate of {self.model.components} components: {why}. Use fewer, "
            "or LimitedFailureWeibull if some units seem never to fail. If the ages are rounded "
            "and many are tied, give them as intervals with upper=."
        )

    def outcomes(self, problem: Problem, estimate: Estimate) -> Outcomes:
        # The scores jump between components, which a quadrature over ages does not resolve.
        return observed_outcomes(problem)

    def relation(self, other: Spec) -> str | None:
        relation = super().relation(other)
        fewer = relation == "interior" and other.model.components < self.model.components
        return "simulated" if fewer else relation


def _memberships(ages: Array, failed: Array, weight: Array, count: int) -> Iterator[Array]:
    """Starting memberships of the units in the components, each (components, units)."""
    order = np.argsort(ages, kind="stable")
    rank, failures = np.empty(len(ages)), (weight * failed)[order]
    rank[order] = (np.cumsum(failures) - failures / 2) / failures.sum()
    rank[~failed] = 1.0
    for cuts in combinations(_CUTS, count - 1):
        yield np.eye(count)[:, np.searchsorted(cuts, rank)]
    # A narrow component may also lie within wide ones.
    for cuts in combinations(_CUTS, count - 2):
        rest = np.eye(count - 1)[:, np.searchsorted(cuts, rank)]
        for middle in (0.25, 0.55, 0.85) if count == 2 else (0.55,):
            inner = 0.7 * failed * (np.abs(rank - middle) < 0.2)
            yield np.vstack([rest * (1 - inner), inner])


def _rough_weibull(
    ages: Array, failed: Array, weight: Array, sigma: Any
) -> tuple[float, float, float]:
    """A rough Weibull for these weighted log ages: location, log sigma, and log of the weight."""
    weight = weight + 1e-9 * weight.max() * failed + 1e-300
    counts = weight * failed
    if sigma is None:
        centre = np.average(ages, weights=counts)
        sigma = 0.85 * np.sqrt(np.average((ages - centre) ** 2, weights=counts))
        sigma = max(sigma, np.ptp(ages[failed]) / 50, 1e-6)
    held = weight > 1e-6 * weight.max()
    oldest = ages[held].max()
    exposure = weight[held] @ np.exp((ages[held] - oldest) / sigma)
    return oldest + sigma * np.log(exposure / counts.sum()), np.log(sigma), np.log(weight.sum())
