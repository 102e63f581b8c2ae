"""Published analyses of public data, and the papers' printed figures."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import wsurv
from wsurv import LogNormalAFT, WeibullAFT


def fit(data, right="1", Model=WeibullAFT, **keywords):
    names = {"status": "status", "upper": "upper", "entry": "entry"}
    names |= {"freq_weights": "count", "cutoff": "right_truncation"}
    keywords |= {keyword: column for keyword, column in names.items() if column in data}
    left = "time" if "time" in data else "lower"
    return Model.from_formula(f"{left} ~ {right}", data, **keywords).fit()


@pytest.mark.parametrize(
    ("name", "shape", "eta", "llf"),
    [
        ("bearing_cage", 2.03532, 11792.18, -76.4369),
        ("diesel_fans", 1 / 0.944781, None, -135.1527),
        ("ball_bearings", 2.10185, 81.87456, -113.692),
        ("turbine_wheels", 2.17578, 46.77723, -189.2872),
        ("heat_exchanger", 1.34552, 23.61992, None),
        ("ic_right_truncated", 0.472777, 56.6785, -95.15184),
        ("doa_left_truncated", 0.36794, None, -456.6651),
        ("device_n", 3.35054, 28.61809, None),
        ("minitab_compressor", 1.26494, 398.062, None),
    ],
)
def test_single_distributions(public, name, shape, eta, llf):
    res = fit(public(name))
    actual = [*res.weibull_params().iloc[0][["shape", "eta"]], res.llf]
    for value, wanted, digits in zip(actual, (shape, eta, llf), (1.4e-5, 2e-6, 1e-6), strict=True):
        assert wanted is None or value == pytest.approx(wanted, rel=digits)


def test_bearing_cage_intervals(public):
    res = fit(public("bearing_cage"))
    ends = ["estimate", "lower", "upper"]
    assert_allclose(res.quantile(0.1)[ends].iloc[0], [3903.13, 1488.6, 10234.4], rtol=5e-5)
    profile = res.quantile(0.1, method="profile")[ends].iloc[0]
    assert_allclose(profile, [3903.13, 2094.3, 22144.4], rtol=3e-5)


def test_shock_absorbers(public):
    data = public("shock_absorber")
    wanted = [27719, 3.1605, 22347.8, 34380, 2.0087, 4.9726]
    assert_allclose(fit(data).weibull_params().iloc[0], wanted, rtol=3e-5)
    actual = [fit(data, Model=M).llf for M in (WeibullAFT, LogNormalAFT, wsurv.LogLogisticAFT)]
    assert_allclose(actual, [-123.9954, -124.6085, -124.3654], atol=5e-5)


def test_device_a_needs_no_warning(public):
    res = fit(public("device_a"), "I(11605 / (celsius + 273.15))", LogNormalAFT)
    assert_allclose(res.params, [-13.46865, 0.627853, np.log(0.977823)], atol=5e-6)
    ends, cold = ["estimate", "lower", "upper"], {"celsius": 10}
    assert_allclose(res.quantile(0.1, cold)[ends].iloc[0], [60536, 25583, 143242], rtol=5e-5)
    actual = res.failure_probability(10000, cold)[ends].iloc[0]
    assert_allclose(actual, [8.9497e-4, 4.3524e-5, 1.0118e-2], rtol=2e-4)


def test_superalloy(public):
    x = "np.log(pseudo_stress)"
    res = fit(public("superalloy"), f"{x} + I({x} ** 2)", sigma_formula=f"~ {x}")
    assert_allclose(res.params, [243.168, -96.5240, 9.66528, 4.46662, -1.17574], rtol=5e-6)
    assert_allclose(res.llf, -92.580896, atol=1e-6)


def test_tantalum_capacitors(public):
    res = fit(public("tantalum_capacitors"), "np.log(volts) + I(11605 / (celsius + 273.15))")
    assert_allclose(res.params, [84.45008, -20.09414, 0.3260884, np.log(2.33263)], rtol=3e-6)
    assert_allclose(res.llf, -539.628, atol=5e-4)
    assert_allclose(res.quantile(0.01, {"volts": 35, "celsius": 85})["estimate"], 378546, rtol=3e-6)


def test_device_n_lognormal(public):
    res = fit(public("device_n"), Model=LogNormalAFT)
    assert res.nobs == 526_298
    assert_allclose(
        [res.params.iloc[0], np.exp(res.params.iloc[1])], [3.739349, 0.763887], rtol=1e-6
    )


def test_sensors_table():
    res = fit(wsurv.datasets.load_sensors())
    assert (res.nobs, res.llf) == (4406, pytest.approx(-1819.04493, abs=1e-5))
    assert_allclose(res.weibull_params().iloc[0, :2], [4353.076, 1.075604], rtol=1e-6)


def test_computers_paper_from_its_printed_parameters():
    data = wsurv.datasets.load_computers()
    formula = "life ~ C(combination, Treatment(4))"
    printed = [6.09, 1.776, -0.045, 4.936, np.log(0.941)]
    model = WeibullAFT.from_formula(formula, data, status="failed")
    with pytest.warns(ConvergenceWarning):
        res = model.fit(printed, maxiter=0)
    assert_allclose(res.quantile(0.05)["estimate"], [159.34, 25.79, 3755.8, 26.98], rtol=2e-4)
    wanted = [0.3282, 0.9364, 0.01375, 0.9276]
    assert_allclose(res.failure_probability(1095)["estimate"], wanted, rtol=4e-4)
    # The simulated data are a fair draw from those parameters.
    assert model.fit().wald_test((np.eye(5), printed)).pvalue > 0.05
