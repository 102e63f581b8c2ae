"""The whole report: a model's `Page`, and what every report adds to it."""

from __future__ import annotations

import datetime
import inspect
import os
import sys
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from wsurv.base.atomic import write_whole
from wsurv.base.bayes import beliefs
from wsurv.base.fit import Fit
from wsurv.base.report import web, workbook
from wsurv.base.report.content import Content
from wsurv.base.report.page import Page
from wsurv.base.report.wording import label
from wsurv.base.summary import Block
from wsurv.errors import DataError
from wsurv.formula.frame import suggest
from wsurv.inference.intervals import Options
from wsurv.journal import Recording, merged, muted, withheld

_WRITERS = {".html": web.render, ".htm": web.render, ".xlsx": workbook.render}
_COMMON = ("title", "alpha", "method", "side", "time_unit", "currency")
_EVENTS = ("Failures", "Repairs", "Returns", "Claims")
#: A column of ages with one of these names says what its unit is.
UNITS = {"minutes", "hours", "days", "weeks", "months", "years", "cycles", "km", "miles"}


def check_options(results_class: type, options: Mapping[str, Any]) -> None:
    """Refuse a keyword that none of the class's hooks takes, before any work is done."""
    hooks = [vars(cls)["_report"] for cls in results_class.__mro__ if "_report" in vars(cls)]
    known = list(_COMMON)
    for hook in hooks:
        listed = inspect.signature(hook).parameters.values()
        known += [
            parameter.name for parameter in listed if parameter.kind is parameter.KEYWORD_ONLY
        ]
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in listed):
            break
    for name in options.keys() - set(known):
        hint = suggest(name, known) or f" It takes {', '.join(sorted(set(known)))}."
        raise TypeError(f"This model's report has no keyword {name!r}.{hint}")


def new_page(
    fit: Fit, facts: Any, alpha: float, method: str | None, side: str, time_unit: Any, currency: Any
) -> Page:
    """An empty page, with the user's choices checked."""
    Options(alpha, method or "wald", side)
    if time_unit is None:
        name = str(fit.spec.model.endog_names).lower()
        name = "days" if fit.spec.has_data and fit.spec.frame.service.today else name
        time_unit = name if name in UNITS else ""
    page = Page(fit, alpha, method, label(time_unit), label(currency), side=side)
    if fit.spec.has_data:
        page.failures = fit.spec.failures()
    elif counts := [text for name, text in facts if name in _EVENTS]:
        page.failures = float(counts[0].replace(",", ""))
    return page


def write(
    path: Any,
    page: Page,
    fill: Callable[[Page], None],
    summary: Callable[[], tuple[Sequence[Block], Sequence[str]]],
    journal: Any,
    title: Any,
) -> Path:
    """Have `fill` complete the page, and write it. `journal` is None if it was not kept."""
    target = Path(os.fspath(path))
    if (render := _WRITERS.get(target.suffix.lower())) is None:
        raise DataError(f"A report's name must end in .html or .xlsx, not {target.name!r}.")
    if not target.parent.is_dir():
        raise FileNotFoundError(f"There is no folder {str(target.parent)!r} for the report.")
    # What is raised from here on goes into the report, where its reader will see it.
    with withheld(), muted(), Recording() as raised:
        fill(page)
        if page.fit.posterior is not None:
            page.checks.plot(
                "What was believed before, and after the data",
                partial(beliefs.figure, page.fit, None, None),
                "Where the two curves are alike, the answer rests on the prior alone.",
            )
        blocks, notes = summary()
        pictures = web.pictures(page) if render is web.render else {}
    if page.fit.posterior is not None:
        priors = [note for note in notes if note.lower().startswith(("prior", "flat prior"))]
        believed = "The figures combine the data with what was believed before, called the priors."
        page.assumptions.append(" ".join([believed, *priors]))
    page.assumptions += [
        f"A {page.level} range is built to hold the true value in {page.level} of cases. It "
        "allows for the limited data and, for what is still to come, for chance. It does not "
        "allow for a wrong model or wrong records.",
        *page.on_intervals(),
    ]
    if not page.fit.spec.has_data:
        page.checks.say("The data were removed from these results, so checks of fit are missing.")
    if journal is None:
        page.gaps.append("The warnings of the fit are not shown. They were not saved with it.")
    model, whole = page.fit.spec.model, merged(journal, raised)
    made = f"{datetime.date.today():%Y-%m-%d} with wsurv {sys.modules['wsurv'].__version__}"
    content = Content(
        title=label(title) or page.subject,
        origin=" ".join(filter(None, (type(model).__name__, model.formula))),
        made=made,
        page=page,
        pictures=pictures,
        warnings=whole["warnings"],
        left_out=whole["left_out"],
        blocks=blocks,
        notes=[note for note in notes if note not in page.assumptions],
    )
    write_whole(target, render(content))
    return target
