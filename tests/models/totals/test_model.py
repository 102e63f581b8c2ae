"""IntervalCensoredEM against a chart filled cell by cell."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple
from statsmodels.tools.numdiff import approx_fprime, approx_hess

import wsurv
from wsurv import IntervalCensoredEM

CALCULATORS = wsurv.datasets.load_calculators()
CHART = wsurv.datasets.load_calculator_chart()


def model(df=CALCULATORS, formula="returns ~ 1", **keywords):
    return IntervalCensoredEM.from_formula(formula, df, shipped="shipped", **keywords)


def chances(eta, shape, lag=(1,), warranty=np.inf):
    """The chance of a return by shipment and period. `eta` has a value for each shipment."""
    size = len(eta)
    cells = np.zeros((size, size))
    age = np.arange(size) - np.arange(size)[:, None]
    life = stats.weibull_min(np.reshape(shape, (-1, 1)), scale=np.reshape(eta, (-1, 1)))
    for wait, share in enumerate(lag):
        ends = [life.cdf(np.clip(age - wait + k, 0, warranty)) for k in (0, 1)]
        cells += share * (ends[1] - ends[0])
    return cells


def draw(rng, shipped, cells):
    return np.array([rng.multinomial(n, [*p, 0])[:-1] for n, p in zip(shipped, cells, strict=True)])


def eta_and_shape(res):
    return res.weibull_params()[["eta", "shape"]].to_numpy()[0]


class Messy:
    """Simulated: two regions, a design change, a lag, a warranty, gaps and some tracing."""

    lag, warranty = (0.5, 0.0, 0.3, 0.2), 7.5

    def __init__(self, traced):
        rng, frames, self.known = np.random.default_rng(3), [], {}
        for region, size in (("north", 14), ("south", 11)):
            shipped = rng.integers(500, 3000, size) * (np.arange(size) != 4)
            new = np.arange(size) >= size - 6
            cells = draw(rng, shipped, chances(12.0 + 8 * new, 1.6, self.lag, self.warranty))
            returns = np.where(np.arange(size) == 6, np.nan, cells.sum(axis=0))
            month = pd.period_range(end="2024-06", periods=size, freq="M")
            columns = {"region": region, "month": month, "new": new, "shipped": shipped}
            frames.append(pd.DataFrame(columns | {"returns": returns}))
            if traced and region == "north":
                self.known[region] = rng.binomial(cells, 0.3).astype(float)
                self.known[region][:2] = np.nan
        self.frames = frames
        self.df = pd.concat(frames, ignore_index=True).sample(frac=1, random_state=0)
        self.model = self.build("returns ~ new")

    def build(self, formula, **more):
        keywords = {"sales_lag": self.lag, "warranty": self.warranty, "known": self.known or None}
        return model(self.df, formula, period="month", groups="region", **keywords, **more)

    def chances(self, params, frame):
        eta = np.exp(params[0] + params[1] * frame["new"].to_numpy())
        return chances(eta, np.exp(-params[2]), self.lag, self.warranty)

    def loglike(self, params):
        total = 0.0
        for frame in self.frames:
            means = frame["shipped"].to_numpy()[:, None] * self.chances(params, frame)
            total += np.nansum(stats.poisson.logpmf(frame["returns"], means.sum(axis=0)))
            known = self.known.get(frame["region"][0], np.empty((len(frame), 0)))
            for counts, column in zip(known.T, means.T, strict=False):
                cells = ~np.isnan(counts) & (column > 0)
                if cells.any():
                    shares = column[cells] / column[cells].sum()
                    total += stats.multinomial.logpmf(counts[cells], counts[cells].sum(), shares)
        return total


@pytest.fixture(scope="module", params=[False, True], ids=["totals", "traced"])
def messy(request):
    made = Messy(request.param)
    made.res = made.model.fit()
    return made


class TestMessySeries:
    def test_likelihood_and_derivatives(self, messy):
        point = np.array([2.4, 0.6, -0.3])
        assert messy.model.loglike(point) == pytest.approx(messy.loglike(point), rel=1e-11)
        assert_allclose(
            messy.model.score(point), approx_fprime(point, messy.loglike, centered=True), 1e-6
        )
        assert_allclose(messy.model.hessian(point), approx_hess(point, messy.loglike), 1e-5)
        assert_allclose(messy.model.score_obs(point).sum(axis=0), messy.model.score(point))
        assert messy.model.loglikeobs(point).sum() == pytest.approx(messy.loglike(point))

    def test_fit_is_the_peak_and_near_the_truth(self, messy):
        res = messy.res
        assert res.llf == pytest.approx(messy.loglike(res.params.to_numpy()))
        assert_allclose(messy.model.score(res.params) * res.bse, 0, atol=1e-6)
        truth = np.log([12, 20 / 12, 1 / 1.6])
        assert (np.abs(res.params - truth) < 3 * res.bse).all()
        assert res.nobs == 23

    def test_em_comes_to_nearly_the_same_point(self, messy):
        by_em = messy.model.fit(method="em", tol=1e-4)
        assert by_em.converged
        assert (np.abs(by_em.params - messy.res.params) < 0.3 * messy.res.bse).all()

    def test_em_step_is_the_fit_to_the_estimated_chart(self):
        df = CALCULATORS.assign(returns=CALCULATORS["returns"].mask(CALCULATORS.index == 3))
        options = {"method": "em", "warn_convergence": False}
        charted = model(df, warranty=6).fit(maxiter=0, **options).nevada_chart()
        ages = charted.to_life_data(warranty=6)
        direct = wsurv.WeibullAFT(ages["lower"], upper=ages["upper"], freq_weights=ages["count"])
        step = model(df, warranty=6).fit(maxiter=1, **options)
        assert_allclose(step.params, direct.fit().params, rtol=1e-8)

    def test_fitted_values_and_residuals_follow_the_datas_rows(self, messy):
        params = messy.res.params.to_numpy()
        means = np.concatenate([f["shipped"] @ messy.chances(params, f) for f in messy.frames])
        assert messy.res.fittedvalues.index.equals(messy.df.index)
        assert_allclose(messy.res.fittedvalues.sort_index(), means)
        seen = messy.df["returns"].sort_index()
        assert_allclose(messy.res.resid_pearson.sort_index(), (seen - means) / np.sqrt(means))
        halves = stats.poisson.logpmf(seen, seen) - stats.poisson.logpmf(seen, means)
        assert_allclose(messy.res.resid_deviance.sort_index() ** 2, 2 * halves, atol=1e-9)

    def test_chart_keeps_the_totals_and_what_was_traced(self, messy):
        cells, frame = messy.res.nevada_chart("north").returns, messy.frames[0]
        assert_allclose(cells.sum().mask(frame["returns"].isna().to_numpy()), frame["returns"])
        assert not (cells.to_numpy() < messy.known.get("north", 0) - 1e-9).any()
        assert cells.iloc[0, 11:].sum() == 0  # past the warranty and the longest lag

    def test_design_change_is_tested(self, messy):
        null = messy.build("returns ~ 1").fit(cov_type="dispersion")
        with pytest.warns(wsurv.DataWarning, match="ignores cov_type"):
            test = wsurv.lr_test(null, messy.res)
        assert (test.df, test.statistic) == (1, pytest.approx(2 * (messy.res.llf - null.llf)))
        assert messy.res.llr == pytest.approx(test.statistic)
        assert test.pvalue < 1e-6

    def test_bootstrap_agrees_with_the_sandwich(self, messy):
        _, errors, _ = messy.res.bootstrap(600, rng=1)
        assert_allclose(errors, messy.res.bse, rtol=0.1)

    @pytest.mark.quick_cases("traced")
    def test_save_and_load(self, messy):
        again = pickle.loads(pickle.dumps(messy.res))
        assert str(again.summary()) == str(messy.res.summary())
        pd.testing.assert_frame_equal(again.history, messy.res.history, check_dtype=False)
        pd.testing.assert_frame_equal(again.forecast([1, 2]), messy.res.forecast([1, 2]))
        messy.res.save(file := io.BytesIO(), remove_data=True)
        bare = wsurv.load(io.BytesIO(file.getvalue()))
        assert str(bare.summary()) == str(messy.res.summary())
        for call in (lambda: bare.forecast(1), bare.nevada_chart, bare.plot_returns):
            with pytest.raises(wsurv.DataError, match="remove_data"):
                call()


@pytest.fixture(scope="module")
def worn():
    """Simulated, with 90% of the oldest cohort failed."""
    shipped = np.linspace(4000, 9000, 15).astype(int)
    cells = draw(np.random.default_rng(0), shipped, chances(np.full(15, 8.6), 1.5))
    return IntervalCensoredEM(cells.sum(axis=0), shipped=shipped), shipped


class TestErrors:
    def test_sandwich_has_the_totals_exact_covariance(self, worn):
        fitted, shipped = worn
        res = fitted.fit()

        def cells(params):
            return chances(np.full(15, np.exp(params[0])), np.exp(-params[1]))

        means, each = shipped @ cells(res.params), cells(res.params)
        slopes = approx_fprime(res.params, lambda point: shipped @ cells(point), centered=True)
        exact = np.diag(means) - each.T @ (shipped[:, None] * each)
        scores = slopes / means[:, None]
        bread = np.linalg.inv(slopes.T @ scores)
        # The two differ in using the observed or the expected information.
        assert_allclose(res.cov_params(), bread @ scores.T @ exact @ scores @ bread, rtol=0.02)
        assert_allclose(fitted.fit(cov_type="poisson").cov_params(), bread, rtol=0.02)
        assert res.bse[0] < 0.85 * np.sqrt(bread[0, 0])

    def test_profile_follows_the_likelihood(self):
        fitted = model(CALCULATORS[:5])
        res = fitted.fit(cov_type="poisson")
        for end in res.conf_int(method="profile").loc["log_sigma"]:
            best = optimize.minimize_scalar(lambda b, s=end: -fitted.loglike([b, s]), (3, 5))
            assert 2 * (res.llf + best.fun) == pytest.approx(stats.chi2.ppf(0.95, 1), abs=1e-4)

    def test_profile_narrows_with_the_sandwich(self, worn):
        res = worn[0].fit()
        assert_allclose(np.diff(res.conf_int(method="profile")), np.diff(res.conf_int()), rtol=0.01)

    def test_a_season_warns_and_can_be_allowed_for(self):
        shipped = np.full(36, 5000)
        means = shipped @ chances(np.full(36, 150.0), 1.3) * (1 + 0.3 * np.sin(np.arange(36) / 2))
        returns = np.random.default_rng(0).poisson(means)
        seasonal = IntervalCensoredEM(returns, shipped=shipped, drift=False)
        with pytest.warns(wsurv.DataWarning, match="scatter.*cov_type='dispersion'"):
            res = seasonal.fit()
        assert res.dispersion_test().pvalue < 1e-10
        assert res.dispersion == pytest.approx((res.resid_pearson**2).sum() / 34, rel=0.01)
        wide = seasonal.fit(cov_type="dispersion")
        assert_allclose(wide.bse, res.bse * np.sqrt(res.dispersion))
        assert_allclose(wide.bootstrap(400, rng=0)[1], wide.bse, rtol=0.12)
        widths = [np.ptp(fit.forecast(1)[["lower", "upper"]].to_numpy()) for fit in (res, wide)]
        assert widths[1] / widths[0] == pytest.approx(np.sqrt(res.dispersion), rel=0.05)

        bread = np.linalg.inv(seasonal.hessian(res.params))
        meat = S_hac_simple(seasonal.score_obs(res.params), nlags=3) * 36 / 34
        robust = seasonal.fit(cov_type="HAC", cov_kwds={"maxlags": 3})
        assert_allclose(robust.cov_params(), bread @ meat @ bread, rtol=1e-5)

    def test_dispersion_never_narrows(self):
        assert_allclose(model().fit(cov_type="dispersion").bse, model().fit().bse)

    def test_a_vague_shape_warns(self):
        df = pd.DataFrame({"shipped": [100, 100, 100, 100], "returns": [1, 1, 3, 2]})
        with pytest.warns(wsurv.DataWarning, match="barely determine.*fixed_shape"):
            model(df).fit()
        assert model(df, fixed_shape=1.2).fit().params.index.tolist() == ["Intercept"]


class TestKnown:
    def test_a_whole_chart_gives_the_complete_fit(self):
        res = model(CHART.totals(), known=CHART).fit(method="em")
        assert_allclose(eta_and_shape(res), [53.0711, 1.3856], atol=6e-5)
        assert_allclose(res.nevada_chart().returns, CHART.returns)

    def test_more_tracing_gives_smaller_errors(self):
        charts = (None, CHART.returns // 2, CHART)
        errors = [model(CHART.totals(), known=chart).fit().bse["log_sigma"] for chart in charts]
        assert errors[0] > errors[1] > errors[2]

    def test_a_chart_that_starts_later_is_placed_by_its_labels(self):
        later = wsurv.NevadaChart(CHART.shipped[2:], CHART.returns.iloc[2:, 2:])
        padded = CHART.returns.to_numpy().copy()
        padded[:2] = np.nan
        values = [
            model(period="month", known=known).loglike([4, 0])
            for known in (padded, later, later.returns, CHART.returns.iloc[2:])
        ]
        assert_allclose(values, values[0])
        assert values[0] != model().loglike([4, 0])


class TestNoReturns:
    def test_a_product_without_returns_has_a_bound(self):
        quiet = pd.DataFrame({"shipped": [300, 200], "returns": 0, "product": "B"})
        df = pd.concat([CALCULATORS.assign(product="A"), quiet], ignore_index=True)
        with pytest.warns(wsurv.NoFailuresWarning, match="product = B") as caught:
            res = model(df, "returns ~ product", groups="product", fixed_shape=1.3).fit()
        assert len(caught) == 1
        table = res.weibull_params()
        assert table.loc["A", "eta"] == pytest.approx(
            eta_and_shape(model(fixed_shape=1.3).fit())[0]
        )
        assert table.loc["B", "eta"] == np.inf
        life = stats.weibull_min(1.3, scale=table.loc["B", "eta_lower"])
        assert life.cdf([2, 1]) @ [300, 200] == pytest.approx(-np.log(0.05))

    @pytest.mark.quick_cases("newton")
    @pytest.mark.parametrize("method", ["newton", "em"])
    def test_a_design_whose_returns_the_old_one_explains(self, method):
        df = CALCULATORS.assign(design=["old"] * 8 + ["new"] * 2)
        df.loc[8:, "returns"] = [78, 80]
        with pytest.warns(wsurv.NoFailuresWarning, match="design = new") as caught:
            res = model(df, "returns ~ design").fit(method=method)
        assert len(caught) == 1
        table = res.weibull_params()
        alone = model(df.assign(shipped=df["shipped"] * (df["design"] == "old"))).fit(method=method)
        assert_allclose(table.loc["old", ["eta", "shape"]], eta_and_shape(alone), rtol=1e-6)
        assert table.loc["new", "eta"] == np.inf
        bound = np.log(table.loc["new", "eta_lower"])
        best = optimize.minimize(
            lambda point: -res.model.loglike([bound, point[0] - bound, point[1]]), alone.params
        )
        assert res.llf + best.fun == pytest.approx(-np.log(0.05), abs=1e-3)
        plan = {"shipped": 1e5, "design": "new"}
        more, less = res.forecast(6, shipments=plan), res.forecast(6)
        assert more["expected"].item() == pytest.approx(less["expected"].item())
        assert more["upper"].item() > 2 * less["upper"].item()


def test_a_spent_shipment_gets_no_more_returns_than_units():
    shipped = np.array([5000] * 3 + [0] * 9)
    returns = draw(np.random.default_rng(2), shipped, chances(np.full(12, 4.8), 6)).sum(axis=0)
    cells = IntervalCensoredEM(returns, shipped=shipped).fit().nevada_chart().returns
    assert_allclose(cells.sum(), returns, atol=1e-6)
    assert_allclose(cells.sum(axis=1), shipped, atol=1e-4)


def test_a_trend_and_a_shape_for_each_design():
    df = CALCULATORS.assign(t=np.arange(10.0), late=np.arange(10) >= 5, hours=np.log(2))
    fitted = model(df, "returns ~ t", sigma_formula="~ late", offset="hours")

    def loglike(point):
        cells = chances(
            2 * np.exp(point[0] + point[1] * df["t"].to_numpy()),
            np.exp(-point[2] - point[3] * df["late"].to_numpy()),
        )
        return stats.poisson.logpmf(df["returns"], df["shipped"] @ cells).sum()

    point = np.array([3.5, 0.02, -0.2, 0.1])
    assert fitted.loglike(point) == pytest.approx(loglike(point))
    assert_allclose(fitted.hessian(point), approx_hess(point, loglike), rtol=1e-4)


@given(st.floats(0.5, 4), st.floats(0.4, 3), st.integers(0, 2), st.integers(0, 2**16))
def test_expected_totals_give_back_their_parameters(shape, life, wait, seed):
    shipped = np.random.default_rng(seed).uniform(1e5, 1e6, 12)
    lag = [0] * wait + [0.7, 0.3]
    returns = shipped @ chances(np.full(12, 12 * life), shape, lag)
    res = IntervalCensoredEM(returns, shipped=shipped, sales_lag=lag).fit()
    assert_allclose(res.params, np.log([12 * life, 1 / shape]), atol=1e-6)


class TestPlots:
    def test_each_plot_draws_the_fit(self):
        res = model(period="month").fit()
        observed, fitted = res.plot_returns().axes[0].lines
        assert_allclose(observed.get_ydata(), CALCULATORS["returns"])
        assert_allclose(fitted.get_ydata(), res.fittedvalues)
        assert_allclose(res.plot_residuals().axes[0].lines[-1].get_ydata(), res.resid_pearson)
        image = res.plot_nevada_chart().axes[0].images[0].get_array()
        assert_allclose(image.filled(np.nan), res.nevada_chart().returns)
        assert_allclose(res.plot_convergence().axes[1].lines[0].get_ydata(), res.history["shape"])
        ages, alive = res.plot_reliability().axes[0].lines[0].get_data()
        assert_allclose(alive, res.get_distribution().sf(ages))
        assert res.plot_hazard().axes[0].get_title() == "Hazard"

    def test_groups_have_panels_with_their_names_as_text(self):
        df = pd.concat([CALCULATORS.assign(kind=name) for name in ("$1-$2", r"$\bad{")])
        fig = model(df, groups="kind").fit().plot_diagnostics()
        fig.canvas.draw()
        assert [ax.get_title() for ax in fig.axes[:6:3]] == ["$1-$2", r"$\bad{"]
