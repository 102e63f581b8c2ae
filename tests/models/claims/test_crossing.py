"""What must hold of `WarrantyClaims` under any mix of its keywords. All data are simulated.

Each seed is one mix. For a wider run: WSURV_MIXES=100 pytest tests/models/claims/test_crossing.py
"""

import os
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from dated_claims import DELAY, LAG, RATES, fleet, model, weibull
from numpy.testing import assert_allclose
from scipy import stats

import wsurv
from wsurv.models.claims.engine.projection.at_risk import leaving_rate

SEEDS = range(int(os.environ["WSURV_MIXES"])) if "WSURV_MIXES" in os.environ else [9]
TERM, LIMIT, MEANS = 365, 20_000, ["expected", "cost"]
pytestmark = pytest.mark.filterwarnings("ignore:.*already has a claim on that day")


def days(dates):
    return (pd.to_datetime(dates) - pd.Timestamp(0)) / pd.Timedelta(days=1)


def months(days):
    return np.asarray(days).astype(int).astype("M8[D]").astype("M8[M]").astype(int)


@pytest.fixture(scope="module", params=SEEDS)
def mix(request):
    """A fleet with a random choice of flaws, and its fit under a random choice of keywords."""
    rng = np.random.default_rng([7, request.param])

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    until = pick("2024-12-31", "2024-12-13")
    lives = {"pump": weibull(0.2, 1.8), "seal": weibull(0.1, 0.8), "wire": weibull(0.01)}
    setting = {
        "life": pick(weibull(0.25), lives),
        "after_claim": pick("ends", "replaced", "repaired", "renewed"),
        "cost": stats.gamma(2, scale=50),
        "observed_until": until,
    }
    setting |= pick({}, {"lag": LAG, "registered": pick(0, 0.4, 1)})
    setting |= pick({}, {"delay": pick(DELAY, [0, 30, 30, 60])})
    setting |= pick({}, {"usage_rates": RATES, "usage_limit": LIMIT})
    effects = {name: pick(False, False, True) for name in ("season", "batch_effects", "drift")}
    setting |= {"season": 0.4 * effects["season"], "batches": 0.3 * effects["batch_effects"]}
    sales, _, keywords = fleet([150] * 16, rng, drift=0.1 * effects["drift"], **setting)
    keywords |= effects | {"observed_until": until}
    keywords["life"] = pick(wsurv.WeibullAFT, wsurv.WeibullAFT, wsurv.LogNormalAFT)
    if "usage" in keywords:
        keywords |= pick({}, {"usage_rates": RATES}, {"usage_rates": RATES, "usage": None})
    # Plants that differ, and units that leave service, with or without a claim behind them.
    claims, sales["plant"] = keywords["claims"], rng.choice(["north", "south"], len(sales))
    kept = (sales["plant"] == "north") | (rng.random(len(sales)) < 0.6)
    claims = claims[kept.to_numpy()[claims["serial"] - 1]]
    if "lag" not in setting and pick(False, True):
        gone = sales["sold"] + pd.to_timedelta(rng.exponential(600, len(sales)).astype(int), "D")
        claims = claims[claims["failed"].to_numpy() <= gone.to_numpy()[claims["serial"] - 1]]
        sales["ended"], keywords["ended_at"] = gone.where(gone <= until), "ended"
    keywords["claims"], formula = claims, pick("~ 1", "~ plant")
    print(formula, {key: own for key, own in (keywords | setting).items() if np.isscalar(own)})
    res = model(sales, keywords, formula).fit()
    groups = ["batch", *["part"] * ("part" in keywords), *["plant"] * (formula != "~ 1")]
    return SimpleNamespace(**locals())


def assert_same(one, other, rtol=1e-5):
    assert_allclose(one.llf, other.llf, rtol=rtol / 100)
    assert_allclose(one.reserve()[MEANS], other.reserve()[MEANS], rtol=rtol)
    # The limits are drawn, so they agree only to the error of the draws.
    width = np.ptp(one.reserve().loc["total", ["lower", "upper"]])
    assert_allclose(one.reserve().iloc[:, :3], other.reserve().iloc[:, :3], atol=0.07 * width)
    assert_allclose(one.monitor()["expected"], other.monitor()["expected"], atol=50 * rtol)


