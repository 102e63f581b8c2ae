import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wsurv
from wsurv import DataError, NoFailuresWarning, RenewingWarrantyCost

PERIODS = [365, 547, 730]


def grouped(unit_cost=15):
    data = wsurv.datasets.load_sensors()
    keywords = {"upper": "upper", "freq_weights": "count", "unit_cost": unit_cost}
    return RenewingWarrantyCost.from_formula("lower ~ 1", data, **keywords).fit()


@pytest.fixture(scope="module")
def res():
    return grouped()


@pytest.fixture(scope="module")
def study():
    """Simulated: 296 of 4,406 fail within the year, at the paper's estimates."""
    life = stats.weibull_min(1.1081, scale=4048.5532)
    ages = life.ppf(life.cdf(365) * (np.arange(296) + 0.5) / 296)
    data = pd.DataFrame({"life": np.r_[ages, [365] * 4110], "failed": np.arange(4406) < 296})
    return RenewingWarrantyCost.from_formula("life ~ 1", data, status="failed", unit_cost=15).fit()


def exponential(failures, exposure):
    """The mean life is exposure / failures, and its log has the variance 1 / failures."""
    return RenewingWarrantyCost(
        [1.0, exposure - failures], status=[1, 0], freq_weights=[failures, 1], fixed_shape=1
    ).fit()


def two_designs(**keywords):
    data = pd.DataFrame(
        {
            "design": [*"AAAA", "B"],
            "life": [50, 120, 260, 300, 200],
            "failed": [1, 1, 1, 0, 0],
            "count": [3, 4, 5, 90, 40],
        }
    )
    model = RenewingWarrantyCost.from_formula(
        "life ~ design", data, status="failed", freq_weights="count", unit_cost=15, **keywords
    )
    with pytest.warns(NoFailuresWarning):
        return model.fit()


def test_the_grouped_table_of_the_sensors_paper(res):
    table = res.cost(PERIODS)
    assert_allclose(table["estimate"], [1.079899, 1.701030, 2.366974], atol=6e-7)
    assert table.index.name == "period"
    assert res.llf == pytest.approx(-1819.04493, abs=1e-5)


def test_the_bootstrap_is_as_wide_as_the_information_allows(study):
    table = study.cost(PERIODS, method="bootstrap", n_boot=4000, rng=0)
    # With r failures among many survivors of one age, log H there and the log of the shape are
    # independent, each with the variance 1 / r. The printed widths are 0.255, 0.440 and 0.650.
    cum_hazard = (np.array(PERIODS) / 4048.5532) ** 1.1081
    error = np.hypot(1, np.log(cum_hazard / cum_hazard[0])) / np.sqrt(296)
    widths = 2 * 1.96 * error * 15 * cum_hazard * np.exp(cum_hazard)
    assert_allclose(table["upper"] - table["lower"], widths, rtol=0.05)


def test_wald_and_profile_intervals_by_algebra():
    res, cum_hazard = exponential(20, 1000), 20 / 1000 * 30
    ends = res.cost(30)[["lower", "upper"]].to_numpy()[0]
    error = cum_hazard / -np.expm1(-cum_hazard) / np.sqrt(20)
    assert_allclose(ends, np.expm1(cum_hazard) * np.exp(np.array([-1, 1]) * 1.959964 * error), 1e-6)

    def excess(k):
        return 40 * (k - 1 - np.log(k)) - stats.chi2.isf(0.05, 1)

    factors = np.array([optimize.brentq(excess, 0.1, 1), optimize.brentq(excess, 1, 3)])
    ends = res.cost(30, method="profile")[["lower", "upper"]].to_numpy()[0]
    assert_allclose(ends, np.expm1(cum_hazard * factors), 1e-6)


