"""What the scripts share: their command line, and a run that can be stopped and taken up again."""

from __future__ import annotations

import argparse
from collections.abc import Callable, Collection
from pathlib import Path

import pandas as pd


def command_line(
    doc: str, names: Collection[str] = (), folder: bool = False
) -> argparse.ArgumentParser:
    """A parser whose help is `doc`. It takes any of `names` as ``names``, and by default all."""
    parser = argparse.ArgumentParser(
        description=doc, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    choices = "; ".join(names)

    def known(name: str) -> str:
        if name not in names:
            raise argparse.ArgumentTypeError(f"{name!r} is none of: {choices}")
        return name

    if folder:
        parser.add_argument("folder", type=Path, help="the folder of the public records")
    if names:
        parser.add_argument(
            "names", nargs="*", type=known, default=list(names), help=f"any of: {choices}"
        )
    return parser


def positive(text: str) -> int:
    """The type of an option that counts something."""
    if int(text) < 1:
        raise argparse.ArgumentTypeError("must be at least 1")
    return int(text)


def resume(
    trial: Callable[[str, int], pd.DataFrame], names: Collection[str], fleets: int, out: Path
) -> pd.DataFrame:
    """The rows of the named scenarios, after adding to the file each fleet that it lacks."""
    done = set(pd.read_csv(out).set_index(["scenario", "fleet"]).index) if out.exists() else set()
    for k in range(fleets):
        for name in names:
            if (name, k) not in done:
                rows = trial(name, k).assign(scenario=name, fleet=k)
                rows.to_csv(out, mode="a", header=not out.exists(), index=False)
    table = pd.read_csv(out)
    return table[table["scenario"].isin(names)]