def test_counts_equal_expanded_rows(mix):
    first = mix.claims.sort_values("failed").drop_duplicates("serial")
    table = mix.sales.merge(first.rename(columns={"sold": "told"}), how="left", on="serial")
    table = table.assign(sold=table["sold"].fillna(table["told"]), n=1 + table["serial"] % 3)
    keywords = mix.keywords | {"claims": None, "unit": None}
    expanded = table.loc[table.index.repeat(table["n"])].reset_index(drop=True).drop(columns="n")
    assert_same(
        model(table, keywords, mix.formula, count="n").fit(),
        model(expanded, keywords, mix.formula).fit(),
        rtol=1e-3,  # The outlook rounds the dates of claims once they fill over 500 rows.
    )


def test_order_and_labels_do_not_matter(mix):
    names = {"pump": "z", "seal": "y", "wire": "x", "north": "b", "south": "a"}

    def disguised(table):
        table = table.sample(frac=1, random_state=0).replace(names)
        return table.assign(serial=[f"S{7919 * n % 10007}" for n in table["serial"]])

    other = model(disguised(mix.sales), mix.keywords, mix.formula, claims=disguised(mix.claims))
    assert_same(mix.res, other := other.fit())
    for by in mix.groups[1:]:
        own = mix.res.reserve(by=by)[MEANS].rename(index=names)
        assert_allclose(other.reserve(by=by).loc[own.index, MEANS], own, rtol=1e-5)


def test_saving_changes_nothing(mix):
    again, by = pickle.loads(pickle.dumps(mix.res)), mix.groups[-1]
    assert str(again.summary()) == str(mix.res.summary())
    for table in (lambda r: r.reserve(by=by), lambda r: r.monitor(by), lambda r: r.quantile(0.05)):
        pd.testing.assert_frame_equal(table(again), table(mix.res), rtol=1e-9)


def test_groups_add_up(mix):
    total, steps = mix.res.reserve(discount=0.05).loc["total"], mix.res.forecast(months=3)
    for by in mix.groups:
        assert_allclose(mix.res.reserve(by=by, discount=0.05)[MEANS].sum(), total[MEANS])
    each = mix.res.forecast(months=3, by=mix.groups[-1])
    assert_allclose(each[MEANS].groupby("horizon").sum(), steps[MEANS])


def test_steps_add_up_to_the_reserve(mix):
    reserve = mix.res.reserve()[MEANS]
    assert_allclose(reserve.iloc[:2].sum(), reserve.loc["total"])
    for basis, row in (("reported", "total"), ("failed", "future")):
        steps = mix.res.forecast(["2025-01-20", "2025-07-31", "2030-12-31"], basis=basis)
        assert_allclose(steps[MEANS].sum(), reserve.loc[row], rtol=2e-3)


def fitted_calendar(res, first):
    """The factor on the hazard in each of 200 months from the first."""
    factors, effects = np.ones(200), res.random_effects
    if "season" in effects:
        factors *= effects["season"].to_numpy()[(first + np.arange(200)) % 12]
    if "drift" in effects:
        past = len(effects["drift"])
        level = res._fit.to_come.factors.month[past] / factors[past]
        factors *= np.r_[effects["drift"], np.full(200 - past, level)]
    return factors


def fitted_rates(mix, size, rng):
    """Each unit's usage a day, from the survey or else from the fit."""
    if "usage_rates" in mix.keywords:
        return RATES.rvs(size, random_state=rng)
    covered = mix.res._fit.solution.evaluation.usage.shares.sum(axis=0)
    return LIMIT / (np.searchsorted(-covered, -rng.random(size)) - 1e-9).clip(1e-9)


