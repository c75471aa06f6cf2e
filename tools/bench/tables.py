"""Figures as Markdown, ready for docs/performance.md."""

from collections.abc import Sequence


def table(header: Sequence[str], rows: Sequence[Sequence[object]], *notes: str) -> str:
    """A table, and a list of notes under it."""
    lines = [header, ["---"] * len(header), *rows]
    text = "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)
    return "\n".join([text, "", *(f"- {note}" for note in notes)]).rstrip()


def seconds(value: float) -> str:
    """Three digits, in a unit that suits them."""
    unit, size = next((u for u in (("s", 1), ("ms", 1e-3)) if value >= u[1]), ("µs", 1e-6))
    return f"{value / size:.3g} {unit}" if value < 1000 * size else f"{value:.0f} s"


def gigabytes(value: float) -> str:
    """Bytes, in units of 10⁹."""
    return f"{value / 1e9:.2f} GB"


def at_least(claim: str, value: float, target: float, unit: str = "×") -> str:
    """A figure beside the target that it should reach."""
    outcome = "met" if value >= target else "**missed**"
    return f"{claim}: {value:.3g}{unit}. Target, at least {target:g}{unit}: {outcome}."


def at_most(claim: str, value: float, target: float, unit: str = "") -> str:
    """A figure beside the limit that it should keep."""
    outcome = "met" if value <= target else "**missed**"
    return f"{claim}: {value:.3g}{unit}. Target, at most {target:g}{unit}: {outcome}."
