"""Sentences for the summary on how the records were read."""

from __future__ import annotations

import numpy as np

from wsurv.base.report.wording import listed
from wsurv.models.claims.records import (
    ALWAYS,
    PERIODS,
    ClaimRecords,
    iso_date,
    period_bounds,
    to_dates,
)

_EVENTS = {
    "shipped_at": "shipment",
    "start": "start",
    "failed_at": "failure",
    "reported_at": "report",
    "ended_at": "leaving service",
}


def reading_notes(records: ClaimRecords) -> list[str]:
    """What was taken for granted of the dates."""
    notes = []
    if records.charted:
        notes.append(
            "A chart has only shipments and returns, so the lag holds both the time in stock and "
            "the delay of the report. It is estimated from how the returns begin and end, and then "
            "taken as known."
        )
    elif records.resolution:
        by_period: dict[str, list[str]] = {}
        for keyword, frequency in records.resolution.items():
            by_period.setdefault(_period_name(frequency), []).append(_EVENTS[keyword])
        known = "; and those ".join(
            f"of {listed(events)} only by {period}" for period, events in by_period.items()
        )
        notes.append(
            f"The dates {known.replace(' only', ' are taken to be known only', 1)}. If they are "
            'exact, pass resolution="day".'
        )
    if len(days := np.setdiff1d(records.units.watched_from, ALWAYS)):
        first, last = iso_date(days[0]), iso_date(days[-1])
        when = first if first == last else f"each unit's own day, between {first} and {last}"
        then = (
            "is taken to be in service then"
            if records.delayed_entry
            else "may have claimed before that"
        )
        notes.append(f"Failures are counted from {when}. A unit {then}.")
        if records.set_aside:
            notes[-1] += f" Left out as earlier failures: {records.set_aside:,} of the claims."
    if records.strays:
        notes.append(
            f"Dated years before the rest, and counted in the first batch: {records.strays:,} of "
            "the units."
        )
    return notes


def _period_name(frequency: str) -> str:
    """Such as "month", or "week (to Friday)"."""
    name, end = PERIODS[frequency[0]][0], to_dates(period_bounds([0], frequency)[1])[0]
    if name == "week":
        return f"week (to {end.day_name()})"
    return name if frequency.endswith(("M", "DEC")) else f"{name} (one ends in {end.month_name()})"
