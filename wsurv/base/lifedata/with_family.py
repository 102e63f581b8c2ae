"""Models that elaborate a plain location-scale life, whose family the user may choose."""

from __future__ import annotations

from typing import Any, ClassVar

from wsurv.base.contract import Spec
from wsurv.base.lifedata.model import LifeModel
from wsurv.base.lifedata.spec import LifeSpec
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
    """A `LifeModel` with the keyword ``family=``, which it has as the attribute `family`."""

    _spec_class: ClassVar[type[LifeSpec]] = FamilySpec
    family: families.Family = families.Weibull()

    def __init__(
        self, endog: Any, exog: Any = None, *, family: Any = None, **keywords: Any
    ) -> None:
        if family is not None:
            self.family = families.read_family(family)
            self._keywords["family"] = families.saved_family(self.family)
        shape, formula = keywords.pop("fixed_shape", None), keywords.get("sigma_formula")
        shape = families.held_shape(self.family, shape, formula)
        super().__init__(endog, exog, fixed_shape=shape, **keywords)
