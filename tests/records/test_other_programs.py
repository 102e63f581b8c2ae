"""Files as spreadsheets, web pages, Spark and databases write them."""

import datetime
import io
import quopri
import re
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from openpyxl.utils.datetime import CALENDAR_MAC_1904

from wsurv import DataError, DataWarning, WeibullAFT, life_data, read_nevada, read_table
from wsurv.models.claims.reading.join import read_records

KEYS = {"unit": "serial", "start": "sold", "failed_at": "back", "observed_until": "2024-12-31"}
HOURS = [datetime.timedelta(hours=1234, minutes=30), datetime.timedelta(hours=6)]
WORKBOOKS = Path(__file__).parent / "workbooks"


def read(content, **options):
    return read_table(io.BytesIO(content.encode() if type(content) is str else content), **options)


def xlsx(*rows, mac=False, formats=()):
    book, file = openpyxl.Workbook(), io.BytesIO()
    if mac:
        book.epoch = CALENDAR_MAC_1904
    for row in rows:
        book.active.append(row)
    for place, form in dict(formats).items():
        book.active[place].number_format = form
    book.save(file)
    return file.getvalue()


def edited(content, edit):
    file = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as old, zipfile.ZipFile(file, "w") as new:
        for name in old.namelist():
            new.writestr(name, edit(old.read(name)))
    return file.getvalue()


def strict(xml):
    old, new = b"http://schemas.openxmlformats.org/", b"http://purl.oclc.org/ooxml/"
    xml = xml.replace(old + b"spreadsheetml/2006/main", new + b"spreadsheetml/main")
    return xml.replace(old + b"officeDocument/2006/", new + b"officeDocument/")


FLAWS = {
    "none": lambda xml: xml,
    "strict": strict,
    "empty fill": lambda xml: re.sub(rb"<fill>.*?</fill>", b"<fill/>", xml, count=1),
    "unlisted style": lambda xml: xml.replace(b'<c r="A2"', b'<c r="A2" s="99"'),
}


@pytest.mark.parametrize("flaw", FLAWS)
@pytest.mark.parametrize(("mac", "day"), [(False, "2020-01-30"), (True, "2024-01-31")])
def test_workbooks(flaw, mac, day):
    rows = [
        ["part", "Sale Date", "seen", "run", "km"],
        ["fan", 43860, datetime.datetime(2024, 3, 5), HOURS[0], 1.5],
        ["fan_x000D_", 43860, datetime.datetime(2024, 3, 6), HOURS[1], "#DIV/0!"],
    ]
    content = xlsx(*rows, mac=mac, formats={"D2": "[h]:mm", "D3": "[h]:mm"})
    with pytest.warns(DataWarning, match="#DIV/0!"):
        table = read(edited(content, FLAWS[flaw]))
    assert table["part"].tolist() == ["fan", "fan"]
    assert table["Sale Date"].tolist() == [pd.Timestamp(day)] * 2
    assert table["seen"].dt.strftime("%F").tolist() == ["2024-03-05", "2024-03-06"]
    assert table["run"].tolist() == HOURS
    np.testing.assert_array_equal(table["km"], [1.5, np.nan])


@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods"])
def test_the_1904_system_of_other_workbooks(suffix):
    assert read_table(WORKBOOKS / f"mac.{suffix}")["Sale Date"][0] == pd.Timestamp("2024-01-31")


def test_the_1904_system_in_every_reader():
    sales = xlsx(["serial", "sold", "back"], ["A", 43860, datetime.date(2024, 2, 10)], mac=True)
    assert life_data(io.BytesIO(sales), **KEYS)["life"].tolist() == [10]
    records = read_records(io.BytesIO(sales), **KEYS)
    assert (records.claims.failed - records.claims.start).tolist() == [10]
    rows = [["Month", "Shipped", 43830, 43861], [43830, 90, 1, 2], [43861, 80, None, 3]]
    chart = read_nevada(io.BytesIO(xlsx(*rows, mac=True)))
    assert chart.shipped.index.astype(str).tolist() == ["2024-01", "2024-02"]


