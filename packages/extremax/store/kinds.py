"""Which modules can be stored, and how each is taken apart into JSON and arrays and put back.

A description names a class only by a key into the table of this library's own modules. Nothing
that it names is imported, evaluated or called.
"""

import dataclasses
import importlib
import inspect
import math
import sys
from collections.abc import Callable

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import ArrayLike, PyTree

from extremax._checks import is_concrete

Description = bool | int | float | str | list | dict | None
"""A value as JSON."""

PACKAGES = ("solvers", "cobras", "svm_jax", "events", "control", "fno", "surrogates")
# A stored name never changes, wherever its class moves.
_STORED_UNDER = {"surrogates": "fno"}


def kinds_in(package: str) -> dict[str, type]:
    """The concrete modules that one of `PACKAGES` defines, by their stored names."""
    root = importlib.import_module(f"extremax.{package}").__name__
    kinds: dict[str, type] = {}
    for name, source in list(sys.modules.items()):
        if not f"{name}.".startswith(f"{root}.") or name.endswith("_test"):
            continue
        for cls in vars(source).values():
            defined_here = inspect.isclass(cls) and cls.__module__ == name
            if defined_here and issubclass(cls, eqx.Module) and not _is_abstract(cls):
                kind = f"{_STORED_UNDER.get(package, package)}.{cls.__name__}"
                if kinds.setdefault(kind, cls) is not cls:
                    raise TypeError(f"Two modules would both be stored as {kind}. Rename one.")
    return kinds


def _is_abstract(cls: type) -> bool:
    return inspect.isabstract(cls) or bool(getattr(cls, "__abstractvars__", ()))


def kind_of(cls: type) -> str | None:
    """The stored name of a class, or `None` if it is not one of this library's modules."""
    library, package, *_ = [*cls.__module__.split("."), ""]
    if library != "extremax" or package not in PACKAGES:
        return None
    return next((kind for kind, ours in kinds_in(package).items() if ours is cls), None)


def describe(value: PyTree, where: str, arrays: list[np.ndarray]) -> Description:
    """Return `value` as JSON. Its arrays are appended to `arrays` and named by their index."""
    if eqx.is_array(value) and type(value) is not np.str_:
        return _describe_array(value, where, arrays)
    if type(value) is float and not math.isfinite(value):
        return {"float": repr(value)}
    if value is None or type(value) in (bool, int, float, str, np.str_):
        return value
    if type(value) is tuple or type(value) is list:
        items = [describe(item, f"{where}[{i}]", arrays) for i, item in enumerate(value)]
        return {type(value).__name__: items}
    if type(value) is dict and all(isinstance(key, str) for key in value):
        pairs = [[key, describe(item, f"{where}[{key!r}]", arrays)] for key, item in value.items()]
        return {"dict": pairs}
    if isinstance(value, eqx.Module) and (kind := kind_of(type(value))):
        names = [f.name for f in dataclasses.fields(value) if f.metadata.get("stored", True)]
        fields = {name: describe(getattr(value, name), f"{where}.{name}", arrays) for name in names}
        return {"kind": kind, "fields": fields}
    if callable(value) or isinstance(value, eqx.Module):
        raise TypeError(
            f"Cannot save {where}: it is code from outside extremax "
            f"({getattr(value, '__name__', type(value).__name__)}), and a checkpoint holds data "
            "only, so that loading it runs nothing. Save the fitted parts, and build this one "
            "in your program."
        )
    raise TypeError(
        f"Cannot save {where}: it is a {type(value).__name__}. A checkpoint holds arrays, numbers, "
        "strings, None, tuples and the modules of extremax."
    )


def is_storable(value: PyTree) -> bool:
    """Whether it holds only data and this library's modules."""
    try:
        describe(value, "value", [])
    except TypeError:
        return False
    return True


def _describe_array(
    value: jax.Array | np.ndarray | np.generic, where: str, arrays: list[np.ndarray]
) -> dict[str, Description]:
    if not is_concrete(value):
        raise TypeError(f"Cannot save {where} from inside jit, vmap or grad. Save the result.")
    if not (jnp.issubdtype(value.dtype, jnp.number) or value.dtype == np.bool_):
        raise TypeError(f"Cannot save {where}: it holds {value.dtype}, not numbers.")
    if isinstance(value, jax.Array):
        # A weakly typed number adopts the precision of what it meets, as a Python number does.
        holder = "weak" if value.weak_type and value.ndim == 0 else "jax"
    else:
        holder = "numpy" if isinstance(value, np.ndarray) else "scalar"
    arrays.append(np.asarray(value))
    shape = list(value.shape)
    return {"array": len(arrays) - 1, "shape": shape, "dtype": value.dtype.name, "holder": holder}


def rebuild(description: Description, read_array: Callable[[dict], ArrayLike]) -> PyTree:
    """Undo `describe`. `read_array` turns the description of an array into the array."""
    match description:
        case {"array": _}:
            return read_array(description)
        case {"float": text}:
            return float(text)
        case {"tuple": items}:
            return tuple(rebuild(item, read_array) for item in items)
        case {"list": items}:
            return [rebuild(item, read_array) for item in items]
        case {"dict": pairs}:
            return {key: rebuild(item, read_array) for key, item in pairs}
        case {"kind": str(kind), "fields": dict(fields)}:
            values = {name: rebuild(item, read_array) for name, item in fields.items()}
            return _assemble(kind, values)
        case dict() | list():
            raise _unknown(f"a value described as {str(description)[:60]}")
        case _:
            return description


def _assemble(kind: str, values: dict[str, PyTree]) -> eqx.Module:
    homes = [p for p in PACKAGES if kind.startswith(f"{_STORED_UNDER.get(p, p)}.")]
    cls = next(filter(None, (kinds_in(package).get(kind) for package in homes)), None)
    if cls is None:
        raise _unknown(f"a {kind}")
    fields = dataclasses.fields(cls)
    if extra := sorted(values.keys() - {field.name for field in fields}):
        raise _unknown(f"the field {extra[0]} of {kind}")
    # A constructor takes settings and derives the fields from them, so it cannot be run backwards.
    module = object.__new__(cls)
    for field in fields:
        value = values[field.name] if field.name in values else _default(kind, field)
        object.__setattr__(module, field.name, value)
    return module


def _default(kind: str, field: dataclasses.Field) -> PyTree:
    """The value of a field that was added after the checkpoint was written."""
    if field.default is not dataclasses.MISSING:
        value = field.default
    elif field.default_factory is not dataclasses.MISSING:
        value = field.default_factory()
    else:
        raise ValueError(f"The checkpoint lacks the field {field.name} of {kind}.")
    converter = field.metadata.get("converter")
    return converter(value) if converter else value


def _unknown(what: str) -> ValueError:
    return ValueError(
        f"The checkpoint holds {what}, which this release does not know. If a newer release "
        "wrote it, upgrade extremax."
    )
