"""Forecasts against published figures, SciPy's distributions and simulated fleets."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wsurv
from wsurv import DataError
from wsurv.inference.counts import count_quantiles

CALCULATORS = wsurv.datasets.load_calculators()


def intervals(df, Model=wsurv.WeibullAFT):
    return Model.from_formula("lower ~ 1", df, upper="upper", freq_weights="count").fit()


def simulated(size, seed=0):
    rng = np.random.default_rng(seed)
    x, age = rng.normal(size=size), rng.uniform(1, 24, size)
    lives = np.array([300 * rng.weibull(0.8, size), np.exp(3.8 + 0.3 * x) * rng.weibull(3, size)])
    failed = lives.min(axis=0) <= age
    mode = np.where(failed, np.array(["early", "wear"])[lives.argmin(axis=0)], None)
    return pd.DataFrame(
        {"age": np.minimum(lives.min(axis=0), age), "failed": failed, "x": x, "mode": mode}
    )


@pytest.fixture(scope="module")
def chart_fit():
    return intervals(wsurv.datasets.load_calculator_chart().to_life_data())


class TestPublished:
    def test_bearing_cage(self, public):
        df = public("bearing_cage")
        res = wsurv.WeibullAFT(df["time"], status=df["status"], freq_weights=df["count"]).fit()
        row = res.forecast(300).iloc[0]
        assert row["expected"] == pytest.approx(5.0582, abs=5e-5)
        assert row["upper"] > stats.poisson.ppf(0.975, 5.0582)

    def test_minitab(self, public):
        res = intervals(public("minitab_compressor"))
        planned = res.forecast(range(1, 6), shipments=1000)["cumulative"]
        assert_allclose(planned, [13.1073, 27.4930, 43.1798, 60.1892, 78.5416], atol=5e-5)
        alone = res.forecast(range(1, 6))["cumulative"]
        assert_allclose(alone.iloc[[0, -1]], [12.5931, 67.8331], atol=5e-5)

    def test_reliasoft(self, public):
        df = public("nevada_reliasoft")
        chart = wsurv.NevadaChart(df["shipped"].tolist(), df.iloc[:, 2:].to_numpy())
        res = intervals(chart.to_life_data(ages="exact"))
        assert res.forecast(1)["expected"].item() == pytest.approx(28.59, abs=0.005)


class Gompertz(wsurv.Lifetime):
    def __init__(self, location, log_sigma):
        self.rate, self.growth = np.exp(-location), np.exp(-log_sigma) / 10

    def cumulative_hazard(self, t):
        return self.rate / self.growth * np.expm1(self.growth * t)


class GompertzModel(wsurv.LifeModel):
    def lifetime(self, location, log_sigma):
        return Gompertz(location, log_sigma)


MODELS = [wsurv.WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT, wsurv.ExponentialAFT]
MODELS += [wsurv.NormalLife, GompertzModel]


@pytest.mark.parametrize("Model", MODELS)
def test_survivors_and_shipments_keep_their_covariates(Model):
    df = simulated(150).assign(x=lambda d: d["x"].round(1))
    res = Model.from_formula("age ~ x", df, status="failed").fit()
    plan = pd.DataFrame({"horizon": [2, 5, 5], "shipped": [10, 20, 30], "x": [0.5, -1, 1]})
    table = res.forecast([2, 5, 30], warranty=20, shipments=plan, unit_cost=7.5)
    running = df[~df["failed"] & (df["age"] < 20)]
    old, new, age = res.get_distribution(running), res.get_distribution(plan), running["age"]
    for horizon, row in table.iterrows():
        kept = old.sf(np.minimum(age + horizon, 20)) / old.sf(age)
        fresh = new.sf(np.clip(horizon - np.array([0, 2, 2]), 0, 20)) / new.sf(0)
        assert row["cumulative"] == pytest.approx((1 - kept).sum() + (1 - fresh) @ plan["shipped"])
    assert_allclose(table["expected"].cumsum(), table["cumulative"])
    assert ((table["lower"] < table["expected"]) & (table["expected"] < table["upper"])).all()
    assert_allclose(table["reserve_upper"], 7.5 * table["cumulative_upper"])
    assert_allclose(table["cost"], 7.5 * table["expected"])


def test_limited_failure_stops_at_the_weak_units():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(3000) < 0.05, 10 * rng.weibull(1.5, 3000), np.inf)
    res = wsurv.LimitedFailureWeibull(np.minimum(life, 60), status=life < 60).fit()
    table = res.forecast([100, np.inf], shipments=[0, 1000])
    assert table["upper"].iloc[0] == 0
    assert table["expected"].iloc[1] == pytest.approx((life < 60).sum() / 3, rel=1e-4)
    assert table["upper"].iloc[1] < 75


@pytest.mark.filterwarnings("ignore:The data reject this fit")
def test_with_known_parameters_the_interval_is_the_binomials():
    df = pd.DataFrame({"lower": [0, 1, 2], "upper": [1, 2, 3], "count": [1e11, 2e11, 3e11]})
    res = intervals(df)
    chance = res.get_distribution().cdf(1.5)
    for units in (5, 400, 10**6):
        row = res.forecast(1.5, shipments=units, alpha=0.1).iloc[0]
        assert [row["lower"], row["upper"]] == list(stats.binom.ppf([0.05, 0.95], units, chance))


@pytest.mark.filterwarnings("ignore:The data reject this fit")
def test_parameter_uncertainty_is_the_mixture_by_quadrature():
    res = wsurv.ExponentialAFT([10.0, 100], status=[1, 0], freq_weights=[25, 1000]).fit()
    z = np.linspace(-7, 7, 1401)
    rates = 25 / 100250 * np.exp(z / 5)  # the log of the rate has a standard error of 1/5
    cdf = stats.binom.cdf(np.arange(600)[:, None], 1000, -np.expm1(-500 * rates)) @ stats.norm.pdf(
        z
    )
    wanted = np.searchsorted(cdf / 100, [0.025, 0.975])
    assert_allclose(res.forecast(500)[["lower", "upper"]].iloc[0], wanted, atol=1)
    for seed in (1, 2):
        assert_allclose(res.forecast(500, rng=seed)[["lower", "upper"]].iloc[0], wanted, atol=2)


@given(st.floats(0.01, 1e6), st.sampled_from([0.05, 0.6, 1.0, 1.5, 30.0]))
def test_count_quantiles(mean, spread):
    if spread < 1:
        law = stats.binom(np.ceil(mean), 1 - spread)
    else:
        law = stats.poisson(mean) if spread == 1 else stats.nbinom(mean / (spread - 1), 1 / spread)
    levels = np.array([0.005, 0.3, 0.975])
    quantiles = count_quantiles(*np.reshape(law.stats(), (2, 1, 1)), levels, np.array([1e9]))[:, 0]
    assert_allclose(quantiles, law.ppf(levels), atol=(law.var() > 2500) * (1 + spread / 10))


def test_counts_equal_expanded_rows(chart_fit):
    df = wsurv.datasets.load_calculator_chart().to_life_data()
    rows = df.loc[df.index.repeat(df["count"])].assign(count=1)[::-1]
    assert_allclose(intervals(rows).forecast([1, 4]), chart_fit.forecast([1, 4]), rtol=1e-7)


def test_every_unit_fails_in_the_end_unless_its_warranty_is_over(chart_fit):
    assert_allclose(chart_fit.forecast([3, np.inf]).iloc[1, 3:], 5831)
    assert not chart_fit.forecast([1, 2], warranty=1).to_numpy().any()


@pytest.mark.filterwarnings("ignore:The data reject this fit")
def test_a_large_fleet_is_sampled_without_harm():
    df = simulated(30_000)
    res = wsurv.WeibullAFT.from_formula("age ~ x", df, status="failed").fit()
    running = df[~df["failed"]]

    def expected(params):
        eta, shape = np.exp(params.iloc[0] + params.iloc[1] * running["x"]), np.exp(-params.iloc[2])
        return -np.expm1((running["age"] / eta) ** shape - ((running["age"] + 12) / eta) ** shape)

    chance, error = (
        expected(res.params),
        res.estimate(lambda params: expected(params).sum())["se"].item(),
    )
    row = res.forecast(range(1, 13)).iloc[-1]
    assert row["cumulative"] == pytest.approx(chance.sum())
    width = 2 * 1.96 * np.sqrt(error**2 + chance @ (1 - chance))
    assert row["cumulative_upper"] - row["cumulative_lower"] == pytest.approx(width, rel=0.03)


def test_a_level_without_failures_may_still_have_returns():
    df = pd.DataFrame({"age": [5, 100], "failed": [1, 0], "n": [9, 400], "design": ["A", "B"]})
    with pytest.warns(wsurv.NoFailuresWarning):
        res = wsurv.ExponentialAFT.from_formula(
            "age ~ design", df, status="failed", freq_weights="n"
        ).fit()
    # After no failure, the count in an equal further exposure is geometric.
    assert res.forecast(100).iloc[0, :3].tolist() == [0, 0, stats.geom.ppf(0.975, 0.5) - 1]


class TestTruncation:
    def test_left_truncation_changes_only_the_fit(self):
        df = simulated(200)
        res = wsurv.WeibullAFT(df["age"], status=df["failed"], entry=df["age"] / 3).fit()
        life, age = res.get_distribution(), df["age"][~df["failed"]]
        wanted = (1 - life.sf(age + 3) / life.sf(age)).sum()
        assert res.forecast(3)["expected"].item() == pytest.approx(wanted)

    def test_claims_alone_need_shipments(self):
        res = wsurv.WeibullAFT([1.0, 2, 3, 4, 6, 9], cutoff=30).fit()
        with pytest.raises(DataError, match="still running, as cutoff=.*shipments="):
            res.forecast(3)
        wanted = 100 * res.get_distribution().cdf(3)
        assert res.forecast(3, shipments=100)["expected"].item() == pytest.approx(wanted)


class TestModes:
    @staticmethod
    def fit(size):
        df = simulated(size)
        res = wsurv.CompetingWeibull.from_formula("age ~ x", df, mode="mode").fit()
        return res, df[~df["failed"]]

    @staticmethod
    def caused(res, running, mode, horizon):
        lives = {name: res.get_distribution(running, mode=name) for name in ("early", "wear")}
        age = running["age"].to_numpy()

        def rate(t):
            alive = np.prod([life.sf(age + t) / life.sf(age) for life in lives.values()], axis=0)
            return (alive * lives[mode].pdf(age + t) / lives[mode].sf(age + t)).sum()

        return integrate.fixed_quad(np.vectorize(rate), 0, horizon, n=24)[0]

    @pytest.mark.quick_cases("400-*")
    @pytest.mark.parametrize(("size", "within"), [(400, 1e-7), (30_000, 1e-5)])
    def test_modes_add_up_to_the_total(self, size, within):
        res, running = self.fit(size)
        parts = [res.forecast(range(1, 13), mode=mode) for mode in ("early", "wear")]
        total = res.forecast(range(1, 13))
        assert_allclose(parts[0]["expected"] + parts[1]["expected"], total["expected"])
        wanted = self.caused(res, running, "wear", 12)
        assert parts[1]["cumulative"].iloc[-1] == pytest.approx(wanted, rel=within)

    def test_without_a_mode(self):
        res, running = self.fit(400)
        life = res.get_distribution(running, mode="wear")
        wanted = (1 - life.sf(running["age"] + 20) / life.sf(running["age"])).sum()
        for which in ({"without": "early"}, {"without": "early", "mode": "wear"}):
            assert res.forecast(20, **which)["expected"].item() == pytest.approx(wanted)
        assert res.forecast(20, mode="wear")["expected"].item() < wanted
        with pytest.raises(DataError, match="rust"):
            res.forecast(20, mode="rust")
        start = res.plot_forecast([1, 2], mode="wear").axes[0].lines[0].get_ydata()
        assert start == (simulated(400)["mode"] == "wear").sum()


class TestTotals:
    @staticmethod
    def fit(df=CALCULATORS, **keywords):
        model = wsurv.IntervalCensoredEM.from_formula
        return model("returns ~ 1", df, shipped="shipped", drift=False, **keywords).fit()

    def test_it_is_the_forecast_for_the_estimated_charts_survivors(self):
        res = self.fit()
        left = CALCULATORS["shipped"].to_numpy() - res.nevada_chart().returns.sum(axis=1).to_numpy()
        life, age = res.get_distribution(), np.arange(10, 0, -1)
        wanted = [left @ (1 - life.sf(age + h) / life.sf(age)) for h in (1, 6)]
        assert_allclose(res.forecast([1, 6])["cumulative"], wanted, rtol=1e-4)
        assert_allclose(res.forecast(np.inf).iloc[0], 13790 - 499)

    def test_one_shipment_has_known_ages(self):
        df = pd.DataFrame({"shipped": [2000, 0, 0, 0], "returns": [240, 390, 410, 330]})
        res = self.fit(df)
        ages = wsurv.NevadaChart([2000], [df["returns"].tolist()]).to_life_data()
        life = res.get_distribution()
        table = res.forecast(2)
        assert table["expected"].item() == pytest.approx(630 * (1 - life.sf(6) / life.sf(4)))
        assert_allclose(table, intervals(ages).forecast(2), rtol=0.03)

    def test_lag_and_warranty_carry_on_into_the_future(self):
        keywords = {"sales_lag": [0.6, 0.3, 0.1], "warranty": 8}
        res = self.fit(**keywords)
        future = pd.DataFrame({"shipped": [900, 0, 500], "returns": np.nan})
        padded = self.fit(pd.concat([CALCULATORS, future], ignore_index=True), **keywords)
        table = res.forecast([1, 2, 3], shipments=future["shipped"])
        assert_allclose(table["expected"], padded.fittedvalues[10:], rtol=1e-4)
        assert (
            res.forecast(3, warranty=np.inf)["expected"].item() > res.forecast(3)["expected"].item()
        )

    def test_a_barely_seen_design_leaves_the_total_well_determined(self):
        df = CALCULATORS.assign(new=np.arange(10) >= 7)
        df.loc[7:, "returns"] = [70, 77, 80]
        model = wsurv.IntervalCensoredEM.from_formula
        res = model("returns ~ new", df, shipped="shipped", drift=False).fit()
        age = np.arange(10, 0, -1)

        def expected(params):
            eta = np.exp(params.iloc[0] + params.iloc[1] * df["new"].to_numpy())
            life = stats.weibull_min(np.exp(-params.iloc[2]), scale=eta)
            return df["shipped"] @ (life.sf(age) - life.sf(age + 6))

        assert res.bse.iloc[1] > 4
        mean = res.estimate(expected, scale="log").iloc[0]
        row = res.forecast(6).iloc[0]
        assert mean["upper"] < row["upper"] < 1.05 * mean["upper"]
        assert mean["lower"] > row["lower"] > 0.95 * mean["lower"]

    def test_a_group_that_ends_early_is_forecast_from_the_latest_period(self):
        df = CALCULATORS.assign(t=range(10))
        both = pd.concat([df.assign(g="a"), df[:7].assign(g="b")])
        rest = df[7:].assign(g="b", shipped=0, returns=np.nan)
        tables = [
            self.fit(totals, groups="g", period="t").forecast([1, 5])
            for totals in (both, pd.concat([both, rest]))
        ]
        assert_allclose(*tables, rtol=1e-6)

    def test_the_fan_follows_the_history(self):
        res = self.fit(period="month")
        table = res.forecast([1, 2, 3], shipments=1700)
        ax = res.plot_forecast([1, 2, 3], shipments=1700).axes[0]
        assert_allclose(ax.lines[0].get_xydata(), np.c_[-9:1, CALCULATORS["returns"]])
        assert_allclose(ax.lines[2].get_ydata(), table["expected"])
        heights = [band.get_paths()[0].vertices[:, 1].max() for band in ax.collections]
        assert table["upper"].max() == heights[0] > heights[1] > heights[2]
        ticks = dict(
            zip(ax.get_xticks(), (t.get_text() for t in ax.get_xticklabels()), strict=True)
        )
        assert (ticks[-9], ticks[3]) == ("Jan", "Jan\n(year 2)")
        summed = res.plot_forecast([1, 2, 3], shipments=1700, cumulative=True).axes[0]
        assert_allclose(summed.lines[1].get_ydata()[1:], 499 + table["cumulative"])

    @pytest.mark.parametrize(
        ("step", "first", "last"),
        [("MS", "2024-03", "2025-03"), ("7D", "2024-03-01", "2024-05-24")],
    )
    def test_the_fan_has_dates_on_its_axis(self, step, first, last):
        dated = CALCULATORS.assign(day=pd.date_range("2024-03-01", periods=10, freq=step))
        ax = self.fit(dated[::-1], period="day").plot_forecast([1, 2, 3]).axes[0]
        ticks = dict(
            zip(ax.get_xticks(), (t.get_text() for t in ax.get_xticklabels()), strict=True)
        )
        assert (ticks[-9], ticks[3]) == (first, last)

    def test_a_duration_is_refused(self):
        with pytest.raises(DataError, match="periods"):
            self.fit().forecast(pd.to_timedelta([30, 60], "D"))


def test_durations_are_days(chart_fit):
    days = pd.to_timedelta([1, 3], "D")
    assert_allclose(
        chart_fit.forecast(days, warranty=days[1]), chart_fit.forecast([1, 3], warranty=3)
    )


@pytest.mark.parametrize(
    ("horizons", "keywords", "message"),
    [
        ([2, 1], {}, "increasing"),
        ([0, 1], {}, "above 0"),
        ([], {}, "horizons"),
        ([1, np.nan], {}, "horizons"),
        (range(1, 3000), {}, "limit is 1,000"),
        ([1, 2], {"shipments": [1, 2, 3]}, "3 rows for 2 horizons"),
        ([1, 2], {"shipments": [1, -2]}, "negative in row 1"),
        ([1, 2], {"shipments": [1, None]}, "empty in row 1"),
        ([1, 2], {"shipments": {"n": [1, 2]}}, "column 'shipped'"),
        ([1, 2], {"shipments": {"shipped": [1], "horizon": [3]}}, "not one of the horizons"),
        (1, {"warranty": -1}, "above 0"),
        (1, {"unit_cost": "5"}, "unit_cost"),
        (1, {"alpha": 95}, "alpha"),
        (1, {"alpha": 1e-9}, "alpha"),
    ],
)
def test_refusals(chart_fit, horizons, keywords, message):
    with pytest.raises(DataError, match=message):
        chart_fit.forecast(horizons, **keywords)


def test_shipments_need_the_models_covariates():
    res = wsurv.WeibullAFT.from_formula("age ~ x", simulated(100), status="failed").fit()
    with pytest.raises(DataError, match=r"\['shipped', 'x'\]"):
        res.forecast(1, shipments=10)
    with pytest.raises(TypeError, match="mode"):
        res.forecast(1, mode="wear")
