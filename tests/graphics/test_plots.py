import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from frechet import FrechetAFT
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import wsurv

PLOTS = ["plot_probability", "plot_cox_snell", "plot_hazard", "plot_reliability"]
TIMES = np.array([12.0, 20, 31, 38, 55, 70])


def simulated(size=120, seed=0):
    rng = np.random.default_rng(seed)
    x, band = rng.normal(size=size), rng.choice(["$10-$20", "_other"], size)
    life = 100 * np.exp(0.5 * x + (band == "_other")) * rng.weibull(1.6, size)
    watched = rng.uniform(50, 400, size)
    columns = {"days": np.minimum(life, watched), "failed": life < watched, "watched": watched}
    return pd.DataFrame({**columns, "x": x, "band": band, "entry": rng.uniform(0, 40, size)})


def fit(formula, data, Model=wsurv.WeibullAFT, **keywords):
    return Model.from_formula(formula, data, **{"status": "failed", **keywords}).fit()


def drawn(fig, gid, panel=0):
    return [line.get_xydata().T for line in fig.axes[panel].lines if line.get_gid() == gid]


def legend(fig, panel=0):
    return [text.get_text() for text in fig.axes[panel].get_legend().get_texts()]


class Gompertz(wsurv.Lifetime):
    def __init__(self, scale, growth):
        self.scale, self.growth = scale, growth

    def cumulative_hazard(self, t):
        return np.expm1(self.growth * t / self.scale) / self.growth


class GompertzAFT(wsurv.LifeModel):
    def lifetime(self, location, log_sigma):
        return Gompertz(np.exp(location), np.exp(log_sigma))


@pytest.mark.parametrize(
    "Model", [wsurv.WeibullAFT, wsurv.LogNormalAFT, wsurv.NormalLife, FrechetAFT]
)
def test_the_fit_is_straight_on_its_own_paper(Model):
    fig = Model(TIMES).fit().plot_probability()
    ax = fig.axes[0]
    x, y = ax.transScale.transform(drawn(fig, "fit")[0].T).T
    assert_allclose(y, np.interp(x, x[[0, -1]], y[[0, -1]]), atol=1e-8)
    assert_allclose(drawn(fig, "points")[0], [TIMES, (np.arange(6) + 0.5) / 6])
    assert ax.get_title() == f"{Model.family.name} probability plot"
    assert ax.yaxis.get_major_formatter()(0.005) == "0.5"


def test_the_lines_and_intervals_are_the_life_quantities():
    res = wsurv.WeibullAFT(TIMES).fit()
    shape, _, eta = stats.weibull_min.fit(TIMES, floc=0)
    life = stats.weibull_min(shape, scale=eta)
    for plot, quantity, truth in [
        (res.plot_probability, res.failure_probability, life.cdf),
        (res.plot_reliability, res.reliability, life.sf),
        (res.plot_hazard, res.hazard, lambda t: life.pdf(t) / life.sf(t)),
    ]:
        fig = plot(alpha=0.1)
        ages, line = drawn(fig, "fit")[0]
        assert_allclose(line, truth(ages), rtol=1e-3)
        outline = fig.axes[0].collections[0].get_paths()[0].vertices
        ends = quantity(ages[60], alpha=0.1)[["lower", "upper"]].iloc[0]
        assert_allclose(np.sort(outline[outline[:, 0] == ages[60], 1]), ends)
        assert "90% interval of the fit" in legend(fig)


def test_bearing_cage_legend(public):
    res = fit("time ~ 1", public("bearing_cage"), status="status", freq_weights="count")
    assert legend(res.plot_probability())[0] == "shape 2.04, eta 11,792"


def test_the_band_is_nairs():
    times = np.arange(1.0, 101)
    lower, upper = drawn(wsurv.WeibullAFT(times).fit().plot_probability(), "band")
    half = 3.31 * 2 / np.sqrt(100)  # the printed factor, times the error of the logit at the median
    assert_allclose(lower[1][lower[0] == 50].max(), special.expit(-half), rtol=2e-3)
    assert_allclose(upper[1][upper[0] == 50].max(), special.expit(half), rtol=2e-3)


