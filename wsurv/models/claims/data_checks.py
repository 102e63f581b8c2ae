"""Warnings of records that strain what a fit of claims assumes."""

from __future__ import annotations

import numpy as np
from scipy import stats

from wsurv.core.numerics import Array
from wsurv.errors import NoFailuresWarning, warn
from wsurv.formula.columns import distinct
from wsurv.models.claims.engine.exposure.chart_lag import shows_run_off
from wsurv.models.claims.engine.residuals import by_age
from wsurv.models.claims.engine.solution import Solution
from wsurv.models.claims.reading.part_terms import TERMS
from wsurv.models.claims.records import (
    NEVER,
    ClaimRecords,
    iso_date,
    period_bounds,
    period_days,
    take,
)
from wsurv.models.claims.spec import ClaimsSpec
from wsurv.records.flaws import FleetRates, late_claims, no_early_claims

#: The share of waits that may be longer than the records without a warning.
_UNSEEN = 0.15
#: A sign must be rarer than this by chance.
_CHANCE = 2e-4
#: The shares of the expected claims at which age is cut into bands.
_BANDS = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.9, 0.97])
#: Counted claims are listed one by one for the checks of dates, up to this many.
_MOST_CLAIMS = 5_000_000
#: A level has few claims with under the first number, if the others have the second to lend from.
_FEW, _PLENTY = 10, 100
_BORROW = "To let it borrow from the other levels, move its column from the formula to groups=."
WAITS = {"lag": "lag from shipment to start", "delay": "delay from failure to report"}


def warn_of_records(records: ClaimRecords) -> None:
    """Warn of dates that do not mean what the keywords say. A fit would take them for drift."""
    fleet = _fleet(records)
    if dates := _few_report_dates(records):
        warn(
            f"In the last half year claims were reported on only {dates} dates. The fit takes "
            "the delay not to depend on the date, so it is too high just after such a date and "
            "too low just before. If each report holds all failures up to its date, leave out "
            "reported_at= and set observed_until= to the last of them."
        )
    elif fleet and (sign := _silence(fleet, records) or late_claims(fleet)):
        mend = "Set" if records.has_delay else "Give reported_at=, or set"
        warn(
            f"{sign} If claims are missing from the records, the forecasts are far too low. "
            f"{mend} observed_until to a day up to which the records are complete."
        )
    units, claims = records.units, records.claims
    if late_start := fleet and _late_start(fleet, records):
        warn(
            f"{late_start} If earlier claims are missing from the records, the forecasts are far "
            "off. Give the first day whose reports they hold as observed_from=."
        )
    if records.charted:
        if units.term.max() < NEVER and not shows_run_off(records):
            warn(
                "The chart ends before any batch is well past its cover, so the time in stock and "
                "the delay are judged only from how the returns begin. The reserve rests on that, "
                "and its interval does not allow for it."
            )
    elif not records.has_shipped:
        # A good first batch is allowed for here, so the shortfall must be greater than for lives.
        whole = not late_start and units.observed_from is None
        if fleet and whole and (sign := no_early_claims(fleet, 0.2)):
            warn(
                f"{sign} If start= has the date of shipment for units without a claim, the "
                "forecasts are too low. Leave those starts empty, and give shipped_at=."
            )
    elif sign := _filled_starts(records):
        warn(
            f"{sign} If that date stands for an unknown one, the forecasts are far too low. Leave "
            "such starts empty."
        )
    elif min(units.start.min(), claims.start.min()) == NEVER > units.term.min():
        warn(
            "No date of sale is known, so the cover is counted from shipment. If units wait in "
            "stock, it ends later and the reserve is too low: give the claims' dates of sale as "
            "start=. If cover does begin at shipment, pass that column as start= alone."
        )


def _fleet(records: ClaimRecords) -> FleetRates | None:
    """The reports by age from shipment, which needs no model of the life, the lag or the delay."""
    units, claims = records.units, records.claims
    if not 10 <= claims.count.sum() <= _MOST_CLAIMS:
        return None
    claims = take(claims, np.repeat(np.arange(len(claims.count)), claims.count))
    origin = units.mid_origin
    frequency = records.report_frequency
    reported = np.minimum(period_bounds(claims.reported, frequency)[1], records.until)
    starts = np.r_[origin, np.minimum(origin[claims.group], reported)]
    # No report is due yet in a last period that has none.
    first, last = period_bounds(records.until, frequency)
    until = records.until if last == records.until or claims.reported.max() >= first else first - 1
    ends = np.r_[np.minimum(units.ended, until).clip(origin), reported]
    at_risk = np.r_[units.count, np.zeros(len(claims.group))]
    return FleetRates(
        starts.astype("M8[D]"), 1.0 * (ends - starts), np.arange(len(ends)) >= len(origin), at_risk
    )


