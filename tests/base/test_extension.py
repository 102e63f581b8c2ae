"""New families and models, built as a statistician would build them."""

import numpy as np
import pytest
from frechet import FrechetAFT
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wsurv
from wsurv import DataError, WeibullAFT


def test_a_new_family(lives):
    # The reciprocal of a Frechet life is a Weibull one.
    res = FrechetAFT.from_formula("lower ~ g + x", lives, upper="upper").fit()
    mirror = WeibullAFT.from_formula("I(1 / upper) ~ g + x", lives, upper=1 / lives["lower"]).fit()
    assert_allclose(res.params * [-1, -1, -1, -1, 1], mirror.params, atol=1e-8)
    assert_allclose(res.bse, mirror.bse, rtol=1e-7)
    row = {"g": "a", "x": 0}
    ends = [
        r.quantile(p, row, method="profile").iloc[0, 2:] for r, p in ((res, 0.1), (mirror, 0.9))
    ]
    assert_allclose(ends[0], 1 / ends[1][::-1], rtol=1e-6)
    life = stats.invweibull(np.exp(-res.params["log_sigma"]), scale=np.exp(res.params["Intercept"]))
    assert_allclose(res.mttf(row)["estimate"], life.mean(), rtol=1e-6)
    assert_allclose(res.get_distribution(row).cdf([20, 60]), life.cdf([20, 60]))
    assert "Frechet" in str(FrechetAFT(lives["life"]).fit().summary())
    # Under heavy censoring the usual start lies far out in its thin lower tail.
    columns = {"upper": "upper", "freq_weights": "count"}
    assert (
        FrechetAFT.from_formula("lower ~ 1", wsurv.datasets.load_sensors(), **columns)
        .fit()
        .converged
    )


@pytest.mark.parametrize(
    "Model", [WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT, wsurv.NormalLife, FrechetAFT]
)
@pytest.mark.parametrize(
    ("name", "slip"),
    [
        ("ppf", lambda value: value + 0.01),
        ("logpdf", lambda value: value + 0.01),
        ("logsf_derivatives", lambda terms: (terms[0], terms[1], -terms[2])),
    ],
)
def test_check_family_finds_a_slip(Model, name, slip):
    wsurv.check_family(Model)
    sound = type(Model.family)
    faulty = type("Faulty", (sound,), {name: lambda self, z: slip(getattr(sound, name)(self, z))})
    with pytest.raises(DataError, match=f"Faulty.{name} "):
        wsurv.check_family(faulty)


@pytest.mark.parametrize("name", ["logpdf", "logsf", "ppf"])
def test_a_slip_in_a_family_is_warned_of_unasked(lives, name):
    sound = type(FrechetAFT.family)
    faulty = type("Faulty", (sound,), {name: lambda self, z: getattr(sound, name)(self, z) - 0.1})
    with pytest.warns(wsurv.DataWarning, match="Faulty do not describe one distribution"):
        type("Model", (wsurv.LocationScaleModel,), {"family": faulty})(lives["life"])
    with pytest.warns(wsurv.DataWarning, match="check_family"):
        wsurv.LimitedFailureWeibull(lives["time"], status=lives["status"], family=faulty)


def test_a_model_that_gives_only_its_cumulative_hazard(lives):
    class Life(wsurv.Lifetime):
        def __init__(self, eta, shape):
            self.eta, self.shape_ = eta, shape

        def cumulative_hazard(self, t):
            return (t / self.eta) ** self.shape_

    class Model(wsurv.LifeModel):
        def lifetime(self, location, log_sigma):
            return Life(np.exp(location), np.exp(-log_sigma))

    keywords = {"upper": "upper", "entry": 0.0005, "freq_weights": "count"}
    custom, built_in = (
        M.from_formula("lower ~ g", lives, **keywords).fit() for M in (Model, WeibullAFT)
    )
    assert_allclose(custom.params, built_in.params, atol=1e-7)
    assert_allclose(custom.mttf(), built_in.mttf(), rtol=1e-5)
    assert_allclose(*(r.quantile(0.1, method="profile") for r in (custom, built_in)), rtol=1e-5)


def test_overriding_loglike_as_in_statsmodels(lives):
    class Penalised(WeibullAFT):
        def loglike(self, params):
            return super().loglike(params) - 50 * params[-1] ** 2

    model = Penalised(lives["time"], status=lives["status"])
    best = optimize.minimize(lambda params: -model.loglike(params), [4, 0], tol=1e-8)
    assert_allclose(model.fit().params, best.x, atol=1e-5)
