"""The accelerated failure time models: each is `LocationScaleModel` and a family."""

from __future__ import annotations

from wsurv.base.lifedata.location_scale import LocationScaleModel
from wsurv.core import families


class WeibullAFT(LocationScaleModel):
    """Weibull regression for life data: eta = exp(x'b) and shape = 1 / sigma.

    Build it with `from_formula`, or from arrays. It takes the life-data keywords of `LifeModel`:
    `status` or `upper`, `entry`, `cutoff`, `freq_weights`, `offset`, `sigma_formula`,
    `fixed_shape`, `subset` and `missing`. `params` holds b and then `log_sigma`.

    Examples
    --------
    >>> import wsurv
    >>> sensors = wsurv.datasets.load_sensors()
    >>> model = wsurv.WeibullAFT.from_formula(
    ...     "lower ~ 1", sensors, upper="upper", freq_weights="count"
    ... )
    >>> model.fit().weibull_params()[["eta", "shape"]].round(3)
            eta  shape
    0  4353.076  1.076
    """

    family = families.Weibull()


class ExponentialAFT(LocationScaleModel):
    """Regression with a constant failure rate: `WeibullAFT` with its shape held at 1.

    Examples
    --------
    >>> import wsurv
    >>> res = wsurv.ExponentialAFT([10.0, 20, 60], status=[1, 1, 0]).fit()
    >>> res.mttf()["estimate"].round(6).item()
    45.0
    """

    family = families.Exponential()


class LogNormalAFT(LocationScaleModel):
    """Lognormal regression: the median life is exp(x'b). It takes the keywords of `WeibullAFT`.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.LogNormalAFT([1.0, 10, 100]).fit().quantile(0.5)["estimate"].round(6).item()
    10.0
    """

    family = families.LogNormal()


class LogLogisticAFT(LocationScaleModel):
    """Log-logistic regression: the median life is exp(x'b). It takes the keywords of `WeibullAFT`.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.LogLogisticAFT([1.0, 10, 100]).fit().quantile(0.5)["estimate"].round(6).item()
    10.0
    """

    family = families.LogLogistic()


class NormalLife(LocationScaleModel):
    """Normal regression on time itself: the mean life is x'b. The keywords are `WeibullAFT`'s.

    Times may be negative, so 0 is an ordinary value here: a left-censored row has an empty lower
    end, and a row without left truncation has `entry` -inf.

    Examples
    --------
    >>> import wsurv
    >>> wsurv.NormalLife([9.0, 10, 14]).fit().mttf()["estimate"].round(6).item()
    11.0
    """

    family = families.Normal()
