"""Reports for the tests, and the reading of their workbooks."""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import openpyxl
from dated_claims import DELAY, PLAIN, fleet, model, weibull

HOSTILE = [
    "<script>alert(1)</script>",
    "=1+1",
    "$x$",
    "$\\frac{$",
    "<img src=x.png>",
    "{{ 7 * 7 }}",
]


def workbook(res, **options):
    with tempfile.TemporaryDirectory() as folder:
        return openpyxl.load_workbook(res.report(Path(folder, "report.xlsx"), **options))


def sheets(res, **options):
    """Each sheet's rows of values, by its title."""
    return {sheet.title: list(sheet.values) for sheet in workbook(res, **options)}


def words(rows):
    return " ".join(cell for row in rows for cell in row if isinstance(cell, str))


@cache
def hostile_claims():
    """A fit with hostile parts, a bad batch in October, and a claim of a unit that is not known."""
    lives = {name: weibull(0.15 / (k + 1)) for k, name in enumerate(HOSTILE)}
    batches = [1] * 5 + [4, 1, 1]
    sales, _, keywords = fleet([300] * 8, life=lives, batches=batches, cost=[9e5, 4e6], delay=DELAY)
    claims = keywords["claims"].astype({"serial": object})
    claims.loc[2, "serial"] = "=<b>stray</b>"
    with warnings.catch_warnings(action="ignore"):
        return model(sales, keywords, claims=claims, on_invalid="drop", **PLAIN).fit()


@cache
def hostile_page():
    """The text of that fit's page, which is slow to draw."""
    options = {"title": "</title><script>alert(2)</script>", "currency": "<i>", "backtest": False}
    with tempfile.TemporaryDirectory() as folder:
        return hostile_claims().report(Path(folder, "page.html"), **options).read_text("utf-8")
