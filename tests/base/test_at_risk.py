"""Who a forecast counts: the warranty, the calendar, and units that have left. All simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataError, DataWarning, WeibullAFT

TODAY = pd.Timestamp("2024-12-31")


@pytest.fixture(scope="module")
def sales():
    rng = np.random.default_rng(0)
    sold = TODAY - pd.to_timedelta(rng.integers(1, 900, 3000), "D")
    failed = sold + pd.to_timedelta(np.ceil(2000 * rng.weibull(1.5, 3000)), "D")
    scrapped = sold + pd.to_timedelta(rng.integers(100, 2000, 3000), "D")
    return pd.DataFrame(
        {
            "sold": sold,
            "repaired": failed,
            "until": scrapped.where(scrapped < TODAY, TODAY),
            "cover": rng.choice([180, 365], 3000),
        }
    )


def lives(sales, warranty=None, until=TODAY):
    with pytest.warns(DataWarning, match="no longer watched"):
        return wsurv.life_data(
            sales, start="sold", failed_at="repaired", observed_until=until, warranty=warranty
        )


def fit(data, left="life", **keywords):
    return WeibullAFT.from_formula(f"{left} ~ 1", data, status="failed", **keywords).fit()


def by_hand(res, data, days, cover=np.inf, counted=True):
    """The sum over the survivors of the chance to fail, from today, within the cover."""
    survival, now = res.get_distribution().sf, (TODAY - data["sold"]).dt.days
    chance = (survival(now) - survival(np.minimum(now + days, cover))) / survival(data["life"])
    return (np.maximum(chance, 0) * (data["failed"] == 0) * counted).sum()


def expected(res, *args, **keywords):
    return res.forecast(*args, **keywords)["cumulative"].iloc[-1]


def months(data, count):
    return (data["sold"] + pd.DateOffset(months=count) - data["sold"]).dt.days


FORMS = [365, pd.Timedelta(days=365), "365 days", "1 year", pd.DateOffset(years=1), "cover"]


@pytest.mark.quick_cases("365", "1 year", "cover")
@pytest.mark.parametrize("warranty", FORMS, ids=str)
def test_the_fit_knows_the_warranty_and_takes_it_in_any_form(sales, warranty):
    data = lives(sales, warranty)
    cover = {"1 year": months(data, 12), "cover": data["cover"]}.get(str(warranty), 365)
    cover = months(data, 12) if isinstance(warranty, pd.DateOffset) else cover
    res = fit(data)
    for results in (res, pickle.loads(pickle.dumps(res))):
        assert_allclose(expected(results, 365), by_hand(res, data, 365, cover))
    unlimited = lives(sales)
    other = fit(unlimited)
    assert_allclose(expected(other, 365, warranty=warranty), by_hand(other, unlimited, 365, cover))


@pytest.mark.parametrize("longer", [730, np.inf])
def test_under_a_longer_warranty_units_have_their_age_of_today(sales, longer):
    data = lives(sales, 365)
    res = fit(data)
    table = res.forecast([100, 365], warranty=longer)
    assert_allclose(table["cumulative"], [by_hand(res, data, d, longer) for d in (100, 365)])
    assert (table["lower"] < table["expected"]).all() and (table["expected"] < table["upper"]).all()


def test_the_notes_survive_the_usual_handling(sales, tmp_path):
    data = lives(sales, "12 months")
    data.to_parquet(tmp_path / "lives.parquet")
    some = pd.read_parquet(tmp_path / "lives.parquet").query("cover == 180").sort_values("life")
    for res in (fit(some), fit(data, subset=data["cover"] == 180)):
        assert_allclose(expected(res, 365), by_hand(res, some, 365, months(some, 12)))
    data = lives(sales, 365)
    for res in (fit(data[["life", "failed"]]), WeibullAFT(data.life, status=data.failed).fit()):
        assert_allclose(expected(res, 365), by_hand(res, data, 365, 365))


def test_each_of_many_groups_knows_its_warranty(sales):
    data = lives(sales, "cover")
    res = wsurv.fit_groups(WeibullAFT, "life ~ 1", data, by="cover", status="failed")[180]
    assert_allclose(expected(res, 365), by_hand(res, data[data["cover"] == 180], 365, 180))


def test_notes_that_were_lost_or_outdated_draw_a_warning(sales):
    data = lives(sales, 365)
    in_years = fit(data, "I(life / 365)")
    with pytest.warns(DataWarning, match="not those that life_data gave"):
        in_years.forecast(1)
    assert_allclose(expected(in_years, 1, warranty=1), expected(fit(data), 365), rtol=1e-6)
    data.attrs = {}
    with pytest.warns(DataWarning, match="pass warranty=365"):
        fit(data).forecast(365)
    with pytest.raises(DataError, match="start dates are not known"):
        fit(data).forecast(365, warranty="12 months")
    with pytest.raises(DataError, match="no calendar"):
        fit(data).forecast("2025-06-30", warranty=365)


def test_a_charts_warranty_is_known_too():
    with pytest.warns(DataWarning, match="past the warranty"):
        ages = wsurv.datasets.load_calculator_chart().to_life_data(warranty=4)
    res = WeibullAFT.from_formula("lower ~ 1", ages, upper="upper", freq_weights="count").fit()
    pd.testing.assert_frame_equal(res.forecast([1, 12]), res.forecast([1, 12], warranty=4))
    with pytest.warns(DataWarning, match="age now is not known"):
        res.forecast(12, warranty=24)


def test_dates_as_horizons(sales):
    res = fit(lives(sales, "12 months"))
    plan = {"horizon": ["2025-01-31", "2025-03-31"], "shipped": [100, 200]}
    wanted = res.forecast([31, 90], shipments=[100, 200])
    ends = pd.to_datetime(plan["horizon"])
    for horizons in (ends, ends.date, ["2025-01", "2025-03"], ends.to_period("M")):
        table = res.forecast(horizons, shipments=plan)
        assert_allclose(table, wanted)
        assert table.index.tolist() == ends.tolist()
    with pytest.raises(DataError, match="dates after the data's last"):
        res.forecast("2024-06-30")


@pytest.mark.slow_cases("MS")
@pytest.mark.parametrize("labels", ["M", "MS", "text"])
def test_dates_as_horizons_of_totals(labels):
    periods = pd.period_range("2024-03", periods=10, freq="M")
    named = {"M": periods, "MS": periods.to_timestamp(), "text": periods.astype(str)}[labels]
    data = wsurv.datasets.load_calculators().assign(month=named)
    res = wsurv.IntervalCensoredEM.from_formula(
        "returns ~ 1", data, shipped="shipped", period="month"
    ).fit()
    assert_allclose(res.forecast(["2025-01", "2025-06-30"]), res.forecast([1, 6]))
    with pytest.raises(DataError, match="must end a period"):
        res.forecast("2025-02-10")


def test_planned_units_get_the_warranty(sales):
    res = fit(lives(sales, "cover"))
    with pytest.raises(DataError, match="column 'warranty'"):
        res.forecast(900, shipments=1000)
    added = expected(res, 900, shipments={"shipped": 1000, "warranty": 180}) - expected(res, 900)
    assert_allclose(added, 1000 * res.get_distribution().cdf(180))
    res = fit(lives(sales, "2 months"))
    added = expected(res, 900, shipments=1000) - expected(res, 900)
    assert_allclose(added, 1000 * res.get_distribution().cdf(59))
    added = expected(res, 900, shipments={"shipped": 1000, "warranty": 180}) - expected(res, 900)
    assert_allclose(added, 1000 * res.get_distribution().cdf(180))


def test_units_that_left_service_are_not_at_risk(sales):
    data = lives(sales, until="until")
    res, present = fit(data), data["until"] == TODAY
    assert_allclose(expected(res, 365), by_hand(res, data, 365, counted=present))
    assert expected(res, 365, at_risk=True) > 1.05 * expected(res, 365)
    last_seen = sales.assign(until=TODAY - pd.to_timedelta(sales.index % 50, "D"))
    with pytest.warns(DataWarning, match="pass at_risk=True"):
        fit(lives(last_seen[last_seen["until"] > last_seen["sold"]], until="until")).forecast(365)


@pytest.mark.filterwarnings("ignore:The data reject this fit")
def test_at_risk_in_any_form():
    data = pd.DataFrame(
        {
            "life": [200, 400, 600, 300, 700],
            "failed": [1, 1, 1, 0, 0],
            "count": [10, 20, 30, 5000, 1000],
            "running": [None, None, None, "no", "yes"],
        }
    )
    res, flags = fit(data, freq_weights="count"), data["running"] == "yes"
    assert expected(res, 365) == pytest.approx(318.1, abs=0.05)
    for at_risk in ("running", flags[::-1], flags.to_numpy(), [1, 1, 1, 0, 1]):
        assert expected(res, 365, at_risk=at_risk) == pytest.approx(139.4, abs=0.05)
    with pytest.raises(DataError, match="'count' is neither True nor False in rows 3, 4"):
        res.forecast(365, at_risk="count")


@further_models_are_slow
@pytest.mark.filterwarnings("ignore:The data reject this fit")
@pytest.mark.parametrize("name", [name for name, case in CASES.items() if "entry" in case.keywords])
def test_the_parts_of_a_fleet_add_up(name):
    case = CASES[name]
    first = case.data["g"] == "a"
    parts = [expected(case.fitted, 20, at_risk=mask) for mask in (first, ~first)]
    assert_allclose(sum(parts), expected(case.fitted, 20))
    assert min(parts) > 0


@pytest.mark.parametrize("shuffle", [False, True])
@pytest.mark.parametrize("cut", ["fixed", "random"])
def test_a_life_split_at_entry_is_one_unit(sales, cut, shuffle):
    data = lives(sales)[["life", "failed"]].assign(entry=0.0)
    split_age = (
        100.0 if cut == "fixed" else np.ceil(data["life"] * np.linspace(0.1, 0.9, len(data)))
    )
    long = data["life"] > split_age
    pieces = [data.assign(life=split_age, failed=0)[long], data.assign(entry=long * split_age)]
    split = pd.concat(pieces).sort_index(kind="stable")
    res = fit(split.sample(frac=1, random_state=0) if shuffle else split, entry="entry")
    with pytest.warns(DataWarning, match="earlier stretches of the same units"):
        assert_allclose(expected(res, 365), expected(fit(data), 365), rtol=1e-6)


@pytest.mark.parametrize("step", [1, 30])
def test_late_entry_is_not_a_split_life(step):
    rng = np.random.default_rng(0)
    life, entry = (
        2000 * rng.weibull(1.5, 3000),
        rng.uniform(0, 700, 3000) * (rng.random(3000) < 0.5),
    )
    end = entry + rng.uniform(40, 400, 3000)
    ages = np.ceil(np.array([np.minimum(life, end), entry]) / step)
    data = pd.DataFrame({"life": ages[0], "entry": ages[1], "failed": life < end})
    res = fit(data.query("life > entry"), entry="entry")
    assert expected(res, 12) == expected(res, 12, at_risk=True)


def test_a_forecast_from_a_rejected_fit_says_so():
    rng = np.random.default_rng(0)
    life = np.where(rng.random(4000) < 0.1, 50 * rng.weibull(3, 4000), 900 * rng.weibull(5, 4000))
    end = rng.uniform(0, 900, 4000)
    res = WeibullAFT(np.minimum(life, end), status=life < end).fit()
    assert res.chisquare_test().pvalue < 1e-10
    with pytest.warns(DataWarning, match="The data reject this fit"):
        res.forecast(90)


def test_an_unknown_keyword_gets_the_methods_own(sales):
    res = CASES["WeibullAFT"].fitted
    with pytest.raises(TypeError, match="'warrenty' of forecast.*Did you mean 'warranty'"):
        res.forecast(10, warrenty=5)
    with pytest.raises(TypeError, match="'side' of forecast.*It takes horizons, warranty"):
        res.forecast(10, side="upper")
