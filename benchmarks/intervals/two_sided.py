"""The command line and the table of the studies that count only whether an interval held."""

from __future__ import annotations

from collections.abc import Callable

import pandas as pd

from benchmarks.running import command_line


def main(run: Callable[[int], pd.DataFrame], doc: str) -> None:
    """Print a Markdown table of a study's coverage, with a column for each method."""
    parser = command_line(doc)
    parser.add_argument("--samples", type=int, default=2000, help="data sets in each cell")
    table = run(parser.parse_args().samples)
    methods = list(dict.fromkeys(table["method"]))
    others = [name for name in ("recovery", "samples") if name in table]
    print(f"| scenario | quantity | {' | '.join(methods + others)} |")
    print("|---" * (2 + len(methods + others)) + "|")
    for (scenario, quantity), cell in table.groupby(["scenario", "quantity"], sort=False):
        coverage = dict(zip(cell["method"], cell["coverage"].map("{:.1f}".format), strict=True))
        figures = [coverage.get(method, "") for method in methods]
        figures += [f"{round(cell[name].min(), 3):g}" for name in others]
        print(f"| {scenario} | {quantity} | {' | '.join(figures)} |")
