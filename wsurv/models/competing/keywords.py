"""The keywords `mode`, `censored` and `by_mode`, checked."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from wsurv.base.engine import check_shape
from wsurv.core.families import Family, held_shape, read_family
from wsurv.core.numerics import Array
from wsurv.core.observations import Observations
from wsurv.errors import DataError, name_rows, warn
from wsurv.formula.columns import Column, code
from wsurv.formula.design import right_side, split_formula
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.formula.outcomes import read_observations
from wsurv.records.columns import check_spelling

MAX_MODES = 200
#: In place of a mode's position: a unit that is still running, and a failure of unknown cause.
RUNNING, UNKNOWN = -1, -2

#: Labels that seem to mark a survivor, and a failure of unknown cause.
_SURVIVOR = {"0", "0.0", "false", "none", "no", "ok", "alive", "working", "running", "stillrunning"}
_SURVIVOR |= {"censored", "censor", "cens", "rightcensored", "suspended", "suspension", "susp"}
_SURVIVOR |= {"survived", "survivor", "surviving", "unfailed", "nofailure", "notfailed"}
_SURVIVOR |= {"inservice", "nan", "null", "na", "n/a", "<na>", ""}
_NO_CAUSE = {"unknown", "?", "masked", "undetermined", "undiagnosed", "missing"}


class Form(NamedTuple):
    """One mode's model. No `formula` means the main one."""

    formula: str | None
    sigma_formula: str | None
    fixed_shape: float | None


_SETTINGS = Form._fields


def _whole(label: Any) -> Any:
    """A whole number as an int, since one empty cell turns a column of them into floats."""
    label = label.item() if isinstance(label, np.generic) else label
    return int(label) if isinstance(label, float) and label.is_integer() else label


def name_of(label: Any) -> str:
    """A mode's label as it stands in the names of its parameters."""
    return str(_whole(label))


def _bare(name: str) -> str:
    return "".join(name.lower().replace("_", " ").replace("-", " ").split())


def listed(labels: Any) -> list[Any]:
    """One label or several, as a list."""
    several = hasattr(labels, "__iter__") and not isinstance(labels, str | bytes)
    return list(labels) if several else [] if labels is None else [labels]


def positions(labels: Any, modes: Sequence[Any], keyword: str) -> list[int]:
    """Where one label or several stand among the modes."""
    names = [name_of(mode) for mode in modes]
    for label in listed(labels):
        if name_of(label) not in names:
            raise DataError(
                f"{keyword} names {label!r}, which is not a mode of any failure in the data."
                f"{suggest(name_of(label), modes)} The modes are {list(modes)}."
            )
    return list(dict.fromkeys(names.index(name_of(label)) for label in listed(labels)))


def read_forms(by_mode: Any, default: Form, response: str) -> dict[str, Form]:
    """The models that `by_mode` gives, by the mode's name. What it leaves out is the default's."""
    example = "as in by_mode={'wear': {'formula': '~ load', 'fixed_shape': 3}}"
    if not isinstance(by_mode, Mapping | None):
        raise DataError(f"by_mode must be a dict of dicts, {example}.")
    forms = {}
    for label, settings in (by_mode or {}).items():
        if not isinstance(settings, Mapping):
            raise DataError(f"by_mode[{label!r}] must be a dict, {example}.")
        for key in settings.keys() - set(_SETTINGS):
            hint = suggest(str(key), _SETTINGS) or f" It takes {', '.join(_SETTINGS)}."
            raise DataError(f"by_mode[{label!r}] has no setting {key!r}.{hint}")
        formula, sigma, shape = settings.get("formula"), default.sigma_formula, default.fixed_shape
        if isinstance(formula, str) and split_formula(formula)[0] == response:
            formula = "~ " + split_formula(formula)[1]
        if formula is not None:
            formula = "~ " + right_side(formula, f"by_mode[{label!r}]['formula']")
        # A mode's own setting of the shape replaces the other kind of setting too.
        if settings.get("sigma_formula") is not None or settings.get("fixed_shape") is not None:
            sigma = shape = None
        sigma, shape = settings.get("sigma_formula", sigma), settings.get("fixed_shape", shape)
        forms[name_of(label)] = Form(formula, sigma, check_shape(shape, sigma))
    return forms


