"""Simulated warranty records of a business in which something changes. No code of wsurv is used.

    book = fleet("backlog", seed=0)
    wsurv.WarrantyClaims.from_formula(book.formula, book.sales, **book.keywords).fit()

Unless a scenario says otherwise, 2,000 units are shipped in each of 36 months. They wait 45 days on
average for a sale, whose date is then known. A Weibull life of shape 1.4 fails 6% of them within
the 24 months of cover, a claim ends the cover, and its report takes 20 days on average.
"""

from __future__ import annotations

import zlib
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

MONTHS = 36
FIRST_MONTH = np.datetime64("2022-01")
FIRST_DAY = FIRST_MONTH.astype("M8[D]")
COVER_DAYS = 730.5
LATE_FILE_BEGINS = "2023-07-01"


class Cause(NamedTuple):
    """A Weibull cause of failure, which acts from the age `onset` until the cover ends."""

    part: str
    cum_hazard: float  # at the end of the cover
    shape: float
    median_cost: float = 150
    onset: float = 0


class Target(NamedTuple):
    """A figure to judge: a row of `reserve(by=by)`, in money or as a count."""

    row: str = "total"
    measure: str = "cost"
    by: str | None = None

    def __str__(self) -> str:
        return f"{self.row}, {self.measure}"


WEAR = (Cause("unit", 0.062, 1.4),)
THREE_PARTS = (
    Cause("pump", 0.025, 2.2, 900),
    Cause("board", 0.015, 1.0, 150),
    Cause("seal", 0.020, 0.7, 40),
)
COUNT, UNREPORTED = Target(measure="count"), Target("unreported", "count")


@dataclass(frozen=True)
class Scenario:
    """What happens to the business, how it is written down, and what the user asks for."""

    units_a_month: int = 2000
    causes: tuple[Cause, ...] = WEAR
    dead_on_arrival: float = 0  # the share of units
    dead_part: str | None = None  # by default any part may be to blame
    fix: float = 1  # the factor on the hazard of the last ten months' shipments
    fixed_part: str | None = None  # by default the fix acts on all
    bad_batch: float = 1  # the factor on the hazard of one month of shipment, drawn at random
    drift: float = 0  # the monthly step of a random walk in the log hazard, past and future
    products: bool = False  # three forerunners, and a new product in the last four months
    dealers: int = 0
    mean_lag: float = 45
    mean_delay: float = 20
    new_delay: float | None = None  # the mean for failures from six months ago on
    backlog: float = 0  # the share of the last two months' reports that is held back
    report_days: str = "daily"  # or "Friday", or "month end"
    registered: bool = True  # if not, only a claim reveals the date of sale
    dates: str = "day"  # or "first" of the month, "first and last", or "chart"
    file_begins: str | None = None  # earlier reports are lost
    until: str = "2024-12-31"
    formula: str = "~ 1"
    keywords: tuple[tuple[str, Any], ...] = ()
    targets: tuple[Target, ...] = (Target(),)


_SMALL = Scenario(units_a_month=700, targets=(COUNT,))
_PART_FIX = Scenario(causes=THREE_PARTS, fix=0.2, fixed_part="pump")
_FRIDAYS = Scenario(mean_delay=3, report_days="Friday", targets=(UNREPORTED, Target()))
_MONTH_END = replace(_FRIDAYS, mean_delay=10, report_days="month end")
_NEW_PRODUCT = Scenario(products=True, targets=(Target(), Target("new", by="product")))
_SEVERAL = Scenario(causes=THREE_PARTS, dead_on_arrival=0.005, fix=0.4, new_delay=60)
_LATE_FILE = {"file_begins": LATE_FILE_BEGINS, "keywords": (("observed_from", LATE_FILE_BEGINS),)}

SCENARIOS = {
    "nothing": Scenario(),
    "slower": Scenario(new_delay=60),
    "faster": Scenario(mean_delay=60, new_delay=15),
    "backlog": Scenario(backlog=0.5),
    "dead-on-arrival": Scenario(causes=THREE_PARTS, dead_on_arrival=0.005, dead_part="board"),
    "fix": Scenario(fix=0.4),
    "part-fix": replace(_PART_FIX, formula="~ fixed"),
    "part-fix-named": replace(_PART_FIX, keywords=(("part_formulas", {"pump": "~ fixed"}),)),
    "first-of-month": replace(_SMALL, dates="first"),
    "first-and-last": replace(_SMALL, dates="first and last"),
    "late-file": replace(_SMALL, **_LATE_FILE),
    # Here the right answer is a warning.
    "late-file-unsaid": replace(_SMALL, file_begins=LATE_FILE_BEGINS),
    "several": _SEVERAL,
    "several-by-month": Scenario(mean_delay=60, new_delay=15, fix=0.4, dates="first", **_LATE_FILE),
    "unregistered": Scenario(registered=False),
    "several-unregistered": replace(_SEVERAL, registered=False),
    "drift": Scenario(drift=0.03),
    "bad-batch": Scenario(bad_batch=3),
    "friday": replace(_FRIDAYS, until="2024-12-27"),
    "thursday": replace(_FRIDAYS, until="2024-12-26"),
    "month-end": _MONTH_END,
    "before-month-end": replace(_MONTH_END, until="2024-12-20"),
    "rush": Scenario(causes=(Cause("unit", 0.057, 1.4), Cause("unit", 0.008, 2, onset=690))),
    "bathtub": Scenario(causes=(Cause("unit", 0.022, 0.5), Cause("unit", 0.036, 3.5))),
    "nevada": Scenario(dates="chart", mean_lag=90, mean_delay=35, targets=(COUNT,)),
    "new-product": replace(_NEW_PRODUCT, formula="~ product"),
    "new-product-groups": replace(_NEW_PRODUCT, keywords=(("groups", "product"),)),
    "dealers": Scenario(
        dealers=500,
        keywords=(("groups", "dealer"),),
        targets=(Target(), Target("dealer 1", by="dealer")),
    ),
}
# Scenarios that differ only in the question share their fleets, so that they compare in pairs.
_SAME_FLEETS = {
    "part-fix-named": "part-fix",
    "late-file-unsaid": "late-file",
    "unregistered": "nothing",
    "several-unregistered": "several",
    "new-product-groups": "new-product",
}


