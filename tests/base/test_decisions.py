"""`replacement_age`, `acceleration_factor` and their plots."""

import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import integrate, optimize, stats

import wsurv

ENDS = ["estimate", "lower", "upper"]


def fit(shape, size):
    return wsurv.WeibullAFT(
        stats.weibull_min.ppf((np.arange(size) + 0.5) / size, shape, scale=1000)
    ).fit()


def drawn(fig, gid):
    return [line.get_xydata().T for line in fig.axes[0].lines if line.get_gid() == gid]


def test_the_age_and_its_interval_in_a_large_sample():
    table = fit(2.5, 5000).replacement_age(1, 5).iloc[0]
    saving = 1 - 0.00346204 * 887.264 / 5
    assert_allclose(table[["estimate", "cost_rate", "saving"]], [493.047, 0.00346204, saving], 1e-3)
    reach = (table[["lower", "upper"]] - table["estimate"]) / table["se"]
    assert_allclose(reach, [-1.96, 1.96], rtol=0.02)


def test_with_a_known_shape_the_age_is_in_proportion_to_eta():
    res = wsurv.WeibullAFT(np.linspace(500, 1500, 40), fixed_shape=2.5).fit()
    eta = res.weibull_params(method="profile")[["eta", "eta_lower", "eta_upper"]].iloc[0]
    assert_allclose(res.replacement_age(1, 5, method="profile")[ENDS].iloc[0], 0.493047 * eta, 1e-5)
    with pytest.warns(wsurv.NoFailuresWarning):
        res = wsurv.WeibullAFT([400, 900], status=0, fixed_shape=2.5).fit()
    bound = res.weibull_params()["eta_lower"].item()
    assert_allclose(
        res.replacement_age(1, 5)[ENDS].iloc[0], [np.inf, 0.493047 * bound, np.inf], 1e-5
    )


@pytest.mark.quick_cases("1.6")
@pytest.mark.parametrize("shape", [1.6, 1.25])
def test_the_interval_follows_the_profile_out_to_never(shape):
    res = fit(shape, 30)
    wald, profile = (res.replacement_age(1, 5, method=m).iloc[0] for m in ("wald", "profile"))
    assert_allclose(wald[ENDS], profile[ENDS], rtol=0.15)
    assert np.isinf(wald["upper"]) == (res.weibull_params()["shape_lower"].item() < 1)
    assert res.replacement_age(1, 5, side="upper")["lower"].item() == 0
    assert res.replacement_age(1, 5, side="lower")["lower"].item() > wald["lower"]


def test_a_hazard_that_does_not_rise():
    sure, unsure = fit(0.6, 100), fit(0.97, 30)
    table = sure.replacement_age(1, 5).iloc[0]
    assert table[[*ENDS, "saving"]].tolist() == [np.inf, np.inf, np.inf, 0]
    assert table["cost_rate"] == pytest.approx(5 / sure.mttf()["estimate"].item())
    table = unsure.replacement_age(1, 5).iloc[0]
    assert np.isinf(table["estimate"])
    assert 500 < table["lower"] < 3000
    with pytest.raises(wsurv.DataError, match="swapped"):
        sure.replacement_age(5, 1)
    with pytest.raises(wsurv.DataError, match="planned_cost must be above 0"):
        sure.replacement_age(0, 1)


def test_a_negligible_saving_is_never_and_the_brink_has_limits():
    def excess(shape):
        life = fit(shape, 100).get_distribution()
        ages = np.linspace(0, 20_000, 20_001)
        rates = (5 - 4 * life.sf(ages[1:])) / integrate.cumulative_trapezoid(life.sf(ages), ages)
        return 1 - rates.min() / rates[-1] - 1e-4

    brink = optimize.brentq(excess, 1.05, 1.3, xtol=1e-5)
    before, after = (fit(brink + d, 100).replacement_age(1, 5).iloc[0] for d in (-1e-3, 1e-4))
    assert np.isinf([before["estimate"], before["upper"], after["upper"]]).all()
    assert after["saving"] == pytest.approx(1e-4, rel=0.05)
    assert after["lower"] == pytest.approx(before["lower"], rel=0.02)


