"""The ways in which a figure in `results.json` is set against one in the paper."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import TypeVar, cast

from extremax.events import Estimate
from extremax.report.numbers import MISSING, counted, interval

AGREES, DIFFERS, UNSETTLED = "agrees", "differs", "unsettled"
HIGHER, LOWER = "higher", "lower"

Json = float | int | str | list["Json"] | dict[str, "Json"] | None
Results = dict[str, Json]
Source = str | Callable[[Results], float]
"""A path into the results, such as `modes/energy/3`, or a function of them."""

_ROUGH = 0.2
_Kind = TypeVar("_Kind")


@dataclass(frozen=True)
class Row:
    """A claim. `compare` returns our figure and the verdict; `why` is shown if they disagree."""

    claim: str
    paper: str
    compare: Callable[[Results], tuple[str, str]]
    why: str = ""


def _look_up(results: Results, source: Source) -> Json:
    if callable(source):
        return source(results)
    found: Json = results
    for part in source.split("/"):
        if isinstance(found, list):
            found = cast(list[Json], found)[int(part)]
        elif isinstance(found, dict):
            found = cast(dict[str, Json], found)[part]
        else:
            raise KeyError(part)
    return found


def at(results: Results, path: str, kind: type[_Kind]) -> _Kind:
    """Look up an entry of that kind."""
    if not isinstance(found := _look_up(results, path), kind):
        raise KeyError(path)
    return found


def _within(source: Source, low: float, high: float, form: str) -> Callable:
    def compare(results: Results) -> tuple[str, str]:
        found = _look_up(results, source)
        parts = found if isinstance(found, dict) else {"value": found}
        figures = (parts.get(name) for name in ("value", "low", "high"))
        ours = Estimate(*(x if isinstance(x, int | float) else None for x in figures))
        if ours.value is None:
            return MISSING, UNSETTLED
        least, most = (ours.value if end is None else end for end in (ours.low, ours.high))
        return interval(ours, form), HIGHER if least > high else LOWER if most < low else AGREES

    return compare


def equal(claim: str, value: float, source: Source, form: str = ".3f", why: str = "") -> Row:
    """The paper gives a figure."""
    return Row(claim, f"{value:g}", _within(source, value, value, form), why)


def roughly(claim: str, value: float, source: Source, form: str = ".3g", why: str = "") -> Row:
    """The paper gives a rough figure."""
    bounds = value * (1 - _ROUGH), value * (1 + _ROUGH)
    return Row(claim, f"≈ {value:g}", _within(source, *bounds, form), why)


def at_least(claim: str, value: float, source: Source, form: str = ".4f", why: str = "") -> Row:
    """The paper gives a lower bound."""
    return Row(claim, f"≥ {value:g}", _within(source, value, float("inf"), form), why)


def at_most(claim: str, value: float, source: Source, form: str = ".3g", why: str = "") -> Row:
    """The paper gives an upper bound."""
    return Row(claim, f"≤ {value:g}", _within(source, -float("inf"), value, form), why)


def waves(claim: str, expected: Sequence[str], source: str, first: int = 1, why: str = "") -> Row:
    """The dominant wavenumbers of consecutive modes, from mode number `first`."""

    def compare(results: Results) -> tuple[str, str]:
        found = at(results, source, list)[first - 1 :][: len(expected)]
        names = ["({},{})".format(*wave["wavenumber"]) for wave in found]
        text = ", ".join(f"{name} {w['share']:.0%}" for name, w in zip(names, found, strict=True))
        return text, AGREES if names == list(expected) else DIFFERS

    return Row(claim, ", ".join(expected), compare, why)


def suppressed(claim: str, law: str, free: str, why: str = "") -> Row:
    """The paper shows one controlled run without an event. The paths lead to verdicts."""

    def compare(results: Results) -> tuple[str, str]:
        ours, without = at(results, law, dict), at(results, free, dict)
        where = f", in {ours['runs_with_events']} of" if ours["events"] else " in"
        text = (
            f"{counted(ours['events'], 'event')}{where} {ours['runs']} runs; "
            f"{without['events']:,} without control"
        )
        return text, DIFFERS if ours["events"] else AGREES if without["events"] else UNSETTLED

    return Row(claim, "no event, in one run", compare, why)


def judged(claim: str, paper: str, name: str, why: str = "") -> Row:
    """A statement that the job itself has judged."""

    def compare(results: Results) -> tuple[str, str]:
        found = at(results, "claims", dict)[name]
        verdicts = {"confirmed": AGREES, "refuted": DIFFERS, "unsettled": UNSETTLED}
        return found["evidence"], verdicts[found["verdict"]]

    return Row(claim, paper, compare, why)