def test_censored_residuals_stay_censored():
    res = wsurv.ExponentialAFT([10.0, 20, 30, 60], status=[1, 0, 1, 0]).fit()
    # The mean is 60, and Kaplan-Meier steps to 1/4 and then to 5/8.
    expected = [[10 / 60, 30 / 60], -np.log([1 - 1 / 8, 1 - 7 / 16])]
    fig = res.plot_cox_snell()
    assert_allclose(drawn(fig, "points")[0], expected)
    assert_allclose(*drawn(fig, "fit")[0])


def test_the_hazard_plot_shows_the_life_table():
    model = wsurv.WeibullAFT([20, 50, 60], status=[1, 1, 0], freq_weights=[10, 18, 72])
    points = model.fit().plot_hazard(bins=[0, 30, 60]).axes[0].containers[0][0].get_xydata()
    assert_allclose(points.astype(float), [[15, -np.log(0.9) / 30], [45, -np.log(0.8) / 30]])


@pytest.mark.slow
@settings(max_examples=4)
@given(st.integers(0, 1000), st.sampled_from(["days ~ band", "days ~ band + x"]))
def test_counts_draw_as_expanded_rows(seed, formula):
    data = simulated(40, seed).assign(count=np.arange(40) % 3)
    expanded = data.loc[data.index.repeat(data["count"])].iloc[::-1]
    figures = [
        fit(formula, data, freq_weights="count").plot_diagnostics(),
        fit(formula, expanded).plot_diagnostics(),
    ]
    ours, theirs = ([line for ax in fig.axes for line in ax.lines] for fig in figures)
    for one, other in zip(ours, theirs, strict=True):
        assert_allclose(*(np.array(x.get_xydata(), float) for x in (one, other)), rtol=1e-6)
    plt.close("all")


def test_labels_stay_text_and_thin_levels_are_drawn():
    data = simulated()
    data.loc[data["band"] == "_other", "failed"] = False
    data.loc[:5, ["band", "failed"]] = [[r"$\bad$", k == 0] for k in range(6)]
    with pytest.warns(wsurv.NoFailuresWarning):
        res = fit("days ~ band", data)
    fig = res.plot_diagnostics()
    fig.savefig(io.BytesIO(), dpi=30)
    labels = legend(fig)
    assert labels[0].startswith("band = $10-$20: shape")
    assert labels[2] == "band = _other: no failures, only a bound"
    assert [len(x) for x, _ in drawn(fig, "points")][1:] == [1, 0]
    titles = [ax.get_title() for ax in res.plot_probability(panels=True).axes]
    assert titles == ["band = $10-$20", r"band = $\bad$", "band = _other"]


def test_a_continuous_covariate_is_adjusted_to_one_value():
    data = simulated()
    res = fit("days ~ band + x", data)
    fig = res.plot_probability()
    shown = [label.split("x = ")[1].split(":")[0] for label in legend(fig)[:2]]
    assert shown[0] == shown[1] and "adjusted" in fig.axes[0].get_xlabel()
    in_band = data[data["failed"] & (data["band"] == "$10-$20")]
    ages = np.sort(in_band["days"] * np.exp(res.params["x"] * (float(shown[0]) - in_band["x"])))
    assert_allclose(drawn(fig, "points")[0][0], ages, rtol=3e-3)


@pytest.mark.parametrize("size", [200, 5000])
def test_a_model_without_a_family_gets_weibull_paper(size):
    res = fit("days ~ x", simulated(2 * size).query("band == '_other'"), GompertzAFT)
    fig = res.plot_diagnostics()
    assert fig.axes[0].get_title() == "Weibull probability plot"
    # Adjusting ages keeps each unit's hazard, so the line at a point is that point's residual.
    ages, line = drawn(fig, "fit")[0]
    at_points = np.interp(np.log(drawn(fig, "points")[0][0]), np.log(ages), np.log(line))
    assert_allclose(np.exp(at_points), -np.expm1(-drawn(fig, "points", 1)[0][0]), rtol=5e-3)


