"""The limited-failure Weibull."""

import pickle

import numpy as np
import pandas as pd
import pytest
from by_scipy import assert_peak, law, loglike
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import optimize, special, stats

import wsurv
from wsurv import WeibullAFT


def limited(data, right="1", **keywords):
    return wsurv.LimitedFailureWeibull.from_formula(
        f"time ~ {right}", data, status="status", **keywords
    ).fit()


def batches(fractions, size=1500, seed=0):
    rng = np.random.default_rng(seed)
    batch = np.repeat(np.arange(len(fractions)), size)
    weak = rng.random(len(batch)) < np.take(fractions, batch)
    life = np.where(weak, np.ceil(30 * rng.weibull(1.5, len(batch))), np.inf)
    units = pd.DataFrame({"batch": batch, "time": np.minimum(life, 80), "status": life <= 80})
    return units.value_counts().reset_index()


def test_limited_failure_reaches_the_true_optimum(public):
    data = public("ic_lfp1370")
    res = limited(data, freq_weights="count")
    assert_allclose(res.llf, -293.0329, atol=5e-5)
    assert_allclose(res.susceptible_fraction()["estimate"], 0.00674445, rtol=1e-5)
    assert_allclose(res.weibull_params().iloc[0, :2], [28.3672, 0.495977], rtol=1e-5)
    plain = WeibullAFT.from_formula("time ~ 1", data, status="status", freq_weights="count").fit()
    test = wsurv.lr_test(plain, res)
    assert_allclose(test.pvalue, stats.chi2.sf(2 * (res.llf - plain.llf), 1) / 2)


def test_limited_failure_by_batch():
    res = limited(batches([0.05, 0.3]), freq_weights="count", susceptible_formula="~ C(batch)")
    table = res.susceptible_fraction(method="profile")
    assert ((table["lower"] < [0.05, 0.3]) & (table["upper"] > [0.05, 0.3])).all()
    fraction, (eta, shape) = table["estimate"].to_numpy(), res.weibull_params().iloc[0, :2]
    weak = stats.weibull_min(shape, scale=eta)
    assert_allclose(res.failure_probability(25)["estimate"], fraction * weak.cdf(25))
    wanted = fraction * weak.pdf(25) / (1 - fraction * weak.cdf(25))
    assert_allclose(res.hazard(25)["estimate"], wanted)
    assert_allclose(res.quantile(0.1)["estimate"], [np.inf, weak.ppf(0.1 / fraction[1])])
    assert np.isposinf(res.mttf()["estimate"]).all()
    assert "batch = 1" in str(res.summary()).partition("Susceptible fraction")[2]
    assert res.plot_diagnostics().axes
    minimal = wsurv.warranty_cost(res, wsurv.warranty.MinimalRepair(1), 25)["estimate"]
    assert_allclose(minimal, -np.log1p(-fraction * weak.cdf(25)))


@pytest.mark.quick_cases("wald")
@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_quantile_just_past_the_fraction_has_a_finite_lower_end(method):
    res = limited(batches([0.1]), freq_weights="count")
    fraction = res.susceptible_fraction(method=method).iloc[0]
    near = (fraction["estimate"] + fraction["upper"]) / 2
    table = res.quantile([near, 0.5], method=method)
    assert np.isposinf(table[["estimate", "upper"]]).all(axis=None)
    assert table["lower"].iloc[1] == np.inf
    reached = res.failure_probability(table["lower"].iloc[0], method=method)["upper"]
    assert_allclose(reached, near, rtol=1e-5)


def test_the_profile_includes_a_plain_weibull_that_is_not_rejected():
    # The profile of the fraction falls steeply past 6%, and rises again towards 1.
    data = pd.DataFrame({"time": [4, 12, 30, 50], "status": [1, 1, 0, 0], "count": [1, 1, 46, 52]})
    res = limited(data, freq_weights="count")
    plain = WeibullAFT.from_formula("time ~ 1", data, status="status", freq_weights="count").fit()
    assert 2 * (res.llf - plain.llf) < stats.chi2.ppf(0.95, 1)
    assert res.susceptible_fraction(method="profile")["upper"].item() == 1
    assert 0.1 < res.failure_probability(5000, method="profile")["upper"].item() < 1


def test_when_every_unit_can_fail(lives):
    lives = lives.assign(time=lives["life"], status=1)
    with pytest.warns(wsurv.DataWarning, match="edge"):
        res = limited(lives)
    plain = WeibullAFT.from_formula("time ~ 1", lives).fit()
    assert_allclose(res.params[:2], plain.params, atol=1e-7)
    assert wsurv.lr_test(plain, res).pvalue == 1
    # With all 90 failed, the likelihood of the fraction is its 90th power.
    lower = np.exp(-stats.chi2.ppf(0.95, 1) / 180)
    assert_allclose(res.susceptible_fraction().iloc[0, [0, 2, 3]], [1, lower, 1], rtol=1e-6)


