"""Where the calls of an outside simulator run, and what becomes of those that fail."""

import contextlib
import copy
import functools
import inspect
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError, Executor
from typing import TypeVar, cast

import jax
import numpy as np
from jaxtyping import PyTree

from extremax._calls import Failure, call_each

_IDLE_SECONDS = 60
_Function = TypeVar("_Function", bound=Callable[..., object])


Witness = tuple[tuple, list[np.ndarray]]
"""The arguments of a call on one state, and the leaves of its result."""


class SimulatorError(RuntimeError, ValueError):
    """The simulator cannot go on, whatever state it is given."""


class Host:
    """Runs calls in this process, one at a time, or on workers.

    A call that fails is tried again, alone. If it fails again while an earlier one still works,
    its state is to blame, and that run is lost. Otherwise all stops, and nothing wrong is stored.

    Attributes:
        steps: How many states have been advanced.
        seconds: The time that took.
        most: Steps beyond which it refuses.
        lost: How many states it could not advance.
        first_loss: Why the first of those.
    """

    def __init__(self, workers: int | Executor, batched: bool) -> None:
        self.workers, self.batched = workers, batched
        self.steps, self.seconds, self.most, self.lost, self.first_loss = 0, 0.0, np.inf, 0, ""
        self._pool: Executor | None = None
        self._fault: BaseException | None = None
        self._lock, self._sessions, self._calls = threading.Lock(), 0, 0
        self._witnesses: dict[Callable[..., object], Witness] = {}

    @property
    def width(self) -> int:
        """Into how many parts to cut a batch. The size of a user's executor is unknown."""
        return self.workers if isinstance(self.workers, int) else 4 * (os.cpu_count() or 1) + 32

    def run(
        self,
        function: Callable[..., object],
        calls: Sequence[Callable[[], tuple]],
        each: Sequence[int],
    ) -> list[object]:
        """The result of each call, which advances so many states, or its `Failure`.

        A call is a function that gives fresh arguments, since a step may write to its own.
        """
        with self._lock:
            began = time.perf_counter()
            found = self._try(function, calls, sum(each))
            for index in [i for i, result in enumerate(found) if isinstance(result, Failure)]:
                (found[index],) = self._try(function, [calls[index]], each[index])
            self.seconds += time.perf_counter() - began
            return found

    def check(self, function: Callable[..., object], witness: Witness | None, *, now: bool) -> None:
        """Repeat the first call that worked: `now`, and else after 1, 2, 4, … calls.

        `witness` is one that has just worked.
        """
        if function not in self._witnesses:
            if witness is None:
                return
            self._witnesses[function] = witness
        self._calls += 1
        if not now and self._calls & (self._calls - 1):
            return
        arguments, before = self._witnesses[function]
        (again,) = self.run(function, [lambda: copy.deepcopy(arguments)], [1])
        after = [] if isinstance(again, Failure) else list(map(np.ravel, jax.tree.leaves(again)))
        if not (after and all(np.isfinite(x).all() for x in after)):
            why = again.message if isinstance(again, Failure) else "It gives NaN"
            raise SimulatorError(
                f"The simulator now fails at a state that it advanced before. {why}. With `out=`, "
                "finished work is kept, and the same call resumes."
            )
        old, new = (np.concatenate(x) for x in (list(map(np.ravel, before)), after))
        rounding = np.finfo(np.result_type(old, np.float32)).eps ** 0.5
        if np.abs(new * 1.0 - old).max() > rounding * np.abs(old).max():
            raise SimulatorError(
                "The simulator gave two results for one state, so it keeps hidden state or draws "
                "its own noise. Put all that it remembers into the state, a time too. Draw noise "
                "from the Generator of `takes_key=True`."
            )

    def has_worked(self, function: Callable[..., object]) -> bool:
        """Whether any call of it has."""
        return function in self._witnesses

    def _try(
        self, function: Callable[..., object], calls: Sequence[Callable[[], tuple]], steps: int
    ) -> list[object]:
        if self._fault is not None:
            raise self._fault
        if self.steps + steps > self.most:
            raise SimulatorError("The budget of steps is spent. Raise `budget`.")
        self.steps += steps
        if self.workers == 1:
            return call_each(function, [call() for call in calls])
        pool, found = self._executor(), []
        parts = np.array_split(np.arange(len(calls)), min(len(calls), self.width))
        try:
            waiting = [
                pool.submit(call_each, function, [calls[i]() for i in part]) for part in parts
            ]
        except BrokenExecutor as error:
            return [self._death(error)] * len(calls)
        for part, future in zip(parts, waiting, strict=True):
            try:
                found += future.result()
            except (Exception, CancelledError) as error:  # Each executor has its own for a death.
                found += [self._death(error)] * len(part)
        return found

    def _executor(self) -> Executor:
        if isinstance(self.workers, Executor):
            return self.workers
        if self._pool is None:
            from joblib.externals import loky  # Unlike the standard pool, it can send a lambda.

            self._pool = loky.ProcessPoolExecutor(self.workers, timeout=_IDLE_SECONDS)
        return self._pool

    def _death(self, error: BaseException) -> Failure:
        if isinstance(error, BrokenExecutor) and self._pool is not None:
            self._pool.shutdown(wait=False)
            self._pool = None
        return Failure(f"A worker died, or could not be sent the step: {error!r:.300}")

    @contextlib.contextmanager
    def capped(self, steps: int) -> Iterator[None]:
        """Count afresh, and refuse any step beyond so many."""
        self.steps, self.seconds, self.most, self.lost, self.first_loss = 0, 0.0, steps, 0, ""
        try:
            yield
        finally:
            self.most = np.inf

    def lose(self, why: str) -> None:
        """Count a state that has no next one."""
        self.lost, self.first_loss = self.lost + 1, self.first_loss or why

    @contextlib.contextmanager
    def callback(self) -> Iterator[None]:
        """Keeps what is raised, which JAX would turn into an error of its own."""
        try:
            yield
        except BaseException as error:
            if self._sessions:
                self._fault = self._fault or error
            raise

    @contextlib.contextmanager
    def session(self, states: PyTree) -> Iterator[None]:
        """Around a call from outside JAX. It works in the precision of `states`."""
        leaves = jax.tree.leaves(states)
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):  # pyright: ignore[reportAttributeAccessIssue]
            yield
            return
        double = any(
            np.result_type(getattr(x, "dtype", type(x))) in (float, complex) for x in leaves
        )
        self._sessions += 1
        try:
            with jax.enable_x64(True) if double else contextlib.nullcontext():
                yield
        except Exception:
            if self._fault is None:
                raise
        finally:
            fault, self._sessions = self._fault, self._sessions - 1
            self._fault = fault if self._sessions else None
        if fault is not None:
            raise fault from None


def in_own_precision(states: str) -> Callable[[_Function], _Function]:
    """For a function of a system, and of the `states` of that name, which come second or later.

    If that system is outside JAX, the call works in their precision, and raises its faults.
    """

    def decorate(function: _Function) -> _Function:
        names = list(inspect.signature(function).parameters)
        place = names.index(states)

        @functools.wraps(function)
        def call(*args: object, **kwargs: object) -> object:
            system = args[0] if args else kwargs.get(names[0])
            if (host := getattr(system, "_host", None)) is None:
                return function(*args, **kwargs)
            narrow = not _is_double()
            with host.session(args[place] if len(args) > place else kwargs.get(states)):
                found = jax.block_until_ready(function(*args, **kwargs))
                widened = narrow and _is_double()
            return _for_single_precision(found) if widened else found

        return cast(_Function, call)

    return decorate


def _is_double() -> bool:
    return jax.dtypes.canonicalize_dtype(np.float64) == np.float64


def _for_single_precision(found: PyTree) -> PyTree:
    """JAX would round its own arrays at their next use, so states come back as NumPy's."""
    return found._narrowed() if hasattr(found, "_narrowed") else jax.device_get(found)
