"""Degradation paths against MixedLM, direct integration and simulation."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reports import sheets, words
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv

STANDARD = {"lognormal": stats.norm, "weibull": stats.gumbel_l, "loglogistic": stats.logistic}


def paths(seed=0, units=12, start_sd=0.0, power=1.0, noise=0.3, ragged=True):
    """Simulated readings that rise from 2. Units have from one to six, in no order."""
    rng, rows = np.random.RandomState(seed), []
    for unit in range(units):
        x, start = unit % 2, 2 + start_sd * rng.randn()
        rate, count = rng.lognormal(0.4 * x, 0.3), 1 + unit % 6 if ragged else 6
        for t in rng.uniform(0.2, 5, count):
            rows.append((unit, x, t, start + rate * t**power + noise * rng.randn()))
    return pd.DataFrame(rows, columns=["unit", "x", "t", "y"]).sample(frac=1, random_state=0)


def fit(data, right="1", threshold=12, **keywords):
    keywords |= {"unit": "unit", "time": "t", "threshold": threshold}
    return wsurv.DegradationLife.from_formula(f"y ~ {right}", data, **keywords).fit()


def test_the_lasers(public):
    lasers = public("gaas_lasers").assign(y=lambda d: d["increase"], t=lambda d: d["hours"] / 1000)
    res = fit(lasers, threshold=10, family="normal")
    # The design is balanced, so the variance is that of the slopes less their noise: 0.199305.
    figures = [res.params.iloc[0], *np.exp(2 * res.params.iloc[1:]), res.llf]
    assert_allclose(figures, [2.046652, 0.199305, 0.042203, -6.40730], atol=5e-6)
    assert_allclose(
        res.failure_probability(5)["estimate"], stats.norm.cdf(0.046652 / 0.199305**0.5), atol=1e-6
    )
    assert "15 readings at time 0" in " ".join(str(res.summary()).split())
    # The lines are so precise that the life is close to the fit of their crossing times.
    for family, wanted in (
        ("weibull", [5.48275, 1 / 6.59998]),
        ("lognormal", [np.exp(8.515904) / 1000, 0.204077]),
    ):
        location, log_sigma, _ = fit(lasers, threshold=10, family=family).params
        assert_allclose([10 / np.exp(location), np.exp(log_sigma)], wanted, rtol=0.01)


@pytest.mark.filterwarnings("ignore::statsmodels.tools.sm_exceptions.ConvergenceWarning")
def test_a_normal_rate_and_start_against_mixedlm():
    data = paths(units=30, start_sd=1.0)
    model = smf.mixedlm(
        "y ~ t + t:x", data, groups="unit", re_formula="1", vc_formula={"t": "0 + t"}
    )
    wanted, res = model.fit(reml=False, method="bfgs", gtol=1e-8), fit(data, "x", family="normal")
    assert_allclose(res.llf, wanted.llf, rtol=1e-8)
    assert_allclose(res.params[["initial", "Intercept", "x"]], wanted.fe_params, rtol=1e-5)
    variances = [*np.exp(2 * res.params[["log_sigma", "log_noise"]]), res.params["initial_sd"] ** 2]
    assert_allclose(variances, [wanted.vcomp[0], wanted.scale, wanted.cov_re.iloc[0, 0]], rtol=1e-4)
    assert_allclose(res.resid, wanted.resid.loc[data.index], atol=1e-4)


@pytest.mark.quick_cases("*-0.3")
@pytest.mark.parametrize("noise", [0.3, 2.0])
@pytest.mark.parametrize("family", STANDARD)
def test_the_likelihood_against_direct_integration(family, noise):
    data = paths(start_sd=1.0, power=0.7, noise=noise)
    model = wsurv.DegradationLife.from_formula(
        "y ~ x", data, unit="unit", time="t", threshold=12, path="power", family=family
    )
    params, w = (
        np.array([-0.3, 0.4, np.log(0.4), np.log(noise), 2.1, 0.8, np.log(0.75)]),
        np.linspace(-25, 25, 5001),
    )
    wanted, oldest = 0.0, data["t"].max()
    for _, rows in data.groupby("unit"):
        clock = oldest * (rows["t"].to_numpy() / oldest) ** 0.75
        rates = np.exp(-0.3 + 0.4 * rows["x"].iloc[0] - 0.4 * w)
        errors = stats.multivariate_normal(cov=noise**2 * np.eye(len(rows)) + 0.8**2)
        density = errors.pdf(rows["y"].to_numpy() - 2.1 - np.outer(rates, clock))
        wanted += np.log(integrate.trapezoid(density * STANDARD[family].pdf(w), w))
    assert_allclose(model.loglike(params), wanted, rtol=1e-6)
    assert_allclose(
        model.score(params), approx_fprime(params, model.loglike, centered=True), atol=1e-3
    )
    assert_allclose(
        model.hessian(params),
        approx_fprime(params, model.score, centered=True),
        atol=1e-2,
        rtol=1e-4,
    )


@pytest.mark.quick_cases("weibull-0.7", "lognormal-0.7", "loglogistic-4.0", "normal-4.0")
@pytest.mark.parametrize("start_sd", [0.7, 4.0])
@pytest.mark.parametrize("family", [*STANDARD, "normal"])
def test_the_life_against_simulated_crossings(family, start_sd):
    res = fit(
        paths(units=40, start_sd=start_sd, power=1.3), threshold=16, path="power", family=family
    )
    location, log_sigma, _, initial, sd, log_power = res.params
    rng, oldest = np.random.default_rng(0), res.model.oldest
    rate = location - np.exp(log_sigma) * STANDARD.get(family, stats.norm).rvs(
        size=200_000, random_state=rng
    )
    rate = np.maximum(rate, 1e-9) if family == "normal" else np.exp(rate)
    distance = np.maximum(16 - rng.normal(initial, sd, len(rate)), 0)
    lives = oldest * (distance / rate / oldest) ** np.exp(-log_power)
    shares = [0.02, 0.5, 0.9]
    assert_allclose(res.quantile(shares)["estimate"], np.quantile(lives, shares), rtol=0.02)
    assert_allclose(
        res.mttf()["estimate"], np.inf if family == "normal" else lives.mean(), rtol=0.005
    )


@settings(max_examples=6)
@given(st.integers(0, 99), st.sampled_from(["auto", "common", 2.0]))
def test_falling_and_exponential_paths_are_the_same_model(seed, initial):
    data = paths(seed, start_sd=0.5 * (initial == "auto"), noise=0.1)
    rising = fit(data, initial=initial)
    for turn, path in (
        (lambda y: 50 - 3 * y, "linear"),
        (lambda y: 100 * np.exp(-y / 9), "exponential"),
    ):
        start = initial if isinstance(initial, str) else turn(initial)
        other = fit(data.assign(y=turn(data["y"])), threshold=turn(12), path=path, initial=start)
        assert_allclose(other.quantile(0.1), rising.quantile(0.1), rtol=1e-5)
        assert_allclose(
            other.remaining_by_unit().iloc[:, 2:],
            rising.remaining_by_unit().iloc[:, 2:],
            rtol=1e-3,
            atol=1e-3,
        )
        assert_allclose(
            other.remaining_by_unit()["level"], turn(rising.remaining_by_unit()["level"]), rtol=1e-6
        )
    assert_allclose(other.llf, rising.llf - np.log(turn(data["y"]) / 9).sum())


def test_with_precise_readings_the_calibrated_bound_is_the_noncentral_t():
    data = paths(units=6, noise=1e-3, ragged=False)
    logs = np.log(10 / ((data["y"] - 2) / data["t"]).groupby(data["unit"]).median())
    factors = stats.nct.ppf([0.975, 0.025], 5, stats.norm.ppf(0.9) * np.sqrt(6)) / np.sqrt(6)
    table = fit(data, initial=2).quantile(0.1, method="calibrated")
    assert_allclose(
        table[["lower", "upper"]].iloc[0], np.exp(logs.mean() - factors * logs.std()), rtol=0.015
    )


def test_the_time_left_against_each_units_posterior():
    data = paths(units=600)
    res, w = fit(data, initial=2), np.linspace(-6, 6, 4001)
    location, log_sigma, log_noise = res.params
    table, rates = res.remaining_by_unit(alpha=0.2), np.exp(location - np.exp(log_sigma) * w)
    for unit, rows in data[data["unit"] < 12].groupby("unit"):
        errors = rows["y"].to_numpy() - 2 - np.outer(rates, rows["t"])
        chance = stats.norm.pdf(w) * stats.norm.pdf(errors / np.exp(log_noise)).prod(axis=1)
        lives = np.interp(
            [0.5, 0.1, 0.9], (chance.cumsum() - chance / 2) / chance.sum(), 10 / rates
        )
        lives = np.maximum(lives, rows["t"].max())
        assert_allclose(
            table.loc[unit, ["estimate", "lower", "upper"]] + rows["t"].max(), lives, rtol=3e-3
        )


def test_a_unit_read_only_when_new_has_the_life_of_any():
    data = pd.concat([paths(units=600), pd.DataFrame({"unit": [-1], "t": 0.0, "y": 2.0})])
    res = fit(data, initial=2)
    wanted = res.quantile([0.5, 0.025, 0.975])["estimate"]
    assert_allclose(res.remaining_by_unit().iloc[0, 2:], wanted, rtol=5e-3)


def test_every_unit_may_have_a_single_reading():
    data = paths(units=600).drop_duplicates("unit")
    res = fit(data, "x")
    assert res.model.initial == "common"
    assert (abs(res.params - [0, 0.4, np.log(0.3), np.log(0.3), 2]) < 3 * res.bse).all()


def test_nested_forms_are_tested():
    data = paths(start_sd=1.0, power=1.4)
    common, varying, curved = fit(data, initial="common"), fit(data), fit(data, path="power")
    assert wsurv.lr_test(varying, curved).pvalue < 1e-4
    test = wsurv.lr_test(common, varying)
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)
    with pytest.raises(wsurv.DataError):
        wsurv.lr_test(fit(data, family="weibull"), curved)
    assert len(wsurv.compare_models({"a": varying, "b": fit(data, path="exponential")})) == 2


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({}, {"threshold": 1}, "never reach the threshold of 1"),
        ({}, {"threshold": None}, "Give unit= and time="),
        ({}, {"path": "powr"}, "Did you mean 'power'"),
        ({}, {"initial": True}, "one level of the readings"),
        ({"y": lambda d: d["y"] - 5}, {"path": "exponential"}, "'y' is not above 0 in rows"),
        ({"t": lambda d: d["t"] - 1}, {}, "'t' is negative"),
        ({"t": 0}, {}, "0 on every row"),
        ({"unit": 1}, {}, "needs more units"),
        ({"x": lambda d: d["t"]}, {"right": "x"}, "changes within a unit"),
        ({}, {"right": "offset(t)"}, "'offset' changes within a unit"),
        ({"y": lambda d: d["t"] * (1 + d["unit"])}, {}, "no noise"),
    ],
)
def test_refusals(change, keywords, message):
    with pytest.raises((wsurv.DataError, wsurv.NoEstimateError), match=message):
        fit(paths().assign(**change), **keywords)


@pytest.mark.parametrize("path", ["linear", "exponential"])
def test_new_rows_are_scored_from_the_initial_level_that_the_fit_chose(path):
    later = paths(ragged=False)
    data = pd.concat([later, later.drop_duplicates("unit").assign(t=0.0, y=2.0)], ignore_index=True)
    chosen, told = fit(data, path=path), fit(data, path=path, initial=2)
    for rows in (data.assign(y=data["y"] + 1), later):
        assert_allclose(chosen.loglike_of(rows), told.loglike_of(rows))


def test_units_that_do_not_differ():
    data = pd.DataFrame(
        {"unit": np.arange(12) // 3, "t": [1.0, 2, 3] * 4, "y": [1.1, 1.9, 3.0] * 4}
    )
    with pytest.raises(wsurv.NoEstimateError, match="no spread of lives"):
        fit(data, initial=0)


def test_the_plots_the_report_and_a_forecast():
    res = fit(paths(power=1.4), threshold=40)
    lines, left = res.plot_paths().axes[0].lines, res.remaining_by_unit()
    ends = np.array([line.get_xydata()[-1] for line in lines if line.get_gid() == "projection"])
    assert_allclose(ends[:, 1].max(), 40)
    assert_allclose(ends[:, 0].min(), (left["age"] + left["estimate"]).min(), rtol=0.01)
    text = " ".join(map(words, sheets(res, method="wald").values()))
    assert "The paths bend" in text and f"unit {left['estimate'].idxmin()}," in text
    assert_allclose(
        res.forecast(9, shipments=100)["expected"], 100 * res.failure_probability(9)["estimate"]
    )
    with pytest.raises(wsurv.DataError, match="remaining_by_unit"):
        res.forecast(9)


def drifting(walk, units=40):
    """Readings at uneven ages, whose errors add a walk to a noise of 0.1; and the true lives."""
    rng = np.random.RandomState(0)
    steps, rate = rng.uniform(0.1, 0.5, (units, 12)), rng.lognormal(0, 0.3, (units, 1))
    errors = walk * (np.sqrt(steps) * rng.randn(units, 12)).cumsum(1) + 0.1 * rng.randn(units, 12)
    t = steps.cumsum(1)
    columns = {"t": t.ravel(), "y": (2 + rate * t + errors).ravel()}
    return pd.DataFrame(columns).assign(unit=np.arange(units).repeat(12)), 10 / rate[:, 0]


@pytest.mark.parametrize("initial", [2, "varying"])
def test_errors_that_wander_draw_a_warning_and_its_mend_holds(initial):
    data, lives = drifting(0.3, units=400)
    res = fit(data, initial=initial)
    with pytest.warns(wsurv.DataWarning, match="errors_wander=True"):
        narrow = res.remaining_by_unit()
    wide = res.remaining_by_unit(errors_wander=True)
    held = [(lives - t["age"]).between(t["lower"], t["upper"]).mean() for t in (narrow, wide)]
    assert held[0] < 0.8
    assert held[1] == pytest.approx(0.95, abs=0.033)  # three standard errors


def test_independent_errors_draw_no_warning_and_little_widening():
    res = fit(drifting(0.0, units=400)[0], initial=2)
    plain, wide = (res.remaining_by_unit(errors_wander=flag) for flag in (False, True))
    ratios = (wide["upper"] - wide["lower"]) / (plain["upper"] - plain["lower"])
    assert 1 <= ratios.median() < 1.5


def test_wandering_errors_in_counted_units_and_falling_paths():
    data = drifting(0.3, units=8)[0]
    twice = pd.concat([data, data.assign(unit=data["unit"] + 8)], ignore_index=True)
    counted = fit(data.assign(y=-data["y"], n=2), threshold=-12, initial=-2, freq_weights="n")
    tables = [r.remaining_by_unit(errors_wander=True) for r in (counted, fit(twice, initial=2))]
    assert_allclose(tables[0].iloc[:, 2:], tables[1].iloc[:8, 2:], rtol=1e-5)


def test_single_readings_cannot_show_errors_that_wander():
    data = drifting(0.0)[0]
    res = fit(data[(data.index % 12 == 11) | (data.index == 0)], initial=2)
    with pytest.raises(wsurv.DataError, match="three or more readings"):
        res.remaining_by_unit(errors_wander=True)


def test_a_bound_at_under_even_odds_lies_past_the_estimate():
    res = fit(paths())
    with pytest.warns(wsurv.DataWarning, match="20% confidence"):
        lower = res.remaining_by_unit(side="lower", alpha=0.8)["lower"]
    assert_allclose(lower, res.remaining_by_unit(side="upper", alpha=0.2)["upper"])
