"""A ledger of lines gives what the tidy list of its claims gives."""

from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, PLAIN, UNTIL, fleet, model, weibull
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from wsurv import DataError, DataWarning

LIVES = {"pump": weibull(0.15), "seal": weibull(0.1)}
SALES, _, KEYWORDS = fleet([60] * 16, life=LIVES, delay=DELAY, cost=stats.gamma(3, scale=50))
TIDY = KEYWORDS["claims"].assign(number=lambda c: [f"C{k}" for k in c.index])
# pandas 2.1 cannot join tables whose dates differ in their unit.
END, DAY = pd.Timestamp(UNTIL).as_unit(TIDY["reported"].dt.unit), pd.Timedelta(days=1)


def fitted(claims, sales=SALES, **more):
    return model(sales, KEYWORDS, **PLAIN | {"claims": claims} | more).fit()


@pytest.fixture(scope="module")
def tidy():
    return fitted(TIDY).reserve(by="part")


def test_lines_columns_credits_and_reversals(tidy, tmp_path):
    parts = TIDY.assign(paid=0.5 * TIDY["paid"] + 10)
    labour = TIDY.assign(paid=np.nan, labour=0.5 * TIDY["paid"], part=None)
    notes = TIDY[["number"]].assign(paid=-10.0, reported=END)
    # One was entered twice, and one was for a unit whose cover had ended.
    void = TIDY.iloc[:2].assign(number=["x", "y"])
    void.loc[1, ["failed", "reported"]] = END
    ledger = pd.concat([parts, labour, notes, void, void.assign(paid=-void["paid"])])
    ledger = ledger.sample(frac=1, random_state=0)
    ledger.to_csv(path := tmp_path / "ledger.csv", index=False)
    for claims in (ledger, path):
        res = fitted(claims, claim="number", cost=["paid", "labour"])
        pd.testing.assert_frame_equal(res.reserve(by="part"), tidy, rtol=1e-6)
    assert ledger["part"].isna().sum() == 2 * len(TIDY)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.lists(st.tuples(st.integers(0, 5), st.integers(1, 500), st.booleans()), max_size=12))
def test_a_claims_cost_is_the_sum_of_its_lines(extra):
    rows = [TIDY.iloc[[k]].assign(paid=float(paid)) for k, paid, _ in extra]
    rows += [TIDY.iloc[[k]].assign(paid=-float(paid)) for k, paid, credited in extra if credited]
    ledger = pd.concat([TIDY, *rows], ignore_index=True)
    claims = model(SALES, KEYWORDS, claims=ledger, claim="number")._spec.records.claims
    assert np.sort(claims.cost) == pytest.approx(np.sort(ledger.groupby("number")["paid"].sum()))


def test_an_earlier_day_knows_no_later_credit_payment_or_reversal():
    day = pd.Timestamp("2024-08-31")
    lines = TIDY.assign(settled=TIDY["reported"] + 20 * DAY)
    old = lines[lines["settled"] <= day]
    credits = old.iloc[:9].assign(
        paid=-old["paid"].iloc[:9] * np.repeat([1, 0.5, 0.2], 3), settled=END
    )

    def extract(ledger, until):
        is_open = ledger["settled"] > until
        ledger = ledger.assign(
            paid=ledger["paid"].mask(is_open), settled=ledger["settled"].mask(is_open)
        )
        ledger, sales = ledger[ledger["reported"] <= until], SALES[SALES["sold"] <= until]
        return fitted(ledger, sales, claim="number", paid_at="settled", observed_until=until)

    today = extract(pd.concat([lines, credits]), END)
    assert today._spec.records.claims.count.sum() == len(TIDY) - 3
    pd.testing.assert_frame_equal(
        today.as_of(day).reserve(), extract(lines, day).reserve(), rtol=1e-6
    )


def test_payments_may_be_dated_by_month():
    month = (TIDY["reported"] + 20 * DAY).dt.to_period("M")
    res = fitted(TIDY.assign(on=month), paid_at="on")
    assert res.reserve().at["open", "expected"] == (month > "2024-12").sum() > 0


def test_goodwill_and_campaigns_stay_out_of_the_life(tidy):
    recalled = SALES.iloc[:200][["serial"]].assign(reported=END, paid=30.0, recall="R-17")
    res = fitted(pd.concat([TIDY, recalled], ignore_index=True), campaign="recall")
    pd.testing.assert_frame_equal(res.reserve(by="part"), tidy)
    assert "Campaigns so far: 200 claims, with 6,000 paid" in str(res.summary())


