"""Time CumulativeExposure and rank_regression beside the peers that have them.

python -m benchmarks.speed.planning [--peers-python PATH] [--timeout 35]

Each tool works on the same 100,000 simulated rows in a process of its own, and the time is CPU
time. The last column shows that the tools agree. Of surpyval, reliability, lifelines and flexsurv,
only surpyval has cumulative exposure, and only the first two have rank regression.
"""

from __future__ import annotations

import argparse
import subprocess
import sys
import time
import warnings
from importlib import import_module, metadata
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

TOOLS = {"exposure": ["wsurv", "surpyval"], "ranks": ["wsurv", "surpyval", "reliability"]}


def spells(rows: int) -> pd.DataFrame:
    """About so many spells, at three rising voltages that differ from unit to unit."""
    rng, units = np.random.default_rng(0), int(rows / 2.47)
    volts = rng.uniform(8, 11, (units, 1)) * [1, 1.5, 2]
    starts, lengths, eta = np.array([0, 300, 400]), np.array([300, 100, 100]), 8e5 / volts**3
    left = rng.weibull(2, (units, 1)) - np.cumsum(lengths / eta, axis=1) + lengths / eta
    unit, step = np.nonzero(left > 0)
    lasts = (left * eta)[unit, step]
    columns = {"unit": unit, "start": starts[step], "failed": (lasts < lengths[step]).astype(int)}
    columns["stop"] = starts[step] + np.minimum(lasts, lengths[step])
    return pd.DataFrame(columns | {"log_volts": np.log(volts[unit, step])})


def lives(rows: int) -> pd.DataFrame:
    """Lives of which about half have ended."""
    rng = np.random.default_rng(0)
    life, end = 1000 * rng.weibull(2, rows), rng.uniform(100, 1700, rows)
    return pd.DataFrame({"life": np.minimum(life, end), "failed": (life <= end).astype(int)})


def exposure(tool: Any, data: pd.DataFrame) -> str:
    """From the table to the standard error of the power."""
    if tool.__name__ == "wsurv":
        keys = {"unit": "unit", "begin": "start", "status": "failed"}
        res = tool.CumulativeExposure.from_formula("stop ~ log_volts", data, **keys).fit()
        llf, error = res.llf, res.bse["log_volts"]
    else:
        unit, start, stop, failed = (
            data[k].to_numpy() for k in ("unit", "start", "stop", "failed")
        )
        fit = tool.WeibullAFT.fit_tvc(unit, start, stop, 1 - failed, data[["log_volts"]].to_numpy())
        llf, error = -fit.neg_ll(), np.sqrt(np.asarray(fit.covariance())[-1, -1])
    return f"log-likelihood {llf:.2f}, standard error {error:.5f}"


def ranks(tool: Any, data: pd.DataFrame) -> str:
    """Least squares along the axis of age."""
    life, failed = data["life"].to_numpy(), data["failed"].to_numpy()
    if tool.__name__ == "wsurv":
        line = tool.rank_regression(life, failed)
        eta, shape = line.eta, line.shape
    elif tool.__name__ == "surpyval":
        eta, shape = tool.Weibull.fit(
            life, 1 - failed, how="MPP", rr="x", heuristic="Benard"
        ).params
    else:
        quiet = {"show_probability_plot": False, "print_results": False}
        fitter = import_module("reliability.Fitters").Fit_Weibull_2P
        fit = fitter(life[failed == 1], life[failed == 0], method="RRX", **quiet)
        eta, shape = fit.alpha, fit.beta
    return f"eta {eta:.3f}, shape {shape:.5f}"


def measure(work: str, name: str) -> None:
    """Fit for about two seconds after a small fit that warms up; print the time and the answer."""
    warnings.simplefilter("ignore")
    tool, (fit, make) = (
        import_module(name),
        (ranks, lives) if work == "ranks" else (exposure, spells),
    )
    fit(tool, make(1000))
    data, times = make(100_000), [0.0]
    while sum(times) < 2:
        start = time.process_time()
        answer = fit(tool, data)
        times.append(time.process_time() - start)
    version = getattr(tool, "__version__", None) or metadata.version(name)
    print(median(times[1:]), version, f"{len(data):,}", answer, sep="|")


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--peers-python", default=sys.executable, help="a Python with the peers")
    parser.add_argument("--timeout", type=float, default=35, help="when to give up on a tool")
    parser.add_argument("--measure", nargs=2, help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(*options.measure)
    print("| work | tool | rows | seconds | times wsurv's | answer |\n" + "|---" * 6 + "|")
    for work, names in TOOLS.items():
        ours = np.nan
        for name in names:
            python = sys.executable if name == "wsurv" else options.peers_python
            command = [python, "-m", __spec__.name, "--measure", work, name]
            try:
                line = subprocess.check_output(command, text=True, timeout=options.timeout)
            except subprocess.SubprocessError as error:
                print(f"| {work} | {name} | | {type(error).__name__} | | |", flush=True)
                continue
            seconds, version, rows, answer = line.splitlines()[-1].split("|")
            ours = float(seconds) if name == "wsurv" else ours
            cells = f"{rows} | {float(seconds):.3g} | {float(seconds) / ours:.1f} | {answer}"
            print(f"| {work} | {name} {version} | {cells} |", flush=True)
    return None


if __name__ == "__main__":
    main()
