import csv
import io
import zipfile
from datetime import date

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsurv import DataError, DataWarning, read_table

NAMES = ["serial", "sold", "region", "price", "hours"]
ROWS = [
    ["00123", date(2024, 1, 5), "NA", 1234.5, 1200],
    ["00124", date(2024, 2, 15), "Zürich, Süd", 99.95, 3],
    ["00125", date(2024, 3, 25), "EU", 10.0, 45000],
]
CLEAN = pd.DataFrame(ROWS, columns=NAMES).astype({"sold": "M8[us]"})


def saved(sep=",", dates="%Y-%m-%d", number=str, above=(), below=(), pad="", margin=()):
    def cell(value):
        if isinstance(value, date):
            return value.strftime(dates)
        return pad + (value if isinstance(value, str) else number(value)) + pad

    file = io.StringIO()
    rows = [[*margin, *map(cell, row), *margin] for row in [NAMES, *ROWS]]
    csv.writer(file, delimiter=sep).writerows([*above, *rows, *below])
    return file.getvalue()


def read(text, /, **options):
    return read_table(io.StringIO(text), **options)


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def packed(book):
    file = io.BytesIO()
    book.save(file)
    file.seek(0)
    return file


def grouped(marks):
    return lambda value: f"{value:,}".translate(str.maketrans(",.", marks))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encodings(encoding, tmp_path):
    (tmp_path / "sales.csv").write_bytes(saved().encode(encoding))
    pd.testing.assert_frame_equal(read_table(tmp_path / "sales.csv"), CLEAN)


@pytest.mark.parametrize(
    ("word", "encoding"),
    [("Москва", "cp1251"), ("東京", "cp932"), ("北京", "gbk")],
)
def test_other_code_pages_need_the_keyword(word, encoding):
    content = f"city,n\n{word},1\n".encode(encoding)
    with pytest.raises(DataError, match="Line 2 .* encoding="):
        read_table(io.BytesIO(content))
    assert read_table(io.BytesIO(content), encoding=encoding)["city"].tolist() == [word]


@pytest.mark.parametrize(
    "style",
    [
        {"sep": ";"},
        {"sep": "\t"},
        {"sep": "|"},
        {"sep": ";", "above": [["sep=;"]]},
        {"number": grouped(",.")},
        {"number": grouped(".,")},
        {"number": grouped(".,"), "sep": ";"},
        {"number": grouped("\xa0,"), "sep": ";"},
        {"number": grouped("'."), "sep": ";"},
        {"number": "{:.6E}".format},
        {"number": "${:,.2f}".format},
        {"above": [["Sales, first quarter"], []]},
        {"above": [["Sales, 2024"], ["North, South"]], "sep": ";"},
        {"above": [["Exported:", "2024-04-01"], ["By", "ERP"]]},
        {"above": [["Unit", "", "", "Figures", ""]]},
        {"below": [[], ["", "", ""], ["Total", "", "", "1344.45", "46203"]]},
        {"below": [["Grand total:", "3"], ["Source: the ERP system"]]},
        {"pad": " \xa0"},
        {"margin": [""]},
        *[
            {"dates": form}
            for form in [
                *["%d/%m/%Y", "%m/%d/%y", "%d.%m.%Y", "%Y/%m/%d", "%d %b %Y", "%d-%b-%y"],
                *["%B %d, %Y", "%A, %d %B %Y", "%d%b%Y", "%Y-%m-%dT00:00:00+02:00"],
                "%m/%d/%Y 12:00 AM",
            ]
        ],
    ],
)
def test_each_way_of_saving_gives_the_clean_frame(style):
    pd.testing.assert_frame_equal(read(saved(**style)), CLEAN)


def test_workbook():
    table = [[None, *row] for row in [NAMES, *ROWS, ["Total", None, None, "=SUM(E4:E6)"]]]
    book = workbook(Notes=[["Read me"], ["first"]], Data=[["Sales"], [], *table])
    book["Data"]["B4"] = 123
    book["Data"]["B4"].number_format = "00000"
    pd.testing.assert_frame_equal(read_table(packed(book)), CLEAN)


def test_a_workbooks_own_numbers_are_never_ambiguous():
    book = workbook(Data=[["x", "y"], [1.234, "2,5"], ["3,5", 4.125]])
    assert read_table(packed(book)).to_dict("list") == {"x": [1.234, 3.5], "y": [2.5, 4.125]}


