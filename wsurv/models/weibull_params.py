"""A location and log sigma as the eta and shape that engineers know."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core import families
from wsurv.errors import DataError
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options, named_scale
from wsurv.models.parts import Cases
from wsurv.models.summary import Block, block, few_patterns


def scale_and_shape(
    results: Any, cases: Cases, options: Options, family: families.Family, prefix: str = ""
) -> pd.DataFrame:
    """The table of `weibull_params`, for the parts behind `prefix`, in the family's own terms."""
    location, sigma = f"{prefix}location", f"{prefix}log_sigma"
    weibull = isinstance(family, families.Weibull)
    # One seed, so that both columns come from the same bootstrap replicates.
    options = replace(options, rng=int(generator(options.rng).integers(2**62)))
    first = named_scale("log" if family.log_time else "identity")
    tables = {
        "eta" if weibull else "scale" if family.log_time else "location": results._table(
            lambda at: at[location], {}, cases, first, options
        ),
        "shape" if weibull else "sigma": results._table(
            lambda at: -at[sigma] if weibull else at[sigma],
            {},
            cases,
            named_scale("log"),
            options,
            True,
        ),
    }
    columns = {name: table["estimate"] for name, table in tables.items()}
    ends = {f"{n}_{end}": table[end] for n, table in tables.items() for end in ("lower", "upper")}
    index = next(iter(tables.values())).index
    return pd.DataFrame({name: own.to_numpy() for name, own in (columns | ends).items()}, index)


def parameter_block(
    results: Any, alpha: float, family: families.Family, prefix: str = "", title: str | None = None
) -> list[Block]:
    """The summary's table of eta and shape: by level if there are few, else the common shape."""
    model, cases = results.model, few_patterns(results)
    title = title or f"{family.name} parameters, with {100 * (1 - alpha):g}% intervals"
    if cases is not None:
        table = scale_and_shape(results, cases, Options(alpha), family, prefix)
        table = table.iloc[:, [0, 2, 3, 1, 4, 5]]
        table.columns = [name.rpartition("_")[2] for name in table.columns]
        return [
            block(title, table, [cases.describe(row) or "all units" for row in range(len(cases))])
        ]
    sigma = next(part for part in model._parts if part.name == f"{prefix}log_sigma")
    if sigma.names and not model._is_uniform(sigma):
        return []
    sign = -1 if isinstance(family, families.Weibull) else 1
    place = model._slices[sigma.name]
    table = results.estimate(
        lambda params: np.exp(sign * (np.asarray(params)[place].sum() + sigma.fixed)),
        scale="log",
        alpha=alpha,
    )
    return [block(title, table, ["shape" if sign < 0 else "sigma"])]


class WeibullParams:
    """`weibull_params` on results whose model has a `family`, a location and a log sigma."""

    def weibull_params(
        self: Any, exog: Any = None, *, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The Weibull's eta (characteristic life) and shape, with intervals.

        It takes the arguments of `mttf`. A level without failures has an infinite `eta`, and
        `eta_lower` is its one-sided Weibayes bound at the level 1 - alpha.

        Returns
        -------
        DataFrame
            `eta`, `shape`, `eta_lower`, `eta_upper`, `shape_lower` and `shape_upper`.

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().weibull_params().round(1)
            eta  shape  eta_lower  eta_upper  shape_lower  shape_upper
        0  42.7    2.0       28.1       64.8          1.1          3.8
        """
        family = self.model.family
        if not isinstance(family, families.Weibull):
            raise DataError(
                f"The {family.name} family has no Weibull parameters. See params, or "
                "get_distribution()."
            )
        return scale_and_shape(self, self._cases(exog), Options(alpha, method, **options), family)

    def _blocks(self: Any, alpha: float) -> list[Block]:
        return parameter_block(self, alpha, self.model.family)

    def _notes(self: Any) -> list[str]:
        notes = super()._notes()  # type: ignore[misc]
        if self.model.fixed_shape is not None:
            notes.append(f"The shape is fixed at {self.model.fixed_shape:g}, not estimated.")
        if "location" in self._estimate.limits:
            notes.append(
                "Where there are no failures, the lower end is a one-sided Weibayes bound."
            )
        return notes
