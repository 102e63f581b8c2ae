"""The values of a model's linear predictors at given covariates."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from wsurv.core.existence import Limit
from wsurv.core.numerics import Array, quietly
from wsurv.errors import NoFailuresWarning, warn
from wsurv.models.parts import Cases


class Predictors:
    """Maps a stack of parameter vectors to each part's values on some cases.

    Where `limits` sends a part to infinity its value is infinite, and where they leave it open it
    is NaN. An open part beside an infinite location does not matter, and keeps its finite
    stand-in unless `strict`.
    """

    def __init__(
        self, model: Any, cases: Cases, limits: Mapping[str, Limit], strict: bool = False
    ) -> None:
        self._model, self._cases = model, cases
        self.drift = {name: limit.drift(cases.matrices[name]) for name, limit in limits.items()}
        #: The cases at which some part is infinite.
        self.infinite = np.zeros(len(cases), bool)
        self._shifts = {}
        for part in model._parts:
            drift = self.drift.get(part.name, np.zeros(len(cases)))
            if part.follows in self.drift and not strict:
                drift = np.where(np.isnan(drift) & np.isinf(self.drift[part.follows]), 0.0, drift)
            if np.isnan(drift).any() and not strict:
                case = cases.describe(int(np.argmax(np.isnan(drift))))
                warn(f"For lack of failures there is no estimate at {case}.", NoFailuresWarning)
            self.infinite |= np.isinf(drift)
            self._shifts[part.name] = part.fixed + drift + (cases.offset if part.offset else 0.0)

    def __call__(self, params: Array, rows: Array | None = None) -> dict[str, Array]:
        """Each part's values, with a row for each parameter vector and a column for each case."""
        values, chosen = {}, slice(None) if rows is None else rows
        for part in self._model._parts:
            shift = self._shifts[part.name][chosen]
            if part.names:
                matrix = self._cases.matrices[part.name][chosen]
                values[part.name] = params[:, self._model._slices[part.name]] @ matrix.T + shift
            else:
                values[part.name] = np.broadcast_to(shift, (len(params), len(shift)))
        return values

    def at(self, params: Array) -> dict[str, Array]:
        """Each part's values at one parameter vector."""
        return {name: values[0] for name, values in self(params[None]).items()}

    def extremes(
        self,
        function: Callable[..., Array],
        edge: Mapping[str, Array],
        rows: Array,
        arguments: Sequence[Array],
        monotone: bool,
    ) -> Array:
        """The least and the greatest of a function, as the infinite parts run out from `edge`."""
        units = {
            part.name: np.exp(edge[part.spread][rows]) if part.spread else 1.0
            for part in self._model._parts
        }
        ways = {
            name: np.where(np.isinf(drift[rows]), np.sign(drift[rows]) * units[name], 0.0)
            for name, drift in self.drift.items()
        }

        def along(steps: Array) -> Array:
            at = {name: own[rows] + steps * ways.get(name, 0.0) for name, own in edge.items()}
            with quietly():
                return np.broadcast_to(function(at, *arguments), steps.shape)

        ends = np.repeat(along(np.zeros((1, len(rows)))), 2, axis=0)
        for end, sign in () if monotone else enumerate((-1, 1)):
            centre = np.full(len(rows), 100.0)
            for width, count in ((100, 801), (0.25, 101), (0.005, 101)):
                steps = np.maximum(centre + np.linspace(-width, width, count)[:, None], 0)
                values = sign * along(steps)
                values[np.isnan(values)] = -np.inf
                centre = steps[values.argmax(axis=0), np.arange(len(rows))]
            ends[end] = sign * np.maximum(sign * ends[end], values.max(axis=0))
        return ends
