"""Tables by any column of the sales. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, RATES, fleet, model, weibull
from numpy.testing import assert_allclose

from wsurv import DataError

UNTIL = pd.Timestamp("2024-12-31")
BARE = PLAIN | {"age_effects": False}


@pytest.fixture(scope="module")
def mixed():
    """Levels that share every batch, and differ in their age, their cover and their claims."""
    sales, _, keywords = fleet([400] * 12, life=weibull(0.3))
    claimed = sales["serial"].isin(keywords["claims"]["serial"])
    short = ~claimed & (sales["serial"] % 4 == 0)
    sales = sales.assign(
        cover=np.where(short, 200, 365),
        early=sales["sold"].dt.day <= 10,
        kind=np.select([claimed & (sales["serial"] % 2 == 0), short], ["failed", "short"], "rest"),
        note=np.where(sales["serial"] % 5, "a", None),
    )
    return model(sales, keywords, warranty="cover", **BARE).fit(), sales, keywords, claimed


def to_come(res, sales, claimed, days=10_000):
    """Each unit's chance of a claim in so many days, by the Weibull's own formula."""
    eta, shape = res.weibull_params()[["eta", "shape"]].iloc[0]
    age = (UNTIL - sales["sold"]).dt.days + 0.5
    end = np.clip(sales["cover"] + 0.5, age, age + days)
    return -np.expm1((age / eta) ** shape - (end / eta) ** shape) * ~claimed


@pytest.mark.parametrize("by", ["early", "kind", "cover", "note", ["early", "kind"]])
def test_each_level_has_the_claims_of_its_own_units(mixed, by):
    res, sales, _, claimed = mixed
    table = res.reserve(by=by)
    direct = sales.assign(p=to_come(res, sales, claimed)).groupby(by, dropna=False)["p"].sum()
    assert_allclose(table["expected"].sort_index(), direct, rtol=2e-3, atol=1e-6)
    assert_allclose(table["expected"].sum(), res.reserve().loc["total", "expected"])
    assert (table["lower"] <= table["expected"]).all()
    assert (table["expected"] <= table["upper"] + 1e-6).all()


def test_a_forecast_by_level_and_planned_shipments(mixed):
    res, sales, _, claimed = mixed
    table = res.forecast(months=2, by=["kind", "batch"])
    assert table.index.names == ["kind", "batch", "horizon"]
    january = table.xs("2025-01-31", level="horizon")["expected"].groupby("kind").sum()
    direct = to_come(res, sales, claimed, 31).groupby(sales["kind"]).sum()
    assert_allclose(january, direct, rtol=2e-3, atol=1e-6)
    plan = pd.DataFrame({"month": "2025-01", "kind": ["rest", "new"], "shipped": [300, 100]})
    more = res.forecast(by="kind", shipments=plan)["expected"]
    more = more.sub(res.forecast(by="kind")["expected"], fill_value=0).groupby("kind").sum()
    added = (res.forecast(shipments=plan) - res.forecast())["expected"].sum()
    assert_allclose(more[["rest", "new", "short"]], [0.75 * added, 0.25 * added, 0], atol=1e-6)
    with pytest.raises(DataError, match="'month', 'shipped' and 'kind'"):
        res.forecast(by="kind", shipments=100)


def test_other_columns_change_nothing_and_survive_saving_subsets_and_earlier_days(mixed):
    res, sales, keywords, _ = mixed
    keywords = keywords | BARE | {"warranty": "cover"}
    bare = model(sales[["serial", "sold", "cover"]], keywords).fit()
    pd.testing.assert_frame_equal(bare.reserve(), res.reserve())
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.reserve(by="note"), res.reserve(by="note"))
    early = sales[sales["sold"] <= "2024-09-15"]
    claims = keywords["claims"].query("failed <= '2024-09-15'")
    then = keywords | {"claims": claims, "observed_until": "2024-09-15"}
    tables = [
        fit.reserve(by="kind").sort_index()["expected"]
        for fit in (
            model(early, then).fit(),
            res._spec.on(res._spec.records.as_of(19981)).fit(),
        )
    ]
    assert_allclose(*tables, rtol=1e-6, atol=1e-9)
    some = model(sales, keywords, subset=sales["kind"] != "short").fit()
    assert sorted(some.reserve(by="kind").index) == ["failed", "rest"]


def test_what_by_refuses(mixed):
    for by, message in [
        ("serial", "'serial' has too many values"),
        ("kinds", "Did you mean 'kind'"),
        ("part", "Give the model part="),
        (["kind", "kind"], "different ones"),
        ([], "different ones"),
    ]:
        with pytest.raises(DataError, match=message):
            mixed[0].reserve(by=by)


def test_the_bars_of_a_pareto_plot_by_two_columns(mixed):
    res, sales, _, claimed = mixed
    ax = res.plot_pareto(["early", "note"]).axes[0]
    past = claimed.groupby([sales["early"], sales["note"].fillna("")]).sum()
    assert sorted(bar.get_width() for bar in ax.containers[0]) == sorted(past)


@pytest.mark.quick_cases("setting0")
@pytest.mark.parametrize(
    "setting",
    [
        {"lag": LAG, "registered": 0.4, "delay": DELAY},
        {"after_claim": "renewed", "delay": DELAY},
        {"after_claim": "replaced", "life": {"pump": weibull(0.3), "seal": weibull(0.2, 0.9)}},
        {"life": {"pump": weibull(0.3), "seal": weibull(0.2, 0.9)}},
        {"after_claim": "repaired", "usage_rates": RATES, "usage_limit": 12_000},
    ],
)
def test_levels_agree_with_a_formula_whose_term_is_nothing(setting):
    """The engine follows each pattern apart, which is another way to the same figures."""
    sales, _, keywords = fleet([300] * 10, **{"life": weibull(0.4)} | setting)
    claimed = sales["serial"].isin(keywords["claims"]["serial"])
    origin = sales["shipped" if "lag" in setting else "sold"]
    marked = (origin.dt.day < 8) | (claimed & (sales["serial"] % 2 == 0)) | sales["sold"].isna()
    sales = sales.assign(marked=marked)
    res = model(sales, keywords, **BARE).fit()
    apart = model(sales, keywords, "~ marked", **BARE).fit()
    solution, shared = apart._fit.solution, res._fit.solution
    free = shared.problem.blocks.split(shared.optimum.free)
    problem = type(shared.problem)(
        solution.likelihood, shared.sizes, np.insert(shared.problem.shift, 1, 0)
    )
    optimum = problem.at(problem.blocks.join(free | {"life": np.insert(free["life"], 1, 0)}))
    projection = type(res._fit.to_come)(type(shared)(optimum, {}), res._fit.to_come.edges[-1:] - 1)
    table = res.reserve(by="marked").sort_index()
    assert_allclose(table["expected"], projection.expected.sum(axis=(0, 2, 3)), rtol=0.01)
