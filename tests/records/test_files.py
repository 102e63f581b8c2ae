"""Formats and encodings that company systems export read as the clean file does."""

import bz2
import gzip
import io
import lzma
import zipfile
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from wsurv import DataError, DataWarning, read_table

CSV = "serial,sold,region,price\n007,2024-01-05,Zürich,1.234\n008,2024-02-15,NA,99\n".encode()
CLEAN = pd.DataFrame(
    {
        "serial": ["007", "008"],
        "sold": pd.to_datetime(["2024-01-05", "2024-02-15"]).astype("M8[us]"),
        "region": ["Zürich", "NA"],
        "price": [1.234, 99],
    }
)
HTML = """<html><head><style>td {color: red}</style></head><body><table>
<tr><td colspan=4>Sales<tr><th>serial<th>sold<th>region<th>price
<tr><td>007<td>5 Jan 2024<td><b>Z&uuml;rich</b><td>1.2340
<tr><td>008<td>2024-02-15<td>NA<script>x</script><td>&nbsp;99</table></body></html>"""
XML = (
    '<?xml version="1.0"?><Workbook><Worksheet ss:Name="Sales"><Table>'
    + "".join(
        '<Row><Cell ss:Index="2"/>'
        + "".join(
            f'<Cell><Data ss:Type="{"Number" if c == "1.234" else "String"}">{c}</Data></Cell>'
            for c in line.split(",")
        )
        + "</Row>"
        for line in CSV.decode().splitlines()
    )
    + "</Table></Worksheet></Workbook>"
)
WORKBOOKS = {p.suffix: p.read_bytes() for p in Path(__file__).parent.glob("workbooks/sales.*")}


def zipped(**files):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return file.getvalue()


FILES = {
    **{suffix: WORKBOOKS[suffix] for suffix in (".xls", ".xlsb", ".ods")},
    "gz": gzip.compress(CSV),
    "bz2": bz2.compress(CSV),
    "xz": lzma.compress(CSV),
    "zip": zipped(**{"out/sales.csv": CSV, "__MACOSX/x": "x", "README.txt": "Read me"}),
    "zipped workbook": zipped(sales=WORKBOOKS[".ods"]),
    "html": HTML.encode(),
    "html in UTF-16": HTML.encode("utf-16"),
    "xml": XML.encode(),
}


def read(content, **options):
    return read_table(io.BytesIO(content), **options)


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_formats(content):
    pd.testing.assert_frame_equal(read(content), CLEAN)


def test_parquet():
    pytest.importorskip("pyarrow")
    exact = CLEAN.assign(price=[Decimal("1.234"), Decimal(99)])
    for frame in (CLEAN, CLEAN.set_index("serial"), CLEAN.set_axis([5, 3]), exact):
        pd.testing.assert_frame_equal(read(frame.to_parquet()), CLEAN)
    with pytest.raises(DataError, match="cells, past the limit"):
        read(pd.DataFrame({"x": [0] * 10**5}).to_parquet(), max_size=10**4)


def test_a_zip_of_several_tables_needs_a_name():
    both = zipped(**{"sales.csv": CSV, "claims.csv": "a,b\n1,2"})
    with pytest.raises(DataError, match="'sales.csv', 'claims.csv'.*sheet="):
        read(both)
    pd.testing.assert_frame_equal(read(both, sheet="sales.csv"), CLEAN)


def test_merged_cells_keep_their_neighbours_in_place():
    page = "<table><tr><td>a<td>b<tr><td rowspan=2>x<td>1<tr><td>2</table>"
    assert read(page.encode())["b"].tolist() == [1, 2]
    with pytest.raises(DataError, match="stops in the middle"):
        read(page[:-12].encode())


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lambda text: zipped(a=text)])
@pytest.mark.parametrize("keyword", ["max_size", "max_unpacked"])
def test_limits_hold_once_unpacked(pack, keyword):
    with pytest.raises(DataError, match=f"unpacked file has .*{keyword}="):
        read(pack(b"1,2\n" * 10**4), **{keyword: 10**4})


def test_a_small_file_cannot_claim_a_huge_grid():
    with pytest.raises(DataError, match="over 99% of them are empty"):
        read(b"a," * 10**4 + b"\n1" * 10**4)
    far = (
        '<table:table><table:table-row table:number-rows-repeated="90000"/><table:table-row>'
        '<table:table-cell table:number-columns-repeated="999"/>'
        '<table:table-cell office:value-type="float" office:value="1"/>'
    )
    with pytest.raises(DataError, match="90,001,000 cells"):
        read(zipped(**{"content.xml": far}))


@pytest.mark.parametrize(
    ("words", "encoding"),
    [
        *[(w, "cp1250") for w in ["Győr Pécs", "hűtő", "Łódź", "Gdańsk", "Žatec Plzeň"]],
        *[(w, "cp1250") for w in ["Přerov Budějovice", "Timişoara Bacău", "Čakovec Đakovo"]],
        *[(w, "cp1254") for w in ["İstanbul", "Eskişehir Muğla", "Ayd\u0131n", "Şişli"]],
    ],
)
def test_code_pages_are_guessed_aloud(words, encoding):
    content = f"city,n\n{words},1\n".encode(encoding)
    with pytest.warns(DataWarning, match=f"guess.*encoding='{encoding}'"):
        assert read(content)["city"][0] == words
    assert read(content, encoding=encoding)["city"][0] == words


@pytest.mark.parametrize(
    "words",
    [
        *["São Paulo botões Camões mãe", "Tromsø Århus Næstved", "España Logroño nº1", "5 µm"],
        *["août sûr brûlé dû Bruyères pièce problème", "Reykjavík Þór Hafnarfjörður"],
        *["Forlì Cantù può", "Zürich Straße", "Citroën Škoda", "Liège Genève Sèvres"],
    ],
)
def test_western_text_passes_in_silence(words):
    assert read(f"city,n\n{words},1\n".encode("cp1252"))["city"][0] == words
