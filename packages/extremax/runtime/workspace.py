"""Where the pipeline keeps its stages, so that a killed run resumes, and whom it tells."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypeVar

import jax
import numpy as np
from jax.experimental import multihost_utils
from jax.typing import ArrayLike

from extremax.runtime import room
from extremax.runtime.background import Background
from extremax.runtime.progress import Listener
from extremax.store.run_folder import RunFolder
from extremax.store.stages import Stage

Arrays = dict[str, np.ndarray]
Computed = Mapping[str, ArrayLike]
_Thing = TypeVar("_Thing")


@dataclass(frozen=True)
class Workspace:
    """Runs each stage once. A string names a stage whose key is also its label.

    Attributes:
        folder: Keeps the stages. Without one, nothing is kept.
        listener: Hears of the progress.
        prefix: Goes before every stage, so that the pipeline can run more than once in a folder.
        lender: Another run's folder, whose chunks are copied rather than computed.
        background: Runs what can overlap with other stages.
    """

    folder: RunFolder | None = None
    listener: Listener = field(default_factory=Listener)
    prefix: str = ""
    lender: RunFolder | None = None
    background: Background = field(default_factory=Background)

    def chunks(
        self, stage: Stage | str, total: int, compute: Callable[[int], Computed]
    ) -> Iterator[Arrays]:
        """Yield `compute(0) … compute(total − 1)`, each only after the last has been taken."""
        stage = self._full(stage)
        self.listener.advance(stage.label, 0, total)
        for index in range(total):
            key = f"{stage.key}/{index:04d}"
            with self.background.alone(key):
                resumed = self._has(key)
                if self.folder is not None and resumed:
                    arrays = self.folder.read(key)
                else:
                    lender = self.lender
                    found = lender.read(key) if lender and lender.has(key) else compute(index)
                    arrays = {name: np.asarray(array) for name, array in found.items()}
                    self.background.check()
                    if self.folder is not None:
                        self.folder.write(key, arrays)
            self.listener.advance(stage.label, index + 1, total, resumed=resumed)
            yield arrays

    def finish(self, stage: Stage | str, *, resumed: bool = False) -> None:
        """Tell the listener that a stage needs no more of its chunks."""
        self.listener.advance(self._full(stage).label, 1, 1, resumed=resumed)

    def stage(self, stage: Stage | str, compute: Callable[[], Computed]) -> Arrays:
        """The arrays that `compute` returns."""
        (arrays,) = self.chunks(stage, 1, lambda _: compute())
        return arrays

    def has_stage(self, stage: Stage) -> bool:
        """Whether `stage` would read this, and compute nothing."""
        return self._has(f"{self._full(stage).key}/0000")

    def has_fit(self, stage: Stage) -> bool:
        """Whether `fitted` would load this, and compute nothing."""
        return self._has(f"fits/{self._full(stage).key}")

    def fitted(self, stage: Stage | str, compute: Callable[[], _Thing]) -> _Thing:
        """The storable object that `compute` returns."""
        stage = self._full(stage)
        key = f"fits/{stage.key}"
        self.listener.advance(stage.label, 0, 1)
        with self.background.alone(key):
            resumed = self._has(key)
            thing = self.folder.load(key) if self.folder is not None and resumed else compute()
            self.background.check()
            if self.folder is not None and not resumed:
                self.folder.save(key, thing)
        self.listener.advance(stage.label, 1, 1, resumed=resumed)
        return thing

    def array(self, shape: Sequence[int], dtype: np.dtype) -> np.ndarray:
        """Zeros, in memory if they fit with room to spare, and otherwise on disk."""
        if self.folder is not None and room.spills(math.prod(shape) * dtype.itemsize):
            return self.folder.spill(shape, dtype)
        return np.zeros(shape, dtype)

    def _full(self, stage: Stage | str) -> Stage:
        key, label = (stage, stage) if isinstance(stage, str) else (stage.key, stage.label)
        return Stage(self.prefix + key, self.prefix + label)

    def _has(self, key: str) -> bool:
        if self.folder is None:
            return False
        found = self.folder.writer and self.folder.has(key)
        if jax.process_count() == 1:
            return found
        # Every host must take the same branch, or the others wait in a collective for ever.
        return bool(multihost_utils.broadcast_one_to_all(np.asarray(found)))
