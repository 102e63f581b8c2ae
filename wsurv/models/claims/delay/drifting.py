"""The engine's delay, with a smooth rate of failure in place of the sales."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg, special

from wsurv.core.numerics import Array, log1mexp, quietly
from wsurv.inference.effects.bases import Effect, JumpPrior, SizePrior
from wsurv.inference.effects.fitting import EffectsModel, Terms
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.components.delay import Delay, DelayAt, Reports
from wsurv.models.claims.engine.piecewise import choose_edges
from wsurv.models.claims.engine.settings import WaitSettings

_DRAWS = 4000
#: Up to this dispersion, the first fit stands.
_CHANCE = 1.3
#: The claims' worth of belief that the delays have run out.
_LENT = 20.0
#: The last eras in which the share of reports that is made may vary, and that may have a backlog.
_VARYING, _BACKLOGS = 18, 3
#: The priors of the effects' sizes. Those of the log rate of failure are per stretch. Its trend is
#: kept mild, since a steep one would run on through the last days, of which little is known.
_PRIORS: dict[str, SizePrior | JumpPrior] = {
    "delay_walk": SizePrior(0.5, 0.06, 1.2),
    "delay_steps": JumpPrior(0.01, 1.0),
    "delay_noise": SizePrior(0.6, 0.15, 0.8),
    "delay_tilt": SizePrior(0.5, 0.06, 1.2),
    "delay_days": JumpPrior(0.1, 2.0),
    "backlog": JumpPrior(0.03, 0.45, -1.6),
    "made_noise": SizePrior(0.6, 0.08, 0.6),
    "made_walk": SizePrior(0.6, 0.06, 0.6),
    "rate_trend": SizePrior(0.3, 0.015, 0.25),
    "rate_walk": SizePrior(0.2, 0.06, 0.9),
    "rate_noise": SizePrior(0.4, 0.1, 0.8),
    "rate_steps": JumpPrior(0.005, 1.0),
}


def first_state(
    first_day: int, until: int, frequency: str | None, gradual: bool, forced: bool
) -> dict[str, Any]:
    """All that a fit needs beside the claims, in plain types. If `forced`, the pace must move."""
    priors = {name: (type(prior).__name__, *prior) for name, prior in _PRIORS.items()}
    if forced:
        priors["delay_walk"] = ("SizePrior", 0.0, *_PRIORS["delay_walk"][1:])
    return {
        "span": (first_day, until, frequency, gradual),
        "priors": priors,
        "waits": asdict(WaitSettings()),
        "lent": _LENT,
        "varying": _VARYING,
        "backlogs": _BACKLOGS,
        "dispersion": 1.0,
    }


@dataclass(frozen=True, eq=False)
class Curves(Effect):
    """An effect whose basis is given."""

    curves: Array

    def basis(self, length: int) -> Array:
        return self.curves


class DriftingDelay:
    """The delay's parameters, then the level of the log rate, then its departures.

    The rate of failure is level within each *stretch* of ticks. Each row of claims has its tick of
    failure, its delay and its count. `state` is that of `first_state`, or of `fit`.
    """

    def __init__(
        self,
        ticks: pd.PeriodIndex,
        failed: Array,
        delay: Array,
        count: Array,
        state: Mapping[str, Any],
    ) -> None:
        self.state, self.rows = dict(state), (failed, delay, count)
        first_day, self.until, frequency, _ = state["span"]
        starts = ticks.asfreq("D", "start").asi8
        waits = WaitSettings(**state["waits"])
        if "bins" not in state:
            self.state["bins"] = _bins(delay, count, waits)
            self.state["eras"] = starts[_eras(ticks)]
            self.state["stretches"] = _stretches(len(ticks), frequency is None)
        stretches = self.state["stretches"]
        reports = Reports(starts[failed], starts[failed + delay], count, *state["span"])
        self.delay = Delay(reports, self.state["eras"], waits, self.state["bins"], state["varying"])
        #: The first day of each tick that was watched, the days in it, and its stretch.
        self.edges = np.r_[first_day, starts[1:], self.until + 1]
        self.days = np.diff(self.edges)
        self.stretch = np.searchsorted(stretches, np.arange(len(ticks)), side="right") - 1
        self.seen = np.bincount(self.stretch[failed], count, len(stretches))

        # Time is counted back from the last stretch, in the length of that.
        lengths = np.diff(stretches, append=len(ticks))
        time = (stretches + lengths / 2 - len(ticks) + lengths[-1] / 2) / lengths[-1]
        self.rate_design = np.column_stack([np.ones(len(time)), np.eye(len(time))])
        self.blocks = Blocks.of(self.delay.blocks.sizes | {"level": 1, "rate": len(time)})
        self.size = self.delay.blocks.size
        starts, roots, targets = zip(*self.delay.parameters.values(), strict=True)
        self.start = np.r_[*starts, np.log(count.sum() / self.days.sum()), np.zeros(len(time))]
        self.prior_root, self.prior_target = linalg.block_diag(*roots), np.concatenate(targets)
        self.effects = EffectsModel(self.terms, self.blocks.size, self.blocks, self._catalog(time))

    def _catalog(self, time: Array) -> list[Effect]:
        eras = np.eye(len(self.delay.eras))
        # Walks of the pace end at 0, and those of the rate are centred on the claims.
        walk = np.tri(len(eras))[:, 1:] - 1
        weights = (self.seen + 1e-3) / (self.seen + 1e-3).sum()
        centred = np.eye(len(time)) - weights
        before = centred @ (time[1:] > time[:, None])
        since = np.tri(self.blocks.sizes["delay_backlog"])
        bases = {
            "delay_walk": ("delay_level", walk),
            "delay_steps": ("delay_level", walk),
            "delay_noise": ("delay_level", eras),
            "delay_tilt": ("delay_tilt", walk),
            "delay_days": ("delay_days", np.eye(self.blocks.sizes["delay_days"])),
            "backlog": ("delay_backlog", since[:, -self.state["backlogs"] :]),
            "made_noise": ("delay_backlog", np.eye(len(since))),
            "made_walk": ("delay_backlog", since),
            "rate_trend": ("rate", centred @ time[:, None]),
            "rate_walk": ("rate", before * np.sqrt(np.diff(time))),
            "rate_noise": ("rate", centred),
            "rate_steps": ("rate", before),
        }
        kinds: dict[str, Any] = {"SizePrior": SizePrior, "JumpPrior": JumpPrior}
        priors = self.state["priors"]
        return [
            Curves(name, name, block, block, kinds[priors[name][0]](*priors[name][1:]), basis)
            for name, (block, basis) in bases.items()
            if basis.any()
        ]

    def _delay_and_failures(self, vector: Array) -> tuple[DelayAt, Array]:
        """The delay, and the failures in each tick."""
        rates = np.exp(self.rate_design @ vector[self.size :])
        return DelayAt(self.delay, vector[: self.size], self.until), rates[self.stretch] * self.days

    def terms(self, vector: Array) -> Terms:
        """The log-likelihood of the reports as Poisson counts, over the dispersion."""
        delay, failures = self._delay_and_failures(vector)
        value, by_delay = delay.terms()
        pending, open_, slopes = delay.pending(self.until)
        expected = np.bincount(self.stretch, failures * (1 - pending))
        cross = np.zeros((len(expected), self.size))
        np.add.at(cross, self.stretch[open_], (failures * pending)[open_, None] * slopes)
        design = self.rate_design
        value += self.seen @ design @ vector[self.size :] - expected.sum()
        score = np.r_[by_delay - cross.sum(axis=0), (self.seen - expected) @ design]
        information = np.block(
            [
                [delay.information(self.edges, failures), cross.T @ design],
                [design.T @ cross, design.T * expected @ design],
            ]
        )
        value, score, information = (
            term / self.state["dispersion"] for term in (value, score, information)
        )
        misfit = self.prior_root @ vector[: self.size] - self.prior_target
        score[: self.size] -= misfit @ self.prior_root
        information[: self.size, : self.size] += self.prior_root.T @ self.prior_root
        # Many failures that are seldom reported look like few that soon are. So some claims are
        # lent, of which it is known only that they took no longer than the longest seen.
        (cum_hazard,), (slope,) = self._cum_hazard(vector, np.array([self.delay.wait.longest]))
        lent, cum_hazard = self.state["lent"], np.minimum(cum_hazard, 600)
        score[: self.size] += lent / np.expm1(cum_hazard) * slope
        information[: self.size, : self.size] += (
            lent / np.expm1(cum_hazard) * np.outer(slope, slope)
        )
        return Terms(value + lent * log1mexp(-cum_hazard) - misfit @ misfit / 2, score, information)

    def fit(self) -> dict[str, Any]:
        """The state, with its solution."""
        self.state["solution"] = self.effects.fit(self.start)
        if (dispersion := self._dispersion()) > _CHANCE:
            self.state["dispersion"] = dispersion
            self.state["solution"] = self.effects.fit(self.start)
        return self.state

    @property
    def vector(self) -> Array:
        """The posterior mean."""
        return self.effects.matrix @ self.state["solution"]["coordinates"]

    def _dispersion(self) -> float:
        """Pearson's, of how each stretch's claims fall among the bins of delay."""
        (failed, delays, count), wait = self.rows, self.delay.wait
        delay, waiting = self._delay_and_failures(self.vector)
        fitted, seen = np.zeros((2, wait.size, len(self.seen)))
        # The last tick may be unfinished, and is left out.
        n_ticks, hazard = len(waiting) - 1, delay.hazard
        whole = failed + delays < n_ticks
        np.add.at(seen, (wait.bin(delays), self.stretch[failed]), count * whole)
        passing = np.exp(np.r_[0, self.vector[self.blocks["delay_backlog"]]])
        passing = passing.repeat(np.diff(self.delay.backlog_ticks, prepend=0))
        totals = np.insert(np.cumsum(hazard, axis=1), 0, 0, axis=1)
        bounds = np.minimum(np.r_[wait.edges, n_ticks][:, None] + np.arange(n_ticks + 1), n_ticks)
        for k, total in enumerate(totals):
            reported = waiting * -np.expm1(total[bounds[k]] - total[bounds[k + 1]])
            fitted[k] = np.bincount(self.stretch, reported * passing[bounds[k]])
            waiting = waiting - reported
        fitted *= seen.sum(axis=0) / np.maximum(fitted.sum(axis=0), 1e-300)
        cells = fitted >= 2
        df = cells.sum() - cells.any(axis=0).sum() - cells.any(axis=1).sum()
        pearson = ((seen - fitted)[cells] ** 2 / fitted[cells]).sum()
        return float(pearson / df) if df >= 10 else 1.0

    def _moves(self, rng: np.random.Generator) -> Array:
        """Draws of the error of the coordinates."""
        return self.effects.draw(self.state["solution"], _DRAWS, rng)[0]

    @cached_property
    def _today(self) -> Array:
        """The design of the log hazards in the next four weeks: (bin, tick, parameter)."""
        ticks, bins = self.delay.ticks_to(self.until + 28), self.delay.wait.size
        design, n_ticks = self.delay.design_on(ticks), len(ticks) - 1
        ahead = np.arange(min(len(self.days), n_ticks - 1), n_ticks)
        rows = design[(n_ticks * np.arange(bins)[:, None] + ahead).ravel()]
        return rows.toarray().reshape(bins, len(ahead), -1)

    def _cum_hazard(self, vector: Array, delays: Array) -> tuple[Array, Array]:
        """At today's pace, that by the end of these delays, and its derivatives."""
        hazards = np.exp(self._today @ vector[: self.size]) / self._today.shape[1]
        within = self.delay.wait.days_in_bins(delays + 1)
        return within @ hazards.sum(axis=1), within @ np.einsum("bt,btp->bp", hazards, self._today)

    def shares(self) -> tuple[Array, Array]:
        """The share that is reported within each delay at today's pace, and its standard error."""
        cum_hazard, slopes = self._cum_hazard(self.vector, np.arange(self.delay.wait.longest + 1))
        covariance = np.cov(
            (self.effects.matrix @ self._moves(np.random.default_rng(0)))[: self.size]
        )
        variance = np.einsum("dp,dp->d", slopes @ covariance, slopes)
        return -np.expm1(-cum_hazard), np.exp(-cum_hazard) * np.sqrt(np.maximum(variance, 0))

    def unreported(self, codes: Array, rng: np.random.Generator) -> tuple[Array, Array, float]:
        """By the periods in `codes`: the claims to come, draws of their mean, the dispersion."""
        # The first column has no error, and gives the estimate.
        moves = np.insert(self._moves(rng), 0, 0.0, axis=1)
        errors, vector = self.effects.matrix @ moves, self.vector
        backlog = self.blocks["delay_backlog"]
        # Reports that were held back are still to come. Those that were never made are not.
        jumps = self.effects.places.get("backlog", slice(0))
        drawn = self.state["solution"]["coordinates"][jumps, None] + moves[jumps]
        held = np.maximum(-np.expm1(self.effects.matrix[backlog, jumps] @ drawn), 0)
        walk = self.effects.places.get("made_walk", slice(0))
        made = self.state["solution"]["coordinates"][walk, None] + moves[walk]
        # A backlog is there or not, so it is kept out of what is taken to be linear.
        vector[backlog] = errors[backlog] = 0.0
        delay, failures = self._delay_and_failures(vector)
        pending, open_, slopes = delay.pending(self.until)
        by_tick = np.zeros((len(pending), self.size))
        by_tick[open_] = slopes
        # The share of each tick's failures that fell due in each of the last eras.
        eves = np.minimum(self.delay.ticks[self.delay.backlog_ticks] - 1, self.until)
        due = -np.diff([delay.pending(day)[0] for day in eves], axis=0).T
        ticks = np.flatnonzero(failures * (pending + due @ held.max(axis=1)) > 1e-6)
        means = np.zeros((codes[-1] + 1, errors.shape[1]))
        for some in np.array_split(ticks, len(ticks) // 256 + 1):
            logs = self.rate_design[self.stretch[some]] @ errors[self.size :]
            # The claims fix the rate times the share reported, so that is what moves linearly.
            with quietly():
                cum_hazard = np.clip(-np.log(pending[some, None]), 1e-100, 600)
                move = np.clip(by_tick[some] @ errors[: self.size] / cum_hazard, -20, 20)
                logs += (
                    move / special.exprel(cum_hazard)
                    + log1mexp(-cum_hazard)
                    - log1mexp(-cum_hazard * np.exp(move))
                )
                share = np.exp(-cum_hazard * np.exp(move)) + due[some] @ held
            logs += made.sum(axis=0)
            np.add.at(means, codes[some], failures[some, None] * np.exp(logs.clip(max=30)) * share)
        return means[:, 0], means[:, 1:].T, self.state["dispersion"]


def _bins(delay: Array, count: Array, settings: WaitSettings) -> Array:
    """The usual bins; and if the delays are few, one for each that has enough claims."""
    tally = np.bincount(delay, count)
    common = np.flatnonzero((tally >= settings.per_bin) & (len(tally) <= 2 * settings.bins))
    return np.union1d(choose_edges(delay, count, settings), common)


def _runs(size: int, length: int, equal: int) -> Array:
    """The first ticks of runs back from the end: so many `equal` ones, and then ever longer."""
    lengths = length * np.r_[np.ones(equal), np.ceil(1.25 ** np.arange(1, 60))]
    return np.unique(np.maximum(size - np.cumsum(lengths), 0)).astype(int)


def _stretches(size: int, daily: bool) -> Array:
    """The first tick of each stretch. Over 100 days are taken by the week."""
    return _runs(size, 7 if daily and size > 100 else 1, 40)


def _eras(ticks: pd.PeriodIndex) -> Array:
    """The first tick of each era: a month, or in short records a twelfth of them."""
    months = ticks.asfreq("M").asi8
    if np.ptp(months) < 12:
        return _runs(len(ticks), -(-len(ticks) // 12), 12)
    firsts = np.unique(months, return_index=True)[1]
    return firsts[_runs(len(firsts), 1, 24)]