def test_goodwill_is_reserved_at_its_rate_so_far():
    sales, _, keywords = fleet([500] * 30, cost=100)
    lucky = sales.iloc[::10].assign(paid=40.0, gift="Y")
    lucky["failed"] = lucky["sold"] + (366 + np.arange(len(lucky)) * 37 % 90) * DAY
    claims = pd.concat([keywords["claims"], lucky[lucky["failed"] <= END]], ignore_index=True)
    with pytest.raises(DataError, match="flag claims paid outside the cover with goodwill="):
        model(sales, keywords, claims=claims)
    res, plain = (
        model(sales, keywords, **PLAIN, **more).fit()
        for more in ({"claims": claims, "goodwill": "gift"}, {})
    )
    table, to_come = res.reserve(), (lucky["failed"] > END).sum()
    assert table.loc["goodwill", ["expected", "cost"]].tolist() == pytest.approx(
        [to_come, 40 * to_come], rel=0.03
    )
    assert table.at["total", "cost"] == pytest.approx(table["cost"].iloc[:-1].sum())
    assert res.params.tolist() == pytest.approx(plain.params.tolist())
    assert (res.accrual() - plain.accrual()).at[0, "estimate"] == pytest.approx(4, rel=0.03)
    moves = res.rollforward("2024-09-30")["cost"]
    assert moves["claims"] == pytest.approx(-claims["paid"][claims["failed"] > "2024-09-30"].sum())
    with pytest.warns(DataWarning, match="much of the goodwill to come is a guess"):
        res.as_of("2023-08-31")
    claims.loc[len(claims) - 1, "paid"] = 45_000
    with pytest.warns(DataWarning, match=f"row {len(claims) - 1}: the cost of goodwill is far"):
        model(sales, keywords, **PLAIN, claims=claims, goodwill="gift").fit()


def test_a_credit_without_claim_numbers_is_not_to_be_dropped():
    ledger = pd.concat([TIDY, TIDY.iloc[:1].assign(paid=-5.0)], ignore_index=True)
    with pytest.raises(DataError, match="(?s)give claim=, and it is netted.*bias the result"):
        fitted(ledger)
    with pytest.warns(DataWarning, match="the claim that it reverses still counts"):
        fitted(ledger, on_invalid="drop")


def test_a_claim_stands_or_falls_with_all_its_lines():
    ledger = pd.concat([TIDY, TIDY.iloc[:1].assign(paid="pending")], ignore_index=True)
    with pytest.warns(DataWarning, match="row 0 .* another line of its claim is invalid"):
        res = fitted(ledger, claim="number", on_invalid="drop")
    assert res._spec.records.claims.count.sum() == len(TIDY) - 1


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        ({"paid": -1.0}, {"claim": "number"}, "credits exceed its costs"),
        ({"number": None}, {"claim": "number"}, "'number' is empty"),
        ({"on": pd.Timestamp("2020-01-01")}, {"paid_at": "on"}, "paid before it failed"),
        ({"on": END}, {"paid_at": "on", "cost": None}, "paid_at applies to costs"),
        ({"kind": "warranty"}, {"goodwill": "kind"}, "flags every claim"),
    ],
)
def test_bad_ledgers(change, keywords, message):
    with pytest.raises(DataError, match=message):
        fitted(TIDY.assign(**change), **keywords)


def test_later_sales_point_to_as_of_and_are_not_said_to_bias():
    with pytest.raises(DataError, match=r"as_of\(date\)") as raised:
        fitted(TIDY, observed_until="2024-06-30")
    assert "bias" not in str(raised.value)


def test_a_line_that_leaves_out_its_claims_cells_has_its_flag_too(tidy):
    clean = SALES[~SALES["serial"].isin(TIDY["serial"])].tail(30)
    work = clean[["serial"]].assign(number=clean["serial"], part="pump", failed=END, reported=END)
    heads, rest = work.assign(paid=10.0, recall="R1"), work[["number", "part"]].assign(paid=90.0)
    res = fitted(pd.concat([TIDY, heads, rest]), claim="number", campaign="recall")
    pd.testing.assert_frame_equal(res.reserve(by="part"), tidy, rtol=1e-6)
    assert "30 claims, with 3,000 paid" in " ".join(str(res.summary()).split())


def test_a_databases_zero_is_no_flag(tidy):
    gifts = [Decimal("0.00") if k % 2 else None for k in range(len(TIDY))]
    res = fitted(TIDY.assign(gift=gifts), campaign="gift")
    pd.testing.assert_frame_equal(res.reserve(by="part"), tidy, rtol=1e-6)
