"""Signatures that name their keywords, so that `help()` and a notebook show them.

A type checker reads the same keywords from the constructors and from `keywords.py`.
"""

from __future__ import annotations

import inspect
import re
from collections.abc import Callable, Iterable
from functools import cache, update_wrapper
from inspect import Parameter, Signature
from types import FunctionType, MethodType
from typing import Any

from wsurv.base.signatures import keywords

#: Each of these suits some models alone, so a signature leaves them to its last parameter.
_UNLISTED = (keywords.WhichLife, keywords.ReportKeywords, keywords.FitKeywords)


def write_out(public: Iterable[Any]) -> None:
    """List the keywords of each ``**options: Unpack[...]`` in these functions and classes."""
    owners = {cls for item in public for cls in getattr(item, "__mro__", ())}
    members = [*public, *(member for cls in owners for member in vars(cls).values())]
    members = [member.__func__ if type(member) is classmethod else member for member in members]
    for function in (member for member in members if isinstance(member, FunctionType)):
        hints = " ".join(map(str, function.__annotations__.values()))
        unpacked = re.search(r"Unpack\[(\w+)\]", hints)
        if unpacked and function.__name__ != "__init__":
            kind = inspect.unwrap(function).__globals__[unpacked[1]]
            vars(function)["__signature__"] = _unpacked(function, kind)


def _unpacked(function: Callable[..., Any], kind: Any) -> Signature:
    signature = inspect.signature(function)
    *named, rest = signature.parameters.values()
    bases = [
        base for base in _UNLISTED if base.__annotations__.keys() <= kind.__annotations__.keys()
    ]
    unlisted = {name for base in bases for name in base.__annotations__}
    named += [
        Parameter(
            name,
            Parameter.KEYWORD_ONLY,
            default=keywords.DEFAULTS.get(name),
            annotation=getattr(hint, "__forward_arg__", hint),
        )
        for name, hint in kind.__annotations__.items()
        if name not in unlisted and name not in signature.parameters
    ]
    others = [rest.replace(annotation=f"Unpack[{base.__name__}]") for base in bases]
    return signature.replace(parameters=named + others)


def constructor_signature(cls: Any) -> Signature:
    """A model's arguments, with those that its constructor passes on to its parents'."""
    listed: dict[str, Parameter] = {}
    rest = None
    for owner in cls.__mro__:
        if "__init__" not in vars(owner) or not hasattr(owner, "results_class"):
            continue
        _, *parameters = inspect.signature(vars(owner)["__init__"]).parameters.values()
        rest = next((p for p in parameters if p.kind is p.VAR_KEYWORD), None)
        first = not listed
        for parameter in parameters:
            if parameter.kind is parameter.KEYWORD_ONLY or (first and parameter is not rest):
                listed.setdefault(parameter.name, parameter)
        # A constructor that reads the rows itself passes nothing on.
        if rest is None or "subset" in listed:
            break
    if rest is not None and rest.name == "unknown":
        return Signature(list(listed.values()))
    if hasattr(cls, "has_sigma") and not takes_sigma(cls):
        listed = {k: v for k, v in listed.items() if k not in ("sigma_formula", "fixed_shape")}
    further = [f"{name}_formula" for name in getattr(cls, "extra_predictors", ())]
    for name in (*further, *getattr(cls, "known_columns", ())):
        listed.setdefault(name, Parameter(name, Parameter.KEYWORD_ONLY, default=None))
    return Signature([*listed.values(), *filter(None, [rest])])


@cache
def _names_sigma(lifetime: Any) -> bool:
    listed = inspect.signature(lifetime).parameters
    return "log_sigma" in listed or any(p.kind is p.VAR_KEYWORD for p in listed.values())


def takes_sigma(model: Any) -> bool:
    """Whether a model's `lifetime` names `log_sigma`, or takes predictors without naming them."""
    cls: Any = model if isinstance(model, type) else type(model)
    return bool(model.has_sigma) and _names_sigma(cls.lifetime)


class ConstructorSignature:
    """The `__signature__` of a model's class."""

    def __get__(self, model: Any, cls: type) -> Signature:
        if model is not None:
            raise AttributeError("__signature__")
        return constructor_signature(cls)


class with_model_keywords(classmethod):
    """A class method whose ``**keywords`` go to the constructor, and are shown as those."""

    def __get__(self, model: Any, cls: Any = None) -> Any:
        cls = cls or type(model)
        return MethodType(_for_class(self.__func__, cls), cls)


@cache
def _for_class(function: Any, cls: type) -> Any:
    # A copy, since a wrapper would stand between a formula and its caller's names.
    twin = FunctionType(function.__code__, function.__globals__, None, function.__defaults__)
    twin.__kwdefaults__ = function.__kwdefaults__
    update_wrapper(twin, function)
    signature = inspect.signature(function)
    *named, _ = signature.parameters.values()
    for name, parameter in list(constructor_signature(cls).parameters.items())[2:]:
        if parameter.kind is parameter.VAR_KEYWORD:
            named.append(parameter)
        elif name not in signature.parameters and parameter.kind is not parameter.VAR_POSITIONAL:
            default = "drop" if name == "missing" else parameter.default
            named.append(parameter.replace(kind=Parameter.KEYWORD_ONLY, default=default))
    vars(twin)["__signature__"] = signature.replace(parameters=named)
    return twin
