"""A small simulated case for each model, for the tests that hold for all of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
import pytest

import wsurv


def repeat(data):
    return data.loc[data.index.repeat(data["count"])]


def repeat_units(data):
    rows = repeat(data)
    return rows.assign(unit=rows["unit"] * 10 + rows.groupby(level=0).cumcount())


@dataclass
class Case:
    Model: type
    data: pd.DataFrame
    left: str
    keywords: dict
    age: float = 40.0
    times: tuple = ("lower", "upper", "entry")
    expand: object = repeat
    calibrates: bool = True
    rows_stand_alone = True
    typo = "offset"

    def fit(self, data=None, right="C(g)", cov_type="nonrobust", **keywords):
        data = self.data if data is None else data
        model = self.Model.from_formula(f"{self.left} ~ {right}", data, **self.keywords | keywords)
        return model.fit(cov_type=cov_type)

    @cached_property
    def fitted(self):
        return self.fit()

    def answer(self, res, unit=1, **options):
        """A table of a quantity that has no unit of time."""
        if self.Model is wsurv.WeibullIntensity:
            return res.expected_claims(self.age * unit, **options)
        return res.failure_probability(self.age * unit, **options)


class DatedCase(Case):
    """Its formula has no left side, and its rows share too much to stand alone."""

    rows_stand_alone = False
    typo = "warranty"


def dated(size=300):
    rng = np.random.RandomState(0)
    g, start = np.arange(size) % 2, rng.randint(0, 90, size)
    failed = start + ((60 + 20 * g) * rng.weibull(1.5, size)).astype(int)
    sold, failed = (pd.to_datetime(days, unit="D", origin="2024-01-01") for days in (start, failed))
    data = {"sold": sold, "failed": failed.where(failed <= "2024-03-31")}
    return pd.DataFrame(data | {"g": np.array(["a", "b"])[g], "count": rng.randint(1, 4, size)})


def lives(weak=1.0, size=150):
    rng = np.random.RandomState(0)
    g = np.arange(size) % 2
    modes = (50 + 15 * g) * np.array([1.3 * rng.weibull(1.5, size), rng.weibull(3, size)])
    life = np.where(rng.rand(size) < weak, 2 + modes.min(axis=0), np.inf)
    end, inspected = rng.uniform(30, 140, size), rng.rand(size) < 0.3
    lower = np.where(inspected, np.floor(life / 10) * 10 + 1e-3, life)
    upper = np.where(inspected, lower + 10, life)
    failed = life <= end
    data = {
        "lower": np.where(failed, lower, end),
        "upper": np.where(failed, upper, np.nan),
        "entry": rng.uniform(0, 2, size),
        "g": np.array(["a", "b"])[g],
        "count": rng.randint(1, 4, size),
        "mode": np.where(
            failed & (rng.rand(size) < 0.9), np.array(["leak", "wear"])[modes.argmin(axis=0)], None
        ),
    }
    return pd.DataFrame(data)


def elaborated(kind, size):
    """Lives with a threshold, of two kinds, in lots or from a gamma, watched as in `lives`."""
    rng = np.random.RandomState(1)
    g, lot = np.arange(size) % 2, np.arange(size) // 5
    wear = (50 + 15 * g) * rng.weibull(2.5, size)
    life = {
        "threshold": 20 + 0.6 * wear,
        "mixture": 2 + np.where(rng.rand(size) < 0.3, wear**2 / 400, wear + 30),
        "frailty": 2 + wear * rng.gamma(1, 1, size)[lot] ** -0.4,
        "gamma": (50 + 15 * g) * (rng.gamma(9, size=size) / 9) ** 1.2,
    }[kind]
    end, inspected = rng.uniform(30, 140, size), (rng.rand(size) < 0.3) & (life > 30)
    lower = np.where(inspected, np.floor(life / 10) * 10, life)
    data = {
        "lower": np.where(life <= end, lower, end),
        "upper": np.where(life <= end, lower + 10 * inspected, np.nan),
        "entry": rng.uniform(0, 2, size),
        "g": np.array(["a", "b"])[g],
        "count": rng.randint(1, 4, size),
        "lot": lot,
    }
    return pd.DataFrame(data)


def totals():
    rng = np.random.RandomState(0)
    frames = []
    for g, eta in (("a", 40), ("b", 55)):
        shipped = rng.randint(800, 1200, 14)
        start = np.repeat(np.arange(14), shipped)
        back = start + (eta * rng.weibull(1.4, len(start))).astype(int)
        returns = np.bincount(back)[:14]
        frames.append(
            pd.DataFrame({"g": g, "period": range(14), "shipped": shipped, "returns": returns})
        )
    return pd.concat(frames, ignore_index=True)


def repairs():
    rng = np.random.RandomState(0)
    rows = []
    for unit in range(80):
        end, count, g = rng.uniform(40, 90), rng.randint(1, 4), "ab"[unit % 2]
        ages = end * rng.rand(rng.poisson((end / (40 + 10 * (g == "b"))) ** 1.6)) ** (1 / 1.6)
        rows += [(unit, g, count, age, age < end) for age in (*ages, end)]
    return pd.DataFrame(rows, columns=["unit", "g", "count", "age", "repair"])


def spells():
    """Each unit runs at one level of g, and then at the other. Life at b is 1.5 times that at a."""
    rng = np.random.RandomState(0)
    rows = []
    for unit in range(120):
        left, begin, count = rng.weibull(2), 0.0, rng.randint(1, 4)
        for g, length in zip("ab" if unit % 2 else "ba", rng.uniform(20, 45, 2), strict=True):
            eta = 45 * (1 + 0.5 * (g == "b"))
            rows.append(
                (unit, g, count, begin, begin + min(length, left * eta), left * eta < length)
            )
            left, begin = left - length / eta, begin + length
            if left < 0:
                break
    return pd.DataFrame(rows, columns=["unit", "g", "count", "begin", "stop", "failed"])


def readings():
    """The wear of 60 units, each read one to five times. Those at b wear more slowly."""
    rng = np.random.RandomState(0)
    rows = []
    for unit in range(60):
        g, count = "ab"[unit % 2], rng.randint(1, 4)
        rate = rng.lognormal(-1.6 - 0.2 * (g == "b"), 0.7)
        ages = rng.uniform(1, 30, 1 + unit % 5)
        rows += [(unit, g, count, age, 2 + rate * age + 0.3 * rng.randn()) for age in ages]
    return pd.DataFrame(rows, columns=["unit", "g", "count", "age", "wear"])


_LIFE = {"upper": "upper", "entry": "entry"}
_CASES = [
    *(
        Case(getattr(wsurv, name), lives(), "lower", _LIFE)
        for name in ("WeibullAFT", "LogNormalAFT", "LogLogisticAFT", "ExponentialAFT", "NormalLife")
    ),
    Case(wsurv.CompetingWeibull, lives(), "lower", _LIFE | {"mode": "mode"}),
    Case(wsurv.RenewingWarrantyCost, lives(), "lower", _LIFE | {"unit_cost": 15}),
    Case(wsurv.LimitedFailureWeibull, lives(weak=0.6), "lower", _LIFE),
    Case(wsurv.ThresholdWeibull, elaborated("threshold", 800), "lower", _LIFE, calibrates=False),
    Case(wsurv.GeneralizedGammaAFT, elaborated("gamma", 150), "lower", _LIFE),
    Case(wsurv.RoystonParmar, lives(), "lower", _LIFE | {"knots": 1}),
    *(
        Case(getattr(wsurv, name), lives(), "lower", _LIFE)
        for name in ("GammaAFT", "GompertzPH", "BirnbaumSaundersAFT")
    ),
    Case(wsurv.WeibullMixture, elaborated("mixture", 200), "lower", _LIFE),
    Case(
        wsurv.WeibullFrailty,
        elaborated("frailty", 200),
        "lower",
        _LIFE | {"groups": "lot"},
        calibrates=False,
    ),
    Case(
        wsurv.IntervalCensoredEM,
        totals(),
        "returns",
        {"shipped": "shipped", "period": "period", "groups": "g"},
        age=12,
        times=(),
        expand=None,
    ),
    Case(
        wsurv.WeibullIntensity,
        repairs(),
        "age",
        {"unit": "unit", "status": "repair"},
        times=("age",),
        expand=repeat_units,
    ),
    DatedCase(
        wsurv.WarrantyClaims,
        dated(),
        "",
        {"start": "sold", "failed_at": "failed", "observed_until": "2024-03-31", "count": "count"}
        | {"season": False, "drift": False, "batch_effects": False, "age_effects": False},
        times=("sold", "failed"),
    ),
    Case(
        wsurv.DegradationLife,
        readings(),
        "wear",
        {"unit": "unit", "time": "age", "threshold": 10, "initial": "common"},
        times=("age",),
        expand=repeat_units,
    ),
    Case(
        wsurv.CumulativeExposure,
        spells(),
        "stop",
        {"unit": "unit", "begin": "begin", "status": "failed"},
        times=("begin", "stop"),
        expand=repeat_units,
    ),
]
CASES = {case.Model.__name__: case for case in _CASES}
#: For a sweep of shared code over the models, where the others already stand for each kind of data.
further_models_are_slow = pytest.mark.slow_cases(
    "*LogLogisticAFT*",
    "*LimitedFailureWeibull*",
    "*ThresholdWeibull*",
    "*GammaAFT*",
    "*RoystonParmar*",
    "*GompertzPH*",
    "*BirnbaumSaundersAFT*",
    "*WeibullMixture*",
    "*WeibullFrailty*",
)
