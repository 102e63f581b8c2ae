"""The mixture of Weibulls and its results."""

from __future__ import annotations

from collections.abc import Callable
from numbers import Integral
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd

from wsurv.base.contract import PredictorValues
from wsurv.base.fit import Fit
from wsurv.base.lifedata.results import LifeResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifedata.with_family import FamilyModel
from wsurv.base.lifetime.report import life_groups
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import parameter_notes, side_by_side
from wsurv.base.signatures.keywords import FamilyKeywords, IntervalKeywords
from wsurv.core.families import Weibull, read_family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.inference.intervals import Method, Options, without_advice
from wsurv.models.mixture.fit import MixtureFit
from wsurv.models.mixture.life import MixedLife
from wsurv.models.mixture.report import weak_units
from wsurv.models.mixture.spec import MixtureSpec, by_component, predictor_names

MAX_COMPONENTS = 5


class MixtureResults(LifeResults):
    """The life quantities describe all the units, and `components` each kind of them."""

    _fit_class: ClassVar[type[Fit]] = MixtureFit

    def components(
        self,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: Method = "wald",
        **options: Unpack[IntervalKeywords],
    ) -> pd.DataFrame:
        """Each component's share of the units and its life, by rising eta.

        It takes the arguments of `mttf`.

        Returns
        -------
        DataFrame
            `weight`, `eta` and `shape`, and then each with ``_lower`` and ``_upper``. In another
            family than the Weibull, `scale` and `sigma` take the place of `eta` and `shape`.

        Examples
        --------
        >>> import numpy as np, wsurv
        >>> rng = np.random.RandomState(0)  # Simulated.
        >>> life = np.r_[20 * rng.weibull(0.9, 60), 500 * rng.weibull(4, 240)]
        >>> wsurv.WeibullMixture(life).fit().components()[["weight", "eta", "shape"]].round(2)
                   weight     eta  shape
        component
        1             0.2   20.20   0.99
        2             0.8  499.96   3.88
        """
        fit, count = self._fit, self.model.components
        cases = fit.cases(exog)
        shifts = fit.predictors(cases).at(fit.point)
        order = np.argsort([np.mean(shifts.get(f"shift_{k + 1}", 0.0)) for k in range(count)])

        def column(
            value: Callable[[Array, int], Array],
        ) -> Callable[[PredictorValues, Array], Array]:
            def function(predictors: PredictorValues, number: Array) -> Array:
                # (components, location / log sigma / log odds, stack, cases)
                components: Array = np.array(by_component(predictors, count))
                return np.choose(number - 1, [value(components, k) for k in order])

            return function

        def log_odds(components: Array, k: int) -> Array:
            return components[k, 2] - np.logaddexp.reduce(np.delete(components[:, 2], k, axis=0))

        weibull = isinstance(self.model.family, Weibull)
        scale, shape, sign = ("eta", "shape", -1) if weibull else ("scale", "sigma", 1)
        columns = {
            "weight": (column(log_odds), "logit"),
            scale: (column(lambda components, k: components[k, 0]), "log"),
            shape: (column(lambda components, k: sign * components[k, 1]), "log"),
        }
        numbers = {"component": np.arange(1, count + 1)}
        return side_by_side(fit, columns, numbers, cases, Options(alpha, method, **options))

    def summary_tables(self, alpha: float, **options: Any) -> dict[str, pd.DataFrame]:
        """The table that the summary adds."""
        with without_advice():
            return {"Components": self.components(alpha=alpha).iloc[:, :3]}

    def _notes(self) -> list[str]:
        note = (
            "Against the first component, shift is the log of the ratio of lives, spread that of "
            "sigmas, and mix that of weights. To test for a mixture use lr_test, not these z tests."
        )
        return [*super()._notes(), *parameter_notes(self._fit), note]

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        groups = life_groups(page, exog)
        weak_units(self, page, groups)
        super()._report(page, exog=groups, **options)


class MixtureKeywords(FamilyKeywords, total=False):
    """The keywords that the model passes on."""

    shift_2_formula: str | None
    spread_2_formula: str | None
    mix_2_formula: str | None
    shift_3_formula: str | None
    spread_3_formula: str | None
    mix_3_formula: str | None
    shift_4_formula: str | None
    spread_4_formula: str | None
    mix_4_formula: str | None
    shift_5_formula: str | None
    spread_5_formula: str | None
    mix_5_formula: str | None


class WeibullMixture(FamilyModel):
    """A population of several kinds of unit, each with its own Weibull life.

    A few weak units that fail early beside many that wear out are the usual case. Which kind a
    unit is need not be known. It takes the keywords of `WeibullAFT`, and these.

    Parameters
    ----------
    components : int
        From 2 to 5.
    family : str or Family, optional
        "lognormal", "loglogistic", "exponential" or a `Family`, in place of the Weibull.
    shift_2_formula, spread_2_formula, mix_2_formula : str, optional
        Component 2 has the location ``location + shift_2``, the log sigma ``log_sigma + spread_2``,
        and the log odds ``mix_2`` against component 1; and so on. The main formula therefore
        stretches every component's life alike, and `fixed_shape` holds every shape.

    Notes
    -----
    The fit has many starts, and keeps the highest local maximum at which no component has collapsed
    onto a few failures. `lr_test` against fewer components simulates its p-value.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> rng = np.random.RandomState(0)  # Simulated.
    >>> life = np.r_[20 * rng.weibull(0.9, 60), 500 * rng.weibull(4, 240)]
    >>> wsurv.WeibullMixture(life).fit().components()["weight"].round(2).tolist()
    [0.2, 0.8]
    """

    results_class: ClassVar[type[MixtureResults]] = MixtureResults
    extra_predictors = predictor_names(2, True)
    components = 2
    _spec_class: ClassVar[type[LifeSpec]] = MixtureSpec

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        components: int | None = None,
        **keywords: Unpack[MixtureKeywords],
    ) -> None:
        count = self.components if components is None else components
        if not (isinstance(count, Integral) and 2 <= count <= MAX_COMPONENTS):
            raise DataError(
                f"components must be a whole number from 2 to {MAX_COMPONENTS}, not {count!r}. "
                "For one, use WeibullAFT."
            )
        family = read_family(keywords.get("family", self.family))
        shapes = keywords.get("fixed_shape") is None and family.fixed_shape is None
        self.components, self.extra_predictors = int(count), predictor_names(count, shapes)
        super().__init__(endog, exog, **keywords)

    def lifetime(self, **predictors: Array) -> Lifetime:
        """The distribution of life at these values of the linear predictors."""
        components = by_component(predictors, self.components)
        lives = [LocationScaleLifetime(self.family, m, s) for m, s, _ in components]
        return MixedLife(lives, [odds for _, _, odds in components])

    def starting_values(self) -> list[dict[str, float]]:
        """Components that are ever later and narrower. The fit adds starts that divide the data."""
        later = range(2, self.components + 1)
        return [{f"shift_{k}": 0.3 * (k - 1) for k in later} | {f"spread_{k}": -0.5 for k in later}]
