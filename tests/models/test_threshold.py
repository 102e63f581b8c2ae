"""The three-parameter Weibull."""

import pickle
from contextlib import nullcontext

import numpy as np
import pytest
from by_scipy import FAMILIES, assert_peak, law, loglike
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wsurv
from wsurv import DataWarning, NoEstimateError, ThresholdWeibull

CASE = CASES["ThresholdWeibull"]


def lives(shape, seed=0, size=100, start=100):
    return start + 100 * np.random.RandomState(seed).weibull(shape, size)


@pytest.mark.quick_cases("weibull")
@pytest.mark.parametrize("family", FAMILIES)
def test_against_scipy(family):
    data = CASE.data.assign(**{name: CASE.data[name] + 200 for name in ("lower", "upper")})
    res = CASE.fit(data, family=family, freq_weights="count")

    def reference(p):
        life = law(family, p[0] + p[1] * (CASE.data["g"] == "b"), p[2], np.exp(p[3]))
        return loglike(data, life.pdf, life.sf)

    assert_peak(res, reference)
    p = res.params.to_numpy()
    life, row = law(family, p[0], p[2], np.exp(p[3])), {"g": ["a"]}
    assert_allclose(res.mttf(row)["estimate"], life.mean())
    assert_allclose(res.quantile(0.1, row)["estimate"], life.ppf(0.1))
    assert_allclose(res.hazard([5, 240], row)["estimate"], [0, life.pdf(240) / life.sf(240)])
    assert_allclose(res.remaining_life(5, row)["estimate"], life.mean() - 5)
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).mttf(row)["estimate"], life.mean())


def test_alloy(public):
    data, columns = public("alloy_t7987"), {"status": "status", "freq_weights": "count"}
    res = ThresholdWeibull.from_formula("time ~ 1", data, **columns).fit()
    assert_allclose(res.threshold(method="profile").iloc[0, [0, 3]], [92.99275, 94], rtol=1e-6)
    assert_allclose(res.weibull_params().iloc[0, :2], [93.26415, 1.320151], rtol=1e-6)
    assert_allclose([res.llf, res.quantile(0.1).iloc[0, 0]], [-363.94286, 109.9519], rtol=1e-6)
    res = ThresholdWeibull.from_formula("time ~ 1", data, family="lognormal", **columns).fit()
    actual = [res.params.iloc[0], *np.exp(res.params.iloc[1:]), res.llf]
    assert_allclose(actual, [4.502227, 0.612774, 72.0290, -364.21194], rtol=1e-6)


def test_the_interval_and_the_test_follow_the_profile():
    life = lives(2)
    res = ThresholdWeibull(life).fit()
    for end in res.threshold(method="profile").iloc[0, 2:]:
        assert_allclose(2 * (res.llf - wsurv.WeibullAFT(life - end).fit().llf), 3.841459, rtol=1e-4)
    null = wsurv.WeibullAFT(life).fit()
    test = wsurv.lr_test(null, res)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (res.llf - null.llf), [1, 2]).mean())
    assert (test.df, test.boundary) == (1, True)
    # The default lower end is the threshold that this test rejects at 2.5%, by interpolation.
    past = life - res.threshold()["lower"].item()
    test = wsurv.lr_test(wsurv.WeibullAFT(past).fit(), ThresholdWeibull(past).fit())
    assert_allclose(test.pvalue, 0.025, rtol=0.05)
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(wsurv.LogNormalAFT(life).fit(), res)


def test_the_default_interval_of_an_early_quantile_follows_the_threshold():
    res = ThresholdWeibull(lives(2)).fit()
    actual = res.quantile([1e-4, 0.01])
    # The way down ends at a likelihood ratio of 6.48, which is a profile's at this alpha.
    for end, alpha in (("lower", stats.chi2.sf(6.4829, 1)), ("upper", 0.05)):
        wanted = res.quantile([1e-4, 0.01], method="profile", alpha=alpha)[end]
        assert_allclose(actual[end], wanted, atol=0.15 * actual["se"].min())
    res = ThresholdWeibull(lives(2)).fit()
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).quantile([1e-4, 0.01]), actual)


