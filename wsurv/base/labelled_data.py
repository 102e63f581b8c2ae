"""statsmodels' `model.data`, with its pandas objects and patsy's design made only when used."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd
from statsmodels.base.data import ModelData, PandasData

from wsurv.core.numerics import Array
from wsurv.formula.frame import ModelFrame


class _LabelledData(PandasData):
    def __init__(self, endog: Array, exog: Array, index: pd.Index, design: Any) -> None:
        self.endog, self.exog, self._index, self._design = endog, exog, index, design
        self.const_idx, self.k_constant = None, 0
        self._cache: dict[str, Any] = {}

    @cached_property
    def orig_endog(self) -> pd.Series:
        return pd.Series(self.endog, self._index, name=self.ynames, copy=False)

    @cached_property
    def orig_exog(self) -> pd.DataFrame:
        return pd.DataFrame(self.exog, self._index, self._design.names, copy=False)

    @cached_property
    def design_info(self) -> Any:
        return self._design.info

    @property
    def model_spec(self) -> Any:
        return self.design_info


def model_data(endog: Array, exog: Array, frame: ModelFrame, design: Any) -> ModelData:
    """The data of a model whose arrays are checked, with the frame's labels if it has any."""
    if not frame.pandas:
        # hasconst=False spares a search of the whole design for a constant column.
        return ModelData(endog, exog, hasconst=False)
    return _LabelledData(endog, exog, frame.index, design)
