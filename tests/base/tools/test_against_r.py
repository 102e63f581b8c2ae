"""The tools on a fit against R's survival, frozen by reference/tools.R."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import wsurv

R = json.loads((Path(__file__).parents[2] / "reference" / "tools.json").read_text())
MODELS = {
    "weibull": wsurv.WeibullAFT,
    "lognormal": wsurv.LogNormalAFT,
    "loglogistic": wsurv.LogLogisticAFT,
    "gaussian": wsurv.NormalLife,
}
every_family = pytest.mark.parametrize("dist", MODELS)


def fit(data, dist="weibull", formula="time ~ g + x", **keywords):
    return MODELS[dist].from_formula(formula, data, status="status", **keywords).fit()


def assert_same(table, wanted):
    assert_allclose(table[["estimate", "se"]], np.atleast_2d(wanted), rtol=2e-6)


@every_family
@pytest.mark.parametrize(
    ("kind", "column", "terms"),
    [("drop", "LRT", ["shift", "x:g"]), ("sequential", "Deviance", ["x", "g", "shift", "x:g"])],
)
def test_terms(lives, dist, kind, column, terms):
    table, wanted = fit(lives, dist, "time ~ x * g + shift").lr_test_terms(kind), R[dist][kind]
    assert list(table.index) == terms
    assert_allclose(table.T, [wanted[column], wanted["Df"], wanted["Pr(>Chi)"]], rtol=1e-6)


@every_family
def test_influence(lives, dist):
    influence, wanted = fit(lives, dist).get_influence(), R[dist]
    assert_allclose(influence.d_params[:12], wanted["dfbeta"], rtol=1e-5, atol=1e-9)
    assert_allclose(influence.dfbetas[:12], wanted["dfbetas"], rtol=1e-5, atol=1e-9)
    assert_allclose(5 * influence.cooks_distance[0][:12], wanted["ldcase"], rtol=1e-5)


@every_family
def test_concordance_and_held_out_rows(lives, dist):
    assert_same(fit(lives, dist).concordance(), R[dist]["concordance"])
    half = fit(lives[:45], dist)
    assert_same(half.concordance(lives[45:]), R[dist]["held_concordance"])
    assert half.loglike_of(lives[45:]) == pytest.approx(R[dist]["held_loglike"], rel=1e-7)


def test_concordance_with_ties_entry_counts_and_clusters(lives):
    wanted = R["other"]
    data = lives.assign(rounded=np.ceil(lives["time"] / 10) * 10, coarse=lives["x"].round())
    data["entry"] = np.where(np.arange(1, 91) % 3 == 0, (data["time"] / 2).round(), 0)
    assert_same(fit(data, formula="rounded ~ g + coarse").concordance(), wanted["tied"])
    assert_same(fit(data, formula="time ~ x", entry="entry").concordance(), wanted["entry"])
    assert_same(fit(data, formula="time ~ x", freq_weights="count").concordance(), wanted["counts"])
    clustered = fit(data).model.fit(cov_type="cluster", cov_kwds={"groups": "site"})
    assert_same(clustered.concordance(), wanted["cluster"])


def test_ratios(lives):
    res = fit(lives)
    assert list(res.time_ratios().index) == ["g[T.b]", "g[T.c]", "x"]
    assert_same(res.time_ratios(), R["other"]["time_ratios"])
    assert_same(res.hazard_ratios(), R["other"]["hazard_ratios"])
    wanted = np.exp(res.conf_int(0.1, method="profile"))[1:-1]
    assert_allclose(res.time_ratios(alpha=0.1, method="profile").iloc[:, 2:], wanted, rtol=1e-5)


@every_family
def test_restricted_means_averages_and_contrasts(lives, dist):
    res, wanted = fit(lives, dist), R[dist]["average"]
    a, b = lives.assign(g="a"), lives.assign(g="b")
    assert_same(res.mttf({"g": "b", "x": 0.5}, upto=80), R[dist]["restricted"])
    assert_same(res.reliability(50, average=True), wanted["reliability"])
    assert_same(res.reliability(50, given=30, average=True), wanted["given"])
    assert_same(res.hazard(50, average=True), wanted["hazard"])
    assert_same(res.quantile(0.1, average=True), wanted["quantile"])
    assert_same(res.mttf(upto=80, average=True), wanted["restricted"])
    assert_same(res.reliability(50, b, versus=a, average=True), wanted["difference"])
    if dist != "gaussian":
        assert_same(res.mttf(b, upto=80, versus=a, average=True, contrast="ratio"), wanted["ratio"])


def test_a_weibulls_deviance_residuals_are_those_of_survreg_with_the_other_sign(lives):
    assert_allclose(-fit(lives).resid_deviance[:12], R["other"]["deviance"], rtol=1e-6)
