"""Clocks and the peak of memory."""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Any


def timed(work: Callable[..., Any], *arguments: Any, **keywords: Any) -> tuple[Any, float]:
    """The result, and the seconds of CPU that it took."""
    began = time.process_time()
    return work(*arguments, **keywords), time.process_time() - began


def peak_megabytes() -> float:
    """The most memory that this process has held, Python and its libraries included."""
    import resource  # Unix only

    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e6
