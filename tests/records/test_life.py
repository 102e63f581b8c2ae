import io
import pickle
import warnings
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from wsurv import DataError, DataWarning, life_data, read_table

APPENDIX_A = """Sl. no.\tProduction month\tInstallation date\tFailure date\tLife (in days)
1\tJul-98\t15/10/98\t27/08/99\t316
2\tJul-98\t14/11/98\t22/01/99\t69
3\tJul-98\t27/01/99\t17/11/99\t294
4\tJul-98\t29/12/98\t09/12/99\t345
5\tJul-98\t17/02/99\t12/04/99\t54
6\tJul-98\t04/12/98\t20/10/99\t320
7\tJul-98\t27/11/98\t08/10/99\t315
8\tAug-98\t19/12/98\t28/01/99\t40
9\tAug-98\t24/12/98\t16/10/99\t296
10\tAug-98\t03/02/99\t04/12/99\t304
292\tJul-99\t29/12/99\t03/12/00\t339
293\tAug-99\t05/02/00\t09/11/00\t277
294\tAug-99\t26/12/99\t05/11/00\t314
295\tAug-99\t31/12/99\t30/11/00\t334
296\tAug-99\t26/01/00\t17/11/00\t295
"""
SENSORS = {"start": "installation date", "failed_at": "failure date", "warranty": 365}
KEYS = {"unit": "serial", "start": "sold", "failed_at": "repaired", "observed_until": "2024-12-31"}


@pytest.fixture
def sales():
    sold = ["2023-01-01", "2024-03-01", "2024-06-01", "2024-12-31"]
    return pd.DataFrame({"serial": ["A1", "A2", "A3", "A4"], "sold": sold}, index=list("wxyz"))


@pytest.fixture
def repairs():
    return pd.DataFrame(
        {
            "SERIAL ": [" a2", "A 2", "a3"],
            "Repaired": ["2024-05-01", "2024-03-11", "2024-06-01"],
            "Part": ["fan", "disk", "fan"],
        }
    )


def test_the_first_failure_counts(sales, repairs):
    before = sales.copy(), repairs.copy()
    with pytest.warns(DataWarning, match="row 0: .* 1 of 3 repairs are left out"):
        life = life_data(sales, repairs, mode="part", **KEYS)
    assert list(life.columns) == ["serial", "sold", "life", "failed", "part"]
    assert life["life"].to_dict() == {"w": 730, "x": 10, "y": 0.5, "z": 0.5}
    assert life["failed"].tolist() == [0, 1, 1, 0]
    assert life["part"].fillna("").tolist() == ["", "disk", "fan", ""]
    assert sales.equals(before[0]) and repairs.equals(before[1]) and not sales.attrs


def test_recurrent(sales, repairs):
    history = life_data(sales, repairs, recurrent=True, **KEYS)
    assert history[["serial", "age", "failed"]].to_numpy().tolist() == [
        ["A1", 730, 0],
        *[["A2", 10, 1], ["A2", 61, 1], ["A2", 305, 0]],
        *[["A3", 0.5, 1], ["A3", 213, 0]],
        ["A4", 0.5, 0],
    ]


@pytest.mark.parametrize("warranty", [365, timedelta(365), pd.DateOffset(years=1), "Term"])
def test_warranty(sales, repairs, warranty):
    sales["term"] = 365
    repairs.loc[3] = ["A1", "2024-01-01", "fan"]
    last_day = life_data(sales, repairs, warranty=warranty, **KEYS)
    assert last_day.loc["w", ["life", "failed"]].tolist() == [365, 1]
    repairs.loc[3, "Repaired"] = "2024-01-02"
    with pytest.warns(DataWarning, match="row 3: the repair comes after the warranty"):
        life = life_data(sales, repairs, warranty=warranty, **KEYS)
    assert life.loc["w", ["life", "failed"]].tolist() == [365, 0]


def test_each_unit_may_have_its_own_end(sales, repairs):
    sales["scrapped"] = ["2023-01-31", "2024-03-05", "2024-12-31", "2025-01-10"]
    with pytest.warns(DataWarning, match="rows 0, 1: the repair comes after observed_until"):
        life = life_data(sales, repairs, **KEYS | {"observed_until": "scrapped"})
    assert life["life"].tolist() == [30, 4, 0.5, 10]


