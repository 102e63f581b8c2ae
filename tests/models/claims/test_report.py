"""The report of dated claims, read from its workbook."""

import datetime

import numpy as np
import pandas as pd
import pytest
from dated_claims import LAG, PLAIN, fleet, model, weibull
from reports import hostile_claims, sheets, words

import wsurv


def numbers(rows):
    return np.array([row[1:7] for row in rows], dtype=float)


def test_the_tables_are_those_of_the_results():
    res = hostile_claims()
    book = sheets(res, discount=0.05, months=3, shipments=100, alpha=0.1, backtest=False)
    reserve = res.reserve(discount=0.05, alpha=0.1)
    assert numbers(book["Reserve"][1:4]) == pytest.approx(reserve.to_numpy())
    assert book["Answer"][4][1:] == pytest.approx(reserve.iloc[2, 3:].tolist())
    assert book["Reserve"][0][-1] == "Cost, upper 90%"
    for by, size in (("part", 6), ("batch", 8)):
        shares = numbers(book[f"Reserve by {by}"][1 : size + 1])
        assert shares[:, 3].sum() == pytest.approx(reserve.loc["total", "cost"])
    forecast = res.forecast(months=3, shipments=100, alpha=0.1)
    assert book["Forecast"][1][:2] == (
        datetime.datetime(2025, 1, 1),
        pytest.approx(forecast.iat[0, 0]),
    )
    assert book["Forecast"][4][4:] == pytest.approx(forecast.iloc[-1, -3:].tolist())
    assert [row[0] for row in book["Batches in alarm"][1:-2]] == [datetime.datetime(2024, 10, 1)]
    said = words(book["Answer"])
    assert "in Oct 2024 is going bad" in said and "its excess comes on top" in said
    assert "span 8 months and the warranty runs for 12 months" in said
    assert book["Rows left out"][1][:3] == ("claims", 2, "=<b>stray</b>")


def test_sound_records_pass_their_checks_and_draw_no_caution():
    sales, _, keywords = fleet([200] * 14)
    book = sheets(model(sales, keywords, **PLAIN).fit())
    said = words(book["Answer"])
    assert "No batch" in said and "agree with the model" in said and "fails a check" not in said
    assert book["Warnings"][1:] == [("No warning was raised.",)]
    claims = keywords["claims"]
    cutoff, *_, actual, _ = book["Back-test"][1]
    end = cutoff + pd.offsets.MonthEnd(4)
    assert (
        actual
        == ((claims.sold <= cutoff) & (cutoff < claims.failed) & (claims.failed <= end)).sum()
    )
    assert sum(row[1] for row in book["Claims by age"][1:-2]) == len(claims)


def test_the_back_test_of_a_fixed_cost_is_that_of_the_claims():
    sales, _, keywords = fleet([200] * 14)
    book = sheets(model(sales, keywords, cost=70, **PLAIN).fit())
    cutoff, expected, *_, actual, _ = book["Back-test"][1]
    row = book["Back-test of the cost"][1]
    assert row[0] == cutoff
    assert [row[1], row[-2]] == pytest.approx([70 * expected, 70 * actual])


def test_the_plot_of_the_lag_shows_the_simulated_one():
    sales, _, keywords = fleet([400] * 14, lag=LAG, registered=1)
    ax = model(sales, keywords, **PLAIN).fit().plot_lag().axes[0]
    (seen, edges, _), (fitted, _, _), (whole, _, _) = (steps.get_data() for steps in ax.patches)
    days = (sales["sold"] - sales["shipped"]).dt.days.dropna()
    assert seen == pytest.approx(np.histogram(days, edges - 0.5)[0] / len(days))
    # Three standard errors of the tallest bar, which holds a tenth of 5,000 lags.
    assert fitted == pytest.approx(seen, abs=0.013)
    assert whole == pytest.approx(np.diff(LAG.cdf(edges - 0.5)), abs=0.013)


def test_a_life_of_the_wrong_shape_fails_the_check_by_age():
    sales, _, keywords = fleet([400] * 14, life={"a": weibull(0.05, 0.4), "b": weibull(0.15, 5)})
    claims = keywords["claims"].sort_values("failed").drop_duplicates("serial")
    with pytest.warns(wsurv.DataWarning, match="does not follow the claims"):
        res = model(sales, keywords, claims=claims, part=None, **PLAIN).fit()
    said = words(sheets(res, backtest=False)["Answer"])
    assert "do not vary with age as the model says" in said and "fails a check" in said
