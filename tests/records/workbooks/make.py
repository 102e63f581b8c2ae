"""Write two made-up tables in three formats. Needs xlwt, odfpy and pyxlsbwriter."""

import zipfile
from datetime import datetime
from pathlib import Path

ROWS = [
    ["serial", "sold", "region", "price"],
    ["007", datetime(2024, 1, 5), "Zürich", 1.234],
    ["008", datetime(2024, 2, 15), "NA", 99],
]
#: In the 1904 system, this is 31 January 2024.
MAC = [["Sale Date", "n"], [43860, 1]]


def edit(path, member, change):
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    members[member] = change(members[member])
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def set_first_flag(book):
    place = book.index(b"\x99\x01") + 3  # the record BrtWbProp, after its size
    return book[:place] + bytes([book[place] | 1]) + book[place + 1 :]


if __name__ == "__main__":
    import pandas as pd
    import xlwt
    from pyxlsbwriter import XlsbWriter

    here = Path(__file__).parent
    book = xlwt.Workbook()
    sheet = book.add_sheet("Sales")
    for i, row in enumerate(ROWS):
        for j, value in enumerate(row):
            style = xlwt.easyxf(num_format_str="dd.mm.yyyy" if j == 1 else "general")
            sheet.write(i + 2, j + 1, value, style)
    book.save(here / "sales.xls")
    pd.DataFrame(ROWS[1:], columns=ROWS[0]).to_excel(here / "sales.ods", index=False, engine="odf")
    with XlsbWriter(str(here / "sales.xlsb")) as writer:
        writer.add_sheet("Sales")
        writer.write_sheet(ROWS)

    book = xlwt.Workbook()
    book.dates_1904, sheet = True, book.add_sheet("Sales")
    for i, row in enumerate(MAC):
        for j, value in enumerate(row):
            sheet.write(i, j, value)
    book.save(here / "mac.xls")
    pd.DataFrame(MAC[1:], columns=MAC[0]).to_excel(here / "mac.ods", index=False, engine="odf")
    start = b"<office:spreadsheet>"
    setting = b'<table:calculation-settings><table:null-date table:date-value="1904-01-01"/>'
    setting += b"</table:calculation-settings>"
    edit(here / "mac.ods", "content.xml", lambda xml: xml.replace(start, start + setting))
    with XlsbWriter(str(here / "mac.xlsb")) as writer:
        writer.add_sheet("Sales")
        writer.write_sheet(MAC)
    edit(here / "mac.xlsb", "xl/workbook.bin", set_first_flag)
