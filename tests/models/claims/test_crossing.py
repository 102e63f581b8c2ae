"""What must hold of `WarrantyClaims` under any mix of its keywords. All data are simulated.

The mixes hold every pair of choices. The first is quick, and the others are marked slow. For other
mixes and fleets: WSURV_MIXES=1,2,3 pytest -m "" tests/models/claims/test_crossing.py
"""

import os
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from crossed_claims import CHOICES, REFUSED, covering_mixes, every_pair, pairs, records
from lived_claims import Lives, days
from numpy.testing import assert_allclose

import wsurv
from wsurv.models.claims.engine.projection import at_risk
from wsurv.models.claims.engine.projection.draws import Predicted

SEEDS = [int(seed) for seed in os.environ.get("WSURV_MIXES", "0").split(",")]
MIXES = {(seed, k): mix for seed in SEEDS for k, mix in enumerate(covering_mixes(seed))}
CASES = [
    pytest.param(key, id=f"{key[0]}-{key[1]}", marks=[pytest.mark.slow] * (key != (0, 0)))
    for key in MIXES
]
MEANS, LAST_CLOSE = ["expected", "cost"], pd.Timestamp("2024-06-30")
pytestmark = pytest.mark.filterwarnings(
    "ignore::wsurv.DataWarning", "ignore::wsurv.NoFailuresWarning"
)


@pytest.fixture(scope="module", params=CASES)
def case(request):
    mix = MIXES[request.param]
    given = records(mix, np.random.default_rng(request.param))
    res = given.fit()
    splits = ["batch", "plant", *["part"] * bool(mix["parts"])]
    print(mix)
    return SimpleNamespace(
        mix=mix,
        given=given,
        sales=given.sales,
        claims=given.keywords["claims"],
        res=res,
        reserve=res.reserve(),
        splits=splits,
    )


@pytest.fixture(scope="module")
def earlier(case):
    return case.res.as_of(LAST_CLOSE)


@pytest.fixture
def drawn(monkeypatch):
    """The draws behind each level of the tables that are made."""
    levels, columns = [], Predicted.columns
    monkeypatch.setattr(Predicted, "columns", lambda *a: levels.append(a[0]) or columns(*a))
    return levels


def assert_draws_add_up(levels, total):
    for name, prefix in (("counts", ""), ("costs", "cost_")):
        summed = np.sum([getattr(level, name)[-1] for level in levels], axis=0)
        beyond = summed < total[f"{prefix}lower"], summed > total[f"{prefix}upper"]
        # Each share is of 4,000 draws, against a limit from 8,000: an error of 0.003.
        assert_allclose(np.mean(beyond, axis=1), 0.025, atol=0.012, err_msg=name)


def assert_same(one, other):
    assert_allclose(one.llf, other.llf, rtol=1e-7)
    first, second = one.reserve(), other.reserve()
    assert_allclose(first[MEANS], second[MEANS], rtol=1e-5)
    # The limits are drawn, so they agree only to the error of the draws.
    width = np.ptp(first.loc["total", ["lower", "upper"]])
    assert_allclose(first.iloc[:, :3], second.iloc[:, :3], atol=0.07 * width)
    assert_allclose(one.monitor()["expected"], other.monitor()["expected"], atol=5e-4)


def test_the_mixes_hold_every_pair():
    held = set().union(*map(pairs, covering_mixes(0)))
    sizes = np.array([len(values) for values in CHOICES.values()])
    assert held == every_pair()
    assert len(held) == (sizes.sum() ** 2 - sizes @ sizes) // 2 - len(REFUSED)


@pytest.mark.parametrize("pair", REFUSED, ids=str)
def test_the_pairs_that_are_left_out_are_refused(pair):
    mix = {name: values[0] for name, values in CHOICES.items()} | pair
    with pytest.raises(wsurv.DataError):
        records(mix, np.random.default_rng(0)).fit()


def test_counts_equal_expanded_rows(case, monkeypatch):
    # A projection rounds the dates of claims once they fill over 500 rows, as expanded ones may.
    monkeypatch.setattr(at_risk, "snap", lambda exposure, days: days)
    first = case.claims.sort_values("failed", kind="stable").drop_duplicates("serial")
    table = case.sales.merge(first.rename(columns={"sold": "told"}), how="left", on="serial")
    table = table.assign(sold=table["sold"].fillna(table["told"]), n=1 + table["serial"] % 3)
    expanded = table.loc[table.index.repeat(table["n"])].reset_index(drop=True).drop(columns="n")
    one_table = {"claims": None, "unit": None, "claim": None}
    assert_same(
        case.given.fit(table, **one_table, count="n"),
        case.given.fit(expanded, **one_table),
    )


def test_order_and_labels_do_not_matter(case):
    names = {"seal": "z", "wire": "a", "north": "b", "south": "c"}

    def disguised(table):
        table = table.sample(frac=1, random_state=0).replace(names)
        return table.assign(serial=[f"S{7919 * n % 10007}" for n in table["serial"]])

    other = case.given.fit(disguised(case.sales), claims=disguised(case.claims))
    assert_same(case.res, other)
    for by in case.splits[1:]:
        table = case.res.reserve(by=by)[MEANS].rename(index=names)
        assert_allclose(other.reserve(by=by).loc[table.index, MEANS], table, rtol=1e-5)


def test_saving_changes_nothing(case):
    again, by = pickle.loads(pickle.dumps(case.res)), case.splits[-1]
    assert str(again.summary()) == str(case.res.summary())
    pd.testing.assert_frame_equal(again.reserve(), case.reserve, rtol=1e-9)
    watched = (
        "plant" if case.mix["levels"] == "formula" else "part" if case.mix["parts"] else "batch"
    )
    for table in (
        lambda res: res.reserve(by=by),
        lambda res: res.forecast(months=2, by=by),
        lambda res: res.accrual(),
        lambda res: res.monitor(),
        lambda res: res.monitor(watched),
        lambda res: res.quantile(0.05),
    ):
        pd.testing.assert_frame_equal(table(again), table(case.res), rtol=1e-9)


