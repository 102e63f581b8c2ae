"""The likelihood against one written unit by unit and day by day, and against its own slopes."""

import warnings

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, RATES, UNTIL, fleet, model, weibull
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wsurv.models.claims.engine.waiting import Waiting

FLAWS = {"lag": LAG, "registered": 0.4, "delay": DELAY}
USAGE = {"usage_rates": RATES, "usage_limit": 20_000}
PARTS = {"life": {"a": weibull(0.2), "b": weibull(0.1, 0.8), "c": weibull(0.02, 2)}}


def engine(sales, keywords, **more):
    with warnings.catch_warnings(action="ignore"):
        spec = model(sales, keywords, **more)._spec
    point = spec.engine.start.copy()
    point[:2] = 7.0, -0.3
    return spec.engine, point


def chances(waiting, params, days):
    """A wait's chance by day, from its definition."""
    hazard = np.exp(params)[np.searchsorted(waiting.edges, np.arange(days), side="right") - 1]
    return -np.diff(np.exp(-np.r_[0, np.cumsum(hazard)]))


def by_hand(likelihood, point, sales, claims):
    at, book, first = likelihood.layout, likelihood.book, sales["shipped"].min()
    calendar = pd.date_range(first, UNTIL)
    days, month = len(calendar), 12 * (calendar.year - first.year) + calendar.month - first.month
    lag, delay = chances(book.lag, point[at.lag], days), chances(book.delay, point[at.delay], days)
    share = 1 / (1 + np.exp(-point[at.registered][0]))
    ages = np.maximum(np.arange(days + 1) - 0.5, 0)
    daily = np.diff((ages / np.exp(point[0])) ** np.exp(-point[1])) * (np.arange(days) <= 365)
    failing = {}
    for batch in range(month[-1] + 1):
        factor = np.exp(point[at.month][month] + point[at.batch][batch])
        for start in range(days):
            spent = np.cumsum(daily[: days - start] * factor[start:])
            failing[batch, start] = -np.diff(np.exp(-np.r_[0, spent]))
    seen = np.cumsum(delay)[::-1]
    quiet = {key: 1 - own @ seen[key[1] :] for key, own in failing.items()}
    total, claims = 0.0, claims.set_index("serial")
    for unit in sales.itertuples():
        shipped = (unit.shipped - first).days
        batch = month[shipped]
        if unit.serial in claims.index:
            start, failed, reported = ((day - first).days for day in claims.loc[unit.serial])
            chance = lag[start - shipped] * delay[reported - failed]
            chance *= failing[batch, start][failed - start]
        elif pd.notna(unit.sold):
            start = (unit.sold - first).days
            chance = share * lag[start - shipped] * quiet[batch, start]
        else:
            sold = lag[: days - shipped]
            hidden = sold @ [quiet[batch, start] for start in range(shipped, days)]
            chance = 1 - sold.sum() + (1 - share) * hidden
        total += np.log(chance)
    miss = likelihood.prior_root @ point - likelihood.prior_target
    return total - miss @ miss / 2


@pytest.mark.parametrize(("months", "tolerance"), [(3, 1e-4), (14, 3e-4)])
def test_against_a_sum_over_units_and_days(months, tolerance):
    """Over 100 days, nodes stand for the days of start, which costs a little more."""
    sales, _, keywords = fleet([1400 // months] * months, life=weibull(0.4), **FLAWS)
    likelihood, point = engine(sales, keywords)
    for seed in (0, 1):
        moved = point + np.random.default_rng(seed).normal(0, 0.2, len(point))
        wanted = by_hand(likelihood, moved, sales, keywords["claims"])
        assert_allclose(likelihood(moved).value, wanted, rtol=tolerance)


@pytest.mark.parametrize(
    ("setting", "more"),
    [
        (FLAWS | USAGE, {}),
        (FLAWS | USAGE, {"usage_rates": RATES}),
        (FLAWS | USAGE | PARTS | {"after_claim": "replaced"}, {}),
        (FLAWS | PARTS, {}),
        ({"delay": DELAY, "after_claim": "repaired"}, {}),
        (USAGE | {"after_claim": "renewed"}, {}),
    ],
)
def test_the_score_is_the_slope(setting, more):
    sales, _, keywords = fleet(**setting)
    if "lag" in setting:
        claims = keywords["claims"]
        claims.loc[claims["serial"] % 3 == 0, "sold"] = pd.NaT
        if "usage" in claims:
            claims.loc[claims["serial"] % 4 == 0, "usage"] = np.nan
    likelihood, point = engine(sales, keywords, **more)
    rng = np.random.default_rng(0)
    point += rng.normal(0, 0.1, len(point))
    gradient = likelihood(point).gradient
    for place in likelihood.layout:
        way = np.zeros(len(point))
        way[place] = 1e-5 * rng.normal(size=len(way[place]))
        slope = (likelihood(point + way).value - likelihood(point - way).value) / 2
        assert_allclose(gradient @ way, slope, rtol=1e-5, atol=1e-9)


def test_the_information_is_near_the_curvature_at_the_top():
    sales, _, keywords = fleet([1500] * 16, **FLAWS, **USAGE)
    top = model(sales, keywords, season=True, batch_effects=True).fit()._fit.top
    state, rng = top.state, np.random.default_rng(0)
    for _ in range(5):
        way = top.free_root @ rng.normal(size=len(state.free))
        up, down = (state.problem.at(state.free + step * way).value for step in (0.1, -0.1))
        curvature = (2 * state.value - up - down) / 0.01
        assert_allclose(way @ top.information @ way, curvature, rtol=0.02)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 200), min_size=1, max_size=300), st.integers(-50, 120))
def test_a_wait_outlasts_a_day_as_its_chances_say(waits, day):
    waiting = Waiting(np.array(waits), np.ones(len(waits)))
    late = 1 - np.cumsum(chances(waiting, waiting.start, 400))
    edges = np.array([-60, -30, -1, 0, 45, 100])
    daily = [late[day - begun] if begun <= day else 1.0 for begun in range(-60, 100)]
    wanted = np.add.reduceat(daily, edges[:-1] + 60) / np.diff(edges)
    assert_allclose(waiting.at(waiting.start, 400).beyond(edges, day)[0], wanted, atol=1e-12)
