"""Records that do not mean what the keywords say are warned of, and sound ones are not."""

import pytest
from dated_claims import LAG, PLAIN, fleet, model, weibull
from scipy import stats

from wsurv import DataError, DataWarning

# A fit of such records may go on to find that its life does not follow them.
pytestmark = pytest.mark.filterwarnings("ignore:The life does not follow")


@pytest.fixture(scope="module")
def flawed():
    setting = {"lag": stats.gamma(2, scale=35), "delay": stats.gamma(2, scale=20)}
    sales, _, keywords = fleet([400] * 12, life=weibull(0.4), registered=0, **setting)
    return sales, keywords | PLAIN


def test_the_right_keywords_give_no_warning(flawed):
    assert model(*flawed).fit().converged


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"reported_at": None}, "weeks to 2024-12-31.*Give reported_at="),
        ({"observed_until": "2025-02-28"}, "weeks to 2025-02-28 have 0.*Set observed_until"),
        ({"observed_until": "2025-12-31"}, "last claim is of 2024-12-3.*Set observed_until"),
        ({"start": None}, "counted from shipment"),
    ],
)
def test_wrong_keywords(flawed, more, message):
    with pytest.warns(DataWarning, match=message):
        model(*flawed, **more).fit()


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({}, "on the day of shipment, but only 0%"),
        ({"shipped_at": None}, "date of shipment for units without a claim"),
    ],
)
def test_starts_filled_in_from_the_shipment(flawed, more, message):
    sales, keywords = flawed
    told = sales["serial"].map(keywords["claims"].set_index("serial")["sold"])
    filled = sales.assign(sold=told.fillna(sales["shipped"]))
    with pytest.warns(DataWarning, match=message):
        model(filled, keywords, **more).fit()


def test_claims_without_a_cost_are_noted():
    sales, _, keywords = fleet(cost=100)
    keywords["claims"].loc[:6, "paid"] = None
    assert "7 of the claims" in str(model(sales, keywords, **PLAIN).fit().summary())


def test_with_no_start_a_claim_past_the_cover_from_shipment_is_named():
    sales, _, keywords = fleet(lag=LAG, registered=0)
    with pytest.raises(DataError, match="rows.*after its cover.*counts from shipment"):
        model(sales, keywords, start=None)