def test_the_printed_increases():
    model = RenewingWarrantyCost([1.0, 2.0], unit_cost=15)
    printed = [np.log(4048.5532), -np.log(1.1081)]
    res = model.fit(printed, maxiter=0, warn_convergence=False)
    assert_allclose(res.cost(PERIODS)["estimate"], [1.079691, 1.724450, 2.424553], atol=6e-7)
    # The paper's 59.77% and 124.65% are ratios of rounded costs.
    assert_allclose(res.cost_increase(365, [547, 730])["estimate"], [0.59717, 1.24560], atol=1e-5)


def test_the_increase_comes_from_the_same_replicates(res):
    params = res.bootstrap(999, rng=3)[2]
    low, high = (np.expm1((t / np.exp(params[:, 0])) ** np.exp(-params[:, 1])) for t in (365, 730))
    table = res.cost_increase(365, [365, 730], method="bootstrap", n_boot=999, rng=3)
    assert_allclose(table.iloc[1, 2:], np.sort(high / low - 1)[[24, 974]], 1e-9)
    assert (table.iloc[0] == 0).all()


@given(st.floats(1, 2e4))
def test_the_period_inverts_the_cost(res, period):
    budget = res.cost(period)["estimate"].item()
    assert res.warranty_period(budget)["estimate"].item() == pytest.approx(period, rel=1e-9)


def test_the_profile_limits_of_period_and_cost_agree(res):
    shortest = res.warranty_period(2, method="profile")["lower"].item()
    assert res.cost(shortest, method="profile")["upper"].item() == pytest.approx(2, rel=1e-6)


def test_a_reserve_with_known_parameters_is_negative_binomial():
    table = exponential(1e12, 1e14).reserve([20, 300], 50)
    for period, row in table.iterrows():
        claims = stats.nbinom(50, np.exp(-period / 100))
        assert_allclose(row, [claims.mean(), claims.std(), *claims.ppf([0.025, 0.975])], 1e-6)


@pytest.mark.parametrize("method", ["wald", "bootstrap", "fractional"])
def test_a_reserve_against_simulated_fleets(res, method):
    rng = np.random.default_rng(1)
    params = res.params if method == "wald" else res.bootstrap(2000, method, rng=0)[2].T
    location, log_sigma = params
    z = (np.log(730) - location) / np.exp(log_sigma)
    if method == "wald":
        slope = np.array([np.exp(-log_sigma), z])
        z = rng.normal(z, np.sqrt(slope @ res.cov_params() @ slope), 100_000)
    totals = 15 * rng.negative_binomial(2000, np.exp(-np.exp(rng.choice(z, 100_000))))
    row = res.reserve(730, 2000, method=method, rng=0).iloc[0]
    assert row["estimate"] == pytest.approx(2000 * 2.366974)
    assert row["se"] == pytest.approx(totals.std(), rel=0.02)
    assert_allclose(row[["lower", "upper"]], np.quantile(totals, [0.025, 0.975]), atol=30)
    bound = res.reserve(730, 2000, method=method, rng=0, side="upper").iloc[0]
    assert_allclose(bound[["lower", "upper"]], [0, np.quantile(totals, 0.95)], atol=30)


def test_a_level_without_failures_costs_nothing_and_has_a_bound():
    res = two_designs(fixed_shape=2)
    cum_hazard = -np.log(0.05) / 40 * (100 / 200) ** 2
    for method in ("wald", "profile", "fractional"):
        row = res.cost(100, method=method, n_boot=100, rng=0).loc["B"].iloc[0]
        assert_allclose(
            row[["estimate", "lower", "upper"]], [0, 0, 15 * np.expm1(cum_hazard)], 1e-6
        )
    row = res.warranty_period(15 * np.expm1(cum_hazard)).loc["B"].iloc[0]
    assert_allclose(row[["estimate", "lower", "upper"]], [np.inf, 100, np.inf], 1e-6)
    row = res.cost_increase(100, 200).loc["B"].iloc[0]
    assert_allclose(
        row[["lower", "upper"]], [3, np.expm1(4 * cum_hazard) / np.expm1(cum_hazard) - 1], 1e-6
    )
    rng = np.random.default_rng(0)
    totals = rng.negative_binomial(1000, np.exp(-rng.exponential(size=200_000) / 160))
    row = res.reserve(100, [7, 1000]).loc["B"].iloc[0]
    assert row[["estimate", "lower", "upper"]].tolist() == [0, 0, 15 * np.quantile(totals, 0.95)]