@pytest.mark.slow
def test_a_best_age_at_the_threshold_has_the_thresholds_interval():
    res = CASES["ThresholdWeibull"].fitted
    table = res.replacement_age(1, 1e12, {"g": "a"})
    assert_allclose(table[ENDS], res.threshold()[ENDS], rtol=1e-3)


def test_the_plot_marks_the_least_of_each_curve():
    res = CASES["LogNormalAFT"].fitted
    fig, table = res.plot_replacement_age(1, 9), res.replacement_age(1, 9)
    assert_allclose(np.squeeze(drawn(fig, "best")), table[["estimate", "cost_rate"]])
    assert_allclose([rates.min() for _, rates in drawn(fig, "fit")], table["cost_rate"], rtol=1e-3)


@pytest.fixture(scope="module")
def hot():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"celsius": np.repeat([60, 80, 100], 20), "volts": np.tile([5, 10], 30)})
    life = np.exp(0.5 * 11604.518 / (data["celsius"] + 273.15) - 8) / data["volts"]
    life *= rng.weibull(2, 60)
    return data.assign(t=np.minimum(life, 2000), failed=life < 2000)


def stressed(data, right="arrhenius(celsius) + np.log(volts)", **keywords):
    return wsurv.WeibullAFT.from_formula(f"t ~ {right}", data, status="failed", **keywords).fit()


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_the_factor_is_the_arrhenius_law(hot, method):
    res, use = stressed(hot), {"celsius": 25, "volts": 5}
    table = res.acceleration_factor({"celsius": [25, 80], "volts": 5}, use, method=method)
    energy = [res.params.iloc[1], *res.conf_int(method=method).iloc[1]]
    gap = 11604.518 * (1 / 298.15 - 1 / 353.15)
    assert_allclose(table[ENDS], np.exp(np.outer([0, gap], energy)), rtol=1e-5)


def test_a_factor_that_depends_on_the_quantile(hot):
    res, both = stressed(hot, "volts", sigma_formula="~ volts"), ({"volts": 10}, {"volts": 5})
    with pytest.raises(wsurv.DataError, match="Say which with p="):
        res.acceleration_factor(*both)
    test, use = (res.quantile([0.1, 0.5], exog)["estimate"].to_numpy() for exog in both)
    assert_allclose(res.acceleration_factor(*both, p=[0.1, 0.5])["estimate"], use / test)
    with pytest.raises(wsurv.DataError, match="one row"):
        res.acceleration_factor(both[0], {"volts": [1, 2]})
    with pytest.warns(wsurv.NoFailuresWarning):
        res = stressed(hot.assign(failed=hot["failed"] & (hot["volts"] > 5)), "C(volts)")
    with pytest.raises(wsurv.DataError, match="lack of failures"):
        res.acceleration_factor(*both)


@pytest.mark.parametrize(("stress", "other"), [("celsius", "volts"), ("volts", "celsius")])
def test_life_against_stress_is_straight_and_reaches_the_use_condition(hot, stress, other):
    res, use = stressed(hot), {"celsius": 25, "volts": 3}
    fig = res.plot_life_stress(stress, use, p=0.1)
    assert_allclose(np.ravel(drawn(fig, "use")), [use[stress], res.quantile(0.1, use).iloc[0, 0]])
    x, y = fig.axes[0].transScale.transform(drawn(fig, "fit")[0].T).T
    assert stats.pearsonr(x, y)[0] == pytest.approx(-1, abs=1e-12)
    failed = hot[hot["failed"]]
    moved = failed["t"] * res.predict(failed.assign(**{other: use[other]})) / res.predict(failed)
    assert_allclose(np.sort(drawn(fig, "Failed")[0][1]), np.sort(moved))
    with pytest.raises(wsurv.DataError, match="Give use="):
        res.plot_life_stress(stress)
    with pytest.raises(wsurv.DataError, match="Did you mean"):
        res.plot_life_stress(stress.upper(), use)
