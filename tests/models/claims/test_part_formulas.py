"""Terms that act on one part alone. All data are simulated."""

import pickle

import numpy as np
import pandas as pd
import pytest
from dated_claims import PLAIN, fleet, model, weibull
from numpy.testing import assert_allclose

from wsurv import DataError, NoFailuresWarning, lr_test

FIX = {"pump": "~ fixed"}


@pytest.fixture(scope="module")
def fixed():
    """Two in three of the pump's claims are gone from the units that were fixed."""
    sales, _, keywords = fleet([700] * 12, life={"pump": weibull(0.2), "seal": weibull(0.15, 0.9)})
    sales, claims = sales.assign(fixed=sales["serial"] % 2 == 0), keywords["claims"]
    gone = (claims["part"] == "pump") & claims["serial"].mod(6).isin([0, 2])
    keywords |= PLAIN | {"claims": claims[~gone]}
    return model(sales, keywords, part_formulas=FIX).fit(), sales, keywords


def test_each_part_is_as_if_fitted_alone(fixed):
    res, sales, keywords = fixed
    assert res.params.index[:3].tolist() == ["Intercept", "log_sigma", "pump:fixed[T.True]"]
    assert "pump:fixed[T.True]" in str(res.summary())
    both, claims = pd.DataFrame({"fixed": [False, True]}), keywords["claims"]
    reserve = res.reserve(by=["part", "fixed"])["expected"]
    for part, formula in {"pump": "~ fixed", "seal": "~ 1"}.items():
        alone = model(sales, keywords, formula, claims=claims[claims["part"] == part]).fit()
        ours, theirs = (fit.failure_probability(300, exog=both, part=part) for fit in (res, alone))
        ours, theirs = ours.drop(columns="se"), theirs.drop(columns="se")
        assert_allclose(ours, np.broadcast_to(theirs, ours.shape), rtol=0.02)
        assert_allclose(
            reserve[part].sort_index(),
            alone.reserve(by="fixed")["expected"].sort_index(),
            rtol=0.04,
        )
        if part == "pump":
            ours, theirs = (pd.concat([f.params, f.bse], axis=1) for f in (res, alone))
            assert_allclose(ours.loc["pump:fixed[T.True]"], theirs.loc["fixed[T.True]"], rtol=0.05)
    each = [res.reliability(300, exog=both, part=part)["estimate"] for part in ("pump", "seal")]
    assert_allclose(res.reliability(300, exog=both)["estimate"], each[0] * each[1])
    eta, shape = res.weibull_params(both, part="pump")[["eta", "shape"]].to_numpy().T
    assert_allclose(each[0], np.exp(-((300 / eta) ** shape)))


def test_it_is_tested_saved_and_planned(fixed):
    res, sales, keywords = fixed
    test = lr_test(model(sales, keywords).fit(), res)
    assert test.df == 1
    pumps = keywords["claims"].query("part == 'pump'")
    alone = [model(sales, keywords, f, claims=pumps).fit() for f in ("~ 1", "~ fixed")]
    assert_allclose(test.statistic, lr_test(*alone).statistic, rtol=0.01)
    again, exog = pickle.loads(pickle.dumps(res)), {"fixed": [True]}
    pd.testing.assert_frame_equal(again.reserve(), res.reserve())
    again.remove_data()
    bare = pickle.loads(pickle.dumps(again))
    pd.testing.assert_frame_equal(bare.quantile(0.01, exog), res.quantile(0.01, exog))
    plan = {"month": ["2025-01"] * 2, "fixed": [False, True], "shipped": [1e7, 1e7]}
    table = res.forecast(months=1, shipments=plan, by=["part", "fixed"])["expected"].droplevel(2)
    assert_allclose(table["seal", True], table["seal", False], rtol=1e-3)
    assert_allclose(table["pump", True] / table["pump", False], 1 / 3, rtol=0.25)
    assert len(res.backtest("2024-09-30", months=3).table.dropna()) == 1


def test_a_fix_with_no_claim_yet_is_lent_half_of_one(fixed):
    _, sales, keywords = fixed
    claims = keywords["claims"].query("part == 'seal' or serial % 2 == 1")
    with pytest.warns(NoFailuresWarning, match="no claim of 'pump' yet where fixed = True"):
        res = model(sales, keywords, claims=claims, part_formulas=FIX).fit()
    chance = res.failure_probability(200, exog={"fixed": [False, True]}, part="pump")[
        "estimate"
    ].to_numpy()
    assert_allclose(chance[1] / chance[0], 0.5 / (claims["part"] == "pump").sum(), rtol=0.15)


@pytest.mark.parametrize(
    ("formula", "more", "message"),
    [
        ("~ 1", {"part_formulas": "~ fixed"}, "must be a dict"),
        ("~ 1", {"part_formulas": {"pumps": "~ fixed"}}, "Did you mean 'pump'"),
        ("~ 1", {"part_formulas": {"pump": "y ~ fixed"}}, "no left side"),
        ("~ 1", {"part_formulas": {"pump": "~ 0 + fixed"}}, "keep its intercept"),
        ("~ 1", {"part_formulas": {"pump": "~ 1"}}, "must have a term"),
        ("~ 1", {"part_formulas": {"pump": "~ mended"}}, "no column 'mended'"),
        ("~ 1", {"part_formulas": {"pump": "~ I(0 * serial)"}}, "same for all units"),
        ("~ fixed", {"part_formulas": FIX | {"seal": "~ fixed"}}, "for every part"),
        ("~ 1", {"part_formulas": FIX, "part": None, "after_claim": "repaired"}, "needs part="),
    ],
)
def test_what_is_refused(fixed, formula, more, message):
    with pytest.raises(DataError, match=message):
        model(*fixed[1:], formula, **more)