@pytest.mark.parametrize(
    ("sold", "repaired"),
    [
        ([7, 8], ["008"]),
        (["007", "008"], [8]),
        (["007", "008"], [8.0]),
        ([7, 8], ["8.0"]),
        (["8", "008"], ["008"]),
        ([2**62, 2**62 + 1], [str(2**62 + 1)]),
        (pd.Categorical(["x", "Y"]), pd.array(["y\xa0"], "string")),
    ],
)
def test_serials_match(sold, repaired):
    sales = pd.DataFrame({"serial": sold, "sold": date(2024, 1, 1)})
    repairs = pd.DataFrame({"sn": repaired, "repaired": 20240105, "code": 3})
    life = life_data(sales, repairs, mode="code", **KEYS | {"unit": ("serial", "sn")})
    assert life["life"].tolist() == [365, 4]
    assert life["code"].tolist() == [pd.NA, 3]


def test_days_follow_the_local_calendar():
    sold = pd.to_datetime(["2024-03-09 23:30"]).tz_localize("America/New_York")
    sales = pd.DataFrame({"sold": sold, "repaired": ["2024-03-11T00:10:00-04:00"]})
    assert life_data(sales, **KEYS | {"unit": None})["life"].tolist() == [2]


def test_invalid_rows(sales, repairs):
    sales.loc["t"] = ["a1", "2024-01-01"]
    sales.loc["u"] = ["A5", None]
    sales.loc["v"] = ["A6", "2025-01-01"]
    repairs.loc[3] = ["B9", "2024-01-01", "fan"]
    repairs.loc[4] = ["A4", "2024-01-01", "fan"]
    repairs.loc[5] = ["A5", "2024-01-01", "fan"]
    repairs.loc[6] = ["A2", "2024-02-31", "fan"]
    with pytest.raises(DataError) as error:
        life_data(sales, repairs, **KEYS)
    assert "sales, rows 'w', 't' (units 'A1', 'a1'): the serial is sold twice" in str(error.value)
    assert "repairs, row 3 (unit 'B9'): the repair has no sale" in str(error.value)
    with pytest.warns(DataWarning, match="8 rows left out"):
        life = life_data(sales, repairs, on_invalid="drop", **KEYS)
    assert life["life"].to_dict() == {"x": 10, "y": 0.5, "z": 0.5}
    account = pd.DataFrame(life.attrs["dropped"])
    assert account.set_index("row")["reason"].to_dict() == {
        "w": "the serial is sold twice",
        "t": "the serial is sold twice",
        "u": "'sold' is empty",
        "v": "'sold' is after observed_until",
        3: "the repair has no sale",
        4: "the repair is before its sale",
        5: "its sale is invalid",
        6: "'Repaired' is not a date",
    }
    assert len(pd.concat([life, life.copy(), life_data(sales[1:4], repairs[:3], **KEYS)])) == 9
    assert b"wsurv" not in pickle.dumps(life)
    pytest.importorskip("pyarrow")
    stored = pd.read_parquet(io.BytesIO(life.to_parquet()))
    assert stored.attrs["dropped"] == life.attrs["dropped"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"start": "bought"}, "sales has no column 'bought'. It has columns 'serial', 'sold'"),
        ({"start": "repaired"}, "count="),
        ({"unit": None}, "Pass unit="),
        ({"observed_until": "03/04/2025"}, "ambiguous"),
        ({"observed_until": 2025}, "neither a date nor a column"),
        ({"observed_until": pd.NaT}, "neither a date nor a column"),
        ({"warranty": 0}, "not a day or more"),
        ({"warranty": np.nan}, "not a term of cover"),
        ({"max_lag": 30}, "goes with count="),
        ({"on_invalid": "ignore"}, "'raise' or 'drop'"),
    ],
)
def test_bad_keywords(sales, repairs, change, message):
    with pytest.raises(ValueError, match=message):
        life_data(sales, repairs, **KEYS | change)


