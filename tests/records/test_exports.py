"""Dates, numbers, headers and totals as company systems write them."""

import io

import numpy as np
import pandas as pd
import pytest

from wsurv import (
    DataError,
    DataWarning,
    NevadaChart,
    WeibullAFT,
    life_data,
    read_nevada,
    read_table,
)
from wsurv.models.claims.reading.join import read_records

KEYS = {"start": "sold", "failed_at": "back", "observed_until": "2024-12-31"}


def read(text, **options):
    return read_table(io.StringIO(text), **options)


def lives(sold, back, **keywords):
    return life_data({"sold": sold, "back": back}, **KEYS | keywords)["life"].tolist()


@pytest.mark.parametrize(
    "cell",
    [
        *["20-SEP-23 02.15.00.000000 PM", "20-SEP-23 02.15.00,000000000 PM +02:00"],
        *["20230920141500", "20230920T141500Z", "202309201415", "45189.59375", "45189,59375"],
        *["20SEP2023:14:15:00", "2023-09-20-14.15.00.000000", "20.9.2023 14.15"],
        *["Sep 20 2023  2:15PM", "Sep 20 2023 02:15:00:000PM", "9/20/2023 2:15 p.m."],
    ],
)
def test_times(cell):
    assert read(f"id;Ship Date\nA;{cell}")["Ship Date"][0] == pd.Timestamp("2023-09-20 14:15")
    assert lives([cell], ["2023-09-30"]) == [10]


def test_only_columns_named_as_dates_hold_serial_dates():
    frame = read(
        "SALEDATE,claimed_on,km,km to date,km_at_claim_date,update,hours_on,failed_at\n"
        + "45292," * 8
    )
    assert frame.iloc[0].tolist() == [pd.Timestamp("2024-01-01")] * 2 + [45292] * 6
    assert read("date,n\n45292,1\n12,1")["date"].tolist() == [45292, 12]
    assert lives([45292, 45292.9], [45302, 0]) == [10, 365]


@pytest.mark.parametrize(
    "none",
    [
        *["00.00.0000", "0", "0.0", "00000000", "0000-00-00 00:00:00", "00/01/1900", "1/0/1900"],
        *["/  /", "#", "-1", "99999999", "31.12.9999", "99991231", "1970-01-01", "00:00:00"],
        "1899-12-30 12:00",
    ],
)
def test_no_repair(none):
    text = f"sold;back\n2024-01-01;2024-01-21\n2024-01-01;{none}\n2024-12-01;{none}"
    for source in (io.StringIO(text), read(text)) if none != "99991231" else [io.StringIO(text)]:
        assert life_data(source, **KEYS)["life"].tolist() == [20, 365, 30]


def test_dropping_the_survivors_is_not_advised():
    with pytest.raises(DataError, match="(?s)leave it empty.*would leave them out, and bias"):
        lives(["2024-01-01"] * 40, ["2024-02-01", "still fine"] * 20)


def test_placeholders_and_strays():
    for keywords in ({}, {"on_invalid": "drop"}):
        sales = {"sold": ["2024-01-01"] * 2, "back": None, "end": ["2024-03-01", "9999-12-31"]}
        with pytest.raises(DataError, match="row 1: 'end' is a placeholder"):
            life_data(sales, **KEYS | {"observed_until": "end"} | keywords)
    with pytest.warns(DataWarning, match="observed_until"):
        lives(["2024-01-01"], [None], observed_until="9999-12-31")
    with pytest.raises(DataError, match="row 0: 'sold' is a placeholder"):
        lives(["1970-01-01", "2023-05-01"], None)
    assert lives(["1970-01-01", "1970-12-01"], None, observed_until="1970-12-31") == [364, 30]
    with pytest.warns(DataWarning, match="row 0: 'sold' is 2003-05-01, though"):
        lives(["2003-05-01"] + ["2023-05-01"] * 20, None)
    lives([f"{year}-06-01" for year in range(1950, 2024, 3)], None)


