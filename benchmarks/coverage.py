"""How often the 95% intervals hold the truth, on seeded simulated data.

python benchmarks/coverage.py [--samples 2000] [band] [modes] [monthly] [costs]
"""

from __future__ import annotations

import argparse
from importlib import import_module

TOPICS = ["band", "modes", "monthly", "costs"]


def main() -> None:
    """Print a Markdown table for each topic, with a column for each method."""
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("topics", nargs="*", help=f"any of {', '.join(TOPICS)}")
    parser.add_argument("--samples", type=int, default=2000, help="data sets in each cell")
    options = parser.parse_args()
    if unknown := set(options.topics) - set(TOPICS):
        parser.error(f"no such topic: {', '.join(unknown)}")
    for topic in options.topics or TOPICS:
        table = import_module(f"coverage_{topic}").run(options.samples)
        methods = list(dict.fromkeys(table["method"]))
        others = [name for name in ("recovery", "samples") if name in table]
        print(f"\n{topic}\n\n| scenario | quantity | {' | '.join(methods + others)} |")
        print("|---" * (2 + len(methods + others)) + "|")
        for (scenario, quantity), cell in table.groupby(["scenario", "quantity"], sort=False):
            found = dict(zip(cell["method"], cell["coverage"].map("{:.1f}".format), strict=True))
            figures = [found.get(method, "") for method in methods]
            figures += [f"{round(cell[name].min(), 3):g}" for name in others]
            print(f"| {scenario} | {quantity} | {' | '.join(figures)} |", flush=True)


if __name__ == "__main__":
    main()