@dataclass(frozen=True)
class Fleet:
    """The records as the user has them, and the claims still to come, with their true dates."""

    scenario: Scenario
    sales: pd.DataFrame
    claims: pd.DataFrame
    future: pd.DataFrame

    @property
    def formula(self) -> str:
        return self.scenario.formula

    @property
    def keywords(self) -> dict[str, Any]:
        """The keywords of `WarrantyClaims.from_formula`, the claims among them."""
        keywords = {"observed_until": self.scenario.until, "warranty": "24 months"}
        if self.scenario.dates == "chart":
            return keywords
        columns = {"unit": "serial", "shipped_at": "shipped", "start": "sold", "cost": "paid"}
        columns |= {"failed_at": "failed", "reported_at": "reported"}
        if "part" in self.claims:
            columns["part"] = "part"
        return {"claims": self.claims, **columns, **keywords, **dict(self.scenario.keywords)}

    def outcome(self, target: Target | None = None) -> float:
        """What the reserve, or one row of it, turned out to be."""
        target, future = target or self.scenario.targets[0], self.future
        if target.by:
            future = future[self.sales[target.by].to_numpy()[future["serial"]] == target.row]
        elif target.row == "unreported":
            future = future[future["failed"] <= self.scenario.until]
        return float(future["paid"].sum() if target.measure == "cost" else len(future))

    def chart(self, measure: str = "count") -> tuple[pd.Series, pd.DataFrame]:
        """Units by month of shipment, and their claims by month of report: a Nevada chart."""
        batch = _month_number(self.sales["shipped"].to_numpy())
        cell = batch[self.claims["serial"]], _month_number(self.claims["reported"].to_numpy())
        returns = np.zeros((MONTHS, MONTHS))
        np.add.at(returns, cell, self.claims["paid"].to_numpy() if measure == "cost" else 1)
        returns[np.tril_indices(MONTHS, -1)] = np.nan
        if self.scenario.file_begins:
            returns[:, : _month_number(np.datetime64(self.scenario.file_begins))] = np.nan
        months = pd.period_range(str(FIRST_MONTH), periods=MONTHS, freq="M")
        return pd.Series(np.bincount(batch), months), pd.DataFrame(returns, months, months)


def _dates(days: np.ndarray) -> np.ndarray:
    return FIRST_DAY + np.floor(days).astype(int)


def _month_number(dates: Any) -> Any:
    return (dates.astype("M8[M]") - FIRST_MONTH).astype(int)


def _first_of_month(dates: np.ndarray) -> np.ndarray:
    return dates.astype("M8[M]").astype("M8[D]")


def _last_of_month(dates: np.ndarray) -> np.ndarray:
    return (dates.astype("M8[M]") + 1).astype("M8[D]") - 1


def _ship(scenario: Scenario, rng: np.random.Generator) -> tuple[pd.DataFrame, np.ndarray]:
    """The sales, and the factor on each unit's hazard from its batch, product and dealer."""
    batch = np.repeat(np.arange(MONTHS), scenario.units_a_month)
    starts = ((FIRST_MONTH + np.arange(MONTHS + 1)).astype("M8[D]") - FIRST_DAY).astype(int)
    shipped = _dates(rng.uniform(starts[batch], starts[batch + 1]))
    sales = pd.DataFrame({"shipped": shipped})
    factor = np.where(batch == rng.integers(MONTHS), scenario.bad_batch, 1.0)
    if scenario.fixed_part:
        sales["fixed"] = (batch >= MONTHS - 10).astype(int)
    if scenario.products:
        product = rng.integers(3, size=len(batch))
        product[(batch >= MONTHS - 4) & (rng.random(len(batch)) < 0.95)] = 3
        sales["product"] = np.array(["A", "B", "C", "new"], object)[product]
        factor *= rng.lognormal(-(0.3**2) / 2, 0.3, 4)[product]
    if scenario.dealers:
        size = 1 / np.sqrt(np.arange(1, scenario.dealers + 1))
        dealer = rng.choice(scenario.dealers, len(batch), p=size / size.sum())
        sales["dealer"] = np.array([f"dealer {k + 1}" for k in range(len(size))], object)[dealer]
        factor *= rng.lognormal(-(0.3**2) / 2, 0.3, scenario.dealers)[dealer]
    gone = shipped <= np.datetime64(scenario.until)
    return sales[gone].reset_index(drop=True).rename_axis("serial").reset_index(), factor[gone]


