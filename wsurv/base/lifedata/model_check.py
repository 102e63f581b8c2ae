"""The checks that every built-in model of life data passes, for a user's own."""

from __future__ import annotations

import copy
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.tools.sm_exceptions import HessianInversionWarning

from wsurv.base.contract import spec_of
from wsurv.base.engine import Predictors
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.spec import has_derivatives
from wsurv.core.kernels import numerical_kernel, pairs
from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError, FewFailuresWarning, NoEstimateError
from wsurv.journal import withheld

_SIZE = 400


def check_model(
    Model: type[LifeModel],
    lives: ArrayLike | None = None,
    *,
    time_units: Sequence[float] = (1e-3, 1e3),
    **keywords: Any,
) -> None:
    """Test a model of your own as the built-in ones are tested, on simulated data.

    It checks that the life's functions describe one distribution and work element by element; that
    the likelihood and its derivatives follow from that life under every kind of censoring; that
    counts equal repeated rows; that the unit of time does not matter; that profile intervals can be
    traced; and that a saved fit gives the same answers, with or without its data.

    Parameters
    ----------
    Model : type
        A subclass of `LifeModel`.
    lives : array_like, optional
        Some hundreds of lives from which the model's parameters can all be estimated, with inf for
        a unit that never fails. By default, simulated lives of several shapes are tried in turn.
    time_units : sequence of float
        The factors by which the times are multiplied. Give ``()`` if the model holds an age or a
        rate of its own, such as a knot. It is ignored if the model has `known_columns`.
    **keywords
        Passed to the model. Give a known column as one number.

    Raises
    ------
    DataError
        Naming the first check that fails.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class Slip(wsurv.Lifetime):
    ...     def __init__(self, rate): self.rate = rate
    ...     def cumulative_hazard(self, t): return self.rate * t**2
    ...     def log_hazard(self, t): return np.log(self.rate * t)
    >>> class Rayleigh(wsurv.LifeModel):
    ...     def lifetime(self, location): return Slip(np.exp(-location))
    >>> wsurv.check_model(Rayleigh)
    Traceback (most recent call last):
    wsurv.errors.DataError: Rayleigh: log_hazard is not the log of the slope of ...
    """
    if not (isinstance(Model, type) and issubclass(Model, LifeModel)):
        raise DataError(f"check_model takes a subclass of wsurv.LifeModel, not {Model!r:.60}.")

    def build(data: pd.DataFrame, **more: Any) -> Any:
        return Model.from_formula(
            "lower ~ 1", data, upper="upper", entry="entry", **keywords | more
        )

    with withheld(FewFailuresWarning), quietly():
        samples = _samples() if lives is None else [_read_lives(lives)]
        with _checking(Model, "the fit"):
            data, res = _first_fit(build, samples)
        with _checking(Model, "the fitted life"):
            ages = np.quantile(data["upper"].dropna(), [0.02, 0.2, 0.5, 0.8, 0.98])
            _check_life(res.model, res.params.to_numpy(), ages)
            _check_elements(res, ages)
            wanted = res.failure_probability(ages).to_numpy()

        def same(fault: str, other: Any, unit: float = 1.0) -> None:
            _agree(fault, other.failure_probability(ages * unit).to_numpy(), wanted, 1e-3)

        with _checking(Model, "counts of units"):
            twice = build(pd.concat([data, data], ignore_index=True)).fit()
            counted = build(data, freq_weights=2).fit()
            _agree("counts differ from repeated rows", counted.llf, twice.llf, 1e-8)
        for unit in () if res.model.known_columns else time_units:
            with _checking(Model, f"times multiplied by {unit:g}"):
                fault = f"the fit changes when the times are multiplied by {unit:g}"
                same(fault, build(data * unit).fit(), unit)
        with _checking(Model, "a profile interval"):
            estimate, _, lower, upper = res.failure_probability(ages[2], method="profile").iloc[0]
            if not lower < estimate < upper:
                raise _Fault(f"the profile interval ({lower:g}, {upper:g}) misses its estimate")
        with _checking(Model, "the summary"):
            res.summary()
        with _checking(Model, "saving"):
            same("a saved fit gives other answers", saved := copy.deepcopy(res))
            saved.remove_data()
            same("a fit saved without its data gives other answers", copy.deepcopy(saved))


class _Fault(Exception):
    """A check that has failed."""


@contextmanager
def _checking(Model: type, what: str) -> Iterator[None]:
    try:
        yield
    except _Fault as fault:
        raise DataError(f"{Model.__name__}: {fault}.") from None
    except Exception as error:
        name = type(error).__name__
        raise DataError(f"{Model.__name__}: {name} in the check of {what}: {error}") from error


def _agree(fault: str, given: Any, wanted: Any, rtol: float, atol: float = 0.0) -> None:
    if np.shape(given) != np.shape(wanted):
        raise _Fault(f"{fault}: it has the shape {np.shape(given)}, not {np.shape(wanted)}")
    for place in np.flatnonzero(~np.isclose(given, wanted, rtol, atol)):
        raise _Fault(f"{fault}: {np.ravel(given)[place]:.8g}, not {np.ravel(wanted)[place]:.8g}")


def _read_lives(lives: ArrayLike) -> Array:
    values = np.asarray(lives, dtype=float)
    if values.ndim != 1 or not (values > 0).all() or np.isfinite(values).sum() < 20:
        raise DataError("lives must be one column of positive ages, with at least 20 finite.")
    return values


