"""Stages that run beside others, so that no core idles while one compiles or waits for a device."""

import contextlib
import functools
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor
from typing import TypeVar

import jax
import numpy as np

_Found = TypeVar("_Found")
_THREADS = 2


class Background:
    """Starts tasks whose results are needed later. This one runs each only when it is needed."""

    def begin(self, task: Callable[[], _Found]) -> Callable[[], _Found]:
        """Return a function that waits for the task's result."""
        return functools.cache(task)

    def check(self) -> None:
        """Raise if the run has ended, so that a task which outlives it stops."""


class _Threads(Background):
    def __init__(self) -> None:
        self._pool, self._ended = ThreadPoolExecutor(_THREADS), threading.Event()

    def begin(self, task: Callable[[], _Found]) -> Callable[[], _Found]:
        x64 = jax.dtypes.canonicalize_dtype(np.float64) == np.float64

        def run() -> _Found:
            with jax.enable_x64(x64):  # It belongs to a thread.
                return task()

        return self._pool.submit(run).result

    def check(self) -> None:
        if self._ended.is_set():
            raise CancelledError

    def end(self) -> None:
        self._ended.set()
        self._pool.shutdown(wait=False, cancel_futures=True)  # Ctrl-C must not wait for them.


@contextlib.contextmanager
def overlapping() -> Iterator[Background]:
    """For a job. A caller's own JAX settings would not reach other threads.

    Tasks take turns on several hosts, which must keep in step, and on a card, whose memory is
    planned for one.
    """
    if jax.process_count() > 1 or jax.default_backend() != "cpu":
        yield Background()
        return
    threads = _Threads()
    try:
        yield threads
    finally:
        threads.end()
