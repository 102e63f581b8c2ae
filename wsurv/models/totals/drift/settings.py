"""The constants that can change a forecast of totals."""

from __future__ import annotations

from typing import NamedTuple


class DriftSettings(NamedTuple):
    """A fit is saved with its own. The first five are `SizePrior`s, on the log of the hazard."""

    #: How far the drift moves over the length of the records.
    drift: tuple[float, float, float] = (0.3, 0.6, 0.8)
    noise: tuple[float, float, float] = (0.4, 0.06, 0.8)
    age_smooth: tuple[float, float, float] = (0.4, 0.5, 0.8)
    #: Units may serve only part of their first period, or be dead on arrival.
    age_first: tuple[float, float, float] = (0.3, 0.7, 0.3)
    #: The trend past the oldest age.
    age_beyond: tuple[float, float, float] = (0.0, 0.3, 0.3)
    #: The time in which a drift falls back by a factor of e, and in which that trend levels off.
    memory: float = 1.0
    trend_span: float = 1.0
    #: The least growth of the hazard past the oldest age.
    least_growth: float = 0.5
    #: The most eras in the records and in a forecast, and the smooth curves.
    eras: int = 60
    eras_ahead: int = 120
    curves: int = 5
