import pickle
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest
from frechet import Frechet
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv

STEPS = [(0, 100, 2.0), (100, 160, 3.0), (160, 200, 4.0)]
KEYS = {"unit": "unit", "begin": "begin", "status": "failed"}
ERRORS = {"weibull": stats.gumbel_l, "lognormal": stats.norm, "loglogistic": stats.logistic}


def step_test(size=60, seed=0):
    """Simulated: eta is 1600 / volts ** 2.5, and the shape is 2. Odd units start a step higher."""
    rng, rows = np.random.default_rng(seed), []
    for unit in range(size):
        left = rng.weibull(2)
        for begin, stop, volts in STEPS:
            volts += 0.5 * (unit % 2)
            end = begin + left * 1600 / volts**2.5
            rows.append(
                (f"u{unit}", begin, min(end, stop), volts, end < stop, unit % 3, 1 + unit % 2)
            )
            left -= (stop - begin) * volts**2.5 / 1600
            if end < stop:
                break
    return pd.DataFrame(rows, columns=["unit", "begin", "stop", "volts", "failed", "lot", "n"])


DATA = step_test()


def model(data=DATA, right="np.log(volts)", **keywords):
    return wsurv.CumulativeExposure.from_formula(f"stop ~ {right}", data, **KEYS | keywords)


def exposure(rows, age, params):
    """Spell by spell, with the last one running on."""
    stops = [*(row.stop for row in rows[:-1]), np.inf]
    return sum(
        max(min(stop, age) - row.begin, 0) / np.exp(params[0] + params[1] * np.log(row.volts))
        for row, stop in zip(rows, stops, strict=True)
    )


def units(data):
    by_unit = {}
    for row in data.sort_values("begin").itertuples():
        by_unit.setdefault(row.unit, []).append(row)
    return list(by_unit.values())


def plain_loglike(params, data, errors):
    """With inspections, late entry, counts, and a sigma that depends on the lot."""
    total = 0.0
    for rows in units(data):
        last = rows[-1]
        sigma = np.exp(params[2] + params[3] * last.lot)

        def z(age, rows=rows, sigma=sigma):
            return np.log(exposure(rows, age, params)) / sigma if age else -np.inf

        chance = errors.sf(z(last.stop))
        if last.upper == last.stop:
            rate = np.exp(-params[0] - params[1] * np.log(last.volts))
            chance = errors.pdf(z(last.stop)) * rate / exposure(rows, last.stop, params) / sigma
        elif last.upper < np.inf:
            chance -= errors.sf(z(last.upper))
        total += last.n * np.log(chance / errors.sf(z(last.entry)))
    return total


