"""Lives from separate fits: compared, and joined into systems."""

import itertools
import pickle

import mpmath
import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from reports import sheets, words
from scipy import integrate, optimize, special, stats

import wsurv
from wsurv.warranty import FreeReplacement, MinimalRepair

RNG = np.random.RandomState(0)
AGES = [eta * RNG.weibull(shape, 25) for eta, shape in ((100, 2), (160, 1.2), (90, 4))]
FITS = [wsurv.WeibullAFT(ages).fit() for ages in AGES]
LIVES = [name for name, case in CASES.items() if hasattr(case.Model.results_class, "at")]


def surviving(t, params):
    return np.exp(-((t / np.exp(params[0])) ** np.exp(-params[1])))


def delta_method(function, fits):
    """The standard error of a function of each fit's parameters."""
    point, variance = np.array([fit.params for fit in fits]), 0.0
    for k, fit in enumerate(fits):
        moves = 1e-5 * np.eye(point.size)[2 * k : 2 * k + 2].reshape(2, *point.shape)
        slope = np.array([function(point + m) - function(point - m) for m in moves]) / 2e-5
        variance += slope @ fit.cov_params() @ slope
    return function(point), np.sqrt(variance)


@pytest.mark.parametrize("spreads", [(3, 4), (0.01, 4), (4, 0.01)])
@pytest.mark.parametrize("z", [0.3, 6, 7.03])
def test_two_normals_interfere_as_algebra_says(spreads, z):
    stress, strength = (
        stats.norm(50, spreads[0]),
        stats.norm(50 + z * np.hypot(*spreads), spreads[1]),
    )
    assert_allclose(wsurv.outlives(stress, strength).iloc[0], special.ndtr(-z) * np.r_[1, 0, 1, 1])
    assert_allclose(wsurv.outlives(strength, stress)["estimate"], special.ndtr(z), rtol=1e-9)


@pytest.mark.parametrize("eta", [3.0, 70.0, 200.0])
def test_a_lognormal_stress_on_a_weibull_strength_against_mpmath(eta):
    def integrand(z):
        return mpmath.npdf(z) * -mpmath.expm1(-((mpmath.exp(0.2 * z) / eta) ** 5))

    wanted = float(mpmath.quad(integrand, range(-12, 14, 2)))
    table = wsurv.outlives(stats.lognorm(0.2), stats.weibull_min(5, scale=eta))
    assert_allclose(table["estimate"], wanted, rtol=1e-7)


@given(st.floats(0.2, 20), st.floats(-20, 20))
def test_weibulls_of_one_shape_have_logistic_odds(shape, logit):
    a, b = stats.weibull_min(shape, scale=np.exp(logit / shape)), stats.weibull_min(shape)
    assert_allclose(wsurv.outlives(a, b)["estimate"], special.expit(logit), rtol=1e-7)


def test_bounded_lives_and_those_that_never_end():
    assert_allclose(wsurv.outlives(stats.uniform(0, 2), stats.uniform(1, 2))["estimate"], 1 / 8)
    assert wsurv.outlives(stats.uniform(0, 1), stats.uniform(2, 1))["estimate"].item() == 0
    limited = CASES["LimitedFailureWeibull"].fit(right="1")
    weak = limited.susceptible_fraction()["estimate"].item()
    assert_allclose(wsurv.outlives(stats.uniform(1e6, 1), limited)["estimate"], weak)


@pytest.mark.parametrize("method", ["wald", "profile", "calibrated"])
def test_two_levels_of_one_fit_keep_their_covariance(method):
    res = CASES["WeibullAFT"].fitted
    wanted = res.estimate(
        lambda p: special.expit(p.iloc[1] / np.exp(p.iloc[2])), scale="logit", method=method
    )
    table = wsurv.outlives(res.at({"g": "b"}), res.at({"g": "a"}), method=method)
    assert_allclose(table, wanted, rtol=1e-4)


@pytest.mark.quick_cases("120-*")
@pytest.mark.parametrize("method", ["wald", "profile", "calibrated"])
@pytest.mark.parametrize("end", [120, np.inf])
def test_separate_fits_equal_one_stratified_fit(method, end):
    data = pd.DataFrame({"t": np.r_[AGES[0][:8], AGES[1][:12]], "g": [0] * 8 + [1] * 12})
    data = data.assign(failed=data["t"] < end, t=data["t"].clip(upper=end))
    build = wsurv.WeibullAFT.from_formula
    both = build("t ~ C(g)", data, status="failed", sigma_formula="~ C(g)").fit()
    apart = [build("t ~ 1", rows, status="failed").fit() for _, rows in data.groupby("g")]
    wanted = wsurv.outlives(both.at({"g": 0}), both.at({"g": 1}), method=method)
    assert_allclose(wsurv.outlives(*apart, method=method), wanted, rtol=2e-3)


