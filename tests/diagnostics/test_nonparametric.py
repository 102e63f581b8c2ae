import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import special, stats

import wsurv
from wsurv.diagnostics import turnbull
from wsurv.diagnostics.bands import band_factor

R = json.loads((Path(__file__).parents[1] / "reference" / "nonparametric.json").read_text())
SENSOR_EDGES = [*range(0, 331, 30), 365]
SENSOR_COUNTS = [22, 19, 32, 20, 23, 24, 22, 27, 25, 20, 27, 35]


def inspected(n, seed, exact=0.0):
    """Simulated lives, each looked at twice."""
    rng = np.random.default_rng(seed)
    life, first = rng.weibull(1.5, n), rng.uniform(0.05, 1.5, n)
    second = first + rng.uniform(0.05, 0.7, n)
    lower = np.select([life <= first, life <= second], [0, first], second)
    upper = np.select([life <= first, life <= second], [first, second], np.inf)
    seen = rng.random(n) < exact
    return life, np.where(seen, life, lower), np.where(seen, life, upper)


@pytest.mark.parametrize("case", ["counted", "truncated"])
def test_kaplan_meier_matches_survfit(case):
    entry = R["entry"] if case == "truncated" else None
    table = wsurv.nonparametric(R["time"], R["status"], entry=entry, freq_weights=R["count"]).table
    for column, values in R[case].items():
        values = np.array(values, dtype=float)
        known = np.isfinite(values)
        assert_allclose(table.reset_index()[column][known], values[known], rtol=1e-10)


def test_turnbull_matches_survfit():
    upper = np.array(R["upper"], dtype=float)
    steps = wsurv.nonparametric(R["lower"], upper=upper, freq_weights=R["count"])
    theirs = pd.Series(R["turnbull"]["estimate"], R["turnbull"]["t"])
    # survfit stops its EM once a step moves less than 5e-5, some way short of the maximum.
    assert_allclose(steps.table["estimate"], theirs.asof(steps.table.index), atol=2e-3)


def test_heat_exchanger(public):
    d = public("heat_exchanger")
    table = wsurv.nonparametric(d["lower"], upper=d["upper"], freq_weights=d["count"]).table
    assert_allclose(table["estimate"], [0.01333, 0.03838, 0.05820], atol=5e-6)
    assert_allclose(table["se"], [0.006622, 0.012802, 0.018701], atol=5e-7)
    assert table["at_risk"].tolist() == [300, 197, 97]


def test_one_inspection_each_gives_pooled_proportions():
    # Of ten units inspected at each of the ages 1 to 4, 1, 5, 3 and 8 had failed.
    steps = wsurv.nonparametric(
        [0, 0, 0, 0, 1, 2, 3, 4],
        upper=[1, 2, 3, 4, *[np.inf] * 4],
        freq_weights=[1, 5, 3, 8, 9, 5, 7, 2],
    )
    p, n = np.array([0.1, 0.4, 0.8]), np.array([10, 20, 10])
    assert steps.table.index.tolist() == [1, 2, 4]
    assert_allclose(steps.table["estimate"], p, rtol=1e-8)
    assert_allclose(steps.table["se"], np.sqrt(p * (1 - p) / n), rtol=1e-7)
    assert steps.table["failed"].sum() == pytest.approx(17)


def test_right_truncation_by_hand():
    # Backwards in time: 1 of the 2 that could be seen at age 3 failed then, and 2 of 4 at age 2.
    steps = wsurv.nonparametric([1, 1, 2, 2, 3], cutoff=[2, 3, 2, 2, 3])
    assert (steps.method, steps.cutoff) == ("Lynden-Bell", 3)
    assert_allclose(steps.table["estimate"], [0.25, 0.5, 1])
    assert_allclose(steps.table["se"], [0.25 * np.sqrt(0.5 + 0.25), 0.5 * np.sqrt(0.5), 0])
    assert_allclose(steps.table["at_risk"], [2, 4, 2])