def _few_report_dates(records: ClaimRecords) -> int:
    """The number of recent dates of report, if claims come in a few irregular lots; or else 0."""
    claims, days = records.claims, records.until - records.units.origin.min() + 1
    recent = claims.reported > records.until - 182
    dates = len(np.unique(claims.reported[recent]))
    spacing = max(15, 3 * period_days(records.report_frequency))
    seldom = days > 91 and spacing * dates <= min(days, 182)
    return dates if seldom and len(np.unique(claims.failed[recent])) > 4 * dates else 0


def _late_start(fleet: FleetRates, records: ClaimRecords) -> str:
    """Claims that begin at their full rate, long after they were first due."""
    frequency = records.report_frequency
    first = period_bounds(records.claims.reported.min(), frequency)[0]
    day, watched = np.array([first, records.units.watched_from.max()]) - fleet.origin.astype(int)
    window = max(60, period_days(frequency))
    before, at_first, after = (fleet.expected(d - 1).sum() for d in (watched, day, day + window))
    # Wear that sets in late gives no claims at first either, but then they build up slowly.
    due, seen = at_first - before, (fleet.claim_day < day + window).sum()
    if due < 15 or 2 * seen < after - at_first:
        return ""
    return f"The first claim is of {iso_date(first)}, and {due:,.0f} were due before."


def _silence(fleet: FleetRates, records: ClaimRecords) -> str:
    """Claims that stop dead, months before the last day."""
    last = records.claims.reported.max()
    due = (fleet.expected(np.inf) - fleet.expected(fleet.claim_day.max())).sum()
    period = period_days(records.report_frequency)
    if records.until - last <= max(92, period) or due < 15:
        return ""
    return f"The last claim is of {iso_date(last)}, and {due:,.0f} were due since."


def _filled_starts(records: ClaimRecords) -> str:
    """One lag that is far commoner without a claim, as when a start defaults to the shipment."""
    units, claims = records.units, records.claims
    dated, told = units.start < NEVER, claims.start < NEVER
    if not (dated.any() and told.any()):
        return ""
    lags = np.bincount((units.start - units.shipped)[dated], units.count[dated])
    usual, share = int(lags.argmax()), lags.max() / max(lags.sum(), 1)
    total = claims.count[told].sum()
    alike = claims.count[claims.start - units.shipped[claims.group] == usual].sum()
    if alike / total > share - 0.2 or stats.binom.cdf(alike, total, share) > _CHANCE:
        return ""
    when = f"{usual:,} days after" if usual else "on the day of"
    return (
        f"{share:.0%} of the starts in the sales are {when} shipment, but only {alike / total:.0%} "
        "of those of the claims."
    )


def poisson_tail(seen: Array, due: Array, slack: float) -> Array:
    """The chance of a count so far from that `due` on its side; 1 within a share `slack` of it.

    Among very many claims, a gap can be beyond chance and still too small to matter.
    """
    tail = np.minimum(stats.poisson.cdf(seen, due), stats.poisson.sf(seen - 1, due))
    return np.where(np.abs(seen - due) > slack * due, tail, 1)


def _misfit_by_age(solution: Solution) -> str:
    """The band of ages whose claims are furthest from the fit, if that is beyond doubt."""
    exposure = solution.exposure
    claims = exposure.records.claims
    # Parts have ages of their own, and the age of a claim with no start is only a guess.
    if exposure.axes.n_parts > 1 or claims.count.sum() < 100 or exposure.starts.known.mean() < 0.95:
        return ""
    edges, seen, due = by_age(solution, _BANDS)
    tail = poisson_tail(seen, due, 0.15)
    if tail[k := tail.argmin()] > _CHANCE:
        return ""
    ages = f"to {edges[k + 1] - 1:,} days" if k + 1 < len(edges) else "days and over"
    return (
        f"at ages of {edges[k]:,} {ages} there are {seen[k]:,.0f}, where it expects {due[k]:,.0f}"
    )


