"""Calling a simulator's step on some states. Worker processes import this, so it needs no JAX."""

import copy
from collections.abc import Callable, Sequence
from typing import NamedTuple


class Failure(NamedTuple):
    """What a step raised, as text, since not every exception can be sent between processes."""

    message: str


class Opaque:
    """A user's function, which JAX may then hash and compare, whatever it holds."""

    def __init__(self, function: Callable[..., object]) -> None:
        self.function = function

    def __call__(self, *arguments: object) -> object:
        return self.function(*arguments)


def call_each(function: Callable[..., object], calls: Sequence[tuple]) -> list[object]:
    """The result of each call, or its `Failure`. A step may reuse the array that it returns."""
    found = []
    for arguments in calls:
        try:
            found.append(copy.deepcopy(function(*arguments)))
        except Exception as error:
            found.append(Failure(f"{type(error).__name__}: {error}"))
    return found