@pytest.mark.filterwarnings("ignore:Every unit at risk")
@pytest.mark.parametrize("exact", [0.0, 0.4, 1.0])
@pytest.mark.parametrize("truncation", ["none", "left", "right", "both"])
def test_no_age_would_raise_the_likelihood(exact, truncation):
    life, lower, upper = inspected(400, 3, exact)
    rng = np.random.default_rng(4)
    entry = rng.uniform(-1, 0.8, 400).clip(0) * (truncation in ("left", "both"))
    cutoff = entry + (rng.choice([1, 1.5, 2.5], 400) if truncation in ("right", "both") else np.inf)
    cutoff = np.minimum(cutoff, 2.5) if truncation == "both" else cutoff
    seen = (life > entry) & (life <= cutoff)
    entry, cutoff = entry[seen], cutoff[seen]
    lower, upper = np.maximum(lower[seen], entry), np.minimum(upper[seen], cutoff)
    table = wsurv.nonparametric(lower, upper=upper, entry=entry, cutoff=cutoff).table

    ages = np.unique(np.concatenate([lower, upper, entry, cutoff, [99]]))
    ages = ages[np.isfinite(ages)]
    mass = pd.Series(np.diff(table["estimate"], prepend=0), table.index).reindex(ages).fillna(0)
    mass[99] = 1 - mass.sum()
    inside = ((ages > lower[:, None]) | (lower == upper)[:, None] & (ages == lower[:, None])) & (
        ages <= upper[:, None]
    )
    window = (ages > entry[:, None]) & (ages <= cutoff[:, None])
    mass = mass.to_numpy()
    score = (1 / (inside @ mass)) @ inside - (1 / (window @ mass)) @ window
    assert score.max() < 1e-5
    assert np.abs(score[mass > 1e-12]).max() < 1e-5


def test_standard_errors_on_knots_are_those_of_the_full_matrix(monkeypatch):
    _, lower, upper = inspected(2000, 5, exact=0.4)
    full = wsurv.nonparametric(lower, upper=upper).table
    monkeypatch.setattr(turnbull, "MAX_KNOTS", 300)
    assert len(full) > 600
    assert_allclose(wsurv.nonparametric(lower, upper=upper).table["se"], full["se"], rtol=0.02)


rows = st.lists(
    st.tuples(st.integers(0, 8), st.sampled_from([0, 1, 2, 5, np.inf]), st.integers(1, 4)),
    min_size=1,
    max_size=15,
).map(lambda r: np.array([(max(a, b in (0, np.inf)), b, c) for a, b, c in r], dtype=float).T)


@pytest.mark.slow
@given(rows)
def test_counts_equal_expanded_rows(columns):
    lower, width, count = columns
    short = wsurv.nonparametric(lower, upper=lower + width, freq_weights=count)
    lower, width = np.repeat([lower, width], count.astype(int), axis=1)[:, ::-1]
    long = wsurv.nonparametric(lower, upper=lower + width)
    pd.testing.assert_frame_equal(short.table, long.table)
    assert short.table["estimate"].is_monotonic_increasing
    assert short.table["failed"].sum() == pytest.approx(np.isfinite(width).sum())
    band, table = short.band(), short.table.dropna()
    assert band.notna().all(axis=None)
    assert (band["lower"][table.index] <= table["lower"] + 1e-12).all()
    assert (band["upper"][table.index] >= table["upper"] - 1e-12).all()


@pytest.mark.parametrize(("a", "printed"), [(0.01, 3.31), (0.05, 3.16), (0.1, 3.06)])
def test_band_factors_are_nairs(a, printed):
    band = wsurv.nonparametric(np.arange(1, 201)).band(limits=(a, 1 - a))
    factor = band.attrs["factor"]
    assert factor == pytest.approx(printed, abs=0.005)
    f = np.arange(round(200 * a), round(200 * (1 - a)) + 1) / 200
    half = factor / np.sqrt(200 * f * (1 - f))
    assert_allclose(band["lower"], special.expit(special.logit(f) - half))
    assert_allclose(band["upper"], special.expit(special.logit(f) + half))


def test_band_factor_allows_for_censoring():
    steps = wsurv.nonparametric(R["time"], R["status"], freq_weights=R["count"])
    theirs = pd.DataFrame(R["counted"]).query("estimate < 1")
    greenwood = (theirs["se"].astype(float) / (1 - theirs["estimate"])).to_numpy() ** 2
    e = steps.band(0.1).attrs["factor"]
    length = np.log(greenwood[-1] / greenwood[0])
    assert e * stats.norm.pdf(e) * length / 2 == pytest.approx(0.05)
    assert band_factor(0.0, 0.05) == pytest.approx(stats.norm.isf(0.025))


