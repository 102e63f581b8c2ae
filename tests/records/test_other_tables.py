"""polars, Arrow and DuckDB give the answers of pandas, wherever a table or a column is taken."""

import datetime
import pickle
import sys
from decimal import Decimal
from functools import cache

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow

import wsurv
from wsurv import DataError, WeibullAFT, life_data, planning, warranty
from wsurv.models.claims.reading.join import read_records

pa = pytest.importorskip("pyarrow")
pl = pytest.importorskip("polars")
duckdb = pytest.importorskip("duckdb")


def arrow(columns):
    return pa.Table.from_pandas(pd.DataFrame(columns), preserve_index=False)


def arrow_backed(columns):
    return arrow(columns).to_pandas(types_mapper=pd.ArrowDtype)


def relation(columns):
    return duckdb.from_arrow(arrow(columns))


#: How each library makes a table, and how it takes the column "x" of one.
LIBRARIES = {
    "polars": (lambda c: pl.from_arrow(arrow(c)), lambda t: t["x"]),
    "lazy": (lambda c: pl.from_arrow(arrow(c)).lazy(), lambda t: t.select("x")),
    "arrow": (arrow, lambda t: t["x"]),
    "batch": (lambda c: arrow(c).to_batches()[0], lambda t: t["x"]),
    "duckdb": (relation, lambda t: t.select("x")),
    "arrow-backed": (arrow_backed, lambda t: t["x"]),
}
RNG = np.random.RandomState(0)
DATA = pd.DataFrame(
    {
        "life": RNG.weibull(2, 60) * 100,
        "failed": RNG.rand(60) < 0.7,
        "volts": RNG.uniform(1, 3, 60),
        "g": ["b", "a"] * 30,
        "lot": np.arange(60) % 12,
    }
)
NEW = {"g": ["a", "b"], "volts": [1.5, 2.5]}
SALES = {"serial": [1, 2, 3], "sold": [datetime.date(2024, 1, day) for day in (1, 2, 3)]}
REPAIRS = {"serial": [2], "back": [datetime.date(2024, 2, 1)]}
KEYS = {"unit": "serial", "start": "sold", "failed_at": "back", "observed_until": "2024-03-31"}
CHART = {"Month": ["Jan", "Feb"], "Shipped": [100, 140], "Jan": [3, None], "Feb": [5, 2]}
RETURNS = {"1": [3, None], "2": [5, 2]}
DELAYS = {"f": ["2023-06", "2023-06", "2024-02"], "r": ["2023-06", "2023-07", "2024-02"]}
DELAYS["n"] = [60, 40, 90]
TOTALS = CASES["IntervalCensoredEM"].data.query("g == 'a'")


@cache
def fit(right="g + volts"):
    return WeibullAFT.from_formula(f"life ~ {right}", DATA, status="failed").fit()


def case(name):
    return CASES[name].fitted


def totals(**keywords):
    model = wsurv.IntervalCensoredEM.from_formula
    return model("returns ~ 1", TOTALS, shipped="shipped", **keywords).fit()


def in_scope(outside):
    return WeibullAFT.from_formula("life ~ outside", DATA, status="failed").fit().params


def lives(column, **more):
    return {"time": column(DATA["life"]), "status": column(DATA["failed"])} | more


