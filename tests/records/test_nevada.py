import io
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from records.test_chart import MONTHS, ROWS, SHIPPED, TABLE_2, padded

from wsurv import DataError, DataWarning, NevadaChart, read_nevada

TABLE_1 = """Calculators Shipped,,Calculators Returned,,,,,Total
Month,Volume,Jan,Feb,Mar,Apr,May,
Jan,1000,3,9,6,10,6,34
Feb,1100,--,4,10,6,12,32
Mar,1240,--,--,4,11,8,23
Apr,1250,--,--,--,4,11,15
May,1350,--,--,--,--,5,5
Total,,3,13,20,31,42,
"""
STARTS = pd.date_range("2023-11-01", periods=6, freq="MS")
LABELS = {
    "names past December": list(STARTS.strftime("%B")),
    "German": ["Nov", "Dez", "Jan", "Feb", "Mär", "Apr"],
    "month ends": list((STARTS + pd.offsets.MonthEnd()).strftime("%d/%m/%Y")),
    "weeks": list(pd.date_range("2023-12-11", periods=6, freq="7D").strftime("%Y-%m-%d")),
    "ISO weeks": ["2020-W51", "2020-W52", "2020-W53", "2021-W01", "2021-W02", "2021-W03"],
    "quarters": ["2023Q3", "2023Q4", "Q1 2024", "2024-Q2", "2024Q3", "2024Q4"],
    "years": list(range(2019, 2025)),
    "numbers": list(range(1, 7)),
    **{form: list(STARTS.strftime(form)) for form in ["%Y-%m", "%b-%y", "%m/%Y", "%Y%m", "%F"]},
}


def read(rows, **options):
    text = rows if isinstance(rows, str) else "\n".join(",".join(map(str, row)) for row in rows)
    return read_nevada(io.StringIO(text), **options)


def assert_table_2(chart):
    pd.testing.assert_frame_equal(chart.to_life_data(), TABLE_2)


def body(labels, rows):
    return [[label, units, *row] for label, units, row in zip(labels, SHIPPED, rows, strict=False)]


def long_rows(labels, lag=0):
    return [
        [labels[i], labels[i + age + lag], count, SHIPPED[i]]
        for i, row in enumerate(ROWS)
        for age, count in enumerate(row)
    ]


def test_table_1_as_printed_and_as_a_workbook(tmp_path):
    assert_table_2(read(TABLE_1))
    assert_table_2(read(TABLE_1.replace(",", ";").replace(";1000", ";1.000")))
    assert_table_2(read(TABLE_1.replace(",1000", ',"1,000"')))
    book = openpyxl.Workbook()
    months = {name: datetime(2024, k, 1) for k, name in enumerate(MONTHS, 1)}
    for line in ["Acme", "", *TABLE_1.splitlines()]:
        book.active.append([int(c) if c.isdigit() else months.get(c, c) for c in line.split(",")])
    book.active.merge_cells("H3:H4")
    book.save(tmp_path / "acme.xlsx")
    chart = read_nevada(tmp_path / "acme.xlsx")
    assert_table_2(chart)
    assert chart.shipped.index.equals(pd.period_range("2024-01", periods=5, freq="M"))


@pytest.mark.slow_cases("%*")
@pytest.mark.parametrize("labels", LABELS.values(), ids=LABELS)
def test_every_layout_under_every_label(labels):
    for lag in (0, 1):
        for filler in ("", 0):
            rows = body(labels, padded(filler))
            header = ["period", "shipped", *labels[lag : lag + 5]]
            assert_table_2(read([header, *rows]))
        assert_table_2(read([header, *rows[::-1]]))
        header = ["ship period", "return period", "count", "shipped"]
        first_return = "next" if lag else None
        assert_table_2(read([header, *long_rows(labels, lag)], first_return=first_return))
    for ages in (range(5), range(1, 6), [f"age {k}" for k in range(1, 6)]):
        assert_table_2(read([["period", "shipped", *ages], *body(labels, ROWS)]))


