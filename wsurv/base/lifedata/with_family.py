"""Models that elaborate a plain location-scale life, whose family the user may choose."""

from __future__ import annotations

from typing import Any, ClassVar

from wsurv.base.contract import Spec
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.signatures.keywords import Missing
from wsurv.core import families


class FamilySpec(LifeSpec):
    """It keeps the family with a saved fit, and knows that the plain model is nested in it."""

    #: Where the plain model lies in this one, as `relation` puts it.
    plain_relation: ClassVar[str] = "boundary"

    @classmethod
    def kind(cls, model: Any) -> Any:
        return type(model), families.family_kind(model.family)

    def undeclared_relation(self, other: Spec) -> str | None:
        if other.kind(other.model) == families.family_kind(self.model.family):
            return self.plain_relation if self.spans(other) else None
        return Spec.relation(self, other)

    def kept(self) -> dict[str, Any]:
        given = "family" in vars(self.model)
        family = {"family": families.saved_family(self.model.family)} if given else {}
        return super().kept() | family

    def restore(self, kept: dict[str, Any]) -> None:
        super().restore(kept)
        if "family" in kept:
            self.model.family = families.read_family(kept["family"])


class FamilyModel(LifeModel):
    """A `LifeModel` that builds on a plain life, whose family the user chooses with ``family=``.

    That is "weibull" (the default), "lognormal", "loglogistic", "exponential" or a `Family`, and
    the model has it as the attribute `family`. `lr_test` takes the family's plain model to lie on
    this one's boundary, unless `nests` says otherwise. The other arguments are `LifeModel`'s.

    Examples
    --------
    >>> import wsurv
    >>> class Plain(wsurv.FamilyModel):
    ...     def lifetime(self, location, log_sigma):
    ...         return wsurv.LocationScaleLifetime(self.family, location, log_sigma)
    >>> Plain([1.0, 10.0, 100.0], family="lognormal").fit().params.round(3)
    array([2.303, 0.631])
    """

    _spec_class: ClassVar[type[LifeSpec]] = FamilySpec
    family: families.Family = families.Weibull()

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        family: str | families.Family | type[families.Family] | None = None,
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
        **formulas: Any,
    ) -> None:
        if family is not None:
            self.family = families.read_family(family)
            self._keywords["family"] = families.saved_family(self.family)
        super().__init__(
            endog,
            exog,
            status=status,
            upper=upper,
            entry=entry,
            cutoff=cutoff,
            freq_weights=freq_weights,
            offset=offset,
            sigma_formula=sigma_formula,
            fixed_shape=families.held_shape(self.family, fixed_shape, sigma_formula),
            subset=subset,
            missing=missing,
            **formulas,
        )