def test_several_tables_need_a_sheet():
    book = workbook(Old=[["a", "b"], [1, 2]], New=[NAMES, *ROWS])
    with pytest.raises(DataError, match="sheets 'Old', 'New'.*sheet="):
        read_table(packed(book))
    with pytest.raises(DataError, match="no sheet 'Newer'"):
        read_table(packed(book), sheet="Newer")
    for sheet in ("new", 1):
        pd.testing.assert_frame_equal(read_table(packed(book), sheet=sheet), CLEAN)


@pytest.mark.parametrize(
    ("text", "keyword", "values"),
    [
        ("n,x\n1,03/04/05", "dayfirst", {True: "2005-04-03", False: "2005-03-04"}),
        ('n,x\n1,"1,234"', "decimal", {".": 1234, ",": 1.234}),
        ("n;x\n2.5;1.234", "decimal", {".": 1.234}),
        ("x\n1,234\n2,345", "decimal", {".": 1234, ",": 1.234}),
    ],
)
def test_what_is_ambiguous_is_refused(text, keyword, values):
    with pytest.raises(DataError, match=f"'x' is ambiguous.* row 2.*{keyword}="):
        read(text)
    for option, value in values.items():
        assert str(read(text, **{keyword: option})["x"][0]).startswith(str(value))


def test_another_column_can_settle_it():
    assert read("a,b\n13/04/05,03/04/05")["b"][0] == pd.Timestamp("2005-04-03")
    assert read("a;b\n2,5;1.234")["b"][0] == 1234
    assert read("a,b\n1,1.234")["b"][0] == 1.234


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("x\n1,5\n2,25", {"x": [1.5, 2.25]}),
        ("Lives\n\nx\n1\n2", {"x": [1, 2]}),
        ("Exported,2024-01-01\nBy,ERP\n\na,b\nu,1", {"a": ["u"], "b": [1]}),
        ("a,b\nu,v\n\nw,z", {"a": ["u", "w"], "b": ["v", "z"]}),
        ("a,,c\n1,2,3\n4,5,6", {"a": [1, 4], "unnamed_2": [2, 5], "c": [3, 6]}),
        (",a\n0,5\n1,6", {"unnamed_1": [0, 1], "a": [5, 6]}),
        ("id,x\n12345678901234567,12E3", {"id": ["12345678901234567"], "x": ["12E3"]}),
        ("id,v\n1,1.2.10\n2,1.2.11\nA3,2.0.10", {"id": ["1", "2", "A3"]}),
        ("who,n,city\nBP,1,Hull\nTotal,1,Paris", {"who": ["BP", "Total"]}),
        ("region,ok\nNA,TRUE\nNA,false", {"region": ["NA", "NA"], "ok": [True, False]}),
        ('a,b\n"x\ny",1', {"a": ["x\ny"]}),
    ],
)
def test_small_tables(text, expected):
    assert read(text)[list(expected)].to_dict("list") == expected


def test_missing_values():
    frame = read("n,d,t,e\n1,2024-01-31,x,\nNA,n/a,,\n-,,y,")
    assert frame.isna().sum().tolist() == [2, 2, 1, 3]
    assert [dtype.kind for dtype in frame.dtypes] == ["f", "M", "O", "f"]


def test_text_and_header_keywords():
    assert read("a,b\n1.10,2", text="A")["a"].tolist() == ["1.10"]
    assert read("x,y\na,b\n1,2", header=2).to_dict("list") == {"a": [1], "b": [2]}


@pytest.mark.parametrize(
    ("text", "message", "rows"),
    [
        ("a,x\nu,1\nv,2\nw,about 3", "'x' is left as text.* row 4", 3),
        ("a,x\nu,2024-01-31\nv,2024-02-31", "no date in row 3", 2),
        ("a,x\nu,1\nv,2\nTotal,9", "gives 9 for 'x', but the rows add up to 3", 2),
        ("a,x\nu,1\nv,2\n,3", "Row 4 holds the sums", 2),
        ("a,x\nu,1\nSubtotal,1\nv,2\nTotal,3", "subtotals in row 3", 2),
        ("a,x\nu,2024-03-01\nv,25/01/2024", "may have swapped", 2),
    ],
)
def test_doubts_are_reported(text, message, rows):
    with pytest.warns(DataWarning, match=message):
        assert len(read(text)) == rows


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("a,b\n", {}, "no rows below"),
        ("1,2\n3,4", {}, "starts with values"),
        ("a,a\n1,2", {}, "repeats column 'a'"),
        ("a,b\n1,2\n1,234,5\n3,4", {}, "more fields than column names in row 3"),
        ("a,b\n" + "1,2\n" * 300 + "1,234,5", {}, "more fields than column names in row 302"),
        ('a,b\n1,"2\n3,4', {}, "never closed"),
        ("d\n13/01/2024\n01/13/2024", {}, "two ways.*row 2.*row 3"),
        ("d\n01/13/2024", {"dayfirst": True}, "does not fit dayfirst=True"),
        ("d\n24/01/02\n24/02/28", {}, "year first"),
        ("a,b\n1,2", {"header": 7}, "not a filled row"),
        ("a,b\n1,2", {"max_size": 5}, "max_size="),
        ("a" + "," * 50 + "\n" * 50, {"max_size": 200}, "cells, past the limit"),
    ],
)
def test_bad_files_are_refused(text, options, message):
    with pytest.raises(DataError, match=message):
        read(text, **options)