def live_out(mix, copies, rng):
    """Live each unit's life many times under the fit, and keep those that agree with its records.

    Returns the failures that are not in the records, each with a weight.
    """
    res, solution, after = mix.res, mix.res._fit.solution, mix.keywords["after_claim"]
    lag, delay = (solution.waits.get(name) for name in ("lag", "delay"))
    until, claims = days(mix.until), mix.claims.assign(day=lambda own: days(own["failed"]))
    first = claims.sort_values("day").drop_duplicates("serial").set_index("serial")
    units = mix.sales.set_index("serial", drop=False)
    units = units.assign(sold=units["sold"].fillna(first["sold"]), claimed=first["day"])
    by_unit = claims.sort_values("day").groupby("serial")["day"]
    since = by_unit.shift() if after == "renewed" else pd.Series(np.nan, claims.index)
    oldest = (claims["day"] - since.fillna(days(claims["sold"]))).groupby(claims["serial"]).max()
    units = units.assign(oldest=oldest)
    units = units.assign(reading=first.get("usage")).iloc[np.tile(np.arange(len(units)), copies)]
    size, sold, shipped = len(units), *(days(units[c]).to_numpy() for c in ("sold", "shipped"))
    agrees = np.ones(size)
    if (vague := np.isnan(sold)).any():
        lags = rng.choice(len(lag), size, p=lag / lag.sum())
        sold = np.where(vague, shipped + lags, sold)
        agrees[vague & (sold <= until)] = 1 - solution.evaluation.lag.registered
    start, reach, speed = sold + rng.random(size), np.full(size, np.inf), np.ones(size)
    if "usage_limit" in mix.keywords:
        rate, age = fitted_rates(mix, size, rng), units["claimed"].to_numpy() - sold
        if mix.keywords["usage"]:
            rate = np.where(age >= 5, units["reading"] / age.clip(1), rate)
        else:
            agrees *= ~(rate * units["oldest"].to_numpy() > LIMIT)
        reach = LIMIT / rate
        speed = (rate / RATES.median()) ** (res._beside["power"] or [0])[0]
    gone = np.full(size, np.inf)
    if "ended" in units:
        later = until + 1 + rng.exponential(1 / leaving_rate(solution.exposure), size)
        gone = np.where(units["ended"].isna(), later, days(units["ended"]) + 1)
    batch = months(shipped) - months(shipped.min())
    quality = np.asarray(res.random_effects.get("batch", np.ones(16)))[batch]
    calendar, ages = fitted_calendar(res, months(shipped.min())), np.linspace(0, 45, 2000) ** 2
    found, south = [], (units["plant"] == "south").to_numpy()
    for part, own in claims.groupby("part") if "part" in claims else [(None, claims)]:
        laws = [res.get_distribution({"plant": [p]}, part=part) for p in ("north", "south")]
        spent = [-np.ravel(law.logsf(ages)) for law in laws]
        last = own.groupby("serial")["day"].max().reindex(units.index).to_numpy() + rng.random(size)
        claimed = ~np.isnan(last)
        born = np.where(claimed & (after in ("replaced", "renewed")), last, start)
        covered = born.copy() if after == "renewed" else start
        hazard, live = np.zeros(size), np.flatnonzero(~claimed | (after != "ends"))
        while len(live):
            # Failures are proposed at the calendar's highest hazard, and then thinned.
            hazard[live] += rng.exponential(size=len(live)) / (quality[live] * calendar.max())
            age = np.choose(
                south[live], [np.interp(hazard[live], h, ages, right=1e6) for h in spent]
            )
            time, since = born[live] + age / speed[live], covered[live]
            end = np.minimum(
                np.floor(since) + TERM + 1, np.minimum(since + reach[live], gone[live])
            )
            live, time = live[time < end], time[time < end]
            factor = calendar[months(time) - months(shipped.min())]
            real = rng.random(len(live)) * calendar.max() < factor
            unit, time = live[real], time[real]
            reported = np.floor(time)
            if delay is not None:
                reported += rng.choice(len(delay), len(unit), p=delay / delay.sum())
            agrees[unit[reported <= until]] = 0
            found.append(pd.DataFrame({"copy": unit, "time": time, "day": reported, "part": part}))
            if after == "ends":
                live = live[~real]
            elif after != "repaired":
                born[unit], hazard[unit] = time, 0
            if after == "renewed":
                covered[unit] = time
    found, serial = pd.concat(found), units["serial"].to_numpy()
    weight = agrees / np.maximum(np.bincount(serial, agrees), 1e-9)[serial]
    return found.assign(
        weight=weight[found["copy"]], plant=units["plant"].to_numpy()[found["copy"]]
    )


def test_forecasts_equal_a_simulation_of_the_fit(mix):
    copies = 200 if "WSURV_MIXES" in os.environ else 60
    found, res = live_out(mix, copies, np.random.default_rng(0)), mix.res
    reserve, ends = res.reserve()["expected"], ["2025-01-31", "2025-06-30"]
    steps = res.forecast(ends)["cumulative"].to_numpy()
    checks = {
        "total": (reserve["total"], found),
        "unreported": (reserve["unreported"], found[found["time"] < days(mix.until) + 1]),
        **{end: (steps[k], found[found["day"] <= days(end)]) for k, end in enumerate(ends)},
    }
    for by in mix.groups[1:]:
        table = res.reserve(by=by)["expected"]
        checks |= {label: (table[label], own) for label, own in found.groupby(by)}
    # With no reading, a unit that has claimed is given the median of the rates that it could have.
    rounding = 0.04 if mix.keywords.get("usage", "") is None else 0.01
    for name, (expected, own) in checks.items():
        mean, error = own["weight"].sum(), np.linalg.norm(own["weight"])
        assert abs(expected - mean) <= 4 * error + rounding * mean, name
