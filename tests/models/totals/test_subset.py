"""A subset of the periods keeps the earlier shipments, whose units still come back."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataWarning


def fit(data, **keywords):
    return wsurv.IntervalCensoredEM.from_formula(
        "returns ~ 1", data, shipped="shipped", **keywords
    ).fit()


@pytest.fixture
def data():
    return wsurv.datasets.load_calculators()


def test_later_months_are_the_series_without_its_early_returns(data):
    later = data.index >= 4
    wanted = fit(data.assign(returns=data["returns"].where(later)))
    assert wanted.weibull_params()["shape"].item() > 1
    assert_allclose(fit(data, subset=later, period="month").params, wanted.params)
    with pytest.warns(DataWarning, match="are kept, as they come back"):
        assert_allclose(fit(data.drop(columns="month"), subset=later).params, wanted.params)


def test_earlier_months_need_nothing_else(data):
    assert_allclose(fit(data, subset=data.index < 7).params, fit(data[:7]).params)


@pytest.mark.parametrize("keywords", [{}, {"period": "month"}, {"groups": "product"}])
def test_another_products_shipments_are_not_kept(data, keywords):
    both = pd.concat([data.assign(product="a"), data.assign(product="b")], ignore_index=True)
    assert_allclose(fit(both, subset=both["product"] == "b", **keywords).params, fit(data).params)
