"""Weibull failure modes in a series system."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, ClassVar

import numpy as np

from wsurv.core.existence import Limit
from wsurv.core.kernels import Kernel, location_scale_kernel
from wsurv.core.likelihood import Piece, Predictor
from wsurv.core.newton import Optimum
from wsurv.core.numerics import Array
from wsurv.core.observations import Kind, Observations
from wsurv.core.series import WEIBULL, SeriesLifetime
from wsurv.core.series_kernels import hazard_kernel, incidence_kernel, window_kernel
from wsurv.errors import DataError
from wsurv.formula.design import right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns
from wsurv.models import competing_limits, nesting
from wsurv.models.base import as_source
from wsurv.models.competing_input import (
    UNKNOWN,
    Spec,
    name_of,
    positions,
    read_modes,
    read_specs,
    warn_of_unused_status,
)
from wsurv.models.competing_ladder import ladder_by_mode
from wsurv.models.competing_results import CompetingResults
from wsurv.models.ladder import Ladder
from wsurv.models.life import LifeModel, finite_rows, rough_fit
from wsurv.models.parts import Cases, check_shape, location_scale_parts
from wsurv.models.problem import Problem, Sample


class CompetingWeibull(LifeModel):
    """A product that fails by the first of several independent Weibull modes.

    Every mode has its own regression, and all share one likelihood and one covariance. `params`
    holds each mode's terms and `log_sigma` behind the prefix ``<mode>:``.

    Parameters
    ----------
    endog : array_like
        The age at failure or when last seen; with `upper`, the lower end of the interval.
    exog : array_like, optional
        The design matrix of every mode's location. By default an intercept.
    mode : column
        Each failure's mode. With `status` or `upper`, a failure whose mode is empty has an unknown
        cause. Without them, an empty mode is a unit that is still running.
    censored : label or list of labels, optional
        What marks a unit that is still running in `mode`. A label that looks like such a mark,
        as 0, "none" and "suspended" do, is refused unless it is given here.
    by_mode : dict, optional
        A mode's own ``"formula"``, ``"sigma_formula"`` or ``"fixed_shape"``, in place of the
        model's, as in ``{"wear": {"formula": "~ load", "fixed_shape": 3}}``.
    status, upper, entry, cutoff, freq_weights, offset : column, optional
        As for `LifeModel`. A file that holds only failures needs `cutoff`.
    sigma_formula : str, optional
        A formula for the log sigma of every mode.
    fixed_shape : float, optional
        Holds every mode's shape at this value.
    subset : mask or index labels, optional
        The rows to use.
    missing : {"raise", "drop"}
        What to do about empty cells. `from_formula` drops their rows, with a warning.

    Attributes
    ----------
    modes : list
        The modes' labels, in the order of the parameters.

    Notes
    -----
    That the modes are independent cannot be checked from such data. The system's figures and the
    cumulative incidence do not rest on it; those with ``mode=`` or ``without=`` do.

    Examples
    --------
    >>> import wsurv
    >>> phones = wsurv.datasets.load_phones()
    >>> res = wsurv.CompetingWeibull.from_formula(
    ...     "life ~ C(brand)", phones, mode="failure_type", sigma_formula="~ C(brand)"
    ... ).fit()
    >>> res.model.modes, len(res.params)
    ([1, 2, 3], 30)
    """

    results_class: ClassVar[type] = CompetingResults
    family: ClassVar[Any] = WEIBULL

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        mode: Any = None,
        censored: Any = None,
        by_mode: Mapping[Any, Mapping[str, Any]] | None = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        sigma_formula: str | None = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: str = "raise",
        **unknown: Any,
    ) -> None:
        self._refuse_keywords(unknown)
        if mode is None:
            raise DataError("CompetingWeibull needs mode=, the column with each failure's mode.")
        self.fixed_shape, self.sigma_formula = (
            check_shape(fixed_shape, sigma_formula),
            sigma_formula,
        )
        source = as_source(endog, exog)
        default = Spec(None, sigma_formula, self.fixed_shape)
        response = source.left if isinstance(source.left, str) else source.left.name
        own = read_specs(by_mode, default, response)
        rights = {}
        # The modes are known only once the rows are chosen, so the designs go by their formulas.
        for spec in (default, *own.values()):
            location = source.right if spec.formula is None else right_side(spec.formula, "formula")
            rights[f"location {spec.formula}"] = location
            rights[f"sigma {spec.sigma_formula}"] = right_side(
                spec.sigma_formula or "1", "sigma_formula"
            )
        columns = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
        columns |= {"freq_weights": freq_weights, "offset": offset, "mode": mode}
        optional = {"mode", *optional_columns(columns)}
        frame = ModelFrame(
            source, columns, rights, optional=optional, subset=subset, missing=missing
        )
        observations, self.modes, self._cause = read_modes(frame, censored)
        warn_of_unused_status(source.data, frame, self._cause)
        positions(list(by_mode or ()), self.modes, "by_mode")
        self._specs = [own.get(name_of(label), default) for label in self.modes]
        self._set_up_modes(frame, observations)
        if own:
            self._keywords["by_mode"] = {name: spec._asdict() for name, spec in own.items()}

    def _set_up_modes(self, frame: ModelFrame, observations: Observations) -> None:
        keys = {}
        for prefix, spec in zip(self._prefixes, self._specs, strict=True):
            keys[f"{prefix}location"] = f"location {spec.formula}"
            if spec.fixed_shape is None:
                keys[f"{prefix}log_sigma"] = f"sigma {spec.sigma_formula}"
        frame.designs = {name: frame.designs[key] for name, key in keys.items()}
        frame.matrices = {name: frame.matrices[key] for name, key in keys.items()}
        parts = [
            part
            for prefix, spec in zip(self._prefixes, self._specs, strict=True)
            for part in location_scale_parts(
                frame, spec.fixed_shape, spec.sigma_formula is None, prefix
            )
        ]
        self._set_up_life(frame, parts, observations, True)
        designs = [frame.designs[part.name] for part in parts[::2]]
        self.df_model = sum(
            len(design.names)
            - ("Intercept" in design.names or bool(getattr(design, "constants", 0)))
            for design in designs
        )
        self.k_extra = self.nparams - self.df_model - self.k_constant

    @property
    def _prefixes(self) -> list[str]:
        return [f"{name_of(label)}:" for label in self.modes]

    def lifetime(self, **predictors: Array) -> SeriesLifetime:
        """The system's life, given the predictors ``<mode>:location`` and ``<mode>:log_sigma``."""
        return self._series(range(len(self.modes)), predictors)

    def _series(self, modes: Sequence[int], predictors: Mapping[str, Array]) -> SeriesLifetime:
        """The system of the modes at these positions."""
        return SeriesLifetime(
            *([predictors[self._parts[2 * k + j].name] for k in modes] for j in (0, 1))
        )

    def _likelihood_rows(self, seen: Observations, cause: Array) -> Array:
        # A failure's mode says something even where its interval is the whole window.
        return seen.informative | ((cause >= 0) & (seen.weight > 0) & (len(self.modes) > 1))

    def _pieces(
        self, observations: Observations, predictors: Sequence[Predictor], rows: Array | None
    ) -> Iterator[Piece]:
        """Each mode's own factors, and then those that tie the modes together."""
        seen, cause = observations, self._cause if rows is None else self._cause[rows]
        used = self._likelihood_rows(seen, cause)
        within, unknown = used & seen.failed & ~seen.exact, used & (cause == UNKNOWN)
        # The integral over an interval has the survival to its start in it.
        survived = used & (seen.lower > -np.inf) & ~(within & ~unknown)
        factors: list[tuple[Kind, Array, int]]
        factors = [("above", seen.lower, 1), ("exact", seen.lower, 1), ("above", seen.entry, -1)]
        entered = used & (seen.entry > -np.inf) if seen.left_truncated else np.zeros(0, bool)
        for k in range(len(self.modes)):
            struck, finite = survived & (cause == k), finite_rows(predictors[2 * k])
            masks = (survived & ~struck, struck, entered)
            for mask, (kind, ages, sign) in zip(masks, factors, strict=True):
                some = np.flatnonzero(mask)
                some = some if finite is None else some[finite[some]]
                build = _builder(partial(location_scale_kernel, WEIBULL, kind), ages, ages)
                yield Piece(some, build, sign, (2 * k, 2 * k + 1))

        def joint(mask: Array, build: Callable[[Array], Kernel], sign: int = 1) -> Iterator[Piece]:
            # A row has a term for every two predictors, so many modes take fewer rows at a time.
            some, size = np.flatnonzero(mask), max(16, (1 << 18) // len(predictors) ** 2)
            return (Piece(some[i : i + size], build, sign) for i in range(0, len(some), size))

        yield from joint(unknown & seen.exact, _builder(hazard_kernel, seen.lower))
        yield from joint(unknown & within, _builder(window_kernel, seen.lower, seen.upper))
        yield from joint(
            within & ~unknown, _builder(incidence_kernel, cause, seen.lower, seen.upper)
        )
        if seen.right_truncated:
            build = _builder(window_kernel, seen.entry, seen.cutoff)
            yield from joint(used & (seen.cutoff < np.inf), build, -1)

    @cached_property
    def _informative(self) -> Array:
        used = self._likelihood_rows(self.observations, self._cause)
        return used | super()._informative

    @cached_property
    def _diagnosed(self) -> float:
        """The fraction of the failures whose mode is known."""
        return self._weight.sum(where=self._cause >= 0) / self._weight.sum(where=self._failed)

    def _keys(self) -> list[Array]:
        return [*super()._keys(), self._cause]

    def _fingerprint(self) -> Array:
        seen = self.observations
        # The same data may list their modes in another order.
        ranks = np.r_[np.argsort(np.argsort(self._prefixes)), -2, -1][self._cause]
        columns = [seen.lower, seen.upper, seen.entry, seen.cutoff]
        return nesting.fingerprint([*columns, ranks] if self.modes[1:] else columns, seen.weight)

    def _starts(self, sample: Sample) -> Sequence[Mapping[str, Array]]:
        seen, cause = self.observations.take(sample.rows, sample.weight), self._cause[sample.rows]
        start: dict[str, Array] = {}
        for k, location in enumerate(self._parts[::2]):
            start |= rough_fit(sample, seen, cause == k, location, self._parts[2 * k + 1], True)
        return [start]

    def _find_limits(self) -> Mapping[str, Limit]:
        return competing_limits.find(self)

    def _recover(self, problem: Problem, top: Optimum) -> tuple[Problem, Optimum] | None:
        return competing_limits.recover(problem, top)

    def _bounded(self, results: Any, cases: Cases, alpha: float) -> dict[str, Array] | None:
        return competing_limits.bounded(results, cases, alpha)

    def _explain(self, problem: Problem, top: Optimum, start: Array) -> str | None:
        why = super()._explain(problem, top, start)
        if why and "fixed_shape=" in why:
            why += " For one mode alone, pass by_mode={mode: {'fixed_shape': value}}."
        return why

    def _with_specs(self, specs: Sequence[Spec], right: str | None = None) -> CompetingWeibull:
        """This model on the same rows, with another model for each mode."""
        by_mode = {label: spec._asdict() for label, spec in zip(self.modes, specs, strict=True)}
        return self._variant(right, by_mode=by_mode, sigma_formula=None)

    def _null(self) -> CompetingWeibull:
        return self._with_specs([Spec(None, None, spec.fixed_shape) for spec in self._specs], "1")

    def _ladder(self, alpha: float) -> Ladder:
        return ladder_by_mode(self, alpha)

    def _kept_state(self) -> dict[str, Any]:
        return {"modes": self.modes}


def _builder(kernel: Callable[..., Kernel], *columns: Array) -> Callable[[Array], Kernel]:
    """A `Piece`'s builder, which hands a kernel the chosen rows of these columns."""
    return lambda rows: kernel(*(column[rows] for column in columns))
