"""Files, all the way to a fit."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from records.test_table import packed, workbook
from scipy import stats

import wsurv

KEYS = {"unit": "serial", "start": "sold", "failed_at": "repaired", "observed_until": "2024-12-31"}


@pytest.fixture(scope="module")
def truth():
    """Simulated sales and repairs, and the fit to their lives as they were drawn."""
    rng = np.random.default_rng(0)
    region, price = rng.choice(["NA", "Zürich"], 80), rng.uniform(900, 2500, 80).round(2)
    watched, life = rng.integers(30, 700, 80), np.ceil(500 * rng.weibull(1.4, 80)).astype(int)
    sold = np.datetime64("2024-12-31") - watched.astype("m8[D]")
    serial = [f"{k:05d}" for k in range(80)]
    sales = pd.DataFrame({"serial": serial, "sold": sold, "region": region, "price": price})
    repaired = sold + life.astype("m8[D]")
    repairs = pd.DataFrame({"serial": serial, "repaired": repaired})[life <= watched]
    return sales, repairs, fit(sales.assign(life=np.minimum(life, watched), failed=life <= watched))


def fit(data):
    return wsurv.WeibullAFT.from_formula("life ~ region + price", data, status="failed").fit()


def saved(frame, encoding="utf-8", marks=None, wrap="{}", pad="", margin=False, **options):
    frame = frame.copy()
    if marks and "price" in frame:
        frame["price"] = [f"{x:,.2f}".translate(str.maketrans(",.", marks)) for x in frame["price"]]
    frame["serial"] = pad + frame["serial"] + pad
    if margin:
        frame.insert(1, "", "")
    return io.BytesIO(wrap.format(frame.to_csv(index=False, **options)).encode(encoding))


@pytest.mark.parametrize(
    "style",
    [
        {},
        *[{"encoding": encoding} for encoding in ("utf-8-sig", "utf-16", "cp1252")],
        {"sep": "\t", "encoding": "utf-16", "lineterminator": "\r\n"},
        {"sep": ";", "decimal": ","},
        {"sep": ";", "marks": ".,"},
        {"marks": ",."},
        {"wrap": "Acme Ltd, warranty export\n\n{}"},
        {"wrap": "\n{}\n,,\n", "margin": True},
        {"pad": "  "},
        {"wrap": "{}Total,\n"},
        *[{"date_format": f} for f in ("%d/%m/%y", "%m/%d/%Y", "%d.%m.%Y", "%d-%b-%y", "%Y%m%d")],
    ],
)
def test_each_way_of_saving_gives_the_same_fit(truth, style):
    sales, repairs, expected = truth
    res = fit(wsurv.life_data(saved(sales, **style), saved(repairs, **style), **KEYS))
    pd.testing.assert_series_equal(res.params, expected.params, rtol=1e-10)


def test_two_sheets_of_one_workbook_give_the_same_fit(truth, tmp_path):
    sheets = {
        name: [[name], [], list(frame), *frame.to_numpy().tolist()]
        for name, frame in zip(("Sales", "Repairs"), truth, strict=False)
    }
    path = tmp_path / "records.xlsx"
    path.write_bytes(packed(workbook(**sheets)).read())
    with pytest.raises(wsurv.DataError, match="In sales: .* sheet="):
        wsurv.life_data(path, path, **KEYS)
    res = fit(wsurv.life_data(path, path, sheet=("Sales", "Repairs"), **KEYS))
    pd.testing.assert_series_equal(res.params, truth[2].params, rtol=1e-10)
    with pytest.raises(wsurv.DataError, match="past the limit of 100"):
        wsurv.life_data(path, path, max_size=100, **KEYS)


def test_a_repair_history_goes_into_the_intensity_model(truth):
    sales, repairs, _ = truth
    again = repairs[:10].assign(repaired=np.datetime64("2024-12-31"))
    history = wsurv.life_data(sales, pd.concat([repairs, again]), recurrent=True, **KEYS)
    res = wsurv.WeibullIntensity.from_formula(
        "age ~ 1", history, unit="serial", status="failed"
    ).fit()
    # At the maximum, the units expect as many repairs as they had.
    eta, shape = res.weibull_params()[["eta", "shape"]].iloc[0]
    watched = (pd.Timestamp("2024-12-31") - sales["sold"]).dt.days
    assert ((watched / eta) ** shape).sum() == pytest.approx(len(repairs) + 10)


def test_field_data_go_through(public, public_path):
    keys = {"start": "registration_date", "failed_at": "repair_date", "on_invalid": "drop"}
    with pytest.warns(wsurv.DataWarning, match="9,140 rows left out"):
        life = wsurv.life_data(public_path("field_data"), observed_until="2015-12-31", **keys)
    res = wsurv.WeibullAFT.from_formula("life ~ 1", life, status="failed").fit()
    known = public("field_data").dropna(subset="registration_date")
    data = stats.CensoredData.right_censored(np.maximum(known["time"], 0.5), known["status"] == 0)
    shape, _, eta = stats.weibull_min.fit(data, 1, floc=0, scale=500)
    assert_allclose(res.weibull_params()[["eta", "shape"]].iloc[0], [eta, shape], rtol=1e-4)


def test_a_nevada_file_gives_the_published_fit(public_path):
    data = wsurv.read_nevada(public_path("nevada_reliasoft")).to_life_data("exact")
    res = wsurv.WeibullAFT.from_formula(
        "lower ~ 1", data, upper="upper", freq_weights="count"
    ).fit()
    assert_allclose(res.weibull_params()[["eta", "shape"]].iloc[0], [6.69505, 2.49278], rtol=1e-5)
