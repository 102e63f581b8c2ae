"""Forecasts, rates, tests of trend, residuals and late entry. The data are simulated or public."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reports import sheets, words
from scipy import integrate, optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv


def fleet(seed=0, units=40, variance=0.0, late=False, ends=(40, 90)):
    rng, rows = np.random.RandomState(seed), []
    for unit in range(units):
        end, entry = np.round(rng.uniform(*ends)), late * (unit % 3) * rng.randint(15)
        multiplier = rng.gamma(1 / variance, variance) if variance else 1
        ages = (
            np.ceil(end * rng.rand(rng.poisson(multiplier * (end / 30) ** 1.6)) ** (1 / 1.6) - 0.5)
            + 0.25
        )
        rows += [(unit, t, 1, entry, rng.randint(9)) for t in ages if entry < t < end]
        rows.append((unit, end, 0, entry, 0))
    return pd.DataFrame(rows, columns=["unit", "age", "repair", "entry", "cost"])


def fit(data, right="1", **keywords):
    build = wsurv.WeibullIntensity.from_formula
    return build(f"age ~ {right}", data, unit="unit", status="repair", **keywords).fit()


def power_law(res):
    eta, shape = res.weibull_params().iloc[0, :2]
    return lambda t: (t / eta) ** shape


def test_the_halfbeak_engine(public):
    res = wsurv.WeibullIntensity.from_formula(
        "hours ~ 1", public("halfbeak"), status="repair"
    ).fit()
    assert_allclose(res.mtbf()["estimate"], 0.130206, rtol=5e-6)
    assert_allclose(res.forecast(1)["expected"], 7.94764, rtol=1e-6)
    assert_allclose(res.mission_reliability(1)["estimate"], np.exp(-7.94764), rtol=1e-5)
    tests = res.trend_test()
    assert_allclose(tests["statistic"], [7.59595, 51.4435], rtol=1e-6)
    assert (tests["df"].iloc[1], *tests["direction"]) == (142, "rising", "rising")


def test_the_valve_seats_curve(public):
    seats = public("valve_seats")
    curve = wsurv.mean_cumulative(seats["time"], seats["status"], unit=seats["unit"])
    assert_allclose(curve.table["estimate"].iloc[-1], 1.542688, rtol=1e-6)


def test_late_entry_against_a_likelihood_of_its_own():
    data = fleet(late=True)
    repairs, ends = data.query("repair == 1"), data.query("repair == 0")

    def loglike(params):
        eta, shape = np.exp(params[0]), np.exp(-params[1])
        rates = np.log(shape / eta) + (shape - 1) * np.log(repairs["age"] / eta)
        return rates.sum() - ((ends["age"] / eta) ** shape - (ends["entry"] / eta) ** shape).sum()

    res = fit(data, entry="entry")
    best = optimize.minimize(lambda p: -loglike(p), [3, 0], method="Nelder-Mead", tol=1e-9)
    assert_allclose([*res.params, res.llf], [*best.x, -best.fun], rtol=1e-6)
    moved = res.params.to_numpy() + 0.1
    assert_allclose(
        res.model.hessian(moved), approx_fprime(moved, res.model.score, centered=True), rtol=1e-5
    )
    assert_allclose(res.resid_cox_snell.sum(), len(repairs))
    assert_allclose(res.mtbf(method="calibrated"), res.mtbf(method="profile"), rtol=0.02)
    with pytest.raises(wsurv.DataError):
        wsurv.lr_test(fit(data, fixed_shape=1), res)


@given(st.integers(0, 999), st.booleans(), st.booleans())
def test_the_curve_against_a_table_of_units_by_ages(seed, late, priced):
    data = fleet(seed, 12, 0.5, late)
    ends, repairs = data.query("repair == 0").set_index("unit"), data.query("repair == 1")
    amounts = repairs.assign(cost=repairs["cost"] if priced else 1).pivot_table(
        "cost", "unit", "age", "sum"
    )
    ages, amounts = amounts.columns.to_numpy(), amounts.reindex(ends.index).fillna(0).to_numpy()
    watched = (ends[["entry"]].to_numpy() < ages) & (ages <= ends[["age"]].to_numpy())
    steps = amounts.sum(0) / watched.sum(0)
    errors = np.cumsum(watched * (amounts - steps) / watched.sum(0), axis=1)
    curve = wsurv.mean_cumulative(
        data["age"],
        data["repair"],
        unit=data["unit"],
        entry=data["entry"],
        cost=data["cost"] if priced else None,
    )
    assert_allclose(curve.at(ages)["estimate"], steps.cumsum())
    assert_allclose(curve.table["se"], np.linalg.norm(errors, axis=0), atol=1e-6)


def test_one_systems_cost_has_the_variance_of_a_compound_poisson():
    curve = wsurv.mean_cumulative([1, 2, 3], [1, 1, 0], cost=[30, 40, None])
    assert_allclose(curve.at(3).iloc[0, :2], [70, 50])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"entry": [5, 5, 5]}, "is not before the row's age in row 0"),
        ({"entry": [0, 1, 2]}, "changes within a unit"),
        ({"entry": -1}, "negative"),
        ({"cost": [1, None, 0]}, "empty, negative or infinite in row 1"),
        ({"cost": [1, 1, 1]}, "not 0 on an end row"),
    ],
)
def test_bad_entries_and_costs(change, message):
    with pytest.raises(wsurv.DataError, match=message):
        wsurv.mean_cumulative([5, 8, 9], [1, 1, 0], **change)


def test_a_stretch_that_nobody_watched():
    with pytest.warns(wsurv.DataWarning, match="between the ages 2 and 5"):
        wsurv.mean_cumulative([1, 2, 6, 7], [1, 0, 1, 0], unit=list("aabb"), entry=[0, 0, 5, 5])


def test_a_steady_rate_is_forecast_by_a_negative_binomial():
    data = fleet(units=5)
    repairs, watched = data["repair"].sum(), data.query("repair == 0")["age"].sum()
    table = fit(data, fixed_shape=1).forecast([30, 100], units_differ=False, unit_cost=3)
    for prefix, ahead in (("", 5 * 70), ("cumulative_", 5 * 100)):
        wanted = stats.nbinom(repairs, watched / (watched + ahead))
        assert_allclose(
            table[[f"{prefix}lower", f"{prefix}upper"]].iloc[1], wanted.ppf([0.025, 0.975])
        )
    assert_allclose(table["reserve"].iloc[1], 3 * wanted.mean())


@pytest.mark.parametrize("ahead", [20, 100])
def test_one_system_against_draws_from_its_exact_posterior(ahead):
    ages, rng = 100 * np.linspace(0.1, 0.97, 12) ** 0.6, np.random.default_rng(0)
    model = wsurv.WeibullIntensity([*ages, 100], status=[1] * 12 + [0])
    # A prior that is flat in log eta, and not in the log of the repairs, costs the shape one.
    for res, order in ((model.fit(), 12), (model.fit_bayes(), 11)):
        shape = rng.gamma(order, 1 / np.log(100 / ages).sum(), 200_000)
        counts = rng.poisson(rng.gamma(12, size=len(shape)) * ((1 + ahead / 100) ** shape - 1))
        ends = res.forecast(ahead)[["lower", "upper"]].iloc[0]
        assert_allclose(ends, np.quantile(counts, [0.025, 0.975]), atol=1, rtol=0.04)


def test_a_unit_with_many_repairs_is_forecast_to_have_many():
    data = fleet(units=400, variance=1.0)
    res, ends = fit(data), data.query("repair == 0").set_index("unit")["age"]
    table, cumulative = res.unit_residuals(), power_law(res)
    assert_allclose(table["expected"], cumulative(ends))
    assert_allclose(
        table["deviance"] ** 2 / 2,
        stats.poisson.logpmf(table["repairs"], table["repairs"])
        - stats.poisson.logpmf(table["repairs"], table["expected"]),
        atol=1e-9,
    )
    bad = table["pearson"] > 1
    forecast = res.forecast(20, at_risk=data["unit"].map(bad))
    variance, ahead = (
        forecast.attrs["unit_variance"],
        (cumulative(ends + 20) - cumulative(ends))[bad],
    )
    assert 0.75 < variance < 1.3
    multiplier = (1 + variance * table["repairs"]) / (1 + variance * table["expected"])
    assert_allclose(forecast["expected"], ahead @ multiplier[bad], rtol=2e-3)
    plain = res.forecast(20, at_risk=data["unit"].map(bad), units_differ=False)
    assert_allclose(plain["expected"], ahead.sum())


def test_limits_and_shipments():
    data = fleet().assign(rate=lambda rows: 1 + rows["unit"] % 2)
    res, ends = fit(data, rate="rate"), data.query("repair == 0")
    cumulative, cover = power_law(res), np.minimum(80, 130 / ends["rate"])
    wanted = (cumulative(cover) - cumulative(np.minimum(ends["age"], cover))).sum()
    limits = {"age_limit": 80, "usage_limit": 130, "units_differ": False}
    assert_allclose(res.forecast(np.inf, **limits)["expected"], wanted)
    more = res.forecast([9, np.inf], shipments=[4, 6], **limits)["cumulative"].iloc[1]
    assert_allclose(more - wanted, 10 * cumulative(cover).mean())
    with pytest.raises(wsurv.DataError, match="no limit"):
        res.forecast(np.inf)
    with pytest.raises(wsurv.DataError, match="every unit's rate"):
        fit(data).forecast(5, usage_limit=9)


def test_a_unit_without_a_rate_is_averaged_over_those_that_it_may_have():
    scale, usage = wsurv.warranty.InversePower(30, 1.2, r0=2), stats.lognorm(0.5, scale=2)
    limits = {"age_limit": 50, "usage_limit": 1e4}
    data = wsurv.datasets.simulate_fleet(
        scale, 2, usage, [25] * 200, **limits, hide_rates=True, rng=0
    )
    res = fit(data, rate="rate", usage_model=scale, usage=usage, **limits)
    eta, shape = res.relation(), res.usage_params()["shape"].item()

    def mean(function):
        return integrate.quad(
            lambda r: function(r) * np.exp(-((25 / eta(r)) ** shape)) * usage.pdf(r), 0.05, 30
        )[0]

    each = mean(lambda r: (40**shape - 25**shape) / eta(r) ** shape) / mean(lambda r: 1)
    unknown = data["rate"].isna()
    assert_allclose(res.forecast(15, at_risk=unknown)["expected"], each * unknown.sum(), rtol=1e-4)


def test_a_level_without_repairs_widens_the_forecast():
    data = pd.DataFrame({"unit": [0], "age": [10.0], "repair": [0]})
    with pytest.warns(wsurv.NoFailuresWarning):
        res = fit(data, fixed_shape=1)
    assert res.forecast(30).iloc[0, :3].tolist() == [0, 0, stats.nbinom(1, 1 / 4).ppf(0.975)]


def test_trend_by_hand():
    # The watch runs from 10 and ends at a repair, so two are left to chance: at 1/4 and 1/2 of it.
    model = wsurv.WeibullIntensity([15, 20, 30, 30], status=[1, 1, 1, 0], entry=10, fixed_shape=1)
    tests = model.fit().trend_test()
    assert_allclose(tests["statistic"], [-0.25 / np.sqrt(2 / 12), 2 * np.log(8)])
    assert_allclose(tests["pvalue"].iloc[1], 2 * stats.chi2.sf(2 * np.log(8), 4))
    data = fleet()
    end = data.groupby("unit")["age"].transform("max")
    sums = ((data["age"] - end / 2) * data["repair"]).groupby(data["unit"]).sum()
    robust = fit(data).trend_test().loc["Laplace, robust", "statistic"]
    assert_allclose(robust, sums.sum() / np.linalg.norm(sums))


def test_mtbf_and_missions_against_algebra():
    res = fit(fleet())
    cumulative = power_law(res)
    assert_allclose(res.mtbf(50)["estimate"], 0.002 / (cumulative(50.001) - cumulative(49.999)))
    table = res.mission_reliability([5, 5, 0], [0, 50, 50])
    assert_allclose(table["estimate"], np.exp([-cumulative(5), cumulative(50) - cumulative(55), 0]))
    assert_allclose(table["lower"].iloc[0], np.exp(-res.expected_claims(5)["upper"]))


def test_the_report_and_the_plots():
    res = fit(fleet(late=True), entry="entry")
    text = " ".join(map(words, sheets(res, horizon=20, unit_cost=4).values()))
    assert f"expected to need {res.forecast(20)['expected'].item():.0f} repairs" in text
    assert "The rate of repairs is rising" in text
    assert res.plot_forecast([5, 10]).axes[0].get_ylabel() == "Repairs to date"
    x, y = next(
        line for line in res.plot_cox_snell().axes[0].lines if line.get_gid() == "points"
    ).get_data()
    assert abs(np.median(y / x) - 1) < 0.15


def test_the_cox_snell_plot_counts_units_as_their_rows_would():
    data = fleet(units=200, ends=(12, 12))
    quiet = data.groupby("unit")["repair"].transform("sum") == 0
    uncounted = data.query("repair == 1").head(5).assign(age=0.1, n=0)
    counted = [data[~quiet].assign(n=1), data[quiet].head(1).assign(n=quiet.sum()), uncounted]
    by_row, by_count = (
        next(line for line in res.plot_cox_snell().axes[0].lines if line.get_gid() == "points")
        for res in (fit(data), fit(pd.concat(counted, ignore_index=True), freq_weights="n"))
    )
    assert_allclose(by_count.get_xydata(), by_row.get_xydata(), rtol=1e-6)


def test_the_cost_warns_of_units_that_differ():
    with pytest.warns(wsurv.DataWarning, match="cov_type='cluster'"):
        fit(fleet(variance=1.0)).cost(50, unit_cost=4)


def test_the_mtbf_warns_of_units_that_differ_unless_it_allows_for_them():
    res = fit(fleet(variance=1.0))
    for method in ("wald", "profile"):
        with pytest.warns(wsurv.DataWarning, match="cov_type='cluster'"):
            narrow = res.mtbf(method=method)
    with pytest.warns(wsurv.DataWarning, match="cov_type='cluster'"):
        res.mission_reliability(5)
    clustered = res.model.fit(cov_type="cluster", use_t=True).mtbf()
    for wide in (clustered, res.mtbf(method="bootstrap", n_boot=200, rng=0)):
        assert wide["se"].item() > narrow["se"].item()


@pytest.mark.parametrize("seed", range(5))
def test_the_mtbf_is_silent_on_equal_units_and_on_differences_that_the_formula_explains(seed):
    better = fleet(seed + 5, late=True)
    better = better.assign(
        unit=better["unit"] + 40, age=5 * better["age"], entry=5 * better["entry"]
    )
    worse = fleet(seed)
    data = pd.concat([worse.assign(x=0), better.assign(x=1)], ignore_index=True)
    assert len(fit(data, "x", entry="entry").mtbf()) == 2
    with pytest.warns(wsurv.DataWarning, match="The units differ"):
        fit(data, entry="entry").mtbf()
