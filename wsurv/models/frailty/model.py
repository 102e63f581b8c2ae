"""The shared gamma frailty model and its results."""

from __future__ import annotations

from functools import cached_property
from typing import Any, ClassVar, Unpack

import numpy as np
import pandas as pd
from scipy import stats

from wsurv.base.fit import Fit
from wsurv.base.lifedata.location_scale import LocationScaleResults
from wsurv.base.lifedata.spec import LifeSpec
from wsurv.base.lifedata.with_family import FamilyModel
from wsurv.base.lifetime.report import life_groups
from wsurv.base.report import Page
from wsurv.base.scale_and_shape import predictor_block
from wsurv.base.signatures.keywords import AllIntervalKeywords, FamilyKeywords
from wsurv.base.summary import Block, count
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import Array
from wsurv.errors import DataError
from wsurv.inference.intervals import Options, without_advice
from wsurv.models.aft import WeibullAFT
from wsurv.models.frailty.fit import FrailtyFit
from wsurv.models.frailty.life import OverGroups
from wsurv.models.frailty.report import differences
from wsurv.models.frailty.spec import NAME, FrailtySpec


class FrailtyResults(LocationScaleResults):
    """The life quantities are over all groups, and with ``frailty=1`` for a typical group.

    `weibull_params` describes a typical group. A forecast uses each group's own record.
    """

    _fit_class: ClassVar[type[Fit]] = FrailtyFit

    def frailty_variance(
        self, exog: Any = None, **options: Unpack[AllIntervalKeywords]
    ) -> pd.DataFrame:
        """The variance of the groups' frailties, whose mean is 1; 0 if the groups are all alike.

        It takes the arguments of `mttf`, but its interval is from the profile likelihood unless
        you ask for another, or the data were removed. A Wald interval can never reach 0.

        Examples
        --------
        >>> import numpy as np, wsurv
        >>> rng, lot = np.random.RandomState(0), np.arange(400) // 10  # Simulated.
        >>> life = 100 * (rng.exponential(size=400) / rng.gamma(2, 0.5, 40)[lot]) ** 0.5
        >>> wsurv.WeibullFrailty(life, groups=lot).fit().frailty_variance().round(2)
           estimate   se  lower  upper
        0      0.37  0.1   0.22   0.64
        """
        options.setdefault("method", "profile" if self._spec.has_data else "wald")
        with without_advice():
            return self._fit.predictor_table(NAME, exog, "log", Options(**options))

    @property
    def random_effects(self) -> pd.DataFrame:
        """Each group's frailty: its failure rate as a multiple of a typical group's.

        `estimate` and `se` are its mean and standard deviation given the data, and `lower` and
        `upper` its 95% limits. They allow for the error in the model's parameters. A group with
        little data stays near 1.
        """
        spec, fit = self._spec, self._fit
        prior = np.exp(spec.of_groups(fit.predictors(spec.cases()).at(fit.point)[NAME]))
        mean, variance = fit.frailties(fit.point)
        # The variance that the parameters add to log(mean), by the delta method.
        moved = [
            np.log(fit.frailties(fit.point + 1e-5 * direction)[0] / mean) / 1e-5
            for direction in fit.root.T
        ]
        variance = (variance + mean**2) * np.exp(np.square(moved).sum(axis=0)) - mean**2
        mean, variance = np.nan_to_num(mean, nan=1.0), np.where(np.isnan(mean), prior, variance)
        spread = np.maximum(variance / mean**2, 1e-30)
        lower, upper = stats.gamma.ppf([[0.025], [0.975]], 1 / spread, scale=mean * spread)
        table = pd.DataFrame(
            {"estimate": mean, "se": mean * np.sqrt(spread), "lower": lower, "upper": upper},
            pd.Index(spec.labels, name=spec.group_name),
        )
        # A variance estimated as 0 is no proof that every group is exactly typical.
        table.loc[prior == 0, ["se", "lower", "upper"]] = np.nan
        return table

    @cached_property
    def _facts(self) -> list[tuple[str, str]]:
        return [*super()._facts, ("Groups", count(len(self._spec.labels)))]

    def _blocks(self, options: Options) -> list[Block]:
        return [
            *super()._blocks(options),
            *predictor_block(self._fit, NAME, "Frailty variance", options),
        ]

    def _notes(self) -> list[str]:
        note = (
            "The parameters describe a typical group, of frailty 1. Life quantities are over all "
            "groups unless given frailty=. To test whether groups differ, use lr_test."
        )
        return [*super()._notes(), note]

    def _report(self, page: Page, *, exog: Any = None, **options: Any) -> None:
        groups = life_groups(page, exog)
        differences(self, page, groups)
        super()._report(page, exog=groups, **options)


class FrailtyKeywords(FamilyKeywords, total=False):
    """The keywords that the model passes on."""

    log_variance_formula: str | None


class WeibullFrailty(FamilyModel):
    """Weibull regression for units in groups, such as lots, sites or vehicles.

    The failure rate of all the units of a group is multiplied by the group's frailty, a gamma
    variable with mean 1. The log of its variance is the last of `params`. `lr_test` against
    `WeibullAFT` allows for a variance of 0 lying on the boundary. It takes the keywords of
    `WeibullAFT` except `cutoff`, and these.

    Parameters
    ----------
    groups : column
        Each row's group. A row's `freq_weights` counts units within that group.
    family : str or Family, optional
        "lognormal", "loglogistic", "exponential" or a `Family`, in place of the Weibull.
    log_variance_formula : str, optional
        Terms that are constant within each group.

    Notes
    -----
    A life quantity describes a unit from any group, such as one yet to be made. Give it
    ``frailty=1`` for a unit of a typical group, or another number for a better or worse one.
    Robust errors and the bootstrap take whole groups.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> rng, lot = np.random.RandomState(0), np.arange(400) // 10  # Simulated.
    >>> life = 100 * (rng.exponential(size=400) / rng.gamma(2, 0.5, 40)[lot]) ** 0.5
    >>> res = wsurv.WeibullFrailty(life, groups=lot).fit()
    >>> [res.mttf(frailty=z)["estimate"].round().item() for z in (None, 1)]
    [111.0, 94.0]
    """

    results_class: ClassVar[type[FrailtyResults]] = FrailtyResults
    extra_predictors = (NAME,)
    reduces_to = WeibullAFT
    _spec_class: ClassVar[type[LifeSpec]] = FrailtySpec
    _columns: ClassVar[tuple[str, ...]] = ("groups",)

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        groups: Any = None,
        **keywords: Unpack[FrailtyKeywords],
    ) -> None:
        if groups is None:
            raise DataError("WeibullFrailty needs groups=, such as each unit's lot or site.")
        if keywords.get("cutoff") is not None:
            raise DataError(
                "WeibullFrailty takes no cutoff: failures alone say next to nothing of a group's "
                "failure rate. Add the units that have not failed."
            )
        super().__init__(endog, exog, groups=groups, **keywords)

    def lifetime(self, location: Array, log_sigma: Array, log_variance: Array) -> Lifetime:
        """The distribution of life over all groups, at these values of the linear predictors."""
        typical = LocationScaleLifetime(self.family, location, log_sigma)
        return OverGroups(typical, np.exp(log_variance))

    def starting_values(self) -> list[dict[str, float]]:
        """Groups that differ moderately."""
        return [{NAME: -1.0}]
