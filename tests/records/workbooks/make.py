"""Write one made-up table in three formats. Needs xlwt, odfpy and pyxlsbwriter."""

from datetime import datetime
from pathlib import Path

ROWS = [
    ["serial", "sold", "region", "price"],
    ["007", datetime(2024, 1, 5), "Zürich", 1.234],
    ["008", datetime(2024, 2, 15), "NA", 99],
]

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
