"""The time and memory that WarrantyClaims takes to read, fit and give a reserve.

python -m benchmarks.speed.claims [case ...]

Each case runs in a process of its own, which loads the simulated tables and nothing else, so that
its peak of memory is that of the tables and the fit. Unix only.
"""

from __future__ import annotations

import multiprocessing
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from benchmarks.reserve.flawed_records import COSTS, LIFE, fit, scenarios, weibull
from benchmarks.running import command_line
from benchmarks.speed.measures import peak_megabytes
from wsurv.datasets import simulate_claims

MILLIONS = {"shipments": [208_334] * 24, "life": weibull(0.072)}
CASES = {
    "clean": {},
    "flawed": scenarios(0)["four"] | {"batches": 0.3},
    "clean, large": MILLIONS | {"life": weibull(0.05)},
    "flawed, large": scenarios(0)["four"] | {"batches": 0.3} | MILLIONS,
}


def write(name: str, path: Path) -> None:
    """Simulate the sales and the claims of one case."""
    setting = {"cost": COSTS, "life": LIFE} | CASES[name]
    pd.to_pickle(simulate_claims(**setting, rng=0)[:2], path)


def measure(name: str, path: Path) -> None:
    """Print the row of one case."""
    sales, claims = pd.read_pickle(path)
    began = time.perf_counter(), time.process_time()
    fit(sales, claims, CASES[name]).reserve()
    wall, cpu = time.perf_counter() - began[0], time.process_time() - began[1]
    peak = peak_megabytes() / 1000
    figures = f"{len(sales):,} | {len(claims):,} | {wall:.2f} | {cpu:.2f} | {peak:.2f}"
    print(f"| {name} | {figures} |", flush=True)


def main() -> None:
    """Print a Markdown table."""
    parser = command_line(__doc__, CASES)
    names = parser.parse_args().names
    print(
        f"| records | units | claims | seconds | CPU seconds | peak GB |\n{'|---' * 6}|", flush=True
    )
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            for step in (write, measure):
                arguments = name, Path(folder, "tables.pickle")
                process = multiprocessing.get_context("spawn").Process(target=step, args=arguments)
                process.start()
                process.join()
                if process.exitcode:
                    sys.exit(process.exitcode)


if __name__ == "__main__":
    main()
