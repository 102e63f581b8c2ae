"""Forecasts of totals under a rate that wanders, and their back-test."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from saved_forecasts import FROZEN, figures
from scipy import stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv import DataError, IntervalCensoredEM

CALCULATORS = wsurv.datasets.load_calculators()
CHART = wsurv.datasets.load_calculator_chart()
pytestmark = pytest.mark.filterwarnings("ignore:The returns scatter", "ignore:These totals barely")


def fit(df=CALCULATORS, formula="returns ~ 1", **keywords):
    return IntervalCensoredEM.from_formula(formula, df, shipped="shipped", **keywords).fit()


def expected_returns(shipped, shape, eta):
    chances = np.diff(stats.weibull_min(shape, scale=eta).cdf(np.arange(len(shipped) + 1)))
    return np.convolve(shipped, chances)[: len(shipped)]


@pytest.mark.parametrize("name", json.loads(FROZEN.read_text()))
def test_a_saved_fit_keeps_its_forecasts(name):
    assert_allclose(figures(name), json.loads(FROZEN.read_text())[name], rtol=1e-6, atol=1e-9)


def test_only_the_forecast_depends_on_it():
    default, plain = fit(), fit(drift=False)
    assert_allclose(default.params, plain.params, rtol=0)
    assert_allclose(default.bse, plain.bse, rtol=0)
    wide, narrow = default.forecast(6).iloc[0], plain.forecast(6).iloc[0]
    assert wide["lower"] < narrow["lower"] and narrow["upper"] < wide["upper"]
    assert_allclose(default.forecast(np.inf).iloc[0], 13790 - 499, atol=1e-6)
    pd.testing.assert_frame_equal(
        pickle.loads(pickle.dumps(default)).forecast(6), default.forecast(6)
    )
    with pytest.raises(DataError, match="drift must be"):
        fit(drift="no")
    with pytest.raises(DataError, match="drift=True"):
        IntervalCensoredEM(
            CALCULATORS["returns"], shipped=CALCULATORS["shipped"], drift=True
        ).fit_bayes()


@pytest.mark.quick_cases("24-150")
@pytest.mark.parametrize(("periods", "eta"), [(24, 150), (24, 12), (200, 900)])
def test_steady_totals_are_carried_on(periods, eta):
    shipped = np.full(periods + 3, 20_000)
    returns = expected_returns(shipped, 1.5, eta).round()
    res = IntervalCensoredEM(returns[:periods], shipped=shipped[:periods]).fit()
    table = res.forecast([1, 2, 3], shipments=20_000)
    assert_allclose(table["expected"], returns[periods:], rtol=0.01)
    assert ((table["upper"] - table["lower"]) / table["expected"] < 0.3).all()


def test_a_rate_that_has_jumped_is_followed():
    shipped = np.full(25, 20_000)
    returns = (expected_returns(shipped, 1, 300) * np.where(np.arange(25) < 21, 1, 1.5)).round()
    rows = [
        IntervalCensoredEM(returns[:24], shipped=shipped[:24], drift=drift)
        .fit()
        .forecast(1, shipments=20_000)
        .iloc[0]
        for drift in ("auto", False)
    ]
    assert rows[0]["expected"] == pytest.approx(returns[24], rel=0.04)
    assert rows[1]["upper"] < returns[24] < rows[0]["upper"]


def test_the_hazard_does_not_keep_falling_past_the_oldest_age():
    shipped = np.r_[1e6, np.zeros(11)]
    df = pd.DataFrame({"shipped": shipped, "returns": expected_returns(shipped, 0.5, 1e5).round()})
    last = df["returns"].iloc[-1]
    assert (fit(df).forecast(range(1, 13))["expected"] > 0.98 * last).all()
    assert fit(df, drift=False).forecast(range(1, 13))["expected"].iloc[-1] < 0.75 * last


def test_groups_that_scatter_widen_the_forecast():
    rng, means = np.random.default_rng(0), expected_returns(np.full(12, 5000), 1.3, 60)

    def width(scatter):
        # The two groups' departures cancel, so the calendar alone would show nothing.
        swing = scatter * rng.choice([-1, 1], 12)
        returns = np.r_[means * (1 + swing), means * (1 - swing)].round()
        df = pd.DataFrame({"shipped": 5000, "returns": returns, "g": np.repeat([0, 1], 12)})
        return np.ptp(fit(df, groups="g").forecast(1)[["lower", "upper"]].to_numpy())

    assert width(0.3) > 2 * width(0)


def test_the_score_is_the_likelihoods_slope():
    known = wsurv.NevadaChart(CHART.shipped, CHART.returns // 3)
    res = fit(CHART.totals(), known=known, warranty=3.5, sales_lag=[0.8, 0.2], family="lognormal")
    model = res._fit._drift_model
    assert model.terms(model.start).score[:2] == pytest.approx(0, abs=1e-4)
    vector = model.start + np.random.default_rng(0).normal(0, 0.1, len(model.start))
    slope = approx_fprime(vector, lambda v: model.terms(v).value, centered=True)
    assert_allclose(model.terms(vector).score, slope, atol=1e-5)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.lists(st.integers(1, 400), min_size=4, max_size=9))
def test_any_totals_give_ordered_limits_that_add_up(returns):
    res = IntervalCensoredEM(returns, shipped=[3000] * len(returns), fixed_shape=1.2).fit()
    table = res.forecast([1, 2.5, 40], warranty=24)
    assert (table["lower"] <= table["expected"]).all() and (
        table["expected"] <= table["upper"]
    ).all()
    assert table["cumulative_upper"].iloc[-1] <= 3000 * len(returns) - sum(returns)
    assert res.forecast(40, warranty=24)["expected"].item() == pytest.approx(
        table["expected"].sum(), rel=0.01
    )


class TestBacktest:
    def test_it_is_the_forecast_of_the_earlier_rows(self):
        df = CALCULATORS.assign(month=pd.period_range("2024-01", periods=10, freq="M"))
        test = fit(df[::-1], period="month").backtest("2024-07", periods=2)
        ahead = fit(df[:7]).forecast([1, 2], shipments=df["shipped"][7:9]).iloc[-1, 3:]
        row = test.table.loc[pd.Period("2024-07")]
        assert_allclose(row[["expected", "lower", "upper"]].astype(float), ahead, rtol=1e-6)
        assert (row["actual"], row["naive"]) == (df["returns"][7:9].sum(), df["returns"][5:7].sum())
        assert "next 2 periods held 1 of 1" in repr(pickle.loads(pickle.dumps(test)))
        assert test.plot().axes[0].get_ylabel() == "Returns in the next 2 periods"

    def test_traced_returns_are_cut_off_too(self):
        cells = (CHART.returns // 3).to_numpy()
        res = fit(CHART.totals().reset_index(drop=True), known=cells, drift=False)
        early = fit(CHART.totals()[:4], known=cells[:4, :4], drift=False)
        wanted = early.forecast(1, shipments=CHART.shipped.iloc[4])["expected"].item()
        assert res.backtest(4).table["expected"].item() == pytest.approx(wanted)

    def test_a_cut_off_with_too_little_before_it_is_reported(self):
        with pytest.warns(wsurv.DataWarning, match="No forecast at cut-off.*Too few periods"):
            test = fit(drift=False).backtest([1, 7])
        assert test.table["held"].isna().tolist() == [True, False]

    @pytest.mark.parametrize(
        ("keywords", "message"),
        [
            ({"cutoffs": "June"}, "must name one period"),
            ({"cutoffs": 9}, "not all on record"),
            ({"cutoffs": []}, "empty"),
            ({"periods": 0}, "whole number"),
            ({"periods": 8}, "Too few periods"),
        ],
    )
    def test_refusals(self, keywords, message):
        with pytest.raises(DataError, match=message):
            fit().backtest(**keywords)
