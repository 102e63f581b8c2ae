"""The tools on a fit: published figures, identities, large populations, and what is refused."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.imputation import mice
from statsmodels.iolib.summary2 import summary_col

import wsurv
from wsurv import DataError, WeibullAFT
from wsurv.base.tools.concordance import concordance
from wsurv.core.observations import Observations


def fit(data, right="g + x", Model=WeibullAFT, **keywords):
    return Model.from_formula(f"time ~ {right}", data, status="status", **keywords).fit()


def test_terms_of_the_spread_of_arrays_and_beside_an_offset(lives):
    res = fit(lives, "0 + g + x + offset(shift)", sigma_formula="~ 0 + g")
    smaller = {
        "g": fit(lives, "x + offset(shift)", sigma_formula="~ g"),
        "x": fit(lives, "g + offset(shift)", sigma_formula="~ g"),
        "log_sigma:g": fit(lives, "g + x + offset(shift)"),
    }
    table = res.lr_test_terms()
    assert table["df"].to_dict() == {"g": 2, "x": 1, "log_sigma:g": 2}
    assert_allclose(table["statistic"], [2 * (res.llf - one.llf) for one in smaller.values()])
    assert res.lr_test_terms("sequential")["statistic"].sum() == pytest.approx(res.llr)
    exog = lives[["x", "shift"]].assign(const=1.0)
    arrays = WeibullAFT(lives["time"], exog, status=lives["status"]).fit()
    written = fit(lives, "x + shift")
    assert_allclose(arrays.lr_test_terms(), written.lr_test_terms(), rtol=1e-6)
    assert_allclose(arrays.hazard_ratios(), written.hazard_ratios(), rtol=1e-6)
    assert arrays.loglike_of(lives) == pytest.approx(written.llf)


def test_a_robust_fit_warns_once_that_the_tests_ignore_it(lives):
    with pytest.warns(wsurv.DataWarning, match="ignores cov_type") as caught:
        fit(lives).model.fit(cov_type="HC0").lr_test_terms()
    assert len(caught) == 1


@pytest.mark.slow_cases("calibrated")
@pytest.mark.parametrize(
    "method", ["wald", "profile", "calibrated", "bootstrap", "bca", "fractional"]
)
def test_a_contrast_by_every_method(lives, method):
    """With one shape, the ratio of two populations' quantiles is exp(coefficient)."""
    res, options = fit(lives), {"method": method, "n_boot": 100, "rng": 0}
    a, b = lives.assign(g="a"), lives.assign(g="b")
    ratio = res.quantile(0.2, b, versus=a, average=True, contrast="ratio", **options)
    assert_allclose(ratio.iloc[0, 2:], np.exp(res.conf_int(cols="g[T.b]", **options).iloc[0]), 1e-4)

    def by_hand(params):
        shift, (intercept, in_b, _, slope, log_sigma) = np.array([[1], [0]]), params
        eta = np.exp(intercept + in_b * shift + slope * lives["x"].to_numpy())
        return np.subtract(*stats.weibull_min.cdf(50, np.exp(-log_sigma), scale=eta).mean(axis=1))

    gap = res.failure_probability(50, b, versus=a, average=True, **options)
    assert_allclose(gap, res.estimate(by_hand, **options), rtol=1e-4)


def test_a_contrast_from_a_posterior(lives):
    res = fit(lives, "x").model.fit_bayes()
    ratio = res.mttf({"x": 1}, versus={"x": 0}, contrast="ratio")
    assert_allclose(ratio.iloc[0, 2:], np.exp(res.conf_int().loc["x"]), rtol=1e-6)
    assert_allclose(res.time_ratios(), ratio, rtol=1e-6)


def test_counts_weigh_an_average_even_without_the_data(lives):
    res, rows = fit(lives, freq_weights="count"), lives.loc[lives.index.repeat(lives["count"])]
    wanted = fit(rows).mttf(average=True)
    assert_allclose(res.mttf(average=True), wanted, rtol=1e-6)
    res.remove_data()
    assert_allclose(pickle.loads(pickle.dumps(res)).mttf(lives, average=True), wanted, rtol=1e-6)


def test_totals_average_over_the_units_shipped():
    case = CASES["IntervalCensoredEM"]
    shipped = case.data.groupby("g")["shipped"].sum()
    wanted = np.average(case.fitted.reliability(12)["estimate"], weights=shipped)
    assert case.fitted.reliability(12, average=True)["estimate"].item() == pytest.approx(wanted)


