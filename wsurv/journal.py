"""The warnings raised and the rows left out on the way to a result, kept for its report.

A `journalled` function passes on the journals of its arguments, with its own entries added, to
what it makes. So they travel from a file to a table, a model and its results, whatever the user's
warning filters hide. A journal is a dict of plain lists, which pandas and saved results can hold.

`withheld` and `muted` stand in for `warnings.catch_warnings`, which changes the filters of every
thread, and can leave them changed for good.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple, TypeVar, cast

KEY = "_journal"
_F = TypeVar("_F", bound=Callable[..., Any])
#: The journals that are being written and the blocks that withhold warnings, innermost first.
_OPEN: ContextVar[tuple[Journal | _Withheld, ...]] = ContextVar("journals", default=())
#: Within `muted`, the categories of the warnings that it has hidden.
_HIDDEN: ContextVar[list[type] | None] = ContextVar("hidden", default=None)


class Journal(dict[str, list[Any]]):
    """Under "warnings" the messages, and under "left_out" a group of rows for each reason."""

    def __deepcopy__(self, memo: Any) -> Journal:
        return self  # pandas would copy it at every operation on a frame

    def __reduce__(self) -> tuple[Any, ...]:
        return dict, (dict(self),)


def merged(*journals: Any) -> Journal:
    """A new journal with the entries of these, each once. None stands for an empty one."""
    whole = Journal(warnings=[], left_out=[])
    for journal in journals:
        if journal and (journal["warnings"] or journal["left_out"]):
            for kind, entries in whole.items():
                entries += [entry for entry in journal[kind] if entry not in entries]
    return whole


def _holder(item: Any) -> dict[str, Any]:
    attrs = getattr(item, "attrs", None)
    return attrs if isinstance(attrs, dict) else getattr(item, "__dict__", {})


def journal_of(item: Any) -> Any:
    """The journal of a table or of any other object, or None."""
    return _holder(item).get(KEY)


def attach(item: Any, *journals: Any) -> Any:
    """Add these journals to that of `item`, and return it. An empty one leaves a table alone."""
    holder = _holder(item)
    journal = merged(*journals, holder.get(KEY))
    if not hasattr(item, "attrs") or any(journal.values()):
        holder[KEY] = journal
    return item


def without_rows(journal: Any) -> Any:
    """A journal that counts the rows left out, and does not list them."""
    groups = [group | {"rows": [], "units": []} for group in journal["left_out"]]
    return {"warnings": journal["warnings"], "left_out": groups}


class Recording:
    """A new journal, which takes the entries that are made within the block."""

    def __enter__(self) -> Journal:
        journal = merged()
        self._token = _OPEN.set((journal, *_OPEN.get()))
        return journal

    def __exit__(self, *_: object) -> None:
        _OPEN.reset(self._token)


@contextmanager
def apart() -> Iterator[None]:
    """Keep what is raised within the block out of the journals that are open."""
    token = _OPEN.set(tuple(block for block in _OPEN.get() if isinstance(block, _Withheld)))
    try:
        yield
    finally:
        _OPEN.reset(token)


class _Withheld(NamedTuple):
    category: Any
    saying: str
    caught: list[Warning]


@contextmanager
def withheld(category: Any = Warning, saying: str = "") -> Iterator[list[Warning]]:
    """List wsurv's warnings of a category, or a tuple of them, in place of raising them.

    Only those whose message holds `saying` are taken. Journals outside the block do not get them.
    """
    block = _Withheld(category, saying, [])
    token = _OPEN.set((block, *_OPEN.get()))
    try:
        yield block.caught
    finally:
        _OPEN.reset(token)


class _WhileMuted(type):
    def __subclasscheck__(cls, category: type) -> bool:
        if (hidden := _HIDDEN.get()) is not None:
            hidden.append(category)
        return hidden is not None


class _MutedWarning(Warning, metaclass=_WhileMuted):
    """As the category of a filter, it matches every warning within `muted`, and none outside."""


@contextmanager
def muted() -> Iterator[list[type]]:
    """Show no warning that this thread raises within the block, and list their categories."""
    hidden: list[type] = []
    filters: Any = warnings.filters
    entry, token = ("ignore", None, _MutedWarning, None, 0), _HIDDEN.set(hidden)
    filters.insert(0, entry)
    try:
        yield hidden
    finally:
        _HIDDEN.reset(token)
        with suppress(ValueError):  # The filters may have been reset meanwhile.
            filters.remove(entry)


def journalled(function: _F) -> _F:
    """Make a function, a method or a constructor keep a journal with what it makes."""

    @wraps(function)
    def keeping(*args: Any, **keywords: Any) -> Any:
        items = (*args, *keywords.values())
        given = [journal_of(item) for item in items if item is not None and type(item) is not str]
        with Recording() as journal:
            made = function(*args, **keywords)
        attach(args[0] if made is None else made, *given, journal)
        return made

    return cast(_F, keeping)


def note_warning(message: str, category: type[Warning]) -> bool:
    """Enter a warning in the open journals. False says that it is `withheld`."""
    for block in _OPEN.get():
        if isinstance(block, Journal):
            if message not in block["warnings"]:
                block["warnings"].append(message)
        elif issubclass(category, block.category) and block.saying in message:
            block.caught.append(category(message))
            return False
    return True


def note_rows(table: str, reason: str, rows: Any, units: Sequence[Any] = ()) -> None:
    """Enter the labels of rows that are left out, and their serial numbers if they have any."""
    labels = [row if isinstance(row, int | str) else str(row) for row in rows.tolist()]
    group = {"table": table, "reason": reason, "count": len(labels), "rows": labels}
    for journal in _OPEN.get():
        if isinstance(journal, Journal):
            journal["left_out"].append(group | {"units": list(units)})
