"""The report: one HTML file that reads offline."""

import base64
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from html import escape

from extremax import __version__

TOPICS = MECHANISM, FORECAST, CONTROL = "Mechanism", "Forecast", "Control"
_NOT_TRUSTED = "Not trusted: "
_INTERVAL = re.compile(r"(\([-+\d.e%]+–[-+\d.e%]+\))")


@dataclass(frozen=True)
class Picture:
    """A PNG image, with a caption that says what to see in it."""

    title: str
    caption: str
    png: bytes = field(repr=False)

    @property
    def source(self) -> str:
        """The image as a data URL."""
        return "data:image/png;base64," + base64.b64encode(self.png).decode()


@dataclass(frozen=True)
class Table:
    """Rows of text under a header."""

    title: str
    caption: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]


@dataclass(frozen=True)
class Line:
    """One line of a verdict. Its `caution` says why a reader must not rely on it."""

    topic: str
    text: str
    caution: str = ""

    def __str__(self) -> str:
        return " ".join(filter(None, [f"{self.topic}:", self.text, self.caution]))


class Doubt(str):
    """A warning that bears on some lines of the verdict, where its short `reason` then stands."""

    topics: tuple[str, ...]
    reason: str


def doubt(text: str, reason: str, *topics: str) -> str:
    """With no topics, a plain warning."""
    found = Doubt(text)
    found.topics, found.reason = topics, reason
    return found


def judged(lines: Sequence[Line], warnings: Sequence[str]) -> tuple[Line, ...]:
    """The lines, each with the reason of every warning that bears on it."""

    def with_reasons(line: Line) -> Line:
        caution = line.caution.removeprefix(_NOT_TRUSTED)
        reasons = [w.reason for w in warnings if isinstance(w, Doubt) and line.topic in w.topics]
        new = (reason for reason in dict.fromkeys(reasons) if reason not in caution)
        caution = " ".join([*new, caution]).strip()
        return replace(line, caution=caution and _NOT_TRUSTED + caution)

    return tuple(map(with_reasons, lines))


def trusted(lines: Sequence[Line]) -> dict[str, bool]:
    """Whether one may rely on each part of the verdict. A part that is absent is not trusted."""
    cautions = {line.topic: line.caution for line in lines}
    return {topic.lower(): cautions.get(topic) == "" for topic in TOPICS}


@dataclass(frozen=True)
class Report:
    """The verdict and the first picture, then the details. Every string is shown as plain text."""

    title: str
    findings: Sequence[str]
    warnings: Sequence[str] = ()
    pictures: Sequence[Picture] = ()
    tables: Sequence[Table] = ()
    notes: Sequence[str] = ()
    """What was read and what was chosen for the user, which follows the verdict."""
    verdict: Sequence[Line] = ()
    """Without one, the findings open the page, so they should be few."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "verdict", judged(self.verdict, self.warnings))

    def html(self) -> str:
        """The whole page."""
        import jinja2  # Most results are never shown as a page.

        pages = jinja2.Environment(
            loader=jinja2.PackageLoader("extremax.report"),
            autoescape=True,
            undefined=jinja2.StrictUndefined,
        )
        pages.filters["around_intervals"] = _INTERVAL.split
        return pages.get_template("page.html").render(report=self, version=__version__)

    def frame(self) -> str:
        """The page as an element of another, such as a notebook, whose style it leaves alone."""
        return (
            f'<iframe title="{escape(self.title)}" srcdoc="{escape(self.html())}" sandbox '
            'style="width: 100%; height: 48rem; border: 0; resize: vertical"></iframe>'
        )
