"""The cost model, against statsmodels' plain GLM, algebra and the simulated truth."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from dated_claims import PLAIN, UNTIL, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

from wsurv import DataError, DataWarning
from wsurv.models.claims import results

END, YEAR = pd.Timestamp(UNTIL), pd.Timedelta(days=365.25)
COST = stats.gamma(8, scale=25)


def fitted(sales, keywords, formula="~ 1", **more):
    return model(sales, keywords, formula, **PLAIN | more).fit()


def priced(factor, shipments=(600,) * 24, **setting):
    """A fleet whose costs, past and future, are multiplied by a function of the claim."""
    sales, future, keywords = fleet(shipments, **{"cost": COST} | setting)
    for table in (keywords["claims"], future):
        table["years"], table["aged"] = (
            (table.failed - END) / YEAR,
            (table.failed - table.sold) / YEAR,
        )
        table["paid"] *= factor(table)
    return sales, future, keywords


def per_claim(res):
    total = res.reserve().loc["total"]
    return total["cost"] / total["expected"]


@pytest.fixture(scope="module")
def growing():
    sales, future, keywords = priced(lambda c: 1.2**c.years * 1.8**c.aged)
    return fitted(sales, keywords), sales, future, keywords


def test_slopes_are_those_of_a_gamma_glm_where_the_claims_outweigh_the_priors(growing):
    res, _, _, keywords = growing
    gamma = sm.families.Gamma(sm.families.links.Log())
    glm = sm.GLM.from_formula("paid ~ aged + years", keywords["claims"], family=gamma).fit()
    assert (np.abs(res.severity.params.to_numpy() - glm.params) < 0.3 * glm.bse).all()
    assert_allclose(res.severity.bse, glm.bse, rtol=0.05)


def test_claims_to_come_are_priced_at_their_own_ages_and_dates(growing):
    res, _, future, keywords = growing
    truth = COST.mean() * (1.2**future.years * 1.8**future.aged).mean()
    assert truth > 1.25 * keywords["claims"]["paid"].mean()
    assert per_claim(res) == pytest.approx(truth, rel=0.04)


def test_a_saved_fit_fits_no_cost_again(growing, monkeypatch):
    saved = pickle.dumps(growing[0])
    monkeypatch.delattr(results, "fit_costs")
    pd.testing.assert_frame_equal(pickle.loads(saved).reserve(), growing[0].reserve())


def test_an_index_that_grows_steadily_is_that_rate(growing):
    _, sales, _, keywords = growing
    dates = pd.date_range("2022-12-01", "2024-10-01", freq="MS")
    index = pd.Series(100 * 1.2 ** ((dates - END) / YEAR), dates)
    by_rate, by_index = (fitted(sales, keywords, inflation=given) for given in (0.2, index))
    assert per_claim(by_index) == pytest.approx(per_claim(by_rate), rel=2e-4)
    assert by_rate.severity.params["inflation"] == pytest.approx(np.log(1.2))
    assert per_claim(pickle.loads(pickle.dumps(by_index))) == per_claim(by_index)


def test_one_cost_for_all_grows_from_today():
    sales, _, keywords = fleet()
    table = fitted(sales, keywords, cost=100, inflation=0.1).forecast(months=2)
    assert_allclose(table["cost"] / table["expected"], 100 * 1.1 ** (np.r_[16, 45.5] / 365.25))


def test_a_formula_takes_columns_of_both_tables_and_the_callers_functions():
    def old(age):
        return age > 180

    def factor(claims):
        return 2.0 ** (claims.serial % 2) * 3.0 ** (claims.aged * 365.25 > 180)

    sales, future, keywords = priced(factor)
    sales["region"] = np.where(sales["serial"] % 2, "dear", "cheap")
    claims = keywords["claims"].assign(towed=lambda c: c.index % 4 == 0)
    claims.loc[claims["towed"], "paid"] *= 5
    keywords |= PLAIN | {"claims": claims, "cost_formula": "~ region + towed + old(age)"}
    res = model(sales, keywords, inflation=0, eval_env={"old": old}).fit()
    assert_allclose(np.exp(res.severity.params.iloc[1:4]), [2, 5, 3], rtol=0.06)
    assert per_claim(res) == pytest.approx(2 * COST.mean() * factor(future).mean(), rel=0.06)
    table = res.reserve(by="region")
    assert table["cost"].sum() == pytest.approx(res.reserve().loc["total", "cost"])
    assert table.at["dear", "cost"] / table.at["cheap", "cost"] == pytest.approx(2, rel=0.08)
    accrual = res.as_of("2024-06-30").accrual(by="region")["estimate"]
    assert accrual["dear"] / accrual["cheap"] == pytest.approx(2, rel=0.08)


def test_a_power_of_age_is_finite_on_the_first_day():
    sales, _, keywords = priced(lambda c: (c.aged + 0.001) ** 0.3, life=weibull(0.2, 0.7))
    assert (keywords["claims"]["aged"] == 0).any()
    res = fitted(sales, keywords, cost_formula="~ np.log(age)")
    assert res.severity.params["np.log(age)"] == pytest.approx(0.3, abs=0.02)


def test_a_rare_part_is_pulled_to_the_others_and_a_common_one_is_not():
    lives = {f"p{k}": weibull(0.04) for k in range(6)} | {"rare": weibull(0.002)}
    sales, _, keywords = fleet(life=lives, cost=stats.expon(scale=100))
    claims = keywords["claims"]
    rare = claims.index[claims["part"] == "rare"]
    claims = claims.drop(rare[1:])
    claims.loc[rare[0], "paid"] = 400
    res = fitted(sales, keywords, claims=claims, inflation=0, cost_formula="~ 1")
    means, own = res.severity.parts["mean"], claims.groupby("part")["paid"].mean()
    assert 100 < means["rare"] < 300
    assert_allclose(means.drop("rare"), own.drop("rare"), rtol=0.03)
    assert means @ claims["part"].value_counts() == pytest.approx(claims["paid"].sum())


def test_one_known_cost_gives_a_wide_interval(growing):
    _, sales, _, keywords = growing
    claims = keywords["claims"].assign(paid=lambda c: c.paid.where(c.index == 3))
    with pytest.warns(DataWarning, match="Only 1 of the"):
        total = fitted(sales, keywords, claims=claims).reserve().loc["total"]
    assert total["cost_upper"] > 10 * total["cost_lower"]


@pytest.mark.parametrize("slip", [99_999.99, 20240315])
def test_a_cost_far_outside_the_rest_is_named_and_kept(growing, slip):
    res, sales, _, keywords = growing
    claims = keywords["claims"].assign(paid=lambda c: c.paid.mask(c.index == 7, slip))
    with pytest.warns(DataWarning, match=f"row 7: .* at {slip:,.2f}") as raised:
        cost = fitted(sales, keywords, claims=claims).reserve().loc["total", "cost"]
    assert f"cost {cost:,.0f}, and without it" in str(raised[0].message)
    assert cost > 1.15 * res.reserve().loc["total", "cost"]


def test_a_heavy_tail_is_no_slip_and_skews_the_interval():
    sales, _, keywords = fleet(cost=stats.lognorm(1.6, scale=100))
    total = fitted(sales, keywords, inflation=0).reserve().loc["total"]
    assert total["cost_upper"] - total["cost"] > 1.5 * (total["cost"] - total["cost_lower"])


@pytest.fixture(scope="module")
def paid_late():
    sales, _, keywords = priced(lambda c: 1, cost=stats.lognorm(0.8, scale=150))
    claims = keywords["claims"]
    wait = np.random.default_rng(0).gamma(4, claims["paid"].clip(upper=800) / 12)
    settled = claims["failed"] + pd.to_timedelta(wait.round(), "D")
    return sales, keywords | {"claims": claims.assign(settled=settled)}, settled > END


def test_open_claims_are_reserved_at_what_their_wait_says(paid_late):
    sales, keywords, is_open = paid_late
    claims = keywords["claims"]
    shown = claims.assign(
        paid=claims["paid"].mask(is_open), settled=claims["settled"].mask(is_open)
    )
    res = fitted(sales, keywords, claims=shown, paid_at="settled")
    table, owed = res.reserve(), claims["paid"][is_open].sum()
    assert table.index.tolist() == ["open", "unreported", "future", "total"]
    assert table.loc["open"].iloc[:3].tolist() == [is_open.sum()] * 3
    assert owed > 1.5 * is_open.sum() * shown["paid"].mean()
    assert table.at["open", "cost"] == pytest.approx(owed, rel=0.12)
    assert_allclose(
        table.iloc[:-1][["expected", "cost"]].sum(), table.iloc[-1][["expected", "cost"]]
    )
    assert res.reserve(by="batch")["cost"].sum() == pytest.approx(table.at["total", "cost"])
    # An open claim's 0, and a payment after the last day, say no more than an empty cell.
    for alike in (shown.fillna({"paid": 0}), claims):
        again = fitted(sales, keywords, claims=alike, paid_at="settled")
        pd.testing.assert_frame_equal(again.reserve(), table)


def test_an_open_claim_with_an_amount_is_owed_that(paid_late):
    sales, keywords, is_open = paid_late
    claims = keywords["claims"].assign(settled=lambda c: c["settled"].mask(is_open))
    row = fitted(sales, keywords, claims=claims, paid_at="settled").reserve().loc["open"]
    assert_allclose(row.iloc[3:], claims["paid"][is_open].sum())


@pytest.mark.parametrize("blank", [np.nan, 0])
def test_recent_costs_that_are_blank_draw_a_warning(paid_late, blank):
    sales, keywords, is_open = paid_late
    claims = keywords["claims"].assign(paid=lambda c: c["paid"].mask(is_open, blank))
    with pytest.warns(DataWarning, match="empty or 0 for .* paid_at="):
        fitted(sales, keywords, claims=claims)


def test_claims_that_are_never_paid_draw_a_warning(growing):
    _, sales, _, keywords = growing
    claims = keywords["claims"].assign(settled=lambda c: c["failed"].mask(c.index < 5))
    with pytest.warns(DataWarning, match="rows .* open for over 180 days"):
        fitted(sales, keywords, claims=claims, paid_at="settled")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"inflation": 5}, "0.05 is 5% a year"),
        ({"inflation": pd.Series([1, 2])}, "by dates or Periods"),
        (
            {"inflation": pd.Series([1, 2], pd.period_range("2024-11", periods=2, freq="M"))},
            "begins",
        ),
        ({"inflation": 0.05, "cost": None}, "Give the model cost="),
        ({"cost_formula": "paid ~ age"}, "no left side"),
        ({"cost_formula": "~ age", "cost": 5}, "each claim's own cost"),
        ({"cost_formula": "~ nothing"}, "nothing"),
        ({"cost": ["paid", "paid"]}, "names a column twice"),
    ],
)
def test_bad_keywords(keywords, message):
    sales, _, given = fleet([30] * 10, cost=COST)
    with pytest.raises(DataError, match=message):
        fitted(sales, given | keywords)


@pytest.fixture(scope="module")
def two_products():
    """One unit in five has five times the cover, and claims that cost 500 in place of 100."""
    sales, _, keywords = fleet([400] * 18, warranty=1000, cost=stats.norm(100, 0.01))
    dear, claims = sales["serial"] % 5 == 0, keywords["claims"]
    sales = sales.assign(product=np.where(dear, "dear", "cheap"), term=np.where(dear, 1000, 200))
    sales["weight"], sales["lot"] = np.where(dear, 2.5, 1.5), sales["serial"] // 400
    claims["paid"] *= np.where(claims["serial"] % 5, 1, 5)
    claims = claims[(claims["paid"] > 300) | ((claims["failed"] - claims["sold"]).dt.days <= 200)]
    return sales, keywords | {"claims": claims, "warranty": "term", "inflation": 0}


@pytest.mark.parametrize(("column", "dear"), [("product", "dear"), ("weight", 2.49)])
def test_a_claim_is_priced_by_the_kind_of_unit_that_makes_it(two_products, column, dear):
    res, prices = fitted(*two_products, cost_formula=f"~ {column}"), [100, 500]
    reserve, accrual = res.reserve(by="product").sort_index(), res.accrual(by="product")
    assert_allclose(reserve["cost"] / reserve["expected"], prices, rtol=0.002)
    assert_allclose(accrual["estimate"] / accrual["claims"], prices, rtol=0.002)
    assert res.reserve().at["total", "cost"] == pytest.approx(reserve["cost"].sum())
    assert res.reserve(by="lot")["cost"].sum() == pytest.approx(reserve["cost"].sum())
    assert res.accrual().iat[0, 0] == pytest.approx(accrual["estimate"] @ [0.8, 0.2], rel=0.002)
    moves = res.rollforward("2024-09-30", by="product")["cost"].unstack()
    assert_allclose(
        moves.sum()["accrued"], res.rollforward("2024-09-30").at["accrued", "cost"], 1e-6
    )

    def planned(**named):
        plan = pd.DataFrame({"month": ["2025-01"], "shipped": 1000} | named)
        more = (res.forecast(months=3, shipments=plan) - res.forecast(months=3)).sum()
        return more["cost"] / more["expected"]

    assert planned(**{column: dear}) == pytest.approx(500, rel=0.002)
    assert planned() == pytest.approx(180, rel=0.002)


def test_a_level_with_no_unit_left_has_no_cost_to_come(two_products):
    sales, keywords = two_products
    claimed = sales["serial"].isin(keywords["claims"]["serial"])
    res = fitted(sales.assign(claimed=claimed), keywords, cost_formula="~ product")
    assert_allclose(res.reserve(by="claimed")["cost"], [res.reserve().at["total", "cost"], 0])
