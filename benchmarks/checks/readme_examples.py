"""Whether the README's two reserves are typical: each example's own code, under other seeds.

python -m benchmarks.checks.readme_examples [--seeds 20]
"""

from __future__ import annotations

import contextlib
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import pandas as pd

from benchmarks.running import command_line, positive

ROOT = Path(__file__).parents[2]


def examples() -> dict[str, str]:
    """The code of each, up to its fit."""
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    sources = {
        "the first block": re.findall(r"```python\n(.*?)```", readme, re.DOTALL)[0],
        "the report": (ROOT / "docs/examples/warranty_report.py").read_text(encoding="utf-8"),
    }
    return {name: source.split("print(")[0] for name, source in sources.items()}


def trial(source: str, seed: int) -> dict[str, Any]:
    names: dict[str, Any] = {}
    with warnings.catch_warnings(record=True, action="always") as caught:
        exec(source.replace("rng=0", f"rng={seed}").replace(", _ =", ", future ="), names)
        res, future = names["res"], names["future"]
        total, backtest = res.reserve().loc["total"], res.backtest().table
        alarms = res.monitor().query("alarm").index
    owed = future["paid"].sum() if "paid" in future else len(future) * total.cost / total.expected
    return {
        "error": total.cost / owed - 1,
        "lower": total.cost_lower / total.cost,
        "upper": total.cost_upper / total.cost,
        "held": total.cost_lower <= owed <= total.cost_upper,
        "back-tests": len(backtest),
        "back-tests held": backtest["held"].sum(),
        "warnings": len(caught),
        "alarms": " ".join(alarms.astype(str)),
    }


def main() -> None:
    parser = command_line(__doc__)
    parser.add_argument("--seeds", type=positive, default=20)
    seeds = range(parser.parse_args().seeds)
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name, source in examples().items():
            table = pd.DataFrame([trial(source, seed) for seed in seeds])
            summary = table.drop(columns="alarms").astype(float).agg(["mean", "median", "sum"])
            print(name, table.round(3).to_string(), summary.round(3).to_string(), sep="\n")


if __name__ == "__main__":
    main()
