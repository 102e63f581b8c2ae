"""Signs that records, though each is valid, do not mean what they are taken to mean."""

from __future__ import annotations

import contextlib

import numpy as np
import pandas as pd

from wsurv.errors import DataError, warn
from wsurv.records.cover import abrupt_end
from wsurv.records.join import Join

#: The width in days of the bands of age within which the failure rate is taken as steady.
_BAND = 14
#: A shortfall must be this many standard deviations, and leave at most this share of the claims.
_SIGMAS, _EARLY_SHARE = 3.1, 0.35
#: By the number of last weeks. A strong season can halve the claims in two months.
_LATE_SHARES = {8: 0.33, 4: 0.38, 2: 0.45}
_ADVICE = "so a fit of these lives will forecast too few claims. WarrantyClaims allows for that"


def check_lives(join: Join, frame: pd.DataFrame, life: str, covered: bool) -> None:
    """Warn if the result of `life_data` looks as if it lacked claims, or mixed kinds of start."""
    ages, failed = frame[life].to_numpy(), frame["failed"].to_numpy() == 1
    units = np.ones(len(frame)) if join.counts is None else frame["count"].to_numpy(float)
    # With every repair kept, a unit's time at risk is in its last row alone.
    at_risk = np.where(failed & (life == "age"), 0, units)
    if not covered and (last := abrupt_end(ages[failed], units[failed], ages, at_risk)):
        warn(
            f"Repairs stop dead at the age of {last:g} days, and older units count as not having "
            "failed. If only repairs under warranty are listed, pass warranty=. If later ones "
            "would have been listed, check observed_until and pass warranty=np.inf."
        )
        return
    starts = frame[join.start_name].to_numpy().astype("M8[D]")
    if np.isnat(starts).any() or failed.sum() < 10:
        return
    fleet = FleetRates(starts, np.floor(ages), failed, at_risk)
    if sign := late_claims(fleet):
        warn(
            f"{sign} Claims may not have reached the records yet, {_ADVICE}, given reported_at=. "
            "Otherwise set observed_until to a day up to which the claims are complete."
        )
    sign = _other_start(join, frame, starts, failed) or no_early_claims(fleet)
    if not sign and join.counts is None:
        sign = _other_calendar(starts, failed)
    if sign:
        warn(
            f"{sign} If {join.start_name!r} is the date of sale for some units and of shipment "
            f"for others, time in stock counts as service, {_ADVICE}, given shipped_at=."
        )


