import numpy as np
import pytest
from scipy import stats

import wsurv
from wsurv.planning import simulate_test

HOT = {
    "eta": 60_000,
    "shape": 2,
    "stresses": {"celsius": [60, 80, 100]},
    "effects": {"arrhenius(celsius)": 0.6},
    "use": {"celsius": 25},
}


def test_a_complete_sample_has_the_precision_of_the_fisher_information():
    plan = simulate_test(400, eta=50, shape=3, p=1 - np.exp(-1), n_sim=400, rng=0)
    # The variances of log eta and log shape are 1.1087 / (n shape^2) and 0.6079 / n.
    reach = 1.96 * np.sqrt(np.array([1.1087 / 9, 0.6079]) / 400)
    assert np.log(plan.table["precision"].to_numpy()) == pytest.approx(reach, rel=0.01)
    assert plan.table["true"].tolist() == pytest.approx([50, 3])
    assert plan.table["coverage"].between(0.92, 0.98).all()


def test_an_exponential_test_stopped_at_a_failure_is_chi_square():
    plan = simulate_test(20, eta=9, shape=1, stop_after=5, family="exponential", rng=1)
    ratio = plan.estimates["B10"] / plan.table.loc["B10", "true"]
    assert stats.kstest(10 * ratio, stats.chi2(10).cdf).pvalue > 0.01
    assert plan.table["precision"].tolist() == pytest.approx([np.exp(1.959964 / np.sqrt(5))])
    assert plan.groups["duration"].item() == pytest.approx(sum(9 / np.arange(16, 21)), rel=0.03)


@pytest.mark.parametrize(
    ("family", "Model", "errors"),
    [("weibull", wsurv.WeibullAFT, stats.gumbel_l), ("lognormal", wsurv.LogNormalAFT, stats.norm)],
)
def test_an_accelerated_test_agrees_with_fitting_each_run(family, Model, errors):
    plan = simulate_test([20, 10, 10], test_time=3000, family=family, n_sim=101, rng=5, **HOT)
    rng, celsius = np.random.default_rng(5), np.repeat([60, 80, 100], [20, 10, 10])
    term = 11604.518 * (1 / (celsius + 273.15) - 1 / 298.15)
    eta = 60_000 * np.exp(0.6 * term)
    lives = eta * np.exp(errors.ppf(np.hstack([rng.random((101, n)) for n in (20, 10, 10)])) / 2)
    by_run = []
    for life in lives:
        res = Model(np.minimum(life, 3000), np.c_[np.ones(40), term], status=life < 3000).fit()
        slope = np.array([1, 0, np.exp(res.params[2]) * errors.ppf(0.1)])
        reach = 1.959964 * np.sqrt(res.cov_params(slope))
        by_run.append([np.exp(res.params[0] + slope[2]), np.exp(reach), res.params[1]])
    b10, factor, energy = np.transpose(by_run)
    assert plan.estimates["B10"].to_numpy() == pytest.approx(b10, rel=1e-6)
    assert plan.estimates["arrhenius(celsius)"].to_numpy() == pytest.approx(energy, rel=1e-6)
    assert plan.table.loc["B10", "precision"] == pytest.approx(np.median(factor), rel=1e-5)
    assert plan.groups["failures"].sum() == pytest.approx((lives < 3000).sum() / 101)


def test_tests_without_an_estimate_are_counted_and_not_hidden():
    with pytest.warns(wsurv.DataWarning, match="too few failures"):
        plan = simulate_test(10, eta=100, shape=2, test_time=20, n_sim=500, rng=0)
    assert plan.no_estimate == plan.groups["no_failures"].item()
    assert plan.no_estimate == pytest.approx(np.exp(-0.4), abs=0.06)
    assert np.isinf(plan.table["precision"]).all()
    with pytest.warns(wsurv.DataWarning, match="100%"):
        assert "100.0% without" in repr(simulate_test(3, eta=1e9, shape=2, test_time=1, n_sim=100))


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"use": None}, "all three"),
        ({"use": {"volts": 3}}, "one value for each"),
        ({"units": [5, 5]}, "units has 2, stresses has 3"),
        ({"stresses": {"celsius": [80, 80]}}, "two levels"),
        ({"effects": {"C(celsius)": 1}}, "one numeric term"),
        ({"effects": {"volts": 1}}, "no column 'volts'"),
        ({"units": 10**6}, "at most"),
        ({"family": "exponential"}, "has shape=1"),
    ],
)
def test_bad_plans(given, message):
    with pytest.raises(wsurv.DataError, match=message):
        simulate_test(**{"units": 10} | HOT | given)