@pytest.mark.parametrize("kind", ["entry", "cutoff", "upper"])
def test_points_follow_the_truth_under_truncation_and_intervals(kind):
    rng = np.random.default_rng(3)
    life, other = 100 * rng.weibull(1.5, 6000), rng.uniform(30, 150, 6000)
    if kind == "upper":
        lower = np.floor(life / other * 3) * other / 3
        model = wsurv.WeibullAFT(lower, upper=lower + other / 3)
    else:
        seen = life > other if kind == "entry" else life < other
        model = wsurv.WeibullAFT(life[seen], **{kind: other[seen]})
    fig = model.fit().plot_diagnostics()
    ages, heights = drawn(fig, "points")[0]
    assert_allclose(heights, stats.weibull_min.cdf(ages, 1.5, scale=100), atol=0.05)
    residuals, cum_hazard = drawn(fig, "points", 1)[0]
    assert_allclose(np.exp(-cum_hazard), np.exp(-residuals), atol=0.05)


def test_exog_and_by_choose_the_levels():
    data = simulated().assign(volts=np.tile([10.0, 20.0, 30.0], 40))
    res = fit("days ~ band + volts", data)
    assert len(drawn(res.plot_probability(), "fit")) == 6
    assert len(drawn(res.plot_reliability(by="volts"), "fit")) == 3
    fig = res.plot_probability({"band": "_other", "volts": [5, 20]})
    failures = data.query("band == '_other' and volts == 20")["failed"].sum()
    assert [len(x) for x, _ in drawn(fig, "points")] == [0, failures]
    with pytest.raises(wsurv.DataError, match="Did you mean 'volts'"):
        res.plot_hazard(by="volt")
    with pytest.raises(wsurv.DataError, match="13 levels"):
        res.plot_hazard({"band": "_other", "volts": range(13)})
    with pytest.raises(TypeError, match="alhpa"):
        res.plot_probability(alhpa=0.1)


def test_four_groups_have_no_bands_unless_asked():
    res = fit("days ~ lot", simulated().assign(lot=list("abcd") * 30))
    for keywords, count in (({}, 0), ({"band": True}, 4), ({"panels": True}, 4)):
        marks = [
            a.get_gid() for ax in res.plot_probability(**keywords).axes for a in ax.get_children()
        ]
        assert [marks.count(gid) for gid in ("fit", "interval", "band")] == [4, count, 2 * count]


def test_label_and_color_tell_fits_apart():
    ax = plt.subplots()[1]
    wsurv.WeibullAFT(TIMES).fit().plot_probability(ax=ax, label="$old$", color="red")
    res = fit("days ~ band", simulated())
    res.plot_probability(ax=ax, label="new", color=["green", (0, 0, 1)])
    assert [a.get_color() for a in ax.lines if a.get_gid() == "fit"] == ["red", "green", (0, 0, 1)]
    names = [text.get_text().partition(":")[0] for text in ax.get_legend().get_texts()]
    assert names[:3] == ["$old$", "new, band = $10-$20", "new, band = _other"]
    assert [a.get_title() for a in res.plot_probability(label=["A", "B"], panels=True).axes] == [
        "A",
        "B",
    ]
    for keyword in ("label", "color"):
        with pytest.raises(ValueError, match="each of the 2 levels"):
            res.plot_probability(**{keyword: ["red"] * 3})


def test_over_12_levels_get_small_panels_on_one_scale():
    data = simulated(390).assign(lot=list("abcdefghijklm") * 30)
    res = fit("days ~ lot", data)
    fig = res.plot_probability()
    assert [ax.get_title().split("\n")[0] for ax in fig.axes] == [
        f"lot = {c}" for c in "abcdefghijklm"
    ]
    assert len({(ax.get_xlim(), ax.get_ylim()) for ax in fig.axes}) == 1
    assert len(drawn(fig, "points", 12)[0][0]) == data.query("lot == 'm'")["failed"].sum()
    assert len(drawn(res.plot_probability(ax=plt.subplots()[1]), "fit")) == 1
    with pytest.raises(wsurv.DataError, match="61 levels"):
        res.plot_probability({"lot": ["a"] * 61})


