"""Lives whose parameters mean what their author likes, in any unit of time."""

import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, optimize, special, stats
from statsmodels.tools.sm_exceptions import HessianInversionWarning

import wsurv


class Gompertz(wsurv.Lifetime):
    def __init__(self, rate, growth):
        self.rate, self.growth = rate, growth

    def cumulative_hazard(self, t):
        return self.rate / self.growth * np.expm1(self.growth * t)


def model_of(lifetime, **attributes):
    body = {"lifetime": lambda self, location, log_sigma: lifetime(location, log_sigma)}
    return type("Own", (wsurv.LifeModel,), body | attributes)


FORMS = {
    "logs of times": lambda a, b: Gompertz(np.exp(-a), np.exp(-b)),
    "logs of rates": lambda a, b: Gompertz(np.exp(a), np.exp(b)),
    "a plain growth": lambda a, b: Gompertz(np.exp(a), b),
    "plain rates": Gompertz,
    "plain times": lambda a, b: Gompertz(1 / a, 1 / b),
    "the mode": lambda a, b: Gompertz(np.exp(-a / np.exp(b) - b), np.exp(-b)),
}


def worn(seed, size=60):
    rng = np.random.default_rng(seed)
    life = stats.gompertz(0.05, scale=6).rvs(size, random_state=rng)
    end = rng.uniform(8, 30, size)
    return np.minimum(life, end), life <= end


def gompertz_by_hand(t, failed):
    """The log-likelihood, and the hazard at age 10 with its standard error."""

    def rate(growth):
        return failed.sum() * growth / np.expm1(growth * t).sum()

    def profile(growth):
        return failed.sum() * (np.log(rate(growth)) - 1) + growth * t[failed].sum()

    growth = optimize.minimize_scalar(lambda g: -profile(g), (0.1, 0.2), tol=1e-12).x
    moments = [
        sum(integrate.quad(lambda s, k=k: (s - 10) ** k * np.exp(growth * s), 0, x)[0] for x in t)
        for k in range(3)
    ]
    information = rate(growth) * np.array([moments[:2], moments[1:]])
    hazard = rate(growth) * np.exp(10 * growth)
    return profile(growth), hazard, hazard * np.linalg.inv(information)[0, 0] ** 0.5


@given(st.sampled_from(list(FORMS)), st.floats(-7, 9), st.integers(0, 1000))
def test_any_parameters_in_any_unit_give_one_fit(form, power, seed):
    (t, failed), unit = worn(seed), 10**power
    llf, *hazard = gompertz_by_hand(t, failed)
    res = model_of(FORMS[form])(t * unit, status=failed).fit()
    assert_allclose(res.llf + failed.sum() * np.log(unit), llf, atol=1e-7)
    assert_allclose(res.hazard(10 * unit).iloc[0, :2] * unit, hazard, rtol=2e-5)
    assert_allclose(
        np.linalg.inv(res.model.information(res.params) * np.outer(res.bse, res.bse)).diagonal(),
        1,
        rtol=1e-4,
    )


@pytest.mark.parametrize("unit", [1, 30, 1000])
def test_the_shock_absorbers(public, unit):
    data = public("shock_absorber")
    model = model_of(FORMS["logs of times"])(data["time"] / unit, status=data["status"])
    wanted = np.array([13.085531, 8.733684]) - np.log(unit)
    for res in (model.fit(), model.fit(wanted)):
        assert_allclose(res.params, wanted, atol=2e-6)
        assert_allclose(res.llf - 11 * np.log(unit), -124.22677, atol=1e-5)


class Constant(wsurv.Lifetime):
    def __init__(self, rate):
        self.rate = rate

    def cumulative_hazard(self, t):
        return self.rate * t


class Excess(wsurv.LifeModel):
    known_columns = ("background",)

    def lifetime(self, location, background):
        return Constant(np.exp(-location) + background)


def test_one_parameter():
    class Rate(wsurv.LifeModel):
        def lifetime(self, location):
            return Constant(location)

    t, failed = worn(0)
    res = Rate(t * 1e6, status=failed).fit()
    assert_allclose([*res.params, *res.bse], failed.sum() ** np.r_[1, 0.5] / (t.sum() * 1e6), 1e-6)
    assert "log_sigma" not in str(res.summary())
    with pytest.raises(wsurv.DataError, match="has no sigma"):
        Rate(t, fixed_shape=1)