def test_each_group_has_its_own_average(lives):
    fits = wsurv.fit_groups(WeibullAFT, "time ~ x", lives, by="g", status="status")
    wanted = fit(lives[lives["g"] == "b"], "x").mttf(average=True)
    assert_allclose(fits.mttf(average=True).loc[["b"]], wanted, rtol=1e-6)


@pytest.mark.parametrize("spread", [None, "~ g"])
def test_a_large_population_is_condensed_without_loss(lives, spread):
    res, rng = fit(lives, "g + x + offset(shift)", sigma_formula=spread), np.random.RandomState(0)
    rows = pd.DataFrame({"g": rng.choice(list("abc"), 12000), "x": rng.exponential(size=12000)})
    rows["shift"] = rng.uniform(-0.3, 0.3, 12000)

    def by_hand(params):
        return res.model.predict(params, rows, "failure_probability", t=30).mean()

    wanted = res.estimate(by_hand, scale="logit")
    assert_allclose(res.failure_probability(30, rows, average=True), wanted, rtol=1e-4)


def test_an_average_on_an_edge_has_the_interval_of_its_one_row():
    life = 10 * np.random.RandomState(0).weibull(2, 40)
    with pytest.warns(wsurv.DataWarning, match="on the edge"):
        res = wsurv.LimitedFailureWeibull(life).fit()
    assert_allclose(res.reliability(25, average=True), res.reliability(25), rtol=1e-5)


def test_a_function_that_takes_no_arrays(lives):
    def area(life):
        return integrate.quad(lambda t: float(life.reliability(t)), 0, 80, epsabs=1e-6)[0]

    res = fit(lives, "g")
    assert_allclose(res.life_quantity(area, average=True), res.mttf(upto=80, average=True), 1e-5)


def test_the_ends_of_the_restricted_mean(lives):
    for Model in (WeibullAFT, wsurv.LogLogisticAFT):
        res = fit(lives, "1", Model)
        table = res.mttf(upto=[0, 1e12, np.inf])
        assert_allclose(table, [[0] * 4, *[res.mttf().iloc[0]] * 2], rtol=1e-6)


@pytest.mark.parametrize("reach", [3, 300])
def test_a_long_table_of_restricted_means_is_that_of_its_rows(lives, reach):
    res, rows = fit(lives, "x", wsurv.LogLogisticAFT), {"x": np.linspace(-3, reach, 600)}
    table = res.mttf(rows, upto=[30, 80]).loc[rows["x"][:6]]
    assert_allclose(table, res.mttf({"x": rows["x"][:6]}, upto=[30, 80]), rtol=1e-7)


def test_a_level_without_failures(lives):
    with pytest.warns(wsurv.NoFailuresWarning):
        res = fit(lives.assign(status=lives["status"] * (lives["g"] != "c")))
    ratios = res.hazard_ratios()
    assert ratios.loc["g[T.c]", "estimate"] == 0 and ratios.loc["g[T.c]"][1:].isna().all()
    assert np.isfinite(ratios.drop("g[T.c]")).all(axis=None)
    assert np.isnan(res.get_influence().dfbetas).all(axis=0).tolist() == [0, 0, 1, 0, 0]
    assert res.loglike_of(lives) == -np.inf
    assert res.lr_test_terms().loc["g", "df"] == 2
    with pytest.raises(DataError, match="no estimate at g = c"):
        res.reliability(50, average=True)


def test_ratios_where_the_shape_varies(lives):
    res = fit(lives, "x", sigma_formula="~ g")
    assert res.time_ratios()["estimate"].item() == pytest.approx(np.exp(res.params["x"]))
    with pytest.raises(DataError, match="not proportional"):
        res.hazard_ratios()
    with pytest.raises(DataError, match="more than the scale of life"):
        fit(lives, sigma_formula="~ g").time_ratios()


