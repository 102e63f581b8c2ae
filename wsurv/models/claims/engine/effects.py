"""The random effects of a fit of claims. Each has a line in `catalog`, and a prior in settings."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wsurv.core.numerics import Array
from wsurv.inference.effects.bases import Effect, JumpPrior, Noise, Season, SizePrior, Walk
from wsurv.models.claims.engine.blocks import Blocks
from wsurv.models.claims.engine.exposure.collapse import Exposure
from wsurv.models.claims.engine.lives import LEVELS
from wsurv.models.claims.engine.settings import PriorSettings


def catalog(exposure: Exposure, blocks: Blocks) -> list[Effect]:
    """The effects on the blocks that a likelihood has."""
    priors, calendar, sizes = exposure.settings.priors, exposure.calendar, blocks.sizes
    months, batches = _month_weights(exposure), _batch_weights(exposure)
    last = np.arange(sizes.get("delay_level", 0)) == sizes.get("delay_level", 0) - 1
    season = {"first_month": calendar.first_month, "decay": exposure.settings.fit.season_decay}
    drift = {"weights": months, "persistence": priors.persistence}
    terms = {"mix": _mix(exposure) if "part_batch" in sizes else None}
    by_batch, by_era = {"weights": batches}, {"weights": last}
    # The name, which is also that of its prior; the kind; the block; the cause; and the title.
    table: list[tuple[str, Any, dict[str, Any], str, str, str]] = [
        ("season", Season, season, "month", "season", ""),
        ("drift", Walk, drift, "month", "drift", "step from month to month"),
        ("noise", Noise, {}, "month", "drift", "noise in single months"),
        ("batch", Effect, {}, "batch", "batch", ""),
        ("batch_walk", Walk, by_batch, "batch", "batch", "step from the one before"),
        ("batch_steps", Walk, by_batch, "batch", "batch", "lasting change"),
        ("batch_outliers", Effect, {}, "batch", "batch", "one far from the rest"),
        ("part_steps", WalkByPart, by_batch, "part_batch", "batch", "lasting change of a part"),
        ("part_terms", TermsByPart, terms, "part_batch", "batch", "a term's effect on a part"),
        ("part_outliers", Effect, {}, "part_batch", "batch", "one far from the rest in a part"),
        ("part_level", Effect, {}, "part_level", "part", "level"),
        ("part_tilt", Effect, {}, "part_tilt", "part", "shape"),
        ("age_smooth", Effect, {}, "age_smooth", "age", "smooth departure"),
        ("age_wearout", Effect, {}, "age_wearout", "age", "yearly growth by wear"),
        ("age_spikes", Effect, {}, "age_spikes", "age", "spike"),
        ("age_beyond", Effect, {}, "age_beyond", "age", "yearly trend past the oldest"),
        ("part_smooth", Effect, {}, "part_smooth", "age", "smooth departure of a part"),
        ("part_spikes", Effect, {}, "part_spikes", "age", "spike of a part"),
        ("delay_walk", Walk, by_era, "delay_level", "delay", "step from month to month"),
        ("delay_steps", Walk, by_era, "delay_level", "delay", "lasting change"),
        ("delay_noise", Effect, {}, "delay_level", "delay", "noise in single months"),
        ("delay_tilt", Walk, by_era, "delay_tilt", "delay", "long against short"),
        ("delay_backlog", Walk, {"weights": np.zeros(0)}, "delay_backlog", "delay", "backlog"),
        ("delay_days", Effect, {}, "delay_days", "delay", "weekday or month's end"),
    ]
    effects = [
        kind(name, f"{cause}, {title}".strip(", "), block, cause, _prior(priors, name), **more)
        for name, kind, more, block, cause, title in table
        if sizes.get(block)
    ]
    of_groups = SizePrior(*exposure.settings.groups.prior)
    effects += [Effect(n, n, n, n, of_groups) for n in blocks if n.startswith(LEVELS.format(""))]
    return [e for e in effects if not isinstance(e, TermsByPart) or e.mix.size]


def _prior(priors: PriorSettings, name: str) -> SizePrior | JumpPrior:
    """A saved fit holds each as a plain tuple."""
    return type(getattr(PriorSettings, name))(*getattr(priors, name))


class WalkByPart(Walk):
    """A walk over the batches for each part in turn."""

    def basis(self, length: int) -> Array:
        batches = len(self.weights)
        return np.kron(np.eye(length // batches), super().basis(batches))


@dataclass(frozen=True, eq=False)
class TermsByPart(Effect):
    """For each part in turn, the ways in which the `mix` of covariates differs between batches."""

    mix: Array

    def basis(self, length: int) -> Array:
        return np.kron(np.eye(length // len(self.mix)), self.mix)


@dataclass(frozen=True, eq=False)
class LoneBatch(Effect):
    """A value for one batch alone."""

    batch: int

    def basis(self, length: int) -> Array:
        return np.eye(length)[:, [self.batch]]


def retired_effect(exposure: Exposure, name: str) -> Effect:
    """The walk that never returns, or a batch set apart. Only formats 1 and 2 have these."""
    unused = SizePrior(0, 1, 1)
    if name == "walk":
        title = "drift, step from month to month"
        return Walk(name, title, "month", "drift", unused, _month_weights(exposure))
    month = np.datetime64(name.removeprefix("batch "), "M").astype(int)
    return LoneBatch(name, name, "batch", "batch", unused, month - exposure.calendar.first_month)


def centre(exposure: Exposure, cause: str, values: Array) -> float:
    """What to add to the values of a season, a drift or the batches, so their factors average 1."""
    if cause == "drift":
        # The claims, divided by their factors, count the exposure.
        return float(np.log(_month_weights(exposure) @ np.exp(-values)))
    weights = _batch_weights(exposure) if cause == "batch" else None
    return -float(np.log(np.average(np.exp(values), weights=weights)))


def _mix(exposure: Exposure) -> Array:
    """Leading contrasts of the patterns' shares, each with a range near 1: (batch, contrast)."""
    units = np.zeros((exposure.calendar.n_batches, exposure.axes.n_patterns))
    np.add.at(units, (exposure.groups.batch, exposure.groups.pattern), exposure.records.units.count)
    totals = units.sum(axis=1, keepdims=True)
    shares = (units - totals * units.sum(axis=0) / units.sum()) / np.maximum(totals, 1)
    axes, lengths, _ = np.linalg.svd(shares / np.sqrt(2), full_matrices=False)
    contrasts = (axes * lengths)[:, lengths > 0.1][:, : exposure.settings.fit.part_terms]
    # Rounding can flip an axis, and a saved coefficient would then change its meaning.
    ramp = np.sqrt(np.arange(len(contrasts)))
    return contrasts * np.where(ramp @ contrasts < 0, -1, 1)


def _month_weights(exposure: Exposure) -> Array:
    """Each month's share of the claims."""
    claims = exposure.observed + 1e-3
    return np.bincount(exposure.calendar.month, claims.sum(axis=1)) / claims.sum()


def _batch_weights(exposure: Exposure) -> Array:
    """Each batch's share of the units."""
    units = exposure.records.units.count
    return np.bincount(exposure.groups.batch, units) / units.sum()