def test_long_lists():
    units = dict(zip(MONTHS, SHIPPED, strict=True))
    rows = [row[:3] for row in long_rows(MONTHS)]
    assert_table_2(read([["a", "b", "c"], *sorted(rows), ["Total", "", 109]], shipped=units))
    assert_table_2(read([["n", "returned in", "sold in"], *[r[::-1] for r in rows]], shipped=units))
    assert_table_2(read_nevada(pd.DataFrame(rows, columns=["a", "b", "c"]), shipped=units))
    aged = [[a, MONTHS.index(b) - MONTHS.index(a) + 1, n] for a, b, n in rows]
    assert_table_2(read([["month", "age", "returns"], *aged], shipped=units))
    with pytest.raises(DataError, match="shipped="):
        read([["a", "b", "c"], *rows])
    with pytest.warns(DataWarning, match="first_return="):
        assert_table_2(read([["a", "b", "count", "shipped"], *long_rows([*MONTHS, "Jun"], 1)]))


def test_a_long_list_leaves_out_zeros():
    chart = read("ship,return,count,shipped\nJan,Jan,1,10\nJan,Apr,2,10\nMar,,,30")
    assert chart.totals().to_dict("list") == {"shipped": [10, 0, 30, 0], "returns": [1, 0, 0, 2]}
    assert chart.to_life_data()["count"].tolist() == [1, 2, 30, 7]


def test_a_skipped_shipment_does_not_shift_the_ages():
    chart = read("month,shipped,Jan,Feb,Mar\nJan,10,1,0,2\nMar,30,0,0,4")
    assert chart.by_age()[1].tolist() == [1, 0, 4]
    frame = pd.DataFrame([[1, 0, 2], [0, 0, 4]], ["Jan", "Mar"], ["Jan", "Feb", "Mar"])
    with pytest.raises(DataError, match="goes from 'Jan' to 'Mar'"):
        NevadaChart([10, 30], frame)
    with pytest.raises(DataError, match="returns start in 'Mar'"):
        NevadaChart([10], frame.loc[["Jan"], ["Mar"]])
    assert read_nevada(frame, shipped={"Jan": 10, "Mar": 30}).returns.equals(chart.returns)


def test_blanks_inside_the_triangle():
    text = "month,shipped,Jan,Feb,Mar,Apr\nJan,10,1,,2,\nFeb,20,,-,3,\nMar,30,,,,"
    with pytest.raises(DataError, match="row 'Jan', column 'Feb'.*blank=0"):
        read(text).to_life_data()
    by_age = "month,shipped,age 1,age 2,age 3\nJan,10,1,,2\nFeb,20,,3,\nMar,30,,,"
    for chart in (read(text, blank=0), read(by_age, blank=0)):
        assert chart.to_life_data()["count"].tolist() == [1, 3, 2, 30, 17, 7]


def test_zeros_for_ages_not_yet_reached():
    rows = body(MONTHS, [row + [0] * (5 - len(row)) for row in ROWS])
    with pytest.warns(DataWarning, match="lower right"):
        assert_table_2(read([["month", "shipped", 1, 2, 3, 4, 5], *rows]))


def test_more_than_a_year_of_month_names():
    names = list(pd.date_range("2024-03-01", periods=14, freq="MS").strftime("%b"))
    rows = [[name, 99, *[""] * i, *[1] * (14 - i)] for i, name in enumerate(names)]
    assert read([["m", "n", *names], *rows]).totals()["returns"].tolist() == list(range(1, 15))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("6,34", "6,35", "total of row 'Jan' is 35, but its cells add up to 34"),
        ("31,42", "30,42", "total of column 'Apr' is 30"),
        ("Total,,", "Total,5000,", "total of column 'Volume'"),
        ("May,1350", "May,4", "than were shipped in row 'May', column 'May'"),
        ("May,1350", "May,", "missing.*period 'May'"),
        ("4,11,8", "4,lost,8", r"no count in row 'Mar', column 'Apr' \('lost'\)"),
        ("Apr,1250", "Spring,1250", "label 'Spring'"),
        ("Apr,May,", "Apr,Jun,", "skipped between columns 'Apr' and 'Jun'"),
        ("Apr,1250", "2024-04,1250", "mixes labels"),
    ],
)
def test_faults_are_named(old, new, message):
    with pytest.raises(DataError, match=message):
        read(TABLE_1.replace(old, new))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("m,n,Jan,Feb\nJan,9,1,2\nFeb,9,3,4", "before shipping in row 'Feb', column 'Jan'"),
        ("a,b,count,sold\nJan,Jan,1,9\nMar,Feb,1,9", "before shipping in row 'Mar', column 'Feb'"),
        ("a,b,count,sold\nJan,Jan,1,9\nJan,Jan,1,9", "repeated in rows 2, 3"),
        ("a,b,count,sold\nJan,Jan,1,9\nJan,Feb,1,8", "differ from row to row"),
        ("a,b,count,sold\nJan,Jan,1,9\nJan,,1,9", "'b' is empty in row 3"),
        ("m,n,2024-01\n2024-01,9,1\n2024-01,9,1", "same period"),
        ("m,n,1,2\n1,9,1,1\n2,9,0,0", "layout="),
        ("m,n,2024-01-01,2024-01-02\n2024-01-01,9,1,1\n2204-01-02,9,,1", "5,000 periods"),
        ("a,b\nx,y", "No Nevada chart"),
    ],
)
def test_bad_charts_are_refused(text, message):
    with pytest.raises(DataError, match=message):
        read(text)


