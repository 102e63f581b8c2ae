"""The caller's own names in a formula, and how they cross into another process."""

from __future__ import annotations

import importlib
import importlib.util
import marshal
import pickle
import sys
import types
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

_LIBRARIES = {"numpy", "scipy", "pandas", "math", "patsy"}


@dataclass(frozen=True)
class _Saved:
    """A value from a saved result. It is rebuilt on use, so a result opens without it."""

    recipe: dict[str, Any]


def foreign(scope: Mapping[str, Any]) -> bool:
    """Whether the scope holds anything that another process may lack."""
    return not all(
        isinstance(value, int | float | str)
        or (isinstance(value, types.ModuleType) and value.__name__.split(".")[0] in _LIBRARIES)
        for value in scope.values()
    )


def freeze(scope: Mapping[str, Any], within: tuple[Any, ...] = ()) -> dict[str, Any]:
    """Plain recipes for the values of a scope."""
    return {name: _recipe(value, within) for name, value in scope.items()}


def thaw(recipes: Mapping[str, Any]) -> dict[str, Any]:
    """A scope from `freeze`'s recipes."""
    return {name: _Saved(recipe) for name, recipe in recipes.items()}


def resolve(scope: Mapping[str, Any]) -> dict[str, Any]:
    """The values of a scope. One that cannot be rebuilt is sought in the main module."""
    values = {}
    for name, value in scope.items():
        if not isinstance(value, _Saved):
            values[name] = value
            continue
        if hasattr(sys.modules["__main__"], name):
            values[name] = getattr(sys.modules["__main__"], name)
        # Unpickling can fail in any way; a name left out is reported when the formula needs it.
        with suppress(Exception):
            values[name] = _rebuild(value.recipe)
    return values


def _recipe(value: Any, within: tuple[Any, ...]) -> dict[str, Any]:
    if isinstance(value, _Saved):
        return value.recipe
    if isinstance(value, types.ModuleType):
        return {"module": value.__name__}
    recipe: dict[str, Any] = {}
    with suppress(Exception):
        recipe["pickle"] = pickle.dumps(value, protocol=4)
    is_function = isinstance(value, types.FunctionType) and len(within) < 4 and value not in within
    if is_function and str(value.__module__).split(".")[0] not in _LIBRARIES:
        # pickle keeps only a function's name, which means nothing for a script's or a lambda.
        inside = (*within, value)
        cells = [cell.cell_contents for cell in value.__closure__ or ()]
        used = {n: value.__globals__[n] for n in _names(value.__code__) if n in value.__globals__}
        recipe |= {
            "python": importlib.util.MAGIC_NUMBER,
            "code": marshal.dumps(value.__code__),
            "globals": freeze(used, inside),
            "cells": [_recipe(cell, inside) for cell in cells],
            "defaults": _recipe((value.__defaults__, value.__kwdefaults__), inside),
        }
    return recipe


def _names(code: types.CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, types.CodeType):
            yield from _names(inner)


def _rebuild(recipe: Mapping[str, Any]) -> Any:
    if "module" in recipe:
        return importlib.import_module(recipe["module"])
    if recipe.get("python") != importlib.util.MAGIC_NUMBER:
        return pickle.loads(recipe["pickle"])
    cells = tuple(types.CellType(_rebuild(cell)) for cell in recipe["cells"])
    scope = resolve(thaw(recipe["globals"]))
    function = types.FunctionType(marshal.loads(recipe["code"]), scope, closure=cells)
    function.__defaults__, function.__kwdefaults__ = _rebuild(recipe["defaults"])
    return function
