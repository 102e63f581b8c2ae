"""Whatever a file holds, a reader gives a result or a DataError.

Set WSURV_FUZZ to a number of rounds for a wider run.
"""

import contextlib
import io
import os
import random
import warnings
from pathlib import Path

import pandas as pd
import pytest

from wsurv import (
    DataError,
    DataWarning,
    NoEstimateError,
    WarrantyClaims,
    life_data,
    read_nevada,
    read_table,
)

ROUNDS = int(os.environ.get("WSURV_FUZZ", 40))
TABLES = [
    "id,sold,back,n,term\nA,2024-01-05,25/03/2024,2,12 months\n"
    "B,2024-02-15,,3.5,1 year\nC,2024-02-16,0,1,9 days",
    "Month,Shipped,Jan,Feb,Mar,Total\nJan,100,3,9,6,18\nFeb,110,-,4,1,5\nMar,124,,,4,4",
    "Month,Shipped,1,2,3\n2024-01,100,3,9,6\n2024-02,110,4,1,\n2024-03,124,4,,",
    "ship,return,count,shipped\n2024-01,2024-01,3,90\n2024-01,2024-02,1,90\n2024-02,2024-02,4,80",
    "ship month,age,returns,shipped\n45292,1,3,90\n45292,2,1,90\n45323,1,4,80",
]
_CELLS = (
    ",0,-1,1,2,99,1e999,1e308,inf,nan,1.5,1.234,(5),5-,$,²,٣,½,9999,45292,20240101,99991231,"
    "0001-01-01,9999-12-31,2024-02-30,2024-W99,2024Q1,Q4 0000,Jan,Jan 0000,Dec 9999,01/02/03,"
    "01.02.2024,2024-01-01T24:59:60+19:59,1-JAN-24 02.15.00 PM,00.00.0000,Total,Subtotal,*,Result,"
    'Average,Date,days,#REF!,TRUE,id,sold,Month,age,unnamed_1,",\n,;,\t,\0,<table>,sep=;,---,\u0130'
)
CELLS = _CELLS.split(",")


def mangled(rng):
    rows = [line.split(",") for line in rng.choice(TABLES).splitlines()]
    for _ in range(rng.choice([1, 1, 2, 3, 8])):
        i = rng.randrange(len(rows))
        j, cell = rng.randrange(len(rows[i])), rng.choice(CELLS)
        match rng.randrange(9):
            case 0 | 1:
                rows[i][j] = cell
            case 2:
                at = rng.randint(0, len(rows[i][j]))
                rows[i][j] = rows[i][j][:at] + cell + rows[i][j][at + rng.randrange(3) :]
            case 3:
                rows.insert(rng.randint(0, len(rows)), list(rows[i]))
            case 4:
                rows.insert(
                    i + rng.randrange(2), [rng.choice(["", cell, *CELLS[:5]]) for _ in rows[i]]
                )
            case 5:
                rows = rows[:i] + rows[i + rng.choice([1, 9]) :] or rows
            case 6:
                rows = [row[:j] + row[j + 1 :] or row for row in rows]
            case 7:
                rows = [rows[0]] + [[*row[:j], cell, *row[j + 1 :]] for row in rows[1:]]
            case 8:
                rows[i] = [cell, *rows[i][1:]]
    return "\n".join(map(rng.choice(",;\t").join, rows))


@contextlib.contextmanager
def result_or_data_error(what):
    try:
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            yield
    except (DataError, NoEstimateError):
        pass
    except Exception as error:
        error.add_note(repr(what))
        raise


@pytest.mark.quick_cases("0")
@pytest.mark.parametrize("seed", range(4))
def test_cells_and_layouts(seed):
    rng = random.Random(seed)
    for _ in range(ROUNDS):
        text = mangled(rng)
        with result_or_data_error(text):
            assert len(read_table(io.StringIO(text)))
        options = {"blank": rng.choice([None, 0]), "cumulative": rng.choice([None, None, True])}
        with result_or_data_error((text, options)):
            read_nevada(io.StringIO(text), **options).to_life_data()
        keys = {"start": "sold", "failed_at": "back", "observed_until": "2024-12-31"}
        keys |= {"warranty": rng.choice([None, "2 years", "term", "n"]), "on_invalid": "drop"}
        files = [io.StringIO(text) for _ in range(rng.choice([1, 2]))]
        keys |= {"count": rng.choice([None, "n"]), "unit": rng.choice(["id", "id", "sold"])}
        with result_or_data_error((text, len(files), keys)):
            assert (life_data(*files, **keys)["life"] > 0).all()
        keys |= {"cost": rng.choice([None, "n"]), "reported_at": rng.choice([None, "back"])}
        keys |= {"claims": io.StringIO(text) if len(files) > 1 else None}
        with result_or_data_error((text, keys)):
            assert WarrantyClaims.from_formula("~ 1", io.StringIO(text), **keys).nobs > 0


@pytest.mark.quick_cases("0")
@pytest.mark.parametrize("seed", range(2))
def test_a_cell_of_any_pieces(seed):
    rng = random.Random(seed)
    pieces = [
        *CELLS,
        *"0123456789-/.:, T+e'(",
        "\u2212",
        "\xa0",
        "年",
        "AM",
        "UTC",
        "9" * 400,
        "-" * 900,
    ]
    for _ in range(ROUNDS):
        cell = "".join(rng.choices(pieces, k=rng.randint(1, 5)))
        for other in ("12.5", "2024-01-05"):
            text = pd.DataFrame({"date": [other, cell, other], "n": 1}).to_csv(index=False)
            with result_or_data_error(text):
                assert len(read_table(io.StringIO(text)))
        for keyword in ("observed_until", "warranty"):
            keys = {"observed_until": "2024-12-31", keyword: cell}
            with result_or_data_error(keys):
                sales = {"sold": ["2024-01-05"], "back": [None]}
                assert len(life_data(sales, start="sold", failed_at="back", **keys))


@pytest.mark.parametrize("name", ["sales.xls", "sales.xlsb", "sales.ods"])
def test_damaged_workbooks(name):
    rng = random.Random(0)
    whole = (Path(__file__).parent / "workbooks" / name).read_bytes()
    for k in range(ROUNDS):
        content = bytearray(whole[: rng.choice([len(whole)] * 3 + [rng.randrange(len(whole))])])
        for _ in range(rng.choice([1, 5]) * bool(content)):
            content[rng.randrange(len(content))] = rng.randrange(256)
        with result_or_data_error(k):
            assert len(read_table(io.BytesIO(content)))