def test_a_long_list_with_serial_dates():
    text = "shipped_on,returned_on,shipped,returns\n"
    text += "45292,45292,90,3\n45292,45323,90,9\n45323,45323,80,4"
    totals = read_nevada(io.StringIO(text)).totals()
    assert totals.to_dict("list") == {"shipped": [90, 80], "returns": [3, 13]}


def test_a_strict_workbook_cannot_claim_a_huge_grid_or_stop_short():
    content = edited(xlsx(["a", "b"], [1, 2], [3, 4]), strict)
    with pytest.raises(DataError, match="cells"):
        read(edited(content, lambda xml: xml.replace(b'r="B3"', b'r="XFD1000000"')))
    with pytest.raises(DataError, match="not a readable workbook"):
        read(edited(content, lambda xml: xml.partition(b'<row r="3"')[0]))


@pytest.mark.parametrize("prefix", ["", "ss:"])
def test_xml_spreadsheets(prefix):
    def row(*cells):
        data = (f'<Cell><Data ss:Type="String">{cell}</Data></Cell>' for cell in cells)
        return f"<Row>{''.join(data)}</Row>"

    rows = row("serial", "sold", "back", "note")
    rows += row("A", "43860", "<![CDATA[2024-02-10]]>", "<![CDATA[<b> &amp; Łódź]]>")
    book = f'<Workbook><Date1904/><Worksheet ss:Name="S"><Table>{rows}</Table></Worksheet>'
    book = re.sub(r"(</?)(?=[A-Z])", rf"\1{prefix}", book + "</Workbook>")
    content = f'<?xml version="1.0" encoding="ISO-8859-2"?>{book}'.encode("iso-8859-2")
    table = life_data(io.BytesIO(content), **KEYS)
    assert table[["life", "failed", "note"]].iloc[0].tolist() == [10, 1, "<b> &amp; Łódź"]


def page(cell="1.5", head=""):
    return f"{head}<table><tr><th>part<th>km<tr><td>fan<td>{cell}<tr><td>pump<td>2</table>"


@pytest.mark.parametrize(
    "text",
    [
        *(page(head=head) for head in ("<h2>Sales</h2>", "<p>Sales", '<font size="2">')),
        page('<span style="display: none">1</span>1.5'),
        page("<span hidden><span>1</span>1</span>1.5"),
        page('<i style="visibility:hidden">1<br></i><input hidden>1.5'),
        page('<b class="x key">1</b>1.5', "<style>p {x: 1} b.key, .y {display:none}</style>"),
        page(
            '<b class="web">1.5</b>', "<style>@media print {.a {x:1} .web {display:none}}</style>"
        ),
        page().replace("<tr><td>fan", '<tr style="display:none"><td>fan'),  # hidden by a filter
    ],
)
def test_web_pages(text):
    assert read(text).to_dict("list") == {"part": ["fan", "pump"], "km": [1.5, 2]}


def test_a_footnote_is_no_digit_and_a_name_is_no_tag():
    with pytest.warns(DataWarning, match=r"15\^1"):
        assert read(page("15<sup>1</sup>"))["km"][0] == "15^1"
    assert list(read("<id>,<km>\n1,2\n")) == ["<id>", "<km>"]


@pytest.mark.parametrize(
    ("word", "declared", "codec"),
    [
        ("насос", "windows-1251", "cp1251"),
        ("ポンプ①", "Shift_JIS", "cp932"),
        ("hûtõ €", "iso-8859-1", "cp1252"),
        ("Zürich", "iso-8859-1", "utf-8"),
        ("Zürich", "utf-8", "cp1252"),
        ("Zürich", "unheard-of", "cp1252"),
    ],
)
def test_a_declared_charset(word, declared, codec):
    for meta in ("charset={}", 'http-equiv="Content-Type" content="text/html; charset={}"'):
        text = page(head=f"<meta {meta.format(declared)}>").replace("fan", word)
        assert read(text.encode(codec))["part"][0] == word


