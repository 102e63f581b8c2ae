"""How far a projection must reach."""

from __future__ import annotations

import numpy as np

from wsurv.errors import DataError
from wsurv.models.claims.engine.solution import Solution

#: The furthest that a projection reaches, in days.
FURTHEST = 100 * 366


def lag_reach(solution: Solution) -> int:
    """The days within which all but a trace of the units are sold."""
    lag, settings = solution.exposure.lag, solution.exposure.settings.projection
    return lag.reach(solution.values["lag"], settings.tail, settings.longest_wait) if lag else 0


def last_day(solution: Solution) -> int:
    """A day by which the cover of all but a trace of the units shipped has ended."""
    records, lives = solution.exposure.records, solution.likelihood.lives
    term = int(records.units.term.max())
    days = term + lag_reach(solution) + 2
    if records.after_claim == "renewed" and term < FURTHEST:
        tables = lives.tables(solution.point[: lives.size], term + 2)[0]
        failing = -np.diff(np.exp(-tables * np.exp(solution.values["batch"].max())), axis=1)
        chance = np.clip(failing.sum(axis=1), 1e-9, 1 - 1e-9)
        renewals = np.log(solution.exposure.settings.projection.tail) / np.log(chance)
        days += int((renewals * (failing @ np.arange(term + 1)) / chance).max())
        mend = "By this fit, some fail so often that their cover is renewed again and again. Use"
    else:
        mend = "Give warranty=, or use"
    if days > FURTHEST:
        raise DataError(
            "The cover of these units has no end within 100 years, so there is no reserve to "
            f"count. {mend} forecast() for the claims up to a date."
        )
    return records.until + days
