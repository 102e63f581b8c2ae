"""What a report says. Most tests read the workbook, which has the page's words and no drawing."""

import base64
import io
import pickle
import re
import warnings
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from every_model import CASES
from reports import HOSTILE, hostile_claims, hostile_page, sheets, words, workbook
from scipy import stats

import wsurv
from wsurv.base.report.wording import written

LIMITS = ["estimate", "lower", "upper"]
AGES = [12.0, 20, 31, 38, 55, 70]
A = {"g": "a"}
#: For each model with a question of its own: a word of it, and the first figure of the answer.
LEADS = {
    "CompetingWeibull": (
        "mode",
        lambda res: res.cumulative_incidence(30, A).nlargest(1, "estimate")[LIMITS],
    ),
    "RenewingWarrantyCost": ("cost", lambda res: res.cost(30, A)[LIMITS]),
    "LimitedFailureWeibull": ("can fail", lambda res: res.susceptible_fraction(A)[LIMITS]),
    "ThresholdWeibull": ("nothing fails", lambda res: res.threshold(method="wald")[LIMITS]),
    "WeibullMixture": (
        "weak",
        lambda res: res.components(A).iloc[0][["weight", "weight_lower", "weight_upper"]],
    ),
    "WeibullFrailty": ("groups", lambda res: res.frailty_variance(method="wald")[LIMITS] ** 0.5),
    "IntervalCensoredEM": (
        "returns",
        lambda res: res.forecast(range(1, 13), warranty=30).iloc[-1].filter(like="cumulative"),
    ),
    "WeibullIntensity": ("repairs", lambda res: res.expected_claims(30, exog=A)[LIMITS]),
    "WarrantyClaims": ("claims", lambda res: res.forecast().iloc[-1].filter(like="cumulative")),
}


def first_figure(book):
    return book["Answer"][4][1:4]


@pytest.mark.filterwarnings("ignore:A Wald interval")
@pytest.mark.parametrize("name", CASES)
def test_every_model_answers_its_own_question_first(name):
    res = CASES[name].fitted
    limit = {"WeibullIntensity": {"age_limit": 30}, "WarrantyClaims": {"backtest": False}}
    book = sheets(res, method="wald", **limit.get(name, {"warranty": 30}))
    word, figure = LEADS.get(name, ("warranty", lambda res: res.failure_probability(30, A)[LIMITS]))
    assert word in book["Answer"][3][0]
    assert first_figure(book) == pytest.approx(np.ravel(figure(res)), rel=1e-9)
    assert list(book)[-4:] == ["Warnings", "Rows left out", "Assumptions", "Coefficients"]
    coefficients = [row[1] for row in book["Coefficients"] if isinstance(row[1], float)]
    assert np.isclose(coefficients, res.params.iloc[0], rtol=1e-14, atol=0).any()


def test_few_failures_get_calibrated_figures_or_else_a_caution():
    res = wsurv.WeibullAFT(AGES).fit()
    book = sheets(res, p=0.1)
    bound = res.quantile(0.1, method="calibrated")[LIMITS].iloc[0]
    assert first_figure(book) == pytest.approx(bound.tolist())
    assert bound["lower"] < 0.8 * res.quantile(0.1)["lower"].item()
    assert "calibrated" in words(book["Assumptions"]) and "narrow" not in words(book["Answer"])
    res.remove_data()
    assert "few failures, so their ranges may be too narrow" in words(sheets(res)["Answer"])


def test_no_failures_give_a_bound_and_no_promise():
    with pytest.warns(wsurv.NoFailuresWarning):
        res = wsurv.WeibullAFT([100.0] * 50, status=[0] * 50, fixed_shape=1).fit()
    # 1 - 0.025 ** (1 / 50) is 7.1%.
    assert "only a bound: at most 7.1% should fail" in words(sheets(res, warranty=100)["Answer"])


def test_a_bayesian_report_names_its_priors():
    res = wsurv.WeibullAFT(AGES).fit_bayes({"shape": stats.uniform(1, 2)})
    book = sheets(res)
    assert first_figure(book) == pytest.approx(res.quantile(0.05)[LIMITS].iloc[0].tolist())
    said = words(book["Assumptions"])
    assert "uniform, with 95% from 1.05 to 2.95" in said and "credible" in said
    assert "calibrated" not in said


def test_a_poor_fit_and_conditions_outside_the_data_are_cautioned_at_the_top():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"life": np.r_[rng.uniform(1, 3, 100), rng.uniform(50, 60, 100)]})
    res = wsurv.WeibullAFT.from_formula("life ~ volts", data.assign(volts=[5, 9] * 100)).fit()
    assert "volts from" not in (said := words(sheets(res, exog={"volts": 7})["Answer"]))
    assert "fails a check" in said
    assert "volts from 5 to 9" in words(sheets(res, exog={"volts": 2})["Answer"])