def test_calibrated_limits_of_two_exponentials_are_those_of_the_f_distribution():
    a, b = (wsurv.ExponentialAFT(ages[:6]).fit() for ages in AGES[:2])
    odds = AGES[0][:6].mean() / AGES[1][:6].mean() * stats.f.ppf([0.025, 0.975], 12, 12)
    table = wsurv.outlives(a, b, method="calibrated")
    assert_allclose(table[["lower", "upper"]].iloc[0], odds / (1 + odds), rtol=5e-3)


def test_a_nested_system_against_algebra():
    def reliability(params, t=60.0):
        a, b, c = (surviving(t, own) for own in params)
        return a * (3 * b**2 - 2 * b**3) * (1 - (1 - c) * -np.expm1(-t / 300))

    a, b, c = FITS
    backed = wsurv.parallel(c, stats.expon(scale=300))
    system = wsurv.series(a, wsurv.parallel(b, b, b, needed=2), backed)
    functions = [
        (system.reliability(60), reliability),
        (
            system.failure_probability(60, given=20),
            lambda p: 1 - reliability(p) / reliability(p, 20),
        ),
        (system.hazard(60), lambda p: np.log(reliability(p, 59.99) / reliability(p, 60.01)) / 0.02),
        (system.quantile(0.1), lambda p: optimize.brentq(lambda t: reliability(p, t) - 0.9, 1, 99)),
        (system.mttf(), lambda p: integrate.quad(lambda t: reliability(p, t), 0, 600)[0]),
        (wsurv.warranty_cost(system, MinimalRepair(7), 60), lambda p: -7 * np.log(reliability(p))),
    ]
    for table, function in functions:
        assert_allclose(table.iloc[0, :2], delta_method(function, FITS), rtol=1e-5)
    spread = system.reliability(60, method="fractional", n_boot=400, rng=0)["se"]
    assert_allclose(spread, system.reliability(60)["se"], rtol=0.2)


def test_a_large_system_has_the_mean_and_error_of_algebra():
    fits = [wsurv.WeibullAFT(100 * RNG.weibull(2, 30)).fit() for _ in range(7)]
    system = wsurv.parallel(*fits)

    def remaining(params, age):
        def working(t):
            return 1 - np.prod(1 - surviving(t, params.T))

        return integrate.quad(working, age, 900)[0] / working(age)

    wanted = delta_method(lambda p: -np.log1p(-np.prod(1 - surviving(150, p.T))), fits)
    assert_allclose(
        wsurv.warranty_cost(system, MinimalRepair(1), 150).iloc[0, :2], wanted, rtol=1e-5
    )
    for table, age in ((system.mttf(), 0), (system.remaining_life(150), 150)):
        wanted = delta_method(lambda params, age=age: remaining(params, age), fits)
        assert_allclose(table.iloc[0, :2], wanted, rtol=1e-5)


@given(st.lists(st.floats(1e-6, 0.99), min_size=1, max_size=6), st.integers(1, 6))
def test_k_of_n_and_its_importance_against_every_state(chances, needed):
    needed, chances = min(needed, len(chances)), np.array(chances)
    states = np.array(list(itertools.product([0, 1], repeat=len(chances))))

    def failing(chances):
        return np.where(states, 1 - chances, chances).prod(1)[states.sum(1) < needed].sum()

    system = wsurv.parallel(*(stats.uniform(0, 1 / p) for p in chances), needed=needed)
    assert_allclose(system.failure_probability(1)["estimate"], failing(chances), rtol=1e-10)
    perfect = [failing(chances * (1 - one)) for one in np.eye(len(chances))]
    wanted = 1 - perfect / failing(chances)
    assert_allclose(system.importance(1)["criticality"], wanted, atol=1e-9)


@pytest.mark.parametrize("method", ["wald", "profile", "calibrated"])
def test_one_fit_used_three_times_is_one_estimate(method):
    copies = FITS[0], pickle.loads(pickle.dumps(FITS[0])), wsurv.WeibullAFT(AGES[0]).fit()
    table = wsurv.series(*copies).quantile(1 - 0.9**3, method=method)
    assert_allclose(table, FITS[0].quantile(0.1, method=method), rtol=1e-4)


def test_the_shares_of_the_variance():
    system = wsurv.series(FITS[0], FITS[0], FITS[1], stats.expon(scale=99), names=list("aabc"))
    first, second = (
        -fit.life_quantity(lambda life: life.cumulative_hazard(40)) for fit in FITS[:2]
    )
    variances = np.r_[[2 * first["se"].item() ** 2] * 2, second["se"].item() ** 2, 0]
    table = system.importance(40)
    assert table.index.tolist() == ["a (1)", "a (2)", "b", "c"]
    assert_allclose(table["variance_share"], variances / variances.sum(), rtol=1e-6)
    assert_allclose(system.importance([10, 40]).loc[40], table)


def test_a_datasheet_is_exact():
    cost = wsurv.warranty_cost(stats.expon(scale=5), FreeReplacement(2), 10, method="profile")
    assert_allclose(cost.iloc[0], [4, 0, 4, 4], rtol=1e-5)
    # A normal life is sometimes negative, which a system takes for a failure at age 0.
    wanted = stats.norm(30, 10).expect(lb=0)
    assert_allclose(wsurv.series(stats.norm(30, 10)).mttf()["estimate"], wanted, rtol=1e-7)


