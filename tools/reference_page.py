"""Write docs/reference.md from the docstrings of the installed package. `make docs` runs this."""

from __future__ import annotations

import dataclasses
import importlib
import inspect
import re
from collections.abc import Iterator
from functools import cached_property
from pathlib import Path
from types import ModuleType
from typing import Any

import sojourn
import sojourn.models

PAGE = Path(__file__).parents[1] / "docs" / "reference.md"
UNDOCUMENTED = "*Undocumented.*"

_PREFACE = """\
# Reference

Every public name; whatever is not listed may change.
`make docs` writes this page from the docstrings, so change those and not the page.
A class whose heading has no `sj.` or module in front is one that you get back from a call, and never make yourself.
"""


def page() -> str:
    """Return the whole page."""
    catalogue = [getattr(sojourn.models, name) for name in sojourn.models.__all__]
    modules = [each for package in (sojourn, *catalogue) for each in _with_submodules(package)]
    contents = "\n".join(f"- [{module.__name__}](#{module.__name__.replace('.', '')})" for module in modules)
    described = {id(value) for module in modules for value in _exports(module).values()}
    return "\n\n".join([_PREFACE + "\n" + contents, *(part for m in modules for part in _module(m, described))]) + "\n"


def _exports(module: ModuleType) -> dict[str, Any]:
    return {name: getattr(module, name) for name in module.__all__}


def _with_submodules(module: ModuleType) -> Iterator[ModuleType]:
    yield module
    for value in _exports(module).values():
        if inspect.ismodule(value):
            yield from _with_submodules(value)


def _module(module: ModuleType, described: set[int]) -> Iterator[str]:
    """Yield the module's own names, then the classes that they return and that have no public name."""
    yield f"## {module.__name__}"
    yield _docstring(module)
    prefix = "sj" if module is sojourn else module.__name__.removeprefix("sojourn.").removeprefix("models.")
    if (PAGE.parent / "papers" / f"{prefix}.md").exists():
        yield f"[Its page](papers/{prefix}.md) explains the parameters."
    entries = [(f"{prefix}.{name}", value) for name, value in _exports(module).items() if not inspect.ismodule(value)]
    for title, value in entries:  # The list grows on the way.
        yield f"### {title}"
        if not callable(value):
            yield f"`{value!r}`"
            continue
        has_signature = "." in title and not (inspect.isclass(value) and _is_only_named(value))
        if has_signature:
            yield f"`{title}{_signature(value)}`"
        yield _docstring(value)
        is_class = inspect.isclass(value)
        members = _members(value) if is_class else {}
        fields = _fields(value, without_comments_too=not has_signature) if is_class else ()
        if items := [*fields, *(_member(value, name, member) for name, member in members.items())]:
            yield "\n".join(items)
        for function in (value, *members.values()):
            for returned in _returned_classes(function):
                if id(returned) not in described:
                    described.add(id(returned))
                    entries.append((returned.__name__, returned))


def _is_only_named(cls: type) -> bool:
    """Whether the class is public for annotations, `isinstance` and `except`, while its constructor is not."""
    return issubclass(cls, (BaseException, sojourn.Expr, sojourn.Policy, sojourn.Result))


def _own_bases(cls: type) -> list[type]:
    return [base for base in cls.__mro__ if base.__module__.partition(".")[0] == "sojourn"]


def _members(cls: type) -> dict[str, Any]:
    """Return the methods and properties, the inherited ones too."""
    members: dict[str, Any] = {}
    for base in _own_bases(cls):
        for name, member in vars(base).items():
            function = _function_of(member)
            is_operator = name in ("__call__", "__getitem__") and member.__doc__
            if inspect.isfunction(function) and (is_operator or not name.startswith("_")):
                members.setdefault(name, member)
    return members


def _function_of(member: Any) -> Any:
    if isinstance(member, property):
        return member.fget
    return member.func if isinstance(member, cached_property) else getattr(member, "__func__", member)


def _member(cls: type, name: str, member: Any) -> str:
    function = _function_of(member)
    if isinstance(member, (property, cached_property)):
        usage = f".{name}"
    else:
        arguments = _signature(function, is_method=not isinstance(member, staticmethod))
        instance = cls.__name__.lower()
        operators = {"__call__": instance + arguments, "__getitem__": f"{instance}[{arguments[1:-1]}]"}
        usage = operators.get(name, f".{name}{arguments}")
    return f"- `{usage}`: " + re.sub(r"\n(?=.)", "\n  ", _docstring(function))


def _fields(cls: Any, *, without_comments_too: bool) -> Iterator[str]:
    """Yield the fields of a record, each with the comment on its line."""
    is_dataclass = dataclasses.is_dataclass(cls)
    names = [field.name for field in dataclasses.fields(cls)] if is_dataclass else getattr(cls, "_fields", ())
    source = "".join(map(inspect.getsource, _own_bases(cls))) if names else ""
    for name in names:
        if name.startswith("_") or re.search(rf"^ +{name}: ", inspect.cleandoc(cls.__doc__), re.MULTILINE):
            continue
        if comment := re.search(rf"^    {name}: .*?  # (.*)", source, re.MULTILINE):
            yield f"- `.{name}`: {comment[1]}"
        elif without_comments_too:
            yield f"- `.{name}`"


def _signature(function: Any, is_method: bool = False) -> str:
    """Return the arguments without their annotations, which name private types and print differently by version."""
    parameters = list(inspect.signature(function).parameters.values())[is_method:]
    return str(inspect.Signature([parameter.replace(annotation=parameter.empty) for parameter in parameters]))


def _docstring(value: Any) -> str:
    text = inspect.cleandoc(value.__doc__ or "")
    is_generated = inspect.isclass(value) and text.startswith(f"{value.__name__}(")  # As for a bare dataclass.
    if is_generated or not text:
        return UNDOCUMENTED
    text = re.sub(r"(`[^`]*`)|<(?=\w)", lambda found: found[1] or "&lt;", text)  # Or it would start an HTML tag.
    text = re.sub(r"^(Args|Attributes|Raises):$", r"\1:\n", text, flags=re.MULTILINE)
    text = re.sub(r"^    (\w[\w, ]*): ", r"- `\1`: ", text, flags=re.MULTILINE)
    return re.sub(r"^ {8}", "  ", text, flags=re.MULTILINE)


def _returned_classes(member: Any) -> Iterator[type]:
    function = inspect.unwrap(_function_of(member))
    if inspect.isfunction(function):
        for name in re.findall(r"\w+", str(function.__annotations__.get("return", ""))):
            late = re.search(rf"^ +from (\S+) import .*\b{name}\b", inspect.getsource(function), re.MULTILINE)
            value = getattr(importlib.import_module(late[1]), name) if late else function.__globals__.get(name)
            if inspect.isclass(value) and _own_bases(value):
                yield value


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