#: Each takes a maker of tables, T, and a maker of columns, C.
CALLS = {
    "arrays": lambda T, C: (
        WeibullAFT(C(DATA["life"]), T(DATA[["volts"]].assign(c=1.0)), status=C(DATA["failed"]))
        .fit()
        .params
    ),
    "keywords": lambda T, C: (
        WeibullAFT.from_formula(
            "life ~ g",
            {"life": C(DATA["life"]), "g": C(DATA["g"])},
            subset=C(DATA["lot"] > 1),
            status=C(DATA["failed"]),
            freq_weights=C(DATA["lot"]),
            offset=C(DATA["volts"]),
        )
        .fit(start_params=C([2.0, 0, 0]), cov_type="cluster", cov_kwds={"groups": C(DATA["lot"])})
        .bse
    ),
    "scope": lambda T, C: in_scope(C(DATA["volts"])),
    "loglike": lambda T, C: fit().model.loglike(C([4.0, 0, 0, 0])),
    "quantile": lambda T, C: fit().quantile(C([0.1, 0.5]), T(NEW)),
    "reliability": lambda T, C: fit().reliability(C([50, 60]), {k: C(NEW[k]) for k in NEW}),
    "remaining life": lambda T, C: fit().remaining_life(C([5, 6]), T(NEW)),
    "acceleration": lambda T, C: fit().acceleration_factor(T(NEW), T({"g": ["a"], "volts": [1]})),
    "predict": lambda T, C: fit().predict(T(NEW), which="reliability", t=C([50, 60])),
    "matrix": lambda T, C: fit("volts").predict(T({"a": [1, 1], "b": [2, 3]}), transform=False),
    "prediction": lambda T, C: fit().get_prediction(T(NEW)).summary_frame(),
    "t test": lambda T, C: fit().t_test(C([0, 1, 0, 0])).tvalue,
    "forecast": lambda T, C: fit().forecast(
        C([10, 20]),
        warranty=C(np.full(60, 150.0)),
        at_risk=C(DATA["lot"] > 3),
        shipments=T(NEW | {"shipped": [9, 7], "warranty": [90, 90]}),
        rng=0,
    ),
    "shipments": lambda T, C: fit("1").forecast([10, 20], shipments=C([9, 7]), rng=0),
    "chi-square": lambda T, C: fit("1").chisquare_test(C([40, 70, 100, 130])).statistic,
    "cost": lambda T, C: wsurv.warranty_cost(
        fit(), warranty.FreeReplacement(5), C([10, 20]), T(NEW)
    ),
    "groups": lambda T, C: wsurv.fit_groups(
        WeibullAFT, "life ~ 1", T(DATA), by="g", status="failed", subset=C(DATA["lot"] > 1)
    ).quantile(C([0.1])),
    "ladder": lambda T, C: (
        wsurv.model_ladder(WeibullAFT, "life ~ g", T(DATA), status="failed").table.iloc[:, -2:]
    ).select_dtypes("number"),
    "families": lambda T, C: wsurv.compare_distributions(
        "life ~ 1", T(DATA), status="failed"
    ).table.select_dtypes("number"),
    "nonparametric": lambda T, C: wsurv.nonparametric(**lives(C)).reliability(C([50, 60])),
    "life table": lambda T, C: wsurv.nonparametric(**lives(C)).life_table(C([0, 50, 100, 300])),
    "ranks": lambda T, C: wsurv.rank_regression(**lives(C)).table.select_dtypes("number"),
    "mann": lambda T, C: wsurv.mann_test(C(DATA["life"])).statistic,
    "arrhenius": lambda T, C: wsurv.arrhenius(C([25, 85])),
    "life data": lambda T, C: life_data(T(SALES), T(REPAIRS), **KEYS)["life"],
    "dict": lambda T, C: life_data({k: C(SALES[k]) for k in SALES}, REPAIRS, **KEYS)["life"],
    "nevada": lambda T, C: wsurv.read_nevada(T(CHART)).returns,
    "chart": lambda T, C: wsurv.NevadaChart(C([100, 140]), T(RETURNS)).totals(),
    "delay": lambda T, C: (
        wsurv.reporting_delay(
            T(DELAYS),
            failed_at="f",
            reported_at="r",
            observed_until="2024-02-29",
            count="n",
            delay_drift=False,
        ).table
    ),
    "totals": lambda T, C: totals(sales_lag=C([0.6, 0.4]), known=T({"a": [5], "b": [9]})).params,
    "claims": lambda T, C: case("WarrantyClaims").forecast(
        C(["2024-04-30", "2024-05-31"]), shipments=T({"shipped": [9, 7], "g": ["a", "b"]}), rng=0
    ),
    "incidence": lambda T, C: case("CompetingWeibull").cumulative_incidence(C([9, 20]), T(NEW)),
    "repairs": lambda T, C: case("WeibullIntensity").expected_claims(C([9, 20]), exog=T(NEW)),
    "intensity": lambda T, C: case("WeibullIntensity").predict(T(NEW), t=C([9, 20])),
    "renewing": lambda T, C: case("RenewingWarrantyCost").reserve(9, C([5, 6]), exog=T(NEW)),
    "usage": lambda T, C: warranty.expected_claims(
        warranty.LinearIntensity(0.1, 0.2, 0.7, 0.7), usage=C([1, 2]), age_limit=C([1, 2])
    ),
    "plan": lambda T, C: (
        planning.simulate_test(
            C([20, 20]),
            eta=100,
            shape=2,
            n_sim=100,
            rng=0,
            effects={"x": -1},
            stresses=T({"x": [1, 2]}),
            use=T({"x": [0]}),
        ).table
    ),
    "simulate": lambda T, C: wsurv.datasets.simulate_claims(C([5, 6]), rng=0)[0]["serial"].size,
}


@cache
def by_pandas(name):
    return np.asarray(CALLS[name](pd.DataFrame, np.asarray), dtype=float)


@pytest.mark.slow_cases("*-batch")
@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("name", CALLS)
def test_every_door(name, library):
    table, column = LIBRARIES[library]
    answer = CALLS[name](table, lambda values: column(table({"x": np.asarray(values)})))
    np.testing.assert_allclose(np.asarray(answer, dtype=float), by_pandas(name), rtol=1e-9)


@further_models_are_slow
@pytest.mark.quick_cases("*-lazy")
@pytest.mark.parametrize("library", ["lazy", "duckdb", "arrow-backed"])
@pytest.mark.parametrize("name", CASES)
def test_every_model(name, library):
    res = CASES[name].fit(LIBRARIES[library][0](CASES[name].data))
    pd.testing.assert_series_equal(res.params, case(name).params, rtol=1e-9)


