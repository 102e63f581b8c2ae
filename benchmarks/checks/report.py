"""How often the report of dated claims says that the model fails a check.

python -m benchmarks.checks.report [runs]
"""

import sys
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from scipy import stats

import wsurv


def weibull(failing: float, shape: float) -> Any:
    return stats.weibull_min(shape, scale=730 / (-np.log1p(-failing)) ** (1 / shape))


LIVES = {
    "One Weibull, as fitted": {"one": weibull(0.06, 1.4)},
    "Early faults, then wear": {"early": weibull(0.015, 0.5), "wear": weibull(0.045, 3)},
}
DATES = {"unit": "serial", "start": "sold", "failed_at": "failed", "reported_at": "reported"}


def verdicts(life: dict[str, Any], seed: int, path: Path) -> list[bool]:
    sales, claims, _ = wsurv.datasets.simulate_claims(
        [1000] * 24, life=life, delay=stats.expon(scale=25), rng=seed
    )
    first = claims.sort_values("failed").drop_duplicates("serial")
    res = wsurv.WarrantyClaims.from_formula(
        "~ 1", sales, claims=first, observed_until="2024-12-31", warranty="24 months", **DATES
    ).fit()
    book = openpyxl.load_workbook(res.report(path))
    said = " ".join(str(row[0]) for row in book["Answer"].values)
    return [words in said for words in ("too many misses", "do not vary with age", "fails a check")]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    runs = int(sys.argv[1]) if sys.argv[1:] else 50
    print("| The true life | Back-test fails | Claims by age fail | Either |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder:
        for name, life in LIVES.items():
            found = [verdicts(life, seed, Path(folder, "report.xlsx")) for seed in range(runs)]
            shares = " | ".join(f"{share:.0%}" for share in np.mean(found, axis=0))
            print(f"| {name} | {shares} |", flush=True)
