"""What must hold for any model under any mix of its keywords.

For a wider run than the usual one: WSURV_MIXES=600 pytest tests/test_crossing.py
The keywords of `WarrantyClaims` are mixed in its own folder.
"""

import os
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from mixes import FURTHER, KINDS, ROWS, draw_lives, mix
from numpy.testing import assert_allclose

import wsurv

SEEDS = range(int(os.environ.get("WSURV_MIXES", len(KINDS))))
# Some mixes leave out a column of the data, or fit a family that the data reject.
pytestmark = pytest.mark.filterwarnings("ignore::wsurv.DataWarning")
mix = cache(mix)


def over(*kinds):
    seeds = [seed for seed in SEEDS if KINDS[seed % len(KINDS)] in kinds]
    return pytest.mark.parametrize("case", seeds, indirect=True)


@pytest.fixture
def case(request):
    found = mix(request.param)
    try:
        assert found.fitted.converged
    except wsurv.NoEstimateError as refusal:
        pytest.skip(f"{found}: {refusal}")
    return found


def assert_same(case, one, other):
    assert_allclose(case.answers(one), case.answers(other), rtol=1e-5)
    assert_allclose([one.llf, one.aic], [other.llf, other.aic], rtol=1e-9)


def assert_same_forecasts(one, other, unit=1):
    """The limits are whole numbers, so rounding can move them by one."""
    if isinstance(one.model, wsurv.WeibullIntensity):
        return
    tables = one.forecast([3, 8]), other.forecast([3 * unit, 8 * unit])
    assert_allclose(*(table["expected"] for table in tables), rtol=1e-5)
    assert_allclose(*tables, atol=1, rtol=0.01)


@pytest.mark.quick_cases("0", "1", "2", "10", "11")
@over(*FURTHER, "WeibullIntensity", "CumulativeExposure")
def test_counts_equal_expanded_rows(case):
    counted = case.fit(freq_weights="count")
    expanded = case.fit(case.expand(case.data), freq_weights=None)
    assert_same(case, counted, expanded)
    assert_allclose([counted.nobs, counted.bic], [expanded.nobs, expanded.bic])
    assert_same_forecasts(counted, expanded)


@pytest.mark.quick_cases("0", "1", "2", "10", "11")
@over(*KINDS)
def test_order_labels_and_the_unit_of_time_do_not_matter(case):
    rng = np.random.default_rng(0)
    unit, names = 10 ** rng.uniform(-4, 4) if case.times else 1, {"g": {"a": "z z", "b": "$y$"}}
    data = case.data.sample(frac=1, random_state=1).replace(names)
    data = data.assign(**{name: data[name] * unit for name in case.times}, lot=-data["lot"])
    data.index = [f"row {k}" for k in range(len(data))]
    rows, before = ROWS.replace(names), data.copy()
    if "shift" in case.times:
        rows["shift"] *= unit
    res = case.fit(data)
    assert_allclose(case.answers(res, unit, rows), case.answers(case.fitted), rtol=1e-5)
    assert_same_forecasts(case.fitted, res, unit)
    pd.testing.assert_frame_equal(data, before)


@pytest.mark.quick_cases("0", "1", "2", "10", "11")
@over(*KINDS)
def test_saving_and_loading_changes_nothing(case):
    again = pickle.loads(pickle.dumps(case.fitted))
    assert str(again.summary()) == str(case.fitted.summary())
    assert_same(case, case.fitted, again)
    assert_same_forecasts(case.fitted, again)
    again.remove_data()
    # At the edge of a parameter's range the limits need the data.
    if np.isfinite(again.params).all():
        assert_same(case, case.fitted, pickle.loads(pickle.dumps(again)))


@over(*set(KINDS) - {"WeibullIntensity"})
def test_the_quantities_describe_one_life(case):
    res, row = case.fitted, ROWS[1:]
    some = [{key: mode} for mode in getattr(res, "modes", ()) for key in ("mode", "without")]
    for which in ({}, *some):
        age = res.quantile(0.15, row, **which)["estimate"].item()
        ages = age * np.array([0.9999, 1, 1.0001])
        alive = res.reliability(ages, row, **which)["estimate"].to_numpy()
        failed = [
            1 - alive[1],
            res.failure_probability(age, row, **which)["estimate"].item(),
            res.predict(row, which="failure_probability", t=age, **which).item(),
            res.get_distribution(row, **which).cdf(age).item(),
        ]
        assert_allclose(failed, 0.15, rtol=1e-7)
        later = res.reliability(ages[2], row, given=ages[0], **which)["estimate"]
        assert_allclose(later, alive[2] / alive[0], rtol=1e-9)
        rate = np.log(alive[0] / alive[2]) / (ages[2] - ages[0])
        assert_allclose(res.hazard(age, row, **which)["estimate"], rate, rtol=1e-5)


@pytest.mark.quick_cases("0", "1", "2", "10", "11")
@over(*FURTHER, "WeibullIntensity", "CumulativeExposure")
def test_a_subset_equals_its_rows_and_a_count_of_zero_equals_no_row(case):
    keep = case.data["lot"] % 5 > 0
    alone = case.fit(case.data[keep])
    counts = keep * (case.data["count"] if "freq_weights" in case.keywords else 1)
    others = [case.fit(subset=keep)]
    if case.Model is not wsurv.WeibullIntensity:
        others.append(case.fit(freq_weights=counts))
    for other in others:
        assert_same(case, alone, other)
        assert_same_forecasts(alone, other)