def test_a_saved_fit_needs_no_other_library():
    res = totals(sales_lag=pl.Series([0.6, 0.4]), known=relation({"a": [5], "b": [9]}))
    saved = pickle.dumps(res)
    assert b"polars" not in saved
    pd.testing.assert_series_equal(pickle.loads(saved).params, res.params)


def test_columns_without_labels_are_matched_by_position():
    shuffled = DATA.sample(frac=1, random_state=0)
    status, exog = pl.Series(shuffled["failed"].tolist()), shuffled[["volts"]].assign(c=1.0)
    named = WeibullAFT.from_formula("life ~ volts", shuffled, status=status).fit()
    arrays = WeibullAFT(shuffled["life"], pl.from_arrow(arrow(exog)), status=status).fit()
    assert [named.llf, arrays.llf] == pytest.approx([fit("volts").llf] * 2)


def test_a_stream_is_read_once():
    stream = arrow(DATA).to_reader()
    assert len(wsurv.compare_distributions("life ~ 1", stream, status="failed").table) > 1


def test_the_index_that_an_arrow_table_holds():
    table = pa.Table.from_pandas(DATA.set_axis(np.arange(60)[::-1] * 2))
    res = WeibullAFT.from_formula("life ~ 1", table, status="failed").fit()
    assert res.predict().index[0] == 118


def test_a_polars_enum_keeps_its_first_level():
    table = pl.from_arrow(arrow(DATA)).with_columns(pl.col("g").cast(pl.Enum(["b", "a"])))
    res = WeibullAFT.from_formula("life ~ g", table, status="failed").fit()
    assert res.params["g[T.a]"] == pytest.approx(-fit("g").params["g[T.b]"])


def test_the_types_of_a_database():
    sales = duckdb.sql(
        """select * from (values
        (12345678901234567891::hugeint, date '2024-01-01', interval 1 month, date 'infinity'),
        (12345678901234567892, date '2024-02-01', interval 1 month, date '9999-12-31'),
        (12345678901234567893, date '2024-02-01', interval 40 day, date '2024-02-11')
        ) sales(serial, sold, cover, back)"""
    )
    assert life_data(sales, **KEYS, warranty="cover")["life"].tolist() == [31, 29, 10]
    ages = duckdb.sql("select unnest([interval 36 hour, interval 3 day, null]) as life")
    with pytest.warns(wsurv.DataWarning, match="Dropped 1"):
        assert WeibullAFT.from_formula("life ~ 1", ages).endog.tolist() == [1.5, 3]


@pytest.mark.parametrize("make", [arrow, arrow_backed, pd.DataFrame])
@pytest.mark.parametrize(
    "cover", [["1 month"] * 3, [Decimal(31)] * 3, [Decimal("31.0")] * 3, ["31"] * 3]
)
def test_decimals_text_and_placeholders(make, cover):
    never = datetime.date(9999, 12, 31)
    sales = SALES | {"cover": cover, "back": [never, *[datetime.date(2024, 1, 12)] * 2]}
    sales |= {"paid": [None, Decimal("1.10"), None], "billed": [None, "$850.00", "$1,045.50"]}
    table = life_data(make(sales), **KEYS, warranty="cover")
    assert table["life"].tolist() == [31, 10, 9]
    model = WeibullAFT.from_formula("life ~ 1", table, status="failed", fixed_shape=1)
    assert model.fit().forecast([9])["expected"].item() == 0  # the survivor's cover has ended
    for cost, values in {"paid": [1.1, np.nan], "billed": [850, 1045.5]}.items():
        records = read_records(make(sales), **KEYS, warranty="cover", cost=cost)
        np.testing.assert_array_equal(records.claims.cost, values)


@pytest.mark.parametrize("make", [arrow, arrow_backed])
def test_decimals_with_a_null_in_a_formula(make):
    data = DATA.assign(volts=[None, *(Decimal(f"{v:.6f}") for v in DATA["volts"][1:])])
    with pytest.warns(wsurv.DataWarning, match="Dropped 1"):
        res = WeibullAFT.from_formula("life ~ volts", make(data), status="failed").fit()
    expected = WeibullAFT.from_formula("life ~ volts", DATA[1:], status="failed").fit()
    pd.testing.assert_series_equal(res.params, expected.params, rtol=1e-4)


def test_a_value_that_pandas_cannot_hold():
    with pytest.raises(DataError, match="cannot hold .*Select only"):
        WeibullAFT.from_formula("life ~ 1", duckdb.sql("select 1 as life, time '24:00:00' as t"))


def test_without_pyarrow(monkeypatch):
    table = pl.DataFrame({"life": [1.0, 2.0, 4.0]})
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    assert WeibullAFT(table["life"]).endog.tolist() == [1, 2, 4]
    with pytest.raises(DataError, match=r"polars DataFrame needs pyarrow: pip install"):
        WeibullAFT.from_formula("life ~ 1", table)
