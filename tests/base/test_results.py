"""statsmodels' interface on WeibullAFT's results, and the comparison of fits."""

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import wsurv
from wsurv import DataError, WeibullAFT, lr_test


def fit(data, right="g + x", Model=WeibullAFT, **keywords):
    return Model.from_formula(f"time ~ {right}", data, status="status", **keywords).fit()


@pytest.fixture
def res(lives):
    return fit(lives)


@pytest.mark.parametrize("method", ["nm", "bfgs", "lbfgs", "powell", "cg", "ncg", "minimize"])
def test_statsmodels_optimisers(res, method, capsys):
    assert_allclose(res.model.fit(method=method).params, res.params, atol=1e-7)
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize("start", [[0] * 5, [50, 0, 0, 0, 3], [-20, 5, 5, 5, -4]])
def test_poor_starts(res, start):
    assert_allclose(res.model.fit(start).params, res.params, atol=1e-7)


def test_an_unfinished_fit_says_so(res):
    with pytest.warns(ConvergenceWarning):
        short = res.model.fit(maxiter=1)
    assert not short.mle_retvals["converged"]
    assert "did NOT converge" in str(short.summary())
    with pytest.raises(DataError, match="converge"):
        lr_test(short, res)
    with pytest.raises(TypeError, match="Did you mean 'maxiter'"):
        res.model.fit(max_iter=5)


def test_information_criteria_count_units_and_every_parameter(lives):
    res = fit(lives, "0 + x", freq_weights="count")
    units = lives["count"].sum()
    assert (res.nobs, res.df_resid) == (units, units - 2)
    assert_allclose([res.aic, res.bic], -2 * res.llf + 2 * np.array([2, np.log(units)]))


def test_wald_tests(res):
    b, cov = res.params.to_numpy(), np.linalg.inv(-res.model.hessian(res.params))
    assert_allclose(res.cov_params(), cov, rtol=1e-6)
    assert_allclose(res.cov_params(column="x"), cov[3, 3], rtol=1e-6)
    joint = b[1:3] @ np.linalg.solve(cov[1:3, 1:3], b[1:3])
    assert_allclose(res.wald_test("g[T.b] = g[T.c] = 0").statistic, joint, rtol=1e-6)
    assert_allclose(res.f_test(np.eye(5)[1:3]).fvalue, joint / 2, rtol=1e-6)
    terms = res.wald_test_terms()
    assert list(terms.table.index) == ["Intercept", "g", "x", "log_sigma"]
    assert_allclose(terms.table.loc["g", "pvalue"], stats.chi2.sf(joint, 2), rtol=1e-6)
    z = (b[2] - b[1]) / np.sqrt(cov[1, 1] + cov[2, 2] - 2 * cov[1, 2])
    assert_allclose(res.t_test("g[T.c] = g[T.b]").tvalue, z, rtol=1e-6)
    assert_allclose(res.t_test_pairwise("g").result_frame.loc["c-b", "z"], z, rtol=1e-6)
    for test in (terms, res.t_test("x = 0"), res.wald_test("x = 0")):
        assert "chi2" in str(test) or "P>|z|" in str(test)
    student = res.model.fit(use_t=True)
    assert_allclose(student.conf_int()[1], b + stats.t.isf(0.025, 85) * res.bse)


def test_the_shape_of_a_table(res, lives):
    table = res.quantile([0.5, 0.1], {"g": ["c", "a"], "x": [1.0, 0.0]})
    assert list(table.columns) == ["estimate", "se", "lower", "upper"]
    assert table.index.names == ["g", "x", "p"]
    assert list(table.index) == [("c", 1, 0.5), ("c", 1, 0.1), ("a", 0, 0.5), ("a", 0, 0.1)]
    assert list(fit(lives, "g").mttf().index) == ["a", "b", "c"]


