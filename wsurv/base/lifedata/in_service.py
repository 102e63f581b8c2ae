"""Which of the survivors in life data a forecast counts, from what age, and for how long."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine import PredictorLayout, UnitsAtRisk
from wsurv.base.lifetime.forecast_inputs import read_cover
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.diagnostics.ties import distinct_ages
from wsurv.errors import name_rows, warn
from wsurv.formula.columns import distinct
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import read_flags

#: Fewer survivors than this share on the last day suggest dates of last contact, not of leaving.
_FEW = 0.05


def running_units(
    layout: PredictorLayout,
    seen: Observations,
    ages: Array,
    merge: bool,
    chosen: Any,
    warranty: Any,
) -> UnitsAtRisk | None:
    """The units at risk. `chosen` and `warranty` are a user's `at_risk=` and `warranty=`."""
    frame, service = layout.frame, layout.frame.service
    count = np.where(seen.failed, 0.0, seen.weight)
    if service.stale and warranty is None and chosen is None:
        warn(
            "The ages or dates are not those that life_data gave, so the forecast knows neither "
            "the warranty nor who has left service. Pass warranty= in the unit of the ages (np.inf "
            "for none), and at_risk= if need be."
        )
    elif warranty is None and service.warranty is None and service.today is None:
        _warn_of_a_pile(ages, count)
    if chosen is not None:
        count = count * read_flags(frame.find(chosen, "at_risk"), count > 0)
    elif service.days_absent is not None:
        count = _present(count, service.days_absent)
    elif seen.left_truncated:
        count = _last_stretches(frame, seen, count)
    if not len(rows := np.flatnonzero(count > 0)):
        return None
    limit = np.broadcast_to(read_cover(frame, warranty, count > 0), frame.size)[rows]
    age, count, delay = ages[rows], count[rows], np.zeros(len(rows))
    if warranty is not None and service.warranty is not None:
        # Those whose warranty had run out have gone on ageing unseen.
        lapsed = (age >= service.warranty[rows]) & (limit > age)
        unseen = np.nan if service.watched is None else service.watched[rows] - age
        delay = -np.where(lapsed, np.maximum(unseen, 0), 0.0)
        if np.isnan(delay).any():
            warn(
                f"{count[np.isnan(delay)].sum():,.0f} units were last seen when their warranty "
                "ended, and their age now is not known, so they are forecast from that age. "
                "Leave them out with at_risk=."
            )
            delay = np.nan_to_num(delay)
    cases = layout.cases()
    if merge:
        keys = [*frame.keys, *([] if cases.offset is None else [cases.offset])]
        members, kind = distinct([*(key[rows] for key in keys), age, delay, limit], len(rows))
        count = np.bincount(kind, count)
        rows, age, delay, limit = rows[members], age[members], delay[members], limit[members]
    return UnitsAtRisk(cases.take(rows), count, age, delay, rows, limit)


def _warn_of_a_pile(ages: Array, count: Array) -> None:
    """Survivors of many ages, with a great many at the oldest, were censored by a warranty."""
    oldest = ages.max(where=count > 0, initial=-np.inf)
    younger, pile = (count > 0) & (ages < oldest), count.sum(where=ages == oldest)
    if pile >= max(30, 0.05 * count.sum()) and younger.any():
        sizes = np.bincount(pd.factorize(ages[younger])[0], count[younger])
        if len(sizes) >= 30 and pile > 10 * sizes.max():
            warn(
                f"{pile:,.0f} survivors are all {oldest:g} old, and none is older. If their "
                f"warranty ended there, pass warranty={oldest:g}, or they count as still at "
                "risk. If there is no warranty, pass warranty=np.inf."
            )


def _present(count: Array, days: Array) -> Array:
    """The counts of the units whose own observed_until is the last one."""
    # Where many end just a day early, that is a time zone.
    absent = days > int(count.sum(where=days == 1) > _FEW * count.sum())
    if (left := count.sum(where=~absent)) < _FEW * count.sum():
        warn(
            f"Only {left:,.0f} of {count.sum():,.0f} survivors were observed until the last day, "
            "and the others are taken to have left service. If they have not, pass at_risk=True."
        )
    return count * ~absent


def _last_stretches(frame: ModelFrame, seen: Observations, count: Array) -> Array:
    """The counts without the rows that another row continues, if lives were split at `entry`."""
    late, ended = np.isfinite(seen.entry) & (seen.weight > 0), np.isfinite(seen.lower) & (count > 0)
    ages, places = distinct_ages(np.r_[seen.entry[late], seen.lower[ended]])
    begins, ends = np.full(len(count), -1), np.full(len(count), -2)
    begins[late], ends[ended] = np.split(places, [late.sum()])
    # A row of no length would continue itself.
    late, ended = late & (begins != ends), ended & (begins != ends)
    entering = np.bincount(begins[late], seen.weight[late], len(ages))
    leaving = np.bincount(ends[ended], count[ended], len(ages))
    followed = np.r_[np.minimum(count[:-1], seen.weight[1:]) * (begins[1:] == ends[:-1]), 0] * ended
    matched = np.minimum(entering, leaving)
    # Rounded ages also meet by chance, and as often with the age one step of rounding away.
    step = np.diff(ages) < 1.5 * np.diff(ages).min(initial=np.inf)
    chance = np.minimum(entering[1:], leaving[:-1]) @ step if len(ages) > 3 else 0.0
    in_turn = followed.sum() >= 0.5 * entering.sum() > 0
    if not in_turn and matched.sum() - chance <= 3 * np.sqrt(chance + 1):
        return count
    left, taken = count - followed, np.bincount(ends[ended], followed[ended], len(ages))
    if not in_turn or followed.sum() < 0.99 * matched.sum():
        share = (matched - taken) / np.maximum(leaving - taken, 1e-300)
        left[ended] *= 1 - np.clip(share, 0, 1)[ends[ended]]
    warn(
        f"In {name_rows(frame.index[left < count])}, a survivor leaves at an age at which another "
        f"row enters. {(count - left).sum():,.0f} such are taken as earlier stretches of the same "
        "units, and are not forecast. To say which rows are in service, pass at_risk=."
    )
    return left
