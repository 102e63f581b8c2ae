import pickle
import pickletools

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv import DataError, DataWarning, NoEstimateError, NoFailuresWarning, WeibullIntensity
from wsurv.datasets import simulate_fleet
from wsurv.warranty import Eyring, InverseExponential, InverseLinear, InversePower, expected_claims

Z = stats.norm.ppf([0.025, 0.975])
USAGE = stats.gamma(4, scale=0.5)
WARRANTY = {"rate": "rate", "usage": USAGE, "age_limit": 5, "usage_limit": 10}
RELATIONS = [InverseLinear(2, 6), InverseExponential(2, 1.8), InversePower(5, 1.2, 2), Eyring(7, 1)]
each_relation = pytest.mark.parametrize("relation", RELATIONS, ids=lambda r: type(r).__name__)


def fleet(relation=RELATIONS[2], size=300, hide=False, seed=0):
    rng = np.random.default_rng(seed)
    ages, limits = rng.integers(1, 8, size), {"age_limit": 5, "usage_limit": 10}
    rows = simulate_fleet(relation, 2, USAGE, ages, **limits, hide_rates=hide, rng=rng)
    return rows.assign(plant=np.where(rows["unit"] % 3, "A", "B"))


def model(rows, right="1", **keywords):
    keywords = {"unit": "unit", "status": "repair"} | keywords
    return WeibullIntensity.from_formula(f"age ~ {right}", rows, **keywords)


def test_valve_seats(public):
    rows = public("valve_seats").rename(columns={"time": "age"})
    res = model(rows, status="status").fit()
    assert_allclose(res.weibull_params().iloc[0, :2], [553.643, 1.399579], 1e-6)
    assert (res.llf, res.nobs) == (pytest.approx(-346.4903, abs=1e-4), 41)
    assert res.mean_cumulative()["estimate"].iloc[-1] == pytest.approx(1.542688, abs=1e-6)


@pytest.mark.parametrize("at_the_end", [0, 1])
def test_cylinders(public, at_the_end):
    rows = public("cylinders").rename(columns={"time": "age"})
    counts = rows["replaced"].where(rows["status"] == 1, at_the_end)
    res = model(rows, status="status", freq_weights=counts).fit(cov_type="cluster")
    assert_allclose(res.weibull_params().iloc[0, :2], [1419.234, 4.059139], 1e-6)
    assert res.llf == pytest.approx(-1481.538, abs=1e-3)
    expanded = rows.loc[rows.index.repeat(rows["replaced"].clip(1))]
    assert_allclose(res.bse, model(expanded, status="status").fit(cov_type="cluster").bse, 1e-7)


def test_one_system_by_algebra():
    ages = np.array([30.0, 55, 70, 90])
    res = WeibullIntensity([*ages, 100], status=[1, 1, 1, 1, 0]).fit()
    shape = 4 / np.log(100 / ages).sum()
    assert_allclose(res.params, [np.log(100) - np.log(4) / shape, -np.log(shape)])
    assert_allclose(res.expected_claims(100).iloc[0, :2], [4, 2])
    assert_allclose(res.predict(t=50), 4 * 0.5**shape)
    assert_allclose(res.get_prediction().se[-1], 2)


