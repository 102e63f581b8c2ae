"""Reading dated sales and claims, and what the records held on an earlier day."""

import numpy as np
import pandas as pd
import pytest
from dated_claims import fleet, model, weibull
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from wsurv import DataError, DataWarning
from wsurv.datasets import simulate_claims
from wsurv.models.claims.reading.join import read_records
from wsurv.models.claims.records import NEVER, to_day

KEYWORDS = {
    "unit": "serial",
    "shipped_at": "shipped",
    "start": "sold",
    "failed_at": "failed",
    "reported_at": "reported",
    "observed_until": "2024-12-31",
    "warranty": "6 months",
}


@pytest.fixture
def sales():
    return pd.DataFrame(
        {
            "serial": ["A1", "A2", "A3", "A4"],
            "shipped": ["2024-01-10", "2024-01-10", "2024-01-10", "2024-06-01"],
            "sold": ["2024-02-01", "2024-02-01", None, None],
            "plant": ["x", "x", "x", "y"],
        }
    )


@pytest.fixture
def claims():
    return pd.DataFrame(
        {
            "Serial": ["a3", "a1"],
            "sold": ["2024-03-01", None],
            "failed": ["2024-04-01", "2024-08-01"],
            "reported": ["2024-05-01", "2024-08-01"],
            "km": [900, None],
            "paid": [10.0, 30.0],
        },
        index=[7, 8],
    )


def read(sales, claims=None, **changes):
    return read_records(sales, claims, **KEYWORDS | changes)


def days(*dates):
    return [NEVER if date is None else to_day(date) for date in dates]


def test_a_small_case_by_hand(sales, claims):
    before = sales.copy(), claims.copy()
    records = read(sales, claims, columns=["plant"], usage="km", cost="paid")
    units, each = records.units, records.claims
    assert units.count.tolist() == [2, 1, 1]
    assert units.start.tolist() == days("2024-02-01", None, None)
    assert units.term.tolist() == [182, 182, 182]
    assert units.frame["plant"].tolist() == ["x", "x", "y"]
    assert each.group.tolist() == [0, 1]
    assert each.start.tolist() == days("2024-02-01", "2024-03-01")
    assert (each.reported - each.failed).tolist() == [0, 30]
    assert each.cost.tolist() == [30, 10]
    np.testing.assert_array_equal(each.usage, [np.nan, 900])
    assert sales.equals(before[0]) and claims.equals(before[1])


def test_files_give_the_same_records(sales, claims, tmp_path):
    sales.to_csv(tmp_path / "s.csv", index=False, sep=";")
    claims.to_excel(tmp_path / "c.xlsx", index=False)
    records = read(tmp_path / "s.csv", tmp_path / "c.xlsx", cost="paid")
    assert records.claims.start.tolist() == days("2024-02-01", "2024-03-01")
    assert records.units.count.tolist() == [2, 1, 1]


@pytest.mark.parametrize(
    ("column", "value", "words"),
    [
        ("reported", "2024-03-31", "reported before it failed"),
        ("failed", "2024-01-09", "failed before it was shipped"),
        ("failed", "2024-02-20", "failed before its start"),
        ("sold", "2024-01-01", "started before it was shipped"),
        ("Serial", "B9", "no such unit"),
        ("reported", None, "'reported' is empty"),
        ("failed", "soon", "'failed' is not a date"),
        ("km", 5001, "past usage_limit"),
        ("paid", -1, "'paid' is not a number"),
        ("Serial", "A2", "differs from that in sales"),
    ],
)
def test_a_bad_claim_is_named_and_dropped_only_if_asked(sales, claims, column, value, words):
    claims.loc[7, column] = value
    keywords = {"usage": "km", "usage_limit": 5000, "cost": "paid"}
    with pytest.raises(DataError, match=f"claims, row 7.*{words}"):
        read(sales, claims, **keywords)
    with pytest.warns(DataWarning, match=words):
        records = read(sales, claims, on_invalid="drop", **keywords)
    assert records.dropped["row"] == [7]
    assert (records.units.count.sum(), records.claims.count.sum()) == (4, 1)


