"""Calibrated bounds against exact ones, and the warning that points to them."""

import warnings

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv.base import fit
from wsurv.base.contract import Spec
from wsurv.base.engine import calibration
from wsurv.base.lifedata.spec import LifeSpec

#: Two one-sided 95% bounds.
BOTH = {"method": "calibrated", "alpha": 0.1}
LIVES = np.array([12.0, 20, 31, 38, 55])


def ends(table):
    return table[["lower", "upper"]].to_numpy().squeeze()


def stopped_at(end, units=40, seed=0, Model=wsurv.WeibullAFT, **keywords):
    life = 100 * np.random.RandomState(seed).weibull(1.5, units)
    return Model(np.minimum(life, end), status=life <= end, **keywords).fit()


@pytest.mark.filterwarnings("ignore:alpha=0.9 asks")
@pytest.mark.parametrize("alpha", [0.01, 0.1, 0.9])
def test_a_normal_regression_on_five_units_has_nearly_the_exact_bounds(alpha):
    x, y = np.linspace(-1, 1, 5), LIVES[[0, 2, 1, 4, 3]]
    line, res = stats.linregress(x, y), wsurv.NormalLife(y, np.c_[np.ones(5), x]).fit()
    _, slope, log_sigma = np.asarray(res.conf_int(alpha, method="calibrated"))
    squares = ((y - line.intercept - line.slope * x) ** 2).sum() / np.exp(2 * log_sigma)
    tails = [
        *stats.t.sf(np.abs(slope - line.slope) / line.stderr, 3),
        stats.chi2.sf(squares[0], 3),
        stats.chi2.cdf(squares[1], 3),
    ]
    # r* alone is out by a third, for sigma's upper bound at 5%.
    assert_allclose(tails, alpha / 2, rtol=0.12)


@pytest.mark.parametrize(("survivors", "within"), [(0, 0.006), (15, 0.015)])
def test_bounds_are_near_lawless_exact_conditional_ones(survivors, within):
    """They equal the posterior's under the prior 1 / sigma, if the test ends at a failure."""
    time, status = np.r_[LIVES, [55.0] * survivors], np.arange(5 + survivors) < 5
    shape = np.geomspace(0.02, 30, 4000)
    exposure = (time[:, None] ** shape).sum(axis=0)
    weight = np.exp(4 * np.log(shape) + shape * np.log(LIVES).sum() - 5 * np.log(exposure))
    weight /= weight.sum()
    res = wsurv.WeibullAFT(time, status=status).fit()
    for p in (0.01, 0.1, 0.5):
        spent = -np.log1p(-p) * exposure / ends(res.quantile(p, **BOTH))[:, None] ** shape
        assert_allclose(stats.gamma.sf(spent, 5) @ weight, [0.05, 0.95], atol=within)
    shapes = res.weibull_params(**BOTH)[["shape_lower", "shape_upper"]].to_numpy()[0]
    assert_allclose(np.interp(shapes, shape, weight.cumsum()), [0.05, 0.95], atol=within)


def test_the_fraction_failed_at_the_end_of_a_test_has_the_binomial_bounds():
    res = stopped_at(25)
    failures = res.model.observations.failed.sum()
    exact = stats.binomtest(failures, 40).proportion_ci(0.9)
    assert_allclose(ends(res.failure_probability(25, **BOTH)), exact, rtol=0.02)


def chi_square(exposure, failures, censored=True):
    """The bounds of a Poisson rate."""
    return stats.chi2.ppf([0.05, 0.95], [2 * failures, 2 * failures + 2 * censored]) / 2 / exposure


@given(st.integers(0, 999), st.floats(0.5, 4), st.sampled_from([20, 60, np.inf]))
@settings(max_examples=15, deadline=None, derandomize=True)
def test_a_fixed_shape_has_the_chi_square_bounds(seed, shape, end):
    life = np.r_[10.0, 100 * np.random.RandomState(seed).weibull(1.5, 9)]
    time, failed = np.minimum(life, end), life <= end
    res = wsurv.WeibullAFT(time, status=failed, fixed_shape=shape).fit()
    rates = chi_square((time**shape).sum(), failed.sum(), not failed.all())
    assert_allclose(ends(res.reliability(5, **BOTH)), np.exp(-rates * 5**shape)[::-1], rtol=1e-7)
    bound = res.quantile(0.1, method="calibrated", side="lower")
    assert_allclose(ends(bound), [(-np.log(0.9) / rates[1]) ** (1 / shape), np.inf], rtol=1e-6)