@pytest.mark.parametrize("family", [*ERRORS, Frechet()], ids=[*ERRORS, "own"])
def test_against_a_plain_likelihood(family):
    data = DATA.assign(upper=DATA["stop"].where(DATA["failed"]))
    inspected = data["failed"] & (data["lot"] == 1)
    data.loc[inspected, "stop"] = np.maximum(data["stop"] // 50 * 50, data["begin"])
    data["entry"] = data.groupby("unit")["stop"].transform("max") * 0.8 * (data["lot"] == 2)
    assert (data["stop"] == 0).any()
    assert (data["entry"] > 100).any()
    keywords = {"status": None, "upper": "upper", "entry": "entry", "freq_weights": "n"}
    shuffled = data.sample(frac=1, random_state=0)
    ours = model(shuffled, family=family, sigma_formula="~ lot", **keywords)
    params = np.array([7.2, -2.3, -0.6, 0.1])
    expected = plain_loglike(params, data, ERRORS.get(family, stats.gumbel_r))
    assert ours.loglike(params) == pytest.approx(expected, rel=1e-11)
    for exact, function in ((ours.score, ours.loglike), (ours.hessian, ours.score)):
        assert_allclose(exact(params), approx_fprime(params, function, 1e-5, centered=True), 1e-6)
    res = ours.fit()
    res.remove_data()
    again = pickle.loads(pickle.dumps(res))
    assert again.model.family.name == ours.family.name
    case = {"volts": 2, "lot": 0}
    assert again.mttf(case).equals(res.mttf(case))


def test_the_published_step_test(public):
    keys = {"unit": "unit", "begin": "start", "status": "status"}
    data = public("step_stress")
    res = wsurv.CumulativeExposure.from_formula("stop ~ np.log(volts)", data, **keys).fit()
    actual = [*res.params.iloc[:2], np.exp(-res.params["log_sigma"]), res.llf]
    assert actual == pytest.approx([9.842124, -3.998468, 2.678288, -48.88882], rel=1e-6)
    assert res.mttf({"volts": 2})["estimate"].item() == pytest.approx(1046.27, abs=0.01)
    assert res.reliability(300, {"volts": 2})["estimate"].item() == pytest.approx(
        0.974614, abs=1e-6
    )
    assert res.nobs == 11


@settings(max_examples=8)
@given(st.lists(st.floats(0, 1), min_size=1, max_size=3))
def test_a_constant_stress_cut_into_spells_is_the_plain_regression(cuts):
    whole = DATA.groupby("unit").last().reset_index()
    edges = [0, *sorted(cuts), 1]
    pieces = [
        whole.assign(
            begin=whole["stop"] * a,
            stop=whole["stop"] * b,
            failed=whole["failed"] & (k == len(cuts)),
        )
        for k, (a, b) in enumerate(pairwise(edges))
    ]
    plain = wsurv.WeibullAFT.from_formula("stop ~ lot", whole, status="failed", offset="n").fit()
    res = model(pd.concat(pieces, ignore_index=True), "lot", offset="n").fit()
    assert_allclose([*res.params, *res.bse, res.bic], [*plain.params, *plain.bse, plain.bic], 1e-6)
    assert_allclose(res.resid_deviance[whole["unit"]], plain.resid_deviance, atol=1e-6)


def test_units_that_all_end_at_one_stress_still_show_its_effect():
    rng = np.random.default_rng(0)
    first, left = rng.uniform(2, 6, 300), 0.9 + rng.weibull(3, 300)
    hard = pd.DataFrame({"unit": range(300), "begin": 0, "stop": 2.0, "volts": first, "failed": 0})
    stop = 2 + (left - 2 * first**2 / 100) * 100 / 9
    data = pd.concat([hard, hard.assign(begin=2, stop=stop, volts=3, failed=1)], ignore_index=True)
    res = model(data).fit()
    best = optimize.minimize(lambda p: -res.model.loglike(p), [4.6, -2, -1.5], method="Nelder-Mead")
    assert_allclose(res.params, best.x, atol=1e-3)
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(model(data, "volts").fit(), model(data, "np.log(volts) + I(unit % 2)").fit())


def test_residuals_and_the_forecast_follow_each_units_history():
    res = model(freq_weights="n").fit()
    params, shape = res.params.to_numpy(), np.exp(-res.params["log_sigma"])
    cum_hazard = {
        rows[0].unit: exposure(rows, rows[-1].stop, params) ** shape for rows in units(DATA)
    }
    assert res.resid_cox_snell.to_dict() == pytest.approx(cum_hazard)
    expected = sum(
        rows[0].n * -np.expm1(cum_hazard[rows[0].unit] - exposure(rows, 210, params) ** shape)
        for rows in units(DATA)
        if not rows[-1].failed
    )
    new = 50 * res.failure_probability(10, {"volts": 5})["estimate"].item()
    assert expected > 1
    assert res.forecast(10)["expected"].item() == pytest.approx(expected)
    parts = [res.forecast(10, at_risk=DATA["lot"].eq(1) == in_lot) for in_lot in (True, False)]
    assert sum(parts)["expected"].item() == pytest.approx(expected)
    both = res.forecast(10, shipments={"volts": [5], "shipped": [50]})
    assert both["expected"].item() == pytest.approx(expected + new)
    with pytest.raises(wsurv.DataError, match="plot_cox_snell"):
        res.chisquare_test()


def test_plots_pool_the_units_at_one_stress():
    res = model(step_test(400)).fit()
    for exog, volts in ((None, 2), ({"volts": 3}, 3)):
        lines = res.plot_probability(exog).axes[0].lines
        ages, failed = next(line for line in lines if line.get_gid() == "points").get_xydata().T
        assert_allclose(failed, res.get_distribution({"volts": volts}).cdf(ages), atol=0.04)
    assert len(res.plot_life_stress("volts", {"volts": 1}).axes[0].get_legend().get_texts()) == 4
    with pytest.raises(wsurv.DataError, match="exog= and not by="):
        res.plot_probability(by="volts")


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("begin", 90, r"overlap for unit 'u3'; see row \d"),
        ("begin", 101, "gap for unit 'u3'"),
        ("stop", 99, "stops before it begins for unit 'u3'"),
        ("stop", np.inf, "impossible age for unit 'u3'"),
        ("failed", True, "spell after a failure for unit 'u3'"),
        ("n", 9, "'n' changes between spells for unit 'u3'"),
        ("lot", 9, "sigma_formula changes between spells for unit 'u3'"),
        ("volts", np.nan, "'volts' is empty in row"),
    ],
)
def test_faults_are_named_by_unit(column, value, message):
    steps = pd.DataFrame(STEPS, columns=["begin", "stop", "volts"])
    extra = steps.assign(unit="u3", failed=False, lot=0, n=1)
    extra = extra.astype({"stop": float})
    extra.loc[1, column] = value
    data = pd.concat([extra, DATA[DATA["unit"] != "u3"]], ignore_index=True)
    with pytest.raises(wsurv.DataError, match=message):
        model(data, freq_weights="n", sigma_formula="~ lot")


def test_other_refusals():
    with pytest.raises(wsurv.DataError, match="gap for units 'u"):
        model(DATA[DATA["begin"] > 0])
    with pytest.raises(wsurv.DataError, match="cluster holds whole units"):
        model().fit(cov_type="cluster", cov_kwds={"groups": DATA.index % 15})
    with pytest.raises(wsurv.DataError, match="Give unit="):
        model(begin=None)
    with pytest.raises(wsurv.NoEstimateError, match="has no failures"):
        model(DATA.assign(failed=DATA["failed"] & (DATA["lot"] > 0)), "C(lot)").fit()
    assert wsurv.lr_test(model(family="exponential").fit(), model().fit()).df == 1
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(model(family="exponential").fit(), model(family="lognormal").fit())
