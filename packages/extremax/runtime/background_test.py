import threading
import time
from concurrent.futures import CancelledError

import jax
import jax.numpy as jnp
import pytest

from extremax.runtime.background import Background, overlapping
from extremax.runtime.workspace import Workspace
from extremax.store.run_folder import RunFolder


def test_without_threads_a_task_runs_once_and_only_when_it_is_needed():
    calls = []
    wait = Background().begin(lambda: calls.append(1) or "found")
    assert calls == []
    assert (wait(), wait(), calls) == ("found", "found", [1])


def test_two_tasks_run_at_once_in_the_precision_of_their_caller():
    both = threading.Barrier(2, timeout=60)

    def task():
        both.wait()
        return jnp.zeros(()).dtype

    with jax.enable_x64(True), overlapping() as background:
        waiting = [background.begin(task) for _ in range(2)]
        assert [wait() for wait in waiting] == [jnp.float64] * 2


def test_an_error_reaches_the_caller_and_stops_the_tasks_that_outlive_it():
    with overlapping() as background:
        background.check()
        with pytest.raises(ZeroDivisionError):
            background.begin(lambda: 1 / 0)()
    with pytest.raises(CancelledError):
        background.check()


def test_tasks_that_wait_for_their_own_tasks_do_not_block_each_other():
    with overlapping() as background:

        def count(depth):
            return sum(background.each([lambda: count(depth - 1)] * 3)) if depth else 1

        assert count(4) == 81


def test_every_task_has_run_by_the_end_although_nobody_asked():
    calls = []
    with overlapping() as background:
        for index in range(20):
            background.begin(lambda index=index: calls.append(index))
    assert sorted(calls) == list(range(20))


def test_a_setting_that_other_threads_would_miss_makes_tasks_take_turns():
    with jax.default_matmul_precision("bfloat16"), overlapping() as background:
        assert background.begin(threading.get_ident)() == threading.get_ident()
        assert not background.overlaps


def test_a_stage_that_two_tasks_need_is_computed_once(tmp_path):
    calls = []

    def compute():
        calls.append(1)
        time.sleep(0.5)  # Time enough for the other task to come in, if it could.
        return {"found": 1}

    with RunFolder(tmp_path, "job", {}) as folder, overlapping() as background:
        work = Workspace(folder, background=background)
        found = background.each([lambda: work.stage("shared", compute)["found"]] * 2)
    assert (found, calls) == ([1, 1], [1])
