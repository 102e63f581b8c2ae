"""The likelihood against one written unit by unit and day by day, and against its chance slopes."""

import warnings
from functools import cache

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, PLAIN, RATES, UNTIL, fleet, model, weibull
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from wsurv.models.claims.engine.components.delay import Delay, Reports
from wsurv.models.claims.engine.settings import WaitSettings

FLAWS = {"lag": LAG, "registered": 0.4, "delay": DELAY}
USAGE = {"usage_rates": RATES, "usage_limit": 20_000}
PARTS = {"life": {"a": weibull(0.2), "b": weibull(0.1, 0.8), "c": weibull(0.02, 2)}}


def engine(sales, keywords, **more):
    more = PLAIN | more
    with warnings.catch_warnings(action="ignore"):
        spec = model(sales, keywords, **more)._spec
    point = spec.engine.parameters.start.copy()
    point[:2] = 7.0, -0.3
    return spec.engine, point


def chances(wait, params, days):
    """A wait's chance by day, from its definition."""
    hazard = np.exp(params)[np.searchsorted(wait.edges, np.arange(days), side="right") - 1]
    return -np.diff(np.exp(-np.r_[0, np.cumsum(hazard)]))


def log_prior(likelihood, point):
    _, root, target = likelihood.parameters
    return -((root @ point - target) ** 2).sum() / 2


def by_hand(likelihood, point, sales, claims, since="2000"):
    values, first = likelihood.blocks.split(point), sales["shipped"].min()
    calendar = pd.date_range(first, UNTIL)
    days, month = len(calendar), 12 * (calendar.year - first.year) + calendar.month - first.month
    lag = chances(likelihood.lag.wait, values["lag"], days)
    delay = chances(likelihood.delay.wait, values["delay"], days)
    share = 1 / (1 + np.exp(-values["registered"][0]))
    ages = np.maximum(np.arange(days + 1) - 0.5, 0)
    daily = np.diff((ages / np.exp(point[0])) ** np.exp(-point[1])) * (np.arange(days) <= 365)
    failing = {}
    for batch in range(month[-1] + 1):
        factor = np.exp(values["month"][month] + values["batch"][batch])
        for start in range(days):
            cum_hazard = np.cumsum(daily[: days - start] * factor[start:])
            failing[batch, start] = -np.diff(np.exp(-np.r_[0, cum_hazard]))
    seen = np.cumsum(delay)[::-1] * (calendar >= since)
    p_no_claim = {key: 1 - chance @ seen[key[1] :] for key, chance in failing.items()}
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
            chance = share * lag[start - shipped] * p_no_claim[batch, start]
        else:
            sold = lag[: days - shipped]
            hidden = sold @ [p_no_claim[batch, start] for start in range(shipped, days)]
            chance = 1 - sold.sum() + (1 - share) * hidden
        total += np.log(chance)
    return total + log_prior(likelihood, point)


