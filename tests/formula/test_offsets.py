"""Offsets in formulas, and Eyring's law."""

import pickle

import numpy as np
import pandas as pd
import pytest
from every_model import CASES, further_models_are_slow
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataError, WeibullAFT


def fit(right, data, **keywords):
    return WeibullAFT.from_formula(f"time ~ {right}", data, status="status", **keywords).fit()


def test_against_r(lives, survreg):
    res = fit("g + x + offset(shift)", lives)
    wanted = survreg["fits"]["weibull"]["offset"]
    assert_allclose(res.params, wanted["params"], rtol=1e-6)
    assert_allclose(res.bse, wanted["bse"], rtol=1e-6)
    assert_allclose([res.llf, res.llnull], [wanted["llf"], wanted["llnull"]], rtol=1e-9)


@further_models_are_slow
@pytest.mark.parametrize("name", CASES)
def test_every_model_takes_it_as_it_takes_the_keyword(name):
    case = CASES[name]
    data = case.data.assign(z=np.where(case.data["g"] == "b", 1.3, 1.0))
    if case.Model is wsurv.WarrantyClaims:
        with pytest.raises(DataError, match="takes no offset"):
            case.fit(data, "offset(np.log(z))")
        return
    written = case.fit(data, "offset(np.log(z))")
    given = case.fit(data.assign(log_z=np.log(data["z"])), "1", offset="log_z")
    assert_allclose(written.params, given.params, rtol=1e-5, atol=1e-6)
    wanted = case.answer(given, exog={"log_z": np.log([0.9, 2])})
    for _ in range(2):
        again = pickle.loads(pickle.dumps(written))
        assert_allclose(case.answer(again, exog={"z": [0.9, 2]}), wanted, rtol=1e-4)
        assert "no smaller null model" not in str(again.summary())
        written.remove_data()


@pytest.fixture
def oven():
    rng = np.random.RandomState(0)
    celsius = np.repeat([85, 105, 125], 30)
    kelvins = celsius + 273.15
    time = np.exp(0.7 * 11604.518 / kelvins - 9) / kelvins * rng.weibull(2, 90)
    return pd.DataFrame({"time": time, "status": 1, "celsius": celsius, "kelvins": kelvins})


@pytest.mark.parametrize("term", ["eyring(celsius)", "wsurv.eyring(celsius)"])
def test_eyring_is_arrhenius_on_life_times_temperature(oven, term):
    res = fit(term, oven)
    plain = fit("arrhenius(celsius)", oven.assign(time=oven["time"] * oven["kelvins"]))
    assert list(res.params.index) == ["Intercept", term, "log_sigma"]
    assert_allclose(res.params, plain.params, rtol=1e-7)
    use = {"celsius": 40}
    assert_allclose(res.quantile(0.1, use) * 313.15, plain.quantile(0.1, use), rtol=1e-6)
    assert_allclose(res.predict(oven), res.predict())
    assert res.llr == pytest.approx(plain.llr)
    assert res.wald_test_terms().table["df_constraint"].tolist() == [1, 1, 1]


def test_a_ladder_and_groups_keep_the_offset_out_of_the_shape(oven):
    scaled = oven.assign(time=oven["time"] * oven["kelvins"], lot=[0, 1] * 45, mode=["a", "b"] * 45)
    data = scaled.assign(time=oven["time"])
    for Model, keywords in ((WeibullAFT, {}), (wsurv.CompetingWeibull, {"mode": "mode"})):
        ours = wsurv.model_ladder(Model, "time ~ eyring(celsius)", data, **keywords)
        plain = wsurv.model_ladder(Model, "time ~ arrhenius(celsius)", scaled, **keywords)
        for rung in ("null", "common shape", "separate shapes"):
            assert_allclose(ours.fits[rung].params, plain.fits[rung].params, rtol=1e-5, atol=1e-7)
    ours = wsurv.fit_groups(WeibullAFT, "time ~ eyring(celsius)", data, by="lot")
    plain = wsurv.fit_groups(WeibullAFT, "time ~ arrhenius(celsius)", scaled, by="lot")
    use = {"celsius": 40}
    assert_allclose(ours.quantile(0.1, use) * 313.15, plain.quantile(0.1, use), rtol=1e-6)


def test_an_offset_in_the_spread(lives):
    b = lives["g"] == "b"
    free = fit("x", lives.assign(b=b * 1.0), sigma_formula="~ b")
    known = lives.assign(known=b * free.params["log_sigma:b"])
    held = fit("x", known, sigma_formula="~ offset(known)")
    assert_allclose(held.params, free.params[:-1], rtol=1e-6)
    assert_allclose(held.predict(known), free.predict(), rtol=1e-6)
    assert held.llr > 0


def test_rows_that_differ_only_in_their_offset_are_not_merged():
    data = pd.DataFrame({"time": [1.0, 2, 3] * 2000, "status": 1, "z": [0.0, 1] * 3000})
    wanted = fit("1", data.assign(time=data["time"] / np.exp(data["z"])))
    assert_allclose(fit("offset(z)", data).params, wanted.params, atol=1e-7)


def test_a_users_own_offset(lives):
    offset = lives["shift"].to_numpy()
    res = WeibullAFT.from_formula("life ~ offset(shift)", lives).fit()
    assert_allclose(res.params, WeibullAFT(lives["life"], offset=offset).fit().params, rtol=1e-6)
    own = WeibullAFT.from_formula("life ~ offset(x)", lives, eval_env={"offset": np.abs})
    assert "offset(x)" in own.exog_names


@pytest.mark.parametrize("right", ["x - offset(shift)", "x:offset(shift)", "g * offset(shift)"])
def test_an_offset_that_would_be_lost_is_refused(lives, right):
    with pytest.raises(DataError, match="added by itself"):
        fit(right, lives)


def test_the_advice_on_a_missing_offset(lives):
    with pytest.raises(DataError, match=r"as you did for the data.*offset\(...\)"):
        fit("x", lives, offset="shift").mttf({"x": 0})
    with pytest.raises(DataError, match="lacks the formula's offset"):
        fit("x + offset(shift)", lives).predict([[1, 0]], transform=False)
