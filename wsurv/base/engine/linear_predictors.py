"""A model's linear predictors, and their parameters' names."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from wsurv.errors import DataError
from wsurv.formula.frame import ModelFrame


@dataclass(frozen=True)
class LinearPredictor:
    """One linear predictor of a model, such as the location or log sigma.

    Its design is the frame's of the same `name`; with none, it is held at `fixed`. `names` are
    its parameters' names; with a design and no parameters, it is that design's one column. `spread`
    names the predictor that is the log of this one's natural unit, as log sigma is for a location.
    `follows` names the location without which this one does not matter. `offset` says that the
    model's offset is added to it.
    """

    name: str
    names: tuple[str, ...]
    fixed: float = 0.0
    spread: str | None = None
    follows: str | None = None
    offset: bool = False


def further_predictor(frame: ModelFrame, name: str, plain: bool, follows: str) -> LinearPredictor:
    """A predictor beside a location. Its parameter is `name` if `plain`, else `name:<term>`."""
    names = (name,) if plain else tuple(f"{name}:{term}" for term in frame.designs[name].names)
    return LinearPredictor(name, names, follows=follows)


def location_scale_predictors(
    frame: ModelFrame, fixed_shape: float | None, plain_sigma: bool, prefix: str = ""
) -> list[LinearPredictor]:
    """`location` and `log_sigma`, behind a prefix that the frame's designs have too.

    `plain_sigma` says that no `sigma_formula` was given, so that the parameter is `log_sigma`.
    """
    location, sigma = f"{prefix}location", f"{prefix}log_sigma"
    names = tuple(prefix + term for term in frame.designs[location].names)
    first = LinearPredictor(location, names, spread=sigma, offset="offset" in frame.keywords)
    if fixed_shape is not None:
        return [first, LinearPredictor(sigma, (), fixed=-np.log(fixed_shape))]
    return [first, further_predictor(frame, sigma, plain_sigma, location)]


def check_shape(fixed_shape: Any, sigma_formula: Any = None) -> float | None:
    """`fixed_shape` as a positive number, or None."""
    if fixed_shape is None:
        return None
    if sigma_formula is not None:
        raise DataError("Give fixed_shape= or sigma_formula=, not both.")
    number = isinstance(fixed_shape, int | float | np.number) and not isinstance(fixed_shape, bool)
    if not (number and 0 < fixed_shape < np.inf):
        raise DataError(f"fixed_shape must be one positive number, not {fixed_shape!r}.")
    return float(fixed_shape)
