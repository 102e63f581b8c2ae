"""The simulated data of the speed benchmark. Peers run it too, so it does not import wsurv."""

from __future__ import annotations

import numpy as np
import pandas as pd

NUMBERS = ["x1", "x2", "x3", "x4", "x5"]

#: Each workload's kind of data and its number of rows.
WORKLOADS = {
    "100": ("right", 100),
    "1k": ("right", 1_000),
    "100k": ("right", 100_000),
    "1M": ("right", 1_000_000),
    "1M-interval": ("interval", 1_000_000),
    "1M-days": ("days", 1_000_000),
    "1M-modes": ("modes", 1_000_000),
    "10M": ("right", 10_000_000),
    "groups": ("parts", 100_000),
    "bootstrap": ("sensors", 4_406),
}


def terms(kind: str) -> list[str]:
    """The right side of the formula, without C()."""
    return ["g", "h"] if kind == "days" else ["g", *NUMBERS]


def simulate(kind: str, rows: int) -> pd.DataFrame:
    """Weibull lives with a four-level text column and five numbers, about 40% of them failed."""
    rng = np.random.RandomState(0)
    if kind == "sensors":
        # 296 failures within a year, from the sensors paper's Weibull, in whole days.
        spent = -np.log1p(-rng.uniform(0, 1 - 0.932854, 296))
        time = np.r_[np.ceil(4048.5532 * spent ** (1 / 1.1081)), np.full(rows - 296, 365.0)]
        return pd.DataFrame({"life": time, "failed": (np.arange(rows) < 296).astype(int)})
    if kind == "parts":
        # A hundred units of each part, and each part has a life of its own.
        part = np.arange(rows) // 100
        eta, shape = rng.uniform(500, 1200, rows // 100), rng.uniform(1, 3, rows // 100)
        life, end = eta[part] * rng.weibull(shape[part]), rng.uniform(100, 1100, rows)
        data = pd.DataFrame({"part": [f"P{number:04}" for number in part]})
        return data.assign(life=np.minimum(life, end), failed=(life <= end).astype(int))
    level = rng.randint(4, size=rows)
    data = pd.DataFrame({"g": np.array(list("abcd"), dtype=object)[level]})
    location = 6.5 + 0.2 * level
    if kind == "days":
        other = rng.randint(3, size=rows)
        data["h"], location = np.array(list("uvw"), dtype=object)[other], location - 0.2 * other
    for name, effect in zip(terms(kind)[1:] * (kind != "days"), (3, -2, 1, 0, 2), strict=False):
        data[name] = rng.standard_normal(rows)
        location += effect / 10 * data[name].to_numpy()
    life = np.exp(location) * rng.weibull(1.5, rows)
    end = rng.uniform(100, 1100, rows)
    if kind == "modes":
        # With a wear-out shape of 4, survreg diverges from its own start, and cannot be timed.
        others = [np.exp(location + 1) * rng.weibull(0.8, rows), 1200 * rng.weibull(2, rows)]
        lives = np.array([life, *others, end])
        data["mode"] = np.array(["a", "b", "c", "running"], dtype=object)[lives.argmin(axis=0)]
        return data.assign(life=lives.min(axis=0))
    if kind == "interval":
        # Inspected every 30 days from the first day; the few earlier failures count from day 0.001.
        start = np.floor(life / 30) * 30
        seen = start + 30 <= end
        lower = np.maximum(np.where(seen, start, np.floor(end / 30) * 30), 1e-3)
        return data.assign(life=lower, upper=np.where(seen, start + 30, np.inf))
    if kind == "days":
        life, end = np.ceil(life), np.ceil(end)
    return data.assign(life=np.minimum(life, end), failed=(life <= end).astype(int))
