"""What a spreadsheet would spoil in the workbook of a report."""

import numpy as np
import pandas as pd
from dated_claims import PLAIN, fleet, model, weibull
from reports import sheets

import wsurv
from wsurv.base.report.workbook import _sheet_name

NUMBERS = [1234567890123456781, 1234567890123456782]


def cells(book):
    return [cell for rows in book.values() for row in rows for cell in row]


def test_long_part_numbers_keep_their_digits():
    sales, _, keywords = fleet([80] * 8, life={"a": weibull(0.3), "b": weibull(0.2)})
    claims = keywords["claims"]
    claims["part"] = np.where(claims["part"] == "a", *NUMBERS)
    book = sheets(model(sales, keywords, **PLAIN).fit(), backtest=False)
    assert {*map(str, NUMBERS)} <= set(cells(book))
    assert not [cell for cell in cells(book) if isinstance(cell, int | float) and cell > 1e17]


def test_labels_of_digits_stay_as_they_are_written():
    lives = np.random.RandomState(0).weibull(2, 60)
    for modes in (NUMBERS, ["007", "08"]):
        data = pd.DataFrame({"life": lives, "mode": modes * 30})
        book = sheets(wsurv.CompetingWeibull.from_formula("life ~ 1", data, mode="mode").fit())
        assert {*map(str, modes)} <= set(cells(book))
        assert not [cell for cell in cells(book) if isinstance(cell, int | float) and cell > 1e17]


def test_the_names_of_sheets_are_short_and_distinct():
    names = []
    for title in ["x" * 40] * 11 + ["X" * 40, "\U0001f527" * 20, "[?]", "History", "Answer"]:
        names.append(_sheet_name(title, names))
    assert len({name.lower() for name in names}) == len(names)
    assert all(0 < len(name.encode("utf-16-le")) <= 2 * 31 for name in names)
    assert names[-2:] == ["History (2)", "Answer"]