def test_a_known_column():
    t, failed = worn(1)
    data = pd.DataFrame({"t": t, "failed": failed, "it's known": np.resize([0, 0.01, 0.03], 60)})
    known = data["it's known"]
    rate = optimize.brentq(lambda r: (1 / (r + known[failed])).sum() - t.sum(), 1e-4, 1)
    res = Excess.from_formula("t ~ 1", data, status="failed", background="it's known").fit()
    assert_allclose(np.exp(-res.params), rate, rtol=1e-7)
    assert_allclose(res.predict(), 1 / (rate + known), rtol=1e-6)
    assert "Intercept" in str(res.summary())
    for column in (known[::-1], known.to_numpy(), list(known)):
        other = Excess(data["t"], status=failed, background=column).fit()
        assert_allclose(pickle.loads(pickle.dumps(other)).model.fit().params, res.params)
    assert_allclose(other.mttf({"background": 1.0})["estimate"], 1 / (rate + 1), rtol=1e-6)
    res.remove_data()
    bare = pickle.loads(pickle.dumps(res))
    assert_allclose(bare.hazard(3, {"it's known": 0.5})["estimate"], rate + 0.5, rtol=1e-6)
    with pytest.raises(wsurv.DataError, match="needs a column"):
        bare.hazard(3, {})
    with pytest.raises(wsurv.DataError, match="needs background="):
        Excess(t)
    with pytest.raises(wsurv.DataError, match="column of numbers"):
        Excess.from_formula("t ~ 1", data.assign(g=["a", "b"] * 30), background="g")


class Shaped(wsurv.Lifetime):
    def __init__(self, location, log_sigma):
        self.scale, self.shape = np.exp(location), np.exp(-log_sigma)

    def cumulative_hazard(self, t):
        return (t / self.scale) ** self.shape


def test_a_parameter_may_be_called_shape_but_may_not_hide_a_method():
    own, plain = (Model(worn(2)[0]).fit() for Model in (model_of(Shaped), wsurv.WeibullAFT))
    for ask in (
        lambda res: res.quantile([0.1, 0.5]),
        lambda res: res.mttf(),
        lambda res: res.get_distribution().cdf(9),
        lambda res: res.replacement_age(1, 9),
        lambda res: wsurv.warranty_cost(res, wsurv.warranty.FreeThenProRata(100, 3), 9),
    ):
        assert_allclose(ask(own), ask(plain), rtol=1e-4)

    def hiding(location, log_sigma):
        life = Shaped(location, log_sigma)
        life.mean = location
        return life

    with pytest.raises(wsurv.DataError, match="attribute 'mean'"):
        model_of(hiding)(worn(2)[0])


def test_a_level_without_failures_is_bounded_only_if_the_location_lengthens_life():
    t, failed = worn(3)
    data = pd.DataFrame({"t": t, "failed": failed, "new": ~failed & (np.arange(60) < 30)})
    with pytest.warns(wsurv.NoFailuresWarning, match="new = True"):
        res = model_of(FORMS["logs of times"]).from_formula("t ~ new", data, status="failed").fit()
    location, growth = (
        res.predictor("location", {"new": True})["lower"].item(),
        np.exp(-res.params.iloc[-1]),
    )
    expected = Gompertz(np.exp(-location), growth).cumulative_hazard(t[data["new"]]).sum()
    assert_allclose(expected, -np.log(0.05), rtol=1e-6)
    with pytest.raises(wsurv.NoEstimateError, match="a level has no failures"):
        model_of(FORMS["logs of rates"]).from_formula("t ~ new", data, status="failed").fit()
    with pytest.raises(wsurv.NoEstimateError, match="no failures"):
        model_of(FORMS["logs of times"])(t, status=0 * t).fit()


def test_a_declared_nesting():
    t, failed = worn(4)
    data = pd.DataFrame({"t": t, "failed": failed, "x": np.arange(60) % 2})

    def fit(Model, formula="t ~ 1"):
        return Model.from_formula(formula, data, status="failed").fit()

    def nests(self, other):
        return "boundary" if isinstance(other, wsurv.ExponentialAFT) else None

    def life(self, location, growth):
        return Gompertz(np.exp(-location), np.exp(growth))

    Silent = type("Silent", (wsurv.LifeModel,), {"lifetime": life, "extra_predictors": ("growth",)})
    Model, null = type("Declared", (Silent,), {"nests": nests}), fit(wsurv.ExponentialAFT)
    ratio = 2 * (gompertz_by_hand(t, failed)[0] - null.llf)
    assert_allclose(wsurv.lr_test(null, fit(Model)).pvalue, stats.chi2(1).sf(ratio) / 2, rtol=1e-6)
    assert wsurv.lr_test(fit(Model), fit(Model, "t ~ x")).df == 1
    for pair in (
        (null, fit(Silent)),
        (fit(wsurv.ExponentialAFT, "t ~ x"), fit(Model, "t ~ I(t > 9) + I(t > 20)")),
    ):
        with pytest.raises(wsurv.DataError, match="not nested"):
            wsurv.lr_test(*pair)


