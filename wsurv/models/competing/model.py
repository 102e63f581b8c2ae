"""Weibull failure modes in a series system."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, ClassVar, Unpack

from wsurv.base.engine import LinearPredictor, check_shape, location_scale_predictors
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.model import as_source
from wsurv.base.signatures.keywords import Missing, NoOthers
from wsurv.core.families import saved_family
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.formula.design import offset_key, right_side
from wsurv.formula.frame import ModelFrame
from wsurv.formula.outcomes import optional_columns
from wsurv.models.competing.keywords import (
    Form,
    name_of,
    positions,
    read_families,
    read_forms,
    read_modes,
    warn_of_unused_status,
)
from wsurv.models.competing.results import CompetingResults
from wsurv.models.competing.series import WEIBULL, SeriesLifetime
from wsurv.models.competing.spec import CompetingSpec


class CompetingWeibull(LifeModel):
    """A product that fails by the first of several independent modes, by default Weibull.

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
    family : str, Family or dict, optional
        The distribution of every mode: "weibull" (the default), "lognormal", "loglogistic",
        "exponential" or a `Family`. A dict gives it by mode, and the modes left out are Weibull.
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

    results_class: ClassVar[type[CompetingResults]] = CompetingResults
    family: Any = WEIBULL
    _spec_class: ClassVar[type[LifeSpec]] = CompetingSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        mode: Any = None,
        censored: Any = None,
        by_mode: Mapping[Any, Mapping[str, Any]] | None = None,
        family: Any = None,
        status: Any = None,
        upper: Any = None,
        entry: Any = None,
        cutoff: Any = None,
        freq_weights: Any = None,
        offset: Any = None,
        sigma_formula: str | None = None,
        fixed_shape: float | None = None,
        subset: Any = None,
        missing: Missing = "raise",
        **unknown: Unpack[NoOthers],
    ) -> None:
        self._refuse_keywords(unknown)
        if mode is None:
            raise DataError("CompetingWeibull needs mode=, the column with each failure's mode.")
        self.fixed_shape = check_shape(fixed_shape, sigma_formula)
        self.sigma_formula = sigma_formula
        source = as_source(endog, exog)
        default = Form(None, sigma_formula, self.fixed_shape)
        response = source.left if isinstance(source.left, str) else source.left.name
        given_forms = read_forms(by_mode, default, response)
        rights = {}
        # The modes are known only once the rows are chosen, so the designs go by their formulas.
        for form in (default, *given_forms.values()):
            location = source.right if form.formula is None else right_side(form.formula, "formula")
            rights[f"location {form.formula}"] = location
            sigma = right_side(form.sigma_formula or "1", "sigma_formula")
            rights[f"sigma {form.sigma_formula}"] = sigma
        columns = {"status": status, "upper": upper, "entry": entry, "cutoff": cutoff}
        columns |= {"freq_weights": freq_weights, "offset": offset, "mode": mode}
        optional = {"mode", *optional_columns(columns)}
        frame = ModelFrame(
            source, columns, rights, optional=optional, subset=subset, missing=missing
        )
        observations, self.modes, cause = read_modes(frame, censored)
        warn_of_unused_status(source.data, frame, cause)
        positions(list(by_mode or ()), self.modes, "by_mode")  # It refuses a mode that is none.
        forms = [given_forms.get(name_of(label), default) for label in self.modes]
        families = read_families(family, self.modes, forms)
        spec = CompetingSpec(self, frame, self._list_predictors(frame, forms), observations, True)
        spec.modes, spec.forms, spec.cause = self.modes, forms, cause
        spec.set_families(families)
        saved = dict(zip(map(name_of, self.modes), map(saved_family, families), strict=True))
        self._set_up_life(
            spec,
            by_mode={name: form._asdict() for name, form in given_forms.items()} or None,
            family=None if family is None else saved,
        )
        designs = [frame.designs[location.name] for location in spec.locations]
        self.df_model = sum(
            len(design.names)
            - ("Intercept" in design.names or bool(getattr(design, "constants", 0)))
            for design in designs
        )
        self.k_extra = self.nparams - self.df_model - self.k_constant

    def _list_predictors(self, frame: ModelFrame, forms: list[Form]) -> list[LinearPredictor]:
        """Each mode's location and log sigma. The frame's designs take their names."""
        keys, prefixes = {}, [f"{name_of(label)}:" for label in self.modes]
        for prefix, form in zip(prefixes, forms, strict=True):
            keys[f"{prefix}location"] = f"location {form.formula}"
            if form.fixed_shape is None:
                keys[f"{prefix}log_sigma"] = f"sigma {form.sigma_formula}"
        frame.designs = {name: frame.designs[key] for name, key in keys.items()}
        keys |= {offset_key(n): offset_key(keys[n]) for n, d in frame.designs.items() if d.offsets}
        frame.matrices = {name: frame.matrices[key] for name, key in keys.items()}
        return [
            predictor
            for prefix, form in zip(prefixes, forms, strict=True)
            for predictor in location_scale_predictors(
                frame, form.fixed_shape, form.sigma_formula is None, prefix
            )
        ]

    def lifetime(self, **predictors: Array) -> SeriesLifetime:
        """The system's life, given the predictors ``<mode>:location`` and ``<mode>:log_sigma``."""
        return self._spec.series(range(len(self.modes)), predictors)
