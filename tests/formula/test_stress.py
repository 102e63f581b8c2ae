import pickle

import numpy as np
import pandas as pd
import pytest

import wsurv

DATA = pd.DataFrame(
    {"t": [900.0, 700, 400, 310, 90, 120], "c": np.int8([40, 40, 80, 80, 120, 120])}
)


def test_values():
    assert wsurv.arrhenius(26.85) == pytest.approx(11604.518 / 300)
    assert wsurv.arrhenius(pd.Series([26.85], ["a"])).index.tolist() == ["a"]
    with pytest.raises(wsurv.DataError, match="-999 is not above absolute zero"):
        wsurv.arrhenius([20, -999])
    with pytest.raises(wsurv.DataError, match="as numbers"):
        wsurv.arrhenius("hot")


@pytest.mark.parametrize(
    ("term", "scope"),
    [
        ("arrhenius(c)", {}),
        ("arrhenius(c)", {"arrhenius": wsurv.arrhenius}),
        ("wsurv.arrhenius(c)", {"wsurv": wsurv}),
    ],
)
def test_in_a_formula_that_is_saved(term, scope):
    plain = wsurv.WeibullAFT.from_formula("t ~ I(11604.518 / (c + 273.15))", DATA).fit()
    res = wsurv.WeibullAFT.from_formula(f"t ~ {term}", DATA, eval_env=scope).fit()
    res.remove_data()
    saved = pickle.dumps(res)
    assert b"wsurv.formula" not in saved
    expected = plain.quantile(0.1, {"c": 25}).to_numpy()
    assert pickle.loads(saved).quantile(0.1, {"c": 25}).to_numpy() == pytest.approx(expected)


def test_first_guesses_at_asking_for_the_life_in_use():
    res = wsurv.WeibullAFT.from_formula("t ~ arrhenius(c)", DATA).fit()
    with pytest.raises(wsurv.DataError, match=r"a dict .*\(got 25\)"):
        res.quantile(0.1, 25)
    with pytest.raises(TypeError, match=r"'confidence'.*alpha \(0.1 for 90% confidence\)"):
        res.quantile(0.1, {"c": 25}, confidence=0.9)


def test_a_function_of_the_callers_keeps_the_name():
    own = {"arrhenius": lambda c: 1000 / (c + 273.15)}
    model = wsurv.WeibullAFT.from_formula("t ~ arrhenius(c)", DATA, eval_env=own)
    assert model.exog[0, 1] == pytest.approx(1000 / 313.15)


@pytest.mark.parametrize(
    ("name", "Model", "right", "params", "p", "use", "life"),
    [
        ("device_a", wsurv.LogNormalAFT, "", [-13.46865, 0.62788], 0.1, {"celsius": 10}, 60536),
        (
            "tantalum_capacitors",
            wsurv.WeibullAFT,
            "np.log(volts) +",
            [84.45008, -20.09414, 0.3261],
            0.01,
            {"volts": 35, "celsius": 85},
            378546,
        ),
    ],
)
def test_public_data(public, name, Model, right, params, p, use, life):
    # The published energies, 0.627853 and 0.3260884, take the constant as 11605.
    formula = f"time ~ {right} arrhenius(celsius)"
    res = Model.from_formula(formula, public(name), status="status", freq_weights="count").fit()
    assert res.params.iloc[:-1].tolist() == pytest.approx(params, rel=1e-5)
    assert res.quantile(p, use)["estimate"].item() == pytest.approx(life, rel=1e-5)


def test_round_temperatures_in_kelvins_are_noticed():
    with pytest.warns(wsurv.DataWarning, match="look like kelvins"):
        wsurv.arrhenius([313.15, 358, 398.15])
    assert wsurv.arrhenius([300, 350, 423]).shape == (3,)