@pytest.mark.parametrize("cov_type", ["nonrobust", "HC0", "cluster"])
def test_a_fixed_shape_is_a_poisson_regression(cov_type):
    rows = fleet().assign(batch=lambda d: d["unit"] // 10, load=lambda d: d["unit"] % 7 / 10)
    units = rows.groupby("unit").agg("last").assign(repair=rows.groupby("unit")["repair"].sum())
    offset = 2 * (np.log(np.minimum(units["age"].clip(0, 5), 10 / units["rate"])) - units["load"])
    design = -2 * np.c_[np.ones(len(units)), units["plant"] == "B", -np.log(units["rate"])]
    theirs, ours = (
        {"cov_kwds": {"groups": groups}} if cov_type == "cluster" else {}
        for groups in (units["batch"], "batch")
    )
    exact = sm.Poisson(units["repair"], design, offset=offset)
    exact = exact.fit(disp=0, cov_type=cov_type, **theirs)
    keywords = {"usage_model": "inverse_power", "fixed_shape": 2, "offset": "load"}
    res = model(rows, "plant", **WARRANTY, **keywords).fit(cov_type=cov_type, **ours)
    assert_allclose(res.params, exact.params, 1e-6)
    assert_allclose(res.bse, exact.bse, 1e-6)


def test_clusters_are_units_by_default():
    built = model(fleet())
    by_unit = built.fit(cov_type="cluster")
    assert_allclose(by_unit.bse, built.fit(cov_type="HC0").bse * np.sqrt(300 / 298))
    assert_allclose(by_unit.bse, built.fit(cov_type="cluster", cov_kwds={"groups": "unit"}).bse)
    with pytest.raises(DataError, match="whole units"):
        built.fit(cov_type="cluster", cov_kwds={"groups": "repair"})


def test_the_bootstrap_resamples_units():
    rng = np.random.default_rng(0)
    frail = simulate_fleet(InversePower(2, 1), 1.5, USAGE, [5] * 400, rng=rng)
    res, robust = model(frail).fit(), model(frail).fit(cov_type="cluster")
    spread = res.expected_claims(5, method="bootstrap", rng=0)["se"].item()
    counts = frail.groupby("unit")["repair"].sum()
    assert_allclose([spread, robust.expected_claims(5)["se"].item()], counts.sem(), 0.04)
    with pytest.warns(wsurv.DataWarning, match="too narrow"):
        assert spread > 2 * res.expected_claims(5)["se"].item()


@each_relation
def test_the_likelihood_with_hidden_rates_against_quadrature(relation):
    rows = fleet(relation, 40, hide=True)
    rows.loc[rows["unit"] < 8, "rate"] = np.nan
    res = model(rows, usage_model=relation, **WARRANTY).fit()
    scale, shape, total = res.relation(), np.exp(-res.params["log_sigma"]), 0.0
    for _, history in rows.groupby("unit"):
        *ages, end = history["age"]

        def chance(rate, ages=ages, end=end):
            covered, eta = min(end, 5, 10 / rate), scale(rate)
            each = [shape / eta * (t / eta) ** (shape - 1) * (t <= covered) for t in ages]
            return np.prod(each) * np.exp(-((covered / eta) ** shape))

        def weighted(r):
            return chance(r) * r**3 * np.exp(-2 * r) * 16 / 6

        rate, kinks = history["rate"].iloc[0], [10 / t for t in (*ages, min(end, 5)) if t > 0.4]
        exact = chance(rate) if rate > 0 else integrate.quad(weighted, 1e-3, 25, points=kinks)[0]
        total += np.log(exact)
    assert res.llf == pytest.approx(total, abs=1e-6)


@each_relation
@pytest.mark.parametrize("hide", [False, True])
def test_derivatives(relation, hide):
    built = model(fleet(relation, 60, hide), "plant", usage_model=relation, **WARRANTY)
    params = np.array([1.5, 0.2, 0.6, -0.5])
    assert_allclose(built.score(params), approx_fprime(params, built.loglike, centered=True), 1e-6)
    assert_allclose(built.hessian(params), approx_fprime(params, built.score, centered=True), 1e-6)
    assert_allclose(built.score_obs(params).sum(axis=0), built.score(params))
    assert built.loglikeobs(params).sum() == pytest.approx(built.loglike(params))


@pytest.mark.quick_cases("False-*", "True-InversePower")
@each_relation
@pytest.mark.parametrize("hide", [False, True])
def test_each_relation_is_recovered_and_chosen(relation, hide):
    rows = fleet(relation, 12_000, hide)
    fits = {r: model(rows, usage_model=r, **WARRANTY).fit() for r in RELATIONS}
    assert wsurv.compare_models(fits)["AIC"].idxmin() == relation
    res = fits[relation]
    estimates = res.usage_params(alpha=0.002).iloc[0]
    for name, true in {"a0": relation.a0, "a1": relation.a1, "shape": 2}.items():
        assert estimates[f"{name}_lower"] < true < estimates[f"{name}_upper"] < 1.4 * true
    claims = res.expected_claims([5, 7], [10, 15], alpha=0.002)
    true = expected_claims(relation, 2, USAGE, [5, 7], [10, 15])
    assert ((claims["lower"] < true) & (true < claims["upper"])).all()
    fitted = expected_claims(res.relation(), estimates["shape"], USAGE, [5, 7], [10, 15])
    assert_allclose(claims["estimate"], fitted, 1e-8)
    assert_allclose(res.cost([5, 7], [10, 15], unit_cost=300, alpha=0.002), 300 * claims, 1e-7)


@pytest.mark.slow
@settings(max_examples=8)
@given(st.sampled_from(RELATIONS), st.floats(-3, 5), st.floats(-5, 7))
def test_claims_are_free_of_the_units_of_age_and_usage(relation, log_time, log_distance):
    by_units = []
    for time, distance in ((1, 1), (10**log_time, 10**log_distance)):
        rows = fleet(relation, 1000, hide=True)
        rows = rows.assign(age=rows["age"] * time, rate=rows["rate"] * distance / time)
        usage = stats.gamma(4, scale=0.5 * distance / time)
        keywords = {"usage": usage, "age_limit": 5 * time, "usage_limit": 10 * distance}
        res = model(rows, usage_model=type(relation), **WARRANTY | keywords).fit()
        by_units.append(res.expected_claims(7 * time, 12 * distance).to_numpy())
    assert_allclose(*by_units, 1e-5)


def test_a_fitted_scale_that_turns_negative_is_refused():
    rows = simulate_fleet(InverseLinear(-1, 8), 2, stats.uniform(1, 3), [5] * 500, rng=0)
    res = model(rows, rate="rate", usage_model=InverseLinear).fit()
    assert np.isfinite(res.expected_claims(5, 10)).all(axis=None)
    with pytest.raises(DataError, match="a0 is negative, so the scale is not positive above"):
        res.expected_claims(5, 10, usage=USAGE)


def test_a_sample_of_rates_stands_for_their_distribution():
    rows, sample = fleet(hide=True), USAGE.ppf((np.arange(20_000) + 0.5) / 20_000)
    fits = [
        model(rows, usage_model=Eyring, **WARRANTY | {"usage": u}).fit() for u in (USAGE, sample)
    ]
    assert_allclose(fits[0].params, fits[1].params, 1e-3)


def test_without_a_distribution_the_fleet_is_the_units_in_the_data():
    rows = fleet()
    res = model(rows, "plant", rate="rate", usage_model=Eyring, usage_limit=10, age_limit=5).fit()
    units, shape = rows.groupby("unit").first(), np.exp(-res.params["log_sigma"])
    for plant, table in res.expected_claims(3).groupby("plant"):
        rates = units["rate"][units["plant"] == plant]
        eta = res.relation({"plant": plant})(rates)
        exact = np.mean((np.minimum(3, 10 / rates) / eta) ** shape)
        assert table["estimate"].item() == pytest.approx(exact)
        known = res.expected_claims(3, exog={"plant": plant}, usage=rates)["se"].item()
        se = np.hypot(known, ((np.minimum(3, 10 / rates) / eta) ** shape).sem())
        assert_allclose(table.iloc[0, 1:], [se, *exact * np.exp(Z * se / exact)], 1e-6)
    new = {"plant": "B", "age": 3, "rate": [2, None]}
    assert_allclose(
        res.predict(new),
        [(3 / res.relation({"plant": "B"})(2)) ** shape, np.mean((3 / eta) ** shape)],
    )


def test_counts_equal_separate_units():
    rows = fleet(size=60, hide=True).assign(count=lambda d: d["unit"] % 4)
    copies = rows.loc[rows.index.repeat(rows["count"])]
    copies = copies.assign(unit=10 * copies["unit"] + copies.groupby(level=0).cumcount().values)
    keywords = {"usage_model": InverseLinear, **WARRANTY}
    one = model(rows, "plant", freq_weights="count", **keywords).fit(cov_type="cluster")
    other = model(copies, "plant", **keywords).fit(cov_type="cluster")
    assert_allclose([one.nobs, one.bic, *one.bse], [other.nobs, other.bic, *other.bse], 1e-7)
    assert_allclose(one.mean_cumulative(), other.mean_cumulative())
    draws = [r.bootstrap(20, rng=0)[2] for r in (one, other)]
    assert_allclose(*draws, atol=1e-6)


def test_models_are_tested_where_they_are_nested():
    rows = fleet(hide=True)
    names = [None, "inverse_power", "inverse_exponential", "inverse_linear", "eyring"]
    fits = {str(n): model(rows, usage_model=n, **WARRANTY).fit() for n in names}
    fits["plant"] = model(rows, "plant", usage_model="eyring", **WARRANTY).fit()
    against = wsurv.compare_models(fits)["against"].fillna("-")
    assert against.tolist() == ["-", "None", "None", "None", "-", "eyring"]
    assert fits["plant"].llnull == pytest.approx(fits["eyring"].llf)
    other = model(rows, usage_model="eyring", **WARRANTY | {"usage": stats.gamma(3)}).fit()
    with pytest.raises(DataError, match="different data"):
        wsurv.compare_models({"a": fits["eyring"], "b": other})


def test_the_mean_cumulative_function_against_its_definition():
    rows = fleet(size=50).assign(age=lambda d: np.ceil(d["age"] * 2) / 2)
    table = model(rows).fit().mean_cumulative()
    counts = rows.pivot_table("repair", "unit", "age", "sum", 0)[table.index].to_numpy()
    watched = rows.groupby("unit")["age"].max().to_numpy()[:, None] >= table.index.to_numpy()
    step = counts.sum(axis=0) / watched.sum(axis=0)
    errors = np.cumsum(watched * (counts - step) / watched.sum(axis=0), axis=1)
    assert_allclose(table["estimate"], step.cumsum())
    assert_allclose(table["se"], np.sqrt((errors**2).sum(axis=0)))


@pytest.mark.quick_cases("True")
@pytest.mark.parametrize("hide", [False, True])
def test_the_plots(hide):
    res = model(fleet(size=6000, hide=hide), "plant", usage_model=RELATIONS[2], **WARRANTY).fit()
    observed, fitted = res.plot_mean_cumulative().axes[0].lines
    true = expected_claims(RELATIONS[2], 2, USAGE, fitted.get_xdata(), 10)
    assert_allclose(fitted.get_ydata(), true, atol=0.03)
    assert_allclose(np.interp(fitted.get_xdata(), *observed.get_data()), true, atol=0.03)
    ax = res.plot_cost_contours(exog={"plant": "B"}, unit_cost=300, levels=[0, 200, 900]).axes[0]
    points = ax.collections[-1].get_paths()[0].vertices[::7]
    costs = res.cost(*points.T, {"plant": "B"}, unit_cost=300)["estimate"]
    assert_allclose(costs, 200, 0.02)
    assert ax.lines[0].get_xydata().tolist() == [[5, 10]]


def test_a_level_without_repairs_has_a_bound():
    new = pd.DataFrame({"unit": 1000 + np.arange(50), "age": 2, "repair": 0, "plant": "C"})
    rows = pd.concat([fleet(hide=True), new], ignore_index=True)
    with pytest.warns(NoFailuresWarning, match="No repairs yet in plant = C"):
        res = model(rows, "plant", usage_model=Eyring, **WARRANTY).fit()
    rest = model(rows[rows["plant"] != "C"], "plant", usage_model=Eyring, **WARRANTY).fit()
    assert res.llf == pytest.approx(rest.llf)
    # At the bound, 50 such units all escape repair with probability 0.05.
    rates = USAGE.ppf((np.arange(400) + 0.5) / 400)
    new = {"plant": "C", "rate": rates, "age": np.minimum(2, 10 / rates)}
    most = res.get_prediction(new).conf_int()[:, 1]
    assert np.mean(np.exp(-most)) ** 50 == pytest.approx(0.05, rel=0.01)
    row = res.expected_claims(2).loc["C"].iloc[0]
    assert_allclose(row[["estimate", "lower", "upper"]], [0, 0, most.mean()], 0.005)
    assert "plant = C, a0" in str(res.summary())


def test_no_repairs_at_all():
    rows = pd.DataFrame({"unit": [1, 2], "age": [30, 40], "repair": 0, "rate": [1, 2]})
    with pytest.warns(NoFailuresWarning):
        bound = model(rows, fixed_shape=2).fit().expected_claims(50)["upper"].item()
    assert bound == pytest.approx(-np.log(0.05))
    for keywords in ({}, {"rate": "rate", "usage_model": Eyring, "fixed_shape": 2}):
        with pytest.raises(NoEstimateError, match="no repairs"):
            model(rows, **keywords).fit()


@pytest.mark.parametrize("usage", [USAGE, pd.Series([0.5, 2, 2, 6]), stats.randint(1, 6)])
def test_a_saved_fit_names_no_class_and_outlives_its_data(usage):
    res = model(fleet(hide=True), usage_model=RELATIONS[2], **WARRANTY | {"usage": usage}).fit()
    claims, text = res.expected_claims(), str(res.summary())
    for _ in range(2):
        saved = pickle.dumps(res)
        assert sum(op.name == "STACK_GLOBAL" for op, _, _ in pickletools.genops(saved)) == 1
        assert_allclose(pickle.loads(saved).expected_claims(), claims)
        assert str(pickle.loads(saved).summary()) == text
        res.remove_data()
    with pytest.raises(DataError, match="remove_data"):
        res.plot_mean_cumulative()


def test_life_data_feeds_the_model():
    sales = pd.DataFrame({"serial": ["a", "b"], "sold": "2024-01-01"})
    repairs = pd.DataFrame({"serial": "a", "fixed": ["2024-01-31", "2024-03-01"]})
    dates = {"start": "sold", "failed_at": "fixed", "observed_until": "2024-04-10"}
    rows = wsurv.life_data(sales, repairs, unit="serial", recurrent=True, **dates)
    res = model(rows, unit="serial", status="failed").fit()
    assert np.exp(res.params["log_sigma"]) == pytest.approx(np.log(100 / 30 * 100 / 60) / 2)
    assert res.expected_claims(100)["estimate"].item() == pytest.approx(1)


@pytest.mark.parametrize("lacking", ["usage", "age_limit", "usage_limit"])
def test_units_without_a_rate_are_refused_and_never_dropped(lacking):
    with pytest.raises(DataError, match=f"'rate' is empty in rows .* heavy users.* {lacking}="):
        model(fleet(hide=True), usage_model=Eyring, **WARRANTY | {lacking: None}, missing="drop")


def test_a_doubtful_usage_distribution_is_noticed():
    rows = fleet(hide=True)
    with pytest.warns(DataWarning, match="just the rates of the units that claimed"):
        model(rows, **WARRANTY | {"usage": rows["rate"].dropna()})
    with pytest.warns(DataWarning, match="same units"):
        model(rows, **WARRANTY | {"usage": stats.gamma(4, scale=5000)})


ROWS = {"unit": [*"aaabb"], "age": [1, 2, 3, 1, 4], "repair": [1, 1, 0, 1, 0], "x": [0, 0, 0, 1, 1]}


@pytest.mark.parametrize(
    ("columns", "keywords", "message"),
    [
        ({"repair": [1, 1, 1, 1, 0]}, {}, "no end of observation in rows 0, 1, 2"),
        ({"repair": [1, 0, 0, 1, 0]}, {}, "more than one end .* rows 1, 2"),
        ({}, {"unit": None}, "more than one end .* unit="),
        ({}, {"status": None}, "Give status="),
        ({"age": [1, 5, 3, 1, 4]}, {}, "after the unit's end of observation in row 1"),
        ({"age": [0, 2, 3, 1, 4]}, {}, "repair at age 0 in row 0"),
        ({"age": [1, 2, 3, -1, 4]}, {}, "negative in row 3"),
        ({"x": [0, 1, 0, 1, 1]}, {}, "'x' changes within a unit in row 1"),
        ({}, {"rate": [1, 2, None, 1, 1]}, "changes within a unit in row 0"),
        ({}, {"rate": [1, 1, 1, 0, 0]}, "positive, finite rate in rows 3, 4"),
        ({}, {"age_limit": 1.5}, "past the age_limit of 1.5 in row 1"),
        ({}, {"rate": 3, "usage_limit": 5}, "past the usage_limit of 5 in row 1"),
        ({}, {"age_limit": -1}, "age_limit cannot be negative"),
        ({}, {"usage_model": "eyring"}, "need rate="),
        ({}, {"rate": 1, "usage_model": "cubic"}, "usage_model must be one of"),
        ({}, {"rate": 1, "usage": stats.norm(2, 1)}, "mass below zero"),
        ({}, {"freq_weights": [1, 1, 0, 1, 1]}, "is 0 at the end .* row 2"),
        ({}, {"units": "unit"}, "Did you mean 'unit'"),
    ],
)
def test_bad_rows(columns, keywords, message):
    with pytest.raises(DataError, match=message):
        model(pd.DataFrame(ROWS | columns), "x", **keywords)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.expected_claims(), "never ends"),
        (lambda res: res.expected_claims(-1), "age_limit cannot be negative"),
        (lambda res: res.expected_claims(5, 10), "needs usage="),
        (lambda res: res.cost(5, unit_cost=-1), "unit_cost cannot be negative"),
        (lambda res: res.usage_params(), "no usage relation"),
        (lambda res: res.predict({"x": 1}), "Give t="),
        (lambda res: res.plot_cost_contours(usage=2), "one row of covariates"),
        (lambda res: wsurv.warranty_cost(res, wsurv.warranty.MinimalRepair(1), 5), "res.cost"),
    ],
)
def test_bad_questions(call, message):
    with pytest.raises(DataError, match=message):
        call(model(pd.DataFrame(ROWS), "x").fit())


