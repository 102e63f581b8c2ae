"""Time the threshold, generalized gamma, mixture and frailty models beside their peers.

    python benchmarks/lifetimes.py [--peers-python PATH] [--rscript PATH] [model ...]

Each tool fits the same 100,000 simulated rows in a process of its own, and the time is CPU time.
The peers are surpyval, reliability and lifelines from PyPI, and R's flexsurv.
"""

from __future__ import annotations

import argparse
import json
import subprocess
import sys
import tempfile
import time
import warnings
from importlib import import_module, metadata
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

PEERS = {
    "threshold": ["surpyval", "reliability"],
    "gamma": ["surpyval", "lifelines", "flexsurv"],
    "mixture": ["surpyval", "reliability"],
    "frailty": ["surpyval"],
    "frailty-1M": [],
}
FLEXSURV = """
suppressMessages(library(flexsurv))
d <- read.csv(commandArgs(TRUE)[1])
took <- system.time(fit <- flexsurvreg(Surv(life, failed) ~ 1, data = d, dist = "gengamma"))
cat(sprintf('{"llf": %.4f, "seconds": %f, "version": "%s"}',
            fit$loglik, took[[1]] + took[[2]], packageVersion("flexsurv")))
"""


def simulate(model: str, rows: int) -> pd.DataFrame:
    """Lives of which about half have ended. Only the frailty has covariates, in groups of 100."""
    rng = np.random.default_rng(0)
    x, lot = rng.normal(size=(2, rows)), np.arange(rows) // 100
    wear = 1000 * rng.weibull(2, rows)
    life = {
        "threshold": 300 + 0.6 * wear,
        "gamma": 900 * (rng.gamma(4, size=rows) / 4) ** 1.2,
        "mixture": np.where(rng.random(rows) < 0.2, 100 * rng.weibull(0.8, rows), wear),
        "frailty": wear * np.exp([0.3, -0.2] @ x) / np.sqrt(rng.gamma(2, 0.5, rows)[lot]),
    }[model.removesuffix("-1M")]
    end = rng.uniform(100, 1700, rows)
    columns = {"life": np.minimum(life, end), "failed": (life <= end).astype(int), "lot": lot}
    return pd.DataFrame(columns | {"x": x[0], "y": x[1]})


def wsurv(module: Any, model: str, data: pd.DataFrame) -> float:
    formula, keywords = "life ~ 1", {"status": "failed"}
    if model.startswith("frailty"):
        formula, keywords = "life ~ x + y", keywords | {"groups": "lot"}
    names = {"threshold": "ThresholdWeibull", "gamma": "GeneralizedGammaAFT"}
    name = (names | {"mixture": "WeibullMixture"}).get(model, "WeibullFrailty")
    return getattr(module, name).from_formula(formula, data, **keywords).fit().llf


def surpyval(module: Any, model: str, data: pd.DataFrame) -> float:
    rows = {"x": data["life"].to_numpy(), "c": 1 - data["failed"].to_numpy()}
    if model == "threshold":
        fit = module.Weibull.fit(**rows, offset=True)
    elif model == "gamma":
        fit = module.GeneralizedGamma.fit(**rows)
    elif model == "mixture":
        fit = module.MixtureModel.fit(**rows, dist=module.Weibull, m=2)
    else:
        fit = module.WeibullFrailty.fit(**rows, Z=data[["x", "y"]].to_numpy(), groups=data["lot"])
    return -fit.neg_ll()


def reliability(_: Any, model: str, data: pd.DataFrame) -> float:
    name = "Fit_Weibull_3P" if model == "threshold" else "Fit_Weibull_Mixture"
    failed, running = (data["life"][data["failed"] == k].to_numpy() for k in (1, 0))
    fitter = getattr(import_module("reliability.Fitters"), name)
    return fitter(failed, running, show_probability_plot=False, print_results=False).loglik


def lifelines(module: Any, _: str, data: pd.DataFrame) -> float:
    return module.GeneralizedGammaFitter().fit(data["life"], data["failed"]).log_likelihood_


def measure(tool: str, model: str) -> None:
    """Fit for about four seconds, after a small fit that warms up, and print a line of JSON."""
    warnings.simplefilter("ignore")
    module, fit = import_module(tool), globals()[tool]
    fit(module, model, simulate(model, 2000))
    data, times = simulate(model, 10**6 if model.endswith("1M") else 10**5), []
    while sum(times) < 4:
        start = time.process_time()
        llf = float(fit(module, model, data))
        times.append(time.process_time() - start)
    version = getattr(module, "__version__", None) or metadata.version(tool)
    print(json.dumps({"llf": llf, "seconds": median(times), "version": version}))


def run(tool: str, model: str, options: argparse.Namespace) -> dict[str, Any] | str:
    """One tool's measurements, or the reason why there are none."""
    with tempfile.TemporaryDirectory() as folder:
        python = sys.executable if tool == "wsurv" else options.peers_python
        command = [python, __file__, model, "--measure", tool]
        if tool == "flexsurv":
            simulate(model, 10**5).to_csv(path := Path(folder, "data.csv"), index=False)
            command = [options.rscript, "-e", FLEXSURV, path]
        try:
            done = subprocess.run(command, capture_output=True, text=True, timeout=options.timeout)
        except (subprocess.TimeoutExpired, FileNotFoundError) as error:
            return type(error).__name__
    if done.returncode:
        return f"failed: {(done.stderr.strip().splitlines() or ['killed'])[-1][:70]}"
    return json.loads(done.stdout.splitlines()[-1])


def main() -> None:
    """Print a Markdown table."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("models", nargs="*", help=f"any of {', '.join(PEERS)}")
    parser.add_argument("--peers-python", default=sys.executable, help="a Python with the peers")
    parser.add_argument("--rscript", default="Rscript", help="an Rscript with flexsurv")
    parser.add_argument("--timeout", type=float, default=240, help="when to give up on a tool")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        return measure(options.measure, options.models[0])
    print(
        "| model | tool | seconds | times wsurv's | log-likelihood less wsurv's |\n"
        + "|---" * 5
        + "|"
    )
    for model in options.models or PEERS:
        ours = run("wsurv", model, options)
        if isinstance(ours, str):
            sys.exit(f"wsurv on {model}: {ours}")
        for tool in ["wsurv", *PEERS[model]]:
            found = ours if tool == "wsurv" else run(tool, model, options)
            if isinstance(found, str):
                print(f"| {model} | {tool} | {found} | | |", flush=True)
                continue
            ratio, gap = found["seconds"] / ours["seconds"], found["llf"] - ours["llf"]
            cells = f"{found['seconds']:.3g} | {ratio:.1f} | {gap:.2f}"
            print(f"| {model} | {tool} {found['version']} | {cells} |", flush=True)
    return None


if __name__ == "__main__":
    main()
