"""Levels as random effects, and levels with few claims. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, RATES, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

from wsurv import DataError, NoFailuresWarning
from wsurv.errors import DataWarning
from wsurv.inference.effects.bases import SizePrior
from wsurv.inference.effects.levels import LevelFactors
from wsurv.models.claims import spec
from wsurv.models.claims.engine.settings import GroupSettings, Settings

FIRST, UNTIL, TERM, ETA = pd.Timestamp("2024-01-01"), 365, 365, 2000


def simulate(day, factor, rng, **columns):
    """Units sold on these days of 2024, with an exponential life: the sales, and the keywords.

    The sales have each unit's true `chance` of a claim to come.
    """
    life = np.floor(rng.exponential(ETA / factor) + 0.5)
    seen, left = day + life <= UNTIL, np.maximum(day + TERM - UNTIL, 0)
    sales = pd.DataFrame({"sold": FIRST + pd.to_timedelta(day, "D"), **columns})
    sales = sales.assign(serial=sales.index, chance=-np.expm1(-left * factor / ETA) * ~seen)
    claims = sales.assign(failed=FIRST + pd.to_timedelta(np.where(seen, day + life, 0), "D"))[seen]
    keywords = {"unit": "serial", "start": "sold", "failed_at": "failed", "warranty": TERM}
    keywords |= {"claims": claims[["serial", "failed"]], "observed_until": "2024-12-31"}
    return sales, keywords | PLAIN


@pytest.fixture(scope="module")
def products():
    """Three forerunners, and a new product that is cut down to four claims where 10 were due."""
    rng = np.random.default_rng(0)
    day = np.r_[rng.integers(0, 330, 6000), rng.integers(330, 366, 1100)]
    product = np.r_[rng.integers(3, size=6000), np.full(1100, 3)]
    names = np.array(["A", "B", "C", "new"])[product]
    sales, keywords = simulate(day, np.array([0.7, 1, 1.4, 1])[product], rng, product=names)
    claims = keywords["claims"]
    keywords["claims"] = claims.drop(claims.index[claims["serial"] >= 6000][4:])
    return model(sales, keywords, groups="product").fit(), sales, keywords


@pytest.fixture(scope="module")
def dealers():
    rng = np.random.default_rng(0)
    factors, dealer = rng.lognormal(0, 0.5, 60), rng.integers(60, size=15_000)
    day = rng.integers(0, 366, len(dealer))
    sales, keywords = simulate(day, factors[dealer], rng, dealer=dealer, region=dealer % 2)
    return model(sales, keywords, groups="dealer").fit(), sales, keywords, factors


def test_a_new_product_borrows_from_its_forerunners(products):
    res, sales, keywords = products
    with pytest.warns(DataWarning, match="only 4 claims where product = new.*groups="):
        alone = model(sales, keywords, "~ product").fit().reserve(by="product")
    table, truth = res.reserve(by="product"), sales.groupby("product")["chance"].sum()
    assert alone.loc["new", "expected"] < table.loc["new", "expected"] < truth["new"]
    assert table.loc["new", "upper"] > truth["new"]
    assert_allclose(table.loc[["A", "B", "C"]], alone.loc[["A", "B", "C"]], rtol=0.08)
    assert_allclose(table["expected"].sum(), res.reserve().loc["total", "expected"])
    assert res.random_effects["product"].sort_values().index[-2:].tolist() == ["B", "C"]
    assert "differences between the levels of 'product' lowers" in " ".join(
        str(res.summary()).split()
    )


def test_a_level_without_a_claim_is_told_of_groups(products):
    _, sales, keywords = products
    keywords = keywords | {"claims": keywords["claims"].query("serial < 6000")}
    with pytest.warns(NoFailuresWarning, match="groups="):
        model(sales, keywords, "~ product").fit()
    assert model(sales, keywords, groups="product").fit().random_effects["product"]["new"] < 0.7


def test_planned_shipments_name_a_level_or_a_new_one(products):
    res = products[0]
    plan = pd.DataFrame({"month": "2025-01", "product": ["A", "C", "next"], "shipped": 1e5})
    table = res.forecast(months=2, by="product", shipments=plan).xs("2025-02-28", level=1)
    factors, more = res.random_effects["product"], table["expected"]
    assert_allclose(more["C"] / more["A"], factors["C"] / factors["A"], rtol=0.03)
    assert more["A"] < more["next"] < more["C"]
    ratio = table["upper"] / table["lower"]
    assert ratio["next"] > 3 > 1.6 > ratio["C"]
    assert_allclose(more.sum(), res.forecast(months=2, shipments=plan)["expected"].iloc[-1])
    unnamed = res.forecast(months=2, shipments={"2025-01": 1e5})["expected"]
    recent = products[1].query("sold >= '2024-10-01'")["product"].value_counts(normalize=True)
    mix = {"month": "2025-01", "product": recent.index, "shipped": 1e5 * recent.to_numpy()}
    assert_allclose(unnamed, res.forecast(months=2, shipments=pd.DataFrame(mix))["expected"])
    with pytest.raises(DataError, match="'product' is empty in row 1"):
        res.forecast(shipments=plan.assign(product=["A", None, "B"]))


def test_many_dealers_are_shrunk_and_reach_the_reserve(dealers):
    res, sales, keywords, factors = dealers
    assert res._spec.engine.exposure.axes.n_patterns == 1
    fitted, truth = res.random_effects["dealer"], sales.groupby("dealer")["chance"].sum()
    assert abs(np.polyfit(fitted, factors / factors.mean(), 1)[0] - 1) < 0.15
    table = res.reserve(by="dealer").sort_index()
    blind = model(sales, keywords).fit().reserve(by="dealer").sort_index()
    assert (table["expected"] - truth).std() < 0.5 * (blind["expected"] - truth).std()
    assert_allclose(table["expected"].sum(), res.reserve().loc["total", "expected"])
    outcomes = np.random.default_rng(1).random((200, len(sales))) < sales["chance"].to_numpy()
    actual = pd.DataFrame(outcomes.T).groupby(sales["dealer"]).sum()
    held = actual.ge(table["lower"], axis=0) & actual.le(table["upper"], axis=0)
    assert held.to_numpy().mean() > 0.93
    assert "levels of dealer" in str(res.summary())


def test_planned_shipments_to_dealers(dealers):
    res = dealers[0]
    factors = res.random_effects["dealer"]
    ends = [factors.idxmin(), factors.idxmax(), 1000]
    plan = pd.DataFrame({"month": "2025-01", "dealer": ends, "shipped": 1e6})
    table = res.forecast(months=1, by="dealer", shipments=plan).droplevel(1).loc[ends]
    expected = table["expected"].to_numpy()
    assert_allclose(expected[:2] / expected[2], factors[ends[:2]], rtol=0.05)
    # Its 95% interval is that of the dealers' own spread, of 0.5 in the log.
    assert_allclose(np.log(table["upper"] / table["lower"])[1000], 2 * 1.96 * 0.5, rtol=0.25)
    unnamed = res.forecast(months=1, shipments=1e6)["expected"].item()
    assert_allclose(unnamed, expected[2], rtol=0.05)


@pytest.mark.quick_cases("groups0")
@pytest.mark.parametrize("groups", [["region", "dealer"], ["dealer", "shop"]])
def test_several_columns_save_and_reopen(dealers, groups):
    _, sales, keywords, _ = dealers
    res = model(sales.assign(shop=sales["serial"] % 40), keywords, groups=groups).fit()
    other = next(name for name in groups if name != "dealer")
    # The other column has no effect of its own, so it must leave the dealers' claims alone.
    ours, alone = (fit.reserve(by="dealer")["expected"].sort_index() for fit in (res, dealers[0]))
    assert_allclose(ours, alone, rtol=0.06)
    again = pickle.loads(pickle.dumps(res))
    pd.testing.assert_frame_equal(again.reserve(by=other), res.reserve(by=other))
    assert len(res.backtest("2024-09-30", months=3).table.dropna()) == 1
    again.remove_data()
    bare = pickle.loads(pickle.dumps(again))
    pd.testing.assert_series_equal(bare.random_effects["dealer"], res.random_effects["dealer"])
    pd.testing.assert_frame_equal(bare.reliability(100), res.reliability(100))


def test_the_close_follows_the_levels(dealers, products):
    res = model(*dealers[1:3], groups="dealer", cost=1).fit()
    factors, accrued = res.random_effects["dealer"], res.accrual(by="dealer")["claims"]
    hazards = -np.log1p(-accrued) / factors
    assert_allclose(hazards, hazards.mean(), rtol=0.01)
    recent = dealers[1].query("sold >= '2024-10-01'")
    means = accrued[recent["dealer"]].groupby(recent["region"].to_numpy()).mean()
    assert_allclose(res.accrual(by="region")["claims"], means, rtol=0.01)
    res = model(*products[1:], groups="product", cost=1).fit()
    then, rolled = res.as_of("2024-09-30"), res.rollforward("2024-09-30", by="product")["cost"]
    shipped = products[1].query("sold > '2024-09-30'")["product"].value_counts()
    each = then.accrual(by="product")["claims"]
    assert_allclose(
        rolled.xs("accrued", level=1)[each.index], each * shipped[each.index], rtol=0.02
    )


def test_the_monitor_sees_a_product_in_groups(products):
    res, sales, keywords = products
    with pytest.warns(DataWarning, match="only 4 claims"):
        alone = model(sales, keywords, "~ product").fit()
    assert_allclose(res.monitor("product")["ratio"], alone.monitor("product")["ratio"], rtol=0.02)


def test_what_groups_refuses(products):
    _, sales, keywords = products
    for formula, groups, message in [
        ("~ 1", "plant", "no column 'plant'"),
        ("~ product", "product", "Leave it out of one"),
        ("~ 1", "serial", "7,100 values"),
        ("~ 1", ["product", "product"], "twice"),
        ("~ 1", sales["product"], "must name a column"),
    ]:
        with pytest.raises(DataError, match=message):
            model(sales, keywords, formula, groups=groups)


def test_level_factors_against_a_sum_over_the_mean_and_the_size():
    observed, expected = np.array([0.0, 3, 9, 40, 12, 5]), np.array([2.0, 4, 4, 30, 20, 9])
    prior = SizePrior(0.0, 0.3, 0.7)
    shape = prior.sizes[1:, None, None] ** -2.0
    mean = np.exp(np.linspace(-3, 3, 601))[:, None]
    chance = stats.nbinom.pmf(observed, shape, shape / (shape + mean * expected)).prod(axis=2)
    chance *= prior.chances[1:, None]
    chance /= chance.sum()
    factors = np.einsum("sm,sml->l", chance, (shape + observed) / (shape / mean + expected))
    fitted = LevelFactors.fit(observed, expected, prior)
    assert_allclose(fitted.chance[1:], chance.sum(axis=1), atol=0.01)
    assert_allclose(fitted.factors(), factors, rtol=0.03)
    draws = fitted.draw(0, 20_000, np.random.default_rng(0))
    assert_allclose(draws.mean(axis=1), factors, rtol=0.04)


@pytest.mark.quick_cases("setting0")
@pytest.mark.parametrize(
    "setting",
    [
        {"lag": LAG, "registered": 0.4, "delay": DELAY},
        {"after_claim": "repaired", "delay": DELAY},
        {"after_claim": "replaced", "life": {"pump": weibull(0.2), "seal": weibull(0.1, 0.9)}},
        {"usage_rates": RATES, "usage_limit": 12_000},
    ],
)
def test_fitting_afterwards_agrees_with_fitting_jointly(setting, monkeypatch):
    sales, _, keywords = fleet([500] * 12, **{"life": weibull(0.25)} | setting)
    sales["plant"], claims = sales["serial"] % 3, keywords["claims"]
    # Thinning claims, and not whole units, is like a factor on the hazard.
    kept = (claims["serial"] % 3 > 0) | (np.arange(len(claims)) % 2 > 0)
    keywords |= PLAIN | {"claims": claims[kept], "groups": "plant"}
    jointly = model(sales, keywords).fit().reserve(by="plant").sort_index()
    monkeypatch.setattr(spec, "Settings", lambda: Settings(groups=GroupSettings(joint_patterns=1)))
    res = model(sales, keywords).fit()
    assert list(res._fit.solution.levels) == ["plant"]
    assert_allclose(res.reserve(by="plant").sort_index(), jointly, rtol=0.05)
