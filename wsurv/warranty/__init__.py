"""What a warranty costs: policies, usage relations, and the two models built on them."""

from wsurv.warranty.claims import expected_claims
from wsurv.warranty.policies import (
    FreeReplacement,
    FreeThenProRata,
    MinimalRepair,
    Policy,
    ProRata,
    RenewingFreeReplacement,
)
from wsurv.warranty.relations import (
    Eyring,
    InverseExponential,
    InverseLinear,
    InversePower,
    LinearIntensity,
)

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
    "expected_claims",
]