@pytest.mark.quick_cases("3-*")
@pytest.mark.parametrize(("months", "tolerance"), [(3, 1e-4), (14, 3e-4)])
def test_against_a_sum_over_units_and_days(months, tolerance):
    """Over 100 days, nodes stand for the days of start, which costs a little more."""
    sales, _, keywords = fleet([1400 // months] * months, life=weibull(0.4), **FLAWS)
    likelihood, point = engine(sales, keywords)
    for seed in (0, 1):
        moved = point + np.random.default_rng(seed).normal(0, 0.2, len(point))
        wanted = by_hand(likelihood, moved, sales, keywords["claims"])
        assert_allclose(likelihood(moved).value, wanted, rtol=tolerance)


def test_a_late_file_with_a_delay_against_a_sum_over_units_and_days():
    sales, _, keywords = fleet([100] * 14, life=weibull(0.4), **FLAWS)
    claims = keywords["claims"].query("failed >= '2024-06-12'")
    likelihood, point = engine(sales, keywords, claims=claims, observed_from="2024-06-12")
    moved = point + np.random.default_rng(0).normal(0, 0.2, len(point))
    wanted = by_hand(likelihood, moved, sales, claims, "2024-06-12")
    assert_allclose(likelihood(moved).value, wanted, rtol=3e-4)


def by_intervals(likelihood, point, sales, claims, since=None):
    """As `by_hand`, with no delay, where a date may be a Period and the claims may begin late."""
    values, first = likelihood.blocks.split(point), sales["shipped"].min().start_time
    calendar = pd.date_range(first, UNTIL)
    days, month = len(calendar), 12 * (calendar.year - first.year) + calendar.month - first.month
    lag = chances(likelihood.lag.wait, values["lag"], days)
    share = 1 / (1 + np.exp(-values["registered"][0]))
    daily = daily_hazard(point[0], np.exp(-point[1])) * (np.arange(800) <= 365)
    watched = np.arange(days) >= (0 if since is None else (pd.Timestamp(since) - first).days)
    failing = np.zeros((month[-1] + 1, days, days))  # by batch, day of start and day of failure
    for batch, start in np.ndindex(failing.shape[:2]):
        factor = np.exp(values["month"][month] + values["batch"][batch])
        cum_hazard = np.cumsum(daily[: days - start] * factor[start:])
        failing[batch, start, start:] = -np.diff(np.exp(-np.r_[0, cum_hazard]))
    p_no_claim, claims, total = 1 - failing @ watched, claims.set_index("serial"), 0.0

    @cache
    def days_of(period, earliest=0):
        return np.arange(
            max((period.start_time - first).days, earliest), (period.end_time - first).days + 1
        )

    for unit in sales.itertuples():
        shipped = days_of(unit.shipped)[0]
        batch = month[shipped]
        if unit.serial in claims.index:
            starts = days_of(claims.loc[unit.serial, "sold"], shipped)
            outcome = failing[batch][np.ix_(starts, days_of(claims.loc[unit.serial, "failed"]))]
            chance = lag[starts - shipped].sum() * outcome.sum(axis=1).mean()
        elif pd.notna(unit.sold):
            starts = days_of(unit.sold, shipped)
            chance = share * lag[starts - shipped].sum() * p_no_claim[batch, starts].mean()
        else:
            sold = lag[: days - shipped]
            chance = 1 - sold.sum() + (1 - share) * sold @ p_no_claim[batch, shipped:]
        total += np.log(chance)
    return total + log_prior(likelihood, point)


@pytest.mark.quick_cases("M-M-2024-07-01")
@pytest.mark.parametrize(
    ("sold", "failed", "since"),
    [
        ("M", "M", None),
        ("M", "D", None),
        ("D", "M", None),
        ("M", "M", "2024-07-01"),
        ("D", "D", "2024-06-12"),
    ],
)
def test_periods_and_a_late_file_against_a_sum_over_units_and_days(sold, failed, since):
    """A claim's exposure rests on one pair of days in its periods, which costs a little."""
    sales, _, keywords = fleet([100] * 14, life=weibull(0.4), lag=LAG, registered=0.4)
    claims = keywords["claims"][["serial", "sold", "failed"]]
    claims = claims[claims["failed"] >= (since or "2000")]
    frequencies = {"shipped": "M", "sold": sold, "failed": failed}
    sales, claims = (
        table.assign(**{k: table[k].dt.to_period(f) for k, f in frequencies.items() if k in table})
        for table in (sales, claims)
    )
    likelihood, point = engine(sales, keywords, claims=claims, observed_from=since)
    moved = point + np.random.default_rng(0).normal(0, 0.2, len(point))
    wanted = by_intervals(likelihood, moved, sales, claims, since)
    assert_allclose(likelihood(moved).value, wanted, rtol=3e-4)


def daily_hazard(log_eta, shape, days=800):
    return np.diff((np.maximum(np.arange(days + 1) - 0.5, 0) / np.exp(log_eta)) ** shape)


def on_the_calendar(sales, claims):
    """The units and claims with days counted from the first sale, and each day's month."""
    first = sales["sold"].min()
    calendar = pd.date_range(first, UNTIL)
    month = np.asarray(12 * (calendar.year - first.year) + calendar.month - first.month)
    units = zip(sales["serial"], (sales["sold"] - first).dt.days, strict=True)
    return units, claims.assign(day=(claims["failed"] - first).dt.days).sort_values("day"), month


@pytest.mark.parametrize("after_claim", ["ends", "replaced", "repaired", "renewed"])
@pytest.mark.parametrize("life", [weibull(0.6), PARTS["life"]], ids=["whole", "parts"])
def test_parts_and_replacements_against_each_units_history(life, after_claim):
    sales, _, keywords = fleet([40] * 14, life=life, after_claim=after_claim, warranty=300)
    likelihood, point = engine(sales, keywords)
    point = point + np.random.default_rng(0).normal(0, 0.2, len(point))
    values, records = likelihood.blocks.split(point), likelihood.exposure.records
    units, claims, month = on_the_calendar(sales, keywords["claims"].copy())
    (log_eta, log_sigma), hazards = values["life"], {}
    for k, part in enumerate(records.parts or [None]):
        # A part's Weibull has its level at the pivot, and its tilt on the shape.
        level, tilt = (values[name][k] if part else 0 for name in ("part_level", "part_tilt"))
        log_pivot, shape = np.log(likelihood.lives.pivot), np.exp(tilt - log_sigma)
        at_pivot = level + (log_pivot - log_eta) * np.exp(-log_sigma)
        hazards[part] = daily_hazard(log_pivot - at_pivot / shape, shape)
    failures = claims.groupby(["serial", claims.get("part", 0 * claims["day"])])["day"].agg(list)
    total = log_prior(likelihood, point)
    for serial, start in units:
        factor = np.exp(values["month"][month] + values["batch"][month[start]])
        for part, hazard in hazards.items():
            born, since, end = start, start, start + 301
            for day in failures.get((serial, part or 0), []):
                met = hazard[since - born : day + 1 - born] * factor[since : day + 1]
                if after_claim == "repaired":
                    total += np.log(hazard[day - born] * factor[day]) - met.sum()
                    since = day + 1
                else:
                    total += np.log(-np.expm1(-met[-1])) - met[:-1].sum()
                    born = since = day
                end = {"ends": day, "renewed": day + 301}.get(after_claim, end)
            end = min(end, len(month))
            total -= hazard[since - born : end - born] @ factor[since:end]
    assert_allclose(likelihood(point).value, total, rtol=1e-4)


@pytest.mark.parametrize("survey", [None, RATES.ppf(np.linspace(0.01, 0.99, 60))])
def test_usage_against_a_sum_over_each_units_reach(survey):
    sales, _, keywords = fleet([60] * 14, life=weibull(0.4), **USAGE)
    keywords["claims"].loc[lambda claims: claims["serial"] % 4 == 0, "usage"] = np.nan
    likelihood, point = engine(sales, keywords, usage_rates=survey)
    point = point + np.random.default_rng(0).normal(0, 0.2, len(point))
    point[likelihood.blocks["month"].start :] = 0
    values, usage = likelihood.blocks.split(point), likelihood.exposure.usage
    units, claims, month = on_the_calendar(sales, keywords["claims"])
    reach = chances(usage.wait, values["usage"], 6000)
    reach[-1] += 1 - reach.sum()
    of_class = np.searchsorted(usage.wait.edges, np.arange(6000), side="right") - 1
    speed = np.zeros(usage.wait.size) if survey is None else values["wear"] * usage.log_rates
    failing = np.zeros((usage.wait.size, 366))  # by class and age, while still under cover
    for k, faster in enumerate(speed):
        hazard = daily_hazard(point[0] - faster, np.exp(-point[1]), 366)
        covered = np.cumsum((reach * (of_class == k))[::-1])[::-1][:366]
        failing[k] = -np.diff(np.exp(-np.r_[0, np.cumsum(hazard)])) * covered
    total, claims = log_prior(likelihood, point), claims.set_index("serial")
    if survey is not None:
        total += np.log(np.bincount(of_class, reach)[of_class[(20_000 / survey).astype(int)]]).sum()
    for serial, start in units:
        if serial not in claims.index:
            total += np.log(1 - failing[:, : len(month) - start].sum())
            continue
        age, reading = claims.loc[serial, "day"] - start, claims.loc[serial, "usage"]
        read = np.isfinite(reading) and age >= 5
        classes = of_class[max(int(20_000 * age / reading), age)] if read else slice(None)
        total += np.log(failing[classes, age].sum())
    assert_allclose(likelihood(point).value, total, rtol=1e-4)


@pytest.mark.quick_cases("True-setting2-*", "False-setting4-*", "False-setting5-*", "*-setting8-*")
@pytest.mark.parametrize(
    ("setting", "more"),
    [
        (FLAWS | USAGE, {}),
        (FLAWS | USAGE, {"usage_rates": RATES}),
        (FLAWS | USAGE | PARTS | {"after_claim": "replaced"}, {}),
        (FLAWS | PARTS, {}),
        (FLAWS | USAGE, {"resolution": "month"}),
        (FLAWS, {"observed_from": "2024-06-12"}),
        (FLAWS | PARTS, {"observed_from": "2024-06-12"}),
        ({"delay": DELAY, "after_claim": "repaired"}, {}),
        (USAGE | {"after_claim": "renewed"}, {}),
    ],
)
@pytest.mark.parametrize("dead_on_arrival", [False, True])
def test_the_score_is_the_slope(setting, more, dead_on_arrival):
    sales, _, keywords = fleet(**setting)
    if "lag" in setting:
        claims = keywords["claims"]
        claims.loc[claims["serial"] % 3 == 0, "sold"] = pd.NaT
        if "usage" in claims:
            claims.loc[claims["serial"] % 4 == 0, "usage"] = np.nan
    likelihood, point = engine(sales, keywords, **dict.fromkeys(PLAIN, True) | more)
    likelihood.dead_on_arrival = dead_on_arrival
    rng = np.random.default_rng(0)
    point += rng.normal(0, 0.1, len(point))
    gradient = likelihood(point).score
    for place in likelihood.blocks.values():
        direction = np.zeros(len(point))
        direction[place] = 1e-5 * rng.normal(size=len(direction[place]))
        slope = (likelihood(point + direction).value - likelihood(point - direction).value) / 2
        assert_allclose(gradient @ direction, slope, rtol=1e-5, atol=1e-9)


@pytest.mark.parametrize("dead_on_arrival", [False, True])
def test_the_information_of_the_factors_is_exact_for_a_poisson_process(dead_on_arrival):
    sales, _, keywords = fleet([300] * 10, after_claim="repaired", **PARTS)
    keywords["claims"] = keywords["claims"].query("failed > sold")
    likelihood, point = engine(sales, keywords, batch_effects=True)
    likelihood.dead_on_arrival, rng = dead_on_arrival, np.random.default_rng(0)
    point[1] = 0.7  # A falling hazard, of which much is met on the first day.
    point += rng.normal(0, 0.2, len(point))
    for name in ("month", "batch", "part_batch"):
        step = likelihood.blocks.join({name: 1e-5 * rng.normal(size=likelihood.blocks.sizes[name])})
        change = (likelihood(point - step).score - likelihood(point + step).score) / 2
        assert_allclose(likelihood(point).information() @ step, change, rtol=1e-4, atol=1e-9)


@pytest.mark.slow
def test_the_information_is_near_the_curvature_at_the_maximum():
    sales, _, keywords = fleet([1500] * 16, **FLAWS, **USAGE)
    solution = model(sales, keywords, season=True, batch_effects=True).fit()._fit.solution
    state, rng = solution.optimum, np.random.default_rng(0)
    for _ in range(5):
        direction = solution.free_root @ rng.normal(size=len(state.free))
        up, down = (state.problem.at(state.free + step * direction).value for step in (0.1, -0.1))
        curvature = (2 * state.value - up - down) / 0.01
        assert_allclose(direction @ solution.information @ direction, curvature, rtol=0.02)


@settings(max_examples=20, deadline=None, derandomize=True)
@given(st.lists(st.integers(0, 60), min_size=1, max_size=100), st.integers(20, 130))
def test_a_moving_delay_against_a_sum_over_days(waits, day):
    # Day 0 is a Thursday. The records end on day 99, and the last two eras may have a backlog.
    rng, waits, eras = np.random.default_rng(len(waits)), np.array(waits), np.array([0, 30, 60, 80])
    failed = rng.integers(0, 100 - waits)
    reports = Reports(failed, failed + waits, np.ones(len(waits)), 0, 99)
    delay = Delay(reports, eras, WaitSettings(), None, backlogs=2)
    values = {n: p.start + rng.normal(0, 0.2, len(p.start)) for n, p in delay.parameters.items()}
    days = np.arange(131)
    era, dates = np.searchsorted(eras, days, side="right") - 1, pd.to_datetime(days, unit="D")
    by_day = values["delay_level"][era] + values["delay_days"][dates.day_of_week]
    by_day += values["delay_days"][7] * dates.is_month_end
    passing = np.exp(np.r_[0, 0, values["delay_backlog"]][era])
    due = np.zeros((131, 131))  # by day of failure and of report
    for start in days:
        bins = np.searchsorted(delay.wait.edges, days[: 131 - start], side="right") - 1
        tilt = values["delay_tilt"][era[start:]] * delay.tilt[bins]
        hazard = np.exp(values["delay"][bins] + by_day[start:] + tilt)
        due[start, start:] = -np.diff(np.exp(-np.r_[0, np.cumsum(hazard)]))
    wanted = np.log((due * passing)[failed, failed + waits]).sum()
    assert_allclose(delay.at(values).terms()[0], wanted)
    held = (due * (1 - passing))[:, : min(day, 99) + 1].sum(axis=1)
    held *= (1 - due[99, : max(day, 99) + 1].sum()) / (1 - due[99, 99])
    edges, daily = np.array([0, 1, 45, 100, 131]), 1 - due[:, : day + 1].sum(axis=1) + held
    wanted = np.add.reduceat(daily, edges[:-1]) / np.diff(edges)
    assert_allclose(delay.at(values, 130).unreported(edges, day)[0], wanted, atol=1e-12)
