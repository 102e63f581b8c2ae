"""`fit_groups`: the groups of the data, and which of them can be solved together."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from wsurv.base.contract import spec_of
from wsurv.base.groups.joint_newton import GroupEstimates, maximize_groups
from wsurv.base.groups.results import GroupFits, each_group
from wsurv.base.lifedata.location_scale import LocationScaleModel
from wsurv.base.model import BaseModel
from wsurv.core.numerics import Array
from wsurv.errors import DataError, DataWarning
from wsurv.formula.columns import Column, code, distinct, empty, plain
from wsurv.formula.frame import subset_rows, suggest
from wsurv.formula.source import as_frame, caller_scope
from wsurv.journal import withheld
from wsurv.records.columns import check_spelling

#: A model that overrides none of these differs from `LocationScaleModel` only in its family.
_PLAIN = (
    "__init__",
    "fit",
    "lifetime",
    "loglike",
    "loglikeobs",
    "starting_values",
    "results_class",
)


def fit_groups(Model: Any, formula: str, data: Any, by: Any, **keywords: Any) -> GroupFits:
    """Fit one model to each group of the data, such as each part or each plant.

    The groups share nothing: each gets what a fit to its rows alone would give. Those of
    `WeibullAFT` and its kin are solved together, which is many times faster than a loop.

    Parameters
    ----------
    Model : type
        Any model, such as `WeibullAFT`.
    formula : str
    data : DataFrame
    by : str or list of str
        The columns whose values make the groups.
    **keywords
        For the model, such as `status`.

    Returns
    -------
    GroupFits
        With `params`, `status` and the life quantities by group, and ``[key]`` for one group's
        results. A group without an estimate has NaN in the tables and its reason in `status`.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_computers()
    >>> fits = wsurv.fit_groups(wsurv.WeibullAFT, "life ~ 1", df, by="combination", status="failed")
    >>> fits.status.tolist()
    ['ok', 'ok', 'ok', 'ok']
    >>> fits.quantile(0.05).index.names
    FrozenList(['combination', 'p'])
    """
    if not (isinstance(Model, type) and issubclass(Model, BaseModel)):
        raise DataError(f"Model must be a class such as wsurv.WeibullAFT, not {Model!r:.60}.")
    data, subset = as_frame(data, "data"), keywords.pop("subset", None)
    keywords["eval_env"] = caller_scope(keywords.get("eval_env", 0), 1)
    keys, group = _read_groups(data, by, subset_rows(subset, data.index))
    whole, kept = None, group
    estimates = GroupEstimates(np.zeros(0, int), *np.zeros((2, 0, 0)), *np.zeros((2, 0)))
    if issubclass(Model, LocationScaleModel) and _is_plain(Model):
        whole = Model.from_formula(formula, data, subset, **keywords)
        spec = spec_of(whole)
        kept = spec.frame.lookup(group, "by").values
        if spec.names and all(factor.is_fixed for factor in spec.frame.factors.values()):
            estimates = maximize_groups(spec, kept, len(keys))

    def fit(number: int) -> Any:
        # The model of all the rows has already said what was wrong with them.
        with withheld(() if whole is None else DataWarning):
            model = Model.from_formula(formula, data, subset=group == number, **keywords)
        return model.fit()

    rest = np.setdiff1d(np.arange(len(keys)), estimates.groups)
    fits, reasons = each_group(fit, rest, keys)
    if not (fits or len(estimates.groups)):
        faults = [reason for reason in reasons.values() if isinstance(reason, DataError)]
        if len(faults) == len(keys):
            raise faults[0]
    return GroupFits(keys, whole, kept, estimates, fits, reasons)


def _is_plain(Model: type) -> bool:
    inherited = (getattr(Model, name) is getattr(LocationScaleModel, name) for name in _PLAIN)
    return all(inherited) and not hasattr(Model, "nloglikeobs")


def _read_groups(data: pd.DataFrame, by: Any, rows: Array | None) -> tuple[pd.Index, Array]:
    """The sorted groups, and each row's number among them; -1 outside the chosen `rows`."""
    names = list(by) if isinstance(by, list | tuple) else [by]
    if not names or not all(isinstance(name, str | int) for name in names):
        raise DataError("by must name a column of the data, or be a list of such names.")
    for name in (name for name in names if list(data.columns).count(name) != 1):
        hint = suggest(str(name), list(data)) * (name not in data)
        raise DataError(f"by={name!r} must name just one column of the data.{hint}")
    chosen = data[names] if rows is None else data[names].iloc[rows]
    if not len(chosen):
        raise DataError("The data have no rows. Check the file and any filter.")
    columns = [Column(plain(chosen[name]), str(name), chosen.index) for name in names]
    for column in columns:
        column.refuse(empty(column.values), "is empty", "Every row needs a group.")
        if isinstance(column.values, pd.Categorical):
            check_spelling(code(column.values)[1], column.name, "groups")
    members, numbers = distinct([column.values for column in columns], len(chosen))
    group = np.full(len(data), -1)
    group[slice(None) if rows is None else rows] = numbers
    return chosen.iloc[members].set_index(names).index, group
