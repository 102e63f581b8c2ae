"""The money in a ledger of claims."""

from __future__ import annotations

from numbers import Real
from typing import Any

import numpy as np

from wsurv.models.claims.reading.columns import mentions
from wsurv.records.ledger import Ledger


def describe_costs(
    sold: Ledger, claimed: Ledger, cost: Any, terms: str, part: Any
) -> dict[str, Any]:
    """The `row` and the `frame` of `Claims`, given the text of the cost's formula."""
    if cost is None or isinstance(cost, Real):
        return {}
    taken = [*sold.frame.columns, part, "age"]
    own = [name for name in claimed.frame.columns if mentions(terms, name) and name not in taken]
    index = claimed.frame.index
    labels = index.to_numpy() if index.dtype.kind in "iu" else np.array([str(k) for k in index])
    return {"row": labels, "frame": claimed.frame[own] if own else None}
