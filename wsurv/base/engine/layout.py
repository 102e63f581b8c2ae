"""A model's linear predictors, the rows on which they are laid out, and their values there."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.engine.cases import Cases
from wsurv.base.engine.linear_predictors import LinearPredictor
from wsurv.core.existence import Limit
from wsurv.core.numerics import Array, FloatOrArray, quietly
from wsurv.core.observations import constant
from wsurv.errors import DataError, NoFailuresWarning, warn
from wsurv.formula.design import ArrayDesign, Design
from wsurv.formula.frame import ModelFrame
from wsurv.records.formats.arrow import as_column

#: A summary lists figures by level when the data have no more covariate patterns than this.
FEW_LEVELS = 12


class PredictorLayout:
    """A model's `linear_predictors`, with their parameters and designs, and the rows of its data.

    `by_name` gives each predictor and `slices` its place among the parameters `names`. `weight`
    counts the units that each row stands for. All but the rows outlives `remove_data`.
    """

    #: The parameters, point and limits of a fit with infinite parameters, which alone do not say
    #: what inf - inf is.
    unbounded: tuple[Array, Array, Mapping[str, Limit]] | None = None

    def __init__(
        self,
        linear_predictors: Sequence[LinearPredictor],
        designs: Mapping[str, Design | ArrayDesign],
        offset_name: str | None,
        pandas: bool,
    ) -> None:
        self.linear_predictors, self.designs = list(linear_predictors), dict(designs)
        self.offset_name, self.pandas, self.has_data = offset_name, pandas, False
        self.by_name = {predictor.name: predictor for predictor in linear_predictors}
        self.names: list[str] = []
        self.slices: dict[str, slice] = {}
        for predictor in linear_predictors:
            self.slices[predictor.name] = slice(
                len(self.names), len(self.names) + len(predictor.names)
            )
            self.names += predictor.names

    def hold(self, frame: ModelFrame, weight: Array | None) -> None:
        """Take the rows."""
        self._frame, self._cases, self.has_data = frame, Cases.of_frame(frame), True
        self.weight = constant(1.0, frame.size) if weight is None else weight

    def need_data(self) -> None:
        """Refuse to go on without the rows."""
        if not self.has_data:
            raise DataError(
                "This needs the data, which remove_data() has removed. Refit the model."
            )

    @property
    def frame(self) -> ModelFrame:
        """The rows, with their response, keywords and design matrices."""
        self.need_data()
        return self._frame

    def cases(self, exog: Any = None) -> Cases:
        """The rows of `exog`, or of the data."""
        if exog is None:
            self.need_data()
            return self._cases
        return Cases.of_exog(exog, self.designs, self.offset_name)

    @cached_property
    def patterns(self) -> Cases:
        """The distinct rows of covariates in the data, sorted."""
        return self.cases().patterns()[0]

    def few_patterns(self) -> Cases | None:
        """The `patterns` if they are few enough to list, or else None."""
        if "patterns" not in vars(self):
            if not self.has_data:
                return None
            first = self._cases.take(np.arange(min(len(self._cases), 500)))
            if len(first.patterns()[0]) > FEW_LEVELS:
                return None
        return self.patterns if len(self.patterns) <= FEW_LEVELS else None

    @property
    def has_covariates(self) -> bool:
        """Whether any formula has more than an intercept."""
        return not all(d.uniform or d.names == ["Intercept"] for d in self.designs.values())

    @property
    def offsets(self) -> list[str]:
        """The expressions in the formulas that bring an offset."""
        return [code for design in self.designs.values() for code in design.offsets]

    def matrix(self, predictor: LinearPredictor) -> Array:
        """A predictor's design matrix, of shape (rows, its parameters)."""
        return (
            self.frame.matrices[predictor.name]
            if predictor.names
            else np.empty((self.frame.size, 0))
        )

    def offset(self, predictor: LinearPredictor, rows: Array | None = None) -> FloatOrArray:
        """What is added to a predictor on these rows, or on all."""
        offset = self._cases.offset_of(predictor)
        return offset[rows] if rows is not None and isinstance(offset, np.ndarray) else offset

    def unit(self, predictor: LinearPredictor) -> float:
        """A large change in a predictor that has no `spread`."""
        return 1.0

    def is_known(self, predictor: LinearPredictor) -> bool:
        """Whether a predictor is a column of the data, with no parameter."""
        design = self.designs.get(predictor.name)
        return not predictor.names and design is not None and bool(design.names)

    def is_uniform(self, predictor: LinearPredictor) -> bool:
        """Whether a predictor is one parameter, the same on every row."""
        return bool(predictor.names) and self.designs[predictor.name].uniform

    def is_common(self, predictor: LinearPredictor) -> bool:
        """Whether a predictor has no covariates with parameters: it is uniform, or is held."""
        return not predictor.names or self.designs[predictor.name].uniform

    def vector(self, params: Any) -> Array:
        """A user's parameters as a vector in the order of `names`."""
        if isinstance(params, pd.Series | Mapping) and set(params.keys()) == set(self.names):
            params = [params[name] for name in self.names]
        vector = np.asarray(as_column(params), dtype=float)
        if vector.shape != (len(self.names),):
            raise DataError(f"Expected a value for each of {self.names}, not shape {vector.shape}.")
        return vector

    def stand_ins(self, params: Any) -> tuple[Array, Mapping[str, Limit]]:
        """A user's parameters; or, if they are a fit's infinite ones, its point and its limits."""
        vector = self.vector(params)
        if self.unbounded and np.array_equal(vector, self.unbounded[0], equal_nan=True):
            return self.unbounded[1:]
        return vector, {}

    def at(self, params: Any, cases: Cases) -> dict[str, Array]:
        """The predictors at a user's parameters. An infinite one acts only where its term does."""
        point, limits = self.stand_ins(params)
        nonfinite = ~np.isfinite(point)
        values = Predictors(self, cases, limits).at(np.where(nonfinite, 0.0, point))
        for name, place in self.slices.items():
            if nonfinite[place].any():
                terms = cases.matrices[name][:, nonfinite[place]]
                with quietly():
                    added = np.where(terms == 0, 0.0, terms * point[place][nonfinite[place]])
                    values[name] = values[name] + added.sum(axis=1)
        return values


