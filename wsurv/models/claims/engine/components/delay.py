"""The delay from failure to report, at a rate that may move with the date of report."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from wsurv.core.numerics import Array, log1mexp
from wsurv.models.claims.engine.blocks import Blocks, Parameters
from wsurv.models.claims.engine.exposure.grid import merge
from wsurv.models.claims.engine.piecewise import PiecewiseExponential, WaitDistribution
from wsurv.models.claims.engine.settings import WaitSettings
from wsurv.models.claims.records import month_of, period_bounds

#: A share of failures that is too small to count as still unreported.
_NONE_LEFT = 1e-14


class Reports(NamedTuple):
    """So many claims, with the days on which they `failed` and were `reported`.

    They were watched from `first_day` to `until`. `frequency` is that of the periods by which the
    dates are known, or None for days. `gradual` says that reports come in all through a period,
    and not only on its last day.
    """

    failed: Array
    reported: Array
    counts: Array
    first_day: int
    until: int
    frequency: str | None = None
    gradual: bool = False


class Delay:
    """A hazard of report for each bin of delay and each *tick*: a day, or a period of the dates.

    Its log is the block ``delay``, by bin. If `eras` gives the first days of some spans of the
    calendar, three blocks are added: ``delay_level`` and ``delay_tilt`` by era, of which the second
    is multiplied by the centred log of the delay; and, for daily ticks, ``delay_days``, for the
    days of the week and the last day of a month. After the records the last era goes on.

    In the last `backlogs` eras, some of the reports that were due may be held back until after the
    records end. The block ``delay_backlog`` has the log of the share that gets through in each.
    `edges` are the bins of a saved fit.
    """

    def __init__(
        self,
        reports: Reports,
        eras: Array | None,
        settings: WaitSettings,
        edges: Array | None,
        backlogs: int = 0,
    ) -> None:
        self.reports = reports
        #: The first day of each tick of the records, and the day after the last.
        self.ticks = ticks = self.ticks_to(reports.until)
        self.tick_days = float(np.diff(ticks).mean())
        ends = (np.searchsorted(ticks, day, side="right") - 1 for day in reports[:2])
        (failed, reported), which = merge(*ends)
        counts = np.bincount(which, reports.counts)
        self.wait = PiecewiseExponential(reported - failed, counts, settings, edges)
        self.longest = round(self.wait.longest * self.tick_days)
        self.parameters, self.bins = {"delay": self.wait.parameters}, {"delay": self.wait.edges}
        self.eras = np.zeros(1, int)
        if eras is not None:
            self.bins["delay_eras"] = eras
            self.eras = np.unique(
                np.r_[0, np.searchsorted(ticks[:-1], eras).clip(max=len(ticks) - 2)]
            )
            by_era = Parameters.flat(len(self.eras))
            days = Parameters.flat(0 if reports.frequency else 8)
            self.parameters |= {"delay_level": by_era, "delay_tilt": by_era, "delay_days": days}
            self.parameters["delay_backlog"] = Parameters.flat(min(backlogs, len(self.eras) // 2))
        self.blocks = Blocks.of({name: len(p.start) for name, p in self.parameters.items()})
        #: The claims reported, and those that waited on: (bin, tick).
        self.events = np.zeros((self.wait.size, len(ticks) - 1))
        np.add.at(self.events, (self.wait.bin(reported - failed), reported), counts)
        self.waited = np.zeros((self.wait.size, len(ticks)))
        bounds = np.minimum(failed + np.r_[self.wait.edges, len(ticks)][:, None], reported)
        for waited, begin, end in zip(self.waited, bounds, bounds[1:], strict=False):
            waited += np.bincount(begin, counts, len(ticks)) - np.bincount(end, counts, len(ticks))
        self.waited = np.cumsum(self.waited, axis=1)[:, :-1]
        #: The first tick of each era that may have a backlog, and the one after the records.
        self.backlog_ticks = np.r_[
            self.eras[len(self.eras) - self.blocks.sizes.get("delay_backlog", 0) :], len(ticks) - 1
        ]
        log_delay = np.log1p((self.wait.edges + np.r_[self.wait.edges[1:], self.wait.longest]) / 2)
        self.tilt = log_delay - np.average(log_delay, weights=self.events.sum(axis=1))

    def ticks_to(self, last: int) -> Array:
        """The first day of each tick up to that of the day `last`, and the day after it ends."""
        days = np.arange(self.reports.first_day, last + 1)
        first, final = period_bounds(days, self.reports.frequency)
        return np.r_[np.unique(first), final[-1] + 1]

    def at(self, values: Mapping[str, Array], last: int | None = None) -> DelayAt:
        """The delay at these values of the blocks, to the day `last` or the end of the records."""
        params = self.blocks.join({name: values[name] for name in self.blocks.keys() & values})
        return DelayAt(self, params, self.reports.until if last is None else last)

    @cached_property
    def design(self) -> sparse.csr_matrix:
        """From the parameters to the log hazards of the records: (bin and tick, parameter)."""
        return self.design_on(self.ticks)

    def design_on(self, ticks: Array) -> sparse.csr_matrix:
        """The same for any ticks."""
        bins, n_ticks = self.wait.size, len(ticks) - 1
        every, terms = np.ones((bins, 1)), []
        terms.append(sparse.kron(sparse.eye(bins), np.ones((n_ticks, 1))))
        if "delay_level" in self.blocks:
            era = np.searchsorted(self.eras, np.arange(n_ticks), side="right") - 1
            eras = sparse.eye(len(self.eras), format="csr")[era]
            terms += [sparse.kron(every, eras), sparse.kron(self.tilt[:, None], eras)]
        if self.blocks.sizes.get("delay_days"):
            terms.append(sparse.kron(every, sparse.csr_matrix(_day_marks(ticks[:-1]))))
        terms.append(sparse.csr_matrix((bins * n_ticks, len(self.backlog_ticks) - 1)))
        return sparse.hstack(terms, format="csr")


def _day_marks(days: Array) -> Array:
    """Each day's weekday from Monday, and whether it ends a month: (day, mark)."""
    month_end = month_of(days + 1) > month_of(days)
    return np.column_stack([(days[:, None] + 3) % 7 == np.arange(7), month_end]) * 1.0


