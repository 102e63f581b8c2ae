"""Sentences on what a fit of claims takes for granted."""

from __future__ import annotations

import numpy as np

from wsurv.models.claims.data_checks import WAITS
from wsurv.models.claims.engine.effects import LoneBatch
from wsurv.models.claims.engine.solution import Selected, Solution
from wsurv.models.claims.reading.notes import reading_notes


def assumptions(solution: Solution) -> list[str]:
    """Sentences on what the figures take for granted."""
    exposure = solution.exposure
    notes = ["The life is in days, free of lag and delay, in an average season and batch."]
    notes += reading_notes(exposure.records)
    lag, delay = solution.likelihood.lag, solution.likelihood.delay
    longest = {"lag": lag and lag.wait.longest, "delay": delay and delay.longest}
    notes += [
        f"The longest {WAITS[name]} seen is {days:,} days. Past that, its last daily rate is taken "
        "to go on."
        for name, days in longest.items()
        if days is not None
    ]
    if delay and delay.reports.frequency:
        notes.append("A delay is counted to the last day of the period in which it was reported.")
    if exposure.usage:
        notes.append("Each unit is taken to be used at a steady rate of its own.")
        if exposure.axes.n_classes > 1:
            notes.append("The life is that at the survey's median rate of usage.")
        else:
            notes.append("Usage only ends the cover, and does not speed up wear.")
    if solution.selected:
        notes += _selected_notes(solution, solution.selected)
    elif "drift" in solution.factors:
        notes.append("Forecasts let a drift fade slowly, and their intervals let it wander.")
    else:
        notes.append("The failure rate is taken not to drift.")
    if solution.likelihood.lives.levels or solution.levels:
        notes.append(
            "The life is that of a typical level of the groups. The levels differ by a factor on "
            "the hazard that is the same at every age."
        )
    if not solution.selected:
        calendar = exposure.calendar
        notes += [
            f"The batch {np.datetime64(month, 'M')} differs far from the others, and keeps its "
            "own rate."
            for month in range(calendar.first_month, calendar.first_month + calendar.n_batches)
            if solution.stands_apart(month)
        ]
    if ages := solution.likelihood.lives.ages:
        oldest = round(ages.edges[-len(ages.floor)])
        if oldest < exposure.records.units.term.max() - 31:
            notes.append(
                f"Few units are older than {oldest:,} days. Past that age the hazard is taken "
                "to rise at least slowly, and the intervals widen."
            )
    if (exposure.records.units.ended <= exposure.records.until).any():
        notes.append("Units are taken to go on leaving service at the rate of the last year.")
    return notes


def _selected_notes(solution: Solution, selected: Selected) -> list[str]:
    """What a fit of format 1 or 2 said of the effects that it chose."""
    notes = []
    if "season" in solution.sizes and "season" not in selected.errors:
        notes.append(
            "The claims are too few or too recent to tell season from age, so the fit allows for "
            f"a season of about {solution.sizes['season']:.0%}."
        )
    for name in (e.name for e in solution.problem.effects if isinstance(e, LoneBatch)):
        notes.append(f"The {name} fails far more often than the others, and keeps its own rate.")
    if "drift" in solution.factors:
        notes.append("Forecasts hold the drift at its last level; their intervals let it wander.")
    elif selected.drifting:
        notes.append(
            "The claims show no drift in the failure rate, but are too few to rule one out. The "
            f"intervals allow for a chance of {selected.chance:.0%} that there is "
            "one, and drift=True gives wider ones that count on it."
        )
    else:
        notes.append(
            "The failure rate is taken not to drift. A slow drift is hard to detect, and "
            "drift=True gives wider intervals that allow for one."
        )
    return notes
