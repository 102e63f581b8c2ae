"""Many parts. All data are simulated."""

import numpy as np
import pandas as pd
import pytest
from dated_claims import PLAIN, fleet, model, weibull
from numpy.testing import assert_allclose

from wsurv import DataError, ExponentialAFT

LIVES = {"$pump$": weibull(0.3, 2), "seal": weibull(0.2, 0.8), "fan": weibull(0.02)}


@pytest.fixture(scope="module")
def four():
    """Three parts, and a fourth whose one claim is on the oldest unit's last day of cover."""
    sales, _, keywords = fleet([600] * 16, life=LIVES, cost={"$pump$": 50, "seal": 5, "fan": 900})
    one = sales.head(1).assign(failed=sales["sold"][0] + pd.Timedelta(days=365))
    keywords["claims"] = pd.concat([keywords["claims"], one.assign(part="wire", paid=1)])
    return model(sales, keywords, **PLAIN).fit(), sales, keywords


def test_common_parts_have_their_own_fits_and_a_rare_one_borrows(four):
    res, sales, keywords = four
    table, reserve, claims = res.weibull_params(), res.reserve(by="part"), keywords["claims"]
    assert table.index.tolist() == ["$pump$", "fan", "seal", "wire"]
    for part in ("$pump$", "seal"):
        own = model(sales, keywords, claims=claims[claims["part"] == part], **PLAIN).fit()
        # Pooling moves even a common part, but by a small share of its interval.
        alone = own.weibull_params(part=part).iloc[0].to_numpy().reshape(3, 2)
        widths = np.ptp(alone[1:], axis=1)[[0, 1, 0, 0, 1, 1]]
        assert (np.abs(table.loc[part] - alone.ravel()) < 0.1 * widths).all()
        assert_allclose(reserve.loc[part], own.reserve().loc["total"], rtol=0.02)
    assert table.loc["wire", "shape"] < 2.5
    assert reserve.loc["wire", "expected"] < 2


@pytest.mark.slow
def test_the_total_allows_for_what_the_parts_share():
    """Parts that are drawn alike move together with the unknown quality of young batches."""
    lives = dict.fromkeys("abcdef", weibull(0.05))
    res = model(*fleet([1000] * 16, life=lives, batches=0.4)[::2]).fit()
    parts, total = res.reserve(by="part"), res.reserve().loc["total"]
    widths = parts["upper"] - parts["lower"]
    assert 1.2 * np.linalg.norm(widths) < total["upper"] - total["lower"] < widths.sum()


def test_the_pareto_plot_shows_paid_and_to_come(four):
    res, claims = four[0], four[2]["claims"]
    ax, paid = res.plot_pareto(most=2).axes[0], claims.groupby("part")["paid"].sum()
    labels = ax.get_yticklabels()
    assert [label.get_text() for label in labels] == ["fan", "$pump$", "the other 2"]
    assert not any(label.get_parse_math() for label in labels)
    for bars, own in zip(ax.containers, (paid, res.reserve(by="part")["cost"]), strict=True):
        assert_allclose(bars.datavalues, [own["fan"], own["$pump$"], own["seal"] + own["wire"]])


def test_a_back_test_does_not_know_of_a_part_before_its_first_claim(four):
    res, sales, keywords = four
    claims, day = keywords["claims"], "2024-06-30"
    then = {"claims": claims[claims["failed"] <= day], "observed_until": day}
    earlier = model(sales[sales["sold"] <= day], keywords | then, **PLAIN).fit()
    wanted = earlier.forecast("2024-12-31")["expected"]
    assert_allclose(res.backtest(day).table["expected"], wanted, rtol=1e-6)


def test_claims_that_name_only_their_month():
    sales, _, keywords = fleet([600] * 16, life=LIVES, after_claim="repaired")
    month, claims = sales.set_index("serial")["sold"].dt.to_period("M"), keywords["claims"]
    claims = claims.assign(month=claims["serial"].map(month))[["month", "failed", "part"]]
    monthly = {"claims": claims, "unit": None, "start": "month", "count": "count"}
    shipped = month.value_counts().rename_axis("month").reset_index()
    traced, blind = (
        model(table, keywords | more, **PLAIN).fit().reserve(by="part")["expected"]
        for table, more in ((sales, {}), (shipped, monthly))
    )
    assert_allclose(blind, traced, rtol=0.03)
    with pytest.raises(DataError, match="do not name their units"):
        model(shipped, keywords | monthly, after_claim="ends")


def test_what_is_refused(four):
    res, sales, keywords = four
    for more in ({"fixed_shape": 2}, {"life": ExponentialAFT}):
        with pytest.raises(DataError, match="each part has a shape of its own"):
            model(sales, keywords, **more)
    with pytest.raises(DataError, match='by must be "part"'):
        res.plot_pareto(None)
    claims = keywords["claims"].assign(part=lambda own: np.arange(len(own)))
    with pytest.raises(DataError, match="parts, and the limit is 500"):
        model(sales, keywords, claims=claims)
