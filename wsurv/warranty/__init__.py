"""What a warranty costs: policies, usage relations, and the two models built on them."""

from wsurv.warranty.claims import expected_claims
from wsurv.warranty.intensity import WeibullIntensity
from wsurv.warranty.policies import (
    FreeReplacement,
    FreeThenProRata,
    MinimalRepair,
    Policy,
    ProRata,
    RenewingFreeReplacement,
)
from wsurv.warranty.pricing import warranty_cost
from wsurv.warranty.relations import (
    Eyring,
    InverseExponential,
    InverseLinear,
    InversePower,
    LinearIntensity,
)
from wsurv.warranty.renewing import RenewingWarrantyCost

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
