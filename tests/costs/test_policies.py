import mpmath as mp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

from wsurv import DataError, Lifetime, LocationScaleLifetime
from wsurv.core.families import LogNormal, Weibull
from wsurv.warranty import (
    FreeReplacement,
    FreeThenProRata,
    MinimalRepair,
    ProRata,
    RenewingFreeReplacement,
)


def weibull(shape, eta=1.0):
    return LocationScaleLifetime(Weibull(), np.log(eta), -np.log(shape))


def all_policies(rate=0.0, time=1.0):
    simple = (RenewingFreeReplacement, FreeReplacement, MinimalRepair, ProRata)
    return [*(p(3, rate / time) for p in simple), FreeThenProRata(3, 0.3 * time, rate / time)]


def name(policy):
    return type(policy).__name__


class Series(Lifetime):
    def cumulative_hazard(self, t):
        return (t / 4) ** 0.6 + (t / 1.2) ** 4


class LimitedFailure(Lifetime):
    def cumulative_hazard(self, t):
        return -np.log1p(0.4 * np.expm1(-((t / 0.05) ** 0.7)))


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (RenewingFreeReplacement, [1.079691, 1.724450, 2.424553]),
        (FreeReplacement, [1.038890, 1.623293, 2.230472]),
        (MinimalRepair, [1.042603, 1.632323, 2.247452]),
        (ProRata, [0.483495, 0.747424, 1.015641]),
    ],
)
def test_the_sensor_costs_from_the_printed_parameters(policy, expected):
    cost = policy(15).cost(weibull(1.1081, 4048.5532), [365, 547, 730])
    assert_allclose(cost, expected, atol=6e-7, rtol=0)


