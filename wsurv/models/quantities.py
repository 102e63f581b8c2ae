"""The life quantities, the same on the results of every model of a lifetime."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from wsurv.core.lifetime import Lifetime
from wsurv.core.numerics import Array, quietly
from wsurv.errors import DataError
from wsurv.formula.columns import as_numbers, refuse_durations
from wsurv.inference.intervals import Options, Scale, named_scale
from wsurv.models.parts import Cases
from wsurv.models.plateau import mend_quantiles
from wsurv.models.prediction import Predictions
from wsurv.models.predictors import Predictors
from wsurv.models.results import BaseResults

_SHARED = """exog : DataFrame or dict, optional
            The covariates. By default, each distinct pattern in the data, sorted.
        alpha : float
            One minus the confidence level.
        method : {"wald", "profile", "bootstrap", "bca", "fractional"}
            How the interval is built; see `estimate`.
        **options
            ``side`` ("lower" or "upper" for a one-sided bound), and ``n_boot`` and ``rng`` for
            the bootstrap.

        Returns
        -------
        DataFrame
            `estimate`, `se`, `lower` and `upper`, by covariates and then by the argument."""


def with_shared_doc(method: Any) -> Any:
    """Fill in ``{shared}``, the part of a docstring that all life quantities have in common."""
    if method.__doc__:
        # Python 3.13 and later strip a docstring's indentation.
        indented = "\n        {shared}" in method.__doc__
        text = _SHARED if indented else _SHARED.replace("\n        ", "\n")
        method.__doc__ = method.__doc__.replace("{shared}", text)
    return method


def read_argument(values: Any, name: str, positive: bool = True, periods: bool = False) -> Array:
    """A number, a duration (as days, unless time is in `periods`) or several, as a vector."""
    if isinstance(values, Mapping | pd.DataFrame):
        raise DataError(f"{name} must be a number or a list of numbers. Pass covariates as exog=.")
    if np.ndim(values) > 1 or np.size(values) == 0:
        raise DataError(f"{name} must be a number or a flat list of numbers.")
    numbers = as_numbers(values, name)
    wrong = np.isnan(numbers) | (positive & (numbers < 0))
    if wrong.any():
        raise DataError(
            f"{name} must be a number{', 0 or more' * positive}, not {numbers[wrong][0]}."
        )
    if periods:
        refuse_durations(values, name)
    return numbers


class LifetimeResults(Predictions, BaseResults):
    """The results of a model that has a `lifetime`."""

    def _maker(self, **which: Any) -> Callable[[dict[str, Array]], Lifetime]:
        """The function from predictors to the life. `which` picks one of several lives."""
        for name in which:
            raise TypeError(f"Unknown keyword {name!r}. The options are side, n_boot and rng.")
        return lambda predictors: self.model.lifetime(**predictors)

    def _lifetime(self, cases: Cases, **which: Any) -> Lifetime:
        """The fitted life at each case."""
        predictors = Predictors(self.model, cases, self._estimate.limits)
        return self._maker(**which)(predictors.at(self._point))

    def _split(
        self, alpha: float, method: str, options: dict[str, Any]
    ) -> tuple[Options, Any, Any]:
        """The interval's options, the maker of the life, and one life that shows its kind."""
        own = {key: options.pop(key) for key in ("side", "n_boot", "rng") if key in options}
        make = self._maker(**options)
        example = make({part.name: np.zeros(1) for part in self.model._parts})
        return Options(alpha, method, **own), make, example

    def _quantity(
        self,
        function: Callable[..., Array],
        arguments: dict[str, Array],
        cases: Cases,
        scale: str,
        alpha: float,
        method: str,
        options: dict[str, Any],
        monotone: bool = True,
    ) -> pd.DataFrame:
        """The table of `function(life, *arguments)`. The scale "time" is that of a life itself."""
        settings, make, example = self._split(alpha, method, options)
        timed = "log" if example.positive else "identity"
        working = named_scale(timed if scale == "time" else scale)

        def value(predictors: dict[str, Array], *values: Array) -> Array:
            found = function(make(predictors), *values)
            shape = next(iter(predictors.values())).shape
            if np.shape(found) != shape:
                raise DataError(
                    f"The function was given an array of lives of shape {shape}, and returned "
                    f"shape {np.shape(found)}. It must give a value for each: where you sum or "
                    "average with NumPy, name the axis."
                )
            return working.forward(found)

        return self._table(value, arguments, cases, working, settings, monotone=monotone)

    def _ages(self, values: Any, name: str) -> Array:
        example = self.model.lifetime(**{part.name: np.zeros(1) for part in self.model._parts})
        return read_argument(values, name, example.positive, self.model._in_periods)

    @with_shared_doc
    def life_quantity(
        self,
        function: Callable[..., Array],
        argument: Any = None,
        exog: Any = None,
        *,
        name: str = "t",
        scale: str = "log",
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """Any function of the distribution of life, with its interval.

        Parameters
        ----------
        function : callable
            ``function(life, argument)``, or ``function(life)`` if there is no argument. `life` is
            a `Lifetime` with arrays for parameters, and the result has their shape.
        argument : float or array_like, optional
        name : str
            The argument's name in the index.
        scale : {"log", "logit", "identity"}
            Where to build a Wald interval.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.life_quantity(lambda life: life.quantile(0.75) - life.quantile(0.25)).round(1)
           estimate   se  lower  upper
        0      27.1  7.7   15.5   47.3
        """
        periods = self.model._in_periods
        given = {} if argument is None else {name: read_argument(argument, name, False, periods)}
        cases = self._cases(exog)
        return self._quantity(function, given, cases, scale, alpha, method, options, monotone=False)

    @with_shared_doc
    def predictor(
        self,
        name: str,
        exog: Any = None,
        *,
        scale: str = "identity",
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """One of the model's linear predictors, with its interval.

        Parameters
        ----------
        name : str
            Such as "location" or "log_sigma".
        scale : {"identity", "log", "logit"}
            What the predictor is. With "log" or "logit", the table is for its inverse.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.predictor("log_sigma", scale="log")["estimate"].round(2).item()
        0.49
        """
        if name not in self.model._slices:
            raise DataError(f"name must be one of {list(self.model._slices)}, not {name!r}.")
        settings, cases = Options(alpha, method, **options), self._cases(exog)
        return self._table(lambda at: at[name], {}, cases, named_scale(scale), settings, name)

    @with_shared_doc
    def quantile(
        self, p: Any, exog: Any = None, *, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The age by which a fraction has failed: the warranty period for that many returns.

        Parameters
        ----------
        p : float or array_like
            Between 0 and 1; 0.1 gives the B10 life.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().quantile(0.1).round(1)
             estimate   se  lower  upper
        p
        0.1      14.0  6.7    5.5   35.7
        """
        return self._quantile(p, self._cases(exog), alpha, method, options)

    def _quantile(
        self, p: Any, cases: Cases, alpha: float, method: str, options: dict[str, Any]
    ) -> pd.DataFrame:
        p = read_argument(p, "p", False)
        if ((p <= 0) | (p >= 1)).any():
            raise DataError(
                f"p must lie between 0 and 1, as 0.05 does for 5%; got {p.tolist()[:5]}."
            )
        table = self._quantity(
            lambda life, p: life.quantile(p), {"p": p}, cases, "time", alpha, method, dict(options)
        )
        settings, _, example = self._split(alpha, method, options)
        with quietly():
            levels_off = np.isfinite(example.cumulative_hazard(np.inf)).all()
        if levels_off and method in ("wald", "profile"):
            predictors = Predictors(self.model, cases, self._estimate.limits, strict=True)
            rows = np.flatnonzero(~predictors.infinite)
            both = alpha if settings.tail < alpha else 2 * alpha

            def chances(age: float, some: Cases) -> pd.DataFrame:
                return self._probability(False, age, some, both, method, dict(options))

            mend_quantiles(table, p, cases, rows, chances, settings.side)
        return table

    def _probability(
        self,
        survive: bool,
        t: Any,
        cases: Cases,
        alpha: float,
        method: str,
        options: dict[str, Any],
    ) -> pd.DataFrame:
        t, given = self._ages(t, "t"), options.pop("given", None)
        settings, make, example = self._split(alpha, method, options)
        if given is not None:
            given = self._ages(given, "given")
            if len(given) > 1 or (t < given).any():
                raise DataError(
                    "given must be one age, and t is an age too, so no less than it. For the next "
                    "100 days of a unit aged 300, pass t=400 and given=300."
                )

        def back(value: Array) -> Array:
            spent = example.inverse_link(value)
            return np.exp(-spent) if survive else -np.expm1(-spent)

        scale = Scale(np.asarray, back, decreasing=survive)
        return self._table(lambda at, t: make(at).link(t, given), {"t": t}, cases, scale, settings)

    @with_shared_doc
    def failure_probability(
        self,
        t: Any,
        exog: Any = None,
        *,
        given: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The probability of failing by an age.

        Parameters
        ----------
        t : float or array_like
        given : float, optional
            An age already survived. `t` still counts from new.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().failure_probability(20).round(2)
              estimate    se  lower  upper
        t
        20.0      0.19  0.13   0.05   0.61
        """
        options["given"] = given
        return self._probability(False, t, self._cases(exog), alpha, method, options)

    @with_shared_doc
    def reliability(
        self,
        t: Any,
        exog: Any = None,
        *,
        given: Any = None,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The probability of outliving an age.

        Parameters
        ----------
        t : float or array_like
        given : float, optional
            An age already survived. `t` still counts from new.
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.reliability(40, given=20)["estimate"].round(2).item()
        0.52
        """
        options["given"] = given
        return self._probability(True, t, self._cases(exog), alpha, method, options)

    @with_shared_doc
    def hazard(
        self, t: Any, exog: Any = None, *, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The failure rate of the units that have reached an age.

        Parameters
        ----------
        t : float or array_like
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.hazard(20)["estimate"].round(3).item()
        0.022
        """
        ages, cases = {"t": self._ages(t, "t")}, self._cases(exog)
        settings, make, _ = self._split(alpha, method, options)
        return self._table(
            lambda at, t: make(at).log_hazard(t), ages, cases, named_scale("log"), settings
        )

    @with_shared_doc
    def mttf(
        self, exog: Any = None, *, alpha: float = 0.05, method: str = "wald", **options: Any
    ) -> pd.DataFrame:
        """The mean time to failure; inf where the mean does not exist.

        Parameters
        ----------
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().mttf()["estimate"].round(1).item()
        37.8
        """
        cases = self._cases(exog)
        return self._quantity(lambda life: life.mean(), {}, cases, "time", alpha, method, options)

    @with_shared_doc
    def remaining_life(
        self,
        age: Any,
        exog: Any = None,
        *,
        alpha: float = 0.05,
        method: str = "wald",
        **options: Any,
    ) -> pd.DataFrame:
        """The mean further life of a unit that has reached an age.

        Parameters
        ----------
        age : float or array_like
        {shared}

        Examples
        --------
        >>> import wsurv
        >>> res = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
        >>> res.remaining_life(30)["estimate"].round(1).item()
        19.7
        """
        ages, cases = {"age": self._ages(age, "age")}, self._cases(exog)
        return self._quantity(
            lambda life, age: life.remaining_life(age), ages, cases, "log", alpha, method, options
        )

    def get_distribution(self, exog: Any = None, **which: Any) -> Any:
        """The fitted life as a frozen SciPy distribution.

        With several rows of covariates its parameters are arrays, in the order of `exog`.

        Examples
        --------
        >>> import wsurv
        >>> life = wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().get_distribution()
        >>> round(float(life.median()), 1)
        35.6
        """
        with quietly():
            return self._lifetime(self._cases(exog), **which).frozen()
