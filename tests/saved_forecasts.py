"""Freeze the forecasts of saved totals and delays: python tests/saved_forecasts.py NAME ...

A name is a pickle's path in tests/saved, without its suffix. Run it with the release that wrote
that file. No figure is ever rewritten.
"""

import json
import sys
from pathlib import Path

import numpy as np

import wsurv

SAVED = Path(__file__).parent / "saved"
FROZEN = SAVED / "forecasts.json"


def figures(name):
    """All the figures of some forecasts, with their limits."""
    item = wsurv.load(SAVED / f"{name}.pickle")
    if hasattr(item, "unreported"):
        tables = [item.table, item.unreported(), item.unreported("Q", alpha=0.2)]
    else:
        tables = [item.forecast([1, 2, 6]), item.forecast(np.inf, warranty=12, unit_cost=20)]
    return np.concatenate([table.to_numpy(float).ravel() for table in tables]).tolist()


if __name__ == "__main__":
    frozen = json.loads(FROZEN.read_text()) if FROZEN.exists() else {}
    FROZEN.write_text(json.dumps({name: figures(name) for name in sys.argv[1:]} | frozen) + "\n")