def test_one_class_with_other_settings_is_not_nested():
    class Powered(wsurv.LifeModel):
        def __init__(self, *args, power, **keywords):
            super().__init__(*args, **keywords)
            self.power = power

        def lifetime(self, location):
            return Shaped(location, -np.log(self.power))

    data = {"t": worn(5)[0], "x": np.arange(60) % 2}
    full = Powered.from_formula("t ~ x", data, power=2).fit()
    assert wsurv.lr_test(Powered.from_formula("t ~ 1", data, power=2).fit(), full).df == 1
    with pytest.raises(wsurv.DataError, match="not nested"):
        wsurv.lr_test(Powered.from_formula("t ~ 1", data, power=1).fit(), full)


def test_wrong_derivatives_draw_a_warning():
    class Slip(wsurv.LifeModel):
        factor = 1.0

        def lifetime(self, location):
            return Constant(np.exp(-location))

        def loglike_derivatives(self, t, exact, location):
            total = t * np.exp(-location)
            return -total - exact * location, [total - exact], [[-total * self.factor]]

    for size in (60, 5000):
        t, failed = worn(6, size)
        assert_allclose(Slip(t, status=failed).fit().bse, failed.sum() ** -0.5, rtol=1e-6)
        with pytest.warns(HessianInversionWarning, match=r"disagree with its values by \d%"):
            type("Slip", (Slip,), {"factor": 1.1})(t, status=failed).fit()


def test_a_rough_life_says_so():
    class Rough(Shaped):
        def cumulative_hazard(self, t):
            return super().cumulative_hazard(t).astype(np.float32).astype(float)

    with pytest.raises((wsurv.NoEstimateError, HessianInversionWarning), match="rough|disagree"):
        model_of(Rough)(worn(7)[0]).fit()


@pytest.mark.parametrize("method", ["wald", "profile"])
def test_a_quantity_that_takes_no_arrays(method):
    res = wsurv.WeibullAFT.from_formula("t ~ x", {"t": worn(8)[0], "x": [0, 1] * 30}).fit()

    def by_algebra(life, t):
        return life.mean() * special.gammainc(life.sigma, life.cumulative_hazard(t))

    def by_quad(life, t):
        return integrate.quad(life.reliability, 0, t)[0]

    tables = (res.life_quantity(f, [12], method=method) for f in (by_quad, by_algebra))
    assert_allclose(*tables, rtol=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1, 1e3])
def test_the_higher_of_two_peaks_is_found_in_any_unit(unit):
    class Accidents(Shaped):
        def cumulative_hazard(self, t):
            return super().cumulative_hazard(t) + self.rate * t

    class Model(wsurv.LifeModel):
        extra_predictors = ("accident",)

        def lifetime(self, location, log_sigma, accident):
            life = Accidents(location, log_sigma)
            life.rate = np.exp(accident)
            return life

    # Early failures make a lesser peak, at which the Weibull describes them and not the wear.
    rng = np.random.RandomState(0)
    model = Model(unit * np.minimum(6 + 5 * rng.weibull(2.5, 400), 20 * rng.weibull(1 / 1.4, 400)))
    shift = np.log(unit) * np.array([1, 0, -1])
    wear, early = (model.fit(shift + start) for start in ([2.4, -1.7, -2.7], [23, 1.5, -2]))
    assert wear.llf > early.llf + 50
    assert_allclose(model.fit().params, wear.params, atol=1e-6)


@pytest.mark.parametrize(
    ("law", "cumulative_hazard"),
    [
        (stats.invgauss(0.3, scale=9e4), lambda law, t: -law.logsf(t)),
        (stats.exponweib(3, 0.7, scale=4e3), lambda law, t: -np.log1p(-law.cdf(t))),
        (stats.fisk(0.9, scale=50), lambda law, t: -np.log1p(-law.cdf(t))),
    ],
)
def test_a_formula_that_fails_in_its_far_tails(law, cumulative_hazard):
    body = {"cumulative_hazard": lambda self, t: cumulative_hazard(law, t)}
    life, p = type("Naive", (wsurv.Lifetime,), body)(), np.array([1e-6, 0.5, 0.999])
    assert_allclose(life.quantile(p), law.ppf(p), rtol=1e-8)
    assert_allclose(life.mean(), law.mean() if law.mean() > 0 else np.inf, rtol=1e-6)


def test_a_quantile_is_not_caught_beside_an_overflow():
    class Cliff(Constant):
        def cumulative_hazard(self, t):
            # The search first tries log t = 350, where only the greater neighbour overflows.
            return np.where(t > np.exp(350.0015), np.inf, self.rate * np.maximum(t - 2, 0))

    assert_allclose(Cliff(1.0).quantile(0.5), 2 + np.log(2))
