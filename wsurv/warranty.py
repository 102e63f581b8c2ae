"""What a warranty costs: policies, usage relations, and the two models built on them."""

from wsurv.base.lifetime.pricing import warranty_cost
from wsurv.costs.policies import (
    FreeReplacement,
    FreeThenProRata,
    MinimalRepair,
    Policy,
    ProRata,
    RenewingFreeReplacement,
)
from wsurv.costs.relations import (
    Eyring,
    InverseExponential,
    InverseLinear,
    InversePower,
    LinearIntensity,
)
from wsurv.costs.two_limits import expected_claims
from wsurv.models.renewing import RenewingWarrantyCost
from wsurv.models.repairs import WeibullIntensity

__all__ = [
    "Eyring",
    "FreeReplacement",
    "FreeThenProRata",
    "InverseExponential",
    "InverseLinear",
    "InversePower",
    "LinearIntensity",
    "MinimalRepair",
    "Policy",
    "ProRata",
    "RenewingFreeReplacement",
    "RenewingWarrantyCost",
    "WeibullIntensity",
    "expected_claims",
    "warranty_cost",
]