def test_no_increase_is_given_without_a_shape():
    res = two_designs(sigma_formula="~ design")
    with pytest.warns(NoFailuresWarning, match="design = B"):
        table = res.cost_increase(100, 200)
    assert table.isna().all(axis=1).tolist() == [False, True]


def test_nothing_sold_or_promised_costs_nothing(res):
    free = grouped(0)
    for table in (res.cost(0), res.reserve(0, 9), res.reserve(9, 0), free.reserve(9, 9)):
        assert (table == 0).all(axis=None)
    assert free.warranty_period(1)["estimate"].item() == np.inf


def test_a_cost_too_large_is_inf_with_a_warning(res):
    for price in (res.cost, lambda t: res.reserve(t, 10), lambda t: res.cost_increase(365, t)):
        with pytest.warns(RuntimeWarning, match="too large") as caught:
            assert price(1e8)["estimate"].item() == np.inf
        assert [w.filename for w in caught] == [__file__]


def test_the_summary_adds_table_2_and_marks_extrapolation(res):
    lines = [x for x in str(res.summary(periods=PERIODS)).splitlines() if x.startswith("period")]
    assert ["extrapolation" in line for line in lines] == [False, True, True]
    assert lines[2].split()[1:4] == ["730", "0.13629", "2.3670"]
    assert "+119.2%" in lines[2]
    assert "extrapolation" not in str(res.summary(periods=365)) + str(res.summary())
    assert "design = B, period 100" in two_designs().summary(periods=[100, 400]).as_html()


def test_the_plot_draws_the_cost_and_its_band(res):
    ax = res.plot_cost().axes[0]
    assert_allclose(ax.lines[0].get_xydata()[-1], [730, 2.366974], 1e-6)
    highest = ax.collections[0].get_paths()[0].vertices[:, 1].max()
    assert highest == pytest.approx(res.cost(730)["upper"].item())
    texts = [t.get_text() for t in two_designs().plot_cost().axes[0].get_legend().get_texts()]
    assert texts[:2] == ["design = A", "design = B"]


def test_a_saved_fit_prices_alike_without_its_data():
    res = grouped()
    before = res.reserve(730, 100), str(res.summary(periods=PERIODS))
    res.remove_data()
    for again in (pickle.loads(pickle.dumps(res)), pickle.loads(pickle.dumps(grouped()))):
        pd.testing.assert_frame_equal(again.reserve(730, 100), before[0])
        assert str(again.summary(periods=PERIODS)) == before[1]


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: grouped(-1), "unit_cost cannot be negative"),
        (lambda res: grouped("price"), "unit_cost must be given in plain numbers"),
        (lambda res: res.cost([365, -1]), "periods cannot be negative"),
        (lambda res: res.cost(np.inf), "periods cannot be infinite"),
        (lambda res: res.cost_increase(0, 365), "base must be one period"),
        (lambda res: res.warranty_period(-1), "budget cannot be negative"),
        (lambda res: res.reserve(365, -1), "units cannot be negative"),
        (lambda res: res.reserve(365, 2.5), "whole number"),
        (lambda res: res.reserve(365, [1, 2]), "one for each"),
        (lambda res: res.reserve(365, 1, method="profile"), "A reserve takes"),
        (lambda res: res.summary(exog={}), "periods="),
    ],
)
def test_bad_input(res, call, message):
    with pytest.raises(DataError, match=message):
        call(res)


