import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import wsurv
from wsurv import DataError, NoFailuresWarning, warranty_cost
from wsurv.warranty import (
    FreeReplacement,
    FreeThenProRata,
    MinimalRepair,
    Policy,
    ProRata,
    RenewingFreeReplacement,
)

POLICIES = [
    RenewingFreeReplacement(15, 1e-4),
    FreeReplacement(15),
    MinimalRepair(15),
    ProRata(15),
    FreeThenProRata(15, 30, 1e-4),
]
each_policy = pytest.mark.parametrize("policy", POLICIES, ids=lambda p: type(p).__name__)


def sensors(Model=wsurv.WeibullAFT):
    data = wsurv.datasets.load_sensors()
    return Model.from_formula("lower ~ 1", data, upper="upper", freq_weights="count").fit()


@pytest.fixture(scope="module")
def phones():
    data = wsurv.datasets.load_phones()
    return wsurv.CompetingWeibull.from_formula("life ~ 1", data, mode="failure_type").fit()


@pytest.fixture(scope="module")
def calculators():
    data = wsurv.datasets.load_calculators()
    return wsurv.IntervalCensoredEM.from_formula("returns ~ 1", data, shipped="shipped").fit()


def assert_priced(res, policy, period, **which):
    """The estimate is the policy's cost for the fitted life, with an interval on its log."""
    row = warranty_cost(res, policy, period, **which).iloc[0]
    assert row["estimate"] == pytest.approx(policy.cost(res.get_distribution(**which), period))
    assert 0 < row["lower"] < row["estimate"] < row["upper"] < 2 * row["estimate"]
    assert row["lower"] * row["upper"] == pytest.approx(row["estimate"] ** 2)


@each_policy
@pytest.mark.parametrize("Model", [wsurv.WeibullAFT, wsurv.LogNormalAFT, wsurv.LogLogisticAFT])
def test_every_policy_on_a_fit(policy, Model):
    assert_priced(sensors(Model), policy, 730)


@each_policy
def test_every_policy_on_competing_modes(phones, policy):
    assert_priced(phones, policy, 90)


@each_policy
def test_every_policy_on_monthly_returns(calculators, policy):
    assert_priced(calculators, policy, 12)


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_monthly_returns_are_priced_in_months(calculators, method):
    options = {"method": method, "n_boot": 200, "rng": 0}
    row = warranty_cost(calculators, MinimalRepair(1), 12, **options).iloc[0]
    assert row["estimate"] == pytest.approx((12 / 71.5703) ** 1.26042, rel=1e-4)
    assert row["lower"] < row["estimate"] < row["upper"]
    if method != "wald":
        ends = calculators.reliability(12, **options).iloc[0][["upper", "lower"]]
        assert_allclose(row[["lower", "upper"]], -np.log(ends), 1e-5)


def test_one_mode_and_the_rest(phones):
    def cost(policy, **which):
        return warranty_cost(phones, policy, 90, **which)["estimate"].item()

    location, log_sigma = phones.params.to_numpy().reshape(3, 2).T
    spent = (90 / np.exp(location)) ** np.exp(-log_sigma)
    assert cost(MinimalRepair(1), mode=2) == pytest.approx(spent[1])
    assert cost(RenewingFreeReplacement(1), without=2) == pytest.approx(np.expm1(spent[::2].sum()))


@pytest.mark.parametrize("method", ["wald", "profile", "bootstrap"])
def test_an_exponential_life_is_renewed_as_often_as_it_is_repaired(method):
    res, options = sensors(wsurv.ExponentialAFT), {"method": method, "n_boot": 200, "rng": 0}
    exact = 15 * 730 / res.mttf(**options)[["estimate", "upper", "lower"]]
    table = warranty_cost(res, FreeReplacement(15), 730, **options)
    assert_allclose(table[["estimate", "lower", "upper"]], exact, 1e-5)


def test_a_policy_of_ones_own():
    class Fading(Policy):
        def cost(self, life, period):
            return 15 * self.present_value(life.failure_probability, period)

    res = sensors()
    life = res.get_distribution()
    exact = 15 * integrate.quad(lambda t: np.exp(-1e-3 * t) * life.pdf(t), 0, 365)[0]
    priced = warranty_cost(res, Fading(1e-3), pd.Timedelta(days=365))["estimate"]
    assert priced.to_dict() == {365: pytest.approx(exact)}


@each_policy
def test_a_level_without_failures_has_the_cost_of_its_weibayes_bound(policy):
    with pytest.warns(NoFailuresWarning):
        res = wsurv.WeibullAFT([300.0, 400], status=[0, 0], fixed_shape=2).fit()
    weakest = np.log(500 / np.sqrt(-np.log(0.05)))
    life = wsurv.LocationScaleLifetime(wsurv.WeibullAFT.family, weakest, -np.log(2))
    row = warranty_cost(res, policy, 100).iloc[0]
    assert_allclose(row[["estimate", "lower", "upper"]], [0, 0, policy.cost(life, 100)], 1e-6)


class Negative(Policy):
    def cost(self, life, period):
        return -life.failure_probability(period)


@pytest.mark.parametrize(
    ("policy", "periods", "message"),
    [
        (ProRata, 1, "policy must be a policy with its amount"),
        (15, 1, "policy must be"),
        (Negative(), 1, "negative cost"),
        (ProRata(1), -1, "periods cannot be negative"),
        (ProRata(1), [], "periods must be"),
    ],
)
def test_bad_input(policy, periods, message):
    with pytest.raises(DataError, match=message):
        warranty_cost(sensors(), policy, periods)