def _samples() -> list[Array]:
    """Lives of six shapes: wear, a long tail, a bathtub, a plateau, a threshold, early faults."""
    rng = np.random.RandomState(0)
    wear, chance = 10 * rng.weibull(2.5, _SIZE), rng.exponential(size=_SIZE)
    weak = rng.rand(_SIZE) < 0.35
    return [
        wear,
        rng.lognormal(2, 0.8, _SIZE),
        np.minimum(wear / 2 + 6, 20 * chance**1.4),
        np.where(weak, np.inf, wear),
        6 + wear**1.4 / 4,
        10 * chance**1.5,
    ]


def _watch(lives: Array) -> pd.DataFrame:
    """The lives with every kind of censoring, and late entry for some."""
    rng, size = np.random.RandomState(1), len(lives)
    finite = lives[np.isfinite(lives)]
    early, middle = np.quantile(finite, [0.15, 0.5])
    end, kind = rng.uniform(middle, 2 * finite.max(), size), np.arange(size) % 8
    floor = np.floor(lives / early) * early
    data = pd.DataFrame({"lower": np.where(kind == 0, floor, lives)})
    data["upper"] = np.where(kind == 0, floor + early, lives)
    data.loc[lives > end, ["lower", "upper"]] = np.c_[end, np.nan * end][lives > end]
    data["entry"] = np.where(kind == 1, early, 0.0)
    return data[lives > data["entry"]]


def _first_fit(build: Callable[..., Any], samples: Sequence[Array]) -> tuple[pd.DataFrame, Any]:
    """The first data to give a finite estimate with no warning, and its results."""
    reasons = []
    for data in map(_watch, samples):
        model = build(data)
        spec = spec_of(model)
        start = spec.sample.params(spec.starts(spec.sample)[0])
        # A slip in a formula is named here, before it can make the fit fail.
        if np.isfinite(model.loglike(start)):
            _check_life(model, start, np.quantile(data["upper"].dropna(), [0.2, 0.5, 0.8]))
        with withheld() as caught:
            try:
                res = model.fit()
            except NoEstimateError as error:
                reasons.append(str(error))
                continue
        for warning in caught:
            if isinstance(warning, HessianInversionWarning):
                raise _Fault(str(warning).partition(" wsurv.check_model")[0].rstrip("."))
        if not caught and np.isfinite(res.params).all():
            return data, res
        reasons += map(str, caught)
    raise _Fault(
        "no sample gave a clean fit, so pass lives= that suit the model. The first: "
        + reasons[0].rstrip(".")
    )


def _check_life(model: Any, params: Array, ages: Array) -> None:
    """The life's own functions, and any derivatives, against its cumulative hazard."""
    spec = spec_of(model)
    values = Predictors(spec, spec.cases().take(np.zeros(1, int)), {})(params[None])
    life = model.lifetime(**values)
    total = life.cumulative_hazard(ages)
    if np.shape(total) != (1, len(ages)):
        raise _Fault("cumulative_hazard must broadcast the ages against the parameters")
    if not ((total >= 0).all() and (np.diff(total) >= 0).all()):
        raise _Fault(f"cumulative_hazard must be positive and rise with age, but is {total[0]}")
    if life.positive:
        _agree(
            "cumulative_hazard must be 0 at age 0", life.cumulative_hazard(0 * ages), 0 * total, 0
        )
    # Out of numerical reach, as in a far tail, the comparisons would say nothing.
    if not (reached := (total[0] > 1e-9) & (total[0] < 200)).any():
        return
    ages, total = ages[reached], total[:, reached]
    fault = "log_hazard is not the log of the slope of cumulative_hazard"
    _agree(fault, life.log_hazard(ages), Lifetime.log_hazard(life, ages), 0, 1e-4)
    fault = "inverse_cumulative_hazard does not invert cumulative_hazard"
    _agree(fault, life.cumulative_hazard(life.inverse_cumulative_hazard(total)), total, 1e-6)
    _agree("mean is not the integral of the reliability", life.mean(), Lifetime.mean(life), 1e-4)
    if has_derivatives(model):
        _check_derivatives(spec, values, params, ages)


def _check_derivatives(spec: Any, values: dict[str, Array], params: Array, ages: Array) -> None:
    names, free = list(values), spec.probe.free
    units = dict(zip(free, spec.probe.scales(params, {}).units, strict=True))
    axes = np.array([[units[name] * (name == other) for name in free] for other in names])
    labels = [(), *zip(names), *((names[j], names[k]) for j, k in pairs(len(names)))]
    for kind in ("exact", "above"):
        kernel, eta = spec.kernel(kind, ages, ages), list(values.values())
        numerical = numerical_kernel(kernel.value, axes, [None] * len(names))(eta)
        for label, given, wanted in zip(labels, kernel(eta), numerical, strict=True):
            if set(label) <= set(free):
                what = f"derivative in {' and '.join(label)}" if label else "value"
                fault = f"loglike_derivatives with exact={kind == 'exact'} has the wrong {what}"
                _agree(fault, given, wanted, 1e-4, 1e-5 / np.prod([units[n] for n in label]))


def _check_elements(res: Any, ages: Array) -> None:
    """A stack of lives must give what each gives alone."""
    spec = spec_of(res.model)
    points = res.params.to_numpy() + np.outer([0, 1e-3, -2e-3], res.bse)
    values = Predictors(spec, spec.cases().take(np.zeros(len(ages), int)), {})(points)
    for method in ("cumulative_hazard", "log_hazard"):
        together = getattr(res.model.lifetime(**values), method)(ages)
        alone = np.empty((len(points), len(ages)))
        for j, k in np.ndindex(alone.shape):
            life = res.model.lifetime(**{name: v[j, [k]] for name, v in values.items()})
            alone[j, k] = getattr(life, method)(ages[[k]]).item()
        _agree(f"{method} does not work element by element", together, alone, 1e-8, 1e-10)