@pytest.mark.parametrize("method", ["wald", "fractional"])
def test_a_mixed_fleet_against_simulated_fleets(method):
    rng, units = np.random.default_rng(1), np.array([900, 0, 4000, 1500])
    model = RenewingWarrantyCost.from_formula(
        "life ~ C(combination)", wsurv.datasets.load_computers(), status="failed", unit_cost=15
    )
    res, design = model.fit(), np.c_[np.ones(4), np.eye(4)[:, 1:]]
    params = res.params.to_numpy()[None]
    if method != "wald":
        params = np.asarray(res.bootstrap(300, method, rng=0)[2])
    z = (np.log(120) - params[:, :4] @ design.T) / np.exp(params[:, 4:])
    if method == "wald":
        slopes = np.c_[design / np.exp(params[0, 4]), z[0]]
        covariance, cum_hazard = slopes @ res.cov_params().to_numpy() @ slopes.T, np.exp(z[0])
        sensitivity, chance = (
            units * cum_hazard * np.exp(cum_hazard),
            units @ (np.expm1(cum_hazard) * np.exp(cum_hazard)),
        )
        delta = 15 * np.sqrt(chance + sensitivity @ covariance @ sensitivity)
        z = rng.multivariate_normal(z[0], covariance, 200_000)
    lasting = np.exp(-np.exp(rng.choice(z, 200_000)))
    totals = 15 * rng.negative_binomial(units[units > 0], lasting[:, units > 0]).sum(axis=1)
    options = {"method": method, "n_boot": 300, "rng": 0}
    table = res.reserve([0, 120], units, total=True, **options)
    assert table.loc[0].tolist() == [0, 0, 0, 0]
    row = table.loc[120]
    assert row["estimate"] == pytest.approx(res.cost(120)["estimate"] @ units)
    assert row["se"] == pytest.approx(delta if method == "wald" else totals.std(), rel=0.02)
    assert_allclose(row[["lower", "upper"]], np.quantile(totals, [0.025, 0.975]), atol=30)
    bound = res.reserve(120, units, total=True, side="upper", **options).iloc[0]
    assert_allclose(bound[["lower", "upper"]], [0, np.quantile(totals, 0.95)], atol=30)


def test_a_fleet_split_in_two_has_the_same_total(res):
    twice = pd.DataFrame(index=range(2))
    assert_allclose(res.reserve(730, [500, 1500], twice, total=True), res.reserve(730, 2000), 1e-6)
    with pytest.raises(DataError, match="a number for each of the 2 rows"):
        res.reserve(730, 2000, twice, total=True)


def test_a_level_without_failures_raises_only_the_upper_limit_of_a_total():
    res, rng = two_designs(fixed_shape=2), np.random.default_rng(0)
    # At a known shape, H(100) is the 12 failures over the exposure, and its log has variance 1/12.
    exposure = np.array([3, 4, 5, 90]) @ (np.array([50, 120, 260, 300]) / 100) ** 2
    cum_hazard = rng.lognormal(np.log(12 / exposure), 12**-0.5, 400_000)
    known = rng.negative_binomial(1000, np.exp(-cum_hazard))
    both = known + rng.negative_binomial(2000, np.exp(-rng.exponential(size=400_000) / 160))
    row = res.reserve(100, [1000, 2000], total=True).iloc[0]
    ends = [np.quantile(known, 0.025), np.quantile(both, 0.975)]
    assert row[["lower", "upper"]].tolist() == [15 * end for end in ends]


def test_a_forecast_of_costs_says_that_it_leaves_out_the_replacements(res):
    res.forecast(365)
    for keywords in ({"unit_cost": 15}, {"warranty": 730}):
        with pytest.warns(wsurv.DataWarning, match="first failure only"):
            res.forecast(365, **keywords)


def test_a_posteriors_summary_shows_its_median_fraction_failed():
    res = wsurv.RenewingWarrantyCost([120, 290, 410, 640, 980], unit_cost=15).fit_bayes()
    text = str(res.summary(periods=[90]))
    assert f"{res.failure_probability(90)['estimate'].item():.5g}" in text
    assert "Wald" not in text
