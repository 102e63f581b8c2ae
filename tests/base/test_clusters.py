"""Clustered errors, against statsmodels' Poisson regression, which is the exponential model."""

import pickle

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import stats

from wsurv import DataWarning, ExponentialAFT


@pytest.fixture
def data(lives):
    return lives.assign(lot=np.arange(len(lives)) % 6)


def clustered(data, right="x", use_t=True, **more):
    model = ExponentialAFT.from_formula(f"time ~ {right}", data, status="status")
    return model.fit(cov_type="cluster", cov_kwds={"groups": "lot", **more}, use_t=use_t)


@pytest.mark.parametrize("more", [{}, {"df_correction": True}, {"df_correction": False}])
def test_t_tests_as_in_statsmodels(data, more):
    peer = smf.poisson("status ~ x", data, exposure=data["time"]).fit(
        cov_type="cluster", cov_kwds={"groups": data["lot"], **more}, use_t=True, disp=False
    )
    res = pickle.loads(pickle.dumps(clustered(data, **more)))
    assert_allclose(res.pvalues, peer.pvalues, rtol=1e-5)
    assert_allclose(res.conf_int(), -peer.conf_int()[[1, 0]], rtol=1e-6)
    assert_allclose(res.t_test("x").pvalue, peer.t_test("x").pvalue, rtol=1e-5)
    assert_allclose(res.f_test("x").pvalue, peer.f_test("x").pvalue, rtol=1e-5)


def test_life_quantities_use_the_clusters_too(data):
    for use_t, critical in ((True, 2.570582), (False, 1.959964)):
        life = clustered(data, use_t=use_t).mttf({"x": 0}).iloc[0]
        assert_allclose(
            np.log(life["upper"] / life["estimate"]), critical * life["se"] / life.iloc[0]
        )


@pytest.mark.parametrize("name", [n for n, case in CASES.items() if case.rows_stand_alone])
def test_every_model_counts_its_clusters(name):
    case = CASES[name]
    whole = case.data.get("unit", case.data.get("lot", case.data.index))
    lot = pd.factorize(whole)[0] // 2 % 7
    res = case.fitted.model.fit(cov_type="cluster", cov_kwds={"groups": np.array(lot)}, use_t=True)
    assert_allclose((res.conf_int()[1] - res.params) / res.bse, stats.t.isf(0.025, 6), rtol=1e-6)


def test_a_level_that_lies_in_one_cluster(data):
    data["plant"] = np.where(data["lot"] == 2, "new", "old")
    with pytest.warns(DataWarning, match="plant = .?new.? rests on one cluster"):
        clustered(data, "plant")
    clustered(data.assign(plant=data["lot"] < 2), "plant")


def test_the_summary_says_that_its_test_ignores_the_clusters(data):
    assert "It ignores the clusters" in " ".join(str(clustered(data).summary()).split())


def test_a_series_made_from_the_clusters_column_does_not_replace_it():
    case = CASES["WeibullAFT"]
    data = case.data.assign(lot=case.data.index % 30)
    counts, errors = data["lot"] % 4 + 1, []
    for weights in (counts, counts.to_numpy()):
        model = case.Model.from_formula("lower ~ 1", data, freq_weights=weights, **case.keywords)
        errors.append(model.fit(cov_type="cluster", cov_kwds={"groups": "lot"}).bse)
    assert_allclose(*errors)


def test_counts_that_add_up_to_one_have_no_small_sample_correction(data):
    shares = ExponentialAFT.from_formula("time ~ 1", data, status="status", freq_weights=0.01)
    with pytest.raises(ValueError, match=r"add up to 0\.9 units"):
        shares.fit(cov_type="cluster", cov_kwds={"groups": "lot"})
    keywords = {"cov_type": "cluster", "cov_kwds": {"groups": "lot", "use_correction": False}}
    whole = ExponentialAFT.from_formula("time ~ 1", data, status="status")
    assert_allclose(shares.fit(**keywords).bse, whole.fit(**keywords).bse)