@pytest.mark.parametrize("zone", ["Asia/Tokyo", "America/Los_Angeles", "Europe/Berlin"])
@pytest.mark.parametrize("hour", ["00:30", "07:00", "23:30"])
def test_time_zones(zone, hour):
    sold = pd.Series(pd.Timestamp(f"2024-01-02 {hour}", tz=zone))
    back = (sold + pd.Timedelta(hours=240)).dt.tz_convert("UTC")
    assert lives(sold, back) == lives(sold.astype(str), back.astype(str)) == [10]
    assert lives(sold, None, observed_until=back[0]) == [10]


def test_one_file_shows_the_order_of_day_and_month_in_the_other():
    def life(sold, back):
        files = f"id,sold\nA,{sold}", f"id,back,paid\nA,{back},{back}"
        return life_data(*map(io.StringIO, files), unit="id", **KEYS)["life"][0]

    assert life("25/01/2024", "04/02/2024") == 10
    assert life("01/25/2024", "04/02/2024") == 68
    assert life("04/02/2024", "14/02/2024") == 10
    with pytest.raises(DataError, match="ambiguous"):
        life("25.01.2024", "04/02/2024")


@pytest.mark.parametrize(
    "months",
    [
        ["01.01.2024", "01.02.2024", "01.03.2024"],
        ["1/1/2024", "2/1/2024", "3/1/2024"],
        ["45292", "45323", "45352"],
        ["20240101", "20240201", "20240301"],
    ],
)
def test_a_charts_months(months):
    a, b, c = months
    text = f"Month;n;{a};{b};{c};All\n{a};100;3;1;2;6\n{b};200;;4;0;4\nOverall;300;3;5;2;10"
    chart = read_nevada(io.StringIO(text))
    assert chart.returns.columns.equals(pd.period_range("2024-01", periods=3, freq="M"))
    assert chart.totals()["returns"].tolist() == [3, 5, 2]


def test_money():
    cells = ["99,50-", "(99,50 €)", "€ 99,50-", "-€99,50", "99,-"]
    assert read("id;x\n" + "\n".join(f"a;{c}" for c in cells))["x"].tolist() == [-99.5] * 4 + [99]
    assert read('id,x\na,($99.50)\nb,"$(1,200.00)"')["x"].tolist() == [-99.5, -1200]
    with pytest.warns(DataWarning, match="one currency"):
        read("id,x\na,$5\nb,€6")
    with pytest.warns(DataWarning, match="#DIV/0!.* row 3"):
        np.testing.assert_array_equal(read("id,x\na,5\nb,#DIV/0!\nc,6")["x"], [5, np.nan, 6])


HEAD, BODY = "Serial,Sale Date,Qty,Price\n", "11,2024-01-05,2,1.5\n12,2024-01-06,1,2\n"
MORE = "13,2024-02-01,3,4\n"


@pytest.mark.parametrize(
    "text",
    [
        *[f"{HEAD}{BODY}{MORE}{label},,6,7.5" for label in ["Overall Result", "*", "Összesen"]],
        f"{HEAD}{BODY}{MORE},Alle Werke,6,7.5",
        f"{HEAD}{BODY}{MORE}All units,#,6,7.5\nPrinted by the ERP",
        f"{HEAD}{BODY}{MORE}Overall Result,#,6,7.5",
        f"{HEAD}Overall Result,,6,7.5\n{BODY}{MORE}",
        f"{HEAD}{BODY}*,,3,3.5\n{MORE}*,,3,4\n**,,6,7.5",
        f"{HEAD}{BODY}Result,,3,3.5\n{MORE}Result,,3,4\nOverall Result,,6,7.5",
        f"{HEAD},dd.mm.yyyy,pcs,[EUR]\n{BODY}{MORE}",
        f"{HEAD},,-,-\n{BODY}{MORE}",
        f"Serial,Sale,Qty,Price\n,Date,,\n{BODY}{MORE}",
        f"Unit,Unit,Figures,Figures\n{HEAD}{BODY}{MORE}",
    ],
)
def test_headers_and_totals(text):
    pd.testing.assert_frame_equal(read(text), read(HEAD + BODY + MORE))


