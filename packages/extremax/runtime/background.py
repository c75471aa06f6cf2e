"""Stages that run beside others, so that no core idles while one compiles or waits for a device."""

import contextlib
import contextvars
import functools
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Mapping
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextlib import AbstractContextManager
from typing import ClassVar, TypeVar

import jax
import numpy as np

from extremax.runtime import devices

_Found = TypeVar("_Found")
_BUSY = 2, 4  # Threads at work: one for each core, within these bounds.
_THREADS = 16  # With those that wait.


def once(
    task: Callable[[], _Found],
    waiting: Callable[[], AbstractContextManager[None]] = contextlib.nullcontext,
) -> Callable[[], _Found]:
    """The first thread to call this runs the task. Others wait, and get the same outcome."""
    first, outcome = threading.Lock(), Future[_Found]()

    def call() -> _Found:
        if first.acquire(blocking=False):
            try:
                outcome.set_result(task())
            except BaseException as error:
                outcome.set_exception(error)
        with contextlib.nullcontext() if outcome.done() else waiting():
            return outcome.result()

    return call


class Pending(Mapping[str, _Found]):
    """Results by name. To look one up waits for it."""

    def __init__(self, waiting: Mapping[str, Callable[[], _Found]]) -> None:
        self._waiting = waiting

    def __getitem__(self, name: str) -> _Found:
        return self._waiting[name]()

    def __iter__(self) -> Iterator[str]:
        return iter(self._waiting)

    def __len__(self) -> int:
        return len(self._waiting)


class Background:
    """Starts tasks whose results are needed later. This one runs each only when it is needed."""

    overlaps: ClassVar[bool] = False

    def begin(self, task: Callable[[], _Found]) -> Callable[[], _Found]:
        """Return a function that waits for the task's result, or runs it if no thread has."""
        return once(task)

    def each(self, tasks: Iterable[Callable[[], _Found]]) -> list[_Found]:
        """The results of tasks that do not depend on each other."""
        tasks = [once(task) for task in tasks]
        for task in reversed(tasks[1:]):  # From the far end, while this thread takes the near one.
            self.begin(task)
        return [task() for task in tasks]

    def alone(self, name: str) -> AbstractContextManager[object]:
        """Keeps other threads from the work of that name, such as a stage that two tasks need."""
        return contextlib.nullcontext()

    def check(self) -> None:
        """Raise if the run has ended, so that a task which outlives it stops."""


class _Threads(Background):
    """Tasks start in their order, whenever a core is free. A thread that waits frees its own."""

    overlaps = True

    def __init__(self) -> None:
        self._free = int(np.clip(devices._cores(), *_BUSY)) - 1
        self._pool, self._ended = ThreadPoolExecutor(_THREADS), threading.Event()
        self._lock, self._queue = threading.Lock(), deque[Callable[[], None]]()
        self._names: dict[str, AbstractContextManager[object]] = {}
        self._unsettled: set[Callable[[], None]] = set()

    def begin(self, task: Callable[[], _Found]) -> Callable[[], _Found]:
        x64, call = jax.dtypes.canonicalize_dtype(np.float64) == np.float64, once(task, self._idle)

        def settle() -> None:
            with jax.enable_x64(x64), contextlib.suppress(Exception):  # Whoever asks will hear.
                call()
            self._unsettled.discard(settle)

        self._unsettled.add(settle)
        self._queue.append(functools.partial(contextvars.copy_context().run, settle))
        self._release(0)
        return call

    def _release(self, cores: int) -> None:
        with self._lock:
            self._free += cores
            while self._free > 0 and self._queue and not self._ended.is_set():
                self._free -= 1
                self._pool.submit(self._work, self._queue.popleft())

    def _work(self, task: Callable[[], None]) -> None:
        try:
            task()
        finally:
            self._release(1)

    @contextlib.contextmanager
    def _idle(self) -> Iterator[None]:
        self._release(1)
        try:
            yield
        finally:
            self._release(-1)

    def alone(self, name: str) -> AbstractContextManager[object]:
        return self._names.setdefault(name, threading.Lock())

    def shares_settings(self) -> bool:
        """Whether JAX is set in the other threads as it is in this one."""
        theirs: Future[Mapping[str, object]] = Future()
        self.begin(lambda: theirs.set_result(jax.config.values))
        return theirs.result() == jax.config.values

    def finish(self) -> None:
        while unsettled := self._unsettled.copy():
            unsettled.pop()()

    def check(self) -> None:
        if self._ended.is_set():
            raise CancelledError

    def end(self) -> None:
        with self._lock:
            self._ended.set()
        self._pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for them.


@contextlib.contextmanager
def overlapping(wanted: bool = True) -> Iterator[Background]:
    """All that was begun has ended when this does, so a run folder never depends on timing.

    Tasks take turns on several hosts, which must keep in step; on a card, whose memory is planned
    for one; and within a `with` block of JAX's settings, which would not reach other threads.
    """
    threads = _Threads()
    try:
        alone = jax.process_count() == 1 and jax.default_backend() == "cpu"
        yield threads if wanted and alone and threads.shares_settings() else Background()
        threads.finish()
    finally:
        threads.end()