def test_minitab(public, public_path):
    life = read_nevada(public_path("nevada_minitab")).to_life_data()
    np.testing.assert_array_equal(life, public("minitab_cars").fillna(np.inf))


@pytest.mark.slow
@given(st.integers(2, 15), st.integers(0, 3), st.integers(0, 10**6))
def test_the_layouts_agree(cohorts, extra, seed):
    rng = np.random.default_rng(seed)
    months = pd.period_range("2022-09", periods=cohorts + extra, freq="M")
    rows = [rng.integers(0, 3, len(months) - i).tolist() for i in range(cohorts)]
    expected = NevadaChart([100] * cohorts, rows).to_life_data()
    order = rng.permutation(cohorts)
    calendar = [["m", "n", *months], *[[months[i], 100, *[""] * i, *rows[i]] for i in order]]
    ages = [["m", "n", *range(len(months))], *[[months[i], 100, *rows[i]] for i in order]]
    pairs = [[months[i], months[i + k], n, 100] for i in order for k, n in enumerate(rows[i])]
    for table in (calendar, ages, [["a", "b", "count", "sold"], *pairs]):
        pd.testing.assert_frame_equal(read(table).to_life_data(), expected)


def test_missing_shipments_are_named():
    with pytest.raises(DataError, match="No numbers were found for the units shipped.*shipped="):
        read("ship month,return month,count\n2024 01,2024 01,3\n2024 01,2024 02,4")


def running_totals(layout):
    """The calculators' Table 1, with each shipment's returns so far."""
    rows = [np.cumsum(row).tolist() for row in ROWS]
    if layout == "long":
        cells = [
            (MONTHS[i], MONTHS[i + k], SHIPPED[i], count)
            for i, row in enumerate(rows)
            for k, count in enumerate(row)
        ]
        return pd.DataFrame(cells, columns=["ship month", "return month", "shipped", "returns"])
    if layout == "age":
        table = pd.DataFrame([row + [None] * i for i, row in enumerate(rows)], columns=range(1, 6))
    else:
        table = pd.DataFrame([[None] * i + row for i, row in enumerate(rows)], columns=MONTHS)
    return table.assign(Month=MONTHS, Shipped=SHIPPED)


@pytest.mark.parametrize("layout", ["calendar", "age", "long"])
def test_running_totals(layout):
    table = running_totals(layout)
    with pytest.warns(DataWarning, match="cumulative=True"):
        read_nevada(table)
    pd.testing.assert_frame_equal(read_nevada(table, cumulative=True).to_life_data(), TABLE_2)
    assert read_nevada(table, cumulative=False).by_age().iloc[0].tolist() == [3, 12, 18, 28, 34]


def test_running_totals_are_checked():
    table = running_totals("calendar").assign(Total=[34, 32, 23, 15, 5])
    pd.testing.assert_frame_equal(read_nevada(table, cumulative=True).to_life_data(), TABLE_2)
    for value, fault in [(11, "falls in row 'Jan', column 'Mar'"), (np.nan, "follows a blank")]:
        table.loc[0, "Mar"] = value
        with pytest.raises(DataError, match=fault):
            read_nevada(table, cumulative=True)
