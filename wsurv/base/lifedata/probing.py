"""What a model's parameters mean, learnt by trying its `lifetime` on a few rows.

A user's `location` need not be a log time, nor `log_sigma` a scale, so neither is assumed.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Mapping, Sequence
from itertools import product
from typing import Any

import numpy as np

from wsurv.base.engine import Sample
from wsurv.core.existence import Limit
from wsurv.core.kernels import total_log_probability
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.core.observations import Observations
from wsurv.core.scales import Scales, measure_scales
from wsurv.errors import DataError

Start = dict[str, FloatOrArray]
#: The most failures, and the most survivors, on which a life is tried.
_ROWS = 32


def example_life(
    lifetime: Callable[..., Lifetime], names: Sequence[str], ready: bool = False
) -> Any:
    """The life at predictors of 0; or None if, not being `ready`, the model lacks an attribute."""
    try:
        with quietly():
            life = lifetime(**{name: np.zeros(1) for name in names})
    except AttributeError:
        if ready:
            raise
        return None
    except TypeError:
        _check_arguments(lifetime, names)
        raise
    if not isinstance(life, Lifetime):
        raise DataError(f"lifetime() must return a wsurv.Lifetime, not {life!r:.60}.")
    for name, value in vars(life).items():
        if callable(getattr(Lifetime, name, None)) and not callable(value):
            raise DataError(
                f"{type(life).__name__} has an attribute {name!r}, which hides the method of that "
                "name that every Lifetime needs. Rename the attribute."
            )
    return life


def _check_arguments(lifetime: Callable[..., Lifetime], names: Sequence[str]) -> None:
    try:
        inspect.signature(lifetime).bind(**dict.fromkeys(names))
    except TypeError:
        raise DataError(
            f"lifetime() must take the model's predictors, which are {', '.join(names)}. The main "
            "formula's is always called location. Name any others in a tuple, as in "
            'extra_predictors = ("growth",).'
        ) from None


def is_same_life(
    one: Callable[..., Lifetime], other: Callable[..., Lifetime], names: Sequence[str]
) -> bool:
    """Whether two models make the same life from the same predictors."""
    values = {name: np.array([[1e-5], [0.3]]) / (1 + k) for k, name in enumerate(names)}
    with quietly():
        ages = np.geomspace(1e-6, 1e9, 61)
        ours, theirs = (make(**values).cumulative_hazard(ages) for make in (one, other))
    return bool(np.allclose(ours, theirs, 1e-10, 0, equal_nan=True))


def is_location_scale(lifetime: Callable[..., Lifetime], names: Sequence[str]) -> bool:
    """Whether `location` shifts log life (or life) and `log_sigma` stretches it, and no more."""
    if "log_sigma" not in names or example_life(lifetime, names) is None:
        return False
    location, log_sigma = np.array([[0.0], [0.7], [0.0]]), np.array([[0.0], [0.0], [-0.4]])
    values = dict.fromkeys(names, np.full((3, 1), 0.3))
    with quietly():
        life = lifetime(**values | {"location": location, "log_sigma": log_sigma})
        y = location + np.exp(log_sigma) * np.array([-1.3, 0.2, 0.9])
        cum_hazard = life.cumulative_hazard(np.exp(y) if life.positive else y)
        return bool(
            np.allclose(cum_hazard, cum_hazard[0], 1e-9, 0) and (np.diff(cum_hazard) > 0).all()
        )


class Probe:
    """A few of a sample's rows, from the youngest to the oldest, and a model's life on them."""

    def __init__(
        self, sample: Sample, observations: Observations, lifetime: Callable[..., Lifetime]
    ) -> None:
        self.sample, self.layout, self.lifetime = sample, sample.layout, lifetime
        seen = observations.take(sample.rows, sample.weight)
        ages = np.where(seen.failed, seen.upper, seen.lower)
        chosen, weights = [], []
        for rows in (np.flatnonzero(seen.failed), np.flatnonzero(~seen.failed)):
            ranks = np.linspace(0, len(rows) - 1, min(len(rows), _ROWS)).round().astype(int)
            chosen.append(some := rows[np.argsort(ages[rows], kind="stable")[ranks]])
            weights.append(seen.weight[some] * seen.weight[rows].sum() / seen.weight[some].sum())
        #: The rows' positions in the sample.
        self.places = np.concatenate(chosen)
        self.seen, self.ages = seen.take(self.places, np.concatenate(weights)), ages[self.places]
        self.free = [p.name for p in self.layout.linear_predictors if p.names]

    def _predictors(self, start: Mapping[str, FloatOrArray]) -> dict[str, Array]:
        """Every predictor (1, rows), given the free ones on the sample."""
        values, rows = {}, self.sample.rows
        for predictor in self.layout.linear_predictors:
            held = self.layout.offset(predictor, rows)
            value = start.get(predictor.name, 0.0) if predictor.names else held
            values[predictor.name] = np.broadcast_to(value, len(rows))[None, self.places]
        return values

    def scales(self, params: Array, limits: Mapping[str, Limit]) -> Scales:
        """The scales of the free predictors, by their effect on the log hazards at these rows."""
        layout, rows = self.layout, self.sample.rows[self.places]
        centre = self._predictors(
            {
                p.name: self.sample.values(p, params[layout.slices[p.name]])
                for p in layout.linear_predictors
            }
        )
        for predictor in (p for p in layout.linear_predictors if p.name in limits):
            drift = limits[predictor.name].drift(layout.matrix(predictor)[rows])
            centre[predictor.name] = centre[predictor.name] + np.where(np.isnan(drift), 0.0, drift)

        def log_hazards(shifts: Array) -> Array:
            moved = {name: centre[name] + shifts[:, [k]] for k, name in enumerate(self.free)}
            life = self.lifetime(**centre | moved)
            logs = [np.log(life.cumulative_hazard(self.ages))]
            if self.seen.exact.any():
                logs.append(life.log_hazard(self.ages)[..., self.seen.exact])
            return np.hstack([np.broadcast_to(v, (len(shifts), v.shape[-1])) for v in logs])

        with quietly():
            unmoved = log_hazards(np.zeros((1, len(self.free))))[0]
        if not (finite := np.isfinite(unmoved)).any():
            return Scales(np.ones(len(self.free)), np.eye(len(self.free)), 0.0)
        return measure_scales(lambda s: (log_hazards(s) - unmoved)[:, finite], len(self.free))

    def outlives_all(self, start: Start) -> bool:
        """Whether the hazard dies away as the location grows, as it does for a log time."""
        values = self._predictors(start)
        values["location"] = values["location"] + np.array([[-3.0], [0.0], [60.0], [np.inf]])
        with quietly():
            shorter, here, longer, limit = self.lifetime(**values).cumulative_hazard(self.ages)
        return bool((shorter >= here).all() and (longer <= 1e-6 * here).all() and not limit.any())

    def starts(self, given: Start, rough: Start, positive: bool) -> list[Start]:
        """Ways to fill in what `given` leaves out, with the likeliest first.

        A parameter is likely to be a pure number, a time, a rate, or the log of one of those. So
        each is tried as each, with the sizes that the `rough` Weibull fit gives them.
        """
        if not (missing := [name for name in self.free if name not in given]):
            return [given]
        logs: list[Any] = [self.sample.shares @ rough["location"], rough["log_sigma"]]
        with quietly():
            sizes = np.exp(np.outer(logs if positive else logs[1:], [1, -1])).ravel()
        guesses: list[Any] = [0.0, 1.0, -1.0, *logs, -logs[0], -logs[1], *sizes]
        by_row = [*guesses[:3], rough["location"], logs[1], -rough["location"], *guesses[6:]]
        options = [by_row if name == "location" else guesses for name in missing]
        tables = [
            np.array([self._predictors({name: value})[name][0] for value in values])
            for name, values in zip(missing, options, strict=True)
        ]
        # Three predictors are crossed at a time, with the others at their best so far.
        best, held = np.zeros(len(missing), int), self._predictors(given)
        for first in reversed(range(0, max(len(missing) - 1, 1), 2)):
            count = min(3, len(missing) - first)
            picks = np.tile(best, (len(guesses) ** count, 1))
            picks[:, first : first + count] = list(product(range(len(guesses)), repeat=count))
            tried = {name: tables[k][picks[:, k]] for k, name in enumerate(missing)}
            llf = self._loglike(held | tried, len(picks))
            best = picks[llf.argmax()]
        ranked = np.argsort(-llf, kind="stable")[: max(1, np.isfinite(llf).sum())]
        if len(missing) > 1:
            # The likeliest few for each guess at the first predictor, so that the starts differ.
            leads = picks[ranked, 0]
            ranked = ranked[
                (leads[:, None] == np.arange(len(guesses))).cumsum(axis=0)[range(len(leads)), leads]
                <= 8
            ]
            live = self._all_matter(held, {name: tried[name][ranked] for name in missing})
            ranked = ranked[live] if live.any() else ranked
            ranked = ranked[np.sort(np.unique(picks[ranked, 0], return_index=True)[1])]
            # A log time is always among them, being the commonest, and the same in any unit.
            ranked[1:] = ranked[1:][np.argsort(picks[ranked[1:], 0] != 3, kind="stable")]
        return [
            given | {name: options[k][pick[k]] for k, name in enumerate(missing)}
            for pick in picks[ranked[: 4 if len(missing) > 1 else 1]]
        ]

    def _all_matter(self, held: dict[str, Array], tried: dict[str, Array]) -> Array:
        """Whether the life responds to every predictor, for each of a stack of guesses."""
        with quietly():
            here = self.lifetime(**held | tried).cumulative_hazard(self.ages)
            live = np.ones(len(here), bool)
            for name, values in tried.items():
                nudged = {name: np.where(values == 0, 0.01, 1.01 * values)}
                there = self.lifetime(**held | tried | nudged).cumulative_hazard(self.ages)
                live &= ~np.isclose(there, here, 1e-4, 0).all(axis=-1)
        return live

    def _loglike(self, predictors: dict[str, Array], count: int) -> Array:
        """The log-likelihood (count,) of a stack of predictors; -inf where there is no life."""
        total = np.zeros(count) + total_log_probability(
            lambda rows: self.lifetime(**{k: v[:, rows] for k, v in predictors.items()}), self.seen
        )
        with quietly():
            valid = (self.lifetime(**predictors).cumulative_hazard(self.ages) >= 0).all(axis=-1)
        return np.where(valid & np.isfinite(total), total, -np.inf)
