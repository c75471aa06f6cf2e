"""Progress with the time remaining: bars on a terminal and in a notebook, lines elsewhere."""

import contextlib
import html
import importlib
import threading
import time
from collections.abc import Iterator

from rich.console import Console
from rich.progress import (
    BarColumn,
    MofNCompleteColumn,
    Progress,
    TaskID,
    TextColumn,
    TimeRemainingColumn,
)


def duration(seconds: float) -> str:
    """In the unit that suits it."""
    if seconds < 90:
        return f"{seconds:.0f} s"
    return f"{seconds / 60:.0f} min" if seconds < 5400 else f"{seconds / 3600:.1f} h"


class Listener:
    """Hears how a run is going. This one says nothing."""

    def say(self, text: str) -> None:
        """Pass on one sentence."""

    def advance(self, label: str, done: int, total: int, *, resumed: bool = False) -> None:
        """Note that `done` of the `total` chunks of a stage are there."""


class Lines(Listener):
    """One line for each chunk."""

    def __init__(self, console: Console) -> None:
        self.console = console
        self._since: dict[str, tuple[float, int]] = {}

    def say(self, text: str) -> None:
        self.console.print(text, soft_wrap=True)

    def advance(self, label: str, done: int, total: int, *, resumed: bool = False) -> None:
        if status := self._status(label, done, total, resumed):
            self.say(f"{label}: {status}")

    def _status(self, label: str, done: int, total: int, resumed: bool) -> str:
        now = time.monotonic()
        if resumed or not done:
            self._since[label] = (now, done)
            return "resumed" if done == total else ""
        began, before = self._since.setdefault(label, (now, 0))
        spent, computed = now - began, done - before
        left = f"{duration(spent / max(computed, 1) * (total - done))} left"
        return f"{done}/{total}, {left if done < total else 'took ' + duration(spent)}"


class Bars(Lines):
    """A bar for each stage under way, and a line for each finished one."""

    def __init__(self, console: Console, progress: Progress) -> None:
        super().__init__(console)
        self._progress = progress
        self._tasks: dict[str, TaskID] = {}
        self._lock = threading.Lock()

    def advance(self, label: str, done: int, total: int, *, resumed: bool = False) -> None:
        with self._lock:
            if label not in self._tasks:
                self._tasks[label] = self._progress.add_task(label, total=total)
            if resumed or not done:
                self._progress.reset(self._tasks[label], total=total, completed=done)
            self._progress.update(self._tasks[label], completed=done)
            if done == total:
                self._progress.remove_task(self._tasks.pop(label))
        if resumed or done in (0, total):
            super().advance(label, done, total, resumed=resumed)


class Notebook(Lines):
    """One bar in the cell's output, redrawn in place. Unlike Rich's, it needs no widgets."""

    def __init__(self, console: Console) -> None:
        super().__init__(console)
        display = importlib.import_module("IPython.display").display
        self._output = display({"text/plain": "starting"}, raw=True, display_id=True)

    def advance(self, label: str, done: int, total: int, *, resumed: bool = False) -> None:
        self.show(f"{label}: {self._status(label, done, total, resumed) or 'working'}", done, total)

    def show(self, text: str, done: int, total: int) -> None:
        """Redraw the bar."""
        bar = f'<progress value="{done}" max="{total}"></progress> {html.escape(text)}'
        self._output.update({"text/plain": text, "text/html": bar}, raw=True)


def open_console(*, quiet: bool = False, stderr: bool = False) -> Console:
    """A console that prints users' text as it is."""
    return Console(markup=False, highlight=False, emoji=False, quiet=quiet, stderr=stderr)


@contextlib.contextmanager
def listening(console: Console, wanted: bool | None = True) -> Iterator[Listener]:
    """The listener that suits the console. With `wanted=None`, only where someone is watching."""
    if not (console.is_terminal or console.is_jupyter if wanted is None else wanted):
        yield Listener()
    elif console.is_jupyter:
        start, notebook = time.monotonic(), Notebook(console)
        yield notebook
        notebook.show(f"finished in {duration(time.monotonic() - start)}", 1, 1)
    elif console.is_terminal:
        label = TextColumn("{task.description}", markup=False)
        columns = (label, BarColumn(), MofNCompleteColumn(), TimeRemainingColumn())
        with Progress(*columns, console=console, transient=True, speed_estimate_period=3600) as bar:
            yield Bars(console, bar)
    else:
        yield Lines(console)
