"""A part of a report that brings its own words, figures, pictures and tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace

from extremax.report.page import Line, Picture, Report, Table


@dataclass(frozen=True)
class Section:
    """`figures` go into `results.json`. `draw` is called only for the page, since it is slow.

    A job also prints the `headline`, and saves the `checkpoints`.
    """

    findings: Sequence[str] = ()
    warnings: Sequence[str] = ()
    figures: Mapping[str, object] = field(default_factory=dict)
    tables: Sequence[Table] = ()
    draw: Callable[[], list[Picture]] = list
    verdict: Sequence[Line] = ()
    headline: Mapping[str, str] = field(default_factory=dict)
    checkpoints: Mapping[str, object] = field(default_factory=dict)

    def __add__(self, other: "Section") -> "Section":
        return Section(
            (*self.findings, *other.findings),
            (*self.warnings, *other.warnings),
            {**self.figures, **other.figures},
            (*self.tables, *other.tables),
            lambda: self.draw() + other.draw(),
            (*self.verdict, *other.verdict),
            {**self.headline, **other.headline},
            {**self.checkpoints, **other.checkpoints},
        )

    def added_to(self, report: Report) -> Report:
        """The report, with this after each of its parts."""
        return replace(
            report,
            findings=[*report.findings, *self.findings],
            warnings=[*report.warnings, *self.warnings],
            pictures=[*report.pictures, *self.draw()],
            tables=[*report.tables, *self.tables],
            verdict=[*report.verdict, *self.verdict],
        )


Part = str | Picture | Table | Section
"""A string is a finding."""


def join(*parts: Part | None) -> Section:
    """The parts in order, without those that are `None`. Of two equal keys, the later counts."""
    whole = Section()
    for part in filter(None, parts):
        if isinstance(part, str):
            part = Section([part])
        elif isinstance(part, Table):
            part = Section(tables=[part])
        elif isinstance(part, Picture):
            part = Section(draw=[part].copy)
        whole += part
    return whole