@pytest.mark.parametrize(
    "Model",
    [WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT, wsurv.ExponentialAFT, wsurv.NormalLife],
)
def test_quantities_match_scipy(lives, Model):
    res, row = fit(lives, Model=Model), {"g": "b", "x": 0.4}
    life = res.get_distribution(row)
    assert_allclose(life.ppf(0.2), res.quantile(0.2, row)["estimate"])
    assert_allclose(life.mean(), res.mttf(row)["estimate"])
    assert_allclose(life.pdf(50) / life.sf(50), res.hazard(50, row)["estimate"])
    assert_allclose(life.sf(80) / life.sf(50), res.reliability(80, row, given=50)["estimate"])
    further = life.expect(lambda t: t - 50, lb=50, conditional=True)
    assert_allclose(further, res.remaining_life(50, row)["estimate"], rtol=1e-7)
    assert_allclose(res.get_prediction(row).summary_frame(), res.mttf(row))
    predicted = res.get_prediction(row, "failure_probability", t=50)
    assert_allclose(
        predicted.conf_int(0.1), res.failure_probability(50, row, alpha=0.1).iloc[:, 2:]
    )
    every = res.get_distribution(lives)
    terms = np.where(lives["status"], every.logpdf(lives["time"]), every.logsf(lives["time"]))
    assert_allclose(res.model.loglikeobs(res.params), terms)


def test_the_ends_of_the_range(lives):
    res = fit(lives, "1")
    assert_allclose(res.failure_probability([0, np.inf]), [[0, 0, 0, 0], [1, 0, 1, 1]])
    one_sided = res.reliability(30, side="lower").iloc[0]
    assert_allclose(
        one_sided[["lower", "upper"]], [res.reliability(30, alpha=0.1)["lower"].item(), 1]
    )
    assert_allclose(res.reliability(pd.Timedelta(hours=720)), res.reliability(30))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.quantile(5), "0.05 does for 5%"),
        (lambda res: res.reliability(-1), "0 or more"),
        (lambda res: res.reliability(10, given=20), "t=400 and given=300"),
        (lambda res: res.mttf(alpha=95), "alpha"),
        (lambda res: res.mttf(method="exact"), "method"),
        (lambda res: res.mttf({"g": "a"}), "needs a column 'x'"),
        (lambda res: res.mttf({"g": "a", "x": np.nan}), "'x' is empty"),
        (lambda res: res.predict(which="quantile"), "p="),
        (lambda res: res.model.fit(cov_type="HC3"), "cov_type"),
    ],
)
def test_bad_arguments(res, call, message):
    with pytest.raises(DataError, match=message):
        call(res)


def test_separate_shapes_are_separate_fits(lives):
    joint = fit(lives, "g", sigma_formula="~ g")
    apart = [fit(rows, "1") for _, rows in lives.groupby("g")]
    assert_allclose(joint.llf, sum(res.llf for res in apart))
    assert_allclose(joint.weibull_params(), pd.concat(r.weibull_params() for r in apart), rtol=1e-6)


def test_summary_keeps_text_as_text(lives):
    lives["g"] = lives["g"].map({"a": "$10-$20", "b": "<b>&", "c": "50%_x"})
    summary = fit(lives, "g").summary()
    for fact in ("Units:", "Failures:", "Right-censored:", "Converged:", "nonrobust", "LR = "):
        assert fact in str(summary)
    assert "g = <b>&" in str(summary)
    assert "&lt;b&gt;&amp;" in summary._repr_html_()
    assert "<b>" not in summary._repr_html_()
    assert r"\$10-\$20" in summary.as_latex()
    assert r"50\%\_x" in summary.as_latex()


