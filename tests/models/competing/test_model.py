"""CompetingWeibull's fit and quantities, against R, published figures and identities."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, linalg, optimize, special, stats

import wsurv
from wsurv import CompetingWeibull, NoEstimateError, NoFailuresWarning, WeibullAFT

R = json.loads((Path(__file__).parents[2] / "reference" / "competing.json").read_text())
DATA = pd.DataFrame(R["data"])
MODES = list(R["separate"])
PLAIN = {"mode": "mode", "freq_weights": "count"}
TANGLED = {"mode": "masked", "upper": "upper", "entry": "entry", "cutoff": "cutoff"}


def fit(formula, data=DATA, **keywords):
    return CompetingWeibull.from_formula(formula, data, **keywords).fit()


def alone(formula, mode, data=DATA, **keywords):
    return WeibullAFT.from_formula(formula, data, status=data["mode"] == mode, **keywords).fit()


@pytest.fixture(scope="module")
def res():
    return fit("life ~ g", **PLAIN)


@pytest.fixture(scope="module")
def tangled():
    return fit("lower ~ x", freq_weights="count", **TANGLED)


def test_agrees_with_one_survreg_a_mode():
    res, expected = fit("life ~ g + x", **PLAIN), R["separate"].values()
    assert list(res.params.index[:4]) == [
        f"early:{name}" for name in ("Intercept", "g[T.b]", "x", "log_sigma")
    ]
    assert_allclose(
        res.params, np.ravel([reference["params"] for reference in expected]), rtol=1e-7
    )
    covariance = linalg.block_diag(*(reference["cov"] for reference in expected))
    assert_allclose(res.cov_params(), covariance, rtol=1e-6, atol=1e-12)
    assert_allclose(res.aic, 24 - 2 * sum(reference["llf"] for reference in expected))
    test = res.t_test("early:x = wear:x")
    assert_allclose(test.sd, np.sqrt(covariance[2, 2] + covariance[10, 10]), rtol=1e-6)
    assert (res.df_model, res.df_resid) == (6, DATA["count"].sum() - 12)


def test_unknown_causes_intervals_and_truncation_agree_with_r(tangled):
    joint = R["joint"]
    assert_allclose(tangled.model.loglike(joint["start"]), joint["start_llf"], rtol=1e-10)
    assert_allclose(tangled.llf, joint["llf"], rtol=1e-10)
    assert_allclose(tangled.params, joint["params"], atol=1e-5)
    assert_allclose(tangled.bse, joint["bse"], rtol=1e-4)


def test_a_mode_counts_where_the_interval_is_the_whole_window():
    # Exponential modes, in a claims file: the first month's claims tell only the modes' shares.
    claims = {"lo": [0, 1, 0, 0], "hi": [1, 2, 1, 1], "c": [2, 2, 1, 1], "m": list("aaab")}
    keywords = {"upper": "hi", "cutoff": "c", "freq_weights": [20, 10, 10, 10], "fixed_shape": 1}
    res = fit("lo ~ 1", claims, mode="m", **keywords)
    assert_allclose(np.exp(-res.params), np.log(2) * np.array([0.8, 0.2]))


def test_counts_equal_expanded_rows(tangled):
    expanded = fit("lower ~ x", DATA.loc[DATA.index.repeat(DATA["count"])], **TANGLED)
    assert_allclose(expanded.params, tangled.params, rtol=1e-8)
    assert_allclose(expanded.covjhj, tangled.covjhj, rtol=1e-6)
    assert_allclose(expanded.bic, tangled.bic)


def test_many_equal_rows_are_merged_within_their_mode(res):
    many = fit("life ~ g", DATA.loc[DATA.index.repeat(20 * DATA["count"])], mode="mode")
    assert_allclose(many.params, res.params, rtol=1e-8)


@settings(max_examples=8)
@given(st.floats(1e-6, 1e6), st.randoms(use_true_random=False))
def test_units_and_row_order_do_not_matter(res, unit, random):
    shuffled = DATA.sample(frac=1, random_state=random.randrange(99))
    other = fit("life ~ g", shuffled.assign(life=shuffled["life"] * unit), **PLAIN)
    assert_allclose(other.mttf(), res.mttf() * unit, rtol=1e-6)


def test_one_mode_is_the_weibull():
    data = DATA.assign(only=np.where(DATA["masked"].notna(), "only", None))
    keywords = {"upper": "upper", "entry": "entry", "cutoff": "cutoff", "offset": "x"}
    ours = fit("lower ~ g", data, mode="only", **keywords)
    theirs = WeibullAFT.from_formula("lower ~ g", data, **keywords).fit()
    assert_allclose(ours.llf, theirs.llf)
    assert_frame_equal(ours.reliability(5), theirs.reliability(5), rtol=1e-6)


def test_by_mode_gives_each_mode_its_own_model():
    by_mode = {"wear": {"formula": "~ 1", "fixed_shape": 3}, "random": {"formula": "life ~ x"}}
    res = fit("life ~ g", mode="mode", sigma_formula="~ g", by_mode=by_mode)
    parts = [
        alone("life ~ g", "early", sigma_formula="~ g"),
        alone("life ~ x", "random", sigma_formula="~ g"),
        alone("life ~ 1", "wear", fixed_shape=3),
    ]
    assert_allclose(res.params, np.concatenate([part.params for part in parts]), rtol=1e-7)
    assert_allclose(res.llnull, sum(part.llnull for part in parts))
    by_mode["wear"]["fixed_shape"] = 9
    assert pickle.loads(pickle.dumps(res)).model.loglike(res.params) == pytest.approx(res.llf)
    assert "The shape of mode wear is fixed at 3" in str(res.summary())


def test_arrays(res):
    exog = np.column_stack([np.ones(len(DATA)), DATA["g"] == "b"])
    columns = {"mode": DATA["mode"].tolist(), "freq_weights": DATA["count"].to_numpy()}
    plain = CompetingWeibull(DATA["life"].to_numpy(), exog, **columns).fit()
    assert_allclose(plain.params, res.params, rtol=1e-8)
    assert_allclose(plain.llr, res.llr)


def test_the_ladder_has_a_row_for_each_mode():
    ladder = wsurv.model_ladder(CompetingWeibull, "life ~ g", DATA, alpha=0.2, **PLAIN)
    statistics = 2 * np.diff([reference["ladder"] for reference in R["separate"].values()])
    assert_allclose(ladder.table[["LR_levels", "LR_shapes"]], statistics, atol=1e-6)
    assert_allclose(ladder.table[["pvalue_levels", "pvalue_shapes"]], stats.chi2.sf(statistics, 1))
    levels, shapes = (stats.chi2.sf(statistics, 1) < 0.2).T
    steps = np.where(shapes & (levels | (stats.chi2.sf(statistics.sum(1), 2) < 0.2)), 2, levels)
    names = ["null", "common shape", "separate shapes"]
    assert ladder.selected == {mode: names[step] for mode, step in zip(MODES, steps, strict=True)}
    assert len(ladder.fits["selected"].params) == 6 + steps.sum()
    test = wsurv.lr_test(ladder.fits["null"], ladder.fits["separate shapes"])
    assert_allclose([test.statistic, test.df], [statistics.sum(), 6], atol=1e-6)


def test_other_labellings_are_other_data(res):
    for other in (alone("life ~ 1", "wear"), fit("life ~ 1", mode="masked", status="failed")):
        with pytest.raises(wsurv.DataError, match="different data"):
            wsurv.lr_test(other, res)
    backwards = pd.Categorical(DATA["mode"], MODES[::-1])
    null = fit("life ~ 1", mode=backwards, freq_weights="count")
    assert_allclose(wsurv.lr_test(null, res).statistic, res.llr)


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_one_mode_alone_is_its_own_weibull(res, method):
    single = alone("life ~ g", "wear", freq_weights="count")
    for name, age in [("quantile", 0.1), ("reliability", 9), ("hazard", 9), ("remaining_life", 9)]:
        expected = getattr(single, name)(age, {"g": "b"}, method=method)
        for which in ({"mode": "wear"}, {"without": ["early", "random"]}):
            actual = getattr(res, name)(age, {"g": "b"}, method=method, **which)
            assert_frame_equal(actual, expected, rtol=1e-5)
    assert_frame_equal(res.weibull_params(mode="wear"), single.weibull_params())
    assert_frame_equal(res.weibull_params().xs("wear", level="mode"), single.weibull_params())


def test_without_a_mode_is_the_system_of_the_others(res):
    fixed = DATA.assign(mode=DATA["mode"].mask(DATA["mode"] == "early")).drop(columns="failed")
    others = fit("life ~ g", fixed, **PLAIN)
    assert_frame_equal(res.mttf(without="early"), others.mttf())
    assert_frame_equal(res.ranking(9, without="early"), others.ranking(9))
    assert_frame_equal(res.cumulative_incidence(9, without="early"), others.cumulative_incidence(9))


def test_the_profile_interval_is_where_the_likelihood_has_fallen():
    res = fit("life ~ 1", mode="masked", status="failed", fixed_shape=1)
    # The system's rate is then a Poisson mean, whatever is known of the causes.
    failures, exposure = DATA["failed"].sum(), DATA["life"].sum()

    def deviance(mean):
        return 2 * special.kl_div(failures, exposure / mean) - stats.chi2.isf(0.05, 1)

    best = exposure / failures
    ends = [optimize.brentq(deviance, best, end) for end in (1, 100)]
    assert_allclose(res.mttf(method="profile")[["lower", "upper"]], [ends], rtol=1e-6)


@pytest.mark.slow
def test_the_bootstrap_agrees_with_the_sandwich(tangled):
    robust = tangled.model.fit(cov_type="HC0").failure_probability(8, {"x": 0})
    bootstrap = tangled.failure_probability(8, {"x": 0}, method="bootstrap", n_boot=150, rng=1)
    assert_allclose(bootstrap["se"], robust["se"], rtol=0.2)
    assert_allclose(bootstrap[["lower", "upper"]], robust[["lower", "upper"]], atol=0.02)


@pytest.mark.parametrize("given", [None, 2])
def test_incidences_add_up_to_the_system(res, given):
    ages = [2, 9, 500, np.inf]
    table = res.cumulative_incidence(ages, given=given)
    assert table.index.names == ["g", "mode", "t"]
    total = table["estimate"].groupby(["g", "t"]).sum()
    assert_allclose(total, res.failure_probability(ages, given=given)["estimate"], rtol=1e-11)
    assert ((table["lower"] <= table["estimate"]) & (table["estimate"] <= table["upper"])).all()
    assert_frame_equal(
        res.cumulative_incidence(ages, mode="wear", given=given), table.query("mode == 'wear'")
    )


def test_the_final_shares_of_exponential_modes_are_binomial():
    counts = DATA["mode"].value_counts()[MODES]
    share = counts / counts.sum()
    table = fit("life ~ 1", mode="mode", fixed_shape=1).cumulative_incidence(np.inf)
    assert_allclose(table["estimate"], share)
    assert_allclose(table["se"], np.sqrt(share * (1 - share) / counts.sum()), rtol=1e-6)


def test_results_outlive_their_data(res):
    bare = pickle.loads(pickle.dumps(res))
    bare.remove_data()
    bare = pickle.loads(pickle.dumps(bare))
    assert_frame_equal(bare.ranking(9, without="wear"), res.ranking(9, without="wear"))
    assert str(bare.summary()) == str(res.summary())
    assert all(f"Mode {mode}: Weibull parameters" in str(res.summary()) for mode in MODES)


NO_WEAR_IN_B = DATA[(DATA["g"] == "a") | (DATA["mode"] != "wear")]


@pytest.mark.parametrize("sigma_formula", [None, "~ g"])
def test_a_mode_without_failures_in_a_level(sigma_formula):
    with pytest.warns(NoFailuresWarning, match="mode 'wear' yet in g = b"):
        res = fit("life ~ g", NO_WEAR_IN_B, mode="mode", sigma_formula=sigma_formula)
    with pytest.warns(NoFailuresWarning):
        single = alone("life ~ g", "wear", NO_WEAR_IN_B, sigma_formula=sigma_formula)
    assert res.params["wear:g[T.b]"] == np.inf
    assert_frame_equal(res.quantile(0.1, mode="wear"), single.quantile(0.1), rtol=1e-6)
    system, others = res.mttf().loc["b"], res.mttf(without="wear").loc["b"]
    assert np.isfinite(system).all()
    assert_allclose(system[["estimate", "upper"]], others[["estimate", "upper"]])
    assert system["lower"] <= others["lower"]
    incidence = res.cumulative_incidence(12).loc["b", "wear", 12]
    assert incidence["estimate"] == incidence["lower"] == 0 < incidence["upper"] < 0.2


def with_unknown(ages):
    return pd.concat([NO_WEAR_IN_B, pd.DataFrame({"g": "b", "life": ages, "failed": 1})])


@pytest.mark.parametrize("sigma_formula", [None, "~ g"])
def test_early_failures_of_unknown_cause_are_not_wear(sigma_formula):
    data = with_unknown([0.5, 1.0, 2.0])
    with pytest.warns(NoFailuresWarning, match="mode 'wear' yet in g = b"):
        res = fit("life ~ g", data, mode="mode", status="failed", sigma_formula=sigma_formula)
    assert res.converged
    # The bound is where three failures of known mode were to be expected.
    wear = res.weibull_params(mode="wear").loc["b"]
    shape = res.weibull_params(mode="wear")["shape"]["a"]
    expected = ((data.loc[data["g"] == "b", "life"] / wear["eta_lower"]) ** shape).sum()
    assert_allclose(expected * (1 - 3 / data["failed"].sum()), -np.log(0.05), rtol=1e-6)


def test_late_failures_of_unknown_cause_can_be_wear():
    res = fit("life ~ g", with_unknown(np.linspace(12, 18, 25)), mode="mode", status="failed")
    assert res.model.loglike(res.params + 50 * (res.params.index == "wear:g[T.b]")) < res.llf - 1


def test_no_estimate():
    data = DATA.assign(mode=DATA["mode"].where(DATA["g"] == "a"))
    with pytest.raises(NoEstimateError, match="unknown cause"), pytest.warns(NoFailuresWarning):
        fit("life ~ g", data, mode="mode", status="failed", sigma_formula="~ g")
    with pytest.raises(NoEstimateError, match="shape of 'b'.*by_mode"):
        CompetingWeibull([0.1, 2, 2.1, 2.2, 2.3], mode=list("caaab")).fit()


@pytest.mark.quick_cases("which0-*", "which1-*")
@pytest.mark.parametrize(
    ("which", "acting"),
    [({}, [1, 2, 3]), ({"mode": 2}, [2]), ({"without": 2}, [1, 3]), ({"mode": [1, 2]}, [1, 2])],
)
def test_predictions_by_mode_are_those_of_separate_fits(which, acting):
    phones, new = wsurv.datasets.load_phones(), {"brand": [4, 2]}
    res = fit("life ~ C(brand)", phones, mode="failure_type")
    lives = [
        WeibullAFT.from_formula("life ~ C(brand)", phones, status=phones["failure_type"] == k)
        .fit()
        .weibull_params(new)
        for k in acting
    ]

    def reliability(t):
        each = [stats.weibull_min.sf(t, life["shape"], scale=life["eta"]) for life in lives]
        return np.prod(each, axis=0)

    keywords = {"which": "reliability", "t": 200, **which}
    assert_allclose(res.predict(new, **keywords), reliability(200), 1e-6)
    assert_allclose(res.get_prediction(new, **keywords).predicted, reliability(200), 1e-6)
    assert_allclose(reliability(res.predict(new, which="median", **which)), 0.5, 1e-6)
    assert_allclose(res.predict(new, **which), integrate.quad_vec(reliability, 0, np.inf)[0], 1e-6)


@pytest.mark.slow
def test_a_ranking_shows_the_posterior_medians_of_the_other_methods():
    few = wsurv.datasets.load_phones().iloc[::70]
    model = CompetingWeibull.from_formula("life ~ 1", few, mode="failure_type", fixed_shape=1.2)
    res = model.fit_bayes()
    wanted = [res.mttf()["estimate"].item(), res.quantile(0.5)["estimate"].item()]
    assert_allclose(res.ranking(365)[["mttf", "median"]].iloc[0], wanted, rtol=1e-3)
