"""Degradation paths, with a rate that varies from unit to unit and with stress."""

from __future__ import annotations

from dataclasses import replace
from numbers import Real
from typing import Any, ClassVar, Unpack

import numpy as np

from wsurv.base.contract import Spec
from wsurv.base.lifetime.model import LifetimeModel
from wsurv.base.model import as_source
from wsurv.base.signatures.keywords import Missing, NoOthers
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.frame import ModelFrame, suggest
from wsurv.models.degradation.life import crossing_time
from wsurv.models.degradation.readings import UnitRows, fixed_start, read_rows, trend
from wsurv.models.degradation.results import DegradationResults
from wsurv.models.degradation.spec import FAMILIES, PathSpec

_PATHS = ("linear", "exponential", "power")
_INITIALS = ("auto", "common", "varying")


def _choice(value: Any, name: str, known: Any, other: str = "") -> str:
    if not (isinstance(value, str) and value in known):
        listed, hint = ", ".join(map(repr, known)), suggest(str(value), known)
        raise DataError(f"{name} must be {other}one of {listed}, not {value!r}.{hint}")
    return value


def _level(value: Any, name: str, logs: bool) -> float:
    number = isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))
    if not number or (logs and value <= 0):
        above = ", and above 0 on an exponential path" * logs
        raise DataError(f"{name} must be one level of the readings{above}; got {value!r}.")
    return float(value)


def _read_initial(initial: Any, frame: ModelFrame, rows: UnitRows, logs: bool) -> float | str:
    """The known level at age 0, or else "common" or "varying"."""
    if not isinstance(initial, str):
        return _level(initial, "initial", logs)
    if _choice(initial, "initial", _INITIALS, "a number or ") != "auto":
        return initial
    if (start := fixed_start(rows, frame.response.numbers())) is not None:
        return start
    return "varying" if rows.readings.total().max() >= 3 else "common"


class DegradationLife(LifetimeModel):
    """Life as the age at which a unit's wear, which is measured with noise, reaches a threshold.

    Each unit has a rate of its own, whose log is x'b less sigma W. `params` holds b, `log_sigma`,
    `log_noise`, and then those of `initial` (or `log_initial`), `initial_sd` and `log_power` that
    are estimated. A positive coefficient means faster wear. `nobs` counts units.

    Parameters
    ----------
    endog : array_like
        The readings, in any order. They may rise or fall, and may go on past the threshold.
    exog : array_like, optional
        The design matrix, with its own constant. A unit's stress does not change.
    unit, time : column
        The unit that was measured, and its age then. A unit may have a single reading.
    threshold : float
        The level of the readings at which a unit has failed.
    path : {"linear", "exponential", "power"}
        The change is the rate times the age; the same for the log of the readings; or a power of
        age that all units share.
    family : {"lognormal", "weibull", "loglogistic", "normal"}
        The first three keep the rate positive, and give life that family if all units start at
        one level. With "normal" the rate itself is normal about x'b, as in a linear mixed model;
        some units then never fail, so the mean life is infinite.
    initial : float, "common", "varying" or "auto"
        The true level at age 0: known, one unknown level, or normal among the units. "auto" takes
        it as known if all the readings at age 0 are equal; otherwise as varying, or as common if
        no unit has three readings. Readings at age 0 that all equal a known level only define it,
        so they are no part of the likelihood.
    freq_weights : column, optional
        The number of units that have just these readings.
    offset, subset, missing : optional
        As for `WeibullAFT`. The offset is added to x'b.

    Examples
    --------
    >>> import pandas as pd, wsurv
    >>> rows = pd.DataFrame({
    ...     "pad": list("aaabbbccc"),
    ...     "months": [1, 2, 3] * 3,
    ...     "wear": [1.1, 1.9, 3.1, 1.4, 3.1, 4.4, 0.7, 1.5, 2.0],
    ... })
    >>> model = wsurv.DegradationLife.from_formula(
    ...     "wear ~ 1", rows, unit="pad", time="months", threshold=6, initial=0
    ... )
    >>> model.fit().quantile(0.5)["estimate"].round(1).item()
    5.9
    """

    results_class: ClassVar[type[DegradationResults]] = DegradationResults
    _spec_class: ClassVar[type[Spec]] = PathSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        unit: Any = None,
        time: Any = None,
        threshold: float | None = None,
        path: str = "linear",
        family: str = "lognormal",
        initial: float | str = "auto",
        freq_weights: Any = None,
        offset: Any = None,
        subset: Any = None,
        missing: Missing = "raise",
        **unknown: Unpack[NoOthers],
    ) -> None:
        self._refuse_keywords(unknown)
        if unit is None or time is None or threshold is None:
            raise DataError(
                "Give unit= and time=, which say what was measured and at what age, and "
                "threshold=, the reading at which a unit has failed."
            )
        self.path = _choice(path, "path", _PATHS)
        self.rate_family = _choice(family, "family", FAMILIES)
        logs = path == "exponential"
        self.threshold = _level(threshold, "threshold", logs)
        source = as_source(endog, exog)
        others = dict.fromkeys(
            ("log_sigma", "log_noise", "initial", "initial_sd", "log_power"), "1"
        )
        frame = ModelFrame(
            source,
            {"unit": unit, "time": time, "freq_weights": freq_weights, "offset": offset},
            {"location": source.right} | others,
            subset=subset,
            missing=missing,
        )
        rows = read_rows(frame, logs)
        if rows.copies.sum() <= len(frame.designs["location"].names):
            raise DataError(
                f"The spread of rates needs more units than the formula has terms, and "
                f"{frame.keywords['unit'].name!r} names {rows.copies.sum():g}."
            )
        self.time_name = str(frame.keywords["time"].name)
        # To score new rows, `loglike_of` has set what the fit's own rows showed.
        learnt = vars(self)
        self.oldest: float = learnt.get("oldest", rows.readings.reference)
        rows = rows._replace(readings=replace(rows.readings, reference=self.oldest))
        self.initial = _read_initial(learnt.get("initial", initial), frame, rows, logs)
        start = None
        if not isinstance(self.initial, str):
            start = float(np.log(self.initial)) if logs else self.initial
        self.direction: int = learnt.get("direction") or trend(rows, start)
        new = rows.readings.time == 0
        defined = new & (start is not None and bool((rows.readings.value[new] == start).all()))
        self.n_defined = int(defined.sum())
        self._set_up(PathSpec(self, frame, rows.oriented(self.direction, ~defined), start))

    @property
    def moves(self) -> str:
        """Whether the paths "rise" or "fall"."""
        return "rise" if self.direction > 0 else "fall"

    def lifetime(
        self,
        location: Array,
        log_sigma: Array,
        log_noise: Array,
        initial: Array,
        initial_sd: Array,
        log_power: Array,
    ) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        distance = self._spec.rising_threshold - self.direction * initial
        spread = initial_sd if self.initial == "varying" else None
        family = self._spec.family
        return crossing_time(family, location, log_sigma, distance, spread, log_power, self.oldest)
