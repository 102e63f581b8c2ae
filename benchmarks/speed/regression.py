"""Time wsurv beside whichever peers are installed, from a formula to standard errors.

python -m benchmarks.speed.regression [--peers-python PATH] [--rounds N] [--warm] [workload ...]

The peers are R's survreg, and lifelines, surpyval and survival from PyPI. A peer's time is shown
only if its answer agrees with wsurv's. Every tool collects its garbage between repeats, which also
empties the processor's caches; with --warm, none does. Run it on an idle machine.
"""

from __future__ import annotations

import argparse
import json
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.running import command_line
from benchmarks.speed.workloads import WORKLOADS, simulate, terms

PEERS = ["survreg", "survival", "lifelines", "surpyval"]
#: Workloads that not every peer runs.
ONLY = {"1M-modes": ["survreg"], "groups": ["survreg"], "bootstrap": ["survreg"], "10M": []}
IMPORT = (
    "import time, statsmodels.base.model; start = time.perf_counter(); import wsurv; "
    "print(time.perf_counter() - start)"
)


def run(tool: str, workload: str, options: argparse.Namespace) -> dict[str, Any] | str:
    """One tool's measurements, or the reason why there are none."""
    kind, rows = WORKLOADS[workload]
    seconds = options.seconds * (4 if workload == "10M" else 1)
    timing = [str(seconds), "warm" if options.warm else "cold"]
    with tempfile.TemporaryDirectory() as folder:
        python = sys.executable if tool == "wsurv" else options.peers_python
        command = [python, "-m", "benchmarks.speed.contender", tool, workload, *timing]
        if tool == "survreg":
            if not shutil.which("Rscript"):
                return "not installed"
            simulate(kind, rows).to_csv(path := Path(folder, "data.csv"), index=False)
            right = " + ".join(terms(kind))
            command = [
                "Rscript",
                Path(__file__).with_name("contender.R"),
                path,
                kind,
                right,
                *timing,
            ]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=options.timeout)
        except subprocess.TimeoutExpired:
            return f"stopped after {options.timeout:g} s"
    if done.returncode:
        last = (done.stderr.strip().splitlines() or ["killed"])[-1]
        return "not installed" if "ModuleNotFoundError" in last else f"failed: {last[:70]}"
    return json.loads(done.stdout.splitlines()[-1])


def agree(ours: list[float], theirs: list[float], resampled: bool) -> bool:
    """The log-likelihood within 0.01, and the estimate and its error within 2% of that error."""
    limits = (0.01, 0.02 * ours[2], (0.05 if resampled else 0.02) * ours[2])
    return all(abs(a - b) <= limit for a, b, limit in zip(ours, theirs, limits, strict=True))


def cells(tool: str, workload: str, ours: list[Any], theirs: list[Any]) -> str:
    """A tool's cells of the table, from its rounds and wsurv's."""
    for own, found in zip(ours, theirs, strict=True):
        if isinstance(found, str):
            return f"{tool} | {found} | | |"
        if not agree(own["answer"], found["answer"], workload == "bootstrap"):
            return f"{tool} | disagrees: {found['answer']} against {own['answer']} | | |"
    middles = [median(found["times"]) for found in theirs]
    ratios = [middle / median(own["times"]) for middle, own in zip(middles, ours, strict=True)]
    spread = f" ({min(ratios):.1f} to {max(ratios):.1f})" if max(ratios) > min(ratios) else ""
    return (
        f"{tool} {found['version']} | {median(middles):.3g} | "
        f"{sum(len(found['times']) for found in theirs)} | "
        f"{median(ratios):.2f}{spread} | {found['peak']:.0f}"
    )


def main() -> None:
    """Print a Markdown table."""
    parser = command_line(__doc__, WORKLOADS)
    parser.add_argument("--peers-python", default=sys.executable, help="a Python with the peers")
    parser.add_argument("--peers", nargs="*", default=PEERS, choices=PEERS)
    parser.add_argument("--seconds", type=float, default=4, help="how long to repeat each fit")
    parser.add_argument("--timeout", type=float, default=120, help="when to give up on a tool")
    parser.add_argument("--rounds", type=int, default=1, help="how often the tools take turns")
    parser.add_argument("--warm", action="store_true", help="collect no garbage between repeats")
    options = parser.parse_args()
    print("| work | tool | median, s | runs | times wsurv's | peak, MB |\n" + "|---" * 6 + "|")
    for workload in options.names:
        tools = ["wsurv", *(p for p in ONLY.get(workload, PEERS) if p in options.peers)]
        found: dict[str, list[Any]] = {tool: [] for tool in tools}
        for tool in tools * options.rounds:
            found[tool].append(last := run(tool, workload, options))
            if tool == "wsurv" and isinstance(last, str):
                sys.exit(f"wsurv on {workload}: {last}")
        for tool, own in found.items():
            print(f"| {workload} | {cells(tool, workload, found['wsurv'], own)} |", flush=True)
    # An installed package has its bytecode, which the first of these runs writes.
    os.environ.pop("PYTHONDONTWRITEBYTECODE", None)
    added = median(float(subprocess.check_output([sys.executable, "-c", IMPORT])) for _ in range(7))
    print(f"\n`import wsurv` adds {added:.3f} s to `import statsmodels.base.model`.")


if __name__ == "__main__":
    main()
