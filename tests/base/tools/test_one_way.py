"""`method=` and `side=` mean the same in a table, a summary, a report and a plot."""

import re
import sys

import matplotlib.pyplot as plt
import numpy as np
import pytest
from every_model import CASES
from numpy.testing import assert_allclose

import wsurv

TIMES = [12.0, 20, 31, 38, 55, 70]


def cells(summary, table):
    return np.array([row[-2:] for row in summary.tables[table].data[1:]], float)


@pytest.mark.parametrize("name", CASES)
def test_every_summary_takes_a_side(name):
    res = CASES[name].fitted
    summary = res.summary(alpha=0.1, side="lower")
    ends = cells(summary, 1)
    assert_allclose(ends, res.conf_int(0.1, side="lower")[: len(ends)], rtol=1e-4)
    assert "90% lower bounds" in str(summary) and "90% intervals" not in str(summary)


def test_a_summary_takes_a_method():
    res, options = wsurv.WeibullAFT(TIMES).fit(), {"method": "calibrated", "side": "upper"}
    summary = res.summary(**options)
    assert summary.tables[1].data[0][-2:] == ["[0", "0.95]"]
    assert_allclose(cells(summary, 1), res.conf_int(**options), rtol=1e-4)
    wanted = res.weibull_params(**options)[["shape_lower", "shape_upper"]]
    assert_allclose(cells(summary, 2), wanted, rtol=1e-4)
    res.summary_tables = lambda alpha: {"B10": res.quantile(0.1, alpha=alpha)}
    assert "B10, with two-sided Wald 95% intervals" in str(res.summary(**options))


@pytest.mark.parametrize(("side", "words"), [("lower", "at least"), ("upper", "at most")])
def test_a_report_takes_a_side(side, words, tmp_path):
    res = wsurv.WeibullAFT(TIMES).fit()
    options = {"side": side, "method": "profile", "alpha": 0.1}
    text = res.report(tmp_path / "r.html", warranty=15, **options).read_text(encoding="utf-8")
    text = " ".join(re.sub("<[^>]*>", "", text).split())
    assert f"{words} {res.quantile(0.05, **options)[side].item():.3g})" in text
    assert f"{words} {100 * res.failure_probability(15, **options)[side].item():.2g}" in text
    assert ("To be 90% sure" in text) == (side == "lower")
    assert f"its {side} bound alone" in text


@pytest.mark.parametrize(
    ("plot", "options", "label"),
    [
        ("plot_probability", {"side": "lower"}, "lower bound on percent failed (optimistic)"),
        ("plot_probability", {"side": "upper"}, "upper bound on percent failed (cautious)"),
        ("plot_probability", {"side": "lower", "mark": 0.1}, "upper bound on percent failed (c"),
        ("plot_probability", {}, "interval of the fit"),
        ("plot_reliability", {"side": "lower"}, "lower bound on reliability (cautious)"),
        ("plot_hazard", {"side": "lower"}, "lower bound on hazard (optimistic)"),
        ("plot_life_stress", {"side": "lower", "stress": "x"}, "lower bound on life (cautious)"),
    ],
)
def test_a_plot_says_which_bound_it_shades(lives, plot, options, label):
    formula = "life ~ x" if "stress" in options else "life ~ 1"
    res = wsurv.WeibullAFT.from_formula(formula, lives).fit()
    ax = getattr(res, plot)(alpha=0.1, **options).axes[0]
    assert any(text.get_text().startswith(f"90% {label}") for text in ax.get_legend().get_texts())
    assert all(shade.get_paths() for shade in ax.collections if shade.get_gid() == "interval")


@pytest.mark.parametrize("side", ["lower", "upper"])
def test_so_does_a_plot_of_costs(side):
    res = wsurv.RenewingWarrantyCost(TIMES).fit()
    for fig in (res.plot_cost(side=side), res.plot_replacement_age(1, 5, side=side)):
        assert f"95% {side} bound" in [text.get_text() for text in fig.axes[0].get_legend().texts]


def test_a_figure_that_a_notebook_has_shown_is_not_left_to_be_shown_again(monkeypatch):
    res = wsurv.WeibullAFT(TIMES).fit()
    assert not hasattr(res.plot_hazard(), "_repr_mimebundle_")
    monkeypatch.setitem(sys.modules, "matplotlib_inline.backend_inline", None)
    fig = res.plot_hazard()
    monkeypatch.setattr(plt, "get_backend", lambda: "inline")
    assert plt.fignum_exists(fig.number)
    assert fig._repr_mimebundle_(include=None, exclude=None) is None
    assert not plt.fignum_exists(fig.number)