@pytest.mark.parametrize(
    "head",
    [
        "Id,Sale,,Repair,\n,Date,Cost,Date,Cost",
        "Id,Sale,Sale,Repair,Repair\nId,Date,Cost,Date,Cost",
    ],
)
def test_names_that_need_their_groups(head):
    frame = read(head + "\nA,2024-01-01,1,2024-02-01,2")
    assert list(frame) == ["Id", "Sale Date", "Sale Cost", "Repair Date", "Repair Cost"]


def test_records_that_add_up_by_chance_are_kept():
    assert len(read("id,life\nA,10\nB,20\nC,30")) == 3
    assert len(read("life,flag\n10,\n20,\n30,*")) == 3
    assert len(read("mode,life\nResult,10\nfan,20\nResult,35")) == 3
    with pytest.warns(DataWarning, match="is kept"):
        assert len(read("id,life\nA,10\nB,20\nC,30\nD,60")) == 4


def test_columns_of_quantities():
    sales, claims = {"id": [1], "sold": ["2024-01-01"]}, {"id": [1], "back": ["2024-02-01"]}
    for name in ("Qty Sold", "units_shipped", "No. of units", "OrderQuantity", "Lot size"):
        with pytest.warns(DataWarning, match=f"count='{name}'"):
            life_data(sales | {name: [5]}, claims, unit="id", **KEYS)
    for count in (None, "n"):
        with pytest.warns(DataWarning, match="repairs .* 'Qty Returned'"):
            both = sales | {"n": [9]}, claims | {"Qty Returned": [3]}
            life_data(*both, unit="id", count=count, **KEYS)
    others = {"Engine volume": [2], "Cycle count": [9], "Unit price": [5], "Qty Sold": [1]}
    life_data(sales | others, claims | {"Qty": [4]}, unit="id", **KEYS)


def test_running_totals_in_a_short_chart():
    own = [[212, 187, 205, 199], [190, 216, 193], [207, 195], [201]]
    running = [np.cumsum(row) for row in own]
    with pytest.warns(DataWarning, match="cumulative=True"):
        NevadaChart([10**5] * 4, running)
    chart = NevadaChart([10**5] * 4, running, cumulative=True)
    pd.testing.assert_frame_equal(chart.returns, NevadaChart([10**5] * 4, own).returns)
    # Wear-out rises throughout as well, but each count has its own noise.
    NevadaChart([10**5] * 4, [[190, 640, 960, 1450], [215, 570, 1050], [185, 625], [204]])


@pytest.mark.parametrize(
    "word", ["Right censored", "RIGHT_CENSORED", "right-censored", "In service"]
)
def test_words_for_a_survivor(word):
    data = read(f"life,state\n5,Failed\n9,{word}\n7,Failed\n8,Failed")
    fits = [WeibullAFT(data["life"], status=s).fit() for s in (data["state"], [1, 0, 1, 1])]
    np.testing.assert_array_equal(fits[0].params, fits[1].params)
    with pytest.raises(DataError, match="not a known status"):
        WeibullAFT(data["life"], status=data["state"].replace(word, "Left censored"))


def test_a_no_break_space_makes_no_second_level():
    assert read("plant,n\nNew York,1\nNew\xa0York,2")["plant"].tolist() == ["New York"] * 2


def claimed_days(sold, failed):
    sales, claims = {"id": [1, 2], "sold": sold}, {"id": [1], "failed": [failed]}
    keys = {"start": "sold", "failed_at": "failed", "observed_until": "2024-12-31"}
    claims = read_records(sales, claims, unit="id", **keys).claims
    return (claims.failed - claims.start).item()


def test_dated_claims_are_read_as_life_data_reads_them():
    assert claimed_days(["25/01/2024", "26/01/2024"], "04/02/2024") == 10
    assert claimed_days(["2024-03-02 07:00+09:00"] * 2, "2024-03-11 22:00Z") == 10
    with pytest.raises(DataError, match="placeholder"):
        claimed_days(["2024-03-02", "1970-01-01"], "2024-03-12")


def test_dropping_the_unclaimed_units_of_dated_claims_is_not_advised():
    sales = {"sold": ["2024-01-05"] * 60, "failed": ["2024-03-01"] * 20 + ["never"] * 40}
    with pytest.raises(DataError, match="bias the result.\n0.0% of the units left out"):
        read_records(sales, start="sold", failed_at="failed", observed_until="2024-12-31")
