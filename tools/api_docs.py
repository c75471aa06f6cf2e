"""Write docs/api.md from the public names' docstrings: `bazel run //tools:api_docs`."""

import functools
import inspect
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType
from typing import Any

import extremax

_PREAMBLE = """# API reference

Samples lie along the first axis, and a state keeps its own shape. Arrays may be NumPy or JAX.
This page is generated from the docstrings by `tools/bazelw run //tools:api_docs`."""
_SECTION = re.compile(r"^(\w+):\n((?:(?:    .*)?(?:\n|$))+)", re.MULTILINE)
_LISTS = ("Args", "Attributes", "Raises")


def markdown(docstring: str) -> str:
    """Turn the sections of a Google-style docstring into lists and paragraphs."""

    def section(match: re.Match[str]) -> str:
        title, body = match[1], textwrap.dedent(match[2]).strip()
        if title in _LISTS:
            body = re.sub(r"^(\S[^:\n]*):", r"- `\1`:", re.sub(r"\n +", " ", body), flags=re.M)
        return f"**{'Arguments' if title == 'Args' else title}**\n\n{body}\n\n"

    return _SECTION.sub(section, docstring).strip()


def call(name: str, function: Any) -> str:
    """How `function` is called, with its defaults and without `self`."""
    parameters = [
        parameter.replace(annotation=inspect.Parameter.empty)
        for parameter in inspect.signature(function).parameters.values()
        if parameter.name not in ("self", "cls")
    ]
    text = re.sub(r"<function (\S+) at \w+>", r"\1", str(inspect.Signature(parameters)))
    return name + " ".join(text.split())


def _entry(name: str, thing: Any) -> Iterator[str]:
    yield f"### `{name}`"
    if inspect.isclass(thing) or inspect.isroutine(inspect.unwrap(thing)):
        if not inspect.isabstract(thing):
            line = call(name, thing.__init__ if _has_init(thing) else thing)
            yield "```text\n" + textwrap.fill(line, 100, subsequent_indent="    ") + "\n```"
        yield markdown(inspect.getdoc(thing) or "")
    else:
        yield f"Equal to `{thing!r}`."
    if inspect.isclass(thing):
        yield from _members(thing)


def _has_init(thing: Any) -> bool:
    return inspect.isclass(thing) and thing.__init__ is not object.__init__


def _members(cls: type) -> Iterator[str]:
    owners = [owner for owner in cls.__mro__ if owner.__module__.startswith("extremax")]
    # Anything that a public base class defines is described there.
    described = [base for base in owners[1:] if _is_public(base)]
    names = [name for owner in owners if owner not in described for name in vars(owner)]
    for name in dict.fromkeys(names):
        member = inspect.getattr_static(cls, name) if name in dir(cls) else None
        if member is None or (name.startswith("_") and name != "__call__"):
            continue
        if isinstance(member, property | functools.cached_property):
            heading = f".{name}"
        elif callable(member) or isinstance(member, classmethod):
            member = getattr(cls, name)
            heading = call("self" if name == "__call__" else f".{name}", member)
        else:
            continue
        if member.__doc__ and not inspect.isclass(member):
            yield f"**`{heading}`** {markdown(inspect.cleandoc(member.__doc__))}"
    if described:
        yield f"It has the members of `{described[0].__name__}` too."


def _is_public(cls: type) -> bool:
    package = getattr(extremax, cls.__module__.split(".")[1], None)
    return cls.__name__ in getattr(package, "__all__", ())


def _module(module: ModuleType, prefix: str) -> Iterator[str]:
    yield f"## `{module.__name__}`"
    yield markdown(inspect.getdoc(module) or "")
    for name in sorted(module.__all__, key=str.lower):
        if not isinstance(thing := getattr(module, name), ModuleType):
            yield from _entry(f"{prefix}.{name}", thing)


def render() -> str:
    """The whole page."""
    blocks = [_PREAMBLE, *_module(extremax, "extremax")]
    for name in extremax.__all__:
        if isinstance(module := getattr(extremax, name), ModuleType):
            blocks += _module(module, name)
    return "\n\n".join(filter(None, blocks)) + "\n"


if __name__ == "__main__":
    page = Path(os.environ.get("BUILD_WORKSPACE_DIRECTORY", "."), "docs", "api.md")
    page.write_text(render(), encoding="utf-8")
    print(f"Wrote {page}")
