"""A progress bar that appears on long runs, and only where a person is watching."""

from __future__ import annotations

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

#: Seconds before the bar appears.
PATIENCE = 2


@contextmanager
def progress(total: int, title: str, unit: str) -> Iterator[Callable[[int], object]]:
    """Give a function to call with the number of steps just done."""
    terminal = getattr(sys.stderr, "isatty", bool)()
    if not (terminal or "ipykernel" in sys.modules):
        yield lambda done: None
        return
    from tqdm import tqdm

    with tqdm(total=total, desc=title, unit=unit, delay=PATIENCE, leave=False) as bar:
        yield bar.update