def read_families(family: Any, modes: Sequence[Any], forms: list[Form]) -> list[Family]:
    """Each mode's family. One that holds its own shape writes that into the mode's form."""
    if isinstance(family, Mapping):
        named = dict(zip(positions(list(family), modes, "family"), family.values(), strict=True))
    else:
        named = dict.fromkeys(range(len(modes)), family)
    families = [read_family(named.get(k)) for k in range(len(modes))]
    for k, (mode_family, form) in enumerate(zip(families, forms, strict=True)):
        forms[k] = form._replace(
            fixed_shape=held_shape(mode_family, form.fixed_shape, form.sigma_formula)
        )
    return families


def read_modes(frame: ModelFrame, censored: Any) -> tuple[Observations, list[Any], Array]:
    """The observations, the modes' labels, and each row's mode: a position, RUNNING or UNKNOWN."""
    column = frame.keywords["mode"]
    codes, labels = code(column.values)
    if len(labels) > MAX_MODES + 2:
        raise DataError(
            f"{column.name!r} has {len(labels):,} different values, and the limit is {MAX_MODES} "
            "modes. Group them, or check that it is the right column."
        )
    labels = [_whole(label) for label in labels]
    names, markers = list(map(name_of, labels)), set(map(name_of, listed(censored)))

    def rows_of(flags: Sequence[bool], blank: bool = False) -> Array:
        return np.array([*flags, blank])[codes]

    is_mode = [bool(name.strip()) and name not in markers for name in names]
    for label, name, kept in zip(labels, names, is_mode, strict=True):
        if kept and (_bare(name) in _SURVIVOR or _bare(name) in map(_bare, markers)):
            column.refuse(
                rows_of([other == name for other in names]),
                f"holds {label!r}, which looks like the mark of a unit that is still running,",
                f"If it is, pass censored={[*listed(censored), label] if markers else label!r}. "
                "If it is a failure mode, rename it.",
            )
    named = rows_of(is_mode)
    told = next((key for key in ("status", "upper") if key in frame.keywords), None)
    seen = read_observations(frame, failed=None if told else named)
    if told:
        other = frame.keywords[told].name
        column.refuse(
            named & ~seen.failed,
            f"names a mode for a unit that {other!r} says is still running",
            "Empty those cells or correct the unit; a label for survivors goes in censored=.",
        )
        column.refuse(
            rows_of([name in markers for name in names]) & seen.failed,
            f"has the censored= label for a unit that {other!r} says has failed",
            "Give its mode, or empty the cell if the cause is unknown.",
        )
    elif markers and named.all():
        warn(f"No row of {column.name!r} holds censored={censored!r}, so all count as failures.")
    elif named.all() and (letter := next((n for n in names if _bare(n) == "s"), None)):
        # S is the usual mark of a suspension, but it may as well stand for a surge or a seal.
        warn(
            f"{letter!r} in {column.name!r} is fitted as a mode, so every unit counts as failed. "
            f"If it marks a suspension, pass censored={letter!r}; if not, rename it."
        )

    counts = np.bincount(codes[named], seen.weight[named], len(labels))
    modes: dict[str, Any] = {}
    for j in np.flatnonzero(counts):
        modes.setdefault(names[j], labels[j])
    _check_labels(column, modes)
    place = {name: k for k, name in enumerate(modes)}
    cause = np.array([*(place.get(name, RUNNING) for name in names), RUNNING], np.int16)[codes]
    cause[seen.failed & (cause < 0)] = UNKNOWN
    return seen, list(modes.values()), cause


def warn_of_unused_status(data: Any, frame: ModelFrame, cause: Array) -> None:
    """Without status=, a failure whose mode is empty would pass for a survivor."""
    if not isinstance(data, pd.DataFrame) or {"status", "upper"} & frame.keywords.keys():
        return
    for name, column in data.items():
        if str(name).lower() in ("failed", "status") and column.isin([0, 1]).all():
            failed = frame.lookup(column, str(name)).values == 1
            if failed[cause >= 0].all() and (lost := failed & (cause == RUNNING)).any():
                warn(
                    f"{name!r} marks a failure in {name_rows(frame.index[lost])}, but with no mode "
                    f"those count as still running. Pass status={name!r} to count them as "
                    "failures of unknown cause."
                )


def _check_labels(column: Column, modes: Mapping[str, Any]) -> None:
    if not 0 < len(modes) <= MAX_MODES:
        raise DataError(
            f"{column.name!r} names {len(modes)} failure modes, and the model takes 1 to "
            f"{MAX_MODES}. Where no failure has a known mode, use WeibullAFT."
        )
    check_spelling(modes, column.name, "modes")
    for name in (name for name in modes if name.strip().lower() in _NO_CAUSE):
        warn(
            f"{name!r} in {column.name!r} is fitted as a mode of its own. If it means that the "
            "cause is unknown, empty those cells and give status=."
        )