@over("plain", "NormalLife", "CompetingWeibull", "LimitedFailureWeibull")
def test_groups_fitted_at_once_equal_separate_fits(case):
    data = case.data.assign(half=case.data["lot"] % 2)
    fits = wsurv.fit_groups(case.Model, case.formula, data, by="half", **case.keywords)
    model = case.Model.from_formula(case.formula, data[data["half"] == 1], **case.keywords)
    wanted = model.fit().failure_probability(case.age, ROWS)
    assert_allclose(fits.failure_probability(case.age, ROWS).loc[1], wanted, rtol=1e-5)
    assert_allclose(fits[1].failure_probability(case.age, ROWS), wanted, rtol=1e-5)


@over("plain")
def test_special_cases_equal_the_plain_model(case):
    family, data = case.families[""], case.data
    one_mode = pd.Series(np.where(data["failed"], "only", None), data.index)
    competing = case.fit(Model=wsurv.CompetingWeibull, mode=one_mode, family=family)
    assert_same(case, case.fitted, competing)
    assert_same_forecasts(case.fitted, competing)
    if family == "exponential":
        assert_same(case, case.fitted, case.fit(Model=wsurv.WeibullAFT, fixed_shape=1))
    # One stress throughout, in two spells.
    units = data.assign(unit=data.index, middle=data["lower"] / 2)
    early = units.assign(begin=0.0, lower=units["middle"], upper=np.nan, failed=False)
    spells = pd.concat([early, units.assign(begin=units["middle"])], ignore_index=True)
    exposure = {"unit": "unit", "begin": "begin", "family": family, "cutoff": None}
    exposed, plain = case.fit(spells, wsurv.CumulativeExposure, **exposure), case.fit(cutoff=None)
    assert_same(case, plain, exposed)
    assert_same_forecasts(plain, exposed)


@over("CumulativeExposure")
def test_a_spell_cut_in_two_changes_nothing(case):
    data, middle = case.data, case.data[["begin", "age"]].mean(axis=1)
    halves = pd.concat([data.assign(age=middle, event=False), data.assign(begin=middle)])
    assert_same(case, case.fitted, case.fit(halves.reset_index(drop=True)))


@over("CompetingWeibull")
def test_modes_add_up_to_the_system(case):
    res = case.fitted
    incidence = [res.cumulative_incidence(case.age, ROWS, mode=mode) for mode in res.modes]
    total = res.failure_probability(case.age, ROWS)["estimate"]
    assert_allclose(sum(table["estimate"].to_numpy() for table in incidence), total, rtol=1e-7)
    by_mode = [res.forecast([5, 20], mode=mode)["expected"] for mode in res.modes]
    assert_allclose(sum(by_mode), res.forecast([5, 20])["expected"], rtol=1e-6)


@over(*FURTHER)
def test_steps_and_fleets_add_up_to_the_whole_forecast(case):
    res, running, first = case.fitted, ~case.data["failed"], case.data["g"] == "a"
    steps = res.forecast([2, 5, 20], warranty=120)
    parts = [res.forecast(20, warranty=120, at_risk=running & own) for own in (first, ~first)]
    totals = [steps["expected"].sum(), sum(part["expected"].item() for part in parts)]
    assert_allclose(totals, steps["cumulative"].iloc[-1], rtol=1e-6)


# A frailty's forecast is conditional on what each lot has shown, and has a test of its own.
@over(*FURTHER.keys() - {"WeibullFrailty"})
def test_a_forecast_equals_a_simulation_from_the_fit(case, draws=4000):
    res, rows = case.fitted, case.data[~case.data["failed"]]
    held = "fixed_shape" in case.keywords or case.families.get("") == "exponential"
    names = [name for name in case.further if not (held and name == "spread_2")]
    at = {name: np.resize(res.predictor(name, rows)["estimate"], len(rows)) for name in names}
    life = draw_lives(case.families, at, np.random.default_rng(0), (draws, len(rows)))[0]
    age, count = rows["lower"].to_numpy(), rows.get(case.keywords.get("freq_weights"), 1)
    alive = (life > age).sum(axis=0)
    risk = ((life > age) & (life <= np.minimum(age + 25, 130))).sum(axis=0) / np.maximum(alive, 1)
    error = np.sqrt(np.sum(count**2 * 0.25 / np.maximum(alive, 1) * (age < 130)))
    assert abs(res.forecast(25, warranty=130)["expected"].item() - np.sum(count * risk)) < 4 * error


@over("IntervalCensoredEM")
def test_a_forecast_of_totals_is_close_to_a_simulation_from_the_fit(case):
    res, data, rng = case.fitted, case.data, np.random.default_rng(0)
    cohort = np.repeat(data.index, 10 * data["shipped"])
    at = {
        name: np.resize(res.predictor(name, data)["estimate"], len(data))[cohort]
        for name in ("location", "log_sigma")
    }
    life, lag = draw_lives(case.families, at, rng, len(cohort))[0], res.model.sales_lag
    period = data["period"].to_numpy()[cohort] + life + rng.choice(len(lag), len(life), p=lag)
    ahead = period[life <= case.keywords.get("warranty", np.inf)] - data["period"].max() - 1
    wanted = np.histogram(ahead, [0, 1, 4])[0] / 10
    assert_allclose(res.forecast([1, 4])["expected"], wanted, rtol=4 / np.sqrt(10 * wanted.min()))
