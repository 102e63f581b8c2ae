"""The base of every model that has a `Lifetime`."""

from __future__ import annotations

from typing import Any

from wsurv.base.lifetime.predictions import Request
from wsurv.base.lifetime.rows import Rows
from wsurv.base.model import BaseModel
from wsurv.base.signatures.keywords import Predicted
from wsurv.core.numerics import Array


class LifetimeModel(BaseModel):
    """A model with a method `lifetime`, from linear predictors by name to a `Lifetime`."""

    def predict(
        self,
        params: Any,
        exog: Any = None,
        which: Predicted = "mean",
        *,
        p: Any = None,
        t: Any = None,
        given: Any = None,
        offset: Any = None,
    ) -> Array:
        """Predict at any parameters. The other arguments are those of the results' `predict`."""
        rows = Rows(self._spec, exog, offset)
        request = Request(self._spec, rows, which, p, t, given)
        return rows.finish(request.at(self._spec.maker(), self._spec.at(params, rows.cases)))