@pytest.mark.parametrize(
    ("shape", "expected"),
    [
        (0.5, [0.8579008, 1.3079843, 2.0476136, 3.9001122]),
        (2, [0.2307939, 0.7536913, 1.8940393]),
        (4, [0.0606423, 0.6445989, 1.7466056]),
    ],
)
def test_tabulated_renewal_function(shape, expected):
    actual = FreeReplacement(1).cost(weibull(shape), [0.5, 1, 2, 5][: len(expected)])
    assert_allclose(actual, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize(("shape", "t"), [(0.1, 3), (0.2, 50), (0.3, 1e-4), (0.8, 6), (8, 1.15)])
def test_renewal_function_against_the_series_of_smith_and_leadbetter(shape, t):
    with mp.workdps(60):
        b, terms, total = mp.mpf(shape), [], 0
        gamma = [mp.gamma(k * b + 1) / mp.factorial(k) for k in range(90)]
        for k in range(1, 90):
            terms.append(gamma[k] - mp.fsum(gamma[j] * terms[k - j - 1] for j in range(1, k)))
            total += (-1) ** (k - 1) * terms[-1] * mp.mpf(t) ** (k * b) / mp.gamma(k * b + 1)
    assert FreeReplacement(1).cost(weibull(shape), t) == pytest.approx(float(total), abs=2e-6)


@pytest.mark.quick_cases("0.2-*", "3-*")
@pytest.mark.parametrize("rate", [0, 0.07])
@pytest.mark.parametrize(("k", "n"), [(0.2, 1), (0.5, 200), (3, 60), (400, 2.02), (400, 30.3)])
def test_renewal_function_of_gamma_lives_whose_sums_are_gamma(k, n, rate):
    j, rate = np.arange(1, 3000), rate / k
    exact = ((1 + rate) ** (-j * k) * special.gammainc(j * k, (1 + rate) * n * k)).sum()
    actual = FreeReplacement(1, rate).cost(stats.gamma(k), n * k)
    assert actual == pytest.approx(exact, abs=3e-6)


@pytest.mark.parametrize("rate", [0.05, 3.0])
def test_discounted_costs_of_an_exponential_life_by_algebra(rate):
    life, period, both = weibull(1, 0.5), 1.5, rate + 2
    first = 2 / both * -np.expm1(-both * period)
    poisson = 2 / rate * -np.expm1(-rate * period)
    refund = 2 / both * (1 + np.expm1(-both * period) / (both * period))
    actual = [policy.cost(life, period) / 3 for policy in all_policies(rate)[:4]]
    assert_allclose(actual, [first / (1 - first), poisson, poisson, refund], rtol=3e-7)


@pytest.mark.parametrize("rate", [0, 0.4])
@pytest.mark.parametrize("life", [stats.weibull_min(0.3), stats.lognorm(0.01, scale=0.7)])
def test_refunds_against_integration_over_the_quantiles(life, rate):
    def paid(p):
        return np.exp(-rate * life.ppf(p)) * np.clip((1 - life.ppf(p)) / 0.6, 0, 1)

    exact = integrate.quad(paid, 0, life.cdf(1), points=[life.cdf(0.4)], epsabs=1e-10)[0]
    assert FreeThenProRata(1, 0.4, rate).cost(life, 1) == pytest.approx(exact, rel=1e-8)


def customers(policy, life, period, size, rng):
    """Follow each simulated customer from claim to claim, and total what is paid."""
    grid = np.geomspace(1e-12, period, 20_000)
    cum_hazard = life.cumulative_hazard(grid)
    paid, now, used, covered = np.zeros(size), np.zeros(size), np.zeros(size), np.ones(size, bool)
    while covered.any():
        used = used * (type(policy) is MinimalRepair) + rng.exponential(size=size)
        age = np.interp(used, cum_hazard, grid, right=2 * period)
        now = age if type(policy) is MinimalRepair else now + age
        covered &= (age if type(policy) is RenewingFreeReplacement else now) <= period
        value = 3 * covered * np.exp(-policy.discount_rate * now)
        if isinstance(policy, FreeThenProRata):
            return value * np.minimum(1, (period - age) / (period - policy.free_period))
        paid += value
    return paid


@pytest.mark.parametrize("policy", all_policies() + all_policies(0.5), ids=name)
@pytest.mark.parametrize(
    "life",
    [weibull(0.6), LocationScaleLifetime(LogNormal(), 0, -0.5), Series(), LimitedFailure()],
    ids=["weibull", "lognormal", "series", "limited"],
)
def test_each_policy_against_simulated_customers(policy, life):
    paid = customers(policy, life, 0.9, 30_000, np.random.default_rng(1))
    assert policy.cost(life, 0.9) == pytest.approx(paid.mean(), abs=3.5 * stats.sem(paid))


@pytest.mark.parametrize("policy", all_policies() + all_policies(0.2), ids=name)
def test_a_batch_equals_its_members_and_scipy(policy):
    shapes, periods = np.array([[0.5], [6.0]]), np.array([0, 0.7, 2])
    alone = [[policy.cost(weibull(b), w) for w in periods] for b in shapes.ravel()]
    assert_allclose(policy.cost(weibull(shapes), periods), alone, rtol=1e-9)
    assert_allclose(policy.cost(stats.weibull_min(shapes), periods), alone, rtol=1e-9)
    assert alone[0][0] == 0


@pytest.mark.parametrize("policy", all_policies() + all_policies(0.2), ids=name)
def test_a_unit_that_never_fails_costs_nothing(policy):
    assert policy.cost(weibull(2, np.inf), 5) == 0


@given(st.floats(0.2, 8), st.floats(0.01, 1.8), st.floats(0, 1), st.floats(-6, 6))
def test_costs_are_ordered_and_free_of_the_unit_of_time(shape, period, rate, log_unit):
    unit = 10**log_unit
    costs = [p.cost(weibull(shape), period) for p in all_policies(rate)]
    again = [p.cost(weibull(shape, unit), period * unit) for p in all_policies(rate, unit)]
    assert_allclose(again, costs, rtol=1e-7)
    renewing, free, repair, refund, mixed = costs
    slack = 1 + 1e-6
    assert refund <= mixed * slack <= free * slack**2 <= renewing * slack**3
    # A new unit is better than a used one exactly when the hazard rises.
    assert free <= repair * slack if shape >= 1 else repair <= free * slack


def test_a_renewing_cost_that_overflows_is_inf_with_a_warning():
    with pytest.warns(RuntimeWarning, match="too large to represent"):
        cost = RenewingFreeReplacement(15).cost(weibull(2), [1, 30])
    assert cost.tolist() == [pytest.approx(15 * (np.e - 1)), np.inf]
    assert RenewingFreeReplacement(0).cost(weibull(2), 30) == 0


def test_a_period_of_very_many_lifetimes_costs_the_period_over_the_mean():
    assert FreeReplacement(1).cost(weibull(2), 1e7) == pytest.approx(1e7 / special.gamma(1.5), 1e-5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FreeReplacement(-1), "cost cannot be negative"),
        (lambda: MinimalRepair(np.nan), "cost cannot be empty"),
        (lambda: MinimalRepair("15"), "plain numbers"),
        (lambda: MinimalRepair([1, 2]), "one number"),
        (lambda: ProRata(-1), "price cannot be negative"),
        (lambda: ProRata(1, -0.1), "discount_rate cannot be negative"),
        (lambda: FreeThenProRata(1, -2), "free_period cannot be negative"),
        (lambda: ProRata(1).cost(weibull(1), [1, -2]), "period cannot be negative"),
        (lambda: FreeReplacement(1).cost(weibull(1), np.inf), "period cannot be infinite"),
        (lambda: ProRata(1).cost(weibull(1), np.timedelta64(365, "D")), "plain numbers"),
    ],
)
def test_bad_input(make, message):
    with pytest.raises(DataError, match=message):
        make()


def test_repr_reads_as_the_call():
    assert repr(FreeReplacement(15)) == "FreeReplacement(cost=15.0, discount_rate=0.0)"
    assert repr(ProRata(15, 0.1)) == "ProRata(price=15.0, discount_rate=0.1)"