def test_sensor_life_table():
    steps = wsurv.nonparametric(
        SENSOR_EDGES, upper=[*SENSOR_EDGES[1:], np.inf], freq_weights=[*SENSOR_COUNTS, 4110]
    )
    table = steps.life_table(SENSOR_EDGES)
    # Appendix B, but for the last, which the paper divides by 30 days instead of 35.
    printed = [1.6644, 1.4446, 2.4437, 1.5386, 1.7776, 1.8648, 1.7190, 2.1206, 1.9761, 1.5903]
    assert_allclose(1e4 * table["rate"], [*printed, 2.1572, 2.4125], atol=6e-5)
    failed = np.array(SENSOR_COUNTS)
    left, width = 4406 - failed.cumsum(), np.diff(SENSOR_EDGES)
    assert_allclose(table["hazard"], np.log1p(failed / left) / width)
    assert_allclose(table["se"], np.sqrt(failed / left / (left + failed)) / width)
    assert len(steps.life_table(4)) == 4
    with pytest.raises(wsurv.DataError, match="edge 45"):
        steps.life_table([0, 45, 365])


def test_what_the_data_do_not_say_is_nan():
    steps = wsurv.nonparametric([0, 2, 6], upper=[2, 4, np.inf])
    f = steps.failure_probability([0, 1, 2, 5, 7])["estimate"]
    assert_allclose(f, [0, np.nan, 1 / 3, 2 / 3, np.nan])
    assert np.isnan(steps.life_table([0, 4, 9])["hazard"].iloc[-1])
    assert pickle.loads(pickle.dumps(steps)).table.equals(steps.table)


def test_no_failures():
    steps = wsurv.nonparametric([3, 4], [0, 0])
    assert steps.table.empty and steps.band().empty
    assert steps.reliability(4)["estimate"].item() == 1
    assert steps.life_table()["hazard"].tolist() == [0]


@pytest.mark.parametrize(
    ("entry", "cutoff"), [([0, 0, 0, 3.5], [2.5, 2.5, 5, 6]), ([0, 0, 2.5, 2.5], [5, 5, 5, 4.5])]
)
def test_double_truncation_without_a_maximum_is_reported(entry, cutoff):
    with pytest.warns(wsurv.DataWarning, match="Every unit at risk"):
        wsurv.nonparametric([1, 2, 3, 4], entry=entry, cutoff=cutoff)


def test_a_broken_risk_set_is_reported():
    with pytest.warns(wsurv.DataWarning, match="at age 2 failed"):
        table = wsurv.nonparametric([2, 5, 6], entry=[0, 3, 3]).table
    assert table["estimate"].tolist() == [1, 1, 1]
    with pytest.warns(wsurv.DataWarning, match="between the ages 2 and 3"):
        table = wsurv.nonparametric([2, 5, 6], [0, 1, 0], entry=[0, 3, 3]).table
    assert table["estimate"].tolist() == [0.5]


@pytest.mark.parametrize("bins", [0, 2.5, "ten", [3, 2], [1, np.nan], 10**9, True])
def test_bad_bins(bins):
    with pytest.raises(ValueError, match="bins must be"):
        wsurv.nonparametric([1, 2, 3]).life_table(bins)


def test_bad_levels():
    steps = wsurv.nonparametric([1, 2, 3])
    with pytest.raises(ValueError, match="alpha"):
        steps.band(95)
    with pytest.raises(ValueError, match="limits"):
        steps.band(limits=(0.9, 0.1))


def test_durations_are_days():
    steps = wsurv.nonparametric([3, 5, 16, 29], [1, 1, 1, 0])
    for fortnight in (np.timedelta64(2, "W"), pd.Timedelta(days=14), pd.to_timedelta([336], "h")):
        assert steps.failure_probability(fortnight)["estimate"].to_dict() == {14: 0.5}
    assert steps.life_table(pd.to_timedelta([0, 10, 30], "D")).equals(steps.life_table([0, 10, 30]))
