"""The same formula under several distributions, ranked by AIC."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from wsurv.base.lifedata.location_scale import LocationScaleModel
from wsurv.base.lifedata.model import LifeModel
from wsurv.errors import DataError, NoEstimateError, NoFailuresWarning, warn
from wsurv.formula.columns import Column
from wsurv.formula.design import without_offsets
from wsurv.formula.source import caller_scope
from wsurv.graphics import style
from wsurv.inference.likelihood_ratio import compare_models
from wsurv.journal import attach, journal_of, withheld
from wsurv.models import aft

if TYPE_CHECKING:
    from wsurv.graphics.style import Figure

_USUAL = (aft.WeibullAFT, aft.LogNormalAFT, aft.LogLogisticAFT, aft.NormalLife, aft.ExponentialAFT)


@dataclass(frozen=True, eq=False)
class DistributionComparison:
    """The result of `compare_distributions`.

    Attributes
    ----------
    table : DataFrame
        `-2logL`, `parameters`, `AIC`, `BIC` and `delta_AIC`, with the lowest AIC first.
    fits : dict
        The results by name, in the same order.
    selected : str
        The name with the lowest AIC.
    """

    table: pd.DataFrame
    fits: dict[str, Any]
    selected: str

    def __repr__(self) -> str:
        return self.table.to_string(float_format="{:.2f}".format)

    def plot(self, *, ax: Any = None, **keywords: Any) -> Figure:
        """Draw each fit on its own probability paper, side by side, and return the Figure.

        `ax` is one axes for each fit. The `keywords` are those of `plot_probability`.

        Examples
        --------
        >>> import wsurv
        >>> ranked = wsurv.compare_distributions("t ~ 1", {"t": [12, 20, 31, 38, 55, 70]})
        >>> len(ranked.plot().axes)
        5
        """
        fig, axes = style.panels(len(self.fits), ax, size=(4.8, 4.6))
        for panel, (name, fit) in zip(axes, self.fits.items(), strict=True):
            fit.plot_probability(ax=panel, **keywords)
            style.label(panel, title=f"{name}: AIC {fit.aic:,.1f}")
        return fig


def compare_distributions(
    formula: str, data: Any, *, families: Any = None, **keywords: Any
) -> DistributionComparison:
    """Fit one formula under several distributions, and rank them by AIC.

    All fits use the same rows, and their likelihoods are on the scale of time. A distribution
    that has no estimate is left out, with a warning.

    Parameters
    ----------
    formula : str
    data : DataFrame
    families : list, optional
        Names or model classes, which may be your own. By default "Weibull", "Lognormal",
        "Log-logistic", "Normal" and, unless the shape has a keyword, "Exponential".
    **keywords
        For every model, such as `status` and `freq_weights`.

    Returns
    -------
    DistributionComparison
        With the AIC `table`, the `fits` by name, the name `selected`, and `plot()` for the
        probability papers.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_computers()
    >>> ranked = wsurv.compare_distributions(
    ...     "life ~ C(combination)", df, status="failed", families=["lognormal", "weibull"]
    ... )
    >>> ranked.selected, list(ranked.table.columns)
    ('Weibull', ['-2logL', 'parameters', 'AIC', 'BIC', 'delta_AIC'])
    """
    if families is None:
        shaped = any(keywords.get(key) is not None for key in ("sigma_formula", "fixed_shape"))
        families = _USUAL[:-1] if shaped else _USUAL
    classes = _by_name([families] if isinstance(families, str | type) else families)
    scaled = [key for key in ("offset", "fixed_shape") if keywords.get(key) is not None]
    scaled += ["the formula's offsets"] * (without_offsets(str(formula)) != formula)
    if scaled and len({_log_time(Model) for Model in classes.values()}) > 1:
        warn(
            f"{' and '.join(scaled)} act on log time for most families, but on time itself for the "
            "normal, so its rank means nothing. Leave it out with families=."
        )
    scope = caller_scope(keywords.pop("eval_env", 0), 1)
    # A model of positive lives reads the data, so that a lower end of 0 means the same to all.
    reader = min(classes.values(), key=lambda Model: not _log_time(Model))
    first = reader.from_formula(formula, data, eval_env=scope, **keywords)
    fits: dict[str, Any] = {}
    refused: dict[str, str] = {}
    for name, Model in classes.items():
        with withheld(NoFailuresWarning if fits else ()):
            try:
                fit = _on_same_rows(Model, first).fit()
            except NoEstimateError as error:
                refused[name] = str(error)
                continue
        if fit.converged:
            fits[name] = fit
        else:
            refused[name] = "Its fit did not converge."
    if not fits:
        raise NoEstimateError(next(iter(refused.values())))
    for name, reason in refused.items():
        warn(f"{name} is left out of the comparison. {reason}")
    table = compare_models(fits).sort_values("AIC", kind="stable")
    table = table[["-2logL", "parameters", "AIC", "BIC", "delta_AIC"]].rename_axis("distribution")
    return DistributionComparison(table, {name: fits[name] for name in table.index}, table.index[0])


def _log_time(Model: Any) -> bool:
    return getattr(getattr(Model, "family", None), "log_time", True)


def _by_name(families: Any) -> dict[str, Any]:
    known = {Model.family.name.lower().replace("-", ""): Model for Model in _USUAL}
    classes: dict[str, Any] = {}
    for given in families:
        Model = known.get(given.lower().replace("-", "")) if isinstance(given, str) else given
        if not (isinstance(Model, type) and issubclass(Model, LifeModel)):
            raise DataError(
                f"families holds {given!r}. Give names from {list(known)}, or model classes such "
                "as a subclass of LocationScaleModel with your own family."
            )
        sets_family = issubclass(Model, LocationScaleModel) and "family" in vars(Model)
        name = Model.family.name if sets_family else Model.__name__
        classes[name if classes.get(name, Model) is Model else Model.__name__] = Model
    if not classes:
        raise DataError("families is empty. Leave it out to compare the usual distributions.")
    return classes


def _on_same_rows(Model: Any, first: Any) -> Any:
    if Model is type(first):
        return first
    spec = first._spec
    frame, seen = spec.frame, first.observations
    source, keywords = frame.source(), dict(spec.keywords)
    if not _log_time(Model) and ("entry" in keywords or np.isneginf(seen.lower).any()):
        source = replace(source, left=Column(seen.lower, frame.response.name, frame.index))
        keywords.pop("status", None)
        keywords |= {
            key: Column(np.array(getattr(seen, key)), key, frame.index)
            for key in {"upper", "entry"} & {"upper", *keywords}
        }
    model = Model(source, None, **keywords)
    model.formula = first.formula
    return attach(model, journal_of(first))
