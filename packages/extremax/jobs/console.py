"""What a job prints: bars with the time remaining on a terminal, plain lines elsewhere."""

import contextlib
import time
from collections.abc import Iterator, Mapping

from rich.console import Console
from rich.progress import BarColumn, MofNCompleteColumn, Progress, TextColumn, TimeRemainingColumn
from rich.table import Table

from extremax.analysis.workspace import Listener


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Lines(Listener):
    """One line for each chunk."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self._since = (time.monotonic(), 0)

    def say(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    def advance(self, name: str, done: int, total: int, *, resumed: bool = False) -> None:
        now = time.monotonic()
        if resumed or not done:
            self._since = (now, done)
            if done == total:
                self.say(f"{name}: resumed")
            return
        spent, computed = now - self._since[0], done - self._since[1]
        left = f"{duration(spent / max(computed, 1) * (total - done))} left"
        self.say(f"{name}: {done}/{total}, {left if done < total else 'took ' + duration(spent)}")


class Bars(Lines):
    """A bar for the stage under way, and a line for each finished one."""

    def __init__(self, console: Console, progress: Progress) -> None:
        super().__init__(console)
        self._progress = progress
        self._task = progress.add_task("starting")

    def advance(self, name: str, done: int, total: int, *, resumed: bool = False) -> None:
        if resumed or not done:
            self._progress.reset(self._task, description=name, total=total, completed=done)
        self._progress.update(self._task, completed=done)
        if resumed or done in (0, total):
            super().advance(name, done, total, resumed=resumed)


@contextlib.contextmanager
def listening(console: Console) -> Iterator[Listener]:
    """The listener that suits the console."""
    if not console.is_terminal:
        yield Lines(console)
        return
    name = TextColumn("{task.description}", markup=False)
    columns = (name, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
    with Progress(*columns, console=console, transient=True, speed_estimate_period=3600) as bars:
        yield Bars(console, bars)


def open_console(*, quiet: bool) -> Console:
    """A console that prints users' text as it is."""
    return Console(markup=False, highlight=False, emoji=False, quiet=quiet)


def print_findings(console: Console, headline: Mapping[str, str]) -> None:
    """A short table."""
    table = Table(show_header=False)
    for row in headline.items():
        table.add_row(*row)
    console.print(table)
