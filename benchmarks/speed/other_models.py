"""Time the models beyond the plain regressions, beside their peers.

python -m benchmarks.speed.other_models [--peers-python PATH] [--rscript PATH] [model ...]

Each tool fits the same 100,000 simulated rows in a process of its own, and the time is CPU time.
A fit that is still going after `--cap` seconds is stopped, and the table says so.
The peers are surpyval, reliability and lifelines from PyPI, and R's flexsurv. The last column
shows whether they agree: on the log-likelihood, or for rank regression on eta.
"""

from __future__ import annotations

import argparse
import signal
import subprocess
import sys
import tempfile
import warnings
from importlib import import_module, metadata
from pathlib import Path
from statistics import median
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.running import command_line
from benchmarks.speed.measures import timed

PEERS = {
    "threshold": ["surpyval", "reliability"],
    "gamma": ["surpyval", "lifelines", "flexsurv"],
    "mixture": ["surpyval", "reliability"],
    "frailty": ["surpyval"],
    "frailty-1M": [],
    "spline": ["surpyval", "lifelines", "flexsurv"],
    "plain-gamma": ["surpyval", "reliability", "flexsurv"],
    "gompertz": ["surpyval", "flexsurv"],
    "fatigue": ["surpyval"],
    "exposure": ["surpyval"],
    "ranks": ["surpyval", "reliability"],
}
NAMES = {
    "threshold": "ThresholdWeibull",
    "gamma": "GeneralizedGammaAFT",
    "mixture": "WeibullMixture",
    "spline": "RoystonParmar",
    "plain-gamma": "GammaAFT",
    "gompertz": "GompertzPH",
    "fatigue": "BirnbaumSaundersAFT",
}
FLEXSURV = """
suppressMessages(library(flexsurv))
d <- read.csv(commandArgs(TRUE)[1])
cat(format(packageVersion("flexsurv")), "\\n")
setTimeLimit(cpu = as.numeric(commandArgs(TRUE)[3]))
model <- commandArgs(TRUE)[2]
dist <- switch(model, gamma = "gengamma", "plain-gamma" = "gamma", model)
form <- Surv(life, failed) ~ 1
took <- system.time(fit <- if (dist == "spline") flexsurvspline(form, data = d, k = 2) else
  flexsurvreg(form, data = d, dist = dist))
cat(sprintf("%f %f", fit$loglik, took[[1]] + took[[2]]))
"""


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


def simulate(model: str, rows: int) -> pd.DataFrame:
    """Lives of which about half have ended. Only the frailty has covariates, in groups of 100."""
    if model in ("exposure", "ranks"):
        return spells(rows) if model == "exposure" else lives(rows)
    rng = np.random.default_rng(0)
    x, lot = rng.normal(size=(2, rows)), np.arange(rows) // 100
    wear = 1000 * rng.weibull(2, rows)
    life = {
        "threshold": 300 + 0.6 * wear,
        "gamma": 900 * (rng.gamma(4, size=rows) / 4) ** 1.2,
        "mixture": np.where(rng.random(rows) < 0.2, 100 * rng.weibull(0.8, rows), wear),
        "frailty": wear * np.exp([0.3, -0.2] @ x) / np.sqrt(rng.gamma(2, 0.5, rows)[lot]),
    }.get(model.removesuffix("-1M"))
    end = rng.uniform(100, 1700, rows)
    if life is None:
        life = {
            "spline": rng.lognormal(6.8, 0.7, rows),
            "plain-gamma": rng.gamma(2.5, 400, rows),
            "gompertz": 500 * np.log1p(5 * rng.exponential(size=rows)),
            "fatigue": 900 * np.exp(2 * np.arcsinh(0.3 * x[0])),
        }[model]
    columns = {"life": np.minimum(life, end), "failed": (life <= end).astype(int), "lot": lot}
    return pd.DataFrame(columns | {"x": x[0], "y": x[1]})


def wsurv(module: Any, model: str, data: pd.DataFrame) -> float:
    if model == "ranks":
        return module.rank_regression(data["life"].to_numpy(), data["failed"].to_numpy()).eta
    formula, keywords = "life ~ 1", {"status": "failed"}
    if model == "exposure":
        spell = {"unit": "unit", "begin": "start"}
        res = module.CumulativeExposure.from_formula(
            "stop ~ log_volts", data, **keywords, **spell
        ).fit()
        return res.llf if np.isfinite(res.bse).all() else np.inf
    if model.startswith("frailty"):
        formula, keywords = "life ~ x + y", keywords | {"groups": "lot"}
    name = NAMES.get(model, "WeibullFrailty")
    return getattr(module, name).from_formula(formula, data, **keywords).fit().llf