def test_each_level_has_its_own_chi_square_bounds_even_without_failures():
    data = {"t": [5, 9, 9, 4, 9, 9], "s": [1, 1, 0, 1, 0, 0], "n": [1, 2, 7, 1, 9, 10]}
    data = pd.DataFrame(data | {"g": list("aaabbc")})
    model = wsurv.ExponentialAFT.from_formula("t ~ g", data, status="s", freq_weights="n")
    with pytest.warns(wsurv.NoFailuresWarning):
        res = model.fit()
    rates = [chi_square(86, 3), chi_square(85, 1), [0, -np.log(0.05) / 90]]
    assert_allclose(1 / ends(res.mttf(**BOTH))[:, ::-1], rates, rtol=1e-6)
    # A contrast depends on two rates. Given their total, the failures are binomial.
    low, high = 1 / (1 / np.array(stats.binomtest(3, 4).proportion_ci(0.9)) - 1) * 85 / 86
    limits = np.exp(res.conf_int(0.1, ["g[T.b]"], method="calibrated").to_numpy()[0])
    assert low * 0.9 < limits[0] < 1 < limits[1] < high * 1.1


def test_the_susceptible_fraction_of_a_finished_batch_has_the_binomial_bounds():
    model = wsurv.LimitedFailureWeibull(
        [*LIVES, 5000], status=[1] * 5 + [0], freq_weights=[1] * 5 + [45]
    )
    res = model.fit()
    exact = stats.binomtest(5, 50).proportion_ci(0.9)
    assert_allclose(ends(res.susceptible_fraction(**BOTH)), exact, rtol=0.02)
    assert advice(res.susceptible_fraction)


def test_no_failures_at_all():
    with pytest.warns(wsurv.NoFailuresWarning):
        res = wsurv.WeibullAFT([30.0, 40.0], status=[0, 0], fixed_shape=2).fit()
    assert res.weibull_params(**BOTH)["eta_lower"].item() == pytest.approx(50 / np.log(20) ** 0.5)


def test_other_models_with_a_fixed_shape():
    ages = [30, 55, 70, 90, 100]
    res = wsurv.WeibullIntensity(ages, status=[1, 1, 1, 1, 0], fixed_shape=2).fit()
    assert_allclose(ends(res.expected_claims(100, **BOTH)), chi_square(1, 4), rtol=1e-6)
    res = wsurv.CompetingWeibull(LIVES, mode=list("ababa"), by_mode={"b": {"fixed_shape": 1}}).fit()
    assert_allclose(ends(res.hazard(9, mode="b", **BOTH)), chi_square(LIVES.sum(), 2), rtol=1e-6)
    totals = {"returns": [0, 1, 2], "shipped": [1e4] * 3}
    model = wsurv.IntervalCensoredEM.from_formula(
        "returns ~ 1", totals, shipped="shipped", fixed_shape=1
    )
    assert_allclose(ends(model.fit().hazard(1, **BOTH)), chi_square(6e4, 3), rtol=0.02)


def test_the_shape_of_one_machines_repairs_has_nearly_crows_exact_bounds():
    ages = np.array([30, 55, 70, 90, 97, 100])
    res = wsurv.WeibullIntensity(ages, status=ages < 100).fit()
    exact = stats.chi2.ppf([0.05, 0.95], 10) / (2 * np.log(100 / ages).sum())
    assert_allclose(ends(res.estimate(lambda p: np.exp(-p[-1]), **BOTH)), exact, rtol=0.01)


