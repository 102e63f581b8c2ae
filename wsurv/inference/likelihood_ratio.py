"""Likelihood-ratio tests, and tables that compare fits."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import islice
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from wsurv.errors import DataError, warn
from wsurv.inference.bootstrap import generator
from wsurv.inference.intervals import Options

#: A simulated test needs at least this many larger ratios to stop early.
_ENOUGH = 19


@dataclass(frozen=True)
class LikelihoodRatioTest:
    """The result of `lr_test`. `boundary` says that the p-value allows for a null on the edge.

    `n_boot` is the number of simulated samples behind the p-value, if it is not a chi-square's.
    """

    statistic: float
    df: int
    pvalue: float
    boundary: bool = False
    n_boot: int = 0

    def __str__(self) -> str:
        edge = " (null on the boundary)" if self.boundary else ""
        edge += f" (from {self.n_boot} simulated samples)" if self.n_boot else ""
        p = "p < 1e-300" if self.pvalue < 1e-300 else f"p = {self.pvalue:.4g}"
        return f"LR = {self.statistic:.3f} on {self.df} df, {p}{edge}"


def chi_square_test(statistic: float, df: int, boundary: bool = False) -> LikelihoodRatioTest:
    """Refer a likelihood ratio to its chi-square, or on a boundary to a mixture of two."""
    pvalue = special.chdtrc(df, statistic)
    if boundary and statistic > 0:
        pvalue = (pvalue + (special.chdtrc(df - 1, statistic) if df > 1 else 0.0)) / 2
    return LikelihoodRatioTest(float(statistic), int(df), float(pvalue), boundary)


def _fit_of(results: Any) -> Any:
    """The `Fit` behind results."""
    return results._fit


def _relation(full: Any, restricted: Any) -> str | None:
    return _fit_of(full).spec.relation(_fit_of(restricted).spec)


def _check_comparable(fits: Mapping[Any, Any]) -> None:
    for name, fit in fits.items():
        if not hasattr(fit, "_fit"):
            raise DataError(f"{name!r} is not a wsurv result. Pass what fit() returns.")
        _fit_of(fit).need_maximum("A comparison of likelihoods")
        if not fit.converged:
            raise DataError(f"The fit {name!r} did not converge, so its likelihood means nothing.")
    (first, reference), *others = fits.items()
    for name, fit in others:
        if not _fit_of(reference).spec.same_data(_fit_of(fit).spec):
            raise DataError(
                f"{first!r} and {name!r} were fitted to different data ({reference.nobs:,g} and "
                f"{fit.nobs:,g} observations), so their likelihoods cannot be compared. Use the "
                "same rows, time unit, status and counts; missing values may have dropped rows."
            )


def _test(restricted: Any, full: Any, draws: Options | None = None) -> LikelihoodRatioTest | None:
    """The test; None if the fits are not nested, or it must be simulated and has no `draws`."""
    df = len(full.params) - len(restricted.params)
    relation = _relation(full, restricted) if df > 0 else None
    if relation is None or (relation == "simulated" and draws is None):
        return None
    statistic = 2 * _fit_of(full).gain(_fit_of(restricted))
    noise = 1e-9 + 1e-12 * abs(full.llf)
    if statistic < -1e3 * noise:
        raise DataError(
            "The full model fits worse than the restricted one, so it stopped at a lesser peak. "
            "Refit it with start_params taken from the restricted fit."
        )
    if draws is not None and relation == "simulated":
        ratios = _fit_of(full).null_ratios(_fit_of(restricted), generator(draws.rng))
        return _simulated_test(statistic, df, ratios, draws.n_boot)
    statistic = statistic if statistic > noise else 0.0
    if relation == "irregular":
        return replace(chi_square_test(statistic, df + 1, True), df=df)
    return chi_square_test(statistic, df, relation == "boundary")


def _simulated_test(
    statistic: float, df: int, ratios: Iterator[float], n_boot: int
) -> LikelihoodRatioTest:
    """Besag and Clifford's sequential Monte Carlo test, which stops once a large p is plain."""
    larger = 0
    for drawn, ratio in enumerate(islice(ratios, n_boot), start=1):
        larger += ratio >= statistic
        if larger == max(_ENOUGH, n_boot // 10):
            return LikelihoodRatioTest(float(statistic), df, larger / drawn, n_boot=drawn)
    return LikelihoodRatioTest(float(statistic), df, (larger + 1) / (n_boot + 1), n_boot=n_boot)


def warn_if_robust(*fits: Any) -> None:
    """Warn if any of these results has a covariance that distrusts its likelihood."""
    if not all(_fit_of(fit).trusts_likelihood for fit in fits):
        warn("A likelihood-ratio test ignores cov_type. For a test that uses it, see wald_test.")


def lr_test(restricted: Any, full: Any, *, n_boot: int = 199, rng: Any = 0) -> LikelihoodRatioTest:
    """Test a model against a larger one that contains it.

    Parameters
    ----------
    restricted, full : results
        Two fits to the same data.
    n_boot : int
        The most samples to simulate in a test of a mixture against fewer components, whose
        statistic is not a chi-square. The least p-value is then 1 / (n_boot + 1).
    rng : int or numpy.random.Generator, optional
        The seed of that simulation.

    Returns
    -------
    LikelihoodRatioTest
        With `statistic`, `df` and `pvalue`. Where the restricted model lies on the edge of the
        full one, as the Weibull does in `LimitedFailureWeibull`, the p-value is from an equal
        mixture of chi-squares on `df` and `df - 1`.

    Raises
    ------
    DataError
        If the data differ or the models are not nested.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_computers()
    >>> null = wsurv.WeibullAFT.from_formula("life ~ 1", df, status="failed").fit()
    >>> full = wsurv.WeibullAFT.from_formula("life ~ C(combination)", df, status="failed").fit()
    >>> test = wsurv.lr_test(null, full)
    >>> test.df, test.pvalue < 0.001
    (3, True)
    """
    _check_comparable({"restricted": restricted, "full": full})
    test = _test(restricted, full, Options(n_boot=n_boot, rng=rng))
    if test is None:
        swapped = len(full.params) < len(restricted.params) and _relation(restricted, full)
        mend = "Swap the arguments." if swapped else "Compare them by AIC with compare_models."
        if not swapped and not type(full.model).__module__.startswith("wsurv."):
            mend += f" If it is, give {type(full.model).__name__} a method nests(other) to say so."
        raise DataError(f"The first model is not nested in the second as a smaller model. {mend}")
    warn_if_robust(restricted, full)
    return test


def compare_models(fits: Mapping[str, Any]) -> pd.DataFrame:
    """Tabulate several fits to the same data.

    Parameters
    ----------
    fits : dict
        Results by name.

    Returns
    -------
    DataFrame
        A row for each fit, in order, with `-2logL`, `parameters`, `AIC`, `BIC` and `delta_AIC`.
        Where another fit is nested in it, `against` names the largest such one, and `LR`, `df`
        and `pvalue` give the test. One that needs a simulation is left to `lr_test`.

    Examples
    --------
    >>> import wsurv
    >>> df = wsurv.datasets.load_computers()
    >>> formula = "life ~ C(combination)"
    >>> fits = {
    ...     Model.family.name: Model.from_formula(formula, df, status="failed").fit()
    ...     for Model in (wsurv.ExponentialAFT, wsurv.WeibullAFT, wsurv.LogNormalAFT)
    ... }
    >>> wsurv.compare_models(fits).loc["Weibull", "against"]
    'Exponential'
    """
    if not isinstance(fits, Mapping) or not fits:
        raise DataError("Pass a dict of results by name, such as {'null': null, 'full': full}.")
    _check_comparable(fits)
    largest_first = sorted(fits, key=lambda name: (-len(fits[name].params), -fits[name].llf))
    best = min(fit.aic for fit in fits.values())
    rows = []
    for fit in fits.values():
        tested: tuple[Any, ...] = (None, np.nan, np.nan, np.nan)
        for name in largest_first:
            if test := _test(fits[name], fit):
                warn_if_robust(fit)
                tested = (name, test.statistic, test.df, test.pvalue)
                break
        rows.append((-2 * fit.llf, fit.df_modelwc, fit.aic, fit.bic, fit.aic - best, *tested))
    columns = ["-2logL", "parameters", "AIC", "BIC", "delta_AIC", "against", "LR", "df", "pvalue"]
    return pd.DataFrame(rows, index=pd.Index(list(fits), name="model"), columns=columns)
