"""Fit WarrantyClaims with the keywords that the installed release has, to compare releases."""

from __future__ import annotations

from typing import Any

import wsurv

NEWER_KEYWORDS = ("observed_from", "part_formulas", "groups")


def build_model(formula: str, sales: Any, **keywords: Any) -> tuple[Any, list[str]]:
    """The model, and the names of the keywords that had to be left out."""
    try:
        return wsurv.WarrantyClaims.from_formula(formula, sales, **keywords), []
    except TypeError as error:
        unknown = [name for name in NEWER_KEYWORDS if f"no keyword '{name}'" in str(error)]
        if not unknown:
            raise
    del keywords[unknown[0]]
    model, left_out = build_model(formula, sales, **keywords)
    return model, [unknown[0], *left_out]