@pytest.mark.slow
def test_a_profile_from_the_edge_lets_the_fraction_fall():
    life = 100 * (-np.log1p(-(np.arange(40) + 0.5) / 40)) ** (1 / 1.5)
    failures = np.r_[life[life < 90], 88, 89]
    data = pd.DataFrame({"time": np.r_[failures, [90] * 15], "status": [1] * 25 + [0] * 15})
    with pytest.warns(wsurv.DataWarning, match="edge"):
        res = limited(data)

    def ratio(eta):
        def loss(point):
            weak = stats.weibull_min(point[0], scale=eta)
            return -np.log(point[1] * weak.pdf(failures)).sum() - 15 * np.log1p(
                -point[1] * weak.cdf(90)
            )

        best = optimize.minimize(loss, [1.5, 0.8], bounds=[(0.3, 6), (0.1, 1)], tol=1e-13)
        return 2 * (res.llf + best.fun)

    etas = np.exp(res.conf_int(method="profile").iloc[0])
    assert_allclose([ratio(eta) for eta in etas], stats.chi2.ppf(0.95, 1), rtol=1e-4)
    assert_allclose(res.weibull_params(method="profile").iloc[0, 2:4], etas, rtol=1e-5)


def test_failures_alone_give_no_fraction(lives):
    with pytest.raises(wsurv.NoEstimateError, match="nothing of the fraction"):
        limited(lives.query("status == 1"), cutoff=1e6)


def test_a_batch_without_failures():
    with pytest.warns(wsurv.DataWarning, match="edge"):
        res = limited(batches([0.0, 0.3]), freq_weights="count", susceptible_formula="~ C(batch)")
    alone = limited(batches([0.0, 0.3]).query("batch == 1"), freq_weights="count")
    table = res.susceptible_fraction()
    assert_allclose(table.iloc[1], alone.susceptible_fraction().iloc[0], rtol=1e-5)
    assert table.iloc[0, 0] == 0
    assert_allclose(table["upper"].iloc[0], 1.92 / 1500, rtol=0.03)


@pytest.mark.parametrize(
    ("family", "Plain"), [("lognormal", wsurv.LogNormalAFT), ("loglogistic", wsurv.LogLogisticAFT)]
)
def test_limited_failure_in_another_family(family, Plain):
    case = CASES["LimitedFailureWeibull"]
    data = case.data.assign(count=1)
    res = case.fit(right="1", family=family)

    def reference(p):
        life, weak = law(family, p[0], p[1]), special.expit(p[2])
        return loglike(
            data, lambda t: weak * life.pdf(t), lambda t: (t < np.inf) * (1 - weak * life.cdf(t))
        )

    assert_peak(res, reference)
    assert wsurv.lr_test(Plain.from_formula("lower ~ 1", data, **case.keywords).fit(), res).boundary
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(WeibullAFT.from_formula("lower ~ 1", data, **case.keywords).fit(), res)
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(res, case.fitted)
    assert "Weibull parameters" not in str(res.summary())
    wanted = res.failure_probability(40)
    assert_allclose(pickle.loads(pickle.dumps(res)).failure_probability(40), wanted)
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).failure_probability(40), wanted)


def test_a_wald_interval_includes_a_plain_weibull_that_is_not_rejected():
    life = 100 * (-np.log1p(-(np.arange(30) + 0.5) / 40)) ** (1 / 1.5)
    data = pd.DataFrame({"time": np.r_[life, [140] * 12], "status": [1] * 30 + [0] * 12})
    res, plain = limited(data), WeibullAFT.from_formula("time ~ 1", data, status="status").fit()
    ratio = 2 * (res.llf - plain.llf)
    assert 0.1 < ratio < stats.chi2.ppf(0.95, 1)
    # The plain fit's own interval, at the level that its loss of likelihood leaves.
    left = stats.chi2.sf(stats.chi2.ppf(0.95, 1) - ratio, 1)
    wanted = plain.weibull_params(alpha=left)["eta_upper"]
    with pytest.warns(wsurv.DataWarning, match="1% confidence"):
        assert res.susceptible_fraction(alpha=0.99)["upper"].item() < 0.95
    bare = limited(data)
    bare.remove_data()
    for results in (res, bare):
        assert results.susceptible_fraction()["upper"].item() == 1
        assert_allclose(results.weibull_params()["eta_upper"], wanted, rtol=1e-4)
