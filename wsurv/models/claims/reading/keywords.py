"""The keywords of `WarrantyClaims.from_formula`, for `help()` and for type checkers."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, Literal, TypedDict

Switch = bool | Literal["auto"]
Resolution = Literal["day", "week", "month", "quarter", "year"]


class RecordKeywords(TypedDict, total=False):
    """Those that say how to read the tables."""

    claims: Any
    unit: Any
    start: Any
    failed_at: str
    observed_until: Any
    warranty: Any
    shipped_at: str | None
    reported_at: str | None
    ended_at: str | None
    observed_from: Any
    resolution: Resolution | Mapping[str, Resolution] | None
    count: Any
    usage: str | None
    usage_limit: float | None
    after_claim: Literal["ends", "replaced", "repaired", "renewed"]
    part: str | None
    cost: Any
    claim: str | None
    paid_at: str | None
    goodwill: str | None
    campaign: str | None
    subset: Any
    on_invalid: Literal["raise", "drop"]
    dayfirst: bool | None
    decimal: str | None
    encoding: str | None
    sheet: Any
    sep: str | None
    header: int | None
    max_size: int
    max_unpacked: int


class ClaimsKeywords(RecordKeywords, total=False):
    """All but those that belong to a particular `life`."""

    life: Any
    fixed_shape: float | None
    sigma_formula: str | None
    part_formulas: Mapping[Any, str] | None
    groups: Any
    usage_rates: Any
    season: Switch
    batch_effects: Switch
    drift: Switch
    age_effects: Switch
    delay_drift: Switch
    cost_formula: str | None
    inflation: Any