def test_ratios_and_lives_within_groups():
    res = CASES["WeibullFrailty"].fitted
    with pytest.raises(DataError, match="frailty=1"):
        res.hazard_ratios()
    wanted = np.exp(-res.params.iloc[1] / np.exp(res.params["log_sigma"]))
    assert res.hazard_ratios(frailty=1)["estimate"].item() == pytest.approx(wanted)
    # Kendall's tau of two lives that share a gamma frailty is variance / (variance + 2).
    pairs = res.simulate({"g": ["a"] * 6000, "lot": np.arange(6000) // 2}, rng=0).to_numpy()
    variance = np.exp(res.params["log_variance"])
    tau = stats.kendalltau(pairs[::2], pairs[1::2])[0]
    assert tau == pytest.approx(variance / (variance + 2), abs=0.04)


def test_held_out_rows_keep_the_fitted_spline_and_may_lack_a_mode(lives):
    def bend(x):
        return np.abs(x)

    res = WeibullAFT.from_formula(
        "time ~ cr(x, df=3) + bend(shift) - 1", lives, status="status"
    ).fit()
    assert res.loglike_of(lives[:7]) == pytest.approx(res.model.loglikeobs(res.params)[:7].sum())
    case = CASES["CompetingWeibull"]
    rows, res = (case.data["mode"] != "wear").to_numpy(), case.fitted
    wanted = res.model.loglikeobs(res.params)[rows].sum()
    assert res.loglike_of(case.data[rows]) == pytest.approx(wanted)


def test_held_out_paths_keep_the_clock_of_the_fit():
    case = CASES["DegradationLife"]
    late = case.data["age"] == case.data["age"].max()
    data = case.data[~(late & (case.data["unit"] % 2 == 0))]
    res = case.fit(data, "1", path="power")
    parts = [part for _, part in data.groupby(data["unit"] % 2)]
    assert sum(map(res.loglike_of, parts)) == pytest.approx(res.llf)


@given(st.lists(st.tuples(*[st.integers(0, 4)] * 5), min_size=2, max_size=25))
def test_concordance_against_every_pair(rows):
    entry, lived, width, weight, rank = np.array(rows, float).T
    lower = entry + lived + (width == 0)
    upper = np.where(width == 4, np.inf, lower + width)
    seen = Observations(lower, upper, entry, np.full(len(rows), np.inf), weight)
    before = (lower > upper[:, None]) | ((lower == upper[:, None]) & (width > 0))
    pairs = np.outer(weight, weight) * (before & (entry < upper[:, None]))
    if not pairs.any():
        with pytest.raises(DataError, match="nothing to rank"):
            concordance(seen, rank, None)
        return
    wanted = np.average((np.sign(rank - rank[:, None]) + 1) / 2, weights=pairs)
    assert concordance(seen, rank, None)["estimate"].item() == pytest.approx(wanted)


def test_the_plot_of_influence_names_the_largest(lives):
    data = lives.assign(time=lives["time"].mask(lives.index == 7, 900)).rename(index={7: "$odd$"})
    ax = fit(data).get_influence().plot_influence().axes[0]
    assert ax.texts[0].get_text() == "$odd$" and not ax.texts[0].get_parse_math()


def test_multiple_imputation_follows_rubins_rules(lives):
    data = lives[["time", "status", "x", "shift"]].assign(x=lives["x"].mask(lives.index % 5 == 0))
    runs = mice.MICE("time ~ x", WeibullAFT, mice.MICEData(data), 0, {"status": "status"})
    pooled = runs.fit(1, 3)
    params = np.array([res.params for res in runs.results_list])
    within = np.mean([res.bse**2 for res in runs.results_list], axis=0)
    assert_allclose(pooled.params, params.mean(axis=0))
    assert_allclose(pooled.bse**2, within + 4 / 3 * params.var(axis=0, ddof=1))
    assert "log_sigma" in str(pooled.summary())
    assert "log_sigma" in str(summary_col(runs.results_list))


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda res, d: res.lr_test_terms("add"), "'drop' or 'sequential'"),
        (lambda res, d: fit(d, "1").lr_test_terms(), "no terms"),
        (lambda res, d: fit(d, "1").time_ratios(), "no covariates"),
        (lambda res, d: fit(d, "0 + g").time_ratios(), "intercept"),
        (lambda res, d: res.mttf(contrast="ratio"), "as versus="),
        (lambda res, d: res.mttf(versus=d, contrast="odds"), "'difference' or 'ratio'"),
        (lambda res, d: res.mttf(d, versus=d[:2]), "add average=True"),
        (lambda res, d: res.mttf(d, average="shift"), "'shift' is empty, negative"),
        (lambda res, d: res.mttf(upto=-1), "0 or more"),
        (lambda res, d: res.loglike_of(d.drop(columns="status")), "'status', for status="),
        (lambda res, d: res.loglike_of(d.assign(g="z")), "unseen level"),
        (lambda res, d: fit(d[d["status"] == 1], "1", cutoff=900).concordance(), "With cutoff="),
    ],
)
def test_refusals(lives, ask, message):
    with pytest.raises(DataError, match=message):
        ask(fit(lives), lives)


def test_what_statsmodels_leaves_undone_says_what_to_use(lives):
    res = fit(lives)
    for method in (res.get_nlfun, res.model.hessian_factor, res.model.reduceparams):
        with pytest.raises(NotImplementedError, match="estimate|hessian|offset"):
            method(res.params)
