"""Modes of other families, against SciPy's distributions and its quadrature."""

import pickle

import numpy as np
import pytest
from every_model import lives
from frechet import FrechetAFT
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime

import wsurv
from wsurv import CompetingWeibull, DataError
from wsurv.core.families import Weibull
from wsurv.models.competing.any_family import AnySeries
from wsurv.models.competing.series import SeriesLifetime

SCIPY = {
    "weibull": lambda mu, sigma: stats.weibull_min(1 / sigma, scale=np.exp(mu)),
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
    "loglogistic": lambda mu, sigma: stats.fisk(1 / sigma, scale=np.exp(mu)),
    FrechetAFT.family: lambda mu, sigma: stats.invweibull(1 / sigma, scale=np.exp(mu)),
}


def fit(data=None, right="1", **keywords):
    data = lives(size=60) if data is None else data
    return CompetingWeibull.from_formula(
        f"lower ~ {right}", data, upper="upper", mode="mode", freq_weights=1, **keywords
    ).fit()


def incidence(modes, k, start, end):
    return integrate.quad(lambda t: modes[k].pdf(t) * modes[1 - k].sf(t), start, end, epsabs=0)[0]


@pytest.mark.quick_cases("names0")
@pytest.mark.parametrize(
    "names",
    [("lognormal", "weibull"), ("loglogistic", "lognormal"), ("weibull", FrechetAFT.family)],
)
def test_every_kind_of_row(names):
    data = lives(size=60).assign(cutoff=np.nan)
    failed = data.index[data["upper"].notna()]
    data.loc[failed[:6], "cutoff"], data.loc[failed[6:9], ["lower", "entry"]] = 200.0, 0.0
    data.loc[failed[8:14], "mode"] = None
    res = fit(
        data, family=dict(zip(("leak", "wear"), names, strict=True)), entry="entry", cutoff="cutoff"
    )
    params, model = (res.params + res.bse / 2).to_numpy(), res.model
    modes = [SCIPY[n](params[2 * k], np.exp(params[2 * k + 1])) for k, n in enumerate(names)]

    def alive(t):
        return modes[0].sf(t) * modes[1].sf(t) if t == t else 0.0

    wanted = []
    for row in data.itertuples():
        causes = {"leak": [0], "wear": [1]}.get(row.mode, [0, 1])
        if np.isnan(row.upper):
            chance = alive(row.lower)
        elif row.lower == row.upper:
            chance = sum(modes[k].pdf(row.lower) * modes[1 - k].sf(row.lower) for k in causes)
        else:
            chance = sum(incidence(modes, k, max(row.lower, row.entry), row.upper) for k in causes)
        wanted.append(np.log(chance / (alive(row.entry) - alive(row.cutoff))))
    assert_allclose(model.loglikeobs(params), wanted, rtol=1e-7)
    for order, lower in ((model.score, model.loglike), (model.hessian, model.score)):
        numerical = approx_fprime(params, lower, 1e-5, centered=True)
        assert_allclose(order(params), numerical, rtol=1e-5, atol=1e-5)


@pytest.mark.parametrize("shapes", [(0.3, 0.5), (0.5, 12), (1, 3), (20, 25)])
@pytest.mark.parametrize("span", [(0, 1e-3), (0, 80), (0, np.inf), (60, 61), (50, 400)])
def test_the_general_integral_agrees_with_the_weibull_one(shapes, span):
    both = np.log([100.0, 70.0]), -np.log(shapes)
    general, weibull = AnySeries([Weibull()] * 2, *both), SeriesLifetime(*both)
    for k in range(2):
        assert_allclose(general.incidence(k, *span[::-1]), weibull.incidence(k, *span[::-1]), 1e-7)


def test_exact_ages_split_into_a_fit_for_each_mode():
    data = lives().dropna(subset="mode").assign(upper=lambda d: d["lower"])
    res = fit(data, "g", family={"wear": "lognormal", "leak": "exponential"})
    for mode, Model in (("leak", wsurv.ExponentialAFT), ("wear", wsurv.LogNormalAFT)):
        separate = Model.from_formula(
            "lower ~ g", data, status=data["mode"] == mode, freq_weights=1
        ).fit()
        assert_allclose(res.quantile(0.1, mode=mode), separate.quantile(0.1), rtol=1e-6)


def test_quantities_plots_and_saving():
    res = fit(family={"wear": "lognormal"})
    params = res.params.to_numpy()
    modes = [
        SCIPY[n](params[2 * k], np.exp(params[2 * k + 1])) for k, n in enumerate(list(SCIPY)[:2])
    ]
    wanted = [incidence(modes, k, 0, 40) for k in range(2)]
    assert_allclose(res.cumulative_incidence(40)["estimate"], wanted, rtol=1e-7)
    assert_allclose(res.quantile(sum(wanted))["estimate"], 40, rtol=1e-7)
    mean = integrate.quad(lambda t: modes[0].sf(t) * modes[1].sf(t), 0, np.inf)[0]
    assert_allclose(res.mttf()["estimate"], mean, rtol=1e-7)
    parts = sum(res.forecast([10, 30], mode=mode)["expected"] for mode in res.modes)
    assert_allclose(parts, res.forecast([10, 30])["expected"], rtol=1e-7)
    assert "Mode wear: Lognormal parameters" in str(res.summary())
    legends = [ax.get_legend().get_texts()[0].get_text() for ax in res.plot_probability_grid().axes]
    assert [text.split()[0] for text in legends] == ["shape", "median"]
    whole, table = pickle.loads(pickle.dumps(res)), res.reliability(40)
    res.remove_data()
    for again in (whole, pickle.loads(pickle.dumps(res))):
        assert_allclose(again.reliability(40), table)


def test_what_is_refused():
    res = fit(family={"wear": "lognormal"})
    assert res.weibull_params(mode="leak").shape == (1, 6)
    for call, message in (
        (res.weibull_params, "mode 'wear' is Lognormal"),
        (res.mann_test, "mode 'wear' is Lognormal"),
        (lambda: wsurv.lr_test(res, fit(right="g")), "not nested"),
        (lambda: fit(family={"waer": "lognormal"}), "Did you mean 'wear'"),
        (lambda: fit(family="gamma"), "family must be"),
    ):
        with pytest.raises(DataError, match=message):
            call()
    assert wsurv.lr_test(fit(family={"leak": "exponential"}), fit()).df == 1


def test_a_mode_without_failures_in_a_level():
    data = lives()
    data = data[(data["g"] == "a") | (data["mode"] == "leak") | data["upper"].isna()]
    with pytest.warns(wsurv.NoFailuresWarning):
        res = fit(data, "g", family="lognormal")
    shares = res.cumulative_incidence(40, {"g": "b"})["estimate"]
    assert_allclose(shares, [res.failure_probability(40, {"g": "b"})["estimate"].item(), 0], 1e-7)
    assert 0 < res.quantile(0.1, {"g": "b"}, mode="wear")["lower"].item() < np.inf


@pytest.mark.parametrize("name", ["lognormal", "loglogistic"])
def test_one_modes_probability_is_that_of_its_family(name):
    data = lives()
    model = CompetingWeibull.from_formula(
        "lower ~ 1", data, upper="upper", mode="mode", family=name
    )
    res = model.fit()
    z = (np.log(60) - res.params["leak:Intercept"]) / np.exp(res.params["leak:log_sigma"])
    wanted = (stats.norm if name == "lognormal" else stats.logistic).cdf(z)
    for which in ({"mode": "leak"}, {"without": "wear"}):
        assert_allclose(res.failure_probability(60, **which)["estimate"], wanted)