def test_totals_that_were_all_traced_have_the_bounds_of_their_ages():
    cells = np.array([[0, 1, 1, 2], [np.nan, 1, 0, 1], [np.nan, np.nan, 0, 1], [np.nan] * 3 + [0]])
    chart = wsurv.NevadaChart([1000] * 4, cells)
    totals = wsurv.IntervalCensoredEM(np.nansum(cells, axis=0), shipped=[1000] * 4, known=chart)
    ages = wsurv.WeibullAFT(
        [0, 1, 2, 3, 1, 2, 3, 4],
        upper=[1, 2, 3, 4] + [np.inf] * 4,
        freq_weights=[1, 2, 2, 2, 1000, 999, 998, 996],
    )
    tables = [model.fit().failure_probability(9, **BOTH) for model in (totals, ages)]
    assert_allclose(*map(ends, tables), rtol=0.01)


def test_the_rows_alone_give_nearly_the_same_correction(monkeypatch):
    res = wsurv.WeibullAFT(stats.weibull_min.ppf((np.arange(15) + 0.5) / 15, 2)).fit()
    plain, full = (ends(res.quantile(0.1, method=m, alpha=0.1)) for m in ("profile", "calibrated"))
    monkeypatch.setattr(LifeSpec, "outcomes", Spec.outcomes)
    assert_allclose(ends(res.quantile(0.1, **BOTH)) - plain, full - plain, rtol=0.3)


def test_a_mixture_far_apart_is_bounded_as_its_early_component_alone():
    """The late units then only count as survivors, which a limited fraction also describes."""
    early, late = np.random.RandomState(1).weibull(3, (2, 15))
    mixed = wsurv.WeibullMixture(np.r_[early, 6 * late + 3]).fit()
    alone = wsurv.LimitedFailureWeibull(np.r_[early, [9] * 15], status=np.arange(30) < 15).fit()
    tables = [res.quantile(0.1, method="calibrated", side="lower") for res in (mixed, alone)]
    assert_allclose(*map(ends, tables), rtol=0.03)


def test_bounds_agree_across_quantities_calls_and_sides():
    res = stopped_at(35)
    table = res.quantile(0.1, **BOTH)
    assert table.equals(stopped_at(35).quantile(0.1, **BOTH))
    low, high = ends(table)
    chances = ends(res.failure_probability([low, high], **BOTH))
    assert_allclose([chances[0, 1], chances[1, 0]], 0.1, rtol=1e-4)
    one = res.quantile(0.1, method="calibrated", side="lower")
    assert_allclose(ends(one), [low, np.inf], rtol=1e-5)


def test_a_lower_bound_at_5_percent_confidence_is_the_upper_one_at_95():
    res = wsurv.WeibullAFT(LIVES).fit()
    with pytest.warns(wsurv.DataWarning, match="5% confidence"):
        other = res.quantile(0.1, method="calibrated", side="lower", alpha=0.95)
    assert other["lower"].item() == pytest.approx(ends(res.quantile(0.1, **BOTH))[1], rel=1e-4)


def test_a_users_model_needs_only_its_lifetime():
    class Own(wsurv.LifeModel):
        def lifetime(self, location, log_sigma):
            class Life(wsurv.Lifetime):
                def cumulative_hazard(self, t):
                    return (t / np.exp(location)) ** np.exp(-log_sigma)

            return Life()

    ours, theirs = (stopped_at(35, Model=M) for M in (wsurv.WeibullAFT, Own))
    tables = [res.failure_probability(15, **BOTH) for res in (ours, theirs)]
    assert_allclose(*map(ends, tables), rtol=1e-4)


def test_thinning_many_rows_changes_little(monkeypatch):
    rng = np.random.RandomState(1)
    life, end = 1500 * rng.weibull(1.5, 2000), rng.uniform(1, 80, 2000)
    life[:3], end[:4] = [5, 20, 30], 40
    exog = np.c_[np.ones(2000), np.arange(2000) < 4]
    res = wsurv.WeibullAFT(np.minimum(life, end), exog, status=life < end).fit()
    thinned = res.conf_int(cols=[1], side="lower", method="calibrated")
    monkeypatch.setattr(calibration, "_ROWS", 2000)
    assert_allclose(thinned, res.conf_int(cols=[1], side="lower", method="calibrated"), rtol=5e-3)
    assert not np.allclose(
        thinned, res.conf_int(cols=[1], side="lower", method="profile"), rtol=5e-3
    )


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_with_many_failures_every_model_is_near_its_profile(case):
    if not (case.rows_stand_alone and case.calibrates):
        with pytest.raises(wsurv.DataError, match="calibrated"):
            case.answer(case.fitted, method="calibrated")
        return
    plain, calibrated = (
        case.answer(case.fitted, exog={"g": ["a"]}, method=method, side="upper")
        for method in ("profile", "calibrated")
    )
    assert 0 < abs(calibrated["upper"] - plain["upper"]).item() < 0.35 * plain["se"].item()