def test_warnings_and_rows_travel_from_the_files_to_a_loaded_result():
    sales = pd.DataFrame({"id": range(60), "sold": pd.date_range("2023-01-01", periods=60)})
    sales["size"] = [np.nan, *np.linspace(1, 2, 59)]
    repairs = pd.DataFrame({"id": [*range(10, 40), *range(900, 912)]})
    repairs["on"] = pd.date_range("2023-03-01", periods=42, freq="7D")
    dates = {"start": "sold", "failed_at": "on", "observed_until": "2024-01-31"}
    with warnings.catch_warnings(record=True, action="always") as raised:
        data = wsurv.life_data(
            sales, repairs, unit="id", warranty="24 months", on_invalid="drop", **dates
        )
        res = wsurv.WeibullAFT.from_formula("life ~ size", data, status="failed").fit()
    book = sheets(pickle.loads(pickle.dumps(res)))
    assert len(raised) >= 2
    assert {str(warning.message) for warning in raised} <= {row[0] for row in book["Warnings"]}
    expected = [("repairs", 30 + k, str(900 + k)) for k in range(12)] + [("data", 0, None)]
    assert [row[:3] for row in book["Rows left out"][1:]] == expected
    assert "13 rows left out" in words(book["Answer"])
    assert "warranty of 731 days" in book["Answer"][3][0]
    assert not sales.attrs and not repairs.attrs
    # Serial numbers go with the data, and another fit has its own record.
    res.save(file := io.BytesIO(), remove_data=True)
    assert "911" not in words(sheets(pickle.loads(file.getvalue()))["Rows left out"])
    assert sheets(wsurv.WeibullAFT(AGES).fit())["Warnings"][1] == ("No warning was raised.",)


def test_a_group_keeps_the_rows_left_out_of_all_the_groups():
    data = pd.DataFrame({"life": [*AGES, np.nan, *AGES], "part": ["a"] * 7 + ["b"] * 6})
    with pytest.warns(wsurv.DataWarning):
        fits = wsurv.fit_groups(wsurv.WeibullAFT, "life ~ 1", data, by="part")
    assert sheets(fits["a"], method="wald")["Rows left out"][1][:2] == ("data", 6)


@pytest.mark.parametrize("name", ["WeibullAFT", "IntervalCensoredEM-bare", "WarrantyClaims-bare"])
def test_an_old_saved_result_does_not_claim_to_have_had_no_warnings(name):
    saved = Path(__file__).parents[2] / "saved" / "format-1" / f"{name}.pickle"
    book = sheets(pickle.loads(saved.read_bytes()))
    assert "were not saved" in words(book["Warnings"])
    assert first_figure(book)[1] < first_figure(book)[0] < first_figure(book)[2]


def test_names_stay_text_in_the_workbook():
    book = workbook(hostile_claims(), title="=2+2", currency="=", backtest=False)
    cells = [cell for sheet in book for row in sheet for cell in row]
    assert {cell.data_type for cell in cells} == {"s", "n", "d"}
    assert {*HOSTILE, "=2+2", "=<b>stray</b>"} <= {cell.value for cell in cells}


def test_names_stay_text_in_the_page_and_its_plots():
    page = hostile_page()
    assert not re.search("<script|<i>|<b>stray|<img src=x", page)
    assert "&lt;script&gt;alert(1)" in page and "{{ 7 * 7 }}" in page
    images = [base64.b64decode(image) for image in re.findall('base64,([^"]+)"', page)]
    assert set(HOSTILE) <= {text for image in images for text in ElementTree.XML(image).itertext()}
    sections = " ".join(re.findall('<section id="(\\w+)"', page))
    assert sections == "answer plots tables checks warnings assumptions coefficients"


def test_a_notebook_shows_the_summary_and_the_warnings_as_text():
    shown = hostile_claims()._repr_html_()
    assert "<table" in shown and "&lt;script&gt;" in shown and "&lt;b&gt;stray" in shown
    assert "<script" not in shown and "<img" not in shown
    assert repr(hostile_claims()).startswith("<WarrantyClaims results of '~ 1'")


@pytest.mark.parametrize(
    ("name", "options", "error", "message"),
    [
        ("a.pdf", {}, wsurv.DataError, "must end in .html or .xlsx"),
        ("absent/a.html", {}, FileNotFoundError, "no folder"),
        ("a.html", {"waranty": 3}, TypeError, "'warranty'"),
        ("a.html", {"unit_cost": 3}, wsurv.DataError, "Give its length"),
        ("a.html", {"p": 5}, ValueError, "0.05|between|fraction"),
        ("a.html", {"alpha": 95}, ValueError, "alpha"),
    ],
)
def test_a_refusal_leaves_the_last_report(name, options, error, message, tmp_path):
    (tmp_path / "a.html").write_text("before")
    with pytest.raises(error, match=message):
        CASES["WeibullAFT"].fitted.report(tmp_path / name, **options)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["before"]


@pytest.mark.parametrize(
    ("value", "kind", "text"),
    [
        (1095.0, "age", "1,095"),
        (1095.31, "age", "1,100"),
        (999_700.0, "money", "$1.00\xa0million"),
        (12.5, "money", "$12.50"),
        (0.00512, "share", "0.51%"),
        (0.99999, "share", "over 99.9%"),
        (0.42, "count", "0.4"),
    ],
)
def test_figures_are_rounded_for_reading(value, kind, text):
    assert written(value, kind, "$") == text
