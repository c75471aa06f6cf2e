"""The entries of a system's `args`, by name."""

import jax
import numpy as np
from jaxtyping import PyTree


def _flatten(args: PyTree) -> tuple[dict[str, PyTree], PyTree]:
    def is_numbers(node: PyTree) -> bool:
        plain = node is not args and type(node) in (list, tuple)
        return plain and all(isinstance(item, int | float) for item in node)

    pairs, structure = jax.tree.flatten_with_path(args, is_numbers)
    names = (jax.tree_util.keystr(path, simple=True, separator=".") or "args" for path, _ in pairs)
    return dict(zip(names, (leaf for _, leaf in pairs), strict=True)), structure


def named_args(args: PyTree) -> dict[str, PyTree]:
    """Those that hold real numbers, under names such as `pump` or `cavity.loss`."""
    leaves = {
        name: np.asarray(x) if isinstance(x, list | tuple) else x
        for name, x in _flatten(args)[0].items()
    }
    return {
        name: x
        for name, x in leaves.items()
        if type(x) in (int, float) or getattr(getattr(x, "dtype", None), "kind", "") in ("f", "i")
    }


def replaced(args: PyTree, changes: dict[str, PyTree]) -> PyTree:
    """The same tree, with other values under some names."""
    leaves, structure = _flatten(args)
    return structure.unflatten((leaves | changes).values())


def relative_errors(
    args: dict[str, PyTree], widths: dict[str, float], key: jax.Array
) -> dict[str, jax.Array]:
    """For each entry of each named one, uniform within its width."""
    keys = jax.random.split(key, len(widths))
    return {
        name: jax.random.uniform(key, np.shape(args[name]), minval=-width, maxval=width)
        for (name, width), key in zip(sorted(widths.items()), keys, strict=True)
    }


def off_by(args: dict[str, PyTree], errors: dict[str, PyTree]) -> dict[str, PyTree]:
    """The named ones, with those relative errors."""
    return {name: args[name] * (1 + error) for name, error in errors.items()}