def test_a_web_archive():
    head = (
        'MIME-Version: 1.0\nContent-Type: multipart/related; boundary="B"\n\n--B\n'
        "Content-Type: text/html\nContent-Transfer-Encoding: quoted-printable\n\n"
    )
    body = quopri.encodestring(page().replace("fan", "Lüfter").encode())
    assert read(head.encode() + body + b"\n--B--\n")["part"].tolist() == ["Lüfter", "pump"]


@pytest.mark.quick_cases(",")
@pytest.mark.parametrize("sep", "\t,;")
@given(
    st.lists(st.lists(st.sampled_from(["fan", '"', '5" disk']), min_size=3, max_size=3), min_size=1)
)
def test_ditto_marks(sep, rows):
    rows = [["x", "y", "z"], ["pump", "seal", "hose"], *rows]
    table = read("\n".join(map(sep.join, rows)), sep=sep, header=1)
    assert table.to_numpy().tolist() == rows[1:]


@pytest.mark.quick_cases(",")
@pytest.mark.parametrize("sep", "\t,;")
@given(st.lists(st.text('ab"\n,; ', max_size=6), min_size=1, max_size=4), st.permutations("ntk"))
def test_text_that_is_rightly_quoted_stays_whole(sep, notes, order):
    frame = pd.DataFrame({"n": range(len(notes)), "t": [f"x{t}x" for t in notes], "k": 7})[order]
    with warnings.catch_warnings(action="ignore"):
        table = read(frame.to_csv(sep=sep, index=False), sep=sep, header=1)
    assert table.to_dict("list") == frame.to_dict("list")


def test_other_stray_quotes():
    text = 'n\tnote\tkm\n1\t"big fan\t3\n2\tok\t4\n3\t5" disk\t6\n'
    assert read(text)["note"].tolist() == ['"big fan', "ok", '5" disk']
    assert read(text.replace("\t", ","))["note"].tolist() == ['"big fan', "ok", '5" disk']
    with pytest.warns(DataWarning, match="quote in line 2 makes one cell of lines 2 to 4"):
        read(text.replace("\t", ",").replace(" disk", ""))
    assert read('n,mark,km\n1,",",3\n2,"\nx",4\n')["mark"].tolist() == [",", "x"]


@pytest.mark.parametrize("row", [52, 252])
def test_a_trailing_comma(row):
    lines = ["a,b", *(f"{k},7" + "," * (k == row) for k in range(2, 300))]
    assert read("\n".join(lines)).to_dict("list") == {"a": list(range(2, 300)), "b": [7] * 298}


def test_the_empty_cells_of_databases():
    text = "serial\tsold\tback\tpart\tkm\nA\t2024-01-01\t\\N\t\\N\t\\N\n"
    text += "B\t2024-01-01\t2024-01-09\tfan\t5\nC\t2024-01-01\tinfinity\tfan\t6\n"
    assert read(text).iloc[0].isna().tolist() == [False, False, True, True, True]
    for sales in (io.StringIO(text), pd.read_csv(io.StringIO(text), sep="\t")):
        assert life_data(sales, **KEYS)["life"].tolist() == [365, 8, 365]


def test_durations_as_text():
    assert read("unit,hours\nA,1234:30\nB,6:00\nTotal,1240:30")["hours"].tolist() == HOURS
    assert read(pd.DataFrame({"u": ["A", "B"], "run": HOURS}).to_csv())["run"].tolist() == HOURS
    assert read("unit,at\nA,12:30\nB,6:00")["at"].tolist() == ["12:30", "6:00"]
    with pytest.warns(DataWarning, match="hours and minutes.*text='run'"):
        assert read("unit,run\nA,1234:30\nB,6:00")["run"].tolist() == HOURS


@pytest.mark.parametrize(("decimal", "second"), [(",", 1045), (".", 1.045), (None, 1.045)])
@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_the_decimal_mark_of_a_frame_of_text(decimal, second, dtype):
    text = pd.Series(["850", "1.045"], dtype=dtype)
    sales = {"serial": [1, 2], "sold": "2024-01-01", "back": "2024-01-02", "paid": text}
    records = read_records(sales, **KEYS, cost="paid", warranty="paid", decimal=decimal)
    assert records.claims.cost.tolist() == [850, second]
    assert records.units.term.tolist() == [850, int(second)]