def test_so_do_those_of_an_acceleration_factor_and_of_a_users_function():
    stress = np.repeat([0.5, 1.0, 1.5], 20)
    life = 50 + np.exp(5.5 - stress) * np.random.RandomState(0).weibull(2, 60)
    res = ThresholdWeibull.from_formula("life ~ x", {"life": life, "x": stress}).fit()

    def b10(params, x):
        start, eta = np.exp([params["log_threshold"], params["Intercept"] + x * params["x"]])
        return stats.weibull_min.ppf(0.1, np.exp(-params["log_sigma"]), start, eta)

    by_function = res.estimate(lambda params: b10(params, 1.5), scale="log")
    assert_allclose(by_function, res.quantile(0.1, {"x": 1.5}), rtol=1e-6)
    ratio = res.acceleration_factor({"x": 1.5}, {"x": 0}, p=0.1)
    by_function = res.estimate(lambda params: b10(params, 0) / b10(params, 1.5), scale="log")
    assert_allclose(ratio, by_function, rtol=1e-6)


def test_many_rows_with_a_threshold_close_to_the_first_failure():
    life = lives(1.1, seed=1, size=20_000)
    res = ThresholdWeibull(life).fit()
    shape, start, eta = np.exp(res.params[[1, 2, 0]] * [-1, 1, 1])
    assert_allclose(stats.weibull_min.logpdf(life, shape, start, eta).sum(), res.llf)
    for factor in (0.9, 1.1):
        past = life - life.min() + factor * (life.min() - start)
        assert wsurv.WeibullAFT(past).fit().llf < res.llf


def test_a_failure_below_the_estimate_is_not_ruled_out():
    res = ThresholdWeibull(lives(2)).fit()
    estimate, _, lower, _ = res.threshold().iloc[0]
    table = res.failure_probability([lower - 1, (lower + estimate) / 2])
    assert table["estimate"].tolist() == [0, 0]
    assert table["upper"].iloc[0] == 0
    # The bound inverts that of a quantile.
    age = res.quantile(table["upper"].iloc[1])["lower"]
    assert_allclose(age, (lower + estimate) / 2, atol=0.03 * (estimate - lower))


@pytest.mark.parametrize("keywords", [{}, {"family": "exponential"}])
def test_the_spike_is_never_a_fit(keywords):
    life = lives(0.7)
    model = ThresholdWeibull(life, **keywords)
    with pytest.raises(NoEstimateError, match="first failure.*upper="):
        model.fit()
    with pytest.warns(DataWarning, match="corner") if keywords else nullcontext():
        res = ThresholdWeibull(np.floor(life), upper=np.floor(life) + 1, **keywords).fit()
    assert 100 <= np.exp(res.params[-1]) < 101


def test_a_start_on_the_spike_finds_the_peak():
    model = ThresholdWeibull(life := lives(1.4))
    res = model.fit(start_params=[4.5, 0.5, np.log(life.min() - 1e-6)])
    assert_allclose(res.params, model.fit().params, rtol=1e-6)


def test_a_peak_on_a_corner():
    lower, counts = np.arange(10.0, 16), np.array([60, 14, 9, 6, 3, 8])
    upper = np.r_[lower[1:], np.inf]
    lower, upper, counts = np.r_[lower, 10.8], np.r_[upper, np.inf], np.r_[counts, 40]
    with pytest.warns(DataWarning, match="corner"):
        res = ThresholdWeibull(lower, upper=upper, freq_weights=counts, fixed_shape=0.5).fit()

    def loss(location, start):
        life = stats.weibull_min(0.5, start, np.exp(location))
        return -counts @ np.log(life.sf(lower) - life.sf(upper) + 1e-300)

    below, on_corner, above = (
        optimize.minimize_scalar(loss, args=t).fun for t in (10.79, 10.8, 10.81)
    )
    assert on_corner < min(below, above)
    assert_allclose([res.llf, np.exp(res.params[-1])], [-on_corner, 10.8], rtol=1e-8)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_a_threshold_of_zero_in_any_unit(unit):
    life = lives(6, size=40, start=-30)
    with pytest.warns(DataWarning, match="edge"):
        res = ThresholdWeibull(life * unit).fit()
    assert wsurv.lr_test(wsurv.WeibullAFT(life * unit).fit(), res).pvalue == 1
    estimate, _, lower, upper = res.threshold().iloc[0] / unit
    assert estimate == lower == 0
    loss = wsurv.WeibullAFT(life).fit().llf - wsurv.WeibullAFT(life - upper).fit().llf
    assert_allclose(2 * loss, 3.841459, rtol=1e-4)


