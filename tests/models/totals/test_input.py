"""What IntervalCensoredEM takes, and what it refuses."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import wsurv
from wsurv import DataError, IntervalCensoredEM

DF = wsurv.datasets.load_calculators()
CHART = wsurv.datasets.load_calculator_chart()
MONTHS = pd.period_range("2023-08", periods=10, freq="M")
AT = [4.2, -0.2]


def model(df=DF, formula="returns ~ 1", **keywords):
    return IntervalCensoredEM.from_formula(formula, df, **{"shipped": "shipped", **keywords})


def edited(column, row, value, df=DF):
    return df.assign(**{column: [value if k == row else old for k, old in df[column].items()]})


@pytest.mark.parametrize(
    "labels",
    [
        MONTHS,
        MONTHS.to_timestamp(),
        MONTHS.to_timestamp(how="end").normalize(),
        MONTHS.to_timestamp().tz_localize("UTC"),
        MONTHS.to_timestamp().date,
        MONTHS.strftime("%Y-%m"),
        MONTHS.strftime("%b %Y"),
        MONTHS.strftime("%b"),
        MONTHS.strftime("%B"),
        pd.Categorical(MONTHS.strftime("%b")),
        MONTHS.strftime("%Y%m").astype(int),
        pd.date_range("2023-12-04", periods=10, freq="7D"),
        pd.date_range("2023-12-28", periods=10, freq="D"),
        pd.period_range("2023-12-04", periods=10, freq="W"),
        pd.period_range("2022Q3", periods=10, freq="Q"),
        pd.period_range("2011", periods=10, freq="Y"),
        pd.date_range("2011-01-01", periods=10, freq="12MS"),
        np.arange(-3, 7),
        np.arange(10.0) + 20000,
    ],
    ids=lambda labels: str(labels[0]),
)
def test_periods_in_any_order(labels):
    df = DF.assign(when=labels).sample(frac=1, random_state=1)
    assert model(df, period="when").loglike(AT) == pytest.approx(model().loglike(AT))
    assert_allclose(
        model(df, period="when").fit().nevada_chart().totals(), DF[["shipped", "returns"]]
    )
    with pytest.raises(DataError, match="'when' skips .* after row 3"):
        model(df.drop(4), period="when")
    with pytest.raises(DataError, match="repeats|skips"):
        model(df.loc[[*range(10), 4]], period="when")


def test_an_index_of_dates_orders_the_rows():
    df = DF.set_axis(MONTHS.to_timestamp())
    assert model(df[::-1]).loglike(AT) == pytest.approx(model().loglike(AT))
    with pytest.raises(DataError, match="skips 2023-10"):
        model(df.drop(df.index[2]))


def test_groups_add_their_likelihoods():
    both = pd.concat([DF.assign(region="a"), DF[:5].assign(region="b")]).sort_index(kind="stable")
    apart = model().loglike(AT) + model(DF[:5]).loglike(AT)
    assert model(both, groups="region").loglike(AT) == pytest.approx(apart)
    assert model(both, groups="region", period="month").loglike(AT) == pytest.approx(apart)


def test_empty_is_not_zero():
    gap = model(edited("returns", 4, np.nan).astype({"returns": "Int64"}))
    assert_allclose(gap.loglikeobs(AT), model().loglikeobs(AT) * (DF.index != 4))
    assert (gap.nobs, gap.n_dropped) == (9, 0)
    assert gap.fit().resid.isna().tolist() == (DF.index == 4).tolist()


def test_a_month_without_shipments_needs_no_covariates():
    df = edited("shipped", 5, 0).assign(design=list("aaaaabbbbb"))
    gap = edited("design", 5, None, df)
    before = gap.copy()
    values = [model(table, "returns ~ C(design)").loglike([4, 0.1, 0]) for table in (df, gap)]
    assert values[0] == values[1]
    pd.testing.assert_frame_equal(gap, before)
    with pytest.raises(DataError, match="'design' is empty in row 6"):
        model(edited("design", 6, None, df), "returns ~ C(design)")


def test_arrays_and_other_optimisers():
    plain = IntervalCensoredEM(DF["returns"].tolist(), shipped=DF["shipped"].tolist())
    for options in ({}, {"method": "bfgs"}, {"start_params": [9, 1]}):
        assert_allclose(plain.fit(**options).params, model().fit().params, rtol=1e-6)


def test_one_period_with_a_fixed_shape():
    res = IntervalCensoredEM([10], shipped=[100], fixed_shape=2).fit()
    assert res.params[0] == pytest.approx(-np.log(-np.log(0.9)) / 2)
    # The binomial's error, by the delta method.
    assert res.bse[0] == pytest.approx(np.sqrt(0.09 / 100) / (0.9 * -np.log(0.9)) / 2)


@pytest.mark.parametrize(
    ("df", "keywords", "message"),
    [
        (edited("returns", 1, 2100), {}, "more returns than units.* row 1"),
        (edited("returns", 2, -1), {}, "'returns' is negative in row 2"),
        (edited("shipped", 2, -1), {}, "'shipped' is negative in row 2"),
        (edited("shipped", 2, np.nan), {}, "'shipped' is empty in row 2. Write 0"),
        (edited("shipped", 2, np.inf), {}, "'shipped' is infinite"),
        (DF.assign(shipped=0), {}, "no units"),
        (DF[:2], {}, "Too few periods.*fixed_shape"),
        (DF.assign(returns=np.nan), {}, "Too few periods"),
        (DF.assign(month=list("abcdefghij")), {"period": "month"}, "'month' has labels"),
        (DF.assign(t=[0, 1, 2, 3, 3, 4, 5, 6, 7, 8]), {"period": "t"}, "repeats.* rows 3, 4"),
        (DF, {"sales_lag": [0, 1]}, "no unit is in service.* row 0"),
        (DF.assign(shipped=[9000] + [0] * 9), {"warranty": 8}, "under warranty in rows 8, 9"),
        (DF, {"sales_lag": [0.5, 0.3]}, "add up to 0.8"),
        (DF, {"sales_lag": [1.5, -0.5]}, "shares"),
        (DF, {"sales_lag": 2}, "shares"),
        (DF, {"warranty": 0}, "above 0"),
        (DF, {"warranty": pd.Timedelta(days=365)}, "periods"),
        (DF, {"upper": "returns"}, r"WeibullAFT\(upper=\)"),
        (DF, {"shipped": None}, r"shipped= is missing.*WeibullAFT\(upper=\)"),
        (DF, {"waranty": 12}, "Did you mean 'warranty'"),
        (DF, {"known": CHART.returns.to_numpy() * 2}, "less than the returns that known"),
        (DF, {"known": CHART, "warranty": 3}, "after their warranty"),
        (edited("shipped", 1, 1101), {"known": CHART}, "differ in the units of shipment 'Feb'"),
        (DF[:4], {"known": CHART}, "among the data's 4 periods"),
        (DF, {"known": "chart"}, "NevadaChart"),
        (DF.assign(g=[0, 1] * 5), {"known": CHART, "groups": "g"}, "dict of charts"),
        (DF.sample(5001, replace=True), {}, "limit of 5,000"),
    ],
)
def test_refusals(df, keywords, message):
    with pytest.raises(DataError, match=message):
        model(df, **keywords)


def test_too_many_kinds_of_shipment():
    df = pd.DataFrame({"shipped": 10, "returns": 1, "t": np.arange(3000.0)})
    with pytest.raises(DataError, match="Round the covariates"):
        model(df, "returns ~ t")


def test_no_returns():
    with pytest.raises(wsurv.NoEstimateError, match="no returns.*fixed_shape"):
        model(DF.assign(returns=0)).fit()
    with pytest.warns(wsurv.NoFailuresWarning):
        res = model(DF.assign(returns=0), fixed_shape=1).fit()
    exposure = DF["shipped"] @ np.arange(10, 0, -1)
    assert res.weibull_params()["eta_lower"].item() == pytest.approx(exposure / 2.9957, rel=1e-3)
    assert res.forecast(10).iloc[0, :3].tolist()[:2] == [0, 0]


def test_totals_that_no_weibull_gives():
    with pytest.raises(wsurv.NoEstimateError, match="fixed_shape"):
        IntervalCensoredEM([10, 10, 10, 9], shipped=[100] * 4).fit()


def test_blanks_that_may_mean_zero_warn():
    with pytest.warns(wsurv.DataWarning, match="blank cells and no zeros"):
        model(known=(CHART.returns // 5).replace(0, np.nan))


def test_fits_to_other_data_are_not_compared():
    with pytest.raises(DataError, match="different data"):
        wsurv.lr_test(model(fixed_shape=1).fit(), model(edited("shipped", 9, 1)).fit())
    with pytest.raises(DataError, match="not nested"):
        wsurv.lr_test(model(fixed_shape=1).fit(), model(warranty=8).fit())
    assert wsurv.lr_test(model(fixed_shape=1).fit(), model().fit()).df == 1


def test_refusals_after_the_fit():
    with pytest.raises(DataError, match="'dispersion'"):
        model().fit(cov_type="scaled")
    with pytest.raises(DataError, match="simulates"):
        model().fit().mttf(method="fractional")
    with pytest.raises(DataError, match="no groups"):
        model().fit().nevada_chart("north")


def test_a_duration_is_not_read_as_a_period_for_each_day():
    res, year = model().fit(), pd.Timedelta(days=365)
    for call in (
        res.failure_probability,
        res.hazard,
        res.remaining_life,
        lambda t: res.predict(which="reliability", t=t),
        lambda t: res.life_quantity(lambda life, age: life.hazard(age), t),
        lambda t: res.reliability(400, given=t),
        lambda t: wsurv.warranty_cost(res, wsurv.warranty.MinimalRepair(1), [t]),
    ):
        with pytest.raises(DataError, match="counted in periods"):
            call(year)


def test_a_period_filtered_out_of_unlabelled_rows_is_noticed():
    for keywords in ({"df": DF.drop(4)}, {"subset": DF.index != 4}):
        with pytest.warns(wsurv.DataWarning, match="gap after row 3, .*period="):
            model(**keywords)
    turns = pd.concat([DF.assign(product=name) for name in "abc"]).sort_index(kind="stable")
    turns = turns.reset_index(drop=True)
    with pytest.warns(wsurv.DataWarning, match="gap after row"):
        model(turns.drop(13), groups="product")
    for kept in ("a", "ab", "ac", "abc"):
        built = model(turns[turns["product"].isin(list(kept))], groups="product")
        assert built.loglike(AT) == pytest.approx(len(kept) * model().loglike(AT))
