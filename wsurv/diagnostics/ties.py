"""Ages that differ only by rounding, as 10.4 - 10.1 and 20.5 - 20.2 do, are one age."""

from __future__ import annotations

import numpy as np

#: The relative tolerance of R's survival package.
_TOLERANCE = np.sqrt(np.finfo(float).eps)


def slack(ages: np.ndarray) -> np.ndarray:
    """How far from each age another may lie and be the same. Whole numbers always differ."""
    return np.where(np.isfinite(ages), np.minimum(_TOLERANCE * np.abs(ages), 1e-3), 0.0)


def distinct_ages(ages: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sorted distinct ones of some finite ages, and each age's position among them."""
    values, ranks = np.unique(ages, return_inverse=True)
    new = np.diff(values, prepend=-np.inf) > slack(values)
    return (values, ranks) if new.all() else (values[new], (new.cumsum() - 1)[ranks])