def test_the_levels_of_a_reserve_add_up(case, drawn):
    total = case.res.reserve(discount=0.05).loc["total"]
    lower, upper = ["lower", "cost_lower"], ["upper", "cost_upper"]
    error = 0.07 * (total[upper].to_numpy() - total[lower].to_numpy())
    for by in case.splits:
        summed = case.res.reserve(by=by, discount=0.05).sum()
        assert_allclose(summed[MEANS], total[MEANS])
        # Levels do not all go wrong at once, so the sums of their limits lie outside the total's.
        assert (summed[lower] < total[lower] + error).all(), by
        assert (summed[upper] > total[upper] - error).all(), by
    drawn.clear()
    assert_allclose(case.res.reserve(by="firm", discount=0.05)[MEANS].sum(), total[MEANS])
    assert_draws_add_up(drawn, total)


def test_the_levels_of_a_forecast_add_up(case, drawn):
    total = case.res.forecast("2025-12-31").iloc[0]
    for by in case.splits:
        drawn.clear()
        assert_allclose(case.res.forecast("2025-12-31", by=by)[MEANS].sum(), total[MEANS])
        assert_draws_add_up(drawn, total)
    steps, each = (case.res.forecast(months=3, by=by)[MEANS] for by in (None, case.splits[-1]))
    assert_allclose(each.groupby("horizon").sum(), steps)


def test_steps_add_up_to_the_reserve(case):
    rows = case.reserve[MEANS]
    assert_allclose(rows.iloc[:-1].sum(), rows.loc["total"])
    for basis, names in (("reported", ["unreported", "future"]), ("failed", ["future"])):
        steps = case.res.forecast(["2025-01-20", "2025-07-31", "2030-12-31"], basis=basis)
        assert_allclose(steps[MEANS].sum(), rows.loc[names].sum(), rtol=2e-3)
    future, summed = case.reserve.loc["future"], steps.iloc[-1]
    for limit, running in (("", "cumulative_"), ("cost_", "reserve_")):
        limits = future[[f"{limit}lower", f"{limit}upper"]]
        assert_allclose(
            summed[[f"{running}lower", f"{running}upper"]], limits, atol=0.07 * np.ptp(limits)
        )


def test_as_of_equals_a_fit_to_that_days_records(case, earlier):
    sales, claims = case.sales, case.claims
    sales = sales[sales["sold" if case.mix["registered"] is None else "shipped"] <= LAST_CLOSE]
    dates = sales.filter(["sold", "ended"])
    sales = sales.assign(**dates.where(dates <= LAST_CLOSE))
    claims = claims[claims["reported"] <= LAST_CLOSE]
    if case.mix["costs"] == "paid late":
        later = claims["settled"] > LAST_CLOSE
        blank = claims[["paid", "labour", "settled"]].mask(later)
        claims = claims.assign(**blank)[~(later & (claims["labour"] < 0))]
    assert_same(earlier, case.given.fit(sales, claims=claims, observed_until=LAST_CLOSE))


def test_a_rollforward_ties_out(case, earlier):
    claims, mix, moves = case.claims, case.mix, case.res.rollforward(earlier)["cost"]
    assert_allclose(moves.iloc[:-1].sum(), moves["closing"], atol=0.001)
    assert_allclose(moves["opening"], earlier.reserve().loc["total", "cost"], atol=0.006)
    assert_allclose(moves["closing"], case.reserve.loc["total", "cost"], atol=0.006)
    amounts = 120 if mix["costs"] == "flat" else claims.filter(["paid", "labour"]).sum(axis=1)
    paid = claims["settled" if mix["costs"] == "paid late" else "reported"] > LAST_CLOSE
    paid &= claims["flag"].isna() if mix["flags"] == "campaign" else True
    assert_allclose(-moves["claims"], (amounts * paid).sum(), atol=0.006)
    levels = case.res.rollforward(earlier, by="plant")["cost"].groupby("row").sum()
    tied = ["opening", "accrued", "claims", "experience", "closing"]
    assert_allclose(levels[tied], moves[tied], rtol=1e-4, atol=0.02)


def test_forecasts_equal_a_simulation_of_the_fit(case):
    lives = Lives(case.mix, case.given, case.res, 60, np.random.default_rng(0))
    failures, reserve, ends = lives.unrecorded(), case.reserve, ["2025-01-31", "2025-06-30"]
    steps = case.res.forecast(ends)[["cumulative", "reserve"]].to_numpy()
    past = failures["time"] < lives.until + 1
    checks = {
        "future": (reserve.loc["future", MEANS], failures[~past]),
        "unreported": (reserve.loc["unreported", MEANS], failures[past]),
        **{end: (steps[k], failures[failures["day"] <= days(end)]) for k, end in enumerate(ends)},
    }
    for by in case.splits[1:]:
        table = case.res.forecast("2030-12-31", by=by)[MEANS].droplevel("horizon")
        checks |= {label: (table.loc[label], some) for label, some in failures.groupby(by)}
    # With no reading, a unit that has claimed is given the median of the rates that it could have.
    rounding = 0.04 if case.mix["usage"] == "survey" else 0.01
    for name, ((count, cost), some) in checks.items():
        for expected, weights in ((count, some["weight"]), (cost, some["weight"] * some["cost"])):
            mean, error = weights.sum(), np.linalg.norm(weights)
            assert abs(expected - mean) <= 4 * error + rounding * mean, (name, expected, mean)