def test_a_threshold_for_each_level():
    data = {"life": np.r_[lives(2), lives(2, 1, start=300)], "g": np.repeat(["a", "b"], 100)}
    each = {"sigma_formula": "~ g", "log_threshold_formula": "~ g"}
    table = ThresholdWeibull.from_formula("life ~ g", data, **each).fit().threshold()
    fits = [ThresholdWeibull(of_level).fit() for of_level in data["life"].reshape(2, -1)]
    apart = [res.threshold(method="profile").iloc[0] for res in fits]
    assert_allclose(table, apart, rtol=1e-4)


@pytest.mark.filterwarnings("ignore::wsurv.NoFailuresWarning")
def test_no_failures():
    with pytest.raises(NoEstimateError, match="No unit has failed"):
        ThresholdWeibull([5.0, 9.0], status=[0, 0], fixed_shape=2).fit()


@pytest.mark.quick_cases("1000000.0-weibull-20", "1000000.0-lognormal-*")
@pytest.mark.parametrize(
    ("family", "shape"), [("weibull", 3.5), ("weibull", 20), ("lognormal", 0.8)]
)
@pytest.mark.parametrize("shift", [1e4, 1e6])
def test_a_shift_of_the_times_moves_the_threshold_and_nothing_else(family, shape, shift):
    life = 10 * np.random.default_rng(1).weibull(shape, 200)
    near, far = (wsurv.ThresholdWeibull(life + by, family=family).fit() for by in (300, shift))
    assert far.converged and far.llf == pytest.approx(near.llf, abs=1e-6)
    assert_allclose(far.params[:2], near.params[:2], atol=1e-5)
    wanted = near.quantile(0.1).iloc[0]
    moved = far.quantile(0.1).iloc[0] - (shift - 300) * np.array([1, 0, 1, 1])
    assert_allclose(moved, wanted, atol=0.05 * wanted["se"], rtol=0)
    if shape == 3.5:
        assert far.threshold()["estimate"].item() == pytest.approx(shift + 1.417, abs=5e-4)


def test_far_from_zero_the_edge_and_the_spike_are_still_told_apart():
    draw = np.random.default_rng(1).weibull
    life = 1e4 + 10 * draw(20, 200)  # Skewed to the left, as no lognormal is.
    with pytest.warns(wsurv.DataWarning, match="on the edge"):
        res = wsurv.ThresholdWeibull(life, family="lognormal").fit()
    assert res.llf == pytest.approx(wsurv.LogNormalAFT(life).fit().llf)
    with pytest.raises(wsurv.NoEstimateError, match="all the way to the first failure"):
        wsurv.ThresholdWeibull(1e6 + 10 * draw(0.8, 200)).fit()
    with pytest.raises(wsurv.DataError, match="Subtract one number"):
        wsurv.ThresholdWeibull(1.7e9 + 10 * draw(3.5, 200)).fit()


def test_a_robust_threshold_says_when_it_lacks_the_data_for_its_profile():
    res = ThresholdWeibull(lives(2.5)).fit(cov_type="HC0")
    res.remove_data()
    with pytest.warns(DataWarning, match="profile interval needs the data"):
        res.threshold()


def test_a_forecast_allows_for_an_earlier_threshold():
    # Many young units reach an age just below the estimated threshold, and then one well past it.
    young = np.r_[np.zeros(100, bool), True]
    model = ThresholdWeibull(np.r_[lives(2.5), 50], status=~young, freq_weights=1 + 19_999 * young)
    res = model.fit()
    ages = res.threshold()["estimate"].item() + np.array([-1, 25])
    returns, chances = res.forecast(ages - 50), res.failure_probability(ages)
    assert returns["expected"].iloc[0] == 0
    # With so many units, chance adds little to the error of the fit.
    assert_allclose(returns["cumulative_upper"], 20_000 * chances["upper"], rtol=0.1)
    assert_allclose(returns["cumulative_lower"], 20_000 * chances["lower"], rtol=0.1)