def test_likelihood_ratio(lives, res):
    small = fit(lives.sample(frac=1, random_state=0), "I(g == 'b') + center(x)")
    statistic = 2 * (res.llf - small.llf)
    assert_allclose(res.compare_lr_test(small), (statistic, stats.chi2.sf(statistic, 1), 1))
    assert lr_test(fit(lives, Model=wsurv.ExponentialAFT), res).df == 1
    assert lr_test(fit(lives, "g", offset="x"), res).df == 1
    with pytest.raises(DataError, match="Swap"):
        lr_test(res, small)
    for other in (fit(lives, "shift"), fit(lives, "g", wsurv.LogNormalAFT), res):
        with pytest.raises(DataError, match="not nested"):
            lr_test(other, res)
    with pytest.warns(wsurv.DataWarning, match="ignores cov_type"):
        lr_test(small, res.model.fit(cov_type="HC0"))


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d[1:],
        lambda d: d.assign(time=d["time"] * 24),
        lambda d: d.assign(status=d["status"].to_numpy()[::-1]),
    ],
)
def test_fits_to_different_data_are_not_compared(lives, res, change):
    other = fit(change(lives), "g")
    with pytest.raises(DataError, match="different data"):
        lr_test(other, res)
    with pytest.raises(DataError, match="different data"):
        wsurv.compare_models({"a": other, "b": res})


def test_ladder(lives):
    def ladder(data):
        return wsurv.model_ladder(WeibullAFT, "time ~ g", data, status="status")

    rng = np.random.default_rng(0)
    g = np.repeat([0, 1, 2], 200)
    data = pd.DataFrame({"g": g.astype(str), "status": 1, "time": rng.exponential(size=600)})
    assert ladder(data).selected == "null"
    assert ladder(data.assign(time=data["time"] * (1 + g))).selected == "common shape"
    assert (
        ladder(data.assign(time=(data["time"] * (1 + g)) ** (1 + g))).selected == "separate shapes"
    )
    table = ladder(lives).table
    assert table["parameters"].tolist() == [2, 4, 6]
    assert_allclose(table["LR"].iloc[1:], -np.diff(table["-2logL"]))
    assert_allclose(table["-2logL"].iloc[1], -2 * fit(lives, "g").llf)


def test_the_models_data_are_labelled(res, lives):
    data = res.model.data
    assert data.row_labels.equals(lives.index)
    assert list(data.orig_exog) == data.design_info.column_names == data.param_names[:-1]
    assert data.orig_endog.equals(lives["time"])
    assert_allclose(patsy.dmatrix(data.model_spec, lives[:2]), res.model.exog[:2])


def test_the_ladder_finds_levels_that_differ_in_shape_alone():
    spent = -np.log1p(-(np.arange(60) + 0.5) / 60)
    data = pd.DataFrame({"t": np.r_[spent, 1.3 * spent ** (1 / 3)], "g": np.repeat(["a", "b"], 60)})
    ladder = wsurv.model_ladder(WeibullAFT, "t ~ g", data)
    assert ladder.table["pvalue"].iloc[1] > 0.05
    assert ladder.selected == "separate shapes"


def test_a_quantity_that_sums_over_the_lives_is_refused(res):
    with pytest.raises(wsurv.DataError, match="name the axis"):
        res.life_quantity(lambda life: np.sum([life.reliability(t) for t in (1, 2)]))
    with pytest.raises(wsurv.DataError, match="exog="):
        res.life_quantity(lambda life: life.mean(), {"g": "a"})


@pytest.mark.parametrize("t", [pd.Timedelta(days=30), np.timedelta64(30 * 86400 * 10**9, "ns")])
def test_predict_reads_a_duration_as_days(res, t):
    assert_allclose(res.predict(which="reliability", t=t), res.predict(which="reliability", t=30))


def test_combined_terms_go_by_whole_names(lives):
    res = fit(lives, "g * x")
    row = res.wald_test_terms(combine_terms=["g"]).table.iloc[-1]
    chosen = res.params.index.str.startswith("g[")
    assert row["df_constraint"] == 4
    assert_allclose(row["statistic"], res.wald_test(np.eye(7)[chosen]).statistic)


def test_a_mask_picks_parameters():
    res = WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit()
    assert_allclose(res.conf_int(cols=[False, True]), res.conf_int()[1:])
