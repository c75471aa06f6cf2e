import inspect
from pathlib import Path

import extremax
from tools import api_docs


def test_the_reference_is_current():
    page = Path(__file__).parents[1] / "docs" / "api.md"
    is_current = page.read_text(encoding="utf-8") == api_docs.render()
    assert is_current, "Run `tools/bazelw run //tools:api_docs`."


def test_every_public_function_and_class_has_a_docstring():
    things = {name: getattr(extremax, name) for name in extremax.__all__}
    for prefix, module in list(things.items()):
        if inspect.ismodule(module):
            things |= {f"{prefix}.{name}": getattr(module, name) for name in module.__all__}
    # A dataclass with no docstring is given its signature as one.
    bare = [
        name
        for name, thing in things.items()
        if not thing.__doc__ or thing.__doc__.startswith(name.split(".")[-1] + "(")
    ]
    assert bare == []


def test_sections_become_lists():
    docstring = "Add.\n\nArgs:\n    a: One: the first,\n        and more.\n    b: Two."
    docstring += "\n\nReturns:\n    a+b."
    assert api_docs.markdown(docstring) == (
        "Add.\n\n**Arguments**\n\n- `a`: One: the first, and more.\n- `b`: Two.\n\n"
        "**Returns**\n\na+b."
    )


def test_a_call_shows_defaults_and_keywords():
    def method(self, x: int, *, by: float = 2.0) -> float: ...

    assert api_docs.call("scale", method) == "scale(x, *, by=2.0)"