def warn_of_fit(spec: ClaimsSpec) -> None:
    """Warn of each way in which the records may mislead the fit."""
    solution, days = spec.solution, spec.engine.exposure.calendar.days
    if spec.unclaimed.any():
        case = spec.cases().describe(spec.grouping.members[spec.unclaimed.argmax()])
        warn(
            f"There is no claim yet where {case}. It is given half a claim, so its life and its "
            f"reserve are only rough bounds. {_BORROW}",
            NoFailuresWarning,
        )
    elif sparse_level := _sparse_level(spec):
        warn(f"{sparse_level}, so its life and its reserve are rough. {_BORROW}")
    for part, (mask, _) in spec.unclaimed_parts.items():
        columns = spec.designs[TERMS.format(part)].columns
        case = spec.cases().describe(spec.grouping.members[mask.argmax()], columns)
        warn(
            f"There is no claim of {part!r} yet where {case}. It is given half a claim, so its "
            "life and its reserve there are only rough bounds.",
            NoFailuresWarning,
        )
    for name, chances in solution.waits.items():
        if (unseen := 1 - chances[:days].sum()) > _UNSEEN:
            warn(
                f"The {WAITS[name]} is long for records of {days:,} days: {unseen:.0%} of it is "
                "put beyond them, by assuming that its last daily rate goes on. The life and the "
                "forecasts rest on that."
            )
    dated = solution.exposure.survivors.dated
    if (gone := (dated * (1 - solution.evaluation.rows.unclaimed)).sum()) > max(dated.sum() / 2, 1):
        warn(
            f"By this fit, {gone / dated.sum():.0%} of the units with no claim on file failed "
            "before observed_from, and can claim no more. If the sales list only units that were "
            "still running then, the forecasts are too low: give the day as a column of the sales."
        )
    if misfit := _misfit_by_age(solution):
        warn(
            f"The life does not follow the claims: {misfit}. The forecasts may be well outside "
            "their intervals. See plot_batches() and backtest(), and try another life=, such as "
            "wsurv.WeibullMixture for early failures beside wear."
        )
    if spec.grouping.clustered and (spread := _spread_within(spec)) > 0.15:
        warn(
            "Units with like covariates are fitted together, and their hazards still differ by "
            f"about {spread:.0%}. The totals hold, but the life at given covariates is somewhat "
            "short. Use fewer numeric terms."
        )


def _sparse_level(spec: ClaimsSpec) -> str:
    """The level of a factor in the formula with the fewest claims, if it has few beside many."""
    claims, cases, tallies = spec.records.claims, spec.cases(), []
    for code, factor in spec.inner.designs["location"].factors.items():
        level = spec.frame.codes.get(code)
        if level is None and factor.columns:
            level = distinct([cases.columns[name] for name in factor.columns], len(cases))[1]
        if level is not None and (factor.levels or level.max() == 1):
            tally = np.bincount(level[claims.group], claims.count, level.max() + 1)
            tallies.append((tally.min(), int(np.argmax(level == tally.argmin())), factor.columns))
    fewest, row, columns = min(tallies, key=lambda tally: tally[0], default=(_FEW, 0, []))
    if fewest >= _FEW or claims.count.sum() - fewest < _PLENTY:
        return ""
    claimed = "is only 1 claim" if fewest == 1 else f"are only {fewest:.0f} claims"
    return f"There {claimed} where {cases.describe(row, columns)}"


def _spread_within(spec: ClaimsSpec) -> float:
    """The standard deviation of the log hazard within clusters of covariates."""
    grouping, cases, point = spec.grouping, spec.cases(), spec.solution.point
    make, logs = spec.plain_maker(), []
    for matrices, rows in ((cases.matrices, slice(None)), (grouping.matrices, grouping.which)):
        values = {
            p.name: np.full(1, p.fixed + point[spec.slices[p.name]].sum())
            for p in spec.linear_predictors
        }
        values |= {
            name: (matrices[name] @ point[spec.slices[name]])[rows] for name in grouping.matrices
        }
        logs.append(
            np.log(np.maximum(make(values).cumulative_hazard(np.array(spec.pivot)), 1e-300))
        )
    return float(np.sqrt(np.average((logs[0] - logs[1]) ** 2, weights=spec.weight)))
