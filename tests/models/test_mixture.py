"""The mixture of Weibulls."""

import pickle

import numpy as np
import pytest
from by_scipy import FAMILIES, assert_peak, law, loglike
from every_model import CASES
from numpy.testing import assert_allclose
from scipy import integrate, special, stats

import wsurv
from wsurv import DataError, NoEstimateError, WeibullMixture
from wsurv.models.mixture.redraw import redraw

CASE = CASES["WeibullMixture"]


def mixed(weights, lives, method):
    return lambda t: sum(
        w * getattr(life, method)(t) for w, life in zip(weights, lives, strict=True)
    )


@pytest.mark.quick_cases("weibull", "lognormal")
@pytest.mark.parametrize("family", FAMILIES)
def test_against_scipy(family):
    res = CASE.fit(family=family, freq_weights="count", mix_2_formula="~ g")

    def parts(p, b):
        first, second = p[0] + p[1] * b, special.expit(p[5] + p[6] * b)
        lives = [law(family, first, p[2]), law(family, first + p[3], p[2] + p[4])]
        return (mixed([1 - second, second], lives, method) for method in ("pdf", "sf"))

    b = (CASE.data["g"] == "b").to_numpy()
    assert_peak(res, lambda p: loglike(CASE.data, *parts(p, b)), errors=family == "weibull")
    (pdf, sf), row = parts(res.params.to_numpy(), 0), {"g": ["a"]}
    assert_allclose(sf(res.quantile(0.2, row)["estimate"]), 0.8)
    assert_allclose(res.hazard(30, row)["estimate"], pdf(30) / sf(30))
    if family == "weibull":
        left = integrate.quad(sf, 30, np.inf)[0] / sf(30)
        assert_allclose(res.remaining_life(30, row)["estimate"], left)
        assert_allclose(res.mttf(row)["estimate"], integrate.quad(sf, 0, np.inf)[0])


def test_voltage_bars(public):
    res = WeibullMixture.from_formula("time ~ 1", public("voltage_bars"), status="status").fit()
    wanted = [[0.257395, 69.6603, 0.823417], [0.742605, 330.3405, 4.805199]]
    assert_allclose(res.components()[["weight", "eta", "shape"]], wanted, rtol=2e-6)
    assert_allclose(res.llf, -274.77096, rtol=1e-7)


def test_three_exponentials_in_order():
    rng = np.random.RandomState(0)
    life = rng.exponential(rng.choice([1, 30, 1000], 300))
    model = WeibullMixture(life, components=3, family="exponential")
    res = model.fit(start_params=[7, -7, 0, -3.5, 0])
    assert model.exog_names[1:] == ["shift_2", "mix_2", "shift_3", "mix_3"]
    assert 0 < res.params[1] < res.params[3]

    def reference(p):
        lives = [stats.expon(scale=np.exp(p[0] + shift)) for shift in (0, p[1], p[3])]
        return np.log(mixed(special.softmax([0, p[2], p[4]]), lives, "pdf")(life)).sum()

    assert_peak(res, reference)
    table = res.components()
    assert_allclose(table["weight"], special.softmax([0, *res.params[[2, 4]]]))
    res.remove_data()
    assert pickle.loads(pickle.dumps(res)).components().equals(table)


def test_no_component_collapses_on_tied_ages():
    rng = np.random.RandomState(0)
    life = np.r_[5 * rng.weibull(1, 30), 100 * rng.weibull(4, 70), [90.0] * 6]
    model = WeibullMixture(life)
    res = model.fit(start_params=[4.2, 0, np.log(90) - 4.2, -9, -3])
    assert_allclose(res.params, model.fit().params, atol=1e-6)
    assert res.components()["shape"].max() < 6
    with pytest.raises(NoEstimateError, match="collapsed"):
        WeibullMixture([3.0] * 10 + [8.0] * 10).fit()
    with pytest.raises(NoEstimateError, match="too few"):
        WeibullMixture([3.0, 4, 8, 20]).fit()


def test_the_test_against_one_weibull_is_simulated():
    plain = wsurv.WeibullAFT.from_formula("lower ~ C(g)", CASE.data, **CASE.keywords).fit()
    test = wsurv.lr_test(plain, CASE.fitted, n_boot=4)
    assert (test.df, test.pvalue, test.n_boot) == (3, 0.2, 4)
    assert "4 simulated samples" in str(test)
    table = wsurv.compare_models({"one": plain, "two": CASE.fitted})
    assert table["pvalue"].isna().all()
    halves = [
        Model(CASE.data["lower"], freq_weights=0.5).fit()
        for Model in (wsurv.WeibullAFT, WeibullMixture)
    ]
    with pytest.raises(DataError, match="whole counts"):
        wsurv.lr_test(*halves)


def test_a_large_p_value_stops_the_simulation(monkeypatch):
    plain = wsurv.WeibullAFT.from_formula("lower ~ 1", CASE.data, **CASE.keywords).fit()
    ratios = iter([1e9, 0, 0, 0] * 50)
    monkeypatch.setattr(type(CASE.fitted._fit), "null_ratios", lambda *_: ratios)
    test = wsurv.lr_test(plain, CASE.fitted)
    assert (test.n_boot, test.pvalue) == (73, 19 / 73)


@pytest.mark.parametrize("step", [0, 0.25])
def test_simulated_studies_are_like_the_real_one(step):
    rng = np.random.default_rng(0)
    life, entry = rng.weibull(2, 20_000), rng.choice([0, 0.25], 20_000)
    life, entry = life[life > entry], entry[life > entry]
    end = rng.choice([0.5, 1, 1.5], len(life))
    lower = np.where(life > end, end, life // step * step if step else life)
    model = wsurv.WeibullAFT(lower, upper=np.where(life > end, np.inf, lower + step), entry=entry)
    real = model.observations
    drawn = redraw(model.lifetime(0.0, np.log(0.5)), real, rng)
    assert drawn.exact.any() == (not step)
    for age in (0.5, 1, 1.5):
        counts = [(~study.failed & (study.lower == age)).sum() for study in (real, drawn)]
        assert abs(counts[0] - counts[1]) < 5 * np.sqrt(counts[0])
    again = wsurv.WeibullAFT(np.maximum(drawn.lower, 0), upper=drawn.upper, entry=entry).fit()
    assert (abs(again.params - [0, np.log(0.5)]) < 4 * again.bse).all()


def test_the_band_of_a_plot_never_turns_back():
    rng = np.random.RandomState(0)
    life = np.r_[60 * rng.weibull(0.9, 30), 900 * rng.weibull(4, 170)]
    res = WeibullMixture(np.minimum(life, 1000), status=life <= 1000).fit()
    assert res.failure_probability(2000)["lower"].item() < 0.5
    (band,) = (
        artist
        for artist in res.plot_probability().axes[0].collections
        if artist.get_gid() == "interval"
    )
    ages, heights = band.get_paths()[0].vertices.T
    assert ages.max() > 1900
    assert heights[ages > 1500].min() >= heights[(ages > 900) & (ages < 1000)].min()


@pytest.mark.parametrize("components", [1, 6, 2.5, "2"])
def test_the_number_of_components(components):
    with pytest.raises(DataError, match="from 2 to 5"):
        CASE.fit(components=components)
