"""Columns that were plainly meant in another way. Any warning not asked for fails a test."""

import numpy as np
import pandas as pd
import pytest

import wsurv
from wsurv import DataWarning, WeibullAFT


@pytest.fixture
def data(lives):
    return lives[["time", "g", "x"]].assign(failed=lives["status"])


@pytest.mark.parametrize("Model", [WeibullAFT, wsurv.NormalLife, wsurv.LimitedFailureWeibull])
@pytest.mark.parametrize(
    ("name", "words"),
    [("failed", [0, 1]), ("Is Censored", [True, False]), ("STATUS", ["Suspended", "Failed"])],
)
def test_a_forgotten_status(data, Model, name, words):
    data[name] = np.array(words)[data.pop("failed")]
    with pytest.warns(DataWarning, match=f"Every unit is taken to have failed.*{name!r}"):
        Model.from_formula("time ~ g", data)


def test_data_of_failures_alone_are_not_doubted(data, lives):
    WeibullAFT.from_formula("time ~ g", data, status=1)
    WeibullAFT.from_formula("time ~ g", data, subset=data["failed"] == 1)
    WeibullAFT.from_formula("time ~ g", data.assign(failed=1, state="Ohio", event=range(90)))
    WeibullAFT.from_formula("life ~ g", lives)


def test_forgotten_upper_ends_and_counts():
    sensors = wsurv.datasets.load_sensors()[1:]
    with pytest.warns(DataWarning, match="pass upper='upper'"):
        WeibullAFT.from_formula("lower ~ 1", sensors, freq_weights="count")
    with pytest.warns(DataWarning, match="pass freq_weights='count'"):
        WeibullAFT.from_formula("lower ~ 1", sensors, upper="upper")
    WeibullAFT.from_formula("lower ~ 1", sensors, upper="upper", freq_weights=1)


@pytest.mark.parametrize("name", ["censor", "cens", "Censor Flag", "is_susp"])
def test_a_status_named_for_the_survivors(data, name):
    data[name] = 1 - data.pop("failed")
    for status in (name, data[name]):
        with pytest.warns(DataWarning, match="name suggests the opposite"):
            WeibullAFT.from_formula("time ~ g", data, status=status)
    WeibullAFT.from_formula("time ~ g", data, status=1 - data[name])


@pytest.mark.parametrize("term", ["region", "C(region, Sum)"])
@pytest.mark.parametrize("other", ["NORTH", "North "])
def test_two_spellings_of_a_level(data, term, other):
    data["region"] = ["North", "South", other] * 30
    with pytest.warns(DataWarning, match="differ only in case or spaces") as caught:
        WeibullAFT.from_formula(f"time ~ {term}", data, status="failed").fit().summary()
    assert len(caught) == 1
    WeibullAFT.from_formula("time ~ region.str.strip().str.lower()", data, status="failed")


def test_a_label_stored_both_as_a_number_and_as_text(data):
    data["lot"] = [3, 7, "7", "A1", "B1", "C1"] * 15
    twins = "'lot' holds both 7 and the text '7'"
    model = WeibullAFT.from_formula("time ~ 1", data, status="failed")
    with pytest.warns(DataWarning, match=f"{twins}.*clusters"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "lot"})
    with pytest.warns(DataWarning, match=f"{twins}.*groups"):
        wsurv.fit_groups(WeibullAFT, "time ~ 1", data, by="lot", status="failed")
    with pytest.warns(DataWarning, match=twins), pytest.raises(wsurv.DataError, match="same name"):
        WeibullAFT.from_formula("time ~ lot", data, status="failed")
    for sound in (data["lot"].astype("string"), [3, 7, "8", "A1", "B1", "C1"] * 15):
        WeibullAFT.from_formula("time ~ lot", data.assign(lot=sound), status="failed")


@pytest.mark.parametrize(
    ("cells", "cause"),
    [
        ([9.5, 12.0, 20] * 29 + [9.5, "#DIV/0!", 20], "'#DIV/0!' in row 88"),
        ([str(k % 15) for k in range(89)] + ["12 kg"], "'12 kg' in row 89"),
        ([f"{k % 15},50" for k in range(90)], "stored as text"),
    ],
)
def test_numbers_that_became_a_factor(data, cells, cause):
    data["price"] = pd.Series(cells, dtype=object)
    with pytest.warns(DataWarning, match=f"'price' is fitted as a factor.*{cause}"):
        WeibullAFT.from_formula("time ~ price", data, status="failed")
    WeibullAFT.from_formula("time ~ C(price)", data, status="failed")


@pytest.mark.parametrize("names", [["100", "200", "X5"], [f"{k:03}" for k in range(30)]])
def test_codes_are_factors(data, names):
    WeibullAFT.from_formula("time ~ lot", data.assign(lot=np.resize(names, 90)), status="failed")


def test_two_spellings_of_a_group(data):
    data["lot"] = ["North", "South", "NORTH", "East", "West"] * 18
    model = WeibullAFT.from_formula("time ~ 1", data, status="failed")
    with pytest.warns(DataWarning, match="'NORTH', 'North' in 'lot'.*separate clusters"):
        model.fit(cov_type="cluster", cov_kwds={"groups": "lot"})
    with pytest.warns(DataWarning, match="separate groups"):
        wsurv.fit_groups(WeibullAFT, "time ~ 1", data, by="lot", status="failed")
    with pytest.warns(DataWarning, match="separate groups"):
        wsurv.WeibullFrailty.from_formula("time ~ 1", data, groups="lot", status="failed")


def test_forgotten_counts_of_spells(data):
    data = data.assign(unit=range(90), begin=0, qty=np.where(data["failed"], 1, 50))
    keywords = {"unit": "unit", "begin": "begin", "status": "failed"}
    with pytest.warns(DataWarning, match="pass freq_weights='qty'"):
        wsurv.CumulativeExposure.from_formula("time ~ 1", data, **keywords)