def surpyval(module: Any, model: str, data: pd.DataFrame) -> float:
    if model == "exposure":
        unit, start, stop, failed = (
            data[k].to_numpy() for k in ("unit", "start", "stop", "failed")
        )
        fit = module.WeibullAFT.fit_tvc(
            unit, start, stop, 1 - failed, data[["log_volts"]].to_numpy()
        )
        return -fit.neg_ll() if np.isfinite(np.asarray(fit.covariance())).all() else np.inf
    rows = {"x": data["life"].to_numpy(), "c": 1 - data["failed"].to_numpy()}
    if model == "ranks":
        return module.Weibull.fit(**rows, how="MPP", rr="x", heuristic="Benard").params[0]
    if model == "threshold":
        fit = module.Weibull.fit(**rows, offset=True)
    elif model == "gamma":
        fit = module.GeneralizedGamma.fit(**rows)
    elif model == "mixture":
        fit = module.MixtureModel.fit(**rows, dist=module.Weibull, m=2)
    elif model == "spline":
        fit = module.RoystonParmar.fit(**rows, df=3)
    elif model in NAMES:
        fit = getattr(module, NAMES[model].removesuffix("AFT").removesuffix("PH")).fit(**rows)
    else:
        fit = module.WeibullFrailty.fit(**rows, Z=data[["x", "y"]].to_numpy(), groups=data["lot"])
    return -fit.neg_ll()


def reliability(_: Any, model: str, data: pd.DataFrame) -> float:
    name = {
        "threshold": "Weibull_3P",
        "mixture": "Weibull_Mixture",
        "plain-gamma": "Gamma_2P",
        "ranks": "Weibull_2P",
    }[model]
    failed, running = (data["life"][data["failed"] == k].to_numpy() for k in (1, 0))
    fitter = getattr(import_module("reliability.Fitters"), f"Fit_{name}")
    quiet = {"show_probability_plot": False, "print_results": False}
    if model == "ranks":
        return fitter(failed, running, method="RRX", **quiet).alpha
    return fitter(failed, running, **quiet).loglik


def lifelines(module: Any, model: str, data: pd.DataFrame) -> float:
    if model == "spline":
        knots = np.quantile(data["life"][data["failed"] == 1], np.linspace(0, 1, 4))
        return module.SplineFitter(knots).fit(data["life"], data["failed"]).log_likelihood_
    return module.GeneralizedGammaFitter().fit(data["life"], data["failed"]).log_likelihood_


def measure(tool: str, model: str, cap: float) -> None:
    """Print the version; warm up on a small fit; and print the answer and the seconds."""
    warnings.simplefilter("ignore")
    module, fit = import_module(tool), globals()[tool]
    print(getattr(module, "__version__", None) or metadata.version(tool), flush=True)
    fit(module, model, simulate(model, 500))
    data, times = simulate(model, 10**6 if model.endswith("1M") else 10**5), []
    while sum(times) < 2:
        signal.setitimer(signal.ITIMER_PROF, cap)
        answer, seconds = timed(fit, module, model, data)
        times.append(seconds)
    signal.setitimer(signal.ITIMER_PROF, 0)
    print(float(answer), median(times))


def run(tool: str, model: str, options: argparse.Namespace) -> tuple[str, float, float]:
    """A tool's name and version, its answer (NaN if it was stopped), and its seconds."""
    with tempfile.TemporaryDirectory() as folder:
        python = sys.executable if tool == "wsurv" else options.peers_python
        command = [python, "-m", __spec__.name, model, "--measure", tool, "--cap"]
        if tool == "flexsurv":
            simulate(model, 10**5).to_csv(path := Path(folder, "data.csv"), index=False)
            command = [options.rscript, "-e", FLEXSURV, path, model]
        done = subprocess.run([*command, str(options.cap)], capture_output=True, text=True)
    words = done.stdout.split()
    if done.returncode == -signal.SIGPROF or "CPU time limit" in done.stderr:
        return f"{tool} {words[0]}", np.nan, options.cap
    if done.returncode:
        raise OSError((done.stderr.strip().splitlines() or ["killed"])[-1][:70])
    return f"{tool} {words[0]}", float(words[-2]), float(words[-1])


def main() -> None:
    """Print a Markdown table."""
    parser = command_line(__doc__, PEERS)
    parser.add_argument("--peers-python", default=sys.executable, help="a Python with the peers")
    parser.add_argument("--rscript", default="Rscript", help="an Rscript with flexsurv")
    parser.add_argument("--cap", type=float, default=15, help="the most CPU seconds for one fit")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.measure:
        measure(options.measure, options.names[0], options.cap)
        return
    print("| model | tool | seconds | times wsurv's | answer less wsurv's |")
    print("|---" * 5 + "|")
    for model in options.names:
        ours = run("wsurv", model, options)
        for tool in ["wsurv", *PEERS[model]]:
            try:
                name, answer, seconds = ours if tool == "wsurv" else run(tool, model, options)
            except OSError as error:
                print(f"| {model} | {tool} | failed: {error} | | |", flush=True)
                continue
            over, gap = (
                ("over ", "stopped") if np.isnan(answer) else ("", f"{answer - ours[1]:.2f}")
            )
            cells = f"{over}{seconds:.3g} | {over}{seconds / ours[2]:.1f} | {gap}"
            print(f"| {model} | {name} | {cells} |", flush=True)


if __name__ == "__main__":
    main()