@pytest.mark.filterwarnings("ignore:ThresholdWeibull widens")
@pytest.mark.parametrize("name", LIVES)
def test_any_life_model_is_a_part(name):
    res, row = CASES[name].fitted, {"g": "b"}
    age, life = CASES[name].age, res.at(row)
    alone = res.reliability(age, row)
    assert_allclose(life.reliability(age), alone, rtol=1e-6)
    both = wsurv.series(life, FITS[0]).reliability(age).iloc[0]
    (a, error_a), (b, error_b) = alone.iloc[0, :2], FITS[0].reliability(age).iloc[0, :2]
    assert_allclose(both[:2], [a * b, np.hypot(a * error_b, b * error_a)], rtol=1e-4)


def test_modes_in_series_are_the_whole():
    res, row = CASES["CompetingWeibull"].fitted, {"g": "a"}
    system = wsurv.series(*(res.at(row, mode=mode) for mode in res.modes))
    assert_allclose(system.quantile(0.1), res.quantile(0.1, row), rtol=1e-6)


def test_posteriors_multiply():
    # With a flat prior on its log, an exponential's rate is a gamma.
    a, b = (wsurv.ExponentialAFT(ages[:6]).fit_bayes() for ages in AGES[:2])
    odds = AGES[0][:6].mean() / AGES[1][:6].mean() * stats.f.ppf([0.5, 0.025, 0.975], 12, 12)
    table = wsurv.outlives(a, b)[["estimate", "lower", "upper"]]
    assert_allclose(table.iloc[0], odds / (1 + odds), atol=0.01)
    with pytest.raises(wsurv.DataError, match="cannot be combined"):
        wsurv.series(a, FITS[0])


def test_what_is_refused():
    with pytest.warns(wsurv.NoFailuresWarning):
        unfailed = wsurv.WeibullAFT([5.0, 6], status=[0, 0], fixed_shape=2).fit()
    many = wsurv.series(*(wsurv.WeibullAFT(AGES[0] + k).fit() for k in range(31)))
    for call, message in [
        (lambda: wsurv.series(), "at least one"),
        (lambda: wsurv.series(FITS), "unpack"),
        (lambda: wsurv.series(*[FITS[0].at()] * 1001), "1,000 parts"),
        (lambda: wsurv.series(*FITS, names="abc"), "one name for each"),
        (lambda: wsurv.parallel(*FITS, needed=4), "from 1 to 3"),
        (lambda: wsurv.series(CASES["WeibullAFT"].fitted), r"res.at\({'g': 'a'}\)"),
        (lambda: wsurv.series(CASES["WeibullIntensity"].fitted), "no single life"),
        (lambda: wsurv.series(unfailed), "no finite estimate"),
        (lambda: wsurv.outlives(FITS[0], stats.poisson(3)), "continuous"),
        (lambda: wsurv.outlives(FITS[0], stats.expon(scale=[1, 2])), "one valid number"),
        (lambda: wsurv.warranty_cost(many, MinimalRepair(1), 5, {"g": "a"}), "no covariates"),
        (lambda: many.reliability(5, method="profile"), "fractional"),
    ]:
        with pytest.raises(wsurv.DataError, match=message):
            call()


def test_warnings():
    hours, days = (
        wsurv.WeibullAFT(pd.Series(AGES[k], name=n)).fit() for k, n in enumerate(["hours", "days"])
    )
    with pytest.warns(wsurv.DataWarning, match="days and hours"):
        wsurv.outlives(hours, days)
    with pytest.warns(wsurv.FewFailuresWarning, match="as few as 6"):
        wsurv.outlives(hours, wsurv.WeibullAFT(AGES[1][:6]).fit())


def test_reports_and_plots(tmp_path):
    system = wsurv.series(*FITS[:2], stats.expon(scale=30), names=["$a$", "b", "board"])
    assert CASES["WeibullAFT"].fitted.at({"g": "b"}).summary().tables[1].data[1][-1] == str(
        CASES["WeibullAFT"].data.query("g == 'b'")["upper"].count()
    )
    text = " ".join(map(words, sheets(system, warranty=20, unit_cost=5).values()))
    assert "The part to improve is board" in text
    assert f"{100 * system.failure_probability(20)['estimate'].item():.1f}% of the units" in text
    text = " ".join(
        map(words, sheets(FITS[2].at(), versus=stats.expon(), names=["X", "Y"]).values())
    )
    assert "X tends to last longer" in text
    page = system.report(tmp_path / "system.html").read_text("utf-8")
    assert "Probability plot: $a$" in page
    labels = system.plot_importance(20).axes[0].get_yticklabels()
    assert labels[0].get_text() == "board"
    for plot, quantity in (
        (system.plot_reliability, system.reliability),
        (system.plot_hazard, system.hazard),
    ):
        x, y = plot(50).axes[0].lines[-1].get_data()
        assert_allclose(y, quantity(x)["estimate"])