def test_limits_and_other_formats(tmp_path):
    path = tmp_path / "big.xlsx"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("[Content_Types].xml", bytes(10**6))
    with pytest.raises(DataError, match="1,000,000 bytes unpacked.*max_unpacked="):
        read_table(path, max_unpacked=10**5)
    with pytest.raises(DataError, match="bytes, past the limit of 100.*max_size="):
        read_table(path, max_size=100)
    with pytest.raises(DataError, match="not a readable workbook"):
        read_table(path)
    with pytest.raises(DataError, match="Save it again as .xlsx"):
        read_table(io.BytesIO(b"\xd0\xcf\x11\xe0" + bytes(50)))


@given(
    st.lists(
        st.tuples(st.integers(-(10**9), 10**9), st.dates(date(1970, 1, 1), date(2060, 1, 1))),
        min_size=1,
    ),
    st.sampled_from([",.", ".,", " ,"]),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_numbers_and_dates_survive_any_locale(rows, marks, sep, dayfirst):
    file = io.StringIO()
    form = "%d/%m/%y" if dayfirst else "%m/%d/%y"
    text = [
        [f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks)), day.strftime(form)]
        for cents, day in rows
    ]
    csv.writer(file, delimiter=sep).writerows([["x", "d"], *text])
    frame = read(file.getvalue(), dayfirst=dayfirst)
    np.testing.assert_array_equal(frame["x"], [cents / 100 for cents, _ in rows])
    assert frame["d"].dt.date.tolist() == [day for _, day in rows]


@pytest.mark.parametrize(
    "text",
    [
        "id,life\nA,10\nB,20\nTotal (2 units),30",
        "id,life\nA,10\nB,20\nTOTAL SALES,30",
        "id,life\nA,10\nid,life\nB,20",
        "id,life\nTotal,30\nA,10\nB,20",
        "id,life\nA,10\nB,20\nSum of all,30",
        "id,life\n,hours\nA,10\nB,20",
        "id,life\n,(days)\nA,10\nB,20",
        "# exported\n# by the ERP, today\nid,life\nA,10\nB,20",
        "id,life\n---,-----\nA,10\nB,20\n\x1a",
        "```csv\nid,life\nA,10\nB,20\n```",
        'id,life\n="A",10\n"=""B""",20',
    ],
)
def test_what_surrounds_the_records_is_set_aside(text):
    assert read(text).to_dict("list") == {"id": ["A", "B"], "life": [10, 20]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("id,life\nA,10\nB,20\nC,60\nTotal,90\nAverage,30", "rows 5, 6 are left out"),
        ("id,life\nA,10\nA,20\nA Total,30\nB,60\nB Total,60\nGrand Total,90", "rows 4, 6 are"),
        (
            "id,life,n\n,uptime,tally\nA,10,1\nB,20,1\nC,60,1",
            "Row 2 is taken as the columns' units",
        ),
    ],
)
def test_rows_that_are_not_records_are_reported(text, message):
    with pytest.warns(DataWarning, match=message):
        assert read(text)["life"].tolist() == [10, 20, 60]


def test_a_record_that_only_looks_like_a_total_is_kept():
    assert len(read("who,n\nBP,1\nTotal Energies,1\nMean Well,5\nShell,1")) == 4
    assert len(read("who,n\nBP,unknown\nEni,1\nShell,2", text="n")) == 3
    with pytest.warns(DataWarning, match="Row 5 equals the sums .* is kept"):
        assert len(read("life,n\n10,1\n20,0\n15,1\n45,2")) == 4


def test_negative_money_and_doubtful_code_pages():
    assert read("id,x\na,-$5.50\nb,$6.00")["x"].tolist() == [-5.5, 6]
    assert read_table(io.BytesIO("a,b\nŠkoda,Citroën".encode("cp1252")))["a"][0] == "Škoda"


@pytest.mark.parametrize("options", [{"encoding": "ansi-ish"}, {"sep": ", "}, {"dayfirst": "yes"}])
def test_bad_keywords_are_named(options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read_table(io.BytesIO(b"a,b\nx,1"), **options)