def test_versions_in_a_workbook_stay_apart():
    assert read(xlsx(["v", "n"], ["1.1", "2.50"], ["1.10", 3])).to_dict("list") == {
        "v": ["1.1", "1.10"],
        "n": [2.5, 3],
    }


class TestParquet:
    @pytest.fixture(autouse=True)
    def _pyarrow(self):
        self.pa, self.pq = map(pytest.importorskip, ("pyarrow", "pyarrow.parquet"))

    def written(self, columns, **options):
        self.pq.write_table(self.pa.table(columns), file := io.BytesIO(), **options)
        return file.getvalue()

    def test_types(self):
        back = [datetime.datetime(9999, 12, 31), datetime.datetime(2024, 1, 11)]
        columns = {
            "serial": [b"A", b"B"],
            "sold": [datetime.date(2024, 1, 1)] * 2,
            "back": back,
            "version": ["1.1", "1.10"],
            "price": ["99.50", "12"],
            "run": HOURS,
            "long": [2**62 + 1, None],
            "tags": [["a", "b"], None],
            "place": [{"x": 1}, {"x": 2}],
        }
        content = self.written(columns, use_deprecated_int96_timestamps=True)
        table = read(content)
        for name in ("back", "version", "run"):
            assert table[name].tolist() == columns[name]
        assert table["serial"].tolist() == ["A", "B"]
        assert table["price"].tolist() == [99.5, 12]
        assert table["long"][0] == str(2**62 + 1)
        assert life_data(io.BytesIO(content), **KEYS)["life"].tolist() == [365, 10]
        assert WeibullAFT.from_formula("run ~ 1", table).endog.tolist() == [1234.5 / 24, 0.25]

    @pytest.mark.parametrize("serials", [["A", "B"], range(1, 3)])
    @pytest.mark.parametrize("drop", [True, False])
    def test_an_index_that_is_also_a_column(self, serials, drop):
        frame = pd.DataFrame({"serial": serials, "km": [5, 6]})
        indexed = frame.set_axis(pd.Index(serials, name="serial")).iloc[:, int(drop) :]
        assert read(indexed.to_parquet()).to_dict("list") == frame.to_dict("list")

    @pytest.mark.slow
    def test_periods_in_a_process_that_has_written_none(self, tmp_path):
        months = pd.period_range("2024-01", periods=2, freq="M")
        pd.DataFrame({"month": months, "n": [5, 6]}).to_parquet(tmp_path / "a")
        code = "import sys, wsurv; print(*wsurv.read_table(sys.argv[1])['month'])"
        printed = subprocess.check_output([sys.executable, "-c", code, tmp_path / "a"], text=True)
        assert printed.split() == ["2024-01", "2024-02"]

    def test_a_partitioned_folder(self, tmp_path):
        columns = {"km": [1, 2, 3], "lot": ["007", "008", None], "plant": ["a/b", "c d", "c d"]}
        self.pq.write_to_dataset(self.pa.table(columns), tmp_path, ["lot", "plant"])
        (tmp_path / "_SUCCESS").touch()
        table = read_table(tmp_path).astype(object)
        assert table.where(table.notna(), None).to_dict("list") == columns
        with pytest.raises(DataError, match="folder has .*max_size="):
            read_table(tmp_path, max_size=600)
        (tmp_path / "later.parquet").write_bytes(self.written({"km": [4.5], "new": ["x"]}))
        assert sorted(read_table(tmp_path)["km"]) == [1, 2, 3, 4.5]
        (tmp_path / "more.csv").write_text("km\n5")
        with pytest.raises(DataError, match="holds 'more.csv'"):
            read_table(tmp_path)
        (tmp_path / "_delta_log").mkdir()
        with pytest.raises(DataError, match="Delta table"):
            read_table(tmp_path)