class NotDue(NamedTuple):
    """The share of each tick's failures whose report is not yet due; and (tick, parameter)."""

    share: Array
    slopes: Array


class DelayAt:
    """The delay at one point. `hazard` is (bin, tick)."""

    def __init__(self, delay: Delay, params: Array, last: int) -> None:
        self.delay, self.params = delay, params
        self._known: dict[int, NotDue] = {}
        self.ticks, self.design = delay.ticks, delay.design
        if last != delay.reports.until:
            self.ticks = delay.ticks_to(last)
            self.design = delay.design_on(self.ticks)
        self.backlog = slice(len(params) - len(delay.backlog_ticks) + 1, None)
        self.hazard = np.exp(self.design @ params).reshape(delay.wait.size, -1)

    def _up_to(self, day: int) -> Array:
        """The hazards that have been met by the end of a day, for the ticks that have begun."""
        elapsed = np.clip((day + 1 - self.ticks[:-1]) / np.diff(self.ticks), 0, 1)
        elapsed = elapsed if self.delay.reports.gradual else np.floor(elapsed)
        return self.hazard * elapsed

    def terms(self) -> tuple[float, Array]:
        """The log-likelihood of the delays seen, and its derivatives."""
        delay, hazard = self.delay, self._up_to(self.delay.reports.until)
        seen = np.maximum(hazard[delay.events > 0], 1e-300)
        score, events = -delay.waited * hazard, delay.events[delay.events > 0]
        value = events @ log1mexp(-seen) + score.sum()
        score[delay.events > 0] += events * seen / np.expm1(np.minimum(seen, 700))
        score = self.design.T @ score.ravel()
        score[self.backlog] = np.diff(
            np.r_[0, delay.events.sum(axis=0).cumsum()][delay.backlog_ticks]
        )
        return float(value + score[self.backlog] @ self.params[self.backlog]), score

    def pending(self, day: int) -> tuple[Array, Array, Array]:
        """The share of each tick's failures that is not reported by the end of a day.

        Then come the ticks for which that depends on the parameters, and the derivatives of minus
        its log for those: (tick, parameter).
        """
        until, cuts = self.delay.reports.until, self._cuts(day)
        share = np.sum([weight * cut.share for weight, _, cut in cuts], axis=0)
        terms = [weight * cut.slopes + np.outer(cut.share, moves) for weight, moves, cut in cuts]
        slopes = np.sum(terms, axis=0)
        if day > until:
            # What was held back comes in as the failures of the last day do.
            then, now = cuts[-1][2], self._not_due(day)
            last = len(self.delay.ticks) - 2
            left = now.share[last] / max(then.share[last], 1e-300)
            share = now.share + left * (share - then.share)
            slopes = now.slopes + left * (slopes - then.slopes)
        ticks = np.flatnonzero(slopes.any(axis=1))
        # Where nothing at all is left, a backlog would still leave some.
        share[ticks] += 1e-100 * (share[ticks] == 0)
        return share, ticks, -slopes[ticks] / share[ticks, None]

    def _cuts(self, day: int) -> list[tuple[float, Array, NotDue]]:
        """What is unreported by a day of the records, as a weighted sum of what was not yet due.

        There is a term for the eve of each era of backlog, and one for the day. The weight's
        derivatives come second.
        """
        day = min(day, self.delay.reports.until)
        days = np.minimum(np.r_[self.ticks[self.delay.backlog_ticks[:-1]] - 1, day], day)
        passing = np.exp(self.params[self.backlog])
        moves = np.zeros((len(days) + 1, len(self.params)))
        moves[1:-1, self.backlog] = np.diag(passing)
        weights, moves = -np.diff(np.r_[1, passing, 0]), -np.diff(moves, axis=0)
        return list(zip(weights, moves, map(self._not_due, days), strict=True))

    def _not_due(self, day: int) -> NotDue:
        if day not in self._known:
            self._known[day] = self._find_not_due(day)
        return self._known[day]

    def _find_not_due(self, day: int) -> NotDue:
        delay, hazard = self.delay, self._up_to(day)
        bins, n_ticks = np.arange(len(hazard)), hazard.shape[1]
        # An older failure has been reported even at the lowest rates of each bin.
        slowest = np.cumsum(self.hazard.min(axis=1)[delay.wait.bin(np.arange(n_ticks))])
        begun = np.searchsorted(self.ticks[:-1], day, side="right")
        first = max(begun - np.searchsorted(slowest, -np.log(_NONE_LEFT)) - 2, 0)
        hazard, span = hazard[:, first:begun], begun - first
        bounds = np.minimum(np.arange(span)[:, None] + np.r_[delay.wait.edges, span], span)

        def running(rates: Array) -> Array:
            sums = np.zeros((len(rates), span + 1, *rates.shape[2:]))
            np.cumsum(rates, axis=1, out=sums[:, 1:])
            return sums

        total = running(hazard)
        low, high = total[bins, bounds[:, :-1]], total[bins, bounds[:, 1:]]
        slopes = [high - low]
        if "delay_level" in delay.blocks:
            eras = np.clip(np.r_[delay.eras, n_ticks] - first, 0, span)
            by_era = np.zeros((2, span, len(delay.eras)))
            used = np.flatnonzero(np.diff(eras))
            inside = np.clip(total[:, np.r_[eras[used], span]], low[..., None], high[..., None])
            by_era[..., used] = np.tensordot(
                [np.ones(len(bins)), delay.tilt], np.diff(inside), (1, 1)
            )
            slopes += list(by_era)
        if delay.blocks.sizes.get("delay_days"):
            marked = running(hazard[..., None] * _day_marks(self.ticks[first:begun]))
            # With the bins first, NumPy sums over them in long runs.
            rows, marked = (span + 1) * bins[:, None], marked.reshape(-1, marked.shape[2])
            begin, end = (marked.take(rows + b, axis=0) for b in (bounds.T[:-1], bounds.T[1:]))
            slopes.append((end - begin).sum(axis=0))
        share = np.r_[np.zeros(first), np.exp(-slopes[0].sum(axis=1)), np.ones(n_ticks - begun)]
        whole = np.zeros((n_ticks, len(self.params)))
        whole[first:begun, : self.backlog.start] = -share[first:begun, None] * np.hstack(slopes)
        return NotDue(share, whole)

    def _days_in(self, edges: Array, day: int) -> Array:
        """The days up to `day` that each stretch shares with each tick: (stretch, tick)."""
        ticks = np.minimum(self.ticks, day + 1)
        return np.diff(np.clip(ticks, edges[:-1, None], edges[1:, None]), axis=1)

    def unreported(self, edges: Array, day: int) -> tuple[Array, Array]:
        """The share of the failures between each two `edges` that is not reported by a `day`.

        The derivatives come second: (stretch, parameter).
        """
        share, open_, slopes = self.pending(day)
        overlap, later = self._days_in(edges, day), np.diff(np.maximum(edges, day + 1))
        by_stretch = overlap[:, open_] @ (-share[open_, None] * slopes)
        return (overlap @ share + later) / np.diff(edges), by_stretch / np.diff(edges)[:, None]

    def information(self, edges: Array, failures: Array) -> Array:
        """That of the reports expected from so many failures between each two `edges`."""
        until, wait = self.delay.reports.until, self.delay.wait
        hazard = self._up_to(until)
        by_tick = failures / np.diff(edges) @ self._days_in(edges, until)
        n_ticks, waiting, at_risk = len(by_tick), by_tick.copy(), np.zeros(hazard.shape)
        stays = np.exp(-hazard)
        # `waiting` has the failures of each tick that are still unreported after this delay.
        for delay, bin_ in enumerate(wait.bin(np.arange(n_ticks))):
            waiting = waiting[: n_ticks - delay]
            at_risk[bin_, delay:] += waiting
            waiting *= stays[bin_, delay:]
            if delay % 32 == 31 and waiting.sum() < _NONE_LEFT * by_tick.sum():
                break
        each = hazard**2 / np.expm1(np.clip(hazard, 1e-300, 700))
        passing = np.repeat(
            np.r_[1, np.exp(self.params[self.backlog])],
            np.diff(self.delay.backlog_ticks, prepend=0),
        )
        weights = (at_risk * each * passing).reshape(-1, 1)
        information = (self.design.T @ self.design.multiply(weights).tocsr()).toarray()
        for weight, moves, (share, slopes) in self._cuts(until):
            # That counted the failures not yet due as if they had been seen to wait.
            left = share > _NONE_LEFT**2
            information -= weight * slopes[left].T * (by_tick[left] / share[left]) @ slopes[left]
            cross = np.outer(by_tick @ slopes, moves)
            information -= cross + cross.T + np.diag(by_tick @ share * moves)
        return information

    def distribution(self, days: int, era: int = -1) -> WaitDistribution:
        """The delay in days, up to so many, if the rates of one era were to last."""
        delay, values = self.delay, self.delay.blocks.split(self.params)
        logs = values["delay"]
        if "delay_level" in values:
            logs = logs + values["delay_level"][era] + values["delay_tilt"][era] * delay.tilt
        if "delay_days" in values:
            logs = logs + np.log(np.exp(_day_marks(np.arange(364)) @ values["delay_days"]).mean())
        ticks = np.arange(days + 1) / delay.tick_days
        return WaitDistribution(delay.wait.days_in_bins(ticks) * np.exp(logs))

    def present_value(self, edges: Array, rate: float, days: int) -> Array:
        """What 1 paid at the report of an unreported failure between each two `edges` is worth.

        `rate` is the daily force of interest from the last day of the records, and delays are
        followed for so many `days`.
        """
        mass, until = self.distribution(days).mass, self.delay.reports.until
        discounted = mass * np.exp(-rate * np.arange(len(mass)))
        worth, left = (np.cumsum(chances[::-1])[::-1] for chances in (discounted, mass))
        failed = np.arange(edges[0], edges[-1])
        waited = np.maximum(until + 1 - failed, 0)
        daily = np.exp(-rate * (failed - until - 0.5)) * worth[waited], left[waited]
        paid, claims = (np.add.reduceat(values, edges[:-1] - failed[0]) for values in daily)
        return paid / np.maximum(claims, 1e-300)
