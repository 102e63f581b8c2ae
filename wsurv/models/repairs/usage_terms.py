"""The four usage relations as terms of the log scale, each with one parameter to fit."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wsurv.core.numerics import Array, FloatOrArray
from wsurv.costs.relations import Eyring, InverseExponential, InverseLinear, InversePower, Relation
from wsurv.errors import DataError

RELATIONS: dict[str, type[Relation]] = {
    "inverse_linear": InverseLinear,
    "inverse_exponential": InverseExponential,
    "inverse_power": InversePower,
    "eyring": Eyring,
}


def relation_name(usage_model: Any) -> str:
    """The key in `RELATIONS` of a relation, its class, or its name however spelt."""
    given = type(usage_model) if isinstance(usage_model, Relation) else usage_model
    letters = "".join(filter(str.isalpha, str(getattr(given, "__name__", given)))).lower()
    for name in RELATIONS:
        if letters == name.replace("_", ""):
            return name
    raise DataError(
        f"usage_model must be one of {', '.join(map(repr, RELATIONS))}, or the class of that "
        f"name in wsurv.warranty; got {usage_model!r:.60}."
    )


@dataclass(frozen=True)
class UsageTerm:
    """What the usage rate adds to the log scale.

    Three relations are linear in a1. The inverse linear one is written
    ``1 - share + share * reference / rate``, in which a0 = 0 and a1 = 0 are ordinary points:
    the share is then 1 or 0.
    """

    name: str
    reference: float

    @property
    def curved(self) -> bool:
        """Whether the term is not linear in its parameter."""
        return self.name == "inverse_linear"

    @property
    def parameter(self) -> str:
        """The name of the parameter."""
        return "usage_share" if self.curved else "a1"

    def features(self, rate: FloatOrArray) -> tuple[FloatOrArray, FloatOrArray]:
        """What the parameter multiplies, and the part of the term that has no parameter."""
        if self.curved:
            return self.reference / rate - 1, 0.0
        if self.name == "inverse_power":
            return np.log(self.reference) - np.log(rate), 0.0
        return 1 / rate, -np.log(rate) if self.name == "eyring" else 0.0

    def value(self, parameter: FloatOrArray, feature: FloatOrArray) -> Array:
        """The part of the term that has the parameter; -inf where the scale is not positive."""
        product = np.multiply(parameter, feature)
        return np.log1p(np.maximum(product, -1.0)) if self.curved else product

    def total(self, parameter: FloatOrArray, rate: FloatOrArray) -> Array:
        """The whole term at these rates."""
        feature, offset = self.features(rate)
        return self.value(parameter, feature) + offset

    def coefficients(self, location: FloatOrArray, parameter: FloatOrArray) -> tuple[Array, Array]:
        """The relation's a0 and a1, given the rest of the log scale."""
        scale = np.exp(location)
        if self.curved:
            return scale * (1 - parameter), scale * parameter * self.reference
        return scale, parameter + np.zeros_like(scale)

    def relation(self, location: float, parameter: float) -> Relation:
        """The relation that `expected_claims` takes."""
        a0, a1 = map(float, self.coefficients(location, parameter))
        if self.name == "inverse_power":
            return InversePower(a0, a1, self.reference)
        return RELATIONS[self.name](a0, a1)
