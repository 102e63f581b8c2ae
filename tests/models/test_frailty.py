"""The shared gamma frailty."""

import numpy as np
import pandas as pd
import pytest
from by_scipy import FAMILIES, assert_peak, law, row_chances
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv import DataError, WeibullFrailty

CASE = CASES["WeibullFrailty"]
FRAILTIES = np.exp(np.linspace(-30, 4.5, 231))[:, None]


def joint(data, p, family="weibull"):
    """Each lot's likelihood times the chance of each frailty, by brute force."""
    life, z = law(family, p[0] + p[1] * (data["g"] == "b").to_numpy(), p[2]), FRAILTIES

    def sf(t):
        return np.exp(z * life.logsf(t))

    with np.errstate(all="ignore"):
        rows = row_chances(data, lambda t: z * life.pdf(t) / life.sf(t) * sf(t), sf)
    rows = (rows ** data["count"].to_numpy()).reshape(len(z), -1, 5)
    return rows.prod(axis=2) * stats.gamma.pdf(z, np.exp(-p[3]), scale=np.exp(p[3])) * z * 0.15


@pytest.mark.quick_cases("weibull")
@pytest.mark.parametrize("family", FAMILIES)
def test_against_integration(family):
    res = CASE.fit(family=family, freq_weights="count")

    def reference(p):
        return np.log(joint(CASE.data, p, family).sum(axis=0)).sum()

    assert_peak(res, reference, errors=family == "weibull")

    def moment(p, k=1):
        chances = joint(CASE.data, p, family)
        return (chances * FRAILTIES**k).sum(axis=0) / chances.sum(axis=0)

    point = res.params.to_numpy()
    slopes = approx_fprime(point, lambda p: np.log(moment(p)), 1e-6)
    square = moment(point, 2) * np.exp((slopes @ res.cov_params().to_numpy() * slopes).sum(axis=1))
    assert_allclose(res.random_effects["estimate"], mean := moment(point))
    assert_allclose(res.random_effects["se"], np.sqrt(square - mean**2), rtol=1e-4)


@pytest.mark.parametrize("variance", [1e-3, 1, 8])
def test_groups_that_all_failed_before_their_first_inspection(variance):
    model = WeibullFrailty(
        [0.0, 0, 2], upper=[3, 0.1, np.inf], groups=[1, 2, 3], freq_weights=[3, 1, 1]
    )

    def survives(cum_hazard):
        return (1 + variance * cum_hazard) ** (-1 / variance)

    wanted = (1 - 3 * survives(9) + 3 * survives(18) - survives(27)) * (1 - survives(0.01))
    actual = model.loglike([0, np.log(0.5), np.log(variance)])
    assert_allclose(actual, np.log(wanted * survives(4)), atol=1e-6)


def test_kidney(public):
    columns = {"status": "status", "groups": "id"}
    res = WeibullFrailty.from_formula("time ~ age + female", public("kidney"), **columns).fit()
    actual = [*res.params[:3], np.exp(-res.params["log_sigma"]), res.frailty_variance().iloc[0, 0]]
    assert_allclose(actual, [3.579066, -0.005853, 1.572657, 1.215553, 0.510190], atol=1e-6)
    assert_allclose(res.llf, -332.18782, atol=1e-5)
    assert "Frailty variance" in str(res.summary())
    # A resample whose variance is 0 has an estimate, and must count.
    table = res.frailty_variance(method="bootstrap", n_boot=50, rng=0)
    assert table.attrs["n_failed"] == 0
    assert table["lower"].item() < 1e-6


def test_a_typical_group_and_all_groups():
    res, row = CASE.fitted, {"g": ["a"]}
    p = res.params.to_numpy()
    life, frailty = law("weibull", p[0], p[2]), stats.gamma(np.exp(-p[3]), scale=np.exp(p[3]))
    assert_allclose(res.mttf(row, frailty=1)["estimate"], life.mean())
    assert_allclose(res.reliability(60, row, frailty=2)["estimate"], life.sf(60) ** 2)
    survival = frailty.expect(lambda z: life.sf(60) ** z)
    assert_allclose(res.reliability(60, row)["estimate"], survival)
    assert_allclose(res.quantile(1 - survival, row)["estimate"], 60)
    mean = life.mean() * frailty.expect(lambda z: z ** -np.exp(p[2]))
    assert_allclose(res.mttf(row)["estimate"], mean, rtol=1e-6)
    rate = integrate.quad(lambda t: res.get_distribution(row).pdf(t), 50, 60)[0]
    assert_allclose(res.failure_probability([50, 60], row)["estimate"].diff().iloc[1], rate)
    with pytest.raises(DataError, match="one positive number"):
        res.mttf(frailty="typical")