def test_doubtful_columns(sales, repairs):
    with pytest.raises(DataError, match="already has column 'life'"):
        life_data(sales.assign(life=1), repairs, **KEYS)
    with pytest.raises(DataError, match="serial dates"):
        life_data(sales.assign(sold=120), repairs, **KEYS)
    with pytest.raises(DataError, match="'sold' is ambiguous.*dayfirst="):
        life_data(sales.assign(sold="01/02/2024"), repairs, **KEYS)
    with pytest.warns(DataWarning, match="count='Qty'"):
        life_data(sales.assign(Qty=5), repairs, **KEYS)
    with pytest.warns(DataWarning, match="taken as its first day"):
        assert life_data(sales.assign(sold="Mar 2024"), repairs, **KEYS)["life"]["x"] == 10
    repairs.loc[0, "Repaired"] = "2024-03-11"
    with pytest.warns(DataWarning, match="row 1: another 'Part'"):
        assert life_data(sales, repairs, mode="part", **KEYS)["part"]["x"] == "fan"


def test_files_give_what_their_frames_give(tmp_path):
    paths = tmp_path / "sales.csv", tmp_path / "repairs.csv"
    paths[0].write_text("Sales\n\nserial;sold;price\n7;13.01.2024;1,5\n8;01.02.2024;2\n")
    paths[1].write_text("serial,repaired\n008,2024-02-03\n")
    life = life_data(*paths, **KEYS)
    assert life["life"].tolist() == [353, 2]
    pd.testing.assert_frame_equal(life, life_data(*map(read_table, paths), **KEYS))
    paths[1].write_text("serial,repaired\n\n9,2024-02-03\n")
    with pytest.raises(DataError, match="repairs, row 3"):
        life_data(*paths, **KEYS)
    paths[1].write_text("serial,repaired\n")
    with pytest.warns(DataWarning, match="no rows"):
        assert life_data(*paths, **KEYS)["life"].tolist() == [353, 334]


def test_appendix_a():
    life = life_data(io.StringIO(APPENDIX_A), observed_until="2001-03-31", **SENSORS)
    # The last five are printed without 29 February 2000.
    assert (life["life"] - life["Life (in days)"]).tolist() == [0] * 10 + [1] * 5
    assert life["failed"].all()


def test_production_counts():
    months = pd.to_datetime(["1998-07-01", "1998-08-01", "1999-07-01", "1999-08-01", "1999-09-01"])
    production = pd.DataFrame({"production_month": months, "made": [100, 3, 300, 400, 500]})
    claims = read_table(io.StringIO(APPENDIX_A))
    keys = SENSORS | {"unit": "production month", "count": "made", "observed_until": "2001-03-31"}
    # The paper, too, stops at August 1999.
    with pytest.raises(DataError, match="row 4 .* may still be under warranty.* 231 days"):
        life_data(production, claims, **keys)
    life = life_data(production[:4], claims, **keys)
    survivors = life[life["failed"] == 0]
    assert survivors[["life", "count"]].to_numpy().tolist() == [[365, 93], [365, 299], [365, 396]]
    assert life.loc[life["failed"] == 1, "life"].sum() == claims["Life (in days)"].sum() + 5
    assert life_data(production, claims, max_lag=200, **keys)["count"].sum() == 1303
    with pytest.raises(DataError, match="more repairs than units"):
        life_data(production[:4].assign(made=4), claims, **keys)
    with pytest.raises(DataError, match="survivors' ages are unknown"):
        life_data(production, claims, **keys | {"warranty": None})


def test_counts_with_a_start_for_each_batch():
    lots = pd.DataFrame({"lot": ["a", "b"], "sold": ["2024-01-01", "2024-12-01"], "count": [5, 9]})
    claims = pd.DataFrame({"lot": ["A", "A"], "repaired": ["2024-01-11", "2024-01-04"]})
    life = life_data(lots, claims, count="count", **KEYS | {"unit": "lot"})
    expected = [[3, 1, 1], [10, 1, 1], [365, 0, 3], [30, 0, 9]]
    assert life[["life", "failed", "count"]].to_numpy().tolist() == expected


def test_field_data(public, public_path):
    keys = {"start": "registration_date", "failed_at": "repair_date"}
    with pytest.warns(DataWarning, match="(?s)9,140 rows.*0.0% .* against 44.3% .* too short"):
        life = life_data(
            public_path("field_data"), observed_until="2015-12-31", on_invalid="drop", **keys
        )
    assert len(life) + len(life.attrs["dropped"]["row"]) == len(public("field_data")) == 10684
    np.testing.assert_array_equal(life["life"], np.maximum(life["time"], 0.5))
    np.testing.assert_array_equal(life["failed"], life["status"])