class FleetRates:
    """Claims, and how many to expect of any units and days from the fleet's own rate by age."""

    def __init__(
        self, starts: np.ndarray, ages: np.ndarray, failed: np.ndarray, at_risk: np.ndarray
    ) -> None:
        self.origin = starts.min()
        start = (starts - self.origin).astype(float)
        self.claim_start, self.claim_day = start[failed], (start + ages)[failed]
        span = ages.max() + 1
        codes, kinds = pd.factorize(start * span + ages)
        self.start, self.age = np.divmod(kinds, span)
        self.units = np.bincount(codes, at_risk)
        band = (self.age // _BAND).astype(int)
        ending = np.bincount(band, self.units)
        days = _BAND * (ending.sum() - ending.cumsum())
        days += np.bincount(band, self.units * (self.age % _BAND + 1))
        claims = np.bincount((ages[failed] // _BAND).astype(int), minlength=len(days))
        self.hazard = np.append(0, np.cumsum(_BAND * claims / np.maximum(days, 1)))

    def expected(self, day: float) -> np.ndarray:
        """The claims expected of each kind of unit up to the end of a day."""
        lived = np.clip(day - self.start + 1, 0, self.age + 1)
        return self.units * np.interp(lived / _BAND, np.arange(len(self.hazard)), self.hazard)

    def date(self, day: float) -> np.datetime64:
        return self.origin + np.timedelta64(int(day), "D")


def _shortfall(seen: float, expected: float, basis: float) -> float:
    """By how many standard deviations a count is below what `basis` other claims led to expect."""
    share, both = expected / (expected + basis), seen + basis
    deviance = seen * np.log(max(seen, 1e-9) / (both * share))
    deviance += basis * np.log(basis / (both * (1 - share)))
    return float(np.sqrt(2 * abs(deviance)))


def late_claims(fleet: FleetRates) -> str:
    """A sentence if the last weeks have far too few claims, or else nothing."""
    end = (fleet.start + fleet.age).max()
    for weeks, share in _LATE_SHARES.items():
        edges = end - 7 * weeks - 28 * np.arange(4, -2, -1.0)
        edges[-1] = end
        seen = np.histogram(fleet.claim_day, edges + 0.5)[0]
        expected = np.diff([fleet.expected(day).sum() for day in edges])
        days = np.unique(fleet.claim_day[fleet.claim_day > edges[0]])
        # Claims that are dated by the month leave the last weeks empty for no fault.
        if len(days) < 5 or np.median(np.diff(days)) > 3.5 * weeks or expected.min() <= 0:
            continue
        # A burst in one of the four months before must not set the standard.
        rate = min(np.median(seen[:-1] / expected[:-1]), seen[:-1].sum() / expected[:-1].sum())
        due, basis = rate * expected[-1], rate * expected[:-1].sum()
        if seen[-1] < share * due and _shortfall(seen[-1], due, basis) > _SIGMAS:
            return (
                f"The {weeks} weeks to {fleet.date(end)} have {seen[-1]:,} repairs, where the "
                f"months before would lead one to expect {due:,.0f}."
            )
    return ""


def no_early_claims(fleet: FleetRates, most: float = _EARLY_SHARE) -> str:
    """If only claims show the date of sale, the first units to ship seem never to fail."""
    first = np.bincount(fleet.start.astype(int), fleet.expected(np.inf)).cumsum()
    for share in (0.06, 0.03, 0.015):
        day = int(np.searchsorted(first, share * first[-1]))
        seen, due = np.sum(fleet.claim_start <= day), first[day]
        if due > 0.15 * first[-1]:  # a whole batch, which may well be better than the rest
            continue
        if seen < most * due and _shortfall(seen, due, first[-1] - due) > _SIGMAS:
            return (
                f"The units that started by {fleet.date(day)} have {seen:,} repairs, where later "
                f"ones would lead one to expect {due:,.0f}."
            )
    return ""


def _other_start(join: Join, frame: pd.DataFrame, starts: np.ndarray, failed: np.ndarray) -> str:
    """A sentence if another column shows that the starts are of two kinds."""
    name, repaired = join.start_name, join.repaired
    for other, column in frame.select_dtypes("datetime").items():
        days = column.to_numpy().astype("M8[D]")
        if other in join.other_dates or failed.all():
            continue
        if (days == starts)[~failed].mean() > 0.8 and (days < starts)[failed].mean() > 0.5:
            return f"{name!r} equals {other!r} for units with no repair, but is later for the rest."
    in_repairs = repaired.column(name, required=False)
    if join.counts is None and repaired is not join.sold and in_repairs is not None:
        with contextlib.suppress(DataError):  # the column is not needed, so it may be unreadable
            gaps = (repaired.times(in_repairs)[0] - join.repair_start)[repaired.valid]
            if (later := (gaps > np.timedelta64(7, "D")).mean()) > 0.3:
                return (
                    f"For {later:.0%} of repairs, their own {in_repairs!r} is over a week later "
                    "than that in sales, which is the one used."
                )
    return ""


def _other_calendar(starts: np.ndarray, failed: np.ndarray) -> str:
    """Month by month, repaired units should start on the same sort of day as the others."""
    codes, days = pd.factorize(starts.view(np.int64))
    claimed, others = np.bincount(codes, failed), np.bincount(codes, ~failed)
    days = days.view("M8[D]")
    month = pd.factorize(days.astype("M8[M]").view(np.int64))[0]
    claims, survivors = np.bincount(month, claimed), np.bincount(month, others)
    used = survivors >= np.maximum(claims, 20)
    first = days == days.astype("M8[M]")
    for what, of_claimed, of_others, least in [
        ("on a day on which no other unit without a repair did", others == 0, others == 1, 0.15),
        ("on the first of a month", first, first, 0.6),
    ]:
        seen = np.bincount(month, claimed * of_claimed)[used].sum()
        usual = (np.bincount(month, others * of_others) / np.maximum(survivors, 1))[used]
        total, due = claims[used].sum(), claims[used] @ usual
        spread = np.sqrt(2 * claims[used] @ (usual * (1 - usual)) + 1)
        if (claimed * of_claimed > 0).sum() >= 6 and seen - due > max(least * total, 5 * spread):
            return (
                f"{seen / total:.0%} of the repaired units started {what}, against "
                f"{due / total:.0%} of the others."
            )
    return ""
