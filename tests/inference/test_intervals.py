"""Profile and bootstrap intervals, against brute force."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import wsurv
from wsurv import DataWarning, WeibullAFT
from wsurv.inference import bootstrap

CRITICAL = stats.chi2.ppf(0.95, 1)
LOG_H = np.log(-np.log(0.9))


def drop(res, params_of, start):
    """Twice the fall in log-likelihood when only the arguments of `params_of` are free."""
    best = optimize.minimize(
        lambda free: -res.model.loglike(params_of(free)), start, method="Nelder-Mead", tol=1e-9
    )
    return 2 * (res.llf + best.fun)


def test_profile_with_covariates_and_a_sigma_formula(lives):
    model = WeibullAFT.from_formula("time ~ x", lives[:30], status="status", sigma_formula="~ x")
    res, row = model.fit(), {"x": 1.5}
    b = res.params.to_numpy()
    for end in res.quantile(0.1, row, method="profile").iloc[0, 2:]:

        def params_of(free, end=end):
            sigma = np.exp(free[1] + 1.5 * free[2])
            return [np.log(end) - sigma * LOG_H - 1.5 * free[0], *free]

        assert_allclose(drop(res, params_of, b[1:]), CRITICAL, rtol=1e-6)
        # The two profiles are one curve, read in two directions.
        chances = res.failure_probability(end, row, method="profile").iloc[0, 2:]
        assert np.abs(chances - 0.1).min() < 1e-7
    for end in res.conf_int(method="profile").loc["x"]:
        fall = drop(res, lambda free, end=end: np.insert(free, 1, end), np.delete(b, 1))
        assert_allclose(fall, CRITICAL, rtol=1e-6)


def test_profile_of_the_exponential_mean():
    res = wsurv.ExponentialAFT([2.0, 5, 9, 14], status=[1, 1, 0, 0]).fit()
    ratio = 15 / res.mttf(method="profile").iloc[0, 2:]
    assert_allclose(4 * (ratio - 1 - np.log(ratio)), CRITICAL)
    bound = res.mttf(method="profile", side="lower", alpha=0.025).iloc[0, 2:]
    assert_allclose(bound, [15 / ratio["lower"], np.inf])


def test_an_end_that_does_not_exist_is_infinite():
    # As sigma grows these data fit almost as well, and every quantile but one runs off.
    res = WeibullAFT([0, 5, 0, 9], upper=[5, np.inf, 9, np.inf], freq_weights=[2, 8, 4, 6]).fit()
    assert 2 * (res.llf - 6 * np.log(0.3) - 14 * np.log(0.7)) < CRITICAL
    table = res.quantile([0.05, 0.9], method="profile")
    assert table["lower"].iloc[0] == 0 < table["upper"].iloc[0] < 9
    assert 9 < table["lower"].iloc[1] < table["upper"].iloc[1] == np.inf
    assert res.conf_int(method="profile")[1, 1] == np.inf


@pytest.mark.quick_cases("11-*")
@pytest.mark.parametrize(("early", "late"), [(1, 4), (1, 6), (2, 5), (2, 6), (3, 4), (3, 6)])
@pytest.mark.parametrize("age", [6.5, 11, 19])
def test_sigma_is_unbounded_just_when_one_fraction_fits_both_inspections(early, late, age):
    counts = [early, 10 - early, late, 10 - late]
    res = WeibullAFT([0, 5, 0, age], upper=[5, np.inf, age, np.inf], freq_weights=counts).fit()
    pooled = -20 * stats.bernoulli((early + late) / 20).entropy()
    upper = res.conf_int(method="profile")[1, 1]
    assert upper > res.params[1]
    assert np.isinf(upper) == (2 * (res.llf - pooled) < CRITICAL)


def test_a_mean_that_may_not_exist():
    res = wsurv.LogLogisticAFT([1.0, 3, 4, 9, 30]).fit()
    assert res.conf_int(method="profile")[1, 1] > 0 > res.params[1]
    row = res.mttf(method="profile").iloc[0]
    assert 0 < row["lower"] < row["estimate"] < row["upper"] == np.inf


@pytest.mark.parametrize(("method", "kind"), [("bootstrap", "percentile"), ("bca", "BCa")])
def test_bootstrap_against_scipys(method, kind):
    time = np.random.default_rng(0).lognormal(size=25)
    table = wsurv.ExponentialAFT(time).fit().mttf(method=method, n_boot=40_000, rng=1).iloc[0]
    wanted = stats.bootstrap((time,), np.mean, method=kind, n_resamples=40_000, random_state=2)
    # Each end has a Monte Carlo error near 0.3%, and the two methods differ by 4%.
    assert_allclose(table[["lower", "upper"]], wanted.confidence_interval, rtol=0.012)
    assert_allclose(table["se"], wanted.standard_error, rtol=0.02)


def test_fractional_weights_have_their_known_distribution():
    # With 3 failures and 17 survivors of one age, the rate is a Beta(3, 17) variable.
    res = wsurv.ExponentialAFT([1.0, 1.0], status=[1, 0], freq_weights=[3, 17]).fit()
    rates = np.exp(-res.bootstrap(4000, "fractional", rng=0)[2][:, 0])
    assert stats.kstest(rates, stats.beta(3, 17).cdf).pvalue > 0.01
    table = res.hazard(1, method="fractional", n_boot=40_000, rng=0)
    levels = stats.norm.cdf(
        2 * stats.norm.ppf(stats.beta.cdf(0.15, 3, 17)) + np.array([-1.96, 1.96])
    )
    assert_allclose(table.iloc[0, 2:], stats.beta.ppf(levels, 3, 17), rtol=0.03)
    assert table.attrs["n_failed"] == 0


def test_replicates_that_fail_are_counted():
    res = wsurv.ExponentialAFT([1.0, 1.0], status=[1, 0], freq_weights=[2, 18]).fit()
    with pytest.warns(DataWarning, match="of 2,000 bootstrap replicates failed"):
        table = res.mttf(method="bootstrap", rng=0)
    assert stats.binomtest(table.attrs["n_failed"], 2000, 0.9**20).pvalue > 0.01


def test_replicates_are_refits_of_resampled_units(lives):
    res = WeibullAFT.from_formula("time ~ g + x", lives, status="status").fit()
    rows, counts = res._fit.problem.merged()
    draws = bootstrap.resample_counts(counts, "bootstrap", np.random.default_rng(5))(3)
    for params, weights in zip(res.bootstrap(3, rng=5)[2], draws, strict=True):
        again = WeibullAFT.from_formula(
            "time ~ g + x", lives.iloc[rows], status="status", freq_weights=weights
        )
        assert_allclose(params, again.fit().params, atol=1e-6)


def test_clusters_are_resampled_whole(lives):
    copies = pd.concat([lives.assign(unit=lives.index)] * 4, ignore_index=True)
    model = WeibullAFT.from_formula("time ~ 1", copies, status="status")
    clustered = model.fit(cov_type="cluster", cov_kwds={"groups": "unit"})
    for method in ("bootstrap", "profile"):
        tables = [res.quantile(0.5, method=method, rng=0) for res in (clustered, model.fit())]
        wide, narrow = ((table["upper"] - table["lower"]).item() for table in tables)
        assert 1.8 < wide / narrow < 2.3


@pytest.mark.parametrize("terminal", [True, False])
def test_a_progress_bar_only_where_someone_watches(monkeypatch, terminal):
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setattr("wsurv.inference.progress.PATIENCE", 0)
    WeibullAFT(np.arange(1.0, 20)).fit().mttf(method="fractional", n_boot=100, rng=0)
    assert ("Bootstrap" in screen.getvalue()) == terminal


def test_a_rare_level_is_as_exact_beside_a_huge_one():
    # With one mean for each level, the rare level's fit is that of its own six units.
    rare = [20.0, 45, 70, 110, 160, 300]
    data = pd.DataFrame({"t": [*rare, 50, 150], "g": [*"aaaaaabb"], "n": [1] * 6 + [1.5e8] * 2})
    res = wsurv.ExponentialAFT.from_formula("t ~ 0 + g", data, freq_weights="n").fit()
    assert_allclose(res.bse.iloc[0], 6**-0.5, rtol=1e-6)
    means = np.random.default_rng(0).dirichlet([1] * 6, 20_000) @ rare
    replicates = res.bootstrap(4000, method="fractional", rng=0)[2][:, 0]
    assert stats.ks_2samp(np.exp(replicates), means).pvalue > 0.01


def test_a_confidence_given_as_alpha_is_noticed():
    with pytest.warns(wsurv.DataWarning, match="asks for 10% confidence"):
        wsurv.WeibullAFT([12.0, 20, 31, 38, 55, 70]).fit().quantile(0.1, alpha=0.9, side="lower")


def test_the_bias_correction_does_not_depend_on_a_covariates_unit(lives):
    def limits(unit):
        data = lives.assign(u=np.arange(len(lives)) % 7 * unit)
        res = WeibullAFT.from_formula("time ~ u", data, status="status").fit()
        return res.conf_int(cols="u", method="bca", n_boot=300, rng=0) * unit

    assert_allclose(limits(1e9), limits(1.0), rtol=1e-5)