class Predictors:
    """Maps a stack of parameter vectors to each predictor's values on some cases.

    Where `limits` sends a predictor to infinity its value is infinite, and where they leave it
    undetermined it is NaN. An undetermined predictor beside an infinite location does not matter,
    and keeps its finite stand-in unless `strict`.
    """

    def __init__(
        self,
        layout: PredictorLayout,
        cases: Cases,
        limits: Mapping[str, Limit],
        strict: bool = False,
    ) -> None:
        self._layout, self._cases = layout, cases
        self.drift = {name: limit.drift(cases.matrices[name]) for name, limit in limits.items()}
        #: The cases at which some predictor is infinite.
        self.infinite = np.zeros(len(cases), bool)
        self._shifts = {}
        for predictor in layout.linear_predictors:
            drift = self.drift.get(predictor.name, np.zeros(len(cases)))
            if predictor.follows in self.drift and not strict:
                drift = np.where(
                    np.isnan(drift) & np.isinf(self.drift[predictor.follows]), 0.0, drift
                )
            if np.isnan(drift).any() and not strict:
                case = cases.describe(int(np.argmax(np.isnan(drift))))
                warn(f"For lack of failures there is no estimate at {case}.", NoFailuresWarning)
            self.infinite |= np.isinf(drift)
            self._shifts[predictor.name] = cases.offset_of(predictor) + drift

    def __call__(self, params: Array, rows: Array | None = None) -> dict[str, Array]:
        """Each predictor's values (stack, cases), at `params` of shape (stack, parameters)."""
        values, chosen = {}, slice(None) if rows is None else rows
        for predictor in self._layout.linear_predictors:
            shift = self._shifts[predictor.name][chosen]
            if predictor.names:
                matrix = self._cases.matrices[predictor.name][chosen]
                values[predictor.name] = (
                    params[:, self._layout.slices[predictor.name]] @ matrix.T + shift
                )
            else:
                values[predictor.name] = np.broadcast_to(shift, (len(params), len(shift)))
        return values

    def at(self, params: Array) -> dict[str, Array]:
        """Each predictor's values at one parameter vector."""
        return {name: values[0] for name, values in self(params[None]).items()}

    def extremes(
        self,
        function: Callable[..., Array],
        edge: Mapping[str, Array],
        rows: Array,
        arguments: Sequence[Array],
        monotone: bool,
    ) -> Array:
        """A function's range, of shape (2, rows), as infinite predictors run out from `edge`."""
        units = {
            predictor.name: np.exp(edge[predictor.spread][rows]) if predictor.spread else 1.0
            for predictor in self._layout.linear_predictors
        }
        directions = {
            name: np.where(np.isinf(drift[rows]), np.sign(drift[rows]) * units[name], 0.0)
            for name, drift in self.drift.items()
        }

        def along(steps: Array) -> Array:
            moved = {
                name: start[rows] + steps * directions.get(name, 0.0)
                for name, start in edge.items()
            }
            with quietly():
                return np.broadcast_to(function(moved, *arguments), steps.shape)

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
