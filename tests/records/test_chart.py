import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsurv import DataError, DataWarning, NevadaChart

# Tables 1 and 2 of the calculators paper.
MONTHS = ["Jan", "Feb", "Mar", "Apr", "May"]
SHIPPED = [1000, 1100, 1240, 1250, 1350]
ROWS = [[3, 9, 6, 10, 6], [4, 10, 6, 12], [4, 11, 8], [4, 11], [5]]
TABLE_2 = pd.DataFrame(
    {
        "lower": [0.0, 1, 2, 3, 4, 1, 2, 3, 4, 5],
        "upper": [1.0, 2, 3, 4, 5] + [np.inf] * 5,
        "count": [20, 41, 20, 22, 6, 1345, 1235, 1217, 1068, 966],
    }
)


def padded(filler):
    return [[filler] * i + row for i, row in enumerate(ROWS)]


@pytest.mark.parametrize(
    "returns",
    [
        ROWS,
        *[padded(filler) for filler in (0, None, np.nan, "", "--", pd.NA)],
        np.array(padded(0)),
        pd.DataFrame(padded(None), MONTHS, MONTHS),
        pd.DataFrame(padded(None), MONTHS, MONTHS).astype("Int64"),
    ],
)
def test_table_1_gives_table_2(returns):
    chart = NevadaChart(SHIPPED, returns)
    pd.testing.assert_frame_equal(chart.to_life_data(), TABLE_2)
    assert chart.totals().to_dict("list") == {"shipped": SHIPPED, "returns": [3, 13, 20, 31, 42]}
    assert chart.returns.isna().sum().sum() == 10


def test_rows_are_matched_by_label_and_the_input_is_untouched():
    returns = pd.DataFrame(padded(0.0), MONTHS, MONTHS, dtype=float)
    before = returns.copy()
    for table in (returns, returns[::-1]):
        chart = NevadaChart(pd.Series(SHIPPED, MONTHS), table)
        pd.testing.assert_frame_equal(chart.to_life_data(), TABLE_2)
    pd.testing.assert_frame_equal(returns, before)
    assert chart.by_age().loc["Mar"].dropna().to_dict() == {1: 4, 2: 11, 3: 8}
    assert repr(pickle.loads(pickle.dumps(chart))).split("\n")[-1].split() == ["May", "1350", "5"]


def test_exact_ages():
    life = NevadaChart([100, 140, 150], [[3, 3, 5], [2, 4], [4]]).to_life_data(ages="exact")
    failures = [[1, 1, 9], [2, 2, 7], [3, 3, 5]]
    survivors = [[1, np.inf, 146], [2, np.inf, 134], [3, np.inf, 89]]
    assert life.to_numpy().tolist() == failures + survivors


def test_returns_go_on_after_the_last_shipment():
    chart = NevadaChart([10, 20], [[1, 2, 3], [0, 4, 0.5]])
    assert chart.totals().to_dict("list") == {"shipped": [10, 20, 0], "returns": [1, 6, 3.5]}
    assert chart.to_life_data()["count"].tolist() == [5, 2.5, 3, 15.5, 4]


def test_a_shipment_too_young_for_returns_adds_no_survivors():
    chart = NevadaChart([10, 20], [[1], []])
    assert chart.to_life_data().to_numpy().tolist() == [[0, 1, 1], [1, np.inf, 9]]
    assert chart.totals()["returns"].isna().tolist() == [False, True]


def test_survivors_are_censored_at_the_warranty():
    expected = [[0, 1, 8], [1, 2, 6], [1, np.inf, 26], [2, np.inf, 20]]
    blank = NevadaChart([10, 20, 30], [[1, 2], [3, 4], [4]])
    assert blank.to_life_data(warranty=2).to_numpy().tolist() == expected
    assert blank.totals()["returns"].tolist() == [1, 5, 8]
    with pytest.warns(DataWarning, match="blank past age 2"):
        assert blank.to_life_data().to_numpy().tolist() == expected
    goodwill = NevadaChart([10, 20, 30], [[1, 2, 5], [3, 4], [4]])
    with pytest.warns(DataWarning, match="5 returns past the warranty"):
        assert goodwill.to_life_data(warranty=2).to_numpy().tolist() == expected


def test_an_unrecorded_cell_is_not_zero():
    chart = NevadaChart([10, 20, 30], [[1, None, 2], [3, 4], [4]])
    assert chart.totals()["returns"].isna().tolist() == [False, True, False]
    with pytest.raises(DataError, match="not recorded in row '1', column '2'"):
        chart.to_life_data()


@pytest.mark.parametrize(
    ("shipped", "returns", "message"),
    [
        ([10, 10], [[1, 2], [3, 4]], r"before shipping in row '2', column '1' \(3\)"),
        ([10, 10], [[6, 5, 1], [4, 0]], r"than were shipped in row '1', column '2' \(5\)\. "),
        ([10, 10], [[1, -2], [4]], "negative or infinite in row '1', column '2'"),
        ([10, -1], [[1, 2], [0]], "negative or infinite in row '2', column 'shipped'"),
        ([10, None], [[1, 2], [4]], "'shipped' is empty in row 2"),
        ([10, 10], [[1, "two"], [4]], r"no count in row '1', column '2' \('two'\)"),
        ([10, 10], [[1, 2]], "2 periods and returns has 1 rows"),
        ([10, 10], [1, 2], "IntervalCensoredEM"),
        ([], [], "one for each period"),
        (pd.Series([9, 9], ["a", "a"]), [[1, 2], [4]], "repeats period 'a'"),
        (pd.Series([9], ["a"]), pd.DataFrame([[1]], ["b"]), "no row for shipment 'a'"),
    ],
)
def test_bad_charts_are_refused(shipped, returns, message):
    with pytest.raises(DataError, match=message):
        NevadaChart(shipped, returns)


@given(st.integers(1, 8), st.integers(0, 4), st.integers(0, 10**6))
def test_life_data_agree_with_a_count_of_single_units(cohorts, extra, seed):
    rng = np.random.default_rng(seed)
    periods = cohorts + extra
    cohort = np.append(rng.integers(cohorts, size=40), 0)
    age = rng.integers(1, 12, size=len(cohort))
    failed = cohort + age <= periods
    returns = np.zeros((cohorts, periods))
    np.add.at(returns, (cohort[failed], (cohort + age - 1)[failed]), 1)
    units = pd.DataFrame(
        {
            "lower": np.where(failed, age - 1, periods - cohort),
            "upper": np.where(failed, age, np.inf),
        }
    )
    chart = NevadaChart(np.bincount(cohort, minlength=cohorts), returns, cumulative=False)
    life = chart.to_life_data()
    assert life.set_index(["lower", "upper"])["count"].to_dict() == units.value_counts().to_dict()


def test_zeros_past_a_warranty_are_noticed():
    chart = NevadaChart([1000] * 5, [[30, 40, 0, 0, 0], [31, 42, 0, 0], [29, 38, 0], [30, 41], [9]])
    with pytest.warns(DataWarning, match="stop dead at age 2.*warranty=2.*warranty=5"):
        unsure = chart.to_life_data()
    pd.testing.assert_frame_equal(chart.to_life_data(warranty=5), unsure)
    assert chart.to_life_data(warranty=2)["count"].tolist() == [129, 161, 991, 3719]


def test_returns_that_die_away_are_not_taken_for_a_warranty():
    early = [400, 160, 60, 25, 9, 4, 1] + [0] * 29
    assert len(NevadaChart([10_000], [early]).to_life_data()) == 8