def _fail(
    scenario: Scenario,
    shipped: np.ndarray,
    sold: np.ndarray,
    factor: np.ndarray,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Each unit's first failure under cover. `sold` and the result's `time` are in days."""
    walk = np.cumsum(rng.normal(0, scenario.drift, MONTHS + 84))
    calendar = np.exp(walk - walk[:MONTHS].mean())
    fixed = _month_number(shipped) >= MONTHS - 10
    blame = np.array([scenario.dead_part in (None, cause.part) for cause in scenario.causes])
    events = []
    for cause, share in zip(scenario.causes, blame / blame.sum(), strict=True):
        mended = fixed & (scenario.fixed_part in (None, cause.part))
        level = factor * np.where(mended, scenario.fix, 1)
        # A Poisson process at the calendar's highest rate, thinned to the rate of each month.
        serial = np.repeat(
            np.arange(len(sold)), rng.poisson(cause.cum_hazard * level * calendar.max())
        )
        span = COVER_DAYS - cause.onset
        time = sold[serial] + cause.onset + span * rng.random(len(serial)) ** (1 / cause.shape)
        kept = rng.random(len(serial)) * calendar.max() < calendar[_month_number(_dates(time))]
        dead = rng.choice(len(sold), rng.binomial(len(sold), scenario.dead_on_arrival * share))
        serial, time = np.r_[serial[kept], dead], np.r_[time[kept], sold[dead]]
        paid = rng.lognormal(np.log(cause.median_cost), 0.8, len(serial)).round(2)
        events.append(
            pd.DataFrame({"serial": serial, "time": time, "part": cause.part, "paid": paid})
        )
    first = pd.concat(events).sort_values("time").drop_duplicates("serial")
    expires = pd.DatetimeIndex(_dates(sold[first["serial"]])) + pd.DateOffset(months=24)
    return first[_dates(first["time"].to_numpy()) <= expires]


def _report(scenario: Scenario, time: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The date on which each failure reaches the records."""
    until = np.datetime64(scenario.until)
    changed = _month_number(_dates(time)) >= MONTHS - 6
    mean = np.where(changed, scenario.new_delay or scenario.mean_delay, scenario.mean_delay)
    reported = _dates(time + rng.gamma(2, mean / 2))
    lately = (_month_number(reported) >= MONTHS - 2) & (reported <= until)
    held_back = lately & (rng.random(len(time)) < scenario.backlog)
    reported[held_back] = until + rng.integers(1, 61, held_back.sum())
    if scenario.report_days == "Friday":
        return np.busday_offset(reported, 0, roll="forward", weekmask="Fri")
    return _last_of_month(reported) if scenario.report_days == "month end" else reported


def _by_month(table: pd.DataFrame, dates: str) -> pd.DataFrame:
    """The table with its dates known only by month."""
    coding = dict.fromkeys(["shipped", "sold", "failed", "reported"], _first_of_month)
    if dates == "first and last":
        coding["reported"] = _last_of_month
    return table.assign(
        **{name: code(table[name].to_numpy()) for name, code in coding.items() if name in table}
    )


def fleet(name: str, seed: int = 0, **changes: Any) -> Fleet:
    """One fleet of the named scenario. `changes` replace fields of its `Scenario`."""
    scenario = replace(SCENARIOS[name], **changes)
    rng = np.random.default_rng([zlib.crc32(_SAME_FLEETS.get(name, name).encode()), seed])
    sales, factor = _ship(scenario, rng)
    shipped = sales["shipped"].to_numpy().astype("M8[D]")
    sold = (shipped - FIRST_DAY).astype(int) + rng.random(len(sales))
    sold += rng.gamma(2, scenario.mean_lag / 2, len(sales))
    failures = _fail(scenario, shipped, sold, factor, rng)
    time = failures.pop("time").to_numpy()
    failures = failures.assign(
        sold=_dates(sold[failures["serial"]]),
        failed=_dates(time),
        reported=_report(scenario, time, rng),
    )
    if failures["part"].nunique() == 1:
        del failures["part"]
    if scenario.registered:
        sales["sold"] = pd.Series(_dates(sold)).where(lambda day: day <= scenario.until)
    future = failures[failures["reported"] > scenario.until].reset_index(drop=True)
    on_file = failures["reported"].between(scenario.file_begins or str(FIRST_DAY), scenario.until)
    claims = failures[on_file].reset_index(drop=True)
    if scenario.dates != "day":
        sales, claims = _by_month(sales, scenario.dates), _by_month(claims, scenario.dates)
    return Fleet(scenario, sales, claims, future)
