"""The accrual, the roll-forward, the triangle and other covers, against sums by hand."""

import gzip
import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, UNTIL, fleet, model, weibull
from numpy.testing import assert_allclose
from reports import sheets, words
from saved_claims import SAVED
from scipy import stats

import wsurv
from wsurv import DataError, DataWarning
from wsurv.base.report.wording import written

END, SINCE = pd.Timestamp(UNTIL), "2024-09-30"
ESTIMATE = ["experience", "frequency", "severity"]


def fitted(sales, keywords, formula="~ 1", **more):
    return model(sales, keywords, formula, **PLAIN | more).fit()


@pytest.fixture(scope="module")
def simple():
    sales, _, keywords = fleet([300] * 18)
    return fitted(sales, keywords, cost=100), sales, keywords


@pytest.fixture(scope="module")
def booked():
    lives = {"pump": weibull(0.1, 2), "seal": weibull(0.1, 0.9)}
    cost = {"pump": stats.gamma(4, scale=100), "seal": stats.gamma(4, scale=10)}
    sales, _, keywords = fleet([200] * 18, life=lives, lag=LAG, delay=DELAY, cost=cost)
    sales["product"] = np.where(sales["serial"] % 3, "a", "b")
    claims = keywords["claims"]
    claims["settled"] = claims["reported"] + pd.to_timedelta(claims["paid"] // 10, "D")
    res = fitted(sales, keywords, paid_at="settled", after_claim="replaced")
    return res, res.as_of(SINCE), sales, claims


def test_the_accrual_is_the_cost_times_the_chance_of_a_claim(simple):
    res = simple[0]
    for days in (None, 180):
        life = res.failure_probability((days or 365) + 0.5).iloc[0]
        row = res.accrual(warranty=days).iloc[0]
        assert_allclose(row[["estimate", "claims"]], life["estimate"] * np.array([100, 1]))
        assert_allclose(row[["se", "lower", "upper"]], 100 * life.iloc[1:], rtol=0.03)


def test_each_product_accrues_for_its_own_cover():
    sales, _, keywords = fleet()
    sales["product"] = np.where(sales["serial"] % 2, "long", "short")
    sales["term"] = np.where(sales["serial"] % 2, 365, 200)
    claims = keywords["claims"]
    claims = claims[
        (claims["serial"] % 2 > 0) | ((claims["failed"] - claims["sold"]).dt.days <= 200)
    ]
    res = fitted(sales, keywords, claims=claims, warranty="term", cost=1)
    wanted = res.failure_probability([365.5, 200.5])["estimate"]
    assert_allclose(res.accrual(by="product")["estimate"], wanted)


def test_warranty_cost_takes_terms_and_the_fitted_costs(simple, booked):
    res, policy = simple[0], wsurv.warranty.FreeReplacement(100)
    pd.testing.assert_frame_equal(
        *(wsurv.warranty_cost(res, policy, t) for t in ("1 year", 365.25))
    )
    table = wsurv.warranty_cost(booked[0], ["6 months", "12 months"])
    by_part = booked[0].accrual(by="part")
    assert table.at[365.25, "estimate"] == pytest.approx(by_part["estimate"].sum())
    assert_allclose(by_part["estimate"] / by_part["claims"], [400, 40], rtol=0.15)


@pytest.mark.parametrize("term", [200, 600, np.inf])
def test_another_cover_from_today_on(simple, term):
    res, sales, keywords = simple
    life = res.get_distribution()
    age = (END - sales["sold"][~sales["serial"].isin(keywords["claims"]["serial"])]).dt.days + 0.5
    wanted = (1 - life.sf(np.clip(term + 0.5, age, age + 730)) / life.sf(age)).sum()
    if term < 365:
        assert res.reserve(warranty=term).at["total", "expected"] == pytest.approx(wanted)
        return
    with pytest.warns(DataWarning, match="no claim under cover past 365"):
        assert res.forecast("2026-12-31", warranty=term).iat[0, 0] == pytest.approx(wanted)


def test_another_cover_leaves_the_past_alone_and_follows_replaced_parts(booked):
    res = booked[0]
    with pytest.warns(DataWarning, match="rest on the model alone"):
        longer = res.reserve(warranty="2 years")
    usual = res.reserve()
    assert_allclose(longer["cost"].iloc[:2], usual["cost"].iloc[:2], rtol=1e-3)
    assert_allclose(res.reserve(warranty=365)["cost"], usual["cost"])
    sales, _, keywords = fleet(life=weibull(0.5, 1), after_claim="repaired")
    steady = fitted(sales, keywords, fixed_shape=1)
    with pytest.warns(DataWarning, match="rest on the model alone"):
        claims = steady.forecast("2025-12-31", warranty=np.inf).iat[0, 0]
    assert claims == pytest.approx(len(sales) * 365 * steady.hazard(1).iat[0, 0])


def test_as_of_is_the_fit_of_that_days_records(simple):
    res, sales, keywords = simple
    claims = keywords["claims"][keywords["claims"]["failed"] <= SINCE]
    then = fitted(
        sales[sales["sold"] <= SINCE], keywords, claims=claims, observed_until=SINCE, cost=100
    )
    pd.testing.assert_frame_equal(res.as_of(SINCE).reserve(), then.reserve(), rtol=1e-6)


@pytest.mark.quick_cases("None", "by4")
@pytest.mark.parametrize("by", [None, "product", "part", "batch", ["product", "part"]])
def test_the_rollforward_ties_out_to_the_cent(booked, by):
    res, old, _, claims = booked
    table = res.rollforward(old, by=by)["cost"]
    table = table.to_frame("total").T if by is None else table.unstack("row")
    cents = (100 * table).round().astype(int)
    assert (cents.drop(columns="closing").sum(axis=1) == cents["closing"]).all()
    for name, fit in (("opening", old), ("closing", res)):
        wanted = fit.reserve(by=by)["cost"].reindex(table.index, fill_value=0)
        assert_allclose(table[name], wanted, atol=0.00501, rtol=0)
    paid = claims["paid"][claims["settled"].between("2024-10-01", END)].sum()
    assert table["claims"].sum() == pytest.approx(-paid, abs=0.1)
    assert table["accrued"].sum() == pytest.approx(600 * old.accrual().iat[0, 0], rel=0.02)


def test_each_cause_of_a_change_in_estimate_has_its_row(simple):
    res, sales, keywords = simple
    old, claims = res.as_of(SINCE), keywords["claims"]
    moves = res.rollforward(old)["cost"]
    assert moves["severity"] == pytest.approx(0, abs=0.05)
    expected = old.forecast(months=3, shipments=300)["cost"].sum()
    actual = 100 * (claims["failed"] > SINCE).sum()
    assert moves["experience"] == pytest.approx(actual - expected, abs=0.005 * expected)
    with pytest.warns(DataWarning, match="prices them anew"):
        dearer = fitted(sales, keywords, cost=110).rollforward(old)["cost"]
    assert dearer["severity"] == pytest.approx(0.1 * moves["closing"], abs=0.05)
    assert dearer["frequency"] == moves["frequency"]


def test_an_extract_that_has_lost_old_claims_is_not_rolled_forward_in_silence(simple):
    res, sales, keywords = simple
    claims = keywords["claims"].query("failed >= '2024-01-01'")
    later = fitted(sales, keywords, claims=claims, observed_from="2024-01-01", cost=100)
    kept = 100 * (claims["failed"] <= SINCE).sum()
    with pytest.warns(DataWarning, match=f"these records say {kept:,.2f}"):
        later.rollforward(res.as_of(SINCE))
    assert later.rollforward(SINCE).at["claims", "cost"] == kept - 100 * len(claims)


def test_a_backtest_in_which_no_report_could_fall_is_refused():
    sales, _, keywords = fleet([300] * 18, delay=DELAY)
    res = fitted(sales, keywords, resolution={"failed_at": "quarter", "reported_at": "quarter"})
    with pytest.raises(DataError, match="Pass months=3"):
        res.backtest(months=2)
    assert res.backtest(SINCE, months=3).table["actual"].item() > 0


def test_a_new_product_is_accrued_and_changes_no_estimate(simple):
    _, sales, keywords = simple
    sales = sales.assign(
        product=np.where((sales["sold"] > SINCE) & (sales["serial"] % 4 > 0), "new", "old")
    )
    sales.loc[(sales["product"] == "old") & (sales["serial"] % 2 > 0), "product"] = "other"
    moves = fitted(sales, keywords, "~ product", cost=100).rollforward(SINCE, by="product")
    new = moves.loc["new", "cost"]
    assert new["accrued"] == pytest.approx(new["closing"] - new["claims"]) and new["accrued"] > 0
    assert_allclose(new[["opening", *ESTIMATE]], 0, atol=0.011)


@pytest.mark.slow
def test_a_reserve_of_an_earlier_release_opens_the_rollforward():
    old = pickle.loads(gzip.decompress((SAVED / "reserves-2/bad-batch.pickle.gz").read_bytes()))
    earlier = old.as_of(SINCE)
    moves = old.rollforward(earlier)["cost"]
    assert moves["closing"] == round(old.reserve().at["total", "cost"], 2)
    assert old.accrual().iat[0, 0] == pytest.approx(earlier.accrual().iat[0, 0], rel=0.3)


@pytest.mark.parametrize("values", ["claims", "cost"])
def test_the_chain_ladder_is_that_of_chainladder_python(values):
    frozen = json.loads((Path(__file__).parents[3] / "reference/chain_ladder.json").read_text())
    cells = pd.DataFrame(frozen["cells"]).eval("each = cost / claims")
    sales = pd.DataFrame({"sold": cells["sold"].unique(), "units": 1000})
    res = wsurv.WarrantyClaims.from_formula(
        "~ 1", sales, claims=cells, shipped_at="sold", start="sold", failed_at="failed",
        count=("units", "claims"), cost="each", warranty=320, observed_until=UNTIL, **PLAIN,
    ).fit()  # fmt: skip
    triangle, name = res.triangle(values), "cost" if values == "cost" else "expected"
    assert_allclose(triangle.factors.iloc[:11], frozen[values]["factors"])
    assert_allclose(triangle.reserves["chain_ladder"], frozen[values]["reserves"], atol=1e-6)
    assert_allclose(triangle.reserves["to_date"], cells.groupby("sold")[values].sum())
    assert_allclose(
        triangle.reserves["model"], res.reserve(by="batch")[name].sort_index(), atol=1e-6
    )
    next_month = np.diag(triangle.expected.diff(axis=1).to_numpy()[::-1], 1).sum()
    assert next_month == pytest.approx(res.forecast(months=1)[name].iloc[0], rel=0.01)


def test_the_backtest_checks_money(booked):
    res, old, sales, claims = booked
    row = res.backtest(SINCE, months=3).table.iloc[0]
    assert row["cost"] == pytest.approx(old.forecast(months=3)["cost"].sum(), rel=1e-3)
    shipped = claims["serial"].isin(sales["serial"][sales["shipped"] <= SINCE])
    actual = claims["paid"][shipped & (claims["reported"] > SINCE)].sum()
    assert row["cost_actual"] == pytest.approx(actual, rel=0.05)
    assert row["cost_held"] == (row["cost_lower"] <= row["cost_actual"] <= row["cost_upper"])
    for score, name in (("score", "expected"), ("naive_score", "naive")):
        assert row[score] == pytest.approx(abs(np.log((1 + row[name]) / (1 + row["actual"]))))


def test_the_workbook_of_a_close(booked):
    res, old, *_ = booked
    book, moves = sheets(res, since=old, backtest=False), res.rollforward(old)["cost"]
    reserve, move, unit, _ = book["Answer"][4:8]
    assert reserve[:2] == ("Reserve, with open claims", pytest.approx(moves["closing"], abs=0.01))
    assert move[:2] == ("Move since 30 Sep 2024", pytest.approx(moves.iloc[1:-1].sum()))
    assert unit[:2] == ("Cost per new unit", pytest.approx(res.accrual().iat[0, 0]))
    assert "By product, the reserve is: a " in words(book["Answer"])
    assert [row[1] for row in book["Roll-forward"][1:8]] == moves.tolist()
    assert book["Roll-forward by product"][0][1:] == ("a", "b")
    triangle = res.triangle("cost")
    assert book["Triangle"][1][1:4] == pytest.approx(triangle.actual.iloc[0, :3].tolist())
    assert book["Chain ladder"][19][1:] == pytest.approx(triangle.reserves.sum().tolist())


def test_no_legend_covers_a_plot(booked):
    res, old, *_ = booked
    plots = (
        res.plot_pareto,
        res.plot_forecast,
        res.plot_monitor,
        res.severity.plot,
        res.triangle().plot,
    )
    for fig in (plot() for plot in plots):
        fig.draw_without_rendering()
        legend = fig.axes[0].get_legend().get_window_extent()
        assert 0 <= legend.y0 < legend.y1 < fig.axes[0].xaxis.label.get_window_extent().y0 + 1
    bars = res.plot_rollforward(old).axes[0].patches
    assert_allclose([bar.get_width() for bar in bars], res.rollforward(old)["cost"])


def test_amounts_print_as_an_accountant_writes_them():
    assert written(3.29e-26, "money", "$") == "$0"
    assert written(-1234.5, "cents", "$") == "\N{MINUS SIGN}$1,234.50"
    assert written(1234.5, "change", "$") == "+$1,230"


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.as_of("2025-01-31"), "the records end before that"),
        (lambda res: res.as_of("2020-01-31"), "nothing had been shipped"),
        (lambda res: res.rollforward(res), "must be an earlier close"),
        (lambda res: res.rollforward(3), "not a clear date"),
        (lambda res: res.accrual(by="batch"), "for the next batch"),
        (lambda res: res.reserve(warranty="soon"), "is not a term of cover"),
        (lambda res: res.reserve(warranty=np.inf), "no end within 100 years"),
        (lambda res: res.triangle("paid"), "values must be"),
        (lambda res: wsurv.warranty_cost(res, 365, exog={}), "takes only alpha and rng"),
    ],
)
@pytest.mark.filterwarnings("ignore:This cover reaches")
def test_bad_arguments(simple, call, message):
    with pytest.raises(DataError, match=message):
        call(simple[0])


def test_a_cover_in_months_without_the_word(simple):
    res = simple[0]
    for ask in (lambda term: res.accrual(warranty=term), lambda t: wsurv.warranty_cost(res, [t])):
        with pytest.warns(wsurv.DataWarning, match="read as 24 days.*'24 months'"):
            bare = ask(24)
        assert ask("24 days").equals(bare)


def test_a_saved_close_given_by_its_name(simple, tmp_path):
    simple[0].save(path := tmp_path / "q3.pickle")
    with pytest.raises(DataError, match=r"wsurv\.load\(path\)"):
        simple[0].rollforward(str(path))
