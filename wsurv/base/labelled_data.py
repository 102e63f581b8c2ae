"""statsmodels' `model.data`, with its pandas objects and patsy's design made only when used."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import pandas as pd
from statsmodels.base.data import PandasData

from wsurv.formula.frame import ModelFrame


class _LabelledData(PandasData):
    _index: pd.Index
    _design: Any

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


def label_data(data: Any, frame: ModelFrame, design: Any) -> Any:
    """The data that statsmodels made of bare arrays, with the frame's labels if it has any."""
    if not frame.pandas:
        return data
    labelled = object.__new__(_LabelledData)
    bare = {name: value for name, value in vars(data).items() if not name.startswith("orig_")}
    labelled.__dict__.update(bare, _index=frame.index, _design=design)
    return labelled