def test_the_last_day_of_cover_is_covered_and_the_next_is_not(sales, claims):
    claims.loc[8, ["failed", "reported"]] = "2024-08-02"
    with pytest.raises(DataError, match="row 8.*after its cover"):
        read(sales, claims)
    sales["cover"] = ["7 months", "6 months", "90 days", "1 year"]
    assert read(sales, claims, warranty="cover").units.term.tolist() == [213, 182, 90, 365]


def test_second_claims(sales, claims):
    claims.loc[9] = ["A3", None, "2024-09-20", "2024-09-21", 1.0, 1.0]
    with pytest.raises(DataError, match="row 9.*after its cover"):
        read(sales, claims, after_claim="replaced")
    renewed = read(sales, claims, after_claim="renewed").claims
    assert renewed.previous.tolist() == days(None, None, "2024-04-01")
    assert renewed.start[2] == to_day("2024-03-01")
    with pytest.raises(DataError, match="row 9.*second claim.*after_claim=.*as claim="):
        read(sales, claims, warranty=None)
    records = read(sales, claims.assign(part=["fan", "fan", "belt"]), warranty=None, part="part")
    assert [records.parts[k] for k in records.claims.part] == ["fan", "fan", "belt"]


def test_a_claim_entered_twice_is_not_called_a_second_claim(sales, claims):
    claims.loc[9] = claims.iloc[0]
    with pytest.raises(DataError, match="row 9.*a claim on that day. Delete it"):
        read(sales, claims)


@pytest.mark.parametrize("in_file", [False, True])
@pytest.mark.parametrize("amount", ["EUR 1,200.50", "1.200,50 EUR", "€1,200.50", "CHF 1'200.50"])
@pytest.mark.filterwarnings("ignore:'amount' is left as text")
def test_costs_as_text(sales, claims, tmp_path, amount, in_file):
    def costs(other):
        table = claims.assign(amount=[amount, other])
        table.to_csv(path := tmp_path / "claims.csv", sep=";", index=False)
        return read(sales, path if in_file else table, cost="amount").claims.cost

    np.testing.assert_array_equal(costs("n/a"), [np.nan, 1200.5])
    with pytest.raises(DataError, match=r"^1 row cannot(?s:.*)'a1'.*'amount' is not a number"):
        costs("open")
    with pytest.raises(DataError, match="amounts in .*SEK.*one currency"):
        costs("SEK 40")


def test_a_word_in_a_file_does_not_turn_thousands_into_decimals(sales, claims, tmp_path):
    claims = claims.drop(columns=["km", "paid"]).assign(amount=["1.200", "open"])
    claims.to_csv(path := tmp_path / "c.csv", sep=";", index=False)
    keywords = {"cost": "amount", "on_invalid": "drop"}
    with pytest.warns(DataWarning, match="left as text|left out"):
        assert read(sales, path, decimal=",", **keywords).claims.cost.tolist() == [1200]
        with pytest.raises(DataError, match="'amount' is ambiguous"):
            read(sales, path, **keywords)


def test_repeats_on_one_day_are_warned_of_only_beyond_chance():
    sales, _, keywords = fleet(life=weibull(0.9, 1), after_claim="repaired")
    claims = keywords["claims"]
    assert claims.duplicated(["serial", "failed"]).any()
    model(sales, keywords)
    with pytest.warns(DataWarning, match="already has a claim on that day"):
        model(sales, keywords, claims=pd.concat([claims, claims[::50]], ignore_index=True))


def test_a_claim_after_the_last_day_is_left_out_with_a_warning(sales, claims):
    with pytest.warns(DataWarning, match="row 8: the claim comes after observed_until"):
        assert read(sales, claims, observed_until="2024-07-31").claims.count.sum() == 1


def test_unknown_starts_need_shipments(sales, claims):
    with pytest.raises(DataError, match="rows 2, 3.*shipped_at="):
        read(sales, claims, shipped_at=None)
    with pytest.raises(DataError, match="pass shipped_at="):
        read(sales.drop(columns="sold"), claims, shipped_at=None)
    with pytest.raises(TypeError, match="waranty"):
        read(sales, claims, waranty=3)


