"""The priors that a user names, as functions of a model's parameters."""

from __future__ import annotations

import re
from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
from scipy import stats

from wsurv.base.contract import Spec
from wsurv.base.engine import Predictors
from wsurv.core.lifetime import LocationScaleLifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, NoEstimateError
from wsurv.formula.frame import suggest
from wsurv.inference.priors import Prior

_QUANTILE = re.compile(r"B(\d*\.?\d+)")


def read_priors(spec: Spec, priors: Any, exog: Any) -> list[Prior]:
    """Check the priors, and give each a parameter of its own to stand in for."""
    if not isinstance(priors, Mapping):
        raise DataError("priors must be a dict, such as {'shape': scipy.stats.uniform(1.5, 2)}.")
    by_place: dict[int, Prior] = {}
    lives = []
    for key, distribution in priors.items():
        name = f"B{100 * float(key):.10g}" if isinstance(key, Real) else str(key)
        _check_distribution(name, distribution)
        prefix, colon, last = name.rpartition(":")
        prefix += colon
        if name in spec.names:
            place, sign = spec.names.index(name), 1
        elif last in ("shape", "sigma") and f"{prefix}log_sigma" in spec.slices:
            place, sign = _sigma_place(spec, name, prefix), 1 if last == "sigma" else -1
        elif _QUANTILE.fullmatch(name) or (last == "eta" and f"{prefix}location" in spec.slices):
            lives.append((name, distribution, prefix))
            continue
        else:
            raise _unknown(spec, name)
        if place in by_place:
            raise DataError(
                f"{by_place[place].name!r} and {name!r} are one parameter. Give one prior."
            )
        by_place[place] = Prior(
            name, distribution, place, _column(place, sign), name not in spec.names
        )
    if len({prefix for *_, prefix in lives}) < len(lives):
        raise DataError(
            "Give a prior on one quantile or on eta, not on several; add one on 'shape'."
        )
    if exog is not None and not lives:
        raise DataError("exog says where a prior on eta or on a quantile holds, and there is none.")
    for name, distribution, prefix in lives:
        prior = _life_prior(spec, name, distribution, prefix, exog, set(by_place))
        by_place[prior.place] = prior
    for prior in by_place.values():
        if prior.logged and (lost := prior.distribution.cdf(0.0)) > 0.05:
            raise DataError(
                f"The prior of {prior.name!r} has {lost:.0%} of its probability below 0. It is for "
                "the quantity itself, not its log. Use one such as scipy.stats.lognorm or uniform."
            )
    _check_extras(spec, set(by_place))
    return list(by_place.values())


def _check_extras(spec: Spec, taken: set[int]) -> None:
    """A model's own parameters need priors. A ridge in one may curve, and escape the tail test."""
    places = np.arange(len(spec.names))
    for name in getattr(spec.model, "extra_predictors", ()):
        if flat := [spec.names[k] for k in places[spec.slices[name]] if k not in taken]:
            raise NoEstimateError(
                f"The posterior may be improper without a prior on {flat[0]!r}, since the "
                "likelihood can level off as that runs to infinity. Give it one, by that name."
            )


def _check_distribution(name: str, distribution: Any) -> None:
    if not isinstance(getattr(distribution, "dist", None), stats.rv_continuous):
        raise DataError(
            f"The prior of {name!r} must be a frozen continuous SciPy distribution, such as "
            f"scipy.stats.uniform(1.5, 2); got {distribution!r:.60}."
        )
    with quietly():
        middle = distribution.median()
    # The median of a very vague prior may overflow.
    if np.ndim(middle) or np.isnan(middle):
        raise DataError(f"The prior of {name!r} needs one valid value for each of its arguments.")


def _column(place: int, sign: int) -> Callable[[Array], Array]:
    return lambda params: sign * params[:, place]


def _unknown(spec: Spec, name: str) -> DataError:
    prefixes = [key.removesuffix("location") for key in spec.slices if key.endswith("location")]
    known = [*spec.names, *(prefix + word for prefix in prefixes for word in ("shape", "eta"))]
    hint = suggest(name, known) or f" It can be on {known}, or on a quantile such as 'B10'."
    return DataError(f"There is no {name!r} to put a prior on.{hint}")


def _sigma_place(spec: Spec, name: str, prefix: str) -> int:
    predictor = spec.by_name[f"{prefix}log_sigma"]
    if not predictor.names:
        raise DataError(f"The model holds its shape fixed, so it takes no prior on {name!r}.")
    if not spec.is_uniform(predictor):
        raise DataError(
            f"The model has several shapes. Put priors on {list(predictor.names)} by name."
        )
    return spec.slices[predictor.name].start


def _life_prior(
    spec: Spec, name: str, distribution: Any, prefix: str, exog: Any, taken: set[int]
) -> Prior:
    """The prior of eta or of a quantile. It stands in for the intercept, if that is free."""
    if exog is None and (columns := list(spec.cases().columns)):
        raise DataError(f"Give exog=, the values of {columns} at which {name!r} has its prior.")
    case = spec.cases().take(np.zeros(1, int)) if exog is None else spec.cases(exog)
    if len(case) != 1:
        raise DataError(f"exog must be one row of covariates, not {len(case):,}.")
    predictors, location = Predictors(spec, case, {}), f"{prefix}location"
    places = spec.slices[location].start + np.flatnonzero(case.matrices[location][0])
    if not (free := [int(place) for place in places if place not in taken]):
        raise DataError(f"The other priors already determine {name!r}. Leave one out.")
    life, shift = None, 0.0
    if hasattr(spec.model, "lifetime"):
        life = spec.maker()(predictors.at(np.zeros(len(spec.names))))
    if quantile := _QUANTILE.fullmatch(name):
        if not isinstance(life, LocationScaleLifetime):
            raise DataError(
                f"This model takes no prior on a quantile. Put it on eta or {spec.names}."
            )
        if not 0 < (p := float(quantile[1]) / 100) < 1:
            raise DataError(f"There is no quantile {name!r}. That of 10% failed is 'B10', or 0.1.")
        shift = float(life.family.ppf(np.array([p]))[0])

    def value(params: Array) -> Array:
        values = predictors(params)
        return (values[location] + (shift * np.exp(values["log_sigma"]) if shift else 0.0))[:, 0]

    return Prior(name, distribution, free[0], value, life is None or life.positive)