def test_a_forecast_uses_each_groups_record():
    rng, lot = np.random.RandomState(0), np.arange(20_000) // 50
    life = 100 * rng.exponential(size=20_000) / rng.gamma(1, 1, 400)[lot]
    res = WeibullFrailty(
        np.minimum(life, 20), status=life < 20, groups=lot, family="exponential"
    ).fit()
    rate, nu = np.exp(-res.params)
    shape = nu + np.bincount(lot, life < 20)
    scale = 1 / (nu + rate * np.bincount(lot, np.minimum(life, 20)))
    by_lot = np.bincount(lot, life >= 20) * (1 - (1 + scale * 10 * rate) ** -shape)
    assert_allclose(res.forecast(10)["expected"], wanted := by_lot.sum())
    assert_allclose(res.forecast(10, frailty=None)["expected"], wanted)
    assert_allclose(res.forecast(10, at_risk=lot == 7)["expected"], by_lot[7])
    # One new lot of a million is as uncertain as its frailty.
    frailty = stats.gamma(np.exp(-res.params[1]), scale=np.exp(res.params[1]))
    ends = wanted + 1e6 * -np.expm1(-10 * rate * frailty.ppf([0.1, 0.9]))
    actual = res.forecast(10, shipments=1e6, alpha=0.2)[["lower", "upper"]].iloc[0]
    assert_allclose(actual, ends, atol=0.05 * ends[1])


def test_groups_that_do_not_differ():
    life = np.random.RandomState(0).weibull(2, 60)
    groups = np.argsort(np.argsort(life)) % 10
    with pytest.warns(wsurv.DataWarning, match="edge"):
        res = WeibullFrailty(life, groups=groups).fit()
    plain = wsurv.WeibullAFT(life).fit()
    assert_allclose(res.params[:2], plain.params, atol=1e-7)
    assert wsurv.lr_test(plain, res).pvalue == 1
    estimate, _, lower, upper = res.frailty_variance().iloc[0]
    assert estimate == lower == 0 < upper < 0.5
    assert_allclose(res.random_effects["estimate"], 1)


def test_few_groups_draw_one_warning():
    res = CASE.fit(CASE.data[CASE.data["lot"] < 12])
    with pytest.warns(wsurv.DataWarning, match="only 12 groups"):
        res.quantile(0.1)
    res.mttf()


def test_likelihood_ratios():
    plain = wsurv.WeibullAFT.from_formula("lower ~ C(g)", CASE.data, upper="upper", entry="entry")
    test = wsurv.lr_test(plain.fit(), CASE.fitted)
    assert test.boundary
    assert_allclose(test.pvalue, stats.chi2.sf(test.statistic, 1) / 2)
    renamed = CASE.fit(right="1", groups=(-CASE.data["lot"]).astype(str))
    assert_allclose(wsurv.lr_test(renamed, CASE.fitted).statistic, CASE.fitted.llr)
    with pytest.raises(DataError, match="not nested"):
        wsurv.lr_test(CASE.fit(right="1", groups=CASE.data["lot"] // 2), CASE.fitted)


def test_robust_errors_take_whole_groups():
    res, scores = CASE.fit(cov_type="HC0"), CASE.fitted.model.score_obs(CASE.fitted.params)
    sums, bread = pd.DataFrame(scores).groupby(CASE.data["lot"]).sum(), CASE.fitted.cov_params()
    wanted = bread.to_numpy() @ (sums.T @ sums).to_numpy() @ bread.to_numpy()
    assert_allclose(res.cov_params(), wanted, rtol=1e-7)
    assert_allclose(CASE.fitted.covjhj, wanted, rtol=1e-7)
    with pytest.raises(DataError, match="same throughout a group"):
        res.model.fit(cov_type="cluster", cov_kwds={"groups": np.arange(200) % 30})


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"groups": None}, "needs groups="),
        ({"groups": 1}, "one group"),
        ({"cutoff": 500}, "takes no cutoff"),
        ({"log_variance_formula": "~ g"}, "same throughout a group"),
    ],
)
def test_refusals(keywords, message):
    with pytest.raises(DataError, match=message):
        CASE.fit(**keywords)


def test_the_chi_square_is_refused():
    with pytest.raises(DataError, match="independent"):
        CASE.fitted.chisquare_test()


def test_a_group_shares_its_simulated_frailty_without_the_data_too():
    rng, lot = np.random.RandomState(0), np.arange(200) // 10
    data = pd.DataFrame({"lot": lot, "t": rng.exponential(size=200) / rng.gamma(2, 0.5, 20)[lot]})
    res = WeibullFrailty.from_formula("t ~ 1", data, groups="lot").fit()
    lives = res.simulate(data, rng=1)
    res.remove_data()
    assert_allclose(res.simulate(data, rng=1), lives)
