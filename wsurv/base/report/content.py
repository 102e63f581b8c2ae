"""A finished report, as its writers are given it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from wsurv.base.report.page import Page
from wsurv.base.report.wording import counted, listed
from wsurv.base.summary import Block

_MAIN = {"Units", "Shipped", "Failures", "Returns", "Repairs", "Claims", "Parts", "Observed until"}


@dataclass(frozen=True)
class Content:
    """The `page`, its `pictures` by title, the journal's entries and the summary's tables."""

    title: str
    origin: str
    made: str
    page: Page
    pictures: Mapping[str, Any]
    warnings: Sequence[str]
    left_out: Sequence[dict[str, Any]]
    blocks: Sequence[Block]
    notes: Sequence[str]

    @property
    def cautions(self) -> list[str]:
        """What a reader must know before acting on the answer."""
        said = list(self.page.cautions)
        if not self.page.fit.estimate.converged:
            said.append("The fit did not converge. Do not act on these figures.")
        if self.page.uncalibrated:
            said.append("Some figures rest on few failures, so their ranges may be too narrow.")
        if any(tone == "bad" for _, tone in self.page.checks.sentences):
            said.append("The model fails a check below, so the truth may lie outside the ranges.")
        rows = sum(group["count"] for group in self.left_out)
        counts = [counted(len(self.warnings), "warning")] * bool(self.warnings)
        counts += [f"{counted(rows, 'row')} left out"] * bool(rows)
        return [*said, f"This answer comes with {listed(counts)}."] if counts else said

    @property
    def basis(self) -> str:
        """The main facts of the data, for the line under the title."""
        main = [f"{name}: {text}" for name, text in self.facts[0] if name in _MAIN]
        return " \N{MIDDLE DOT} ".join(main)

    @property
    def facts(self) -> list[list[tuple[str, str]]]:
        """The summary's two columns of facts: of the data, and of the fit."""
        rows = self.blocks[0].rows
        return [[(r[k].strip(" :"), r[k + 1]) for r in rows if r[k]] for k in (0, 2)]