@pytest.mark.parametrize("plot", PLOTS)
def test_a_plot_draws_on_the_callers_axes_and_leaves_the_settings(plot):
    before = dict(plt.rcParams)
    fig, (used, spare) = plt.subplots(1, 2)
    assert getattr(wsurv.WeibullAFT(TIMES).fit(), plot)(ax=used) is fig
    assert used.lines and not spare.lines and len(plt.get_fignums()) == 1
    assert dict(plt.rcParams) | {"backend": ""} == before | {"backend": ""}


def test_many_rows_make_few_marks():
    fig = fit("days ~ x", simulated(30_000)).plot_diagnostics()
    assert max(len(line.get_xdata()) for ax in fig.axes for line in ax.lines) < 2000


def test_a_profile_interval_is_drawn():
    res = wsurv.WeibullAFT(TIMES).fit()
    outline = res.plot_reliability(method="profile").axes[0].collections[0].get_paths()[0].vertices
    age = outline[12, 0]
    ends = res.reliability(age, method="profile")[["lower", "upper"]].iloc[0]
    assert_allclose(np.sort(outline[outline[:, 0] == age, 1]), ends, rtol=1e-6)


def test_distributions_are_ranked_by_aic(public):
    ranked = wsurv.compare_distributions("time ~ 1", public("shock_absorber"), status="status")
    printed = {"Weibull": -123.9954, "Lognormal": -124.6085, "Log-logistic": -124.3654}
    for name, llf in printed.items():
        assert ranked.table.loc[name, "AIC"] == pytest.approx(4 - 2 * llf, abs=2e-4)
    assert ranked.selected == "Weibull" and ranked.table["AIC"].is_monotonic_increasing
    titles = [ax.get_title() for ax in ranked.plot().axes]
    assert titles[0] == "Weibull: AIC 252.0" and len(titles) == 5


def test_every_distribution_sees_the_same_rows_and_the_same_zero():
    data = wsurv.datasets.load_sensors().assign(entry=0.0)
    data.loc[3, "count"] = np.nan
    with pytest.warns(wsurv.DataWarning, match="Dropped 1") as caught:
        ranked = wsurv.compare_distributions(
            "lower ~ 1", data, upper="upper", freq_weights="count", entry="entry"
        )
    assert len(caught) == 1
    data, (mean, log_sigma) = data.dropna(), ranked.fits["Normal"].params
    life = stats.norm(mean, np.exp(log_sigma))
    chance = life.cdf(data["upper"]) - life.cdf(data["lower"].replace(0, -np.inf))
    assert ranked.table.loc["Normal", "-2logL"] == pytest.approx(
        -2 * data["count"] @ np.log(chance)
    )


def test_own_families_and_the_callers_names():
    def halved(x):
        return x / 2

    ranked = wsurv.compare_distributions(
        "days ~ halved(x)", simulated(), status="failed", families=["log-normal", FrechetAFT]
    )
    assert set(ranked.fits) == {"Lognormal", "Frechet"}
    assert ranked.fits["Frechet"].llf == pytest.approx(fit("days ~ x", simulated(), FrechetAFT).llf)
    with pytest.raises(wsurv.DataError, match="families holds 'gamma'"):
        wsurv.compare_distributions("days ~ 1", simulated(), families=["gamma"])


def test_a_distribution_without_an_estimate_is_left_out_with_a_warning():
    with pytest.warns(wsurv.DataWarning, match="Weibull is left out"):
        ranked = wsurv.compare_distributions(
            "t ~ 1", {"t": [5.0, 5.0]}, families=["weibull", "exponential"]
        )
    assert list(ranked.fits) == ["Exponential"]
    shaped = wsurv.compare_distributions("days ~ 1", simulated(), status=1, sigma_formula="~ band")
    assert len(shaped.fits) == 4


def test_an_offset_does_not_compare_with_the_normal():
    with pytest.warns(wsurv.DataWarning, match="rank means nothing"):
        wsurv.compare_distributions("days ~ 1", simulated(), status="failed", offset="x")
