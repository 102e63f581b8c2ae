"""A test that a family's functions describe one and the same distribution."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import integrate, special

from wsurv.core.families import Family
from wsurv.core.lifetime import Lifetime, LocationScaleLifetime
from wsurv.core.numerics import STENCIL, Array, curvature, quietly, slope
from wsurv.errors import DataError


def check_family(family: Any) -> None:
    """Test a family's functions against each other, from the 0.0001% point to the 99.9999%.

    Parameters
    ----------
    family : Family
        An instance, its class, or a model class that has one.

    Raises
    ------
    DataError
        Naming the first function that disagrees with `logsf`, and where.

    Examples
    --------
    >>> import numpy as np, wsurv
    >>> class Slip(wsurv.Family):
    ...     def logpdf(self, z): return z - np.exp(z)
    ...     def logsf(self, z): return -np.exp(z)
    ...     def ppf(self, p): return np.log(-np.log(p))
    >>> wsurv.check_family(Slip)
    Traceback (most recent call last):
    wsurv.errors.DataError: Slip.ppf does not invert logsf: at 1e-06 ...
    """
    family = getattr(family, "family", family)
    family = family() if isinstance(family, type) and issubclass(family, Family) else family
    if not isinstance(family, Family):
        raise DataError(f"{family!r} is not a wsurv.Family. For a model, use wsurv.check_model.")

    def agree(fault: str, points: Array, given: Array, wanted: Array, atol: float = 1e-8) -> None:
        start = f"{type(family).__name__}.{fault}"
        if np.shape(given) != np.shape(wanted):
            raise DataError(f"{start}: it must return an array of its argument's shape.")
        wrong = np.flatnonzero(~np.isclose(given, wanted, rtol=1e-6, atol=atol))
        if len(wrong):
            where, got, right = (np.ravel(values)[wrong[0]] for values in (points, given, wanted))
            raise DataError(f"{start}: at {where:.6g} it gives {got:.8g}, not {right:.8g}.")

    # Two axes, as in a fit.
    p = special.expit(special.logit(1e-6) * np.linspace(1, -1, 33))[None]
    with quietly():
        z = family.ppf(p)
        agree("ppf does not invert logsf", p, -np.expm1(family.logsf(z)), p, 0)
        mass = [
            integrate.fixed_quad(lambda x: np.exp(family.logpdf(x)), a, b, n=40)[0]
            for a, b in zip(z[0], z[0, 1:], strict=False)
        ]
        agree("logpdf is not the density of logsf", z, np.array([mass]), np.diff(p), 0)
        agree("logcdf disagrees with logsf", z, family.logcdf(z), np.log(p))
        agree("inverse_logsf does not invert logsf", z, family.inverse_logsf(np.log1p(-p)), z, 1e-7)
        rate = family.logpdf(z) - family.logsf(z)
        agree("log_hazard disagrees with logsf", z, family.log_hazard(z), rate)
        for name in ("logpdf", "logsf", "logcdf"):
            function, step = getattr(family, name), 5e-3
            around, centre = [function(z + step * shift) for shift in STENCIL], function(z)
            numerical = centre, slope(around, step), curvature(around, centre, step)
            analytic = getattr(family, f"{name}_derivatives")(z)
            for order, (given, wanted) in enumerate(zip(analytic, numerical, strict=True)):
                agree(f"{name}_derivatives is wrong in order {order}", z, given, wanted, 1e-4)
        life = LocationScaleLifetime(family, np.array([0.5]), np.log([0.2]))
        agree("mean is not the integral of survival", life.sigma, life.mean(), Lifetime.mean(life))
        ages = life.quantile(p[0])
        agree("frozen is another distribution", ages, life.frozen().cdf(ages), p[0], 0)
