"""Each tool, on each model: a figure that is checked another way, or a refusal in a sentence."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from numpy.testing import assert_allclose
from scipy import integrate, stats

import wsurv
from wsurv import DataError

LIVES = {name: case for name, case in CASES.items() if hasattr(case.Model, "lifetime")}
NOT_UNITS = ("IntervalCensoredEM", "WarrantyClaims", "CumulativeExposure", "DegradationLife")
A, B, BOTH = {"g": "a"}, {"g": "b"}, {"g": ["a", "b"], "n": [1, 3]}
every_model = pytest.mark.parametrize("name", CASES)
every_life = pytest.mark.parametrize("name", LIVES)


@further_models_are_slow
@every_model
def test_the_only_term_is_tested_against_the_null_model(name):
    res = CASES[name].fitted
    assert_allclose(
        res.lr_test_terms().loc["C(g)", ["statistic", "pvalue"]], [res.llr, res.llr_pvalue]
    )


@every_model
def test_the_loglike_of_the_data_is_llf(name):
    case = CASES[name]
    if name == "WarrantyClaims":
        with pytest.raises(DataError, match="Use backtest"):
            case.fitted.loglike_of(case.data)
        return
    # In two parts, neither of which has all the levels.
    parts = [part for _, part in case.data.groupby("g")]
    if name in ("CumulativeExposure", "WeibullFrailty"):
        parts = [case.data[::-1]]  # Their units, or groups, span the levels.
    assert sum(map(case.fitted.loglike_of, parts)) == pytest.approx(case.fitted.llf, rel=1e-9)


@every_model
def test_influence_is_the_move_from_a_little_less_weight(name):
    case = CASES[name]
    if name in ("IntervalCensoredEM", "WarrantyClaims"):
        with pytest.raises(DataError, match="not independent units"):
            case.fitted.get_influence()
        return
    influence = pickle.loads(pickle.dumps(case.fitted.get_influence()))
    assert list(influence.summary_frame())[-2:] == [
        f"dfb_{case.fitted.params.index[-1]}",
        "cooks_d",
    ]
    if name == "WeibullFrailty":
        robust = case.fit(cov_type="HC0").bse
        assert_allclose(np.linalg.norm(influence.d_params, axis=0), robust, rtol=1e-6)
        assert influence.labels.name == "lot"
        return
    row = influence.cooks_distance[0].argmax()
    units = case.data.get("unit", case.data.index)
    chosen = units == influence.labels[row]
    held = {"knots": list(case.fitted.model.knots)} if name == "RoystonParmar" else {}
    more, less = (
        case.fit(case.data.assign(w=1 + step * chosen), freq_weights="w", **held)
        for step in (1e-3, -1e-3)
    )
    assert_allclose(
        influence.d_params[row], (more.params - less.params) / 2e-3, rtol=1e-2, atol=1e-4
    )


@further_models_are_slow
@every_life
def test_an_average_and_a_contrast_follow_from_their_parts(name):
    res, age = LIVES[name].fitted, LIVES[name].age
    parts = res.failure_probability(age, BOTH)["estimate"].to_numpy()
    average = res.failure_probability(age, BOTH, average="n")
    assert average["estimate"].item() == pytest.approx(parts @ [0.25, 0.75])
    back = res.quantile(average["estimate"].item(), BOTH, average="n")
    assert back["estimate"].item() == pytest.approx(age)
    gap = res.failure_probability(age, B, versus=A).iloc[0]
    assert gap["estimate"] == pytest.approx(parts[1] - parts[0])
    assert gap["lower"] < gap["estimate"] < gap["upper"]
    alone = res.quantile(0.1, B, average=True)
    assert_allclose(alone, res.quantile(0.1, B), rtol=1e-5)


@every_life
def test_the_restricted_mean_is_the_area_under_the_reliability(name):
    res = LIVES[name].fitted
    life, ages = res.get_distribution(B), LIVES[name].age * np.array([0.1, 1, 30])
    start = min(life.ppf(1e-12), 0)
    grids = [np.linspace(start, age, 40001) for age in ages]
    wanted = [start + integrate.simpson(life.sf(grid), x=grid) for grid in grids]
    table = res.mttf(B, upto=ages)
    assert_allclose(table["estimate"], wanted, rtol=2e-6)
    assert table.index.names == ["g", "upto"] and table["se"].iloc[1] > 0


@further_models_are_slow
@every_life
def test_a_ratio_is_that_of_any_quantile_or_hazard_or_is_refused(name):
    res, age = LIVES[name].fitted, LIVES[name].age
    which = {"mode": "wear"} if name == "CompetingWeibull" else {}
    asked = {"exog": B, "versus": A, **which}
    for ratios, quantity, points in (
        (res.time_ratios, res.quantile, [0.01, 0.3]),
        (res.hazard_ratios, res.hazard, [0.7 * age, age]),
    ):
        if name == "NormalLife":
            with pytest.raises(DataError, match="negative|not proportional"):
                ratios()
            continue
        wanted = quantity(points, contrast="ratio", **asked).to_numpy()
        if np.isclose(*wanted[:, 0], rtol=1e-7):
            assert_allclose(ratios(**which), wanted[:1], rtol=1e-5)
        else:
            with pytest.raises(DataError, match="contrast='ratio'"):
                ratios(**which)


@every_life
def test_simulated_lives_follow_the_fitted_distribution(name):
    res = LIVES[name].fitted
    rows = pd.DataFrame({"g": ["b"] * 4000}, index=np.arange(4000) + 7)
    draws = res.simulate(rows, rng=0)
    assert draws.index.equals(rows.index) and draws.equals(res.simulate(rows, rng=0))
    p = np.array([0.05, 0.2, 0.45])
    seen = (draws.to_numpy()[:, None] <= res.get_distribution(B).ppf(p)).sum(axis=0)
    assert (np.abs(stats.norm.ppf(stats.binom.cdf(seen, 4000, p))) < 3.5).all()
    if name in NOT_UNITS:
        with pytest.raises(DataError, match="give their covariates"):
            res.simulate()


@every_life
def test_concordance_counts_the_pairs(name):
    res = LIVES[name].fitted
    if name in NOT_UNITS:
        with pytest.raises(DataError, match="no pairs to rank"):
            res.concordance()
        return
    seen, life = res.model.observations, res.predict(which="quantile", p=0.3).to_numpy().round(9)
    upper = seen.upper[:, None]
    outlived = (seen.lower > upper) | ((seen.lower == upper) & ~seen.exact)
    pairs = outlived & (seen.entry < upper)
    right = (np.sign(life - life[:, None]) + 1) / 2
    assert res.concordance()["estimate"].item() == pytest.approx(right[pairs].mean())
    assert_allclose(res.concordance(LIVES[name].data), res.concordance())


@every_model
def test_summary2(name):
    res = CASES[name].fitted
    summary = pickle.loads(pickle.dumps(res.summary2(title="<b>5% & more")))
    assert_allclose(summary.tables[1].iloc[:, :2], np.c_[res.params, res.bse])
    assert f"{res.llf:,.3f}" in str(summary)
    assert "<b>" not in summary._repr_html_() and r"5\% \& more" in summary.as_latex()


@pytest.mark.parametrize("tool", ["time_ratios", "hazard_ratios", "simulate", "concordance"])
def test_a_process_of_repairs_refuses_the_tools_of_a_life(tool):
    with pytest.raises(wsurv.DataError, match="repair"):
        getattr(CASES["WeibullIntensity"].fitted, tool)()