def test_a_repair_with_an_empty_covariate_still_counts():
    rows = fleet()
    gappy = rows.assign(plant=rows["plant"].mask((rows["repair"] == 1) & (rows.index % 2 == 0)))
    with pytest.warns(DataWarning, match="taken from the other rows of the same unit"):
        assert_allclose(model(gappy, "plant").fit().params, model(rows, "plant").fit().params)
    unknown = rows.assign(plant=rows["plant"].mask(rows["unit"] < 20))
    with pytest.warns(DataWarning, match="Dropped"):
        res = model(unknown, "plant").fit()
    assert_allclose(res.params, model(rows[rows["unit"] >= 20], "plant").fit().params)
    with pytest.raises(DataError, match="only part of a unit's history"):
        model(rows.assign(age=rows["age"].mask(rows.index == rows["repair"].idxmax())))


def test_usage_in_miles_against_a_limit_in_km():
    rows = fleet(size=1500)
    model(rows, **WARRANTY)
    with pytest.warns(DataWarning, match="stop dead at a usage of (9.9|10)"):
        model(rows, **WARRANTY | {"usage_limit": 16.09})
    with pytest.warns(DataWarning, match="0.6 times that of usage"):
        model(rows, **WARRANTY | {"usage": stats.gamma(4, scale=0.5 * 1.609)})


def test_a_subset_without_the_early_repairs():
    rows = fleet()
    with pytest.warns(DataWarning, match="still count as watched from new"):
        model(rows, subset=rows["age"] > 1.5)
    model(rows, subset=rows["plant"] == "A")
    model(rows, subset=(rows["repair"] == 0) | (rows.index % 2 == 0))