@pytest.mark.parametrize("unit", [None, "month"])
def test_shipments_by_month_and_plant(unit):
    sales = pd.DataFrame(
        {"month": ["2024-01", "2024-01", "2024-02"], "plant": list("xyx"), "n": [100, 200, 290]}
    )
    claims = pd.DataFrame(
        {"month": ["Jan-24", "Feb-24"], "plant": list("yx"), "failed": "2024-03-05"}
    )
    keywords = {
        "unit": unit,
        "shipped_at": "month",
        "count": "n",
        "start": None,
        "reported_at": None,
    }
    records = read(sales, claims, columns=["plant"], **keywords)
    assert records.units.span.tolist() == [31, 31, 29]
    assert records.claims.group.tolist() == [1, 2]
    assert not records.traced
    assert records.as_of(to_day("2024-02-10")).units.count.tolist() == [100, 200, 100]
    with pytest.raises(DataError, match="listed twice"):
        read(sales, claims, **keywords)


def test_counted_rows_of_one_table(public):
    titan = public("titan_gpus")
    titan["failed"] = titan["ended"].where(titan["outcome"].isin(["dbe", "otb", "both"]))
    titan["removed"] = titan["ended"].where(titan["outcome"] == "removed")
    keywords = {"start": "installed", "failed_at": "failed", "observed_until": "2019-08-01"}
    records = read_records(titan, count="count", ended_at="removed", **keywords)
    assert (records.units.count.sum(), records.claims.count.sum()) == (30_207, 5_089)
    gone = titan.loc[titan["removed"] <= "2017-01-01", "count"].sum()
    then = records.as_of(to_day("2017-01-01")).units
    assert then.count[then.ended < NEVER].sum() == gone
    with pytest.warns(DataWarning, match="left service on the last day"):
        read_records(titan, count="count", ended_at="ended", **keywords)


@pytest.mark.parametrize("registered", [0, 0.3, 1])
def test_a_start_that_a_claim_filled_in_does_not_foretell_the_claim(registered):
    lag = stats.gamma(2, scale=45)
    sales, claims, _ = simulate_claims([2000] * 24, lag=lag, registered=registered, rng=1)
    table = sales.set_index("serial").combine_first(claims.set_index("serial")).reset_index()
    records = read(table, warranty="24 months")
    assert (records.claims.start < NEVER).all()
    known = records.units.start[records.claims.group] < NEVER
    assert known.mean() == pytest.approx(registered, abs=0.015)


@pytest.mark.slow
@given(st.integers(0, 300), st.integers(0, 9))
def test_an_earlier_day_is_as_if_the_tables_had_been_exported_then(back, seed):
    life = stats.expon(scale=400)
    sales, claims, _ = simulate_claims(
        [20] * 12, life=life, lag=[0, 40], delay=[0, 50], registered=0.5, warranty=200, rng=seed
    )
    day = pd.Timestamp("2024-12-31") - pd.Timedelta(days=back)
    old_sales = sales[sales["shipped"] <= day]
    old_sales = old_sales.assign(sold=old_sales["sold"].where(old_sales["sold"] <= day))
    then = read(old_sales, claims[claims["reported"] <= day], observed_until=day, warranty=200)
    now = read(sales, claims, warranty=200).as_of(to_day(day))

    def listed(records):
        units, each = records.units, records.claims
        rows = np.repeat(np.c_[units.shipped, units.start], units.count, axis=0)
        made = np.c_[units.shipped[each.group], each.start, each.failed, each.reported]
        return sorted(rows.tolist()), sorted(made.tolist())

    assert listed(now) == listed(then)


def test_the_last_nanosecond_of_a_month_is_in_that_month(sales, claims):
    last = read(sales, claims, observed_until=pd.Timestamp("2024-12-31 23:59:59.999999999"))
    assert last.until == read(sales, claims, observed_until="2024-12-31").until
