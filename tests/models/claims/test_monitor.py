"""Early warning. All data are simulated, or made by hand."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dated_claims import DELAY, LAG, PLAIN, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

from wsurv import DataError
from wsurv.models.claims.monitor.contrast import Contrast, threshold

EXCESS, COST = (
    [name + end for end in ("", "_lower", "_upper")] for name in ("excess", "excess_cost")
)
LIVES = {"$pump$": weibull(0.15), "seal": weibull(0.05, 0.9)}


def alarms(table):
    return [str(row) for row in table.index[table["alarm"]]]


@pytest.fixture(scope="module")
def bad_month():
    """September has three times the hazard."""
    sales, _, keywords = fleet([1500] * 16, batches=[1] * 12 + [3, 1, 1, 1], cost=80)
    return model(sales, keywords).fit(), sales, keywords


@pytest.fixture(scope="module")
def two_parts():
    sales, _, keywords = fleet([1000] * 16, life=LIVES, cost={"$pump$": 10, "seal": 500})
    return sales, keywords


def test_the_ratio_is_that_of_a_poisson_regression():
    own, others = np.array([5.0, 9, 2]), np.array([20.0, 31, 4])
    share = np.array([0.1, 0.15, 0.5])
    contrast = Contrast(own[None], (own + others)[None], share[None])
    counts, exposure, row = np.r_[own, others], np.r_[share, 1 - share], np.repeat([1, 0], 3)
    cells, family = np.tile(np.eye(3), (2, 1)), sm.families.Poisson()
    full = sm.GLM(counts, np.c_[row, cells], family, exposure=exposure).fit()
    ratio, *ends = contrast.ratios(0.1)[:, 0]
    assert_allclose([ratio, 16 / contrast.expected()[0]], np.exp(full.params[0]))
    drops = [
        2 * (full.llf - sm.GLM(counts, cells, family, exposure=exposure * held**row).fit().llf)
        for held in (1, *ends)
    ]
    assert_allclose(np.sqrt(drops), [contrast.evidence()[0], *[stats.norm.isf(0.05)] * 2], 1e-5)


def test_the_threshold_holds_for_a_year_of_looks():
    paths = np.random.default_rng(0).standard_normal((12, 20_000, 10))
    correlation = np.linspace(0, 0.95, 10)
    for look in range(1, 12):
        paths[look] = correlation * paths[look - 1] + np.sqrt(1 - correlation**2) * paths[look]
    assert 0.04 < (paths.max(axis=(0, 2)) > threshold(correlation, 0.05)).mean() < 0.053


def test_a_bad_month_and_its_excess(bad_month):
    table = bad_month[0].monitor()
    row, life, ages = table.loc["2024-09"], weibull(0.2), np.arange(92.5, 122)
    assert alarms(table) == ["2024-09"]
    assert row["lower"] < 3 < row["upper"]
    assert table["actual"].sum() == len(bad_month[2]["claims"])
    bad, sound = (1500 * np.mean(life.sf(ages) ** k - 0.8**k) for k in (3, 1))
    assert 0.6 * (bad - sound) < row["excess_lower"] < bad - sound < row["excess_upper"]
    assert_allclose(row[COST].astype(float), 80 * row[EXCESS].astype(float))
    assert table.drop("2024-09")[[*EXCESS, "since"]].isna().all(axis=None)


def test_since_is_the_first_look_that_gave_the_alarm(bad_month):
    res, sales, keywords = bad_month
    since = res.monitor().loc["2024-09", "since"]
    for month, wanted in ((since - 1, []), (since, ["2024-09"])):
        day, claims = month.end_time.normalize(), keywords["claims"]
        then = {"claims": claims[claims["failed"] <= day], "observed_until": day}
        assert alarms(model(sales[sales["sold"] <= day], keywords | then).fit().monitor()) == wanted


@pytest.mark.quick_cases("flaws1")
@pytest.mark.parametrize(
    "flaws",
    [
        {"lag": LAG, "registered": 0, "delay": DELAY, "season": 0.6},
        # A bathtub, which the Weibull makes up for with a drift that is not there.
        {"life": stats.rv_histogram(([15, 2, 30, 53], [0, 30, 200, 366, 9000]), density=False)},
    ],
)
@pytest.mark.filterwarnings("ignore:The life does not follow the claims")
def test_sound_batches_look_alike(flaws):
    table = model(*fleet([1500] * 20, **flaws)[::2]).fit().monitor()
    assert not alarms(table)
    surprise = (table["actual"] - table["expected"]) / np.sqrt(table["expected"] + 0.1)
    assert (surprise**2).sum() < stats.chi2.isf(0.001, len(table))


@pytest.mark.slow
def test_a_large_part_that_doubles_is_not_taken_for_drift(two_parts):
    sales, keywords = two_parts
    claims = keywords["claims"]
    early = (claims["part"] == "$pump$") & (claims["failed"] < "2024-10-01")
    claims = claims[~early | (claims["serial"] % 2 == 0)]
    res = model(sales, keywords, claims=claims, season=False).fit()
    assert "drift" in res.random_effects
    table = res.monitor("part")
    assert alarms(table) == ["$pump$"]
    assert (table["lower"] < [2, 1]).all()
    assert (table["upper"] > [2, 1]).all()


def test_a_fault_that_no_other_batch_has_shown(two_parts):
    sales, keywords = two_parts
    new = sales[sales["sold"].dt.to_period("M") == "2024-08"].head(40)
    days = pd.to_timedelta(3 * np.arange(40), "D")
    new = new.assign(failed=new["sold"] + days, part="valve", paid=2000)
    claims = pd.concat([keywords["claims"], new])
    res = model(sales, keywords, claims=claims, inflation=0, **PLAIN).fit()
    table = res.monitor(["batch", "part"])
    row = table.loc[("2024-08", "valve")]
    assert table["alarm"].sum() == row["alarm"] == 1
    assert row[["actual", "expected", "ratio"]].tolist() == [40, 0, np.inf]
    assert 0 < row["excess_lower"] < row["excess"] < row["excess_upper"] < 1000
    # The batch's excess is priced as valves, and not as claims in general.
    row = res.monitor(false_alarms=0.5).loc["2024-08"]
    assert 1500 < row["excess_cost"] / row["excess"] <= 2000
    ax = res.plot_monitor(["batch", "part"]).axes[0]
    assert ax.get_yticklabels()[0].get_text() == "2024-08, valve"
    assert [ax.get_xlim()[1]] in [line.get_xdata().tolist() for line in ax.lines[:-1]]


def test_a_covariate_even_if_it_is_called_batch():
    sales, _, keywords = fleet([900] * 16)
    claims, sales["batch"] = keywords["claims"], np.array(list("abc"))[sales["serial"] % 3]
    claims = claims[(claims["serial"] % 3 == 0) | (claims["serial"] % 2 == 0)]
    res = model(sales, keywords, "~ batch", claims=claims, fixed_shape=1.4).fit()
    table, reserve = res.monitor("batch"), res.reserve(by="batch")["expected"]
    assert alarms(table) == ["a"]
    assert table.loc["a", "lower"] < 2 < table.loc["a", "upper"]
    assert_allclose(table.loc["a", "excess"], reserve["a"] - reserve[["b", "c"]].mean(), rtol=0.1)


def test_one_batch_has_no_peers():
    res = model(*fleet([3000], life=weibull(0.9))[::2]).fit()
    row = res.monitor().iloc[0]
    assert np.isnan(row["ratio"])
    assert not row["alarm"]
    assert res.plot_monitor().axes[0].get_title() == "Early warning: no alarms"


def test_the_plot_shows_every_ratio(bad_month):
    ax, table = bad_month[0].plot_monitor().axes[0], bad_month[0].monitor()
    drawn = np.concatenate([line.get_ydata() for line in ax.lines[:-1]])
    assert_allclose(np.sort(drawn), np.sort(table["ratio"].clip(*ax.get_ylim())))
    assert ax.get_ylim()[1] > table.loc["2024-09", "upper"]


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"by": "part"}, DataError, "'part' needs part="),
        ({"by": "serial"}, DataError, "must be in the formula"),
        ({"by": ["batch", "batch"]}, DataError, "by must be one of"),
        ({"false_alarms": 5}, ValueError, "false_alarms must lie between 0 and 1"),
    ],
)
def test_bad_arguments(bad_month, arguments, error, message):
    with pytest.raises(error, match=message):
        bad_month[0].monitor(**arguments)
