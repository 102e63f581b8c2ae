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


def successive(data, start):
    months = (pd.date_range(first, periods=10, freq="MS") for first in ("2023-01", start))
    tables = [data.assign(product=n, month=labels) for n, labels in zip("ab", months, strict=True)]
    return pd.concat(tables, ignore_index=True)


@pytest.mark.parametrize("start", ["2023-11", "2024-06"])
def test_a_product_does_not_inherit_the_shipments_of_the_one_before(data, start):
    both, wanted = successive(data, start), fit(data).params
    assert_allclose(fit(both, subset=both["product"] == "b", period="month").params, wanted)
    fits = wsurv.fit_groups(
        wsurv.IntervalCensoredEM, "returns ~ 1", both, "product", shipped="shipped", period="month"
    )
    assert_allclose(fits.params, [wanted, wanted])
    later = fit(data.assign(returns=data["returns"].where(data.index >= 4))).params
    assert_allclose(fit(both, subset=both.index >= 14, period="month").params, later)


def test_shipments_that_may_be_another_products_are_kept_with_a_warning(data):
    data = data.assign(month=pd.date_range("2023-01", periods=10, freq="MS"))
    later = data.index >= 4
    wanted = fit(data, subset=later, period="month").params
    with pytest.warns(DataWarning, match="another product's, pass groups="):
        params = fit(data.assign(label=later), subset=later, period="month").params
    assert_allclose(params, wanted)