def test_refusals():
    with pytest.raises(wsurv.DataError, match="takes the model to be right"):
        wsurv.WeibullAFT(LIVES, fixed_shape=2).fit(cov_type="HC0").mttf(**BOTH)
    with pytest.raises(wsurv.DataError, match="A reserve takes"):
        wsurv.RenewingWarrantyCost(LIVES, unit_cost=1).fit().reserve(10, 5, **BOTH)

    class Penalised(wsurv.WeibullAFT):
        def loglike(self, params):
            return super().loglike(params) - params[1] ** 2

    with pytest.raises(wsurv.DataError, match="Penalised's likelihood does not say"):
        Penalised(LIVES).fit().mttf(**BOTH)
    res = wsurv.WeibullAFT(LIVES).fit()
    res.remove_data()
    with pytest.raises(wsurv.DataError, match="needs the data"):
        res.mttf(**BOTH)


def advice(call):
    with warnings.catch_warnings(record=True, action="always") as caught:
        call()
    return [warning for warning in caught if warning.category is wsurv.FewFailuresWarning]


@pytest.mark.parametrize(
    "ask",
    [
        lambda res: res.quantile(0.1),
        lambda res: res.conf_int(),
        lambda res: res.weibull_params(),
        lambda res: wsurv.warranty_cost(res, wsurv.warranty.ProRata(1), 10),
    ],
)
def test_a_wald_interval_from_few_failures_warns_once(ask):
    res = wsurv.WeibullAFT(np.arange(1.0, 31), status=np.arange(30) < 19).fit()
    (warning,) = advice(lambda: (ask(res), res.mttf()))
    assert "19 failures" in str(warning.message) and "'calibrated'" in str(warning.message)
    assert warning.filename == __file__
    assert not advice(lambda: ask(wsurv.WeibullAFT([1.0, 2], freq_weights=[10, 10]).fit()))


@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_every_model_advises_a_method_that_it_has(case, monkeypatch):
    monkeypatch.setattr(fit, "FEW_FAILURES", np.inf)
    monkeypatch.setattr(case.fitted._fit, "_advised", False)
    (warning,) = advice(lambda: [case.answer(case.fitted) for _ in range(2)])
    method = "calibrated" if case.rows_stand_alone and case.calibrates else "profile"
    advised = "'calibrated' on WeibullAFT" if case.Model is wsurv.ThresholdWeibull else repr(method)
    assert f"Use method={advised}" in str(warning.message)


def test_nothing_warns_where_the_method_is_not_the_point():
    res = stopped_at(35, Model=wsurv.RenewingWarrantyCost, unit_cost=1)
    calls = [res.summary, res.plot_probability, res.predict, lambda: res.reserve(10, 5)]
    calls += [lambda: res.get_prediction().summary_frame(), lambda: res.mttf(method="profile")]
    assert not advice(lambda: [call() for call in calls])
    assert advice(res.mttf)


def test_a_summary_holds_the_advice_back_only_while_it_runs():
    res = stopped_at(35)
    res.summary_tables = lambda alpha: {"B10": res.quantile(0.1, alpha=alpha)}
    assert not advice(res.summary)
    with pytest.raises(wsurv.DataError):
        res.summary(alpha=2)
    assert advice(lambda: res.quantile(0.1))


@further_models_are_slow
@pytest.mark.parametrize("case", CASES.values(), ids=CASES)
def test_no_summary_or_plot_of_any_model_gives_advice(case, monkeypatch):
    monkeypatch.setattr(fit, "FEW_FAILURES", np.inf)
    monkeypatch.setattr(case.fitted._fit, "_advised", False)
    calls = [getattr(case.fitted, name, None) for name in ("summary", "plot_hazard")]
    assert not advice(lambda: [call() for call in calls if call])