@given(st.integers(0, 10**6), st.integers(1, 400))
def test_the_join_agrees_with_a_loop_over_units(seed, warranty):
    rng = np.random.default_rng(seed)
    sold, unit, age = rng.integers(0, 366, 20), rng.integers(0, 20, 30), rng.integers(0, 300, 30)
    origin, day = np.datetime64("2024-01-01"), np.timedelta64(1, "D")
    sales = pd.DataFrame({"serial": range(20), "sold": origin + sold * day})
    repairs = pd.DataFrame({"serial": unit, "repaired": origin + (sold[unit] + age) * day})
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        life = life_data(sales, repairs, warranty=warranty, **KEYS)
        history = life_data(sales, repairs, warranty=warranty, recurrent=True, **KEYS)
    for k in range(20):
        end = min(365 - sold[k], warranty)
        seen = sorted(a for a in age[unit == k] if a <= end)
        ages = [max(a, 0.5) for a in [*seen, end]]
        assert life.loc[k, ["life", "failed"]].tolist() == [ages[0], bool(seen)]
        assert history.loc[history["serial"] == k, "age"].tolist() == ages


def test_a_placeholder_is_not_a_date(sales, repairs):
    sales.loc["w", "sold"] = "1900-01-01"
    with pytest.raises(DataError, match="row 'w' .* placeholder"):
        life_data(sales, repairs, **KEYS)
    own = sales[1:].assign(repaired=["1899-12-30", "2024-06-11", None])
    assert life_data(own, **KEYS)["failed"].tolist() == [0, 1, 0]


def test_slips_that_would_bias_the_fit_are_reported(sales, repairs):
    with pytest.warns(DataWarning, match="spellings 'fan', 'Fan'"):
        life_data(sales, repairs[1:].assign(Part=["fan", "Fan"]), mode="part", **KEYS)
    with pytest.warns(DataWarning, match="row 2: the unit already has a repair"):
        life_data(sales, repairs.iloc[[0, 2, 2]].reset_index(), recurrent=True, **KEYS)
    with pytest.warns(DataWarning, match="warranty= is in days"):
        life_data(sales, repairs, warranty=2, **KEYS)
    with pytest.warns(DataWarning, match="Each row of repairs .* 'qty'"):
        life_data(sales.assign(made=50), repairs.assign(qty=4), count="made", **KEYS)
    with pytest.raises(DataError, match="DateOffset"):
        life_data(sales, repairs, warranty="2 summers", **KEYS)
    with pytest.raises(TypeError, match="waranty"):
        life_data(sales, repairs, waranty=365, **KEYS)


def test_each_list_may_have_its_own_conventions():
    sales = pd.DataFrame({"serial": ["A"], "sold": ["01/02/2024"]}).set_index("serial")
    repairs = {"serial": ["A"], "repaired": ["02/03/2024"]}
    assert life_data(sales, repairs, dayfirst=(True, False), **KEYS)["life"].tolist() == [2]


@pytest.mark.parametrize("recurrent", [False, True])
def test_repairs_that_stop_with_the_warranty_are_noticed(recurrent):
    def build(lives, **keywords):
        sales = pd.DataFrame({"serial": range(2000), "sold": pd.Timestamp("2022-01-01")})
        dates = pd.Timestamp("2022-01-01") + pd.to_timedelta(np.ceil(lives), "D")
        repairs = pd.DataFrame({"serial": range(len(lives)), "repaired": dates})
        return life_data(sales, repairs, **KEYS, recurrent=recurrent, **keywords)

    covered = np.linspace(1, 365, 200)
    with pytest.warns(DataWarning, match="stop dead at the age of 365 days.*warranty="):
        unsure = build(covered)
    pd.testing.assert_frame_equal(build(covered, warranty=np.inf), unsure)
    # Neither failures that go on to the end nor early ones that die away are a sign of it.
    build(np.linspace(1, 1090, 200))
    for shape in (1, 2, 4):
        build(100 * (-np.log((np.arange(1000) + 0.5) / 1000)) ** (1 / shape))
