"""Time and memory of joining simulated sales to a tenth as many repairs.

python -m benchmarks.speed.joins [SALES ...]
"""

import sys
import tempfile
import tracemalloc
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wsurv
from benchmarks.speed.measures import timed

KEYWORDS = {"unit": "serial", "start": "sold", "failed_at": "repaired", "mode": "part"}
KEYWORDS |= {"observed_until": "2025-06-30", "warranty": 500}


def simulate(size: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Serials are text, typed in another case in the repairs; dates are day-first text."""
    rng = np.random.default_rng(1)
    calendar = pd.date_range("2021-01-01", periods=1500).strftime("%d/%m/%Y").to_numpy()
    sold = rng.integers(1000, size=size)
    broken = rng.integers(size, size=size // 10)
    sales = pd.DataFrame(
        {
            "serial": [f"SN{k:08d}" for k in rng.permutation(size)],
            "sold": calendar[sold],
            "region": rng.choice(["NA", "EU", "APAC"], size),
        }
    )
    repairs = pd.DataFrame(
        {
            "serial": sales["serial"].iloc[broken].str.lower().to_numpy(),
            "repaired": calendar[sold[broken] + rng.integers(500, size=len(broken))],
            "part": np.array(["fan", "disk", "board"])[broken % 3],
        }
    )
    return sales, repairs


def measure(sales: Any, repairs: Any) -> tuple[float, float]:
    """Seconds of CPU, and peak megabytes in a second run, since tracing slows the first."""
    seconds = timed(wsurv.life_data, sales, repairs, **KEYWORDS)[1]
    tracemalloc.start()
    wsurv.life_data(sales, repairs, **KEYWORDS)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / 1e6


def main(sizes: list[int]) -> None:
    warnings.filterwarnings("ignore", ".*the unit has an earlier repair")
    measure(*simulate(1000))  # imports are not part of the join
    print("| sales | repairs | from frames | from CSV files |\n|---|---|---|---|")
    for size in sizes:
        frames = simulate(size)
        with tempfile.TemporaryDirectory() as folder:
            paths = [Path(folder, name) for name in ("sales.csv", "repairs.csv")]
            for frame, path in zip(frames, paths, strict=True):
                frame.to_csv(path, index=False)
            costs = [f"{s:.2f} s, {mb:.0f} MB" for s, mb in (measure(*frames), measure(*paths))]
        print(f"| {size:,} | {size // 10:,} | {' | '.join(costs)} |")


if __name__ == "__main__":
    main([int(size) for size in sys.argv[1:]] or [250_000, 1_000_000, 2_000_000])
